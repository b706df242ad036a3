//! Learning MACs on our circuits, and forgetting them.

use std::time::{Duration, Instant};

use plait_net::{InterfaceId, Mac};

use super::mobility::{Moves, count_for_log, is_duplicate};
use super::{Learned, MacId, Timer, gateway_macs};
use crate::Evpn;

/// A MAC ages out after so many looks that found it silent.
const LOOKS: u8 = 4;

impl Evpn {
    /// Takes the source of a frame that came in on a circuit.
    pub fn learn(&mut self, now: Instant, circuit: InterfaceId, mac: Mac) {
        let Some(bridge) = self.config.circuit(circuit).map(|circuit| circuit.bridge) else {
            return;
        };
        let id = (bridge, mac);
        let station = self.bridging.stations.get(&id);
        let learned = station.and_then(|station| station.learned);
        let mut moves = station.and_then(|station| station.moves());
        if !self.is_circuit_up(circuit)
            || learned.is_some_and(|learned| learned.circuit == circuit)
            || is_duplicate(moves)
        {
            return;
        }
        let best = station.and_then(|station| self.bridging.best_path(station));
        let rival = best.filter(|best| self.circuit_on(bridge, best.esi) != Some(circuit));
        if learned.is_some_and(|learned| learned.is_sticky())
            || rival.is_some_and(|rival| rival.rank.is_fixed)
            || gateway_macs(&self.config, bridge).any(|own| own == mac)
        {
            return self.report_sticky(id, circuit);
        }
        let Self { bridging, config, .. } = self;
        let settings = &config.bridges[bridge.index()];
        let (name, on) = (&settings.mac_vrf.name, config.interface_name(circuit));
        if learned.is_none() && bridging.domains[bridge.index()].learned_macs >= settings.mac_limit
        {
            if count_for_log(&mut bridging.counts.mac_limit) {
                tracing::warn!(bridge = name, %mac, on, "a MAC is not learned: `mac-limit` is reached");
            }
            return;
        }
        if learned.is_some() || rival.is_some() {
            moves = Some(Moves::add(moves, now, config.evpn.duplicates));
            bridging.counts.moves += 1;
        }
        if is_duplicate(moves) && count_for_log(&mut bridging.counts.duplicate_macs) {
            tracing::warn!(bridge = name, %mac, on, "a duplicate MAC is held where it was");
        }
        bridging.counts.learned += u64::from(learned.is_none() && !is_duplicate(moves));

        let known = learned.map(|it| it.rank(config.router.vtep));
        let latest = match (known, best.map(|best| best.rank)) {
            (Some(own), Some(best)) if best.beats(own) => Some(best),
            (own, best) => own.or(best),
        };
        let sequence = latest.map_or(0, |rank| rank.sequence).wrapping_add(rival.is_some().into());
        let check_at = Some(now + settings.ageing / LOOKS.into());
        self.update_station(now, id, |station| {
            station.history.get_or_insert_default().moves = moves;
            if !is_duplicate(moves) {
                station.learned = Some(Learned { circuit, sequence, check_at, silences: 0 });
            }
        });
    }

    fn report_sticky(&mut self, (bridge, mac): MacId, circuit: InterfaceId) {
        if count_for_log(&mut self.bridging.counts.sticky_conflicts) {
            let bridge = &self.config.bridges[bridge.index()].mac_vrf.name;
            let on = self.config.interface_name(circuit);
            tracing::warn!(bridge, %mac, on, "frames are dropped: their source is sticky elsewhere");
        }
    }

    pub(super) fn age_mac(&mut self, now: Instant, id @ (bridge, mac): MacId) {
        let is_due = |learned: &Learned| learned.check_at.is_some_and(|at| at <= now);
        let Some(learned) = self.bridging.learned(id).filter(is_due) else {
            return self.update_station(now, id, |_| {});
        };
        let was_seen = self.routing.writer().was_seen(bridge, mac);
        let silences = if was_seen { 0 } else { learned.silences + 1 };
        if silences == LOOKS {
            self.bridging.counts.aged += 1;
            return self.withdraw_mac(now, id);
        }
        // Writing the entry again would make it look fresh.
        let check_at = Some(now + self.config.bridges[bridge.index()].ageing / LOOKS.into());
        if let Some(station) = self.bridging.stations.get_mut(&id) {
            let was_due = station.due();
            station.learned = Some(Learned { check_at, silences, ..learned });
            let due = station.due();
            self.bridging.reschedule(Timer::Mac(id), was_due, due);
        }
    }

    /// Whether a circuit is up.
    pub fn is_circuit_up(&self, circuit: InterfaceId) -> bool {
        !self.bridging.down.contains_key(&circuit)
    }

    /// Brings a circuit up or down. The MACs on a segment outlast a short failure, during which the
    /// other PEs deliver their frames.
    pub fn set_circuit(&mut self, now: Instant, id: InterfaceId, is_up: bool) {
        let config = self.config.clone();
        let Some(circuit) = config.circuit(id).filter(|_| self.is_circuit_up(id) != is_up) else {
            return;
        };
        let patience = circuit.segment.map_or(Duration::ZERO, |_| config.evpn.retention);
        let flush_at = (!is_up).then(|| now + patience);
        let old = if is_up {
            self.bridging.down.remove(&id)
        } else {
            self.bridging.down.insert(id, flush_at)
        };
        self.bridging.reschedule(Timer::Flush(id), old.flatten(), flush_at);
        for &mac in circuit.sticky_macs.iter().filter(|_| is_up) {
            if gateway_macs(&config, circuit.bridge).any(|own| own == mac) {
                self.report_sticky((circuit.bridge, mac), id);
                continue;
            }
            let sticky = Learned { circuit: id, sequence: 0, check_at: None, silences: 0 };
            self.update_station(now, (circuit.bridge, mac), |station| {
                station.learned = Some(sticky)
            });
        }
    }

    pub(super) fn flush_one(&mut self, now: Instant, circuit: InterfaceId) {
        let mut macs =
            self.bridging.learned.range((circuit, Mac::default())..=(circuit, Mac::BROADCAST));
        match macs.next().zip(self.config.circuit(circuit)) {
            Some((&(_, mac), circuit)) => self.withdraw_mac(now, (circuit.bridge, mac)),
            None => {
                let due = self.bridging.down.insert(circuit, None).flatten();
                self.bridging.reschedule(Timer::Flush(circuit), due, None);
            }
        }
    }
}
