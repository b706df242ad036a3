//! The Layer 3 Ethernet Segment (IP aliasing 2), in Figures 3 and 4.

use plait_net::Esi;

use crate::harness::Fate::Dropped;
use crate::harness::*;

/// Type 4, the CE's router ID, and no discriminator.
pub const ESI: Esi = Esi([4, 203, 0, 113, 7, 0, 0, 0, 0, 0]);
pub const SEGMENT: &str =
    "[segment.ce1]\nce = { vrf = 'red', address = ['203.0.113.7', 'fc00:ce::7'] }\n";
pub const PREFIXES: [(&str, &str); 2] = [("10.1.0.0/24", "10.1.0.5"), ("fc00:1::/32", "fc00:1::5")];
pub const SBD: &str = "[bridge.sbd]\nvni = 7000\nroute-targets = '65000:1'\n\
    [interface.sbd0]\nbridge = 'sbd'\nvrf = 'red'\nirb = 'supplementary'\n";

/// A PE with a link of its own to the CE, and static routes to the CE's loopback addresses.
pub fn attached_pe(pe: u8) -> String {
    let addresses = [format!("100.64.{pe}.1/24"), format!("fc00:64:{pe}::1/64")];
    format!("{SEGMENT}[interface.lan0]\nport = 'lan'\nvrf = 'red'\naddresses = {addresses:?}\n")
        + &static_route("203.0.113.7/32", &[&format!("100.64.{pe}.7")])
        + &static_route("fc00:ce::7/128", &[&format!("fc00:64:{pe}::7")])
}

/// What stands for the CE's BGP session.
fn session() -> String {
    static_route(PREFIXES[0].0, &["203.0.113.7"]) + &static_route(PREFIXES[1].0, &["fc00:ce::7"])
}

pub fn fabric(pes: &[(u8, &str)]) -> Fabric {
    let mut fabric = Fabric::new(&[pes, &[(INGRESS, "")]].concat());
    for (pe, _) in pes {
        fabric.add_hosts("lan", &[&format!("100.64.{pe}.7"), &format!("fc00:64:{pe}::7")]);
    }
    fabric.advance(seconds(5));
    fabric
}

fn figure_3() -> Fabric {
    fabric(&[(1, &(attached_pe(1) + &session())), (2, &attached_pe(2))])
}

#[track_caller]
pub fn assert_reaches_ce(fabric: &mut Fabric, from: u8, through: &[u8]) {
    let wanted: Vec<_> = through.iter().map(|pe| delivered(*pe, "203.0.113.7")).collect();
    for (_, host) in PREFIXES {
        assert_eq!(fabric.paths_from(from, host), wanted);
    }
}

fn segment_routes(fabric: &Fabric, pe: u8) -> Vec<(u8, Esi)> {
    let routes = fabric.advertised(pe).into_iter().map(|it| (it.nlri.route_type(), it.nlri.esi()));
    routes.filter(|(route_type, _)| *route_type != 5).collect()
}

#[test]
fn the_pes_find_each_other_under_a_type_4_esi() {
    let fabric = figure_3();
    for pe in [1, 2] {
        assert_eq!(segment_routes(&fabric, pe), [(1, ESI), (1, ESI), (4, ESI)]);
        assert_eq!(fabric.pe(pe).segment().members, [vtep(1), vtep(2)]);
    }
}

#[test]
fn the_peer_forwards_the_prefixes_itself_and_does_not_advertise_them() {
    let mut fabric = figure_3();
    for (prefix, _) in PREFIXES {
        assert_eq!(esi_of(&fabric.advertised(1), prefix), Some(ESI));
        assert_eq!(esi_of(&fabric.advertised(2), prefix), None);
    }
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
    assert_reaches_ce(&mut fabric, 2, &[2]);
}

#[test]
fn a_pe_that_reaches_the_ce_only_by_evpn_leaves_the_segment_but_keeps_its_prefixes() {
    let mut fabric = figure_3();
    for (cut, other) in [(1, 2), (2, 1)] {
        fabric.cut(cut, "lan");
        assert_reaches_ce(&mut fabric, INGRESS, &[other]);
        fabric.advance(seconds(10));
        assert_eq!(segment_routes(&fabric, cut), []);
        assert_eq!(esi_of(&fabric.advertised(1), PREFIXES[0].0), Some(ESI));
        assert_reaches_ce(&mut fabric, INGRESS, &[other]);
        assert_reaches_ce(&mut fabric, cut, &[other]);
        fabric.mend(cut, "lan");
        assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
    }
}

