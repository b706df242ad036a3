//! A prefix of a table that has routing protocols, as it goes to EVPN, to IP-VPN and to the
//! table's own BGP neighbours (IP aliasing 2, L3 multihoming 3.8).
//!
//! No two PEs can keep a route alive for each other: an IP-VPN route is never advertised again,
//! and a peer's RT-5 is advertised again only in forms that are not.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use plait_bgp::{Attributes, ExtendedCommunity, Nlri, PeerId, Speaker, TunnelType};
use plait_config::{Config, RouteSync};
use plait_net::{Esi, IpNet, VrfId, is_link_local};

use super::attributes::export_targets;
use super::{Advertisement, Originator, State};
use crate::routing::{Heritage, OverlayIndex, Selected};

/// How many sets of attributes are remembered, as routes come in runs that share them.
const RECENT: usize = 8;

pub(super) struct Exports {
    /// The VRFs that have BGP neighbours.
    with_ces: BTreeSet<VrfId>,
    /// For each VRF that has IP-VPN routes, their attributes.
    vpn: Vec<Option<Arc<Attributes>>>,
    unicast: Arc<Attributes>,
    /// Attributes with a heritage, each after the two that it was made of.
    recent: Vec<[Arc<Attributes>; 3]>,
}

/// What becomes of a prefix's route in one family.
enum Fate {
    Advertised(Nlri, Arc<Attributes>),
    /// Whatever has been said stands, for as long as a delayed deletion takes.
    Kept,
    Withdrawn,
}

impl Exports {
    pub fn new(config: &Config) -> Self {
        let vpn = |vrf: &plait_config::Vrf| {
            let communities =
                export_targets(vrf).chain([ExtendedCommunity::Encapsulation(TunnelType::MPLS_UDP)]);
            vrf.routing.ip_vpn.then(|| Arc::new(Attributes::local(config.router.vtep, communities)))
        };
        Self {
            with_ces: config.bgp.all().map(|neighbor| neighbor.vrf).collect(),
            vpn: config.vrfs.iter().map(vpn).collect(),
            unicast: Arc::new(Attributes::local(config.router.vtep, [])),
            recent: Vec::new(),
        }
    }

    /// Our own attributes with a route's heritage. A MED is not for another AS than the next.
    fn inherit(&mut self, own: &Arc<Attributes>, heritage: &Heritage) -> Arc<Attributes> {
        let Some(heritage) = heritage else { return own.clone() };
        if let Some([.., both]) = self.recent.iter().find(|[a, b, _]| (a, b) == (own, heritage)) {
            return both.clone();
        }
        let both = Arc::new(Attributes {
            next_hop: own.next_hop,
            med: heritage.med.filter(|_| !Arc::ptr_eq(own, &self.unicast)),
            communities: own.communities.clone(),
            tunnels: own.tunnels.clone(),
            prefix_sid: own.prefix_sid.clone(),
            ..Attributes::clone(heritage)
        });
        self.recent.truncate(RECENT - 1);
        self.recent.insert(0, [own.clone(), heritage.clone(), both.clone()]);
        both
    }
}

impl Originator {
    pub(super) fn export(
        &mut self,
        state: State<'_>,
        speaker: &mut Speaker,
        vrf: VrfId,
        prefix: IpNet,
    ) {
        let (settings, unicast) = (&state.config.vrfs[vrf.index()], Nlri::Unicast { prefix });
        let selected = state.routing.selected(vrf, prefix);
        let Some(service) = settings.service else {
            let is_vtep = state.config.router.vteps().any(|vtep| IpNet::from(vtep) == prefix);
            if !is_vtep && settings.routing.announce.binary_search(&prefix).is_ok() {
                let fate = match selected {
                    Some(Selected::Configured | Selected::Address) => {
                        Fate::Advertised(unicast, self.exports.unicast.clone())
                    }
                    _ => Fate::Withdrawn,
                };
                self.carry_out(speaker, (vrf, None), unicast, fate);
            }
            return;
        };
        let (heritage, sender) = origin(selected.as_ref());
        let own = self.prefix_route(state, vrf, prefix);
        let synced = synced_gateway(state, vrf, prefix, selected.as_ref());

        if let Some(attributes) = self.exports.vpn[vrf.index()].clone() {
            let nlri = Nlri::Vpn { rd: settings.rd, prefix, label: service.label_field() };
            let fate = match (&own, &selected) {
                _ if synced.is_none()
                    && !attracts(state, vrf, prefix, own.as_ref(), selected.as_ref()) =>
                {
                    Fate::Withdrawn
                }
                (None, Some(Selected::Lingering)) => Fate::Kept,
                _ => Fate::Advertised(nlri, self.exports.inherit(&attributes, heritage)),
            };
            self.carry_out(speaker, (VrfId::UNDERLAY, None), nlri, fate);
        }
        if self.exports.with_ces.contains(&vrf) {
            let is_loopback = settings.routing.loopbacks.contains(&prefix.addr());
            let attributes = self.exports.unicast.clone();
            let fate = match selected {
                Some(Selected::Lingering) => Fate::Kept,
                Some(Selected::Address) if !is_loopback => Fate::Withdrawn,
                Some(_) => Fate::Advertised(unicast, self.exports.inherit(&attributes, heritage)),
                None => Fate::Withdrawn,
            };
            self.carry_out(speaker, (vrf, sender), unicast, fate);
        }
        let own = own.map(|(nlri, attributes)| (with_gateway(state, vrf, nlri), attributes));
        let copy = || {
            let (rd, label, gateway) = (settings.rd, service.label_field(), Some(synced?));
            let mut attributes = Attributes::clone(&self.attributes[vrf.index()]);
            attributes.mark_as_copy(state.config.router.id);
            Some((
                Nlri::Prefix { rd, esi: Esi::ZERO, tag: 0, prefix, gateway, label },
                Arc::new(attributes),
            ))
        };
        let route = own.or_else(copy);
        let key = self.rekey(state, speaker, (vrf, prefix), route.as_ref());
        let fate = route.map_or(Fate::Withdrawn, |(nlri, attributes)| {
            Fate::Advertised(nlri, self.exports.inherit(&attributes, heritage))
        });
        self.carry_out(speaker, (VrfId::UNDERLAY, None), *key.nlri(), fate);
    }

