//! What goes to a neighbour. UPDATEs are encoded only once everything before them is sent.

use std::time::Instant;

use super::{ConnectionId, Peer};

use crate::codec::Message;
use crate::rib::{AdjRibOut, Audience, News, Table};

impl Peer {
    pub(super) fn send(&mut self, position: usize, message: &Message<'_>, now: Instant) {
        let connection = &mut self.connections[position];
        message.encode(&mut connection.output);
        connection.watch_output(now);
        self.record.sent.count(message);
    }

    pub fn note(&mut self, news: &[News]) {
        if let Some((rib_out, audience)) = self.rib_out() {
            news.iter().for_each(|item| rib_out.note(item, &audience));
        }
    }

    fn rib_out(&mut self) -> Option<(&mut AdjRibOut, Audience<'_>)> {
        let session = self.session.as_mut()?;
        let audience = Audience {
            local: &self.local,
            peer: self.id,
            config: &self.config,
            peering: &session.negotiated.peering,
            capabilities: &session.negotiated.capabilities,
            address: self.local_address,
            targets: &self.rib_in.targets,
        };
        Some((&mut session.rib_out, audience))
    }

    pub fn request_refresh(&mut self) -> bool {
        let Some(session) = &mut self.session else { return false };
        session.refresh_wanted = session.negotiated.capabilities.route_refresh;
        session.refresh_wanted
    }

    pub fn set_draining(&mut self, is_draining: bool) {
        self.local.is_draining = is_draining;
        self.repeat_routes();
    }

    pub fn is_behind(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.rib_out.has_dump())
            || self.connections.iter().any(|connection| !connection.output.is_empty())
    }

    /// Sends all our routes again.
    pub fn repeat_routes(&mut self) {
        if let Some(session) = &mut self.session {
            for &family in &session.negotiated.capabilities.families {
                session.rib_out.refresh(Some(family));
            }
        }
    }

    pub fn has_output(&self, id: ConnectionId) -> bool {
        let session = self.session.as_ref().filter(|session| session.connection == id);
        session.is_some_and(|session| session.refresh_wanted || session.rib_out.has_work())
            || self.position(id).is_some_and(|at| !self.connections[at].output.is_empty())
    }

    pub fn output(&mut self, id: ConnectionId, table: &Table, now: Instant) -> &[u8] {
        let Some(position) = self.position(id) else { return &[] };
        if let Some(session) = self.session.as_mut().filter(|session| session.connection == id)
            && self.connections[position].output.is_empty()
        {
            let mut out = std::mem::take(&mut self.connections[position].output);
            if std::mem::take(&mut session.refresh_wanted) {
                for &family in &session.negotiated.capabilities.families {
                    Message::RouteRefresh { family, subtype: 0 }.encode(&mut out);
                    self.record.sent.route_refresh += 1;
                }
            }
            let updates =
                self.rib_out().map(|(rib, audience)| rib.encode(table, &audience, &mut out));
            self.record.sent.update += updates.unwrap_or(0) as u64;
            self.connections[position].output = out;
            self.connections[position].watch_output(now);
        }
        &self.connections[position].output
    }

    pub fn sent(&mut self, id: ConnectionId, count: usize, now: Instant) {
        let Some(position) = self.position(id).filter(|_| count > 0) else { return };
        let connection = &mut self.connections[position];
        connection.output.drain(..count.min(connection.output.len()));
        connection.send_hold_at = None;
        connection.watch_output(now);
    }
}
