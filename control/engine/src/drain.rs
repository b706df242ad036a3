//! Moving traffic away for maintenance, and back.
//!
//! A drain first marks our routes (RFC 8326), then leaves each segment that a peer can take over,
//! a [`Departure`] at a time. An undrain returns to the segments, and takes the mark off last. The
//! mark on an RT-4 tells the segment's other PEs that they must not leave in their turn.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use plait_api::{DrainState, Event, EventKind};
use plait_config::Neighbor;
use plait_evpn::{Departure, NoRelief, Segment};
use plait_net::{Renumbering, SegmentId, VrfId};

use crate::Engine;
use crate::link::Link;

/// How often the segments are looked at while traffic moves, and while it is away.
const MOVING: Duration = Duration::from_millis(10);
const RESTING: Duration = Duration::from_millis(100);
/// The longest wait for a link to come up, ours or a successor's.
const LINK_PATIENCE: Duration = Segment::RAISING.saturating_mul(2);
/// The longest wait for a BGP neighbour to take our routes.
const BGP_PATIENCE: Duration = Duration::from_secs(30);

pub struct Drain {
    pub state: DrainState,
    pub since: Instant,
    /// Whether our routes have the mark, and when that last changed.
    is_marked: bool,
    marked_at: Instant,
    /// When the neighbours had all our news.
    told_at: Option<Instant>,
    /// When each segment that is leaving or has left took its last step.
    steps: BTreeMap<SegmentId, Step>,
    /// The segments that are coming back, each with the time at which it began to.
    pub returning: BTreeMap<SegmentId, Instant>,
    pub deadline: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Step {
    since: Instant,
    was_joined: bool,
}

/// Why this PE stays on a segment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Obstacle {
    Peers(NoRelief),
    /// The CE can be turned away only from a whole link, and that has something else to carry.
    SharedLink,
}

pub const PEER_IS_JOINING: Obstacle = Obstacle::Peers(NoRelief::PeerIsJoining);

impl Drain {
    pub fn new(now: Instant) -> Self {
        Self {
            state: DrainState::InService,
            since: now,
            is_marked: false,
            marked_at: now,
            told_at: None,
            steps: BTreeMap::new(),
            returning: BTreeMap::new(),
            deadline: None,
        }
    }

    /// Goes on under the ids of a new configuration.
    pub fn renumber(&mut self, ids: &Renumbering) {
        self.steps = self.steps.iter().filter_map(|(id, it)| Some((ids.of(*id)?, *it))).collect();
        self.returning =
            self.returning.iter().filter_map(|(id, at)| Some((ids.of(*id)?, *at))).collect();
    }

    pub fn is_wanted(&self) -> bool {
        matches!(self.state, DrainState::Draining | DrainState::Drained)
    }
}

impl Engine {
    fn enter_drain_state(&mut self, now: Instant, state: DrainState) {
        if std::mem::replace(&mut self.drain.state, state) != state {
            self.drain.since = now;
            tracing::info!("this router is {state}");
            self.record(now, Event::new(EventKind::Drain, "this router", state.to_string()));
        }
    }

    /// Starts moving traffic away, or back. Repeating that does no harm.
    pub fn set_drained(&mut self, now: Instant, is_wanted: bool) {
        if self.drain.is_wanted() != is_wanted {
            let state = if is_wanted { DrainState::Draining } else { DrainState::Undraining };
            self.enter_drain_state(now, state);
            self.drain.returning.clear();
            self.drain.deadline = Some(now);
            self.evpn.set_draining(is_wanted);
            self.mark_routes(now, true);
        }
    }

    /// How far that has come.
    pub fn drain_state(&self) -> DrainState {
        self.drain.state
    }

    /// Whether a drain would move any traffic, as far as this router can tell.
    pub fn has_traffic_to_move(&self, now: Instant) -> bool {
        let config = &*self.config;
        let may_leave = |(id, _)| {
            let segment = self.evpn.segment(id);
            segment.departure().is_some_and(|step| step != Departure::Gone)
                || segment.is_joined()
                    && self.obstacle(now, id).is_none_or(|it| it == PEER_IS_JOINING)
        };
        let routes_through_us = |neighbor: &Neighbor| {
            neighbor.vrf != VrfId::UNDERLAY || config.bgp.transit && neighbor.has_unicast()
        };
        let has_igp = config.vrfs.iter().skip(1).any(|vrf| vrf.routing.follows_kernel);
        let mut sessions = self.speaker.peers().filter(|it| self.speaker.is_established(it.0));
        !config.ports.is_empty()
            && (SegmentId::enumerate(&config.segments).any(may_leave)
                || sessions.any(|(_, neighbor)| has_igp || routes_through_us(neighbor))
                || self.evpn.shares_a_prefix())
    }

    pub(crate) fn review_drain(&mut self, now: Instant) {
        if self.drain.deadline.is_none_or(|deadline| deadline > now) {
            return;
        }
        let (config, is_wanted) = (self.config.clone(), self.drain.is_wanted());
        let mut is_moving = false;
        for (id, _) in SegmentId::enumerate(&config.segments) {
            is_moving |= self.review_segment(now, id);
        }
        if !is_moving {
            self.mark_routes(now, is_wanted);
        }
        let (state, pause) = match (is_wanted, !is_moving && self.neighbors_have_acted(now)) {
            (true, false) => (DrainState::Draining, Some(MOVING)),
            (true, true) => (DrainState::Drained, Some(RESTING)),
            (false, false) => (DrainState::Undraining, Some(MOVING)),
            (false, true) => (DrainState::InService, None),
        };
        self.enter_drain_state(now, state);
        self.drain.deadline = pause.map(|pause| now + pause);
    }

