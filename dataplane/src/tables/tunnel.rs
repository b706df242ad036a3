//! Tunnel headers, built once and copied onto each packet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU32;

use plait_net::checksum::Sum;
use plait_net::wire::{Ipv4Header, Ipv6Header, UdpHeader, protocol, udp_port};
use plait_net::{Mac, Service, Sid, Vni};
use zerocopy::{FromBytes, IntoBytes};

use super::{GroupId, Setup};

/// Tunnels follow the pipe model: their own TTL tells nothing of the packet's.
const OUTER_TTL: u8 = 64;
const LABEL_TTL: u32 = 255;
const BOTTOM_OF_STACK: u32 = 0x100;
const VNI_IS_VALID: u32 = 0x0800_0000;
/// The first word of a GENEVE header of version 0, without flags or options, before an Ethernet frame.
pub const PLAIN_GENEVE: u32 = 0x6558;

/// The outer source and destination.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TunnelEnds {
    /// Over IPv4.
    V4(Ipv4Addr, Ipv4Addr),
    /// Over IPv6.
    V6(Ipv6Addr, Ipv6Addr),
}

impl TunnelEnds {
    /// `None` if the IP versions differ.
    pub fn new(source: IpAddr, destination: IpAddr) -> Option<Self> {
        match (source, destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => Some(Self::V4(source, destination)),
            (IpAddr::V6(source), IpAddr::V6(destination)) => Some(Self::V6(source, destination)),
            _ => None,
        }
    }
}

/// A VTEP's address in 32 bits. Two IPv6 addresses with one key only make the loop check stricter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct VtepKey(NonZeroU32);

impl VtepKey {
    pub fn new(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => Self::of_v4(v4.to_bits()),
            IpAddr::V6(v6) => Self::of_v6(v6.to_bits()),
        }
    }

    #[inline(always)]
    pub fn of_v4(address: u32) -> Self {
        Self(NonZeroU32::new(address).unwrap_or(NonZeroU32::MAX))
    }

    #[inline(always)]
    pub fn of_v6(address: u128) -> Self {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mixed = ((address >> 64) as u64).wrapping_mul(ODD).rotate_left(32) ^ address as u64;
        Self::of_v4((mixed.wrapping_mul(ODD) >> 32) as u32)
    }
}

/// GENEVE without options has the shape of VXLAN.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    VxlanOverV4,
    VxlanOverV6,
    MplsOverV4,
    MplsOverV6,
    Srv6,
}

impl Shape {
    #[inline(always)]
    pub const fn is_vxlan(self) -> bool {
        matches!(self, Self::VxlanOverV4 | Self::VxlanOverV6)
    }

    #[inline(always)]
    pub const fn is_over_v6(self) -> bool {
        matches!(self, Self::VxlanOverV6 | Self::MplsOverV6 | Self::Srv6)
    }

    /// From the outer IP header to what a tunnel of a bridge carries.
    #[inline(always)]
    pub const fn outer_len(self) -> usize {
        self.header_len() - if self.is_vxlan() { 14 } else { 0 }
    }

    /// From the outer IP header to the inner one.
    #[inline(always)]
    pub const fn header_len(self) -> usize {
        let ip = if self.is_over_v6() { Ipv6Header::LEN } else { Ipv4Header::LEN };
        ip + match self {
            Self::VxlanOverV4 | Self::VxlanOverV6 => UdpHeader::LEN + 8 + 14,
            Self::MplsOverV4 | Self::MplsOverV6 => UdpHeader::LEN + 4,
            Self::Srv6 => 0,
        }
    }
}

/// In this order, all that a packet needs of a tunnel over IPv4 is in its hop's first cache line.
#[repr(C)]
pub struct Tunnel {
    pub underlay: GroupId,
    /// The one's complement sum of the template's IPv4 header, or of its IPv6 pseudo-header.
    pub sum: u16,
    pub shape: Shape,
    /// Lengths, checksums, traffic class, source port and inner Ethernet type are zero.
    pub template: [u8; Shape::VxlanOverV6.header_len()],
    pub far_end: VtepKey,
}

