//! Keeps the memif driver from unmapping its rings under a worker.
//!
//! When a peer goes, DPDK's interrupt thread marks the device disconnected, unregisters its
//! handler, and unmaps the rings, with no regard for bursts in progress. We hold it at the second
//! step until those bursts have ended. Later ones see the mark and touch nothing.

use std::sync::atomic::{AtomicU64, Ordering, fence};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;

use crate::device::Device;

/// Counts the starts and ends of a queue's bursts, so it is odd during one.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct Bursts(AtomicU64);

fn queues() -> MutexGuard<'static, Vec<Weak<Bursts>>> {
    static QUEUES: Mutex<Vec<Weak<Bursts>>> = Mutex::new(Vec::new());
    QUEUES.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Bursts {
    /// A counter for a new queue, if its driver needs one.
    pub(crate) fn track(device: &Device) -> Option<Arc<Self>> {
        if device.capabilities.driver != "net_memif" {
            return None;
        }
        // SAFETY: the hook may run on any thread, at any time.
        unsafe { dpdk_sys::shim_before_unregister_pending(Some(wait_for_bursts)) };
        let (bursts, mut queues) = (Arc::default(), queues());
        queues.retain(|queue| queue.strong_count() != 0);
        queues.push(Arc::downgrade(&bursts));
        Some(bursts)
    }
}

/// Runs one burst of the queue that owns the counter.
#[inline(always)]
pub(crate) fn during<T>(bursts: Option<&Bursts>, burst: impl FnOnce() -> T) -> T {
    let Some(Bursts(count)) = bursts else { return burst() };
    let before = count.load(Ordering::Relaxed);
    count.store(before + 1, Ordering::Release);
    // With the fence below: either the waiter sees this burst, or this burst sees the mark.
    fence(Ordering::SeqCst);
    let result = burst();
    count.store(before + 2, Ordering::Release);
    result
}

extern "C" fn wait_for_bursts() {
    fence(Ordering::SeqCst);
    for queue in queues().iter().filter_map(Weak::upgrade) {
        let seen = queue.0.load(Ordering::Acquire);
        while seen % 2 == 1 && queue.0.load(Ordering::Acquire) == seen {
            thread::yield_now();
        }
    }
}
