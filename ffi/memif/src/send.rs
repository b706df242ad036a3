//! Copies frames into the client's buffers.

use std::sync::Arc;

use dpdk::Mbuf;
use prefetch::Intent;

use crate::offer::Offer;
use crate::state::State;

/// How many buffers are prefetched together.
const GROUP: usize = 32;
/// How much of each: what a client is likely to have read, and so to have in its cache.
const HEADERS: usize = 128;

/// A port's transmit queue. Its clones take turns.
#[derive(Debug, Clone)]
pub struct TxQueue(pub(crate) Arc<State>);

/// What became of a frame.
enum Outcome {
    /// It fills this many slots.
    Sent(usize),
    /// A descriptor is bad. The slots up to that one go back empty.
    Lost(usize),
    NoRoom,
}

impl TxQueue {
    /// The length of the ring, or of the last client's.
    #[inline]
    pub fn slots(&self) -> usize {
        self.0.tx_slots()
    }

    /// Removes from the front the packets that the ring takes, and returns their number.
    pub fn send(&mut self, packets: &mut Vec<Mbuf>) -> usize {
        let tx = &self.0.tx;
        let mut guard = self.0.is_up().then(|| tx.lock());
        let Some(Some(offer)) = guard.as_deref_mut() else { return 0 };
        let offered = offer.slots(2 * packets.len());
        prefetch::line(offer.ring.head(), Intent::Read);
        offer.prefetch_descriptors(0..offered.min(packets.len()), Intent::Write);
        let (mut slot, mut taken, mut lost) = (0, 0, 0);
        for packet in packets.iter() {
            if taken % GROUP == 0 {
                for (slot, packet) in (slot..offered).zip(&packets[taken..]).take(GROUP) {
                    let bytes = packet.len().min(HEADERS);
                    offer.ring.prefetch_buffer(offer.descriptor(slot), bytes, Intent::Write);
                }
            }
            match copy_frame(offer, slot, offered, packet.data()) {
                Outcome::Sent(slots) => slot += slots,
                Outcome::Lost(slots) => (slot, lost) = (slot + slots, lost + 1),
                Outcome::NoRoom => break,
            }
            taken += 1;
        }
        if taken > 0 {
            offer.release(slot);
            offer.ring.interrupt();
            tx.packets.add(taken - lost);
            tx.errors.add(lost);
            Mbuf::free_first(packets, taken);
        }
        taken
    }
}

#[inline(always)]
fn copy_frame(offer: &Offer, first: usize, offered: usize, frame: &[u8]) -> Outcome {
    let descriptor = offer.descriptor(first);
    if first < offered
        && let Some(buffer) = offer.ring.buffer(descriptor)
        && frame.len() <= buffer.size()
    {
        buffer.write(frame);
        descriptor.fill(frame.len());
        return Outcome::Sent(1);
    }
    copy_chain(offer, first, offered, frame)
}

#[cold]
fn copy_chain(offer: &Offer, first: usize, offered: usize, frame: &[u8]) -> Outcome {
    // A length is also its buffer's size, so none is written until the frame is known to fit.
    let mut rest = frame;
    for last in first..offered {
        let Some(buffer) = offer.ring.buffer(offer.descriptor(last)) else {
            (first..=last).for_each(|slot| offer.descriptor(slot).fill(0));
            return Outcome::Lost(last + 1 - first);
        };
        buffer.write(rest);
        if rest.len() <= buffer.size() {
            (first..last).for_each(|slot| offer.descriptor(slot).set_continued());
            offer.descriptor(last).fill(rest.len());
            return Outcome::Sent(last + 1 - first);
        }
        rest = &rest[buffer.size()..];
    }
    Outcome::NoRoom
}
