//! One TCP connection, and the session that it may come to carry.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::{ConnectionId, State};
use crate::codec::{Capabilities, Family, Peering};
use crate::rib::AdjRibOut;

/// What the two OPENs settled.
#[derive(Debug, Clone)]
pub(super) struct Negotiated {
    pub remote_id: Ipv4Addr,
    /// Zero turns the hold and keepalive timers off.
    pub hold_time: Duration,
    pub capabilities: Capabilities,
    pub peering: Peering,
}

pub(super) struct Connection {
    pub id: ConnectionId,
    /// Whether we opened it.
    pub outgoing: bool,
    /// Our end, if the transport has told.
    pub local: Option<IpAddr>,
    /// Connect, OpenSent, OpenConfirm or Established.
    pub state: State,
    /// From OpenConfirm on.
    pub negotiated: Option<Negotiated>,
    /// The start of a message whose end has not arrived.
    pub input: Vec<u8>,
    /// Encoded, but not yet taken by the socket.
    pub output: Vec<u8>,
    /// When to give up on the peer: the hold timer, or in Connect the limit on the attempt.
    pub hold_at: Option<Instant>,
    pub keepalive_at: Option<Instant>,
    /// Runs while there is output of which the socket takes nothing.
    pub send_hold_at: Option<Instant>,
}

impl Connection {
    pub fn new(id: ConnectionId, outgoing: bool) -> Self {
        Self {
            id,
            outgoing,
            local: None,
            state: State::Connect,
            negotiated: None,
            input: Vec::new(),
            output: Vec::new(),
            hold_at: None,
            keepalive_at: None,
            send_hold_at: None,
        }
    }

    /// `None` before the peer's OPEN, or if the timers are off.
    pub fn hold_time(&self) -> Option<Duration> {
        self.negotiated.as_ref().map(|negotiated| negotiated.hold_time).filter(|t| !t.is_zero())
    }

    pub fn restart_hold_timer(&mut self, now: Instant) {
        self.hold_at = self.hold_time().map(|time| now + time);
    }

    /// Starts the send hold timer if output waits, with the default of RFC 9687.
    pub fn watch_output(&mut self, now: Instant) {
        if !self.output.is_empty() && self.send_hold_at.is_none() {
            let time = (2 * self.hold_time().unwrap_or_default()).max(Duration::from_secs(480));
            self.send_hold_at = Some(now + time);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        [self.hold_at, self.keepalive_at, self.send_hold_at].into_iter().flatten().min()
    }
}

/// What exists only in Established.
pub(super) struct Session {
    pub connection: ConnectionId,
    pub negotiated: Negotiated,
    pub since: Instant,
    pub backlog: Backlog,
    pub rib_out: AdjRibOut,
    pub refresh_wanted: bool,
    /// The families whose End-of-RIB has not been applied yet.
    pub incomplete: Vec<Family>,
    /// When to stop waiting for the rest of its route target memberships.
    pub targets_until: Option<Instant>,
}
