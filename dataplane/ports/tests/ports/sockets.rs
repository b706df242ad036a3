//! `memif:` and `vhost:` ports, with a second process as their client.

use std::os::unix::net::UnixListener;
use std::process::{Child, Stdio};

use plait_ports::open;

use crate::support::*;

struct Peer(Child);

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
    if let Some(device) = role().filter(|role| role.starts_with("dpdk:")) {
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
        let mut command = this_test(&format!("dpdk:{client}{}", path.display()));
        let peer = Peer(command.stdout(Stdio::null()).spawn().unwrap());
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
    let client = "net_memif0,role=client,socket-abstract=no,socket=";
    isolated(|| serves_one_client_after_another("memif", client));
}

#[test]
fn vhost_replaces_a_dead_socket_and_carries_jumbo_frames() {
    isolated(|| serves_one_client_after_another("vhost", "net_virtio_user0,path="));
}
