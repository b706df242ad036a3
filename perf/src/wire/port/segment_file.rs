//! A way round a fault in the memif driver of DPDK 22.11's later releases: once a zero-copy client
//! has connected, it closes the file of DPDK's own memory, which a second port still needs.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, RawFd};

/// The file of DPDK's huge pages, and the descriptor that DPDK knows it by.
pub struct SegmentFile {
    number: RawFd,
    copy: File,
}

fn reopen(number: RawFd) -> io::Result<File> {
    File::options().read(true).write(true).open(format!("/proc/self/fd/{number}"))
}

impl SegmentFile {
    pub fn find() -> io::Result<Self> {
        let is_segment = |entry: &fs::DirEntry| {
            let file = fs::read_link(entry.path()).unwrap_or_default();
            // Files such as `seg_0-1` are single pages, inherited from a parent that runs DPDK too.
            file.to_str().is_some_and(|name| name.starts_with("/memfd:seg_") && !name.contains('-'))
        };
        let entry = fs::read_dir("/proc/self/fd")?.flatten().find(is_segment);
        let number = entry
            .and_then(|entry| entry.file_name().to_str()?.parse().ok())
            .ok_or(io::ErrorKind::NotFound)?;
        Ok(Self { number, copy: reopen(number)? })
    }

    /// Opens it under its old number again, if that is free. A new file gets the lowest free one.
    pub fn restore(&self) -> io::Result<()> {
        loop {
            let file = reopen(self.copy.as_raw_fd())?;
            if file.as_raw_fd() > self.number {
                return Ok(());
            }
            std::mem::forget(file);
        }
    }
}
