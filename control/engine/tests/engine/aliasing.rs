//! Which PEs a segment's traffic goes to (IP aliasing 3, 5.3 and 7).

use plait_bgp::{ExtendedCommunity, LinkBandwidth, Nlri};
use plait_net::Esi;

use crate::harness::Fate::Dropped;
use crate::harness::*;

const PREFIX: &str = "10.1.0.0/24";
const HOST: &str = "10.1.0.5";

/// State (1) of section 5.3, for each kind of route.
fn in_state_one(test: impl Fn(&mut Fabric, [Route; 2], &str)) {
    for ((first, host), (second, _)) in each_ip_route(1, ES1).into_iter().zip(each_ip_route(2, ES1))
    {
        let mut fabric =
            Fabric::ingress("", [attached(&[1, 2], ES1), vec![first.clone()]].concat());
        assert_eq!(fabric.paths(host), [vxlan(1), vxlan(2)]);
        test(&mut fabric, [first, second], host);
    }
}

#[test]
fn a_route_with_an_esi_waits_for_a_per_es_route() {
    for (route, host) in each_ip_route(1, ES1) {
        let mut fabric = Fabric::ingress("", [route, per_evi(1, ES1), per_evi(2, ES1)]);
        assert_eq!(fabric.paths(host), [Dropped]);
        fabric.announce([per_es(1, ES1)]);
        assert_eq!(fabric.paths(host), [vxlan(1)]);
        fabric.announce([per_es(2, ES1)]);
        fabric.assert_split(host, &[(vxlan(1), 1), (vxlan(2), 1)]);
    }
}

#[test]
fn a_pe_that_withdraws_its_per_es_route_gets_nothing() {
    in_state_one(|fabric, _, host| {
        for (leaving, staying) in [(1, 2), (2, 1)] {
            fabric.withdraw([per_es(leaving, ES1)]);
            fabric.advance(seconds(10));
            assert_eq!(fabric.paths(host), [vxlan(staying)]);
            fabric.announce([per_es(leaving, ES1)]);
            assert_eq!(fabric.paths(host), [vxlan(1), vxlan(2)]);
        }
        fabric.withdraw([per_es(1, ES1), per_es(2, ES1)]);
        assert_eq!(fabric.paths(host), [Dropped]);
    });
}

#[test]
fn the_last_ip_route_is_deleted_after_a_delay() {
    in_state_one(|fabric, [first, _], host| {
        fabric.withdraw([first]);
        fabric.advance(ms(2999));
        assert_eq!(fabric.paths(host), [vxlan(1), vxlan(2)]);
        fabric.advance(ms(1));
        assert_eq!(fabric.paths(host), [Dropped]);
    });
}

#[test]
fn the_ip_route_may_pass_from_one_pe_to_the_other_without_a_flow_moving() {
    in_state_one(|fabric, [first, second], host| {
        let before = fabric.fates(INGRESS, host, 200);
        fabric.announce([second]);
        fabric.withdraw([first]);
        fabric.advance(seconds(10));
        assert_eq!(fabric.fates(INGRESS, host, 200), before);
    });
}

#[test]
fn only_the_advertiser_can_do_without_a_per_evi_route() {
    in_state_one(|fabric, _, host| {
        fabric.withdraw([per_evi(1, ES1)]);
        assert_eq!(fabric.paths(host), [vxlan(1), vxlan(2)]);
        fabric.withdraw([per_evi(2, ES1)]);
        assert_eq!(fabric.paths(host), [vxlan(1)]);
    });
}

#[test]
fn an_advertiser_that_is_not_on_the_segment_is_bypassed() {
    for route in [rt5(3, PREFIX, ES1), rt5(3, PREFIX, ES1).label_field(0)] {
        let mut fabric = Fabric::ingress("", [attached(&[1, 2], ES1), vec![route]].concat());
        assert_eq!(fabric.paths(HOST), [vxlan(1), vxlan(2)]);
    }
}

#[test]
fn each_pe_gets_the_label_and_encapsulation_of_its_per_evi_route() {
    in_state_one(|fabric, _, host| {
        let mut tagged = per_evi(3, ES1);
        tagged.nlri = Nlri::AutoDiscovery { rd: rd(3, 1), esi: ES1, tag: 30, label: label(3) };
        fabric.announce([per_evi(1, ES1).label_field(70_000), per_evi(2, ES1).mpls()]);
        fabric.announce([per_es(3, ES1), tagged]);
        let first = Fate::Vxlan { pe: 1, vni: 70_000, mac: routers_mac(1) };
        assert_eq!(fabric.paths(host), [first, vxlan(3), mpls(2)]);
    });
}

#[test]
fn reserved_esis_give_plain_ecmp() {
    for esi in [Esi::ZERO, Esi::MAX] {
        for kind in 0..4 {
            let route = |pe| each_ip_route(pe, esi)[kind].0.clone();
            let host = each_ip_route(1, esi)[kind].1;
            let routes = [attached(&[4], esi), vec![route(1), route(2), route(3).mpls()]].concat();
            let mut fabric = Fabric::ingress("", routes);
            assert_eq!(fabric.paths(host), [vxlan(1), vxlan(2), mpls(3)]);
            fabric.withdraw([route(2)]);
            assert_eq!(fabric.paths(host), [vxlan(1), mpls(3)]);
            fabric.withdraw([route(1), route(3)]);
            assert_eq!(fabric.paths(host), [Dropped]);
        }
    }
}

