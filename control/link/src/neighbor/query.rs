//! Asking neighbours for their addresses, and ageing those that do not answer.
//!
//! An entry ages out only at the end of a query, so a backlog of probes costs no entries.

use std::time::{Duration, Instant};

use super::agenda::Lane;
use super::entry::{Entry, State};
use super::{Key, Neighbors};

/// The least time between two requests of a query (RFC 4861 10).
pub(super) const RETRANS_TIMER: Duration = Duration::from_secs(1);
/// The timeout of a gateway at most: REACHABLE_TIME of RFC 4861 10.
const GATEWAY_TIMEOUT: Duration = Duration::from_secs(30);
/// The time between requests to a neighbour that has long been silent.
const GENTLE_PACE: Duration = Duration::from_secs(3);
/// How long a peer that got the answer to our last probe may take to advertise it.
const PEER_ROUTE_DELAY: Duration = Duration::from_secs(5);
const STEPS_IN_TICK: usize = 1024;

/// Why a neighbour is asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// We have no address for it. Silence fails the entry.
    Resolve,
    /// Our entry is growing old. Silence ends it.
    Refresh,
    /// A peer contradicts our entry. Silence ends it.
    Verify,
    /// A peer has left. Silence changes nothing, as the CE may still be answering to that peer.
    Confirm,
    /// It is retained, or is a failed gateway. The query has no end of its own.
    Seek,
}

/// A series of requests, which any answer ends.
#[derive(Debug, Clone, Copy)]
pub(super) struct Query {
    pub purpose: Purpose,
    pub sent: u8,
    /// When the next request is due, or the verdict after the last.
    pub due: Instant,
}

impl Query {
    pub fn new(purpose: Purpose, due: Instant) -> Self {
        Self { purpose, sent: 0, due }
    }

    pub fn lane(self, pinned: bool) -> Lane {
        match self.purpose {
            _ if pinned || self.is_spent() => Lane::Prompt,
            // These were rate-limited when they began.
            Purpose::Resolve => Lane::Prompt,
            Purpose::Refresh => Lane::Routine,
            Purpose::Verify | Purpose::Confirm | Purpose::Seek => Lane::Urgent,
        }
    }

    fn is_spent(self) -> bool {
        match self.purpose {
            Purpose::Resolve | Purpose::Verify => self.sent >= 3,
            Purpose::Refresh | Purpose::Confirm => self.sent >= 5,
            Purpose::Seek => false,
        }
    }

    /// Later requests go to everyone, in case the address has a new owner.
    fn is_unicast(self) -> bool {
        self.sent < if self.purpose == Purpose::Verify { 1 } else { 3 }
    }
}

/// Spreads the refreshes of entries that were learned together.
#[derive(Debug, Default)]
pub(super) struct Jitter(u16);

impl Jitter {
    /// Steps by the golden ratio, which covers the range evenly after any number of draws.
    fn up_to(&mut self, most: Duration) -> Duration {
        self.0 = self.0.wrapping_add(40_503);
        most * u32::from(self.0) / (1 << 16)
    }
}

impl<H> Neighbors<H> {
    /// Serves the timers that are due, but a bounded number of them.
    pub fn tick(&mut self, now: Instant) {
        for _ in 0..STEPS_IN_TICK {
            match self.agenda.next_due(now) {
                Some((Lane::Retention, key)) => self.update(now, key, |entry| entry.synced = None),
                Some((_, key)) => self.step(now, key),
                None => break,
            }
        }
    }

    /// When to call [`tick`](Self::tick). It lies in the past while work is left over.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.agenda.next_deadline()
    }

    /// The query that an entry calls for when nothing special has happened to it.
    pub(super) fn plan(&mut self, now: Instant, key: Key, entry: &Entry<H>) -> Option<Query> {
        match entry.state() {
            _ if !self.interfaces[key.0.index()].up => None,
            State::Synced => None,
            State::Incomplete => Some(Query::new(Purpose::Resolve, now)),
            State::Retained | State::Failed => Some(Query::new(Purpose::Seek, now)),
            State::Reachable | State::Probing => {
                let timeout = self.timeout_of(entry);
                let due = entry.heard + timeout / 2 + self.jitter.up_to(timeout / 4);
                Some(Query::new(Purpose::Refresh, due.max(now)))
            }
        }
    }

    /// Sends the entry's request, if it is due and not subject to pacing.
    pub(super) fn ask_now(&mut self, now: Instant, key: Key) {
        let is_due = |(lane, due)| lane == Lane::Prompt && due <= now;
        if self.entries.get(&key).is_some_and(|entry| entry.timers().any(is_due)) {
            self.step(now, key);
        }
    }

    fn step(&mut self, now: Instant, key @ (interface, ip): Key) {
        let Some(entry @ &Entry { query: Some(mut query), .. }) = self.entries.get(&key) else {
            return;
        };
        if query.is_spent() {
            return self.update(now, key, |entry| conclude(entry, query.purpose));
        }
        let config = &self.interfaces[interface.index()].config;
        let request = config.request(ip, entry.mac().filter(|_| query.is_unicast()));
        query.sent = query.sent.saturating_add(1);
        query.due = now + self.wait_after(now, query, entry, config.shared);
        self.events.push_back(request.on(interface));
        self.update(now, key, |entry| entry.query = Some(query));
    }

    fn wait_after(&self, now: Instant, query: Query, entry: &Entry<H>, shared: bool) -> Duration {
        let timeout = self.timeout_of(entry);
        let left = (entry.heard + timeout).saturating_duration_since(now);
        match query.purpose {
            Purpose::Refresh if query.is_spent() && shared => left.max(PEER_ROUTE_DELAY),
            Purpose::Refresh if query.is_spent() => left.max(RETRANS_TIMER),
            // The probes span a fifth of the timeout, to outlast a short outage.
            Purpose::Refresh => (timeout / 20).min(left).max(RETRANS_TIMER),
            Purpose::Seek if query.sent >= 5 => GENTLE_PACE,
            _ => RETRANS_TIMER,
        }
    }

    fn timeout_of(&self, entry: &Entry<H>) -> Duration {
        if entry.is_pinned() { self.timeout.min(GATEWAY_TIMEOUT) } else { self.timeout }
    }
}

/// Ends a query that got no answer. A synced address takes over from ours
/// (draft-ietf-bess-evpn-ip-aliasing 4.4).
fn conclude<H>(entry: &mut Entry<H>, purpose: Purpose) {
    entry.query = None;
    match purpose {
        Purpose::Resolve => entry.given_up = true,
        Purpose::Refresh | Purpose::Verify => entry.local = None,
        Purpose::Confirm | Purpose::Seek => {}
    }
}
