//! The listening socket, and the thread that serves one client at a time on it.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use dpdk::{Pool, Stats};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{
    AddressFamily, Backlog, SockFlag, SockType, UnixAddr, bind, listen, socket,
};
use nix::unistd::Pid;

use crate::channel::Channel;
use crate::handshake::{Handshake, Refusal};
use crate::message::{Reply, Request};
use crate::state::State;
use crate::{RxQueue, TxQueue};

/// The pause after a failure that may last, such as a lack of file descriptors.
const BACK_OFF: Duration = Duration::from_millis(100);

/// A port's control side. Dropping it dismisses the client, and removes the socket's file.
#[derive(Debug)]
pub struct Server {
    path: PathBuf,
    state: Arc<State>,
    stop: Arc<EventFd>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Listens on a new socket, with a thread that runs on the given CPUs.
    pub fn listen(path: &Path, cpus: &[usize]) -> io::Result<Self> {
        let mut allowed = CpuSet::new();
        cpus.iter().try_for_each(|cpu| allowed.set(*cpu))?;
        let stop = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket(AddressFamily::Unix, SockType::SeqPacket, flags, None)?;
        bind(socket.as_raw_fd(), &UnixAddr::new(path)?)?;
        let mut server = Self { path: path.into(), state: Arc::default(), stop, thread: None };
        listen(&socket, Backlog::new(8)?)?;

        let (path, state, stop) = (path.into(), server.state.clone(), server.stop.clone());
        let listener = Listener { path, socket, state, client: None, last_refusal: None };
        server.thread = Some(thread::Builder::new().name("memif".into()).spawn(move || {
            // It is idle but for handshakes, so it can do without.
            sched_setaffinity(Pid::from_raw(0), &allowed).ok();
            listener.run(&stop);
        })?);
        Ok(server)
    }

    /// Its receive queue, which fills buffers from a pool, and its transmit queue.
    pub fn queues(&self, pool: Pool) -> (RxQueue, TxQueue) {
        (RxQueue::new(self.state.clone(), pool), TxQueue(self.state.clone()))
    }

    /// Whether a client is connected.
    pub fn is_up(&self) -> bool {
        self.state.is_up()
    }

    /// The counters, over all clients so far.
    pub fn stats(&self) -> Stats {
        self.state.stats()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.stop.write(1).is_ok() {
            self.thread.take().map(JoinHandle::join);
        }
        fs::remove_file(&self.path).ok();
    }
}

enum Stage {
    Greeted,
    Shaking(Handshake),
    Connected,
}

struct Listener {
    path: PathBuf,
    socket: OwnedFd,
    state: Arc<State>,
    client: Option<(Channel, Stage)>,
    /// Clients retry, and the log gets each reason once in a row.
    last_refusal: Option<Refusal>,
}

impl Listener {
    fn run(mut self, stop: &EventFd) {
        loop {
            let client = self.client.as_ref().map(|(channel, _)| channel.as_fd());
            let fds = [stop.as_fd(), self.socket.as_fd()].into_iter().chain(client);
            let mut fds: Vec<_> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            // The client comes before a caller, who may be its successor.
            let ready = poll(&mut fds, PollTimeout::NONE).ok().and_then(|_| {
                [0, 2, 1].into_iter().find(|at| fds.get(*at).and_then(PollFd::any) == Some(true))
            });
            match ready {
                Some(0) => break,
                Some(1) => self.accept(),
                Some(_) => self.serve(),
                None => thread::sleep(BACK_OFF),
            }
        }
        self.state.disconnect();
        self.client.into_iter().for_each(|(channel, _)| channel.dismiss("the port is closing"));
    }

    /// A caller replaces one that has not finished its handshake, which so cannot block the port.
    fn accept(&mut self) {
        let Ok(channel) = Channel::accept(&self.socket) else { return thread::sleep(BACK_OFF) };
        if self.state.is_up() {
            self.refuse(channel, "another client is connected");
        } else if channel.reply(Reply::Hello).is_ok()
            && let Some((slow, _)) = self.client.replace((channel, Stage::Greeted))
        {
            self.refuse(slow, "another client has called");
        }
    }

    fn serve(&mut self) {
        let Some((channel, stage)) = self.client.take() else { return };
        match self.answer(&channel, stage) {
            Ok(Some(stage)) => return self.client = Some((channel, stage)),
            Ok(None) => {}
            Err(reason) => self.refuse(channel, reason),
        }
        self.state.disconnect();
    }

    /// Takes one message. Returns the next stage, unless the client has left.
    fn answer(&mut self, channel: &Channel, stage: Stage) -> Result<Option<Stage>, Refusal> {
        let Some((bytes, file)) = channel.receive()? else { return Ok(None) };
        let request = Request::parse(&bytes).ok_or("a message has an unknown type")?;
        let handshake = match (stage, request) {
            (_, Request::Disconnect) => return Ok(None),
            (Stage::Greeted, Request::Init(init)) => Handshake::new(&init)?,
            (Stage::Shaking(mut handshake), Request::AddRegion(region)) => {
                handshake.add_region(&region, file).map(|()| handshake)?
            }
            (Stage::Shaking(mut handshake), Request::AddRing(ring)) => {
                handshake.add_ring(ring, file).map(|()| handshake)?
            }
            (Stage::Shaking(handshake), Request::Connect) => {
                let (rx, tx) = handshake.finish()?;
                self.state.connect(rx, tx);
                self.last_refusal = None;
                return channel.reply(Reply::Connected).map(|()| Some(Stage::Connected));
            }
            _ => return Err("a message is out of turn"),
        };
        channel.reply(Reply::Ack).map(|()| Some(Stage::Shaking(handshake)))
    }

    fn refuse(&mut self, channel: Channel, reason: Refusal) {
        if self.last_refusal.replace(reason) != Some(reason) {
            tracing::warn!(socket = ?self.path, "a memif client is refused: {reason}");
        }
        channel.dismiss(reason);
    }
}
