//! Which MAC an IP address is at: for ARP and ND suppression (RFC 9161), for our MAC/IP routes, and
//! for the IRB (RFC 9135).

use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

use plait_net::{BridgeId, Esi, InterfaceId, Mac, SegmentId};
use smallvec::SmallVec;

use super::mobility::{Moves, Rank, count_for_log, is_duplicate, strongest};
use super::{BindingId, Bridging, Timer};
use crate::{Event, Evpn};

/// Who has an IP address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Owner {
    /// Its MAC.
    pub mac: Mac,
    /// The R flag of its neighbour advertisements.
    pub is_router: bool,
}

/// What became of a host's claim to an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// The address is now bound to it.
    Bound,
    /// Its MAC is not learned on that circuit, or the table is full.
    Unrecorded,
    /// The address is the gateway's, immutable elsewhere, or a duplicate.
    Refused,
}

/// An RT-2, as far as it concerns its IP address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BindingPath {
    pub owner: Owner,
    /// Fixed if the binding is immutable.
    pub rank: Rank,
    pub esi: Option<Esi>,
    /// Whether it also gives our IRB's VRF a host route.
    pub is_symmetric: bool,
}

/// What an IRB is to make of an address.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Whereabouts {
    #[default]
    Unknown,
    /// A peer has it on this circuit's segment.
    Shared(InterfaceId, Mac),
    /// It is behind another PE, and reached through the bridge.
    Bridged(Mac),
    /// The same, but reached by its host route.
    Routed(Mac),
}

#[derive(Default)]
pub struct Binding {
    /// Whom this PE has heard claim it, and until when that holds.
    pub learned: Option<(Owner, Instant)>,
    paths: SmallVec<[BindingPath; 1]>,
    pub moves: Option<Moves>,
    told: Whereabouts,
}

impl Binding {
    pub fn best(&self) -> Option<&BindingPath> {
        let rank = strongest(self.paths.iter(), |path| path.rank)?.rank;
        let order = |path: &&BindingPath| {
            (path.owner.mac, path.esi, path.is_symmetric, path.owner.is_router)
        };
        self.paths.iter().filter(|path| path.rank == rank).max_by_key(order)
    }

    pub fn owner(&self) -> Option<Owner> {
        self.learned.map(|(owner, _)| owner).or_else(|| Some(self.best()?.owner))
    }

    fn due(&self) -> Option<Instant> {
        self.learned.map(|(_, until)| until).into_iter().chain(self.moves.map(|it| it.until)).min()
    }
}

impl Bridging {
    pub fn learned_owner(&self, id: BindingId) -> Option<Owner> {
        Some(self.bindings.get(&id)?.learned?.0)
    }
}

