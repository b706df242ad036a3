//! The UDP header (RFC 768).

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

/// The header.
#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct UdpHeader {
    /// The source port.
    pub source: U16,
    /// The destination port.
    pub destination: U16,
    /// The length of header and payload.
    pub length: U16,
    /// Zero if there is none.
    pub checksum: [u8; 2],
}

impl UdpHeader {
    /// The length in bytes.
    pub const LEN: usize = 8;
}

/// Destination ports.
pub mod udp_port {
    /// Single-hop BFD.
    pub const BFD: u16 = 3784;
    /// Multi-hop BFD.
    pub const BFD_MULTI_HOP: u16 = 4784;
    /// VXLAN, unless configured otherwise.
    pub const VXLAN: u16 = 4789;
    /// GENEVE.
    pub const GENEVE: u16 = 6081;
    /// MPLS in UDP.
    pub const MPLS: u16 = 6635;
}
