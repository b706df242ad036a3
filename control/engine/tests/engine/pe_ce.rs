//! BGP with a CE, and what becomes of its routes.

use plait_bgp::Origin;
use plait_config::Community::Standard;
use plait_net::Esi;

use crate::harness::Fate::Dropped;
use crate::harness::*;
use crate::layer3_segment::{ESI, PREFIXES, SEGMENT, assert_reaches_ce, attached_pe, fabric};

const LOOPBACKS: [&str; 2] = ["203.0.113.7", "fc00:ce::7"];
const ROUTES: [&str; 2] = [PREFIXES[0].0, PREFIXES[1].0];

fn session(keys: &str) -> String {
    Ce::config(LOOPBACKS[0], &format!("vrf = 'red'\nsource = '172.16.0.9'\n{keys}"))
}

fn announce(fabric: &mut Fabric, pe: u8) -> Ce {
    let mut ce = Ce::connect(fabric, pe, 65001, LOOPBACKS);
    ce.announce(fabric, &ROUTES, |_| {});
    ce
}

fn esis(fabric: &Fabric, pe: u8) -> [Option<Esi>; 2] {
    ROUTES.map(|prefix| esi_of(&fabric.advertised(pe), prefix))
}

#[test]
fn one_session_serves_every_pe_of_the_segment() {
    let mut fabric = fabric(&[(1, &(attached_pe(1) + &session(""))), (2, &attached_pe(2))]);
    let ce = announce(&mut fabric, 1);
    assert_eq!([esis(&fabric, 1), esis(&fabric, 2)], [[Some(ESI); 2], [None; 2]]);
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
    fabric.cut(1, "lan");
    fabric.advance(seconds(10));
    assert_reaches_ce(&mut fabric, INGRESS, &[2]);
    assert_reaches_ce(&mut fabric, 1, &[2]);
    ce.hang_up(&mut fabric);
    fabric.advance(seconds(4));
    assert_eq!(fabric.paths(PREFIXES[0].1), [Dropped]);
}

#[test]
fn a_central_pe_exports_with_the_esi_while_the_ce_can_be_reached() {
    let central = SEGMENT.to_owned() + &session("");
    let mut fabric = fabric(&[(1, &attached_pe(1)), (2, &attached_pe(2)), (3, &central)]);
    let mut ce = announce(&mut fabric, 3);
    // Its own address must not keep its next hop alive.
    ce.announce(&mut fabric, &["203.0.113.7/32", "203.0.113.0/24"], |_| {});
    assert_eq!(esis(&fabric, 3), [Some(ESI); 2]);
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
    assert!((0..64).all(|flow| fabric.trace(INGRESS, &[], PREFIXES[0].1, flow).len() == 2));
    fabric.announce([rt5(7, "0.0.0.0/0", Esi::ZERO), rt5(7, "::/0", Esi::ZERO)]);
    (1..=2).for_each(|pe| fabric.cut(pe, "lan"));
    assert_eq!(esis(&fabric, 3), [None; 2]);
    assert!(fabric.pe(3).reasons(ROUTES[0]).contains(&"no route reaches its next hop".into()));
}

#[test]
fn a_central_pe_without_the_segment_draws_no_traffic() {
    let mut fabric = fabric(&[(1, &attached_pe(1)), (3, &session(""))]);
    announce(&mut fabric, 3);
    assert_eq!(esis(&fabric, 3), [None; 2]);
    assert_eq!(fabric.paths(PREFIXES[0].1), [Dropped]);
    // It has the route, and so tunnels its own packets to the CE's PE, where they end.
    assert_eq!(fabric.trace(3, &[], PREFIXES[0].1, 0).len(), 1);
}

#[test]
fn a_pe_prefers_its_own_ce_to_one_across_the_overlay() {
    let near = Ce::config("172.16.3.7", "vrf = 'red'");
    let mut fabric = fabric(&[(1, &attached_pe(1)), (3, &(session("") + &near))]);
    let addresses = ["172.16.3.7", "fd00:3::7"];
    fabric.add_hosts("office", &addresses);
    announce(&mut fabric, 3);
    Ce::connect(&mut fabric, 3, 65001, addresses).announce(&mut fabric, &ROUTES, |_| {});
    assert_eq!(esis(&fabric, 3), [Some(Esi::ZERO); 2]);
    assert_eq!(fabric.paths(PREFIXES[0].1), [delivered(3, addresses[0])]);
}

