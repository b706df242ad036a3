//! Drivers' link interrupts, which spare a failure the wait for the next poll.

use std::io;
use std::os::fd::BorrowedFd;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;

/// Calls `wake` whenever a non-blocking eventfd is written, for as long as the runtime runs.
pub fn relay(events: BorrowedFd<'_>, wake: impl Fn() + Send + 'static) -> io::Result<()> {
    // An eventfd reads like a pipe, and tokio has no safe wrapper for descriptors in general.
    let mut events = Receiver::from_owned_fd_unchecked(events.try_clone_to_owned()?)?;
    tokio::spawn(async move {
        while events.read_u64().await.is_ok() {
            wake();
        }
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use nix::sys::eventfd::{EfdFlags, EventFd};
    use plait_lab::PATIENCE;

    #[tokio::test]
    async fn each_interrupt_wakes() {
        let events = EventFd::from_flags(EfdFlags::EFD_NONBLOCK).unwrap();
        let (sender, mut wakes) = tokio::sync::mpsc::channel(1);
        super::relay(events.as_fd(), move || sender.try_send(()).unwrap()).unwrap();
        for _ in 0..3 {
            events.write(1).unwrap();
            assert_eq!(tokio::time::timeout(PATIENCE, wakes.recv()).await, Ok(Some(())));
        }
    }
}
