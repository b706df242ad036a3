//! Failures, with what DPDK logged about them.

use std::ffi::{CString, c_int};
use std::{fmt, io};

use crate::log;

/// Something that DPDK could not do.
#[derive(Debug)]
pub struct Error {
    action: &'static str,
    cause: io::Error,
    log: Vec<String>,
}

impl Error {
    pub(crate) fn new(action: &'static str, cause: impl Into<io::Error>) -> Self {
        Self { action, cause: cause.into(), log: log::take_errors() }
    }

    pub(crate) fn other(action: &'static str, cause: &str) -> Self {
        Self::new(action, io::Error::other(cause))
    }

    /// For the functions that report through `rte_errno`.
    pub(crate) fn last(action: &'static str) -> Self {
        // SAFETY: reads a thread-local integer.
        Self::new(action, io::Error::from_raw_os_error(unsafe { dpdk_sys::shim_errno() }))
    }

    /// Whether the driver lacks the operation.
    pub fn is_unsupported(&self) -> bool {
        self.cause.raw_os_error() == Some(libc::ENOTSUP)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {}", self.action)?;
        // Many drivers return -1 for any failure, which would read as a lack of privilege.
        if self.log.is_empty() || self.cause.raw_os_error() != Some(libc::EPERM) {
            write!(f, ": {}", self.cause)?;
        }
        self.log.iter().try_for_each(|line| write!(f, "\n  DPDK: {line}"))
    }
}

impl std::error::Error for Error {}

/// For the functions that return a negated error number.
pub(crate) fn check(action: &'static str, result: c_int) -> Result<(), Error> {
    match result {
        0.. => Ok(()),
        _ => Err(Error::new(action, io::Error::from_raw_os_error(result.saturating_neg()))),
    }
}

pub(crate) fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|error| Error::new("pass text to DPDK", error))
}
