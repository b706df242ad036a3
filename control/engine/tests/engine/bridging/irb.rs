//! Symmetric and asymmetric IRB (RFC 9135), and IP aliasing for its hosts (IP aliasing 1.1).

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use plait_bgp::Nlri;
use plait_net::Esi;

use super::rig::*;
use super::suppression::answer;

/// PEs 1 and 2 have the bridge on a segment. PE 9 has a branch, and `ingress` besides.
pub fn leaves(service: &str, irb: &str, segment: &str, ingress: &str) -> Fabric {
    let leaf = web(service) + &blue(service) + &gateway(irb) + &on_es1(segment);
    let [one, two] = [1, 2].map(|pe| leaf.clone() + &branch(pe));
    Fabric::new(&[(1, &one), (2, &two), (INGRESS, &(blue(service) + &branch(INGRESS) + ingress))])
}

/// A frame's addresses and TTL.
fn routing(bytes: &[u8]) -> ([u8; 6], [u8; 6], u8) {
    let ttl = match SlicedPacket::from_ethernet(bytes).unwrap().net.unwrap() {
        NetSlice::Ipv4(ip) => {
            assert_eq!(
                ip.header().header_checksum(),
                ip.header().to_header().calc_header_checksum()
            );
            ip.header().ttl()
        }
        NetSlice::Ipv6(ip) => ip.header().hop_limit(),
        other => panic!("{other:?}"),
    };
    (bytes[..6].try_into().unwrap(), bytes[6..12].try_into().unwrap(), ttl)
}

#[test]
fn a_symmetric_host_has_two_labels_and_is_aliased_to_both_pes() {
    for (service, shift) in [(VXLAN, 0), (MPLS, 4)] {
        let mut fabric = leaves(service, "", "", "");
        fabric.arrive(1, LAN, 1);
        for route in &fabric.routes_for(1, 1)[1..] {
            let Nlri::MacIp { esi, label1, label2, .. } = route.nlri else { unreachable!() };
            assert_eq!((esi, label1, label2), (ES1, 10010 << shift, Some(6000 << shift)));
            assert!(route.attributes.route_targets().eq([target(10), target(2)]));
            assert_eq!(route.attributes.routers_mac(), (service == VXLAN).then(|| routers_mac(1)));
        }
        let discovery = of_type(fabric.advertised(2), 1).into_iter();
        let mut discovery: Vec<_> = discovery
            .map(|it| (it.nlri.is_per_es(), it.attributes.route_targets().collect()))
            .collect();
        discovery.sort();
        assert_eq!(
            discovery,
            [(false, 2), (false, 10), (true, 2), (true, 10)]
                .map(|(kind, n)| (kind, vec![target(n)]))
        );

        for address in addresses(1) {
            assert_eq!(fabric.routed_ways(INGRESS, address), ["9>1 1:lan", "9>2 2:lan"]);
            let journey = fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0));
            assert_eq!(
                (&journey.legs[0].labels, routing(&journey.frames[0].2)),
                (&vec![6000], (mac(1).0, GATEWAY.0, 62))
            );
        }
        fabric.is_bgp_stalled = true;
        fabric.cut(1, LAN);
        assert_eq!(fabric.routed_ways(INGRESS, addresses(1)[0]), ["9>1 1>2 2:lan", "9>2 2:lan"]);
        fabric.cut(2, LAN);
        assert_eq!(fabric.routed_ways(INGRESS, addresses(1)[1]), ["9>1 1>2", "9>2 2>1"]);
    }
}

#[test]
fn a_silent_host_is_found_and_survives_the_loss_of_the_pe_that_knew_it() {
    let mut fabric = leaves(VXLAN, "", "", "");
    for address in addresses(1) {
        fabric.hosts.insert(address, Host { port: LAN, answers_to: Some(1) });
        fabric.bridge(2, DESK, &routed(2, address, 0));
        assert_eq!(fabric.routed_ways(2, address), ["2:lan"]);
    }
    fabric.advance(seconds(1000));
    assert_eq!([1, 2].map(|pe| fabric.routes_for(pe, 1).len()), [3, 0]);
    fabric.cut(1, LAN);
    for _ in 0..30 {
        fabric.advance(seconds(1));
        addresses(1)
            .into_iter()
            .for_each(|it| assert_eq!(fabric.routed_ways(INGRESS, it), ["9>2 2:lan"]));
    }
    assert_eq!([1, 2].map(|pe| fabric.routes_for(pe, 1).len()), [0, 3]);
}

#[test]
fn an_asymmetric_ingress_routes_into_the_bridge() {
    for service in [VXLAN, MPLS] {
        let mode = "irb = 'asymmetric'";
        let mut fabric = leaves(service, mode, "", &(web(service) + &gateway(mode)));
        for address in addresses(1) {
            fabric.hosts.insert(address, Host { port: LAN, answers_to: Some(1) });
            // The first packet waits for the answer, which only PE 1 hears.
            let frames = fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0)).frames;
            assert_eq!(frames.iter().filter(|(.., frame)| frame[..6] == mac(1).0).count(), 1);
            assert_eq!(fabric.routed_ways(INGRESS, address), ["9>1 1:lan", "9>2 2:lan"]);
            let journey = fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0));
            assert_eq!(
                (&journey.legs[0].labels, routing(&journey.frames[0].2)),
                (&vec![10010], (mac(1).0, GATEWAY.0, 63))
            );
        }
        assert!(
            fabric
                .routes_for(1, 1)
                .iter()
                .all(|it| matches!(it.nlri, Nlri::MacIp { label2: None, .. }))
        );
        assert_eq!(of_type(fabric.advertised(1), 1).len(), 2);
    }
}

