//! The segment's routes in the modes that have one primary, and the order of their withdrawal.

use plait_lab::peers::Lag;
use plait_lab::rows;
use plait_lab::tshark::Capture;

use crate::decode::{self, Route, latest};
use crate::failure::Failure;
use crate::observe::{self, wait_for_hosts};
use crate::topology::{MEMBERS, NEAR, Network, Plan, vtep};

const SINGLE_ACTIVE: &str = "0601010000000000";
const WEIGHT_3: &str = "0610010000000003";

fn p_and_b(route: &Route) -> [String; 2] {
    ["p", "b"].map(|flag| route.attribute(&format!("ext_com_evpn.l2attr.flag_{flag}")))
}

/// `elections` are the DF Election communities of the two PEs.
fn advertises(mode: &'static str, elections: [&str; 2]) {
    let Some(lab) = observe::lab(&["tshark"]) else { return };
    let plan =
        Plan { segment: "weight = 3\nsync-targets = 'vrf'", ..Plan::new(mode, Lag::LacpFast) };
    let mut network = Network::build(&lab, plan);
    network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[..2]);
    NEAR.addresses(2).iter().for_each(|address| network.far.wait_for_ping(address));
    wait_for_hosts(&network.pes[1], "red0", &NEAR.addresses(2), "synced");

    // A new remote PE is sent everything again.
    let mut wire = network.core.uplinks[2].far.wire();
    network.pes[2].restart();
    network.wait_until_settled(0);
    network.remote().wait_until_shown("neighbors", |shown| {
        rows(shown, "sessions").iter().all(|session| session["end_of_rib"] == true)
    });
    let routes = [0, 1].map(|pe| decode::routes(&network.far, &mut wire, &vtep(pe)));
    for ((routes, election), role) in routes.iter().zip(elections).zip([["1", "0"], ["0", "1"]]) {
        let discovery = latest(routes, |route| route.field("rt") == "4");
        assert_eq!(discovery.communities(), ["0602112233445566", election]);
        let per_es = latest(routes, Route::is_per_es);
        assert!([SINGLE_ACTIVE, WEIGHT_3].iter().all(|it| per_es.communities().contains(it)));
        assert_eq!(p_and_b(per_es), if mode == "port-active" { role } else { ["", ""] });
        assert_eq!(p_and_b(latest(routes, Route::is_per_evi)), role);
    }
    let is_v6_host = |route: &Route| route.field("ipv6.addr") == NEAR.addresses(2)[1];
    let sync = latest(&routes[0], |route| route.field("rt") == "2" && is_v6_host(route));
    assert_eq!((sync.field("etag").as_str(), sync.label()), ("10", 0));
    assert_eq!(sync.communities(), ["0002fde800001388"]);
    let is_a_hosts = |route: &Route| route.field("rt") == "2" || is_v6_host(route);
    assert!(!routes[1].iter().any(is_a_hosts), "a synced entry is advertised");

    Failure::Link.cause(&network);
    let after = decode::routes(&network.far, &mut wire, &vtep(0));
    let first = after.iter().find(|route| route.is_withdrawn).unwrap();
    assert!(first.is_per_es(), "{first:?}");
    Capture::of(&mut wire).assert_well_formed("bgp.evpn.nlri");
}

#[test]
fn single_active_has_a_primary_and_a_backup_in_each_vrf() {
    advertises("single-active", ["06060200000001f4", "0606020000000190"]);
}

#[test]
fn port_active_says_so_in_its_election_and_per_es_routes() {
    advertises("port-active", ["06060204000001f4", "0606020400000190"]);
}
