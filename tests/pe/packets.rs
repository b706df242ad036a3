//! Single packets, built and read with etherparse.

use std::net::{IpAddr, SocketAddr, UdpSocket};

use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};
use plait_lab::{Device, Node, PATIENCE, Wire, uninterrupted};
use plait_net::Mac;
use socket2::SockRef;

pub const VXLAN_PORT: u16 = 4789;
pub const VXLAN_HEADER_LEN: usize = 8;
/// One of the ports at which tshark is told to expect no protocol. Nothing listens there.
pub const CLOSED_PORT: u16 = 29999;

// The types and codes of errors, in ICMP and in ICMPv6.
pub const TIME_EXCEEDED: [(u8, u8); 2] = [(11, 0), (3, 0)];
pub const NO_ROUTE: [(u8, u8); 2] = [(3, 0), (1, 0)];
pub const NO_HOST: [(u8, u8); 2] = [(3, 1), (1, 3)];
pub const NO_PORT: [(u8, u8); 2] = [(3, 3), (1, 4)];
pub const TOO_BIG: [(u8, u8); 2] = [(3, 4), (2, 0)];

pub fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// The source, the destination and the TTL.
fn ip_fields(packet: &SlicedPacket<'_>) -> Option<(IpAddr, IpAddr, u8)> {
    match packet.net.as_ref()? {
        NetSlice::Ipv4(ip) => {
            let ip = ip.header();
            Some((ip.source_addr().into(), ip.destination_addr().into(), ip.ttl()))
        }
        NetSlice::Ipv6(ip) => {
            let ip = ip.header();
            Some((ip.source_addr().into(), ip.destination_addr().into(), ip.hop_limit()))
        }
        NetSlice::Arp(_) => None,
    }
}

#[derive(Debug, PartialEq)]
pub struct Udp {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ttl: u8,
    pub payload: Vec<u8>,
}

impl Udp {
    pub fn new(source: &str, destination: &str, payload: &[u8]) -> Self {
        let [source, destination] =
            [source, destination].map(|ip| SocketAddr::new(address(ip), CLOSED_PORT));
        Self { source, destination, ttl: 64, payload: payload.to_vec() }
    }

    pub fn with_port(mut self, port: u16) -> Self {
        self.destination.set_port(port);
        self
    }

    /// The same, one router later.
    pub fn routed(self) -> Self {
        Self { ttl: self.ttl - 1, ..self }
    }

    pub fn in_frame(frame: &[u8]) -> Option<Self> {
        Self::read(&SlicedPacket::from_ethernet(frame).ok()?)
    }

    pub fn in_packet(packet: &[u8]) -> Option<Self> {
        Self::read(&SlicedPacket::from_ip(packet).ok()?)
    }

    fn read(packet: &SlicedPacket<'_>) -> Option<Self> {
        let (source, destination, ttl) = ip_fields(packet)?;
        let Some(TransportSlice::Udp(udp)) = &packet.transport else { return None };
        Some(Self {
            source: SocketAddr::new(source, udp.source_port()),
            destination: SocketAddr::new(destination, udp.destination_port()),
            ttl,
            payload: udp.payload().to_vec(),
        })
    }

    /// From the IP header on.
    pub fn packet(&self) -> Vec<u8> {
        let ip = match (self.source.ip(), self.destination.ip()) {
            (IpAddr::V4(a), IpAddr::V4(b)) => PacketBuilder::ipv4(a.octets(), b.octets(), self.ttl),
            (IpAddr::V6(a), IpAddr::V6(b)) => PacketBuilder::ipv6(a.octets(), b.octets(), self.ttl),
            mixed => panic!("{mixed:?} differ in IP version"),
        };
        let mut packet = Vec::new();
        let udp = ip.udp(self.source.port(), self.destination.port());
        udp.write(&mut packet, &self.payload).unwrap();
        packet
    }

    /// `tags` are the bytes between the addresses and the type.
    pub fn frame(&self, to: Mac, from: Mac, tags: &[u8]) -> Vec<u8> {
        let ether_type = if self.source.is_ipv4() { [0x08, 0x00] } else { [0x86, 0xdd] };
        [&to.0, &from.0, tags, &ether_type, &self.packet()].concat()
    }

    /// What follows the outer UDP header when this is tunnelled to a PE.
    pub fn in_vxlan(&self, vni: u32, routers_mac: &str) -> Vec<u8> {
        let frame = self.frame(routers_mac.parse().unwrap(), Mac([2, 0, 0, 0, 7, 7]), &[]);
        [&[8, 0, 0, 0], &(vni << 8).to_be_bytes(), &frame[..]].concat()
    }
}

/// An ICMP or ICMPv6 error about a UDP packet.
#[derive(Debug, PartialEq)]
pub struct IcmpError {
    pub source: IpAddr,
    /// The type and the code.
    pub kind: (u8, u8),
    /// The rest of the header, which may hold an MTU.
    pub word: u32,
}

impl IcmpError {
    pub fn new(source: &str, kind: (u8, u8)) -> Self {
        Self { source: address(source), kind, word: 0 }
    }

