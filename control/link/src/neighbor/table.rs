//! The one way to change an entry, which keeps timers, counts and the caller in step with it.

use std::time::Instant;

use super::entry::{Entry, Reported, State};
use super::query::Purpose;
use super::{Event, Key, Neighbors};
use crate::Ignored;

impl<H> Neighbors<H> {
    /// Changes an entry, or a new one, on an interface that exists. An entry that nothing
    /// keeps is deleted.
    pub(super) fn update(&mut self, now: Instant, key: Key, change: impl FnOnce(&mut Entry<H>)) {
        self.journal.note(key);
        let mut entry = self.take(key).unwrap_or_else(|| Entry::new(now));
        change(&mut entry);
        entry.given_up = entry.mac().is_none() && (entry.given_up || entry.reported.mac.is_some());
        self.report(key, &mut entry);
        self.hand_back(key, &mut entry);
        let is_resolving = entry.is_asking_to(Purpose::Resolve) && !entry.given_up;
        if entry.mac().is_some() || entry.is_pinned() || is_resolving {
            entry.query = entry.query.or_else(|| self.plan(now, key, &entry));
            self.put(key, entry);
        }
    }

    /// Checks that the address may be a neighbour's.
    pub(super) fn check_neighbor(&self, key @ (interface, ip): Key) -> Result<(), Ignored> {
        let config = &self.interfaces.get(interface.index()).ok_or(Ignored::Down)?.config;
        config.check_station(ip)?;
        let is_pinned = || self.entries.get(&key).is_some_and(Entry::is_pinned);
        Ignored::OffLink.unless(config.is_on_link(ip) || is_pinned())
    }

    /// Checks that giving the neighbour a MAC address keeps its interface within the limit.
    pub(super) fn check_room(&self, key: Key) -> Result<(), Ignored> {
        let has_place = |entry: &Entry<H>| entry.is_pinned() || entry.mac().is_some();
        let has_room = self.interfaces[key.0.index()].resolved < self.limit;
        Ignored::TableFull.unless(has_room || self.entries.get(&key).is_some_and(has_place))
    }

    fn take(&mut self, key: Key) -> Option<Entry<H>> {
        let entry = self.entries.remove(&key)?;
        entry.timers().for_each(|timer| self.agenda.remove(key, timer));
        self.held -= entry.held.len();
        self.interfaces[key.0.index()].held -= entry.held.len();
        if let Some(count) = self.count_for(key, &entry) {
            *count -= 1;
        }
        Some(entry)
    }

    fn put(&mut self, key: Key, entry: Entry<H>) {
        entry.timers().for_each(|timer| self.agenda.insert(key, timer));
        self.held += entry.held.len();
        self.interfaces[key.0.index()].held += entry.held.len();
        if let Some(count) = self.count_for(key, &entry) {
            *count += 1;
        }
        self.entries.insert(key, entry);
    }

    fn count_for(&mut self, key: Key, entry: &Entry<H>) -> Option<&mut usize> {
        let attached = &mut self.interfaces[key.0.index()];
        match entry.mac() {
            _ if entry.is_pinned() => None,
            Some(_) => Some(&mut attached.resolved),
            None => Some(&mut attached.unresolved),
        }
    }

    fn report(&mut self, (interface, ip): Key, entry: &mut Entry<H>) {
        let failed = entry.is_pinned() && entry.state() == State::Failed;
        let new = Reported { mac: entry.mac(), local: entry.local, failed };
        let old = std::mem::replace(&mut entry.reported, new);
        if new.mac != old.mac {
            self.events.push_back(Event::Changed { interface, ip, entry: new.mac });
        }
        if new.local != old.local {
            self.events.push_back(Event::Learned { interface, ip, mac: new.local });
        }
        if new.failed && !old.failed {
            self.events.push_back(Event::GatewayFailed { interface, ip });
        } else if old.failed && new.mac.is_some() {
            self.events.push_back(Event::GatewayBack { interface, ip });
        }
    }

    fn hand_back(&mut self, (interface, ip): Key, entry: &mut Entry<H>) {
        if entry.state() == State::Incomplete {
            return;
        }
        let mac = entry.mac();
        self.events.extend(std::mem::take(&mut entry.held).into_iter().map(|packet| match mac {
            Some(mac) => Event::Released { interface, ip, mac, packet },
            None => Event::Unreachable { interface, ip, packet },
        }));
    }
}
