//! A neighbour, and the coming and going of its connections.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_config::Neighbor;

use super::connection::{Connection, Session};
use super::record::Record;
use super::restart::{Purge, Stale};
use super::timers::{Backoff, jitter};
use super::{Action, ConnectionId, Identity, State};
use crate::PeerId;
use crate::codec::{Message, Notification};
use crate::rib::AdjRibIn;

/// A session that lasted this long does not count as flapping.
const STABLE_AFTER: Duration = Duration::from_secs(60);

/// Why a connection ends.
pub(super) enum Ending {
    /// TCP has failed, as it does when the peer restarts.
    Transport(String),
    /// The way to the peer is gone.
    Lost(&'static str),
    Received(Notification),
    /// With the cause in words, where the NOTIFICATION does not say enough.
    Sent(Notification, Option<String>),
}

impl From<Notification> for Ending {
    fn from(notification: Notification) -> Self {
        Self::Sent(notification, None)
    }
}

impl Ending {
    fn is(&self, kind: &Notification) -> bool {
        matches!(self, Self::Received(n) | Self::Sent(n, _) if (n.code, n.subcode) == (kind.code, kind.subcode))
    }

    fn words(&self) -> String {
        match self {
            Self::Transport(words) => words.clone(),
            Self::Lost(words) => (*words).into(),
            Self::Received(notification) => format!("received {notification}"),
            Self::Sent(notification, None) => format!("sent {notification}"),
            Self::Sent(notification, Some(cause)) => format!("sent {notification}: {cause}"),
        }
    }
}

pub(crate) struct Peer {
    pub(super) id: PeerId,
    pub(super) local: Identity,
    /// With the address that it has now.
    pub config: Neighbor,
    /// Whether its address is found on its link.
    pub is_unnumbered: bool,
    /// The position of the range that it came from.
    pub range: Option<usize>,
    /// Our end of the latest session.
    pub local_address: Option<IpAddr>,
    /// The number of the latest session.
    pub(super) sessions: u32,
    /// At most one in each direction, and one from a peer that has restarted.
    pub(super) connections: Vec<Connection>,
    pub(super) session: Option<Session>,
    pub rib_in: AdjRibIn,
    /// The routes of the last session that are kept while the peer restarts.
    pub(super) stale: Option<Stale>,
    /// The search for routes that are neither live nor kept. Newer ones wait until it is done.
    pub(super) purge: Option<Purge>,
    /// When the news came that made work urgent, unless a timer did.
    pub(super) alarmed_at: Option<Instant>,
    pub(super) stopped: bool,
    /// Whether the configuration no longer has it. It stays until its routes are purged.
    pub is_retired: bool,
    /// Until then we neither connect nor accept.
    pub(super) idle_until: Option<Instant>,
    /// Counts only while there is no connection.
    pub(super) connect_at: Instant,
    pub(super) connect_backoff: Backoff,
    pub(super) idle_backoff: Backoff,
    pub(super) random: fastrand::Rng,
    next_serial: u64,
    pub actions: VecDeque<Action>,
    /// When its counters began.
    pub made_at: Instant,
    pub(super) record: Record,
}

impl Peer {
    pub fn new(id: PeerId, local: Identity, config: Neighbor, now: Instant) -> Self {
        Self {
            id,
            local,
            made_at: now,
            connections: Vec::new(),
            session: None,
            rib_in: AdjRibIn::new((&config).into()),
            stale: None,
            purge: None,
            is_unnumbered: config.is_unnumbered(),
            range: None,
            local_address: None,
            sessions: 0,
            alarmed_at: None,
            stopped: false,
            is_retired: false,
            idle_until: None,
            connect_at: now,
            connect_backoff: Backoff::new(config.connect_retry),
            idle_backoff: Backoff::new(config.connect_retry),
            // Jitter has only to differ between routers, and a fixed seed makes runs repeatable.
            random: fastrand::Rng::with_seed(u64::from(local.id.to_bits()) << 16 | u64::from(id.0)),
            next_serial: 0,
            actions: VecDeque::new(),
            record: Record::new(&config, now),
            config,
        }
    }

    /// Whether a neighbour that is retired or from a range has gone, and left nothing behind.
    pub fn is_vacant(&self) -> bool {
        (self.range.is_some() || self.is_retired)
            && self.connections.is_empty()
            && self.rib_in.len() == 0
            && self.actions.is_empty()
    }

