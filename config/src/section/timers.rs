//! The tables of timers and limits that depend on nothing else.

use std::time::Duration;

use crate::read::{Checked, Table, Value};
use crate::{AnycastFallback, ArpNd, Drain, Duplicates, Evpn, Icmp, Watchdog};

const MAX_RATE: u32 = 1_000_000;

/// Reads `[evpn]`.
pub fn evpn(file: &Table) -> Checked<Evpn> {
    let keys = &[
        "delayed-deletion",
        "retention",
        "startup-delay",
        "core-isolation",
        "all-active-p-bit",
        "duplicate-moves",
        "duplicate-window",
        "duplicate-retry",
        "anycast-threshold",
        "anycast-collect",
    ];
    let table = file.section("evpn", keys);
    let timer = |key, default| {
        table.or(key, Duration::from_secs(default), |value| value.duration(Duration::ZERO))
    };
    let delayed_deletion = timer("delayed-deletion", 3);
    let retention = timer("retention", 10);
    let startup_delay = timer("startup-delay", 30);
    let all_active_p_bit = table.or("all-active-p-bit", true, Value::boolean);
    let core_isolation = table.or("core-isolation", true, Value::boolean);
    let (duplicates, anycast_fallback) = (duplicates(&table), anycast_fallback(&table));
    Ok(Evpn {
        delayed_deletion: delayed_deletion?,
        retention: retention?,
        startup_delay: startup_delay?,
        core_isolation: core_isolation?,
        all_active_p_bit: all_active_p_bit?,
        duplicates: duplicates?,
        anycast_fallback: anycast_fallback?,
    })
}

fn duplicates(table: &Table) -> Checked<Duplicates> {
    let second = Duration::from_secs(1);
    let moves = table.or("duplicate-moves", 5, |value| value.integer(2..=1_000_000));
    let window = table.or("duplicate-window", 180 * second, |value| value.duration(second));
    let retry = table.or("duplicate-retry", 540 * second, |value| value.duration(second));
    Ok(Duplicates { moves: moves?, window: window?, retry: retry? })
}

fn anycast_fallback(table: &Table) -> Checked<Option<AnycastFallback>> {
    let threshold = table.optional("anycast-threshold", |value| value.integer(2..=256));
    let collect =
        table.or("anycast-collect", Duration::from_secs(3), |value| value.duration(Duration::ZERO));
    if matches!(threshold, Ok(None)) {
        table.forbid("anycast-collect", "needs `anycast-threshold`", "add that, or remove this");
    }
    let collect = collect?;
    Ok(threshold?.map(|threshold| AnycastFallback { threshold, collect }))
}

/// Reads `[arp-nd]`.
pub fn arp_nd(file: &Table) -> Checked<ArpNd> {
    let table = file.section("arp-nd", &["timeout", "limit", "probe-rate"]);
    let second = Duration::from_secs(1);
    let timeout = table.or("timeout", 300 * second, |value| value.duration(second));
    let limit = table.or("limit", 16_384, |value| value.integer(1..=1_048_576));
    let probe_rate = table.or("probe-rate", 1000, |value| value.integer(1..=MAX_RATE));
    Ok(ArpNd { timeout: timeout?, limit: limit?, probe_rate: probe_rate? })
}

/// Reads `[icmp]`.
pub fn icmp(file: &Table) -> Checked<Icmp> {
    let table = file.section("icmp", &["rate"]);
    Ok(Icmp { rate: table.or("rate", 1000, |value| value.integer(1..=MAX_RATE))? })
}

/// Reads `[drain]`.
pub fn drain(file: &Table) -> Checked<Drain> {
    let table = file.section("drain", &["wait", "stop-timeout"]);
    let timer = |key, default| table.or(key, default, |value| value.duration(Duration::ZERO));
    let wait = timer("wait", Duration::from_millis(500));
    let stop_timeout = timer("stop-timeout", Duration::from_secs(15));
    Ok(Drain { wait: wait?, stop_timeout: stop_timeout? })
}

/// Reads `[watchdog]`.
pub fn watchdog(file: &Table) -> Checked<Watchdog> {
    let timeout = |value: Value| match value.seconds()? {
        0.0 => Ok(None),
        _ => value.duration(Duration::from_secs(1)).map(Some),
    };
    let table = file.section("watchdog", &["timeout"]);
    Ok(Watchdog { timeout: table.or("timeout", Some(Duration::from_secs(10)), timeout)? })
}
