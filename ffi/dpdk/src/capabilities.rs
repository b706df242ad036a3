//! What a device can do.

use std::ffi::CStr;

use dpdk_sys as sys;

/// The RSS hash types that cover IP addresses and UDP and TCP ports.
pub const RSS_IP_AND_PORTS: u64 =
    sys::SHIM_ETH_RSS_IP | sys::SHIM_ETH_RSS_UDP | sys::SHIM_ETH_RSS_TCP;

/// Work that a device takes over.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Offloads {
    /// Checks IPv4 header checksums.
    pub rx_ipv4_checksum: bool,
    /// Checks UDP checksums.
    pub rx_udp_checksum: bool,
    /// Finishes UDP checksums.
    pub tx_udp_checksum: bool,
    /// Frees sent packets without looking at them. They must be unchained, and from one pool.
    pub fast_free: bool,
    /// Sends chained packets.
    pub chains: bool,
}

impl Offloads {
    fn from_bits(rx: u64, tx: u64) -> Self {
        Self {
            rx_ipv4_checksum: rx & sys::SHIM_ETH_RX_OFFLOAD_IPV4_CKSUM != 0,
            rx_udp_checksum: rx & sys::SHIM_ETH_RX_OFFLOAD_UDP_CKSUM != 0,
            tx_udp_checksum: tx & sys::SHIM_ETH_TX_OFFLOAD_UDP_CKSUM != 0,
            fast_free: tx & sys::SHIM_ETH_TX_OFFLOAD_MBUF_FAST_FREE != 0,
            chains: tx & sys::SHIM_ETH_TX_OFFLOAD_MULTI_SEGS != 0,
        }
    }

    pub(crate) fn rx_bits(self) -> u64 {
        (u64::from(self.rx_ipv4_checksum) * sys::SHIM_ETH_RX_OFFLOAD_IPV4_CKSUM)
            | (u64::from(self.rx_udp_checksum) * sys::SHIM_ETH_RX_OFFLOAD_UDP_CKSUM)
    }

    pub(crate) fn tx_bits(self) -> u64 {
        (u64::from(self.tx_udp_checksum) * sys::SHIM_ETH_TX_OFFLOAD_UDP_CKSUM)
            | (u64::from(self.fast_free) * sys::SHIM_ETH_TX_OFFLOAD_MBUF_FAST_FREE)
            | (u64::from(self.chains) * sys::SHIM_ETH_TX_OFFLOAD_MULTI_SEGS)
    }
}

/// The lengths that a queue may have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DescriptorLimits {
    /// The least.
    pub min: u16,
    /// The greatest.
    pub max: u16,
    /// What it is a multiple of.
    pub align: u16,
}

impl DescriptorLimits {
    fn new(limits: sys::rte_eth_desc_lim) -> Self {
        Self { min: limits.nb_min, max: limits.nb_max, align: limits.nb_align }
    }
}

/// What a driver reports of its device.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Capabilities {
    /// The driver's name, such as `net_ice`.
    pub driver: String,
    /// The most receive queues.
    pub rx_queues: u16,
    /// The most transmit queues.
    pub tx_queues: u16,
    /// For receive queues.
    pub rx_descriptors: DescriptorLimits,
    /// For transmit queues.
    pub tx_descriptors: DescriptorLimits,
    /// The greatest MTU, or `u16::MAX` if the driver does not say.
    pub max_mtu: u16,
    /// The longest frame, with its CRC.
    pub max_frame: u32,
    /// The RSS hash types, as `RTE_ETH_RSS_*` bits.
    pub rss: u64,
    /// The offloads on offer.
    pub offloads: Offloads,
    /// Whether it can interrupt when its link changes.
    pub link_interrupt: bool,
}

impl Capabilities {
    /// # Safety
    /// `rte_eth_dev_info_get` filled `info`, for a port that is still open.
    pub(crate) unsafe fn new(info: &sys::rte_eth_dev_info) -> Self {
        // SAFETY: that function points both fields at data of the device.
        let (driver, flags) = unsafe { (CStr::from_ptr(info.driver_name), *info.dev_flags) };
        Self {
            driver: driver.to_string_lossy().into_owned(),
            rx_queues: info.max_rx_queues,
            tx_queues: info.max_tx_queues,
            rx_descriptors: DescriptorLimits::new(info.rx_desc_lim),
            tx_descriptors: DescriptorLimits::new(info.tx_desc_lim),
            max_mtu: info.max_mtu,
            max_frame: info.max_rx_pktlen,
            rss: info.flow_type_rss_offloads,
            offloads: Offloads::from_bits(info.rx_offload_capa, info.tx_offload_capa),
            link_interrupt: u64::from(flags) & sys::SHIM_ETH_DEV_INTR_LSC != 0,
        }
    }
}
