//! Resolving to an anycast VTEP: for segments (anycast multihoming 3 and 5.2), and for prefixes
//! without one (5.1).

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{Esi, Mac, VrfId};

use super::aliasing::{PerEs, SegmentView, Server, Servers};
use super::member::{Member, Members};
use super::rib::Rib;
use super::select::Way;
use super::{Access, Routing};

/// Why a segment's traffic does not go to the anycast VTEP that some PE offers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Unicast {
    #[error("its PEs disagree on the anycast flag or VTEP")]
    Disagreement,
    #[error("this PE is one of the group")]
    Own,
    #[error("no route reaches the anycast VTEP")]
    Unreachable,
    #[error("it has fewer PEs than the anycast threshold")]
    BelowThreshold,
}

impl Rib {
    /// One route for each PE that can be reached.
    fn live_per_es<'a>(&self, view: &'a SegmentView) -> impl Iterator<Item = &'a PerEs> + Clone {
        let firsts = view.per_es.chunk_by(|a, b| a.pe == b.pe).map(|routes| &routes[0]);
        firsts.filter(|route| self.reach(route.pe).is_ok())
    }

    /// `None` for an ordinary segment.
    pub fn anycast_of(&self, esi: Esi, view: &SegmentView) -> Option<Result<IpAddr, Unicast>> {
        view.per_es.iter().find(|route| route.anycast.is_some())?;
        let routes = self.live_per_es(view);
        let vtep = routes.clone().find_map(|route| route.anycast)?;
        let threshold = self.anycast_fallback.filter(|_| view.collects_until.is_none());
        Some(if routes.clone().any(|route| route.anycast != Some(vtep)) {
            Err(Unicast::Disagreement)
        } else if self.anycast_vteps.contains(&vtep) || self.own_segment(esi).is_some() {
            Err(Unicast::Own)
        } else if self.reach(vtep).is_err() {
            Err(Unicast::Unreachable)
        } else if threshold.is_some_and(|it| routes.count() < it.threshold as usize) {
            Err(Unicast::BelowThreshold)
        } else {
            Ok(vtep)
        })
    }

    /// `None` where ordinary aliasing applies. All PEs of an anycast segment have the same VNI or
    /// label, so any route's serves. Without one, ours stands in.
    pub(super) fn anycast_servers(
        &self,
        vrf: VrfId,
        esi: Esi,
        view: &SegmentView,
        ways: &[Way],
    ) -> Option<Servers> {
        let outcome = self.anycast_of(esi, view)?;
        let mut named = ways.iter().filter_map(Way::named_service);
        let service = named.next().or(self.vrfs[vrf.index()].service);
        let service = service.filter(|service| service.sid().is_none())?;
        if outcome == Err(Unicast::Disagreement) || named.any(|other| other != service) {
            return Some(self.advertisers(view, ways)).filter(|servers| !servers.is_empty());
        }
        let has_mac = service.encapsulation().has_vni() && !self.is_bridge(vrf);
        let server = |route: &PerEs| {
            let mac = match has_mac {
                true => route
                    .routers_mac
                    .or_else(|| Some(ways.iter().find_map(|way| way.access(None))?.mac))?,
                false => Mac::default(),
            };
            Some(Server::plain(outcome.unwrap_or(route.pe), Access { service, mac }))
        };
        let most = if outcome.is_ok() { 1 } else { usize::MAX };
        Some(self.live_per_es(view).filter_map(server).take(most).collect())
    }

    /// The way through an anycast VTEP, if two PEs or more offer the same one and none offers
    /// anything else.
    pub(super) fn anycast_members(&self, vrf: VrfId, ways: &[Way]) -> Option<Members> {
        let vtep = ways.iter().find_map(|way| way.anycast)?;
        let live = ways.iter().filter(|way| way.pe().is_none_or(|pe| self.reach(pe).is_ok()));
        let first = live.clone().next()?;
        let offer = |way: &Way| {
            (way.anycast, way.index.map(|(_, index)| index), way.advertiser.map(|it| it.1.service))
        };
        let is_agreed = live.clone().all(|way| offer(way) == offer(first))
            && live.clone().any(|way| way.pe() != first.pe())
            && first.anycast == Some(vtep);
        if !is_agreed || self.anycast_vteps.contains(&vtep) || self.reach(vtep).is_err() {
            return None;
        }
        let members = match first.index {
            Some((_, index)) => self.resolve_index(vrf, index),
            None => Members::one(Member::Tunnel(vtep, first.advertiser?.1)),
        };
        (!members.is_empty()).then_some(members)
    }

    /// Toward the other PEs of our own anycast group, packets are rerouted.
    pub(super) fn within_own_group(&self, ways: &[Way], members: Members) -> Members {
        let ours = |way: &&Way| way.anycast.is_some_and(|it| self.anycast_vteps.contains(&it));
        match ways.iter().find(ours) {
            Some(way) => {
                members.barring(ways.iter().filter(ours).filter_map(Way::pe)).rerouting(way.anycast)
            }
            None => members,
        }
    }
}

impl Routing {
    /// Starts the collect timer for a segment's first A-D per ES route, or stops it after its last.
    pub(super) fn note_collecting(&mut self, now: Instant, vrf: VrfId, esi: Esi, had_pes: bool) {
        let (Some(fallback), Some(view)) =
            (self.rib.anycast_fallback, self.rib.views.get_mut(&(esi, vrf)))
        else {
            return;
        };
        if had_pes == view.per_es.is_empty() {
            let until = (!had_pes).then(|| now + fallback.collect);
            if let Some(old) = std::mem::replace(&mut view.collects_until, until) {
                self.collecting.remove(&(old, esi, vrf));
            }
            self.collecting.extend(until.map(|until| (until, esi, vrf)));
        }
    }

    /// Ends some of the collect timers that are due. Returns whether more may be.
    pub(super) fn finish_collecting(&mut self, now: Instant, budget: usize) -> bool {
        for _ in 0..budget {
            let Some(&(_, esi, vrf)) = self.collecting.first().filter(|(until, ..)| *until <= now)
            else {
                return false;
            };
            self.collecting.pop_first();
            if let Some(view) = self.rib.views.get_mut(&(esi, vrf)) {
                view.collects_until = None;
            }
            self.reprogram_segment(vrf, esi);
            self.unsettled.insert(vrf);
        }
        true
    }
}
