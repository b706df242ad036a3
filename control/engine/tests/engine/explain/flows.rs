//! The path that is named for a flow is the one that its packets take.

use std::collections::BTreeSet;
use std::net::IpAddr;

use etherparse::{IpHeaders, Ipv6Header, NetSlice, PacketBuilder, SlicedPacket, TransportSlice};
use plait_api::{Flow, Step};
use plait_net::{Esi, Mac};

use crate::bridging::rig::*;

const FLOWS: u16 = 300;

/// A frame's port and Ethernet destination, and its tunnel's far end and source port.
type Path = (String, Option<Mac>, Option<(IpAddr, u16)>);

/// Three PEs, each behind both uplinks, and a bridge with a bundle.
fn fabric() -> Fabric {
    let config = "
        [[route]]
        prefix = '203.0.113.0/24'
        via = ['192.0.2.1', '192.0.2.2', '198.18.0.101']
        [port.left]
        device = 'linux:eth4'
        [port.right]
        device = 'linux:eth5'
        [bundle.pair]
        ports = ['left', 'right']
        [bridge.web]
        vni = 10010
        route-targets = '65000:10'
        ports = ['lan', 'pair']";
    let routes = [1, 2, 3].into_iter().flat_map(|pe| {
        let routes = [
            per_es(pe, ES1).weight(pe.into()),
            if pe == 3 { per_evi(pe, ES1).mpls() } else { per_evi(pe, ES1) },
            rt5(1, "10.1.0.0/24", ES1),
            rt5(1, "2001:db8:1::/48", ES1),
            ethernet_per_es(pe, ES2),
            ethernet_per_evi(pe, ES2),
            mac_route(1, mac(7), None, ES2),
        ];
        routes.map(|route| {
            route.edit(|it| {
                it.next_hop = ip(&it.next_hop.to_string().replace("192.0.2", "203.0.113"))
            })
        })
    });
    Fabric::ingress(config, routes)
}

/// TCP, UDP and ICMP by turns, from a few sources.
fn flow(number: u16, destination: IpAddr) -> Flow {
    let source = match destination {
        IpAddr::V4(_) => format!("172.16.9.{}", 2 + number % 200),
        IpAddr::V6(_) => format!("fd00:9::{:x}", 2 + number % 7),
    };
    let (protocol, ports) = match number % 3 {
        0 => (6, Some([1024 + number, 443])),
        1 => (17, Some([40_000 - number, 9])),
        _ => (if destination.is_ipv4() { 1 } else { 58 }, None),
    };
    Flow {
        source: ip(&source),
        destination: Some(destination),
        protocol,
        ports,
        flow_label: 77 * u32::from(number),
    }
}

fn frame_of(flow: Flow, to: Mac) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2(mac(100).0, to.0);
    let packet = match (flow.source, flow.destination.unwrap()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), 9),
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let (source, destination) = (from.octets(), to.octets());
            let flow_label = flow.flow_label.try_into().unwrap();
            let header =
                Ipv6Header { source, destination, flow_label, hop_limit: 9, ..Default::default() };
            ethernet.ip(IpHeaders::Ipv6(header, Default::default()))
        }
        mixed => panic!("{mixed:?}"),
    };
    let (mut frame, payload) = (Vec::new(), &[0x5a; 30]);
    match (flow.protocol, flow.ports) {
        (6, Some([from, to])) => packet.tcp(from, to, 1, 512).write(&mut frame, payload),
        (_, Some([from, to])) => packet.udp(from, to).write(&mut frame, payload),
        (1, None) => packet.icmpv4_echo_request(1, 2).write(&mut frame, payload),
        (_, None) => packet.icmpv6_echo_request(1, 2).write(&mut frame, payload),
    }
    .unwrap();
    frame
}

