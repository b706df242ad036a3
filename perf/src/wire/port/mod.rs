//! The generator's end of a memif connection. Each driver writes every frame anew, and to memory,
//! so the router never finds one in its cache.

mod dpdk;
mod lean;
mod segment_file;

use serde::{Deserialize, Serialize};

pub use self::dpdk::Dpdk;
pub use self::lean::Lean;

/// The most frames that are sent at a time.
pub const BURST: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Driver {
    Dpdk,
    Lean,
}

pub trait Port {
    /// Whether to send another burst, if none is to be lost.
    fn is_ready(&mut self) -> bool;

    /// The frames that the ring has no room for may wait.
    fn send<'a>(&mut self, frames: impl ExactSizeIterator<Item = &'a [u8]> + Clone);

    /// How many frames the ring has taken so far.
    fn sent(&self) -> u64;

    /// Drops the frames that wait.
    fn abandon(&mut self) {}

    /// Returns how many frames have come, and copies of those that are wanted, by their size.
    fn receive(&mut self, is_wanted: impl FnMut(usize) -> bool) -> (usize, Vec<Vec<u8>>);
}
