//! SRv6 (RFC 9252, RFC 8986; IP aliasing 3.1 and 4.1.2), GENEVE (RFC 8926), and groups that mix them.

use std::net::Ipv6Addr;

use etherparse::{IpNumber, PacketBuilder};
use plait_bgp::ExtendedCommunity::{Encapsulation, EsiLabel, RoutersMac};
use plait_bgp::{Nlri, PrefixSid, ServiceLayer, SidStructure, Srv6Sid, Tunnel, TunnelType};
use plait_net::{Esi, Mac};

use crate::harness::Fate::Dropped;
use crate::harness::*;

const DT6: u16 = 18;
const DT4: u16 = 19;
const DT46: u16 = 20;
const HOSTS: [&str; 2] = ["10.1.0.5", "2001:db8:1::5"];
const PREFIXES: [&str; 2] = ["10.1.0.0/24", "2001:db8:1::/48"];
const OFFICE: [&str; 2] = ["172.16.9.7", "fd00:9::7"];

/// The ingress PE with SRv6. Its `lan` port leads to the locators fc00:0:N::/48.
fn srv6_pe(behavior: &str, routes: impl IntoIterator<Item = Route>) -> Fabric {
    srv6_pe_with(behavior, "", routes)
}

fn srv6_pe_with(behavior: &str, more: &str, routes: impl IntoIterator<Item = Route>) -> Fabric {
    let config = format!(
        "encapsulation = 'srv6'\nfunction = 0xabc\nbehavior = '{behavior}'
        [router]
        id = '192.0.2.9'
        asn = 65000
        vtep = ['fd99::9', '192.0.2.9']
        locator = 'fc00:0:9::/48'
        [interface.six0]
        port = 'lan'
        addresses = 'fd99::9/64'
        [segment.ce]
        ce = {{ vrf = 'red', address = '172.16.9.7' }}
        [[route]]
        prefix = 'fc00::/32'
        via = 'fd99::1'\n{more}"
    );
    let mut fabric = Fabric::ingress(&config, []);
    fabric.add_hosts("lan", &["fd99::1"]);
    fabric.add_hosts("office", &OFFICE);
    fabric.announce(routes);
    fabric.advance(seconds(5));
    fabric
}

fn address(text: &str) -> Ipv6Addr {
    text.parse().unwrap()
}

fn sid(text: &str) -> Fate {
    Fate::Srv6(address(text))
}

/// `transposed` is a length and an offset.
fn offer(sid: &str, behavior: u16, transposed: Option<(u8, u8)>) -> Option<PrefixSid> {
    let structure = transposed.map(|(transposition_length, transposition_offset)| SidStructure {
        block: 32,
        node: 16,
        function: 24,
        argument: 0,
        transposition_length,
        transposition_offset,
    });
    let sid = Srv6Sid { sid: address(sid), flags: 0, behavior, structure };
    Some(PrefixSid::new(ServiceLayer::L3, sid))
}

fn srv6(route: Route, offer: Option<PrefixSid>) -> Route {
    let bare = route.without(Encapsulation(TunnelType::VXLAN)).without(RoutersMac(Mac::default()));
    bare.edit(|it| it.prefix_sid = offer)
}

/// With the whole SID fc00:0:PE:1::, and the implicit null label.
fn whole(route: Route, pe: u8, behavior: u16) -> Route {
    srv6(route, offer(&format!("fc00:0:{pe}:1::"), behavior, None)).label_field(0x30)
}

fn zero(pe: u8) -> Route {
    srv6(per_es(pe, ES1), offer("::", DT46, None))
}

fn geneve(route: Route) -> Route {
    route.with(Encapsulation(TunnelType::GENEVE))
}