    /// `audience` is the table whose neighbours get the route, and the one who does not.
    fn carry_out(
        &mut self,
        speaker: &mut Speaker,
        audience: (VrfId, Option<PeerId>),
        key: Nlri,
        fate: Fate,
    ) {
        let (table, sender) = audience;
        match fate {
            Fate::Kept => {}
            Fate::Withdrawn => speaker.withdraw_in(table, &key.key()),
            Fate::Advertised(nlri, attributes) => {
                let Err(error) = speaker.advertise_in(table, nlri, attributes, sender) else {
                    return;
                };
                speaker.withdraw_in(table, &key.key());
                self.too_large += 1;
                if self.too_large.is_power_of_two() {
                    tracing::warn!(route = %key.key(), times = self.too_large, %error, "cannot pass a route on");
                }
            }
        }
    }
}

/// The selected route's heritage, and the CE that has sent it.
fn origin<'a>(selected: Option<&Selected<'a>>) -> (&'a Heritage, Option<PeerId>) {
    match selected {
        Some(Selected::Learned(routes)) => {
            (&routes[0].heritage, routes[0].bgp.map(|(_, peer)| peer))
        }
        Some(Selected::Remote(paths)) => (&paths[0].heritage, None),
        _ => (&None, None),
    }
}

/// Whether we should draw a prefix's traffic. An IP-VPN route can point only at its sender, so
/// each PE that is attached to the prefix's segment sends one, and no other does.
fn attracts(
    state: State<'_>,
    vrf: VrfId,
    prefix: IpNet,
    own: Option<&Advertisement>,
    selected: Option<&Selected<'_>>,
) -> bool {
    match (own, selected) {
        (Some((nlri, _)), _) => {
            nlri.esi() == Esi::ZERO || state.routing.has_attachment(vrf, nlri.esi())
        }
        (None, Some(Selected::Remote(paths))) => {
            paths.iter().any(|path| path.esi.is_some()) && state.routing.delivers(vrf, prefix)
        }
        (None, Some(Selected::Lingering)) => state.routing.delivers(vrf, prefix),
        (None, _) => false,
    }
}

/// The gateway of a route that a peer has itself learned, if we reach it on a segment that has the
/// gateway approach.
fn synced_gateway(
    state: State<'_>,
    vrf: VrfId,
    prefix: IpNet,
    selected: Option<&Selected<'_>>,
) -> Option<IpAddr> {
    let Selected::Remote(paths) = selected? else { return None };
    let gateway =
        paths.iter().filter(|path| !path.is_copy).find_map(|path| match path.index? {
            OverlayIndex::Gateway(address) => Some(address),
            OverlayIndex::Mac(_) => None,
        })?;
    let gateways = state.routing.gateways_of(vrf, prefix);
    let (interface, _) = gateways.into_iter().find(|(_, address)| *address == gateway)?;
    let segment = state.config.interfaces[interface.index()].segment?;
    (state.config.segments[segment.index()].route_sync == RouteSync::Gateway).then_some(gateway)
}

/// Puts the next hop in place of the ESI and tag, on a segment that has the gateway approach.
fn with_gateway(state: State<'_>, vrf: VrfId, nlri: Nlri) -> Nlri {
    let Nlri::Prefix { rd, esi, prefix, gateway: None, label, .. } = nlri else { return nlri };
    let sync = state.segments.find(esi).map(|id| state.config.segments[id.index()].route_sync);
    match sync.filter(|sync| *sync == RouteSync::Gateway).and_then(|_| gateway(state, vrf, prefix))
    {
        gateway @ Some(_) => Nlri::Prefix { rd, esi: Esi::ZERO, tag: 0, prefix, gateway, label },
        None => nlri,
    }
}

/// A link-local next hop means nothing to other PEs, so the interface's CE stands in for it.
fn gateway(state: State<'_>, vrf: VrfId, prefix: IpNet) -> Option<IpAddr> {
    let suits =
        |address: &IpAddr| address.is_ipv4() == prefix.addr().is_ipv4() && !is_link_local(*address);
    let gateways = state.routing.gateways_of(vrf, prefix);
    let ces =
        gateways.iter().flat_map(|(interface, _)| &state.config.interfaces[interface.index()].ce);
    gateways
        .iter()
        .map(|(_, address)| address)
        .chain(ces)
        .copied()
        .find(suits)
        .filter(|it| IpNet::from(*it) != prefix)
}
