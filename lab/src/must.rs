//! Steps without which a story cannot go on.

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) trait Must<T> {
    /// Unwraps, or panics with "cannot `what`" and the cause.
    fn must(self, what: impl Display) -> T;
}

impl<T, E: Display> Must<T> for Result<T, E> {
    #[track_caller]
    fn must(self, what: impl Display) -> T {
        match self {
            Ok(value) => value,
            Err(cause) => panic!("cannot {what}: {cause}"),
        }
    }
}

#[track_caller]
pub(crate) fn parse_address(text: &str) -> IpAddr {
    text.parse().must(format_args!("read {text:?}"))
}

/// Cleaning up must work after a panic too.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
