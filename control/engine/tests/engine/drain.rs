//! Draining and undraining, with packets sent between any two turns.

use plait_api::{Row, Topic};
use plait_config::Community::Standard;
use plait_net::Esi;

use crate::harness::Fate::{Delivered, Dropped};
use crate::harness::*;
use crate::layer3_segment::{PREFIXES, assert_reaches_ce, attached_pe};

const OFFICE: [&str; 2] = ["172.16.1.7", "fd00:1::7"];

fn pair(keys: &str) -> Fabric {
    let config =
        |pe: u32| lag(&format!("df-election = 'preference'\npreference = {}\n{keys}", 9 - pe));
    let mut fabric = Fabric::new(&[(1, &config(1)), (2, &config(2)), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    fabric.add_hosts("office", &OFFICE);
    fabric.advance(seconds(10));
    fabric
}

/// The PEs that deliver flows to the segment, none of which may be lost.
#[track_caller]
fn servers(fabric: &mut Fabric) -> Vec<u8> {
    let fates = LAN_HOSTS.into_iter().flat_map(|host| fabric.fates(INGRESS, host, 8));
    let pe = |fate| if let Delivered { pe, .. } = fate { pe } else { panic!("{fate:?}") };
    fates.map(pe).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

#[track_caller]
fn drain(fabric: &mut Fabric, pes: &[u8], is_drained: bool) {
    pes.iter().for_each(|pe| fabric.set_drained(*pe, is_drained));
    fabric.finish_drains(|fabric| {
        servers(fabric);
        assert!([1, 2].iter().any(|pe| fabric.pe(*pe).has_carrier("lan")));
    });
}

/// How a PE's first part of a kind stands, and why.
fn part(fabric: &Fabric, pe: u8, kind: &str) -> String {
    let Row::Drain(drain) = fabric.pe(pe).show(Topic::Drain).remove(0) else { panic!() };
    let part = drain.parts.into_iter().find(|part| part.kind == kind).unwrap();
    part.reason.map_or(part.state.to_string(), |reason| format!("{}: {reason}", part.state))
}

#[test]
fn in_every_mode_a_segment_moves_to_the_peer_and_back() {
    for (mode, usual) in
        [("all-active", &[1, 2][..]), ("single-active", &[1]), ("port-active", &[1])]
    {
        let mut fabric = pair(&format!("mode = '{mode}'"));
        assert_eq!(servers(&mut fabric), usual);
        let before = fabric.advertised(1);
        drain(&mut fabric, &[1], true);
        assert_eq!((servers(&mut fabric), part(&fabric, 1, "segment")), (vec![2], "moved".into()));
        assert!(!fabric.pe(1).has_carrier("lan") && fabric.pe(1).segment().state == "drained");
        assert!(fabric.advertised(1).iter().all(|route| route.nlri.esi() == Esi::ZERO));
        assert_eq!(fabric.paths_from(1, LAN_HOSTS[0]), [delivered(2, LAN_HOSTS[0])]);

        fabric.set_drained(1, false);
        fabric.finish_drains(|fabric| {
            // Such a segment is never served by two PEs, so it has a gap when the DF returns.
            if mode != "single-active" {
                servers(fabric);
            }
        });
        fabric.advance(seconds(6));
        assert_eq!(servers(&mut fabric), usual, "{mode}");
        let of_segment = |routes: Vec<Route>| [1, 4].map(|kind| of_type(routes.clone(), kind));
        assert_eq!(of_segment(fabric.advertised(1)), of_segment(before));
    }
}

#[test]
fn a_standby_pe_leaves_without_raising_its_link() {
    let mut fabric = pair("mode = 'port-active'");
    fabric.set_drained(2, true);
    fabric.finish_drains(|it| assert!(servers(it) == [1] && !it.pe(2).has_carrier("lan")));
    assert_eq!(fabric.pe(1).segment().members, [vtep(1)]);
}

#[test]
fn what_has_no_other_way_is_kept_and_named() {
    let mut fabric = pair("");
    drain(&mut fabric, &[1, 2], true);
    assert_eq!(servers(&mut fabric), [1, 2]);
    assert_eq!(part(&fabric, 1, "segment"), "kept: its other PEs are drained too");
    assert!(part(&fabric, 1, "port").starts_with("kept"));
    OFFICE.iter().for_each(|host| assert_eq!(fabric.paths(host), [delivered(1, host)]));

    drain(&mut fabric, &[2], false);
    assert_eq!(servers(&mut fabric), [2]);
    drain(&mut fabric, &[2], true);
    assert_eq!(servers(&mut fabric), [2]);
    assert_eq!(part(&fabric, 2, "segment"), "kept: no other PE is on it");
}

#[test]
fn a_drained_pe_returns_at_once_when_its_last_peer_fails_but_not_when_it_is_cut_off() {
    for mode in ["all-active", "single-active", "port-active"] {
        let mut fabric = pair(&format!("mode = '{mode}'"));
        drain(&mut fabric, &[1], true);
        fabric.cut(2, "lan");
        fabric.advance(ms(150));
        assert_eq!(servers(&mut fabric), [1], "{mode}");
        fabric.mend(2, "lan");
        fabric.advance(seconds(15));
        assert_eq!(servers(&mut fabric), [2], "{mode}");
    }
    let mut fabric = Fabric::new(&[(1, &(lag("") + "[evpn]\ncore-isolation = false"))]);
    let peer = [attached(&[2], ES1), vec![rt4(2, ES1)]].concat();
    fabric.announce(peer.clone());
    fabric.set_drained(1, true);
    fabric.finish_drains(|_| {});
    ["core", "spare"].into_iter().for_each(|port| fabric.cut(1, port));
    fabric.withdraw(peer);
    fabric.advance(seconds(1));
    assert!(!fabric.pe(1).has_carrier("lan"));
}

#[test]
fn a_peer_that_lacks_a_vrf_or_a_link_with_other_tenants_keeps_the_segment_here() {
    let vlan = |name: &str, vlan: u16, vrf: &str| {
        format!(
            "[interface.{name}]\nport = 'lan'\nvlan = {vlan}\nvrf = '{vrf}'\naddresses = '10.{vlan}.0.1/24'\n"
        )
    };
    let blue = vlan("blue0", 20, "blue") + "[vrf.blue]\nvni = 6000\nroute-targets = '65000:2'\n";
    let shared = format!("[segment.es1]\nport = 'lan'\nvlans = [10]\nesi = '{ES1}'\n")
        + &vlan("red0", 10, "red");
    for (first, second, reason) in [
        (lag("") + &blue, lag(""), "no other PE that we reach has `blue` on it"),
        (shared.clone() + &blue, shared, "its link also carries what must stay"),
    ] {
        let mut fabric = Fabric::new(&[(1, &first), (2, &second)]);
        fabric.set_drained(1, true);
        fabric.finish_drains(|fabric| assert!(fabric.pe(1).has_carrier("lan")));
        assert_eq!(part(&fabric, 1, "segment"), format!("kept: {reason}"));
    }
}

#[test]
fn a_change_of_mind_at_any_moment_ends_in_service() {
    for turns in [0, 5, 15, 21] {
        let mut fabric = pair("");
        fabric.set_drained(1, true);
        (0..turns).for_each(|_| fabric.advance(ms(50)));
        drain(&mut fabric, &[1], false);
        assert_eq!(servers(&mut fabric), [1, 2]);
    }
}

#[test]
fn a_neighbor_that_takes_nothing_delays_the_end_only_so_long() {
    let mut fabric = pair("");
    fabric.is_bgp_stalled = true;
    fabric.set_drained(1, true);
    fabric.advance(seconds(31));
    assert_eq!(fabric.engine(1).drain_state(), plait_api::DrainState::Drained);
    assert_eq!(part(&fabric, 1, "neighbor"), "moving: it has yet to take all our routes");
    assert_eq!(servers(&mut fabric), [2]);
}

#[test]
fn a_layer_3_segment_moves_while_its_routes_stay() {
    let routes = static_route(PREFIXES[0].0, &["203.0.113.7"])
        + &static_route(PREFIXES[1].0, &["fc00:ce::7"]);
    let mut fabric =
        crate::layer3_segment::fabric(&[(1, &(attached_pe(1) + &routes)), (2, &attached_pe(2))]);
    for (is_drained, through) in [(true, &[2][..]), (false, &[1, 2])] {
        fabric.set_drained(1, is_drained);
        fabric.finish_drains(|it| assert!(!it.fates(INGRESS, PREFIXES[1].1, 8).contains(&Dropped)));
        assert_reaches_ce(&mut fabric, INGRESS, through);
    }
}

#[test]
fn a_site_with_a_session_to_each_pe_moves_in_both_directions() {
    let addresses = |pe: u8| [format!("172.16.{pe}.7"), format!("fd00:{pe}::7")];
    let config = |pe| Ce::config(&addresses(pe)[0], "vrf = 'red'");
    let mut fabric = Fabric::new(&[(1, &config(1)), (2, &config(2)), (INGRESS, "")]);
    let mut ces = [1, 2].map(|pe| {
        let addresses = addresses(pe);
        let addresses = addresses.each_ref().map(String::as_str);
        fabric.add_hosts("office", &addresses);
        let mut ce = Ce::connect(&mut fabric, pe, 65001, addresses);
        ce.announce(&mut fabric, &PREFIXES.map(|it| it.0), |_| {});
        ce
    });
    let assert_through = |fabric: &mut Fabric, pes: &[u8]| {
        let wanted: Vec<_> = pes.iter().map(|pe| delivered(*pe, OFFICE[0])).collect();
        PREFIXES.iter().for_each(|(_, host)| assert_eq!(fabric.paths(host), wanted));
    };
    assert_through(&mut fabric, &[1, 2]);
    for (is_drained, pes) in [(true, &[2][..]), (false, &[1, 2])] {
        fabric.set_drained(1, is_drained);
        fabric.advance(ms(100));
        for prefix in ["172.16.9.0/24", "fd00:9::/64"] {
            let marks: Vec<_> =
                ces[0].route(&mut fabric, prefix).unwrap().plain_communities().collect();
            assert_eq!(marks, Vec::from_iter(is_drained.then_some(Standard(65535, 0))));
        }
        assert_through(&mut fabric, pes);
    }

    // The CE shuts one of its own links down.
    let mark = |it: &mut plait_bgp::Attributes| it.set_plain_communities([Standard(65535, 0)]);
    ces[1].announce(&mut fabric, &PREFIXES.map(|it| it.0), mark);
    assert_through(&mut fabric, &[1]);
    assert_eq!(fabric.paths_from(2, PREFIXES[0].1), [delivered(1, OFFICE[0])]);
}
