//! The record of what the pipeline did with one packet.

use std::net::IpAddr;

use plait_net::{BridgeId, InterfaceId, Mac, PortId, VrfId};

use crate::{Class, DropReason, Event, Headers, Purpose, Target};

/// What happened to a packet.
#[derive(Debug, Clone, Default)]
pub struct Trace {
    /// How it came in. `None` in a rehearsal.
    pub received: Option<Passage>,
    /// Whether its source MAC was reported for learning.
    pub is_new_source: bool,
    /// A route, a MAC, or one after the other.
    pub lookups: Vec<Lookup>,
    /// All that was counted for it besides plain routing.
    pub events: Vec<Event>,
    /// It, or its first copies or fragments, as they left.
    pub sent: Vec<Passage>,
    /// How many more of those there were.
    pub unlisted: usize,
    /// Why it or a copy was dropped.
    pub drops: Vec<DropReason>,
    /// Why it or a copy was handed to another thread.
    pub punts: Vec<Purpose>,
    /// The punt rings that did not take it.
    pub policed: Vec<Class>,
}

/// A frame on a port.
#[derive(Debug, Clone, Copy)]
pub struct Passage {
    /// The port.
    pub port: PortId,
    /// The interface or circuit that has its tags there.
    pub interface: Option<InterfaceId>,
    /// With a tunnel only if that starts or ends at this router.
    pub headers: Headers,
}

/// A lookup, and the choice among a group's members.
#[derive(Debug, Clone, Copy)]
pub struct Lookup {
    /// What was looked for.
    pub key: Key,
    /// What the table has for it. `None` if nothing.
    pub target: Option<Target>,
    /// In a group: the flow's bucket, and the share of all buckets that its member has.
    pub bucket: Option<(u8, f64)>,
    /// The hop.
    pub lead: Lead,
}

/// What is looked up, and where.
#[derive(Debug, Clone, Copy)]
pub enum Key {
    /// In a routing table.
    Address(VrfId, IpAddr),
    /// In a bridge.
    Mac(BridgeId, Mac),
}

/// Where a hop leads.
#[derive(Debug, Clone, Copy)]
pub enum Lead {
    /// To this VTEP or SID.
    Tunnel(IpAddr),
    /// To the neighbour with this Ethernet address.
    Neighbor(InterfaceId, Mac),
    /// To a gateway, or else the packet's destination, whose Ethernet address is not known.
    Unresolved(InterfaceId, Option<IpAddr>),
    /// Onto a circuit.
    Circuit(InterfaceId),
    /// To this router.
    Local,
    /// Nowhere.
    Nowhere,
}
