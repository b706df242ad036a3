//! Throughput and latency over memif. Each router has one CPU and is the memif server, so it
//! copies every frame in and out. The generator has the other CPU.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use plait_lab::{Lab, Process, Signal};

use super::port::Driver;
use super::remote::{Job, Remote};
use super::rfc2544::{Outcome, Plan};
use super::router::Router;
use crate::peers::{self, Vpp};
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{Direction, Route, Size, Workload};

const SATURATED: Section =
    Section { name: "memif", title: "Over memif, saturated", unit: "Mpps", lower_is_better: false };
const ZERO_LOSS: Section =
    Section { name: "zero-loss", title: "Over memif, without loss", ..SATURATED };
const LATENCY: Section = Section {
    name: "latency",
    title: "Latency over memif at 0.2 Mpps",
    unit: "microseconds",
    lower_is_better: true,
};

/// How many of the rounds search for the zero-loss rate, which takes long.
const FULL_ROUNDS: usize = 3;

/// Something that can be paused while the others are measured.
trait Running {
    fn process(&self) -> &Process;

    /// How many frames have found the generator's ring full, if it tells.
    fn overflows(&self) -> Option<u64> {
        None
    }
}

impl Running for Process {
    fn process(&self) -> &Process {
        self
    }
}

impl Running for Vpp {
    fn process(&self) -> &Process {
        &self.process
    }
}

impl Running for Router {
    fn process(&self) -> &Process {
        self.plait.process()
    }

    fn overflows(&self) -> Option<u64> {
        Some(self.plait.counter("drops/tx-full"))
    }
}

struct Subject {
    name: &'static str,
    generator: Remote,
    router: Box<dyn Running>,
    /// After the last measurement. The first has none, and may lose frames until ARP is done.
    overflows: Option<u64>,
}

impl Subject {
    fn measure(&mut self, plan: Plan) -> anyhow::Result<Outcome> {
        let process = self.router.process();
        process.signal(Signal::SIGCONT);
        let outcome = self.generator.measure(plan).with_context(|| {
            format!("{} does not forward. It printed:\n{}", self.name, process.log())
        })?;
        let before = std::mem::replace(&mut self.overflows, self.router.overflows());
        process.signal(Signal::SIGSTOP);
        if let Some((now, before)) = self.overflows.zip(before) {
            let (missing, overflows) = (outcome.missing, now - before);
            ensure!(
                missing <= overflows,
                "{} has lost {missing} frames, and only {overflows} found our ring full",
                self.name
            );
        }
        Ok(outcome)
    }
}

pub fn over_memif(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let (small, large) = (Workload::new(1000), Workload::new(1_000_000));
    let cases = [
        (small, Driver::Dpdk, Some(1.5)),
        (large, Driver::Dpdk, Some(2.0)),
        (small, Driver::Lean, Some(1.5)),
        (large, Driver::Lean, Some(2.0)),
        (Workload { direction: Direction::Decapsulate, ..small }, Driver::Dpdk, None),
        (Workload { size: Size::Imix, ..small }, Driver::Dpdk, None),
        (Workload { size: Size::Large, ..small }, Driver::Dpdk, None),
    ];
    let count = if suite.is_brief() { 2 } else { cases.len() };
    for (workload, driver, goal) in cases.into_iter().take(count) {
        if suite.wants(&name(workload, driver)) {
            compare(suite, workload, driver, goal.map(|times| Goal::Times(times, "VPP")))?;
        }
    }
    Ok(())
}

fn name(workload: Workload, driver: Driver) -> String {
    match driver {
        Driver::Dpdk => workload.to_string(),
        Driver::Lean => format!("{workload}, lean client"),
    }
}

