//! What an operator is told about a neighbour: its state and its counters.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use plait_net::{InterfaceId, VrfId};

use super::Peer;
use super::record::describe;
use super::refusals::Refusals;
use crate::PeerId;
use crate::codec::{Capabilities, Family, Message};

/// The states of RFC 4271 8.2.2, in the order that a session passes them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum State {
    /// Neither connecting nor accepting.
    Idle,
    /// Waiting for the peer to connect, or for our next attempt.
    Active,
    /// Connecting.
    Connect,
    /// Waiting for the peer's OPEN.
    OpenSent,
    /// Waiting for the peer's first KEEPALIVE.
    OpenConfirm,
    /// Exchanging routes.
    Established,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// Messages in one direction, over all sessions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct MessageCounts {
    /// OPEN.
    pub open: u64,
    /// UPDATE.
    pub update: u64,
    /// NOTIFICATION.
    pub notification: u64,
    /// KEEPALIVE.
    pub keepalive: u64,
    /// ROUTE-REFRESH.
    pub route_refresh: u64,
}

impl MessageCounts {
    /// Of all types.
    pub fn total(&self) -> u64 {
        self.open + self.update + self.notification + self.keepalive + self.route_refresh
    }

    pub(super) fn count(&mut self, message: &Message<'_>) {
        *match message {
            Message::Open(_) => &mut self.open,
            Message::Update(_) => &mut self.update,
            Message::Notification(_) => &mut self.notification,
            Message::Keepalive => &mut self.keepalive,
            Message::RouteRefresh { .. } => &mut self.route_refresh,
        } += 1;
    }
}

/// Faults in UPDATEs by their verdict, over all sessions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct VerdictCounts {
    /// An attribute, a TLV or an NLRI was left out.
    pub discard: u64,
    /// One route, or all of an UPDATE's, were treated as withdrawn.
    pub withdraw: u64,
    /// The session was ended.
    pub reset: u64,
    /// Routes ignored for having our AS, ORIGINATOR_ID or cluster, which is no fault.
    pub looped: u64,
    /// Routes that the import policy rejected, which is none either.
    pub rejected: u64,
    /// The session was ended for more routes, attributes or next hops than we keep.
    pub over_limit: u64,
}

/// A neighbour at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NeighborStatus {
    /// Which one.
    pub peer: PeerId,
    /// Its address.
    pub address: IpAddr,
    /// The table that the session runs in.
    pub vrf: VrfId,
    /// The link that it is on, unless it is several hops away.
    pub interface: Option<InterfaceId>,
    /// Its AS in the session, or else the configured one, or else 0.
    pub asn: u32,
    /// Whether we keep stale routes while it restarts.
    pub is_restarting: bool,
    /// How often a route was not sent for its size, or for want of a next hop.
    pub unsendable: u64,
    /// That of its most advanced connection.
    pub state: State,
    /// The age of the session.
    pub uptime: Option<Duration>,
    /// Its BGP identifier in the session.
    pub remote_id: Option<Ipv4Addr>,
    /// As negotiated for the session.
    pub hold_time: Option<Duration>,
    /// What both ends of the session have.
    pub capabilities: Option<Capabilities>,
    /// Messages to it.
    pub sent: MessageCounts,
    /// Messages from it.
    pub received: MessageCounts,
    /// Its routes in the RIB.
    pub routes_received: usize,
    /// Our routes that it holds.
    pub routes_advertised: usize,
    /// Whether its initial table has been applied.
    pub end_of_rib: bool,
    /// UPDATEs that wait to be applied.
    pub backlog_messages: usize,
    /// The size of those.
    pub backlog_bytes: usize,
    /// Faults in its UPDATEs.
    pub verdicts: VerdictCounts,
    /// How many routes that were refused in this session are no longer remembered.
    pub refusals_forgotten: u64,
    /// The last fault, in words.
    pub last_verdict: Option<String>,
    /// Why the last session or attempt ended, in words, unless a faulty UPDATE has come since.
    /// A failure to connect is forgotten once a session is up.
    pub last_error: Option<String>,
    /// How many sessions have ended.
    pub flaps: u64,
}

/// The beginning or the end of a session.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SessionChange {
    /// When it was.
    pub at: Instant,
    /// Why the session ended, unless it began.
    pub ending: Option<String>,
}

impl Peer {
    pub fn next_session_change(&mut self) -> Option<SessionChange> {
        self.record.changes.pop_back()
    }

    pub fn is_established(&self) -> bool {
        self.session.is_some()
    }

    pub fn refusals(&self) -> &Refusals {
        &self.record.refusals
    }

    pub fn has_end_of_rib(&self) -> bool {
        self.session
            .as_ref()
            .is_some_and(|it| it.incomplete.iter().all(|family| *family == Family::RTC))
    }

    pub fn status(&self, now: Instant) -> NeighborStatus {
        let is_idle = self.stopped || self.idle_until.is_some_and(|until| now < until);
        let waiting = if is_idle { State::Idle } else { State::Active };
        let (session, record) = (self.session.as_ref(), &self.record);
        NeighborStatus {
            peer: self.id,
            address: self.config.address,
            vrf: self.config.vrf,
            interface: self.config.interface,
            asn: session
                .map(|it| it.negotiated.peering.remote_asn)
                .or(self.config.asn)
                .unwrap_or(0),
            is_restarting: self.is_restarting(),
            unsendable: record.unsendable + session.map_or(0, |session| session.rib_out.unsendable),
            state: self.connections.iter().map(|c| c.state).max().unwrap_or(waiting),
            uptime: session.map(|session| now.saturating_duration_since(session.since)),
            remote_id: session.map(|session| session.negotiated.remote_id),
            hold_time: session.map(|session| session.negotiated.hold_time),
            capabilities: session.map(|session| session.negotiated.capabilities.clone()),
            sent: record.sent,
            received: record.received,
            routes_received: self.rib_in.len(),
            routes_advertised: session.map_or(0, |session| session.rib_out.advertised()),
            end_of_rib: self.has_end_of_rib(),
            backlog_messages: session.map_or(0, |session| session.backlog.queue.len),
            backlog_bytes: session.map_or(0, |session| session.backlog.queue.bytes),
            verdicts: record.verdicts,
            refusals_forgotten: record.refusals.forgotten,
            last_verdict: record
                .last_verdict
                .as_ref()
                .map(|(verdict, key)| describe(verdict, *key)),
            last_error: record.last_error.clone(),
            flaps: record.flaps,
        }
    }
}
