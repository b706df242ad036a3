//! What goes to a neighbour. UPDATEs are encoded only once everything before them is sent.

use std::time::Instant;

use super::{ConnectionId, Peer};
use crate::RouteKey;
use crate::codec::{Family, Message};
use crate::rib::LocalTable;

impl Peer {
    pub(super) fn send(&mut self, position: usize, message: &Message<'_>, now: Instant) {
        let connection = &mut self.connections[position];
        message.encode(&mut connection.output);
        connection.watch_output(now);
        self.record.sent.count(message);
    }

    pub fn local_route_changed(&mut self, key: RouteKey, present: bool) {
        if let Some(session) = &mut self.session {
            session.rib_out.note(key, present);
        }
    }

    pub fn request_refresh(&mut self) -> bool {
        let Some(session) = &mut self.session else { return false };
        session.refresh_wanted = session.negotiated.capabilities.route_refresh;
        session.refresh_wanted
    }

    pub fn has_output(&self, id: ConnectionId) -> bool {
        let session = self.session.as_ref().filter(|session| session.connection == id);
        session.is_some_and(|session| session.refresh_wanted || session.rib_out.has_work())
            || self.position(id).is_some_and(|at| !self.connections[at].output.is_empty())
    }

    pub fn output(&mut self, id: ConnectionId, local: &LocalTable, now: Instant) -> &[u8] {
        let Some(position) = self.position(id) else { return &[] };
        let connection = &mut self.connections[position];
        if let Some(session) = &mut self.session
            && session.connection == id
            && connection.output.is_empty()
        {
            let out = &mut connection.output;
            if std::mem::take(&mut session.refresh_wanted) {
                Message::RouteRefresh { family: Family::EVPN, subtype: 0 }.encode(out);
                self.record.sent.route_refresh += 1;
            }
            let updates = session.rib_out.encode(local, &session.negotiated.peering, out);
            self.record.sent.update += updates as u64;
            connection.watch_output(now);
        }
        &connection.output
    }

    pub fn sent(&mut self, id: ConnectionId, count: usize, now: Instant) {
        let Some(position) = self.position(id).filter(|_| count > 0) else { return };
        let connection = &mut self.connections[position];
        connection.output.drain(..count.min(connection.output.len()));
        connection.send_hold_at = None;
        connection.watch_output(now);
    }
}
