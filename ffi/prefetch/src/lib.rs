//! Asks for cache lines ahead of their use. Any address will do, since a prefetch cannot fault.

#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};

/// The bytes in a cache line.
pub const LINE: usize = 64;

/// What a cache line is wanted for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    /// Other cores may keep their copies.
    Read,
    /// The same, but only into the second-level cache, which can wait for more lines at once.
    ReadMany,
    /// Other cores must give up their copies.
    Write,
}

/// Starts loading the cache line of an address.
#[inline(always)]
pub fn line<T>(address: *const T, intent: Intent) {
    // SAFETY: none has an effect on memory, and a processor without the last ignores it.
    unsafe {
        match intent {
            Intent::Read => _mm_prefetch::<_MM_HINT_T0>(address.cast()),
            Intent::ReadMany => _mm_prefetch::<_MM_HINT_T1>(address.cast()),
            Intent::Write => asm!(
                "prefetchw [{}]",
                in(reg) address.addr(),
                options(nomem, nostack, preserves_flags)
            ),
        }
    }
}

/// Starts loading the cache lines of `count` values in a row.
#[inline(always)]
pub fn lines<T>(start: *const T, count: usize, intent: Intent) {
    let end = start.wrapping_add(count).cast::<u8>();
    let mut next = start.cast::<u8>().map_addr(|address| address & !(LINE - 1));
    while next < end {
        line(next, intent);
        next = next.wrapping_add(LINE);
    }
}
