//! A fresh router learns a table from two PEs, and then one of them fails. Each such run gives a
//! rate, a growth in memory and a failover time.

use std::time::Duration;

use super::segment::{Segment, all_forwarded_at, arrival, milliseconds, now};
use super::site::Site;
use crate::inject::{Session, Updates};
use crate::peers::FRR_BGPD;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{Shape, Workload, count};

const FAILOVER: Section = Section {
    name: "failover",
    title: "From a mass withdrawal to the last packet toward its PE",
    unit: "ms",
    lower_is_better: true,
};
const RATE: Section = Section {
    name: "learning",
    title: "From BGP to forwarding, each prefix from two PEs",
    unit: "thousand prefixes a second",
    lower_is_better: false,
};
const MEMORY: Section =
    Section { name: "memory", title: "Growth of the resident set", unit: "MiB", ..FAILOVER };
const MEMORY_EACH: Section = Section { name: "memory-each", unit: "bytes a prefix", ..MEMORY };

/// Between probes, outside the rush that begins a failover.
const INTERVAL: Duration = Duration::from_micros(250);

#[derive(Clone, Copy)]
struct Sample {
    failover_ms: Option<f64>,
    kilo_rate: f64,
    bytes_each: f64,
    mebibytes: f64,
}

type Value = fn(&Sample) -> Option<f64>;

struct Case {
    workload: Workload,
    segment: Segment,
    plait: Vec<Sample>,
    frr: Vec<Sample>,
}

pub fn convergence(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let has_frr = suite.peer(&FRR_BGPD).is_some();
    let (contiguous, scattered): (&[usize], &[usize]) = match suite.is_brief() {
        true => (&[1000, 10_000, 1_000_000], &[1_000_000]),
        false => (&[1000, 10_000, 50_000, 100_000, 1_000_000], &[1000, 10_000, 100_000, 1_000_000]),
    };
    for (shape, sizes) in [(Shape::Contiguous, contiguous), (Shape::Scattered, scattered)] {
        let workloads = sizes.iter().map(|size| Workload { shape, ..Workload::new(*size) });
        let wanted = workloads.filter(|workload| suite.wants(&name(*workload)));
        let mut cases: Vec<_> = wanted.map(Case::new).collect::<Result<_, _>>()?;
        // The sizes are compared with each other, so they take turns too.
        for _ in 0..suite.rounds() {
            cases.iter_mut().try_for_each(|case| case.measure(suite, has_frr))?;
        }
        for (position, case) in cases.iter().enumerate() {
            case.rows(&cases[..position]).into_iter().for_each(|row| suite.record(row));
        }
    }
    Ok(())
}

fn name(workload: Workload) -> String {
    let shape = if workload.shape == Shape::Contiguous { "/32s" } else { "scattered" };
    format!("{} {shape}", count(workload.prefixes))
}

/// A slow router is spared the failover, and probed less often.
fn sample(site: &Site, segment: &Segment, is_slow: bool) -> anyhow::Result<Sample> {
    let prefixes = segment.table.prefixes.len() as f64;
    let session = site.connect(|_, _| {})?;
    site.wait_until_quiet()?;
    let empty = site.resident_bytes()?;
    let kilo_rate = prefixes / learn(site, &session, segment, is_slow)?;
    site.wait_until_quiet()?;
    let growth = site.resident_bytes()? - empty;
    let (bytes_each, mebibytes) = (growth / prefixes, growth / f64::from(1 << 20));
    let mut failover_ms = None;
    if is_slow {
        site.check_forwarding(&segment.frames)?;
    } else {
        failover_ms = Some(site.cpus.awake(|| fail_over(site, &session, segment))?);
        segment.check_failed_over(site)?;
    }
    Ok(Sample { failover_ms, kilo_rate, bytes_each, mebibytes })
}

/// The milliseconds from the first UPDATE until a marker and some random prefixes are forwarded.
fn learn(site: &Site, session: &Session, segment: &Segment, is_slow: bool) -> anyhow::Result<f64> {
    let marker = segment.marker(1);
    let updates = [segment.announcement(), marker.announcement].concat();
    let flows: Vec<_> = segment.frames.iter().take(3).chain([&marker.frame[..]]).collect();
    // Probes take CPU time from the router, and a larger table needs fewer for the same precision.
    let sparsest = if is_slow { 16 } else { 4 };
    let interval = INTERVAL * (segment.table.prefixes.len() / 10_000).clamp(1, sparsest) as u32;
    site.probe(&flows, interval, |capture| {
        let start = now();
        session.send(&updates)?;
        session.end_of_rib()?;
        capture.wait_for_all()?;
        milliseconds(start, all_forwarded_at(&capture.sightings))
    })
}

