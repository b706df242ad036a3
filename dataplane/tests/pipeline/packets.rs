//! Packets, described by their fields and written by etherparse.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{
    EtherType, Ethernet2Header, IpNumber, Ipv4Header, Ipv6Header, NetSlice, SingleVlanHeader,
    SlicedPacket, TcpHeader, UdpHeader, UdpSlice,
};
use plait_net::{IpNet, Mac};

pub const ARP: u16 = 0x0806;
pub const SLOW: u16 = 0x8809;
pub const C_TAG: u16 = 0x8100;
pub const S_TAG: u16 = 0x88a8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

pub const FAMILIES: [Family; 2] = [Family::V4, Family::V6];

impl Family {
    pub fn address(self, network: u8, host: u16) -> IpAddr {
        let [high, low] = host.to_be_bytes();
        match self {
            Self::V4 => Ipv4Addr::new(10, network, high, low).into(),
            Self::V6 => Ipv6Addr::new(0x2001, 0xdb8, network.into(), 0, 0, 0, 0, host).into(),
        }
    }

    pub fn prefix(self, network: u8) -> IpNet {
        IpNet::new(self.address(network, 0), self.pick(16, 48)).unwrap()
    }

    pub fn pick<T>(self, v4: T, v6: T) -> T {
        if self == Self::V4 { v4 } else { v6 }
    }
}

pub fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// An IP packet of either version. Fields of the other version are ignored.
#[derive(Debug, Clone)]
pub struct Ip {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub class: u8,
    pub protocol: u8,
    pub flow_label: u32,
    pub identification: u16,
    pub dont_fragment: bool,
    pub more_fragments: bool,
    /// In bytes.
    pub fragment_offset: u16,
    pub options: Vec<u8>,
    pub payload: Vec<u8>,
}

impl Ip {
    pub fn new(source: IpAddr, destination: IpAddr) -> Self {
        let blank = Self {
            source,
            destination,
            ttl: 64,
            class: 0,
            protocol: 0,
            flow_label: 0,
            identification: 0x1234,
            dont_fragment: true,
            more_fragments: false,
            fragment_offset: 0,
            options: Vec::new(),
            payload: Vec::new(),
        };
        blank.udp(1000, 2000, b"a payload of an odd length.")
    }

    pub fn family(&self) -> Family {
        if self.source.is_ipv4() { Family::V4 } else { Family::V6 }
    }

    pub fn carrying(self, protocol: u8, payload: &[u8]) -> Self {
        Self { protocol, payload: payload.to_vec(), ..self }
    }

    pub fn udp(self, source_port: u16, destination_port: u16, data: &[u8]) -> Self {
        let length = 8 + data.len() as u16;
        let mut udp = UdpHeader { source_port, destination_port, length, checksum: 0 };
        udp.checksum = match (self.source, self.destination) {
            (IpAddr::V4(a), IpAddr::V4(b)) => {
                udp.calc_checksum_ipv4_raw(a.octets(), b.octets(), data)
            }
            (a, b) => udp.calc_checksum_ipv6_raw(octets(a), octets(b), data),
        }
        .unwrap();
        self.carrying(17, &[&udp.to_bytes(), data].concat())
    }

    pub fn tcp(self, source_port: u16, destination_port: u16) -> Self {
        let (mut tcp, data) = (TcpHeader::new(source_port, destination_port, 1, 512), b"bytes");
        tcp.checksum = match (self.source, self.destination) {
            (IpAddr::V4(a), IpAddr::V4(b)) => {
                tcp.calc_checksum_ipv4_raw(a.octets(), b.octets(), data)
            }
            (a, b) => tcp.calc_checksum_ipv6_raw(octets(a), octets(b), data),
        }
        .unwrap();
        self.carrying(6, &[&tcp.to_bytes()[..], data].concat())
    }

    /// ICMP or ICMPv6 of a type. The pipeline reads no more of it than that.
    pub fn icmp(self, kind: u8) -> Self {
        let protocol = self.family().pick(1, 58);
        self.carrying(protocol, &[[kind, 0, 0, 0, 0, 0, 0, 0], [0; 8], [0; 8]].concat())
    }

    pub fn echo_request(self) -> Self {
        let kind = self.family().pick(8, 128);
        self.icmp(kind)
    }

    pub fn neighbor_solicitation(self) -> Self {
        self.icmp(135).ttl(255)
    }

    /// UDP, so that the whole packet has this length.
    pub fn sized(self, length: usize) -> Self {
        let headers = self.family().pick(20 + self.options.len(), 40) + 8;
        let data: Vec<u8> = (0..length - headers).map(|index| (index % 251) as u8).collect();
        self.udp(1000, 2000, &data)
    }

    pub fn ttl(self, ttl: u8) -> Self {
        Self { ttl, ..self }
    }

    pub fn class(self, class: u8) -> Self {
        Self { class, ..self }
    }

