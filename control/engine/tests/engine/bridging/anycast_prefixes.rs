//! Anycast for subnets that several PEs have, in all three models (anycast multihoming 5.1).

use plait_net::{Esi, Mac};

use super::rig::*;
use super::supplementary::{sbd, sbd_mac};

const KEY: &str = "anycast-vtep = '203.0.113.12'";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Model {
    InterfaceLess,
    Numbered,
    Unnumbered,
}

/// PEs 1 and 2 have one subnet on `lan`, with no segment, and each these keys.
fn fabric(model: Model, keys: [&str; 2]) -> Fabric {
    let core = |pe, keys: &str| match model {
        Model::InterfaceLess => blue(VXLAN),
        Model::Numbered if !keys.is_empty() => {
            let shared = format!("{keys}\nanycast-addresses = ['10.99.0.12', 'fd99::12']");
            blue(VXLAN) + &sbd(pe, VXLAN, true, &shared)
        }
        _ => blue(VXLAN) + &sbd(pe, VXLAN, model == Model::Numbered, keys),
    };
    let [one, two] = [1, 2].map(|pe| {
        let keys = keys[usize::from(pe - 1)];
        core(pe, keys) + &gateway(keys).replace("bridge = 'web'", "port = 'lan'")
    });
    let ingress = core(INGRESS, "") + &branch(INGRESS) + &anycast_route(&[1, 2]);
    let mut fabric = Fabric::new(&[(1, &one), (2, &two), (INGRESS, &ingress)]);
    fabric.add_hosts(LAN, &LAN_HOSTS);
    ways(&mut fabric);
    fabric
}

fn ways(fabric: &mut Fabric) -> [Vec<String>; 2] {
    LAN_HOSTS.map(|address| fabric.routed_ways(INGRESS, ip(address)))
}

const MODELS: [Model; 3] = [Model::InterfaceLess, Model::Numbered, Model::Unnumbered];

#[test]
fn two_advertisers_make_anycast_and_one_is_reached_at_its_own_vtep() {
    for model in MODELS {
        let mut fabric = fabric(model, [KEY; 2]);
        assert_eq!(ways(&mut fabric), [["9>12 1:lan", "9>12 2:lan"]; 2], "{model:?}");
        let leg =
            fabric.bridge(INGRESS, DESK, &routed(INGRESS, ip(LAN_HOSTS[0]), 0)).legs.remove(0);
        let (vni, inner) = match model {
            Model::InterfaceLess => (6000, routers_mac(1)),
            _ => (7000, Mac([2, 0xa4, 203, 0, 113, 12])),
        };
        assert_eq!((leg.labels, &leg.inner[..6]), (vec![vni], &inner.0[..]));

        fabric.is_bgp_stalled = true;
        fabric.cut(1, LAN);
        assert!(fabric.pe(1).offered.is_empty());
        assert_eq!(ways(&mut fabric), [["9>12 12>2 2:lan", "9>12 2:lan"]; 2], "{model:?}");
        fabric.cut(2, LAN);
        assert_eq!(ways(&mut fabric), [["9>12 12>1", "9>12 12>2"]; 2], "{model:?}");
        fabric.mend(2, LAN);
        fabric.is_bgp_stalled = false;
        ways(&mut fabric);
        assert_eq!(ways(&mut fabric), [["9>2 2:lan"]; 2], "{model:?}");
        if model != Model::InterfaceLess {
            let leg =
                fabric.bridge(INGRESS, DESK, &routed(INGRESS, ip(LAN_HOSTS[0]), 0)).legs.remove(0);
            assert_eq!(leg.inner[..6], sbd_mac(2).0);
        }
    }
}

#[test]
fn advertisers_that_differ_are_reached_at_their_own_vteps() {
    for (model, other) in
        MODELS.into_iter().flat_map(|it| [(it, ""), (it, "anycast-vtep = '203.0.113.13'")])
    {
        assert_eq!(
            ways(&mut fabric(model, [KEY, other])),
            [["9>1 1:lan", "9>2 2:lan"]; 2],
            "{model:?}"
        );
    }
}

#[test]
fn advertisers_with_different_vnis_cannot_share_a_vtep() {
    let routes = [1, 2].map(|pe| rt5(pe, "10.1.0.0/24", Esi::ZERO).ending_at(ANYCAST));
    let mut fabric = Fabric::ingress(&anycast_route(&[1]), routes);
    assert_eq!(fabric.paths("10.1.0.1"), [vxlan(1), vxlan(2)]);
}

