//! A segment's own routes: RT-4, IP A-D per ES (IP aliasing 4.1) and IP A-D per EVI (3.1).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use plait_bgp::{Attributes, DfElection, EsiLabel, ExtendedCommunity, Layer2Attributes, Nlri};
use plait_config::{Config, Mode};
use plait_net::{Encapsulation, Esi, Rd, RouteTarget, SegmentId};

use super::{Advertisement, State, bandwidth, vrf_communities};
use crate::routing::Role;

/// The configuration leaves the numbers from here on to segments. Those of A-D per ES routes count
/// down from the top.
const FIRST_SEGMENT_RD: u16 = 60_000;

pub fn segment_rd(config: &Config, segment: SegmentId) -> Rd {
    Rd::from_address(config.router.id, FIRST_SEGMENT_RD + segment.0)
}

pub(super) fn of_segment(state: State<'_>, id: SegmentId) -> Vec<Advertisement> {
    let (config, segment) = (state.config, state.segments.get(id));
    let Some(esi) = segment.esi().filter(|_| segment.is_joined()) else { return Vec::new() };

    let discovery =
        Nlri::Segment { rd: segment_rd(config, id), esi, originator: config.router.vtep };
    // The default election needs no community (RFC 8584 2.2), and some reflectors reject one.
    let election =
        segment.proposal().filter(|it| (it.algorithm, it.capabilities) != (DfElection::MODULO, 0));
    let communities = [ExtendedCommunity::EsImport(esi.es_import())]
        .into_iter()
        .chain(election.map(ExtendedCommunity::DfElection));
    let mut routes = vec![route(config, discovery, communities)];

    let has_roles =
        config.segments[id.index()].mode != Mode::AllActive || config.evpn.all_active_p_bit;
    let mut targets = BTreeMap::<Encapsulation, BTreeSet<RouteTarget>>::new();
    for vrf_id in segment.vrfs() {
        let vrf = &config.vrfs[vrf_id.index()];
        let Some(service) = vrf.service else { continue };
        targets.entry(service.encapsulation()).or_default().extend(&vrf.export_targets);
        let per_evi = Nlri::AutoDiscovery { rd: vrf.rd, esi, tag: 0, label: service.label_field() };
        let role = has_roles.then(|| layer2_attributes(segment.role(vrf_id)));
        routes.push(route(config, per_evi, vrf_communities(config, vrf).chain(role)));
    }
    routes.extend(per_es(state, id, esi, &targets));
    routes
}

/// As many routes as the targets need. One route cannot offer both encapsulations (RFC 8365 6).
fn per_es(
    state: State<'_>,
    id: SegmentId,
    esi: Esi,
    targets: &BTreeMap<Encapsulation, BTreeSet<RouteTarget>>,
) -> Vec<Advertisement> {
    let (config, segment) = (state.config, state.segments.get(id));
    let settings = &config.segments[id.index()];
    let flags = if settings.mode == Mode::AllActive { 0 } else { EsiLabel::SINGLE_ACTIVE };
    let mut common = vec![ExtendedCommunity::EsiLabel(EsiLabel { flags, label: 0 })];
    common.extend(settings.weight.map(bandwidth));
    if settings.mode == Mode::PortActive {
        common.extend(segment.vrfs().next().map(|vrf| layer2_attributes(segment.role(vrf))));
    }

    let mut numbers = (FIRST_SEGMENT_RD..=u16::MAX).rev();
    let mut routes = Vec::new();
    for (encapsulation, targets) in targets {
        let targets: Vec<_> = targets.iter().copied().map(ExtendedCommunity::RouteTarget).collect();
        for (targets, number) in targets.chunks(Attributes::MAX_ROUTE_TARGETS).zip(&mut numbers) {
            let nlri = Nlri::AutoDiscovery {
                rd: Rd::from_address(config.router.id, number),
                esi,
                tag: Nlri::MAX_ET,
                label: 0,
            };
            let encapsulation = ExtendedCommunity::Encapsulation((*encapsulation).into());
            routes.push(route(config, nlri, [targets, &[encapsulation], &common].concat()));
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
