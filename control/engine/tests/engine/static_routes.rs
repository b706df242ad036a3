//! Static routes, their recursion, and the underlay.

use std::collections::BTreeSet;

use plait_net::Esi;

use crate::harness::Fate::Dropped;
use crate::harness::*;

const LAN: &str = r#"
    [interface.lan0]
    port = "lan"
    vrf = "red"
    addresses = ["198.51.100.1/24", "2001:db8:100::1/64"]
"#;
const GATEWAYS: [&str; 4] = ["198.51.100.7", "198.51.100.8", "2001:db8:100::7", "fe80::8"];

fn with_routes(routes: &[String]) -> Fabric {
    let mut fabric = Fabric::ingress(&(LAN.to_owned() + &routes.concat()), []);
    fabric.add_hosts("lan", &GATEWAYS);
    fabric.advance(seconds(5));
    fabric
}

fn through(gateway: usize) -> Fate {
    delivered(INGRESS, GATEWAYS[gateway])
}

#[test]
fn a_route_follows_the_link_of_its_gateway() {
    let mut fabric = with_routes(&[
        static_route("10.1.0.0/24", &[GATEWAYS[0]]),
        static_route("fc00:1::/32", &[GATEWAYS[2]]),
        static_route("fc00:2::/32", &[GATEWAYS[3]]) + "interface = 'lan0'\n",
    ]);
    fabric.announce([rt5(1, "0.0.0.0/0", Esi::ZERO), rt5(1, "fc00::/16", Esi::ZERO)]);
    for is_plugged in [true, false, true] {
        fabric.plug(INGRESS, "lan", is_plugged);
        for (host, gateway) in [("10.1.0.5", 0), ("fc00:1::5", 2), ("fc00:2::5", 3)] {
            assert_eq!(fabric.paths(host), [if is_plugged { through(gateway) } else { vxlan(1) }]);
        }
    }
}

#[test]
fn four_routes_may_stand_on_one_another_but_not_five() {
    let mut routes = vec![static_route("10.1.0.0/24", &[GATEWAYS[0]])];
    let link = |n| static_route(&format!("10.{n}.0.0/24"), &[&format!("10.{}.0.1", n - 1)]);
    routes.extend((2..=5).rev().map(link));
    let mut fabric = with_routes(&routes);
    assert_eq!(fabric.paths("10.4.0.5"), [through(0)]);
    assert_eq!(fabric.paths("10.5.0.5"), [Dropped]);
    assert_eq!(fabric.pe(INGRESS).reasons("10.5.0.0/24"), ["no route reaches its next hop"]);
}

#[test]
fn routes_that_stand_on_themselves_lead_nowhere() {
    let mut fabric = with_routes(&[
        static_route("10.1.0.0/24", &["10.2.0.1"]),
        static_route("10.2.0.0/24", &["10.1.0.1"]),
        static_route("10.3.0.0/24", &["10.3.0.1"]),
        static_route("10.4.0.0/24", &["10.4.0.1", GATEWAYS[0]]),
    ]);
    for n in 1..=3 {
        assert_eq!(fabric.paths(&format!("10.{n}.0.5")), [Dropped]);
        assert_eq!(esi_of(&fabric.advertised(INGRESS), &format!("10.{n}.0.0/24")), None);
    }
    assert_eq!(fabric.paths("10.4.0.5"), [through(0)]);
}

#[test]
fn a_route_through_evpn_follows_the_segment_and_is_not_advertised() {
    let mut fabric = with_routes(&[static_route("10.5.0.0/24", &["10.1.0.1"])]);
    assert_eq!(fabric.paths("10.5.0.5"), [Dropped]);
    fabric.announce([attached(&[1, 2], ES1), vec![rt5(1, "10.1.0.0/24", ES1)]].concat());
    assert_eq!(fabric.paths("10.5.0.5"), [vxlan(1), vxlan(2)]);
    assert_eq!(esi_of(&fabric.advertised(INGRESS), "10.5.0.0/24"), None);
    fabric.withdraw([per_es(1, ES1)]);
    assert_eq!(fabric.paths("10.5.0.5"), [vxlan(2)]);
    fabric.announce([rt2(3, "10.1.0.1", Esi::ZERO)]);
    assert_eq!(fabric.paths("10.5.0.5"), [vxlan(3)]);
}

#[test]
fn a_blackhole_drops_what_no_longer_route_takes() {
    let blackhole = "[[route]]\nvrf = 'red'\nprefix = '10.1.0.0/16'\nblackhole = true\n".into();
    let mut fabric = with_routes(&[blackhole]);
    let routes = ["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24"];
    fabric.announce(routes.map(|prefix| rt5(1, prefix, Esi::ZERO)));
    assert_eq!(fabric.paths("10.1.0.5"), [Dropped]);
    assert_eq!(fabric.pe(INGRESS).counter("drops", "blackhole"), 64);
    assert_eq!(fabric.paths("10.1.1.5"), [vxlan(1)]);
    assert_eq!(esi_of(&fabric.advertised(INGRESS), "10.1.0.0/16"), Some(Esi::ZERO));
}

#[test]
fn a_gateway_gets_no_flows_while_it_does_not_answer() {
    let mut fabric = with_routes(&[static_route("10.1.0.0/24", &GATEWAYS[..2])]);
    assert_eq!(fabric.paths("10.1.0.5"), [through(0), through(1)]);
    fabric.hosts.remove(&ip(GATEWAYS[0]));
    fabric.advance(seconds(35));
    assert_eq!(fabric.paths("10.1.0.5"), [through(1)]);
    fabric.add_hosts("lan", &GATEWAYS);
    fabric.advance(seconds(5));
    assert_eq!(fabric.paths("10.1.0.5"), [through(0), through(1)]);
}

#[test]
fn tunnels_share_the_underlay_paths_that_work_and_no_prefix_is_visited() {
    let config = "[[route]]\nprefix = '203.0.113.0/24'\nvia = ['192.0.2.8', '198.18.0.101']";
    let routed = |route: Route| route.edit(|it| it.next_hop = ip("203.0.113.1"));
    let routes = (0..200).map(|n| routed(rt5(1, &format!("10.1.{n}.0/24"), Esi::ZERO)));
    let mut fabric = Fabric::ingress(config, routes);
    let ports = |fabric: &mut Fabric| {
        let seen = (0..64).map(|flow| fabric.trace(INGRESS, &[], "10.1.0.5", flow).remove(0));
        let ports = seen.inspect(|seen| assert_eq!(seen.fate, vxlan(1))).map(|seen| seen.port);
        Vec::from_iter(BTreeSet::from_iter(ports))
    };
    assert_eq!(ports(&mut fabric), ["core", "spare"]);
    let visits = fabric.pe(INGRESS).counter("tables", "prefix-visits");
    for (cut, left) in [("core", "spare"), ("spare", "core")] {
        fabric.cut(INGRESS, cut);
        assert_eq!(ports(&mut fabric), [left]);
        fabric.mend(INGRESS, cut);
        assert_eq!(ports(&mut fabric), ["core", "spare"]);
    }
    assert!(fabric.pe(INGRESS).counter("tables", "prefix-visits") - visits < 200);
}
