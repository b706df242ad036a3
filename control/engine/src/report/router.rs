//! The reports on the router as a whole, its workers and its limits.

use std::time::Instant;

use plait_api::{Histogram, Row, Summary, Usage, Worker};
use plait_dataplane::{BURST, Counters, DropReason};
use plait_link::bfd::State;
use plait_net::{InterfaceId, PortId, SegmentId};

use super::Readings;
use crate::Engine;

impl Engine {
    pub(super) fn summary(&self, now: Instant, readings: &Readings) -> Summary {
        let Self { config, evpn, speaker, .. } = self;
        let routed =
            InterfaceId::enumerate(&config.interfaces).map(|it| evpn.routing().is_up(it.0));
        let circuits = config.circuits().map(|(id, _)| evpn.is_circuit_up(id));
        let segments = SegmentId::enumerate(&config.segments);
        let age = |since| now.saturating_duration_since(since);
        Summary {
            id: config.router.id,
            asn: config.router.asn,
            vteps: config.router.vteps().collect(),
            version: readings.version.into(),
            uptime_seconds: age(self.history.started).as_secs_f64(),
            cleared_seconds: self.baselines.cleared_at.map(|at| age(at).as_secs()),
            workers: readings.workers.len() as u64,
            ports: self.links.iter().flat_map(|link| &link.carriers).copied().collect(),
            interfaces: routed.chain(circuits).collect(),
            sessions: speaker.peers().map(|(peer, _)| speaker.is_established(peer)).collect(),
            bfd: self.liveness.sessions.iter(now).map(|(_, it)| it.state == State::Up).collect(),
            segments: segments.map(|(id, _)| evpn.segment(id).is_joined()).collect(),
            vrfs: config.vrfs.len() as u64 - 1,
            bridges: config.bridges.len() as u64,
            prefixes: evpn.routing().prefixes(),
            macs: evpn.mac_count() as u64,
            hosts: self.neighbors.count() as u64,
        }
    }

    pub(super) fn worker_rows(&self, now: Instant, readings: &Readings) -> Vec<Row> {
        let describe = |(worker, (cpu, ports)): (&Counters, &(usize, Vec<PortId>))| {
            let mut sizes = Histogram::new((0..=BURST.ilog2()).map(|power| f64::from(1 << power)));
            let mut packets = 0;
            for (size, bursts) in worker.bursts() {
                sizes.add(size as f64, bursts);
                packets += size as u64 * bursts;
            }
            let uptime = now.saturating_duration_since(self.history.started);
            let counters = [
                ("rx-packets", packets),
                ("bursts", sizes.count),
                ("drops", DropReason::ALL.iter().map(|reason| worker.dropped(*reason)).sum()),
                ("busy-microseconds", worker.busy().as_micros() as u64),
                ("microseconds", uptime.as_micros() as u64),
            ];
            Row::Workers(Worker {
                cpu: *cpu,
                queues: ports.iter().map(|it| self.config.ports[it.index()].name.clone()).collect(),
                counters: counters.map(|(name, value)| (name.into(), value)).into(),
                burst_sizes: sizes,
            })
        };
        readings
            .workers
            .iter()
            .map(|worker| &**worker)
            .zip(&readings.places)
            .map(describe)
            .collect()
    }

    pub(super) fn usage_rows(&self, readings: &Readings) -> Vec<Row> {
        let tables = self.evpn.routing().usage().map(|(name, used, limit)| Usage {
            resource: name.into(),
            used: used as u64,
            limit: limit as u64,
        });
        let pools = readings.pools.iter().enumerate().map(|(number, &(used, limit))| Usage {
            resource: format!("buffers-{number}"),
            used: used.into(),
            limit: limit.into(),
        });
        tables.into_iter().chain(pools).map(Row::Usage).collect()
    }
}
