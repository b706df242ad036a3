//! All that there is to say of a host: what [`preflight`](crate::preflight) refuses, what would
//! slow the ports down, and what is in order.

use std::cell::LazyCell;

use plait_net::Device;

use crate::budget::Budget;
use crate::cpus::ranges;
use crate::drivers::Catalogue;
use crate::error::{Error, PortError};
use crate::finding::{Finding, Verdict};
use crate::host::Host;
use crate::hugepages;
use crate::nic::Nic;
use crate::preflight::obstacles;
use crate::settings::{PortSettings, Settings};

const CORES: &str = "cores";
const HUGE_PAGES: &str = "huge pages";
const ALL_DRIVERS: &str = "apt-get install librte-meta-net";

/// Holds the settings against a host, and changes nothing. Workers that poll want their CPUs alone.
pub fn examine(settings: &Settings, host: &Host, workers_poll: bool) -> Vec<Finding> {
    let mut findings: Vec<_> =
        obstacles(settings, host).iter().map(|error| obstacle(error, host)).collect();
    if !findings.iter().any(|it| it.subject == CORES) {
        findings.extend(cores(settings, host));
        findings.extend(isolation(settings, host).filter(|_| workers_poll));
    }
    findings.extend(memory(settings, host));
    let catalogue = LazyCell::new(|| Catalogue::read(host));
    for port in &settings.ports {
        match &port.device {
            Device::Pci(address) => {
                let found = Nic::find(*address, host);
                findings.extend(found.iter().flat_map(|it| nic(port, it, &catalogue)));
            }
            Device::Dpdk(arguments) => findings.push(virtual_device(port, arguments, &catalogue)),
            Device::Memif(_) | Device::Vhost(_) => {
                findings.push(Finding::ok(port.subject(), &port.device));
            }
            Device::Linux(_) | Device::Xdp(_) => {}
        }
        findings.extend(distance(settings, port, host));
    }
    findings
}

/// What is wrong with the CPUs of a router that has no ports.
pub fn examine_cpus(wanted: &[usize], host: &Host) -> Vec<Finding> {
    crate::cpus::refusals(wanted, host).iter().map(|error| obstacle(error, host)).collect()
}

fn obstacle(error: &Error, host: &Host) -> Finding {
    let subject = match error {
        Error::Port { name, device, problem } => {
            let is_taken = matches!(**problem, PortError::SocketInUse);
            let verdict = if is_taken { Verdict::Taken } else { Verdict::Problem };
            return Finding::new(verdict, format!("port {name}"), format!("{device}: {problem}"));
        }
        Error::TooFewHugepages { node, needed, reserved, .. } => {
            let verdict = if reserved >= needed { Verdict::Taken } else { Verdict::Problem };
            let mut finding = Finding::new(verdict, HUGE_PAGES, error);
            finding.text += &format!(": {}", hugepages::describe(host, *node));
            return finding;
        }
        Error::NoHugepageSupport => HUGE_PAGES,
        Error::NoWorkers
        | Error::NoSuchCpu { .. }
        | Error::CpuOffline { .. }
        | Error::CpuNotAllowed { .. }
        | Error::Affinity(_) => CORES,
        Error::TooFewBuffers { .. } | Error::LockedMemory { .. } => "memory",
        Error::MissingDriver { .. } | Error::Dpdk(_) => "drivers",
    };
    Finding::new(Verdict::Problem, subject, error)
}

fn cores(settings: &Settings, host: &Host) -> Vec<Finding> {
    let control = crate::cpus::control_cpus(settings, &host.allowed_cpus);
    let (workers, others) = (ranges(&settings.workers), ranges(&control));
    let mut findings =
        vec![Finding::ok(CORES, format!("workers on {workers}, control on {others}"))];
    let mut warn = |message| findings.push(Finding::new(Verdict::Warning, CORES, message));
    if control.iter().any(|cpu| settings.workers.contains(cpu)) {
        warn(format!(
            "BGP shares the workers' CPUs ({workers}), so a burst of routes costs packets; allow \
             one CPU more than `cores` names"
        ));
    }
    let pinned = settings.cpus();
    for (at, cpu) in pinned.iter().enumerate() {
        let threads = host.cpus(&format!("cpu/cpu{cpu}/topology/thread_siblings_list"));
        if let Some(sibling) = pinned[at + 1..].iter().find(|it| threads.contains(it)) {
            warn(format!(
                "CPUs {cpu} and {sibling} are threads of one core, and slow each other down; name \
                 only one CPU of each CORE in `lscpu -e`"
            ));
        }
    }
    findings
}

