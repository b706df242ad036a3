//! Destinations: what the prefixes with one choice share in the data plane.

use std::collections::BTreeSet;
use std::num::NonZeroU32;

use foldhash::HashMap;
use plait_config::Config;
use plait_dataplane::{TableFull, Target};
use plait_net::{Esi, IpNet, VrfId};

use super::Routing;
use super::fib::Group;
use super::member::Member;
use super::rib::Entry;
use super::select::Choice;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct DestinationId(NonZeroU32);

impl DestinationId {
    const ALL: std::ops::RangeInclusive<Self> = Self(NonZeroU32::MIN)..=Self(NonZeroU32::MAX);

    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

pub struct Destination {
    pub vrf: VrfId,
    pub choice: Choice,
    pub users: u32,
    pub target: Target,
    /// `None` for a fixed choice, which leads straight to its hop.
    pub group: Option<Group>,
}

/// What a destination's members depend on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Dependency {
    NextHops,
    Pes,
    Segment(Esi),
}

pub struct Destinations {
    ids: Vec<HashMap<Choice, DestinationId>>,
    all: Vec<Option<Destination>>,
    free: Vec<DestinationId>,
    dependents: BTreeSet<(VrfId, Dependency, DestinationId)>,
    /// Kept until things settle, as the next route is likely to want them again.
    unused: BTreeSet<DestinationId>,
    /// The destination that repairs each interface and circuit.
    pub repairs: Vec<Option<DestinationId>>,
}

impl Destinations {
    pub fn new(config: &Config) -> Self {
        Self {
            ids: vec![HashMap::default(); config.vrfs.len() + config.bridges.len()],
            all: Vec::new(),
            free: Vec::new(),
            dependents: BTreeSet::new(),
            unused: BTreeSet::new(),
            repairs: vec![None; config.interfaces.len() + config.circuits.len()],
        }
    }

    pub fn get(&self, id: DestinationId) -> Option<&Destination> {
        self.all[id.index()].as_ref()
    }

    /// By position, with the places that are free.
    pub fn all(&self) -> &[Option<Destination>] {
        &self.all
    }

    pub fn find(&self, vrf: VrfId, choice: &Choice) -> Option<&Destination> {
        self.get(*self.ids[vrf.index()].get(choice)?)
    }

    pub fn hold(&mut self, id: DestinationId) {
        if let Some(destination) = &mut self.all[id.index()] {
            destination.users += 1;
        }
    }

    pub fn release(&mut self, id: DestinationId) {
        if let Some(destination) = &mut self.all[id.index()] {
            destination.users -= 1;
            if destination.users == 0 {
                self.unused.insert(id);
            }
        }
    }

    fn insert(&mut self, destination: Destination) -> DestinationId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.all.push(None);
            DestinationId(NonZeroU32::MIN.saturating_add(self.all.len() as u32 - 1))
        });
        let Destination { vrf, ref choice, .. } = destination;
        self.dependents.extend(dependencies(choice).map(|dependency| (vrf, dependency, id)));
        self.ids[vrf.index()].insert(choice.clone(), id);
        self.all[id.index()] = Some(destination);
        self.unused.insert(id);
        id
    }

    fn remove_if_unused(&mut self, id: DestinationId) -> Option<Destination> {
        let destination = self.all[id.index()].take_if(|destination| destination.users == 0)?;
        for dependency in dependencies(&destination.choice) {
            self.dependents.remove(&(destination.vrf, dependency, id));
        }
        self.ids[destination.vrf.index()].remove(&destination.choice);
        self.free.push(id);
        Some(destination)
    }
}

fn dependencies(choice: &Choice) -> impl Iterator<Item = Dependency> {
    let (general, ways) = match choice {
        Choice::Fixed(_) => (None, &[][..]),
        Choice::Via(_) => (Some(Dependency::NextHops), &[][..]),
        Choice::Evpn(ways) => (Some(Dependency::Pes), &ways[..]),
    };
    let indexed = ways.iter().any(|way| way.index.is_some()).then_some(Dependency::NextHops);
    general
        .into_iter()
        .chain(indexed)
        .chain(ways.iter().filter_map(|way| way.esi.map(Dependency::Segment)))
}

