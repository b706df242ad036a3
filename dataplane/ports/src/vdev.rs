//! Describes each kind of device in its driver's words.

use dpdk::{Layout, netdev};
use plait_net::Device;

use crate::error::PortError;
use crate::settings::PortSettings;
use crate::socket_file;

/// What an mbuf of less than 64 KiB can take from a packet ring, whose slots are powers of two.
const LARGEST_PAYLOAD: usize = 32_000;

/// The kernel puts 256 bytes of headroom in front of an AF_XDP frame. One byte is slack.
pub(crate) const LARGEST_XDP_PAYLOAD: usize = Layout::Paged.room() - 256 - 14 - 1;

/// Blocks must be whole pages, which have up to 64 KiB.
const PACKET_BLOCK: usize = 1 << 16;

/// The shape of each ring of a packet socket.
pub(crate) struct PacketRing {
    /// A power of two, since the driver assumes that there are no gaps between slots.
    pub slot: usize,
    slots: usize,
}

impl PacketRing {
    /// The kernel puts the payload 80 bytes into a slot. One more byte lets a packet that is just too
    /// long arrive whole.
    pub const FRAMING: usize = 80 + 1;

    pub fn new(port: &PortSettings) -> Self {
        let slot = (Self::FRAMING + port.payload()).next_power_of_two().max(2048);
        // The driver has one length for both directions, and counts their bytes in 32 bits.
        let slots = usize::from(ring_length(port)).min((1 << 30) / slot);
        Self { slot, slots: slots.next_multiple_of(PACKET_BLOCK.div_ceil(slot)) }
    }

    /// The memory that a socket locks, for both directions.
    pub fn bytes(&self) -> u64 {
        2 * (self.slot * self.slots) as u64
    }
}

/// The length of a kernel ring, which the receive side decides.
pub(crate) fn ring_length(port: &PortSettings) -> u16 {
    port.rx_length().clamp(64, 1 << 15).next_power_of_two()
}

/// The most receive queues that the port will have.
pub(crate) fn rx_queues(port: &PortSettings, workers: usize) -> usize {
    match &port.device {
        // A frame on a queue without a socket would go to the kernel.
        Device::Xdp(name) => netdev::receive_queues(name).into(),
        Device::Memif(_) | Device::Vhost(_) => 1,
        Device::Pci(_) | Device::Linux(_) | Device::Dpdk(_) => workers,
    }
}

/// Refuses an MTU that this kind of port cannot carry in one buffer.
pub(crate) fn check_mtu(port: &PortSettings) -> Result<(), PortError> {
    let largest = if port.is_xdp() { LARGEST_XDP_PAYLOAD } else { LARGEST_PAYLOAD };
    match port.payload().checked_sub(largest) {
        Some(excess @ 1..) => {
            Err(PortError::MtuTooLarge { mtu: port.mtu, most: usize::from(port.mtu) - excess })
        }
        _ => Ok(()),
    }
}

/// The DPDK driver that the port needs, where its kind decides that.
pub(crate) fn driver(device: &Device) -> Option<&'static str> {
    match device {
        Device::Linux(_) => Some("net_af_packet"),
        Device::Xdp(_) => Some("net_af_xdp"),
        Device::Vhost(_) => Some("net_vhost"),
        Device::Pci(_) | Device::Memif(_) | Device::Dpdk(_) => None,
    }
}

/// What a port's driver needs to open it.
pub(crate) enum Description {
    /// The device's name and arguments.
    Dpdk(String),
    /// The socket's path.
    Memif(String),
}

/// Describes the port at an index.
pub(crate) fn describe(
    port: &PortSettings,
    index: usize,
    workers: usize,
) -> Result<Description, PortError> {
    let queues = rx_queues(port, workers);
    let arguments = match &port.device {
        Device::Pci(address) => return Ok(Description::Dpdk(address.to_string())),
        Device::Dpdk(arguments) => return Ok(Description::Dpdk(arguments.clone())),
        Device::Linux(name) => {
            let PacketRing { slot, slots } = PacketRing::new(port);
            // Past the qdisc, frames sent without carrier would wait in the ring and go out late.
            format!(
                "iface={name},qpairs={queues},blocksz={PACKET_BLOCK},framesz={slot},\
                 framecnt={slots},qdisc_bypass=0"
            )
        }
        Device::Xdp(name) => format!("iface={name},queue_count={queues}"),
        Device::Memif(path) => return socket_file::absolute(path).map(Description::Memif),
        Device::Vhost(path) => format!("iface={},queues={queues}", socket_file::absolute(path)?),
    };
    let driver = driver(&port.device).unwrap_or_default();
    Ok(Description::Dpdk(format!("{driver}_port{index},{arguments}")))
}