impl Evpn {
    /// Takes what a host on a circuit says of itself in ARP or ND.
    pub fn claim(
        &mut self,
        now: Instant,
        circuit: InterfaceId,
        address: IpAddr,
        owner: Owner,
    ) -> Verdict {
        let config = self.config.clone();
        let Some(bridge) = config.circuit(circuit).map(|it| it.bridge) else {
            return Verdict::Unrecorded;
        };
        let id = (bridge, address);
        let binding = self.bridging.bindings.get(&id);
        let before = binding.and_then(Binding::owner).map(|owner| owner.mac);
        let rival = binding
            .and_then(Binding::best)
            .filter(|it| it.owner.mac != owner.mac)
            .map(|it| it.rank);
        let mut moves = binding.and_then(|binding| binding.moves);
        let is_move = before.is_some_and(|mac| mac != owner.mac);
        if self.is_gateway(id)
            || rival.is_some_and(|rank| rank.is_fixed)
            || is_move && is_duplicate(moves)
        {
            return Verdict::Refused;
        }
        let bridging = &mut self.bridging;
        let Some(learned) =
            bridging.learned((bridge, owner.mac)).filter(|it| it.circuit == circuit)
        else {
            return Verdict::Unrecorded;
        };
        if bridging.learned_owner(id).is_none()
            && bridging.domains[bridge.index()].learned_bindings >= config.arp_nd.limit
        {
            bridging.counts.binding_limit += 1;
            return Verdict::Unrecorded;
        }
        if is_move {
            moves = Some(Moves::add(moves, now, config.evpn.duplicates));
        }
        if is_move && is_duplicate(moves) {
            if count_for_log(&mut bridging.counts.duplicate_addresses) {
                let (bridge, mac) = (&config.bridges[bridge.index()].mac_vrf.name, owner.mac);
                tracing::warn!(bridge, %address, %mac, "a duplicate IP address is held where it was");
            }
            self.update_binding(id, |binding| binding.moves = moves);
            return Verdict::Refused;
        }
        // An address that moves to another MAC takes its sequence number along (RFC 9721 6.1).
        let own = Rank { is_fixed: false, ..learned.rank(config.router.vtep) };
        if let Some(rival) =
            rival.filter(|rival| !own.beats(*rival) || own.sequence == rival.sequence)
        {
            let learned = super::Learned { sequence: rival.sequence.wrapping_add(1), ..learned };
            self.update_station(now, (bridge, owner.mac), |station| {
                station.learned = Some(learned)
            });
        }
        let learned = Some((owner, now + config.arp_nd.timeout));
        self.update_binding(id, |binding| (binding.learned, binding.moves) = (learned, moves));
        Verdict::Bound
    }

    /// Whom to name in the answer to a question from a circuit. A host on that same circuit answers
    /// for itself (RFC 9161 3.3).
    pub fn owner_for(&self, circuit: InterfaceId, address: IpAddr) -> Option<Owner> {
        let bridge = self.config.circuit(circuit)?.bridge;
        let binding = self.bridging.bindings.get(&(bridge, address))?;
        let owner = binding.owner().filter(|_| !is_duplicate(binding.moves))?;
        let home = match self.bridging.learned((bridge, owner.mac)) {
            Some(learned) => Some(learned.circuit),
            None => self.circuit_on(bridge, binding.best()?.esi),
        };
        (home != Some(circuit)).then_some(owner)
    }

    /// Whether this PE has learned an address itself.
    pub fn has_learned(&self, bridge: BridgeId, address: IpAddr) -> bool {
        self.bridging.learned_owner((bridge, address)).is_some()
    }

    pub(super) fn is_gateway(&self, (bridge, address): BindingId) -> bool {
        let irb = self.config.irb_of(bridge);
        irb.is_some_and(|(_, irb, _)| irb.addresses.iter().any(|own| own.addr() == address))
    }

    /// Announces, replaces or withdraws a route for an address.
    pub(super) fn change_binding_path(
        &mut self,
        id: BindingId,
        old: Option<BindingPath>,
        new: Option<BindingPath>,
    ) {
        if self.is_gateway(id) {
            return;
        }
        self.update_binding(id, |binding| {
            if let Some(position) = binding.paths.iter().position(|path| Some(*path) == old) {
                binding.paths.swap_remove(position);
            }
            binding.paths.extend(new);
        });
        // Its host has moved here without a word, so ask it (RFC 9135 7.3).
        if let (Some(old), None) = (old, new)
            && let Some((irb, ..)) = self.config.irb_of(id.0)
            && self.bridging.learned((id.0, old.owner.mac)).is_some()
            && !self.bridging.bindings.contains_key(&id)
        {
            self.events.push_back(Event::Resolve(irb, id.1));
        }
    }

    pub(super) fn age_binding(&mut self, now: Instant, id: BindingId) {
        self.update_binding(id, |binding| {
            binding.learned.take_if(|(_, until)| *until <= now);
            binding.moves.take_if(|moves| moves.until <= now);
        });
    }

