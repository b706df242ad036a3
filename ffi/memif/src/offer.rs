//! The server's view of a ring: the slots that the client has offered, counted from the tail.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};

use prefetch::Intent;

use crate::ring::{Descriptor, Ring};

#[derive(Debug)]
pub struct Offer {
    pub ring: Ring,
    tail: u16,
    /// As last read.
    head: u16,
}

impl Offer {
    pub fn new(ring: Ring) -> Self {
        Self { ring, tail: 0, head: 0 }
    }

    /// The number of slots. The head is in the client's cache, so it is read again only if fewer
    /// than `wanted` are known. One that is further away than the ring is long is ignored.
    #[inline(always)]
    pub fn slots(&mut self, wanted: usize) -> usize {
        if usize::from(self.head.wrapping_sub(self.tail)) < wanted {
            let head = self.ring.head().load(Acquire);
            if head.wrapping_sub(self.tail) <= self.ring.size() {
                self.head = head;
            }
        }
        self.head.wrapping_sub(self.tail).into()
    }

    #[inline(always)]
    pub fn descriptor(&self, slot: usize) -> &Descriptor {
        self.ring.descriptor(usize::from(self.tail) + slot)
    }

    #[inline(always)]
    pub fn prefetch_descriptors(&self, slots: Range<usize>, intent: Intent) {
        let tail = usize::from(self.tail);
        self.ring.prefetch_descriptors(tail + slots.start..tail + slots.end, intent);
    }

    /// Gives the first slots back to the client.
    #[inline(always)]
    pub fn release(&mut self, slots: usize) {
        self.tail = self.tail.wrapping_add(slots as u16);
        self.ring.tail().store(self.tail, Release);
    }
}