/// The milliseconds from the mass withdrawal until no packet goes to its PE. The probes go on
/// until the withdrawals of the prefixes are applied too.
fn fail_over(site: &Site, session: &Session, segment: &Segment) -> anyhow::Result<f64> {
    let Segment { table, failing, survivor, .. } = segment;
    let (marker, mut flows) = (segment.marker(2), segment.doomed_flows(site)?);
    flows.insert(0, &marker.frame);
    let mass_withdrawal = table.mass_withdrawal(*failing);
    let mut others = table.other_withdrawals(*failing).chain([marker.announcement]);
    // The start of the flood comes with the mass withdrawal, and keeps FRR busy through the rush.
    let first = [mass_withdrawal.clone(), others.next().unwrap_or_default()].concat();
    let rest = others.into_bytes();
    let mut bgp = site.bgp.near.wire();
    let end = site.probe(&flows, INTERVAL, |capture| {
        capture.wait_until("the probes flow", |pes| pes[1..].iter().all(Option::is_some))?;
        capture.rush(|| session.send(&first))?;
        session.send(&rest)?;
        capture.wait_until("all has moved", |pes| pes.iter().all(|pe| *pe == Some(*survivor)))?;
        segment.moved_at(&capture.sightings)
    })?;
    milliseconds(arrival(&mut bgp, &mass_withdrawal)?, end)
}

impl Case {
    fn new(workload: Workload) -> anyhow::Result<Self> {
        Ok(Self { workload, segment: Segment::new(workload)?, plait: Vec::new(), frr: Vec::new() })
    }

    /// Takes a sample of each router.
    fn measure(&mut self, suite: &mut Suite<'_>, has_frr: bool) -> anyhow::Result<()> {
        let (segment, config) = (&self.segment, self.workload.plait_config("access", "core"));
        self.plait.push(sample(&Site::new(suite.cpus).with_plait(suite, &config), segment, false)?);
        // FRR takes about a minute and 4 GiB for the largest table, so it does that in every other round.
        let is_slow = self.workload.prefixes == 1_000_000
            && self.plait.len().is_multiple_of(2)
            && !suite.is_brief();
        if has_frr && (is_slow || (10_000..=50_000).contains(&self.workload.prefixes)) {
            match Site::of_frr(suite).and_then(|site| sample(&site, segment, is_slow)) {
                Ok(sample) => self.frr.push(sample),
                Err(error) => eprintln!("a sample of FRR is left out: {error:#}"),
            }
        }
        Ok(())
    }

    fn row(&self, section: Section, goal: Option<Goal>, value: Value) -> Measurement {
        let mut row = Measurement::new(section, name(self.workload), goal);
        self.plait.iter().filter_map(value).for_each(|sample| row.add("plait", sample));
        self.frr.iter().filter_map(value).for_each(|sample| row.add("FRR", sample));
        row
    }

    /// The largest table is also held against the `smaller` ones. Half as good counts as the same,
    /// which leaves room for cache misses and for noise.
    fn rows(&self, smaller: &[Case]) -> Vec<Measurement> {
        let [failover_ms, kilo_rate, bytes_each, mebibytes]: [Value; 4] = [
            |it| it.failover_ms,
            |it| Some(it.kilo_rate),
            |it| Some(it.bytes_each),
            |it| Some(it.mebibytes),
        ];
        let mut failover = self.row(FAILOVER, Some(Goal::AtMost(1.0)), failover_ms);
        // FRR is spared that size, as the others enclose it.
        let beside_frr =
            |times| (self.workload.prefixes != 100_000).then_some(Goal::Times(times, "FRR"));
        let mut rate = self.row(RATE, beside_frr(20.0), kilo_rate);
        let each = self.row(MEMORY_EACH, beside_frr(10.0), bytes_each);
        let plait_at = |size| {
            let case = smaller.iter().find(|case| case.workload.prefixes == size);
            case.map(|case| &case.plait[..])
        };
        match self.workload.prefixes {
            ..10_000 => return vec![failover],
            50_000 => failover.goals.push(Goal::Times(200.0, "FRR")),
            1_000_000 => {
                compare(&mut failover, 0.5, "plait at 1k", plait_at(1000), failover_ms);
                compare(&mut rate, 0.5, "plait at 10k", plait_at(10_000), kilo_rate);
                let memory = self.row(MEMORY, Some(Goal::AtMost(300.0)), mebibytes);
                return vec![failover, rate, each, memory];
            }
            _ => {}
        }
        vec![failover, rate, each]
    }
}

/// Adds the samples of another case to a row, and a goal against them.
fn compare(
    row: &mut Measurement,
    times: f64,
    name: &'static str,
    samples: Option<&[Sample]>,
    value: Value,
) {
    samples.into_iter().flatten().filter_map(value).for_each(|sample| row.add(name, sample));
    row.goals.push(Goal::Times(times, name));
}
