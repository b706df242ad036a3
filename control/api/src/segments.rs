//! The rows on Ethernet segments.

use std::net::IpAddr;

use plait_net::Esi;
use serde::{Deserialize, Serialize};

use crate::LacpPort;

/// A segment that this PE attaches to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LocalSegment {
    /// Its name.
    pub name: String,
    /// Its ESI, once that is known.
    pub esi: Option<Esi>,
    /// The port, bundle, VLANs or CE that it consists of.
    pub attachment: String,
    /// `all-active`, `single-active` or `port-active`.
    pub mode: String,
    /// `up`, `standby`, `down`, `draining` or `drained`.
    pub state: String,
    /// Why it is not up.
    pub reason: Option<String>,
    /// The VTEP that its PEs share.
    pub anycast_vtep: Option<IpAddr>,
    /// The PEs on it, this one included while it is.
    pub members: Vec<IpAddr>,
    /// The election algorithm in force.
    pub algorithm: String,
    /// The outcome in each VRF and bridge. Empty until the first election.
    pub forwarders: Vec<Forwarder>,
    /// The state of each port, if it runs LACP.
    pub lacp: Vec<LacpPort>,
}

/// The outcome of an election.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Forwarder {
    /// The VRF or bridge that it holds for.
    pub vrf: String,
    /// The designated forwarder.
    pub df: IpAddr,
    /// The backup.
    pub backup: Option<IpAddr>,
}

/// A segment as other PEs advertise it, in one VRF or bridge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RemoteSegment {
    /// The VRF or bridge.
    pub vrf: String,
    /// The ESI.
    pub esi: Esi,
    /// Its name, if this PE attaches to it too.
    pub segment: Option<String>,
    /// `all-active` or `single-active`.
    pub mode: String,
    /// The anycast VTEP that its traffic goes to.
    pub anycast_vtep: Option<IpAddr>,
    /// Why none is used, if some PE offers one.
    pub anycast_unused: Option<String>,
    /// The PEs with an A-D route for it.
    pub pes: Vec<SegmentPe>,
}

/// A PE of a segment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SegmentPe {
    /// Its VTEP.
    pub address: IpAddr,
    /// Whether it has an A-D per ES route.
    pub per_es: bool,
    /// Whether it has an A-D per EVI route.
    pub per_evi: bool,
    /// `primary` or `backup`, if it says so.
    pub role: Option<String>,
    /// The anycast VTEP that it offers.
    pub anycast_vtep: Option<IpAddr>,
    /// The weight that it announces.
    pub weight: Option<u64>,
    /// Its share of the flows to a prefix that it does not advertise itself, from 0 to 1.
    pub share: f64,
    /// Why that share is zero.
    pub unused: Option<String>,
}
