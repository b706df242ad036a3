//! Bridges: their MACs, the IP addresses that are bound to those, and where they flood to.
//!
//! A MAC's place is a function of what this PE has learned and of the present routes. It names a
//! circuit or a segment, never a segment's PEs, so neither a failed link nor a mass withdrawal
//! visits a MAC. Frames for a segment that no PE serves are flooded.

mod binding;
mod clearing;
mod describe;
mod explain;
mod flooding;
mod import;
mod learning;
mod mobility;
mod station;
mod succession;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Instant;

use foldhash::HashMap;
use plait_config::Config;
use plait_dataplane::MacEntry;
use plait_net::{BridgeId, Esi, InterfaceId, Journal, Mac, RouteTarget, SegmentId};

use self::binding::Binding;
pub use self::binding::{Owner, Verdict};
use self::flooding::FloodList;
pub(crate) use self::station::Learned;
use self::station::{MacPath, Station};
use crate::Evpn;
use crate::counted::Interned;

type MacId = (BridgeId, Mac);
type BindingId = (BridgeId, IpAddr);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Mac(MacId),
    Binding(BindingId),
    /// Forgets the MACs of a circuit that is down.
    Flush(InterfaceId),
}

/// How far a round over all entries has come.
#[derive(Clone, Copy)]
enum Round {
    Macs(Option<MacId>),
    Bindings(Option<BindingId>),
}

#[derive(Default)]
struct Domain {
    learned_macs: u32,
    learned_bindings: u32,
    flood: FloodList,
}

#[derive(Default)]
struct Counts {
    learned: u64,
    aged: u64,
    moves: u64,
    duplicate_macs: u64,
    duplicate_addresses: u64,
    sticky_conflicts: u64,
    mac_limit: u64,
    binding_limit: u64,
}

#[derive(Default)]
pub(crate) struct Bridging {
    domains: Vec<Domain>,
    stations: BTreeMap<MacId, Station>,
    paths: Interned<MacPath>,
    bindings: BTreeMap<BindingId, Binding>,
    /// What this PE has learned: MACs by circuit, and addresses by MAC.
    learned: BTreeSet<(InterfaceId, Mac)>,
    bound: BTreeSet<(MacId, IpAddr)>,
    /// The addresses that a peer has learned on a circuit's segment.
    shared: BTreeSet<(InterfaceId, IpAddr)>,
    /// The circuits that are down, each with the time at which its MACs go, if that is to come.
    down: HashMap<InterfaceId, Option<Instant>>,
    on_segment: HashMap<(BridgeId, SegmentId), InterfaceId>,
    /// By import target and Ethernet tag.
    importers: HashMap<(RouteTarget, u32), Vec<BridgeId>>,
    stale_floods: BTreeSet<BridgeId>,
    timers: BTreeSet<(Instant, Timer)>,
    round: Option<Round>,
    counts: Counts,
    mac_journal: Journal<MacId>,
    binding_journal: Journal<BindingId>,
}

impl Bridging {
    pub fn new(config: &Config) -> Self {
        let on_segment =
            config.circuits().filter_map(|(id, it)| Some(((it.bridge, it.segment?), id)));
        Self {
            domains: config.bridges.iter().map(|_| Domain::default()).collect(),
            down: config.circuits().map(|(id, _)| (id, None)).collect(),
            on_segment: on_segment.collect(),
            importers: import::index(config),
            stale_floods: BridgeId::enumerate(&config.bridges).map(|(id, _)| id).collect(),
            ..Self::default()
        }
    }

    pub fn has_work(&self) -> bool {
        self.round.is_some()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// After a segment has got another ESI, other routes are those of its peers.
    pub fn review_all(&mut self) {
        self.round = Some(Round::Macs(None));
    }

    fn reschedule(&mut self, timer: Timer, old: Option<Instant>, new: Option<Instant>) {
        if old != new {
            old.map(|due| self.timers.remove(&(due, timer)));
            self.timers.extend(new.map(|due| (due, timer)));
        }
    }
}

/// The MACs of a bridge's IRB.
fn gateway_macs(config: &Config, bridge: BridgeId) -> impl Iterator<Item = Mac> {
    config.irb_of(bridge).into_iter().flat_map(|(_, irb, _)| [irb.mac, irb.anycast_mac()]).flatten()
}

impl Evpn {
    /// No frame on a circuit may claim to be from our gateway (RFC 7432 15.2).
    pub(crate) fn pin_gateways(&mut self) {
        let config = self.config.clone();
        for (bridge, _) in BridgeId::enumerate(&config.bridges) {
            for mac in gateway_macs(&config, bridge) {
                self.write_mac((bridge, mac), MacEntry { is_pinned: true, ..MacEntry::UNKNOWN });
            }
        }
    }

    fn write_mac(&mut self, (bridge, mac): MacId, entry: MacEntry) {
        if let Err(full) = self.routing.writer().set_mac(bridge, mac, entry) {
            self.routing.refuse(full);
        }
    }

    /// Our circuit on a segment.
    fn circuit_on(&self, bridge: BridgeId, esi: Option<Esi>) -> Option<InterfaceId> {
        self.bridging.on_segment.get(&(bridge, self.segments.find(esi?)?)).copied()
    }

    /// Serves about `budget` timers and entries. Returns whether more may wait.
    pub(crate) fn work_on_bridges(&mut self, now: Instant, budget: usize) -> bool {
        for _ in 0..budget {
            match self.bridging.timers.first().filter(|(due, _)| *due <= now) {
                Some(&(_, Timer::Mac(id))) => self.age_mac(now, id),
                Some(&(_, Timer::Binding(id))) => self.age_binding(now, id),
                Some(&(_, Timer::Flush(circuit))) => self.flush_one(now, circuit),
                None if self.bridging.round.is_some() => self.review_one(now),
                None => return false,
            }
        }
        true
    }

    fn review_one(&mut self, now: Instant) {
        fn after<K: Ord + Copy, V>(map: &BTreeMap<K, V>, last: Option<K>) -> Option<K> {
            map.range((last.map_or(Unbounded, Excluded), Unbounded)).next().map(|(key, _)| *key)
        }
        self.bridging.round = match self.bridging.round {
            Some(Round::Macs(last)) => Some(match after(&self.bridging.stations, last) {
                Some(id) => {
                    self.update_station(now, id, |_| {});
                    self.originator.touch_mac(id.0, id.1);
                    Round::Macs(Some(id))
                }
                None => Round::Bindings(None),
            }),
            Some(Round::Bindings(last)) => after(&self.bridging.bindings, last).map(|id| {
                self.update_binding(id, |_| {});
                self.originator.touch_binding(id.0, id.1);
                Round::Bindings(Some(id))
            }),
            None => None,
        };
    }
}
