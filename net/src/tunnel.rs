//! Tunnel types, and the numbers that name a VRF inside them.

use std::fmt;

/// A VXLAN network identifier: 24 bits.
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
}

impl Encapsulation {
    /// The UDP destination port that IANA assigned.
    pub const fn udp_port(self) -> u16 {
        match self {
            Self::Vxlan => 4789,
            Self::MplsUdp => 6635,
        }
    }
}

impl fmt::Display for Encapsulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vxlan => "vxlan",
            Self::MplsUdp => "mpls-udp",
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
}

impl Service {
    /// Reads a route's three-byte label field (RFC 7432 7, RFC 8365 5.1.3).
    pub fn from_label_field(encapsulation: Encapsulation, field: u32) -> Option<Self> {
        match encapsulation {
            Encapsulation::Vxlan => Vni::new(field).map(Self::Vxlan),
            Encapsulation::MplsUdp => Label::new(field >> 4).map(Self::MplsUdp),
        }
    }

    /// The three-byte label field that announces this service.
    pub fn label_field(self) -> u32 {
        match self {
            Self::Vxlan(vni) => vni.get(),
            Self::MplsUdp(label) => label.get() << 4,
        }
    }

    /// The kind of tunnel.
    pub fn encapsulation(self) -> Encapsulation {
        match self {
            Self::Vxlan(_) => Encapsulation::Vxlan,
            Self::MplsUdp(_) => Encapsulation::MplsUdp,
        }
    }

    /// The VNI or the label.
    pub fn number(self) -> u32 {
        match self {
            Self::Vxlan(vni) => vni.get(),
            Self::MplsUdp(label) => label.get(),
        }
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.encapsulation(), self.number())
    }
}
