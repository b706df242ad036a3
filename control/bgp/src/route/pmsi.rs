//! The PMSI Tunnel attribute (RFC 6514 5).

use std::net::IpAddr;

use plait_net::address_from;

use crate::bytes::Put;

/// How a PE wants to receive flooded traffic.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pmsi {
    /// Leaf information required is 1.
    pub flags: u8,
    /// The tunnel type, 0 to 7.
    pub kind: u8,
    /// The raw 24 bits.
    pub label: u32,
    /// As on the wire.
    pub identifier: Vec<u8>,
}

impl Pmsi {
    /// The tunnel type of ingress replication.
    pub const INGRESS_REPLICATION: u8 = 6;

    /// Asks for ingress replication to an address.
    pub fn ingress_replication(label: u32, endpoint: IpAddr) -> Self {
        let mut identifier = Vec::new();
        identifier.put_address(endpoint);
        Self { flags: 0, kind: Self::INGRESS_REPLICATION, label, identifier }
    }

    /// Where to send copies, if the type is ingress replication.
    pub fn endpoint(&self) -> Option<IpAddr> {
        address_from(&self.identifier).filter(|_| self.kind == Self::INGRESS_REPLICATION)
    }
}
