//! The part of a configuration that is about routing protocols: BGP, BFD and outside daemons.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use plait_net::{InterfaceId, IpNet, VrfId, is_link_local};

use crate::{Config, Policy};

/// The TAP in a VRF's namespace that stands for all that is on none of its links.
pub const OVERLAY_TAP: &str = "plait0";

/// The BGP speaker.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Bgp {
    /// The TCP port that we listen on.
    pub port: u16,
    /// In the file's order.
    pub neighbors: Vec<Neighbor>,
    /// In the file's order.
    pub ranges: Vec<NeighborRange>,
    /// `None` means the router's id.
    pub cluster_id: Option<Ipv4Addr>,
    /// Whether routes are passed on from and to external neighbours in the underlay.
    pub transit: bool,
}

impl Bgp {
    /// The settings of every neighbour and every range.
    pub fn all(&self) -> impl Iterator<Item = &Neighbor> + Clone {
        self.neighbors.iter().chain(self.ranges.iter().map(|range| &range.settings))
    }
}

/// A BGP neighbour.
#[derive(Debug, Clone, PartialEq)]
pub struct Neighbor {
    /// Its address. That of an unnumbered neighbour is `::`, and is found on the link.
    pub address: IpAddr,
    /// The table that the session runs in.
    pub vrf: VrfId,
    /// The link that it is on, unless it is several hops away.
    pub interface: Option<InterfaceId>,
    /// The name of its link or its VRF, where the address alone does not tell who it is.
    pub zone: Option<String>,
    /// Its TCP port.
    pub port: u16,
    /// Its AS number. `None` stands for any but ours.
    pub asn: Option<u32>,
    /// What the session may carry, without repeats.
    pub families: Vec<Family>,
    /// Our end of the session. `None` lets the kernel choose.
    pub source: Option<IpAddr>,
    /// Our addresses toward it, for routes of another IP version than the session's.
    pub next_hops: Vec<IpAddr>,
    /// Whether we only wait for it to connect.
    pub passive: bool,
    /// The key for TCP MD5.
    pub password: Option<Password>,
    /// The hold time that we propose.
    pub hold_time: Duration,
    /// The time between attempts to connect.
    pub connect_retry: Duration,
    /// The session ends if it sends more routes than this.
    pub max_routes: u32,
    /// Whether we are its route reflector.
    pub reflector_client: bool,
    /// The most hops that its packets may have come.
    pub ttl_security: Option<u8>,
    /// How long its stale routes outlast its return from a restart. Zero keeps none at all.
    pub stale_time: Duration,
    /// Whether we offer to take messages of up to 65535 bytes.
    pub extended_messages: bool,
    /// Whether the session ends when it stops answering BFD.
    pub bfd: Option<Bfd>,
    /// For the unicast routes that it sends. `None` accepts all.
    pub import: Option<Arc<Policy>>,
    /// For the unicast routes that it is sent. `None` accepts all.
    pub export: Option<Arc<Policy>>,
}

impl Neighbor {
    /// Its address, with its zone if it has one.
    pub fn name(&self) -> String {
        let Self { address, zone, .. } = self;
        zone.as_ref().map_or_else(|| address.to_string(), |zone| format!("{address}%{zone}"))
    }

    /// Whether it is known only by its link.
    pub fn is_unnumbered(&self) -> bool {
        self.address.is_unspecified() && self.interface.is_some()
    }

    /// Whether the session may carry IPv4 or IPv6 unicast.
    pub fn has_unicast(&self) -> bool {
        self.families.iter().any(|family| family.is_unicast())
    }
}

/// Addresses from which any router may connect.
#[derive(Debug, Clone, PartialEq)]
pub struct NeighborRange {
    /// The addresses.
    pub prefix: IpNet,
    /// The most neighbours at a time.
    pub limit: u16,
    /// What each of them gets, with its own address.
    pub settings: Neighbor,
    /// Our subnets that overlap it.
    pub links: Vec<RangeLink>,
}

/// A link that callers from a range may be on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RangeLink {
    /// Their addresses there.
    pub subnet: IpNet,
    /// Our end.
    pub interface: InterfaceId,
    /// Our addresses toward them.
    pub next_hops: Vec<IpAddr>,
}

impl NeighborRange {
    /// The neighbour that a caller becomes.
    pub fn neighbor(&self, address: IpAddr) -> Neighbor {
        let mut neighbor = Neighbor { address, ..self.settings.clone() };
        if let Some(link) = self.links.iter().find(|link| link.subnet.contains(&address)) {
            (neighbor.interface, neighbor.next_hops) =
                (Some(link.interface), link.next_hops.clone());
        }
        neighbor
    }
}

/// An address family of BGP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    /// L2VPN EVPN.
    Evpn,
    /// IPv4 unicast.
    Ipv4,
    /// IPv6 unicast.
    Ipv6,
    /// RFC 4364.
    Vpnv4,
    /// RFC 4659.
    Vpnv6,
    /// Route target constraint, RFC 4684.
    Rtc,
}

impl Family {
    /// Whether it is IPv4 or IPv6 unicast.
    pub fn is_unicast(self) -> bool {
        matches!(self, Self::Ipv4 | Self::Ipv6)
    }
}

/// A secret, which `Debug` does not show.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub String);

impl std::fmt::Debug for Password {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(hidden)")
    }
}

/// The timers of a BFD session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bfd {
    /// The shortest time between packets, in each direction.
    pub interval: Duration,
    /// How many of our packets the other end may miss.
    pub multiplier: u8,
}

/// What a routing table has to do with routing protocols.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct VrfRouting {
    /// Our addresses that are on no link. The underlay's are the VTEPs.
    pub loopbacks: Vec<IpAddr>,
    /// The name under which other programs find its network namespace.
    pub namespace: Option<String>,
    /// Whether it takes the routes that other programs give the kernel.
    pub follows_kernel: bool,
    /// Whether it imports and exports IP-VPN routes too.
    pub ip_vpn: bool,
    /// The underlay's connected and static routes that BGP announces, sorted.
    pub announce: Vec<IpNet>,
}

/// How the PEs of a segment share the routes that lead onto it (L3 multihoming 3.8).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RouteSync {
    /// The route has the segment's ESI.
    Esi,
    /// The route has its next hop as the gateway address.
    Gateway,
}

impl Config {
    /// Whether a VRF has sockets, and so a network namespace of its own.
    pub fn has_namespace(&self, vrf: VrfId) -> bool {
        vrf != VrfId::UNDERLAY
            && (self.vrfs[vrf.index()].routing.namespace.is_some()
                || self.bgp.all().any(|neighbor| neighbor.vrf == vrf))
    }

    /// Our addresses in a table that are on no link.
    pub fn loopbacks(&self, vrf: VrfId) -> Vec<IpAddr> {
        match vrf {
            VrfId::UNDERLAY => self.router.vteps().collect(),
            _ => self.vrfs[vrf.index()].routing.loopbacks.clone(),
        }
    }

    /// The interface whose subnet has an address.
    pub fn link_to(&self, vrf: VrfId, address: IpAddr) -> Option<InterfaceId> {
        let mut interfaces = self.interfaces_in(vrf);
        interfaces.find(|(_, it)| is_on_link(&it.addresses, address)).map(|(id, _)| id)
    }
}

/// Link-local subnets do not count, as every link has the same.
pub(crate) fn is_on_link(subnets: &[IpNet], address: IpAddr) -> bool {
    !is_link_local(address) && subnets.iter().any(|subnet| subnet.contains(&address))
}