#[test]
fn each_pe_answers_its_own_hosts_for_the_gateway_and_routes_for_them() {
    let mut fabric = leaves(VXLAN, "", "", "");
    for (version, far) in ["172.17.9.7", "fd01:9::7"].map(ip).into_iter().enumerate() {
        let (own, gateway) = (addresses(1)[version], addresses(254)[version]);
        fabric.hosts.insert(own, Host { port: LAN, answers_to: None });
        fabric.hosts.insert(far, Host { port: DESK, answers_to: None });
        let journey = fabric.bridge(2, LAN, &question(mac(1), own, gateway));
        // An IPv6 host is asked in turn, since only its answer binds its address.
        assert_eq!((journey.exits(), journey.hops()), (vec![(2, LAN); 1 + version], vec![]));
        assert_eq!(answer(&journey.frames[version].2), (gateway, GATEWAY, [0, 0xe0][version]));
        fabric.advance(ms(10));
        assert_eq!(fabric.routes_for(2, 1).len(), 2 + version);

        let to_far = |flow| udp([mac(1), GATEWAY], [own, far], flow);
        fabric.bridge(1, LAN, &to_far(0));
        assert_eq!(fabric.ways(1, LAN, to_far), ["1>9 9:office"]);
    }
    let forged = udp([GATEWAY, mac(1)], [addresses(254)[0], addresses(1)[0]], 0);
    assert_eq!(fabric.bridge(1, DESK, &forged).exits(), []);
}

#[test]
fn a_host_route_follows_its_host() {
    let mut fabric = leaves(VXLAN, "", "", &(web(VXLAN) + &gateway("")));
    for (pe, port, from_1, from_9) in [
        (1, DESK, "1:office", "9>1 1:office"),
        (9, LAN, "1>9 9:lan", "9:lan"),
        (2, DESK, "1>2 2:office", "9>2 2:office"),
    ] {
        fabric.arrive(pe, port, 1);
        for address in addresses(1) {
            assert_eq!(
                [1, INGRESS].map(|pe| fabric.routed_ways(pe, address)),
                [[from_1], [from_9]]
            );
            let legs = fabric.bridge(INGRESS, DESK, &routed(INGRESS, address, 0)).legs;
            assert!(legs.iter().all(|leg| leg.labels == [6000]));
        }
    }
}

#[test]
fn an_advertised_gateway_serves_pes_that_only_bridge() {
    let router = web(VXLAN) + &blue(VXLAN) + &gateway("advertise-gateway = true");
    let [one, two] = [1, 2].map(|pe| router.clone() + &branch(pe));
    let mut fabric = Fabric::new(&[(1, &one), (2, &two), (INGRESS, &web(VXLAN))]);
    assert!(
        of_type(fabric.advertised(1), 2).iter().all(|route| route.attributes.is_default_gateway())
    );
    [(LAN, 1), (DESK, 2)].into_iter().for_each(|(port, host)| fabric.arrive(INGRESS, port, host));
    for version in [0, 1] {
        let [own, other, gateway] = [1, 2, 254].map(|host| addresses(host)[version]);
        assert_eq!(
            answer(&fabric.bridge(INGRESS, LAN, &question(mac(1), own, gateway)).frames[0].2).1,
            GATEWAY
        );
        let ways = fabric.ways(INGRESS, LAN, |flow| udp([mac(1), GATEWAY], [own, other], flow));
        assert_eq!(ways, ["9>1 1>9 9:office", "9>2 2>9 9:office"]);
    }
}

#[test]
fn a_packet_too_big_for_the_bridge_s_tunnel_gets_an_icmp_error() {
    let config = web(VXLAN) + &blue(VXLAN) + &gateway("") + &branch(INGRESS);
    let (host, sender) = (addresses(1)[1], ip("fd01:9::2"));
    let mut fabric = Fabric::ingress(&config, [mac_route(1, mac(1), Some(host), Esi::ZERO)]);
    fabric.hosts.insert(sender, Host { port: DESK, answers_to: None });
    let mut packet = routed(INGRESS, host, 0);
    packet.resize(18 + 1451, 0);
    packet[22..24].copy_from_slice(&1411_u16.to_be_bytes());
    let journey = fabric.bridge(INGRESS, DESK, &packet);
    let mtus = journey.frames.iter().filter_map(|(.., bytes)| {
        match SlicedPacket::from_ethernet(bytes).ok()?.transport? {
            TransportSlice::Icmpv6(icmp) if icmp.type_u8() == 2 => {
                Some(u32::from_be_bytes(icmp.bytes5to8()))
            }
            _ => None,
        }
    });
    assert_eq!((mtus.collect(), journey.hops()), (vec![1450], vec![]));
}

#[test]
fn only_the_bridge_s_per_es_route_has_an_esi_label() {
    let mut routes = leaves(MPLS, "", "", "").advertised(1);
    routes.retain(|route| route.nlri.is_per_es());
    assert_eq!(routes.len(), 2);
    for Route { attributes, .. } in routes {
        let is_of_vrf = attributes.route_targets().eq([target(2)]);
        assert_eq!(attributes.esi_label().unwrap().label == 0, is_of_vrf);
    }
}
