//! What each message does in each state (RFC 4271 6.2, 6.8 and 8.2.2).

use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::connection::{Negotiated, Session};
use super::peer::Ending;
use super::{ConnectionId, Peer, State};
use crate::codec::{
    Capabilities, Family, MAX_EXTENDED_LEN, MAX_MESSAGE_LEN, Message, Notification, Open, Peering,
};
use crate::rib::AdjRibOut;

/// How long we wait for the peer's OPEN.
const OPEN_HOLD_TIME: Duration = Duration::from_secs(240);
/// How long our End-of-RIB waits for that of route target constraint, which not every peer sends.
const TARGETS_TIME: Duration = Duration::from_secs(5);

impl Peer {
    fn our_open(&self) -> Open {
        let families: Vec<Family> = self.config.families.iter().map(|it| (*it).into()).collect();
        let over_ipv6 = |family: &Family| {
            *family == Family::VPNV4
                || *family == Family::IPV4_UNICAST && self.config.address.is_ipv6()
        };
        Open {
            asn: self.local.asn,
            hold_time: self.config.hold_time.as_secs().try_into().unwrap_or(u16::MAX),
            id: self.local.id,
            capabilities: Capabilities {
                extended_next_hop: families.iter().copied().filter(over_ipv6).collect(),
                families,
                route_refresh: true,
                four_octet_as: true,
                graceful_restart: true,
                restart: Default::default(),
                extended_messages: self.config.extended_messages,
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
        self.session
            .as_ref()
            .is_none_or(|s| s.connection != id || s.backlog.takes_more(self.config.max_routes))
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
        let limit = if self.config.extended_messages { MAX_EXTENDED_LEN } else { MAX_MESSAGE_LEN };
        let mut used = 0;
        while let Some(position) = self.position(id)
            && let Some((message, length)) = Message::decode_up_to(&input[used..], limit)?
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
                if session.backlog.withdrawals.urgent.is_empty() {
                    self.alarmed_at = Some(now);
                }
                session.backlog.push(body, &session.negotiated.peering);
            }
            (State::Established, Message::RouteRefresh { family, subtype }, Some(session)) => {
                if subtype == 0 && session.negotiated.capabilities.families.contains(&family) {
                    session.rib_out.refresh(Some(family));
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
        let position = self.end_restarted_session(position, now);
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
        if !self.config.asn.map_or(![0, ours.asn].contains(&theirs.asn), |asn| asn == theirs.asn) {
            let wanted = self.config.asn.map_or("an external one".into(), |asn| asn.to_string());
            let cause = format!("it is in AS {}, not {wanted}", theirs.asn);
            return refuse(Notification::BAD_PEER_AS, cause);
        }
        if theirs.id.is_unspecified() || (theirs.id, theirs.asn) == (ours.id, ours.asn) {
            return refuse(Notification::BAD_IDENTIFIER, format!("it uses {}", theirs.id));
        }
        if matches!(theirs.hold_time, 1 | 2) {
            let cause = format!("it proposes {} s", theirs.hold_time);
            return refuse(Notification::UNACCEPTABLE_HOLD_TIME, cause);
        }
        if let (Some(wanted), [] | [Family::RTC]) =
            (ours.capabilities.families.first(), &capabilities.families[..])
        {
            return refuse(Capabilities::missing(*wanted), format!("it does not offer {wanted}"));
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
        self.local_address = connection.local.or(self.config.source);
        self.sessions = self.sessions.wrapping_add(1);
        self.review_stale_routes(&negotiated.capabilities, now);
        let families = negotiated.capabilities.families.clone();
        self.session = Some(Session {
            connection: id,
            negotiated,
            since: now,
            backlog: Backlog::default(),
            rib_out: AdjRibOut::new(&families),
            refresh_wanted: false,
            targets_until: families.contains(&Family::RTC).then(|| now + TARGETS_TIME),
            incomplete: families,
        });
        self.connect_backoff.reset();
        self.record.session_began(now);
        if let Some(other) = self.connections.iter().find(|other| other.id != id) {
            self.close(other.id, Notification::COLLISION.into(), now);
        }
    }
}
