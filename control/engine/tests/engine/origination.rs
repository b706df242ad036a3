//! The routes that a PE sends (RFC 9136 4.4.1, IP aliasing 3.1 and 4.1).

use std::collections::BTreeSet;

use plait_bgp::{EsiLabel, ExtendedCommunity, Nlri, TunnelType};
use plait_net::Esi;

use crate::harness::*;

fn communities(route: &Route) -> BTreeSet<ExtendedCommunity> {
    route.attributes.communities.iter().copied().collect()
}

/// Compares all but the RD, which is each PE's own affair.
#[track_caller]
fn assert_advertised(fabric: &Fabric, wanted: Route) {
    let is_wanted = |route: &Route| route.nlri == wanted.clone().rd(route.nlri.rd()).nlri;
    let found: Vec<_> = fabric.advertised(1).into_iter().filter(is_wanted).collect();
    assert_eq!(found.len(), 1, "{wanted:?}");
    assert_eq!(communities(&found[0]), communities(&wanted));
    assert_eq!(found[0].attributes.next_hop, vtep(1));
}

#[test]
fn connected_and_static_routes_are_advertised_while_their_link_is_up() {
    let routes =
        static_route("10.1.0.0/24", &["172.16.1.7"]) + &static_route("fc00::/16", &["fd00:1::7"]);
    let mut fabric =
        Fabric::new(&[(1, &format!("weight = 4\nexport-targets = '65000:7'\n{routes}"))]);
    let before = fabric.advertised(1);
    assert_eq!(before.len(), 4);
    for prefix in ["172.16.1.0/24", "fd00:1::/64", "10.1.0.0/24", "fc00::/16"] {
        assert_advertised(&fabric, rt5(1, prefix, Esi::ZERO).targets(&[1, 7]).weight(4));
    }
    fabric.cut(1, "office");
    assert_eq!(fabric.advertised(1), []);
    fabric.mend(1, "office");
    assert_eq!(fabric.advertised(1), before);
}

#[test]
fn a_segment_has_an_rt_4_and_both_a_d_routes_while_its_link_is_up() {
    let config = lag("weight = 3") + &static_route("10.1.0.0/24", &[LAN_HOSTS[0]]);
    let mut fabric = Fabric::new(&[(1, &config)]);
    assert_advertised(&fabric, per_es(1, ES1).weight(3));
    assert_advertised(&fabric, per_evi(1, ES1).role(PRIMARY));
    for prefix in ["198.51.100.0/24", "2001:db8:100::/64", "10.1.0.0/24"] {
        assert_advertised(&fabric, rt5(1, prefix, ES1));
    }
    let [discovery] = &of_type(fabric.advertised(1), 4)[..] else { panic!() };
    let (rd, originator) = (discovery.nlri.rd(), vtep(1).into());
    assert_eq!(discovery.nlri, Nlri::Segment { rd, esi: ES1, originator });
    assert_eq!(discovery.attributes.communities, [es_import(ES1)]);

    fabric.cut(1, "lan");
    assert!(fabric.advertised(1).iter().all(|route| route.nlri.esi() == Esi::ZERO));
}

#[test]
fn the_p_bit_of_an_all_active_segment_can_be_left_out() {
    let fabric = Fabric::new(&[(1, &(lag("") + "[evpn]\nall-active-p-bit = false"))]);
    assert_advertised(&fabric, per_evi(1, ES1));
}

#[test]
fn route_targets_that_overflow_are_spread_over_several_per_es_routes() {
    let vrf = |n: u32| {
        let targets: Vec<_> = (0..60).map(|k| format!("65000:{}", n * 100 + k)).collect();
        let service = if n == 20 {
            "encapsulation = 'mpls-udp'\nlabel = 99".into()
        } else {
            format!("vni = {n}")
        };
        format!(
            "[vrf.v{n}]\n{service}\nroute-targets = {targets:?}\n\
             [interface.v{n}]\nport = 'lan'\nvlan = {n}\nvrf = 'v{n}'\naddresses = '10.0.0.1/24'\n"
        )
    };
    let mut fabric = Fabric::new(&[(1, &(lag("") + &(1..=20).map(vrf).collect::<String>()))]);
    let (per_es, per_evi): (Vec<_>, Vec<_>) =
        of_type(fabric.advertised(1), 1).into_iter().partition(|route| route.nlri.is_per_es());
    assert_eq!(per_evi.len(), 21);
    assert!(per_es.len() > 3);

    let targets = |kind| {
        let routes = per_es.iter().filter(|route| route.attributes.encapsulations().eq([kind]));
        BTreeSet::from_iter(routes.flat_map(|route| route.attributes.route_targets()))
    };
    let of_vrf = |n: u32| (0..60).map(move |k| target(n * 100 + k));
    assert_eq!(targets(TunnelType::VXLAN), (1..20).flat_map(of_vrf).chain([target(1)]).collect());
    assert_eq!(targets(TunnelType::MPLS_UDP), of_vrf(20).collect());
    assert!(per_es.iter().all(|route| route.attributes.esi_label() == Some(EsiLabel::default())));
    assert!(
        per_evi
            .iter()
            .any(|it| matches!(it.nlri, Nlri::AutoDiscovery { label, .. } if label >> 4 == 99))
    );

    fabric.cut(1, "lan");
    assert_eq!(of_type(fabric.advertised(1), 1), []);
}

#[test]
fn the_a_d_routes_have_all_export_targets_and_per_evi_the_vrfs_rd() {
    let keys = "rd = '192.0.2.1:77'\nexport-targets = '65000:7'\nimport-targets = '65000:8'\n";
    for (name, kind) in [("vxlan", TunnelType::VXLAN), ("geneve", TunnelType::GENEVE)] {
        let config = format!("encapsulation = '{name}'\n{keys}{}", lag(""));
        let fabric = Fabric::new(&[(1, &config)]);
        let wanted = per_evi(1, ES1).role(PRIMARY).rd(rd(1, 77));
        assert!(fabric.advertised(1).iter().any(|route| route.nlri == wanted.nlri));
        for route in [wanted, per_es(1, ES1)] {
            let route = route.targets(&[1, 7]).with(ExtendedCommunity::Encapsulation(kind));
            assert_advertised(&fabric, route);
        }
    }
}
