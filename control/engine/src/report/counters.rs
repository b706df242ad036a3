//! The report on counters.

use std::collections::BTreeMap;

use plait_api::{Counter, Row};
use plait_dataplane::{Class, Counters, DropReason, Event};
use plait_link::Ignored;

use super::Readings;
use crate::Engine;

/// The engine's own counters, so that each is reported from the start.
pub fn zeroed_counters() -> BTreeMap<(&'static str, &'static str), u64> {
    let drops =
        ["neighbor-unreachable", "hold-queue-full", "no-listener"].map(|name| ("drops", name));
    let icmp = [
        "echo-reply",
        "time-exceeded",
        "unreachable",
        "too-big",
        "rate-limited",
        "no-source-address",
    ]
    .map(|name| ("icmp", name));
    let ignored = Ignored::ALL
        .iter()
        .map(|reason| reason.name())
        .chain(["lacp-not-configured"])
        .map(|name| ("ignored", name));
    drops
        .into_iter()
        .chain(icmp)
        .chain(ignored)
        .chain([("bridging", "suppressed"), ("reloads", "applied"), ("reloads", "refused")])
        .map(|key| (key, 0))
        .collect()
}

impl Readings {
    /// The sum of a counter over the workers.
    pub(super) fn sum(&self, counter: impl Fn(&Counters) -> u64) -> u64 {
        self.workers.iter().map(|worker| counter(worker)).sum()
    }
}

impl Engine {
    pub(super) fn counter_rows(&self, readings: &Readings) -> Vec<Row> {
        let mut all = self.counters.clone();
        all.insert(("ignored", "bgp-range-full"), self.speaker.turned_away());
        all.extend(readings.others.iter().map(|&(group, name, value)| ((group, name), value)));
        all.extend(DropReason::ALL.map(|reason| {
            (("drops", reason.name()), readings.sum(|worker| worker.dropped(reason)))
        }));
        all.extend(Event::ALL.map(|event| {
            (("forwarding", event.name()), readings.sum(|worker| worker.event(event)))
        }));
        all.extend(
            Class::ALL.map(|class| {
                (("punts", class.name()), readings.sum(|worker| worker.punted(class)))
            }),
        );
        all.extend(Class::ALL.map(|class| {
            (("punts-dropped", class.name()), readings.sum(|worker| worker.punts_dropped(class)))
        }));
        all.into_iter()
            .map(|((group, name), value)| Counter::row(group, name, value))
            .chain(self.evpn.counters())
            .collect()
    }
}
