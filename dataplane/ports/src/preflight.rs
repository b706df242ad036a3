//! Finds what would stop the ports from opening, before DPDK starts and obscures the reason.

use std::collections::BTreeSet;

use plait_net::Device;

use crate::budget::Budget;
use crate::cpus::refusals;
use crate::error::{Error, PortError};
use crate::host::{Capability, Host};
use crate::nic::Nic;
use crate::settings::{PortSettings, Settings};
use crate::{drivers, hugepages, socket_file, vdev};

/// Checks the settings against a host, and changes nothing. [`open`](crate::open) does this too.
pub fn preflight(settings: &Settings, host: &Host) -> Result<(), Error> {
    obstacles(settings, host).into_iter().next().map_or(Ok(()), Err)
}

pub(crate) fn obstacles(settings: &Settings, host: &Host) -> Vec<Error> {
    if settings.workers.is_empty() {
        return vec![Error::NoWorkers];
    }
    let mut found = refusals(&settings.cpus(), host);
    let mut needed = BTreeSet::from(["mempool_ring"]);
    for port in &settings.ports {
        let (problems, driver) = check_port(settings, port, host);
        found.extend(problems.into_iter().map(|problem| problem.on(port)));
        needed.extend(driver);
    }
    found.extend(needed.into_iter().filter_map(|driver| drivers::check(host, driver).err()));
    match Budget::new(settings, host) {
        Ok(budget) => {
            let pages = budget.on_hugepages().map(|(node, it)| hugepages::check(host, node, it));
            found.extend(pages.filter_map(Result::err));
            found.extend(check_lock_limit(settings, &budget, host).err());
        }
        Err(error) => found.push(error),
    }
    found
}

/// Returns what is wrong with the port, and the DPDK driver that it needs if that is known.
fn check_port(
    settings: &Settings,
    port: &PortSettings,
    host: &Host,
) -> (Vec<PortError>, Option<&'static str>) {
    use Capability::{NetAdmin, NetRaw, SysAdmin};
    let mut problems = Vec::from_iter(vdev::check_mtu(port).err());
    let mut driver = vdev::driver(&port.device);
    let privileges: &[_] = match &port.device {
        Device::Pci(address) => match Nic::find(*address, host) {
            Some(nic) => {
                problems.extend(nic.problems(settings.uses_hugepages()));
                driver = nic.bifurcated_driver();
                nic.privileges()
            }
            None => {
                problems.push(PortError::NoPciDevice);
                &[]
            }
        },
        Device::Linux(_) => &[NetAdmin, NetRaw],
        Device::Xdp(_) => &[NetAdmin, NetRaw, SysAdmin],
        Device::Memif(path) | Device::Vhost(path) => {
            problems.extend(socket_file::check(path).err());
            &[]
        }
        Device::Dpdk(_) => &[],
    };
    if port.device.linux_name().is_some_and(|name| host.lacks_linux_device(name)) {
        problems.push(PortError::NoLinuxDevice);
    }
    problems.extend(host.missing(privileges).map(PortError::Privileges));
    (problems, driver)
}

fn check_lock_limit(settings: &Settings, budget: &Budget, host: &Host) -> Result<(), Error> {
    // VFIO pins all of DPDK's memory for the IOMMU.
    let is_pinned = settings.ports.iter().any(|port| match port.device {
        Device::Pci(address) => Nic::find(address, host).is_some_and(|nic| nic.uses_iommu()),
        _ => false,
    });
    let needed = budget.locked(settings) + if is_pinned { budget.total() } else { 0 };
    match host.lock_limit() {
        Some(limit) if limit < needed => {
            Err(Error::LockedMemory { needed: needed.div_ceil(1024), limit: limit / 1024 })
        }
        _ => Ok(()),
    }
}
