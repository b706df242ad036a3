//! ARP and ND suppression (RFC 9161), and the MAC/IP routes behind it.

use std::net::IpAddr;

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use plait_bgp::{ArpNd, ExtendedCommunity as Community, Nlri};
use plait_net::{Esi, Mac};

use super::rig::*;

/// The address, MAC and ND flags that an answer gives. Its source must be that MAC.
pub fn answer(bytes: &[u8]) -> (IpAddr, Mac, u8) {
    let packet = SlicedPacket::from_ethernet(bytes).unwrap();
    let (address, mac, flags) = match (packet.net.unwrap(), packet.transport) {
        (NetSlice::Arp(arp), _) => {
            let arp = arp.to_packet().try_eth_ipv4().unwrap();
            assert_eq!(arp.operation.0, 2);
            (arp.sender_ipv4.into(), arp.sender_mac, 0)
        }
        (NetSlice::Ipv6(ip), Some(TransportSlice::Icmpv6(icmp))) => {
            assert!(
                icmp.type_u8() == 136
                    && icmp.is_checksum_valid(ip.header().source(), ip.header().destination())
            );
            let (target, option) = icmp.payload().split_first_chunk::<16>().unwrap();
            ((*target).into(), option[2..].try_into().unwrap(), icmp.bytes5to8()[0])
        }
        other => panic!("{other:?}"),
    };
    assert_eq!(bytes[6..12], mac);
    (address, Mac(mac), flags)
}

fn bound(fabric: &Fabric, pe: u8, host: u8) -> Vec<(IpAddr, u32)> {
    let read = |route: Route| match route.nlri {
        Nlri::MacIp { ip, .. } => {
            Some((ip?, route.attributes.mac_mobility().unwrap_or_default().sequence))
        }
        _ => None,
    };
    fabric.routes_for(pe, host).into_iter().filter_map(read).collect()
}

#[test]
fn a_question_is_flooded_until_the_answer_is_known_and_then_stays_on_its_circuit() {
    let mut fabric = three_pes(&web(VXLAN), "");
    let questions =
        [0, 1].map(|version| question(mac(9), addresses(9)[version], addresses(1)[version]));
    for sent in &questions {
        let journey = fabric.bridge(INGRESS, DESK, sent);
        assert_eq!(journey.exits(), [(1, DESK), (2, LAN), (2, DESK), (9, LAN)]);
        assert!(journey.frames.iter().all(|(.., frame)| frame == sent));
    }
    fabric.arrive(1, LAN, 1);
    let flags = fabric.routes_for(1, 1).into_iter().map(|route| route.attributes.arp_nd());
    assert!(flags.eq([
        None,
        None,
        Some(ArpNd { router: false, overrides: true, immutable: false })
    ]));
    for (version, sent) in questions.iter().enumerate() {
        let journey = fabric.bridge(INGRESS, DESK, sent);
        assert_eq!((journey.exits(), journey.hops()), (vec![(9, DESK)], vec![]));
        assert_eq!(
            answer(&journey.frames[0].2),
            (addresses(1)[version], mac(1), [0, 0x60][version])
        );
        assert_eq!(journey.frames[0].2[..6], mac(9).0);
    }
    assert_eq!(fabric.pe(INGRESS).counter("bridging", "suppressed"), 2);
}

#[test]
fn some_questions_are_left_to_their_targets() {
    let mut fabric = three_pes(&web(VXLAN), "");
    fabric.arrive(1, LAN, 1);
    for (version, nobody) in ["0.0.0.0", "::"].map(ip).into_iter().enumerate() {
        let (asker, target) = (addresses(2)[version], addresses(1)[version]);
        // The target is on the same segment, or the asker is checking its own address.
        assert_eq!(fabric.bridge(2, LAN, &question(mac(2), asker, target)).hops().len(), 2);
        assert_eq!(fabric.bridge(1, LAN, &question(mac(1), nobody, target)).hops().len(), 2);
        let mut unicast = question(mac(9), addresses(9)[version], target);
        unicast[..6].copy_from_slice(&mac(1).0);
        assert_eq!(fabric.bridge(INGRESS, LAN, &unicast).frames[0].2, unicast);
        // Another host's check is answered, or it would take the address.
        let journey = fabric.bridge(INGRESS, LAN, &question(mac(9), nobody, target));
        assert_eq!(answer(&journey.frames[0].2), (target, mac(1), [0, 0x20][version]));
    }
}