    fn mark_routes(&mut self, now: Instant, is_marked: bool) {
        if std::mem::replace(&mut self.drain.is_marked, is_marked) != is_marked {
            (self.drain.marked_at, self.drain.told_at) = (now, None);
            self.speaker.set_draining(is_marked);
        }
    }

    fn neighbors_have_acted(&mut self, now: Instant) -> bool {
        let Self { drain, speaker, config, .. } = self;
        let peers = speaker.peers().map(|(peer, _)| peer);
        let mut sessions = peers.filter(|peer| speaker.is_established(*peer)).peekable();
        let is_alone = sessions.peek().is_none();
        if now >= drain.marked_at + BGP_PATIENCE || !sessions.any(|peer| speaker.is_behind(peer)) {
            drain.told_at.get_or_insert(now);
        }
        is_alone || drain.told_at.is_some_and(|at| now >= at + config.drain.wait)
    }

    /// Returns whether the segment is on its way, out or back. A departure is never cut short by an
    /// undrain, as a peer may be halfway through taking over.
    fn review_segment(&mut self, now: Instant, id: SegmentId) -> bool {
        let (segment, is_wanted) = (self.evpn.segment(id), self.drain.is_wanted());
        let next = match segment.departure() {
            None if !is_wanted => return self.is_returning(now, id),
            None => match self.obstacle(now, id) {
                Some(obstacle) => return obstacle == PEER_IS_JOINING,
                // A peer that drains at the same time must get to say so.
                None if now < self.drain.marked_at + self.config.drain.wait => return true,
                None => Some(segment.first_step()),
            },
            Some(_) if self.is_needed(id) => None,
            Some(Departure::Gone) if is_wanted => return false,
            Some(Departure::Gone) => None,
            Some(step) => match self.step_after(now, id, step) {
                None => return true,
                next => next,
            },
        };
        let last = self.drain.steps.remove(&id);
        let was_joined = last.map_or(self.evpn.segment(id).is_joined(), |step| step.was_joined);
        match next {
            Some(_) => self.drain.steps.extend([(id, Step { since: now, was_joined })]),
            None => self.drain.returning.extend(was_joined.then_some((id, now))),
        }
        self.evpn.set_departure(id, next);
        self.drain.told_at = None;
        true
    }

    /// The next step of a departure, once the other routers have followed this one.
    fn step_after(&mut self, now: Instant, id: SegmentId, step: Departure) -> Option<Departure> {
        let (blocks, link) = (self.evpn.segment(id).blocks(), self.link_under(id));
        let lacp = link.and_then(|link| link.lacp.as_ref());
        let is_leaving = |id: &SegmentId| self.evpn.segment(*id).departure().is_some();
        let is_unsaid = lacp.is_some_and(|lacp| lacp.has_news())
            || link
                .is_some_and(|it| !it.sending().is_empty() && it.segments.iter().all(is_leaving));
        let ce_may_send = blocks || lacp.is_some_and(|lacp| lacp.partner_distributes());
        let since = &mut self.drain.steps.get_mut(&id)?.since;
        if step == Departure::Releasing && is_unsaid && !blocks {
            *since = now;
            return None;
        }
        let (has_waited, is_late) =
            (now >= *since + self.config.drain.wait, now >= *since + LINK_PATIENCE);
        match step {
            Departure::Yielding => {
                // A switch that learns must not hear from two PEs for longer than it has to.
                let next = if blocks { Departure::Releasing } else { Departure::Withdrawn };
                (self.evpn.has_successor(id).unwrap_or(has_waited) || is_late).then_some(next)
            }
            Departure::Withdrawn => has_waited.then_some(Departure::Releasing),
            _ => (has_waited || !ce_may_send).then_some(Departure::Gone),
        }
    }

    fn is_returning(&mut self, now: Instant, id: SegmentId) -> bool {
        let (segment, returning) = (self.evpn.segment(id), &mut self.drain.returning);
        let is_lost = |since: &Instant| !segment.is_joined() && now >= *since + LINK_PATIENCE;
        if segment.has_settled() || returning.get(&id).is_some_and(is_lost) {
            returning.remove(&id);
        }
        returning.contains_key(&id)
    }

    pub(crate) fn obstacle(&self, now: Instant, id: SegmentId) -> Option<Obstacle> {
        let relief = |id| match self.evpn.segment(id).departure() {
            Some(_) => Ok(()),
            None => self.evpn.relief(now, id),
        };
        if let Err(lack) = relief(id) {
            return Some(Obstacle::Peers(lack));
        }
        let link = self.link_to_release(id)?;
        let mut lacks = link.segments.iter().filter_map(|id| relief(*id).err());
        if !link.may_stand_by || lacks.clone().any(|lack| lack != NoRelief::PeerIsJoining) {
            return Some(Obstacle::SharedLink);
        }
        lacks.next().map(Obstacle::Peers)
    }

    /// Whether a segment, or one that shares its link, has lost its last other PE. While we are
    /// cut off from the core, it only looks that way. Or whether a reload has given the link
    /// something that must stay.
    fn is_needed(&self, id: SegmentId) -> bool {
        let link = self.link_to_release(id);
        let sharing = link.into_iter().flat_map(|link| &link.segments);
        let is_last = sharing.chain([&id]).any(|id| !self.evpn.segment(*id).has_peers());
        is_last && self.is_connected() || link.is_some_and(|link| !link.may_stand_by)
    }

    fn link_under(&self, id: SegmentId) -> Option<&Link> {
        self.config.segments[id.index()].attachment.link().map(|link| &self.links[link.index()])
    }

    fn link_to_release(&self, id: SegmentId) -> Option<&Link> {
        self.link_under(id).filter(|_| !self.evpn.segment(id).blocks())
    }
}
