//! What becomes of a session's routes when it ends: they are purged, or kept as stale while the
//! peer restarts (RFC 4724 4.2).

use std::time::{Duration, Instant};

use super::Peer;
use super::connection::Session;
use super::peer::Ending;
use crate::rib::Class;
use crate::{Capabilities, Change, Family, RouteKey};

pub(super) struct Stale {
    session: u32,
    families: Vec<Family>,
    pub until: Instant,
}

/// How far the walk over the Adj-RIB-In has come.
#[derive(Clone, Copy, Default)]
pub(super) struct Purge {
    /// A position in [`Class::ALL`].
    class: usize,
    after: Option<RouteKey>,
}

impl Peer {
    /// The families whose routes would outlast a session with these capabilities.
    fn restartable(&self, capabilities: &Capabilities) -> Vec<Family> {
        let named = capabilities.restart.families.iter().map(|(family, _)| *family);
        let helps = !self.config.stale_time.is_zero() && !self.stopped;
        named.filter(|family| helps && capabilities.families.contains(family)).collect()
    }

    /// Whether a new connection may mean that the peer of our session has restarted.
    pub(super) fn may_restart(&self) -> bool {
        self.session
            .as_ref()
            .is_some_and(|it| !self.restartable(&it.negotiated.capabilities).is_empty())
    }

    /// Whether we keep routes of an earlier session.
    pub fn is_restarting(&self) -> bool {
        self.stale.is_some()
    }

    /// Lets the connection that brought an OPEN replace the session. Returns its new position.
    pub(super) fn end_restarted_session(&mut self, position: usize, now: Instant) -> usize {
        let new = self.connections[position].id;
        if let Some(old) = self.session.as_ref().filter(|_| self.may_restart()) {
            self.close(old.connection, Ending::Transport("the peer has restarted".into()), now);
        }
        self.position(new).unwrap_or(position)
    }

    pub(super) fn retain_or_purge(&mut self, session: &Session, is_graceful: bool, now: Instant) {
        let capabilities = &session.negotiated.capabilities;
        let until = now + Duration::from_secs(capabilities.restart.time.into());
        let families = self.restartable(capabilities);
        self.stale = (is_graceful && !families.is_empty()).then_some(Stale {
            session: self.sessions,
            families,
            until,
        });
        self.start_purge();
    }

    /// A new session keeps the families that the peer went on forwarding.
    pub(super) fn review_stale_routes(&mut self, capabilities: &Capabilities, now: Instant) {
        if let Some(stale) = &mut self.stale {
            stale.until = now + self.config.stale_time;
        }
        self.keep_stale(|family| {
            capabilities.families.contains(&family)
                && capabilities.restart.families.contains(&(family, true))
        });
    }

    /// Purges the stale routes of every other family.
    pub(super) fn keep_stale(&mut self, is_kept: impl Fn(Family) -> bool) {
        let Some(stale) = &mut self.stale else { return };
        if stale.families.extract_if(.., |family| !is_kept(*family)).count() > 0 {
            self.stale.take_if(|stale| stale.families.is_empty());
            self.start_purge();
        }
    }

    fn start_purge(&mut self) {
        self.alarmed_at = None;
        self.purge = (self.rib_in.len() > 0).then(Purge::default);
    }

    /// Whether the purge is still among the A-D per ES routes.
    pub(super) fn is_purge_urgent(&self) -> bool {
        self.purge.is_some_and(|purge| Class::ALL[purge.class] == Class::PerEs)
    }

    /// Looks at the next route of a class. Returns whether there was one.
    pub(super) fn purge_one(&mut self, sink: &mut impl FnMut(Change<'_>)) -> bool {
        let Some(Purge { class, after }) = self.purge else { return false };
        let Some((key, session)) = self.rib_in.next_in(Class::ALL[class], after.as_ref()) else {
            self.purge =
                (class + 1 < Class::ALL.len()).then_some(Purge { class: class + 1, after: None });
            return false;
        };
        let is_live = self.session.is_some() && session == self.sessions;
        let is_kept =
            |it: &Stale| it.session == session && it.families.contains(&key.nlri().family());
        if !is_live && !self.stale.as_ref().is_some_and(is_kept) {
            self.rib_in.remove(&key, sink);
        }
        self.purge = (self.rib_in.len() > 0).then_some(Purge { class, after: Some(key) });
        true
    }
}
