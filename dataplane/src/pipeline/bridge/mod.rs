//! Bridging. A bridged frame is its [`Header`], held apart, and the payload that its lane points
//! at. So nothing is written before its way is known, and a routed packet becomes a frame just by
//! getting a header.
//!
//! Known unicast passes [`Frames`] a burst at a time. All else takes [`switch`] singly.

mod access;
mod flood;
mod flow;
mod frames;
mod switch;
mod tunnel_end;

use plait_net::wire::{EthernetHeader, Frame, ether_type, protocol};
use plait_net::{BridgeId, Mac};

pub use self::frames::Frames;
use crate::macs::MacKey;

/// Intel's NICs stop sending for good when given a frame of less than 17 bytes. Only bridging could
/// make one, and its shortcuts take none so short.
const LEAST_PAYLOAD: usize = 17 - EthernetHeader::LEN;

/// An untagged Ethernet header in a bridge.
#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub destination: MacKey,
    /// The source and the type, as the little-endian word that they are on the wire.
    pub rest: u64,
}

/// How a frame came into its bridge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// On the circuit that its lane names.
    Circuit,
    Tunnel,
    /// Through a tunnel for flooded frames, perhaps with an ESI label.
    Flooded(Option<u32>),
    /// The IRB made it.
    Gateway,
    /// The IRB routed it, and has yet to lower its TTL.
    Routed,
}

/// What a frame needs before it leaves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// Nothing: its header still lies right before its payload.
    Intact,
    /// Its header.
    Apart,
    /// Its header, and a lower TTL.
    Routed,
}

#[derive(Debug, Clone, Copy)]
pub struct Bridged {
    pub header: Header,
    pub origin: Origin,
}

impl Header {
    #[inline(always)]
    pub fn new(destination: MacKey, Mac([a, b, c, d, e, f]): Mac, ether_type: u16) -> Self {
        let [g, h] = ether_type.to_be_bytes();
        Self { destination, rest: u64::from_le_bytes([a, b, c, d, e, f, g, h]) }
    }

    /// Of a frame, past its tags.
    #[inline(always)]
    pub fn of(bridge: BridgeId, frame: &Frame<'_>) -> Self {
        Self::new(MacKey::new(bridge, frame.destination), frame.source, frame.ether_type)
    }

    /// Takes any key in the bridge.
    #[inline(always)]
    pub fn read(bridge: MacKey, bytes: &[u8; EthernetHeader::LEN]) -> Self {
        // Two overlapping loads. A copy of all 14 bytes would go by way of the stack, and stall.
        Self { destination: bridge.with_mac(word(bytes, 0)), rest: word(bytes, 6) }
    }

    #[inline(always)]
    pub fn write(self, bytes: &mut [u8; EthernetHeader::LEN]) {
        bytes[..8].copy_from_slice(&self.destination.0.to_le_bytes());
        bytes[6..].copy_from_slice(&self.rest.to_le_bytes());
    }

    /// The destination and the source.
    #[inline(always)]
    pub fn addresses(self) -> [u8; 12] {
        let (first, mut bytes) = (self.destination.0 << 16 >> 16 | self.rest << 48, [0; 12]);
        bytes[..8].copy_from_slice(&first.to_le_bytes());
        bytes[8..].copy_from_slice(&((self.rest >> 16) as u32).to_le_bytes());
        bytes
    }

    #[inline(always)]
    pub fn source(self) -> MacKey {
        self.destination.with_mac(self.rest)
    }

    #[inline(always)]
    pub fn ether_type(self) -> u16 {
        u16::from_be((self.rest >> 48) as u16)
    }

    #[inline(always)]
    pub fn carries(self, ether_type: u16) -> bool {
        self.rest >> 48 == u64::from(ether_type.to_be())
    }

    #[inline(always)]
    pub fn is_for_group(self) -> bool {
        self.destination.0 & 1 == 1
    }

    #[inline(always)]
    pub fn is_tagged(self) -> bool {
        matches!(self.ether_type(), ether_type::VLAN | ether_type::SERVICE_VLAN)
    }

    #[inline(always)]
    pub fn is_ip(self) -> bool {
        self.carries(ether_type::IPV4) || self.carries(ether_type::IPV6)
    }

    /// Whether it is ARP, a neighbour solicitation or a neighbour advertisement.
    #[inline(always)]
    pub fn is_arp_or_nd(self, payload: &[u8]) -> bool {
        match self.ether_type() {
            ether_type::ARP => true,
            ether_type::IPV6 => payload
                .first_chunk::<41>()
                .is_some_and(|head| head[6] == protocol::ICMPV6 && matches!(head[40], 135 | 136)),
            _ => false,
        }
    }

    /// Whether its destination alone decides what becomes of it.
    #[inline(always)]
    pub fn is_ordinary(self, payload: &[u8]) -> bool {
        !self.is_for_group()
            && (self.carries(ether_type::IPV4) || !self.is_tagged() && !self.is_arp_or_nd(payload))
    }

    /// The DSCP and ECN of an IP payload.
    #[inline(always)]
    pub fn traffic_class(self, payload: &[u8]) -> u8 {
        match *payload {
            [_, class, ..] if self.carries(ether_type::IPV4) => class,
            [high, low, ..] if self.carries(ether_type::IPV6) => high << 4 | low >> 4,
            _ => 0,
        }
    }
}

/// The eight bytes from a position on, as a little-endian word.
#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u64 {
    bytes.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |it| u64::from_le_bytes(*it))
}
