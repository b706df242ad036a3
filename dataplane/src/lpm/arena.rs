//! The memory of all tries: one array of atomic words, so that a link is 32 bits wide and a
//! stale one can never lead outside.

#![allow(unsafe_code)]

use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use memmap2::{Advice, MmapOptions, MmapRaw};
use prefetch::Intent;

/// 1 GiB of address space. Only the part in use takes memory.
pub const WORDS: u32 = 1 << 28;

const HUGE_PAGE: usize = 2 << 20;

/// Room for a guard that starts at the last word, so that one mask checks all its fields.
const MARGIN: usize = 8;

pub struct Arena(MmapRaw);

impl Arena {
    pub fn new() -> io::Result<Self> {
        let map =
            MmapOptions::new().len(WORDS as usize * 4 + HUGE_PAGE).no_reserve_swap().map_anon()?;
        // Small tables stay on small pages. The hint fails where the kernel has no huge ones.
        map.advise_range(Advice::HugePage, HUGE_PAGE / 2, map.len() - HUGE_PAGE / 2).ok();
        Ok(Self(map.into()))
    }

    #[inline(always)]
    pub fn words(&self) -> Words<'_> {
        // SAFETY: the mapping is page-aligned, zeroed, longer than this array, alive as long as
        // `self`, and only ever accessed through these atomics.
        Words(unsafe { &*self.0.as_mut_ptr().cast() })
    }
}

#[derive(Clone, Copy)]
pub struct Words<'a>(&'a [AtomicU32; WORDS as usize + MARGIN]);

impl<'a> Words<'a> {
    /// The word that lies `field` words after `offset`.
    #[inline(always)]
    pub fn word(self, offset: u32, field: usize) -> &'a AtomicU32 {
        &self.0[(offset % WORDS) as usize + field]
    }

    #[inline(always)]
    pub fn load(self, offset: u32) -> u32 {
        self.word(offset, 0).load(Acquire)
    }

    /// Starts loading a word that is likely to be far away, as one of many.
    #[inline(always)]
    pub fn prefetch(self, offset: u32) {
        prefetch::line(self.word(offset, 0), Intent::ReadMany);
    }

    pub fn store(self, offset: u32, value: u32) {
        self.word(offset, 0).store(value, Release);
    }
}
