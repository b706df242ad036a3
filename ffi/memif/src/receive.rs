//! Copies frames out of the client's buffers.

use std::sync::Arc;

use dpdk::{Mbuf, Pool};
use prefetch::Intent;

use crate::offer::Offer;
use crate::state::State;

/// How many slots before its turn a frame is prefetched.
const AHEAD: usize = 32;
/// The longest frame that is prefetched into the nearest cache.
const SHORT: usize = 128;
/// The most that is prefetched of a frame.
const LONG: usize = 2048;

/// A port's receive queue.
#[derive(Debug)]
pub struct RxQueue {
    state: Arc<State>,
    pool: Pool,
    /// How many slots after the tail have been prefetched.
    fetched: usize,
}

impl RxQueue {
    pub(crate) fn new(state: Arc<State>, pool: Pool) -> Self {
        Self { state, pool, fetched: 0 }
    }

    /// Appends up to `max` packets within the vector's spare capacity, and returns their number.
    pub fn receive(&mut self, packets: &mut Vec<Mbuf>, max: usize) -> usize {
        let rx = &self.state.rx;
        let mut guard = self.state.is_up().then(|| rx.lock());
        let Some(Some(offer)) = guard.as_deref_mut() else { return 0 };
        let (before, max) = (packets.len(), max.min(packets.capacity() - packets.len()));
        let offered = offer.slots(2 * max + AHEAD);
        let count = offered.min(max);
        if count == 0 {
            return 0;
        }
        offer.prefetch_descriptors(0..offered.min(2 * count + AHEAD), Intent::Read);
        if !self.pool.alloc_bulk(packets, count as u16) {
            rx.no_buffer.add(1);
            return 0;
        }
        (self.fetched..offered.min(AHEAD)).for_each(|slot| prefetch_frame(offer, slot));
        prefetch::line(offer.ring.head(), Intent::Read);
        let (mut slot, mut filled) = (0, before);
        while slot < count {
            if slot + AHEAD < offered {
                prefetch_frame(offer, slot + AHEAD);
            }
            let (slots, is_sound) = copy_frame(offer, slot, offered, &mut packets[filled]);
            slot += slots;
            if is_sound {
                filled += 1;
            } else {
                rx.errors.add(1);
            }
        }
        self.fetched = AHEAD.min(offered - slot);
        packets.truncate(filled);
        offer.release(slot);
        rx.packets.add(filled - before);
        filled - before
    }
}

#[inline(always)]
fn prefetch_frame(offer: &Offer, slot: usize) {
    let descriptor = offer.descriptor(slot);
    match descriptor.length() as usize {
        length @ ..=SHORT => offer.ring.prefetch_buffer(descriptor, length, Intent::Read),
        length => offer.ring.prefetch_buffer(descriptor, length.min(LONG), Intent::ReadMany),
    }
}

/// Returns how many slots the frame takes, and whether it is sound and fits the packet.
#[inline(always)]
fn copy_frame(offer: &Offer, first: usize, offered: usize, packet: &mut Mbuf) -> (usize, bool) {
    let descriptor = offer.descriptor(first);
    if !descriptor.is_continued()
        && let Some(buffer) = offer.ring.buffer(descriptor)
        && let Some(frame) = packet.reframe(0, buffer.size())
    {
        buffer.read(frame);
        return (1, true);
    }
    copy_chain(offer, first, offered, packet)
}

#[cold]
fn copy_chain(offer: &Offer, first: usize, offered: usize, packet: &mut Mbuf) -> (usize, bool) {
    let mut length = Some(0);
    for slot in first..offered {
        let descriptor = offer.descriptor(slot);
        length = length.zip(offer.ring.buffer(descriptor)).and_then(|(length, buffer)| {
            buffer.read(&mut packet.reframe(0, length + buffer.size())?[length..]);
            Some(length + buffer.size())
        });
        if !descriptor.is_continued() {
            return (slot + 1 - first, length.is_some());
        }
    }
    // A client moves the head only past whole frames.
    (offered - first, false)
}
