//! Taps, through which an operator watches packets: traces and captures.
//!
//! While none is open, a worker pays one load and one branch for each burst. While one is, it takes
//! a slower way that allocates. It never waits for a tap's reader: what finds no room is counted.

mod bpf;
mod select;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::SystemTime;

use crossbeam_queue::ArrayQueue;
use crossbeam_utils::CachePadded;
use plait_net::PortId;

pub use self::bpf::{BadProgram, Instruction, Program};
pub use self::select::{Direction, Filter, Place};
use crate::{Packet, Trace};

/// The most records that wait in one tap.
const RING: usize = 4096;

/// What a tap is to do.
#[derive(Debug, Clone)]
pub struct TapSetup {
    /// Where it listens.
    pub places: Vec<Place>,
    /// What it takes there. `None` is everything.
    pub filter: Option<Filter>,
    /// It stops after so many records.
    pub count: u64,
    /// What it records.
    pub kind: TapKind,
}

/// What a tap records of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TapKind {
    /// What becomes of one that comes in.
    Trace,
    /// So many of its first bytes, in one direction or in both.
    Capture(usize, Option<Direction>),
}

/// What a worker has noted.
#[derive(Debug, Clone)]
pub enum Record {
    /// A packet's way.
    Trace {
        /// When it came in.
        time: SystemTime,
        /// The worker's CPU.
        cpu: usize,
        /// The way.
        trace: Box<Trace>,
    },
    /// A frame.
    Frame {
        /// When it passed.
        time: SystemTime,
        /// Where.
        port: PortId,
        /// Which way.
        direction: Direction,
        /// Its whole length.
        length: usize,
        /// Its start.
        bytes: Vec<u8>,
    },
}

pub(crate) struct Tap {
    setup: TapSetup,
    ring: ArrayQueue<Record>,
    /// How many more records it wants.
    left: AtomicU64,
    lost: AtomicU64,
}

impl Tap {
    fn wants(&self, port: PortId, direction: Direction, frame: &[u8]) -> bool {
        let TapSetup { places, filter, .. } = &self.setup;
        self.left.load(Relaxed) > 0
            && places.iter().any(|place| place.has(port, direction, frame))
            && filter.as_ref().is_none_or(|filter| filter.accepts(frame))
    }

    /// Whether it is a trace that wants a packet that has come in.
    pub fn follows(&self, port: PortId, packet: &impl Packet) -> bool {
        self.setup.kind == TapKind::Trace && self.wants(port, Direction::In, packet.data())
    }

    /// Takes those of some packets that it wants, if it is a capture.
    pub fn capture(&self, port: PortId, direction: Direction, packets: &[impl Packet]) {
        let TapKind::Capture(snap_length, only) = self.setup.kind else { return };
        for packet in packets.iter().filter(|_| only.is_none_or(|only| only == direction)) {
            let frame = packet.whole();
            if self.wants(port, direction, &frame) {
                self.record(|| {
                    let (length, bytes) =
                        (frame.len(), frame[..frame.len().min(snap_length)].to_vec());
                    Record::Frame { time: SystemTime::now(), port, direction, length, bytes }
                });
            }
        }
    }

    pub fn record(&self, make: impl FnOnce() -> Record) {
        if self.left.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
            && (self.ring.is_full() || self.ring.push(make()).is_err())
        {
            self.left.fetch_add(1, Relaxed);
            self.lost.fetch_add(1, Relaxed);
        }
    }
}

/// The open taps, which all workers share.
#[derive(Default)]
pub struct Taps {
    are_on: CachePadded<AtomicBool>,
    /// By those that are closed.
    lost: AtomicU64,
    /// Replaced whole, so that nobody holds the lock for longer than it takes to copy a pointer.
    open: RwLock<Arc<[Arc<Tap>]>>,
}

impl Taps {
    /// The most that may be open at once.
    pub const MOST: usize = 8;

    /// `None` if too many are open. Only one thread may open and close taps.
    pub fn open(self: &Arc<Self>, setup: TapSetup) -> Option<OpenTap> {
        let others = Some(self.all()).filter(|others| others.len() < Self::MOST)?;
        let (ring, left) = (ArrayQueue::new(RING), setup.count.into());
        let tap = Arc::new(Tap { setup, ring, left, lost: 0.into() });
        self.replace(others.iter().chain([&tap]).cloned().collect());
        Some(OpenTap { taps: self.clone(), tap })
    }

    /// How many are open.
    pub fn count(&self) -> usize {
        self.all().len()
    }

    /// How many records have found no room, in any tap so far.
    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed) + self.all().iter().map(|tap| tap.lost.load(Relaxed)).sum::<u64>()
    }

    #[inline(always)]
    pub(crate) fn are_on(&self) -> bool {
        self.are_on.load(Relaxed)
    }

    pub(crate) fn all(&self) -> Arc<[Arc<Tap>]> {
        self.open.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn replace(&self, taps: Arc<[Arc<Tap>]>) {
        self.are_on.store(!taps.is_empty(), Relaxed);
        *self.open.write().unwrap_or_else(PoisonError::into_inner) = taps;
    }
}

/// The reading end of a tap. Dropping it turns the tap off.
pub struct OpenTap {
    taps: Arc<Taps>,
    tap: Arc<Tap>,
}

impl OpenTap {
    /// The oldest record.
    pub fn take(&self) -> Option<Record> {
        self.tap.ring.pop()
    }

    /// How many records have found no room.
    pub fn lost(&self) -> u64 {
        self.tap.lost.load(Relaxed)
    }
}

impl Drop for OpenTap {
    fn drop(&mut self) {
        let all = self.taps.all();
        self.taps.lost.fetch_add(self.lost(), Relaxed);
        self.taps.replace(all.iter().filter(|it| !Arc::ptr_eq(it, &self.tap)).cloned().collect());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Buffers, Heap};

    fn capture(count: u64) -> TapSetup {
        let places = vec![Place { port: PortId(0), ethernet_tag: None, station: None }];
        TapSetup { places, filter: None, count, kind: TapKind::Capture(20, None) }
    }

    #[test]
    fn what_finds_no_room_is_counted_and_is_no_part_of_the_count() {
        let taps = Arc::new(Taps::default());
        let tap = taps.open(capture(RING as u64 + 5)).unwrap();
        let offer = |count| {
            taps.all()[0].capture(
                PortId(0),
                Direction::In,
                &vec![Heap.allocate(60).unwrap(); count],
            );
            (std::iter::from_fn(|| tap.take()).count(), tap.lost())
        };
        assert_eq!(offer(RING + 100), (RING, 100));
        assert_eq!(offer(100), (5, 100));
    }

    #[test]
    fn few_taps_may_be_open_and_the_last_to_close_turns_them_off() {
        let taps = Arc::new(Taps::default());
        let mut open: Vec<_> = (0..20).filter_map(|_| taps.open(capture(1))).collect();
        assert_eq!(open.len(), Taps::MOST);
        open.truncate(1);
        assert!(taps.are_on());
        open.clear();
        assert!(!taps.are_on());
    }
}
