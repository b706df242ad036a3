//! What many leaves and segments cost one PE that serves them all, by aliasing and by anycast.
//!
//! Every leaf is a real PE. It has a session with the other leaf of its rack, and one with the
//! border PE, where everything is counted.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Instant;

use plait_api::{Row, Topic};
use plait_net::{InterfaceId, Mac, VrfId};

use super::config::parse;
use super::plan::GATEWAY;
use crate::bridging::rig::{announcement, question, udp};
use crate::harness::wires::Wires;
use crate::harness::{Pe, ip, ms, tagged};

/// A router has 32 ports at most, so each has two virtual segments.
const PORTS: u8 = 20;
const SEGMENTS: u8 = 2 * PORTS;
const BRIDGES: u8 = 4;
const BORDER: Ipv4Addr = Ipv4Addr::new(10, 255, 255, 1);
const SPINE: &str = "100.64.0.1";

/// The rows of a report.
type Figures = Vec<(String, u64)>;

fn leaf(rack: u8, side: u8) -> Ipv4Addr {
    [10, 255, rack, 1 + side].into()
}

fn anycast_vtep(rack: u8) -> Ipv4Addr {
    [10, 255, rack, 100].into()
}

/// Each segment has all the bridges, and a host in one of them.
fn host(rack: u8, segment: u8) -> (Mac, IpAddr) {
    (Mac([2, 0xab, 0, 0, rack, segment]), [10, segment % BRIDGES, rack, 10 + segment].into())
}

fn vlan(segment: u8, bridge: u8) -> u16 {
    (10 * (1 + segment % 2) + bridge).into()
}

fn common(id: Ipv4Addr, neighbors: &[Ipv4Addr], circuits: impl Fn(u8) -> String) -> String {
    let mut text = format!(
        "router = {{ id = '{id}', asn = 65000 }}\nbgp.hold-time = 0\nunderlay.kernel-routes = true
        vrf.red = {{ vni = 1000, route-targets = '65000:1000' }}\n[port.up]\ndevice = 'linux:e'
        [interface.up]\nport = 'up'\naddresses = '100.64.0.2/24'\n"
    );
    for bridge in 0..BRIDGES {
        let (number, ports) = (1 + bridge, circuits(bridge));
        text += &format!(
            "[bridge.b{bridge}]\nvni = {number}\nroute-targets = '65000:{number}'\nports = [{ports}]
            [interface.b{bridge}]\nbridge = 'b{bridge}'\nvrf = 'red'\nmac = '{GATEWAY}'
            addresses = '10.{bridge}.255.254/16'\n"
        );
    }
    for other in neighbors {
        let passive = *other < id;
        text +=
            &format!("[[bgp.neighbor]]\naddress = '{other}'\nasn = 65000\npassive = {passive}\n");
    }
    text
}

fn leaf_config(rack: u8, side: u8, is_anycast: bool) -> String {
    let circuits = |bridge| {
        let circuit = |it| format!("{{ port = 'p{}', vlan = {} }},", it / 2, vlan(it, bridge));
        (0..SEGMENTS).map(circuit).collect()
    };
    let mut text = common(leaf(rack, side), &[leaf(rack, 1 - side), BORDER], circuits);
    text.extend((0..PORTS).map(|port| format!("[port.p{port}]\ndevice = 'linux:e{port}'\n")));
    for segment in 0..SEGMENTS {
        let (port, first, last) = (segment / 2, vlan(segment, 0), vlan(segment, BRIDGES - 1));
        text += &format!(
            "[segment.s{segment}]\nport = 'p{port}'\nvlans = '{first}-{last}'
            esi = '00:01:{rack:02x}:{segment:02x}:00:00:00:00:00:01'\n"
        );
        text.extend(is_anycast.then(|| format!("anycast-vtep = '{}'\n", anycast_vtep(rack))));
    }
    text
}

struct Fabric {
    pes: BTreeMap<Ipv4Addr, Pe>,
    wires: Wires,
    now: Instant,
}

