//! The rows of reports. Their field names are those of `--json`.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use plait_net::{Esi, IpNet, Mac, Rd, RouteTarget};
use serde::{Deserialize, Serialize};

use crate::{Binding, Bridge, MacAddress};

/// One line of an answer. Its tag names the section of the report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Row {
    /// The router at a glance.
    Summary(crate::Summary),
    /// A BGP session.
    Sessions(Session),
    /// An ARP or ND entry.
    Hosts(Host),
    /// A BGP route.
    Paths(Path),
    /// A prefix in a routing table.
    Routes(Route),
    /// A routing table.
    Vrfs(crate::Vrf),
    /// An address through which routes resolve.
    NextHops(crate::TrackedHop),
    /// A group of next hops.
    Groups(crate::Group),
    /// A tunnel.
    Tunnels(crate::TunnelHop),
    /// A segment that this PE attaches to.
    Local(LocalSegment),
    /// A segment as other PEs advertise it.
    Remote(RemoteSegment),
    /// A broadcast domain.
    Bridges(Bridge),
    /// A MAC in a bridge.
    Macs(MacAddress),
    /// An IP address in a bridge.
    Bindings(Binding),
    /// A multicast channel on an interface.
    Memberships(crate::Membership),
    /// Where a multicast group is copied to.
    Trees(crate::Tree),
    /// A routed interface, or a circuit of a bridge.
    Interfaces(Interface),
    /// A port.
    Ports(Port),
    /// A BFD session.
    Bfd(BfdSession),
    /// A thread that forwards packets.
    Workers(crate::Worker),
    /// How full a table or a pool is.
    Usage(crate::Usage),
    /// Something that has happened.
    Events(crate::Event),
    /// How fast one kind of failure has been dealt with.
    Convergence(crate::Convergence),
    /// What has been cleared.
    Cleared(crate::Cleared),
    /// The router is still looking for rows that pass the filter.
    Pending,
    /// A counter.
    Counters(Counter),
    /// The answer to `explain`.
    Explanation(Box<crate::Explanation>),
    /// How a trace or a capture stands.
    Tap(crate::TapStatus),
    /// What happened to a packet.
    Trace(crate::PacketTrace),
    /// A frame that was captured.
    Frame(crate::CapturedFrame),
    /// The state of a drain.
    Drain(crate::Drain),
    /// What came of a reload.
    Reload(crate::Reload),
    /// The answer is complete.
    End,
    /// The request was refused.
    Error(String),
}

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
    /// `up`, `standby` or `down`.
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

/// The LACP state of a port.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LacpPort {
    /// The port's name.
    pub port: String,
    /// The state of its receive machine.
    pub receive: String,
    /// Whether it is part of the aggregate, or why not.
    pub selection: String,
    /// Whether it takes frames in.
    pub collecting: bool,
    /// Whether it sends frames.
    pub distributing: bool,
    /// The partner's system id.
    pub partner_system: Option<Mac>,
    /// The partner's key.
    pub partner_key: Option<u16>,
    /// LACPDUs sent.
    pub sent: u64,
    /// LACPDUs received.
    pub received: u64,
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

/// A routed interface, or a circuit of a bridge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its VRF. Empty for a circuit.
    pub vrf: String,
    /// Its bridge, if it is a circuit or an IRB.
    pub bridge: Option<String>,
    /// Its port or bundle. Empty for an IRB.
    pub port: String,
    /// Its VLAN ids, outermost first.
    pub vlan: Vec<u16>,
    /// Whether it forwards.
    pub up: bool,
    /// Its Ethernet address. Zero for a circuit.
    pub mac: Mac,
    /// Its MTU.
    pub mtu: u16,
    /// Its addresses.
    pub addresses: Vec<IpNet>,
    /// Its segment.
    pub segment: Option<String>,
    /// Packets and bytes, by name.
    pub counters: BTreeMap<String, u64>,
}

/// A port.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Port {
    /// Its name.
    pub name: String,
    /// Its device.
    pub device: String,
    /// The bundle that it is a member of.
    pub bundle: Option<String>,
    /// Its DPDK driver.
    pub driver: String,
    /// Whether it has a carrier.
    pub up: bool,
    /// Its LACP state, if it runs LACP.
    pub lacp: Option<LacpPort>,
    /// The driver's counters, by name.
    pub counters: BTreeMap<String, u64>,
}

/// A counter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    /// What it is one of, such as `drops`.
    pub group: String,
    /// Its name in the group.
    pub name: String,
    /// Its value.
    pub value: u64,
}

impl Counter {
    /// A counter as a row.
    pub fn row(group: &str, name: &str, value: u64) -> Row {
        Row::Counters(Self { group: group.into(), name: name.into(), value })
    }

    /// Whether it is a present size, which may fall and cannot be cleared.
    pub fn is_size(&self) -> bool {
        self.group == "tables"
            && !matches!(&*self.name, "prefix-visits" | "group-writes" | "table-full")
    }
}
