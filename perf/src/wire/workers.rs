//! Two workers beside one. No CPU is left for a generator, so each worker's queue replays a capture
//! from memory, through DPDK's pcap driver.
//!
//! Two routers with a worker each share nothing, so they show what the two CPUs can do at best.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::ensure;
use plait_lab::{Lab, Signal};

use super::router::Router;
use crate::peers::pcap;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{Frames, Workload, gateway_announcement};

const SECTION: Section = Section {
    name: "workers",
    title: "Workers on their own queues",
    unit: "Mpps",
    lower_is_better: false,
};

/// The driver keeps each in a buffer.
const FRAMES: usize = 2048;

pub fn two_workers(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    // VLANs keep the tenants apart from the underlay on the one port.
    let workload = Workload { vrfs: 2, ..Workload::new(1000) };
    if !suite.wants(&workload.to_string()) {
        return Ok(());
    }
    let (lab, routes) = (Lab::new(), workload.routes());
    let frames = Frames::with_count(workload, &routes, FRAMES);
    let capture =
        lab.write("frames.pcap", pcap::write(frames.iter().chain([&gateway_announcement()[..]])));
    let start = |name: &str, cores: &[usize]| {
        let queues = format!(",rx_pcap={}", capture.display()).repeat(cores.len());
        let config = format!(
            r#"{}
            port.replay.device = "dpdk:net_pcap0,infinite_rx=1{queues}"
            dataplane = {{ cores = {cores:?}, idle = "poll", hugepages = "required", buffers = 16384 }}"#,
            workload.plait_config("replay", "replay")
        );
        let router = Router::start(&lab, name, &suite.plait, &config, &workload, &routes);
        router.plait.wait_until_shown("counters", |shown| {
            shown["forwarding"]["encapsulated"].as_u64() > Some(1 << 20)
        });
        router.plait.process().signal(Signal::SIGSTOP);
        router
    };
    let (first, second) = (suite.cpus.router, suite.cpus.other);
    let routers =
        [start("both", &[first, second]), start("first", &[first]), start("second", &[second])];

    let mut measurement =
        Measurement::new(SECTION, workload.to_string(), [Goal::Times(1.9, "one worker")]);
    // The host changes the speed of each CPU by itself and often, so one worker is tried on both,
    // and it takes more rounds.
    for _ in 0..3 * suite.rounds() {
        let first = sample(&routers[1..2])?;
        measurement.add("two workers", sample(&routers[..1])?);
        measurement.add("one worker", first.midpoint(sample(&routers[2..])?));
        measurement.add("two routers", sample(&routers[1..])?);
    }
    suite.record(measurement);
    Ok(())
}

/// Lets stopped routers run for a while.
fn sample(routers: &[Router]) -> anyhow::Result<f64> {
    let read = |router: &Router| {
        let counters = router.plait.show("counters");
        (
            Instant::now(),
            counters["forwarding"]["encapsulated"].as_f64().unwrap_or(0.0),
            counters["drops"].clone(),
        )
    };
    let signal = |signal| routers.iter().for_each(|it| it.plait.process().signal(signal));
    signal(Signal::SIGCONT);
    let readings: Vec<_> = routers.iter().map(read).collect();
    sleep(Duration::from_secs(1));
    let rate = |(router, (start, before, drops_before)): (_, (Instant, f64, _))| {
        let (end, after, drops) = read(router);
        ensure!(drops == drops_before, "packets were dropped: {drops}");
        Ok((after - before) / (end - start).as_secs_f64() / 1e6)
    };
    let total = routers.iter().zip(readings).map(rate).sum();
    signal(Signal::SIGSTOP);
    total
}
