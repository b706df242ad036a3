//! Segments behind other implementations' route reflectors.

use plait_lab::peers::{Frr, GoBgp, Lag};
use plait_lab::{Node, PATIENCE, Signal, Stream, wait_until};

use crate::observe::{self, RATE, most_crossings, wait_for_hosts};
use crate::topology::{Core, MEMBERS, NEAR, Network, Plan, REFLECTOR, vtep, wait_for_segment};

fn add_reflector(core: &Core) -> Node {
    core.add_node("rr").near.address(&format!("{REFLECTOR}/24")).node().clone()
}

#[test]
fn frr_carries_the_election_and_the_shared_entries() {
    let Some(lab) = observe::lab(&Frr::PROGRAMS) else { return };
    let plan = Plan { has_reflector: true, ..Plan::new("all-active", Lag::LacpFast) };
    let network = Network::start(&lab, plan);
    Frr::reflector(
        &add_reflector(&network.core),
        65000,
        REFLECTOR,
        "10.255.0.0/24",
        &["l2vpn evpn"],
    );
    for pe in &network.pes[..2] {
        let segment = wait_for_segment(pe, "es1", |it| it["forwarders"][0]["backup"] == vtep(1));
        assert_eq!(segment["algorithm"], "highest-preference");
    }
    network.ce.ovs.wait_for_members(&MEMBERS[..2]);
    network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[..2]);
    let streams = observe::streams(&network);
    wait_for_hosts(&network.pes[1], "red0", &NEAR.addresses(2), "synced");

    network.ce.links[0].near.cut();
    wait_for_hosts(&network.pes[1], "red0", &NEAR.addresses(2), "reachable");
    streams.iter().for_each(Stream::wait_until_every_flow_delivers);
    streams.into_iter().for_each(|stream| assert_eq!(stream.stop().duplicated, 0));
}

/// GoBGP is frozen, so that no withdrawal gets round.
#[test]
fn packets_go_round_a_cut_link_once_and_stop_when_no_pe_has_a_link() {
    let Some(lab) = observe::lab(&GoBgp::PROGRAMS) else { return };
    let plan = Plan {
        pes: 3,
        by_preference: false,
        has_reflector: true,
        hold_time: 180,
        segment: "sync-targets = 'vrf'",
        tables: "[evpn]\nall-active-p-bit = false",
        ..Plan::new("all-active", Lag::LacpFast)
    };
    let network = Network::start(&lab, plan);
    let clients = [0, 1, 2, 3].map(vtep);
    let clients = clients.each_ref().map(String::as_str);
    let gobgp = GoBgp::reflector(&add_reflector(&network.core), 65000, REFLECTOR, &clients);
    // Tag 10 modulo three PEs.
    network.wait_until_settled(1);
    network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[..3]);
    let streams = observe::streams(&network);
    wait_for_hosts(&network.pes[2], "red0", &NEAR.addresses(2), "synced");
    let mut core = observe::watch(&network.core);
    let cut = |pe: usize| {
        network.ce.links[pe].near.cut();
        wait_for_segment(&network.pes[pe], "es1", |segment| segment["state"] == "down");
    };

    gobgp.process().signal(Signal::SIGSTOP);
    cut(0);
    streams.iter().for_each(Stream::wait_until_every_flow_delivers);
    assert_eq!(most_crossings(&mut core), 2);

    // Each PE now believes that the others can deliver.
    cut(1);
    cut(2);
    streams[0].wait_for_packets(RATE);
    for pe in &network.pes[..3] {
        wait_until("a PE ends a loop", PATIENCE, || pe.counter("drops/tunnel-loop") > 0);
    }
    assert_eq!(most_crossings(&mut core), 2);

    gobgp.process().signal(Signal::SIGCONT);
    network.wait_until_remote_uses(&[]);
    network.ce.links.iter().for_each(|link| link.near.restore());
    network.wait_until_settled(1);
    streams.iter().for_each(Stream::wait_until_every_flow_delivers);
    assert!((1..=2).contains(&most_crossings(&mut core)));
    streams.into_iter().for_each(|stream| assert_eq!(stream.stop().duplicated, 0));
}
