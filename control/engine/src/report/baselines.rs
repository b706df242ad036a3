//! What the counters stood at when they were cleared. They themselves only ever rise: workers own
//! most of them, and metrics must not fall.

use std::collections::BTreeMap;
use std::time::Instant;

use plait_api::{LacpPort, Row};
use plait_bgp::PeerId;
use plait_config::Config;
use plait_net::{InterfaceId, PortId, Renumbering};

use super::walk::Place;
use crate::Engine;

#[derive(Default)]
pub(crate) struct Baselines {
    /// By their owner's name, which unlike an id outlasts a change of the configuration.
    by_owner: BTreeMap<String, Baseline>,
    /// When all were last cleared.
    pub cleared_at: Option<Instant>,
}

struct Baseline {
    /// See [`Engine::made_at`].
    made_at: Option<Instant>,
    values: Vec<u64>,
}

impl Engine {
    /// When an entry was made, if it is of a kind that comes and goes without a reload. One that is
    /// made anew counts from zero, so it must not get the baseline of the one before it.
    pub(super) fn made_at(&self, place: Place) -> Option<Instant> {
        match place {
            Place::Sessions(position) => self.speaker.made_at(PeerId(position? as u16)),
            Place::Bfd(key) => self.liveness.sessions.made_at(key?),
            _ => None,
        }
    }
}

impl Baselines {
    pub fn restart(&mut self, now: Instant) {
        *self = Self { by_owner: BTreeMap::new(), cleared_at: Some(now) };
    }

    /// Makes a row's counters start from zero. Returns how many it has.
    pub fn set(&mut self, row: &mut Row, made_at: Option<Instant>) -> u64 {
        let mut count = 0;
        for (owner, values) in counters(row) {
            count += values.len() as u64;
            let values = values.into_iter().map(|value| *value).collect();
            self.by_owner.insert(owner, Baseline { made_at, values });
        }
        count
    }

    /// Forgets those of the counters that a reload removes, or starts anew.
    pub fn follow_reload(&mut self, old: &Config, new: &Config, ids: &Renumbering) {
        for (id, _) in InterfaceId::enumerate(&ids.interfaces).filter(|(_, heir)| heir.is_none()) {
            self.by_owner.remove(&format!("interface {}", old.interface_name(id)));
        }
        for (id, port) in PortId::enumerate(&old.ports) {
            let [before, after] = [old, new].map(|config| {
                let link = &config.links[config.ports[id.index()].link.index()];
                (&link.name, link.lacp, link.ports.iter().position(|member| *member == id))
            });
            if before != after {
                self.by_owner.remove(&format!("lacp {}", port.name));
            }
        }
    }

    pub fn subtract(&self, row: &mut Row, made_at: Option<Instant>) {
        if self.by_owner.is_empty() {
            return;
        }
        for (owner, values) in counters(row) {
            let baseline = self.by_owner.get(&owner).filter(|it| it.made_at == made_at);
            let Some(Baseline { values: bases, .. }) = baseline else { continue };
            // Otherwise a driver has reset its counters.
            if values.iter().zip(bases).all(|(value, base)| **value >= *base) {
                values.into_iter().zip(bases).for_each(|(value, base)| *value -= base);
            }
        }
    }
}

type Owned<'a> = (String, Vec<&'a mut u64>);

fn counters(row: &mut Row) -> Vec<Owned<'_>> {
    fn of(owner: String, counters: &mut BTreeMap<String, u64>) -> Owned<'_> {
        let rising = counters.iter_mut().filter(|(name, _)| *name != "backlog");
        (owner, rising.map(|(_, value)| value).collect())
    }
    fn lacp(it: &mut LacpPort) -> Owned<'_> {
        (format!("lacp {}", it.port), vec![&mut it.sent, &mut it.received])
    }
    match row {
        Row::Counters(it) if !it.is_size() => {
            vec![(format!("counter {} {}", it.group, it.name), vec![&mut it.value])]
        }
        Row::Interfaces(it) => vec![of(format!("interface {}", it.name), &mut it.counters)],
        Row::Ports(it) => {
            let own = of(format!("port {}", it.name), &mut it.counters);
            it.lacp.iter_mut().map(lacp).chain([own]).collect()
        }
        Row::Local(it) => it.lacp.iter_mut().map(lacp).collect(),
        Row::Workers(it) => vec![of(format!("worker {}", it.cpu), &mut it.counters)],
        Row::Sessions(it) => {
            vec![of(format!("bgp {} {} {:?}", it.vrf, it.address, it.interface), &mut it.counters)]
        }
        Row::Bfd(it) => {
            let owner = format!("bfd {} {} {} {:?}", it.vrf, it.address, it.source, it.interface);
            vec![of(owner, &mut it.counters)]
        }
        _ => Vec::new(),
    }
}
