//! `[multicast]`, and the `multicast` key of an interface.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::Multicast;
use crate::read::{Checked, Keys, Table};

const KEYS: Keys = &[
    "limit",
    "robustness",
    "query-interval",
    "response-time",
    "last-member-interval",
    "sync-delay",
];

/// Reads the table. The bounds keep a leave within the 25.5 s that an RT-8 can state.
pub fn read(file: &Table) -> Checked<Multicast> {
    let table = file.section("multicast", KEYS);
    let timer = |key, default, range: RangeInclusive<u64>| {
        let [least, most] = [*range.start(), *range.end()].map(Duration::from_millis);
        table.or(key, Duration::from_millis(default), |value| match value.duration(least)? {
            time if time <= most => Ok(time),
            _ => Err(value.refuse("is too long", format_args!("write at most {most:?}"))),
        })
    };
    let limit = table.or("limit", 1024, |value| value.integer(1..=65_536));
    let robustness = table.or("robustness", 2, |value| value.integer(1..=7));
    let query_interval = timer("query-interval", 125_000, 1000..=3_600_000);
    let response_time = timer("response-time", 10_000, 100..=600_000);
    let last_member_interval = timer("last-member-interval", 1000, 100..=3000);
    let sync_delay = timer("sync-delay", 500, 0..=4000);
    if response_time? >= query_interval?
        && let Some(value) = table.get("response-time").or(table.get("query-interval"))
    {
        let remedy = "make `response-time`, 10 s by default, shorter than `query-interval`";
        return Err(
            value.refuse("leaves hosts no time to answer one query before the next", remedy)
        );
    }
    Ok(Multicast {
        limit: limit?,
        robustness: robustness?,
        query_interval: query_interval?,
        response_time: response_time?,
        last_member_interval: last_member_interval?,
        sync_delay: sync_delay?,
    })
}

/// The key of an interface.
pub fn of_interface(table: &Table) -> Checked<bool> {
    table.or("multicast", false, |value| match value.boolean()? {
        true if table.get("bridge").is_some() => {
            Err(value.refuse("is not for an IRB", "remove it; a bridge floods multicast"))
        }
        is_on => Ok(is_on),
    })
}
