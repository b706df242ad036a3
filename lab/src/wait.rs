//! Bounded waits for a condition.

use std::io;
use std::time::{Duration, Instant};

/// Long enough for anything in a lab, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `attempt` gives a value or the time is up.
pub(crate) fn poll<T>(timeout: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let waited = start.elapsed();
        match attempt() {
            None if waited < timeout => {}
            outcome => return outcome,
        }
        std::thread::sleep(
            (waited / 8).clamp(Duration::from_millis(1), Duration::from_millis(100)),
        );
    }
}

/// Returns the first value that `attempt` gives, and panics if none comes in time.
#[track_caller]
pub fn wait_for<T>(what: &str, timeout: Duration, attempt: impl FnMut() -> Option<T>) -> T {
    match poll(timeout, attempt) {
        Some(value) => value,
        None => panic!("waited {timeout:?} in vain: {what}"),
    }
}

/// Returns once the condition holds, and panics if it does not in time.
#[track_caller]
pub fn wait_until(what: &str, timeout: Duration, mut condition: impl FnMut() -> bool) {
    wait_for(what, timeout, || condition().then_some(()));
}

/// Repeats a call that a signal cut short.
///
/// The kernel restarts no call on a socket that has a timeout, and any child's end can wake one.
pub fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
