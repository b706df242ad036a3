//! What depends on the processor: prefetching, and code for newer instruction sets.

#![allow(unsafe_code)]

use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

/// Starts loading a value's cache line.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    // SAFETY: every x86-64 processor has SSE, and a prefetch has no effect on memory.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast()) }
}

/// Work that is compiled once for every x86-64 processor and once for those with AVX2.
pub trait Tuned {
    /// Must be `#[inline(always)]`, as must all that it calls, to be compiled twice.
    fn run(self);
}

/// The instruction set that the pipeline runs with.
#[derive(Debug, Clone, Copy)]
pub struct InstructionSet {
    wide: bool,
}

impl InstructionSet {
    /// What every processor has.
    pub const BASELINE: Self = Self { wide: false };

    /// The best that this processor has.
    pub fn detect() -> Self {
        let wide = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("movbe")
            && is_x86_feature_detected!("popcnt");
        Self { wide }
    }

    #[inline]
    pub(crate) fn run(self, work: impl Tuned) {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn wide(work: impl Tuned) {
            work.run();
        }

        if self.wide {
            // SAFETY: `detect` found each of these features.
            unsafe { wide(work) }
        } else {
            work.run();
        }
    }
}
