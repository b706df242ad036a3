//! A fresh router learns a table from two PEs, and then one of them fails. Each such run gives a
//! rate, a growth in memory and a failover time.

use std::time::Duration;

use super::segment::{Segment, all_forwarded_at, arrival, milliseconds};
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

/// Between probes during a failover, and so the resolution of its time.
const INTERVAL: Duration = Duration::from_micros(50);

#[derive(Clone, Copy)]
struct Sample {
    failover_ms: f64,
    kilo_rate: f64,
    bytes_each: f64,
}

struct Case {
    workload: Workload,
    plait: Vec<Sample>,
    frr: Vec<Sample>,
}

pub fn convergence(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let has_frr = suite.peer(&FRR_BGPD).is_some();
    let (contiguous, scattered): (&[usize], &[usize]) = match suite.options.quick {
        true => (&[1000, 10_000, 1_000_000], &[1_000_000]),
        false => (&[1000, 10_000, 50_000, 100_000, 1_000_000], &[10_000, 100_000, 1_000_000]),
    };
    for (shape, sizes) in [(Shape::Contiguous, contiguous), (Shape::Scattered, scattered)] {
        let mut cases = Vec::new();
        for workload in sizes.iter().map(|size| Workload { shape, ..Workload::new(*size) }) {
            if suite.wants(&name(workload)) {
                let with_frr = has_frr && (10_000..=50_000).contains(&workload.prefixes);
                cases.push(measure(suite, workload, with_frr)?);
                rows(&cases).into_iter().for_each(|row| suite.record(row));
            }
        }
    }
    Ok(())
}

fn name(workload: Workload) -> String {
    let shape = if workload.shape == Shape::Contiguous { "/32s" } else { "scattered" };
    format!("{} {shape}", count(workload.prefixes))
}

fn measure(suite: &mut Suite<'_>, workload: Workload, with_frr: bool) -> anyhow::Result<Case> {
    let (segment, config) = (Segment::new(workload)?, workload.plait_config("access", "core"));
    let mut case = Case { workload, plait: Vec::new(), frr: Vec::new() };
    for _ in 0..suite.rounds() {
        case.plait.push(sample(&Site::new(suite.cpus).with_plait(suite, &config), &segment)?);
        match with_frr.then(|| sample(&Site::of_frr(suite)?, &segment)) {
            Some(Ok(sample)) => case.frr.push(sample),
            Some(Err(error)) => eprintln!("a sample of FRR is left out: {error:#}"),
            None => {}
        }
    }
    Ok(case)
}

fn sample(site: &Site, segment: &Segment) -> anyhow::Result<Sample> {
    let prefixes = segment.table.prefixes.len() as f64;
    let session = site.connect(|_, _| {})?;
    site.wait_until_quiet()?;
    let empty = site.resident_bytes()?;
    let kilo_rate = prefixes / learn(site, &session, segment)?;
    site.wait_until_quiet()?;
    let bytes_each = (site.resident_bytes()? - empty) / prefixes;
    let failover_ms = fail_over(site, &session, segment)?;
    segment.check_failed_over(site)?;
    Ok(Sample { failover_ms, kilo_rate, bytes_each })
}

/// The milliseconds from the first UPDATE until a marker and some random prefixes are forwarded.
fn learn(site: &Site, session: &Session, segment: &Segment) -> anyhow::Result<f64> {
    let marker = segment.marker(1);
    let updates = [segment.announcement(), marker.announcement].concat();
    let flows: Vec<_> = segment.frames.iter().take(7).chain([&marker.frame[..]]).collect();
    // Probes take CPU time from the router, and a larger table needs fewer for the same precision.
    let interval = INTERVAL * (segment.table.prefixes.len() / 10_000).clamp(1, 20) as u32;
    let mut bgp = site.bgp.near.wire();
    let end = site.probe(&flows, interval, |capture| {
        session.send(&updates)?;
        session.end_of_rib()?;
        capture.wait_for_all()?;
        Ok(all_forwarded_at(&capture.sightings))
    })?;
    milliseconds(arrival(&mut bgp, &updates)?, end)
}

/// The milliseconds from the mass withdrawal until no packet goes to its PE. The probes go on
/// until the withdrawals of the prefixes are applied too.
fn fail_over(site: &Site, session: &Session, segment: &Segment) -> anyhow::Result<f64> {
    let Segment { table, failing, survivor, .. } = segment;
    let (marker, mut flows) = (segment.marker(2), segment.doomed_flows(site)?);
    flows.insert(0, &marker.frame);
    let mass_withdrawal = table.mass_withdrawal(*failing);
    let others = table.other_withdrawals(*failing).chain([marker.announcement]).into_bytes();
    let mut bgp = site.bgp.near.wire();
    let end = site.probe(&flows, INTERVAL, |capture| {
        capture.wait_until("the probes flow", |pes| pes[1..].iter().all(Option::is_some))?;
        session.send(&mass_withdrawal)?;
        session.send(&others)?;
        capture.wait_until("all has moved", |pes| pes.iter().all(|pe| *pe == Some(*survivor)))?;
        segment.moved_at(&capture.sightings)
    })?;
    milliseconds(arrival(&mut bgp, &mass_withdrawal)?, end)
}

/// The rows of the last case. The largest table is also held against smaller ones: half as good
/// passes for the same, as the cost of cache misses and the noise are within that.
fn rows(cases: &[Case]) -> Vec<Measurement> {
    let Some(case) = cases.last() else { return Vec::new() };
    let size = case.workload.prefixes;
    let plait_at =
        |size| cases.iter().find(|case| case.workload.prefixes == size).map(|it| &it.plait);
    let row = |section,
               goals: Vec<Goal>,
               others: &[(&str, Option<&Vec<Sample>>)],
               value: &dyn Fn(&Sample) -> f64| {
        let mut row = Measurement::new(section, name(case.workload), goals);
        let subjects = [("plait", Some(&case.plait)), ("FRR", Some(&case.frr))];
        for (subject, samples) in subjects.iter().chain(others.iter().filter(|_| size == 1_000_000))
        {
            samples.iter().copied().flatten().for_each(|sample| row.add(subject, value(sample)));
        }
        row
    };
    const SMALLER_FRR: &str = "FRR, its largest";
    let frr = (SMALLER_FRR, cases.iter().map(|case| &case.frr).rfind(|frr| !frr.is_empty()));

    let mut goals = vec![Goal::AtMost(1.0), Goal::Times(0.5, "plait, 1k")];
    goals.extend((size == 50_000).then_some(Goal::Times(200.0, "FRR")));
    let mut rows =
        vec![row(FAILOVER, goals, &[("plait, 1k", plait_at(1000))], &|it| it.failover_ms)];
    if size >= 10_000 {
        let times_frr = |times| vec![Goal::Times(times, "FRR"), Goal::Times(times, SMALLER_FRR)];
        let goals = [times_frr(20.0), vec![Goal::Times(0.5, "plait, 10k")]].concat();
        rows.push(row(RATE, goals, &[frr, ("plait, 10k", plait_at(10_000))], &|it| it.kilo_rate));
        let is_largest = size == 1_000_000;
        let goals = if is_largest { times_frr(10.0) } else { Vec::new() };
        rows.push(row(MEMORY_EACH, goals, &[frr], &|it| it.bytes_each));
        let mebibytes = |it: &Sample| it.bytes_each * size as f64 / f64::from(1 << 20);
        rows.extend(is_largest.then(|| row(MEMORY, vec![Goal::AtMost(300.0)], &[], &mebibytes)));
    }
    rows
}
