//! The control thread's handle to a port.

use std::os::fd::BorrowedFd;

use dpdk::{DeviceConfig, Error, Link, Stats};
use plait_net::Mac;

/// An open port. It closes once this, its queues and their sleepers have all been dropped.
#[derive(Debug)]
pub struct Port {
    pub(crate) device: dpdk::Port,
    pub(crate) mac: Mac,
    pub(crate) config: DeviceConfig,
}

impl Port {
    /// The device's own address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// The DPDK driver, such as `net_ice`.
    pub fn driver(&self) -> &str {
        self.device.driver()
    }

    /// The queues and offloads that it runs with.
    pub fn config(&self) -> &DeviceConfig {
        &self.config
    }

    /// Whether its packets may use [`Mbuf::request_udp_checksum`](dpdk::Mbuf::request_udp_checksum).
    pub fn udp_checksum_offload(&self) -> bool {
        self.config.offloads.tx_udp_checksum
    }

    /// Whether a virtual peer may hand it TCP and UDP packets whose checksum is unfinished.
    pub fn unfinished_checksums(&self) -> bool {
        matches!(self.driver(), "net_af_packet" | "net_af_xdp")
    }

    /// The link, without waiting. For a Linux device ask netlink, since this always says up.
    pub fn link(&self) -> Result<Link, Error> {
        self.device.link()
    }

    /// A non-blocking eventfd that counts changes of the link. Without one, poll the link.
    pub fn link_events(&self) -> Option<BorrowedFd<'_>> {
        self.device.link_events()
    }

    /// Raises or lowers the link. Returns false if the driver has no means to.
    pub fn set_link(&self, up: bool) -> Result<bool, Error> {
        match self.device.set_link(up) {
            Err(error) if error.is_unsupported() => Ok(false),
            result => result.map(|()| true),
        }
    }

    /// The device's counters.
    pub fn stats(&self) -> Result<Stats, Error> {
        self.device.stats()
    }

    /// Stops and closes the device. Returns false if that must wait for a queue or a sleeper.
    pub fn close(self) -> bool {
        self.device.close()
    }
}
