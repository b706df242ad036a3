//! A look at the rings of another driver in this process, to prefetch for it.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nix::sys::eventfd::{EfdFlags, EventFd};
use prefetch::{Intent, LINE};

use crate::message::AddRing;
use crate::region::Region;
use crate::ring::{Descriptor, Ring};

/// A client's ring. It changes nothing there that a driver reads.
#[derive(Debug)]
pub struct Onlooker {
    ring: Ring,
    /// How far the filled slots have been prefetched.
    tail: u16,
}

impl Onlooker {
    /// Looks at one of the equal rings that a region begins with.
    pub fn new(memory: &File, nth: u16, log2_slots: u8) -> io::Result<Self> {
        let region = Region::map(memory, memory.metadata()?.len()).map_err(io::Error::other)?;
        let offset = u32::from(nth) * Ring::bytes(1 << log2_slots) as u32;
        let unused = File::from(OwnedFd::from(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?));
        Ring::new(Arc::new([region]), &AddRing::new(nth == 0, 0, offset, log2_slots), unused)
            .and_then(|ring| if ring.has_cookie() { Ok(ring) } else { Err("no ring is there") })
            .map(|ring| Self { ring, tail: 0 })
            .map_err(io::Error::other)
    }

    /// Starts taking the descriptors that the next frames to the server will get, if they are free.
    /// A store to each line gets them sooner than a prefetch does.
    #[inline]
    pub fn claim_free(&self, frames: usize) {
        let head = self.ring.head().load(Relaxed);
        let taken = head.wrapping_sub(self.ring.tail().load(Relaxed));
        let (first, room) = (usize::from(head), self.ring.size().saturating_sub(taken));
        let slots = first..first + frames.min(room.into());
        slots
            .step_by(LINE / size_of::<Descriptor>())
            .for_each(|it| self.ring.descriptor(it).claim());
    }

    /// Starts taking those that the server has filled since the last call, and returns their number.
    #[inline]
    pub fn prefetch_filled(&mut self) -> usize {
        let first = std::mem::replace(&mut self.tail, self.ring.tail().load(Relaxed));
        let (first, count) = (usize::from(first), usize::from(self.tail.wrapping_sub(first)));
        self.ring.prefetch_descriptors(first..first + count, Intent::Write);
        count
    }
}
