//! The time stamp counter, which is the clock that VPP's `show runtime` counts too.

#![allow(unsafe_code)]

use std::arch::x86_64::{_mm_lfence, _rdtsc};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// Ticks a second.
pub static FREQUENCY: LazyLock<f64> = LazyLock::new(|| {
    let (start, first) = (Instant::now(), now());
    std::thread::sleep(Duration::from_millis(50));
    (now() - first) as f64 / start.elapsed().as_secs_f64()
});

/// The counter, read without waiting for earlier instructions.
#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    unsafe { _rdtsc() }
}

/// The counter, read after all earlier instructions and before all later ones.
#[inline(always)]
pub fn fenced() -> u64 {
    // SAFETY: every x86-64 processor has SSE2.
    let fence = || unsafe { _mm_lfence() };
    fence();
    let ticks = now();
    fence();
    ticks
}
