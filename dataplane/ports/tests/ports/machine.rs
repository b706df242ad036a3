//! A made-up machine.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use plait_ports::{Error, Host, Settings, preflight};
use tempfile::TempDir;

use crate::support::{port, settings};

pub const NIC: &str = "0000:3b:00.0";
pub const PAGES: &str = "/sys/devices/system/node/node1/hugepages/hugepages-2048kB";

/// Has root, `eth0`, and a NIC on vfio-pci. CPU 2 is on node 1, which has 2 GiB of huge pages.
pub struct Machine(TempDir);

impl Machine {
    pub fn new() -> Self {
        let machine = Self(tempfile::tempdir().unwrap());
        machine.write("/proc/self/status", "Name:\tplait\nCapEff:\t000001ffffffffff\n");
        machine.write("/proc/self/limits", "Max locked memory     65536     65536     bytes\n");
        machine.write("/proc/self/uid_map", "0 0 4294967295\n");
        machine.write("/proc/thread-self/net/dev", "Inter-|\n face |\n    lo: 0 0\n  eth0: 0 0\n");
        machine.write("/sys/devices/system/cpu/cpu2/node1", "");
        machine.write(&format!("/sys/bus/pci/devices/{NIC}/vendor"), "0x8086\n");
        machine.write("/dev/vfio/7", "");
        machine.link("iommu_group", "7");
        machine.link("driver", "vfio-pci");
        machine.reserve(1024, 1024);
        for driver in ["mempool_ring", "net_af_packet", "net_memif", "net_mlx5", "net_vhost"] {
            let folder = dpdk::driver_folder().display();
            machine.write(&format!("{folder}/librte_{driver}.so.23.0"), "");
        }
        machine
    }

    pub fn path(&self, absolute: &str) -> PathBuf {
        self.0.path().join(&absolute[1..])
    }

    pub fn write(&self, file: &str, text: &str) {
        fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        fs::write(self.path(file), text).unwrap();
    }

    pub fn link(&self, name: &str, target: &str) {
        self.link_of(NIC, name, target);
    }

    pub fn link_of(&self, device: &str, name: &str, target: &str) {
        let link = self.path(&format!("/sys/bus/pci/devices/{device}/{name}"));
        let _ = fs::remove_file(&link);
        symlink(format!("../../{target}"), link).unwrap();
    }

    pub fn reserve(&self, total: u64, free: u64) {
        self.write(&format!("{PAGES}/nr_hugepages"), &format!("{total}\n"));
        self.write(&format!("{PAGES}/free_hugepages"), &format!("{free}\n"));
    }

    pub fn check(&self, settings: &Settings) -> Result<(), Error> {
        preflight(settings, &self.host())
    }

    pub fn host(&self) -> Host {
        Host { root: self.0.path().into(), allowed_cpus: vec![0, 1, 2, 5] }
    }

    #[track_caller]
    pub fn refuses(&self, settings: &Settings, words: &str) {
        let message = self.check(settings).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

pub fn one(device: &str) -> Settings {
    Settings { workers: vec![2], ..settings(1, [port(device, 1500)]) }
}
