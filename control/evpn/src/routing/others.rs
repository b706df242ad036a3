//! What other PEs could do in our place.

use std::collections::BTreeSet;
use std::net::IpAddr;

use plait_net::{Esi, IpNet, SegmentId, VrfId};

use super::{Role, Routing};

impl Routing {
    /// The VRFs and MAC-VRFs that one of our segments is itself attached to.
    pub(crate) fn vrfs_on(&self, segment: SegmentId) -> BTreeSet<VrfId> {
        let segment = &self.rib.segments[segment.index()];
        let routed = segment.interfaces.iter().map(|id| self.rib.interfaces[id.index()].vrf);
        let bridged = segment.circuits.iter().map(|(_, vrf)| *vrf);
        routed.chain(bridged).chain(segment.ce.as_ref().map(|(vrf, _)| *vrf)).collect()
    }

    /// Whether a PE offers a segment in a VRF, and can be reached.
    pub(crate) fn serves(&self, vrf: VrfId, esi: Esi, pe: IpAddr) -> bool {
        let view = self.rib.views.get(&(esi, vrf));
        view.is_some_and(|view| view.per_es_of(pe).is_some()) && self.rib.reach(pe).is_ok()
    }

    /// The best role that any other PE claims on a segment.
    pub(crate) fn best_role(&self, vrf: VrfId, esi: Esi) -> Option<Role> {
        let view = self.rib.views.get(&(esi, vrf))?;
        view.per_es.iter().filter_map(|route| view.role_of(route.pe)).min()
    }

    /// Whether another PE advertises a prefix.
    pub(crate) fn is_elsewhere(&self, vrf: VrfId, prefix: IpNet) -> bool {
        let entry = self.rib.vrfs[vrf.index()].entries.get(prefix);
        entry.is_some_and(|entry| self.rib.candidates_of(entry).any(|it| it.pe().is_some()))
    }
}
