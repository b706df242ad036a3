//! Finds what would stop the ports from opening, before DPDK starts and obscures the reason.

use std::collections::BTreeSet;

use nix::unistd::{AccessFlags, eaccess};
use plait_net::{Device, PciAddress};

use crate::budget::Budget;
use crate::cpus::check_cpus;
use crate::error::{Error, PortError};
use crate::host::{Capability, Host, NET_ADMIN, NET_RAW, SYS_ADMIN};
use crate::settings::{PortSettings, Settings};
use crate::{hugepages, socket_file, vdev};

const HUGE_PAGE: usize = 2 << 20;
const MELLANOX: &str = "0x15b3";

/// Checks the settings against a host, and changes nothing. [`open`](crate::open) does this too.
pub fn preflight(settings: &Settings, host: &Host) -> Result<(), Error> {
    checked_budget(settings, host).map(drop)
}

pub(crate) fn checked_budget(settings: &Settings, host: &Host) -> Result<Budget, Error> {
    if settings.workers.is_empty() {
        return Err(Error::NoWorkers);
    }
    check_cpus(settings.workers.iter().copied().chain(settings.control_cpu), &host.allowed_cpus)?;
    check_driver(host, "mempool_ring")?;
    for port in &settings.ports {
        let driver = check_port(settings, port, host).map_err(|problem| problem.on(port))?;
        driver.map_or(Ok(()), |driver| check_driver(host, driver))?;
    }

    let budget = Budget::new(settings, host)?;
    for node in BTreeSet::from_iter(budget.nodes.iter().flatten()) {
        hugepages::check(host, *node, budget.memory(Some(*node), HUGE_PAGE))?;
    }
    let needed = budget.locked(settings);
    match host.lock_limit() {
        Some(limit) if limit < needed => {
            Err(Error::LockedMemory { needed: needed.div_ceil(1024), limit: limit / 1024 })
        }
        _ => Ok(budget),
    }
}

/// Returns the DPDK driver that the port needs, if that is known.
fn check_port(
    settings: &Settings,
    port: &PortSettings,
    host: &Host,
) -> Result<Option<&'static str>, PortError> {
    vdev::check_mtu(port)?;
    match &port.device {
        Device::Pci(address) => return check_nic(*address, settings.uses_hugepages(), host),
        Device::Linux(name) | Device::Xdp(name) if host.lacks_linux_device(name) => {
            return Err(PortError::NoLinuxDevice);
        }
        Device::Linux(_) => check_privileges(host, &[NET_ADMIN, NET_RAW])?,
        Device::Xdp(_) => check_privileges(host, &[NET_ADMIN, NET_RAW, SYS_ADMIN])?,
        Device::Memif(path) | Device::Vhost(path) => socket_file::check(path).map(drop)?,
        Device::Dpdk(_) => {}
    }
    Ok(vdev::driver(&port.device))
}

fn check_nic(
    address: PciAddress,
    hugepages: bool,
    host: &Host,
) -> Result<Option<&'static str>, PortError> {
    let folder = format!("/sys/bus/pci/devices/{address}");
    let vendor = host.read(format!("{folder}/vendor")).ok_or(PortError::NoPciDevice)?;
    let bound = host.link_name(format!("{folder}/driver")).unwrap_or("no driver".into());
    match bound.as_str() {
        // These drivers are bifurcated: DPDK works through the kernel's.
        "mlx5_core" => check_privileges(host, &[NET_ADMIN, NET_RAW]).map(|()| Some("net_mlx5")),
        "mlx4_core" => check_privileges(host, &[NET_ADMIN, NET_RAW]).map(|()| Some("net_mlx4")),
        _ if vendor == MELLANOX => {
            Err(PortError::WrongDriver { address, bound, needed: "mlx5_core" })
        }
        "vfio-pci" => check_vfio_group(host, &folder, hugepages).map(|()| None),
        "igb_uio" | "uio_pci_generic" if !hugepages => Err(PortError::NeedsHugepages(bound)),
        "igb_uio" | "uio_pci_generic" => check_privileges(host, &[SYS_ADMIN]).map(|()| None),
        _ => Err(PortError::WrongDriver { address, bound, needed: "vfio-pci" }),
    }
}

fn check_vfio_group(host: &Host, device: &str, hugepages: bool) -> Result<(), PortError> {
    let group = host.link_name(format!("{device}/iommu_group")).unwrap_or_default();
    let without_iommu = format!("/dev/vfio/noiommu-{group}");
    let path = match host.path(&without_iommu).exists() {
        true if !hugepages => {
            return Err(PortError::NeedsHugepages("vfio-pci without an IOMMU".into()));
        }
        true => without_iommu,
        false => format!("/dev/vfio/{group}"),
    };
    eaccess(&host.path(&path), AccessFlags::R_OK | AccessFlags::W_OK)
        .map_err(|errno| PortError::VfioGroup { path: path.into(), cause: errno.into() })
}

fn check_privileges(host: &Host, needed: &[Capability]) -> Result<(), PortError> {
    let missing: Vec<_> =
        needed.iter().filter(|it| host.lacks(**it)).map(|(name, _)| *name).collect();
    if missing.is_empty() { Ok(()) } else { Err(PortError::Privileges(missing.join(" and "))) }
}

fn check_driver(host: &Host, driver: &'static str) -> Result<(), Error> {
    let library = format!("librte_{driver}.so");
    if host.list(dpdk::driver_folder()).any(|file| file.starts_with(&library)) {
        Ok(())
    } else {
        Err(Error::MissingDriver { driver, package: dpdk::driver_package(driver) })
    }
}
