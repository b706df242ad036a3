//! The remote segment: its routes, the failure of its first PE, and the packets that show both.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, SystemTime};

use anyhow::{Context, ensure};
use plait_bgp::codec::Peering;
use plait_lab::Wire;
use plait_net::{IpNet, Service, Vni};

use super::probe::Sighting;
use super::site::Site;
use crate::inject::{Table, Updates};
use crate::workload::{Frames, Route, Workload};

/// How many flows check the forwarding, each to a random prefix.
const FLOWS: usize = 1024;

/// Both ends are in one AS.
pub const PEERING: Peering = Peering { local_asn: 65000, remote_asn: 65000, four_octet_as: true };

pub struct Segment {
    pub table: Table,
    pub frames: Frames,
    pub failing: IpAddr,
    pub survivor: IpAddr,
}

/// One more prefix, announced after other routes so that a packet shows when they are applied.
pub struct Marker {
    pub announcement: Vec<u8>,
    pub frame: Vec<u8>,
}

impl Segment {
    pub fn new(workload: Workload) -> anyhow::Result<Self> {
        let (routes, vni) = (workload.routes(), Workload::label(0));
        let [failing, survivor] = Workload::pes(0).map(IpAddr::from);
        let table = Table {
            pes: vec![failing, survivor],
            esi: Workload::esi(0),
            service: Service::Vxlan(Vni::new(vni).context("the VNI is out of range")?),
            target: format!("65000:{vni}").parse()?,
            prefixes: routes.iter().map(|route| route.prefix).collect(),
        };
        Ok(Self { table, frames: Frames::with_count(workload, &routes, FLOWS), failing, survivor })
    }

    /// Every route of both PEs.
    pub fn announcement(&self) -> Vec<u8> {
        self.table.announce(&self.table.pes, PEERING).into_bytes()
    }

    /// No workload has a prefix that covers it.
    pub fn marker(&self, number: u8) -> Marker {
        let prefix = IpNet::from(IpAddr::from(Ipv4Addr::new(100, 68, 0, number)));
        let route = Route { vrf: 0, prefix, segment: 0 };
        let (prefixes, pes) = ([prefix], [self.survivor]);
        Marker {
            announcement: self.table.announce_prefixes(&prefixes, &pes, PEERING).into_bytes(),
            frame: Frames::with_count(self.frames.workload, &[route], 1).get(0).to_vec(),
        }
    }

    /// Checks that both PEs get a fair share of the flows, and tells those of the one to fail.
    pub fn doomed_flows(&self, site: &Site) -> anyhow::Result<Vec<&[u8]>> {
        let flows = self.frames.iter().zip(site.check_forwarding(&self.frames)?);
        let doomed: Vec<_> = flows.filter(|(_, pe)| *pe == self.failing).map(|it| it.0).collect();
        ensure!(
            (FLOWS / 3..FLOWS * 2 / 3).contains(&doomed.len()),
            "one of two PEs gets {} of {FLOWS} flows",
            doomed.len()
        );
        Ok(doomed)
    }

    /// Checks that the survivor gets every flow.
    pub fn check_failed_over(&self, site: &Site) -> anyhow::Result<()> {
        let pes = site.check_forwarding(&self.frames)?;
        ensure!(!pes.contains(&self.failing), "a flow still goes to the failed PE");
        Ok(())
    }

    /// The time of the probe that follows the last one toward the failed PE. With doomed flows
    /// alone, the router moved them before that, by at most one interval.
    pub fn moved_at(&self, sightings: &[Sighting]) -> anyhow::Result<Duration> {
        let last = sightings.iter().rposition(|sighting| sighting.pe == self.failing);
        let next = last.and_then(|last| sightings.get(last + 1));
        Ok(next.context("the probes show no failover")?.time)
    }
}

/// When a message came in at the router's end of the BGP link.
pub fn arrival(wire: &mut Wire, message: &[u8]) -> anyhow::Result<Duration> {
    let has_it = |bytes: &[u8]| bytes.windows(message.len()).any(|part| part == message);
    let frame = wire.frames().iter().find(|frame| !frame.outgoing && has_it(&frame.bytes));
    Ok(frame.context("the capture lacks an UPDATE")?.time)
}

/// On the clock of the kernel's timestamps.
pub fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// When the last of the flows began to be forwarded.
pub fn all_forwarded_at(sightings: &[Sighting]) -> Duration {
    let mut seen = HashSet::new();
    let firsts = sightings.iter().filter(|sighting| seen.insert(sighting.flow));
    firsts.map(|sighting| sighting.time).max().unwrap_or_default()
}

pub fn milliseconds(from: Duration, to: Duration) -> anyhow::Result<f64> {
    Ok(to.checked_sub(from).context("an effect came before its cause")?.as_secs_f64() * 1e3)
}
