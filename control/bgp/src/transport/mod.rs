//! The sockets of a [`Speaker`], on tokio.

mod link;
mod listener;
mod options;
mod socket;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use plait_config::Bgp;
use plait_net::{InterfaceId, VrfId};
use socket2::{Domain, Socket};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep, timeout};

use self::link::Link;
use self::listener::Listener;
pub use self::listener::Listeners;
use crate::log_limit::LogLimit;
use crate::{Action, Caller, ConnectionId, Speaker};

/// How long a closing connection gets to deliver its NOTIFICATION.
const LINGER: Duration = Duration::from_secs(1);
/// How long listening pauses after an error, such as a lack of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Makes a TCP socket in the network namespace of a routing table.
pub type Opener = Box<dyn Fn(VrfId, Domain) -> io::Result<Socket> + Send>;

/// Listens, connects, reads and writes for a speaker with the same configuration.
pub struct Transport {
    open: Opener,
    /// The table of each interface that has a Linux device, and the kernel's number for that.
    devices: BTreeMap<InterfaceId, (VrfId, u32)>,
    listeners: Vec<Listener>,
    accept_pause: Option<Pin<Box<Sleep>>>,
    links: BTreeMap<ConnectionId, Link>,
    closing: JoinSet<()>,
    buffer: Vec<u8>,
    log: LogLimit,
}

impl Transport {
    /// Starts listening. Needs a tokio runtime with I/O and time enabled.
    pub fn bind(bgp: &Bgp, open: Opener) -> io::Result<Self> {
        Ok(Self {
            listeners: Listeners::open(bgp, &open, &[], |_| None)?.replace(Vec::new()),
            open,
            devices: BTreeMap::new(),
            accept_pause: None,
            links: BTreeMap::new(),
            closing: JoinSet::new(),
            buffer: vec![0; 64 << 10],
            log: LogLimit::new(Instant::now()),
        })
    }

    /// Makes the listeners that another configuration needs, and changes nothing. `former` gives the
    /// table that has a table's namespace at present.
    pub fn prepare(
        &self,
        bgp: &Bgp,
        open: &Opener,
        former: impl Fn(VrfId) -> Option<VrfId>,
    ) -> io::Result<Listeners> {
        Listeners::open(bgp, open, &self.listeners, former)
    }

    /// Follows the speaker into that configuration. The devices must be named again.
    pub fn reconfigure(&mut self, listeners: Listeners, open: Opener) {
        self.listeners = listeners.replace(std::mem::take(&mut self.listeners));
        self.open = open;
        self.devices.clear();
    }

    /// Names an interface's Linux device, which link-local addresses need.
    pub fn set_device(&mut self, interface: InterfaceId, vrf: VrfId, index: u32) {
        self.devices.insert(interface, (vrf, index));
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
        for position in 0..self.listeners.len() {
            let (post, listener) = &self.listeners[position];
            let Poll::Ready(accepted) = listener.poll_accept(cx) else { continue };
            moved = true;
            match accepted {
                Ok((stream, from)) => {
                    if let Err(why) =
                        self.take_in(stream, self.caller(post.vrf, from), speaker, now)
                        && self.log.admit(now)
                    {
                        tracing::warn!("BGP refused {}, which {why}", from.ip());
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

    /// The error says why the connection is closed, where the neighbour's own state does not.
    fn take_in(
        &mut self,
        stream: TcpStream,
        caller: Caller,
        speaker: &mut Speaker,
        now: Instant,
    ) -> Result<(), &'static str> {
        if let Some(hops) = speaker.settings_for(&caller).ok_or("is not a neighbor")?.ttl_security {
            let limited = options::limit_hops(&stream, caller.address.is_ipv4(), hops);
            if limited.is_err() || options::came_too_far(&stream, hops) {
                return Err("has a lower TTL than `ttl-security` allows");
            }
        }
        let Some(id) = speaker.accept(caller, now) else {
            let is_known =
                speaker.peers().any(|(_, it)| (it.vrf, it.address) == (caller.vrf, caller.address));
            return if is_known { Ok(()) } else { Err("finds its range or its link taken") };
        };
        if let Ok(local) = stream.local_addr() {
            speaker.set_local_address(id, local.ip());
        }
        self.links.insert(id, Link::Open(stream));
        Ok(())
    }

    fn caller(&self, vrf: VrfId, from: SocketAddr) -> Caller {
        let scope = if let SocketAddr::V6(v6) = from { v6.scope_id() } else { 0 };
        let interface = self.devices.iter().find(|(_, device)| **device == (vrf, scope));
        Caller { vrf, interface: interface.map(|(id, _)| *id), address: from.ip() }
    }

    fn act(&mut self, speaker: &mut Speaker) -> bool {
        let mut moved = false;
        while let Some(action) = speaker.next_action() {
            moved = true;
            match action {
                Action::Connect(id) => {
                    let neighbor = speaker.settings(id.peer);
                    let device =
                        neighbor.interface.and_then(|link| Some(self.devices.get(&link)?.1));
                    let attempt = socket::connect(&self.open, neighbor, device);
                    self.links.insert(id, Link::Connecting(Box::pin(attempt)));
                }
                Action::Close(id, last) => {
                    if let Some(Link::Open(stream)) = self.links.remove(&id) {
                        self.close(stream, last, 4 * speaker.places());
                    }
                }
            }
        }
        moved
    }

    fn close(&mut self, mut stream: TcpStream, last: Vec<u8>, most: usize) {
        while self.closing.try_join_next().is_some() {}
        if last.is_empty() || self.closing.len() >= most {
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
