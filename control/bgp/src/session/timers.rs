//! The timers of a neighbour (RFC 4271 8 and 10).

use std::time::{Duration, Instant};

use super::peer::Ending;
use super::{Action, ConnectionId, Peer, State};
use crate::codec::{Message, Notification};

/// The first attempts often precede the underlay, so they follow each other quickly.
const FIRST_DELAY: Duration = Duration::from_millis(200);
/// An attempt to connect gets at least this long, whatever the delay between attempts.
const MIN_ATTEMPT: Duration = Duration::from_secs(2);

/// A delay that doubles up to a limit.
pub(super) struct Backoff {
    delay: Duration,
    limit: Duration,
}

impl Backoff {
    pub fn new(limit: Duration) -> Self {
        Self { delay: FIRST_DELAY, limit: limit.clamp(FIRST_DELAY, Duration::from_secs(0xffff)) }
    }

    pub fn next(&mut self) -> Duration {
        let delay = self.delay;
        self.delay = (2 * delay).min(self.limit);
        delay
    }

    pub fn reset(&mut self) {
        self.delay = FIRST_DELAY;
    }

    pub fn saturate(&mut self) {
        self.delay = self.limit;
    }
}

/// Between three quarters of a time and all of it.
pub(super) fn jitter(time: Duration, random: &mut fastrand::Rng) -> Duration {
    time * random.u32(750..=1000) / 1000
}

impl Peer {
    fn wants_connection(&self) -> bool {
        self.connections.is_empty()
            && !self.config.passive
            && !self.stopped
            && !self.config.address.is_unspecified()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let connect_at = self.wants_connection().then_some(self.connect_at);
        let connections = self.connections.iter().filter_map(|c| c.next_deadline());
        let others = [
            self.idle_until.or(connect_at),
            self.stale.as_ref().map(|stale| stale.until),
            self.session.as_ref().and_then(|session| session.targets_until),
        ];
        connections.chain(others.into_iter().flatten()).min()
    }

    pub fn tick(&mut self, now: Instant) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= now);
        for position in (0..self.connections.len()).rev() {
            let connection = &self.connections[position];
            if is_due(connection.send_hold_at) {
                self.close(connection.id, Notification::SEND_HOLD_TIMER_EXPIRED.into(), now);
            } else if is_due(connection.hold_at) {
                self.hold_timer_expired(position, now);
            } else if is_due(connection.keepalive_at) {
                self.keep_alive(position, now);
            }
        }
        if is_due(self.stale.as_ref().map(|stale| stale.until)) {
            self.keep_stale(|_| false);
        }
        if let Some(session) = self.session.as_mut().filter(|it| is_due(it.targets_until)) {
            (session.targets_until, session.rib_out.awaits_targets) = (None, false);
        }
        self.idle_until.take_if(|until| *until <= now);
        if self.idle_until.is_none() && self.wants_connection() && self.connect_at <= now {
            let id = self.start_attempt(now);
            self.actions.push_back(Action::Connect(id));
        }
    }

    fn start_attempt(&mut self, now: Instant) -> ConnectionId {
        let limit = now + self.connect_backoff.delay.max(MIN_ATTEMPT);
        let connection = self.add_connection(true);
        connection.hold_at = Some(limit);
        connection.id
    }

    fn hold_timer_expired(&mut self, position: usize, now: Instant) {
        let id = self.connections[position].id;
        if self.connections[position].state == State::Connect {
            self.close(id, Ending::Transport("cannot connect: no answer".into()), now);
            self.connect_at = now;
        } else if self.can_receive(id) {
            self.close(id, Notification::HOLD_TIMER_EXPIRED.into(), now);
        } else {
            // It is we who are not reading.
            self.connections[position].restart_hold_timer(now);
        }
    }

    pub(super) fn keep_alive(&mut self, position: usize, now: Instant) {
        let connection = &mut self.connections[position];
        let interval = connection.hold_time().map(|time| jitter(time / 3, &mut self.random));
        connection.keepalive_at = interval.map(|time| now + time.max(Duration::from_secs(1)));
        // Whatever already waits will serve as well.
        if connection.output.is_empty() {
            self.send(position, &Message::Keepalive, now);
        }
    }
}
