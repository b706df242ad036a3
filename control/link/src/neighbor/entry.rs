//! What is known of one neighbour.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_net::{InterfaceId, Mac};

use super::Key;
use super::agenda::Lane;
use super::query::{Purpose, Query};

/// How an entry stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// Not yet resolved.
    Incomplete,
    /// Learned here.
    Reachable,
    /// Learned here, and a probe is unanswered.
    Probing,
    /// Known from a peer PE only.
    Synced,
    /// Withdrawn by the peer PE, and kept while it is probed.
    Retained,
    /// Pinned, and silent.
    Failed,
}

impl State {
    /// The word for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Incomplete => "incomplete",
            Self::Reachable => "reachable",
            Self::Probing => "probing",
            Self::Synced => "synced",
            Self::Retained => "retained",
            Self::Failed => "failed",
        }
    }
}

/// An entry, for display.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Neighbor {
    /// Where it is.
    pub interface: InterfaceId,
    /// Its address.
    pub ip: IpAddr,
    /// What we forward to.
    pub mac: Option<Mac>,
    /// How it stands.
    pub state: State,
    /// The time since we last heard of it, or else first asked.
    pub age: Duration,
    /// Whether it is a gateway.
    pub pinned: bool,
}

/// What a peer PE advertises, or did.
#[derive(Debug, Clone, Copy)]
pub(super) struct Synced {
    pub mac: Mac,
    /// Set once the route is withdrawn.
    pub retained_until: Option<Instant>,
}

/// What the caller has been told.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Reported {
    pub mac: Option<Mac>,
    pub local: Option<Mac>,
    pub failed: bool,
}

#[derive(Debug)]
pub(super) struct Entry<H> {
    /// What the neighbour told us itself.
    pub local: Option<Mac>,
    pub synced: Option<Synced>,
    pub heard: Instant,
    pub pins: usize,
    /// Whether resolution has failed, so that packets are not held.
    pub given_up: bool,
    /// `None` has the table plan the query that the rest of the entry calls for.
    pub query: Option<Query>,
    pub held: VecDeque<H>,
    pub reported: Reported,
}

impl<H> Entry<H> {
    pub fn new(now: Instant) -> Self {
        Self {
            local: None,
            synced: None,
            heard: now,
            pins: 0,
            given_up: false,
            query: None,
            held: VecDeque::new(),
            reported: Reported::default(),
        }
    }

    pub fn mac(&self) -> Option<Mac> {
        self.local.or(self.synced.map(|synced| synced.mac))
    }

    pub fn is_pinned(&self) -> bool {
        self.pins > 0
    }

    pub fn retained_until(&self) -> Option<Instant> {
        self.synced?.retained_until
    }

    pub fn is_asking_to(&self, purpose: Purpose) -> bool {
        self.query.is_some_and(|query| query.purpose == purpose)
    }

    pub fn state(&self) -> State {
        match (self.local, self.synced) {
            (Some(_), _) if self.query.is_some_and(|query| query.sent > 0) => State::Probing,
            (Some(_), _) => State::Reachable,
            (None, Some(Synced { retained_until: None, .. })) => State::Synced,
            (None, Some(_)) => State::Retained,
            (None, None) if self.given_up => State::Failed,
            (None, None) => State::Incomplete,
        }
    }

    /// Where the entry belongs in the agenda.
    pub fn timers(&self) -> impl Iterator<Item = (Lane, Instant)> + use<H> {
        let query = self.query.map(|query| (query.lane(self.is_pinned()), query.due));
        query.into_iter().chain(self.retained_until().map(|until| (Lane::Retention, until)))
    }

    pub fn describe(&self, now: Instant, (interface, ip): Key) -> Neighbor {
        let age = now.saturating_duration_since(self.heard);
        let (mac, state, pinned) = (self.mac(), self.state(), self.is_pinned());
        Neighbor { interface, ip, mac, state, age, pinned }
    }
}
