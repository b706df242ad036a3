//! NIC configuration. The limits are those that the drivers of DPDK 22.11 report; queue counts,
//! which depend on the card, are examples.

use dpdk::{Capabilities, DescriptorLimits, DeviceConfig, Offloads};
use plait_ports::{PortSettings, Wishes, lowering_risk, plan};

use crate::support::port;

// RSS types, from rte_ethdev.h.
const IP: u64 = 1 << 2 | 1 << 8;
const FRAGMENTS_AND_OTHER: u64 = 1 << 3 | 1 << 7 | 1 << 9 | 1 << 13;
const TCP_AND_UDP: u64 = 1 << 4 | 1 << 5 | 1 << 10 | 1 << 11;
const SCTP_AND_L2: u64 = 1 << 6 | 1 << 12 | 1 << 14;
const IPV6_EXTENDED: u64 = 1 << 15 | 1 << 16 | 1 << 17;
const ESP: u64 = 1 << 27;

const ALL: Offloads = Offloads {
    rx_ipv4_checksum: true,
    rx_udp_checksum: true,
    tx_udp_checksum: true,
    fast_free: true,
    chains: false,
};
const FOUR: Wishes =
    Wishes { workers: 4, udp_checksum_offload: false, fast_free: false, chains: false };

fn nic(driver: &str, limits: [u16; 3], max_mtu: u16, max_frame: u32, rss: u64) -> Capabilities {
    let [min, max, align] = limits;
    Capabilities {
        driver: driver.into(),
        rx_queues: 64,
        tx_queues: 64,
        rx_descriptors: DescriptorLimits { min, max, align },
        tx_descriptors: DescriptorLimits { min, max, align },
        max_mtu,
        max_frame,
        rss,
        offloads: ALL,
        link_interrupt: true,
    }
}

fn i40e() -> Capabilities {
    nic("net_i40e", [64, 4096, 32], 9702, 9728, FRAGMENTS_AND_OTHER | TCP_AND_UDP | SCTP_AND_L2)
}

fn ice() -> Capabilities {
    nic("net_ice", [64, 4096, 32], 9702, 9728, IP | i40e().rss)
}

fn ixgbe() -> Capabilities {
    let nic = nic("net_ixgbe", [32, 4096, 8], 15854, 15872, IP | TCP_AND_UDP | IPV6_EXTENDED);
    Capabilities { offloads: Offloads { fast_free: false, ..ALL }, ..nic }
}

fn mlx5() -> Capabilities {
    nic("mlx5_pci", [0, 65535, 1], 65535, 65536, FRAGMENTS_AND_OTHER | ixgbe().rss | ESP)
}

/// With two queue pairs and no RSS, on a host that announces an MTU of 1500.
fn virtio() -> Capabilities {
    Capabilities {
        rx_queues: 2,
        tx_queues: 2,
        offloads: Offloads { rx_ipv4_checksum: false, fast_free: false, ..ALL },
        link_interrupt: false,
        ..nic("net_virtio", [32, 32768, 1], 1500, 9728, 0)
    }
}

fn pci(mtu: u16, vlan_tags: u8) -> PortSettings {
    PortSettings { vlan_tags, ..port("0000:3b:00.0", mtu) }
}

#[test]
fn each_worker_gets_a_queue_pair_and_only_receive_offloads_by_default() {
    let expected = DeviceConfig {
        rx_queues: 4,
        tx_queues: 4,
        rx_descriptors: 1024,
        tx_descriptors: 1024,
        mtu: Some(9009),
        rss: IP | FRAGMENTS_AND_OTHER | TCP_AND_UDP,
        offloads: Offloads { tx_udp_checksum: false, fast_free: false, ..ALL },
        link_interrupt: true,
    };
    assert_eq!(plan(&pci(9000, 0), FOUR, &ice()).unwrap(), expected);
}