#[test]
fn without_suppression_a_bridge_looks_into_nothing() {
    let mut fabric = three_pes(&web("vni = 10010\nsuppress-arp-nd = false"), "");
    fabric.arrive(1, LAN, 1);
    fabric.announce([mac_route(3, mac(3), Some(addresses(3)[0]), Esi::ZERO)]);
    assert_eq!(bound(&fabric, 1, 1), []);
    assert_eq!(
        fabric.bridge(9, LAN, &question(mac(9), addresses(9)[0], addresses(3)[0])).exits().len(),
        4
    );
}

#[test]
fn a_moved_host_that_only_announces_itself_is_advertised_at_once() {
    for address in addresses(1) {
        let mut fabric = three_pes(&web(VXLAN), "");
        fabric.arrive(1, LAN, 1);
        assert_eq!(fabric.bridge(INGRESS, LAN, &announcement(mac(1), address)).exits().len(), 4);
        assert_eq!(
            (bound(&fabric, 1, 1), bound(&fabric, INGRESS, 1)),
            (vec![], vec![(address, 1)])
        );
    }
}

#[test]
fn an_address_that_moves_to_another_mac_outbids_the_old_route_until_it_is_a_duplicate() {
    for (version, address) in addresses(1).into_iter().enumerate() {
        let mut fabric = three_pes(&web(VXLAN), "");
        let asked = |fabric: &mut Fabric| {
            answer(
                &fabric.bridge(2, DESK, &question(mac(7), addresses(7)[version], address)).frames
                    [0]
                .2,
            )
            .1
        };
        for (sequence, (pe, host)) in (0..9).zip([(1, 1), (INGRESS, 2)].into_iter().cycle()) {
            fabric.bridge(pe, DESK, &announcement(mac(host), address));
            assert_eq!(bound(&fabric, pe, host), [(address, sequence)]);
            assert_eq!(
                (bound(&fabric, 10 - pe, 3 - host), asked(&mut fabric)),
                (vec![], mac(host))
            );
        }
        fabric.bridge(INGRESS, DESK, &announcement(mac(2), address));
        assert_eq!((bound(&fabric, INGRESS, 2), asked(&mut fabric)), (vec![], mac(1)));
        assert_eq!(fabric.pe(INGRESS).counter("bridging", "duplicate-addresses"), 1);
    }
}

#[test]
fn an_immutable_binding_cannot_be_taken_and_a_router_is_answered_for_as_one() {
    let address = addresses(3)[1];
    let flags = Community::ArpNd(ArpNd { router: true, overrides: true, immutable: true });
    let mut fabric =
        Fabric::ingress(&web(VXLAN), [mac_route(3, mac(3), Some(address), Esi::ZERO).with(flags)]);
    fabric.bridge(INGRESS, LAN, &announcement(mac(4), address));
    assert_eq!(bound(&fabric, INGRESS, 4), []);
    let journey = fabric.bridge(INGRESS, DESK, &question(mac(9), addresses(9)[1], address));
    assert_eq!(answer(&journey.frames[0].2), (address, mac(3), 0xe0));
}

#[test]
fn bindings_age_out_and_have_a_limit() {
    let mut fabric = Fabric::ingress(&(web(VXLAN) + "[arp-nd]\ntimeout = '60s'\nlimit = 3"), []);
    [1, 2].into_iter().for_each(|host| fabric.arrive(INGRESS, LAN, host));
    assert_eq!([1, 2].map(|host| bound(&fabric, INGRESS, host).len()), [2, 1]);
    assert_eq!(fabric.pe(INGRESS).counter("bridging", "binding-limit"), 1);
    fabric.advance(seconds(61));
    assert_eq!(
        (bound(&fabric, INGRESS, 1), fabric.pe(INGRESS).counter("tables", "bindings")),
        (vec![], 0)
    );
}

#[test]
fn a_reload_that_ends_snooping_withdraws_the_addresses_and_keeps_the_mac() {
    let mut fabric = Fabric::ingress(&web(VXLAN), []);
    fabric.arrive(INGRESS, LAN, 1);
    assert_eq!(bound(&fabric, INGRESS, 1).len(), 2);
    fabric.reload(INGRESS, &web(&format!("{VXLAN}\nsuppress-arp-nd = false")));
    assert_eq!(bound(&fabric, INGRESS, 1), []);
    assert_eq!(fabric.routes_for(INGRESS, 1).len(), 1);
}
