//! How many buffers and how much memory the ports need. DPDK must be told before it starts.

use std::collections::BTreeSet;

use dpdk::{Layout, Pool};
use plait_net::Device;

use crate::error::Error;
use crate::host::Host;
use crate::queues::receiver;
use crate::settings::{PortSettings, Settings};
use crate::vdev::{self, PacketRing};

const MIB: u64 = 1 << 20;
const HUGE_PAGE: usize = 2 << 20;

/// Buffers in a worker's hands, for each port.
const IN_FLIGHT: u64 = 256;
/// Buffers that wait in the control plane's rings and queues.
const SPARE: u64 = 6144;
/// The fixed length of the af_xdp driver's fill, and of its completion ring.
const XDP_RING: u64 = 2048;

/// What a buffer has beside the payload.
const FRAMING: usize = 64;

/// One pool to make.
#[derive(Debug)]
pub(crate) struct PoolBudget {
    /// `None` without huge pages, when DPDK has a single heap.
    pub node: Option<u16>,
    pub layout: Layout,
    pub count: u32,
}

/// Each NUMA node with a worker has a pool, and a second one if it serves AF_XDP queues.
#[derive(Debug)]
pub(crate) struct Budget {
    /// The node of each worker.
    pub nodes: Vec<Option<u16>>,
    pub pools: Vec<PoolBudget>,
    /// What DPDK and its drivers allocate for themselves.
    overhead: u64,
}

impl Budget {
    pub fn new(settings: &Settings, host: &Host) -> Result<Self, Error> {
        let node = |cpu: &usize| settings.uses_hugepages().then(|| host.node_of_cpu(*cpu));
        let (ports, workers) = (settings.ports.len() as u64, settings.workers.len() as u64);
        let mut budget = Self {
            nodes: settings.workers.iter().map(node).collect(),
            pools: Vec::new(),
            overhead: (16 + ports * (4 + workers)) * MIB,
        };
        let room = settings.ports.iter().filter(|port| !port.is_xdp()).map(room).max();
        for node in BTreeSet::from_iter(budget.nodes.clone()) {
            budget.add_pool(settings, node, Layout::Room(room.unwrap_or(2048)))?;
            budget.add_pool(settings, node, Layout::Paged)?;
        }
        Ok(budget)
    }

    fn add_pool(
        &mut self,
        settings: &Settings,
        node: Option<u16>,
        layout: Layout,
    ) -> Result<(), Error> {
        let paged = layout == Layout::Paged;
        let receiving = self.held_for_receiving(settings, node, paged);
        if paged && receiving == 0 {
            return Ok(());
        }
        let workers = self.nodes.iter().filter(|other| **other == node).count() as u64;
        let least = receiving + (workers + 1) * u64::from(Pool::MOST_CACHED);
        let sending: u64 = settings.ports.iter().map(|port| held_for_sending(port, paged)).sum();
        let narrow = |count: u64| u32::try_from(count).unwrap_or(u32::MAX);
        let count = settings.buffers.unwrap_or(narrow(least + workers * sending + SPARE));
        if count < narrow(least) {
            return Err(Error::TooFewBuffers { given: count, needed: narrow(least) });
        }
        self.pools.push(PoolBudget { node, layout, count });
        Ok(())
    }

    /// The buffers of one pool that receive queues keep filled in.
    fn held_for_receiving(&self, settings: &Settings, node: Option<u16>, paged: bool) -> u64 {
        let workers = self.nodes.len();
        let held = |(index, port): (usize, &PortSettings)| {
            let queues = (0..vdev::rx_queues(port, workers))
                .filter(|queue| self.nodes[receiver(index, *queue, workers)] == node);
            let each = if paged { XDP_RING } else { descriptors(port, port.rx_length()) };
            queues.count() as u64 * each
        };
        settings.ports.iter().enumerate().filter(|(_, port)| port.is_xdp() == paged).map(held).sum()
    }

    /// The bytes needed on a node, in pages of the given size.
    pub fn memory(&self, node: Option<u16>, page: usize) -> u64 {
        let pools = self.pools.iter().filter(|pool| pool.node == node);
        self.overhead + pools.map(|pool| pool.bytes(page)).sum::<u64>()
    }

    /// The bytes of huge pages that each node needs.
    pub fn on_hugepages(&self) -> impl Iterator<Item = (u16, u64)> {
        let nodes = BTreeSet::from_iter(self.nodes.iter().flatten());
        nodes.into_iter().map(|node| (*node, self.memory(Some(*node), HUGE_PAGE)))
    }

    /// All the bytes that DPDK takes.
    pub fn total(&self) -> u64 {
        let huge = self.on_hugepages().map(|(_, bytes)| bytes).reduce(u64::saturating_add);
        huge.unwrap_or_else(|| self.memory(None, 4096))
    }

    /// The bytes that the kernel will lock for packet rings and AF_XDP buffers.
    pub fn locked(&self, settings: &Settings) -> u64 {
        let paged = self.pools.iter().filter(|pool| pool.layout == Layout::Paged);
        let pool = paged.map(|pool| pool.bytes(4096)).max().unwrap_or(0);
        let locked = |port: &PortSettings| {
            let each = match port.device {
                Device::Linux(_) => PacketRing::new(port).bytes(),
                Device::Xdp(_) => pool,
                _ => 0,
            };
            each * vdev::rx_queues(port, self.nodes.len()) as u64
        };
        settings.ports.iter().map(locked).sum()
    }
}

impl PoolBudget {
    fn bytes(&self, page: usize) -> u64 {
        u64::from(self.count) * self.layout.footprint(page) as u64
    }
}

/// The room in a buffer that the port's longest frame needs.
fn room(port: &PortSettings) -> u16 {
    let room = match port.device {
        // The driver wants room for a whole slot.
        Device::Linux(_) => PacketRing::new(port).slot,
        // Drivers add a header, a CRC and tags to the MTU, and ixgbe rounds the room down to 1 KiB.
        _ => (port.payload() + FRAMING).next_multiple_of(1024).max(2048),
    };
    u16::try_from(room).unwrap_or(u16::MAX)
}

/// The longest payload that fits a port's buffers and rings, and the MTU that its device was given.
pub(crate) fn largest_payload(port: &PortSettings, device_mtu: Option<u16>) -> usize {
    match (&port.device, device_mtu) {
        _ if port.is_xdp() => vdev::LARGEST_XDP_PAYLOAD,
        (Device::Linux(_), _) => PacketRing::new(port).slot - PacketRing::FRAMING,
        (_, Some(mtu)) => port.payload().max(mtu.into()),
        (_, None) => usize::from(room(port)) - FRAMING,
    }
}

/// The buffers that a queue of some length holds. Drivers that copy hold none.
fn descriptors(port: &PortSettings, length: u16) -> u64 {
    match port.device {
        // Some drivers round up this far.
        Device::Pci(_) | Device::Dpdk(_) => u64::from(length).next_power_of_two(),
        _ => 0,
    }
}

/// The buffers of one pool that a worker may have on their way out of a port.
fn held_for_sending(port: &PortSettings, paged: bool) -> u64 {
    let queued = match (port.is_xdp(), paged) {
        (true, true) => u64::from(vdev::ring_length(port)) + XDP_RING,
        (true, false) => 0,
        (false, _) => descriptors(port, port.tx_length()),
    };
    IN_FLIGHT + queued
}
