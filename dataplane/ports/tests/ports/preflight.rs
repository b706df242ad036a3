//! The checks before DPDK starts, on a made-up machine.

use std::fs;
use std::os::unix::net::UnixListener;

use plait_ports::{Error, Hugepages, Settings};

use crate::machine::{Machine, NIC, PAGES, one};
use crate::support::port;

#[test]
fn a_cpu_outside_the_allowed_set_is_refused() {
    let (machine, good) = (Machine::new(), one("linux:eth0"));
    let words = "CPU 3 is not one that this process may use (0-2,5)";
    machine.refuses(&Settings { workers: vec![2, 3], ..good.clone() }, words);
    machine.refuses(&Settings { control_cpu: Some(3), ..good.clone() }, words);
    machine.refuses(&Settings { workers: vec![], ..good }, "no worker");
}

#[test]
fn the_advice_on_huge_pages_is_exactly_enough() {
    for (total, free) in [(0, 0), (100, 3)] {
        let machine = Machine::new();
        machine.reserve(total, free);
        let Err(Error::TooFewHugepages { pages, .. }) = machine.check(&one(NIC)) else {
            panic!("{free} free pages were not found too few");
        };
        machine.refuses(&one(NIC), &format!("echo {} > {PAGES}/nr_hugepages", total + pages));
        machine.reserve(total + pages - 1, free + pages - 1);
        machine.refuses(&one(NIC), "reserve 1 more");
        machine.reserve(total + pages, free + pages);
        machine.check(&one(NIC)).unwrap();
    }
}

#[test]
fn huge_pages_are_needed_only_by_nics_or_on_request() {
    let machine = Machine::new();
    fs::remove_dir_all(machine.path(PAGES)).unwrap();
    machine.check(&one("linux:eth0")).unwrap();
    machine.check(&Settings { hugepages: Hugepages::Off, ..one(NIC) }).unwrap();
    let required = Settings { hugepages: Hugepages::Required, ..one("linux:eth0") };
    machine.refuses(&required, "CONFIG_HUGETLBFS");
}

#[test]
fn a_nic_without_an_iommu_cannot_do_without_huge_pages() {
    let (machine, off) = (Machine::new(), Settings { hugepages: Hugepages::Off, ..one(NIC) });
    machine.write("/dev/vfio/noiommu-7", "");
    machine.refuses(&off, "without an IOMMU needs huge pages");
    machine.link("driver", "igb_uio");
    machine.refuses(&off, "igb_uio needs huge pages");
    machine.check(&one(NIC)).unwrap();
}

#[test]
fn a_nic_must_exist_and_be_bound_for_dpdk() {
    let machine = Machine::new();
    machine.refuses(&one("0000:3b:00.1"), "port p (0000:3b:00.1): there is no such PCI device");
    fs::remove_file(machine.path("/dev/vfio/7")).unwrap();
    machine.refuses(&one(NIC), "cannot use /dev/vfio/7");
    machine.link("driver", "ice");
    machine.refuses(&one(NIC), "bound to ice");
    machine.refuses(&one(NIC), "dpdk-devbind.py --bind=vfio-pci 0000:3b:00.0");
}

#[test]
fn a_connectx_stays_with_its_kernel_driver() {
    let machine = Machine::new();
    machine.write(&format!("/sys/bus/pci/devices/{NIC}/vendor"), "0x15b3\n");
    machine.refuses(&one(NIC), "--bind=mlx5_core");
    machine.link("driver", "mlx5_core");
    machine.check(&one(NIC)).unwrap();
}

#[test]
fn a_linux_device_must_exist_and_its_driver_be_installed() {
    let machine = Machine::new();
    machine.refuses(&one("linux:eth"), "no such device");
    machine.refuses(&one("xdp:eth0"), "apt-get install librte-net-af-xdp");
}

#[test]
fn missing_privileges_are_named() {
    let machine = Machine::new();
    machine.write("/proc/self/status", "CapEff:\t0000000000002000\n");
    machine.refuses(&one("linux:eth0"), "it needs CAP_NET_ADMIN;");
    machine.refuses(&one("xdp:eth0"), "it needs CAP_NET_ADMIN and CAP_SYS_ADMIN;");
    machine.write("/proc/self/status", "CapEff:\t0000000000003000\n");
    // Two rings of 1024 slots, of 2 KiB each.
    machine.refuses(&one("linux:eth0"), "ulimit -l 4096");
}

#[test]
fn root_in_a_user_namespace_is_still_bound_by_the_lock_limit() {
    let machine = Machine::new();
    machine.write("/proc/self/uid_map", "0 1000 1\n");
    machine.refuses(&one("linux:eth0"), "the limit is 64 KiB");
}

#[test]
fn sizes_that_cannot_work_are_refused() {
    let machine = Machine::new();
    machine.refuses(&Settings { buffers: Some(1024), ..one(NIC) }, "raise `buffers`");
    for (device, words) in [("xdp:eth0", "up to 3505 bytes"), ("linux:eth0", "up to 32000 bytes")] {
        machine.refuses(&Settings { ports: vec![port(device, 65535)], ..one(NIC) }, words);
    }
}

#[test]
fn only_a_dead_socket_may_be_in_the_way() {
    let machine = Machine::new();
    let at = |name: &str| one(&format!("vhost:{}", machine.path(name).display()));
    machine.refuses(&at("/absent/socket"), "a writable folder that exists");
    machine.refuses(&at("/dev/vfio/7"), "something other than a socket");

    let listener = UnixListener::bind(machine.path("/socket")).unwrap();
    machine.refuses(&at("/socket"), "another process listens");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "the check disturbed the listener");
}

#[test]
fn an_absent_an_offline_and_an_isolated_cpu_each_have_their_remedy() {
    let machine = Machine::new();
    machine.write("/sys/devices/system/cpu/present", "0-7\n");
    machine.write("/sys/devices/system/cpu/online", "0-5,7\n");
    let on = |cpu| Settings { workers: vec![cpu], ..one("linux:eth0") };
    machine.refuses(&on(8), "CPU 8 does not exist");
    machine.refuses(&on(6), "echo 1 > /sys/devices/system/cpu/cpu6/online");
    machine.refuses(&on(3), "`taskset -c 0-3,5`, or with CPUAffinity=0-3,5 ");
}

#[test]
fn a_nic_needs_an_iommu_group_that_linux_does_not_use() {
    let machine = Machine::new();
    let (bridge, twin) = ("0000:3a:00.0", "0000:3b:00.1");
    for (device, class, driver) in [(bridge, "0x060400", "pcieport"), (twin, "0x020000", "ice")] {
        machine.write(&format!("/sys/kernel/iommu_groups/7/devices/{device}"), "");
        machine.write(&format!("/sys/bus/pci/devices/{device}/class"), class);
        machine.link_of(device, "driver", driver);
    }
    machine.refuses(&one(NIC), "--bind=vfio-pci 0000:3b:00.1");
    machine.link_of(twin, "driver", "vfio-pci");
    machine.check(&one(NIC)).unwrap();

    machine.link("driver", "ice");
    fs::remove_file(machine.path(&format!("/sys/bus/pci/devices/{NIC}/iommu_group"))).unwrap();
    machine.refuses(&one(NIC), "intel_iommu=on");
}

#[test]
fn what_vfio_pins_counts_against_the_lock_limit() {
    let machine = Machine::new();
    machine.write("/proc/self/status", "CapEff:\t0000000000000000\n");
    machine.refuses(&one(NIC), "the limit is 64 KiB");
}
