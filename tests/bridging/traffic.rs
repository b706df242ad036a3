//! Streams between the tenants, and what the spines see of them.

use std::collections::HashMap;

use plait_lab::{Report, Stream, Wire};

use crate::clos::{Clos, addresses};

/// No ARP, ND or BGP packet ends in a payload like a stream's.
const PAYLOAD: usize = 64;

pub struct Streams(Vec<Stream>);

impl Streams {
    /// Warm streams toward TS1 and from it, bridged and routed, and one toward TS2.
    pub fn start(clos: &Clos) -> Self {
        let [ts1, ts2, ts3, ts4] = &clos.hosts;
        clos.ces.iter().for_each(|ce| ce.ovs.widen_sockets());
        let plans = [
            Stream::between(ts3, ts1, &addresses(1, 1)[0]),
            Stream::between(ts3, ts1, &addresses(1, 1)[1]),
            Stream::between(ts4, ts1, &addresses(1, 1)[0]),
            Stream::between(ts4, ts1, &addresses(1, 1)[1]),
            Stream::between(ts1, ts3, &addresses(1, 3)[1]),
            Stream::between(ts1, ts4, &addresses(3, 4)[0]),
            Stream::between(ts3, ts2, &addresses(1, 2)[0]),
        ];
        let mut streams =
            Self(plans.map(|plan| plan.flows(32).rate(100).payload(PAYLOAD).start()).into());
        streams.0.iter().for_each(Stream::wait_until_every_flow_delivers);
        // Until L3 has their routes, it floods their frames.
        let macs = [ts1, ts2].map(|host| host.device("eth0").mac().to_string());
        clos.leaves[2].wait_until_shown("macs", |shown| {
            let rows = plait_lab::rows(shown, "macs");
            macs.iter()
                .all(|mac| rows.iter().any(|row| row["mac"] == *mac && row["state"] == "remote"))
        });
        streams.0.iter_mut().for_each(Stream::warm_up);
        streams
    }

    /// Waits until every flow delivers, and checks that nothing so far came twice, and that nothing
    /// is lost from then on.
    #[track_caller]
    pub fn assert_recovered(&mut self, when: &str) {
        self.0.iter().for_each(Stream::wait_until_every_flow_delivers);
        for report in self.reports() {
            assert_eq!(report.duplicated, 0, "{when}: {report}");
        }
        self.wait_for_packets(64);
        for report in self.reports() {
            assert!(
                report.sent > 0 && report.lost + report.duplicated == 0,
                "after {when}: {report}"
            );
        }
    }

    /// Starts over, after a host has been away.
    pub fn restart(&mut self, clos: &Clos) {
        self.0.clear();
        *self = Self::start(clos);
    }

    pub fn wait_for_packets(&self, count: usize) {
        self.0[0].wait_for_packets(count);
    }

    /// On what was sent since the last call.
    pub fn reports(&mut self) -> Vec<Report> {
        std::thread::scope(|scope| {
            let reports: Vec<_> =
                self.0.iter_mut().map(|stream| scope.spawn(|| stream.report())).collect();
            reports.into_iter().map(|report| report.join().unwrap()).collect()
        })
    }
}

/// What the leaves send to the spines.
pub struct Core(Vec<Wire>);

impl Core {
    pub fn watch(clos: &Clos) -> Self {
        Self(clos.uplinks.iter().flatten().map(|link| link.near.wire()).collect())
    }

    /// How often the most travelled of the streams' packets has entered a tunnel since the last call.
    pub fn most_tunnels(&mut self) -> usize {
        let mut counts = HashMap::new();
        for frame in self.0.iter_mut().flat_map(Wire::take) {
            // With the UDP header, whose ports and checksum tell the streams apart.
            let Some(datagram) = frame.last_chunk::<{ 8 + PAYLOAD }>() else { continue };
            if datagram[4..6] == [0, 8 + PAYLOAD as u8] && datagram[8..16] == datagram[16..24] {
                *counts.entry(*datagram).or_default() += 1;
            }
        }
        counts.into_values().max().unwrap_or(0)
    }
}
