//! What a reload does to BGP sessions.

use plait_net::Esi;

use super::{FIRST, sessions, total};
use crate::harness::*;

const CES: [[&str; 2]; 2] = [["172.16.9.7", "fd00:9::7"], ["172.16.9.8", "fd00:9::8"]];
const PREFIXES: [&str; 2] = ["10.1.0.0/24", "2001:db8:1::/48"];

fn neighbors(keys: &str) -> String {
    Ce::config(CES[0][0], &format!("vrf = 'red'\n{keys}")) + &Ce::config(CES[1][0], "vrf = 'red'")
}

fn network() -> (Fabric, [Ce; 2]) {
    let mut fabric = Fabric::new(&[(INGRESS, &neighbors(""))]);
    let mut ces = [0, 1].map(|at| Ce::connect(&mut fabric, INGRESS, 65001 + at as u32, CES[at]));
    ces[0].announce(&mut fabric, &PREFIXES, |_| {});
    (fabric, ces)
}

fn advertised(fabric: &Fabric) -> [bool; 2] {
    PREFIXES.map(|prefix| esi_of(&fabric.advertised(INGRESS), prefix).is_some())
}

#[test]
fn policies_apply_to_the_routes_that_are_there_without_a_reset() {
    let (mut fabric, [mut ce, _]) = network();
    let own = ["172.16.9.0/24", "fd00:9::/64"];
    let policy = "[[policy.v4.rule]]\nprefixes = ['0.0.0.0/0 le 32']\n";
    for (keys, import, export) in
        [("import = 'v4'", [true, false], [true; 2]), ("export = 'v4'", [true; 2], [true, false])]
    {
        fabric.reload(INGRESS, &(neighbors(keys) + policy + FIRST));
        assert_eq!(own.map(|prefix| ce.route(&mut fabric, prefix).is_some()), export);
        assert_eq!(advertised(&fabric), import);
    }
    assert_eq!(total(fabric.pe(INGRESS), "flaps"), 0);
}

#[test]
fn a_changed_neighbor_is_reset_alone() {
    let (mut fabric, _ces) = network();
    fabric.reload(INGRESS, &(neighbors("extended-messages = false") + FIRST));
    for session in sessions(fabric.pe(INGRESS)) {
        let is_changed = session.address == ip(CES[0][0]);
        assert_eq!(session.state == "Established", !is_changed);
        assert_eq!(
            session.last_error.as_deref(),
            is_changed.then_some("sent configuration change (6/6)")
        );
    }
    assert_eq!(advertised(&fabric), [false; 2]);
    Ce::connect(&mut fabric, INGRESS, 65001, CES[0]).announce(&mut fabric, &PREFIXES, |_| {});
    assert_eq!(advertised(&fabric), [true; 2]);
}

#[test]
fn a_removed_neighbor_takes_its_routes_along_and_leaves_its_place_to_the_next() {
    let (mut fabric, [_, mut other]) = network();
    let places = fabric.engine(INGRESS).speaker().places();
    for _ in 0..3 {
        assert!(other.route(&mut fabric, PREFIXES[0]).is_some());
        fabric.reload(INGRESS, &(Ce::config(CES[1][0], "vrf = 'red'") + FIRST));
        assert_eq!(
            (advertised(&fabric), other.route(&mut fabric, PREFIXES[0])),
            ([false; 2], None)
        );
        assert_eq!(sessions(fabric.pe(INGRESS)).len(), places - 1);
        fabric.reload(INGRESS, &neighbors(""));
        Ce::connect(&mut fabric, INGRESS, 65001, CES[0]).announce(&mut fabric, &PREFIXES, |_| {});
    }
    assert_eq!(fabric.engine(INGRESS).speaker().places(), places);
}

