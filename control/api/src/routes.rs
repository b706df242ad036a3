//! The rows on routing tables, and on the hosts that they lead to.

use std::net::IpAddr;

use plait_net::{Esi, IpNet, Mac};
use serde::{Deserialize, Serialize};

/// A prefix in a routing table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Route {
    /// Its VRF.
    pub vrf: String,
    /// The prefix.
    pub prefix: IpNet,
    /// Where its packets go. Empty if it is unresolved.
    pub next_hops: Vec<NextHop>,
    /// All that offers a way to it.
    pub sources: Vec<RouteSource>,
}

/// One way for a route's packets.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct NextHop {
    /// `tunnel`, `neighbor`, `connected`, `circuit`, `local` or `blackhole`.
    pub kind: String,
    /// The far VTEP, or the neighbour.
    pub address: Option<IpAddr>,
    /// The interface, unless it is a tunnel.
    pub interface: Option<String>,
    /// `vxlan`, `geneve`, `mpls-udp` or `srv6`.
    pub encapsulation: Option<String>,
    /// The VNI or the MPLS label.
    pub label: Option<u32>,
    /// The SRv6 SID.
    pub sid: Option<IpAddr>,
    /// The far Router's MAC.
    pub router_mac: Option<Mac>,
    /// Its share of the flows, from 0 to 1.
    pub share: f64,
}

/// Something that offers a way to a prefix.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RouteSource {
    /// `local`, `connected`, `static`, `neighbor`, `kernel`, `bgp`, `evpn`, `ip-vpn` or `withdrawn`.
    pub kind: String,
    /// The PE that advertises it.
    pub pe: Option<IpAddr>,
    /// The next hop that BGP or the kernel gives it.
    pub via: Option<IpAddr>,
    /// The segment that it names.
    pub esi: Option<Esi>,
    /// Why it is not used, or none if it is.
    pub unused: Option<String>,
}

/// An ARP or ND entry.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Host {
    /// Its VRF.
    pub vrf: String,
    /// Its interface.
    pub interface: String,
    /// Its IP address.
    pub address: IpAddr,
    /// Its Ethernet address.
    pub mac: Option<Mac>,
    /// `reachable`, `probing`, `synced`, `retained`, `incomplete` or `failed`.
    pub state: String,
    /// The time since it was last confirmed.
    pub age_seconds: u64,
}
