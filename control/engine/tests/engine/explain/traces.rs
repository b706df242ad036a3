//! Traces of packets in bridges and tunnels.

use plait_api::Step;
use plait_net::Esi;

use crate::bridging::rig::*;

/// The steps of a frame, each with the one thing that it tells most.
fn trace(fabric: &mut Fabric, pe: u8, port: &str, frame: &[u8]) -> String {
    let word = |step: Step| match step {
        Step::Port { port, .. } => format!("port {port}"),
        Step::Interface { interface, table } => format!("{interface} in {table}"),
        Step::TunnelEnd { tunnel, .. } => format!("from {} {:?}", tunnel.source, tunnel.label),
        Step::Learn { .. } => "learn".into(),
        Step::Lookup { table, found, .. } => format!("{table} {found}"),
        Step::Member { next_hop, .. } => next_hop.kind,
        Step::Event { event, .. } => event,
        Step::Tunnel(tunnel) => format!("to {} {:?}", tunnel.destination, tunnel.label),
        Step::Egress { interface, .. } => format!("out {}", interface.unwrap()),
        Step::Rewrite { vlan, ttl, .. } => format!("{vlan:?} ttl {}", ttl.unwrap_or(0)),
        Step::Unlisted { copies } => format!("{copies} more"),
        Step::Drop { reason, .. } => format!("drop {reason}"),
        Step::Punt { class, .. } => format!("punt {class}"),
    };
    let steps = fabric.pes.get_mut(&pe).unwrap().follow(port, frame);
    fabric.settle();
    steps.into_iter().map(word).collect::<Vec<_>>().join(", ")
}

#[test]
fn a_frame_is_followed_into_a_flood_a_tunnel_and_an_irb() {
    let config = [web(MPLS), blue(MPLS), gateway(""), branch(INGRESS)].concat();
    let mut fabric = Fabric::ingress(&config, [rt3(1), mac_route(2, mac(2), None, Esi::ZERO)]);
    let mut trace = |port, frame: Vec<u8>| trace(&mut fabric, INGRESS, port, &frame);
    assert_eq!(
        trace(LAN, frame(7, mac(3), 0)),
        "port lan, lan in web, learn, web false, flooded, to 192.0.2.1 Some(10010), out core0, [] ttl 64, \
         out office.10, [10] ttl 64"
    );
    assert_eq!(
        trace(LAN, frame(7, mac(2), 1)),
        "port lan, lan in web, web true, tunnel, to 192.0.2.2 Some(10010), out core0, [] ttl 64"
    );
    assert_eq!(
        trace(LAN, frame(7, mac(7), 0)),
        "port lan, lan in web, web true, circuit, drop same-circuit"
    );
    assert_eq!(trace(DESK, tagged(frame(7, mac(2), 0), &[11])), "port office, drop no-interface");
    assert!(trace(LAN, announcement(mac(7), addresses(7)[0])).ends_with("punt arp-nd"));
    assert_eq!(
        trace(DESK, routed(INGRESS, addresses(7)[0], 0)),
        "port office, branch0 in blue, blue true, neighbor, web true, circuit, out lan, [] ttl 63"
    );
}

#[test]
fn a_packet_is_followed_out_of_its_tunnel_and_round_a_dead_link() {
    let mut fabric = three_pes(&web(VXLAN), "");
    fabric.arrive(1, LAN, 7);
    let sent = fabric.send(INGRESS, LAN, &frame(100, mac(7), 0));
    let (mut packet, pe) = (sent[0].2.clone(), sent[1].0);
    let start = "port core, core0 in underlay, from 192.0.2.9";
    assert_eq!(
        trace(&mut fabric, pe, "core", &packet),
        format!("{start} Some(10010), web true, circuit, out lan, [] ttl 64")
    );
    fabric.cut(pe, LAN);
    assert_eq!(
        trace(&mut fabric, pe, "core", &packet),
        format!(
            "{start} Some(10010), web true, circuit, repaired, to 192.0.2.{} Some(10010), out core0, [] ttl 64",
            3 - pe
        )
    );
    packet[14 + 20 + 8 + 6] += 1;
    assert_eq!(
        trace(&mut fabric, pe, "core", &packet),
        format!("{start} Some(10011), drop unknown-vni")
    );
}