/// PEs 1, 2 and so on, with these bits on their per EVI routes. PE 1 advertises the prefix.
fn single_active(roles: &[Option<u16>]) -> Fabric {
    let routes = (1..).zip(roles).flat_map(|(pe, role)| {
        let per_evi = role.iter().fold(per_evi(pe, ES1), |route, role| route.role(*role));
        [per_es(pe, ES1).single_active(), per_evi]
    });
    Fabric::ingress("", routes.chain([rt5(1, PREFIX, ES1)]))
}

#[test]
fn single_active_uses_the_primary_then_the_backup_and_no_other() {
    let mut fabric = single_active(&[Some(0), Some(BACKUP), Some(PRIMARY), Some(PRIMARY | BACKUP)]);
    assert_eq!(fabric.paths(HOST), [vxlan(3)]);
    fabric.withdraw([per_es(3, ES1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
    fabric.withdraw([per_es(2, ES1)]);
    assert_eq!(fabric.paths(HOST), [Dropped]);
    fabric.announce([per_evi(1, ES1).role(PRIMARY)]);
    assert_eq!(fabric.paths(HOST), [vxlan(1)]);
}

#[test]
fn the_bits_of_a_per_es_route_override_those_of_the_per_evi_route() {
    let mut fabric = single_active(&[Some(PRIMARY), Some(BACKUP)]);
    let port_active = |pe, role| per_es(pe, ES1).single_active().role(role);
    fabric.announce([port_active(1, BACKUP), port_active(2, PRIMARY)]);
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
}

#[test]
fn without_bits_the_advertiser_is_the_primary_and_a_sole_other_the_backup() {
    let mut fabric = single_active(&[None; 3]);
    assert_eq!(fabric.paths(HOST), [vxlan(1)]);
    fabric.withdraw([per_es(1, ES1)]);
    assert_eq!(fabric.paths(HOST), [Dropped]);
    fabric.withdraw([per_es(2, ES1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(3)]);
}

#[test]
fn a_pe_that_says_it_is_neither_does_not_rival_one_without_bits() {
    let mut fabric = single_active(&[Some(0), None]);
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
}

#[test]
fn one_single_active_pe_makes_the_segment_so() {
    let mut fabric = single_active(&[Some(BACKUP)]);
    fabric.announce([per_es(2, ES1), per_evi(2, ES1).role(PRIMARY)]);
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
}

#[test]
fn weights_count_only_if_every_pe_has_one_in_the_same_units() {
    let mut fabric =
        Fabric::ingress("", [attached(&[1, 2], ES1), vec![rt5(1, PREFIX, ES1)]].concat());
    fabric.announce([per_es(1, ES1).weight(1)]);
    let megabits = ExtendedCommunity::LinkBandwidth(LinkBandwidth { units: 0, weight: 3 });
    let second = || per_es(2, ES1);
    for (route, weight) in [
        (second().weight(3), 3),
        (second(), 1),
        (second().with(megabits), 1),
        (second().weight(0), 1),
    ] {
        fabric.announce([route]);
        fabric.assert_split(HOST, &[(vxlan(1), 1), (vxlan(2), weight)]);
    }
}

#[test]
fn weights_nest_as_in_the_example_of_section_7_1() {
    let mut fabric = Fabric::ingress("", attached(&[1, 2], ES1));
    fabric.announce([per_es(1, ES1).weight(1), per_es(2, ES1).weight(2)]);
    fabric.announce([rt5(1, PREFIX, ES1).weight(1), rt5(3, PREFIX, Esi::ZERO).weight(2)]);
    fabric.assert_split(HOST, &[(vxlan(1), 1), (vxlan(2), 2), (vxlan(3), 6)]);
    // The segment counts once, however many of its PEs advertise the prefix.
    fabric.announce([rt5(2, PREFIX, ES1).weight(1)]);
    fabric.assert_split(HOST, &[(vxlan(1), 1), (vxlan(2), 2), (vxlan(3), 6)]);
    fabric.announce([rt5(3, PREFIX, Esi::ZERO)]);
    fabric.assert_split(HOST, &[(vxlan(1), 1), (vxlan(2), 2), (vxlan(3), 3)]);
}

#[test]
fn a_host_route_of_an_old_pe_needs_only_the_per_es_route_of_its_bridge() {
    let bridged = per_es(1, ES1).targets(&[700]);
    for (route, host) in each_ip_route(1, ES1) {
        let expected = if route.nlri.route_type() == 2 { vxlan(1) } else { Dropped };
        let mut fabric = Fabric::ingress("", [route, per_es(2, ES1).targets(&[700])]);
        assert_eq!(fabric.paths(host), [Dropped]);
        fabric.announce([bridged.clone()]);
        assert_eq!(fabric.paths(host), [expected]);
        fabric.withdraw([bridged.clone()]);
        assert_eq!(fabric.paths(host), [Dropped]);
    }
}

#[test]
fn the_esi_label_of_an_ip_per_es_route_is_ignored() {
    let mut fabric = Fabric::ingress("", [rt5(1, PREFIX, ES1).mpls()]);
    let esi_label = ExtendedCommunity::EsiLabel(plait_bgp::EsiLabel { flags: 0, label: 777 << 4 });
    for pe in [1, 2] {
        fabric.announce([per_es(pe, ES1).mpls().with(esi_label), per_evi(pe, ES1).mpls()]);
    }
    assert_eq!(fabric.paths(HOST), [mpls(1), mpls(2)]);
}
