//! What the memberships of a new configuration take over from those that are running.

use std::time::Instant;

use plait_net::Renumbering;

use super::Memberships;

impl Memberships {
    /// Copies what `old` has heard since the last call, and `budget` more of its entries. Returns
    /// whether it has them all.
    pub fn catch_up(
        &mut self,
        now: Instant,
        old: &mut Self,
        ids: &Renumbering,
        budget: usize,
    ) -> bool {
        for key @ (_, channel) in old.journal.take_from(budget, &old.entries) {
            let Some(id) = ids.of(key.0) else { continue };
            let Some(querier) = self.queriers.get(&id) else { continue };
            let fits = querier.address(channel.group).is_some()
                && (querier.entries < self.settings.limit
                    || self.entries.contains_key(&(id, channel)));
            let is_up = querier.due.is_some();
            self.change(now, (id, channel), |entry| {
                entry.copy(old.entries.get(&key).filter(|_| fits));
                if !is_up {
                    entry.forget_heard();
                }
            });
        }
        old.journal.is_level()
    }

    /// Keeps the schedule of each querier that has not changed. The others start anew.
    pub fn take_over(&mut self, old: &Self, ids: &Renumbering) {
        for (id, former) in old.queriers.iter().filter_map(|(id, it)| Some((ids.of(*id)?, it))) {
            self.change_querier(id, |querier, settings| {
                let is_same = querier.interface == former.interface && *settings == old.settings;
                if is_same && querier.due.is_some() && former.due.is_some() {
                    let entries = querier.entries;
                    *querier = former.clone();
                    querier.entries = entries;
                }
            });
        }
    }
}
