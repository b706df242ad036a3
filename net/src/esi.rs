//! Ethernet Segment Identifiers (RFC 7432 5).

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use crate::Mac;
use crate::text::{ParseError, parse_hex_pairs, write_hex_pairs};

/// An Ethernet Segment Identifier: a type byte and nine bytes of value.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Esi(pub [u8; 10]);

impl Esi {
    /// Marks a single-homed site.
    pub const ZERO: Self = Self([0; 10]);
    /// Reserved.
    pub const MAX: Self = Self([0xff; 10]);

    /// Type 1, from the CE's LACP system and port key.
    pub fn from_lacp(system: Mac, key: u16) -> Self {
        Self::of_type(1, &system.0, &key.to_be_bytes())
    }

    /// Type 3, from a system MAC and the low 24 bits of a discriminator.
    pub fn from_mac(system: Mac, discriminator: u32) -> Self {
        Self::of_type(3, &system.0, &discriminator.to_be_bytes()[1..])
    }

    /// Type 4, from a router id.
    pub fn from_router_id(id: Ipv4Addr, discriminator: u32) -> Self {
        Self::of_type(4, &id.octets(), &discriminator.to_be_bytes())
    }

    /// Type 5, from an AS number.
    pub fn from_asn(asn: u32, discriminator: u32) -> Self {
        Self::of_type(5, &asn.to_be_bytes(), &discriminator.to_be_bytes())
    }

    fn of_type(kind: u8, owner: &[u8], discriminator: &[u8]) -> Self {
        let mut bytes = [kind, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        for (byte, value) in bytes[1..].iter_mut().zip(owner.iter().chain(discriminator)) {
            *byte = *value;
        }
        Self(bytes)
    }

    /// The type byte.
    pub fn kind(self) -> u8 {
        self.0[0]
    }

    /// Whether this names no segment.
    pub fn is_reserved(self) -> bool {
        self == Self::ZERO || self == Self::MAX
    }

    /// The value of the segment's ES-Import route target.
    pub fn es_import(self) -> Mac {
        let [_, a, b, c, d, e, f, ..] = self.0;
        Mac([a, b, c, d, e, f])
    }
}

impl fmt::Display for Esi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_hex_pairs(f, &self.0)
    }
}

impl FromStr for Esi {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let expected = ParseError("ten pairs of hex digits, such as 00:11:22:33:44:55:66:77:88:99");
        parse_hex_pairs(text).map(Self).ok_or(expected)
    }
}

as_text!(Esi);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derived_identifiers_have_the_layouts_of_rfc_7432() {
        let mac = Mac([2, 0, 0, 0, 0xe5, 1]);
        let cases = [
            (Esi::from_lacp(mac, 0x0102), "01:02:00:00:00:e5:01:01:02:00"),
            (Esi::from_mac(mac, 0x0a_0b0c), "03:02:00:00:00:e5:01:0a:0b:0c"),
            (Esi::from_router_id([192, 0, 2, 1].into(), 7), "04:c0:00:02:01:00:00:00:07:00"),
            (Esi::from_asn(65000, 0x0102_0304), "05:00:00:fd:e8:01:02:03:04:00"),
        ];
        for (esi, text) in cases {
            assert_eq!(esi.to_string(), text);
        }
        assert_eq!(cases[0].0.es_import(), mac);
    }
}
