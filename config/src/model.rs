//! A configuration after validation: names are resolved to ids and defaults are filled in.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use plait_net::{
    Device, Esi, InterfaceId, IpNet, Label, LinkId, Locator, Mac, PortId, Rd, RouteTarget,
    SegmentId, Service, Vid, VlanTags, VrfId,
};

use crate::{AnycastFallback, Bfd, Bgp, Bridge, Circuit, Duplicates, Irb, RouteSync, VrfRouting};

/// Everything that a router is told. Lists of named things are sorted by name.
#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    /// `[router]`.
    pub router: Router,
    /// `[dataplane]`.
    pub dataplane: Dataplane,
    /// `[port.NAME]`, by [`PortId`].
    pub ports: Vec<Port>,
    /// Each `[bundle.NAME]`, and each port that is in none, by [`LinkId`].
    pub links: Vec<Link>,
    /// `[interface.NAME]`, by [`InterfaceId`].
    pub interfaces: Vec<Interface>,
    /// The underlay, then each `[vrf.NAME]`, by [`VrfId`].
    pub vrfs: Vec<Vrf>,
    /// The broadcast domains of each `[bridge.NAME]`, by [`BridgeId`](plait_net::BridgeId).
    pub bridges: Vec<Bridge>,
    /// The ports of those, in the same order. See [`circuits`](Self::circuits) for their ids.
    pub circuits: Vec<Circuit>,
    /// `[segment.NAME]`, by [`SegmentId`].
    pub segments: Vec<Segment>,
    /// `[[route]]`, in the file's order.
    pub routes: Vec<Route>,
    /// `[bgp]`.
    pub bgp: Bgp,
    /// `[evpn]`.
    pub evpn: Evpn,
    /// `[arp-nd]`.
    pub arp_nd: ArpNd,
    /// `[icmp]`.
    pub icmp: Icmp,
    /// `[multicast]`.
    pub multicast: Multicast,
    /// `[drain]`.
    pub drain: Drain,
    /// `[metrics]`: where to serve them, if at all.
    pub metrics: Option<SocketAddr>,
    /// `[watchdog]`.
    pub watchdog: Watchdog,
}

impl Config {
    /// The interfaces of a VRF.
    pub fn interfaces_in(&self, vrf: VrfId) -> impl Iterator<Item = (InterfaceId, &Interface)> {
        InterfaceId::enumerate(&self.interfaces).filter(move |(_, interface)| interface.vrf == vrf)
    }

    /// The interfaces that have multicast.
    pub fn multicast_interfaces(&self) -> impl Iterator<Item = (InterfaceId, &Interface)> {
        InterfaceId::enumerate(&self.interfaces).filter(|(_, interface)| interface.multicast)
    }

    /// Their VRFs.
    pub fn multicast_vrfs(&self) -> std::collections::BTreeSet<VrfId> {
        self.multicast_interfaces().map(|(_, interface)| interface.vrf).collect()
    }

    /// The interfaces of a segment.
    pub fn interfaces_on(
        &self,
        segment: SegmentId,
    ) -> impl Iterator<Item = (InterfaceId, &Interface)> {
        InterfaceId::enumerate(&self.interfaces)
            .filter(move |(_, interface)| interface.segment == Some(segment))
    }
}

/// Who this PE is.
#[derive(Debug, Clone, PartialEq)]
pub struct Router {
    /// The BGP identifier.
    pub id: Ipv4Addr,
    /// The AS number.
    pub asn: u32,
    /// The tunnel source and BGP next hop.
    pub vtep: IpAddr,
    /// A tunnel source of the other IP version, for PEs whose next hop has that version.
    pub second_vtep: Option<IpAddr>,
    /// The Router's MAC.
    pub mac: Mac,
    /// Whether the file sets it.
    pub is_mac_given: bool,
    /// The prefix of its SRv6 SIDs.
    pub locator: Option<Locator>,
}

impl Router {
    /// The addresses that tunnels end on.
    pub fn vteps(&self) -> impl Iterator<Item = IpAddr> + use<> {
        [Some(self.vtep), self.second_vtep].into_iter().flatten()
    }

    /// The Router's MAC that goes with an anycast VTEP. Unless one is given, all PEs with that VTEP
    /// derive the same.
    pub fn anycast_mac(&self, vtep: IpAddr) -> Mac {
        if self.is_mac_given { self.mac } else { Mac::derived_from(vtep) }
    }
}

