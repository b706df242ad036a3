//! ICMP (RFC 792, RFC 1812 4.3) and ICMPv6 (RFC 4443): echo replies and error messages.
//!
//! Both functions return whole IP packets. Two rules need more than the packet, and are the
//! caller's: no error for a frame sent to a group MAC address (but for IPv6's too big), and none
//! for a packet from or to a subnet's broadcast address.

pub(crate) mod message;

use std::net::IpAddr;

use plait_net::is_unicast;
use plait_net::wire::{IpPacket, Ipv4Header, Ipv6Header, protocol};

use self::message::{HEADER_LEN, Message};
use crate::Ignored;
pub use crate::RateLimit;

const TTL: u8 = 64;
/// The precedence of errors (RFC 1812 4.3.2.5).
const INTERNETWORK_CONTROL: u8 = 0xc0;
/// The most that an error quotes (RFC 1812 4.3.2.3).
const QUOTE_V4: usize = 576 - Ipv4Header::LEN - HEADER_LEN;
/// The most that an error quotes (RFC 4443 2.4 (c)).
const QUOTE_V6: usize = 1280 - Ipv6Header::LEN - HEADER_LEN;

/// What went wrong with a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// Its TTL or hop limit ran out.
    TimeExceeded,
    /// There is no route.
    NetUnreachable,
    /// The next hop's address did not resolve.
    HostUnreachable,
    /// Nothing listens on its port.
    PortUnreachable,
    /// We do not speak its protocol. In IPv6 this is a parameter problem.
    ProtocolUnreachable,
    /// It does not fit the next link.
    TooBig {
        /// The largest packet that would.
        mtu: u16,
    },
}

/// Answers an echo request to a unicast address, from that address.
pub fn echo_reply(request: &IpPacket) -> Result<Vec<u8>, Ignored> {
    let echo = message::read(request)?;
    let (request_type, reply_type) = if request.source.is_ipv4() { (8, 0) } else { (128, 129) };
    Ignored::Unsupported.unless(echo.kind == request_type)?;
    Ignored::Malformed.unless(echo.code == 0)?;
    Ignored::NotUnicast.unless(is_unicast(request.source) && is_unicast(request.destination))?;
    let reply = Message { kind: reply_type, ..echo };
    // The reply keeps the request's DSCP, but ICMP is no ECN-capable transport.
    match (request.destination, request.source, request.bytes) {
        (IpAddr::V4(from), IpAddr::V4(to), [_, class, ..]) => {
            Ok(reply.in_ipv4(from, to, TTL, class & !3))
        }
        (IpAddr::V6(from), IpAddr::V6(to), [high, low, ..]) => {
            Ok(reply.in_ipv6(from, to, TTL, (high << 4 | low >> 4) & !3))
        }
        _ => Err(Ignored::Malformed),
    }
}

/// An error message from `source`, which has the packet's IP version. `None` if none may be sent.
pub fn error(kind: ErrorKind, source: IpAddr, offending: &IpPacket) -> Option<Vec<u8>> {
    if !is_unicast(source) || !may_report(kind, offending) {
        return None;
    }
    let quote = |limit: usize| &offending.bytes[..offending.bytes.len().min(limit)];
    let message = |(kind, code, word): (u8, u8, u32), body| Message {
        kind,
        code,
        word: word.to_be_bytes(),
        body,
    };
    match (source, offending.source) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let message = message(fields_v4(kind), quote(QUOTE_V4));
            Some(message.in_ipv4(from, to, TTL, INTERNETWORK_CONTROL))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            Some(message(fields_v6(kind, offending), quote(QUOTE_V6)).in_ipv6(from, to, TTL, 0))
        }
        _ => None,
    }
}

fn fields_v4(kind: ErrorKind) -> (u8, u8, u32) {
    match kind {
        ErrorKind::TimeExceeded => (11, 0, 0),
        ErrorKind::NetUnreachable => (3, 0, 0),
        ErrorKind::HostUnreachable => (3, 1, 0),
        ErrorKind::ProtocolUnreachable => (3, 2, 0),
        ErrorKind::PortUnreachable => (3, 3, 0),
        ErrorKind::TooBig { mtu } => (3, 4, mtu.into()),
    }
}

fn fields_v6(kind: ErrorKind, offending: &IpPacket) -> (u8, u8, u32) {
    match kind {
        ErrorKind::TimeExceeded => (3, 0, 0),
        ErrorKind::NetUnreachable => (1, 0, 0),
        ErrorKind::HostUnreachable => (1, 3, 0),
        ErrorKind::PortUnreachable => (1, 4, 0),
        ErrorKind::ProtocolUnreachable => (4, 1, last_next_header(offending) as u32),
        ErrorKind::TooBig { mtu } => (2, 0, mtu.into()),
    }
}

/// The offset of the Next Header field that names the upper layer.
fn last_next_header(packet: &IpPacket) -> usize {
    let (mut field, mut next) = (6, Ipv6Header::LEN);
    while let Some(&[_, words, ..]) = packet.bytes.get(next..packet.header_len()) {
        let words = if packet.bytes[field] == protocol::FRAGMENT { 0 } else { words };
        (field, next) = (next, next + 8 + usize::from(words) * 8);
    }
    field
}

/// The rules of RFC 1812 4.3.2.7 and RFC 4443 2.4 (e).
fn may_report(kind: ErrorKind, packet: &IpPacket) -> bool {
    let is_later_fragment = packet.fragment_offset.is_some_and(|offset| offset > 0);
    let allowed_by_version = if packet.source.is_ipv4() {
        is_unicast(packet.destination) && !is_later_fragment
    } else {
        let multicast_mtu =
            packet.destination.is_multicast() && matches!(kind, ErrorKind::TooBig { .. });
        is_unicast(packet.destination) || multicast_mtu
    };
    allowed_by_version
        && is_unicast(packet.source)
        && message::has_valid_header(packet)
        && (is_later_fragment || !may_be_error(packet))
}

/// Whether the packet is an ICMP error or redirect, or is ICMP of a type that we cannot tell.
fn may_be_error(packet: &IpPacket) -> bool {
    let is_informational = |kind: &u8| match packet.source {
        IpAddr::V4(_) => matches!(kind, 0 | 8..=10 | 13..=18 | 42 | 43),
        IpAddr::V6(_) => *kind >= 128 && *kind != 137,
    };
    message::is_icmp(packet) && !packet.payload.first().is_some_and(is_informational)
}
