//! Lets an idle worker give up its CPU.

use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;
use std::{io, ptr};

use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::time::TimeSpec;

use crate::device::Device;
use crate::queue::RxQueue;
use crate::sockets;

/// Ends a [`Sleeper`]'s sleep, from any thread.
#[derive(Debug, Clone)]
pub struct Waker(Arc<EventFd>);

impl Waker {
    /// Ends the present sleep, or else the next. Costs a system call.
    pub fn wake(&self) {
        // This fails only when the counter is full, and then the sleeper wakes anyway.
        let _ = self.0.write(1);
    }
}

/// Waits for packets on a set of queues, and keeps their devices open.
#[derive(Debug)]
pub struct Sleeper {
    /// The waker's, then the queues'.
    descriptors: Vec<libc::pollfd>,
    waker: Waker,
    all_pollable: bool,
    _devices: Vec<Arc<Device>>,
}

impl Sleeper {
    /// Watches those of the queues that have a descriptor. `None` is a queue that is not DPDK's.
    pub fn new<'a>(
        queues: impl IntoIterator<Item = impl Into<Option<&'a RxQueue>>>,
    ) -> io::Result<Self> {
        let readable = |fd: RawFd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
        let events = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let queues: Vec<Option<&RxQueue>> = queues.into_iter().map(Into::into).collect();
        let sockets =
            queues.iter().flatten().filter_map(|queue| queue.fd()).map(|fd| fd.as_raw_fd());
        Ok(Self {
            descriptors: [events.as_raw_fd()].into_iter().chain(sockets).map(readable).collect(),
            waker: Waker(Arc::new(events)),
            all_pollable: queues.iter().all(|queue| queue.and_then(RxQueue::fd).is_some()),
            _devices: queues.iter().flatten().map(|queue| Arc::clone(&queue.device)).collect(),
        })
    }

    /// A handle for other threads.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Whether a packet on any of the queues ends a sleep. If not, sleeps must be short.
    pub fn all_pollable(&self) -> bool {
        self.all_pollable
    }

    /// Blocks until a packet waits, the waker is used or the time is up.
    /// Returns false if nothing happened.
    pub fn sleep(&mut self, timeout: Duration) -> bool {
        let timeout = TimeSpec::from_duration(timeout.min(Duration::from_secs(u32::MAX.into())));
        let (start, count) = (self.descriptors.as_mut_ptr(), self.descriptors.len());
        // SAFETY: the pointer and the count describe our vector.
        if unsafe { libc::ppoll(start, count as _, timeout.as_ref(), ptr::null()) } <= 0 {
            return false;
        }
        if self.descriptors[0].revents != 0 {
            let _ = self.waker.0.read();
        }
        // A device that goes down leaves an error on its socket, which would end every sleep.
        for failed in self.descriptors.iter().filter(|fd| fd.revents & libc::POLLERR != 0) {
            sockets::clear_error(failed.fd);
        }
        true
    }
}
