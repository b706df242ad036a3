//! What each part of the screen says.

use plait_api::Row;

use super::sample::Rates;
use crate::show::{duration, fine, list, peer, percent, up};

/// The columns' headings. Those that start with `>` are of numbers, which line up on the right.
pub const HEADINGS: [&[&str]; 6] = [
    &["PORT", "LINK", ">RX PKT/S", ">TX PKT/S", ">RX BIT/S", ">TX BIT/S", ">MISSED/S", ">ERRORS/S"],
    &["WORKER", ">PKT/S", ">BUSY", ">BURST", ">DROPS/S", "QUEUES"],
    &["DROP", ">PKT/S", ">TOTAL"],
    &["SEGMENT", "STATE", ">PES", ">DF IN", "MODE", "REASON"],
    &["PEER", "STATE", ">UP", ">RECEIVED", ">SENT", ">UPDATES/S", ">FLAPS", "VRF", "LAST ERROR"],
    &["EVENT", ">AGO", ">TOOK", "WHAT"],
];

pub struct Entry {
    pub cells: Vec<String>,
    /// Such entries come first, and stand out.
    pub is_trouble: bool,
}

macro_rules! entry {
    ($is_trouble:expr; $($cell:expr),+ $(,)?) => {
        Entry { cells: vec![$($cell.to_string()),+], is_trouble: $is_trouble }
    };
}

/// The entries under each of [`HEADINGS`].
pub fn entries(rates: Rates<'_>) -> [Vec<Entry>; 6] {
    let [mut ports, mut workers, mut segments, mut peers, mut events] = [const { Vec::new() }; 5];
    let mut drops = Vec::new();
    for row in &rates.now.rows {
        let rate = |name| rates.of(row, name);
        let sum = |names: [_; 2]| names.map(rate).into_iter().sum::<Option<f64>>();
        match row {
            Row::Ports(it) => {
                let bits = |name| rate(name).map(|bytes| bytes * 8.0);
                let (missed, errors) = (sum(["rx-missed", "rx-no-buffer"]), sum(["rx-errors", "tx-errors"]));
                ports.push(entry![
                    !it.up || missed > Some(0.0) || errors > Some(0.0);
                    it.name, up(it.up), si(rate("rx-packets")), si(rate("tx-packets")), si(bits("rx-bytes")),
                    si(bits("tx-bytes")), si(missed), si(errors),
                ]);
            }
            Row::Workers(it) => {
                let busy = rates.ratio(row, "busy-microseconds", "microseconds").map(|it| it.min(1.0));
                let burst = rates.ratio(row, "rx-packets", "bursts").map(|it| format!("{it:.1}"));
                workers.push(entry![
                    false;
                    format!("cpu {}", it.cpu), si(rate("rx-packets")), list(busy.map(percent)), list(burst),
                    si(rate("drops")), list(&it.queues),
                ]);
            }
            Row::Counters(it) if it.value > 0 && matches!(&*it.group, "drops" | "punts-dropped") => {
                let name = if it.group == "drops" { &it.name } else { &format!("punt: {}", it.name) };
                let rate = rates.of(row, &it.name);
                drops.push((rate.unwrap_or(0.0), it.value, entry![rate > Some(0.0); name, si(rate), it.value]));
            }
            Row::Local(it) => {
                let won = it.forwarders.iter().filter(|it| rates.now.summary.vteps.contains(&it.df));
                segments.push(entry![
                    it.state == "down";
                    it.name, it.state, it.members.len(), format!("{}/{}", won.count(), it.forwarders.len()), it.mode,
                    list(&it.reason),
                ]);
            }
            Row::Sessions(it) => peers.push(entry![
                it.uptime_seconds.is_none();
                peer(it), it.state, list(it.uptime_seconds.map(duration)), it.routes_received, it.routes_advertised,
                si(rate("updates-received")), list(it.counters.get("flaps")), it.vrf, list(&it.last_error),
            ]),
            Row::Events(it) => events.push(entry![
                false;
                it.kind, duration(it.age_seconds as u64), list(it.took_seconds.map(fine)),
                format!("{}: {}", it.subject, it.message),
            ]),
            _ => {}
        }
    }
    drops.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
    events.reverse();
    let drops = drops.into_iter().map(|(.., entry)| entry).collect();
    let mut all = [ports, workers, drops, segments, peers, events];
    all.iter_mut().for_each(|entries| entries.sort_by_key(|entry| !entry.is_trouble));
    all
}

/// A rate in three digits and a prefix.
fn si(rate: Option<f64>) -> String {
    let Some(mut rate) = rate else { return "-".into() };
    let mut prefix = "";
    for larger in ["k", "M", "G", "T"] {
        if rate >= 999.5 {
            (rate, prefix) = (rate / 1000.0, larger);
        }
    }
    let decimals = match rate {
        _ if prefix.is_empty() => usize::from(rate > 0.0 && rate < 0.95),
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{rate:.decimals$}{prefix}")
}
