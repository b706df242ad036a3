//! `plait run` with no generator: each worker's queue replays a capture from memory, through DPDK's
//! pcap driver. All workers share the tables and the uplink, where each has a transmit queue.
//!
//! That driver keeps the end of one receive queue and the start of the next on one cache line, which
//! costs two workers up to a sixth of their rate. So each replaying queue is a port of its own.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::ensure;
use plait_api::{Capture, Direction, Request, Row, Selection, Topic};
use plait_lab::{Lab, Signal};

use super::router::Router;
use crate::peers::pcap;
use crate::workload::{ACCESS_MAC, Frames, Route, Workload, gateway_announcement};

/// The driver keeps each in a buffer.
const FRAMES: usize = 2048;
/// The reason for the only drops.
const REPLAYED_ARP: &str = "no-interface";

pub struct Replay {
    /// Its tenants have VLANs, which keep them apart from the gateway's ARP reply.
    workload: Workload,
    routes: Vec<Route>,
    frames: Frames,
    capture: Vec<u8>,
    binary: PathBuf,
}

impl Replay {
    pub fn new(workload: Workload, binary: PathBuf) -> Self {
        let routes = workload.routes();
        let frames = Frames::with_count(workload, &routes, FRAMES);
        let capture = pcap::write(frames.iter().chain([&gateway_announcement()[..]]));
        Self { workload, routes, frames, capture, binary }
    }

    /// A router with a worker on each of these CPUs. It is paused.
    pub fn start(&self, lab: &Lab, name: &str, cpus: &[usize]) -> anyhow::Result<Replaying> {
        let busy = lab.write(&format!("{name}.pcap"), &self.capture);
        let empty = lab.write(&format!("{name}-empty.pcap"), pcap::write(std::iter::empty()));
        let ports = self.ports(cpus, &busy, &empty);
        let config = |access: &str, core: &str| {
            // A reload cannot raise a port's MTU, and the frames are small.
            let tables = self.workload.plait_config(access, "core").replace(", mtu = 1600", "");
            format!("{tables}\n{ports}\nbundle.core.ports = [\"{core}\"]")
        };
        // The uplink receives nothing, so it changes places with the first port until the gateway is known.
        let (learning, forwarding) = (config("out", "in0"), config("in0", "out"));
        let router =
            Router::start(lab, name, &self.binary, &learning, &self.workload, &self.routes);
        let plait = &router.plait;
        plait.wait_until_shown("hosts", |shown| shown["hosts"][0]["mac"].is_string());
        let text = std::fs::read_to_string(plait.config_path()).unwrap_or_default();
        plait.reload(&text.replace(&learning, &forwarding));
        plait.wait_for_counter("forwarding/encapsulated", 1 << 20);
        self.check_output(&router)?;
        let replaying = Replaying { router };
        replaying.pause();
        Ok(replaying)
    }

    /// The uplink discards what it is given, so some of that is captured before the timing starts.
    fn check_output(&self, router: &Router) -> anyhow::Result<()> {
        let select = Selection { count: Some(FRAMES as u64), ..Selection::default() };
        let capture = Capture { select, direction: Some(Direction::Out), snap_length: None };
        let mut frames = Vec::new();
        for row in plait_api::request(router.plait.socket_path(), &Request::Capture(capture))? {
            match row? {
                Row::Frame(frame) if frame.data[0] & 1 == 0 && frame.length >= 64 => {
                    frames.push(frame.data);
                }
                _ => {}
            }
        }
        ensure!(frames.len() > FRAMES / 2, "only {} frames were captured", frames.len());
        self.frames.check_all(frames.iter().map(Vec::as_slice))
    }

    /// The ports, and the tenants' interfaces on all but the first.
    fn ports(&self, cpus: &[usize], busy: &Path, empty: &Path) -> String {
        let queues = format!(",rx_pcap={}", empty.display()).repeat(cpus.len());
        let mut lines = vec![
            format!(
                r#"dataplane = {{ cores = {cpus:?}, idle = "poll", hugepages = "required", buffers = 16384 }}"#
            ),
            format!(r#"port.out.device = "dpdk:net_pcap_out{queues}""#),
        ];
        for port in 0..cpus.len() {
            let device = format!("net_pcap{port},infinite_rx=1,rx_pcap={}", busy.display());
            lines.push(format!(r#"port.in{port}.device = "dpdk:{device}""#));
            for vrf in (0..self.workload.vrfs).filter(|_| port > 0) {
                let vlan = self.workload.vlan(vrf).expect("there are several VRFs");
                lines.push(format!(
                    r#"interface.in{port}v{vrf} = {{ port = "in{port}", vlan = {vlan}, vrf = "v{vrf}", addresses = "100.67.{port}.1/24", mac = "{ACCESS_MAC}" }}"#
                ));
            }
        }
        lines.join("\n")
    }
}

pub struct Replaying {
    router: Router,
}

impl Replaying {
    pub fn pause(&self) {
        self.router.plait.process().signal(Signal::SIGSTOP);
    }

    pub fn resume(&self) {
        self.router.plait.process().signal(Signal::SIGCONT);
    }

    /// Asks on the control socket, since starting a client would take a worker's CPU for long.
    pub fn read(&self) -> anyhow::Result<Reading> {
        let request = Request::Show(Topic::Counters.into());
        let (mut forwarded, mut replies, mut dropped) = (0, 0, 0);
        for row in plait_api::request(self.router.plait.socket_path(), &request)? {
            match row? {
                Row::Counters(it) if it.name == "encapsulated" => forwarded = it.value,
                Row::Counters(it) if it.name == REPLAYED_ARP => replies = it.value,
                Row::Counters(it) if it.group == "drops" => dropped += it.value,
                _ => {}
            }
        }
        Ok(Reading { time: Instant::now(), forwarded, replies, dropped })
    }
}

pub struct Reading {
    time: Instant,
    forwarded: u64,
    /// Those dropped as [`REPLAYED_ARP`].
    replies: u64,
    dropped: u64,
}

impl Reading {
    /// Fails if a packet was dropped meanwhile.
    pub fn mpps_since(&self, before: &Self) -> anyhow::Result<f64> {
        let packets = self.forwarded - before.forwarded;
        // One ARP reply comes with each pass. The counters are not read at one instant.
        let are_replies = self.replies - before.replies <= packets / FRAMES as u64 * 9 / 8 + 2;
        ensure!(self.dropped == before.dropped && are_replies, "packets were dropped");
        Ok(packets as f64 / (self.time - before.time).as_secs_f64() / 1e6)
    }
}