#[test]
fn transposed_bits_come_from_the_top_of_the_label_field() {
    let mut fabric = srv6_pe("end.dt46", []);
    for (base, transposed, label, wanted) in [
        ("fc00:0:1:7::", None, 0x30, "fc00:0:1:7::"),
        ("fc00:0:1:7::", Some((0, 0)), 0x30, "fc00:0:1:7::"),
        ("fc00:0:1::", Some((16, 48)), 0x12_3401, "fc00:0:1:1234::"),
        ("fc00:0:1:a000::", Some((20, 52)), 0x12_3450, "fc00:0:1:a123:4500::"),
        ("fc00:0:1::", Some((24, 48)), 0x12_3456, "fc00:0:1:1234:5600::"),
        ("fc00:0:1:a000::", Some((8, 56)), 0, "fc00:0:1:a000::"),
    ] {
        for (prefix, host) in PREFIXES.into_iter().zip(HOSTS) {
            let route = srv6(rt5(1, prefix, Esi::ZERO), offer(base, DT46, transposed));
            fabric.announce([route.label_field(label)]);
            assert_eq!(fabric.paths(host), [sid(wanted)]);
        }
    }
}

#[test]
fn a_sid_must_be_routable_reachable_and_for_the_prefixs_version() {
    let mut fabric = srv6_pe("end.dt46", []);
    for (offer, reason) in [
        (offer("fc77::1", DT46, None), "no route reaches its SID"),
        (offer("::", DT46, None), "no SID that we can use"),
        (offer("fc00:0:1:1::", DT6, None), "one IP version"),
        (None, "no SID that we can use"),
    ] {
        fabric.announce([srv6(rt5(1, PREFIXES[0], Esi::ZERO), offer)]);
        assert_eq!(fabric.paths(HOSTS[0]), [Dropped]);
        assert!(fabric.pe(INGRESS).reasons(PREFIXES[0])[0].contains(reason), "{reason}");
    }
    fabric
        .announce([whole(rt5(1, PREFIXES[0], Esi::ZERO), 1, DT4), rt5(2, "10.0.0.0/8", Esi::ZERO)]);
    assert_eq!(fabric.paths(HOSTS[0]), [sid("fc00:0:1:1::")]);
    fabric.cut(INGRESS, "lan");
    assert_eq!(fabric.paths(HOSTS[0]), [vxlan(2)]);
}

#[test]
fn one_group_mixes_all_encapsulations_by_weight_and_loses_a_pe_at_once() {
    let per_es = [zero(1), geneve(per_es(2, ES1)), per_es(3, ES1), per_es(4, ES1)];
    let per_evi = [
        whole(per_evi(1, ES1), 1, DT46),
        geneve(per_evi(2, ES1)),
        per_evi(3, ES1),
        per_evi(4, ES1).mpls(),
    ];
    let weighted = per_es.into_iter().zip([4, 3, 2, 1]).map(|(route, weight)| route.weight(weight));
    let prefixes = PREFIXES.map(|prefix| rt5(3, prefix, ES1));
    let mut fabric = srv6_pe("end.dt46", weighted.chain(per_evi).chain(prefixes));
    let others = [
        (Fate::Geneve { pe: 2, vni: label(2), mac: routers_mac(2) }, 3),
        (vxlan(3), 2),
        (mpls(4), 1),
    ];
    for host in HOSTS {
        fabric.assert_split(host, &[&others[..], &[(sid("fc00:0:1:1::"), 4)]].concat());
    }
    let visits = fabric.pe(INGRESS).counter("tables", "prefix-visits");
    fabric.withdraw([zero(1)]);
    fabric.assert_split(HOSTS[0], &others);
    assert_eq!(fabric.pe(INGRESS).counter("tables", "prefix-visits"), visits);
}

#[test]
fn a_per_evi_sid_for_one_version_gets_no_packet_of_the_other() {
    let per_evi = [1, 2].map(|pe| whole(per_evi(pe, ES1), pe, DT4));
    let v6 = srv6(rt5(1, PREFIXES[1], ES1), offer("fc00:0:1:6::", DT6, None));
    let routes = [zero(1), zero(2), whole(rt5(1, PREFIXES[0], ES1), 1, DT4), v6];
    let mut fabric = srv6_pe("end.dt46", routes.into_iter().chain(per_evi));
    assert_eq!(fabric.paths(HOSTS[0]), [sid("fc00:0:1:1::"), sid("fc00:0:2:1::")]);
    assert_eq!(fabric.paths(HOSTS[1]), [sid("fc00:0:1:6::")]);
}

