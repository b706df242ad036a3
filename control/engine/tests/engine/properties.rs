//! What holds after any history of routes and failures.

use std::collections::BTreeMap;
use std::net::IpAddr;

use fastrand::Rng;
use plait_api::{NextHop, Row, Topic};
use plait_bgp::{ExtendedCommunity, MacMobility, RouteKey, TunnelType};
use plait_net::Esi;

use crate::harness::*;

const SEEDS: u64 = 100;
const PES: [u8; 4] = [1, 2, 3, FAR];
const PORTS: [&str; 3] = ["spare", "lan", "ce"];
const CE: Esi = Esi([4, 10, 3, 0, 7, 0, 0, 0, 0, 0]);
const GATEWAY: &str = "100.64.0.7";
const PREFIXES: [&str; 8] = [
    "0.0.0.0/0",
    "10.1.0.0/16",
    "10.1.1.0/24",
    "10.3.0.7/32",
    "10.5.0.0/24",
    "198.51.100.0/24",
    "fc00::/16",
    "fc00:1::/32",
];
const HOSTS: [&str; 3] = ["10.1.1.1", "198.51.100.7", "fc00:1::1"];
const PROBES: [&str; 6] = ["10.1.0.1", "10.3.0.7", "10.4.0.1", "10.5.0.1", "10.6.0.1", "fc00:5::1"];

/// A PE on a LAG and on a Layer 3 segment, with static routes that stand on EVPN routes.
fn new_fabric() -> Fabric {
    let config = lag("")
        + "[port.ce]\ndevice = 'linux:eth4'\n\
           [interface.ce0]\nport = 'ce'\nvrf = 'red'\naddresses = '100.64.0.1/24'\n\
           [segment.ce]\nce = { vrf = 'red', address = '10.3.0.7' }\n\
           [vrf.blue]\nvni = 2\nroute-targets = '65000:2'\n\
           [arp-nd]\ntimeout = 10\n"
        + &static_route("10.3.0.7/32", &[GATEWAY])
        + &static_route("10.4.0.0/24", &["10.3.0.7"])
        + &static_route("10.5.0.0/24", &["10.1.1.1"])
        + &static_route("10.6.0.0/24", &["10.5.0.1", "10.1.0.1"])
        + &static_route("fc00:5::/32", &["fc00:1::1"]);
    let mut fabric = Fabric::ingress(&config, []);
    fabric.add_hosts("ce", &[GATEWAY]);
    fabric
}

fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}

fn random_route(random: &mut Rng) -> Route {
    let (pe, esi) = (pick(random, &PES), pick(random, &[ES1, ES2, ES2, ES2, CE, Esi::ZERO]));
    let mut route = match random.u8(..12) {
        0..2 => per_es(pe, esi),
        2 => per_es(pe, esi).single_active(),
        3..5 => per_evi(pe, esi),
        5 => per_evi(pe, esi).rd(rd(pe, 2)).label_field(6000),
        6..9 => rt5(pe, pick(random, &PREFIXES), esi),
        9..11 => rt2(pe, pick(random, &HOSTS), esi),
        _ => return sync_route(pe, pick(random, &HOSTS), esi, 0),
    };
    for _ in 0..random.u8(..3) {
        route = match random.u8(..8) {
            0 => route.targets(pick(random, &[&[2][..], &[1, 2], &[3]])),
            1 => route.local_pref(random.u32(99..102)),
            2 => route.weight(random.u64(..4)),
            3 | 4 => route.role(random.u16(..4)),
            5 => route.mpls(),
            6 => route.with(ExtendedCommunity::Encapsulation(TunnelType::NVGRE)),
            _ => {
                let mobility = MacMobility { sticky: false, sequence: random.u32(..3) };
                route.with(ExtendedCommunity::MacMobility(mobility))
            }
        };
    }
    route
}

/// Where a history has ended.
#[derive(Default)]
struct State {
    routes: BTreeMap<(usize, RouteKey), Route>,
    plugs: BTreeMap<&'static str, bool>,
}

fn live_through_history(fabric: &mut Fabric, random: &mut Rng) -> State {
    let mut state = State::default();
    for _ in 0..random.usize(10..120) {
        fabric.script = random.usize(..2);
        match random.u8(..40) {
            0 => fabric.reset_sessions(),
            1..4 => fabric.advance(ms(random.u64(..4000))),
            4..8 => {
                let (port, is_plugged) = (pick(random, &PORTS), random.bool());
                state.plugs.insert(port, is_plugged);
                fabric.plug(INGRESS, port, is_plugged);
            }
            8..18 if !state.routes.is_empty() => {
                let key = *state.routes.keys().nth(random.usize(..state.routes.len())).unwrap();
                fabric.script = key.0;
                fabric.queue_withdrawal(&state.routes.remove(&key).unwrap());
            }
            _ => {
                let route = random_route(random);
                state.routes.insert((fabric.script, route.nlri.key()), route.clone());
                fabric.queue_announcement(route);
            }
        }
        for _ in 0..random.u8(..3) {
            fabric.step();
        }
    }
    fabric.advance(seconds(15));
    state
}