#[test]
fn a_neighbor_from_a_range_lasts_as_long_as_some_range_has_it() {
    let range = |prefix| {
        neighbors("")
            .replacen(&format!("address = '{}'", CES[0][0]), &format!("range = '{prefix}'"), 1)
            .replacen("passive = true", "", 1)
    };
    let mut fabric = Fabric::new(&[(INGRESS, &range("172.16.9.0/24"))]);
    let caller = plait_bgp::Caller { vrf: plait_net::VrfId(1), ..ip(CES[0][0]).into() };
    let now = std::time::Instant::now();
    fabric.engine(INGRESS).speaker().accept(caller, now).unwrap();
    let is_there = |fabric: &Fabric| {
        sessions(fabric.pe(INGRESS))
            .iter()
            .any(|it| (it.address, it.state.as_str()) == (caller.address, "OpenSent"))
    };
    fabric.reload(INGRESS, &(range("172.16.9.0/28") + FIRST));
    assert!(is_there(&fabric));
    fabric.reload(INGRESS, &range("172.16.9.16/28"));
    assert!(!is_there(&fabric));
}

#[test]
fn route_targets_are_imported_again_from_what_is_held() {
    let routes = [rt5(1, PREFIXES[0], Esi::ZERO), rt5(1, PREFIXES[1], Esi::ZERO)];
    let mut fabric = Fabric::ingress("", routes.map(|route| route.targets(&[3])));
    let received = total(fabric.pe(INGRESS), "updates-received");
    for (config, fate) in [("import-targets = '65000:3'", vxlan(1)), ("", Fate::Dropped)] {
        fabric.reload(INGRESS, config);
        assert_eq!(["10.1.0.5", "2001:db8:1::5"].map(|to| fabric.paths(to)), [[fate]; 2]);
    }
    assert_eq!(total(fabric.pe(INGRESS), "updates-received"), received);
}

#[test]
fn transit_starts_and_stops_without_a_reset() {
    let spines = [["192.0.2.7", "fc00::7"], ["192.0.2.8", "fc00::8"]];
    let neighbors = spines.map(|[address, _]| Ce::config(address, "source = '192.0.2.9'")).concat();
    let mut fabric = Fabric::new(&[(INGRESS, &neighbors)]);
    let [mut first, mut second] =
        [0, 1].map(|at| Ce::connect(&mut fabric, INGRESS, 65100 + at as u32, spines[at]));
    first.announce(&mut fabric, &PREFIXES[..1], |_| {});
    for transit in [true, false] {
        fabric.reload(INGRESS, &format!("[bgp]\ntransit = {transit}\n{neighbors}"));
        assert_eq!(second.route(&mut fabric, PREFIXES[0]).is_some(), transit);
    }
    assert_eq!(total(fabric.pe(INGRESS), "flaps"), 0);
}

#[test]
fn a_ranges_lower_limit_holds_for_the_places_that_it_had() {
    let range = |limit| {
        let keys = format!("range = '172.16.9.0/28'\nmax-neighbors = {limit}");
        neighbors("").replacen(&format!("address = '{}'", CES[0][0]), &keys, 1).replacen(
            "passive = true",
            "",
            1,
        )
    };
    let mut fabric = Fabric::new(&[(INGRESS, &range(2))]);
    let admitted = |fabric: &mut Fabric| {
        let (speaker, now) = (fabric.engine(INGRESS).speaker(), std::time::Instant::now());
        let callers = ["172.16.9.13", "172.16.9.14"]
            .map(|it| plait_bgp::Caller { vrf: plait_net::VrfId(1), ..ip(it).into() });
        let ids: Vec<_> = callers.into_iter().filter_map(|it| speaker.accept(it, now)).collect();
        ids.iter().for_each(|id| speaker.closed(*id, "reset", now));
        while speaker.next_action().is_some() {}
        ids.len()
    };
    assert_eq!(admitted(&mut fabric), 2);
    fabric.reload(INGRESS, &range(1));
    assert_eq!(admitted(&mut fabric), 1);
}
