//! Every failure and every return, in every mode, under numbered streams.

use plait_lab::Stream;
use plait_lab::peers::Lag;

use crate::failure::Failure;
use crate::observe::{self, RATE, advertisers, most_crossings, wait_for_hosts};
use crate::topology::{MEMBERS, NEAR, Network, Plan, vtep};

const TIMERS: &str = "[evpn]\ndelayed-deletion = 1\nretention = 4";
/// More packets than a stream sends while those timers run.
const PAST_THE_TIMERS: usize = RATE * 9 / 2;

/// Gives the host new addresses that only the first PE learns, and that nothing talks to.
fn add_silent_host(network: &Network, number: u8) -> [String; 2] {
    NEAR.add_addresses(&network.near.device("red"), number);
    let addresses = NEAR.addresses(number);
    addresses.iter().for_each(|address| network.far.wait_for_ping(address));
    wait_for_hosts(&network.pes[0], "red0", &addresses, "reachable");
    wait_for_hosts(&network.pes[1], "red0", &addresses, "synced");
    addresses
}

fn assert_the_second_pe_has_kept(network: &Network, addresses: &[String]) {
    wait_for_hosts(&network.pes[1], "red0", addresses, "reachable");
    network.remote().wait_until_shown("routes", |shown| {
        addresses.iter().all(|address| advertisers(shown, address) == [vtep(1)])
    });
    addresses.iter().for_each(|address| network.far.wait_for_ping(address));
}

fn survives_every_failure(mode: &'static str, lag: Lag) {
    let Some(lab) = observe::lab(&[]) else { return };
    let plan = Plan { hold_time: 3, tables: TIMERS, ..Plan::new(mode, lag) };
    let mut network = Network::build(&lab, plan);
    if lag != Lag::Unbundled {
        network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[..2]);
    }
    let mut core = observe::watch(&network.core);
    let streams = observe::streams(&network);
    let wait_for_recovery = || streams.iter().for_each(Stream::wait_until_every_flow_delivers);

    for (number, failure) in (10..).zip(Failure::ALL) {
        println!("{failure:?}");
        network.ce.ovs.rebalance();
        let silent = add_silent_host(&network, number);
        failure.cause(&network);
        if !failure.is_hidden_from(lag) {
            wait_for_recovery();
            streams[0].wait_for_packets(PAST_THE_TIMERS);
            assert_the_second_pe_has_kept(&network, &silent);
        }
        failure.repair(&mut network);
        wait_for_recovery();
        silent.iter().for_each(|address| network.far.wait_for_ping(address));
        assert!((1..=2).contains(&most_crossings(&mut core)), "a packet has looped");
    }
    for stream in streams {
        assert_eq!(stream.stop().duplicated, 0);
    }
}

#[test]
fn all_active_with_lacp() {
    survives_every_failure("all-active", Lag::LacpFast);
}

#[test]
fn all_active_with_a_static_lag() {
    survives_every_failure("all-active", Lag::Static);
}

#[test]
fn single_active_with_lacp() {
    survives_every_failure("single-active", Lag::LacpFast);
}

#[test]
fn single_active_without_a_lag() {
    survives_every_failure("single-active", Lag::Unbundled);
}

#[test]
fn port_active_with_lacp() {
    survives_every_failure("port-active", Lag::LacpFast);
}

#[test]
fn port_active_with_a_static_lag() {
    survives_every_failure("port-active", Lag::Static);
}
