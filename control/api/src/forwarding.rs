//! The rows of the reports on VRFs, and on what lies between a prefix and its uplinks.

use std::net::IpAddr;

use plait_net::{Esi, Mac, Rd, RouteTarget};
use serde::{Deserialize, Serialize};

use crate::NextHop;

/// A routing table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Vrf {
    /// Its name.
    pub name: String,
    /// The route distinguisher of its routes. The underlay has none.
    pub rd: Option<Rd>,
    /// `vxlan`, `geneve`, `mpls-udp` or `srv6`.
    pub encapsulation: Option<String>,
    /// Its VNI or MPLS label.
    pub label: Option<u32>,
    /// Its SRv6 SID.
    pub sid: Option<IpAddr>,
    /// The route targets that it imports.
    pub import_targets: Vec<RouteTarget>,
    /// Those that its routes carry.
    pub export_targets: Vec<RouteTarget>,
    /// How many IPv4 prefixes it has.
    pub ipv4_prefixes: u64,
    /// How many IPv6 ones.
    pub ipv6_prefixes: u64,
}

/// An address through which routes resolve.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TrackedHop {
    /// The table that it is looked up in.
    pub vrf: String,
    /// The address.
    pub address: IpAddr,
    /// `vtep`, `ce`, `gateway` of an RT-5, or the next hop of a `learned` or `static` route.
    pub role: String,
    /// Where it leads. Empty if it is unresolved.
    pub next_hops: Vec<NextHop>,
}

/// A group of next hops.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// Its number, which another may get when it has gone.
    pub id: usize,
    /// Its VRF or bridge.
    pub vrf: String,
    /// The segments whose PEs it follows.
    pub esis: Vec<Esi>,
    /// How many prefixes, MACs and repair paths share it.
    pub users: u32,
    /// Its members.
    pub next_hops: Vec<NextHop>,
}

/// A tunnel to a VRF or a bridge on another PE.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TunnelHop {
    /// The far VTEP.
    pub address: IpAddr,
    /// `vxlan`, `geneve`, `mpls-udp` or `srv6`.
    pub encapsulation: String,
    /// The VNI or the MPLS label.
    pub label: Option<u32>,
    /// The SRv6 SID.
    pub sid: Option<IpAddr>,
    /// The far Router's MAC.
    pub router_mac: Option<Mac>,
    /// How many groups, flood lists and multicast trees have it.
    pub users: u32,
    /// The underlay's neighbours that its packets go to.
    pub next_hops: Vec<NextHop>,
}