/// A PE that has never known another state.
fn fresh(state: &State, random: &mut Rng) -> Fabric {
    let mut fabric = new_fabric();
    state.plugs.iter().for_each(|(port, is_plugged)| fabric.plug(INGRESS, port, *is_plugged));
    let mut routes: Vec<_> = state.routes.iter().collect();
    random.shuffle(&mut routes);
    for ((script, _), route) in routes {
        fabric.script = *script;
        fabric.announce([route.clone()]);
    }
    fabric.advance(seconds(15));
    fabric
}

/// The tenants' tables, less the one ARP entry that may have been learned along the way.
fn tables(fabric: &Fabric) -> Vec<Row> {
    let mut rows = [Topic::Routes, Topic::Segments].map(|it| fabric.pe(INGRESS).show(it)).concat();
    rows.retain(|row| {
        !matches!(row, Row::Routes(it) if it.vrf == "underlay" || it.prefix.addr() == ip(GATEWAY))
    });
    rows
}

fn fate_of(hop: &NextHop) -> Fate {
    match (hop.address, hop.label, hop.router_mac) {
        (Some(IpAddr::V4(pe)), Some(vni), Some(mac)) => {
            Fate::Vxlan { pe: pe.octets()[3], vni, mac }
        }
        (Some(IpAddr::V4(pe)), Some(label), None) => Fate::Mpls { pe: pe.octets()[3], label },
        (Some(host), ..) => Fate::Delivered { pe: INGRESS, mac: host_mac(host) },
        // No host answers on the LAG.
        (None, ..) => Fate::Dropped,
    }
}

fn assert_packets_follow_tables(fabric: &mut Fabric, seed: u64) {
    let routes = fabric.pe(INGRESS).routes();
    for host in PROBES.into_iter().chain(HOSTS) {
        let covering = routes.iter().filter(|it| it.prefix.contains(&ip(host)));
        let best =
            covering.filter(|it| !it.next_hops.is_empty()).max_by_key(|it| it.prefix.prefix_len());
        let wanted =
            best.map_or(vec![Fate::Dropped], |it| it.next_hops.iter().map(fate_of).collect());
        for fate in fabric.fates(INGRESS, host, 12) {
            assert!(wanted.contains(&fate), "seed {seed}: {host} went to {fate:?}, not {wanted:?}");
        }
    }
}

#[test]
fn tables_packets_and_advertisements_depend_only_on_the_final_state() {
    for seed in 0..SEEDS {
        let (mut fabric, mut random) = (new_fabric(), Rng::with_seed(seed));
        let state = live_through_history(&mut fabric, &mut random);
        let fresh = fresh(&state, &mut random);
        let (lived, wanted) = (tables(&fabric), tables(&fresh));
        lived
            .iter()
            .zip(&wanted)
            .for_each(|(lived, wanted)| assert_eq!(lived, wanted, "seed {seed}"));
        assert_eq!(lived.len(), wanted.len(), "seed {seed}");
        assert_eq!(fabric.advertised(INGRESS), fresh.advertised(INGRESS), "seed {seed}");
        assert_packets_follow_tables(&mut fabric, seed);
    }
}

/// What the tables hold, once the links are up and every ARP entry has aged out.
fn usage(mut fabric: Fabric) -> [(&'static str, u64); 6] {
    PORTS.iter().for_each(|port| fabric.mend(INGRESS, port));
    fabric.hosts.clear();
    fabric.advance(seconds(20));
    ["prefixes", "distinct-paths", "delayed-deletions", "tracked-next-hops", "groups", "next-hops"]
        .map(|name| (name, fabric.pe(INGRESS).counter("tables", name)))
}

#[test]
fn withdrawing_everything_frees_everything() {
    let idle = usage(new_fabric());
    for seed in SEEDS..SEEDS + 40 {
        let (mut fabric, mut random) = (new_fabric(), Rng::with_seed(seed));
        for ((script, _), route) in live_through_history(&mut fabric, &mut random).routes {
            fabric.script = script;
            fabric.withdraw([route]);
        }
        assert_eq!(usage(fabric), idle, "seed {seed}");
    }
}

/// The shape of a trie that keeps some routes depends on its history, so this VRF has none.
#[test]
fn a_vrf_that_is_emptied_returns_every_byte_of_its_tries() {
    let mut fabric = Fabric::ingress("[vrf.blue]\nvni = 2\nroute-targets = '65000:2'", []);
    fabric.hosts.clear();
    let bytes = |fabric: &Fabric| fabric.pe(INGRESS).counter("tables", "trie-bytes");
    let idle = bytes(&fabric);
    for seed in 0..10 {
        let random = &mut Rng::with_seed(seed);
        let mut routes = [attached(&PES, ES1), attached(&PES, ES2)].concat();
        for _ in 0..200 {
            let v4 = format!("10.{}.{}.0/{}", random.u8(..4), random.u8(..), random.u8(24..=32));
            let v6 = format!("fc00:{:x}::/{}", random.u16(..), random.u8(32..=128));
            let (pe, esi) = (pick(random, &PES), pick(random, &[ES1, ES2, Esi::ZERO]));
            routes.extend([rt5(pe, &v4, esi), rt5(pe, &v6, esi)]);
        }
        fabric.announce(routes.iter().map(|route| route.clone().targets(&[2])));
        assert!(bytes(&fabric) > idle);
        random.shuffle(&mut routes);
        routes.chunks(50).for_each(|some| fabric.withdraw(some.to_vec()));
        fabric.advance(seconds(5));
        assert_eq!(bytes(&fabric), idle, "seed {seed}");
    }
}
