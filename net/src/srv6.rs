//! SRv6 service SIDs (RFC 8986 3.1 and 4.6 to 4.8).

use std::net::{IpAddr, Ipv6Addr};

use ipnet::Ipv6Net;

/// What the far end does with a packet, as far as that matters to a sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Behavior {
    /// End.DT6, with its code.
    Dt6 = 18,
    /// End.DT4.
    Dt4 = 19,
    /// End.DT46.
    Dt46 = 20,
}

impl Behavior {
    /// A cross-connect counts as the table lookup of its IP version. An unknown code is no error
    /// (RFC 9252 3.1), and is taken to serve both.
    pub fn from_code(code: u16) -> Self {
        match code {
            16 | 18 => Self::Dt6,
            17 | 19 => Self::Dt4,
            _ => Self::Dt46,
        }
    }

    /// Whether it takes packets of an IP version.
    pub fn takes(self, is_ipv6: bool) -> bool {
        self != if is_ipv6 { Self::Dt4 } else { Self::Dt6 }
    }
}

/// An address that selects a VRF.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sid {
    /// With any transposed bits in place.
    pub address: Ipv6Addr,
    /// Which IP versions it takes.
    pub behavior: Behavior,
    /// The part that follows our locator, or zero in another PE's SID.
    pub function: u16,
}

/// The prefix of this PE's SIDs. A function follows it, and the rest is zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Locator(Ipv6Net);

impl Locator {
    /// The length of a function, in bits.
    pub const FUNCTION_BITS: u8 = 16;
    /// How many of a locator's last bits name the node. Those before name the block.
    pub const NODE_BITS: u8 = 16;

    /// `None` unless it has whole bytes, 32 to 112 bits, and no host bits.
    pub fn new(prefix: Ipv6Net) -> Option<Self> {
        let length = prefix.prefix_len();
        ((32..=112).contains(&length) && length.is_multiple_of(8) && prefix == prefix.trunc())
            .then_some(Self(prefix))
    }

    /// What the underlay must route to this PE.
    pub fn prefix(self) -> Ipv6Net {
        self.0
    }

    /// The SID that has a function.
    pub fn sid(self, function: u16, behavior: Behavior) -> Sid {
        let address = self.0.addr().to_bits() | u128::from(function) << self.padding();
        Sid { address: address.into(), behavior, function }
    }

    /// Whether an address is under it.
    #[inline]
    pub fn contains(self, address: IpAddr) -> bool {
        matches!(address, IpAddr::V6(v6) if self.0.contains(&v6))
    }

    /// `None` if the address cannot be one of its SIDs.
    #[inline]
    pub fn function_of(self, address: u128) -> Option<u16> {
        let function = (address >> self.padding()) as u16;
        (self.sid(function, Behavior::Dt46).address.to_bits() == address).then_some(function)
    }

    fn padding(self) -> u8 {
        128 - self.0.prefix_len() - Self::FUNCTION_BITS
    }
}