/// Where and how packets are forwarded.
#[derive(Debug, Clone, PartialEq)]
pub struct Dataplane {
    /// One worker on each. Empty means one worker, on a CPU chosen at start.
    pub cores: Vec<usize>,
    /// The CPU of the control thread. `None` means any that has no worker.
    pub control_core: Option<usize>,
    /// What a worker does without packets.
    pub idle: Idle,
    /// Whether packet buffers lie on huge pages.
    pub hugepages: Hugepages,
    /// Packet buffers for each NUMA node. `None` means enough for the queues.
    pub buffers: Option<u32>,
    /// The UDP destination port of VXLAN.
    pub vxlan_port: u16,
    /// Whether tunnels over IPv6 go without a UDP checksum.
    pub udp6_zero_checksum: bool,
}

/// What a worker does without packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Idle {
    /// Gives up the CPU.
    Sleep,
    /// Keeps polling.
    Poll,
}

/// Whether packet buffers lie on huge pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hugepages {
    /// Only if a port needs them.
    Auto,
    /// Always.
    Required,
    /// Never.
    Off,
}

/// A DPDK port.
#[derive(Debug, Clone, PartialEq)]
pub struct Port {
    /// Its name.
    pub name: String,
    /// What stands behind it.
    pub device: Device,
    /// The length of each receive queue. `None` means the default for the device.
    pub rx_descriptors: Option<u16>,
    /// The length of each transmit queue. `None` means the default for the device.
    pub tx_descriptors: Option<u16>,
    /// The link that it is, or is a member of.
    pub link: LinkId,
}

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

/// A routing table.
#[derive(Debug, Clone, PartialEq)]
pub struct Vrf {
    /// Its name; `underlay` for the global table.
    pub name: String,
    /// What other PEs are asked to send. `None` for the underlay only.
    pub service: Option<Service>,
    /// Unique in this PE.
    pub rd: Rd,
    /// Routes with any of these are imported.
    pub import_targets: Vec<RouteTarget>,
    /// Exported routes carry all of these. The first also serves as the EVI-RT.
    pub export_targets: Vec<RouteTarget>,
    /// The link bandwidth that its prefix routes announce.
    pub weight: Option<u32>,
    /// What it has to do with routing protocols.
    pub routing: VrfRouting,
}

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

/// A static route.
#[derive(Debug, Clone, PartialEq)]
pub struct Route {
    /// Its table.
    pub vrf: VrfId,
    /// Without host bits.
    pub prefix: IpNet,
    /// Next hops, resolved in the same table, sorted. Empty for a blackhole.
    pub via: Vec<IpAddr>,
    /// The link that the next hops are on, which link-local ones need.
    pub interface: Option<InterfaceId>,
    /// Whether each next hop counts only while it answers BFD.
    pub bfd: Option<Bfd>,
}

/// EVPN timers and options.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Evpn {
    /// How long a withdrawn route with an ESI goes on forwarding.
    pub delayed_deletion: Duration,
    /// How long a peer's ARP or ND entry is kept, and probed, after its withdrawal.
    pub retention: Duration,
    /// The longest that a starting PE keeps its segments down while it waits for routes.
    pub startup_delay: Duration,
    /// Whether a PE that is cut off from the core takes its segments down.
    pub core_isolation: bool,
    /// Whether the IP A-D per EVI routes of all-active segments carry the P bit.
    pub all_active_p_bit: bool,
    /// When an address that keeps moving counts as a duplicate.
    pub duplicates: Duplicates,
    /// When to leave a segment's anycast VTEP for its PEs' own. `None` means never.
    pub anycast_fallback: Option<AnycastFallback>,
}

/// ARP and neighbour discovery.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ArpNd {
    /// How long an entry lasts unconfirmed. It is probed before that.
    pub timeout: Duration,
    /// The most entries on one interface.
    pub limit: u32,
    /// The most probes a second.
    pub probe_rate: u32,
}

/// IGMP and MLD.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Multicast {
    /// The most (*,G) and (S,G) entries on one interface.
    pub limit: u32,
    /// How many queries go unanswered before an entry is removed.
    pub robustness: u8,
    /// The time between general queries.
    pub query_interval: Duration,
    /// How long hosts may take to answer one.
    pub response_time: Duration,
    /// The time between the queries that follow a leave.
    pub last_member_interval: Duration,
    /// What a leave on a segment waits longer, for BGP to reach the other PEs.
    pub sync_delay: Duration,
}

/// ICMP and ICMPv6.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Icmp {
    /// The most messages a second that we send in each VRF.
    pub rate: u32,
}

/// Moving traffic away for maintenance.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Drain {
    /// How long other routers get to act on each step.
    pub wait: Duration,
    /// The longest that a signal to stop waits for a drain. Zero means no drain.
    pub stop_timeout: Duration,
}

/// Ending a process that has a stalled thread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Watchdog {
    /// How long a worker or the control thread may make no progress. `None` means for ever.
    pub timeout: Option<Duration>,
}
