//! Ethernet addresses.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::text::{ParseError, parse_hex_pairs, write_hex_pairs};

/// An Ethernet address.
#[derive(
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    FromBytes,
    IntoBytes,
    Immutable,
    KnownLayout,
    Unaligned,
)]
#[repr(transparent)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// Every station on the link.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// Whether this is a multicast address or the broadcast address.
    #[inline]
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }

    /// Whether one station can own the address.
    pub fn is_unicast(self) -> bool {
        !self.is_group() && self != Self::default()
    }

    /// The address that carries an IP multicast group (RFC 1112 6.4, RFC 2464 7).
    pub fn for_multicast(group: IpAddr) -> Self {
        match group {
            IpAddr::V4(group) => {
                let [_, b, c, d] = group.octets();
                Self([0x01, 0x00, 0x5e, b & 0x7f, c, d])
            }
            IpAddr::V6(group) => {
                let [.., a, b, c, d] = group.octets();
                Self([0x33, 0x33, a, b, c, d])
            }
        }
    }

    /// A locally administered address, on which all routers that share an IP address agree.
    pub fn derived_from(address: IpAddr) -> Self {
        let (version, [a, b, c, d]) = match address {
            IpAddr::V4(v4) => (0xa4, v4.octets()),
            IpAddr::V6(v6) => {
                let fnv = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
                (0xa6, v6.octets().into_iter().fold(0x811c_9dc5, fnv).to_be_bytes())
            }
        };
        Self([0x02, version, a, b, c, d])
    }

    /// The IPv6 link-local address formed from this one (RFC 2464 4 and 5).
    pub fn link_local(self) -> Ipv6Addr {
        let [a, b, c, d, e, f] = self.0;
        Ipv6Addr::from([0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f])
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_hex_pairs(f, &self.0)
    }
}

impl FromStr for Mac {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let expected = ParseError("six pairs of hex digits, such as 02:00:00:00:00:01");
        parse_hex_pairs(text).map(Self).ok_or(expected)
    }
}

as_text!(Mac);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn link_local_address_follows_the_example_of_rfc_2464() {
        let mac: Mac = "34-56-78-9A-BC-DE".parse().unwrap();
        assert_eq!(mac.link_local().to_string(), "fe80::3656:78ff:fe9a:bcde");
    }

    #[test]
    fn near_misses_are_refused() {
        for text in ["", "02:00:00:00:00", "02:00:00:00:00:01:02", "+2:00:00:00:00:01", "é:0"] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }
}
