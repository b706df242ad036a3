//! A client for traffic generators. It does as little as it can for a frame, and polls.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::memfd::{MFdFlags, memfd_create};
use prefetch::{Intent, LINE};

use crate::channel::Channel;
use crate::message::{AddRegion, AddRing, Init, Reply, Request, VERSION};
use crate::region::{Buffer, Region, stream};
use crate::ring::Ring;

const LOG2_SLOTS: u8 = 10;
const SLOTS: usize = 1 << LOG2_SLOTS;
const BUFFER: usize = 2048;
/// With an odd number of lines between them, buffers spread over all of a cache's sets.
const STRIDE: usize = BUFFER + LINE;
/// A ring and its buffers, in whole huge pages.
const SHARE: usize = (Ring::bytes(SLOTS) + SLOTS * STRIDE).next_multiple_of(2 << 20);

/// A connection with one ring to the server, and some from it. Each has 1024 buffers of 2 KiB.
#[derive(Debug)]
pub struct Client {
    _channel: Channel,
    regions: Arc<[Region]>,
    tx: Queue,
    rx: Vec<Queue>,
}

#[derive(Debug)]
struct Queue {
    ring: Ring,
    /// The first slot that is not the server's.
    head: u16,
    /// The first that the server has, as far as we have looked.
    tail: u16,
}

impl Client {
    /// Connects, and waits for the server to agree. It needs two free huge pages for each ring.
    pub fn connect(path: &Path, rx_rings: u16) -> io::Result<Self> {
        let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_HUGETLB;
        let memory = File::from(memfd_create("memif", flags)?);
        let size = (1 + u64::from(rx_rings)) * SHARE as u64;
        memory.set_len(size)?;
        let regions: Arc<[Region]> = [Region::map(&memory, size).map_err(io::Error::other)?].into();

        let channel = Channel::connect(path)?;
        expect(&channel, Reply::Hello)?;
        ask(&channel, Request::Init(Init { version: VERSION, id: 0, mode: 0 }), None)?;
        ask(&channel, Request::AddRegion(AddRegion { index: 0, size }), Some(&memory))?;
        let add = |nth: u16| {
            let offset = u32::from(nth) * SHARE as u32;
            let place = AddRing::new(nth == 0, nth.saturating_sub(1), offset, LOG2_SLOTS);
            let interrupt = File::from(OwnedFd::from(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?));
            let ring = Ring::new(regions.clone(), &place, interrupt.try_clone()?);
            let queue = Queue::new(ring.map_err(io::Error::other)?, offset as usize);
            ask(&channel, Request::AddRing(place), Some(&interrupt)).map(|()| queue)
        };
        let (tx, mut rx) = (add(0)?, (1..=rx_rings).map(add).collect::<io::Result<Vec<_>>>()?);
        channel.send(&Request::Connect.encode(), None).map_err(io::Error::other)?;
        expect(&channel, Reply::Connected)?;
        // Some servers reset the rings when they agree.
        for queue in &mut rx {
            queue.ring.set_polled();
            queue.offer(SLOTS);
        }
        Ok(Self { _channel: channel, regions, tx, rx })
    }

    /// How many frames the ring to the server takes. It looks again only if fewer than `wanted`.
    #[inline]
    pub fn room(&mut self, wanted: usize) -> usize {
        if self.tx.room() < wanted {
            self.tx.tail = self.tx.ring.tail().load(Acquire);
        }
        self.tx.room()
    }

    /// Sends as many frames as [`room`](Self::room) last found room for, and returns their number.
    /// None may be longer than a buffer.
    #[inline]
    pub fn send<'a>(&mut self, frames: impl ExactSizeIterator<Item = &'a [u8]> + Clone) -> usize {
        let (ring, first) = (&self.tx.ring, usize::from(self.tx.head));
        let slots = first..first + frames.len().min(self.tx.room());
        if slots.is_empty() {
            return 0;
        }
        ring.prefetch_descriptors(slots.clone(), Intent::Write);
        let buffer = |slot| self.regions[0].buffer(buffer_offset(slot) as u32, BUFFER as u32);
        stream(slots.clone().filter_map(buffer).zip(frames.clone()));
        slots.clone().zip(frames).for_each(|(slot, frame)| ring.descriptor(slot).fill(frame.len()));
        self.tx.offer(slots.len());
        self.tx.ring.interrupt();
        slots.len()
    }

    /// Shows `each` the frames that have come, and returns their number.
    #[inline]
    pub fn receive(&mut self, mut each: impl FnMut(Buffer<'_>)) -> usize {
        let mut total = 0;
        for queue in &mut self.rx {
            let (ring, first) = (&queue.ring, usize::from(queue.tail));
            let count = usize::from(ring.tail().load(Acquire).wrapping_sub(queue.tail)).min(SLOTS);
            if count == 0 {
                continue;
            }
            ring.prefetch_descriptors(first..first + count, Intent::Write);
            for descriptor in (first..first + count).map(|slot| ring.descriptor(slot)) {
                ring.buffer(descriptor).map(&mut each);
                descriptor.fill(BUFFER);
            }
            queue.tail = queue.tail.wrapping_add(count as u16);
            queue.offer(count);
            total += count;
        }
        total
    }
}

impl Queue {
    /// The ring lies at `offset`, and its buffers follow it.
    fn new(ring: Ring, offset: usize) -> Self {
        ring.set_cookie();
        for slot in 0..SLOTS {
            ring.descriptor(slot).set_offset(offset + buffer_offset(slot));
            ring.descriptor(slot).fill(BUFFER);
        }
        Self { ring, head: 0, tail: 0 }
    }

    #[inline(always)]
    fn room(&self) -> usize {
        SLOTS.saturating_sub(self.head.wrapping_sub(self.tail).into())
    }

    #[inline(always)]
    fn offer(&mut self, slots: usize) {
        self.head = self.head.wrapping_add(slots as u16);
        self.ring.head().store(self.head, Release);
    }
}

/// From the start of its ring.
#[inline(always)]
fn buffer_offset(slot: usize) -> usize {
    Ring::bytes(SLOTS) + slot % SLOTS * STRIDE
}

fn ask(channel: &Channel, request: Request, file: Option<&File>) -> io::Result<()> {
    channel.send(&request.encode(), file).map_err(io::Error::other)?;
    expect(channel, Reply::Ack)
}

fn expect(channel: &Channel, reply: Reply) -> io::Result<()> {
    match channel.receive().map_err(io::Error::other)? {
        Some((bytes, _)) if reply.is_kind_of(&bytes) => Ok(()),
        Some((bytes, _)) => {
            let text = String::from_utf8_lossy(&bytes).replace(char::is_control, "");
            Err(io::Error::other(format!("the memif server refuses: {text}")))
        }
        None => Err(io::Error::other("the memif server does not answer")),
    }
}
