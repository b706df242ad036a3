//! Frames as other stations write and read them, by etherparse alone.

use std::net::IpAddr;

use etherparse::{
    ArpEthIpv4Packet, ArpOperation, NetSlice, PacketBuilder, SlicedPacket, TransportSlice,
};
use plait_net::Mac;

use super::{Fate, host_mac};

const PROBE_PORT: u16 = 9;

/// What a frame means to the stations around a PE.
pub enum Content {
    /// An ARP request or a neighbour solicitation.
    Question {
        from: IpAddr,
        target: IpAddr,
    },
    /// One of our test packets.
    Probe,
    /// The same, in a tunnel.
    Tunnelled(Fate),
    Other,
}

pub struct Frame {
    pub destination: Mac,
    pub source: Mac,
    pub vlans: Vec<u16>,
    pub content: Content,
}

pub fn decode(bytes: &[u8]) -> Frame {
    let packet = SlicedPacket::from_ethernet(bytes).unwrap();
    Frame {
        destination: Mac(bytes[..6].try_into().unwrap()),
        source: Mac(bytes[6..12].try_into().unwrap()),
        vlans: packet.vlan_ids().iter().map(|id| id.value()).collect(),
        content: content(&packet),
    }
}

fn content(packet: &SlicedPacket<'_>) -> Content {
    match (&packet.net, &packet.transport) {
        (Some(NetSlice::Arp(arp)), _) if arp.operation() == ArpOperation::REQUEST => {
            let arp = arp.to_packet().try_eth_ipv4().unwrap();
            Content::Question { from: arp.sender_ipv4.into(), target: arp.target_ipv4.into() }
        }
        (Some(NetSlice::Ipv6(ip)), Some(TransportSlice::Icmpv6(icmp))) if icmp.type_u8() == 135 => {
            let target = *icmp.payload().first_chunk::<16>().unwrap();
            Content::Question { from: ip.header().source().into(), target: target.into() }
        }
        (_, Some(TransportSlice::Udp(udp))) if udp.destination_port() == PROBE_PORT => {
            Content::Probe
        }
        (Some(NetSlice::Ipv4(ip)), Some(TransportSlice::Udp(udp))) => {
            tunnel(ip.header().destination()[3], udp.destination_port(), udp.payload())
        }
        (Some(NetSlice::Ipv6(ip)), None) if matches!(ip.payload().ip_number.0, 4 | 41) => {
            let inner = SlicedPacket::from_ip(ip.payload().payload).unwrap();
            assert_eq!(
                matches!(inner.net, Some(NetSlice::Ipv6(_))),
                ip.payload().ip_number.0 == 41
            );
            match content(&inner) {
                Content::Probe => Content::Tunnelled(Fate::Srv6(ip.header().destination().into())),
                _ => Content::Other,
            }
        }
        _ => Content::Other,
    }
}

fn tunnel(pe: u8, port: u16, payload: &[u8]) -> Content {
    let word = |at: usize| u32::from_be_bytes(*payload[at..].first_chunk().unwrap());
    let (fate, inner) = match port {
        4789 => {
            let mac = Mac(*payload[8..].first_chunk().unwrap());
            (Fate::Vxlan { pe, vni: word(4) >> 8, mac }, SlicedPacket::from_ethernet(&payload[8..]))
        }
        6081 => {
            assert_eq!(word(0), 0x6558);
            let mac = Mac(*payload[8..].first_chunk().unwrap());
            (
                Fate::Geneve { pe, vni: word(4) >> 8, mac },
                SlicedPacket::from_ethernet(&payload[8..]),
            )
        }
        6635 => (Fate::Mpls { pe, label: word(0) >> 12 }, SlicedPacket::from_ip(&payload[4..])),
        3784 | 4784 => return Content::Other,
        other => panic!("UDP to port {other}"),
    };
    // Over MPLS, a bridge's frame is no IP packet.
    match inner.as_ref().map(content) {
        Ok(Content::Probe) => Content::Tunnelled(fate),
        _ => Content::Other,
    }
}

/// A packet of a flow, from a station in a PE's office.
pub fn probe(gateway: Mac, vlans: &[u16], pe: u8, destination: IpAddr, flow: u16) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2([2, 0xcc, 0, 0, 0, pe], gateway.0);
    let ip = match destination {
        IpAddr::V4(to) => ethernet.ipv4([172, 16, pe, 2], to.octets(), 64),
        IpAddr::V6(to) => {
            let from: std::net::Ipv6Addr = format!("fd00:{pe}::2").parse().unwrap();
            ethernet.ipv6(from.octets(), to.octets(), 64)
        }
    };
    let mut frame = Vec::new();
    ip.udp(1024 + flow, PROBE_PORT).write(&mut frame, &[0; 18]).unwrap();
    tagged(frame, vlans)
}

/// A host's ARP reply or neighbour advertisement.
pub fn answer(question: &Frame, host: IpAddr, asker: IpAddr) -> Vec<u8> {
    answer_as(host_mac(host), question, host, asker)
}

pub fn answer_as(Mac(mac): Mac, question: &Frame, host: IpAddr, asker: IpAddr) -> Vec<u8> {
    let to = question.source.0;
    let mut frame = Vec::new();
    match (host, asker) {
        (IpAddr::V4(host), IpAddr::V4(asker)) => {
            let arp = ArpEthIpv4Packet {
                operation: ArpOperation::REPLY,
                sender_mac: mac,
                sender_ipv4: host.octets(),
                target_mac: to,
                target_ipv4: asker.octets(),
            };
            frame = [&to[..], &mac, &[8, 6], &arp.to_bytes()].concat();
        }
        (IpAddr::V6(host), IpAddr::V6(asker)) => PacketBuilder::ethernet2(mac, to)
            .ipv6(host.octets(), asker.octets(), 255)
            .icmpv6_raw(136, 0, [0x60, 0, 0, 0])
            .write(&mut frame, &[&host.octets()[..], &[2, 1], &mac].concat())
            .unwrap(),
        _ => panic!("{asker} asks for {host}"),
    }
    tagged(frame, &question.vlans)
}

/// The outer of two tags is an 802.1ad one.
pub fn tagged(mut frame: Vec<u8>, vlans: &[u16]) -> Vec<u8> {
    for (vlan, kind) in vlans.iter().rev().zip([0x8100_u16, 0x88a8]) {
        frame.splice(12..12, [kind.to_be_bytes(), vlan.to_be_bytes()].concat());
    }
    frame
}
