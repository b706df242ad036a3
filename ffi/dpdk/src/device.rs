//! A device, from its discovery to its start, and its end.

use std::ffi::{c_int, c_void};
use std::os::fd::{AsRawFd, RawFd};
use std::ptr;
use std::sync::Arc;

use dpdk_sys as sys;
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::capabilities::{Capabilities, Offloads};
use crate::eal::{Eal, control};
use crate::error::{Error, c_string, check};
use crate::pool::Pool;
use crate::port::Port;
use crate::queue::{RxQueue, TxQueue};
use crate::{netdev, sockets};

pub(crate) const AF_PACKET: &str = "net_af_packet";
pub(crate) const AF_XDP: &str = "net_af_xdp";

/// How a device is to run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeviceConfig {
    /// The number of receive queues.
    pub rx_queues: u16,
    /// The number of transmit queues.
    pub tx_queues: u16,
    /// The length of each receive queue.
    pub rx_descriptors: u16,
    /// The length of each transmit queue.
    pub tx_descriptors: u16,
    /// `None` leaves the MTU alone.
    pub mtu: Option<u16>,
    /// The RSS hash types. Zero turns RSS off.
    pub rss: u64,
    /// The offloads to use.
    pub offloads: Offloads,
    /// Whether to interrupt when the link changes.
    pub link_interrupt: bool,
}

/// A running device.
#[derive(Debug)]
pub struct Started {
    /// Its control side.
    pub port: Port,
    /// Its receive queues, in order.
    pub rx: Vec<RxQueue>,
    /// Its transmit queues, in order.
    pub tx: Vec<TxQueue>,
}

/// An Ethernet device, which stops and closes when dropped.
#[derive(Debug)]
pub struct Device {
    pub(crate) id: u16,
    pub(crate) capabilities: Capabilities,
    /// One for each receive queue, if the kernel backs them. The driver owns these.
    pub(crate) sockets: Vec<RawFd>,
    pub(crate) link_events: Option<EventFd>,
    if_index: u32,
    running: bool,
}

impl Device {
    /// Takes a PCI device that DPDK was allowed to probe at its start, or makes a virtual device
    /// from `NAME,ARGUMENTS`.
    pub fn open(_: &Eal, description: &str) -> Result<Self, Error> {
        const ACTION: &str = "open the device";
        let _control = control();
        let name = c_string(description.split(',').next().unwrap_or_default())?;
        let description = c_string(description)?;
        // SAFETY: DPDK has started, and only reads the name.
        let find = || unsafe { sys::shim_find_port(name.as_ptr()) };
        let is_port = |id: u16| u32::from(id) < sys::RTE_MAX_ETHPORTS;

        let mut sockets = Vec::new();
        if !is_port(find()) {
            let result;
            // SAFETY: DPDK has started, and copies the text.
            (result, sockets) =
                sockets::watch(|| unsafe { sys::rte_dev_probe(description.as_ptr()) });
            check(ACTION, result)?;
        }
        let id = find();
        if !is_port(id) {
            return Err(Error::other(ACTION, "no driver made an Ethernet port of it"));
        }

        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: DPDK checks the id, and fills `info` if it succeeds.
        let capabilities = unsafe {
            check(ACTION, sys::rte_eth_dev_info_get(id, &mut info))?;
            Capabilities::new(&info)
        };
        if !claim(id, true) {
            return Err(Error::other(ACTION, "another port has it already"));
        }
        let if_index = info.if_index;
        Ok(Self { id, capabilities, sockets, link_events: None, if_index, running: false })
    }

    /// What it can do.
    pub fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    /// Its NUMA node, if it has one.
    pub fn node(&self) -> Option<u16> {
        // SAFETY: the port is open.
        u16::try_from(unsafe { sys::rte_eth_dev_socket_id(self.id) }).ok()
    }

    /// Starts it, with each receive queue filling buffers from `pool(queue)`.
    ///
    /// It accepts frames for any address, unless Linux owns it: then its flags stay as they are.
    pub fn start(
        mut self,
        config: &DeviceConfig,
        pool: impl Fn(u16) -> Pool,
    ) -> Result<Started, Error> {
        let pools: Vec<_> = (0..config.rx_queues).map(pool).collect();
        self.bring_up(config, &pools)?;
        // That driver copies a packet from another pool without checking that it fits.
        let longest = pools.iter().map(Pool::room).min();
        let longest = longest.filter(|_| self.capabilities.driver == AF_XDP);
        let device = Arc::new(self);
        Ok(Started {
            rx: (0..config.rx_queues).map(|queue| RxQueue::new(&device, queue)).collect(),
            tx: (0..config.tx_queues).map(|queue| TxQueue::new(&device, queue, longest)).collect(),
            port: Port::new(device),
        })
    }

    fn bring_up(&mut self, config: &DeviceConfig, pools: &[Pool]) -> Result<(), Error> {
        let _control = control();
        self.configure(config)?;
        self.set_up_queues(config, pools)?;
        if config.link_interrupt {
            self.watch_link()?;
        }
        self.accept_frames()?;
        // SAFETY: the port is open and its queues are set up.
        check("start the device", unsafe { sys::rte_eth_dev_start(self.id) })?;
        self.running = true;
        Ok(())
    }