    /// The one way to change a binding. Our own lasts only while its MAC is ours, and is the latest.
    pub(super) fn update_binding(
        &mut self,
        id @ (bridge, address): BindingId,
        change: impl FnOnce(&mut Binding),
    ) {
        self.bridging.binding_journal.note(id);
        let mut binding = self.bridging.bindings.remove(&id).unwrap_or_default();
        let (before, was_due) = (binding.learned.map(|(owner, _)| owner), binding.due());
        change(&mut binding);
        let best = binding.best().copied();
        binding.learned.take_if(|(owner, _)| {
            let own = self
                .bridging
                .learned((bridge, owner.mac))
                .map(|it| it.rank(self.config.router.vtep));
            let rival = best.filter(|best| best.owner.mac != owner.mac).map(|best| best.rank);
            own.is_none_or(|own| rival.is_some_and(|it| it.beats(Rank { is_fixed: false, ..own })))
        });
        let after = binding.learned.map(|(owner, _)| owner);
        if before != after {
            let Bridging { bound, domains, .. } = &mut self.bridging;
            before.map(|owner| bound.remove(&((bridge, owner.mac), address)));
            bound.extend(after.map(|owner| ((bridge, owner.mac), address)));
            let count = &mut domains[bridge.index()].learned_bindings;
            *count = *count + u32::from(after.is_some()) - u32::from(before.is_some());
            self.originator.touch_binding(bridge, address);
        }
        let whereabouts =
            best.map_or(Whereabouts::Unknown, |best| match self.circuit_on(bridge, best.esi) {
                Some(circuit) => Whereabouts::Shared(circuit, best.owner.mac),
                None if after.is_some() => Whereabouts::Unknown,
                None if best.is_symmetric => Whereabouts::Routed(best.owner.mac),
                None => Whereabouts::Bridged(best.owner.mac),
            });
        self.tell_irb(id, std::mem::replace(&mut binding.told, whereabouts), whereabouts);
        self.bridging.reschedule(Timer::Binding(id), was_due, binding.due());
        if binding.due().is_some() || !binding.paths.is_empty() {
            self.bridging.bindings.insert(id, binding);
        }
    }

    fn tell_irb(&mut self, (bridge, address): BindingId, old: Whereabouts, new: Whereabouts) {
        use Whereabouts::*;
        let Some((irb, ..)) = self.config.irb_of(bridge).filter(|_| old != new) else { return };
        let [old_mac, new_mac] =
            [old, new].map(|it| if let Bridged(mac) = it { Some(mac) } else { None });
        self.routing.set_station(irb, address, old_mac, new_mac);
        if let Shared(circuit, _) = old {
            self.bridging.shared.remove(&(circuit, address));
        }
        self.events.extend(match (old, new) {
            (_, Shared(circuit, mac)) => {
                self.bridging.shared.insert((circuit, address));
                Some(Event::Synced(irb, address, Some(mac)))
            }
            (_, Bridged(mac) | Routed(mac)) => Some(Event::Elsewhere(irb, address, mac)),
            (Shared(..), Unknown) => Some(Event::Synced(irb, address, None)),
            (_, Unknown) => None,
        });
    }

    /// Keeps silent hosts alive after a peer has left a segment (IP aliasing 4.3).
    pub(crate) fn probe_bridged_hosts(&mut self, segment: SegmentId, pe: IpAddr) {
        for (circuit, vrf) in self.routing.circuits_of(segment).to_vec() {
            let Some((irb, _, settings)) =
                self.config.bridge_of(vrf).and_then(|it| self.config.irb_of(it))
            else {
                continue;
            };
            let from_first = self.bridging.shared.range((circuit, Ipv4Addr::UNSPECIFIED.into())..);
            for &(_, address) in from_first.take_while(|(other, _)| *other == circuit) {
                let binding = self.bridging.bindings.get(&(settings.bridge, address));
                if binding.is_some_and(|it| it.paths.iter().any(|path| path.rank.pe == pe)) {
                    self.events.push_back(Event::Probe(irb, address));
                }
            }
        }
    }
}
