//! Changes that other PEs announce.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{Esi, IpNet, SegmentId, VrfId};

use super::candidate::Candidate;
use super::sweep::Extent;
use super::tracking::NextHop;
use super::{AutoDiscovery, IpPath, OverlayIndex, Routing};

impl Routing {
    /// Announces an IP route for each of these prefixes.
    pub(crate) fn add_path(&mut self, now: Instant, vrf: VrfId, prefixes: &[IpNet], path: &IpPath) {
        // Those that are in order find their way in the cache.
        if !prefixes.is_sorted() {
            self.rib.vrfs[vrf.index()].entries.prefetch(prefixes.iter().copied());
            self.fib.writer.prefetch_routes(vrf, prefixes);
        }
        let candidate = Candidate::Evpn(path.clone());
        for &prefix in prefixes {
            if path.sequence.is_some() || path.index.is_some() {
                self.change_path(now, vrf, prefix, None, Some(path));
            } else {
                self.exchange(vrf, prefix, None, Some(&candidate));
                path.esi.and_then(|esi| self.revive(vrf, prefix, esi));
            }
        }
    }

    /// Announces, replaces or withdraws an IP route.
    pub(crate) fn change_path(
        &mut self,
        now: Instant,
        vrf: VrfId,
        prefix: IpNet,
        old: Option<&IpPath>,
        new: Option<&IpPath>,
    ) {
        if old == new {
            return;
        }
        for (path, change) in [(new, 1), (old, -1)] {
            if let Some(&IpPath { esi: Some(esi), sequence: Some(_), .. }) = path {
                let count = self.rib.host_routes.entry((esi, vrf)).or_default();
                *count = count.saturating_add_signed(change);
                if *count == 0 {
                    self.rib.host_routes.remove(&(esi, vrf));
                }
            }
        }
        let gateway = |path: Option<&IpPath>| match path?.index? {
            OverlayIndex::Gateway(address) => Some(NextHop::index(address)),
            OverlayIndex::Mac(_) => None,
        };
        if let Some(hop) = gateway(new) {
            self.track(vrf, hop);
        }
        let candidate = |path: &IpPath| Candidate::Evpn(path.clone());
        let successor = new.map(candidate).or_else(|| self.linger(now, vrf, prefix, old?));
        self.exchange(vrf, prefix, old.map(candidate).as_ref(), successor.as_ref());
        if let Some(hop) = gateway(old) {
            self.untrack(vrf, hop);
        }
        if let Some(esi) = new.and_then(|new| new.esi) {
            self.revive(vrf, prefix, esi);
        }
    }

    /// Announces, replaces or withdraws an A-D route. While the segment keeps a PE that serves
    /// all its prefixes, none of them is visited, now or later.
    pub(crate) fn change_auto_discovery(
        &mut self,
        now: Instant,
        vrf: VrfId,
        esi: Esi,
        old: Option<AutoDiscovery>,
        new: Option<AutoDiscovery>,
    ) {
        if old == new {
            return;
        }
        self.precedent.forget();
        self.track_vteps(new.iter().flat_map(AutoDiscovery::vteps), true);
        let was_served = !self.rib.remote_servers(vrf, esi, &[]).is_empty();
        let view = self.rib.views.entry((esi, vrf)).or_default();
        let (had_pes, was_parted) = (!view.per_es.is_empty(), view.parts_versions());
        old.into_iter().for_each(|old| view.remove(old));
        new.into_iter().for_each(|new| view.add(new));
        let (is_empty, regroups) = (view.is_empty(), view.parts_versions() != was_parted);
        self.note_collecting(now, vrf, esi, had_pes);
        // Our own segment's former PEs are not forgotten, as their packets may still arrive.
        if is_empty && !self.rib.segment_ids.contains_key(&esi) {
            self.rib.views.remove(&(esi, vrf));
        }
        self.reprogram_segment(vrf, esi);
        if regroups || !was_served || self.rib.remote_servers(vrf, esi, &[]).is_empty() {
            self.sweeps.request(vrf, Extent::Segment(esi));
        }
        if !self.rib.vrfs[vrf.index()].tracked.is_empty() {
            self.unsettled.insert(vrf);
        }
        self.track_vteps(old.iter().flat_map(AutoDiscovery::vteps), false);
    }

    /// The segment of ours that has this ESI.
    pub fn own_segment(&self, esi: Esi) -> Option<SegmentId> {
        self.rib.segment_ids.get(&esi).copied()
    }

    pub(crate) fn has_per_es(&self, esi: Esi, pe: IpAddr) -> bool {
        self.rib.any_per_es.contains_key(&(esi, pe))
    }

    /// Counts an A-D per ES route in or out, whether or not a VRF imports it. Returns whether the
    /// PE has one now.
    pub(crate) fn count_per_es(&mut self, esi: Esi, pe: IpAddr, is_announced: bool) -> bool {
        let count = self.rib.any_per_es.entry((esi, pe)).or_default();
        let was_there = *count > 0;
        *count = if is_announced { *count + 1 } else { count.saturating_sub(1) };
        let is_there = *count > 0;
        if !is_there {
            self.rib.any_per_es.remove(&(esi, pe));
        }
        if is_there != was_there {
            self.precedent.forget();
            // Only an RT-2 without IP A-D routes depends on this.
            for (&(_, vrf), _) in
                self.rib.host_routes.range((esi, VrfId(0))..=(esi, VrfId(u16::MAX)))
            {
                if self.rib.remote_servers(vrf, esi, &[]).is_empty() {
                    self.unsettled.insert(vrf);
                    self.sweeps.request(vrf, Extent::Segment(esi));
                }
            }
        }
        is_there
    }
}
