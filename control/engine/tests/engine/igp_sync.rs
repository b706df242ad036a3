//! An IGP with one PE of a LAG (L3 multihoming 3.8), over EVPN and over IP-VPN.

use plait_bgp::{Attributes, ExtendedCommunity, Nlri};
use plait_net::Esi;

use crate::harness::Fate::Dropped;
use crate::harness::*;
use crate::layer3_segment::SBD;

const PREFIXES: [(&str, &str); 2] = [("10.1.0.0/24", "10.1.0.5"), ("fc00:1::/32", "fc00:1::5")];
/// As OSPF gives them.
const NEXT_HOPS: [&str; 2] = [LAN_HOSTS[0], "fe80::7"];
const GATEWAY: &str = "route-sync = 'gateway'";
const VPN: &str = "[vrf.blue]
    encapsulation = 'mpls-udp'\nlabel = 300\nroute-targets = '65000:2'\nip-vpn = true\nnamespace = 'blue'\n";

/// PEs 1 to 3 are on the LAG, and the first has the adjacency.
fn figure_2(segment: &str, is_vpn: bool) -> Fabric {
    let attached = lag(segment) + &format!("ce = {LAN_HOSTS:?}\n");
    let config = match is_vpn {
        true => VPN.to_owned() + &attached.replace("\"red\"", "\"blue\""),
        false => "namespace = 'red'\n".to_owned() + &attached,
    };
    let mut fabric = Fabric::new(&[(1, &config), (2, &config), (3, &config), (INGRESS, "")]);
    fabric.add_hosts("lan", &[LAN_HOSTS[0], LAN_HOSTS[1], NEXT_HOPS[1]]);
    set_adjacency(&mut fabric, 1, true);
    fabric.advance(seconds(5));
    fabric
}

fn set_adjacency(fabric: &mut Fabric, pe: u8, is_up: bool) {
    for ((prefix, _), next_hop) in PREFIXES.into_iter().zip(NEXT_HOPS) {
        let gateways = &[next_hop][..usize::from(is_up)];
        fabric.pes.get_mut(&pe).unwrap().set_kernel_route(prefix, "lan0", gateways);
    }
    fabric.settle();
}

#[track_caller]
fn assert_reaches_ce(fabric: &mut Fabric, from: u8, through: &[u8]) {
    let wanted: Vec<_> = through.iter().map(|pe| delivered(*pe, LAN_HOSTS[0])).collect();
    PREFIXES.iter().for_each(|(_, host)| assert_eq!(fabric.paths_from(from, host), wanted));
}

/// The PEs that have a route of some kind for each of the prefixes. None may have just one.
fn advertisers(fabric: &Fabric, prefix_of: fn(Nlri) -> Option<plait_net::IpNet>) -> Vec<u8> {
    let has = |pe: &u8| {
        let prefixes: Vec<_> =
            fabric.advertised(*pe).iter().filter_map(|it| prefix_of(it.nlri)).collect();
        let [v4, v6] = PREFIXES.map(|(prefix, _)| prefixes.contains(&prefix.parse().unwrap()));
        assert_eq!(v4, v6);
        v4
    };
    (1..=3).filter(has).collect()
}

fn evpn(nlri: Nlri) -> Option<plait_net::IpNet> {
    if let Nlri::Prefix { prefix, .. } = nlri { Some(prefix) } else { None }
}

fn vpn(nlri: Nlri) -> Option<plait_net::IpNet> {
    if let Nlri::Vpn { prefix, label: 4800, .. } = nlri { Some(prefix) } else { None }
}

#[test]
fn with_the_esi_every_pe_delivers_what_one_advertises() {
    let mut fabric = figure_2("", false);
    assert_eq!(advertisers(&fabric, evpn), [1]);
    assert_eq!(esi_of(&fabric.advertised(1), PREFIXES[1].0), Some(ES1));
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2, 3]);
    assert_reaches_ce(&mut fabric, 2, &[2]);

    fabric.cut(1, "lan");
    fabric.advance(seconds(2));
    assert_reaches_ce(&mut fabric, INGRESS, &[2, 3]);
    set_adjacency(&mut fabric, 2, true);
    fabric.advance(seconds(10));
    assert_eq!(advertisers(&fabric, evpn), [2]);
    assert_reaches_ce(&mut fabric, 1, &[2, 3]);

    set_adjacency(&mut fabric, 2, false);
    fabric.advance(seconds(4));
    assert_eq!(fabric.paths(PREFIXES[0].1), [Dropped]);
}

