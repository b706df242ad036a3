//! Settings, frames and isolation.

use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use etherparse::PacketBuilder;
use plait_ports::{Hugepages, Mbuf, PortSettings, Settings, WorkerPorts, allowed_cpus};

pub const PATIENCE: Duration = Duration::from_secs(60);
pub const SOURCE: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub const DESTINATION: [u8; 6] = [2, 0, 0, 0, 0, 2];

const ROLE: &str = "PLAIT_TEST_ROLE";

/// What this process was started for, if a test started it.
pub fn role() -> Option<String> {
    env::var(ROLE).ok()
}

/// Runs the present test again, in a new network namespace.
pub fn this_test(role: &str) -> Command {
    let mut command = Command::new("unshare");
    command.arg("--net").arg(env::current_exe().unwrap()).env(ROLE, role);
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
    command
}

/// DPDK starts once in a process, so the body gets its own.
pub fn isolated(body: impl FnOnce()) {
    const FINISHED: &str = "the isolated body finished";
    if role().is_some() {
        body();
        return println!("{FINISHED}");
    }
    let probe = Command::new("unshare").args(["--net", "true"]).output();
    if !probe.is_ok_and(|output| output.status.success()) {
        assert!(env::var("CI").as_deref() != Ok("true"), "cannot make a network namespace");
        return eprintln!("skipped: making a network namespace needs root");
    }
    let output = this_test("body").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && text.contains(FINISHED), "{}\n{text}", output.status);
}

pub fn port(device: &str, mtu: u16) -> PortSettings {
    PortSettings {
        name: "p".into(),
        device: device.parse().unwrap(),
        mtu,
        vlan_tags: 0,
        rx_descriptors: None,
        tx_descriptors: None,
    }
}

pub fn settings(workers: usize, ports: impl Into<Vec<PortSettings>>) -> Settings {
    Settings {
        workers: vec![allowed_cpus().unwrap()[0]; workers],
        control_cpu: None,
        hugepages: Hugepages::Auto,
        buffers: None,
        udp_checksum_offload: false,
        chains: false,
        ports: ports.into(),
    }
}

pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

/// A frame with an IP packet of that length.
pub fn udp(flow: u16, length: usize) -> Vec<u8> {
    let payload: Vec<_> = (0..length - 28).map(|at| at as u8).collect();
    let ip = PacketBuilder::ethernet2(SOURCE, DESTINATION).ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64);
    let mut frame = Vec::new();
    ip.udp(flow, 9).write(&mut frame, &payload).unwrap();
    frame
}

pub fn packet(worker: &WorkerPorts, frame: &[u8]) -> Mbuf {
    let mut packet = worker.pool.alloc().unwrap();
    packet.reframe(0, frame.len()).unwrap().copy_from_slice(frame);
    packet
}

pub fn send(worker: &mut WorkerPorts, port: usize, frame: &[u8]) {
    let mut packets = vec![packet(worker, frame)];
    wait_until("the driver takes the frame", || worker.tx[port].send(&mut packets) == 1);
}

/// One burst from each of the worker's queues.
pub fn poll(worker: &mut WorkerPorts) -> Vec<Mbuf> {
    let mut packets = Vec::with_capacity(32 * worker.rx.len());
    for (_, queue) in &mut worker.rx {
        queue.receive(&mut packets, 32);
    }
    packets
}

pub fn receive(worker: &mut WorkerPorts, count: usize) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    wait_until("the frames arrive", || {
        for packet in poll(worker) {
            assert!(!packet.is_chained());
            frames.push(packet.data().to_vec());
        }
        frames.len() >= count
    });
    frames
}
