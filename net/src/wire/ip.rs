//! One view over packets of both IP versions, for code that is not on the fast path.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use zerocopy::FromBytes;

use super::{Ipv4Header, Ipv6Header};
use crate::checksum::Sum;

/// Protocol numbers.
pub mod protocol {
    /// IPv6 hop-by-hop options.
    pub const HOP_BY_HOP: u8 = 0;
    /// ICMP.
    pub const ICMP: u8 = 1;
    /// IGMP.
    pub const IGMP: u8 = 2;
    /// IPv4, in a tunnel.
    pub const IPV4: u8 = 4;
    /// TCP.
    pub const TCP: u8 = 6;
    /// UDP.
    pub const UDP: u8 = 17;
    /// IPv6, in a tunnel.
    pub const IPV6: u8 = 41;
    /// The IPv6 routing header.
    pub const ROUTING: u8 = 43;
    /// The IPv6 fragment header.
    pub const FRAGMENT: u8 = 44;
    /// ICMPv6.
    pub const ICMPV6: u8 = 58;
    /// IPv6 destination options.
    pub const DESTINATION_OPTIONS: u8 = 60;
    /// SCTP.
    pub const SCTP: u8 = 132;
}

/// An IP packet, read past its options or extension headers.
#[derive(Debug, Clone, Copy)]
pub struct IpPacket<'a> {
    /// The source address.
    pub source: IpAddr,
    /// The destination address.
    pub destination: IpAddr,
    /// The TTL or hop limit.
    pub ttl: u8,
    /// The upper-layer protocol.
    pub protocol: u8,
    /// The offset in bytes, if the packet is a fragment.
    pub fragment_offset: Option<u16>,
    /// The whole packet, without the link's padding.
    pub bytes: &'a [u8],
    /// The upper layer's part of `bytes`.
    pub payload: &'a [u8],
}

impl<'a> IpPacket<'a> {
    /// `None` if the version is unknown or a length is impossible. Checks no checksum.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        match bytes.first()? >> 4 {
            4 => Self::parse_v4(bytes),
            6 => Self::parse_v6(bytes),
            _ => None,
        }
    }

    fn parse_v4(bytes: &'a [u8]) -> Option<Self> {
        let (header, _) = Ipv4Header::ref_from_prefix(bytes).ok()?;
        let bytes = bytes.get(..header.total_length.get().into())?;
        let payload = bytes.get(header.header_len()..)?;
        (header.header_len() >= Ipv4Header::LEN).then(|| Self {
            source: Ipv4Addr::from(header.source.get()).into(),
            destination: Ipv4Addr::from(header.destination.get()).into(),
            ttl: header.ttl,
            protocol: header.protocol,
            fragment_offset: header
                .is_fragment()
                .then(|| (header.fragment.get() & Ipv4Header::OFFSET) * 8),
            bytes,
            payload,
        })
    }

    fn parse_v6(bytes: &'a [u8]) -> Option<Self> {
        use protocol::{DESTINATION_OPTIONS, FRAGMENT, HOP_BY_HOP, ROUTING};

        let (header, rest) = Ipv6Header::ref_from_prefix(bytes).ok()?;
        let mut payload = rest.get(..header.payload_length.get().into())?;
        let bytes = &bytes[..Ipv6Header::LEN + payload.len()];
        let (mut protocol, mut fragment_offset) = (header.next_header, None);
        // A later fragment holds no headers after the fragment header.
        while matches!(protocol, HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS)
            && fragment_offset.unwrap_or(0) == 0
        {
            let &[next, words, a, b] = payload.first_chunk()?;
            let mut length = 8;
            if protocol == FRAGMENT {
                fragment_offset = Some(u16::from_be_bytes([a, b]) & !7);
            } else {
                length += usize::from(words) * 8;
            }
            (protocol, payload) = (next, payload.get(length..)?);
        }
        Some(Self {
            source: Ipv6Addr::from(header.source.get()).into(),
            destination: Ipv6Addr::from(header.destination.get()).into(),
            ttl: header.hop_limit,
            protocol,
            fragment_offset,
            bytes,
            payload,
        })
    }

    /// Where the upper layer starts in `bytes`.
    pub fn header_len(&self) -> usize {
        self.bytes.len() - self.payload.len()
    }

    /// The sum of the upper layer's pseudo-header.
    pub fn pseudo_header(&self) -> Sum {
        Sum::pseudo_header(self.source, self.destination, self.protocol, self.payload.len() as u16)
    }
}
