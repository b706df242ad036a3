//! Tunnel types and the Tunnel Encapsulation attribute (RFC 9012).

use std::net::IpAddr;

use plait_net::{Encapsulation, address_from};

use crate::bytes::Put;

/// A BGP tunnel type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TunnelType(pub u16);

impl TunnelType {
    /// VXLAN.
    pub const VXLAN: Self = Self(8);
    /// NVGRE.
    pub const NVGRE: Self = Self(9);
    /// MPLS.
    pub const MPLS: Self = Self(10);
    /// MPLS in UDP.
    pub const MPLS_UDP: Self = Self(13);
    /// Geneve.
    pub const GENEVE: Self = Self(19);

    /// The encapsulation, if it is one that we can send.
    pub fn encapsulation(self) -> Option<Encapsulation> {
        match self {
            Self::VXLAN => Some(Encapsulation::Vxlan),
            Self::MPLS_UDP => Some(Encapsulation::MplsUdp),
            Self::GENEVE => Some(Encapsulation::Geneve),
            _ => None,
        }
    }

    /// `None` for SRv6, which the Prefix-SID attribute announces.
    pub fn of(encapsulation: Encapsulation) -> Option<Self> {
        match encapsulation {
            Encapsulation::Vxlan => Some(Self::VXLAN),
            Encapsulation::MplsUdp => Some(Self::MPLS_UDP),
            Encapsulation::Geneve => Some(Self::GENEVE),
            Encapsulation::Srv6 => None,
        }
    }

    /// Whether this is one of the types named here.
    pub fn is_known(self) -> bool {
        (Self::VXLAN..=Self::MPLS_UDP).contains(&self) || self == Self::GENEVE
    }
}

/// One TLV of the Tunnel Encapsulation attribute.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tunnel {
    /// The tunnel type.
    pub kind: TunnelType,
    /// In their order on the wire.
    pub sub_tlvs: Vec<SubTlv>,
}

/// A parameter of a tunnel.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubTlv {
    /// The type.
    pub kind: u8,
    /// At most 255 bytes for types below 128.
    pub value: Vec<u8>,
}

impl SubTlv {
    /// The type of the Tunnel Egress Endpoint.
    pub const EGRESS_ENDPOINT: u8 = 6;
}

impl Tunnel {
    /// A tunnel that ends at an address.
    pub fn new(kind: TunnelType, endpoint: IpAddr) -> Self {
        let mut value = vec![0, 0, 0, 0, 0, if endpoint.is_ipv4() { 1 } else { 2 }];
        value.put_address(endpoint);
        Self { kind, sub_tlvs: vec![SubTlv { kind: SubTlv::EGRESS_ENDPOINT, value }] }
    }

    /// Where the tunnel ends. `None` means at the route's next hop.
    pub fn endpoint(&self) -> Option<IpAddr> {
        let endpoint = self.sub_tlvs.iter().find(|sub| sub.kind == SubTlv::EGRESS_ENDPOINT)?;
        address_from(endpoint.value.get(6..)?)
    }
}
