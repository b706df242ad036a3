//! The routes that are about the router as a whole: its VTEPs and its locator in the underlay, and
//! the route targets that it wants (RFC 4684).

use std::collections::BTreeSet;
use std::sync::Arc;

use plait_bgp::{Attributes, ExtendedCommunity, Nlri};
use plait_config::Family;
use plait_net::{VrfId, host_prefix};

use super::{Advertisement, State};

pub(super) fn of_router(state: State<'_>) -> Vec<Advertisement> {
    let (config, mut routes) = (state.config, Vec::new());
    let mut neighbors = config.bgp.all().filter(|neighbor| neighbor.vrf == VrfId::UNDERLAY);
    if neighbors.clone().any(|neighbor| neighbor.has_unicast())
        && config.interfaces_in(VrfId::UNDERLAY).next().is_some()
    {
        let vteps = config.router.vteps().chain(state.offers.offered());
        routes.extend(vteps.map(|vtep| Nlri::Unicast { prefix: host_prefix(vtep) }));
        routes.extend(config.router.locator.map(|it| Nlri::Unicast { prefix: it.prefix().into() }));
    }
    if neighbors.any(|neighbor| neighbor.families.contains(&Family::Rtc)) {
        routes.extend(wanted(state).into_iter().map(|it| Nlri::membership(config.router.asn, it)));
    }
    let attributes = Arc::new(Attributes::local(config.router.vtep, []));
    routes.into_iter().map(|nlri| (nlri, attributes.clone())).collect()
}

fn wanted(state: State<'_>) -> BTreeSet<ExtendedCommunity> {
    let targets = state.config.all_vrfs().flat_map(|(_, vrf)| &vrf.import_targets).copied();
    let esis = state.segments.iter().filter_map(|(_, segment)| segment.esi());
    targets
        .map(ExtendedCommunity::RouteTarget)
        .chain(esis.map(|esi| ExtendedCommunity::EsImport(esi.es_import())))
        .collect()
}