#[test]
fn our_routes_have_a_transposed_sid_and_per_es_a_zero_one() {
    for (name, behavior, prefixes) in
        [("end.dt46", DT46, 2), ("end.dt4", DT4, 1), ("end.dt6", DT6, 1)]
    {
        let routes = srv6_pe(name, []).advertised(INGRESS);
        assert_eq!(
            (of_type(routes.clone(), 5).len(), of_type(routes.clone(), 1).len()),
            (prefixes, 2)
        );
        for Route { nlri, attributes } in routes {
            let (Nlri::Prefix { label, .. } | Nlri::AutoDiscovery { label, .. }) = nlri else {
                continue;
            };
            assert_eq!((attributes.encapsulations().count(), attributes.routers_mac()), (0, None));
            let it = attributes.prefix_sid.unwrap().sids(ServiceLayer::L3)[0];
            let transposed =
                it.structure.map(|it| (it.transposition_length, it.transposition_offset));
            let wanted = match nlri.is_per_es() {
                true => (address("::"), DT46, None, 0),
                false => (address("fc00:0:9::"), behavior, Some((16, 48)), 0x0a_bc00),
            };
            assert_eq!((it.sid, it.behavior, transposed, label), wanted);
        }
    }
}

/// A frame for the `lan` port, with an IP packet for a host in the office after `between`.
fn to_sid(fabric: &Fabric, sid: &str, host: &str, next_header: u8, between: &[u8]) -> Vec<u8> {
    let payload = [between, &probe(Mac::default(), &[], 1, ip(host), 0)[14..]].concat();
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], fabric.pe(INGRESS).mac("lan").0)
        .ipv6(address("fd99::1").octets(), address(sid).octets(), 64)
        .write(&mut frame, IpNumber(253), &payload)
        .unwrap();
    frame[14 + 6] = next_header;
    frame
}

/// Whether the office gets the frame's payload, or else which drop counter moves.
#[track_caller]
fn assert_outcome(fabric: &mut Fabric, port: &str, frame: &[u8], drop: Option<&str>) {
    let count = |fabric: &Fabric| drop.map(|name| fabric.pe(INGRESS).counter("drops", name));
    let before = count(fabric);
    let sent = fabric.send(INGRESS, port, frame);
    let delivered = sent
        .iter()
        .filter(|(_, port, it)| port == "office" && it.ends_with(&frame[frame.len() - 26..]));
    assert_eq!(
        (delivered.count(), count(fabric)),
        (drop.is_none().into(), before.map(|it| it + 1))
    );
}

/// The shortcuts agree with the general code on these frames, and with any one byte changed.
#[track_caller]
fn assert_shortcuts_agree(fabric: &mut Fabric, port: &str, frames: &[Vec<u8>]) {
    let changed = |(at, mask): (usize, u8)| {
        frames.iter().map(move |frame| {
            let mut frame = frame.clone();
            frame.get_mut(at).into_iter().for_each(|byte| *byte ^= mask);
            frame
        })
    };
    let all: Vec<_> =
        (0..100).flat_map(|at| [0, 1, 0x10, 0xfd].map(|it| (at, it))).flat_map(changed).collect();
    for burst in all.chunks(64) {
        let [fast, general] = fabric.pes.get_mut(&INGRESS).unwrap().both_ways(port, burst);
        assert_eq!(fast, general);
    }
}

#[test]
fn each_behaviour_takes_its_own_versions_at_the_last_segment_only() {
    const OURS: &str = "fc00:0:9:abc::";
    for (name, takes) in
        [("end.dt46", [true, true]), ("end.dt4", [true, false]), ("end.dt6", [false, true])]
    {
        let (mut fabric, mut frames) = (srv6_pe(name, []), Vec::new());
        for ((host, protocol), is_taken) in OFFICE.into_iter().zip([4, 41]).zip(takes) {
            let header =
                |left| [&[protocol, 2, 4, left, 0, 0, 0, 0], &address(OURS).octets()[..]].concat();
            let unknown = (!is_taken).then_some("unknown-sid");
            for (sid, next_header, between, drop) in [
                (OURS, protocol, vec![], unknown),
                (OURS, 43, header(0), unknown),
                (OURS, 43, header(1), Some("bad-tunnel-header")),
                ("fc00:0:9:abd::", protocol, vec![], Some("unknown-sid")),
                ("fc00:0:9:abc::1", protocol, vec![], Some("unknown-sid")),
            ] {
                let frame = to_sid(&fabric, sid, host, next_header, &between);
                assert_outcome(&mut fabric, "lan", &frame, drop);
                frames.push(frame);
            }
        }
        assert_shortcuts_agree(&mut fabric, "lan", &frames);
    }
}

