//! Anycast segments (anycast multihoming 3, 4 and 5.2). The anycast VTEP ends in 12.

use std::net::Ipv4Addr;

use plait_api::{Row, Topic};
use plait_bgp::ExtendedCommunity as Community;
use plait_net::Mac;

use super::irb::leaves;
use super::rig::*;
use crate::layer3_segment::PREFIXES;

const KEY: &str = "anycast-vtep = '203.0.113.12'";

fn anycast_leaves(service: &str) -> Fabric {
    let mut fabric = leaves(service, "", KEY, &(web(service) + &anycast_route(&[1, 2])));
    fabric.arrive(1, LAN, 1);
    fabric
}

/// The ways of bridged frames and of routed packets to host 1, which must be the same.
#[track_caller]
fn ways(fabric: &mut Fabric) -> Vec<String> {
    let bridged = fabric.ways_to(INGRESS, 1);
    addresses(1).into_iter().for_each(|it| assert_eq!(fabric.routed_ways(INGRESS, it), bridged));
    bridged
}

#[test]
fn an_egress_pe_flags_its_per_es_routes_and_sends_none_per_evi() {
    let fabric = anycast_leaves(VXLAN);
    let mut macs = Vec::new();
    for pe in [1, 2] {
        assert!(fabric.advertised(pe).iter().all(|route| route.attributes.next_hop == vtep(pe)));
        let routes = of_type(fabric.advertised(pe), 1);
        assert_eq!((routes.len(), of_type(fabric.advertised(pe), 4).len()), (2, 1));
        for Route { nlri, attributes } in routes {
            assert!(nlri.is_per_es());
            assert_eq!(attributes.esi_label().unwrap().flags, 0x20);
            let [tunnel] = &attributes.tunnels[..] else { panic!() };
            assert_eq!((tunnel.kind.0, tunnel.sub_tlvs[0].kind), (8, 6));
            assert_eq!(tunnel.sub_tlvs[0].value, [0, 0, 0, 0, 0, 1, 203, 0, 113, 12]);
            assert_eq!(
                attributes.routers_mac().is_some(),
                attributes.route_targets().eq([target(2)])
            );
            macs.extend(attributes.routers_mac());
        }
    }
    // This harness sets each PE's `mac`. Without that, both would derive one.
    assert_eq!(macs, [routers_mac(1), routers_mac(2)]);
}

#[test]
fn traffic_goes_to_the_anycast_vtep_and_is_rerouted_from_it_once() {
    for service in [VXLAN, MPLS] {
        let mut fabric = anycast_leaves(service);
        assert_eq!(ways(&mut fabric), ["9>12 1:lan", "9>12 2:lan"]);
        assert_eq!(
            fabric.bridge(INGRESS, DESK, &frame(109, Mac::BROADCAST, 0)).hops(),
            [(9, 1), (9, 2)]
        );
        fabric.cut(1, LAN);
        assert_eq!(ways(&mut fabric), ["9>12 12>2 2:lan", "9>12 2:lan"]);
        assert_eq!(fabric.ways_to(1, 1), ["1>2 2:lan"]);
        assert!(fabric.pe(1).counter("forwarding", "rerouted") > 0);

        fabric.mend(1, LAN);
        fabric.is_bgp_stalled = true;
        [1, 2].into_iter().for_each(|pe| fabric.cut(pe, LAN));
        assert_eq!(ways(&mut fabric), ["9>12 12>1", "9>12 12>2"]);
    }
}

#[test]
fn a_pe_that_shares_the_address_but_does_not_know_the_segment_reroutes_too() {
    let other = on_es1(KEY).replace(&ES1.to_string(), ES2.to_string().as_str());
    let [one, two] = [other, on_es1(KEY)].map(|segment| web(VXLAN) + &segment);
    let ingress = web(VXLAN) + &anycast_route(&[1, 2]);
    let mut fabric = Fabric::new(&[(1, &one), (2, &two), (INGRESS, &ingress)]);
    fabric.arrive(2, LAN, 1);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>12 12>2 2:lan", "9>12 2:lan"]);
}

#[test]
fn pes_with_different_addresses_do_not_pass_a_frame_round() {
    let [one, two] = [KEY, &KEY.replace(".12", ".13")].map(|key| web(VXLAN) + &on_es1(key));
    let mut fabric = Fabric::new(&[(1, &one), (2, &two), (INGRESS, &web(VXLAN))]);
    fabric.arrive(1, LAN, 1);
    fabric.arrive(2, LAN, 1);
    fabric.is_bgp_stalled = true;
    [1, 2].into_iter().for_each(|pe| fabric.cut(pe, LAN));
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 12>2", "9>2 13>1"]);
}

#[test]
fn a_peer_that_has_not_heard_of_our_anycast_vtep_does_not_pass_a_frame_back() {
    let mut fabric = three_pes(&web(VXLAN), "");
    fabric.arrive(1, LAN, 1);
    fabric.is_bgp_stalled = true;
    fabric.reload(1, &(web(VXLAN) + &on_es1(KEY)));
    [1, 2].into_iter().for_each(|pe| fabric.cut(pe, LAN));
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1>2", "9>2 2>1"]);
}

