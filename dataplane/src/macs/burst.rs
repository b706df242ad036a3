//! Looking up a burst's MACs. Most are in their first pair of slots, which takes no branch.

use std::hint::select_unpredictable;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Acquire;

use prefetch::Intent;

use super::{MacKey, MacView, PINNED, Slot};
use crate::lanes::{Lanes, PerLane};
use crate::{BURST, Target};

/// A larger table outgrows the processor's nearest caches, so that prefetching pays.
const LARGE: usize = 256 << 10;

impl MacView<'_> {
    /// [`target`](Self::target) for some lanes.
    #[inline(always)]
    pub fn targets(self, lanes: Lanes, keys: &PerLane<MacKey>, targets: &mut PerLane<Target>) {
        let words = self.glance(lanes, keys, |slot| &slot.target);
        for lane in 0..BURST {
            targets[lane] = Target(words[lane]);
        }
        for lane in lanes.few(|lane| words[lane] == 0) {
            targets[lane] = self.target(keys[lane]);
        }
    }

    /// Most of the lanes whose [`sender`](Self::sender) is known, and needs no note that it is alive.
    #[inline(always)]
    pub fn at_home(self, lanes: Lanes, keys: &PerLane<MacKey>, circuits: &PerLane<u16>) -> Lanes {
        let (words, mut is_home) = (self.glance(lanes, keys, |slot| &slot.source), PerLane::all(0));
        for lane in 0..BURST {
            is_home[lane] = u8::from(words[lane] & !PINNED == u32::from(circuits[lane]) + 1);
        }
        lanes & Lanes::with_bit(&is_home, 0)
    }

    /// A word of each key's slot, or zero if that is not in its first pair.
    #[inline(always)]
    fn glance(
        self,
        lanes: Lanes,
        keys: &PerLane<MacKey>,
        word: impl Fn(&Slot) -> &AtomicU32,
    ) -> PerLane<u32> {
        let (pairs, mut words) = (self.slots.as_chunks().0, PerLane::all(0));
        if pairs.is_empty() {
            return words;
        }
        let pair =
            |lane: usize| -> &[Slot; 2] { &pairs[self.hash(keys[lane]) & (pairs.len() - 1)] };
        if size_of_val(pairs) > LARGE {
            lanes.each(
                #[inline(always)]
                |lane| prefetch::line(pair(lane), Intent::ReadMany),
            );
        }
        lanes.each(
            #[inline(always)]
            |lane| {
                let key = keys[lane].0;
                let or = |slot: &Slot, other| {
                    let is_its = slot.key.load(Acquire) == key;
                    select_unpredictable(is_its, word(slot).load(Acquire), other)
                };
                let [first, second] = pair(lane);
                words[lane] = or(first, or(second, 0));
            },
        );
        words
    }
}
