//! The IPv6 header (RFC 8200 3).

use std::net::Ipv6Addr;

use zerocopy::network_endian::{U16, U32, U128};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

/// The fixed header.
#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Ipv6Header {
    /// The version, the traffic class and the flow label.
    pub first_word: U32,
    /// The length of all that follows.
    pub payload_length: U16,
    /// What follows.
    pub next_header: u8,
    /// Hops left.
    pub hop_limit: u8,
    /// The source address.
    pub source: U128,
    /// The destination address.
    pub destination: U128,
}

impl Ipv6Header {
    /// The length in bytes.
    pub const LEN: usize = 40;

    /// A header with no traffic class and no flow label.
    pub fn new(
        source: Ipv6Addr,
        destination: Ipv6Addr,
        next_header: u8,
        hop_limit: u8,
        payload_length: u16,
    ) -> Self {
        Self {
            first_word: (6 << 28).into(),
            payload_length: payload_length.into(),
            next_header,
            hop_limit,
            source: source.to_bits().into(),
            destination: destination.to_bits().into(),
        }
    }

    /// The version field.
    #[inline]
    pub fn version(&self) -> u8 {
        (self.first_word.get() >> 28) as u8
    }

    /// DSCP, then ECN.
    #[inline]
    pub fn traffic_class(&self) -> u8 {
        (self.first_word.get() >> 20) as u8
    }

    /// Sets DSCP and ECN.
    #[inline]
    pub fn set_traffic_class(&mut self, class: u8) {
        self.first_word.set(self.first_word.get() & 0xf00f_ffff | u32::from(class) << 20);
    }

    /// The flow label.
    #[inline]
    pub fn flow_label(&self) -> u32 {
        self.first_word.get() & 0xf_ffff
    }
}
