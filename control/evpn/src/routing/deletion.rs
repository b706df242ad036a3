//! Delayed deletion (IP aliasing 4.3). A route with an ESI outlives its withdrawal, or the loss of
//! its PE, so that another PE of the segment has time to advertise it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Duration, Instant};

use plait_net::{Esi, IpNet, Journal, Renumbering, Service, VrfId};

use super::candidate::Candidate;
use super::sweep::Extent;
use super::{IpPath, Notice, Routing};

/// Beyond this many, routes are deleted at once.
pub const MAX_LINGERING: usize = 1 << 22;

type Lingering = (Instant, VrfId, IpNet, Esi, Option<Service>, u32);

pub struct Deletions {
    delay: Duration,
    routes: BTreeSet<Lingering>,
    limit: usize,
    /// How many routes there was no room for.
    pub refusals: u64,
    /// Only for its walk: a successor hears of later withdrawals itself.
    journal: Journal<Lingering>,
    pes: BTreeMap<IpAddr, Instant>,
}

impl Deletions {
    pub fn new(delay: Duration) -> Self {
        Self {
            delay,
            routes: BTreeSet::new(),
            limit: MAX_LINGERING,
            refusals: 0,
            pes: BTreeMap::new(),
            journal: Journal::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.routes.len()
    }

    /// Returns whether there was room.
    fn admit(&mut self, route: Lingering) -> bool {
        if self.routes.len() == self.limit {
            self.refusals += 1;
            return false;
        }
        self.routes.insert(route);
        true
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.routes
            .first()
            .map(|(until, ..)| *until)
            .into_iter()
            .chain(self.pes.values().copied())
            .min()
    }
}

impl Routing {
    /// How many routes were deleted at once, for want of room.
    pub(crate) fn deletions_not_delayed(&self) -> u64 {
        self.deletions.refusals
    }

    /// What is to take the place of a route that is being withdrawn, if anything.
    pub(super) fn linger(
        &mut self,
        now: Instant,
        vrf: VrfId,
        prefix: IpNet,
        path: &IpPath,
    ) -> Option<Candidate> {
        let Self { rib, deletions, .. } = self;
        let esi = path.esi.filter(|_| !deletions.delay.is_zero())?;
        let entry = rib.vrfs[vrf.index()].entries.get(prefix)?;
        let is_valid = |path: &IpPath| path.preference.is_eligible() && rib.reach(path.pe).is_ok();
        let keeping_it = rib.candidates_of(entry).filter(|candidate| match candidate {
            Candidate::Evpn(other) => other.esi == Some(esi) && is_valid(other),
            other => other.esi() == Some(esi),
        });
        let is_last = keeping_it.count() == usize::from(is_valid(path));
        let was_used =
            is_valid(path) || rib.lingering(vrf, prefix, &Candidate::Evpn(path.clone())).is_some();
        let (until, service, tag) = (now + deletions.delay, path.service, path.tag);
        let withdrawn = Candidate::Withdrawn { esi, until, service, tag };
        if !(is_last && was_used && rib.lingering(vrf, prefix, &withdrawn).is_some()) {
            return None;
        }
        deletions.admit((until, vrf, prefix, esi, service, tag)).then_some(withdrawn)
    }

    /// Ends the delayed deletion of a route that is advertised again.
    pub(super) fn revive(&mut self, vrf: VrfId, prefix: IpNet, esi: Esi) -> Option<()> {
        self.deletions.routes.first()?;
        let entry = self.rib.vrfs[vrf.index()].entries.get(prefix)?;
        let route = self.rib.candidates_of(entry).find_map(|candidate| match *candidate {
            Candidate::Withdrawn { esi: other, until, service, tag } if other == esi => {
                Some((until, vrf, prefix, esi, service, tag))
            }
            _ => None,
        })?;
        self.delete(route);
        Some(())
    }

    pub(super) fn note_reach(&mut self, now: Instant, pe: IpAddr, is_reachable: bool) {
        if is_reachable {
            self.rib.lost.remove(&pe);
            self.deletions.pes.remove(&pe);
        } else {
            self.rib.lost.insert(pe);
            self.deletions.pes.insert(pe, now + self.deletions.delay);
            self.fib.notices.push_back(Notice::PeLost(pe));
        }
    }

    /// Deletes what has lingered long enough. Returns whether more has.
    pub(super) fn expire(&mut self, now: Instant, budget: usize) -> bool {
        let before = self.rib.lost.len();
        self.deletions.pes.retain(|_, until| *until > now);
        self.rib.lost.retain(|pe| self.deletions.pes.contains_key(pe));
        if self.rib.lost.len() < before {
            self.review_lost();
        }
        for _ in 0..budget {
            match self.deletions.routes.first() {
                Some(&route) if route.0 <= now => self.delete(route),
                _ => return false,
            }
        }
        true
    }

    fn review_lost(&mut self) {
        self.precedent.forget();
        for vrf in (1..self.rib.vrfs.len() as u16).map(VrfId) {
            self.unsettled.insert(vrf);
            self.sweeps.request(vrf, Extent::Everything);
        }
    }

    /// Lets the routes of the PEs that `old` has just lost linger here too.
    pub(super) fn copy_lost_pes(&mut self, now: Instant, old: &Self) {
        let before = self.rib.lost.len();
        for (&pe, &until) in &old.deletions.pes {
            if until > now && self.rib.reach(pe).is_err() && self.rib.lost.insert(pe) {
                self.deletions.pes.insert(pe, until);
            }
        }
        if self.rib.lost.len() > before {
            self.review_lost();
        }
    }

    /// The same for the next `budget` of its withdrawn routes. Returns whether that was all.
    pub(crate) fn copy_deletions(
        &mut self,
        old: &mut Self,
        ids: &Renumbering,
        budget: usize,
    ) -> bool {
        let Deletions { routes, journal, .. } = &mut old.deletions;
        let after = |last: Option<Lingering>| {
            routes.range((last.map_or(Unbounded, Excluded), Unbounded)).next().copied()
        };
        for (until, vrf, prefix, esi, service, tag) in journal.take(budget, after) {
            let Some(vrf) = ids.of(vrf).filter(|_| !self.deletions.delay.is_zero()) else {
                continue;
            };
            let entry = self.rib.vrfs[vrf.index()].entries.get(prefix);
            if entry.is_none_or(|it| self.rib.candidates_of(it).all(|it| it.esi() != Some(esi)))
                && self.deletions.admit((until, vrf, prefix, esi, service, tag))
            {
                let withdrawn = Candidate::Withdrawn { esi, until, service, tag };
                self.exchange(vrf, prefix, None, Some(&withdrawn));
            }
        }
        journal.is_level()
    }

    fn delete(&mut self, route @ (until, vrf, prefix, esi, service, tag): Lingering) {
        self.deletions.routes.remove(&route);
        self.exchange(vrf, prefix, Some(&Candidate::Withdrawn { esi, until, service, tag }), None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deletions_beyond_the_limit_are_refused_and_counted_until_there_is_room() {
        let mut deletions = Deletions { limit: 2, ..Deletions::new(Duration::from_secs(3)) };
        let until = Instant::now();
        let route = |tag| (until, VrfId(1), IpNet::default(), Esi::ZERO, None, tag);
        assert_eq!([1, 2, 3].map(|tag| deletions.admit(route(tag))), [true, true, false]);
        assert_eq!((deletions.len(), deletions.refusals), (2, 1));
        deletions.routes.pop_first();
        assert_eq!([4, 5].map(|tag| deletions.admit(route(tag))), [true, false]);
        assert_eq!((deletions.len(), deletions.refusals), (2, 2));
    }
}