impl Fabric {
    fn new(racks: u8, is_anycast: bool) -> Self {
        let mut fabric = Self { pes: BTreeMap::new(), wires: Wires::new(0), now: Instant::now() };
        let leaves = Vec::from_iter((0..racks).flat_map(|rack| [leaf(rack, 0), leaf(rack, 1)]));
        let desk = "[port.desk]\ndevice = 'linux:d'
            [interface.desk]\nport = 'desk'\nvrf = 'red'\naddresses = '172.16.0.1/24'";
        fabric.start(BORDER, &(common(BORDER, &leaves, |_| String::new()) + desk));
        for (rack, side) in (0..racks).flat_map(|rack| [(rack, 0), (rack, 1)]) {
            fabric.start(leaf(rack, side), &leaf_config(rack, side, is_anycast));
            fabric.set_route(leaf(rack, side), leaf(rack, 1 - side), true);
            fabric.set_route(BORDER, leaf(rack, side), true);
            if is_anycast {
                fabric.set_route(BORDER, anycast_vtep(rack), true);
            }
        }
        fabric.run(5);
        // The CEs spread their frames, so both leaves learn each host.
        for (rack, segment) in (0..racks).flat_map(|rack| (0..SEGMENTS).map(move |it| (rack, it))) {
            let (mac, address) = host(rack, segment);
            let frame = tagged(announcement(mac, address), &[vlan(segment, segment % BRIDGES)]);
            for side in 0..2 {
                fabric.pe(leaf(rack, side)).receive(&format!("p{}", segment / 2), &frame);
            }
        }
        fabric.run(1);
        fabric
    }

    fn start(&mut self, id: Ipv4Addr, config: &str) {
        self.pes.insert(id, Pe::with_config(1, Arc::new(parse(config)), self.now));
    }

    fn pe(&mut self, id: Ipv4Addr) -> &mut Pe {
        self.pes.get_mut(&id).unwrap()
    }

    /// Plays the IGP.
    fn set_route(&mut self, pe: Ipv4Addr, vtep: Ipv4Addr, is_there: bool) {
        let pe = self.pe(pe);
        let (uplink, _): (InterfaceId, _) =
            pe.config.interfaces_in(VrfId::UNDERLAY).next().unwrap();
        let gateways = Vec::from_iter(is_there.then_some((uplink, ip(SPINE))));
        pe.engine.set_kernel_route(VrfId::UNDERLAY, IpAddr::V4(vtep).into(), &gateways);
    }

    /// Only BGP passes between the PEs.
    fn run(&mut self, seconds: u8) {
        for _ in 0..seconds {
            self.now += ms(1000);
            self.wires.woken.extend(self.pes.keys().copied().map(IpAddr::V4));
            while !self.wires.woken.is_empty() {
                let woken = std::mem::take(&mut self.wires.woken);
                for (_, pe) in self.pes.iter_mut().filter(|(id, _)| woken.contains(&(**id).into()))
                {
                    while pe.step(self.now) {}
                    pe.take_frames();
                }
                let all = self.pes.iter_mut().map(|(id, pe)| ((*id).into(), pe.engine.speaker()));
                self.wires.exchange_from(&Vec::from_iter(woken), &mut all.collect(), self.now);
            }
        }
    }

    /// The VTEPs to which the border sends a host's flows.
    fn vteps_for(&mut self, rack: u8, segment: u8) -> BTreeSet<Ipv4Addr> {
        let (now, border) = (self.now, self.pe(BORDER));
        border.receive("up", &question(Mac([2, 0xdd, 0, 0, 0, 1]), ip(SPINE), ip("100.64.0.2")));
        while border.step(now) {}
        border.take_frames();
        let (macs, to) = ([Mac([2, 0xcc, 0, 0, 0, 1]), border.mac("desk")], host(rack, segment).1);
        (0..32).for_each(|flow| border.receive("desk", &udp(macs, [ip("172.16.0.2"), to], flow)));
        let frames = border.take_frames();
        assert_eq!(frames.len(), 32);
        frames.iter().map(|(_, frame)| (*frame[30..].first_chunk::<4>().unwrap()).into()).collect()
    }

