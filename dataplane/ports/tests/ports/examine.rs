//! The examination of a made-up machine.

use std::os::unix::fs::symlink;

use plait_ports::{Finding, Settings, Verdict, examine};

use crate::machine::{Machine, NIC, PAGES, one};
use crate::support::port;

/// Its NIC is an Intel E810, and it has this machine's own driver for that.
fn with_an_e810() -> Machine {
    let machine = Machine::new();
    machine.write(&format!("/sys/bus/pci/devices/{NIC}/device"), "0x159b\n");
    let driver = dpdk::driver_folder().join("librte_net_ice.so");
    symlink(&driver, machine.path(driver.to_str().unwrap())).unwrap();
    machine
}

/// Each finding with that verdict, as "subject: text -> remedy".
fn said(machine: &Machine, settings: &Settings, verdict: Verdict) -> Vec<String> {
    let findings = examine(settings, &machine.host(), true);
    assert!(findings.iter().all(|it| it.remedy.is_none() == (it.verdict == Verdict::Ok)));
    let line = |Finding { subject, text, remedy, .. }| {
        format!("{subject}: {text} -> {}", remedy.unwrap_or_default())
    };
    findings.into_iter().filter(|it| it.verdict == verdict).map(line).collect()
}

#[track_caller]
fn assert_each(lines: &[String], words: &[&str]) {
    let agree = lines.iter().zip(words).all(|(line, words)| line.contains(words));
    assert!(agree && lines.len() == words.len(), "{lines:#?}");
}

#[test]
fn a_sound_machine_is_described_and_has_nothing_to_mend() {
    let machine = with_an_e810();
    machine.write("/sys/devices/system/cpu/isolated", "2\n");
    for file in ["nr_hugepages", "free_hugepages"] {
        machine.write(&format!("{PAGES}/{file}").replace("2048kB", "1048576kB"), "4\n");
    }
    let facts = [
        "workers on 2, control on 0-1,5",
        "1024 of 1024 pages of 2 MiB, 4 of 4 pages of 1024 MiB",
        "on vfio-pci in IOMMU group 7, for DPDK's net_ice ",
    ];
    assert_each(&said(&machine, &one(NIC), Verdict::Ok), &facts);
    assert_each(&said(&machine, &one(NIC), Verdict::Warning), &[]);
    assert_each(&said(&machine, &one(NIC), Verdict::Problem), &[]);
}

#[test]
fn every_problem_is_found_at_once() {
    let machine = with_an_e810();
    machine.write(&format!("/sys/bus/pci/devices/{NIC}/device"), "0x10fb\n");
    machine.link("driver", "ixgbe");
    machine.reserve(0, 0);
    let ports = vec![port(NIC, 1500), port("xdp:eth9", 1500)];
    let settings = Settings { control_cpu: Some(3), ports, ..one(NIC) };
    let problems = [
        "cores: CPU 3 ",
        "-> run: modprobe vfio-pci",
        "port p: xdp:eth9: this network namespace has no such device -> ",
        "-> install it with: apt-get install librte-net-af-xdp",
        "huge pages: ",
        "which is a 8086:10fb -> leave it to Linux",
    ];
    assert_each(&said(&machine, &settings, Verdict::Problem), &problems);
}

#[test]
fn pages_that_are_reserved_but_in_use_may_be_the_running_routers() {
    let machine = with_an_e810();
    machine.reserve(1024, 0);
    assert_each(&said(&machine, &one(NIC), Verdict::Taken), &["huge pages: "]);
}

#[test]
fn what_costs_speed_or_safety_is_a_warning() {
    let machine = with_an_e810();
    machine.write("/sys/devices/system/cpu/cpu5/topology/thread_siblings_list", "1,5\n");
    machine.write("/sys/devices/system/cpu/cpu5/node0", "");
    machine.write("/sys/devices/system/cpu/isolated", "2\n");
    machine.write("/sys/devices/system/node/node1/cpulist", "2-3,6-7\n");
    machine.write("/sys/kernel/mm/transparent_hugepage/enabled", "always madvise [never]\n");
    machine.write(&format!("/sys/bus/pci/devices/{NIC}/numa_node"), "1\n");
    machine.write("/dev/vfio/noiommu-7", "");
    let ports = vec![port(NIC, 1500), port("dpdk:net_nul0", 1500)];
    let settings = Settings { workers: vec![2, 5], control_cpu: Some(1), ports, ..one(NIC) };
    let warnings = [
        "CPUs 5 and 1 are threads of one core",
        "polling CPUs 5 -> boot with isolcpus=managed_irq,domain,2,5 ",
        "echo madvise > ",
        "can write to any memory",
        "the workers on 5 are not -> choose `cores` among 2-3,6-7",
        "by the name of dpdk:net_nul0",
    ];
    assert_each(&said(&machine, &settings, Verdict::Warning), &warnings);

    let everywhere = Settings { workers: vec![0, 1, 2, 5], ..one("linux:eth0") };
    assert!(said(&machine, &everywhere, Verdict::Warning)[0].contains("BGP shares"));
}