    pub fn in_frame(frame: &[u8]) -> Option<Self> {
        let packet = SlicedPacket::from_ethernet(frame).ok()?;
        let (kind, word) = match packet.transport.as_ref()? {
            TransportSlice::Icmpv4(it) if matches!(it.type_u8(), 3 | 11) => {
                ((it.type_u8(), it.code_u8()), it.bytes5to8())
            }
            TransportSlice::Icmpv6(it) if it.type_u8() < 128 => {
                ((it.type_u8(), it.code_u8()), it.bytes5to8())
            }
            _ => return None,
        };
        Some(Self { source: ip_fields(&packet)?.0, kind, word: u32::from_be_bytes(word) })
    }
}

/// A socket of the address's IP version, bound to no address.
pub fn socket_for(node: &Node, destination: &str) -> UdpSocket {
    listen(node, if address(destination).is_ipv4() { "0.0.0.0" } else { "::" }, 0)
}

pub fn listen(node: &Node, local: &str, port: u16) -> UdpSocket {
    let socket = node.enter(|| UdpSocket::bind((address(local), port))).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// The next datagram's payload.
#[track_caller]
pub fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 1 << 16];
    let len = uninterrupted(|| socket.recv(&mut buffer)).expect("a datagram arrives");
    buffer[..len].to_vec()
}

/// Sends one datagram to a closed port, and waits for an error to come in on the device.
#[track_caller]
pub fn provoke(device: &Device, destination: &str, ttl: u32, payload: usize) -> IcmpError {
    let (mut wire, socket) = (device.wire(), socket_for(device.node(), destination));
    let target = SocketAddr::new(address(destination), CLOSED_PORT);
    match target {
        SocketAddr::V4(_) => socket.set_ttl(ttl).unwrap(),
        SocketAddr::V6(_) => SockRef::from(&socket).set_unicast_hops_v6(ttl).unwrap(),
    }
    socket.send_to(&vec![0; payload], target).unwrap();
    let frame = wire.expect("an ICMP error", |frame| IcmpError::in_frame(frame).is_some());
    IcmpError::in_frame(&frame).unwrap()
}

/// A host on a VLAN, played frame by frame since a kernel may lack VLAN devices.
pub struct TaggedHost {
    pub wire: Wire,
    pub mac: Mac,
    pub tags: Vec<u8>,
}

impl TaggedHost {
    /// Each tag is a type and a VLAN id.
    pub fn new(device: &Device, tags: &[[u16; 2]]) -> Self {
        let tags = tags.iter().flatten().flat_map(|field| field.to_be_bytes()).collect();
        Self { wire: device.silence().wire(), mac: device.mac(), tags }
    }

    /// Asks for the gateway's MAC, which also teaches it ours.
    #[track_caller]
    pub fn resolve(&mut self, own: &str, gateway: &str) -> Mac {
        match (address(own), address(gateway)) {
            (IpAddr::V4(own), IpAddr::V4(gateway)) => self.arp(own.octets(), gateway.octets()),
            (IpAddr::V6(own), IpAddr::V6(gateway)) => self.solicit(own.octets(), gateway.octets()),
            mixed => panic!("{mixed:?} differ in IP version"),
        }
    }

    /// RFC 4861 4.3 and 4.4.
    #[track_caller]
    fn solicit(&mut self, own: [u8; 16], gateway: [u8; 16]) -> Mac {
        let [.., a, b, c] = gateway;
        let group = [0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, a, b, c];
        let head = [&self.tags[..], &[0x86, 0xdd]].concat();
        let mut frame = [&[0x33, 0x33, 0xff, a, b, c], &self.mac.0, &head[..]].concat();
        let body = [&gateway[..], &[1, 1], &self.mac.0].concat();
        let solicitation = PacketBuilder::ipv6(own, group, 255).icmpv6_raw(135, 0, [0; 4]);
        solicitation.write(&mut frame, &body).unwrap();
        self.wire.send(&frame);
        let message = 12 + head.len() + 40;
        let frame = self.wire.expect("an advertisement", |frame| {
            frame[..6] == self.mac.0 && frame[12..].starts_with(&head) && frame[message] == 136
        });
        assert_eq!(frame[message + 8..][..16], gateway);
        Mac(*frame.last_chunk().unwrap())
    }

    /// RFC 826.
    #[track_caller]
    fn arp(&mut self, own: [u8; 4], gateway: [u8; 4]) -> Mac {
        let head = |operation| [&self.tags[..], &[8, 6, 0, 1, 8, 0, 6, 4, 0, operation]].concat();
        let (request, reply, mac) = (head(1), head(2), &self.mac.0[..]);
        self.wire.send(&[&[0xff; 6], mac, &request, mac, &own, &[0; 6], &gateway].concat());
        let frame = self.wire.expect("an ARP reply", |frame| frame[12..].starts_with(&reply));
        let sender = &frame[12 + reply.len()..];
        assert_eq!(sender[6..10], gateway);
        Mac(*sender.first_chunk().unwrap())
    }

    pub fn send(&self, gateway: Mac, datagram: &Udp) {
        self.wire.send(&datagram.frame(gateway, self.mac, &self.tags));
    }

    /// The next datagram, which must have our address and tags.
    #[track_caller]
    pub fn receive(&mut self) -> Udp {
        let frame = self.wire.expect("a datagram", |frame| {
            frame[12..].starts_with(&self.tags) && Udp::in_frame(frame).is_some()
        });
        assert_eq!(frame[..6], self.mac.0);
        Udp::in_packet(&frame[14 + self.tags.len()..]).expect("IP follows the tags")
    }
}
