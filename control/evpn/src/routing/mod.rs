//! The routing tables of all VRFs, and their way into the data plane.
//!
//! Each prefix has *candidates*: all that offers a way to it. [`select`] turns them into a
//! *choice*, which names segments and PEs but does not say which PEs serve a segment now. Prefixes
//! with the same choice share a *destination*, and with it one group in the data plane. [`resolve`]
//! gives a choice's *members*. Both are functions of the present [`Rib`] alone, so the order in
//! which routes arrive cannot matter.
//!
//! A change behind a choice, such as a mass withdrawal, reprograms destinations only. Prefixes
//! whose choice may have become stale are visited afterwards by a [`sweep`].
//!
//! A bridge has a table here too. It holds no prefixes, but its MACs share destinations in the
//! same way: see [`bridged`].

mod aliasing;
mod anycast;
mod bridged;
mod candidate;
mod deletion;
mod describe;
mod destination;
mod explain;
mod fib;
mod inventory;
mod learned;
mod local;
mod member;
mod others;
mod overlay_index;
mod precedent;
mod remote;
mod resolve;
mod rib;
mod select;
mod selected;
mod succession;
mod sweep;
mod tracking;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use plait_config::Config;
use plait_dataplane::TableWriter;
use plait_net::{Esi, InterfaceId, IpNet, Journal, SegmentId, VrfId};

pub(crate) use self::aliasing::{AutoDiscovery, PerEs, PerEvi, Role};
pub(crate) use self::bridged::Place;
use self::candidate::Candidate;
pub(crate) use self::candidate::{Access, Heritage, IpPath, OverlayIndex, Unusable, Weight};
use self::deletion::Deletions;
pub(crate) use self::destination::DestinationId;
use self::destination::Destinations;
pub(crate) use self::explain::Explainer;
use self::fib::Fib;
pub use self::inventory::{TrackedKey, TunnelKey};
pub(crate) use self::learned::Learned;
use self::precedent::Precedent;
use self::rib::{Entry, Rib};
pub(crate) use self::select::Way;
pub(crate) use self::selected::Selected;
use self::selected::Watch;
pub use self::succession::Flows;
use self::sweep::Sweeps;
pub(crate) use self::tracking::NextHop;

/// Something that the rest of the router must know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notice {
    /// A neighbour became a gateway, and must be kept resolved.
    Pin(InterfaceId, IpAddr),
    /// It is one no longer.
    Unpin(InterfaceId, IpAddr),
    /// The static routes through this next hop resolve differently.
    StaticRoutes(VrfId, NextHop),
    /// The CE of a Layer 3 segment became reachable, or unreachable.
    Ce(SegmentId, bool),
    /// We learn routes from that CE, or no longer do.
    Adjacent(SegmentId, bool),
    /// The underlay lost its route to a PE.
    PeLost(IpAddr),
}

/// The routing tables.
pub struct Routing {
    rib: Rib,
    fib: Fib,
    destinations: Destinations,
    precedent: Precedent,
    sweeps: Sweeps,
    deletions: Deletions,
    /// When each collect timer ends.
    collecting: BTreeSet<(Instant, Esi, VrfId)>,
    pub(crate) watch: Watch,
    /// VRFs in which a tracked next hop may resolve differently.
    unsettled: BTreeSet<VrfId>,
    /// How often a prefix was selected for.
    visits: u64,
    kernel_journal: Journal<(VrfId, IpNet)>,
}

impl Routing {
    /// Tables with the configuration's addresses and static routes. All interfaces start down.
    pub(crate) fn new(config: &Config, writer: TableWriter) -> Self {
        let mut routing = Self {
            rib: Rib::new(config),
            fib: Fib::new(writer, config.router.vteps().collect()),
            destinations: Destinations::new(config),
            precedent: Precedent::default(),
            sweeps: Sweeps::default(),
            deletions: Deletions::new(config.evpn.delayed_deletion),
            collecting: BTreeSet::new(),
            watch: Watch::new(config),
            unsettled: BTreeSet::new(),
            visits: 0,
            kernel_journal: Journal::default(),
        };
        routing.configure(config);
        routing
    }

    /// The data plane's writer, for what is not routing.
    pub(crate) fn writer(&mut self) -> &mut TableWriter {
        &mut self.fib.writer
    }

    /// The same, to read from.
    pub fn tables(&self) -> &TableWriter {
        &self.fib.writer
    }

    /// The next thing to know.
    pub(crate) fn poll(&mut self) -> Option<Notice> {
        self.fib.notices.pop_front()
    }

    /// Follows up the changes so far, without visiting a prefix.
    pub(crate) fn settle(&mut self, now: Instant) {
        self.precedent.forget();
        // The underlay sorts first, and only it can unsettle another.
        while let Some(vrf) = self.unsettled.pop_first() {
            self.retrack(now, vrf);
        }
        self.remove_unused_destinations();
    }

    /// Visits about `budget` prefixes that wait for it. Returns whether more do.
    pub(crate) fn work(&mut self, now: Instant, budget: usize) -> bool {
        let more =
            self.expire(now, budget) | self.finish_collecting(now, budget) | self.sweep(budget);
        self.settle(now);
        more || self.has_work()
    }

    /// Whether prefixes wait for [`work`](Self::work).
    pub(crate) fn has_work(&self) -> bool {
        !self.sweeps.is_empty()
    }

    /// When [`work`](Self::work) will have something new to do.
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let collected = self.collecting.first().map(|(until, ..)| *until);
        self.deletions.next_deadline().into_iter().chain(collected).min()
    }

    /// Adds and removes a candidate of a prefix in one step.
    fn exchange(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        old: Option<&Candidate>,
        new: Option<&Candidate>,
    ) {
        let new = new.map(|new| self.hold_candidate(new));
        let mut old = old.and_then(|old| self.rib.candidates.find(old));
        self.change_entry(vrf, prefix, |entry| {
            new.into_iter().for_each(|new| entry.candidates.push(new));
            old = old.and_then(|old| entry.remove(old));
        });
        if self.rib.vrfs[vrf.index()].tracks_within(prefix) {
            self.unsettled.insert(vrf);
        }
        if let Some(gone) = old.and_then(|old| self.rib.candidates.release(old)) {
            gone.tracked().for_each(|(vrf, hop)| self.untrack(vrf, hop));
        }
    }

    fn hold_candidate(&mut self, candidate: &Candidate) -> u32 {
        let (number, is_new) = self.rib.candidates.hold(candidate);
        if is_new {
            self.precedent.forget();
            for (vrf, hop) in candidate.tracked() {
                self.track(vrf, hop);
            }
        }
        number
    }

    /// Changes a prefix's candidates, and installs it.
    fn change_entry(&mut self, vrf: VrfId, prefix: IpNet, change: impl FnOnce(&mut Entry)) {
        // Installing reads no other entry, so they can all be borrowed meanwhile.
        let mut entries = std::mem::take(&mut self.rib.vrfs[vrf.index()].entries);
        entries.update(prefix, |entry| {
            let was_there = !entry.candidates.is_empty();
            change(entry);
            self.install(vrf, prefix, entry);
            let is_there = !entry.candidates.is_empty();
            self.rib.vrfs[vrf.index()].count(prefix, i32::from(is_there) - i32::from(was_there));
            is_there
        });
        self.rib.vrfs[vrf.index()].entries = entries;
        self.watch.note(vrf, prefix);
    }
}
