//! The client's memory. It may change at any time, so it is never borrowed as bytes.

use std::arch::x86_64::{__m128i, _mm_loadu_si128, _mm_sfence, _mm_stream_si128};
use std::fs::File;
use std::marker::PhantomData;
use std::os::unix::fs::MetadataExt;
use std::ptr;

use memmap2::{MmapOptions, MmapRaw};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::statfs::{HUGETLBFS_MAGIC, fstatfs};
use prefetch::LINE;

use crate::handshake::Refusal;

/// A mapped file.
#[derive(Debug)]
pub struct Region {
    map: MmapRaw,
    size: usize,
}

impl Region {
    pub fn map(file: &File, size: u64) -> Result<Self, Refusal> {
        const FAILED: Refusal = "a region cannot be mapped";
        keep_from_shrinking(file)?;
        let facts = file.metadata().map_err(|_| FAILED)?;
        if size > facts.len() {
            return Err("a region is larger than its file");
        }
        // No offset reaches further. Huge pages can be unmapped only whole.
        let size = size.min(1 << 32);
        let whole = size.checked_next_multiple_of(facts.blksize()).ok_or(FAILED)?;
        let map = MmapOptions::new().len(whole as usize).map_raw(file).map_err(|_| FAILED)?;
        Ok(Self { map, size: size as usize })
    }

    /// It may lie outside.
    #[inline(always)]
    pub fn address(&self, offset: u32) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(offset as usize)
    }

    /// `None` unless it lies wholly inside.
    #[inline(always)]
    pub fn buffer(&self, offset: u32, len: u32) -> Option<Buffer<'_>> {
        let (start, len) = (self.address(offset), len as usize);
        (offset as usize + len <= self.size).then_some(Buffer { start, len, region: PhantomData })
    }
}

/// Touching a page that has been cut off would end the process. Clients that share their own buffer
/// pools have those on huge pages that cannot be sealed, and are trusted.
fn keep_from_shrinking(file: &File) -> Result<(), Refusal> {
    fcntl(file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK)).ok();
    let seals = fcntl(file, FcntlArg::F_GET_SEALS).map(SealFlag::from_bits_truncate);
    let is_safe = seals.is_ok_and(|seals| seals.contains(SealFlag::F_SEAL_SHRINK))
        || fstatfs(file).is_ok_and(|facts| facts.filesystem_type() == HUGETLBFS_MAGIC);
    is_safe.then_some(()).ok_or("a region must be on huge pages, or a memfd that allows sealing")
}

/// Memory that a client shares with its server.
#[derive(Clone, Copy)]
pub struct Buffer<'a> {
    start: *mut u8,
    len: usize,
    region: PhantomData<&'a Region>,
}

/// For a client whose buffers are its own to borrow, such as mbufs.
impl<'a> From<&'a mut [u8]> for Buffer<'a> {
    fn from(bytes: &'a mut [u8]) -> Self {
        Self { start: bytes.as_mut_ptr(), len: bytes.len(), region: PhantomData }
    }
}

impl Buffer<'_> {
    /// In bytes.
    #[inline(always)]
    pub fn size(self) -> usize {
        self.len
    }

    /// Copies as much as both have room for.
    #[inline(always)]
    pub fn read(self, into: &mut [u8]) {
        // SAFETY: both are mapped for that length, and no slice lies in a buffer. A client
        // that writes meanwhile only garbles its own frame.
        unsafe { ptr::copy_nonoverlapping(self.start, into.as_mut_ptr(), self.len.min(into.len())) }
    }

    /// Copies as much as both have room for.
    #[inline(always)]
    pub fn write(self, from: &[u8]) {
        // SAFETY: as for `read`.
        unsafe { ptr::copy_nonoverlapping(from.as_ptr(), self.start, self.len.min(from.len())) }
    }
}

/// Writes frames past the caches and into memory, as a NIC does, and pads each to a whole cache
/// line. To take a line back from the cache of a distant core would cost ten times as much.
#[inline(always)]
pub fn stream<'a, 'b>(frames: impl Iterator<Item = (Buffer<'a>, &'b [u8])>) {
    let _fence = Fence;
    for (buffer, frame) in frames {
        let (start, (lines, rest)) = (buffer.start.cast::<__m128i>(), frame.as_chunks::<LINE>());
        assert!(start.is_aligned() && frame.len().next_multiple_of(LINE) <= buffer.len);
        let write = |nth: usize, line: &[u8; LINE]| {
            for (at, part) in (4 * nth..).zip(line.as_chunks::<16>().0) {
                // SAFETY: the buffer is aligned and has room, as asserted. The fence follows.
                unsafe { _mm_stream_si128(start.add(at), _mm_loadu_si128(part.as_ptr().cast())) }
            }
        };
        lines.iter().enumerate().for_each(|(nth, line)| write(nth, line));
        if !rest.is_empty() {
            let mut last = [0; LINE];
            last[..rest.len()].copy_from_slice(rest);
            write(lines.len(), &last);
        }
    }
}

/// Completes the streaming stores when it is dropped, so also after a panic.
struct Fence;

impl Drop for Fence {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: every x86-64 processor has SSE.
        unsafe { _mm_sfence() }
    }
}
