//! testpmd, passing frames on unread: what the ports alone allow.

use std::path::{Path, PathBuf};

use plait_lab::{Lab, Process};

use super::memif_server;
use crate::machine::Cpus;

pub fn start_testpmd(lab: &Lab, binary: &Path, cpus: Cpus, sockets: &[PathBuf; 2]) -> Process {
    let mut arguments = vec![format!("--lcores=0@{},1@{}", cpus.other, cpus.router)];
    arguments.extend(
        sockets
            .iter()
            .enumerate()
            .map(|(number, socket)| format!("--vdev={}", memif_server(number, socket))),
    );
    // With a period for statistics it runs until it is signalled, and not until its input ends.
    let rest = "--in-memory --no-pci --iova-mode=va -- --forward-mode=io --burst=64 --total-num-mbufs=8191 \
                --disable-link-check --no-flush-rx --stats-period=3600";
    arguments.extend(rest.split_whitespace().map(String::from));
    let process = lab.node("testpmd").spawn(binary, &arguments);
    // Its sockets are there sooner, but refuse a client until their ports have started.
    process.wait_until_ready(|| process.log().contains("Port 1: "));
    process
}
