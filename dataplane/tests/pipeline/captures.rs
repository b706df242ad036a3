//! Tunnel packets that other implementations made.

use std::net::IpAddr;
use std::path::Path;

use etherparse::{Ethernet2Header, Ipv4Header};
use plait_net::{Label, Mac, Service, Vni};

use crate::harness::{Outcome, Router};
use crate::packets::{ethernet, udp_of};
use crate::topology::*;

/// The frames of a little-endian pcap file. `None` if the captures are not there.
fn capture(name: &str) -> Option<Vec<Vec<u8>>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/captures");
    if !folder.is_dir() {
        eprintln!("skipped: {} is absent", folder.display());
        return None;
    }
    let file = std::fs::read(folder.join(name)).unwrap();
    let (mut rest, mut frames) = (&file[24..], Vec::new());
    while let Some((record, after)) = rest.split_first_chunk::<16>() {
        let length = u32::from_le_bytes(record[8..12].try_into().unwrap());
        let (frame, after) = after.split_at(length as usize);
        frames.push(frame.to_vec());
        rest = after;
    }
    Some(frames)
}

/// Gives a frame to a router that has the addresses which it was sent to.
fn receive(frame: &[u8], service: Service, router_mac: Mac) -> Outcome {
    let (outer, packet) = Ethernet2Header::from_slice(frame).unwrap();
    let mut router = Router::with(|setup| {
        setup.interfaces[CORE.id.index()].mac = Mac(outer.destination);
        setup.vteps = vec![IpAddr::from(Ipv4Header::from_slice(packet).unwrap().0.destination)];
        setup.services = vec![None, Some(service), None];
        setup.router_mac = router_mac;
    });
    let host = router.tables.hop(TAGGED.neighbor());
    for prefix in ["192.168.203.0/24", "10.1.0.10/32", "10.3.0.10/32"] {
        router.tables.set_route(RED, prefix.parse().unwrap(), host.into()).unwrap();
    }
    router.receive((CORE.ports[0], frame.to_vec()))
}

fn routed(packet: &[u8]) -> OnPort {
    let (mut header, payload) = Ipv4Header::from_slice(packet).unwrap();
    header.time_to_live -= 1;
    header.header_checksum = header.calc_header_checksum();
    let packet = [&header.to_bytes()[..], payload].concat();
    (TAGGED.ports[0], ethernet(TAGGED.neighbor_mac(), TAGGED.mac(), TAGGED.tags, 0x0800, &packet))
}

#[test]
fn captured_vxlan_is_decapsulated() {
    let Some(frames) = capture("tcpdump-vxlan.pcap") else { return };
    assert_eq!(frames.len(), 10);
    let service = Service::Vxlan(Vni::new(100).unwrap());
    for (index, frame) in frames.iter().enumerate() {
        let (inner, packet) = Ethernet2Header::from_slice(&udp_of(frame).payload()[8..]).unwrap();
        let mac = Mac(inner.destination);
        let outcome = receive(frame, service, if mac.is_group() { ROUTER_MAC } else { mac });
        // The second frame is an ARP request, and the third its answer.
        match index {
            1 => _ = outcome.is_dropped("other-inner-mac"),
            2 => _ = outcome.is_dropped("unknown-ether-type"),
            _ => assert_eq!(outcome.frame(), routed(packet)),
        }
    }
}

#[test]
fn captured_mpls_in_udp_is_decapsulated() {
    let Some(frames) = capture("tcpdump-mpls-over-udp.pcap") else { return };
    assert_eq!(frames.len(), 2);
    for (frame, label) in frames.iter().zip([21, 46]) {
        let outcome = receive(frame, Service::MplsUdp(Label::new(label).unwrap()), ROUTER_MAC);
        assert_eq!(outcome.frame(), routed(&udp_of(frame).payload()[4..]));
    }
}