impl Routing {
    /// Selects anew for a prefix, and brings the data plane in line. If a table is full, the
    /// prefix is left out of it.
    pub(super) fn install(&mut self, vrf: VrfId, prefix: IpNet, entry: &mut Entry) {
        self.visits += 1;
        let old = entry.destination;
        let routed = self.choose(vrf, prefix, entry).and_then(|new| match new {
            Some(new) if Some(new) != old => self.route(vrf, prefix, new).map(|()| Some(new)),
            _ => Ok(new),
        });
        entry.destination = routed.map_err(|full| self.fib.refuse(full)).unwrap_or_default();
        if let Some(old) = old.filter(|_| entry.destination != old) {
            if entry.destination.is_none() {
                self.fib.writer.remove_route(vrf, prefix);
            }
            self.destinations.release(old);
        }
    }

    /// The destination that a prefix should have.
    fn choose(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        entry: &Entry,
    ) -> Result<Option<DestinationId>, TableFull> {
        if let Some(id) = self.precedent.follow(vrf, prefix, entry) {
            debug_assert_eq!(
                id.and_then(|id| self.destinations.get(id)).map(|it| &it.choice),
                self.rib.select(vrf, prefix, entry).as_ref()
            );
            return Ok(id);
        }
        let choice = self.rib.select(vrf, prefix, entry);
        let id = choice.map(|it| self.destination_for(vrf, it, entry.destination)).transpose()?;
        self.precedent.set(&self.rib, vrf, prefix, entry, id);
        Ok(id)
    }

    fn route(&mut self, vrf: VrfId, prefix: IpNet, id: DestinationId) -> Result<(), TableFull> {
        if let Some(destination) = self.destinations.get(id) {
            self.fib.writer.set_route(vrf, prefix, destination.target)?;
            self.destinations.hold(id);
        }
        Ok(())
    }

    /// Finds or makes a destination, which lasts until things settle unless it is held. A new one
    /// keeps the flows of `like` where it can.
    pub(super) fn destination_for(
        &mut self,
        vrf: VrfId,
        choice: Choice,
        like: Option<DestinationId>,
    ) -> Result<DestinationId, TableFull> {
        let Self { rib, fib, destinations, .. } = self;
        if let Some(&id) = destinations.ids[vrf.index()].get(&choice) {
            return Ok(id);
        }
        let (target, group) = if let Choice::Fixed(member) = choice {
            (fib.hold(rib, member)?.into(), None)
        } else {
            let like = like.and_then(|like| destinations.get(like)?.group.as_ref());
            let group = fib.add_group(rib, rib.members(vrf, &choice), like)?;
            (group.id.into(), Some(group))
        };
        Ok(destinations.insert(Destination { vrf, choice, users: 0, target, group }))
    }

    pub(super) fn remove_unused_destinations(&mut self) {
        while let Some(id) = self.destinations.unused.pop_first() {
            match self.destinations.remove_if_unused(id) {
                Some(Destination { group: Some(group), .. }) => self.fib.remove_group(group),
                Some(Destination { choice: Choice::Fixed(member), .. }) => self.fib.release(member),
                _ => {}
            }
        }
    }

    pub(super) fn reprogram_segment(&mut self, vrf: VrfId, esi: Esi) {
        self.reprogram(vrf, Dependency::Segment(esi));
    }

    pub(super) fn reprogram_evpn(&mut self, vrf: VrfId) {
        self.reprogram(vrf, Dependency::Pes);
    }

    /// Reprograms what goes through gateways: static routes, and the routes of our CEs.
    pub(super) fn reprogram_recursive(&mut self, vrf: VrfId) {
        self.reprogram(vrf, Dependency::NextHops);
        let segments =
            self.rib.vrfs[vrf.index()].tracked.values().filter_map(|tracked| tracked.segment);
        let esis: Vec<Esi> =
            segments.filter_map(|segment| self.rib.segments[segment.index()].esi).collect();
        esis.into_iter().for_each(|esi| self.reprogram_segment(vrf, esi));
    }

    fn reprogram(&mut self, vrf: VrfId, dependency: Dependency) {
        let Self { rib, fib, destinations: Destinations { dependents, all, .. }, .. } = self;
        let (first, last) = DestinationId::ALL.into_inner();
        for (.., id) in dependents.range((vrf, dependency, first)..=(vrf, dependency, last)) {
            if let Some(Destination { choice, group: Some(group), .. }) = &mut all[id.index()] {
                fib.program(rib, group, rib.members(vrf, choice));
            }
        }
    }

    /// Where a destination's packets go now.
    pub(super) fn installed_members(
        &self,
        destination: Option<DestinationId>,
    ) -> Vec<(Member, f64)> {
        match destination.and_then(|id| self.destinations.get(id)) {
            Some(Destination { group: Some(group), .. }) => group.working.shares().to_vec(),
            Some(Destination { choice: Choice::Fixed(member), .. }) => vec![(*member, 1.0)],
            _ => Vec::new(),
        }
    }
}