#[test]
fn a_central_pe_advertises_the_prefixes_and_attracts_no_traffic() {
    let central = SEGMENT.to_owned() + &session();
    let mut fabric = fabric(&[(1, &attached_pe(1)), (2, &attached_pe(2)), (3, &central)]);
    assert_eq!(segment_routes(&fabric, 3), []);
    assert_eq!(esi_of(&fabric.advertised(3), PREFIXES[1].0), Some(ESI));
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
    assert!((0..64).all(|flow| fabric.trace(INGRESS, &[], PREFIXES[0].1, flow).len() == 2));
}

#[test]
fn a_default_route_does_not_bring_the_segment_up() {
    let fabric =
        fabric(&[(1, &(SEGMENT.to_owned() + &static_route("0.0.0.0/0", &["172.16.1.7"])))]);
    assert_eq!(segment_routes(&fabric, 1), []);
    assert_eq!(fabric.pe(1).segment().state, "down");
}

#[test]
fn no_two_pes_keep_each_others_routes_alive() {
    // The last route covers the CE's own address, so each PE could resolve it by the other's.
    let more = session() + &static_route("203.0.113.0/24", &["203.0.113.7"]);
    let mut fabric = fabric(&[(1, &(attached_pe(1) + &more)), (2, &(attached_pe(2) + &more))]);
    assert_eq!(esi_of(&fabric.advertised(2), "203.0.113.0/24"), Some(ESI));
    fabric.cut(1, "lan");
    fabric.cut(2, "lan");
    for pe in [1, 2] {
        assert!(fabric.advertised(pe).iter().all(|route| route.nlri.esi() == Esi::ZERO));
    }
    assert_eq!(fabric.paths(PREFIXES[0].1), [Dropped]);
}

#[test]
fn pes_that_all_lose_the_ce_before_bgp_tells_pass_no_packet_round() {
    let configs = [1, 2, 3].map(|pe| attached_pe(pe) + &session());
    let mut fabric = fabric(&[(1, &configs[0]), (2, &configs[1]), (3, &configs[2])]);
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2, 3]);
    fabric.is_bgp_stalled = true;
    (1..=3).for_each(|pe| fabric.cut(pe, "lan"));
    let tunnels = (0..200).map(|flow| fabric.trace(INGRESS, &[], PREFIXES[0].1, flow).len());
    assert_eq!(tunnels.max(), Some(2));
}

#[test]
fn single_active_affects_only_where_other_pes_send() {
    let config = |pe| {
        attached_pe(pe).replacen(
            "ce = ",
            "mode = 'single-active'\ndf-election = 'modulo'\nce = ",
            1,
        )
    };
    let mut fabric = fabric(&[(1, &(config(1) + &session())), (2, &config(2))]);
    // Tag 1 over two PEs elects the second.
    assert_reaches_ce(&mut fabric, INGRESS, &[2]);
    assert_reaches_ce(&mut fabric, 1, &[1]);
    fabric.cut(2, "lan");
    assert_reaches_ce(&mut fabric, INGRESS, &[1]);
}

#[test]
fn the_ces_prefixes_have_its_esi_in_a_vrf_with_an_sbd() {
    let [one, two] = [attached_pe(1) + &session() + SBD, attached_pe(2) + SBD];
    let mut fabric = fabric(&[(1, &one), (2, &two)]);
    for (prefix, _) in PREFIXES {
        assert_eq!(esi_of(&fabric.advertised(1), prefix), Some(ESI));
    }
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
}

#[test]
fn a_prefix_behind_the_ces_of_two_segments_has_no_esi_and_reaches_both() {
    let (prefix, host) = PREFIXES[0];
    let config = attached_pe(1)
        + "[segment.ce2]\nce = { vrf = 'red', address = '100.64.1.8' }\n"
        + &static_route(prefix, &["203.0.113.7", "100.64.1.8"]);
    let mut fabric = fabric(&[(1, &config)]);
    fabric.add_hosts("lan", &["100.64.1.8"]);
    fabric.advance(seconds(30));
    assert_eq!(esi_of(&fabric.advertised(1), prefix), Some(Esi::ZERO));
    assert_eq!(fabric.paths(host), ["100.64.1.7", "100.64.1.8"].map(|ce| delivered(1, ce)));
}
