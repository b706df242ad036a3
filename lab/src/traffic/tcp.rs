//! A TCP transfer whose content is checked.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use super::bind;
use crate::must::{Must, parse_address};
use crate::{Node, PATIENCE, uninterrupted};

/// A transfer that makes no progress for this long has failed.
const STALL: Duration = Duration::from_secs(10);

impl Node {
    /// Sends `len` bytes over TCP to an address of another node, which checks every one.
    #[track_caller]
    pub fn send_tcp(&self, to: &Node, address: &str, len: usize) -> io::Result<()> {
        let address = parse_address(address);
        let listener = to.enter(|| bind(address, TcpListener::bind));
        let listener = listener.must(format_args!("listen at {address} on {}", to.name()));
        let target = listener.local_addr()?;
        let sender = self.enter(|| TcpStream::connect_timeout(&target, STALL))?;
        sender.set_write_timeout(Some(STALL))?;
        socket2::SockRef::from(&listener).set_read_timeout(Some(STALL))?;
        // Each word holds its own position, so that no shift or swap goes unseen.
        let content: Vec<_> = (0..u32::MAX).flat_map(u32::to_be_bytes).take(len).collect();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                (&sender).write_all(&content).and_then(|()| sender.shutdown(Shutdown::Write))
            });
            let outcome = listener.accept().and_then(|(receiver, _)| check(receiver, &content));
            // Wakes the sender if it is stuck.
            let _ = sender.shutdown(Shutdown::Both);
            outcome
        })
    }
}

fn check(mut receiver: TcpStream, content: &[u8]) -> io::Result<()> {
    receiver.set_read_timeout(Some(STALL))?;
    let start = Instant::now();
    let mut buffer = vec![0; 1 << 16];
    let mut done = 0;
    let fault = loop {
        match uninterrupted(|| receiver.read(&mut buffer)) {
            Ok(0) if done == content.len() => return Ok(()),
            Ok(0) => break "ended",
            Ok(len) if !content[done..].starts_with(&buffer[..len]) => break "was corrupted",
            Ok(_) if start.elapsed() > PATIENCE => break "ran out of time",
            Ok(len) => done += len,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break "stalled",
            Err(error) => return Err(error),
        }
    };
    Err(io::Error::other(format!("the transfer {fault} after {done} of {} bytes", content.len())))
}