    fn configure(&self, config: &DeviceConfig) -> Result<(), Error> {
        let mut conf = sys::rte_eth_conf::default();
        conf.rxmode.mtu = config.mtu.unwrap_or(0).into();
        conf.rxmode.offloads = config.offloads.rx_bits();
        conf.txmode.offloads = config.offloads.tx_bits();
        conf.intr_conf.set_lsc(config.link_interrupt.into());
        if config.rss != 0 {
            conf.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            conf.rx_adv_conf.rss_conf.rss_hf = config.rss;
        }
        // SAFETY: the port is open, and DPDK copies `conf`.
        check("configure the device", unsafe {
            sys::rte_eth_dev_configure(self.id, config.rx_queues, config.tx_queues, &conf)
        })?;
        // Some drivers, such as mlx5, tell the hardware only in this call.
        let Some(mtu) = config.mtu else { return Ok(()) };
        // SAFETY: the port is open.
        where_supported("set the MTU", unsafe { sys::rte_eth_dev_set_mtu(self.id, mtu) })
    }

    fn set_up_queues(&mut self, config: &DeviceConfig, pools: &[Pool]) -> Result<(), Error> {
        let (id, node) = (self.id, self.node().map_or(u32::MAX, u32::from));
        for (queue, pool) in (0..).zip(pools) {
            // SAFETY: the port is configured, and the pool outlives it.
            let (result, sockets) = sockets::watch(|| unsafe {
                let length = config.rx_descriptors;
                sys::rte_eth_rx_queue_setup(id, queue, length, node, ptr::null(), pool.raw())
            });
            check("set up a receive queue", result)?;
            self.sockets.extend(sockets);
        }
        for queue in 0..config.tx_queues {
            // SAFETY: the port is configured.
            check("set up a transmit queue", unsafe {
                sys::rte_eth_tx_queue_setup(id, queue, config.tx_descriptors, node, ptr::null())
            })?;
        }
        if self.capabilities.driver != AF_PACKET {
            return Ok(());
        }
        const ACTION: &str = "prepare the packet sockets";
        let used = self.sockets.get(..pools.len()).ok_or_else(|| {
            Error::other(ACTION, "this program was linked without exporting its setsockopt")
        })?;
        sockets::admit_frames(used).map_err(|error| Error::new(ACTION, error))
    }

    fn watch_link(&mut self) -> Result<(), Error> {
        const ACTION: &str = "watch the link";
        let events = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
            .map_err(|errno| Error::new(ACTION, errno))?;
        let argument = as_argument(self.link_events.insert(events));
        // SAFETY: `drop` removes the callback before the descriptor closes.
        check(ACTION, unsafe {
            let event = sys::RTE_ETH_EVENT_INTR_LSC;
            sys::rte_eth_dev_callback_register(self.id, event, Some(signal), argument)
        })
    }

    fn accept_frames(&self) -> Result<(), Error> {
        const ACTION: &str = "make the device promiscuous";
        // Starting writes DPDK's idea of this flag to a Linux device, so make that idea true.
        if [AF_PACKET, AF_XDP].contains(&self.capabilities.driver.as_str())
            && !netdev::is_promiscuous(self.if_index).map_err(|error| Error::new(ACTION, error))?
        {
            return Ok(());
        }
        // SAFETY: the port is open.
        unsafe {
            where_supported(ACTION, sys::rte_eth_promiscuous_enable(self.id))?;
            where_supported("accept all multicast", sys::rte_eth_allmulticast_enable(self.id))
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let _control = control();
        // SAFETY: the port is open, and no queue is left, since each keeps the device alive.
        let result = unsafe {
            if let Some(argument) = self.link_events.as_ref().map(as_argument) {
                let event = sys::RTE_ETH_EVENT_INTR_LSC;
                while sys::rte_eth_dev_callback_unregister(self.id, event, Some(signal), argument)
                    == -libc::EAGAIN
                {
                    std::thread::yield_now();
                }
            }
            let stopped = if self.running { sys::rte_eth_dev_stop(self.id) } else { 0 };
            stopped.min(sys::rte_eth_dev_close(self.id))
        };
        claim(self.id, false);
        if let Err(error) = check("close the device", result) {
            tracing::warn!(driver = self.capabilities.driver, "{error}");
        }
    }
}

/// Records whether a `Device` has the port. Returns whether that is a change.
fn claim(id: u16, claimed: bool) -> bool {
    use std::sync::atomic::{AtomicBool, Ordering};
    const PORTS: usize = sys::RTE_MAX_ETHPORTS as usize;
    static CLAIMED: [AtomicBool; PORTS] = [const { AtomicBool::new(false) }; PORTS];
    CLAIMED[usize::from(id)].swap(claimed, Ordering::Relaxed) != claimed
}

fn where_supported(action: &'static str, result: c_int) -> Result<(), Error> {
    if result == -libc::ENOTSUP { Ok(()) } else { check(action, result) }
}

fn as_argument(events: &EventFd) -> *mut c_void {
    ptr::without_provenance_mut(events.as_raw_fd() as usize)
}

unsafe extern "C" fn signal(
    _port: u16,
    _event: sys::rte_eth_event_type,
    events: *mut c_void,
    _result: *mut c_void,
) -> c_int {
    // SAFETY: the descriptor is open for as long as the callback is registered.
    unsafe { libc::eventfd_write(events.addr() as RawFd, 1) }
}
