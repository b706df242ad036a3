//! `[evpn]`, `[arp-nd]` and `[icmp]`: timers and limits that depend on nothing else.

use std::time::Duration;

use crate::read::{Checked, Table, Value};
use crate::{ArpNd, Evpn, Icmp};

const MAX_RATE: u32 = 1_000_000;

/// Reads `[evpn]`.
pub fn evpn(file: &Table) -> Checked<Evpn> {
    let keys =
        &["delayed-deletion", "retention", "startup-delay", "core-isolation", "all-active-p-bit"];
    let table = file.section("evpn", keys);
    let timer = |key, default| {
        table.or(key, Duration::from_secs(default), |value| value.duration(Duration::ZERO))
    };
    let delayed_deletion = timer("delayed-deletion", 3);
    let retention = timer("retention", 10);
    let startup_delay = timer("startup-delay", 30);
    let all_active_p_bit = table.or("all-active-p-bit", true, Value::boolean);
    let core_isolation = table.or("core-isolation", true, Value::boolean);
    Ok(Evpn {
        delayed_deletion: delayed_deletion?,
        retention: retention?,
        startup_delay: startup_delay?,
        core_isolation: core_isolation?,
        all_active_p_bit: all_active_p_bit?,
    })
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
