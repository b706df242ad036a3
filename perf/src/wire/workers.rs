//! Two workers beside one. No CPU is left for a generator, so each worker's queue replays a capture
//! from memory, through DPDK's pcap driver.
//!
//! Two routers with a worker each share nothing, so they show whether sharing costs anything.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::ensure;
use plait_api::{Request, Row, Topic};
use plait_lab::{Lab, Signal};

use super::router::Router;
use crate::peers::pcap;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{CORE_MAC, Frames, Workload, gateway_announcement};

const SECTION: Section = Section {
    name: "workers",
    title: "Workers on their own queues",
    unit: "Mpps",
    lower_is_better: false,
};

/// The driver keeps each in a buffer.
const FRAMES: usize = 2048;
/// The host changes the speed of each CPU by itself and often. So turns are short and many, and one
/// worker is tried on both CPUs.
const TURN: Duration = Duration::from_millis(250);
const TURNS: usize = 9;
/// The reason for the only drops.
const REPLAYED_ARP: &str = "other-mac";

pub fn two_workers(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    // VLANs keep the tenants apart from the underlay on the one port.
    let workload = Workload { vrfs: 2, ..Workload::new(1000) };
    if !suite.wants(&workload.to_string()) {
        return Ok(());
    }
    let routes = workload.routes();
    let frames = Frames::with_count(workload, &routes, FRAMES);
    let capture = pcap::write(frames.iter().chain([&gateway_announcement()[..]]));
    let start = |lab: &Lab, name: &str, cores: &[usize]| {
        let capture = lab.write(&format!("{name}.pcap"), &capture);
        let queues = format!(",rx_pcap={}", capture.display()).repeat(cores.len());
        let config = format!(
            r#"{}
            port.replay.device = "dpdk:net_pcap0,infinite_rx=1{queues}"
            dataplane = {{ cores = {cores:?}, idle = "poll", hugepages = "required", buffers = 16384 }}"#,
            workload.plait_config("replay", "replay")
        );
        let router = Router::start(lab, name, &suite.plait, &config, &workload, &routes);
        router.plait.wait_until_shown("counters", |shown| {
            shown["forwarding"]["encapsulated"].as_u64() > Some(1 << 20)
        });
        // The gateway's ARP reply comes round thousands of times a second, and the control thread has a
        // CPU for that only beside one worker. With another MAC, the workers drop it.
        let text = std::fs::read_to_string(router.plait.config_path()).unwrap_or_default();
        router.plait.reload(&text.replace(&CORE_MAC.to_string(), "02:00:00:00:01:ff"));
        router.plait.wait_for_counter(&format!("drops/{REPLAYED_ARP}"), 1);
        router.plait.process().signal(Signal::SIGSTOP);
        router
    };
    let (first, second) = (suite.cpus.router, suite.cpus.other);
    let mut measurement =
        Measurement::new(SECTION, workload.to_string(), [Goal::Times(1.9, "one worker")]);
    // Where its memory lies may make a process faster or slower for good, so each round has new ones.
    for _ in 0..suite.rounds() {
        let lab = Lab::new();
        let routers = [("both", &[first, second][..]), ("first", &[first]), ("second", &[second])]
            .map(|(name, cores)| start(&lab, name, cores));
        for _ in 0..TURNS {
            let first = sample(&routers[1..2])?;
            measurement.add("two workers", sample(&routers[..1])?);
            measurement.add("one worker", first.midpoint(sample(&routers[2..])?));
            measurement.add("two routers", sample(&routers[1..])?);
        }
    }
    suite.record(measurement);
    Ok(())
}

/// Lets stopped routers run for a turn.
fn sample(routers: &[Router]) -> anyhow::Result<f64> {
    let signal = |signal| routers.iter().for_each(|it| it.plait.process().signal(signal));
    signal(Signal::SIGCONT);
    let before: Vec<_> = routers.iter().map(Reading::of).collect::<Result<_, _>>()?;
    sleep(TURN);
    let rate = |(router, before): (_, Reading)| {
        let after = Reading::of(router)?;
        let packets = after.forwarded - before.forwarded;
        // One ARP reply comes with each pass. The counters are not read at one instant.
        let are_replies = after.replies - before.replies <= packets / FRAMES as u64 * 9 / 8 + 2;
        ensure!(after.dropped == before.dropped && are_replies, "packets were dropped");
        Ok(packets as f64 / (after.time - before.time).as_secs_f64() / 1e6)
    };
    let total = routers.iter().zip(before).map(rate).sum();
    signal(Signal::SIGSTOP);
    total
}

struct Reading {
    time: Instant,
    forwarded: u64,
    /// Those dropped as [`REPLAYED_ARP`].
    replies: u64,
    dropped: u64,
}

impl Reading {
    /// Asks on the control socket, since starting a client would take a worker's CPU for long.
    fn of(router: &Router) -> anyhow::Result<Self> {
        let rows =
            plait_api::request(router.plait.socket_path(), &Request::Show(Topic::Counters.into()))?;
        let (mut forwarded, mut replies, mut dropped) = (0, 0, 0);
        for row in rows {
            match row? {
                Row::Counters(it) if it.name == "encapsulated" => forwarded = it.value,
                Row::Counters(it) if it.name == REPLAYED_ARP => replies = it.value,
                Row::Counters(it) if it.group == "drops" => dropped += it.value,
                _ => {}
            }
        }
        Ok(Self { time: Instant::now(), forwarded, replies, dropped })
    }
}
