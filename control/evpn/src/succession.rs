//! How the state for a new configuration catches up with the running one, and takes its place.

use std::collections::BTreeSet;
use std::time::Instant;

use plait_bgp::Speaker;
use plait_net::{Renumbering, SegmentId};

use crate::routing::Flows;
use crate::{Event, Evpn};

impl Evpn {
    /// Makes this a successor, which logs nothing until it takes over.
    pub fn rehearse(&mut self) {
        self.segments.rehearse();
    }

    /// Takes the present state of the elections, and of the timers that routes do not tell.
    pub fn copy_elections(&mut self, now: Instant, old: &Self, ids: &Renumbering) {
        for (id, settings) in SegmentId::enumerate(&old.config.segments) {
            let learned = old.segment(id).esi().filter(|_| settings.esi.is_none());
            if let Some((id, esi)) = ids.of(id).zip(learned) {
                self.learn_esi(id, esi);
            }
        }
        self.segments.copy(&old.segments, ids);
        if self.is_draining != old.is_draining {
            self.set_draining(old.is_draining);
        }
        self.routing.copy_timers(now, &old.routing, ids);
    }

    /// Copies what has changed of the kernel's routes, and about `budget` more. Returns whether it
    /// has them all.
    pub fn copy_kernel_routes(&mut self, old: &mut Self, ids: &Renumbering, budget: usize) -> bool {
        self.routing.copy_kernel_routes(&self.config, (&mut old.routing, &old.config), ids, budget)
    }

    /// The same for the hosts that `old` has learned, and for the routes that linger in it.
    pub fn copy_learned(
        &mut self,
        now: Instant,
        old: &mut Self,
        ids: &Renumbering,
        budget: usize,
    ) -> bool {
        self.copy_hosts(now, &mut old.bridging, ids, budget)
            && self.routing.copy_deletions(&mut old.routing, ids, budget)
    }

    /// Lets the flows of `budget` more groups stay with the members that they have in `old`.
    /// Returns whether that was all.
    pub fn keep_flows(
        &mut self,
        old: &Self,
        ids: &Renumbering,
        flows: &mut Flows,
        budget: usize,
    ) -> bool {
        self.routing.keep_flows(&old.routing, ids, flows, budget)
    }

    /// Does what [`work`](Self::work) does, but ages nothing: no frame reaches these tables yet.
    pub fn resolve(&mut self, now: Instant, budget: usize) {
        self.write_trees(budget);
        self.routing.work(now, budget);
    }

    /// Whether the tables are as the routes call for.
    pub fn is_resolved(&self, now: Instant) -> bool {
        let is_due = self.routing.next_deadline().is_some_and(|deadline| deadline <= now);
        !(is_due || self.routing.has_work() || self.multicast.backlog() > 0)
    }

    /// Takes the place of `old`.
    pub fn take_over(&mut self, now: Instant, old: &mut Self, ids: &Renumbering) {
        let Self {
            config: _,
            importer,
            routing,
            bridging,
            segments,
            multicast: _,
            offers,
            sync: _,
            originator,
            is_draining: _,
            events: _,
        } = old;
        // The routes that were shown again have been counted once already.
        self.importer.counts = importer.counts;
        self.routing.take_counts(routing);
        self.bridging.take_over(now, bridging, ids);
        self.segments.take_over(segments, ids);
        self.originator.too_large = originator.too_large;
        let [before, after] = [&*offers, &self.offers].map(|it| BTreeSet::from_iter(it.offered()));
        let changed = before.symmetric_difference(&after);
        self.events.extend(changed.map(|vtep| Event::Anycast(*vtep, after.contains(vtep))));
    }

    /// Puts our segments' routes in the place of those of `old`, at once.
    pub fn replace_segment_routes(&mut self, old: &Self, speaker: &mut Speaker) {
        self.originate(speaker, 0);
        self.originator.withdraw_segments_of(&old.originator, speaker);
    }

    /// Whether some of our routes have yet to be handed to BGP.
    pub fn is_originating(&self) -> bool {
        self.originator.has_work() || self.routing.watch.len() > 0
    }
}