#[test]
fn with_a_gateway_every_attached_pe_advertises_and_none_keeps_anothers_route_alive() {
    let mut fabric = figure_2(GATEWAY, false);
    for (pe, (prefix, _), gateway) in
        [(1, PREFIXES[0], LAN_HOSTS[0]), (2, PREFIXES[1], LAN_HOSTS[1])]
    {
        let wanted = (prefix.parse().unwrap(), Esi::ZERO, Some(ip(gateway)));
        assert!(fabric.advertised(pe).iter().any(|route| {
matches!(route.nlri, Nlri::Prefix { prefix, esi, gateway, .. } if (prefix, esi, gateway) == wanted)
}));
    }
    assert_eq!(advertisers(&fabric, evpn), [1, 2, 3]);
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2, 3]);
    assert_reaches_ce(&mut fabric, 2, &[2]);

    fabric.cut(3, "lan");
    assert_eq!(advertisers(&fabric, evpn), [1, 2]);
    assert_reaches_ce(&mut fabric, INGRESS, &[1, 2]);
    assert_reaches_ce(&mut fabric, 3, &[1, 2]);
    fabric.mend(3, "lan");
    assert_eq!(advertisers(&fabric, evpn), [1, 2, 3]);

    set_adjacency(&mut fabric, 1, false);
    assert_eq!(advertisers(&fabric, evpn), [0; 0]);
    assert_eq!(fabric.paths(PREFIXES[0].1), [Dropped]);
}

#[test]
fn a_route_with_a_gateway_and_a_routers_mac_follows_the_gateways_rt2_in_any_order() {
    for ((prefix, host), gateway) in PREFIXES.into_iter().zip(["10.2.0.5", "fc00:2::5"]) {
        let mut route = rt5(1, prefix, Esi::ZERO);
        assert!(route.attributes.routers_mac().is_some());
        if let Nlri::Prefix { gateway: field, .. } = &mut route.nlri {
            *field = Some(ip(gateway));
        }
        let (there, moved) = (rt2(2, gateway, Esi::ZERO), rt2(3, gateway, Esi::ZERO).sequence(1));
        for (first, second) in [(&route, &there), (&there, &route)] {
            let mut fabric = Fabric::ingress("", [first.clone()]);
            assert_eq!(fabric.paths(host), [Dropped]);
            fabric.announce([second.clone()]);
            assert_eq!(fabric.paths(host), [vxlan(2)]);
            fabric.announce([moved.clone()]);
            assert_eq!(fabric.paths(host), [vxlan(3)]);
            fabric.withdraw([there.clone(), moved.clone()]);
            assert_eq!(fabric.paths(host), [Dropped]);
        }
    }
}

#[test]
fn every_attached_pe_sends_an_ip_vpn_route_and_none_keeps_anothers_alive() {
    for segment in ["", GATEWAY] {
        let mut fabric = figure_2(segment, true);
        assert_eq!(advertisers(&fabric, vpn), [1, 2, 3]);
        fabric.cut(3, "lan");
        assert_eq!(advertisers(&fabric, vpn), [1, 2]);
        fabric.mend(3, "lan");
        assert_eq!(advertisers(&fabric, vpn), [1, 2, 3]);

        set_adjacency(&mut fabric, 1, false);
        fabric.advance(seconds(4));
        assert_eq!([advertisers(&fabric, vpn), advertisers(&fabric, evpn)], [[0; 0]; 2]);
    }
}

#[test]
fn an_ip_vpn_route_is_used_where_it_is_asked_for_and_yields_to_evpn() {
    let office = "[interface.office1]\nport = 'office'\nvlan = 2\nvrf = 'blue'\naddresses = ['172.16.9.1/24', 'fd00:9::1/64']";
    let mut fabric = Fabric::ingress(&format!("{VPN}{office}"), []);
    for (prefix, host) in PREFIXES {
        let fates = |fabric: &mut Fabric| {
            let all = (0..32)
                .filter_map(|flow| Some(fabric.trace(INGRESS, &[2], host, flow).pop()?.fate));
            Vec::from_iter(all.collect::<std::collections::BTreeSet<_>>())
        };
        fabric.announce([1, 2].map(|pe| Route {
            nlri: Nlri::Vpn {
                rd: rd(pe, 1),
                prefix: prefix.parse().unwrap(),
                label: label(pe) << 4,
            },
            attributes: Attributes::local(
                vtep(pe).into(),
                [1, 2].map(|it| ExtendedCommunity::RouteTarget(target(it))),
            ),
        }));
        assert_eq!(
            (fates(&mut fabric), fabric.paths(host)),
            (vec![mpls(1), mpls(2)], vec![Dropped])
        );
        fabric.announce([rt5(3, prefix, Esi::ZERO).targets(&[2])]);
        assert_eq!(fates(&mut fabric), [vxlan(3)]);
        fabric.announce([rt5(3, prefix, Esi::ZERO).targets(&[2]).local_pref(99)]);
        assert_eq!(fates(&mut fabric), [mpls(1), mpls(2)]);
    }
}

/// The routers on VLAN 7 of the LAG.
const ROUTERS: [&str; 2] = ["10.7.0.9", "fd07::9"];

