//! What the bridges of a new configuration take over from those that are running: all that this
//! PE has learned itself.

use std::time::Instant;

use plait_net::{InterfaceId, Mac, Renumbering};

use super::binding::Binding;
use super::station::Station;
use super::{BindingId, Bridging, Learned, MacId, Timer, gateway_macs};
use crate::Evpn;

impl Evpn {
    /// Copies what has changed since the last call, and `budget` more entries. Returns whether it
    /// has them all.
    pub(crate) fn copy_hosts(
        &mut self,
        now: Instant,
        old: &mut Bridging,
        ids: &Renumbering,
        budget: usize,
    ) -> bool {
        for id in old.mac_journal.take_from(budget, &old.stations) {
            if let Some(bridge) = ids.of(id.0) {
                self.copy_station(now, (bridge, id.1), old.stations.get(&id), ids);
            }
        }
        // A binding of ours needs its MAC.
        if !old.mac_journal.is_level() {
            return false;
        }
        for id in old.binding_journal.take_from(budget, &old.bindings) {
            // Without ARP and ND, nothing would tell us that an address has another owner.
            if let Some(bridge) = ids.of(id.0)
                && self.config.bridges[bridge.index()].is_snooped()
            {
                self.copy_binding(now, (bridge, id.1), old.bindings.get(&id));
            }
        }
        old.binding_journal.is_level()
    }

    /// Sticky MACs are not copied, as they come from the configuration.
    fn copy_station(&mut self, now: Instant, id: MacId, old: Option<&Station>, ids: &Renumbering) {
        let (settings, own) = (&self.config.bridges[id.0.index()], self.bridging.stations.get(&id));
        let has_own = own.is_some_and(|own| own.learned.is_some());
        let fits = has_own || self.bridging.domains[id.0.index()].learned_macs < settings.mac_limit;
        let learned = old.and_then(|old| old.learned).filter(|_| fits).and_then(|learned| {
            let check_at = Some(learned.check_at?.min(now + settings.ageing));
            Some(Learned { circuit: ids.of(learned.circuit)?, check_at, ..learned })
        });
        let history = old.and_then(|old| old.history.clone());
        let has_news = has_own
            || learned.is_some()
            || history.is_some()
            || own.is_some_and(|it| it.history.is_some());
        if has_news && gateway_macs(&self.config, id.0).all(|mac| mac != id.1) {
            self.update_station(now, id, |station| {
                station.learned = station.learned.filter(Learned::is_sticky).or(learned);
                station.history = history;
            });
        }
    }

    fn copy_binding(&mut self, now: Instant, id: BindingId, old: Option<&Binding>) {
        let (settings, has_own) = (self.config.arp_nd, self.bridging.learned_owner(id).is_some());
        let fits = has_own || self.bridging.domains[id.0.index()].learned_bindings < settings.limit;
        let learned = old.and_then(|old| old.learned).filter(|_| fits);
        let learned = learned.map(|(owner, until)| (owner, until.min(now + settings.timeout)));
        let moves = old.and_then(|old| old.moves);
        if (has_own || learned.is_some() || moves.is_some()) && !self.is_gateway(id) {
            self.update_binding(id, |binding| (binding.learned, binding.moves) = (learned, moves));
        }
    }
}

impl Bridging {
    /// Takes the counters, and the times at which the MACs of circuits that are down are to go.
    pub fn take_over(&mut self, now: Instant, old: &mut Self, ids: &Renumbering) {
        self.counts = std::mem::take(&mut old.counts);
        let has_macs = |id: InterfaceId| {
            self.learned.range((id, Mac::default())..=(id, Mac::BROADCAST)).next().is_some()
        };
        let down = self.down.iter().filter(|(id, due)| due.is_none() && has_macs(**id));
        let at_once: Vec<_> = down.map(|(id, _)| (*id, now)).collect();
        let as_before = old.down.iter().filter_map(|(id, due)| ids.of(*id).zip(*due));
        for (id, due) in at_once.into_iter().chain(as_before) {
            if let Some(before) = self.down.get_mut(&id).map(|before| before.replace(due)) {
                self.reschedule(Timer::Flush(id), before, Some(due));
            }
        }
    }
}
