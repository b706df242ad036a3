//! `[bgp]`.

use std::time::Duration;

use super::addresses::Addresses;
use super::neighbor::{self, Entry};
use super::policy;
use super::reach::Reach;
use super::router::router_id;
use crate::read::{Checked, Keys, Table, Value, all};
use crate::{Bfd, Bgp};

const KEYS: Keys =
    &["port", "hold-time", "connect-retry", "stale-time", "cluster-id", "transit", "neighbor"];
const MAX_NEIGHBORS: usize = 1024;

/// The TCP port unless another is given.
pub const PORT: u16 = 179;

/// The keys that `[bgp]` sets for every neighbour, and a neighbour for itself.
#[derive(Clone, Copy)]
pub struct Timers {
    /// `hold-time`.
    pub hold_time: Duration,
    /// `connect-retry`.
    pub connect_retry: Duration,
    /// `stale-time`.
    pub stale_time: Duration,
}

impl Timers {
    const DEFAULT: Self = Self {
        hold_time: Duration::from_secs(90),
        connect_retry: Duration::from_secs(5),
        stale_time: Duration::from_secs(360),
    };

    /// Reads them from either table.
    pub fn read(table: &Table, defaults: Checked<Self>) -> Checked<Self> {
        let at_least = |key, least| table.optional(key, |value| value.duration(least));
        let hold_time = table.optional("hold-time", hold_time);
        let connect_retry = at_least("connect-retry", Duration::from_millis(10));
        let stale_time = at_least("stale-time", Duration::ZERO);
        Ok(Self {
            hold_time: hold_time?.unwrap_or(defaults?.hold_time),
            connect_retry: connect_retry?.unwrap_or(defaults?.connect_retry),
            stale_time: stale_time?.unwrap_or(defaults?.stale_time),
        })
    }
}

/// Reads the table, its neighbours and their policies.
pub fn read<'a>(
    file: &Table<'a>,
    reach: Reach<'a, '_>,
    bfd: Checked<Bfd>,
    addresses: &Addresses<'a>,
) -> Checked<Bgp> {
    let table = file.section("bgp", KEYS);
    let port = table.or("port", PORT, port);
    let cluster_id = table.optional("cluster-id", router_id);
    let transit = table.optional("transit", Value::boolean);
    let mut reader = neighbor::Reader {
        reach,
        addresses,
        timers: Timers::read(&table, Ok(Timers::DEFAULT)),
        bfd,
        policies: policy::read(file),
        taken: Default::default(),
    };
    let tables = table.repeated("bgp.neighbor", neighbor::KEYS, MAX_NEIGHBORS);
    let entries = all(tables.map(|table| reader.entry(&table)));

    let mut bgp = Bgp { port: port?, cluster_id: cluster_id?, ..Bgp::default() };
    for entry in entries? {
        match entry {
            Entry::One(neighbor) => bgp.neighbors.push(neighbor),
            Entry::Range(range) => bgp.ranges.push(range),
        }
    }
    let is_reflector = bgp.all().any(|neighbor| neighbor.reflector_client);
    Ok(Bgp { transit: transit?.unwrap_or(is_reflector), ..bgp })
}

/// A TCP port.
pub fn port(value: Value) -> Checked<u16> {
    value.integer(1..=u16::MAX)
}

/// RFC 4271 4.2.
fn hold_time(value: Value) -> Checked<Duration> {
    let seconds = value.seconds()?;
    if seconds == 0.0 || ((3.0..=65_535.0).contains(&seconds) && seconds.fract() == 0.0) {
        return Ok(Duration::from_secs(seconds as u64));
    }
    Err(value.refuse("is out of range", "write whole seconds from 3 to 65535, or 0 for no timer"))
}
