//! What the caller asks for.

use plait_net::Device;

const DEFAULT_DESCRIPTORS: u16 = 1024;

/// The ports, and the workers that serve them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    /// The CPU of each worker. At least one.
    pub workers: Vec<usize>,
    /// Where DPDK's own threads run. `None` means on any allowed CPU without a worker.
    pub control_cpu: Option<usize>,
    /// Whether packet buffers lie on huge pages.
    pub hugepages: Hugepages,
    /// The buffers in each pool. `None` means enough for the queues.
    pub buffers: Option<u32>,
    /// Whether NICs should finish UDP checksums, which can cost them their vector path.
    pub udp_checksum_offload: bool,
    /// Whether devices should send chained packets, which can cost them the same.
    pub chains: bool,
    /// The ports.
    pub ports: Vec<PortSettings>,
}

impl Settings {
    /// The CPUs that threads are pinned to.
    pub(crate) fn cpus(&self) -> Vec<usize> {
        self.workers.iter().copied().chain(self.control_cpu).collect()
    }

    pub(crate) fn has_nic(&self) -> bool {
        self.ports.iter().any(PortSettings::is_nic)
    }

    pub(crate) fn uses_hugepages(&self) -> bool {
        match self.hugepages {
            Hugepages::Auto => self.has_nic(),
            Hugepages::Required => true,
            Hugepages::Off => false,
        }
    }
}

/// Whether packet buffers lie on huge pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hugepages {
    /// Only if there is a PCI port.
    Auto,
    /// Always.
    Required,
    /// Never.
    Off,
}

/// One port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PortSettings {
    /// Its name, for messages.
    pub name: String,
    /// What stands behind it.
    pub device: Device,
    /// The largest IP packet.
    pub mtu: u16,
    /// The most VLAN tags on a frame, up to 2.
    pub vlan_tags: u8,
    /// The length of each receive queue. `None` means 1024.
    pub rx_descriptors: Option<u16>,
    /// The length of each transmit queue. `None` means 1024.
    pub tx_descriptors: Option<u16>,
}

impl PortSettings {
    /// The subject of a finding about it.
    pub fn subject(&self) -> String {
        format!("port {}", self.name)
    }

    pub(crate) fn is_nic(&self) -> bool {
        matches!(self.device, Device::Pci(_))
    }

    pub(crate) fn is_xdp(&self) -> bool {
        match &self.device {
            Device::Dpdk(arguments) => arguments.starts_with("net_af_xdp"),
            device => matches!(device, Device::Xdp(_)),
        }
    }

    /// The largest IP packet with its tags: what follows the 14 bytes of an Ethernet header.
    pub fn payload(&self) -> usize {
        usize::from(self.mtu) + 4 * usize::from(self.vlan_tags)
    }

    pub(crate) fn rx_length(&self) -> u16 {
        self.rx_descriptors.unwrap_or(DEFAULT_DESCRIPTORS)
    }

    pub(crate) fn tx_length(&self) -> u16 {
        self.tx_descriptors.unwrap_or(DEFAULT_DESCRIPTORS)
    }
}
