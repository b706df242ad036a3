//! Resolving addresses for packets that wait (RFC 4861 7.2.2), and for gateways.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::InterfaceId;

use super::entry::State;
use super::query::{Purpose, Query};
use super::{Event, Key, Neighbors};
use crate::RateLimit;

const HELD_BY_ENTRY: usize = 4;
const HELD_IN_ALL: usize = 4096;
/// What an interface may hold even then, so that one tenant's scan costs no other a first packet.
const HELD_ANYWAY: usize = 8;
/// On one interface. [`Admission`] keeps it below this as long as timers are served.
const UNRESOLVED_LIMIT: usize = 2560;
const REFUSALS_REMEMBERED: usize = 1 << 16;

/// Limits how many resolutions an interface begins.
///
/// A scan asks for each address once, whereas traffic to a real host comes again. So addresses
/// that were refused before have a budget of their own.
#[derive(Debug)]
pub(super) struct Admission {
    any: RateLimit,
    repeated: RateLimit,
}

impl Admission {
    pub fn new() -> Self {
        Self { any: RateLimit::new(500, 500), repeated: RateLimit::new(100, 100) }
    }
}

impl<H> Neighbors<H> {
    /// Finds a neighbour's address. The packet comes back in exactly one event: released,
    /// unreachable or overflowed.
    pub fn resolve(&mut self, now: Instant, interface: InterfaceId, ip: IpAddr, packet: Option<H>) {
        let key = (interface, ip);
        if self.check_neighbor(key).is_err() || !self.interfaces[interface.index()].up {
            self.events.extend(packet.map(|packet| Event::Unreachable { interface, ip, packet }));
            return;
        }
        if !self.entries.contains_key(&key) {
            if !self.admit(now, key) {
                return self.overflow(key, packet);
            }
            self.update(now, key, |entry| entry.query = Some(Query::new(Purpose::Resolve, now)));
            self.ask_now(now, key);
        }
        if let Some(packet) = packet {
            self.hold(now, key, packet);
        }
    }

    /// Keeps a gateway resolved until as many calls of [`unpin`](Self::unpin). It may lie outside
    /// the interface's subnets, but an address that no other station can have is ignored.
    pub fn pin(&mut self, now: Instant, interface: InterfaceId, ip: IpAddr) {
        let Some(attached) = self.interfaces.get(interface.index()) else { return };
        if attached.config.check_station(ip).is_err() {
            return;
        }
        self.update(now, (interface, ip), |entry| {
            entry.pins += 1;
            if entry.pins == 1 && entry.state() == State::Reachable {
                // A gateway is refreshed sooner.
                entry.query.take_if(|query| query.purpose == Purpose::Refresh);
            }
        });
        self.ask_now(now, (interface, ip));
    }

    /// Undoes one [`pin`](Self::pin). After the last, the entry stays only if a host's could.
    pub fn unpin(&mut self, now: Instant, interface: InterfaceId, ip: IpAddr) {
        let key = (interface, ip);
        if !self.entries.get(&key).is_some_and(|entry| entry.is_pinned()) {
            return;
        }
        let attached = &self.interfaces[interface.index()];
        let may_stay = attached.config.is_on_link(ip) && attached.resolved < self.limit;
        self.update(now, key, |entry| {
            entry.pins -= 1;
            if !entry.is_pinned() && (!may_stay || entry.mac().is_none()) {
                (entry.local, entry.synced, entry.given_up) = (None, None, true);
            }
        });
    }

    fn admit(&mut self, now: Instant, key: Key) -> bool {
        let attached = &mut self.interfaces[key.0.index()];
        let Admission { any, repeated } = &mut attached.admission;
        let admitted = attached.unresolved < UNRESOLVED_LIMIT
            && (any.allow(now) || self.refused.contains(&key) && repeated.allow(now));
        if !admitted {
            if self.refused.len() >= REFUSALS_REMEMBERED {
                self.refused.clear();
            }
            self.refused.insert(key);
        }
        admitted
    }

    /// An entry that is not incomplete hands the packet back at once.
    fn hold(&mut self, now: Instant, key: Key, packet: H) {
        let has_room = self.held < HELD_IN_ALL || self.interfaces[key.0.index()].held < HELD_ANYWAY;
        let is_full = |held: usize| held >= HELD_BY_ENTRY || !has_room;
        match self.entries.get(&key) {
            Some(entry) if entry.state() == State::Incomplete && is_full(entry.held.len()) => {
                self.overflow(key, Some(packet));
            }
            _ => self.update(now, key, |entry| entry.held.push_back(packet)),
        }
    }

    fn overflow(&mut self, (interface, ip): Key, packet: Option<H>) {
        self.events.extend(packet.map(|packet| Event::Overflowed { interface, ip, packet }));
    }
}
