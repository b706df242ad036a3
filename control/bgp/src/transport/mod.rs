//! The sockets of a [`Speaker`], on tokio.

mod link;
mod md5;
mod socket;

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use plait_config::{Bgp, Neighbor};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep, timeout};

use self::link::Link;
use crate::log_limit::LogLimit;
use crate::{Action, ConnectionId, Speaker};

/// How long a closing connection gets to deliver its NOTIFICATION.
const LINGER: Duration = Duration::from_secs(1);
/// How long listening pauses after an error, such as a lack of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Listens, connects, reads and writes for a speaker with the same configuration.
pub struct Transport {
    neighbors: Vec<Neighbor>,
    listeners: Vec<TcpListener>,
    accept_pause: Option<Pin<Box<Sleep>>>,
    links: BTreeMap<ConnectionId, Link>,
    closing: JoinSet<()>,
    buffer: Vec<u8>,
    log: LogLimit,
}

impl Transport {
    /// Starts listening. Needs a tokio runtime with I/O and time enabled.
    pub fn bind(bgp: &Bgp) -> io::Result<Self> {
        Ok(Self {
            neighbors: bgp.neighbors.clone(),
            listeners: socket::listen(bgp)?,
            accept_pause: None,
            links: BTreeMap::new(),
            closing: JoinSet::new(),
            buffer: vec![0; 64 << 10],
            log: LogLimit::new(Instant::now()),
        })
    }

    /// Does a bounded amount of I/O. Ready if anything happened, and then to be polled again.
    ///
    /// Only sockets wake the task, so poll also after any call that changes the speaker.
    pub fn poll(&mut self, cx: &mut Context<'_>, speaker: &mut Speaker, now: Instant) -> Poll<()> {
        let mut moved = self.accept(cx, speaker, now);
        moved |= self.act(speaker);
        for (&id, link) in &mut self.links {
            moved |= link.poll(cx, speaker, id, &mut self.buffer, now).unwrap_or_else(|error| {
                speaker.closed(id, &error.to_string(), now);
                true
            });
        }
        moved |= self.act(speaker);
        if moved { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Sends every peer a Cease, and waits at most a second for them to close.
    pub async fn shutdown(mut self, speaker: &mut Speaker) {
        self.listeners.clear();
        speaker.shutdown("the router is stopping", Instant::now());
        self.act(speaker);
        while self.closing.join_next().await.is_some() {}
    }

    fn accept(&mut self, cx: &mut Context<'_>, speaker: &mut Speaker, now: Instant) -> bool {
        if self.accept_pause.as_mut().is_some_and(|pause| pause.as_mut().poll(cx).is_pending()) {
            return false;
        }
        self.accept_pause = None;
        let mut moved = false;
        for listener in &self.listeners {
            let Poll::Ready(accepted) = listener.poll_accept(cx) else { continue };
            moved = true;
            match accepted.map(|(stream, from)| (stream, from.ip())) {
                Ok((stream, from)) => {
                    let is_stranger = self.neighbors.iter().all(|known| known.address != from);
                    if let Some(id) = speaker.accept(from, now) {
                        self.links.insert(id, Link::Open(stream));
                    } else if is_stranger && self.log.admit(now) {
                        tracing::warn!("BGP refused {from}, which is not a neighbor");
                    }
                }
                Err(error) => {
                    if self.log.admit(now) {
                        tracing::warn!("BGP cannot accept a connection: {error}");
                    }
                    self.accept_pause = Some(Box::pin(sleep(ACCEPT_PAUSE)));
                }
            }
        }
        moved
    }

    fn act(&mut self, speaker: &mut Speaker) -> bool {
        let mut moved = false;
        while let Some(action) = speaker.next_action() {
            moved = true;
            match action {
                Action::Connect(id) => {
                    let attempt = socket::connect(self.neighbors[id.peer.index()].clone());
                    self.links.insert(id, Link::Connecting(Box::pin(attempt)));
                }
                Action::Close(id, last) => {
                    if let Some(Link::Open(stream)) = self.links.remove(&id) {
                        self.close(stream, last);
                    }
                }
            }
        }
        moved
    }

    fn close(&mut self, mut stream: TcpStream, last: Vec<u8>) {
        while self.closing.try_join_next().is_some() {}
        if last.is_empty() || self.closing.len() >= 4 * self.neighbors.len() {
            return;
        }
        // Closing with unread input would reset the connection, and could lose the last bytes.
        let farewell = async move {
            stream.write_all(&last).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        self.closing.spawn(async { drop(timeout(LINGER, farewell).await) });
    }
}