#[test]
fn an_irb_s_subnet_is_rerouted_through_its_bridge() {
    let mut fabric = super::irb::leaves(
        VXLAN,
        &format!("{KEY}\nirb = 'asymmetric'"),
        KEY,
        &anycast_route(&[1, 2]),
    );
    fabric.arrive(2, LAN, 7);
    assert_eq!(ways(&mut fabric), [["9>12 1:lan", "9>12 2:lan"]; 2]);
    fabric.cut(1, LAN);
    assert_eq!(ways(&mut fabric), [["9>12 12>2 2:lan", "9>12 2:lan"]; 2]);
}

#[test]
fn anycast_prefixes_name_the_shared_irb_of_a_numbered_sbd() {
    use plait_bgp::Nlri;
    let fabric = fabric(Model::Numbered, [KEY; 2]);
    let (shared, shared_mac) =
        (["10.99.0.12", "fd99::12"].map(ip), Mac([2, 0xa4, 203, 0, 113, 12]));
    for pe in [1, 2] {
        let (mut gateways, mut irbs) = (Vec::new(), Vec::new());
        for Route { nlri, attributes } in fabric.advertised(pe) {
            if attributes.tunnels.iter().any(|it| it.endpoint() == Some(ANYCAST.into())) {
                match nlri {
                    Nlri::Prefix { gateway, .. } => gateways.push(gateway),
                    Nlri::MacIp { mac, ip: Some(address), .. } => irbs.push((address, mac)),
                    _ => {}
                }
            }
        }
        assert_eq!(gateways, shared.map(Some));
        assert_eq!(irbs, shared.map(|address| (address, shared_mac)));
    }
}

#[test]
fn a_pe_of_the_group_sends_its_own_hosts_packets_from_its_own_vtep() {
    let leaf = blue(VXLAN) + &gateway(KEY).replace("bridge = 'web'", "port = 'lan'");
    let [one, two] = [1, 2].map(|pe| leaf.clone() + &branch(pe));
    let mut fabric = Fabric::new(&[(1, &one), (2, &two)]);
    fabric.add_hosts(LAN, &LAN_HOSTS);
    fabric.cut(1, LAN);
    for address in LAN_HOSTS.map(ip) {
        fabric.bridge(1, DESK, &routed(1, address, 0));
        assert_eq!(fabric.routed_ways(1, address), ["1>2 2:lan"]);
    }
}

#[test]
fn advertisers_that_differ_are_not_reached_through_the_anycast_irb() {
    use plait_bgp::ExtendedCommunity::RoutersMac;
    let config = (branch(INGRESS) + &sbd(INGRESS, VXLAN, false, "")).replace("blue", "red");
    let irb = |pe, mac| mac_route(pe, mac, None, Esi::ZERO).targets(&[2]);
    for (prefix, host) in crate::layer3_segment::PREFIXES {
        let behind = |pe, mac| rt5(pe, prefix, Esi::ZERO).label_field(0).with(RoutersMac(mac));
        let shared = |pe| [irb(pe, mac(12)), behind(pe, mac(12))].map(|it| it.ending_at(ANYCAST));
        let routes = [shared(1), shared(2)].concat();
        let mut fabric = Fabric::ingress(&(config.clone() + &anycast_route(&[1])), routes);
        assert_eq!(fabric.routed_ways(INGRESS, ip(host)), ["9>12"]);
        fabric.announce([irb(3, sbd_mac(3)), behind(3, sbd_mac(3))]);
        assert_eq!(fabric.routed_ways(INGRESS, ip(host)), ["9>3"]);
        let reason = "its PE has no SBD IRB but the anycast one".to_owned();
        assert!(fabric.pe(INGRESS).reasons(prefix).contains(&reason));
        fabric.announce([irb(1, sbd_mac(1))]);
        assert_eq!(fabric.routed_ways(INGRESS, ip(host)), ["9>1", "9>3"]);
        // An anycast IRB that only one PE has is reached at that PE's own VTEP.
        fabric.withdraw([irb(1, mac(12))]);
        assert_eq!(fabric.routed_ways(INGRESS, ip(host)), ["9>1", "9>2", "9>3"]);
    }
}
