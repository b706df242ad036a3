//! Carries the bytes of one connection between its socket and the speaker.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;

use crate::{ConnectionId, Speaker};

/// Reading only scans and copies, and must run far ahead of applying for withdrawals to overtake.
const READS_PER_POLL: usize = 16;
const WRITES_PER_POLL: usize = 4;

pub(super) enum Link {
    Connecting(Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>),
    Open(TcpStream),
}

impl Link {
    /// Tells whether anything happened. An error ends the connection.
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        speaker: &mut Speaker,
        id: ConnectionId,
        buffer: &mut [u8],
        now: Instant,
    ) -> io::Result<bool> {
        match self {
            Self::Connecting(attempt) => {
                let Poll::Ready(stream) = attempt.as_mut().poll(cx) else { return Ok(false) };
                let explain = |error| io::Error::other(format!("cannot connect: {error}"));
                let stream = stream.map_err(explain)?;
                speaker.set_local_address(id, stream.local_addr()?.ip());
                *self = Self::Open(stream);
                speaker.connected(id, now);
                Ok(true)
            }
            Self::Open(stream) => {
                // Reading comes first, or a failed write would hide the peer's NOTIFICATION.
                let has_read = read(stream, cx, speaker, id, buffer, now)?;
                Ok(write(stream, cx, speaker, id, now)? || has_read)
            }
        }
    }
}

fn read(
    stream: &mut TcpStream,
    cx: &mut Context<'_>,
    speaker: &mut Speaker,
    id: ConnectionId,
    buffer: &mut [u8],
    now: Instant,
) -> io::Result<bool> {
    for count in 0..READS_PER_POLL {
        let mut buffer = ReadBuf::new(buffer);
        if !speaker.can_receive(id)
            || Pin::new(&mut *stream).poll_read(cx, &mut buffer)?.is_pending()
        {
            return Ok(count > 0);
        }
        if buffer.filled().is_empty() {
            return Err(io::Error::other("the peer closed the connection"));
        }
        speaker.receive(id, buffer.filled(), now);
    }
    Ok(true)
}

fn write(
    stream: &TcpStream,
    cx: &mut Context<'_>,
    speaker: &mut Speaker,
    id: ConnectionId,
    now: Instant,
) -> io::Result<bool> {
    for count in 0..WRITES_PER_POLL {
        if !speaker.has_output(id) || stream.poll_write_ready(cx)?.is_pending() {
            return Ok(count > 0);
        }
        match stream.try_write(speaker.output(id, now)) {
            Ok(written) => speaker.sent(id, written, now),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok(true)
}