#[test]
fn the_single_active_primary_is_the_pe_that_has_the_session() {
    let config =
        |pe| attached_pe(pe).replacen("ce = ", "mode = 'single-active'\nce = ", 1) + &session("");
    let mut fabric = fabric(&[(1, &config(1)), (2, &config(2)), (3, &config(3))]);
    for pe in [3, 2, 1] {
        let ce = announce(&mut fabric, pe);
        assert_reaches_ce(&mut fabric, INGRESS, &[pe]);
        assert!((1..=3).all(|other| fabric.pe(other).segment().forwarders[0].df == vtep(pe)));
        ce.hang_up(&mut fabric);
        fabric.advance(seconds(1));
    }
    announce(&mut fabric, 3);
    fabric.cut(3, "lan");
    assert_reaches_ce(&mut fabric, INGRESS, &[1]);
}

/// PEs 1 and 2 each have a single-homed CE in their office.
fn two_sites(keys: &str) -> (Fabric, [Ce; 2]) {
    let addresses = [["172.16.1.7", "fd00:1::7"], ["172.16.2.7", "fd00:2::7"]];
    let first = Ce::config(addresses[0][0], "vrf = 'red'");
    let second = Ce::config(addresses[1][0], &format!("vrf = 'red'\n{keys}"));
    let mut fabric = Fabric::new(&[(1, &first), (2, &second), (INGRESS, "")]);
    fabric.add_hosts("office", addresses.as_flattened());
    let ces = [1, 2].map(|pe| {
        Ce::connect(&mut fabric, pe, 65000 + u32::from(pe), addresses[usize::from(pe) - 1])
    });
    (fabric, ces)
}

#[test]
fn a_route_takes_its_history_to_the_other_site_and_not_back() {
    let (mut fabric, [mut first, mut second]) = two_sites("");
    first.announce(&mut fabric, &ROUTES, |it| {
        (it.origin, it.med) = (Origin::Egp, Some(9));
        it.set_plain_communities([Standard(65001, 1)]);
    });
    for (prefix, next_hop) in ROUTES.into_iter().zip(["172.16.2.1", "fd00:2::1"]) {
        let route = second.route(&mut fabric, prefix).unwrap();
        assert_eq!(
            (route.as_path.to_string(), route.next_hop),
            ("65000 65001".into(), ip(next_hop))
        );
        assert_eq!((route.origin, route.med, &route.communities[..]), (Origin::Egp, None, &[][..]));
        assert_eq!(route.plain_communities().collect::<Vec<_>>(), [Standard(65001, 1)]);
        assert_eq!(first.route(&mut fabric, prefix), None);
    }
    for (prefix, is_sent) in
        [("172.16.9.0/24", true), ("172.16.2.0/24", true), ("172.16.2.1/32", false)]
    {
        assert_eq!(second.route(&mut fabric, prefix).is_some(), is_sent, "{prefix}");
    }
    assert_eq!(fabric.paths(PREFIXES[1].1), [delivered(1, "fd00:1::7")]);
    first.hang_up(&mut fabric);
    assert_eq!(second.route(&mut fabric, ROUTES[0]), None);
}

#[test]
fn a_backup_site_is_used_and_advertised_only_without_the_preferred_one() {
    let (mut fabric, [mut first, mut second]) =
        two_sites("import = 'low'\n[[policy.low.rule]]\nlocal-pref = 50");
    second.announce(&mut fabric, &ROUTES, |_| {});
    first.announce(&mut fabric, &ROUTES, |_| {});
    assert_eq!(esis(&fabric, 2), [None; 2]);
    for from in [2, INGRESS] {
        assert_eq!(fabric.paths_from(from, PREFIXES[0].1), [delivered(1, "172.16.1.7")]);
    }
    first.hang_up(&mut fabric);
    assert_eq!(fabric.paths(PREFIXES[0].1), [delivered(2, "172.16.2.7")]);
}

#[test]
fn a_route_too_large_to_pass_on_is_withdrawn_and_counted() {
    let (mut fabric, [mut first, _]) = two_sites("");
    first.announce(&mut fabric, &ROUTES[..1], |_| {});
    first.announce(&mut fabric, &ROUTES[..1], |it| {
        it.set_plain_communities((0..985).map(|n| Standard(1, n)))
    });
    assert_eq!(esis(&fabric, 1), [None; 2]);
    assert_eq!(fabric.pe(1).counter("evpn", "too-large"), 1);
}
