//! Larger receive buffers for a program that has no setting for them.
#![allow(unsafe_code)]

use std::fs;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};

use crate::must::Must;

/// Calls `pidfd_open` or `pidfd_getfd`.
fn open(call: libc::c_long, first: i32, second: i32) -> nix::Result<OwnedFd> {
    // SAFETY: both calls take only integers.
    let descriptor = Errno::result(unsafe { libc::syscall(call, first, second, 0) })?;
    // SAFETY: both return a new descriptor, which nothing else owns.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as i32) })
}

/// Gives each socket that one of the lab's processes has now room for seconds of traffic.
#[track_caller]
pub fn sockets_of(id: i32) {
    let Ok(process) = open(libc::SYS_pidfd_open, id, 0) else { return };
    for entry in fs::read_dir(format!("/proc/{id}/fd")).must("list a process's files").flatten() {
        let Ok(number) = entry.file_name().to_string_lossy().parse() else { continue };
        // It may have been closed meanwhile, or be no socket.
        if let Ok(file) = open(libc::SYS_pidfd_getfd, process.as_raw_fd(), number) {
            setsockopt(&file, sockopt::RcvBufForce, &(8 << 20)).ok();
        }
    }
}