#[test]
fn a_tenant_cannot_reach_a_sid() {
    let mut fabric = srv6_pe("end.dt46", []);
    let mut frame = to_sid(&fabric, "fc00:0:9:abc::", OFFICE[0], 4, &[]);
    frame[..6].copy_from_slice(&fabric.pe(INGRESS).mac("office").0);
    fabric.send(INGRESS, "office", &frame);
    assert_ne!(fabric.pe(INGRESS).counter("drops", "no-route"), 0);
    assert_eq!(fabric.pe(INGRESS).counter("forwarding", "decapsulated"), 0);
}

#[test]
fn each_flow_has_its_own_flow_label() {
    let mut fabric = srv6_pe("end.dt46", [whole(rt5(1, PREFIXES[0], Esi::ZERO), 1, DT46)]);
    let gateway = fabric.pe(INGRESS).mac("office");
    let mut label = |flow| {
        let sent =
            fabric.send(INGRESS, "office", &probe(gateway, &[], INGRESS, ip(HOSTS[0]), flow));
        u32::from_be_bytes(*sent[0].2[14..].first_chunk().unwrap()) & 0xf_ffff
    };
    assert_eq!(label(1), label(1));
    assert_eq!(std::collections::BTreeSet::from_iter((0..20).map(label)).len(), 20);
}

fn in_geneve(fabric: &Fabric, header: [u32; 2], rest: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], fabric.pe(INGRESS).mac("core").0)
        .ipv4(vtep(1).octets(), vtep(INGRESS).octets(), 64)
        .udp(50_000, 6081)
        .write(&mut frame, &[header.map(u32::to_be_bytes).as_flattened(), rest].concat())
        .unwrap();
    frame[40..42].fill(0);
    frame
}

#[test]
fn a_bridge_takes_its_vni_in_geneve() {
    let bridge = "encapsulation = 'geneve'\nvni = 77\nroute-targets = '65000:77'\nports = 'lan'";
    let mut fabric = Fabric::ingress(&format!("[bridge.b]\n{bridge}"), []);
    let from_host = probe(Mac::BROADCAST, &[], 2, ip(HOSTS[0]), 0);
    fabric.send(INGRESS, "lan", &from_host);
    let inner =
        HOSTS.map(|to| probe(Mac(*from_host[6..].first_chunk().unwrap()), &[], 1, ip(to), 0));
    let frames = inner.each_ref().map(|inner| in_geneve(&fabric, [0x6558, 77 << 8], inner));
    for (frame, inner) in frames.iter().zip(inner) {
        assert_eq!(fabric.send(INGRESS, "core", frame), [(INGRESS, "lan".into(), inner)]);
    }
    assert_shortcuts_agree(&mut fabric, "core", &frames);
}

#[test]
fn geneve_options_are_skipped_unless_critical() {
    let mut fabric = Fabric::ingress("encapsulation = 'geneve'", []);
    fabric.add_hosts("office", &OFFICE);
    let (mut frames, option) = (Vec::new(), [1, 2, 3, 1, 9, 9, 9, 9]);
    for host in OFFICE {
        for (first, vni, options, drop) in [
            (0x0000_6558_u32, label(INGRESS), &[][..], None),
            (0x023f_6558, label(INGRESS), &option, None),
            (0x0240_6558, label(INGRESS), &option, Some("bad-tunnel-header")),
            (0x0080_6558, label(INGRESS), &[], Some("bad-tunnel-header")),
            (0x4000_6558, label(INGRESS), &[], Some("bad-tunnel-header")),
            (0x0000_8847, label(INGRESS), &[], Some("unknown-ether-type")),
            (0x3f00_6558, label(INGRESS), &[], Some("truncated")),
            (0x0000_6558, 1, &[], Some("unknown-vni")),
        ] {
            let inner = probe(routers_mac(INGRESS), &[], 1, ip(host), 0);
            let frame = in_geneve(&fabric, [first, vni << 8], &[options, &inner].concat());
            assert_outcome(&mut fabric, "core", &frame, drop);
            frames.push(frame);
        }
    }
    assert_shortcuts_agree(&mut fabric, "core", &frames);
}

