//! Two workers beside one. No CPU is left for a generator, so they [replay](super::replay) a capture.
//!
//! Two routers with a worker each share nothing, so they show whether sharing costs anything.

use std::thread::sleep;
use std::time::Duration;

use plait_lab::Lab;

use super::replay::{Replay, Replaying};
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::Workload;

const SECTION: Section = Section {
    name: "workers",
    title: "Workers on their own queues",
    unit: "Mpps",
    lower_is_better: false,
};

/// The host changes the speed of each CPU by itself and often. So turns are short and many, and one
/// worker is tried on both CPUs.
const TURN: Duration = Duration::from_millis(100);
const TURNS: usize = 30;

pub fn two_workers(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let workload = Workload { vrfs: 2, ..Workload::new(1000) };
    if !suite.wants(&workload.to_string()) {
        return Ok(());
    }
    let replay = Replay::new(workload, suite.plait.clone());
    let (first, second) = (suite.cpus.router, suite.cpus.other);
    let mut measurement =
        Measurement::new(SECTION, workload.to_string(), [Goal::Times(1.9, "one worker")]);
    // Where its memory lies may make a process faster or slower for good, so each round has new ones.
    for _ in 0..suite.rounds() {
        let lab = Lab::new();
        let routers = [("both", &[first, second][..]), ("first", &[first]), ("second", &[second])]
            .into_iter()
            .map(|(name, cpus)| replay.start(&lab, name, cpus))
            .collect::<Result<Vec<_>, _>>()?;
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

/// Lets paused routers run for a turn.
fn sample(routers: &[Replaying]) -> anyhow::Result<f64> {
    routers.iter().for_each(Replaying::resume);
    let before: Vec<_> = routers.iter().map(Replaying::read).collect::<Result<_, _>>()?;
    sleep(TURN);
    let total = routers.iter().zip(before).map(|(it, before)| it.read()?.mpps_since(&before)).sum();
    routers.iter().for_each(Replaying::pause);
    total
}
