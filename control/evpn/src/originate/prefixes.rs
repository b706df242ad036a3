//! Prefix routes (RFC 9136 4.4), and the routes that share ARP and ND entries (L3 multihoming
//! 3.6.1).

use std::net::IpAddr;
use std::sync::Arc;

use plait_bgp::{Attributes, ExtendedCommunity, Nlri, RouteKey, Speaker};
use plait_config::{Attachment, Interface, Route, RouteSync, SyncTargets, Vrf};
use plait_net::{Esi, InterfaceId, IpNet, SegmentId, VrfId, host_prefix, is_link_local};

use super::attributes::anycast_tunnel;
use super::segment_routes::segment_rd;
use super::{Advertisement, Originator, State};
use crate::routing::Selected;

/// What a prefix that we advertise is behind: a segment, or only this PE.
type Home = Option<SegmentId>;

impl Originator {
    pub(super) fn prefix_route(
        &self,
        state: State<'_>,
        vrf: VrfId,
        prefix: IpNet,
    ) -> Option<Advertisement> {
        let settings = &state.config.vrfs[vrf.index()];
        let label = settings.service.filter(|it| it.takes(prefix.addr().is_ipv6()))?.label_field();
        let on = |interface: &InterfaceId| {
            state
                .routing
                .is_up(*interface)
                .then(|| state.config.interfaces[interface.index()].segment)
        };
        let connected = || on(self.connected.get(&(vrf, prefix))?);
        let static_route =
            || static_home(state, &state.config.routes[*self.static_routes.get(&(vrf, prefix))?]);
        let host = || {
            let address = Some(prefix.addr()).filter(|address| {
                prefix.prefix_len() == prefix.max_prefix_len() && !is_link_local(*address)
            })?;
            let mut learned = self
                .hosts
                .range((vrf, address, InterfaceId(0))..=(vrf, address, InterfaceId(u16::MAX)));
            learned.find_map(|((.., interface), _)| on(interface))
        };
        let subnet =
            self.connected.get(&(vrf, prefix)).filter(|interface| state.routing.is_up(**interface));
        let anycast =
            subnet.and_then(|interface| state.config.interfaces[interface.index()].anycast_vtep);
        let loopback = || {
            settings.routing.loopbacks.iter().any(|it| host_prefix(*it) == prefix).then_some(None)
        };
        let learned = || learned_home(state, vrf, prefix);
        let home =
            loopback().or_else(connected).or_else(static_route).or_else(host).or_else(learned)?;
        let link = home.and_then(|segment| next_hop_link(state, vrf, prefix, segment));
        let tag = link.map_or(0, |interface| interface.vlan.ethernet_tag());
        let esi = match home {
            Some(segment) => state.segments.get(segment).esi()?,
            None => Esi::ZERO,
        };
        let mut attributes = self.attributes[vrf.index()].clone();
        if let Some(vtep) = anycast {
            let attributes = Arc::make_mut(&mut attributes);
            attributes.tunnels = anycast_tunnel(settings.service, anycast);
            for community in &mut attributes.communities {
                if let ExtendedCommunity::RoutersMac(mac) = community {
                    *mac = state.config.router.anycast_mac(vtep);
                }
            }
        }
        let sbd = self.sbds.get(&vrf).filter(|_| home.is_none_or(|it| !needs_esi(state, it, link)));
        Some(match sbd.map(|irb| &state.config.interfaces[irb.index()]) {
            Some(irb) => through_sbd(settings, irb, prefix, attributes),
            None => (
                Nlri::Prefix { rd: settings.rd, esi, tag, prefix, gateway: None, label },
                attributes,
            ),
        })
    }

    /// The key that a prefix's route has from now on. The tag is part of that, so a route with
    /// another is withdrawn.
    pub(super) fn rekey(
        &mut self,
        state: State<'_>,
        speaker: &mut Speaker,
        (vrf, prefix): (VrfId, IpNet),
        route: Option<&Advertisement>,
    ) -> RouteKey {
        let rd = state.config.vrfs[vrf.index()].rd;
        let key =
            |tag| Nlri::Prefix { rd, esi: Esi::ZERO, tag, prefix, gateway: None, label: 0 }.key();
        let (old, new) = match route {
            Some(&(Nlri::Prefix { tag: tag @ 1.., .. }, _)) => {
                (self.tags.insert((vrf, prefix), tag), tag)
            }
            _ => (self.tags.remove(&(vrf, prefix)), 0),
        };
        if old.unwrap_or(0) != new {
            speaker.withdraw(&key(old.unwrap_or(0)));
        }
        key(new)
    }

