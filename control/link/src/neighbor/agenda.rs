//! The timers of all entries, and the pacing of probes.
//!
//! A probe that is due but has to wait stays where it is, so there is no queue to outgrow the
//! entries, and the one that has waited longest goes first.

use std::collections::BTreeSet;
use std::time::Instant;

use super::Key;
use crate::RateLimit;

/// A class of timers. Earlier ones are served first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    /// The end of a retention time.
    Retention,
    /// Steps that are not paced.
    Prompt,
    /// Probes that convergence waits for.
    Urgent,
    /// Probes that keep entries fresh.
    Routine,
}

impl Lane {
    const ALL: [Self; 4] = [Self::Retention, Self::Prompt, Self::Urgent, Self::Routine];

    fn is_paced(self) -> bool {
        matches!(self, Self::Urgent | Self::Routine)
    }
}

#[derive(Debug)]
pub(super) struct Agenda {
    lanes: [BTreeSet<(Instant, Key)>; Lane::ALL.len()],
    pace: RateLimit,
}

impl Agenda {
    pub fn new(probe_rate: u32) -> Self {
        // A burst of 10 ms lets a caller with coarse timers reach the rate.
        Self {
            lanes: Default::default(),
            pace: RateLimit::new(probe_rate.max(1), probe_rate / 100),
        }
    }

    pub fn insert(&mut self, key: Key, (lane, due): (Lane, Instant)) {
        self.lanes[lane as usize].insert((due, key));
    }

    pub fn remove(&mut self, key: Key, (lane, due): (Lane, Instant)) {
        self.lanes[lane as usize].remove(&(due, key));
    }

    pub fn keys(&self, lane: Lane) -> Vec<Key> {
        self.lanes[lane as usize].iter().map(|(_, key)| *key).collect()
    }

    /// A timer to serve now, which the caller must move or remove.
    pub fn next_due(&mut self, now: Instant) -> Option<(Lane, Key)> {
        Lane::ALL.into_iter().find_map(|lane| {
            let &(due, key) = self.lanes[lane as usize].first()?;
            (due <= now && (!lane.is_paced() || self.pace.allow(now))).then_some((lane, key))
        })
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let deadline = |lane: Lane| {
            let &(due, _) = self.lanes[lane as usize].first()?;
            Some(if lane.is_paced() { self.pace.earliest(due) } else { due })
        };
        Lane::ALL.into_iter().filter_map(deadline).min()
    }
}
