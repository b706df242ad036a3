//! The part of a configuration that describes links and routed interfaces.

use std::net::IpAddr;

use plait_net::{IpNet, LinkId, Mac, PortId, SegmentId, VlanTags, VrfId};

use crate::Irb;

/// What interfaces attach to: one port, or a bundle of ports.
#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    /// The name of the port or the bundle.
    pub name: String,
    /// At least one.
    pub ports: Vec<PortId>,
    /// From the bundle, or from the segment that has the whole link.
    pub lacp: Option<Lacp>,
}

/// What we tell an LACP partner.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lacp {
    /// The same on every PE of a segment.
    pub system_id: Mac,
    /// The same on every PE of a segment.
    pub system_priority: u16,
    /// The same on every PE of a segment.
    pub key: u16,
    /// The number of the link's first port; the others count on. Different on every PE.
    pub port_number: u16,
    /// Whether we ask for an LACPDU every second, not every thirty.
    pub fast: bool,
}

/// A routed interface.
#[derive(Debug, Clone, PartialEq)]
pub struct Interface {
    /// Its name, which an underlay interface shares with its TAP.
    pub name: String,
    /// Its port or bundle. `None` for an IRB.
    pub link: Option<LinkId>,
    /// Its bridge, if it is an IRB.
    pub irb: Option<Irb>,
    /// Its tags.
    pub vlan: VlanTags,
    /// The Ethernet type that we send on the outermost tag.
    pub vlan_type: u16,
    /// Its routing table.
    pub vrf: VrfId,
    /// Its own addresses, each with the length of its subnet.
    pub addresses: Vec<IpNet>,
    /// The largest IP packet.
    pub mtu: u16,
    /// `None` means that of the link's first port. Always set on a segment or a bridge.
    pub mac: Option<Mac>,
    /// The segment that has its link, or its outermost VLAN.
    pub segment: Option<SegmentId>,
    /// Whether it has multicast sources and receivers.
    pub multicast: bool,
    /// The VTEP that it shares with the other PEs of its subnets.
    pub anycast_vtep: Option<IpAddr>,
    /// The router behind which lie the prefixes that the segment's other PEs advertise: one
    /// address at most of each IP version.
    pub ce: Vec<IpAddr>,
}
