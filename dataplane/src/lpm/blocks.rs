//! Hands out the arena in blocks whose sizes are powers of two.

use super::arena::WORDS;
use crate::rcu::{Epoch, Limbo};

/// A cache line. Smaller blocks are cut from one, so that none straddles two.
const LINE: u32 = 16;

pub struct Blocks {
    /// Where the part that was never used begins.
    fresh: u32,
    /// Free offsets, by the logarithm of their size.
    free: [Vec<u32>; 17],
    retired: Limbo<(u32, u32)>,
    in_use: u32,
}

impl Blocks {
    /// Leaves the first `reserved` words alone.
    pub fn new(reserved: u32) -> Self {
        let fresh = reserved.next_multiple_of(LINE);
        Self { fresh, free: Default::default(), retired: Limbo::default(), in_use: 0 }
    }

    pub fn allocate(&mut self, words: u32) -> Option<u32> {
        let free = &mut self.free[words.ilog2() as usize];
        if free.is_empty() {
            let end = Some(self.fresh + words.max(LINE)).filter(|end| *end <= WORDS)?;
            free.extend((self.fresh..end).step_by(words as usize).rev());
            self.fresh = end;
        }
        self.in_use += words;
        free.pop()
    }

    /// Whether blocks of these sizes, of a line at most, can surely all be had.
    pub fn has_room(&self, sizes: &[u32]) -> bool {
        let is_short = |words: &&u32| self.free[words.ilog2() as usize].len() < sizes.len();
        sizes.iter().filter(is_short).count() as u32 * LINE <= self.fresh_words()
    }

    /// Takes back a block that was unlinked in `epoch`.
    pub fn retire(&mut self, epoch: Epoch, offset: u32, words: u32) {
        self.retired.push(epoch, (offset, words));
    }

    pub fn reclaim(&mut self, oldest: Epoch) {
        while let Some((offset, words)) = self.retired.pop(oldest) {
            self.free[words.ilog2() as usize].push(offset);
            self.in_use -= words;
        }
    }

    pub fn has_garbage(&self) -> bool {
        !self.retired.is_empty()
    }

    pub fn fresh_words(&self) -> u32 {
        WORDS - self.fresh
    }

    pub fn bytes_in_use(&self) -> usize {
        self.in_use as usize * 4
    }
}
