//! Wraps ICMP and ICMPv6 messages in IP packets, and checks those that arrive.

use std::net::{Ipv4Addr, Ipv6Addr};

use plait_net::checksum::Sum;
use plait_net::wire::{IpPacket, Ipv4Header, Ipv6Header, protocol};
use zerocopy::IntoBytes;

use crate::Ignored;

/// The type, the code, the checksum and one word that depends on the type.
pub(crate) const HEADER_LEN: usize = 8;

/// A message to send.
pub(crate) struct Message<'a> {
    pub kind: u8,
    pub code: u8,
    pub word: [u8; 4],
    /// Short enough for the packet's length field.
    pub body: &'a [u8],
}

impl Message<'_> {
    pub fn in_ipv4(&self, source: Ipv4Addr, destination: Ipv4Addr, ttl: u8, class: u8) -> Vec<u8> {
        let length = Ipv4Header::LEN as u16 + self.len();
        let mut header = Ipv4Header::new(source, destination, protocol::ICMP, ttl, length);
        header.set_traffic_class(class);
        self.after(header.as_bytes(), Sum::default())
    }

    pub fn in_ipv6(&self, source: Ipv6Addr, destination: Ipv6Addr, hops: u8, class: u8) -> Vec<u8> {
        let mut header = Ipv6Header::new(source, destination, protocol::ICMPV6, hops, self.len());
        header.set_traffic_class(class);
        self.after(header.as_bytes(), self.pseudo_header(source, destination))
    }

    /// For one hop, behind the Router Alert option that MLD needs (RFC 3810 5).
    pub fn in_ipv6_with_alert(&self, source: Ipv6Addr, destination: Ipv6Addr) -> Vec<u8> {
        const OPTIONS: [u8; 8] = [protocol::ICMPV6, 0, 5, 2, 0, 0, 1, 0];
        let length = OPTIONS.len() as u16 + self.len();
        let header = Ipv6Header::new(source, destination, protocol::HOP_BY_HOP, 1, length);
        self.after(&[header.as_bytes(), &OPTIONS].concat(), self.pseudo_header(source, destination))
    }

    fn len(&self) -> u16 {
        (HEADER_LEN + self.body.len()) as u16
    }

    fn pseudo_header(&self, source: Ipv6Addr, destination: Ipv6Addr) -> Sum {
        Sum::pseudo_header(source.into(), destination.into(), protocol::ICMPV6, self.len())
    }

    fn after(&self, headers: &[u8], pseudo_header: Sum) -> Vec<u8> {
        let start = [self.kind, self.code];
        let checksum = pseudo_header.bytes(&start).bytes(&self.word).bytes(self.body).checksum();
        [headers, &start, &checksum, &self.word, self.body].concat()
    }
}

/// Whether the packet carries the ICMP of its own IP version.
pub(crate) fn is_icmp(packet: &IpPacket) -> bool {
    packet.protocol == if packet.source.is_ipv4() { protocol::ICMP } else { protocol::ICMPV6 }
}

/// Whether the IP header's checksum is right, where it has one.
pub(crate) fn has_valid_header(packet: &IpPacket) -> bool {
    packet.source.is_ipv6() || Sum::of(&packet.bytes[..packet.header_len()]).is_valid()
}

/// The packet's message, if it is whole and its checksums are right.
pub(crate) fn read<'a>(packet: &IpPacket<'a>) -> Result<Message<'a>, Ignored> {
    Ignored::Unsupported.unless(is_icmp(packet))?;
    Ignored::Fragment.unless(packet.fragment_offset.is_none())?;
    let (&[kind, code, _, _, word @ ..], body) =
        packet.payload.split_first_chunk::<HEADER_LEN>().ok_or(Ignored::Malformed)?;
    let sum = if packet.source.is_ipv4() { Sum::default() } else { packet.pseudo_header() };
    Ignored::BadChecksum
        .unless(has_valid_header(packet) && sum.bytes(packet.payload).is_valid())?;
    Ok(Message { kind, code, word, body })
}
