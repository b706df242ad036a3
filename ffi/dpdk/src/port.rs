//! The control side of a running device.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dpdk_sys as sys;

use crate::device::{AF_PACKET, Device};
use crate::error::{Error, check};
use crate::{log, sockets};

/// The state of a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Link {
    /// Whether it carries frames.
    pub up: bool,
    /// In Mbit/s, if known. Virtual devices make one up.
    pub speed: Option<u32>,
}

/// A device's counters. They can fall: memif reports zero while it has no peer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stats {
    /// Frames received.
    pub rx_packets: u64,
    /// Frames sent.
    pub tx_packets: u64,
    /// The bytes received and sent, if the device counts them.
    pub bytes: Option<(u64, u64)>,
    /// Frames lost to a full receive queue (`imissed`).
    pub missed: u64,
    /// Faulty frames received (`ierrors`).
    pub rx_errors: u64,
    /// Frames that could not be sent (`oerrors`).
    pub tx_errors: u64,
    /// Times that a receive queue found its pool empty (`rx_nombuf`).
    pub no_buffer: u64,
}

/// The control side of a running device.
///
/// The device stops and closes once this, its queues and their sleepers have all been dropped.
#[derive(Debug)]
pub struct Port {
    device: Arc<Device>,
    socket_drops: AtomicU64,
    control: Mutex<()>,
}

impl Port {
    pub(crate) fn new(device: Arc<Device>) -> Self {
        Self { device, socket_drops: AtomicU64::new(0), control: Mutex::new(()) }
    }

    /// Calls on one device must not overlap. One that waits holds up no other device.
    fn control(&self) -> MutexGuard<'_, ()> {
        let guard = self.control.lock().unwrap_or_else(PoisonError::into_inner);
        log::take_errors();
        guard
    }

    /// The driver's name, such as `net_ice`.
    pub fn driver(&self) -> &str {
        &self.device.capabilities.driver
    }

    /// The device's own address.
    pub fn mac(&self) -> Result<[u8; 6], Error> {
        let _control = self.control();
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the port is open.
        let result = unsafe { sys::rte_eth_macaddr_get(self.device.id, &mut address) };
        check("read the MAC address", result).map(|()| address.addr_bytes)
    }

    /// The link, without waiting for it to settle. Drivers of Linux devices always say up.
    pub fn link(&self) -> Result<Link, Error> {
        let _control = self.control();
        let (mut up, mut speed) = (false, 0);
        // SAFETY: the port is open.
        check("read the link", unsafe { sys::shim_link_get(self.device.id, &mut up, &mut speed) })?;
        Ok(Link { up, speed: (speed != 0).then_some(speed) })
    }

    /// A non-blocking eventfd that counts changes of the link, if the device interrupts for them.
    pub fn link_events(&self) -> Option<BorrowedFd<'_>> {
        self.device.link_events.as_ref().map(AsFd::as_fd)
    }

    /// Raises or lowers the link. If the driver cannot, the error
    /// [`is_unsupported`](Error::is_unsupported).
    pub fn set_link(&self, up: bool) -> Result<(), Error> {
        let _control = self.control();
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        // SAFETY: the port is open.
        check("change the link's state", unsafe { set(self.device.id) })
    }

    /// The counters.
    pub fn stats(&self) -> Result<Stats, Error> {
        let _control = self.control();
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the port is open.
        check("read the counters", unsafe { sys::rte_eth_stats_get(self.device.id, &mut stats) })?;
        Ok(Stats {
            rx_packets: stats.ipackets,
            tx_packets: stats.opackets,
            bytes: Some((stats.ibytes, stats.obytes)),
            missed: stats.imissed + self.socket_drops(),
            rx_errors: stats.ierrors,
            tx_errors: stats.oerrors,
            no_buffer: stats.rx_nombuf,
        })
    }

    fn socket_drops(&self) -> u64 {
        if self.driver() != AF_PACKET {
            return 0;
        }
        let new = self.device.sockets.iter().map(|socket| sockets::take_drops(*socket)).sum();
        self.socket_drops.fetch_add(new, Ordering::Relaxed) + new
    }

    /// Stops and closes the device. Returns false if that must wait for a queue or a sleeper.
    pub fn close(self) -> bool {
        Arc::into_inner(self.device).is_some()
    }
}
