//! Route targets, and the routes that cannot be used.

use plait_bgp::{ExtendedCommunity, Nlri, TunnelType};
use plait_net::{Esi, Mac};

use crate::harness::Fate::Dropped;
use crate::harness::*;

const PREFIX: &str = "10.1.0.0/24";
const HOST: &str = "10.1.0.5";

/// A second VRF, on VLAN 20 of the office.
const BLUE: &str = r#"
    [vrf.blue]
    encapsulation = "mpls-udp"
    label = 200
    route-targets = "65000:2"
    [interface.blue0]
    port = "office"
    vlan = 20
    vrf = "blue"
    addresses = "172.16.9.1/24"
"#;

fn in_blue(fabric: &mut Fabric) -> Fate {
    fabric.trace(INGRESS, &[20], HOST, 0).pop().map_or(Dropped, |seen| seen.fate)
}

#[test]
fn a_route_is_in_the_vrfs_that_its_present_targets_name() {
    let mut fabric = Fabric::ingress(BLUE, []);
    for targets in [&[1][..], &[1, 2], &[2], &[3], &[2, 3, 1], &[]] {
        fabric.announce([rt5(1, PREFIX, Esi::ZERO).targets(targets)]);
        let fate = |target| if targets.contains(&target) { vxlan(1) } else { Dropped };
        assert_eq!((fabric.paths(HOST), in_blue(&mut fabric)), (vec![fate(1)], fate(2)));
    }
}

#[test]
fn a_pe_serves_a_segment_only_in_the_vrfs_that_import_its_per_es_route() {
    let routes = [per_evi(1, ES1), per_evi(2, ES1), rt5(1, PREFIX, ES1)];
    let mut fabric = Fabric::ingress(BLUE, routes.map(|route| route.targets(&[1, 2])));
    for (red, blue) in [(1, 2), (2, 1)] {
        fabric.announce([per_es(red, ES1).targets(&[1]), per_es(blue, ES1).targets(&[2])]);
        assert_eq!((fabric.paths(HOST), in_blue(&mut fabric)), (vec![vxlan(red)], vxlan(blue)));
    }
}

#[test]
fn a_pe_stays_until_the_last_of_its_per_es_routes_for_the_vrf_goes() {
    let second = per_es(1, ES1).rd(rd(1, 9));
    let mut fabric = Fabric::ingress("", [per_es(1, ES1), second.clone(), rt5(1, PREFIX, ES1)]);
    fabric.withdraw([per_es(1, ES1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(1)]);
    fabric.withdraw([second]);
    assert_eq!(fabric.paths(HOST), [Dropped]);
}

#[test]
fn a_vrf_that_imports_two_vrfs_of_a_segment_sends_no_packet_to_the_wrong_one() {
    let of_blue = |route: Route, pe| route.rd(rd(pe, 2)).targets(&[2]).label_field(6000);
    let mut fabric = Fabric::ingress("import-targets = '65000:2'", attached(&[1, 2], ES1));
    fabric.announce([1, 2].map(|pe| of_blue(per_evi(pe, ES1), pe)));
    fabric.announce([rt5(1, PREFIX, ES1), of_blue(rt5(2, "10.2.0.0/24", ES1), 2)]);
    assert_eq!(fabric.paths("10.2.0.5"), [Fate::Vxlan { pe: 2, vni: 6000, mac: routers_mac(2) }]);
    assert_eq!(fabric.paths(HOST), [vxlan(1)]);
}

#[test]
fn a_route_that_names_no_encapsulation_gets_that_of_each_vrf() {
    let bare = ExtendedCommunity::Encapsulation(TunnelType::VXLAN);
    let route = rt5(1, PREFIX, Esi::ZERO).without(bare).targets(&[1, 2]).label_field(0x1_2340);
    let mut fabric = Fabric::ingress(BLUE, [route]);
    assert_eq!(fabric.paths(HOST), [Fate::Vxlan { pe: 1, vni: 0x1_2340, mac: routers_mac(1) }]);
    assert_eq!(in_blue(&mut fabric), Fate::Mpls { pe: 1, label: 0x1234 });
}

#[test]
fn an_unusable_route_shows_why_and_hides_no_covering_route() {
    let plain = || rt5(1, PREFIX, Esi::ZERO);
    let mut with_gateway = plain();
    if let Nlri::Prefix { gateway, .. } = &mut with_gateway.nlri {
        *gateway = Some(ip("10.9.9.9"));
    }
    let cases = [
        (plain().edit(|it| it.next_hop = ip("203.0.113.1")), "no route reaches its next hop"),
        (
            plain().edit(|it| it.next_hop = ip("2001:db8::1")),
            "no VTEP of its next hop's IP version",
        ),
        (plain().with(ExtendedCommunity::Encapsulation(TunnelType::NVGRE)), "not one that we send"),
        (plain().mpls().label_field(3 << 4), "its label is reserved"),
        (plain().without(ExtendedCommunity::RoutersMac(Mac::default())), "no Router's MAC"),
        (plain().label_field(0), "no RT-2 in the SBD"),
        (with_gateway, "no host route reaches its gateway"),
        (rt5(1, PREFIX, ES1), "no IP A-D per ES route"),
        (rt5(1, PREFIX, ES2), "no PE serves its segment"),
    ];
    let mut fabric = Fabric::ingress("", [per_es(2, ES2), rt5(3, "10.0.0.0/8", Esi::ZERO)]);
    for (route, reason) in cases {
        fabric.announce([route]);
        assert_eq!(fabric.paths(HOST), [vxlan(3)], "{reason}");
        let reasons = fabric.pe(INGRESS).reasons(PREFIX);
        assert!(matches!(&reasons[..], [shown] if shown.contains(reason)), "{reasons:?}");
    }
}

#[test]
fn routes_with_our_own_next_hop_are_ignored() {
    let fabric = Fabric::ingress("", [rt5(INGRESS, PREFIX, Esi::ZERO), rt5(1, PREFIX, Esi::ZERO)]);
    let route = fabric.pe(INGRESS).routes().remove(0);
    assert_eq!(Vec::from_iter(route.sources.iter().map(|it| it.pe)), [Some(vtep(1).into())]);
}
