//! Ending an SRv6 tunnel: End.DT4, End.DT6 and End.DT46 (RFC 8986 4.6 to 4.8).

use plait_net::is_unicast;
use plait_net::wire::protocol;

use super::decapsulate::{Content, Inner};
use super::ip::{Header, Version};
use crate::DropReason;
use crate::tables::Wiring;

/// The routing type of a segment routing header.
const SEGMENT_ROUTING: u8 = 4;

/// Looks into a packet for an address under our locator.
pub fn open<V: Version>(
    wiring: &Wiring,
    outer: &Header<V>,
    destination: u128,
    bytes: &[u8],
) -> Result<Inner, DropReason> {
    if !is_unicast(outer.source.to_ip()) {
        return Err(DropReason::Martian);
    }
    let (protocol, offset) = match (outer.protocol, bytes.get(outer.header_len..outer.length)) {
        // A service SID must be the last segment.
        (protocol::ROUTING, Some(&[next, words, SEGMENT_ROUTING, 0, ..])) => {
            (next, outer.header_len + 8 * (1 + usize::from(words)))
        }
        (other, _) => (other, outer.header_len),
    };
    let is_ipv6 = carries_ipv6(protocol).ok_or(DropReason::BadTunnelHeader)?;
    let vrf = wiring.vrf_of_sid(destination, is_ipv6).ok_or(DropReason::UnknownSid)?;
    Ok(Inner { offset, content: Content::Packet { vrf, is_ipv6 } })
}

#[inline(always)]
pub fn carries_ipv6(protocol: u8) -> Option<bool> {
    matches!(protocol, protocol::IPV4 | protocol::IPV6).then_some(protocol == protocol::IPV6)
}
