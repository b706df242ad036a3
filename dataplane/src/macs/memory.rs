//! The slots of a MAC table, in a mapping of their own so that a large one gets huge pages.

#![allow(unsafe_code)]

use std::io;

use memmap2::{Advice, MmapOptions, MmapRaw};

use super::Slot;

pub(super) struct Memory(MmapRaw);

impl Memory {
    /// Vacant slots, which take memory only once they are used.
    pub fn new(slots: usize) -> io::Result<Self> {
        let map = MmapOptions::new().len(slots * size_of::<Slot>()).map_anon()?;
        // The hint fails where the kernel has no huge pages.
        map.advise(Advice::HugePage).ok();
        Ok(Self(map.into()))
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[Slot] {
        // SAFETY: the mapping is page-aligned, holds this many slots, and lives as long as `self`.
        // A slot is atomics only, for which its first zeroes are valid.
        unsafe {
            std::slice::from_raw_parts(self.0.as_mut_ptr().cast(), self.0.len() / size_of::<Slot>())
        }
    }
}
