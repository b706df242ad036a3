//! Shared ARP and ND entries: which routes are taken, how entries age, and the global table.

use plait_lab::peers::{Lag, Scripted};
use plait_lab::{Plait, Stream};

use crate::frames::{HOST_MAC, arp_request};
use crate::observe::{self, advertisers, host, wait_for_hosts};
use crate::topology::{
    Core, ESI, GATEWAY_MAC, LACP, MEMBERS, NEAR, Network, Plan, Subnets, port, vtep,
    wait_for_segment,
};
use crate::updates::{advertisement, mac_ip_route, withdrawal};

const OURS: [u8; 10] = [0, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0, 1];
const ES_IMPORT: [u8; 8] = [6, 2, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66];
const OTHER_ES_IMPORT: [u8; 8] = [6, 2, 9, 9, 9, 9, 9, 9];
const RED: [u8; 8] = [0, 2, 0xfd, 0xe8, 0, 0, 0x13, 0x88];
const RED_EVI: [u8; 8] = [6, 10, 0xfd, 0xe8, 0, 0, 0x13, 0x88];
const BLUE_EVI: [u8; 8] = [6, 10, 0xfd, 0xe8, 0, 0, 0x17, 0x70];
const OTHER_EVI: [u8; 8] = [6, 10, 0xfd, 0xe8, 0, 0, 0, 1];
const MPLS: [u8; 8] = [3, 12, 0, 0, 0, 0, 0, 10];
const PEERS_MAC: [u8; 6] = [2, 0, 0, 0, 0xbb, 1];

#[test]
fn routes_are_taken_or_treated_as_withdrawn_as_section_3_6_2_says() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 2);
    core.uplinks[1].near.address(&format!("{}/24", vtep(1)));
    let mut lan = lab.link(&lab.node("ce"), "eth0", core.node(0), "lan").near.silence().wire();
    let keys = format!("port = 'lan'\nvlan = 10\nvrf = 'red'\nmac = '{GATEWAY_MAC}'");
    let rest = format!("[segment.es1]\nport = 'lan'\nesi = '{ESI}'\n[evpn]\nretention = 1");
    let pe = core.spawn(0, &(port("lan") + &NEAR.interface("red0", &[&keys]) + &rest));
    pe.wait_until_ready();
    let peer = Scripted::connect(core.node(1), 65000, &vtep(1), &vtep(0));
    wait_for_segment(&pe, "es1", |segment| segment["state"] == "up");

    // Whether it is taken, its ESI, its Ethernet tag and its communities.
    let cases = [
        (false, OURS, 10, &[OTHER_ES_IMPORT, RED_EVI][..]),
        (false, OURS, 10, &[OTHER_ES_IMPORT, RED]),
        (false, OURS, 10, &[ES_IMPORT, OTHER_EVI, RED]),
        (false, OURS, 10, &[ES_IMPORT, BLUE_EVI]),
        (false, OURS, 10, &[ES_IMPORT]),
        (false, [0; 10], 10, &[RED]),
        (false, [0xff; 10], 10, &[RED]),
        (false, OURS, 11, &[ES_IMPORT, RED_EVI]),
        (true, OURS, 10, &[ES_IMPORT, RED_EVI]),
        (true, OURS, 10, &[RED]),
        (true, OURS, 10, &[ES_IMPORT, RED_EVI, MPLS]),
    ];
    let address = |case: usize| format!("{}{}", NEAR.0, 10 + case);
    for (case, (_, esi, tag, communities)) in cases.iter().enumerate() {
        let label = if communities.contains(&MPLS) { 0x51 } else { 0 };
        let route = mac_ip_route(*esi, *tag, PEERS_MAC, &address(case), label);
        peer.send(&advertisement(&vtep(1), &route, communities));
    }
    wait_for_hosts(&pe, "red0", &[8, 9, 10].map(address), "synced");
    let shown = pe.show("neighbors");
    for (case, (is_taken, ..)) in cases.iter().enumerate() {
        assert_eq!(!host(&shown, "red0", &address(case)).is_null(), *is_taken, "case {case}");
    }

    // A local entry wins.
    lan.send(&arp_request(&[10], &address(10), &NEAR.addresses(1)[0]));
    pe.wait_until_shown("neighbors", |shown| {
        host(shown, "red0", &address(10))["mac"] == "02:00:00:00:aa:01"
    });
    lan.expect("the reply", |frame| frame.starts_with(&HOST_MAC));

    // A withdrawn entry is probed for, and goes when nothing answers. So does a spoilt one.
    let route = |case| mac_ip_route(OURS, 10, PEERS_MAC, &address(case), 0);
    peer.send(&withdrawal(&route(8)));
    lan.expect("a probe", |frame| frame.starts_with(&PEERS_MAC));
    peer.send(&advertisement(&vtep(1), &route(9), &[ES_IMPORT, OTHER_EVI]));
    pe.wait_until_shown("neighbors", |shown| {
        [8, 9].iter().all(|case| host(shown, "red0", &address(*case)).is_null())
    });
}

