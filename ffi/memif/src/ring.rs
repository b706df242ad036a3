//! A ring of descriptors. The client offers slots by moving the head, and the server gives them
//! back by moving the tail. Whatever is read here may be nonsense, and may differ when read again.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use prefetch::{Intent, LINE};

use crate::handshake::Refusal;
use crate::message::{AddRing, LONGEST_RING};
use crate::region::{Buffer, Region};

const COOKIE: u32 = 0x03e3_1f20;
/// In a ring's flags: its receiver polls, and wants no interrupts.
const POLLED: u16 = 1;
/// In a descriptor's flags: the frame goes on in the next slot.
const CONTINUED: u16 = 1;

#[repr(C)]
struct Header {
    cookie: AtomicU32,
    flags: AtomicU16,
    head: AtomicU16,
    _rest_of_line: [AtomicU16; 28],
    tail: AtomicU16,
    _rest_of_second_line: [AtomicU16; 31],
}

#[repr(C)]
pub struct Descriptor {
    flags: AtomicU16,
    region: AtomicU16,
    length: AtomicU32,
    offset: AtomicU32,
    metadata: AtomicU32,
}

impl Descriptor {
    /// That of the frame, or in an empty slot that of the buffer.
    #[inline(always)]
    pub fn length(&self) -> u32 {
        self.length.load(Relaxed)
    }

    #[inline(always)]
    pub fn is_continued(&self) -> bool {
        self.flags.load(Relaxed) & CONTINUED != 0
    }

    pub fn set_offset(&self, offset: usize) {
        self.offset.store(offset as u32, Relaxed);
    }

    /// Brings it into this core's cache, by clearing a field that no driver reads.
    #[inline(always)]
    pub fn claim(&self) {
        self.metadata.store(0, Relaxed);
    }

    pub fn set_continued(&self) {
        self.flags.store(CONTINUED, Relaxed);
    }

    /// Makes it the last of its frame.
    #[inline(always)]
    pub fn fill(&self, length: usize) {
        self.length.store(length as u32, Relaxed);
        self.flags.store(0, Relaxed);
    }
}

#[derive(Debug)]
pub struct Ring {
    regions: Arc<[Region]>,
    /// In one of the regions. The descriptors follow it.
    header: *const Header,
    size: u16,
    interrupt: File,
}

// SAFETY: the pointer leads to atomics, which the ring's own regions keep mapped.
unsafe impl Send for Ring {}

impl Ring {
    pub fn new(regions: Arc<[Region]>, ring: &AddRing, interrupt: File) -> Result<Self, Refusal> {
        if ring.log2_size > LONGEST_RING || ring.private_header_size != 0 {
            return Err("a ring is too long, or has private headers");
        }
        let size: u16 = 1 << ring.log2_size;
        let header = (regions.get(usize::from(ring.region)))
            .filter(|region| region.buffer(ring.offset, Self::bytes(size.into()) as u32).is_some())
            .map(|region| region.address(ring.offset).cast::<Header>().cast_const())
            .filter(|header| header.is_aligned())
            .ok_or("a ring is outside its region, or not aligned")?;
        fcntl(&interrupt, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map_err(|_| "a bad eventfd")?;
        Ok(Self { regions, header, size, interrupt })
    }

    /// The memory that a ring takes.
    pub const fn bytes(slots: usize) -> usize {
        size_of::<Header>() + slots * size_of::<Descriptor>()
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: `new` found it aligned and within a region, and any bits are valid for it.
        unsafe { &*self.header }
    }

    /// Tells the sender not to interrupt us for this ring.
    pub fn set_polled(&self) {
        self.header().flags.store(POLLED, Relaxed);
    }

    pub fn has_cookie(&self) -> bool {
        self.header().cookie.load(Relaxed) == COOKIE
    }

    pub fn set_cookie(&self) {
        self.header().cookie.store(COOKIE, Relaxed);
    }

    /// The number of slots.
    #[inline(always)]
    pub fn size(&self) -> u16 {
        self.size
    }

    #[inline(always)]
    pub fn head(&self) -> &AtomicU16 {
        &self.header().head
    }

    #[inline(always)]
    pub fn tail(&self) -> &AtomicU16 {
        &self.header().tail
    }

    /// The slot's number wraps round.
    #[inline(always)]
    pub fn descriptor(&self, slot: usize) -> &Descriptor {
        let index = slot & (usize::from(self.size) - 1);
        // SAFETY: as for the header, which `size` descriptors follow.
        unsafe { &*self.header.add(1).cast::<Descriptor>().add(index) }
    }

    /// `None` if the descriptor points outside the client's memory.
    #[inline(always)]
    pub fn buffer(&self, descriptor: &Descriptor) -> Option<Buffer<'_>> {
        self.region(descriptor)?.buffer(descriptor.offset.load(Relaxed), descriptor.length())
    }

    #[inline(always)]
    fn region(&self, descriptor: &Descriptor) -> Option<&Region> {
        self.regions.get(usize::from(descriptor.region.load(Relaxed)))
    }

    /// Starts loading the first bytes of a buffer.
    #[inline(always)]
    pub fn prefetch_buffer(&self, descriptor: &Descriptor, bytes: usize, intent: Intent) {
        if let Some(region) = self.region(descriptor) {
            prefetch::lines(region.address(descriptor.offset.load(Relaxed)), bytes, intent);
        }
    }

    /// Starts loading the descriptors of some slots.
    #[inline(always)]
    pub fn prefetch_descriptors(&self, slots: Range<usize>, intent: Intent) {
        for slot in slots.step_by(LINE / size_of::<Descriptor>()) {
            prefetch::line(self.descriptor(slot), intent);
        }
    }

    /// Wakes the receiver, unless it polls this ring.
    #[inline(always)]
    pub fn interrupt(&self) {
        if self.header().flags.load(Relaxed) & POLLED == 0 {
            // It fails only if the counter is full, and then the receiver wakes anyway.
            (&self.interrupt).write_all(&1_u64.to_ne_bytes()).ok();
        }
    }
}
