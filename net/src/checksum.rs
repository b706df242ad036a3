//! The Internet checksum (RFC 1071).
//!
//! Sums are kept in the machine's byte order, which RFC 1071 2(B) shows to give the same bytes.

use std::net::IpAddr;

/// A running one's complement sum.
#[derive(Debug, Clone, Copy, Default)]
#[must_use]
pub struct Sum(u64);

impl Sum {
    /// The sum of some bytes.
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().bytes(bytes)
    }

    /// The sum of the pseudo-header of TCP, UDP or ICMPv6.
    pub fn pseudo_header(source: IpAddr, destination: IpAddr, protocol: u8, length: u16) -> Self {
        let addresses =
            [source, destination].into_iter().fold(Self::default(), |sum, address| match address {
                IpAddr::V4(v4) => sum.bytes(&v4.octets()),
                IpAddr::V6(v6) => sum.bytes(&v6.octets()),
            });
        addresses.word(protocol.into()).word(length)
    }

    /// Adds bytes. Only the last piece of a sum may have an odd length.
    #[inline(always)]
    pub fn bytes(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        // A plain loop, as `Iterator::sum` is not always inlined into the pipeline.
        let mut whole = 0;
        for word in words {
            whole += u64::from(u32::from_ne_bytes(*word));
        }
        let last = match *rest {
            [a] => [a, 0, 0, 0],
            [a, b] => [a, b, 0, 0],
            [a, b, c] => [a, b, c, 0],
            _ => [0; 4],
        };
        Self(self.0 + whole + u64::from(u32::from_ne_bytes(last)))
    }

    /// Adds a 16-bit field.
    #[inline(always)]
    pub fn word(self, value: u16) -> Self {
        Self(self.0 + u64::from(value.to_be()))
    }

    /// The sum in two bytes, not yet complemented.
    #[inline(always)]
    pub fn folded(self) -> [u8; 2] {
        // Adding a number to its own rotation leaves the end-around sum in the upper half.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        ((half.wrapping_add(half.rotate_left(16)) >> 16) as u16).to_ne_bytes()
    }

    /// The value for a checksum field that was zero during the sum.
    #[inline(always)]
    pub fn checksum(self) -> [u8; 2] {
        (!u16::from_ne_bytes(self.folded())).to_ne_bytes()
    }

    /// As [`checksum`](Self::checksum), for UDP, where zero would mean that there is none.
    #[inline(always)]
    pub fn udp_checksum(self) -> [u8; 2] {
        match self.checksum() {
            [0, 0] => [0xff, 0xff],
            checksum => checksum,
        }
    }

    /// Whether a sum that included its checksum field comes out right.
    #[inline(always)]
    pub fn is_valid(self) -> bool {
        self.folded() == [0xff, 0xff]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_example_of_rfc_1071() {
        assert_eq!(
            Sum::of(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]).folded(),
            [0xdd, 0xf2]
        );
    }

    proptest::proptest! {
        #[test]
        fn agrees_with_etherparse(bytes: Vec<u8>) {
            let expected = etherparse::checksum::Sum16BitWords::new().add_slice(&bytes).ones_complement();
            proptest::prop_assert_eq!(Sum::of(&bytes).checksum(), expected.to_ne_bytes());
        }
    }
}