#[test]
fn a_quiet_host_whose_replies_go_to_the_other_pe_outlives_ageing_without_loss() {
    let Some(lab) = observe::lab(&[]) else { return };
    let tables = "[arp-nd]\ntimeout = 2\n[evpn]\ndelayed-deletion = 0\nretention = 0";
    let network = Network::build(&lab, Plan { tables, ..Plan::new("all-active", Lag::LacpFast) });
    let addresses = NEAR.addresses(2);
    network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[..1]);
    let mut streams = observe::streams(&network);
    wait_for_hosts(&network.pes[1], "red0", &addresses, "synced");

    network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[1..2]);
    streams.iter_mut().for_each(Stream::warm_up);
    network.remote().wait_until_shown("routes", |shown| {
        let advertisers = addresses.each_ref().map(|address| advertisers(shown, address));
        assert!(advertisers.iter().all(|pes| !pes.is_empty()), "no route remains: {shown}");
        advertisers.iter().all(|pes| *pes == [vtep(1)])
    });
    wait_for_hosts(&network.pes[0], "red0", &addresses, "synced");
    streams[0].wait_for_packets(observe::RATE);
    streams.into_iter().for_each(|stream| stream.stop().assert_perfect());
}

#[test]
fn entries_are_shared_in_the_global_table() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 2);
    let ce = core.ce("ce", Lag::LacpFast, &[(0, "lan"), (1, "lan")]);
    let near = NEAR.host(&ce.ovs.port(&lab.node("near"), "global", None));
    ce.ovs.steer_arp_and_nd("global", None, &MEMBERS[..1]);
    // The other host is on the second PE, which hears no reply.
    let side = Subnets("198.51.100.", "2001:db8:2::");
    let other = side.host(&lab.link(&lab.node("other"), "eth0", core.node(1), "side").near);
    let segment = format!("[segment.es1]\nport = 'lan'\nesi = '{ESI}'\n{LACP}\n");
    let shared = port("lan")
        + &NEAR.interface("lan0", &["port = 'lan'"])
        + &segment
        + "[underlay]\nroute-targets = '65000:1'\n";
    let own = port("side") + &side.interface("side0", &["port = 'side'"]);
    let pes = [core.spawn(0, &shared), core.spawn(1, &(shared.clone() + &own))];
    pes.iter().for_each(Plait::wait_until_ready);
    for pe in &pes {
        wait_for_segment(pe, "es1", |segment| segment["members"][1].is_string());
    }
    ce.ovs.wait_for_members(&MEMBERS[..2]);

    for address in NEAR.addresses(2) {
        let mut stream = Stream::between(&other, &near, &address).start();
        stream.warm_up();
        stream.wait_for_packets(100);
        stream.stop().assert_perfect();
    }
    wait_for_hosts(&pes[0], "lan0", &NEAR.addresses(2), "reachable");
    wait_for_hosts(&pes[1], "lan0", &NEAR.addresses(2), "synced");
}
