//! The Ethernet Segments that this PE attaches to.

mod departure;
mod describe;
mod df_election;
mod joining;
mod state;
mod succession;
mod tags;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use foldhash::HashMap;
use plait_config::Config;
use plait_net::{Esi, SegmentId, VrfId};

pub use self::departure::Departure;
pub(crate) use self::df_election::Peer;
pub use self::state::{Hold, Readiness, Segment};

pub(crate) struct Segments {
    all: Vec<Segment>,
    ids: HashMap<Esi, SegmentId>,
    /// The RT-4 routes of each segment that may be ours. Two reflectors give each twice.
    peers: HashMap<Esi, Vec<Peer>>,
    /// Whether some ESI comes from LACP, so that any of type 1 may turn out to be ours.
    learns: bool,
    changed: BTreeSet<SegmentId>,
    timers: BTreeSet<(Instant, SegmentId)>,
    pub df_changes: u64,
}

impl Segments {
    pub fn new(config: &Config) -> Self {
        let ids = || SegmentId::enumerate(&config.segments);
        Self {
            all: Segment::all(config),
            ids: ids().filter_map(|(id, segment)| Some((segment.esi?, id))).collect(),
            peers: HashMap::default(),
            learns: config.segments.iter().any(|segment| segment.esi.is_none()),
            changed: ids().map(|(id, _)| id).collect(),
            timers: BTreeSet::new(),
            df_changes: 0,
        }
    }

    pub fn get(&self, id: SegmentId) -> &Segment {
        &self.all[id.index()]
    }

    pub fn iter(&self) -> impl Iterator<Item = (SegmentId, &Segment)> {
        SegmentId::enumerate(&self.all)
    }

    pub fn find(&self, esi: Esi) -> Option<SegmentId> {
        self.ids.get(&esi).copied()
    }

    pub fn may_be_ours(&self, esi: Esi) -> bool {
        self.ids.contains_key(&esi) || self.learns && esi.kind() == 1
    }

    pub fn set_readiness(&mut self, id: SegmentId, readiness: Readiness) {
        if std::mem::replace(&mut self.all[id.index()].readiness, readiness) != readiness {
            self.changed.insert(id);
        }
    }

    pub fn set_adjacent(&mut self, id: SegmentId, is_adjacent: bool) {
        if self.all[id.index()].set_adjacent(is_adjacent) {
            self.changed.insert(id);
        }
    }

    pub fn set_departure(&mut self, id: SegmentId, departure: Option<Departure>) {
        let segment = &mut self.all[id.index()];
        if std::mem::replace(&mut segment.departure, departure) != departure {
            segment.is_returning = departure.is_none();
            self.changed.insert(id);
        }
    }

    pub fn set_hold(&mut self, hold: Option<Hold>) {
        for (id, segment) in
            (0..).map(SegmentId).zip(&mut self.all).filter(|(_, segment)| segment.has_link)
        {
            if std::mem::replace(&mut segment.hold, hold) != hold {
                self.changed.insert(id);
            }
        }
    }

    /// Returns whether the segment took the ESI. One that another segment has keeps it down.
    pub fn learn_esi(&mut self, id: SegmentId, esi: Esi) -> bool {
        let owner = self.find(esi);
        let segment = &mut self.all[id.index()];
        let clashes = owner.is_some_and(|owner| owner != id);
        if std::mem::replace(&mut segment.esi_clashes, clashes) != clashes || owner.is_none() {
            self.changed.insert(id);
        }
        if owner.is_none() {
            if let Some(old) = segment.change_esi(esi) {
                self.ids.remove(&old);
            }
            self.ids.insert(esi, id);
        }
        owner.is_none()
    }

    /// Announces, replaces or withdraws an RT-4. Returns whether that made its PE leave.
    pub fn change_peer(&mut self, esi: Esi, old: Option<Peer>, new: Option<Peer>) -> bool {
        if old == new || !self.may_be_ours(esi) {
            return false;
        }
        let peers = self.peers.entry(esi).or_default();
        if let Some(position) = peers.iter().position(|peer| Some(*peer) == old) {
            peers.swap_remove(position);
        }
        peers.extend(new);
        let has_left = old.is_some_and(|old| peers.iter().all(|peer| peer.address != old.address));
        if peers.is_empty() {
            self.peers.remove(&esi);
        }
        self.changed.extend(self.find(esi));
        has_left
    }

    /// Notes a change in a segment's A-D routes.
    pub fn note_auto_discovery(&mut self, esi: Esi) {
        let id = self.find(esi).filter(|id| self.get(*id).settings.election.is_ac_influenced);
        self.changed.extend(id);
    }

    /// Brings one segment up to date, if any needs it. `is_attached` tells whether a PE has a VRF or
    /// a bridge on a segment.
    pub fn next_changed(
        &mut self,
        now: Instant,
        is_attached: impl Fn(VrfId, Esi, IpAddr) -> bool,
    ) -> Option<SegmentId> {
        let is_due = |(deadline, _): &&(Instant, SegmentId)| *deadline <= now;
        let id =
            self.changed.pop_first().or_else(|| Some(self.timers.first().filter(is_due)?.1))?;
        let segment = &mut self.all[id.index()];
        if let Some(deadline) = segment.deadline {
            self.timers.remove(&(deadline, id));
        }
        let peers = segment.esi().and_then(|esi| self.peers.get(&esi));
        self.df_changes +=
            u64::from(segment.update(now, peers.map_or(&[], Vec::as_slice), &is_attached));
        self.timers.extend(segment.deadline.map(|deadline| (deadline, id)));
        Some(id)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(deadline, _)| *deadline)
    }
}
