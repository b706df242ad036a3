//! The work that every router is given: a table, packets, and what must come out.
//!
//! ```text
//! CE --- access port --- router --- core port --- gateway --- remote PEs
//! ```
//!
//! For encapsulation each prefix is behind a segment with two remote PEs. For decapsulation each
//! is behind the CE. With several VRFs, the access port has a VLAN for each. In a bridge, MACs
//! take the place of prefixes.

mod arp;
mod check;
mod frames;
mod plait;
mod table;

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_net::{Esi, Mac};
use serde::{Deserialize, Serialize};

pub use self::arp::{arp_reply, gateway_announcement};
pub use self::check::Shares;
pub use self::frames::{Frames, Stamp};
pub use self::table::Route;

pub const VTEP: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 1);
pub const GATEWAY: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 2);
/// Holds the remote PEs.
pub const PE_SUBNET: &str = "100.65.0.0/16";
/// The same in the underlay of SRv6. Locators are /48s in the last.
pub const VTEP6: Ipv6Addr = Ipv6Addr::new(0xfd64, 0, 0, 0, 0, 0, 0, 1);
pub const GATEWAY6: Ipv6Addr = Ipv6Addr::new(0xfd64, 0, 0, 0, 0, 0, 0, 2);
pub const PE_SUBNET6: &str = "fd65::/16";
pub const ACCESS: Ipv4Addr = Ipv4Addr::new(100, 66, 0, 1);
pub const CE: Ipv4Addr = Ipv4Addr::new(100, 66, 0, 2);

pub const ROUTER_MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);
pub const CORE_MAC: Mac = Mac([2, 0, 0, 0, 1, 1]);
pub const GATEWAY_MAC: Mac = Mac([2, 0, 0, 0, 1, 2]);
pub const ACCESS_MAC: Mac = Mac([2, 0, 0, 0, 2, 1]);
pub const CE_MAC: Mac = Mac([2, 0, 0, 0, 2, 2]);

const SENDERS: u16 = 64;

/// Segments are spread over this many pairs of PEs.
const PE_PAIRS: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    Encapsulate,
    Decapsulate,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tunnel {
    Vxlan,
    MplsUdp,
    Geneve,
    Srv6,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shape {
    /// Consecutive IPv4 /32s.
    Contiguous,
    /// IPv4 prefixes from /16 to /32, all over the address space.
    Scattered,
    /// IPv6 prefixes of four lengths.
    Ipv6,
    /// MACs in a bridge, each with a host of consecutive IPv4 addresses.
    Macs,
}

/// The size of the tenant's frames, without the FCS.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Size {
    /// 64 bytes, or 78 with IPv6.
    Small,
    /// 64, 570 and 1500 bytes, as 7 to 4 to 1.
    Imix,
    /// 1500 bytes.
    Large,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Workload {
    pub direction: Direction,
    pub tunnel: Tunnel,
    pub shape: Shape,
    /// Over all VRFs.
    pub prefixes: usize,
    pub vrfs: usize,
    pub segments: usize,
    pub size: Size,
}

impl Workload {
    /// VXLAN encapsulation of small frames, to contiguous prefixes on one segment in one VRF.
    pub const fn new(prefixes: usize) -> Self {
        Self {
            direction: Direction::Encapsulate,
            tunnel: Tunnel::Vxlan,
            shape: Shape::Contiguous,
            prefixes,
            vrfs: 1,
            segments: 1,
            size: Size::Small,
        }
    }

    /// The VRF's VLAN on the access port.
    pub fn vlan(&self, vrf: usize) -> Option<u16> {
        (self.vrfs > 1).then_some(vrf as u16 + 1)
    }

    /// The VRF's VNI or label, the same on every PE.
    pub fn label(vrf: usize) -> u32 {
        1000 + vrf as u32
    }

    pub fn esi(segment: usize) -> Esi {
        Esi::from_asn(65000, segment as u32 + 1)
    }

    pub fn pes(segment: usize) -> [Ipv4Addr; 2] {
        [1, 2].map(|pe| Ipv4Addr::new(100, 65, 0, (segment % PE_PAIRS * 2 + pe) as u8))
    }

    /// An address under the locator of a PE, or of the router. With a VRF's label it is a SID.
    pub fn sid(pe: Ipv4Addr, function: u32) -> Ipv6Addr {
        let (high, low) = ((pe.to_bits() >> 16) as u16, pe.to_bits() as u16);
        Ipv6Addr::new(0xfd65, high, low, function as u16, 0, 0, 0, 0)
    }

    pub fn pe_mac(pe: Ipv4Addr) -> Mac {
        let [a, b, c, d] = pe.octets();
        Mac([2, 0, a, b, c, d])
    }

    /// The MAC of a host in the bridge.
    pub fn host_mac(address: IpAddr) -> Mac {
        Mac::derived_from(address)
    }

    /// The MACs that bridged frames come from.
    pub fn senders() -> impl Iterator<Item = Mac> {
        (0..SENDERS).map(Self::sender)
    }

    fn sender(number: u16) -> Mac {
        Mac([2, 0, 0, 0, 3, (number % SENDERS) as u8])
    }

    /// Each VRF with each segment that its prefixes use.
    pub fn segments_in_vrfs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let Self { vrfs, segments, .. } = *self;
        (0..vrfs.max(segments)).map(move |nth| (nth % vrfs, nth % segments))
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tunnel = match self.tunnel {
            Tunnel::Vxlan => "VXLAN",
            Tunnel::MplsUdp => "MPLS in UDP",
            Tunnel::Geneve => "GENEVE",
            Tunnel::Srv6 => "SRv6",
        };
        let direction = match self.direction {
            Direction::Encapsulate => "encap",
            Direction::Decapsulate => "decap",
        };
        let shape = match self.shape {
            Shape::Contiguous => "/32s",
            Shape::Scattered => "scattered",
            Shape::Ipv6 => "IPv6",
            Shape::Macs => "MACs",
        };
        write!(f, "{tunnel} {direction}, {} {shape}", count(self.prefixes))?;
        for (number, things) in [(self.vrfs, "VRFs"), (self.segments, "segments")]
            .into_iter()
            .filter(|(number, _)| *number > 1)
        {
            write!(f, ", {} {things}", count(number))?;
        }
        match self.size {
            Size::Small => Ok(()),
            Size::Imix => f.write_str(", IMIX"),
            Size::Large => f.write_str(", 1500 bytes"),
        }
    }
}

/// A round number in short, such as `50k`.
pub fn count(number: usize) -> String {
    match number {
        1_000_000.. if number.is_multiple_of(1_000_000) => format!("{}M", number / 1_000_000),
        1_000.. if number.is_multiple_of(1_000) => format!("{}k", number / 1_000),
        _ => number.to_string(),
    }
}
