//! Answers to `show` and `clear`, a page at a time.
//!
//! A page is bounded by the entries that it visits, and not by the rows that pass the filter. A
//! cursor is only ever a bound for a walk, so it is safe whatever has changed since it was made.

mod baselines;
mod bfd;
mod bgp;
mod clear;
mod counters;
mod drain;
mod interfaces;
mod names;
mod router;
mod walk;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use plait_api::{Cleared, Filter, Row, Show};
use plait_dataplane::Counters;
use plait_net::PortId;

pub(crate) use self::baselines::Baselines;
pub(crate) use self::counters::zeroed_counters;
use self::walk::Place;
use crate::Engine;

/// Entries on a page. Making one holds up the control thread about as long as a step does.
const PAGE: usize = 64;

/// What the engine cannot know by itself.
#[derive(Default)]
pub struct Readings {
    /// The release that runs.
    pub version: &'static str,
    /// The time of day.
    pub time: Option<SystemTime>,
    /// Each worker's counters.
    pub workers: Vec<Arc<Counters>>,
    /// Each worker's CPU, and the port of each of its receive queues.
    pub places: Vec<(usize, Vec<PortId>)>,
    /// The buffers in use and in all, by pool.
    pub pools: Vec<(u32, u32)>,
    /// By port.
    pub ports: Vec<PortReading>,
    /// Other counters, with their group and name.
    pub others: Vec<(&'static str, &'static str, u64)>,
}

/// What a port's driver says.
#[derive(Default, Clone)]
pub struct PortReading {
    /// The driver's name.
    pub driver: String,
    /// Its counters.
    pub counters: BTreeMap<String, u64>,
}

impl PortReading {
    /// The frames that the port has had no room for.
    pub(crate) fn missed(&self) -> u64 {
        ["rx-missed", "rx-no-buffer"].iter().filter_map(|name| self.counters.get(*name)).sum()
    }
}

/// Where the next page of an answer starts.
#[derive(Debug, Clone, Copy)]
pub struct Cursor {
    /// A position among the request's tables.
    table: usize,
    place: Place,
    /// What `clear` has done so far.
    done: Cleared,
}

impl Engine {
    /// The next page of a report, and a cursor if more may follow.
    pub fn report(
        &self,
        now: Instant,
        show: &Show,
        cursor: Option<Cursor>,
        readings: impl Fn() -> Readings,
    ) -> (Vec<Row>, Option<Cursor>) {
        if cursor.is_none()
            && let Err(why) = show.check().and_then(|()| self.check_names(&show.filter, show.topic))
        {
            return (vec![Row::Error(why)], None);
        }
        let tables = Place::tables(show.topic);
        let (found, next) = self.page(now, tables, &show.filter, cursor, &readings);
        let rows = found.into_iter().map(|(place, mut row)| {
            if !show.since_start {
                self.baselines.subtract(&mut row, self.made_at(place));
            }
            row
        });
        (rows.collect(), next)
    }

    /// The rows of the next entries that pass the filter, each with its entry's place.
    fn page(
        &self,
        now: Instant,
        tables: &[Place],
        filter: &Filter,
        cursor: Option<Cursor>,
        readings: &dyn Fn() -> Readings,
    ) -> (Vec<(Place, Row)>, Option<Cursor>) {
        let (mut found, mut spent) = (Vec::new(), 0);
        for (table, start) in tables.iter().enumerate().skip(cursor.map_or(0, |it| it.table)) {
            let start = cursor.filter(|it| it.table == table).map_or(*start, |it| it.place);
            for (place, rows) in self.walk(now, start, filter, readings) {
                spent += rows.iter().map(weight).sum::<usize>().max(1);
                let admitted = rows.into_iter().filter(|row| filter.admits(row));
                found.extend(admitted.map(|row| (place, row)));
                if spent >= PAGE {
                    return (found, Some(Cursor { table, place, done: Cleared::default() }));
                }
            }
        }
        (found, None)
    }
}

/// A row with long lists counts for several.
fn weight(row: &Row) -> usize {
    let items = match row {
        Row::Routes(it) => it.next_hops.len() + it.sources.len(),
        Row::Macs(it) => it.next_hops.len() + it.sources.len(),
        Row::Groups(it) => it.next_hops.len(),
        Row::Local(it) => it.forwarders.len(),
        Row::Remote(it) => it.pes.len(),
        Row::Bridges(it) => it.circuits.len() + it.flood.len(),
        Row::Trees(it) => it.branches.iter().map(|it| it.interfaces.len() + it.pes.len()).sum(),
        _ => 0,
    };
    1 + items / 8
}
