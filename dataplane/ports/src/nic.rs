//! A PCI device, as sysfs shows it: its driver and its IOMMU group.

use nix::unistd::{AccessFlags, eaccess};
use plait_net::PciAddress;

use crate::error::PortError;
use crate::host::{Capability, Host};

const DEVICES: &str = "/sys/bus/pci/devices";
const MELLANOX: u16 = 0x15b3;
const BRIDGE_CLASS: &str = "0x0604";

pub(crate) struct Nic<'a> {
    host: &'a Host,
    address: PciAddress,
    pub vendor: u16,
    pub model: Option<u16>,
    /// The kernel's driver.
    pub bound: String,
    pub group: Option<String>,
}

impl<'a> Nic<'a> {
    pub fn find(address: PciAddress, host: &'a Host) -> Option<Self> {
        let id = |file| {
            let text = host.read(format!("{DEVICES}/{address}/{file}"))?;
            u16::from_str_radix(text.strip_prefix("0x")?, 16).ok()
        };
        let link = |name| host.link_name(format!("{DEVICES}/{address}/{name}"));
        Some(Self {
            host,
            address,
            vendor: id("vendor")?,
            model: id("device"),
            bound: link("driver").unwrap_or("no driver".into()),
            group: link("iommu_group"),
        })
    }

    /// The DPDK driver, if it is one that works through the kernel's.
    pub fn bifurcated_driver(&self) -> Option<&'static str> {
        match self.bound.as_str() {
            "mlx5_core" => Some("net_mlx5"),
            "mlx4_core" => Some("net_mlx4"),
            _ => None,
        }
    }

    fn is_on_uio(&self) -> bool {
        matches!(self.bound.as_str(), "igb_uio" | "uio_pci_generic")
    }

    /// VFIO's file for the device's group, if it does without an IOMMU.
    fn bare_group(&self) -> Option<String> {
        let path = format!("/dev/vfio/noiommu-{}", self.group.as_ref()?);
        self.host.path(&path).exists().then_some(path)
    }

    pub fn uses_iommu(&self) -> bool {
        self.bound == "vfio-pci" && self.bare_group().is_none()
    }

    /// Whether nothing keeps the device out of other programs' memory.
    pub fn is_unconfined(&self) -> bool {
        self.is_on_uio() || self.bare_group().is_some()
    }

    pub fn privileges(&self) -> &'static [Capability] {
        if self.bifurcated_driver().is_some() {
            &[Capability::NetAdmin, Capability::NetRaw]
        } else if self.is_on_uio() {
            &[Capability::SysAdmin]
        } else if self.is_unconfined() {
            &[Capability::SysAdmin, Capability::SysRawio]
        } else {
            &[]
        }
    }

    pub fn problems(&self, has_hugepages: bool) -> Vec<PortError> {
        let (address, bound) = (self.address, self.bound.clone());
        let wrong = |needed| PortError::WrongDriver { address, bound: bound.clone(), needed };
        match self.bound.as_str() {
            _ if self.bifurcated_driver().is_some() => Vec::new(),
            _ if self.vendor == MELLANOX => vec![wrong("mlx5_core")],
            _ if self.is_on_uio() && has_hugepages => Vec::new(),
            _ if self.is_on_uio() => vec![PortError::NeedsHugepages(bound)],
            "vfio-pci" if self.is_unconfined() && !has_hugepages => {
                vec![PortError::NeedsHugepages("vfio-pci without an IOMMU".into())]
            }
            "vfio-pci" => self.group_problem().into_iter().chain(self.file_problem()).collect(),
            _ => self.group_problem().into_iter().chain([wrong("vfio-pci")]).collect(),
        }
    }

    /// VFIO hands out a group only whole, so no other device in it may have a kernel driver.
    fn group_problem(&self) -> Option<PortError> {
        let Some(group) = self.group.clone() else { return Some(PortError::NoIommu) };
        let is_in_use = |other: &String| {
            let driver = self.host.link_name(format!("{DEVICES}/{other}/driver"));
            let class = self.host.read(format!("{DEVICES}/{other}/class")).unwrap_or_default();
            *other != self.address.to_string()
                && driver.is_some_and(|it| !it.contains("vfio") && it != "pci-stub")
                && !class.starts_with(BRIDGE_CLASS)
        };
        let members = self.host.list(format!("/sys/kernel/iommu_groups/{group}/devices"));
        let others: Vec<_> = members.filter(is_in_use).collect();
        (!others.is_empty()).then(|| PortError::SharedGroup { group, others: others.join(" ") })
    }

    fn file_problem(&self) -> Option<PortError> {
        let path = self.bare_group().unwrap_or(format!("/dev/vfio/{}", self.group.as_ref()?));
        let errno = eaccess(&self.host.path(&path), AccessFlags::R_OK | AccessFlags::W_OK).err()?;
        Some(PortError::VfioGroup { path: path.into(), cause: errno.into() })
    }
}
