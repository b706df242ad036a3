//! Pools of packet buffers.

use std::ptr::NonNull;

use dpdk_sys as sys;

use crate::eal::{Eal, control};
use crate::error::{Error, c_string};
use crate::mbuf::{HEADROOM, Mbuf};

/// The size and arrangement of a pool's buffers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// Each holds a frame of this many bytes, after the headroom.
    Room(u16),
    /// Each fills a 4 KiB page, and the pages are adjacent. AF_XDP needs this: its driver
    /// registers a pool with the kernel as if there were no gaps between buffers.
    Paged,
}

impl Layout {
    /// The longest frame that fits a buffer.
    pub const fn room(self) -> usize {
        match self {
            Self::Room(room) => room as usize,
            Self::Paged => sys::SHIM_PAGE_ROOM,
        }
    }

    /// An upper bound on the memory that a buffer takes, on pages of the given size.
    pub fn footprint(self, page: usize) -> usize {
        // The mbuf, the pool's header, and padding that spreads buffers over memory channels.
        const OVERHEAD: usize = 128 + 64 + 256;
        // A slot in a ring whose length is rounded up to a power of two.
        const SLOT: usize = 16;
        let size = match self {
            Self::Room(_) => OVERHEAD + HEADROOM + self.room(),
            Self::Paged => sys::SHIM_PAGE,
        };
        SLOT + page.checked_div(page / size).unwrap_or(size.next_multiple_of(page))
    }
}

/// A handle to a pool, which lasts until the process ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pool {
    raw: NonNull<sys::rte_mempool>,
    layout: Layout,
    count: u32,
}

// SAFETY: the pool is a multi-producer, multi-consumer ring, and each cache belongs to one thread.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    const CACHE: u32 = 256;

    /// The most buffers that lie idle in the cache of one thread.
    pub const MOST_CACHED: u32 = 2 * Self::CACHE;

    /// Makes a pool with a unique name, on one NUMA node or on any.
    pub fn new(
        _: &Eal,
        name: &str,
        count: u32,
        layout: Layout,
        node: Option<u16>,
    ) -> Result<Self, Error> {
        const ACTION: &str = "allocate packet buffers";
        let _control = control();
        let (name, node) = (c_string(name)?, node.map_or(-1, i32::from));
        let cache = Self::CACHE.min(count / 2);
        let size = u16::try_from(HEADROOM + layout.room())
            .map_err(|_| Error::other(ACTION, "a buffer must be smaller than 64 KiB"))?;
        // SAFETY: DPDK has started, and copies the name.
        let raw = unsafe {
            match layout {
                Layout::Paged => sys::shim_paged_pool_create(name.as_ptr(), count, cache, node),
                _ => sys::rte_pktmbuf_pool_create(name.as_ptr(), count, cache, 0, size, node),
            }
        };
        NonNull::new(raw).map(|raw| Self { raw, layout, count }).ok_or_else(|| Error::last(ACTION))
    }

    pub(crate) fn raw(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }

    /// An empty packet, unless the pool has run out.
    #[inline]
    pub fn alloc(&self) -> Option<Mbuf> {
        // SAFETY: the pool is valid, and hands the mbuf over.
        unsafe { Mbuf::from_raw(sys::shim_alloc(self.raw())) }
    }

    /// Appends `count` empty packets, or returns false and appends none.
    #[inline]
    #[must_use]
    pub fn alloc_bulk(&self, packets: &mut Vec<Mbuf>, count: u16) -> bool {
        packets.reserve(count.into());
        let spare = packets.spare_capacity_mut().as_mut_ptr();
        // SAFETY: there is room for `count` pointers, and on success DPDK has written them all.
        unsafe {
            let filled = sys::shim_alloc_bulk(self.raw(), spare.cast(), count.into()) == 0;
            if filled {
                packets.set_len(packets.len() + usize::from(count));
            }
            filled
        }
    }

    /// The longest frame that fits a buffer.
    pub fn room(&self) -> usize {
        self.layout.room()
    }

    /// How many buffers it has.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The free buffers, those in caches included. Too slow for the fast path.
    pub fn available(&self) -> u32 {
        // SAFETY: the pool is valid.
        unsafe { sys::rte_mempool_avail_count(self.raw()) }
    }

    /// The buffers that queues and packets hold. Too slow for the fast path.
    pub fn in_use(&self) -> u32 {
        // SAFETY: the pool is valid.
        unsafe { sys::rte_mempool_in_use_count(self.raw()) }
    }
}