fn taken(fabric: &mut Fabric, port: &str, frame: &[u8]) -> Path {
    let sent = fabric.send(INGRESS, port, frame);
    let [(_, port, bytes)] = &sent[..] else { panic!("{sent:?}") };
    let packet = SlicedPacket::from_ethernet(bytes).unwrap();
    match (packet.net, packet.transport) {
        (Some(NetSlice::Ipv4(ip)), Some(TransportSlice::Udp(udp)))
            if udp.destination_port() != 9 =>
        {
            let tunnel = (ip.header().destination_addr().into(), udp.source_port());
            (port.clone(), Some(Mac(*bytes.first_chunk().unwrap())), Some(tunnel))
        }
        _ => (port.clone(), None, None),
    }
}

fn named(steps: Vec<Step>) -> Path {
    let mut path = Path::default();
    for step in steps {
        match step {
            Step::Egress { port, .. } => path.0 = port,
            Step::Rewrite { destination_mac, .. } => path.1 = Some(destination_mac),
            Step::Tunnel(it) => path.2 = Some((it.destination, it.source_port.unwrap())),
            _ => {}
        }
    }
    path
}

/// Returns how many different ways the flows take.
fn compare(
    fabric: &mut Fabric,
    (table, address): (&str, &str),
    port: &str,
    to: (Mac, &str),
) -> usize {
    let ways = (0..FLOWS).map(|number| {
        let flow = flow(number, ip(to.1));
        let steps = fabric.ask(table, address, Some(flow)).unwrap().0.flow.unwrap();
        let path = taken(fabric, port, &frame_of(flow, to.0));
        assert_eq!(named(steps), path, "{flow:?}");
        (path.0, path.1, path.2.map(|(far_end, _)| far_end))
    });
    ways.collect::<BTreeSet<_>>().len()
}

#[test]
fn routed_flows_take_the_named_pe_uplink_and_source_port() {
    let mut fabric = fabric();
    let gateway = fabric.pe(INGRESS).mac("office");
    for host in ["10.1.0.5", "2001:db8:1::5"] {
        assert_eq!(compare(&mut fabric, ("red", host), "office", (gateway, host)), 3 * 3);
    }
}

#[test]
fn bridged_flows_take_the_named_pe_uplink_and_member_of_a_bundle() {
    let mut fabric = fabric();
    fabric.arrive(INGRESS, "left", 8);
    for host in ["10.1.0.5", "2001:db8:1::5"] {
        for (station, ways) in [(mac(7), 3 * 3), (mac(8), 2)] {
            assert_eq!(
                compare(&mut fabric, ("web", &station.to_string()), LAN, (station, host)),
                ways
            );
        }
    }
}

#[test]
fn asking_for_a_flow_sends_nothing_and_counts_nothing() {
    let mut fabric = Fabric::ingress("", [rt5(1, "10.1.0.0/24", Esi::ZERO)]);
    let sent = fabric.watch(|fabric| {
        let path = |host| fabric.ask("red", host, Some(flow(0, ip(host)))).unwrap().0.flow.unwrap();
        assert!(path("10.1.0.5").iter().any(|it| matches!(it, Step::Tunnel(_))));
        assert!(
            path("10.2.0.5")
                .iter()
                .any(|it| matches!(it, Step::Drop { reason, .. } if reason == "no-route"))
        );
    });
    let pe = fabric.pe(INGRESS);
    assert_eq!(
        (sent.len(), pe.counter("drops", "no-route"), pe.counter("forwarding", "encapsulated")),
        (0, 0, 0)
    );
}

#[test]
fn a_flow_that_does_not_fix_its_path_is_refused() {
    let (fabric, tcp) = (fabric(), flow(0, ip("10.1.0.5")));
    for (table, address, flow, words) in [
        ("red", "10.1.0.5", Flow { ports: None, ..tcp }, "depends on its ports"),
        ("red", "10.1.0.5", Flow { protocol: 1, ..tcp }, "only TCP, UDP and SCTP"),
        ("red", "10.1.0.5", Flow { source: ip("fd00::1"), ..tcp }, "different IP versions"),
        ("red", "10.1.0.5", Flow { flow_label: 1 << 20, ..tcp }, "20 bits"),
        ("red", "10.2.0.0/24", tcp, "is not in 10.2.0.0/24"),
        ("web", "02:aa:00:00:00:07", Flow { destination: None, ..tcp }, "add --to"),
    ] {
        let error = fabric.ask(table, address, Some(flow)).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