fn vlan_7(keys: &str) -> String {
    format!(
        "[interface.lan7]\nport = 'lan'\nvlan = 7\nvrf = 'red'\n\
         addresses = ['10.7.0.1/24', 'fd07::1/64']\n{keys}\n"
    )
}

/// PEs 1 and 2 have a `ce` on the untagged interface, and these keys on VLAN 7.
fn two_vlans(keys: &str, first: &str) -> Fabric {
    let config = format!("namespace = 'red'\n{}ce = {LAN_HOSTS:?}\n{}", lag(""), vlan_7(keys));
    let mut fabric = Fabric::new(&[(1, &(config.clone() + first)), (2, &config), (INGRESS, "")]);
    fabric.add_hosts("lan", &[LAN_HOSTS, ROUTERS].concat());
    fabric.advance(seconds(5));
    fabric
}

fn learn(fabric: &mut Fabric, interface: &str, next_hops: [&str; 2]) {
    for ((prefix, _), next_hop) in PREFIXES.into_iter().zip(next_hops) {
        fabric.pes.get_mut(&1).unwrap().set_kernel_route(prefix, interface, &[next_hop]);
    }
    fabric.advance(seconds(5));
}

/// The Ethernet tag of each of PE 1's routes for the prefixes.
fn tags(fabric: &Fabric) -> Vec<u32> {
    let is_ours = |prefix| PREFIXES.iter().any(|(it, _)| it.parse() == Ok(prefix));
    let tag = |route: Route| match route.nlri {
        Nlri::Prefix { prefix, tag, .. } if is_ours(prefix) => Some(tag),
        _ => None,
    };
    fabric.advertised(1).into_iter().filter_map(tag).collect()
}

#[test]
fn a_route_of_one_vlan_does_not_go_to_the_ce_of_another() {
    let mut learned = two_vlans("", "");
    learn(&mut learned, "lan7", ROUTERS);
    let routes = [0, 1].map(|at| static_route(PREFIXES[at].0, &[ROUTERS[at]]));
    for mut fabric in [learned, two_vlans("", &routes.concat())] {
        for (_, host) in PREFIXES {
            assert_eq!(fabric.paths_from(2, host), [delivered(1, ROUTERS[0])]);
        }
        assert_eq!(tags(&fabric), [7, 7]);
    }
}

#[test]
fn the_ethernet_tag_of_a_route_chooses_among_the_ces_of_a_segment() {
    let mut fabric = two_vlans(&format!("ce = {ROUTERS:?}"), "");
    for (interface, routers, tag) in
        [("lan7", ROUTERS, 7), ("lan0", LAN_HOSTS, 0), ("lan7", ROUTERS, 7)]
    {
        learn(&mut fabric, interface, routers);
        assert_eq!(tags(&fabric), [tag; 2]);
        for (_, host) in PREFIXES {
            assert_eq!(fabric.paths(host), [1, 2].map(|pe| delivered(pe, routers[0])));
        }
    }
    set_adjacency(&mut fabric, 1, false);
    assert_eq!(tags(&fabric), [0; 0]);
    // Delayed deletion keeps to the VLAN.
    for (_, host) in PREFIXES {
        assert_eq!(fabric.paths_from(2, host), [delivered(2, ROUTERS[0])]);
    }
}

#[test]
fn a_route_without_a_tag_is_for_the_only_vlan_of_its_vrf() {
    let segment = format!("[segment.es1]\nport = 'lan'\nesi = '{ES1}'\n");
    let config = segment + &vlan_7(&format!("ce = {ROUTERS:?}"));
    let mut fabric = Fabric::ingress(&config, attached(&[1], ES1));
    fabric.add_hosts("lan", &ROUTERS);
    fabric.advance(seconds(5));
    let tagged = |prefix, other| {
        let mut route = rt5(1, prefix, ES1);
        if let Nlri::Prefix { tag, .. } = &mut route.nlri {
            *tag = other;
        }
        route
    };
    fabric.announce([tagged("10.1.0.0/24", 0), tagged("10.2.0.0/24", 8)]);
    assert_eq!(fabric.paths("10.1.0.5"), [delivered(INGRESS, ROUTERS[0])]);
    assert_eq!(fabric.paths("10.2.0.5"), [vxlan(1)]);
}

#[test]
fn routes_are_shared_in_a_vrf_with_an_sbd() {
    for (segment, ce) in [("", format!("ce = {LAN_HOSTS:?}\n")), (GATEWAY, String::new())] {
        let config = format!("namespace = 'red'\n{}{ce}{SBD}", lag(segment));
        let mut fabric = Fabric::new(&[(1, &config), (2, &config)]);
        fabric.add_hosts("lan", &LAN_HOSTS);
        learn(&mut fabric, "lan0", LAN_HOSTS);
        assert_reaches_ce(&mut fabric, 2, &[2]);
        assert_eq!(esi_of(&fabric.advertised(1), "198.51.100.0/24"), Some(Esi::ZERO));
    }
}
