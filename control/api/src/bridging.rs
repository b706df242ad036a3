//! The rows of the reports on bridges and MACs.

use std::net::IpAddr;

use plait_net::{Mac, Rd};
use serde::{Deserialize, Serialize};

use crate::{NextHop, RouteSource};

/// A broadcast domain.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bridge {
    /// Its name, which for a VLAN-aware bridge ends in a dot and the VLAN.
    pub name: String,
    /// The route distinguisher of its routes.
    pub rd: Rd,
    /// Their Ethernet tag.
    pub ethernet_tag: u32,
    /// `vxlan`, `geneve` or `mpls-udp`.
    pub encapsulation: String,
    /// Its VNI or MPLS label.
    pub label: u32,
    /// Its routed interface.
    pub irb: Option<String>,
    /// How many MACs this PE has learned in it.
    pub learned_macs: u32,
    /// Its circuits.
    pub circuits: Vec<Circuit>,
    /// The PEs that ask for flooded frames.
    pub flood: Vec<Replica>,
}

/// A circuit of a bridge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Circuit {
    /// Its link, and after a dot each tag.
    pub name: String,
    /// Whether it forwards.
    pub up: bool,
    /// Its segment.
    pub segment: Option<String>,
    /// Whether this PE floods to it what comes from other PEs.
    pub df: bool,
}

/// A PE that asks for flooded frames.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Replica {
    /// Its VTEP.
    pub address: IpAddr,
    /// `vxlan`, `geneve` or `mpls-udp`.
    pub encapsulation: Option<String>,
    /// The VNI or the MPLS label.
    pub label: Option<u32>,
    /// Why it gets none.
    pub unused: Option<String>,
}

/// A MAC in a bridge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MacAddress {
    /// Its bridge.
    pub bridge: String,
    /// The MAC.
    pub mac: Mac,
    /// `learned`, `peer`, `remote`, `withdrawn` or `unknown`.
    pub state: String,
    /// Whether it may not move.
    pub sticky: bool,
    /// Whether it is held where it is, having moved too often.
    pub duplicate: bool,
    /// Its mobility sequence number.
    pub sequence: u32,
    /// Where its frames go. If there are none, they are flooded.
    pub next_hops: Vec<NextHop>,
    /// The routes that other PEs have for it.
    pub sources: Vec<RouteSource>,
}

/// An IP address in a bridge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Binding {
    /// Its bridge.
    pub bridge: String,
    /// The address.
    pub address: IpAddr,
    /// The MAC that it is at.
    pub mac: Option<Mac>,
    /// The PE that says so, or none if this one has learned it.
    pub pe: Option<IpAddr>,
    /// Whether it is held where it is, having moved too often.
    pub duplicate: bool,
}
