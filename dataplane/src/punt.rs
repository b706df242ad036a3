//! Packets that leave the pipeline for other threads, and those that enter it from them.

use std::net::IpAddr;

use plait_net::{BridgeId, InterfaceId, Mac, PortId, Renumber, Renumbering, VrfId};

use crate::counters::named;
use crate::tables::VtepKey;

named! {
    /// A punt ring. Each has its own policer, so that a flood of one kind starves no other.
    Class {
        /// LACP.
        Lacp = "lacp",
        /// BFD.
        Bfd = "bfd",
        /// ARP and neighbour discovery.
        Neighbor = "arp-nd",
        /// IGMP and MLD.
        Membership = "igmp-mld",
        /// Source MACs to learn. It carries [`Sighting`]s, not packets.
        Learn = "learn",
        /// Packets whose next hop must be resolved first.
        Resolve = "resolve",
        /// Packets that call for an ICMP answer.
        Icmp = "icmp",
        /// BGP, for the kernel.
        Bgp = "bgp",
        /// All else for the kernel.
        Kernel = "kernel",
    }
}

/// Why a packet is punted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A slow protocols frame.
    Lacp(PortId),
    /// A BFD control packet.
    Bfd,
    /// An ARP or neighbour discovery frame.
    Neighbor,
    /// An IGMP or MLD message.
    Membership,
    /// An untagged copy of an ARP or neighbour discovery frame in a bridge. Its arrival names the
    /// circuit, unless it came through a tunnel. One from a circuit to a group is not yet flooded.
    Snoop(BridgeId),
    /// It is to go to this neighbour, whose Ethernet address is not known.
    Resolve(InterfaceId, IpAddr),
    /// It is addressed to us, and not for the kernel.
    Local,
    /// Its TTL ran out.
    TimeExceeded,
    /// It has no route.
    Unreachable,
    /// It exceeds this MTU.
    TooBig(u16),
    /// It belongs to a BGP session.
    Bgp,
    /// It is for the kernel.
    Kernel,
}

impl Purpose {
    /// The ring that it takes.
    pub fn class(self) -> Class {
        match self {
            Self::Lacp(_) => Class::Lacp,
            Self::Bfd => Class::Bfd,
            Self::Neighbor | Self::Snoop(_) => Class::Neighbor,
            Self::Membership => Class::Membership,
            Self::Resolve(..) => Class::Resolve,
            Self::Local | Self::TimeExceeded | Self::Unreachable | Self::TooBig(_) => Class::Icmp,
            Self::Bgp => Class::Bgp,
            Self::Kernel => Class::Kernel,
        }
    }
}

/// How an IP packet came to be routed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Arrival {
    /// The table that routes it.
    pub vrf: VrfId,
    /// Where it came in, itself or in its tunnel.
    pub interface: Option<InterfaceId>,
    pub(crate) tunnel: Option<VtepKey>,
    pub(crate) is_own: bool,
    pub(crate) was_held: bool,
}

impl Arrival {
    /// For a packet that this router made. Its TTL is left alone.
    #[inline(always)]
    pub fn own(vrf: VrfId) -> Self {
        Self { vrf, interface: None, tunnel: None, is_own: true, was_held: false }
    }

    #[inline(always)]
    pub(crate) fn on(interface: InterfaceId, vrf: VrfId) -> Self {
        Self { interface: Some(interface), is_own: false, ..Self::own(vrf) }
    }

    /// For a packet that has waited for its next hop. It will not be punted to wait again.
    pub fn released(self) -> Self {
        Self { was_held: true, ..self }
    }
}

/// A packet that the pipeline hands to another thread, unchanged.
#[derive(Debug)]
pub struct Punt<P> {
    /// The whole frame.
    pub packet: P,
    /// Where the Ethernet payload starts, or the inner packet if it came through a tunnel.
    pub offset: usize,
    /// Why.
    pub purpose: Purpose,
    /// From where.
    pub arrival: Arrival,
}

/// A frame came in on a circuit that its source is not known to be on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sighting {
    /// The circuit.
    pub circuit: InterfaceId,
    /// The source.
    pub mac: Mac,
    pub(crate) mac_vrf: VrfId,
}

/// How the pipeline is to send a packet that another thread made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Injection {
    /// A whole frame, on this port whatever its state.
    Port(PortId),
    /// A whole frame, on one of this interface's ports, or from this IRB into its bridge.
    Interface(InterfaceId),
    /// A whole untagged frame, bridged as if it had come in on this circuit.
    Bridged(InterfaceId),
    /// A bare IP packet, by its route.
    Routed(Arrival),
    /// A bare IP packet, to its destination on this interface's link.
    OnLink(InterfaceId),
}

impl Renumber for Arrival {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        Some(Self { vrf: ids.of(self.vrf)?, interface: ids.of(self.interface)?, ..self })
    }
}

impl<P> Renumber for Punt<P> {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        use Purpose::*;
        let purpose = match self.purpose {
            Snoop(bridge) => Snoop(ids.of(bridge)?),
            Resolve(interface, neighbor) => Resolve(ids.of(interface)?, neighbor),
            Lacp(_) | Bfd | Neighbor | Membership | Local | TimeExceeded | Unreachable
            | TooBig(_) | Bgp | Kernel => self.purpose,
        };
        Some(Self { purpose, arrival: ids.of(self.arrival)?, ..self })
    }
}

impl Renumber for Sighting {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        Some(Self { circuit: ids.of(self.circuit)?, mac_vrf: ids.of(self.mac_vrf)?, ..self })
    }
}

impl Renumber for Injection {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        Some(match self {
            Self::Port(_) => self,
            Self::Interface(id) => Self::Interface(ids.of(id)?),
            Self::Bridged(id) => Self::Bridged(ids.of(id)?),
            Self::Routed(arrival) => Self::Routed(ids.of(arrival)?),
            Self::OnLink(id) => Self::OnLink(ids.of(id)?),
        })
    }
}
