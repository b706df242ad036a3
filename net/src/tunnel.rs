//! Tunnel types, and the numbers that name a VRF inside them.

use std::fmt;

use crate::Sid;

/// A VXLAN or GENEVE network identifier: 24 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vni(u32);

impl Vni {
    /// The largest.
    pub const MAX: u32 = 0xff_ffff;

    /// `None` if the number needs more than 24 bits.
    pub fn new(number: u32) -> Option<Self> {
        (number <= Self::MAX).then_some(Self(number))
    }

    /// The number.
    pub fn get(self) -> u32 {
        self.0
    }
}

/// An MPLS label that is not one of the sixteen reserved ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(u32);

impl Label {
    /// The smallest.
    pub const MIN: u32 = 16;
    /// The largest.
    pub const MAX: u32 = 0xf_ffff;

    /// `None` if the number is reserved or needs more than 20 bits.
    pub fn new(number: u32) -> Option<Self> {
        (Self::MIN..=Self::MAX).contains(&number).then_some(Self(number))
    }

    /// The number.
    pub fn get(self) -> u32 {
        self.0
    }
}

/// A kind of tunnel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Encapsulation {
    /// RFC 7348.
    Vxlan,
    /// RFC 7510.
    MplsUdp,
    /// RFC 8926.
    Geneve,
    /// RFC 8986.
    Srv6,
}

impl Encapsulation {
    /// Whether it has a VNI, and carries even routed packets in Ethernet.
    pub const fn has_vni(self) -> bool {
        matches!(self, Self::Vxlan | Self::Geneve)
    }
}

impl fmt::Display for Encapsulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vxlan => "vxlan",
            Self::MplsUdp => "mpls-udp",
            Self::Geneve => "geneve",
            Self::Srv6 => "srv6",
        })
    }
}

/// A kind of tunnel, with the number that selects a VRF at its far end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Service {
    /// A VNI in VXLAN.
    Vxlan(Vni),
    /// A label in MPLS in UDP.
    MplsUdp(Label),
    /// A VNI in GENEVE.
    Geneve(Vni),
    /// A SID in SRv6.
    Srv6(Sid),
}

impl Service {
    /// Reads a route's three-byte label field (RFC 7432 7, RFC 8365 5.1.3). That alone gives no SID.
    pub fn from_label_field(encapsulation: Encapsulation, field: u32) -> Option<Self> {
        match encapsulation {
            Encapsulation::Vxlan => Vni::new(field).map(Self::Vxlan),
            Encapsulation::MplsUdp => Label::new(field >> 4).map(Self::MplsUdp),
            Encapsulation::Geneve => Vni::new(field).map(Self::Geneve),
            Encapsulation::Srv6 => None,
        }
    }

    /// The three-byte label field that announces this service.
    pub fn label_field(self) -> u32 {
        match self {
            Self::Vxlan(vni) | Self::Geneve(vni) => vni.get(),
            Self::MplsUdp(label) => label.get() << 4,
            Self::Srv6(sid) => u32::from(sid.function) << 8,
        }
    }

    /// The kind of tunnel.
    pub fn encapsulation(self) -> Encapsulation {
        match self {
            Self::Vxlan(_) => Encapsulation::Vxlan,
            Self::MplsUdp(_) => Encapsulation::MplsUdp,
            Self::Geneve(_) => Encapsulation::Geneve,
            Self::Srv6(_) => Encapsulation::Srv6,
        }
    }

    /// The SID, if it is SRv6.
    pub fn sid(self) -> Option<Sid> {
        if let Self::Srv6(sid) = self { Some(sid) } else { None }
    }

    /// Whether it takes packets of an IP version.
    pub fn takes(self, is_ipv6: bool) -> bool {
        self.sid().is_none_or(|sid| sid.behavior.takes(is_ipv6))
    }

    /// The VNI, the label or the SID's function.
    pub fn number(self) -> u32 {
        match self {
            Self::Vxlan(vni) | Self::Geneve(vni) => vni.get(),
            Self::MplsUdp(label) => label.get(),
            Self::Srv6(sid) => sid.function.into(),
        }
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sid() {
            Some(sid) => write!(f, "{} {}", self.encapsulation(), sid.address),
            None => write!(f, "{} {}", self.encapsulation(), self.number()),
        }
    }
}
