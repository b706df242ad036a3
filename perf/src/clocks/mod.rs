//! Clocks a packet in the pipeline alone: real mbufs, counters on, and I/O left out.

mod churn;
mod forwarder;
mod tables;

use plait_lab::Lab;

pub use self::churn::under_churn;
use self::forwarder::Forwarder;
use self::tables::Tables;
use crate::machine::Cpus;
use crate::peers::VppClocks;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{Direction, Frames, Shape, Tunnel, Workload};

const SECTION: Section = Section {
    name: "clocks",
    title: "Forwarding without I/O",
    unit: "TSC clocks a packet",
    lower_is_better: true,
};

/// Packets in one sample.
const SAMPLE: usize = 4 << 20;

fn workloads(quick: bool) -> Vec<Workload> {
    let ipv6 = Workload { shape: Shape::Ipv6, ..Workload::new(200_000) };
    let scattered = |prefixes| Workload { shape: Shape::Scattered, ..Workload::new(prefixes) };
    let mut all = Vec::new();
    for table in [Workload::new(1000), Workload::new(1_000_000), ipv6] {
        for tunnel in [Tunnel::Vxlan, Tunnel::MplsUdp] {
            all.extend(
                [Direction::Encapsulate, Direction::Decapsulate].map(|direction| Workload {
                    direction,
                    tunnel,
                    ..table
                }),
            );
        }
    }
    let bridged = [1000, 1_000_000].into_iter().flat_map(|macs| {
        let table = Workload { shape: Shape::Macs, ..Workload::new(macs) };
        [Direction::Encapsulate, Direction::Decapsulate]
            .map(|direction| Workload { direction, ..table })
    });
    if quick {
        return all[..5].iter().copied().chain([ipv6]).chain(bridged.take(2)).collect();
    }
    all.extend(bridged);
    for table in [Workload::new(1_000_000), scattered(1_000_000)] {
        all.extend(
            (table.shape == Shape::Scattered)
                .then_some([scattered(1000), table])
                .into_iter()
                .flatten(),
        );
        all.extend([
            Workload { segments: 4000, ..table },
            Workload { vrfs: 1000, ..table },
            Workload { vrfs: 1000, segments: 4000, ..table },
        ]);
    }
    all.push(Workload { direction: Direction::Decapsulate, vrfs: 1000, ..scattered(1_000_000) });
    all
}

pub fn beside_vpp(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    for workload in workloads(suite.is_brief()) {
        if suite.wants(&workload.to_string()) {
            compare(suite, workload)?;
        }
    }
    for workload in other_tunnels(suite.is_brief()) {
        if suite.wants(&workload.to_string()) {
            beside_vxlan(suite, workload)?;
        }
    }
    Ok(())
}

fn other_tunnels(quick: bool) -> impl Iterator<Item = Workload> {
    let ipv6 = Workload { shape: Shape::Ipv6, ..Workload::new(200_000) };
    let tables = [Workload::new(1000), Workload::new(1_000_000), ipv6];
    tables.into_iter().take(if quick { 1 } else { 3 }).flat_map(|table| {
        [Tunnel::Geneve, Tunnel::Srv6].into_iter().flat_map(move |tunnel| {
            [Direction::Encapsulate, Direction::Decapsulate].map(|direction| Workload {
                direction,
                tunnel,
                ..table
            })
        })
    })
}

/// Another tunnel may take a quarter more clocks than the same work in VXLAN.
fn beside_vxlan(suite: &mut Suite<'_>, workload: Workload) -> anyhow::Result<()> {
    let (routes, vxlan) = (workload.routes(), Workload { tunnel: Tunnel::Vxlan, ..workload });
    let frames = [workload, vxlan].map(|workload| Frames::new(workload, &routes));
    let mut measurement =
        Measurement::new(SECTION, workload.to_string(), [Goal::Times(0.8, "VXLAN")]);
    // Where their memory lies may make tables slower for good, so each round has new ones.
    for _ in 0..suite.rounds() {
        let mut subjects = Vec::new();
        for (name, frames) in ["plait", "VXLAN"].into_iter().zip(&frames) {
            let (tables, reader) = Tables::load(frames.workload, &routes)?;
            let mut forwarder = Forwarder::new(reader, frames, suite.instructions)?;
            Cpus::on(suite.cpus.router, || forwarder.check_every_frame())?;
            subjects.push((name, forwarder, tables));
        }
        for (name, forwarder, _) in &mut subjects {
            measurement.add(name, Cpus::on(suite.cpus.router, || forwarder.sample(SAMPLE))?);
        }
    }
    suite.record(measurement);
    Ok(())
}

fn compare(suite: &mut Suite<'_>, workload: Workload) -> anyhow::Result<()> {
    let routes = workload.routes();
    let frames = Frames::new(workload, &routes);
    let (_tables, reader) = Tables::load(workload, &routes)?;
    let mut plait = Forwarder::new(reader, &frames, suite.instructions)?;
    let lab = Lab::new();
    let vpp = suite
        .vpp
        .as_ref()
        .map(|binary| VppClocks::start(&lab, binary, suite.cpus, &routes, &frames))
        .transpose()?;
    vpp.iter().for_each(|vpp| suite.note_peer(vpp.version.clone()));

    let is_large = workload.prefixes > 1000 && workload.shape != Shape::Macs;
    let goal = Goal::Times(if is_large { 5.0 } else { 3.0 }, "VPP");
    let mut measurement = Measurement::new(SECTION, workload.to_string(), [goal]);
    Cpus::on(suite.cpus.router, || plait.check_every_frame())?;
    for _ in 0..suite.rounds() {
        measurement.add("plait", Cpus::on(suite.cpus.router, || plait.sample(SAMPLE))?);
        if let Some(vpp) = &vpp {
            measurement.add("VPP", vpp.sample(SAMPLE)?);
        }
    }
    suite.record(measurement);
    Ok(())
}
