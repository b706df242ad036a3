//! How to configure a device: a pure function of what we want and what it can do.

use dpdk::{Capabilities, DescriptorLimits, DeviceConfig, Offloads, RSS_IP_AND_PORTS};

use crate::error::PortError;
use crate::settings::PortSettings;
use crate::vdev;

/// An Ethernet header and a CRC.
const FRAMING: usize = 18;

/// What we want of every port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Wishes {
    /// A queue in each direction for this many workers.
    pub workers: u16,
    /// That it finishes UDP checksums.
    pub udp_checksum_offload: bool,
    /// That it frees packets unseen, which needs them all to be unchained and from one pool.
    pub fast_free: bool,
    /// That it sends chained packets, which rules the last out.
    pub chains: bool,
}

/// Chooses a device's configuration.
pub fn plan(
    port: &PortSettings,
    wishes: Wishes,
    device: &Capabilities,
) -> Result<DeviceConfig, PortError> {
    let queues = |most: u16| match device.driver.as_str() {
        // Their arguments fix the number, and any of the queues may receive.
        "net_af_packet" | "net_af_xdp" | "net_vhost" => most,
        // The client picks the number, and the driver does not notice a queue without a ring.
        "net_memif" => 1,
        _ => wishes.workers.min(most),
    };
    let rx_queues = queues(device.rx_queues);
    let rx_length = if port.is_xdp() { vdev::ring_length(port) } else { port.rx_length() };
    Ok(DeviceConfig {
        rx_queues,
        tx_queues: queues(device.tx_queues),
        rx_descriptors: descriptors(rx_length, device.rx_descriptors),
        tx_descriptors: descriptors(port.tx_length(), device.tx_descriptors),
        mtu: mtu(port, device)?,
        rss: if rx_queues > 1 { device.rss & RSS_IP_AND_PORTS } else { 0 },
        offloads: offloads(port, wishes, device),
        // With it i40e looks at the link every 50 ms. Without, it reads a register when asked.
        link_interrupt: device.link_interrupt && device.driver != "net_i40e",
    })
}

/// What may go wrong when a driver that can lower its link does so.
pub fn lowering_risk(driver: &str) -> Option<&'static str> {
    match driver {
        "mlx5_pci" | "mlx5_auxiliary" => {
            Some("the NIC may keep its link up, so the CE may go on using it")
        }
        "net_i40e" => {
            Some("the driver will raise the link without autonegotiation, which may fail")
        }
        _ => None,
    }
}

fn descriptors(wanted: u16, limits: DescriptorLimits) -> u16 {
    let align = limits.align.max(1);
    let most = if limits.max == 0 { u16::MAX } else { limits.max };
    let aligned = wanted.max(limits.min).checked_next_multiple_of(align).unwrap_or(u16::MAX);
    aligned.min(most - most % align)
}

fn mtu(port: &PortSettings, device: &Capabilities) -> Result<Option<u16>, PortError> {
    // The first two would change the Linux device. The first and last claim a limit of 1518 bytes
    // that they do not have.
    if ["net_af_packet", "net_af_xdp", "net_memif"].contains(&device.driver.as_str()) {
        return Ok(None);
    }
    let longest_payload = (device.max_frame as usize).saturating_sub(FRAMING);
    let most = usize::from(device.max_mtu).min(longest_payload);
    // Some drivers allow for up to two tags on top of their MTU.
    let for_tags = Some(longest_payload - most).filter(|extra| *extra <= 8).unwrap_or(0);
    let tags = port.payload() - usize::from(port.mtu);
    let largest_packet = most.saturating_sub(tags.saturating_sub(for_tags));
    if usize::from(port.mtu) > largest_packet {
        return Err(PortError::MtuTooLarge { mtu: port.mtu, most: largest_packet });
    }
    // A reload may bring two tags.
    // With one byte more, a packet that is just too long reaches the pipeline and is counted there.
    Ok(Some((usize::from(port.mtu) + 8 + 1).max(1500).min(most) as u16))
}

fn offloads(port: &PortSettings, wishes: Wishes, device: &Capabilities) -> Offloads {
    // Virtual devices do these in software. And once virtio may check a checksum, its peer may
    // hand over packets without one.
    let hardware = port.is_nic() && device.driver != "net_virtio";
    let offered = device.offloads;
    // They cost that driver nothing.
    let chains = offered.chains && (wishes.chains || device.driver == "net_af_packet");
    Offloads {
        rx_ipv4_checksum: hardware && offered.rx_ipv4_checksum,
        rx_udp_checksum: hardware && offered.rx_udp_checksum,
        tx_udp_checksum: port.is_nic() && wishes.udp_checksum_offload && offered.tx_udp_checksum,
        fast_free: wishes.fast_free && offered.fast_free && !chains,
        chains,
    }
}
