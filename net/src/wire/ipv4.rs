//! The IPv4 header (RFC 791).

use std::net::Ipv4Addr;

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::checksum::Sum;

/// The fixed part of the header.
#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Ipv4Header {
    /// The version, then the header's length in words.
    pub version_length: u8,
    /// DSCP, then ECN.
    pub traffic_class: u8,
    /// The length of header and payload.
    pub total_length: U16,
    /// Shared by the fragments of a datagram.
    pub identification: U16,
    /// Three flags, then the fragment's offset in units of eight bytes.
    pub fragment: U16,
    /// Time to live.
    pub ttl: u8,
    /// What follows.
    pub protocol: u8,
    /// Covers the header and its options.
    pub checksum: [u8; 2],
    /// The source address.
    pub source: U32,
    /// The destination address.
    pub destination: U32,
}

impl Ipv4Header {
    /// The length without options.
    pub const LEN: usize = 20;
    /// In `fragment`: do not fragment.
    pub const DONT_FRAGMENT: u16 = 0x4000;
    /// In `fragment`: more fragments follow.
    pub const MORE_FRAGMENTS: u16 = 0x2000;
    /// In `fragment`: the offset.
    pub const OFFSET: u16 = 0x1fff;

    /// A header without options, with its checksum. It forbids fragmenting, so it needs no
    /// identification (RFC 6864 4.1).
    pub fn new(
        source: Ipv4Addr,
        destination: Ipv4Addr,
        protocol: u8,
        ttl: u8,
        total_length: u16,
    ) -> Self {
        let mut header = Self {
            version_length: 0x45,
            traffic_class: 0,
            total_length: total_length.into(),
            identification: 0.into(),
            fragment: Self::DONT_FRAGMENT.into(),
            ttl,
            protocol,
            checksum: [0; 2],
            source: source.to_bits().into(),
            destination: destination.to_bits().into(),
        };
        header.seal(&[]);
        header
    }

    /// The length with options, as the header states it.
    #[inline]
    pub fn header_len(&self) -> usize {
        usize::from(self.version_length & 0xf) * 4
    }

    /// Whether the packet is a piece of a larger datagram.
    #[inline]
    pub fn is_fragment(&self) -> bool {
        self.fragment.get() & (Self::MORE_FRAGMENTS | Self::OFFSET) != 0
    }

    /// Computes the checksum anew.
    pub fn seal(&mut self, options: &[u8]) {
        self.checksum = [0; 2];
        self.checksum = Sum::of(self.as_bytes()).bytes(options).checksum();
    }

    /// Lowers a non-zero TTL by one and mends the checksum (RFC 1624 3).
    #[inline(always)]
    pub fn decrement_ttl(&mut self) {
        let word = [self.ttl, self.protocol, self.checksum[0], self.checksum[1]];
        let [ttl, protocol, checksum @ ..] = Self::aged(u32::from_le_bytes(word)).to_le_bytes();
        (self.ttl, self.protocol, self.checksum) = (ttl, protocol, checksum);
    }

    /// The same for the header's third word, read as little-endian.
    #[inline(always)]
    pub fn aged(word: u32) -> u32 {
        // It has the TTL, the protocol, and the checksum with its bytes swapped, where it gains 1.
        // Adding 2 and taking 1 back unless that carried never leaves 0xffff.
        let sum = word.wrapping_add(0x2_0000 - 1);
        if sum < word { sum } else { sum - 0x1_0000 }
    }

    /// Sets DSCP and ECN, and mends the checksum (RFC 1624 3).
    pub fn set_traffic_class(&mut self, class: u8) {
        let old = !u16::from_be_bytes(self.checksum);
        let sum = Sum::default().word(old).word(!u16::from(self.traffic_class)).word(class.into());
        (self.traffic_class, self.checksum) = (class, sum.checksum());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mended_checksums_equal_those_that_etherparse_computes() {
        let mut header =
            Ipv4Header::new([192, 0, 2, 1].into(), [198, 51, 100, 7].into(), 17, 9, 84);
        let expected = |header: &Ipv4Header| {
            let (parsed, _) = etherparse::Ipv4Header::from_slice(header.as_bytes()).unwrap();
            parsed.calc_header_checksum().to_be_bytes()
        };
        // Running through the identifications passes every value of the checksum.
        for identification in 0..=u16::MAX {
            (header.identification, header.ttl) = (identification.into(), 9);
            header.seal(&[]);
            header.decrement_ttl();
            assert_eq!((header.ttl, header.checksum), (8, expected(&header)));
            header.set_traffic_class(identification.to_le_bytes()[1]);
            assert_eq!(header.checksum, expected(&header));
        }
    }
}
