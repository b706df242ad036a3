//! VPP's clocks a packet, from `show runtime`, with its own generator replaying our frames.

use std::path::Path;

use anyhow::ensure;
use plait_lab::{Lab, PATIENCE, Signal, wait_until};

use super::pcap;
use super::vpp::Vpp;
use crate::machine::Cpus;
use crate::workload::{ACCESS_MAC, CORE_MAC, Direction, Frames, Route};

/// How many of its output frames are checked.
const CHECKED: usize = 4096;

pub struct VppClocks {
    vpp: Vpp,
    pub version: String,
    output: &'static str,
}

impl VppClocks {
    pub fn start(
        lab: &Lab,
        binary: &Path,
        cpus: Cpus,
        routes: &[Route],
        frames: &Frames,
    ) -> anyhow::Result<Self> {
        let vpp = Vpp::start(lab, binary, cpus.router, &frames.workload)?;
        for (interface, mac) in [("pg0", ACCESS_MAC), ("pg1", CORE_MAC)] {
            vpp.exec(&format!("create packet-generator interface {interface}\nset interface mac address {interface} {mac}"))?;
        }
        vpp.configure(&frames.workload, routes, "pg0", "pg1")?;
        let (input, output) = if frames.workload.direction == Direction::Encapsulate {
            ("pg0", "pg1")
        } else {
            ("pg1", "pg0")
        };
        let (sent, captured) =
            (lab.write("in.pcap", pcap::write(frames.iter())), lab.directory().join("out.pcap"));
        vpp.exec(&format!(
            "packet-generator new pcap {} name frames source {input} node ethernet-input",
            sent.display()
        ))?;

        let clocks = Self { version: vpp.version(), vpp, output };
        clocks.vpp.exec(&format!(
            "packet-generator capture {output} pcap {} count {}",
            captured.display(),
            2 * CHECKED
        ))?;
        clocks.send(CHECKED)?;
        clocks.vpp.exec(&format!(
            "packet-generator capture {output} pcap {} disable",
            captured.display()
        ))?;
        let capture = std::fs::read(captured).unwrap_or_default();
        let unicast: Vec<&[u8]> = pcap::read(&capture).filter(|frame| frame[0] & 1 == 0).collect();
        ensure!(
            unicast.len() == CHECKED,
            "VPP forwarded {} of {CHECKED} frames: {}",
            unicast.len(),
            clocks.vpp.cli("show errors")?
        );
        frames.check_all(unicast.into_iter())?;
        // A first pass warms its caches, as checking every frame does plait's.
        clocks.send(frames.count())?;
        clocks.vpp.process.signal(Signal::SIGSTOP);
        Ok(clocks)
    }

    /// The forwarding nodes' clocks, without the generator and the output interface. Between
    /// samples it is stopped, since others are measured on its CPU.
    pub fn sample(&self, packets: usize) -> anyhow::Result<f64> {
        self.vpp.process.signal(Signal::SIGCONT);
        self.vpp.exec("clear runtime")?;
        self.send(packets)?;
        let runtime = self.vpp.cli("show runtime")?;
        self.vpp.process.signal(Signal::SIGSTOP);
        let (mut clocks, mut sent) = (0.0, 0.0);
        for line in runtime.lines() {
            let fields: Vec<&str> = line.split_whitespace().collect();
            let [name, _state, _calls, vectors, _suspends, each, ..] = fields[..] else { continue };
            let (Ok(vectors), Ok(each)) = (vectors.parse::<f64>(), each.parse::<f64>()) else {
                continue;
            };
            match name.strip_prefix(self.output) {
                Some("-tx") => sent = vectors,
                _ if name.starts_with("pg") => {}
                _ => clocks += vectors * each,
            }
        }
        ensure!(sent >= packets as f64, "VPP forwarded {sent} of {packets} packets:\n{runtime}");
        if std::env::var_os("PLAIT_BENCH_VERBOSE").is_some() {
            eprintln!("{runtime}");
        }
        Ok(clocks / packets as f64)
    }

    fn send(&self, packets: usize) -> anyhow::Result<()> {
        self.vpp.exec(&format!("packet-generator configure frames limit {packets}\npacket-generator enable-stream frames"))?;
        wait_until("VPP's generator ends", PATIENCE, || {
            // Each question interrupts its forwarding.
            std::thread::sleep(std::time::Duration::from_millis(250));
            self.vpp.cli("show packet-generator").is_ok_and(|streams| !streams.contains("Yes"))
        });
        Ok(())
    }
}
