//! MACs in a bridge.

use plait_api::Outcome;
use plait_net::Esi;

use super::{chains, pes, unused};
use crate::bridging::rig::*;

const HOST: &str = "02:aa:00:00:00:07";

fn route(pe: u8, esi: Esi) -> Route {
    mac_route(pe, mac(7), None, esi)
}

#[test]
fn a_mac_on_a_segment_has_each_pe_with_its_share_or_its_reason() {
    let mut fabric = Fabric::ingress(&web(VXLAN), [route(1, ES1), rt3(1)]);
    let answer = fabric.explain("web", HOST);
    assert_eq!(answer.summary, "flooded: no route for it can be used");
    assert_eq!(unused(&answer), ["no Ethernet A-D per ES route from 192.0.2.1"]);

    fabric.announce([1, 2, 3].map(|pe| ethernet_per_es(pe, ES1)));
    fabric.announce([ethernet_per_evi(2, ES1), ethernet_per_evi(3, ES1).tag(5)]);
    let answer = fabric.explain("web", HOST);
    let third = "no Ethernet A-D per EVI route from 192.0.2.3: one with RD 192.0.2.3:10 has come, \
                 but it has Ethernet tag 5, and web has 0";
    assert_eq!(pes(&answer), ["192.0.2.1 Some(0.5)", "192.0.2.2 Some(0.5)", third]);
    assert_eq!((answer.outcome, answer.entries[0].next_hops.len()), (Outcome::Forwarded, 2));

    fabric.announce([1, 2, 3].map(|pe| ethernet_per_es(pe, ES1).anycast([192, 0, 2, 8].into())));
    let answer = fabric.explain("web", HOST);
    assert_eq!(pes(&answer), [1, 2, 3].map(|pe| format!("192.0.2.{pe} None")));
    assert_eq!(
        chains(&answer.entries[0].next_hops),
        ["100% 192.0.2.8 by 192.0.2.8/32 > 100% 192.0.2.8 core0"]
    );
}

#[test]
fn a_route_that_loses_or_is_not_imported_has_its_reason() {
    let routes =
        [route(1, Esi::ZERO), route(2, Esi::ZERO).sequence(4), route(3, Esi::ZERO).targets(&[11])];
    let mut fabric = Fabric::ingress(&web(VXLAN), routes);
    assert_eq!(
        unused(&fabric.explain("web", HOST)),
        [
            "it has lost to the route from 192.0.2.2: its mobility sequence number is 0, against 4",
            "it has route target 65000:11, and web imports route target 65000:10",
        ]
    );
    fabric.arrive(INGRESS, LAN, 7);
    let answer = fabric.explain("web", HOST);
    assert_eq!(unused(&answer)[..2], ["the MAC is on our own lan"; 2]);
    assert_eq!(chains(&answer.entries[0].next_hops), ["100% lan"]);
}

#[test]
fn an_unknown_mac_lists_who_gets_a_copy_and_who_does_not() {
    let mut fabric = Fabric::ingress(&web(VXLAN), [rt3(1), rt3(2).targets(&[11])]);
    fabric.cut(INGRESS, LAN);
    let mut copies = chains(&fabric.explain("web", HOST).flood);
    copies.sort();
    assert_eq!(
        copies,
        [
            "0% 192.0.2.2 (no RT-3 from 192.0.2.2: one with RD 192.0.2.2:10 has come, but it has \
             route target 65000:11, and web imports route target 65000:10)",
            "100% 192.0.2.1 by 192.0.2.1/32 > 100% 192.0.2.1 core0",
            "100% lan (lan is down: lan has no carrier)",
            "100% office.10",
        ]
    );
    let quiet = Fabric::ingress(&web(&format!("{VXLAN}\nflood-unknown = false")), []);
    assert_eq!(quiet.explain("web", HOST).outcome, Outcome::Dropped);
}

#[test]
fn the_chain_goes_on_through_an_irb_and_round_a_dead_link() {
    let config = [web(VXLAN), blue(VXLAN), gateway(""), on_es1("")].concat();
    let mut fabric = Fabric::new(&[(1, &config), (INGRESS, &config)]);
    fabric.arrive(INGRESS, LAN, 7);
    assert_eq!(fabric.explain("web", &GATEWAY.to_string()).outcome, Outcome::Local);
    let answer = fabric.explain("blue", "198.51.100.7");
    assert_eq!(chains(&answer.entries[0].next_hops), ["100% 198.51.100.7 web0 > 100% lan"]);
    fabric.cut(INGRESS, LAN);
    let answer = fabric.explain("web", HOST);
    assert_eq!(
        chains(&answer.entries[0].next_hops),
        [
            "100% lan (lan is down: its link has no carrier) > 100% 192.0.2.1 by 192.0.2.1/32 > 100% 192.0.2.1 core0"
        ]
    );
    assert_eq!(answer.outcome, Outcome::Forwarded);
}