#[test]
fn a_segment_may_have_geneve_on_one_pe_and_vxlan_on_the_other() {
    let configs = ["encapsulation = 'geneve'".to_owned() + &lag(""), lag("")];
    let mut fabric = Fabric::new(&[(1, &configs[0]), (2, &configs[1]), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    for host in LAN_HOSTS {
        assert_eq!(fabric.paths(host), [delivered(1, host), delivered(2, host)]);
    }
}

#[test]
fn an_anycast_segment_works_over_geneve() {
    let config = "encapsulation = 'geneve'".to_owned() + &lag("anycast-vtep = '192.0.2.5'");
    let mut fabric = Fabric::new(&[(1, &config), (INGRESS, "")]);
    let [per_es] = &of_type(fabric.advertised(1), 1)[..] else { panic!() };
    assert_eq!(per_es.attributes.tunnels, [Tunnel::new(TunnelType::GENEVE, ip("192.0.2.5"))]);
    assert!(
        per_es
            .attributes
            .communities
            .iter()
            .any(|it| matches!(it, EsiLabel(it) if it.is_anycast()))
    );
    for host in LAN_HOSTS {
        assert_eq!(
            fabric.paths(host),
            [Fate::Geneve { pe: 5, vni: label(1), mac: routers_mac(1) }]
        );
    }
}

#[test]
fn sids_for_one_version_alias_and_delay_the_deletion_of_its_prefixes() {
    let both = [sid("fc00:0:1:1::"), sid("fc00:0:2:1::")];
    for (at, single) in [(0, DT4), (1, DT6)] {
        for behavior in [single, DT46] {
            let route = whole(rt5(1, PREFIXES[at], ES1), 1, behavior);
            let per_evi = [whole(per_evi(1, ES1), 1, behavior), whole(per_evi(2, ES1), 2, single)];
            let routes = [zero(1), zero(2), route.clone()].into_iter().chain(per_evi);
            let mut fabric = srv6_pe("end.dt46", routes);
            assert_eq!(fabric.paths(HOSTS[at]), both);
            fabric.withdraw([zero(1), route]);
            assert_eq!(fabric.paths(HOSTS[at]), both[1..]);
        }
    }
}

#[test]
fn a_peer_with_a_sid_for_our_one_version_is_the_repair_path() {
    let lag =
        "[port.lag]\ndevice = 'linux:eth4'\n".to_owned() + &lag("").replace("\"lan\"", "'lag'");
    for (name, behavior, repairs) in
        [("end.dt4", DT4, true), ("end.dt6", DT6, true), ("end.dt4", DT6, false)]
    {
        let mut fabric = srv6_pe_with(name, &lag, [zero(2)]);
        fabric.cut(INGRESS, "lag");
        // No prefix is behind the segment, so only the repair path can hold a tunnel.
        let before = fabric.pe(INGRESS).counter("tables", "next-hops");
        fabric.announce([whole(per_evi(2, ES1), 2, behavior)]);
        assert_eq!(fabric.pe(INGRESS).counter("tables", "next-hops") > before, repairs);
    }
}

#[test]
fn prefixes_with_the_same_route_part_while_a_pe_has_a_sid_for_one_version() {
    let both = [sid("fc00:0:1:1::"), sid("fc00:0:2:1::")];
    let prefixes = PREFIXES.map(|prefix| whole(rt5(1, prefix, ES1), 1, DT46));
    let routes = [zero(1), zero(2), whole(per_evi(1, ES1), 1, DT46)];
    let mut fabric = srv6_pe("end.dt46", routes.into_iter().chain(prefixes));
    let groups = |fabric: &Fabric| fabric.pe(INGRESS).counter("tables", "groups");
    let mut counts = Vec::new();
    for (behavior, pes) in [(DT46, [2, 2]), (DT4, [2, 1]), (DT6, [1, 2]), (DT46, [2, 2])] {
        fabric.announce([whole(per_evi(2, ES1), 2, behavior)]);
        assert_eq!(HOSTS.map(|host| fabric.paths(host)), pes.map(|count| both[..count].to_vec()));
        counts.push(groups(&fabric));
    }
    assert_eq!(counts, [0, 1, 1, 0].map(|more| counts[0] + more));
}
