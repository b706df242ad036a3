//! The control thread's handle to a port.

use std::os::fd::BorrowedFd;

use dpdk::{DeviceConfig, Error, Link, Stats};
use plait_net::Mac;

/// An open port. It closes once this, its queues and their sleepers have all been dropped.
#[derive(Debug)]
pub struct Port {
    pub(crate) driver: Driver,
    pub(crate) mac: Mac,
    pub(crate) largest_payload: usize,
}

#[derive(Debug)]
pub(crate) enum Driver {
    Dpdk(dpdk::Port, DeviceConfig),
    Memif(memif::Server),
}

impl Port {
    /// The device's own address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// The largest IP packet with its tags that it carries, which is fixed once it is open.
    pub fn largest_payload(&self) -> usize {
        self.largest_payload
    }

    /// The DPDK driver, such as `net_ice`, or `memif` for our own.
    pub fn driver(&self) -> &str {
        match &self.driver {
            Driver::Dpdk(device, _) => device.driver(),
            Driver::Memif(_) => "memif",
        }
    }

    /// Whether its packets may use [`Mbuf::request_udp_checksum`](dpdk::Mbuf::request_udp_checksum).
    pub fn udp_checksum_offload(&self) -> bool {
        matches!(&self.driver, Driver::Dpdk(_, config) if config.offloads.tx_udp_checksum)
    }

    /// Whether its packets may use [`Mbuf::end_with`](dpdk::Mbuf::end_with).
    pub fn takes_chains(&self) -> bool {
        matches!(&self.driver, Driver::Dpdk(_, config) if config.offloads.chains)
    }

    /// Whether a virtual peer may hand it TCP and UDP packets whose checksum is unfinished.
    pub fn unfinished_checksums(&self) -> bool {
        matches!(self.driver(), "net_af_packet" | "net_af_xdp")
    }

    /// The link, without waiting. For a Linux device ask netlink, since this always says up.
    pub fn link(&self) -> Result<Link, Error> {
        match &self.driver {
            Driver::Dpdk(device, _) => device.link(),
            Driver::Memif(server) => Ok(Link { up: server.is_up(), speed: None }),
        }
    }

    /// A non-blocking eventfd that counts changes of the link. Without one, poll the link.
    pub fn link_events(&self) -> Option<BorrowedFd<'_>> {
        match &self.driver {
            Driver::Dpdk(device, _) => device.link_events(),
            Driver::Memif(_) => None,
        }
    }

    /// Raises or lowers the link. Returns false if the driver has no means to.
    pub fn set_link(&self, up: bool) -> Result<bool, Error> {
        let Driver::Dpdk(device, _) = &self.driver else { return Ok(false) };
        match device.set_link(up) {
            Err(error) if error.is_unsupported() => Ok(false),
            result => result.map(|()| true),
        }
    }

    /// The device's counters.
    pub fn stats(&self) -> Result<Stats, Error> {
        match &self.driver {
            Driver::Dpdk(device, _) => device.stats(),
            Driver::Memif(server) => Ok(server.stats()),
        }
    }

    /// Stops and closes the device. Returns false if that must wait for a queue or a sleeper.
    pub fn close(self) -> bool {
        match self.driver {
            Driver::Dpdk(device, _) => device.close(),
            Driver::Memif(_) => true,
        }
    }
}
