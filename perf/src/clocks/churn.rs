//! Forwarding on one CPU while the other changes the routes that the packets take.

use std::collections::{HashSet, VecDeque};
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::ensure;
use fastrand::Rng;
use plait_bgp::Nlri;
use plait_net::{Esi, IpNet};

use super::forwarder::Forwarder;
use super::tables::{Tables, path};
use crate::machine::Cpus;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{Frames, Route, Shape, Workload};

const SECTION: Section = Section {
    name: "churn",
    title: "Forwarding without I/O during 100,000 route changes a second",
    unit: "TSC clocks a packet",
    lower_is_better: true,
};

const RATE: f64 = 100_000.0;
const SAMPLE: usize = 16 << 20;
/// Turns in a round. The difference sought is smaller than that between two samples of one kind.
const TURNS: usize = 7;

pub fn under_churn(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let workloads = [
        Workload::new(1_000_000),
        Workload { shape: Shape::Scattered, ..Workload::new(1_000_000) },
    ];
    for workload in workloads.into_iter().take(if suite.options.quick { 1 } else { 2 }) {
        if suite.wants(&workload.to_string()) {
            let measurement = measure(suite, workload)?;
            suite.record(measurement);
        }
    }
    Ok(())
}

fn measure(suite: &Suite<'_>, workload: Workload) -> anyhow::Result<Measurement> {
    let (cpus, rounds) = (suite.cpus, suite.rounds());
    Cpus::on(cpus.other, || {
        let routes = workload.routes();
        let frames = Frames::new(workload, &routes);
        let (tables, reader) = Tables::load(workload, &routes)?;
        let mut forwarder = Forwarder::new(reader, &frames, suite.instructions)?;
        forwarder.outsider = Some(Churn::outsider());
        let mut churn = Churn::new(workload, tables, &routes);
        let mut measurement =
            Measurement::new(SECTION, workload.to_string(), [Goal::Times(0.9, "quiet")]);
        for _ in 0..rounds * TURNS {
            let done = AtomicBool::new(false);
            let mut sample = || {
                let clocks = Cpus::on(cpus.router, || forwarder.sample(SAMPLE));
                done.store(true, Ordering::Relaxed);
                clocks
            };
            let (clocks, rate) = thread::scope(|scope| {
                let forwarding = scope.spawn(&mut sample);
                let rate = churn.run(&done);
                (forwarding.join(), rate)
            });
            ensure!(rate > 0.98 * RATE, "only {rate:.0} routes a second changed");
            measurement
                .add("changing", clocks.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
            measurement.add("quiet", sample()?);
            churn.check_strays(&frames, &std::mem::take(&mut forwarder.strays))?;
        }
        Ok(measurement)
    })
}

/// Withdraws random prefixes and announces them again. They carry no ESI, so that delayed deletion
/// cannot spare the tables a change, and a default route to another PE catches their packets.
struct Churn<'a> {
    workload: Workload,
    tables: Tables,
    routes: &'a [Route],
    /// What is announced for each prefix.
    announced: Vec<Option<Nlri>>,
    withdrawn: VecDeque<usize>,
    /// Those that have been out of the table at some time in the present turn.
    missed: HashSet<usize>,
    rng: Rng,
}

impl<'a> Churn<'a> {
    /// How many prefixes are out of the table at a time.
    const OUT: usize = 1000;

    fn outsider() -> Ipv4Addr {
        Workload::pes(1)[0]
    }

    fn new(workload: Workload, mut tables: Tables, routes: &'a [Route]) -> Self {
        let (pe, outsider) = (Workload::pes(0)[0], Self::outsider());
        let default = Route { vrf: 0, prefix: IpNet::default(), segment: 0 };
        let default = without_esi(workload.prefix_route(outsider, &default));
        tables.change(Instant::now(), &path(workload.attributes(outsider, 0)), None, Some(default));
        tables.settle();
        let announced = routes.iter().map(|route| Some(workload.prefix_route(pe, route))).collect();
        Self {
            workload,
            tables,
            routes,
            announced,
            withdrawn: VecDeque::new(),
            missed: HashSet::new(),
            rng: Rng::with_seed(3),
        }
    }

    /// Returns the changes a second that it made.
    fn run(&mut self, done: &AtomicBool) -> f64 {
        let pe = Workload::pes(0)[0];
        let path = path(self.workload.attributes(pe, 0));
        self.missed = self.withdrawn.iter().copied().collect();
        let (start, mut changes) = (Instant::now(), 0.0);
        while !done.load(Ordering::Relaxed) {
            thread::sleep(Duration::from_micros(500));
            let now = Instant::now();
            while changes < (now - start).as_secs_f64() * RATE {
                let (position, new) = self.next_change();
                let old = std::mem::replace(&mut self.announced[position], new);
                self.tables.change(now, &path, old, new);
                changes += 1.0;
            }
            self.tables.settle();
        }
        changes / start.elapsed().as_secs_f64()
    }

    /// A prefix that still has its ESI loses that first, which moves it to another group.
    fn next_change(&mut self) -> (usize, Option<Nlri>) {
        let returning =
            if self.withdrawn.len() > Self::OUT { self.withdrawn.pop_front() } else { None };
        let position = returning.unwrap_or_else(|| {
            std::iter::repeat_with(|| self.rng.usize(..self.routes.len()))
                .find(|position| self.announced[*position].is_some())
                .unwrap_or(0)
        });
        if self.announced[position].is_some_and(|nlri| nlri.esi() == Esi::ZERO) {
            self.withdrawn.push_back(position);
            self.missed.insert(position);
            return (position, None);
        }
        let nlri = self.workload.prefix_route(Workload::pes(0)[0], &self.routes[position]);
        (position, Some(without_esi(nlri)))
    }

    /// A packet that took the default route while its prefix was announced was lost to an update.
    fn check_strays(&self, frames: &Frames, strays: &[usize]) -> anyhow::Result<()> {
        ensure!(!strays.is_empty(), "no packet has met a withdrawal");
        let lost = strays.iter().filter(|it| !self.missed.contains(&frames.route(**it))).count();
        ensure!(lost == 0, "{lost} packets did not find a prefix that was never withdrawn");
        Ok(())
    }
}

fn without_esi(mut nlri: Nlri) -> Nlri {
    if let Nlri::Prefix { esi, .. } = &mut nlri {
        *esi = Esi::ZERO;
    }
    nlri
}