fn compare(
    suite: &mut Suite<'_>,
    workload: Workload,
    driver: Driver,
    goal: Option<Goal>,
) -> anyhow::Result<()> {
    let (lab, case) = (Lab::new(), name(workload, driver));
    let mut subjects = subjects(suite, &lab, workload, driver)?;
    let (mut saturated, mut zero_loss) =
        (Measurement::new(SATURATED, &case, goal), Measurement::new(ZERO_LOSS, &case, None));
    let mut latencies = ["median", "99%", "99.9%"]
        .map(|quantile| Measurement::new(LATENCY, format!("{case}: {quantile}"), None));
    let (trial, full_rounds) = if suite.options.quick {
        (Duration::from_millis(300), 1)
    } else {
        (Duration::from_secs(1), FULL_ROUNDS)
    };
    for round in 0..suite.rounds() {
        for subject in &mut subjects {
            let is_full = round < full_rounds && driver == Driver::Dpdk;
            let outcome = subject.measure(Plan { trial, is_full })?;
            saturated.add(subject.name, outcome.saturated / 1e6);
            outcome.zero_loss.into_iter().for_each(|rate| zero_loss.add(subject.name, rate / 1e6));
            latencies
                .iter_mut()
                .zip(outcome.latency.into_iter().flatten())
                .for_each(|(row, latency)| row.add(subject.name, latency));
        }
    }
    [saturated, zero_loss]
        .into_iter()
        .chain(latencies)
        .filter(|measurement| !measurement.subjects.is_empty())
        .for_each(|measurement| suite.record(measurement));
    Ok(())
}

fn subjects(
    suite: &mut Suite<'_>,
    lab: &Lab,
    workload: Workload,
    driver: Driver,
) -> anyhow::Result<Vec<Subject>> {
    let (routes, cpus) = (&workload.routes(), suite.cpus);
    let sockets = |name: &str| {
        ["access", "core"].map(|port| lab.directory().join(format!("{name}-{port}.memif")))
    };
    let mut subjects = Vec::new();
    let mut add = |name: &'static str, router: Box<dyn Running>| {
        let generator = Remote::start(&Job {
            workload,
            driver,
            is_transparent: name == "testpmd",
            sockets: sockets(name),
            // It keeps one for its main thread.
            queues: if name == "OVS" { 2 } else { 1 },
            cpu: cpus.other,
        })?;
        let mut subject = Subject { name, generator, router, overflows: None };
        subject.measure(Plan { trial: Duration::from_millis(300), is_full: false })?;
        subjects.push(subject);
        anyhow::Ok(())
    };

    add("plait", Box::new(plait(suite, lab, &workload, routes, &sockets("plait"))))?;
    if let Some(binary) = &suite.vpp {
        let vpp = Vpp::start(lab, binary, cpus.router, &workload)?;
        vpp.serve_memif(&workload, routes, &sockets("VPP"))?;
        suite.note_peer(vpp.version());
        add("VPP", Box::new(vpp))?;
    }
    if let Some(binary) = suite.peer(&peers::OVS_DPDK).filter(|_| peers::ovs_can_run(&workload)) {
        let (ovs, version) = peers::start_ovs(lab, &binary, cpus, routes, &sockets("OVS"));
        suite.note_peer(version);
        add("OVS", Box::new(ovs))?;
    }
    if let Some(binary) = suite.peer(&["dpdk-testpmd"]) {
        add("testpmd", Box::new(peers::start_testpmd(lab, &binary, cpus, &sockets("testpmd"))))?;
    }
    Ok(subjects)
}

fn plait(
    suite: &Suite<'_>,
    lab: &Lab,
    workload: &Workload,
    routes: &[Route],
    sockets: &[PathBuf; 2],
) -> Router {
    let [access, core] = sockets.each_ref().map(|socket| Path::display(socket));
    let config = format!(
        r#"{}
        port = {{ access.device = "memif:{access}", core.device = "memif:{core}" }}
        dataplane = {{ cores = {}, control-core = {}, idle = "poll", hugepages = "required" }}"#,
        workload.plait_config("access", "core"),
        suite.cpus.router,
        suite.cpus.other,
    );
    Router::start(lab, "plait", &suite.plait, &config, workload, routes)
}