#[test]
fn rss_asks_for_addresses_and_ports_as_far_as_the_nic_has_them() {
    let rss = |nic, workers| plan(&pci(1500, 0), Wishes { workers, ..FOUR }, &nic).unwrap().rss;
    assert_eq!(rss(i40e(), 4), FRAGMENTS_AND_OTHER | TCP_AND_UDP);
    assert_eq!(rss(ixgbe(), 4), IP | TCP_AND_UDP | IPV6_EXTENDED);
    assert_eq!(rss(mlx5(), 4), IP | FRAGMENTS_AND_OTHER | TCP_AND_UDP | IPV6_EXTENDED);
    assert_eq!(rss(mlx5(), 1), 0);
}

#[test]
fn virtio_gets_the_queues_it_has_and_no_receive_offload() {
    let config = plan(&pci(1500, 0), FOUR, &virtio()).unwrap();
    assert_eq!((config.rx_queues, config.tx_queues, config.rss), (2, 2, 0));
    assert_eq!((config.offloads, config.link_interrupt), (Offloads::default(), false));
}

#[test]
fn only_i40e_is_quicker_without_its_link_interrupt() {
    let interrupts = |nic| plan(&pci(1500, 0), FOUR, &nic).unwrap().link_interrupt;
    assert_eq!([i40e(), ice(), mlx5()].map(interrupts), [false, true, true]);
}

#[test]
fn lowering_a_link_is_a_risk_on_i40e_and_mlx5() {
    let is_risky = |nic: Capabilities| lowering_risk(&nic.driver).is_some();
    assert_eq!([i40e(), ice(), mlx5()].map(is_risky), [true, false, true]);
}

#[test]
fn transmit_offloads_need_both_the_wish_and_the_capability() {
    let wishes = Wishes { udp_checksum_offload: true, fast_free: true, ..FOUR };
    let offloads = |nic| plan(&pci(1500, 0), wishes, &nic).unwrap().offloads;
    assert_eq!(offloads(i40e()), ALL);
    assert_eq!(offloads(ixgbe()), Offloads { fast_free: false, ..ALL });
    let plain = Capabilities { offloads: Offloads::default(), ..ice() };
    assert_eq!(offloads(plain), Offloads::default());
}

#[test]
fn queue_lengths_are_brought_within_the_limits() {
    for (nic, wanted, given) in [
        (i40e(), 1, 64),
        (i40e(), 1000, 1024),
        (ice(), 65535, 4096),
        (ixgbe(), 1001, 1008),
        (mlx5(), 8192, 8192),
    ] {
        let (rx_descriptors, tx_descriptors) = (Some(wanted), Some(wanted));
        let port = PortSettings { rx_descriptors, tx_descriptors, ..pci(1500, 0) };
        let config = plan(&port, FOUR, &nic).unwrap();
        assert_eq!((config.rx_descriptors, config.tx_descriptors), (given, given));
    }
}

#[test]
fn the_device_mtu_allows_for_two_tags_and_one_byte_too_many() {
    for (nic, mtu, tags, given) in [
        (ixgbe(), 1500, 2, 1509),
        (ixgbe(), 1280, 0, 1500),
        (i40e(), 9702, 2, 9702),
        (mlx5(), 9000, 0, 9009),
        (virtio(), 1500, 0, 1500),
    ] {
        assert_eq!(plan(&pci(mtu, tags), FOUR, &nic).unwrap().mtu, Some(given));
    }
}

#[test]
fn an_mtu_beyond_the_nic_is_refused_with_its_limit() {
    for (nic, mtu, tags, most) in
        [(ice(), 9703, 0, 9702), (ixgbe(), 15854, 2, 15846), (virtio(), 9000, 0, 1500)]
    {
        let message = plan(&pci(mtu, tags), FOUR, &nic).unwrap_err().to_string();
        assert!(message.contains(&format!("up to {most} bytes, not {mtu}")), "{message}");
    }
}

#[test]
fn a_nic_sends_chains_only_on_request_and_then_frees_with_care() {
    let nic = Capabilities { offloads: Offloads { chains: true, ..ALL }, ..ice() };
    for chains in [false, true] {
        let wishes = Wishes { fast_free: true, chains, ..FOUR };
        let offloads = plan(&pci(1500, 0), wishes, &nic).unwrap().offloads;
        assert_eq!((offloads.chains, offloads.fast_free), (chains, !chains));
    }
}
