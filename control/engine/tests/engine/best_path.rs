//! Choosing between the routes of a prefix, and falling from one to the next.

use plait_bgp::{AsPath, AsSegment, AsSegmentKind, ExtendedCommunity, MacMobility, Origin};
use plait_net::Esi;

use crate::harness::*;

const PREFIX: &str = "10.1.0.0/24";
const HOST: &str = "10.1.0.5";

fn route(pe: u8, asns: &[u32], med: u32) -> Route {
    let as_path = AsPath(vec![AsSegment { kind: AsSegmentKind::Sequence, asns: asns.to_vec() }]);
    rt5(pe, PREFIX, Esi::ZERO).edit(|it| (it.as_path, it.med) = (as_path, Some(med)))
}

#[test]
fn local_preference_then_as_path_then_origin_then_med_decide() {
    let ranked = [
        route(1, &[7, 8, 9], 50).local_pref(200),
        route(2, &[7], 50).edit(|it| it.origin = Origin::Incomplete),
        route(3, &[7, 8], 20),
        route(4, &[7, 8], 30),
        route(5, &[7, 8], 0).edit(|it| it.origin = Origin::Egp),
    ];
    let mut fabric = Fabric::ingress("", ranked.clone());
    assert_eq!(fabric.pe(INGRESS).reasons(PREFIX), ["another is preferred"; 4]);
    for (pe, route) in (1..).zip(ranked) {
        assert_eq!(fabric.paths(HOST), [vxlan(pe)]);
        fabric.withdraw([route]);
    }
}

#[test]
fn med_is_compared_only_within_a_neighbouring_as() {
    let mut fabric = Fabric::ingress("", [route(1, &[7], 1), route(2, &[7], 2), route(3, &[8], 3)]);
    assert_eq!(fabric.paths(HOST), [vxlan(1), vxlan(3)]);
}

#[test]
fn a_host_is_where_its_highest_sequence_number_says() {
    for host in [HOST, "2001:db8:1::5"] {
        let moved = ExtendedCommunity::MacMobility(MacMobility { sticky: false, sequence: 1 });
        let mut fabric =
            Fabric::ingress("", [attached(&[1, 2], ES1), attached(&[3, 4], ES2)].concat());
        fabric.announce([rt2(1, host, ES1).local_pref(200), rt2(3, host, ES2).with(moved)]);
        assert_eq!(fabric.paths(host), [vxlan(3), vxlan(4)]);
    }
}

#[test]
fn a_prefix_falls_to_its_next_path_then_to_a_covering_route_and_back() {
    for (prefix, cover, host) in [(PREFIX, "0.0.0.0/0", HOST), ("fc00:1::/32", "::/0", "fc00:1::5")]
    {
        let mut fabric = Fabric::ingress("", [attached(&[1], ES1), attached(&[2], ES2)].concat());
        fabric.announce([rt5(1, prefix, ES1).local_pref(200), rt5(2, prefix, ES2)]);
        fabric.announce([rt5(3, cover, Esi::ZERO)]);
        for (pe, esi) in [(1, ES1), (2, ES2)] {
            assert_eq!(fabric.paths(host), [vxlan(pe)]);
            fabric.withdraw([per_es(pe, esi)]);
        }
        assert_eq!(fabric.paths(host), [vxlan(3)]);
        for (pe, esi) in [(2, ES2), (1, ES1)] {
            fabric.announce([per_es(pe, esi)]);
            assert_eq!(fabric.paths(host), [vxlan(pe)]);
        }
    }
}

#[test]
fn a_prefix_leaves_a_pe_that_the_underlay_loses_and_returns_to_it() {
    let routes = [rt5(FAR, PREFIX, Esi::ZERO).local_pref(200), rt5(1, PREFIX, Esi::ZERO)];
    let mut fabric = Fabric::ingress("", routes);
    for (is_plugged, pe) in [(true, FAR), (false, 1), (true, FAR)] {
        fabric.plug(INGRESS, "spare", is_plugged);
        assert_eq!(fabric.paths(HOST), [vxlan(pe)]);
    }
}

#[test]
fn a_static_route_beats_evpn_only_while_it_resolves() {
    let config = static_route(PREFIX, &["172.16.9.7"]);
    let mut fabric = Fabric::ingress(&config, [rt5(1, PREFIX, Esi::ZERO)]);
    fabric.add_hosts("office", &["172.16.9.7"]);
    fabric.advance(seconds(5));
    assert_eq!(fabric.paths(HOST), [delivered(INGRESS, "172.16.9.7")]);
    let config = static_route(PREFIX, &["10.99.0.1"]);
    assert_eq!(Fabric::ingress(&config, [rt5(1, PREFIX, Esi::ZERO)]).paths(HOST), [vxlan(1)]);
}
