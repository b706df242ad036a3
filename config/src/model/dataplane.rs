//! The part of a configuration that describes workers and ports.

use plait_net::{Device, LinkId};

/// Where and how packets are forwarded.
#[derive(Debug, Clone, PartialEq)]
pub struct Dataplane {
    /// One worker on each. Empty means one worker, on a CPU chosen at start.
    pub cores: Vec<usize>,
    /// The CPU of the control thread. `None` means any that has no worker.
    pub control_core: Option<usize>,
    /// What a worker does without packets.
    pub idle: Idle,
    /// Whether packet buffers lie on huge pages.
    pub hugepages: Hugepages,
    /// Packet buffers for each NUMA node. `None` means enough for the queues.
    pub buffers: Option<u32>,
    /// The UDP destination port of VXLAN.
    pub vxlan_port: u16,
    /// Whether tunnels over IPv6 go without a UDP checksum.
    pub udp6_zero_checksum: bool,
}

/// What a worker does without packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Idle {
    /// Gives up the CPU.
    Sleep,
    /// Keeps polling.
    Poll,
}

/// Whether packet buffers lie on huge pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hugepages {
    /// Only if a port needs them.
    Auto,
    /// Always.
    Required,
    /// Never.
    Off,
}

/// A DPDK port.
#[derive(Debug, Clone, PartialEq)]
pub struct Port {
    /// Its name.
    pub name: String,
    /// What stands behind it.
    pub device: Device,
    /// The length of each receive queue. `None` means the default for the device.
    pub rx_descriptors: Option<u16>,
    /// The length of each transmit queue. `None` means the default for the device.
    pub tx_descriptors: Option<u16>,
    /// The link that it is, or is a member of.
    pub link: LinkId,
}
