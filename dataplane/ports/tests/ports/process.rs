//! What starting DPDK does to the process.

use std::fs;
use std::path::Path;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use plait_ports::{allowed_cpus, dpdk_version, open};

use crate::support::*;

fn threads() -> Vec<i32> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    entries.map(|entry| entry.unwrap().file_name().to_str().unwrap().parse().unwrap()).collect()
}

#[test]
fn the_caller_stays_unpinned_and_dpdk_keeps_off_the_workers() {
    isolated(|| {
        let (allowed, ours) = (allowed_cpus().unwrap(), threads());
        let folder = tempfile::tempdir().unwrap();
        let vhost = port(&format!("vhost:{}/socket", folder.path().display()), 1500);
        let _ports = open(&settings(1, [vhost])).unwrap();
        assert_eq!(allowed_cpus().unwrap(), allowed);

        let mut expected = CpuSet::new();
        let others = if allowed.len() > 1 { &allowed[1..] } else { &allowed };
        others.iter().for_each(|cpu| expected.set(*cpu).unwrap());
        let added: Vec<_> = threads().into_iter().filter(|id| !ours.contains(id)).collect();
        assert!(!added.is_empty());
        for thread in added {
            assert_eq!(sched_getaffinity(Pid::from_raw(thread)), Ok(expected));
        }
    });
}

#[test]
fn dpdk_starts_once_and_leaves_no_folder() {
    isolated(|| {
        open(&settings(1, [])).unwrap();
        assert!(!Path::new(&format!("/var/run/dpdk/plait{}", std::process::id())).exists());
        let refusal = open(&settings(1, [])).unwrap_err().to_string();
        assert_eq!(refusal, "cannot start DPDK: it starts only once in a process");
    });
}

#[test]
fn a_failure_names_the_port_and_quotes_dpdk() {
    isolated(|| {
        let settings = settings(1, [port("dpdk:net_af_packet0,iface=absent", 1500)]);
        let message = open(&settings).unwrap_err().to_string();
        assert!(message.starts_with("port p (dpdk:net_af_packet0,iface=absent): "), "{message}");
        assert!(message.contains("ioctl failed (SIOCGIFINDEX)"), "{message}");
    });
}

#[test]
fn two_ports_cannot_have_one_device() {
    isolated(|| {
        let devices = [port("dpdk:net_null0", 1500), port("dpdk:net_null0,size=100", 1500)];
        let message = open(&settings(1, devices)).unwrap_err().to_string();
        assert!(message.contains("another port has it already"), "{message}");
    });
}

#[test]
fn the_version_is_that_of_the_installed_library() {
    let mut query = std::process::Command::new("pkg-config");
    let installed = query.args(["--modversion", "libdpdk"]).output().unwrap().stdout;
    assert_eq!(dpdk_version(), String::from_utf8(installed).unwrap().trim());
}