    /// Gives a vacant place to another neighbour. No connection's id is used again.
    pub fn hand_over(&mut self, local: Identity, config: Neighbor, now: Instant) {
        *self = Self {
            range: self.range,
            next_serial: self.next_serial,
            stopped: self.stopped && !self.is_retired,
            ..Self::new(self.id, local, config, now)
        };
    }

    pub fn set_local_address(&mut self, id: ConnectionId, address: IpAddr) {
        if let Some(position) = self.position(id) {
            self.connections[position].local = Some(address);
        }
    }

    pub(super) fn position(&self, id: ConnectionId) -> Option<usize> {
        self.connections.iter().position(|connection| connection.id == id)
    }

    pub(super) fn add_connection(&mut self, outgoing: bool) -> &mut Connection {
        self.next_serial += 1;
        let id = ConnectionId { peer: self.id, serial: self.next_serial };
        self.connections.push_mut(Connection::new(id, outgoing))
    }

    pub fn accept(&mut self, now: Instant) -> Option<ConnectionId> {
        if self.stopped || self.idle_until.is_some_and(|until| now < until) {
            return None;
        }
        let mut incoming = self.connections.iter().filter(|connection| !connection.outgoing);
        if incoming.clone().any(|it| it.state == State::Established) && !self.may_restart() {
            return None;
        }
        if let Some(older) = incoming.find(|connection| connection.state != State::Established) {
            self.close(older.id, Notification::COLLISION.into(), now);
        }
        self.idle_until = None;
        let id = self.add_connection(false).id;
        self.connected(id, now);
        Some(id)
    }

    pub fn closed(&mut self, id: ConnectionId, reason: &str, now: Instant) {
        self.close(id, Ending::Transport(reason.to_owned()), now);
    }

    /// Ends every connection and makes no more.
    pub fn stop(&mut self, notification: &Notification, now: Instant) {
        self.stopped = true;
        self.close_all(|| notification.clone().into(), now);
    }

    pub(super) fn close_all(&mut self, ending: impl Fn() -> Ending, now: Instant) {
        while let Some(connection) = self.connections.first() {
            self.close(connection.id, ending(), now);
        }
    }

    pub(super) fn close(&mut self, id: ConnectionId, ending: Ending, now: Instant) {
        let Some(position) = self.position(id) else { return };
        let Connection { state, mut output, .. } = self.connections.remove(position);
        if let Ending::Sent(notification, _) = &ending
            && state != State::Connect
        {
            let message = Message::Notification(notification.clone());
            self.record.sent.count(&message);
            message.encode(&mut output);
        } else {
            output.clear();
        }
        self.actions.push_back(Action::Close(id, output));

        let is_last = self.connections.is_empty();
        let is_tcp_fault = matches!(ending, Ending::Transport(_) | Ending::Lost(_));
        if let Some(session) = self.session.take_if(|session| session.connection == id) {
            self.end_session(&session, &ending, now);
        } else if !ending.is(&Notification::COLLISION) && self.session.is_none() && !self.stopped {
            self.record.attempt_failed(ending.words(), is_tcp_fault, now);
        }
        if is_last {
            self.connect_at = now + jitter(self.connect_backoff.next(), &mut self.random);
            // RFC 4271 8.2.2: losing TCP before the peer's OPEN leads to Active, all else to Idle.
            let is_early = is_tcp_fault && state < State::OpenConfirm;
            if !is_early && !ending.is(&Notification::COLLISION) {
                self.idle_until = Some(now + jitter(self.idle_backoff.next(), &mut self.random));
            }
        }
    }

    fn end_session(&mut self, session: &Session, ending: &Ending, now: Instant) {
        self.retain_or_purge(session, matches!(ending, Ending::Transport(_)), now);
        self.alarmed_at = Some(now);
        self.record.unsendable += session.rib_out.unsendable;
        self.record.session_ended(ending.words(), now);
        if ending.is(&Notification::TOO_MANY_ROUTES) || ending.is(&Notification::OUT_OF_RESOURCES) {
            self.record.verdicts.over_limit += u64::from(matches!(ending, Ending::Sent(..)));
            self.idle_backoff.saturate();
        } else if now.saturating_duration_since(session.since) >= STABLE_AFTER {
            self.idle_backoff.reset();
        }
    }
}
