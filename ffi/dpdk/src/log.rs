//! Carries DPDK's log to `tracing`, and remembers the last errors.

use std::collections::VecDeque;
use std::ffi::c_char;
use std::slice;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk_sys as sys;

use crate::error::{Error, check};

const ERRORS_KEPT: usize = 6;

static ERRORS: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

fn errors() -> MutexGuard<'static, VecDeque<String>> {
    ERRORS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn capture() -> Result<(), Error> {
    // SAFETY: the sink may be called from any thread, at any time.
    check("capture DPDK's log", unsafe { sys::shim_log_to(Some(sink)) })
}

pub(crate) fn take_errors() -> Vec<String> {
    errors().drain(..).collect()
}

unsafe extern "C" fn sink(level: u32, text: *const c_char, length: usize) {
    // SAFETY: stdio passes a buffer of that length.
    let text = String::from_utf8_lossy(unsafe { slice::from_raw_parts(text.cast(), length) });
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        record(level, line.replace(char::is_control, " "));
    }
}

fn record(level: u32, line: String) {
    if level > sys::RTE_LOG_WARNING {
        return tracing::debug!(target: "dpdk", "{line}");
    }
    tracing::warn!(target: "dpdk", "{line}");
    if level <= sys::RTE_LOG_ERR {
        let mut errors = errors();
        if errors.len() == ERRORS_KEPT {
            errors.pop_front();
        }
        errors.push_back(line);
    }
}