    pub fn fragmentable(self) -> Self {
        Self { dont_fragment: false, ..self }
    }

    pub fn udp_checksum(mut self, checksum: [u8; 2]) -> Self {
        self.payload[6..8].copy_from_slice(&checksum);
        self
    }

    /// Puts an IPv6 extension header of eight bytes before the payload.
    pub fn extended(self, kind: u8, body: [u8; 6]) -> Self {
        let payload = [&[self.protocol, 0][..], &body, &self.payload].concat();
        self.carrying(kind, &payload)
    }

    /// Declares the payload to be a piece of a datagram.
    pub fn fragment(self, offset: u16, more: bool) -> Self {
        let [high, low] = (offset | u16::from(more)).to_be_bytes();
        match self.family() {
            Family::V4 => {
                Self { fragment_offset: offset, more_fragments: more, ..self.fragmentable() }
            }
            Family::V6 => self.extended(44, [high, low, 0, 0, 0, 7]),
        }
    }

    /// As it must be one hop later.
    pub fn aged(&self) -> Self {
        self.clone().ttl(self.ttl - 1)
    }

    pub fn ether_type(&self) -> u16 {
        self.family().pick(EtherType::IPV4, EtherType::IPV6).0
    }

    pub fn bytes(&self) -> Vec<u8> {
        let header = match (self.source, self.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let mut header = Ipv4Header {
                    dscp: (self.class >> 2).try_into().unwrap(),
                    ecn: (self.class & 3).try_into().unwrap(),
                    total_len: (20 + self.options.len() + self.payload.len()) as u16,
                    identification: self.identification,
                    dont_fragment: self.dont_fragment,
                    more_fragments: self.more_fragments,
                    fragment_offset: (self.fragment_offset / 8).try_into().unwrap(),
                    time_to_live: self.ttl,
                    protocol: IpNumber(self.protocol),
                    header_checksum: 0,
                    source: source.octets(),
                    destination: destination.octets(),
                    options: self.options[..].try_into().unwrap(),
                };
                header.header_checksum = header.calc_header_checksum();
                header.to_bytes().to_vec()
            }
            (source, destination) => Ipv6Header {
                traffic_class: self.class,
                flow_label: self.flow_label.try_into().unwrap(),
                payload_length: self.payload.len() as u16,
                next_header: IpNumber(self.protocol),
                hop_limit: self.ttl,
                source: octets(source),
                destination: octets(destination),
            }
            .to_bytes()
            .to_vec(),
        };
        [&header[..], &self.payload].concat()
    }
}

fn octets(address: IpAddr) -> [u8; 16] {
    let IpAddr::V6(address) = address else { panic!("the IP versions differ") };
    address.octets()
}

/// A frame. Each tag is a type, and the priority, drop eligibility and VLAN id in one number.
pub fn ethernet(to: Mac, from: Mac, tags: &[(u16, u16)], kind: u16, payload: &[u8]) -> Vec<u8> {
    let mut types = tags.iter().map(|tag| tag.0).chain([kind]).map(EtherType);
    let header =
        Ethernet2Header { destination: to.0, source: from.0, ether_type: types.next().unwrap() };
    let mut frame = header.to_bytes().to_vec();
    for (&(_, control), ether_type) in tags.iter().zip(types) {
        let tag = SingleVlanHeader {
            pcp: ((control >> 13) as u8).try_into().unwrap(),
            drop_eligible_indicator: control & 0x1000 != 0,
            vlan_id: (control & 0xfff).try_into().unwrap(),
            ether_type,
        };
        frame.extend(tag.to_bytes());
    }
    frame.extend(payload);
    frame
}

/// RFC 7348 5.
pub fn vxlan(vni: u32, frame: &[u8]) -> Vec<u8> {
    [&[0x08, 0, 0, 0], &vni.to_be_bytes()[1..], &[0], frame].concat()
}

/// A stack of one label (RFC 3032 2.1).
pub fn mpls(label: u32, packet: &[u8]) -> Vec<u8> {
    [&(label << 12 | 1 << 8 | 255).to_be_bytes(), packet].concat()
}

pub fn udp_of(frame: &[u8]) -> UdpSlice<'_> {
    let sliced = SlicedPacket::from_ethernet(frame).unwrap();
    UdpSlice::from_slice(sliced.ip_payload().unwrap().payload).unwrap()
}

/// Zero for IPv4.
pub fn flow_label_of(frame: &[u8]) -> u32 {
    match SlicedPacket::from_ethernet(frame).unwrap().net.unwrap() {
        NetSlice::Ipv6(ip) => ip.header().flow_label().value(),
        _ => 0,
    }
}

/// The bytes, with one of them changed.
pub fn with_byte(mut bytes: Vec<u8>, index: usize, change: impl Fn(u8) -> u8) -> Vec<u8> {
    bytes[index] = change(bytes[index]);
    bytes
}
