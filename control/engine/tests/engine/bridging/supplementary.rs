//! The interface-ful models of RFC 9136 4.4.2 and 4.4.3, and overlay indexes.

use std::net::IpAddr;

use plait_bgp::{ExtendedCommunity as Community, Nlri};
use plait_net::{Esi, Mac};

use super::rig::*;

pub const TARGETS: [&str; 2] = ["172.17.1.7", "fd01:1::7"];

pub fn sbd_mac(pe: u8) -> Mac {
    Mac([2, 0x5b, 0, 0, 0, pe])
}

/// An SBD for `blue`.
pub fn sbd(pe: u8, service: &str, is_numbered: bool, keys: &str) -> String {
    let addresses = format!("addresses = ['10.99.0.{pe}/24', 'fd99::{pe}/64']");
    format!(
        "\n[bridge.sbd]\n{}\nroute-targets = '65000:2'\n[interface.sbd0]\nbridge = 'sbd'\nvrf = 'blue'\n\
         irb = 'supplementary'\nmac = '{}'\n{}\n{keys}\n",
        service.replace("10010", "7000"),
        sbd_mac(pe),
        if is_numbered { &addresses } else { "" },
    )
}

#[test]
fn prefixes_are_reached_through_the_sbd_by_gateway_address_or_by_mac() {
    for (service, is_numbered) in [(VXLAN, true), (VXLAN, false), (MPLS, true), (MPLS, false)] {
        let [one, nine] =
            [1, INGRESS].map(|pe| blue(service) + &branch(pe) + &sbd(pe, service, is_numbered, ""));
        let mut fabric = Fabric::new(&[(1, &one), (INGRESS, &nine)]);
        let mut routes = of_type(fabric.advertised(1), 5);
        routes.retain(|route| route.attributes.route_targets().eq([target(2)]));
        assert_eq!(routes.len(), 2);
        for (route, own) in routes.iter().zip(["10.99.0.1", "fd99::1"]) {
            let Nlri::Prefix { gateway, label: 0, esi: Esi::ZERO, .. } = route.nlri else {
                panic!("{route:?}")
            };
            assert_eq!(
                (gateway, route.attributes.routers_mac()),
                (is_numbered.then(|| ip(own)), (!is_numbered).then(|| sbd_mac(1)))
            );
        }
        fabric.add_hosts(DESK, &TARGETS);
        for address in TARGETS.map(ip) {
            fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0));
            assert_eq!(fabric.routed_ways(INGRESS, address), ["9>1 1:office"]);
            let leg = fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0)).legs.remove(0);
            assert_eq!(
                (leg.labels, &leg.inner[..12]),
                (vec![7000], &[sbd_mac(1).0, sbd_mac(9).0].concat()[..])
            );
        }
    }
}

#[test]
fn an_sbd_with_its_vrf_s_targets_leaves_the_hosts_of_bridges_to_the_vrf() {
    let ingress = sbd(INGRESS, VXLAN, true, "");
    let mut fabric = super::irb::leaves(VXLAN, "", "", &ingress);
    fabric.arrive(1, LAN, 1);
    assert_eq!(fabric.pe(INGRESS).station(1), None);
    for address in addresses(1) {
        assert_eq!(fabric.routed_ways(INGRESS, address), ["9>1 1:lan", "9>2 2:lan"]);
    }
}

fn through(gateway: Option<IpAddr>, prefix: &str) -> Route {
    let mut route = rt5(1, prefix, Esi::ZERO).label_field(0);
    if let Nlri::Prefix { gateway: field, .. } = &mut route.nlri {
        *field = gateway;
    }
    route
}

#[test]
fn a_gateway_address_follows_its_host_route_and_is_nothing_without_one() {
    for (prefix, inside, subnet, gateway) in [
        ("10.1.0.0/24", "10.1.0.5", "10.2.0.0/24", "10.2.0.5"),
        ("2001:db8:1::/48", "2001:db8:1::5", "2001:db8:2::/48", "2001:db8:2::5"),
    ] {
        let routes = [through(Some(ip(gateway)), prefix), rt5(4, subnet, Esi::ZERO)];
        let mut fabric = Fabric::ingress("", routes);
        assert_eq!(
            fabric.pe(INGRESS).reasons(prefix),
            ["no host route reaches its gateway address"]
        );
        fabric.announce([rt2(2, gateway, Esi::ZERO)]);
        assert_eq!(fabric.paths(inside), [vxlan(2)]);
        fabric.announce([rt2(3, gateway, Esi::ZERO).sequence(1)]);
        assert_eq!(fabric.paths(inside), [vxlan(3)]);
        // A route to the gateway through itself changes nothing.
        let own_host = plait_net::host_prefix(ip(gateway)).to_string();
        fabric.announce([through(Some(ip(gateway)), &own_host).local_pref(500)]);
        fabric.withdraw([rt2(2, gateway, Esi::ZERO), rt2(3, gateway, Esi::ZERO)]);
        assert_eq!(fabric.paths(inside), [Fate::Dropped]);
    }
}

#[test]
fn a_mac_index_needs_its_rt2() {
    let config = blue(VXLAN) + &branch(INGRESS) + &sbd(INGRESS, VXLAN, false, "");
    let prefix =
        through(None, "172.17.1.0/24").targets(&[2]).with(Community::RoutersMac(sbd_mac(1)));
    let cover = rt5(4, "172.17.0.0/16", Esi::ZERO).targets(&[2]);
    let mut fabric = Fabric::ingress(&config, [prefix, cover]);
    let irb = mac_route(2, sbd_mac(1), None, Esi::ZERO).targets(&[2]);
    assert_eq!(fabric.routed_ways(INGRESS, ip(TARGETS[0])), ["9>4"]);
    fabric.announce([irb.clone()]);
    assert_eq!(fabric.routed_ways(INGRESS, ip(TARGETS[0])), ["9>2"]);
    fabric.withdraw([irb]);
    assert_eq!(fabric.routed_ways(INGRESS, ip(TARGETS[0])), ["9>4"]);
}

#[test]
fn a_sync_route_gives_an_sbd_with_its_targets_no_mac() {
    let config = blue(VXLAN) + &lag("").replace("red", "blue") + &sbd(INGRESS, VXLAN, true, "");
    let route = sync_route(1, LAN_HOSTS[0], ES1, 0).edit(|it| it.communities.clear());
    let fabric = Fabric::ingress(&config, [route.targets(&[2])]);
    assert_eq!(fabric.pe(INGRESS).host_state(LAN_HOSTS[0]).as_deref(), Some("synced"));
    assert_eq!(fabric.pe(INGRESS).station(7), None);
}
