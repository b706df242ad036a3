//! What depends on the processor: prefetching, masks, shuffles, and code for newer instruction sets.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, _mm_cvtsi32_si128, _mm_loadu_si128, _mm_movemask_epi8, _mm_sll_epi16,
    _mm256_loadu2_m128i, _mm256_unpackhi_epi32, _mm256_unpackhi_epi64, _mm256_unpacklo_epi32,
    _mm256_unpacklo_epi64,
};
use std::fmt;

/// One bit of each byte, with the first byte's lowest.
#[inline(always)]
pub fn bit_of_each(bytes: &[u8; 16], bit: u32) -> u16 {
    // SAFETY: every x86-64 processor has SSE2, and the load is of those 16 bytes.
    unsafe {
        let (bytes, shift) =
            (_mm_loadu_si128(bytes.as_ptr().cast()), _mm_cvtsi32_si128(7 - bit as i32));
        _mm_movemask_epi8(_mm_sll_epi16(bytes, shift)) as u16
    }
}

/// Starts loading a value's cache line.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    prefetch::line(value, prefetch::Intent::Read);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Level {
    Baseline,
    Avx2,
    Avx512,
}

/// An instruction set that this processor has, for the pipeline to run with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct InstructionSet(Level);

impl fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Level::Baseline => "baseline",
            Level::Avx2 => "AVX2",
            Level::Avx512 => "AVX-512",
        })
    }
}

/// Proof that this processor has AVX2.
#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    /// The four little-endian words from a position on in each of eight rows, as four columns.
    #[inline(always)]
    pub fn transpose<const N: usize>(self, rows: &[&[u8; N]; 8], at: usize) -> [[u32; 8]; 4] {
        let start = |row: usize| rows[row][at..at + 16].as_ptr().cast();
        // SAFETY: `self` proves AVX2, each load is of those 16 bytes, and any bits are words.
        unsafe {
            let a = _mm256_loadu2_m128i(start(4), start(0));
            let b = _mm256_loadu2_m128i(start(5), start(1));
            let c = _mm256_loadu2_m128i(start(6), start(2));
            let d = _mm256_loadu2_m128i(start(7), start(3));
            let front = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
            let back = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
            std::mem::transmute::<[__m256i; 4], _>([
                _mm256_unpacklo_epi64(front.0, front.1),
                _mm256_unpackhi_epi64(front.0, front.1),
                _mm256_unpacklo_epi64(back.0, back.1),
                _mm256_unpackhi_epi64(back.0, back.1),
            ])
        }
    }
}

macro_rules! has {
    ($($feature:tt),+) => { $(is_x86_feature_detected!($feature))&&+ };
}

impl InstructionSet {
    /// What every processor has. With it the pipeline takes no shortcut, so it is also the
    /// reference that the tests hold the shortcuts to.
    pub const BASELINE: Self = Self(Level::Baseline);

    /// All that this processor has, from the oldest.
    pub fn available() -> impl Iterator<Item = Self> {
        let avx2 = has!("avx2", "bmi1", "bmi2", "lzcnt", "movbe", "popcnt");
        // Processors from before VBMI2 lower their clock for AVX-512.
        let avx512 = avx2 && has!("avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vbmi2");
        let levels = [(Level::Baseline, true), (Level::Avx2, avx2), (Level::Avx512, avx512)];
        levels.into_iter().filter_map(|(level, is_there)| is_there.then_some(Self(level)))
    }

    /// The best that this processor has.
    pub fn detect() -> Self {
        Self::available().last().unwrap_or(Self::BASELINE)
    }

    /// The pipeline takes shortcuts if it has this.
    #[inline(always)]
    pub(crate) fn avx2(self) -> Option<Avx2> {
        (self.0 != Level::Baseline).then_some(Avx2(()))
    }

    /// Runs a closure that is compiled once for each instruction set. For that, it and all that it
    /// calls must be `#[inline(always)]`. Each closure gets a function, and so registers, of its own.
    /// `state` is that function's argument, which tells the compiler that nothing else overlaps it.
    #[inline(always)]
    pub(crate) fn run<S, R>(self, state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
        #[inline(never)]
        fn baseline<S, R>(state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
            work(state)
        }

        #[inline(never)]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn avx2<S, R>(state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
            work(state)
        }

        #[inline(never)]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2")]
        fn avx512<S, R>(state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
            work(state)
        }

        match self.0 {
            Level::Baseline => baseline(state, work),
            // SAFETY: only `available` makes this level, having found each of its features.
            Level::Avx2 => unsafe { avx2(state, work) },
            // SAFETY: as above.
            Level::Avx512 => unsafe { avx512(state, work) },
        }
    }
}
