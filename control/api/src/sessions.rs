//! The rows on BGP and BFD sessions, and on the routes that BGP carries.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use plait_net::{Esi, IpNet, Mac, Rd, RouteTarget};
use serde::{Deserialize, Serialize};

/// A BGP session.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Session {
    /// The neighbour's address.
    pub address: IpAddr,
    /// The table that the session runs in.
    pub vrf: String,
    /// The link that it is on, unless it is several hops away.
    pub interface: Option<String>,
    /// Its AS number, or 0 while that is not known.
    pub asn: u32,
    /// The families that the session carries.
    pub families: Vec<String>,
    /// Whether we keep its stale routes while it restarts.
    pub restarting: bool,
    /// The state, as RFC 4271 names it.
    pub state: String,
    /// For how long it has been established.
    pub uptime_seconds: Option<u64>,
    /// The neighbour's BGP identifier.
    pub router_id: Option<Ipv4Addr>,
    /// The negotiated hold time.
    pub hold_seconds: Option<u64>,
    /// The routes that it has given us.
    pub routes_received: u64,
    /// The routes that we have given it.
    pub routes_advertised: u64,
    /// Whether it has marked the end of its table.
    pub end_of_rib: bool,
    /// Messages, errors and flaps, by name.
    pub counters: BTreeMap<String, u64>,
    /// What last went wrong.
    pub last_error: Option<String>,
}

/// A BFD session.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct BfdSession {
    /// The table that it runs in.
    pub vrf: String,
    /// The other end.
    pub address: IpAddr,
    /// Our end.
    pub source: IpAddr,
    /// Its link, or none if it is multi-hop.
    pub interface: Option<String>,
    /// `Down`, `Init` or `Up`.
    pub state: String,
    /// For how long it has been that.
    pub age_seconds: u64,
    /// Why it is not up.
    pub reason: Option<String>,
    /// The longest time between our packets.
    pub interval_ms: u64,
    /// The silence that would end it, while the other end is heard.
    pub detection_ms: Option<u64>,
    /// Packets and failures, by name.
    pub counters: BTreeMap<String, u64>,
}

/// A BGP route.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Path {
    /// The neighbour that sent it, or none for our own.
    pub neighbor: Option<IpAddr>,
    /// Whether it is the best of those with its key.
    pub best: bool,
    /// The table whose sessions carry it.
    pub vrf: String,
    /// Its address family.
    pub family: String,
    /// The route type, if it is an EVPN route.
    pub route_type: Option<u8>,
    /// Its route distinguisher, if its family has those.
    pub rd: Option<Rd>,
    /// Its key, in words.
    pub key: String,
    /// Its ESI, unless that is zero.
    pub esi: Option<Esi>,
    /// Its Ethernet tag.
    pub ethernet_tag: Option<u32>,
    /// Its MAC, if it is an RT-2.
    pub mac: Option<Mac>,
    /// Its prefix, or its host's or multicast group's address as one.
    pub prefix: Option<IpNet>,
    /// Its label fields, all 24 bits of each.
    pub labels: Vec<u32>,
    /// Its next hop.
    pub next_hop: IpAddr,
    /// Its AS path.
    pub as_path: String,
    /// Its local preference.
    pub local_pref: Option<u32>,
    /// Its MED.
    pub med: Option<u32>,
    /// Its route targets.
    pub route_targets: Vec<RouteTarget>,
    /// Its other communities of every kind, in words.
    pub communities: Vec<String>,
}
