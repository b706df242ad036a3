//! What the value types share for reading and writing text.

use std::fmt;

/// Text that does not spell a value. Its message says what would.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct ParseError(pub &'static str);

/// Serializes a type through `Display` and `FromStr`, and makes `Debug` read the same.
macro_rules! as_text {
    ($type:ty) => {
        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                out.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

/// Reads `N` pairs of hex digits in either case, separated by colons or hyphens.
pub(crate) fn parse_hex_pairs<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut pairs = text.split([':', '-']);
    let mut bytes = [0; N];
    for byte in &mut bytes {
        let pair = pairs.next().filter(|pair| pair.len() == 2)?;
        *byte = parse_digits(pair, 16)? as u8;
    }
    pairs.next().is_none().then_some(bytes)
}

/// Reads a number without the sign that `from_str_radix` would let through.
pub(crate) fn parse_digits(text: &str, radix: u32) -> Option<u32> {
    u32::from_str_radix(text, radix).ok().filter(|_| !text.starts_with('+'))
}

pub(crate) fn write_hex_pairs(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    for (position, byte) in bytes.iter().enumerate() {
        write!(f, "{}{byte:02x}", if position == 0 { "" } else { ":" })?;
    }
    Ok(())
}
