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

mod aliasing;
mod candidate;
mod deletion;
mod describe;
mod destination;
mod fib;
mod interned;
mod local;
mod member;
mod remote;
mod resolve;
mod rib;
mod select;
mod sweep;
mod tracking;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use plait_config::Config;
use plait_dataplane::TableWriter;
use plait_net::{InterfaceId, IpNet, SegmentId, VrfId};

pub(crate) use self::aliasing::{AutoDiscovery, PerEs, PerEvi, Role};
use self::candidate::Candidate;
pub(crate) use self::candidate::{Access, IpPath, Unusable, Weight};
use self::deletion::Deletions;
use self::destination::Destinations;
use self::fib::Fib;
use self::rib::Rib;
use self::sweep::Sweeps;
use self::tracking::NextHop;

/// Something that the rest of the router must know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notice {
    /// A neighbour became a gateway, and must be kept resolved.
    Pin(InterfaceId, IpAddr),
    /// It is one no longer.
    Unpin(InterfaceId, IpAddr),
    /// The static route with this position in the configuration resolves differently.
    StaticRoute(usize),
    /// The CE of a Layer 3 segment became reachable, or unreachable.
    Ce(SegmentId, bool),
    /// The underlay lost its route to a PE.
    PeLost(IpAddr),
}

/// The routing tables.
pub struct Routing {
    rib: Rib,
    fib: Fib,
    destinations: Destinations,
    sweeps: Sweeps,
    deletions: Deletions,
    /// VRFs in which a tracked next hop may resolve differently.
    unsettled: BTreeSet<VrfId>,
    /// How often a prefix was selected for.
    visits: u64,
}

impl Routing {
    /// Tables with the configuration's addresses and static routes. All interfaces start down.
    pub(crate) fn new(config: &Config, writer: TableWriter) -> Self {
        let mut routing = Self {
            rib: Rib::new(config),
            fib: Fib::new(writer, config.router.vteps().collect()),
            destinations: Destinations::new(config),
            sweeps: Sweeps::default(),
            deletions: Deletions::new(config.evpn.delayed_deletion),
            unsettled: BTreeSet::new(),
            visits: 0,
        };
        routing.configure(config);
        routing
    }

    /// The data plane's writer, for what is not routing.
    pub(crate) fn writer(&mut self) -> &mut TableWriter {
        &mut self.fib.writer
    }

    /// The next thing to know.
    pub(crate) fn poll(&mut self) -> Option<Notice> {
        self.fib.notices.pop_front()
    }

    /// Follows up the changes so far, without visiting a prefix.
    pub(crate) fn settle(&mut self, now: Instant) {
        // The underlay sorts first, and only it can unsettle another.
        while let Some(vrf) = self.unsettled.pop_first() {
            self.retrack(now, vrf);
        }
        self.remove_unused_destinations();
    }

    /// Visits about `budget` prefixes that wait for it. Returns whether more do.
    pub(crate) fn work(&mut self, now: Instant, budget: usize) -> bool {
        let more = self.expire(now, budget) | self.sweep(budget);
        self.settle(now);
        more || self.has_work()
    }

    /// Whether prefixes wait for [`work`](Self::work).
    pub(crate) fn has_work(&self) -> bool {
        !self.sweeps.is_empty()
    }

    /// When [`work`](Self::work) will have something new to do.
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.deletions.next_deadline()
    }

    /// Adds and removes a candidate of a prefix in one step.
    fn exchange(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        old: Option<&Candidate>,
        new: Option<Candidate>,
    ) {
        if let Some(pe) = new
            .as_ref()
            .filter(|new| self.rib.candidates.find(new).is_none())
            .and_then(Candidate::pe)
        {
            self.track(VrfId::UNDERLAY, NextHop::vtep(pe));
        }
        let Self { rib, .. } = self;
        let mut entry = rib.vrfs[vrf.index()].take(prefix);
        entry.candidates.extend(new.map(|new| rib.candidates.hold(new)));
        let old = old.and_then(|old| entry.remove(rib.candidates.find(old)?));
        self.install(vrf, prefix, &mut entry);
        let table = &mut self.rib.vrfs[vrf.index()];
        table.put(prefix, entry);
        if table.tracks_within(prefix) {
            self.unsettled.insert(vrf);
        }
        if let Some(pe) = old.and_then(|old| self.rib.candidates.release(old)?.pe()) {
            self.untrack(VrfId::UNDERLAY, NextHop::vtep(pe));
        }
    }
}
