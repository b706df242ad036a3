//! The BGP Prefix-SID attribute (RFC 8669) and its SRv6 services (RFC 9252).

use std::net::Ipv6Addr;

/// The BGP Prefix-SID attribute.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PrefixSid {
    pub(crate) bytes: Vec<u8>,
    pub(crate) services: Vec<(ServiceLayer, Vec<Srv6Sid>)>,
}

/// The type of an SRv6 Service TLV, with its code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ServiceLayer {
    /// Routing.
    L3 = 5,
    /// Bridging.
    L2 = 6,
}

/// An SRv6 SID Information sub-TLV.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Srv6Sid {
    /// With zero in place of any transposed bits.
    pub sid: Ipv6Addr,
    /// None are defined.
    pub flags: u8,
    /// The endpoint behaviour (RFC 8986).
    pub behavior: u16,
    /// How the SID divides.
    pub structure: Option<SidStructure>,
}

/// The lengths of a SID's parts, in bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SidStructure {
    /// The locator block.
    pub block: u8,
    /// The locator node.
    pub node: u8,
    /// The function.
    pub function: u8,
    /// The argument.
    pub argument: u8,
    /// How many bits travel in the label field.
    pub transposition_length: u8,
    /// Where in the SID those bits belong.
    pub transposition_offset: u8,
}

impl PrefixSid {
    /// The SIDs in the first service TLV of a layer.
    pub fn sids(&self, layer: ServiceLayer) -> &[Srv6Sid] {
        self.services.iter().find(|(kind, _)| *kind == layer).map_or(&[], |(_, sids)| sids)
    }

    /// False if there are SRv6 services but no valid SID, which bars a path from being best.
    pub fn is_usable(&self) -> bool {
        let mut sids = self.services.iter().flat_map(|(_, sids)| sids);
        self.services.is_empty() || sids.any(Srv6Sid::is_valid)
    }
}

impl Srv6Sid {
    /// Whether the structure meets RFC 9252 3.2.1.
    pub fn is_valid(&self) -> bool {
        let Some(parts) = self.structure else { return true };
        let total: u32 =
            [parts.block, parts.node, parts.function, parts.argument].map(u32::from).iter().sum();
        let length = u32::from(parts.transposition_length);
        let offset = u32::from(parts.transposition_offset);
        total <= 128 && length <= 24 && offset + length <= total && (length > 0 || offset == 0)
    }
}
