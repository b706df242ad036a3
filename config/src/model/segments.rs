//! The part of a configuration that describes Ethernet Segments.

use std::net::IpAddr;
use std::time::Duration;

use plait_net::{Esi, Label, LinkId, Vid, VrfId};

use crate::RouteSync;

/// An Ethernet Segment that this PE attaches to.
#[derive(Debug, Clone, PartialEq)]
pub struct Segment {
    /// Its name.
    pub name: String,
    /// `None` means type 1, learned from the CE's LACPDUs.
    pub esi: Option<Esi>,
    /// What it consists of.
    pub attachment: Attachment,
    /// How its PEs share the traffic.
    pub mode: Mode,
    /// The link bandwidth that its A-D per ES routes announce.
    pub weight: Option<u32>,
    /// How its designated forwarder is elected.
    pub election: Election,
    /// How its ARP and ND entries are addressed to its other PEs.
    pub sync_targets: SyncTargets,
    /// The VTEP that its PEs share.
    pub anycast_vtep: Option<IpAddr>,
    /// What marks flooded frames that came from it, if it has a bridge over MPLS.
    pub esi_label: Option<Label>,
    /// What tells the RD of its routes from those of the other segments.
    pub number: u16,
    /// How its other PEs learn the routes that lead onto it.
    pub route_sync: RouteSync,
}

/// What a segment consists of.
#[derive(Debug, Clone, PartialEq)]
pub enum Attachment {
    /// A port or bundle with all its interfaces.
    Link(LinkId),
    /// The interfaces of a link whose outermost VLAN is one of these, which are sorted.
    Vlans(LinkId, Vec<Vid>),
    /// The routed links that lead to a CE.
    Ce {
        /// Where the CE is.
        vrf: VrfId,
        /// The CE's addresses: one, or one of each IP version.
        addresses: Vec<IpAddr>,
    },
}

impl Attachment {
    /// `None` for a Layer 3 segment.
    pub fn link(&self) -> Option<LinkId> {
        match *self {
            Self::Link(link) | Self::Vlans(link, _) => Some(link),
            Self::Ce { .. } => None,
        }
    }
}

/// How the PEs of a segment share its traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// All forward.
    AllActive,
    /// One forwards for each VRF.
    SingleActive,
    /// One forwards for the whole link, and the others stand by.
    PortActive,
}

/// How a designated forwarder is elected.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Election {
    /// The algorithm that we propose.
    pub algorithm: Algorithm,
    /// For the two preference algorithms.
    pub preference: u16,
    /// Whether a returning PE takes the role back. For the two preference algorithms.
    pub preempt: bool,
    /// How long a PE that joins waits for the others' routes.
    pub wait: Duration,
    /// Whether a PE stands only where it has the bridge or VRF on the segment (RFC 8584 4).
    pub is_ac_influenced: bool,
}

/// An election algorithm.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    /// RFC 7432 8.5.
    Modulo,
    /// Highest random weight, RFC 8584 3.
    Hrw,
    /// RFC 9785.
    HighestPreference,
    /// RFC 9785.
    LowestPreference,
}

/// The route targets on a route that shares an ARP or ND entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SyncTargets {
    /// ES-Import with an EVI-RT.
    EsImport,
    /// The VRF's own.
    Vrf,
}
