//! What the router says at one moment, and the rates between two such moments.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use anyhow::bail;
use plait_api::{ClientError, Filter, Request, Row, Show, Summary, Topic};

/// Those with rates come first, while the summary's time still holds.
const TOPICS: [Topic; 7] = [
    Topic::Summary,
    Topic::Ports,
    Topic::Workers,
    Topic::Counters,
    Topic::Sessions,
    Topic::Segments,
    Topic::Events,
];

pub struct Sample {
    pub taken: Instant,
    pub summary: Summary,
    pub rows: Vec<Row>,
    /// Every counter, by its owner and name.
    counts: BTreeMap<(String, String), u64>,
}

impl Sample {
    pub fn take(socket: &Path) -> anyhow::Result<Self> {
        let mut rows = Vec::new();
        for topic in TOPICS {
            let filter = Filter { local: topic == Topic::Segments, ..Filter::default() };
            let show = Request::Show(Show { topic, since_start: true, filter });
            rows.extend(plait_api::request(socket, &show)?.collect::<Result<Vec<_>, _>>()?);
        }
        Self::new(rows)
    }

    pub fn new(rows: Vec<Row>) -> anyhow::Result<Self> {
        let Some(Row::Summary(summary)) = rows.first().cloned() else {
            bail!(ClientError::Unfinished);
        };
        let mut counts = BTreeMap::new();
        for row in &rows {
            let counters = match row {
                Row::Ports(it) => it.counters.clone(),
                Row::Workers(it) => it.counters.clone(),
                Row::Sessions(it) => it.counters.clone(),
                Row::Counters(it) => [(it.name.clone(), it.value)].into(),
                _ => continue,
            };
            counts.extend(counters.into_iter().map(|(name, value)| ((owner(row), name), value)));
        }
        Ok(Self { taken: Instant::now(), summary, rows, counts })
    }
}

fn owner(row: &Row) -> String {
    match row {
        Row::Ports(it) => format!("port {}", it.name),
        Row::Workers(it) => format!("worker {}", it.cpu),
        Row::Sessions(it) => format!("session {} {} {:?}", it.vrf, it.address, it.interface),
        Row::Counters(it) => format!("group {}", it.group),
        _ => String::new(),
    }
}

/// The latest sample, and the one before it.
#[derive(Clone, Copy)]
pub struct Rates<'a> {
    pub now: &'a Sample,
    pub before: Option<&'a Sample>,
}

impl Rates<'_> {
    /// How fast a row's counter rises. `None` if it is new, or the router has restarted.
    pub fn of(self, row: &Row, name: &str) -> Option<f64> {
        let (before, key) = (self.before?, (owner(row), name.to_owned()));
        let seconds = self.now.summary.uptime_seconds - before.summary.uptime_seconds;
        let rise = self.now.counts.get(&key)?.checked_sub(*before.counts.get(&key)?)?;
        (seconds > 0.0).then(|| rise as f64 / seconds)
    }

    /// How much one counter rises for each step of another.
    pub fn ratio(self, row: &Row, name: &str, per: &str) -> Option<f64> {
        Some(self.of(row, name)? / self.of(row, per).filter(|rate| *rate > 0.0)?)
    }
}
