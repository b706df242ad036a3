//! The summary, workers, limits and events as lines of tables.

use plait_api::{Convergence, Event, Summary, Tally, Usage, Worker};

use super::lines::{cells, count, duration, list, percent};
use super::table::Line;

pub fn summary(it: &Summary) -> Vec<Line> {
    let tally = |Tally { up, total }| (total > 0).then(|| format!("{up} of {total} up"));
    let number = |count: u64| (count > 0).then(|| count.to_string());
    let facts = [
        ("id", Some(it.id.to_string())),
        ("AS", Some(it.asn.to_string())),
        ("VTEP", Some(list(&it.vteps))),
        ("version", Some(it.version.clone())),
        ("uptime", Some(duration(it.uptime_seconds as u64))),
        ("counters cleared", it.cleared_seconds.map(|age| format!("{} ago", duration(age)))),
        ("workers", number(it.workers)),
        ("ports", tally(it.ports)),
        ("interfaces", tally(it.interfaces)),
        ("BGP sessions", tally(it.sessions)),
        ("BFD sessions", tally(it.bfd)),
        ("segments", tally(it.segments)),
        ("VRFs", number(it.vrfs)),
        ("bridges", number(it.bridges)),
        ("prefixes", number(it.prefixes)),
        ("MACs", number(it.macs)),
        ("ARP and ND entries", number(it.hosts)),
    ];
    facts
        .into_iter()
        .filter_map(|(name, value)| Some(cells! { "ROUTER": name, "": value? }))
        .collect()
}

pub fn worker(it: &Worker) -> Line {
    let count = |name| count(&it.counters, name);
    let ratio = |a, b| (count(b) > 0).then(|| count(a) as f64 / count(b) as f64);
    cells! {
        "CPU": it.cpu, "RX": count("rx-packets"), "DROPS": count("drops"),
        "BUSY": list(ratio("busy-microseconds", "microseconds").map(percent)),
        "MEAN BURST": list(ratio("rx-packets", "bursts").map(|size| format!("{size:.1}"))), "QUEUES": list(&it.queues),
    }
}

pub fn usage(it: &Usage) -> Line {
    let share = percent(it.used as f64 / it.limit.max(1) as f64);
    cells! { "RESOURCE": it.resource, "USED": it.used, "LIMIT": it.limit, "FULL": share }
}

pub fn event(it: &Event) -> Line {
    cells! {
        "TIME": list(&it.time), "AGO": duration(it.age_seconds as u64), "KIND": it.kind, "SUBJECT": it.subject,
        "TOOK": list(it.took_seconds.map(fine)), "AFTER": list(it.previous_seconds.map(fine)), "EVENT": it.message,
    }
}

pub fn convergence(Convergence { kind, seconds }: &Convergence) -> Line {
    let within = |share| list(seconds.bound_of(share).map(fine));
    cells! {
        "KIND": kind, "COUNT": seconds.count, "MEAN": list(seconds.mean().map(fine)), "50% WITHIN": within(0.5),
        "99% WITHIN": within(0.99), "MAX": within(1.0),
    }
}

/// A time that may be well under a second.
pub fn fine(seconds: f64) -> String {
    match seconds {
        ..0.001 => format!("{:.0}us", seconds * 1e6),
        ..1.0 => format!("{:.1}ms", seconds * 1e3),
        ..60.0 => format!("{seconds:.1}s"),
        _ => duration(seconds as u64),
    }
}