#[test]
fn three_pes_share_what_one_reroutes_and_a_routed_segment_does_the_same() {
    let leaf = blue(VXLAN) + &lag(KEY).replace("red", "blue");
    let ingress = blue(VXLAN) + &branch(INGRESS) + &anycast_route(&[1]);
    let mut fabric = Fabric::new(&[(1, &leaf), (2, &leaf), (3, &leaf), (INGRESS, &ingress)]);
    fabric.add_hosts(LAN, &LAN_HOSTS);
    for address in LAN_HOSTS.map(ip) {
        fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0));
        assert_eq!(fabric.routed_ways(INGRESS, address), ["9>12 1:lan"]);
    }
    fabric.cut(1, LAN);
    fabric.advance(seconds(20));
    for address in LAN_HOSTS.map(ip) {
        assert_eq!(fabric.routed_ways(INGRESS, address), ["9>12 12>2 2:lan", "9>12 12>3 3:lan"]);
    }
}

#[test]
fn the_address_is_offered_while_any_of_its_segments_is_up() {
    let second = format!("[segment.es2]\nport = 'office'\nvlans = 10\nesi = '{ES2}'\n{KEY}");
    let mut fabric = Fabric::new(&[(1, &(web(VXLAN) + &on_es1(KEY) + &second))]);
    for (port, is_plugged, is_offered) in [
        (LAN, false, true),
        (DESK, false, false),
        (LAN, true, true),
        ("spare", false, true),
        ("core", false, false),
    ] {
        fabric.plug(1, port, is_plugged);
        fabric.advance(seconds(200));
        assert_eq!(fabric.pe(1).offered.contains(&ANYCAST.into()), is_offered, "{port}");
    }
}

/// PEs 1 and 2 have the segment. Only PE 1 has the host, under a VNI and a label that are not ours.
fn scripted(config: &str) -> Fabric {
    let config = web(VXLAN) + &blue(VXLAN) + &branch(INGRESS) + &anycast_route(&[1]) + config;
    let hosts = addresses(1).map(|address| rt2(1, &address.to_string(), ES1).targets(&[2]));
    let mut fabric =
        Fabric::ingress(&config, hosts.into_iter().chain([mac_route(1, mac(1), None, ES1)]));
    [1, 2]
        .into_iter()
        .for_each(|pe| fabric.announce(attachment(pe).map(|route| route.anycast(ANYCAST))));
    fabric
}

fn attachment(pe: u8) -> [Route; 2] {
    [ethernet_per_es(pe, ES1), per_es(pe, ES1).targets(&[2]).with(Community::RoutersMac(mac(12)))]
}

fn why_not(fabric: &Fabric) -> Option<String> {
    let Row::Remote(segment) = fabric.pe(INGRESS).show(Topic::Segments).remove(0) else { panic!() };
    segment.anycast_unused
}

#[test]
fn only_the_last_per_es_withdrawal_ends_anycast() {
    let mut fabric = scripted("");
    let routing = |fabric: &mut Fabric| {
        let leg = fabric.bridge(INGRESS, DESK, &routed(INGRESS, addresses(1)[0], 0)).legs.remove(0);
        (leg.destination, leg.labels, leg.inner[..6].to_vec())
    };
    let through_anycast = (ANYCAST, vec![label(1)], mac(12).0.to_vec());
    assert_eq!(
        (ways(&mut fabric), routing(&mut fabric)),
        (vec!["9>12".into()], through_anycast.clone())
    );
    fabric.withdraw(attachment(1));
    fabric.advance(seconds(60));
    assert_eq!(ways(&mut fabric), ["9>12"]);
    // In delayed deletion the route keeps its own label.
    fabric.withdraw([rt2(1, "198.51.100.1", ES1)]);
    assert_eq!(routing(&mut fabric), through_anycast);
    fabric.withdraw(attachment(2));
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9:lan"]);
    assert_eq!(fabric.bridge(INGRESS, DESK, &routed(INGRESS, addresses(1)[1], 0)).hops(), []);
}

#[test]
fn pes_that_disagree_are_passed_over_for_the_route_s_own_next_hop() {
    let other = Ipv4Addr::new(203, 0, 113, 13);
    let changes: [&dyn Fn(Route) -> Route; 3] =
        [&|route| route, &|route| route.anycast(other), &|route| route.ending_at(ANYCAST)];
    for change in changes {
        let mut fabric = scripted("");
        fabric.announce(attachment(2).map(change).into_iter().chain([ethernet_per_evi(2, ES1)]));
        assert_eq!(ways(&mut fabric), ["9>1"]);
        assert_eq!(why_not(&fabric).unwrap(), "its PEs disagree on the anycast flag or VTEP");
        fabric.announce(attachment(2).map(|route| route.anycast(ANYCAST)));
        assert_eq!((ways(&mut fabric), why_not(&fabric)), (vec!["9>12".into()], None));
    }
}

