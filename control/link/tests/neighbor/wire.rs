//! Packets as a host builds and reads them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{
    ArpEthIpv4Packet, ArpOperation, ArpPacket, Icmpv6Slice, Icmpv6Type, Ipv6Slice, PacketBuilder,
};
use plait_net::Mac;

pub const SOLICITED: u8 = 0x40;
pub const OVERRIDE: u8 = 0x20;

pub fn arp(operation: u16, mac: Mac, sender: Ipv4Addr, target: Ipv4Addr) -> Vec<u8> {
    let packet = ArpEthIpv4Packet {
        operation: ArpOperation(operation),
        sender_mac: mac.0,
        sender_ipv4: sender.octets(),
        target_mac: [0; 6],
        target_ipv4: target.octets(),
    };
    [&[0xff; 6][..], &mac.0, &[8, 6], &packet.to_bytes()].concat()
}

#[derive(Clone)]
pub struct Nd {
    pub mac: Mac,
    pub source: Ipv6Addr,
    pub destination: Ipv6Addr,
    pub hops: u8,
    pub kind: u8,
    pub code: u8,
    pub flags: u8,
    pub target: Ipv6Addr,
    pub options: Vec<u8>,
}

impl Nd {
    pub fn solicitation(mac: Mac, source: Ipv6Addr, target: Ipv6Addr) -> Self {
        let (destination, options) = (target, [&[1, 1][..], &mac.0].concat());
        Self { mac, source, destination, hops: 255, kind: 135, code: 0, flags: 0, target, options }
    }

    pub fn advertisement(mac: Mac, source: Ipv6Addr, destination: Ipv6Addr) -> Self {
        let (flags, options) = (SOLICITED | OVERRIDE, [&[2, 1][..], &mac.0].concat());
        Self { kind: 136, flags, destination, options, ..Self::solicitation(mac, source, source) }
    }

    pub fn frame(&self) -> Vec<u8> {
        let mut frame = Vec::new();
        PacketBuilder::ethernet2(self.mac.0, [0x33, 0x33, 0, 0, 0, 1])
            .ipv6(self.source.octets(), self.destination.octets(), self.hops)
            .icmpv6_raw(self.kind, self.code, [self.flags, 0, 0, 0])
            .write(&mut frame, &[&self.target.octets()[..], &self.options].concat())
            .unwrap();
        frame
    }
}

pub fn request(mac: Mac, from: IpAddr, target: IpAddr) -> Vec<u8> {
    match (from, target) {
        (IpAddr::V4(from), IpAddr::V4(target)) => arp(1, mac, from, target),
        (IpAddr::V6(from), IpAddr::V6(target)) => Nd::solicitation(mac, from, target).frame(),
        _ => panic!("mixed versions"),
    }
}

pub fn reply(mac: Mac, from: IpAddr, to: IpAddr) -> Vec<u8> {
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => arp(2, mac, from, to),
        (IpAddr::V6(from), IpAddr::V6(to)) => Nd::advertisement(mac, from, to).frame(),
        _ => panic!("mixed versions"),
    }
}

pub fn gratuitous(mac: Mac, ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => arp(1, mac, ip, ip),
        IpAddr::V6(ip) => {
            Nd { flags: OVERRIDE, ..Nd::advertisement(mac, ip, "ff02::1".parse().unwrap()) }.frame()
        }
    }
}

/// What a sent packet says.
#[derive(Debug, Clone, PartialEq)]
pub enum Sent {
    Request { mac: Mac, from: IpAddr, target: IpAddr },
    Reply { mac: Mac, of: IpAddr, to: IpAddr },
    Join(Vec<Ipv6Addr>),
}

pub fn decode(destination: Mac, ether_type: u16, payload: &[u8]) -> Sent {
    if ether_type == 0x86dd {
        return decode_ipv6(destination, payload);
    }
    assert_eq!(ether_type, 0x0806);
    let arp = ArpPacket::from_slice(payload).unwrap().try_eth_ipv4().unwrap();
    let (mac, from, to) = (Mac(arp.sender_mac), arp.sender_ipv4.into(), arp.target_ipv4.into());
    if arp.operation == ArpOperation::REQUEST {
        return Sent::Request { mac, from, target: to };
    }
    assert_eq!((arp.operation, arp.target_mac), (ArpOperation::REPLY, destination.0));
    Sent::Reply { mac, of: from, to }
}

fn decode_ipv6(destination: Mac, payload: &[u8]) -> Sent {
    let packet = Ipv6Slice::from_slice(payload).unwrap();
    let (ip, icmp) = (packet.header(), Icmpv6Slice::from_slice(packet.payload().payload).unwrap());
    let (from, to, body) = (ip.source_addr(), ip.destination_addr(), icmp.payload());
    assert!(icmp.is_checksum_valid(ip.source(), ip.destination()));
    if to.is_multicast() {
        assert_eq!(destination.0[..], [&[0x33, 0x33], &to.octets()[12..]].concat());
    }
    let address = |bytes: &[u8]| Ipv6Addr::from(*bytes.first_chunk::<16>().unwrap());
    if icmp.type_u8() == 143 {
        assert_eq!((ip.hop_limit(), to.to_string()), (1, "ff02::16".into()));
        assert!(from.is_unicast_link_local() && payload[42..46] == [5, 2, 0, 0]);
        assert_eq!(usize::from(icmp.bytes5to8()[3]) * 20, body.len());
        return Sent::Join(body.chunks(20).map(|record| address(&record[4..])).collect());
    }
    let (target, mac) = (address(body), Mac(body[18..].try_into().unwrap()));
    assert_eq!(ip.hop_limit(), 255);
    match (icmp.icmp_type(), &body[16..18]) {
        (Icmpv6Type::NeighborSolicitation, [1, 1]) => {
            assert_eq!(to.is_multicast(), destination.is_group());
            assert_eq!(to.octets()[13..], target.octets()[13..]);
            Sent::Request { mac, from: from.into(), target: target.into() }
        }
        (Icmpv6Type::NeighborAdvertisement(flags), [2, 1]) => {
            assert!(flags.router && flags.r#override && flags.solicited != to.is_multicast());
            Sent::Reply { mac, of: target.into(), to: to.into() }
        }
        other => panic!("unexpected {other:?}"),
    }
}
