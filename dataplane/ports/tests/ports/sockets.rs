//! `memif:` and `vhost:` ports, with a second process as their client.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::Instant;

use plait_ports::open;

use crate::support::*;

const MEMIF_CLIENT: &str = "net_memif0,role=client,socket-abstract=no,socket=";

struct Peer(Child);

impl Peer {
    fn start(client: &str, path: &Path) -> Self {
        let mut command = this_test(&format!("dpdk:{client}{}", path.display()));
        Self(command.stdout(Stdio::null()).spawn().unwrap())
    }
}

/// The device to open, if this process is a peer.
fn peer_device() -> Option<String> {
    role().filter(|role| role.starts_with("dpdk:"))
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Sends back whatever arrives, until it is killed or runs out of patience.
fn echo(device: &str) {
    let worker = &mut open(&settings(1, [port(device, 9000)])).unwrap().workers[0];
    wait_until("the test ends", || {
        let mut packets = poll(worker);
        worker.tx[0].send(&mut packets);
        false
    });
}

fn serves_one_client_after_another(kind: &str, client: &str) {
    if let Some(device) = peer_device() {
        return echo(&device);
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    drop(UnixListener::bind(&path).unwrap());
    let settings = settings(2, [port(&format!("{kind}:{}", path.display()), 9000)]);
    let mut ports = open(&settings).unwrap();
    let is_up = || ports.ports[0].link().unwrap().up;
    assert!(!is_up() && !ports.ports[0].unfinished_checksums());

    for _ in 0..2 {
        let peer = Peer::start(client, &path);
        wait_until("the client connects", is_up);
        let refusal = open(&settings).unwrap_err().to_string();
        assert!(refusal.contains("another process listens"), "{refusal}");
        for (sender, length) in [(0, 46), (1, 9000)] {
            send(&mut ports.workers[sender], 0, &udp(1, length));
            assert_eq!(receive(&mut ports.workers[0], 1), [udp(1, length)]);
        }
        drop(peer);
        wait_until("the link falls", || !is_up());
    }
    if kind == "vhost" {
        let events = ports.ports[0].link_events().unwrap();
        assert_eq!(nix::unistd::read(events, &mut [0; 8]), Ok(8));
    }
    drop(ports);
    assert!(!path.exists());
}

#[test]
fn memif_replaces_a_dead_socket_and_carries_jumbo_frames() {
    isolated(|| serves_one_client_after_another("memif", MEMIF_CLIENT));
}

#[test]
fn vhost_replaces_a_dead_socket_and_carries_jumbo_frames() {
    isolated(|| serves_one_client_after_another("vhost", "net_virtio_user0,path="));
}

#[test]
fn a_memif_client_may_die_in_the_middle_of_a_burst() {
    outlives_its_clients("memif:");
}

#[test]
fn a_client_of_dpdks_memif_server_may_too() {
    outlives_its_clients("dpdk:net_memif1,role=server,socket-abstract=no,socket=");
}

fn outlives_its_clients(server: &str) {
    isolated(|| {
        if let Some(device) = peer_device() {
            return echo(&device);
        }
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let memif = port(&format!("{server}{}", path.display()), 9000);
        let mut ports = open(&settings(1, [memif])).unwrap();
        let (worker, frame) = (&mut ports.workers[0], udp(1, 2000));
        let is_up = || ports.ports[0].link().unwrap().up;
        for _ in 0..10 {
            let mut peer = Peer::start(MEMIF_CLIENT, &path);
            wait_until("the client connects", is_up);
            send(worker, 0, &frame);
            assert_eq!(receive(worker, 1)[0], frame);

            peer.0.kill().unwrap();
            let (deadline, mut packets) = (Instant::now() + PATIENCE, Vec::with_capacity(32));
            while is_up() {
                assert!(Instant::now() < deadline, "the link stays up");
                for _ in 0..100_000 {
                    worker.rx[0].1.receive(&mut packets, 32);
                }
            }
        }
    });
}
