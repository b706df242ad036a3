//! What is known of one MAC, and where it is therefore.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use plait_dataplane::MacEntry;
use plait_net::{BridgeId, Esi, InterfaceId, Service};
use smallvec::SmallVec;

use super::mobility::{Moves, Rank, is_duplicate, strongest};
use super::{Bridging, MacId, Timer};
use crate::Evpn;
use crate::routing::{Access, DestinationId, Place, Unusable, Way};

/// An RT-2, as far as it concerns its MAC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct MacPath {
    pub rank: Rank,
    /// `None` for the reserved values.
    pub esi: Option<Esi>,
    pub service: Result<Service, Unusable>,
    /// Whether the MAC is an IRB's, which several PEs may have.
    pub is_gateway: bool,
    pub anycast: Option<IpAddr>,
}

impl MacPath {
    pub fn way(&self) -> Way {
        let advertiser =
            self.service.ok().map(|service| (self.rank.pe, Access::to_bridge(service)));
        Way { esi: self.esi, advertiser, anycast: self.anycast, ..Way::default() }
    }

    pub fn vteps(&self) -> impl Iterator<Item = IpAddr> + use<> {
        [self.rank.pe].into_iter().chain(self.anycast)
    }

    /// Whether it is used beside the strongest.
    pub fn goes_with(&self, best: &Self) -> bool {
        let is_shared =
            self.is_gateway && best.is_gateway || self.anycast.and(best.anycast).is_some();
        self.service.is_ok()
            && self.esi == best.esi
            && (self.esi.is_some() || is_shared || self.rank == best.rank)
    }
}

/// A MAC on one of our circuits.
#[derive(Debug, Clone, Copy)]
pub struct Learned {
    pub circuit: InterfaceId,
    pub sequence: u32,
    /// When to look whether it has sent a frame. `None` for a sticky one.
    pub check_at: Option<Instant>,
    /// How often in a row it had not.
    pub silences: u8,
}

impl Learned {
    pub fn is_sticky(&self) -> bool {
        self.check_at.is_none()
    }

    pub(super) fn rank(&self, pe: IpAddr) -> Rank {
        Rank { is_fixed: self.is_sticky(), sequence: self.sequence, pe }
    }
}

/// What few MACs have.
#[derive(Clone, Default)]
pub struct History {
    pub moves: Option<Moves>,
    /// Its last route, which had an ESI, and until when that goes on being used.
    pub withdrawn: Option<(MacPath, Instant)>,
}

#[derive(Default)]
pub struct Station {
    /// Numbers in [`Bridging::paths`], each with the number of its routes.
    pub paths: SmallVec<[(u32, u32); 2]>,
    pub learned: Option<Learned>,
    pub history: Option<Box<History>>,
    pub destination: Option<DestinationId>,
}

impl Station {
    pub fn moves(&self) -> Option<Moves> {
        self.history.as_ref()?.moves
    }

    pub fn withdrawn(&self) -> Option<MacPath> {
        Some(self.history.as_ref()?.withdrawn?.0)
    }

    pub fn due(&self) -> Option<Instant> {
        let history = self.history.iter().flat_map(|it| {
            [it.moves.map(|moves| moves.until), it.withdrawn.map(|(_, until)| until)]
        });
        history.chain([self.learned.and_then(|learned| learned.check_at)]).flatten().min()
    }

    fn count_path(&mut self, number: u32, is_added: bool) {
        match self.paths.iter_mut().find(|(other, _)| *other == number) {
            Some((_, count)) => *count = if is_added { *count + 1 } else { *count - 1 },
            None => self.paths.extend(is_added.then_some((number, 1))),
        }
        self.paths.retain(|(_, count)| *count > 0);
    }
}

impl Bridging {
    pub(super) fn paths_of<'a>(
        &'a self,
        station: &'a Station,
    ) -> impl Iterator<Item = &'a MacPath> + Clone {
        station.paths.iter().map(|(number, _)| &self.paths[*number])
    }

    pub(super) fn best_path(&self, station: &Station) -> Option<MacPath> {
        let usable = self.paths_of(station).filter(|path| path.service.is_ok());
        let rank = strongest(usable.clone(), |path| path.rank)?.rank;
        // One PE may have several routes, which must not win by their order.
        let order = |path: &&MacPath| (path.esi, path.is_gateway, path.anycast, path.service);
        usable.filter(|path| path.rank == rank).max_by_key(order).copied()
    }

    pub fn learned(&self, id: MacId) -> Option<Learned> {
        self.stations.get(&id)?.learned
    }
}

impl Evpn {
    /// Announces, replaces or withdraws a route for a MAC.
    pub(super) fn change_mac_path(
        &mut self,
        now: Instant,
        id: MacId,
        old: Option<MacPath>,
        new: Option<MacPath>,
    ) {
        let added = new.map(|new| {
            let (number, is_new) = self.bridging.paths.hold(&new);
            self.routing.track_vteps(new.vteps().filter(|_| is_new), true);
            number
        });
        let removed = old.and_then(|old| self.bridging.paths.find(&old));
        // The segment's other PEs get the time to learn it (IP aliasing 4.3).
        let withdrawn = old.filter(|old| old.esi.is_some() && old.service.is_ok());
        let withdrawn = withdrawn.map(|old| (old, now + self.time_to_linger(id.0, old.esi)));
        self.update_station(now, id, |station| {
            added.into_iter().for_each(|number| station.count_path(number, true));
            removed.into_iter().for_each(|number| station.count_path(number, false));
            if station.paths.is_empty() && removed.is_some() {
                let history = station.history.get_or_insert_default();
                history.withdrawn = withdrawn;
                // With its rival gone, it is no duplicate (RFC 7432 15.3).
                history.moves.take_if(|moves| moves.is_duplicate && station.learned.is_none());
            }
        });
        if let Some(gone) = removed.and_then(|number| self.bridging.paths.release(number)) {
            self.routing.track_vteps(gone.vteps(), false);
        }
    }