impl Tunnel {
    pub(super) fn new(
        setup: &Setup,
        ends: TunnelEnds,
        service: Service,
        far_mac: Mac,
        underlay: GroupId,
    ) -> Self {
        let (mut bytes, sum, far_end) = match ends {
            TunnelEnds::V4(source, destination) => {
                let header = Ipv4Header::new(source, destination, protocol::UDP, OUTER_TTL, 0);
                let header = Ipv4Header { checksum: [0; 2], ..header };
                (header.as_bytes().to_vec(), Sum::of(header.as_bytes()), destination.into())
            }
            TunnelEnds::V6(source, destination) => {
                let header = Ipv6Header::new(source, destination, protocol::UDP, OUTER_TTL, 0);
                let sum = Sum::pseudo_header(source.into(), destination.into(), protocol::UDP, 0);
                (header.as_bytes().to_vec(), sum, destination.into())
            }
        };
        let udp = |port: u16| [0, port, 0, 0].map(u16::to_be_bytes).concat();
        let with_vni = |port, first: u32, vni: Vni| {
            let header = [first, vni.get() << 8].map(u32::to_be_bytes).concat();
            [&udp(port), &header, &far_mac.0[..], &setup.router_mac.0].concat()
        };
        match service {
            Service::Vxlan(vni) => bytes.extend(with_vni(setup.vxlan_port, VNI_IS_VALID, vni)),
            Service::Geneve(vni) => bytes.extend(with_vni(udp_port::GENEVE, PLAIN_GENEVE, vni)),
            Service::MplsUdp(label) => {
                bytes.extend(udp(udp_port::MPLS));
                bytes.extend((label.get() << 12 | BOTTOM_OF_STACK | LABEL_TTL).to_be_bytes());
            }
            Service::Srv6(sid) => bytes = srv6_header(setup, sid).as_bytes().to_vec(),
        }
        let shape = match (service, ends) {
            (Service::Srv6(_), _) => Shape::Srv6,
            (Service::MplsUdp(_), TunnelEnds::V4(..)) => Shape::MplsOverV4,
            (Service::MplsUdp(_), TunnelEnds::V6(..)) => Shape::MplsOverV6,
            (_, TunnelEnds::V4(..)) => Shape::VxlanOverV4,
            (_, TunnelEnds::V6(..)) => Shape::VxlanOverV6,
        };
        let sum = u16::from_be_bytes(sum.folded());
        let template = std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0));
        Self { shape, underlay, far_end: VtepKey::new(far_end), sum, template }
    }

    /// The checksum of its IPv4 header, given the sum of a packet's length and traffic class.
    #[inline(always)]
    pub fn checksum(&self, rest: u16) -> [u8; 2] {
        let (sum, carry) = self.sum.overflowing_add(rest);
        (!(sum + u16::from(carry))).to_be_bytes()
    }

    /// The far VTEP, or the SID.
    pub fn destination(&self) -> Option<IpAddr> {
        Some(match self.shape.is_over_v6() {
            true => Ipv6Addr::from(
                Ipv6Header::ref_from_prefix(&self.template).ok()?.0.destination.get(),
            )
            .into(),
            false => Ipv4Addr::from(
                Ipv4Header::ref_from_prefix(&self.template).ok()?.0.destination.get(),
            )
            .into(),
        })
    }

    /// The same tunnel from another address. `None` if the IP versions differ.
    pub fn with_source(&self, source: IpAddr) -> Option<Self> {
        let mut template = self.template;
        let sum = match (source, self.shape.is_over_v6()) {
            (IpAddr::V4(source), false) => {
                let (header, _) = Ipv4Header::mut_from_prefix(&mut template).ok()?;
                header.source.set(source.to_bits());
                Sum::of(header.as_bytes())
            }
            (IpAddr::V6(source), true) => {
                let (header, _) = Ipv6Header::mut_from_prefix(&mut template).ok()?;
                header.source.set(source.to_bits());
                let destination = Ipv6Addr::from(header.destination.get());
                Sum::pseudo_header(source.into(), destination.into(), protocol::UDP, 0)
            }
            _ => return None,
        };
        Some(Self { sum: u16::from_be_bytes(sum.folded()), template, ..*self })
    }
}

/// With one segment there is no segment routing header (H.Encaps.Red, RFC 8986 5.2).
fn srv6_header(setup: &Setup, sid: Sid) -> Ipv6Header {
    let source = setup.vteps.iter().find_map(|vtep| match vtep {
        IpAddr::V6(v6) => Some(*v6),
        IpAddr::V4(_) => None,
    });
    Ipv6Header::new(source.unwrap_or(Ipv6Addr::UNSPECIFIED), sid.address, 0, OUTER_TTL, 0)
}
