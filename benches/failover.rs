//! How long traffic stops when a PE of a segment fails, and when it returns.
//!
//! `cargo bench --bench failover [-- [RUNS] [FILTER]]`, as root. `FILTER` is part of a row's mode,
//! CE or failure.

#[path = "../tests/multihoming/failure.rs"]
mod failure;
#[path = "../tests/multihoming/topology.rs"]
mod topology;

use std::time::Duration;

use plait_lab::peers::{Lag, Ovs};
use plait_lab::{Lab, Stream};

use crate::failure::Failure;
use crate::topology::{FAR, NEAR, Network, Plan};

const FLOWS: usize = 16;
const RATE: u32 = 4000;
const HOLD_TIME: u32 = 3;
/// How long a measurement goes on after all has settled, in packets.
const AFTERMATH: usize = RATE as usize;

const SETUPS: [(&str, &str, Lag); 6] = [
    ("all-active", "LACP", Lag::LacpEager),
    ("all-active", "static LAG", Lag::Static),
    ("single-active", "LACP", Lag::LacpEager),
    ("single-active", "no LAG", Lag::Unbundled),
    ("port-active", "LACP", Lag::LacpEager),
    ("port-active", "static LAG", Lag::Static),
];

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let runs = words.iter().find_map(|word| word.parse().ok()).unwrap_or(3_usize).max(1);
    let filter = words.iter().find(|word| word.parse::<usize>().is_err()).map_or("", |word| word);

    let step = FLOWS as u32 * 1000 / RATE;
    println!("The longest outage of any flow in ms, in steps of {step}: median (worst) of {runs}.");
    println!("The BGP hold time is {HOLD_TIME} s.\n");
    println!("| Mode | CE | Failure | To the CE | From the CE | Return: to | Return: from |");
    println!("|---|---|---|--:|--:|--:|--:|");
    for (mode, ce, lag) in SETUPS {
        let label = |failure| format!("{mode} | {ce} | {failure:?}");
        let failures = Failure::ALL.into_iter().filter(|it| label(*it).contains(filter));
        let failures: Vec<_> = failures.collect();
        if failures.is_empty() {
            continue;
        }
        let Some(lab) = Lab::for_test(&Ovs::PROGRAMS) else { return };
        let plan = Plan { hold_time: HOLD_TIME, ..Plan::new(mode, lag) };
        let mut network = Network::build(&lab, plan);
        for failure in failures {
            println!("| {} | {} |", label(failure), row(&mut network, failure, runs).join(" | "));
        }
    }
}

fn row(network: &mut Network, failure: Failure, runs: usize) -> [String; 4] {
    let results: Vec<_> = (0..runs).map(|_| measure(network, failure)).collect();
    std::array::from_fn(|column| {
        let mut outages: Vec<_> = results.iter().map(|run| run[column].as_millis()).collect();
        outages.sort_unstable();
        match failure.is_hidden_from(network.plan.lag) {
            true if column % 2 == 1 => "until the restart".into(),
            _ => format!("{} ({})", outages[runs / 2], outages[runs - 1]),
        }
    })
}

/// The outages toward the CE and from it: first on the failure, then on the return.
fn measure(network: &mut Network, failure: Failure) -> Vec<Duration> {
    let Network { near, far, .. } = &*network;
    let mut streams = [(far, near, NEAR), (near, far, FAR)].map(|(from, to, subnets)| {
        Stream::between(from, to, &subnets.addresses(2)[0]).flows(FLOWS).rate(RATE).start()
    });
    streams.iter_mut().for_each(Stream::warm_up);
    failure.cause(network);
    let recovering = if failure.is_hidden_from(network.plan.lag) { 1 } else { 2 };
    let on_failure = outages(&mut streams, recovering);
    failure.repair(network);
    [on_failure, outages(&mut streams, 2)].concat()
}

fn outages(streams: &mut [Stream; 2], recovering: usize) -> [Duration; 2] {
    streams[..recovering].iter().for_each(Stream::wait_until_every_flow_delivers);
    streams[0].wait_for_packets(AFTERMATH);
    streams.each_mut().map(|stream| {
        let report = stream.report();
        assert_eq!(report.duplicated, 0, "{report}");
        report.longest_outage
    })
}
