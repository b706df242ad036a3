//! What the server's thread shares with the queues.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk::Stats;

use crate::offer::Offer;
use crate::ring::Ring;

#[derive(Debug, Default)]
pub struct State {
    /// While it is false, workers leave the locks to the server's thread.
    is_up: AtomicBool,
    tx_slots: AtomicU16,
    pub rx: Direction,
    pub tx: Direction,
}

/// A worker holds the lock for a burst, so the memory stays mapped under it.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct Direction {
    ring: Mutex<Option<Offer>>,
    pub packets: Counter,
    pub errors: Counter,
    pub no_buffer: Counter,
}

/// Only the holder of its direction's lock adds to it.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, count: usize) {
        self.0.store(self.get() + count as u64, Relaxed);
    }

    #[inline(always)]
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Direction {
    #[inline(always)]
    pub fn lock(&self) -> MutexGuard<'_, Option<Offer>> {
        self.ring.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    #[inline(always)]
    pub fn is_up(&self) -> bool {
        self.is_up.load(Relaxed)
    }

    #[inline(always)]
    pub fn tx_slots(&self) -> usize {
        self.tx_slots.load(Relaxed).into()
    }

    pub fn connect(&self, rx: Ring, tx: Ring) {
        self.tx_slots.store(tx.size(), Relaxed);
        rx.set_polled();
        (*self.rx.lock(), *self.tx.lock()) = (Some(Offer::new(rx)), Some(Offer::new(tx)));
        self.is_up.store(true, Relaxed);
    }

    /// Waits for the bursts in progress, and lets go of the client's memory.
    pub fn disconnect(&self) {
        self.is_up.store(false, Relaxed);
        for direction in [&self.rx, &self.tx] {
            let ring = direction.lock().take();
            drop(ring);
        }
    }

    pub fn stats(&self) -> Stats {
        Stats {
            rx_packets: self.rx.packets.get(),
            tx_packets: self.tx.packets.get(),
            bytes: None,
            missed: 0,
            rx_errors: self.rx.errors.get(),
            tx_errors: self.tx.errors.get(),
            no_buffer: self.rx.no_buffer.get(),
        }
    }
}