    /// Where a flooded frame bears no mark, a PE of the segment that knew a MAC for longer than the
    /// others would deliver their frames beside the DF.
    fn time_to_linger(&self, bridge: BridgeId, esi: Option<Esi>) -> Duration {
        let (settings, timers) = (&self.config.bridges[bridge.index()], self.config.evpn);
        let floods_unmarked = settings.floods_unknown && settings.flood_label.is_none();
        let is_retained = self.circuit_on(bridge, esi).is_some() && !floods_unmarked;
        if is_retained { timers.retention } else { timers.delayed_deletion }
    }

    /// Withdraws a MAC that we have learned. On a segment we go on using our route, as the other
    /// PEs do: else we would flood frames that they deliver, and leave theirs to the DF.
    pub(super) fn withdraw_mac(&mut self, now: Instant, id: MacId) {
        let config = &self.config;
        let withdrawn = self.bridging.learned(id).and_then(|learned| {
            let path = MacPath {
                rank: learned.rank(config.router.vtep),
                esi: Some(self.segments.get(config.circuit(learned.circuit)?.segment?).esi()?),
                service: Ok(config.bridges[id.0.index()].mac_vrf.service?),
                is_gateway: false,
                anycast: None,
            };
            Some((path, now + config.evpn.delayed_deletion))
        });
        self.update_station(now, id, |station| {
            station.learned = None;
            station.history.get_or_insert_default().withdrawn = withdrawn;
        });
    }

    /// The one way to change a MAC, which keeps the data plane, our routes and the timers in step.
    pub(super) fn update_station(
        &mut self,
        now: Instant,
        id: MacId,
        change: impl FnOnce(&mut Station),
    ) {
        self.bridging.mac_journal.note(id);
        let mut station = self.bridging.stations.remove(&id).unwrap_or_default();
        let (before, was_due) = (station.learned, station.due());
        change(&mut station);
        let best = self.bridging.best_path(&station);
        station.learned = station.learned.and_then(|learned| self.contest(id, learned, best));
        let is_known = station.learned.is_some() || !station.paths.is_empty();
        if let Some(history) = &mut station.history {
            history.moves.take_if(|moves| moves.until <= now);
            history.withdrawn.take_if(|(_, until)| is_known || *until <= now);
        }
        station.history.take_if(|history| history.moves.is_none() && history.withdrawn.is_none());
        self.install_mac(id, &mut station, best);
        self.bridging.reschedule(Timer::Mac(id), was_due, station.due());
        let after = station.learned;
        if is_known || station.history.is_some() {
            self.bridging.stations.insert(id, station);
        }
        let advertised = |learned: Option<Learned>| learned.map(|it| (it.circuit, it.sequence));
        if advertised(before) != advertised(after) {
            self.follow_learned(id, before, after);
        }
    }

    /// What is left of our own entry beside the best route (RFC 7432 15).
    fn contest(&self, id: MacId, learned: Learned, best: Option<MacPath>) -> Option<Learned> {
        let own = learned.rank(self.config.router.vtep);
        match best.filter(|best| !learned.is_sticky() && best.rank.beats(own)) {
            Some(peer) if self.circuit_on(id.0, peer.esi) == Some(learned.circuit) => {
                Some(Learned { sequence: peer.rank.sequence, ..learned })
            }
            Some(_) => None,
            None => Some(learned),
        }
    }

    fn install_mac(&mut self, id: MacId, station: &mut Station, best: Option<MacPath>) {
        let remote = best.or(station.withdrawn());
        let home = station.learned.map(|learned| learned.circuit);
        let circuit = home.or_else(|| self.circuit_on(id.0, remote?.esi));
        let place = match (circuit, best, remote) {
            (Some(circuit), ..) => Some(Place::Circuit(circuit)),
            (_, Some(best), _) => {
                let used = self.bridging.paths_of(station).filter(|path| path.goes_with(&best));
                Some(Place::Remote(used.map(MacPath::way).collect()))
            }
            (.., Some(MacPath { esi: Some(esi), service, .. })) => {
                Some(Place::Remote(vec![Way::to_segment(esi, service.ok())]))
            }
            _ => None,
        };
        let is_fixed =
            station.learned.map_or(best.is_some_and(|it| it.rank.is_fixed), |it| it.is_sticky());
        let is_pinned = is_fixed || is_duplicate(station.moves());
        let held = self.routing.move_mac(self.config.mac_vrf(id.0), station.destination, place);
        station.destination = held.map(|(destination, _)| destination);
        let (target, home) =
            (held.map(|(_, target)| target), if is_pinned { circuit } else { home });
        self.write_mac(id, MacEntry { target, home, is_pinned });
    }

    fn follow_learned(
        &mut self,
        id @ (bridge, mac): MacId,
        before: Option<Learned>,
        after: Option<Learned>,
    ) {
        let Bridging { learned, bound, domains, .. } = &mut self.bridging;
        before.map(|before| learned.remove(&(before.circuit, mac)));
        learned.extend(after.map(|after| (after.circuit, mac)));
        let count = &mut domains[bridge.index()].learned_macs;
        *count = *count + u32::from(after.is_some()) - u32::from(before.is_some());
        self.originator.touch_mac(bridge, mac);
        let from_first = bound.range((id, Ipv4Addr::UNSPECIFIED.into())..);
        let addresses: Vec<_> =
            from_first.take_while(|(other, _)| *other == id).map(|it| it.1).collect();
        for address in addresses {
            self.update_binding((bridge, address), |_| {});
            self.originator.touch_binding(bridge, address);
        }
    }
}
