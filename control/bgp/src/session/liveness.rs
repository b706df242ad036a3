//! What other protocols tell of a neighbour: where it is, and whether it can be reached.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{InterfaceId, is_link_local};

use super::peer::Ending;
use super::{Caller, Peer, State};
use crate::codec::Notification;

impl Peer {
    /// Whether a connection is from this neighbour.
    pub fn is(&self, caller: &Caller) -> bool {
        let is_on_link = caller.interface == self.config.interface;
        !self.is_retired
            && self.config.vrf == caller.vrf
            && match is_link_local(caller.address) {
                true => is_on_link && (self.is_unnumbered || self.config.address == caller.address),
                false => self.config.address == caller.address,
            }
    }

    /// Takes the address of a router on an unnumbered neighbour's link, unless we are talking to
    /// another. Returns whether it is the neighbour's now.
    pub fn discover(&mut self, address: IpAddr, now: Instant) -> bool {
        if self.config.address == address {
            return true;
        }
        if self.connections.iter().any(|connection| connection.state > State::Connect) {
            return false;
        }
        self.close_all(|| Ending::Lost("another router is on the link"), now);
        self.config.address = address;
        self.record.rename(&self.config);
        self.hurry(now);
        true
    }

    /// A session that routes over one link ends with it, and is tried as soon as it returns.
    pub fn set_link(&mut self, interface: InterfaceId, is_up: bool, now: Instant) {
        let is_bound = self.config.interface == Some(interface)
            && self.config.has_unicast()
            && (self.config.asn != Some(self.local.asn) || is_link_local(self.config.address));
        if is_bound && is_up {
            self.idle_until = None;
            self.hurry(now);
        } else if is_bound {
            self.close_all(|| Ending::Lost("its link is down"), now);
            self.keep_stale(|_| false);
        }
    }

    /// A restart goes on unless the peer's BFD would have outlived it (RFC 5882 4.3.2).
    pub fn bfd_failed(&mut self, is_independent: bool, now: Instant) {
        if self.is_established() && (is_independent || !self.is_restarting()) {
            self.close_all(|| Notification::BFD_DOWN.into(), now);
        } else if is_independent {
            self.keep_stale(|_| false);
        }
    }

    /// Ends the session for an operator, and tries again without delay. False if there was none.
    pub fn reset(&mut self, now: Instant) -> bool {
        let had_session = self.is_established() || self.is_restarting();
        self.close_all(|| Notification::RESET.into(), now);
        self.keep_stale(|_| false);
        self.idle_until = None;
        self.hurry(now);
        had_session
    }

    pub(super) fn hurry(&mut self, now: Instant) {
        self.connect_backoff.reset();
        self.connect_at = now;
    }
}
