//! What each message does in each state (RFC 4271 6.2, 6.8 and 8.2.2).

use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::connection::{Negotiated, Session};
use super::peer::Ending;
use super::{ConnectionId, Peer, State};
use crate::codec::{Capabilities, Family, Message, Notification, Open, Peering};
use crate::rib::AdjRibOut;

/// How long we wait for the peer's OPEN.
const OPEN_HOLD_TIME: Duration = Duration::from_secs(240);

impl Peer {
    fn our_open(&self) -> Open {
        Open {
            asn: self.local.asn,
            hold_time: self.config.hold_time.as_secs().try_into().unwrap_or(u16::MAX),
            id: self.local.id,
            capabilities: Capabilities {
                families: vec![Family::EVPN],
                route_refresh: true,
                four_octet_as: true,
                graceful_restart: true,
            },
        }
    }

    pub fn connected(&mut self, id: ConnectionId, now: Instant) {
        let Some(position) = self.position(id) else { return };
        let connection = &mut self.connections[position];
        if connection.state == State::Connect {
            connection.state = State::OpenSent;
            connection.hold_at = Some(now + OPEN_HOLD_TIME);
            self.send(position, &Message::Open(self.our_open()), now);
        }
    }

    pub fn can_receive(&self, id: ConnectionId) -> bool {
        self.session.as_ref().is_none_or(|s| s.connection != id || s.backlog.takes_more())
    }

    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8], now: Instant) {
        let Some(position) = self.position(id) else { return };
        let mut input = std::mem::take(&mut self.connections[position].input);
        input.extend(bytes);
        match self.receive_messages(id, &input, now) {
            Ok(used) => {
                input.drain(..used);
                if let Some(position) = self.position(id) {
                    self.connections[position].input = input;
                }
            }
            Err(ending) => self.close(id, ending, now),
        }
    }

    fn receive_messages(
        &mut self,
        id: ConnectionId,
        input: &[u8],
        now: Instant,
    ) -> Result<usize, Ending> {
        let mut used = 0;
        while let Some(position) = self.position(id)
            && let Some((message, length)) = Message::decode(&input[used..])?
        {
            used += length;
            self.record.received.count(&message);
            self.on_message(position, message, now)?;
        }
        if let Some(position) = self.position(id).filter(|_| used > 0) {
            self.connections[position].restart_hold_timer(now);
        }
        Ok(used)
    }

    fn on_message(
        &mut self,
        position: usize,
        message: Message<'_>,
        now: Instant,
    ) -> Result<(), Ending> {
        match (self.connections[position].state, message, &mut self.session) {
            (_, Message::Notification(notification), _) => {
                return Err(Ending::Received(notification));
            }
            (State::OpenSent, Message::Open(open), _) => self.on_open(position, &open, now)?,
            (State::OpenConfirm, Message::Keepalive, _) => self.establish(position, now),
            (State::Established, Message::Keepalive, _) => {}
            (State::Established, Message::Update(body), Some(session)) => {
                session.backlog.push(body, &session.negotiated.peering);
            }
            (State::Established, Message::RouteRefresh { family, subtype }, Some(session)) => {
                if family == Family::EVPN && subtype == 0 {
                    session.rib_out.refresh();
                }
            }
            (State::Established, ..) => return Err(Notification::UNEXPECTED_IN_ESTABLISHED.into()),
            (State::OpenConfirm, ..) => return Err(Notification::UNEXPECTED_IN_OPEN_CONFIRM.into()),
            _ => return Err(Notification::UNEXPECTED_IN_OPEN_SENT.into()),
        }
        Ok(())
    }

    fn on_open(&mut self, position: usize, open: &Open, now: Instant) -> Result<(), Ending> {
        let negotiated = self.negotiate(open)?;
        let loser = self.resolve_collision(position, open)?;
        let connection = &mut self.connections[position];
        connection.state = State::OpenConfirm;
        connection.negotiated = Some(negotiated);
        // Our OPEN may still wait in the output, and cannot stand in for this KEEPALIVE.
        self.send(position, &Message::Keepalive, now);
        self.keep_alive(position, now);
        if let Some(loser) = loser {
            self.close(loser, Notification::COLLISION.into(), now);
        }
        Ok(())
    }

    fn negotiate(&self, theirs: &Open) -> Result<Negotiated, Ending> {
        let ours = self.our_open();
        let capabilities = ours.capabilities.common(&theirs.capabilities);
        let refuse = |notification, cause| Err(Ending::Sent(notification, Some(cause)));
        if theirs.asn != self.config.asn {
            let cause = format!("it is in AS {}, not {}", theirs.asn, self.config.asn);
            return refuse(Notification::BAD_PEER_AS, cause);
        }
        if theirs.id.is_unspecified() || (theirs.id, theirs.asn) == (ours.id, ours.asn) {
            return refuse(Notification::BAD_IDENTIFIER, format!("it uses {}", theirs.id));
        }
        if matches!(theirs.hold_time, 1 | 2) {
            let cause = format!("it proposes {} s", theirs.hold_time);
            return refuse(Notification::UNACCEPTABLE_HOLD_TIME, cause);
        }
        if capabilities.families.is_empty() {
            return refuse(Capabilities::missing(Family::EVPN), "it does not offer EVPN".into());
        }
        let four_octet_as = capabilities.four_octet_as;
        Ok(Negotiated {
            remote_id: theirs.id,
            hold_time: Duration::from_secs(ours.hold_time.min(theirs.hold_time).into()),
            capabilities,
            peering: Peering { local_asn: ours.asn, remote_asn: theirs.asn, four_octet_as },
        })
    }

    /// The other connection if it is to go, and an error if this one is.
    fn resolve_collision(
        &self,
        position: usize,
        open: &Open,
    ) -> Result<Option<ConnectionId>, Ending> {
        let this = &self.connections[position];
        let Some(other) = self.connections.iter().find(|other| other.id != this.id) else {
            return Ok(None);
        };
        // The AS numbers decide between equal identifiers (RFC 6286 2.3).
        let we_are_higher = (self.local.id, self.local.asn) > (open.id, open.asn);
        match other.state {
            State::OpenConfirm if this.outgoing == we_are_higher => Ok(Some(other.id)),
            State::OpenConfirm | State::Established => Err(Notification::COLLISION.into()),
            _ => Ok(None),
        }
    }

    fn establish(&mut self, position: usize, now: Instant) {
        let connection = &mut self.connections[position];
        let Some(negotiated) = connection.negotiated.clone() else { return };
        connection.state = State::Established;
        let id = connection.id;
        self.session = Some(Session {
            connection: id,
            negotiated,
            since: now,
            backlog: Backlog::default(),
            rib_out: AdjRibOut::new(),
            refresh_wanted: false,
            end_of_rib: false,
        });
        self.connect_backoff.reset();
        self.record.session_began(now);
        if let Some(other) = self.connections.iter().find(|other| other.id != id) {
            self.close(other.id, Notification::COLLISION.into(), now);
        }
    }
}
