//! Throughput and latency over memif. Each router has one CPU and is the memif server, so it
//! copies every frame in and out. The generator has the other CPU.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use plait_lab::{Lab, Process, Signal};

use super::generator::{Generator, Server};
use super::rfc2544::{self, Outcome, Plan};
use super::router::Router;
use crate::machine::Cpus;
use crate::peers::{self, Vpp};
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{Direction, Frames, Route, Size, Workload};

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
}

struct Subject<'a> {
    name: &'static str,
    generator: Generator<'a>,
    router: Box<dyn Running>,
}

impl Subject<'_> {
    fn measure(&mut self, cpus: Cpus, plan: Plan) -> anyhow::Result<Outcome> {
        let process = self.router.process();
        process.signal(Signal::SIGCONT);
        let outcome = Cpus::on(cpus.other, || rfc2544::measure(&mut self.generator, plan));
        let outcome = outcome.with_context(|| {
            format!("{} does not forward. It printed:\n{}", self.name, process.log())
        });
        process.signal(Signal::SIGSTOP);
        outcome
    }
}

pub fn over_memif(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let small = Workload::new(1000);
    let cases = [
        (small, Some(1.5)),
        (Workload::new(1_000_000), Some(2.0)),
        (Workload { direction: Direction::Decapsulate, ..small }, None),
        (Workload { size: Size::Imix, ..small }, None),
        (Workload { size: Size::Large, ..small }, None),
    ];
    let count = if suite.is_brief() { 2 } else { cases.len() };
    for (workload, goal) in cases.into_iter().take(count) {
        if suite.wants(&workload.to_string()) {
            compare(suite, workload, goal.map(|times| Goal::Times(times, "VPP")))?;
        }
    }
    Ok(())
}

fn compare(suite: &mut Suite<'_>, workload: Workload, goal: Option<Goal>) -> anyhow::Result<()> {
    let (lab, routes) = (Lab::new(), workload.routes());
    let frames = Frames::new(workload, &routes);
    let mut subjects = subjects(suite, &lab, &routes, &frames)?;
    let (mut saturated, mut zero_loss) = (
        Measurement::new(SATURATED, workload.to_string(), goal),
        Measurement::new(ZERO_LOSS, workload.to_string(), None),
    );
    let mut latencies = ["median", "99%", "99.9%"]
        .map(|quantile| Measurement::new(LATENCY, format!("{workload}: {quantile}"), None));
    let (trial, full_rounds) = if suite.options.quick {
        (Duration::from_millis(300), 1)
    } else {
        (Duration::from_secs(1), FULL_ROUNDS)
    };
    for round in 0..suite.rounds() {
        for subject in &mut subjects {
            let outcome =
                subject.measure(suite.cpus, Plan { trial, is_full: round < full_rounds })?;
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
        .for_each(|measurement| suite.record(measurement));
    Ok(())
}

fn subjects<'a>(
    suite: &mut Suite<'_>,
    lab: &Lab,
    routes: &[Route],
    frames: &'a Frames,
) -> anyhow::Result<Vec<Subject<'a>>> {
    let (workload, cpus) = (frames.workload, suite.cpus);
    let sockets = |name: &str| {
        ["access", "core"].map(|port| lab.directory().join(format!("{name}-{port}.memif")))
    };
    let mut subjects = Vec::new();
    let mut add = |name: &'static str, router: Box<dyn Running>| {
        let generator = Generator::connect(
            frames,
            &Server {
                is_transparent: name == "testpmd",
                sockets: sockets(name),
                // It keeps one for its main thread.
                queues: if name == "OVS" { 2 } else { 1 },
            },
        )?;
        let mut subject = Subject { name, generator, router };
        subject.measure(cpus, Plan { trial: Duration::from_millis(300), is_full: false })?;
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