    pub(super) fn sync_route(
        &self,
        state: State<'_>,
        id: InterfaceId,
        address: IpAddr,
    ) -> Option<Advertisement> {
        let config = state.config;
        let interface = &config.interfaces[id.index()];
        let (segment, mac) = (interface.segment?, *self.hosts.get(&(interface.vrf, address, id))?);
        let esi = state.segments.get(segment).esi()?;
        let targets = &config.vrfs[interface.vrf.index()].export_targets;
        let communities = match config.segments[segment.index()].sync_targets {
            SyncTargets::EsImport => vec![
                ExtendedCommunity::EsImport(esi.es_import()),
                ExtendedCommunity::EviRt(*targets.first()?),
            ],
            SyncTargets::Vrf => {
                targets.iter().copied().map(ExtendedCommunity::RouteTarget).collect()
            }
        };
        let (rd, tag) = (segment_rd(config, segment), interface.vlan.ethernet_tag());
        let nlri = Nlri::MacIp { rd, esi, tag, mac, ip: Some(address), label1: 0, label2: None };
        Some((nlri, Arc::new(Attributes::local(config.router.vtep, communities))))
    }
}

/// A route whose overlay index is an SBD IRB's address, or without one its MAC. That of an anycast
/// prefix is the anycast IRB's (anycast multihoming 5.1, 2c and 2d).
fn through_sbd(
    vrf: &Vrf,
    irb: &Interface,
    prefix: IpNet,
    mut attributes: Arc<Attributes>,
) -> Advertisement {
    let (addresses, mac) = match irb.irb.as_ref().filter(|_| !attributes.tunnels.is_empty()) {
        Some(shared) => (shared.anycast_addresses.clone(), irb.anycast_mac()),
        None => (irb.addresses.iter().map(IpNet::addr).collect(), irb.mac),
    };
    let suits =
        |address: &IpAddr| address.is_ipv6() == prefix.addr().is_ipv6() && !is_link_local(*address);
    let gateway = addresses.into_iter().find(suits);
    let communities = &mut Arc::make_mut(&mut attributes).communities;
    communities.retain(|community| !matches!(community, ExtendedCommunity::RoutersMac(_)));
    communities.extend(mac.filter(|_| gateway.is_none()).map(ExtendedCommunity::RoutersMac));
    (Nlri::Prefix { rd: vrf.rd, esi: Esi::ZERO, tag: 0, prefix, gateway, label: 0 }, attributes)
}

/// The interface of a LAG whose tag a static or learned route has (L3 multihoming 3.5).
fn next_hop_link(
    state: State<'_>,
    vrf: VrfId,
    prefix: IpNet,
    segment: SegmentId,
) -> Option<&Interface> {
    if is_ce(state, segment) {
        return None;
    }
    let links = state.routing.next_hop_links(vrf, prefix).into_iter();
    let links = links.map(|id| &state.config.interfaces[id.index()]);
    links.filter(|it| it.segment == Some(segment)).min_by_key(|it| it.vlan.ethernet_tag())
}

/// Whether a segment's other PEs are to deliver a router's prefix. Its route is then interface-less
/// even beside an SBD (IP aliasing 2, point 5).
fn needs_esi(state: State<'_>, segment: SegmentId, link: Option<&Interface>) -> bool {
    let by_gateway = state.config.segments[segment.index()].route_sync == RouteSync::Gateway;
    is_ce(state, segment) || link.is_some_and(|interface| by_gateway || !interface.ce.is_empty())
}

/// `None` if a static route is not to be advertised.
fn static_home(state: State<'_>, route: &Route) -> Option<Home> {
    let routing = state.routing;
    if route.via.is_empty() {
        return Some(None);
    }
    let home =
        common(route.via.iter().map(|via| routing.segment_at(route.vrf, *via, route.interface)));
    // A route through a CE keeps its ESI even while only other PEs reach the CE (IP aliasing 2).
    if home.is_some_and(|home| is_ce(state, home)) {
        return routing.is_resolved(route).then_some(home);
    }
    (!routing.gateways(route).is_empty()).then(|| to_ce(state, route.vrf, route.prefix).or(home))
}

/// `None` unless a route from a CE or an IGP is selected. One that leads through the overlay needs
/// an ESI: without, it would draw its packets here, even from the PE that we send them to.
fn learned_home(state: State<'_>, vrf: VrfId, prefix: IpNet) -> Option<Home> {
    let routing = state.routing;
    let Selected::Learned(routes) = routing.selected(vrf, prefix)? else { return None };
    let homes = || routes.iter().map(|route| routing.segment_of(vrf, route.hop));
    let home = to_ce(state, vrf, prefix).or(common(homes()));
    if home.is_none() && routes.iter().any(|route| routing.is_across_overlay(route)) {
        return homes().flatten().next().map(Some);
    }
    Some(home)
}

fn common(mut homes: impl Iterator<Item = Home>) -> Home {
    let first = homes.next().flatten();
    first.filter(|_| homes.all(|other| other == first))
}

fn is_ce(state: State<'_>, segment: SegmentId) -> bool {
    matches!(state.config.segments[segment.index()].attachment, Attachment::Ce { .. })
}

/// The Layer 3 segment whose CE a host route leads to.
fn to_ce(state: State<'_>, vrf: VrfId, prefix: IpNet) -> Home {
    let segment = state.routing.segment_at(vrf, prefix.addr(), None);
    segment.filter(|id| prefix == host_prefix(prefix.addr()) && is_ce(state, *id))
}
