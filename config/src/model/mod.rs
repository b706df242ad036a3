//! A configuration after validation: names are resolved to ids and defaults are filled in.

mod bridging;
mod dataplane;
mod interfaces;
mod policy;
mod protocols;
mod segments;
mod timers;

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use plait_net::{InterfaceId, IpNet, Locator, Mac, Rd, RouteTarget, SegmentId, Service, VrfId};

pub use self::bridging::*;
pub use self::dataplane::*;
pub use self::interfaces::*;
pub use self::policy::*;
pub use self::protocols::*;
pub use self::segments::*;
pub use self::timers::*;

/// Everything that a router is told. Lists of named things are sorted by name.
#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    /// `[router]`.
    pub router: Router,
    /// `[dataplane]`.
    pub dataplane: Dataplane,
    /// `[port.NAME]`, by [`PortId`](plait_net::PortId).
    pub ports: Vec<Port>,
    /// Each `[bundle.NAME]`, and each port that is in none, by [`LinkId`](plait_net::LinkId).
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
    pub fn multicast_vrfs(&self) -> BTreeSet<VrfId> {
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
