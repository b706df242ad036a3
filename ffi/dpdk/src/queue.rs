//! Receive and transmit queues. Each exists once, and keeps its device open.

use std::os::fd::BorrowedFd;
use std::ptr;
use std::sync::Arc;

use dpdk_sys as sys;

use crate::device::Device;
use crate::mbuf::Mbuf;
use crate::memif::{self, Bursts};

/// Some drivers keep a burst in an array on the stack, so a burst has a limit.
const LONGEST_BURST: usize = 512;

/// A receive queue.
#[derive(Debug)]
pub struct RxQueue {
    port: u16,
    queue: u16,
    bursts: Option<Arc<Bursts>>,
    pub(crate) device: Arc<Device>,
}

impl RxQueue {
    pub(crate) fn new(device: &Arc<Device>, queue: u16) -> Self {
        Self { port: device.id, queue, bursts: Bursts::track(device), device: Arc::clone(device) }
    }

    /// Appends up to `max` packets within the vector's spare capacity, and returns their number.
    ///
    /// Vectorized drivers round down to a multiple of 4 or 8, so leave room for at least 8.
    #[inline]
    pub fn receive(&mut self, packets: &mut Vec<Mbuf>, max: usize) -> usize {
        let spare = packets.spare_capacity_mut();
        let room = spare.len().min(max).min(LONGEST_BURST) as u16;
        // SAFETY: the device runs and the queue is ours alone. The driver writes as many owned
        // pointers as it returns, and no more than there is room for.
        unsafe {
            let count = memif::during(self.bursts.as_deref(), || {
                sys::shim_rx_burst(self.port, self.queue, spare.as_mut_ptr().cast(), room)
            });
            packets.set_len(packets.len() + usize::from(count));
            count.into()
        }
    }

    /// A descriptor that is readable while packets wait, if the kernel backs the queue.
    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        let socket = self.device.sockets.get(usize::from(self.queue))?;
        // SAFETY: the driver closes the socket only when the device stops.
        Some(unsafe { BorrowedFd::borrow_raw(*socket) })
    }
}

/// A transmit queue.
#[derive(Debug)]
pub struct TxQueue {
    port: u16,
    queue: u16,
    longest: Option<usize>,
    bursts: Option<Arc<Bursts>>,
    _device: Arc<Device>,
}

impl TxQueue {
    pub(crate) fn new(device: &Arc<Device>, queue: u16, longest: Option<usize>) -> Self {
        let bursts = Bursts::track(device);
        Self { port: device.id, queue, longest, bursts, _device: Arc::clone(device) }
    }

    /// Removes from the front the packets that the driver takes, and returns their number.
    #[inline]
    pub fn send(&mut self, packets: &mut Vec<Mbuf>) -> usize {
        let mut offered = packets.len().min(LONGEST_BURST);
        if let Some(longest) = self.longest {
            let fits = |packet: &&Mbuf| packet.len() <= longest && !packet.is_chained();
            offered = packets[..offered].iter().take_while(fits).count();
        }
        let start = packets.as_mut_ptr();
        // SAFETY: the device runs and the queue is ours alone. The driver owns the packets that
        // it took, so the rest move over them and the vector forgets them.
        unsafe {
            let taken = memif::during(self.bursts.as_deref(), || {
                sys::shim_tx_burst(self.port, self.queue, start.cast(), offered as u16)
            });
            let left = packets.len() - usize::from(taken);
            if left != 0 {
                ptr::copy(start.add(taken.into()), start, left);
            }
            packets.set_len(left);
            taken.into()
        }
    }
}