fn isolation(settings: &Settings, host: &Host) -> Option<Finding> {
    let isolated = host.cpus("cpu/isolated");
    let shared: Vec<_> =
        settings.workers.iter().copied().filter(|cpu| !isolated.contains(cpu)).collect();
    let all = ranges(&[isolated, shared.clone()].concat());
    let message = format!(
        "Linux may run other tasks on the polling CPUs {}; boot with \
         isolcpus=managed_irq,domain,{all} nohz_full={all} rcu_nocbs={all}",
        ranges(&shared)
    );
    (!shared.is_empty()).then(|| Finding::new(Verdict::Warning, CORES, message))
}

fn memory(settings: &Settings, host: &Host) -> Vec<Finding> {
    let budget = Budget::new(settings, host);
    let describe = |(node, needed): (u16, u64)| {
        let (mib, pages) = (needed.div_ceil(1 << 20), hugepages::describe(host, node));
        Finding::ok(
            HUGE_PAGES,
            format!("NUMA node {node} needs {mib} MiB, and these are free: {pages}"),
        )
    };
    let mut findings: Vec<_> = budget.iter().flat_map(Budget::on_hugepages).map(describe).collect();
    if !settings.uses_hugepages() {
        findings.push(Finding::ok(HUGE_PAGES, "none are needed"));
    }
    let switch = "/sys/kernel/mm/transparent_hugepage/enabled";
    if host.read(switch).is_some_and(|modes| modes.contains("[never]")) {
        let message = format!(
            "transparent huge pages are off, which slows large tables; run: echo madvise > {switch}"
        );
        findings.push(Finding::new(Verdict::Warning, HUGE_PAGES, message));
    }
    findings
}

fn nic(port: &PortSettings, nic: &Nic, catalogue: &Catalogue) -> Vec<Finding> {
    let (device, bound, vendor, model) =
        (&port.device, &nic.bound, nic.vendor, nic.model.unwrap_or(0));
    let group = nic.group.as_ref().filter(|_| nic.uses_iommu());
    let group = group.map(|it| format!(" in IOMMU group {it}")).unwrap_or_default();
    let mut findings = vec![match catalogue.for_nic(vendor, model) {
        Some(driver) => Finding::ok(
            port.subject(),
            format!("{device} is on {bound}{group}, for DPDK's {driver}"),
        ),
        None => {
            let message = format!(
                "no DPDK driver here knows {device}, which is a {vendor:04x}:{model:04x}; leave it \
                 to Linux and name it as linux:NAME, or run: {ALL_DRIVERS}"
            );
            Finding::new(Verdict::Problem, port.subject(), message)
        }
    }];
    if nic.is_unconfined() {
        let message = format!("{device} can write to any memory: {}", PortError::NoIommu);
        findings.push(Finding::new(Verdict::Warning, port.subject(), message));
    }
    findings
}

/// Only a warning, since a driver does not list its older names.
fn virtual_device(port: &PortSettings, arguments: &str, catalogue: &Catalogue) -> Finding {
    let device = &port.device;
    match catalogue.for_virtual(arguments) {
        Some(driver) => Finding::ok(port.subject(), format!("{device}, for DPDK's {driver}")),
        None => {
            let message = format!(
                "no DPDK driver here goes by the name of {device}; check its spelling, or run: \
                 {ALL_DRIVERS}"
            );
            Finding::new(Verdict::Warning, port.subject(), message)
        }
    }
}

/// Whether a worker is on another NUMA node than the port's hardware.
fn distance(settings: &Settings, port: &PortSettings, host: &Host) -> Option<Finding> {
    let folder = match &port.device {
        Device::Pci(address) => format!("/sys/bus/pci/devices/{address}"),
        device => format!("/sys/class/net/{}/device", device.linux_name()?),
    };
    // It reads -1 on a machine with one node.
    let node: u16 = host.read(format!("{folder}/numa_node"))?.parse().ok()?;
    let far: Vec<_> =
        settings.workers.iter().copied().filter(|cpu| host.node_of_cpu(*cpu) != node).collect();
    let message = format!(
        "{} is on NUMA node {node}, and the workers on {} are not; choose `cores` among {}",
        port.device,
        ranges(&far),
        ranges(&host.cpus(&format!("node/node{node}/cpulist")))
    );
    (!far.is_empty()).then(|| Finding::new(Verdict::Warning, port.subject(), message))
}
