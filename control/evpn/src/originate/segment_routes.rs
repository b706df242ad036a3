//! A segment's own routes: RT-4, and A-D per ES and per EVI for its bridges (RFC 7432 8.2 and 8.4)
//! and its VRFs (IP aliasing 4.1 and 3.1). An anycast segment has none per EVI.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use plait_bgp::{
    Attributes, DfElection, EsiLabel, ExtendedCommunity, Layer2Attributes, Nlri, Tunnel, TunnelType,
};
use plait_config::{Config, Mode};
use plait_net::{Encapsulation, Esi, Rd, RouteTarget, SegmentId};

use super::attributes::{bandwidth, vrf_attributes};
use super::{Advertisement, State, bridge_routes};
use crate::routing::Role;
use crate::srv6;

/// The configuration leaves the numbers from here on to segments. Those of A-D per ES routes count
/// down from the top.
const FIRST_SEGMENT_RD: u16 = 60_000;

/// By whether they are those of bridges, and by encapsulation.
type Targets = BTreeMap<(bool, Encapsulation), BTreeSet<RouteTarget>>;

pub fn segment_rd(config: &Config, segment: SegmentId) -> Rd {
    Rd::from_address(config.router.id, FIRST_SEGMENT_RD + config.segments[segment.index()].number)
}

pub(super) fn of_segment(state: State<'_>, id: SegmentId) -> Vec<Advertisement> {
    let (config, segment) = (state.config, state.segments.get(id));
    let Some(esi) = segment.esi() else { return Vec::new() };

    let discovery =
        Nlri::Segment { rd: segment_rd(config, id), esi, originator: config.router.vtep };
    // The default election needs no community (RFC 8584 2.2), and some reflectors reject one.
    let election =
        segment.proposal().filter(|it| (it.algorithm, it.capabilities) != (DfElection::MODULO, 0));
    let communities = [ExtendedCommunity::EsImport(esi.es_import())]
        .into_iter()
        .chain(election.map(ExtendedCommunity::DfElection));
    let mut routes =
        Vec::from_iter(segment.is_joined().then(|| route(config, discovery, communities)));

    let settings = &config.segments[id.index()];
    let mut targets = Targets::new();
    for vrf_id in segment.vrfs() {
        let (vrf, bridge) = (config.vrf(vrf_id), config.bridge_of(vrf_id));
        let is_due = segment.attracts() || bridge.is_some() && segment.needs_split_horizon();
        let Some(service) = vrf.service.filter(|_| is_due) else { continue };
        targets
            .entry((bridge.is_some(), service.encapsulation()))
            .or_default()
            .extend(&vrf.export_targets);
        if settings.anycast_vtep.is_some() || !segment.attracts() {
            continue;
        }
        let bridge = bridge.map(|bridge| &config.bridges[bridge.index()]);
        let tag = bridge.map_or(0, |bridge| bridge.ethernet_tag);
        let per_evi = Nlri::AutoDiscovery { rd: vrf.rd, esi, tag, label: service.label_field() };
        let has_role =
            settings.mode != Mode::AllActive || config.evpn.all_active_p_bit && bridge.is_none();
        let role = has_role.then(|| layer2_attributes(segment.role(vrf_id)));
        routes.push(match bridge {
            Some(bridge) => route(config, per_evi, bridge_routes::communities(bridge).chain(role)),
            None => (per_evi, Arc::new(vrf_attributes(config, vrf, role))),
        });
    }
    routes.extend(per_es(state, id, esi, &targets));
    routes
}

/// As many routes as the targets need. Bridges and VRFs have routes of their own, and one route
/// cannot offer two encapsulations (RFC 8365 6).
fn per_es(state: State<'_>, id: SegmentId, esi: Esi, targets: &Targets) -> Vec<Advertisement> {
    let (config, segment) = (state.config, state.segments.get(id));
    let settings = &config.segments[id.index()];
    let flags = match (settings.mode, settings.anycast_vtep) {
        (Mode::AllActive, None) => 0,
        (Mode::AllActive, Some(_)) => EsiLabel::ANYCAST,
        _ => EsiLabel::SINGLE_ACTIVE,
    };
    let mut common = Vec::from_iter(settings.weight.map(bandwidth));
    if settings.mode == Mode::PortActive {
        common.extend(segment.vrfs().next().map(|vrf| layer2_attributes(segment.role(vrf))));
    }

    let mut numbers = (FIRST_SEGMENT_RD..=u16::MAX).rev();
    let mut routes = Vec::new();
    for (&(is_bridged, encapsulation), targets) in targets {
        let (has_vni, kind) = (encapsulation.has_vni(), TunnelType::of(encapsulation));
        let label =
            settings.esi_label.filter(|_| is_bridged && !has_vni).map_or(0, |it| it.get() << 4);
        let mut own = Vec::from_iter(kind.map(ExtendedCommunity::Encapsulation));
        own.push(ExtendedCommunity::EsiLabel(EsiLabel { flags, label }));
        let needs_mac = settings.anycast_vtep.filter(|_| has_vni && !is_bridged);
        own.extend(
            needs_mac.map(|vtep| ExtendedCommunity::RoutersMac(config.router.anycast_mac(vtep))),
        );
        let tunnel = kind.zip(settings.anycast_vtep).map(|(kind, vtep)| Tunnel::new(kind, vtep));
        let targets: Vec<_> = targets.iter().copied().map(ExtendedCommunity::RouteTarget).collect();
        for (targets, number) in targets.chunks(Attributes::MAX_ROUTE_TARGETS).zip(&mut numbers) {
            let rd = Rd::from_address(config.router.id, number);
            let nlri = Nlri::AutoDiscovery { rd, esi, tag: Nlri::MAX_ET, label: 0 };
            let attributes =
                Attributes::local(config.router.vtep, [targets, &own, &common].concat());
            routes.push((
                nlri,
                Arc::new(Attributes {
                    tunnels: Vec::from_iter(tunnel.clone()),
                    prefix_sid: kind.is_none().then(srv6::zero_sid),
                    ..attributes
                }),
            ));
        }
    }
    routes
}

fn route(
    config: &Config,
    nlri: Nlri,
    communities: impl IntoIterator<Item = ExtendedCommunity>,
) -> Advertisement {
    (nlri, Arc::new(Attributes::local(config.router.vtep, communities)))
}

fn layer2_attributes(role: Role) -> ExtendedCommunity {
    let flags = match role {
        Role::Primary => Layer2Attributes::PRIMARY,
        Role::Backup => Layer2Attributes::BACKUP,
        Role::Neither => 0,
    };
    ExtendedCommunity::Layer2Attributes(Layer2Attributes { flags, mtu: 0 })
}
