//! How one thread shows another that it makes progress.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

/// A flag that a thread sets in each round of its loop, and that its watcher clears now and then.
#[derive(Debug, Clone, Default)]
pub struct Heartbeat(Arc<CachePadded<AtomicBool>>);

impl Heartbeat {
    /// One plain store, to a cache line that the thread nearly always owns.
    #[inline(always)]
    pub fn beat(&self) {
        self.0.store(true, Relaxed);
    }

    /// Whether it has beaten since the last call.
    pub fn take(&self) -> bool {
        self.0.swap(false, Relaxed)
    }
}

/// A thread to be watched.
pub struct Watched {
    /// What to call it.
    pub name: String,
    /// Its heartbeat.
    pub heartbeat: Heartbeat,
    /// Makes it go round once, if it sleeps.
    pub wake: crate::Doorbell,
}
