//! What the cache of a new configuration takes over from the one that is running.

use std::time::Instant;

use plait_net::{InterfaceId, Renumbering};

use super::agenda::Lane;
use super::entry::Entry;
use super::{Key, Neighbors};

impl<H> Neighbors<H> {
    /// Copies what `old` has learned since the last call, and `budget` more of its entries. Returns
    /// whether it has them all.
    pub fn catch_up(
        &mut self,
        now: Instant,
        old: &mut Self,
        ids: &Renumbering,
        budget: usize,
    ) -> bool {
        for key in old.journal.take_from(budget, &old.entries) {
            if let Some(interface) = ids.of(key.0) {
                self.copy(now, (interface, key.1), old.entries.get(&key));
            }
        }
        old.journal.is_level()
    }

    /// What peers advertise is not copied, as it comes with their routes.
    fn copy(&mut self, now: Instant, key: Key, old: Option<&Entry<H>>) {
        let is_up = self.interfaces[key.0.index()].up;
        let old = old.filter(|_| self.check_neighbor(key).and(self.check_room(key)).is_ok());
        self.update(now, key, |entry| {
            (entry.local, entry.query) = (old.and_then(|old| old.local).filter(|_| is_up), None);
            if entry.synced.is_none() || entry.retained_until().is_some() {
                entry.synced = old.and_then(|old| old.retained_until().and(old.synced));
            }
            if let Some(old) = old {
                (entry.heard, entry.given_up) = (old.heard, old.given_up);
                entry.reported.failed = old.reported.failed;
            }
        });
    }

    /// Takes the place of `old`. Nothing that this cache has sent so far has left, so it announces
    /// the addresses that are new and asks again for what it lacks. Returns the packets that
    /// waited in `old`.
    pub fn take_over(&mut self, now: Instant, old: &mut Self, ids: &Renumbering) -> Vec<(Key, H)> {
        let mut is_known = vec![false; self.interfaces.len()];
        for (id, former) in InterfaceId::enumerate(&old.interfaces) {
            if let Some(id) = ids.of(id) {
                is_known[id.index()] =
                    former.up && former.config == self.interfaces[id.index()].config;
            }
        }
        let interfaces = InterfaceId::enumerate(&self.interfaces);
        for (id, attached) in interfaces.filter(|(id, it)| it.up && !is_known[id.index()]) {
            self.events.extend(attached.config.announcements().map(|packet| packet.on(id)));
        }
        for key in self.agenda.keys(Lane::Prompt) {
            if self.lookup(key.0, key.1).is_none() && self.entries[&key].is_pinned() {
                self.update(now, key, |entry| entry.query = None);
            }
        }
        let mut waiting = Vec::new();
        for key in old.agenda.keys(Lane::Prompt) {
            if let Some((interface, entry)) = ids.of(key.0).zip(old.entries.get_mut(&key)) {
                waiting.extend(entry.held.drain(..).map(|packet| ((interface, key.1), packet)));
            }
        }
        waiting
    }
}