    fn holdings(&mut self) -> Figures {
        let border = self.pe(BORDER);
        let kinds = ["A-D per ES", "A-D per EVI", "RT-2", "RT-3", "RT-4", "RT-5"];
        let mut figures = Vec::from_iter(kinds.map(|kind| (format!("{kind} routes"), 0)));
        for entry in border.engine.speaker().routes_after(None, usize::MAX) {
            let nlri = entry.route.nlri;
            figures[if nlri.is_per_es() { 0 } else { nlri.route_type().into() }].1 += 1;
        }
        figures.push(("All routes".into(), figures.iter().map(|(_, count)| count).sum()));
        let tables = ["groups", "next-hops", "macs", "prefixes"];
        figures.extend(tables.map(|name| (format!("`{name}`"), border.counter("tables", name))));
        figures
    }

    /// The routes that the border holds, and the work that it has done so far.
    fn work(&mut self) -> [u64; 4] {
        let border = self.pe(BORDER);
        let (mut routes, mut updates) = (0, 0);
        for row in border.show(Topic::Neighbors) {
            if let Row::Sessions(session) = row {
                routes += session.routes_received;
                updates += session.counters["updates-received"];
            }
        }
        let [writes, visits] =
            ["group-writes", "prefix-visits"].map(|it| border.counter("tables", it));
        [routes, updates, writes, visits]
    }

    fn cost(&mut self, event: &str, action: impl FnOnce(&mut Self)) -> Figures {
        let before = self.work();
        action(self);
        costs(event, before, self.work())
    }
}

fn costs(event: &str, before: [u64; 4], after: [u64; 4]) -> Figures {
    let names = ["routes gained or lost", "UPDATEs", "`group-writes`", "`prefix-visits`"];
    (0..4).map(|at| (format!("{event}: {}", names[at]), after[at].abs_diff(before[at]))).collect()
}

fn measure(racks: u8, is_anycast: bool) -> Figures {
    let mut fabric = Fabric::new(racks, is_anycast);
    let [failing, other] = [leaf(0, 0), leaf(0, 1)];
    let assert_served_by = |fabric: &mut Fabric, rack, leaves: &[Ipv4Addr]| {
        let wanted = if is_anycast { &[anycast_vtep(rack)] } else { leaves };
        assert_eq!(Vec::from_iter(fabric.vteps_for(rack, 0)), wanted);
    };
    let mut figures = fabric.holdings();
    figures.extend(costs("Start", [0; 4], fabric.work()));
    (0..racks)
        .for_each(|rack| assert_served_by(&mut fabric, rack, &[leaf(rack, 0), leaf(rack, 1)]));

    for (event, is_plugged, leaves) in
        [("A link fails", false, &[other][..]), ("It returns", true, &[failing, other])]
    {
        figures.extend(fabric.cost(event, |fabric| {
            fabric.pe(failing).plug("p0", is_plugged);
            fabric.run(4);
        }));
        assert_served_by(&mut fabric, 0, leaves);
    }
    figures.extend(fabric.cost("The underlay loses a leaf", |fabric| {
        fabric.set_route(BORDER, failing, false);
        fabric.run(4);
    }));
    assert_served_by(&mut fabric, 0, &[other]);
    figures.extend(fabric.cost("Its session ends", |fabric| {
        let now = fabric.now;
        fabric.pe(failing).engine.speaker().shutdown("it has failed", now);
        fabric.run(4);
    }));
    assert_served_by(&mut fabric, 0, &[other]);
    figures
}

#[test]
fn the_border_holds_the_routes_that_the_drafts_call_for() {
    for (is_anycast, per_evi) in [(false, 5), (true, 0)] {
        let figures = BTreeMap::from_iter(measure(2, is_anycast));
        let attachments = 4 * u64::from(SEGMENTS);
        assert_eq!(figures["RT-4 routes"], attachments);
        assert_eq!(figures["A-D per ES routes"], 2 * attachments);
        assert_eq!(figures["A-D per EVI routes"], per_evi * attachments);
        assert_eq!(figures["A link fails: routes gained or lost"], 2 * (3 + per_evi));
        assert_eq!(figures["A link fails: `group-writes`"] == 0, is_anycast);
    }
}

#[test]
#[ignore = "takes minutes; it prints the figures of docs/simulation.md"]
fn five_hundred_leaves() {
    let [aliasing, anycast] = [false, true].map(|is_anycast| measure(250, is_anycast));
    println!("| | Aliasing | Anycast |\n|---|--:|--:|");
    for ((name, aliasing), (_, anycast)) in aliasing.into_iter().zip(anycast) {
        println!("| {name} | {aliasing} | {anycast} |");
    }
}
