//! What the counters stood at when they were cleared. They themselves only ever rise: workers own
//! most of them, and metrics must not fall.

use std::collections::BTreeMap;
use std::time::Instant;

use plait_api::{LacpPort, Row};

#[derive(Default)]
pub(crate) struct Baselines {
    /// By their owner's name, which unlike an id outlasts a change of the configuration.
    values: BTreeMap<String, Vec<u64>>,
    /// When all were last cleared.
    pub cleared_at: Option<Instant>,
}

impl Baselines {
    pub fn restart(&mut self, now: Instant) {
        *self = Self { values: BTreeMap::new(), cleared_at: Some(now) };
    }

    /// Makes a row's counters start from zero. Returns how many it has.
    pub fn set(&mut self, row: &mut Row) -> u64 {
        let mut count = 0;
        for (owner, values) in counters(row) {
            count += values.len() as u64;
            self.values.insert(owner, values.into_iter().map(|value| *value).collect());
        }
        count
    }

    /// For an interface whose counters start anew, or that is gone.
    pub fn forget_interface(&mut self, name: &str) {
        self.values.remove(&format!("interface {name}"));
    }

    pub fn subtract(&self, row: &mut Row) {
        if self.values.is_empty() {
            return;
        }
        for (owner, values) in counters(row) {
            let Some(bases) = self.values.get(&owner) else { continue };
            // Otherwise the owner has been made anew, and counts from zero by itself.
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
