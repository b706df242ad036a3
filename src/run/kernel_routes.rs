//! The thread that follows the routes which other programs give the kernel.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use plait_config::Config;
use plait_kernel::RouteWatch;
use plait_net::{InterfaceId, IpNet, VrfId};
use tokio::sync::Notify;

use super::namespaces::Namespaces;
use super::taps::Taps;

/// A daemon replaces some routes by deleting and adding them, and should get to finish.
const SETTLING: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The gateways of each prefix that has changed. A later change replaces an earlier one.
type Changes = BTreeMap<(VrfId, IpNet), Gateways>;
type Gateways = Vec<(InterfaceId, IpAddr)>;

/// The running thread, if any table follows the kernel. Dropping this stops it.
#[derive(Default)]
pub struct KernelRoutes {
    changes: Arc<Mutex<Changes>>,
    /// The thread ends when the stream is closed.
    thread: Option<(UnixStream, JoinHandle<()>)>,
}

struct Table {
    vrf: VrfId,
    watch: RouteWatch,
    /// By the index of their TAP.
    interfaces: BTreeMap<u32, InterfaceId>,
}

impl KernelRoutes {
    /// `control` is notified of changes.
    pub fn start(
        config: &Config,
        taps: &Taps,
        namespaces: &Namespaces,
        control: Arc<Notify>,
    ) -> anyhow::Result<Self> {
        let mut tables = Vec::new();
        for (vrf, _) in VrfId::enumerate(&config.vrfs).filter(|(_, it)| it.routing.follows_kernel) {
            let with_tap = |(id, _)| Some((taps.links.get(&id)?.index(), id));
            let interfaces: BTreeMap<_, _> =
                config.interfaces_in(vrf).filter_map(with_tap).collect();
            let watch = namespaces
                .enter(vrf, || RouteWatch::new(interfaces.keys().copied().collect()))??;
            tables.push(Table { vrf, watch, interfaces });
        }
        let mut routes = Self::default();
        if !tables.is_empty() {
            let ((ours, theirs), changes) = (UnixStream::pair()?, routes.changes.clone());
            let run = move || follow(tables, &theirs, &changes, &control);
            routes.thread =
                Some((ours, thread::Builder::new().name("kernel-routes".into()).spawn(run)?));
        }
        Ok(routes)
    }

    /// The next change. Never waits: the thread notifies again once it lets go.
    pub fn take(&self) -> Option<((VrfId, IpNet), Gateways)> {
        self.changes.try_lock().ok()?.pop_first()
    }
}

impl Drop for KernelRoutes {
    fn drop(&mut self) {
        if let Some((stream, thread)) = self.thread.take() {
            drop(stream);
            thread.join().ok();
        }
    }
}

fn follow(mut tables: Vec<Table>, stop: &UnixStream, changes: &Mutex<Changes>, control: &Notify) {
    loop {
        let start = Instant::now();
        let failures = tables.iter_mut().filter_map(|table| table.read(changes).err());
        let failures = failures
            .inspect(|error| tracing::warn!(%error, "cannot follow the kernel's routes"))
            .count();
        control.notify_one();
        // Reading a large table that keeps changing must leave the CPU to others too.
        thread::sleep(if failures > 0 {
            LONGEST_PAUSE
        } else {
            start.elapsed().min(LONGEST_PAUSE)
        });
        let fds = [stop.as_fd()].into_iter().chain(tables.iter().map(|table| table.watch.as_fd()));
        let mut fds: Vec<_> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        poll(&mut fds, if failures > 0 { PollTimeout::ZERO } else { PollTimeout::NONE }).ok();
        if fds[0].any() == Some(true) {
            return;
        }
        thread::sleep(SETTLING);
    }
}

impl Table {
    fn read(&mut self, changes: &Mutex<Changes>) -> Result<(), plait_kernel::Error> {
        let news = self.watch.changes()?.into_iter().map(|(prefix, gateways)| {
            let known = gateways
                .into_iter()
                .filter_map(|(index, it)| Some((*self.interfaces.get(&index)?, it)));
            ((self.vrf, prefix), known.collect())
        });
        changes.lock().unwrap_or_else(PoisonError::into_inner).extend(news);
        Ok(())
    }
}
