//! The background repair of prefixes whose choice may no longer be the best: they fall to their
//! next path, or leave the data plane so that a covering route takes over.

use std::collections::{BTreeMap, BTreeSet};

use plait_net::{Esi, IpNet, VrfId};

use super::Routing;
use super::candidate::Candidate;

/// Looking at a prefix costs about this much less than selecting anew for it.
const LOOKS_PER_VISIT: usize = 16;

/// A sweep for more segments than this is for everything.
const MOST_SEGMENTS: usize = 65_536;

/// The prefixes that a change may concern.
pub enum Extent {
    /// Those with a connected, static or neighbour candidate.
    Local,
    Segment(Esi),
    Everything,
}

#[derive(Default)]
struct Filter {
    everything: bool,
    segments: BTreeSet<Esi>,
}

impl Filter {
    fn admits(&self, candidate: &Candidate) -> bool {
        self.everything
            || !candidate.is_from_evpn()
            || candidate.esi().is_some_and(|esi| self.segments.contains(&esi))
    }
}

struct Sweep {
    vrf: VrfId,
    filter: Filter,
    after: Option<IpNet>,
}

/// Requests that arrive during a sweep are merged, and served by the next.
#[derive(Default)]
pub struct Sweeps {
    running: Option<Sweep>,
    waiting: BTreeMap<VrfId, Filter>,
    /// VRFs take turns, so that one that keeps changing starves no other.
    last: VrfId,
}

impl Sweeps {
    pub fn request(&mut self, vrf: VrfId, extent: Extent) {
        let filter = self.waiting.entry(vrf).or_default();
        match extent {
            Extent::Local => {}
            Extent::Segment(esi) if filter.segments.len() < MOST_SEGMENTS => {
                filter.segments.extend([esi])
            }
            Extent::Segment(_) | Extent::Everything => filter.everything = true,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.running.is_none() && self.waiting.is_empty()
    }

    fn next(&mut self) -> Option<Sweep> {
        self.running.take().or_else(|| {
            let later = self.waiting.range(VrfId(self.last.0 + 1)..).next();
            self.last = *later.or(self.waiting.first_key_value())?.0;
            Some(Sweep { vrf: self.last, filter: self.waiting.remove(&self.last)?, after: None })
        })
    }
}

impl Routing {
    /// Returns whether there is more to do.
    pub(super) fn sweep(&mut self, budget: usize) -> bool {
        let mut looks = budget * LOOKS_PER_VISIT;
        while looks > 0
            && let Some(mut sweep) = self.sweeps.next()
        {
            let mut due = Vec::new();
            for (prefix, entry) in self.rib.vrfs[sweep.vrf.index()].entries.after(sweep.after) {
                let is_due =
                    self.rib.candidates_of(entry).any(|candidate| sweep.filter.admits(candidate));
                due.extend(is_due.then_some(prefix));
                sweep.after = Some(prefix);
                looks = looks.saturating_sub(if is_due { LOOKS_PER_VISIT } else { 1 });
                if looks == 0 {
                    break;
                }
            }
            due.into_iter().for_each(|prefix| self.reselect(sweep.vrf, prefix));
            self.sweeps.running = (looks == 0).then_some(sweep);
        }
        !self.sweeps.is_empty()
    }

    pub(super) fn reselect(&mut self, vrf: VrfId, prefix: IpNet) {
        self.change_entry(vrf, prefix, |_| {});
    }
}
