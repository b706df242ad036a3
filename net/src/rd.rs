//! Route distinguishers (RFC 4364 4.2) and route targets (RFC 4360 4), which share a layout.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use crate::text::{ParseError, parse_digits, write_hex_pairs};

/// A route distinguisher, as on the wire. Types above 2 are opaque.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rd(pub [u8; 8]);

impl Rd {
    /// Type 1: an address and a number.
    pub fn from_address(address: Ipv4Addr, number: u16) -> Self {
        let ([a, b, c, d], [e, f]) = (address.octets(), number.to_be_bytes());
        Self([0, 1, a, b, c, d, e, f])
    }
}

/// A route target.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteTarget {
    kind: u8,
    value: [u8; 6],
}

impl RouteTarget {
    /// From its type (0 two-byte AS, 1 IPv4 address, 2 four-byte AS) and value.
    pub fn new(kind: u8, value: [u8; 6]) -> Option<Self> {
        (kind <= 2).then_some(Self { kind, value })
    }

    /// The type: 0, 1 or 2.
    pub fn kind(self) -> u8 {
        self.kind
    }

    /// The administrator and the number.
    pub fn value(self) -> [u8; 6] {
        self.value
    }
}

impl fmt::Display for RouteTarget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.value;
        let (wide, number) = (u32::from_be_bytes([a, b, c, d]), u16::from_be_bytes([e, f]));
        match self.kind {
            0 => write!(out, "{}:{}", u16::from_be_bytes([a, b]), u32::from_be_bytes([c, d, e, f])),
            1 => write!(out, "{}:{number}", Ipv4Addr::from(wide)),
            // Without the mark, a small AS number in the wide form would read back as type 0.
            _ if wide <= 0xffff => write!(out, "{wide}L:{number}"),
            _ => write!(out, "{wide}:{number}"),
        }
    }
}

impl FromStr for RouteTarget {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let shape = ParseError("AS:NUMBER or ADDRESS:NUMBER, such as 65000:100 or 192.0.2.1:100");
        let (administrator, number) = text.split_once(':').ok_or(shape)?;
        let number = u64::from(parse_digits(number, 10).ok_or(shape)?);
        let (kind, administrator) = if let Ok(address) = administrator.parse::<Ipv4Addr>() {
            (1, address.to_bits())
        } else {
            let digits = administrator.strip_suffix(['L', 'l']);
            let asn = parse_digits(digits.unwrap_or(administrator), 10).ok_or(shape)?;
            (if digits.is_some() || asn > 0xffff { 2 } else { 0 }, asn)
        };
        if kind != 0 && number > 0xffff {
            return Err(ParseError("a number up to 65535 after an address or a four-byte AS"));
        }
        let number_bits = if kind == 0 { 32 } else { 16 };
        let [_, _, value @ ..] = (u64::from(administrator) << number_bits | number).to_be_bytes();
        Ok(Self { kind, value })
    }
}

impl fmt::Display for Rd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [0, kind @ 0..=2, value @ ..] => RouteTarget { kind, value }.fmt(f),
            _ => write_hex_pairs(f, &self.0),
        }
    }
}

impl FromStr for Rd {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if let Some(opaque) = crate::text::parse_hex_pairs(text) {
            return Ok(Self(opaque));
        }
        let RouteTarget { kind, value: [a, b, c, d, e, f] } = text.parse()?;
        Ok(Self([0, kind, a, b, c, d, e, f]))
    }
}

as_text!(Rd);
as_text!(RouteTarget);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_three_types_have_the_layouts_of_rfc_4364() {
        let rd = |text: &str| text.parse::<Rd>().map(|rd| rd.0);
        assert_eq!(rd("65000:70000"), Ok([0, 0, 0xfd, 0xe8, 0, 1, 0x11, 0x70]));
        assert_eq!(rd("192.0.2.1:20"), Ok([0, 1, 192, 0, 2, 1, 0, 20]));
        assert_eq!(rd("70000:20"), Ok([0, 2, 0, 1, 0x11, 0x70, 0, 20]));
        assert!(rd("70000:70000").is_err());
    }

    proptest::proptest! {
        #[test]
        fn text_reads_back(kind in 0..4_u8, [a, b, c, d, e, f] in [0..=1_u8, 0..=1, 0..=255, 0..=255, 0..=255, 0..=255]) {
            let rd = Rd([0, kind, a, b, c, d, e, f]);
            proptest::prop_assert_eq!(rd.to_string().parse(), Ok(rd));
        }
    }
}
