//! Keeps the benchmark's own bulk work out of the way of its probes.

#![allow(unsafe_code)]

use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::libc::{SCHED_IDLE, sched_param, sched_setscheduler};

/// From now on any other thread that wakes takes the CPU from this one at once.
pub fn give_way() -> nix::Result<()> {
    // SAFETY: the kernel only reads the parameters, which outlive the call.
    Errno::result(unsafe {
        sched_setscheduler(0, SCHED_IDLE, &sched_param { sched_priority: 0 })
    })?;
    // Those that are awake already would wait for the end of its time slice.
    thread::sleep(Duration::from_micros(100));
    Ok(())
}
