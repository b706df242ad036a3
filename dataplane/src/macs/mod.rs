//! The MAC table of all bridges: open addressing, changed in place under readers. A search starts
//! with a pair of slots, which it compares without a branch, and goes on with the rest of their
//! cache line and then with the next lines.
//!
//! A slot keeps its key for as long as the table lives, so a reader that has matched a key can
//! never read another's value. Removing a MAC only clears its value. When keys, live or not, fill
//! three eighths of the slots, the writer builds the next table a little at a time and swaps it in.

mod burst;
mod memory;
#[cfg(all(test, not(feature = "loom")))]
mod tests;
mod update;

use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicU64};

use plait_net::{BridgeId, InterfaceId, Mac};

use self::memory::Memory;
pub use self::update::{MAX_MACS, MacEntry, MacWriter};
use crate::{HopId, Target};

/// A bridge and a MAC. The MAC's bytes are the low six, in little-endian order. It is never zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MacKey(pub u64);

impl MacKey {
    /// Matches no frame.
    pub const NONE: Self = Self(u64::MAX);
    const MAC: u64 = (1 << 48) - 1;

    #[inline(always)]
    pub fn new(bridge: BridgeId, Mac([a, b, c, d, e, f]): Mac) -> Self {
        Self((u64::from(bridge.0) + 1) << 48).with_mac(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// The key in the same bridge of the MAC in a word's low bytes.
    #[inline(always)]
    pub fn with_mac(self, word: u64) -> Self {
        Self(self.0 & !Self::MAC | word & Self::MAC)
    }

    #[inline(always)]
    pub fn bridge(self) -> BridgeId {
        BridgeId(((self.0 >> 48) as u16).wrapping_sub(1))
    }

    #[inline(always)]
    pub fn mac(self) -> Mac {
        let [mac @ .., _, _] = self.0.to_le_bytes();
        Mac(mac)
    }
}

#[repr(C)]
struct Slot {
    key: AtomicU64,
    target: AtomicU32,
    /// One more than the number of the circuit that it is learned on, with the two bits below.
    source: AtomicU32,
}

/// No frame has come from it since the writer last looked.
const IDLE: u32 = 1 << 31;
/// Frames from it are dropped on other circuits.
const PINNED: u32 = 1 << 30;

/// What a frame's source is to the circuit that it came in on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sender {
    Known,
    New,
    Barred,
}

pub struct MacTable {
    /// A power of two of them.
    slots: Memory,
    /// Secret, so that no tenant can choose addresses that collide.
    seed: u64,
}

impl MacTable {
    #[inline(always)]
    pub fn view(&self) -> MacView<'_> {
        MacView { slots: self.slots.as_slice(), seed: self.seed }
    }
}

/// A table, in a form that stays in registers.
#[derive(Clone, Copy)]
pub struct MacView<'a> {
    slots: &'a [Slot],
    seed: u64,
}

impl<'a> MacView<'a> {
    /// Has no entry.
    pub const EMPTY: Self = Self { slots: &[], seed: 0 };

    /// Its low bits are the number of the key's first pair of slots.
    #[inline(always)]
    fn hash(self, key: MacKey) -> usize {
        let product = u128::from(key.0 ^ self.seed) * 0x9e37_79b9_7f4a_7c15;
        (product as u64 ^ (product >> 64) as u64) as usize
    }

    /// The position of the key's slot, or of the vacant one where it would go.
    fn probe(self, key: MacKey) -> (usize, Option<&'a Slot>) {
        let (first, mut step) = (self.hash(key) << 1, 0);
        loop {
            let place =
                (first ^ step & 3).wrapping_add(step & !3) & self.slots.len().wrapping_sub(1);
            let Some(slot) = self.slots.get(place) else { return (place, None) };
            match slot.key.load(Acquire) {
                found if found == key.0 => return (place, Some(slot)),
                0 => return (place, None),
                _ => step += 1,
            }
        }
    }

    /// [`HopId::NO_ROUTE`] for an unknown MAC.
    pub fn target(self, key: MacKey) -> Target {
        self.probe(key).1.map_or(HopId::NO_ROUTE.into(), |slot| Target(slot.target.load(Acquire)))
    }

    /// Judges a frame's source, and notes that it is alive.
    pub fn sender(self, key: MacKey, circuit: InterfaceId) -> Sender {
        let Some(slot) = self.probe(key).1 else { return Sender::New };
        let source = slot.source.load(Relaxed);
        if source & !(PINNED | IDLE) == u32::from(circuit.0) + 1 {
            // Only the first frame after the writer's look writes to the shared cache line.
            if source & IDLE != 0 {
                slot.source.fetch_and(!IDLE, Relaxed);
            }
            Sender::Known
        } else if source & PINNED != 0 {
            Sender::Barred
        } else {
            Sender::New
        }
    }
}