#[test]
fn an_anycast_vtep_without_a_route_gives_way_to_the_pes_own() {
    let mut fabric = scripted("");
    let nowhere = Ipv4Addr::new(203, 0, 113, 13);
    [1, 2]
        .into_iter()
        .for_each(|pe| fabric.announce(attachment(pe).map(|route| route.anycast(nowhere))));
    assert_eq!(ways(&mut fabric), ["9>1", "9>2"]);
    assert_eq!(why_not(&fabric).unwrap(), "no route reaches the anycast VTEP");
}

#[test]
fn below_the_threshold_traffic_goes_to_the_surviving_pe_once_the_pes_are_collected() {
    let mut fabric = scripted("[evpn]\nanycast-threshold = 2\nanycast-collect = '5s'");
    fabric.withdraw(attachment(1));
    fabric.advance(ms(4990));
    assert_eq!(ways(&mut fabric), ["9>12"]);
    fabric.advance(ms(20));
    assert_eq!(ways(&mut fabric), ["9>2"]);
    fabric.announce(attachment(1).map(|route| route.anycast(ANYCAST)));
    assert_eq!(ways(&mut fabric), ["9>12"]);
    fabric.withdraw(attachment(2));
    assert_eq!(ways(&mut fabric), ["9>1"]);
}

#[test]
fn without_a_given_mac_the_pes_of_a_group_advertise_the_same_one() {
    let subnet = "[interface.x]\nport = 'office'\nvlan = 7\nvrf = 'red'\naddresses = '10.7.0.1/24'";
    let [one, two] = [1, 2].map(|pe| {
        format!("[router]\nid = '{}'\nasn = 65000\n{}{subnet}\n{KEY}\n", vtep(pe), lag(KEY))
    });
    let fabric = Fabric::new(&[(1, &one), (2, &two)]);
    let shared = Some(Mac([2, 0xa4, 203, 0, 113, 12]));
    for pe in [1, 2] {
        for route_type in [1, 5] {
            let mut routes = of_type(fabric.advertised(pe), route_type);
            routes.retain(|route| !route.attributes.tunnels.is_empty());
            let macs: Vec<_> = routes.iter().map(|route| route.attributes.routers_mac()).collect();
            assert_eq!(macs, [shared]);
        }
    }
}

#[test]
fn pes_with_different_vnis_are_reached_at_their_own_vteps() {
    let mut fabric = scripted("");
    let mut bridged = mac_route(2, mac(1), None, ES1);
    if let plait_bgp::Nlri::MacIp { label1, .. } = &mut bridged.nlri {
        *label1 += 1;
    }
    let hosts = addresses(1).map(|address| rt2(2, &address.to_string(), ES1).targets(&[2]));
    fabric.announce(hosts.into_iter().chain([bridged]));
    assert_eq!(ways(&mut fabric), ["9>1", "9>2"]);
}

#[test]
fn a_relayed_packet_does_not_come_from_the_anycast_vtep() {
    let leaf = blue(VXLAN) + &lag("anycast-vtep = '203.0.113.12'").replace("red", "blue");
    let routes = [0, 1].map(|at| static_route(PREFIXES[at].0, &[LAN_HOSTS[at]]));
    let first = leaf.clone() + &routes.concat().replace("red", "blue");
    let ingress = blue(VXLAN) + &branch(INGRESS) + &anycast_route(&[2]);
    let mut fabric = Fabric::new(&[(1, &first), (2, &leaf), (INGRESS, &ingress)]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    fabric.advance(seconds(5));
    let ways =
        |fabric: &mut Fabric| PREFIXES.map(|(_, host)| fabric.routed_ways(INGRESS, ip(host)));
    assert_eq!(ways(&mut fabric), [["9>12 2>1 1:lan"]; 2]);
    fabric.is_bgp_stalled = true;
    fabric.cut(1, "lan");
    assert_eq!(ways(&mut fabric), [["9>12 2>1"]; 2]);
}

#[test]
fn a_route_without_a_routers_mac_keeps_its_vni() {
    let legs = |fabric: &mut Fabric, host| {
        let flows = (0..32).map(|flow| routed(INGRESS, ip(host), flow));
        let legs = flows.flat_map(|packet| fabric.bridge(INGRESS, DESK, &packet).legs);
        let parts = legs.map(|leg| (leg.destination, leg.labels[0], leg.inner[..6].to_vec()));
        Vec::from_iter(std::collections::BTreeSet::from_iter(parts))
    };
    let to = |vtep, pe| (vtep, label(pe), mac(12).0.to_vec());
    for (prefix, host) in PREFIXES {
        let route = |pe| rt5(pe, prefix, ES1).targets(&[2]).without(Community::RoutersMac(mac(0)));
        let mut fabric = scripted("");
        fabric.announce([route(1)]);
        assert_eq!(legs(&mut fabric, host), [to(ANYCAST, 1)]);
        fabric.announce([route(2)]);
        assert_eq!(legs(&mut fabric, host), [to(vtep(1), 1), to(vtep(2), 2)]);
        fabric.withdraw([route(2)]);
        fabric.withdraw([route(1)]);
        assert_eq!(legs(&mut fabric, host), [to(ANYCAST, 1)]);
    }
}
