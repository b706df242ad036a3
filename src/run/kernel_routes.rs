//! The thread that follows the routes which other programs give the kernel.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use plait_config::Config;
use plait_kernel::RouteWatch;
use plait_net::{InterfaceId, IpNet, VrfId};
use tokio::sync::Notify;

use super::namespaces::Namespaces;
use super::tap_devices::TapDevices;

/// A daemon replaces some routes by deleting and adding them, and should get to finish.
const SETTLING: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Of one namespace, whoever has made them.
const MOST_ROUTES: usize = 1 << 21;

/// The gateways of each prefix that has changed. A later change replaces an earlier one.
type Changes = BTreeMap<(VrfId, IpNet), Gateways>;
type Gateways = Vec<(InterfaceId, IpAddr)>;

/// The running thread, once any table follows the kernel. Dropping this stops it.
pub struct KernelRoutes {
    shared: Arc<Shared>,
    control: Arc<Notify>,
    thread: Option<Running>,
}

struct Running {
    /// A byte wakes the thread, and closing ends it.
    stream: UnixStream,
    successors: mpsc::Sender<Watches>,
    handle: JoinHandle<()>,
}

#[derive(Default)]
struct Shared {
    changes: Mutex<Changes>,
    /// The configurations that the thread has yet to take. Until it has, the changes have old ids.
    pending: AtomicUsize,
    left_out: AtomicUsize,
}

/// The tables that a configuration follows.
#[derive(Default)]
pub struct Watches(Vec<Table>);

struct Table {
    vrf: VrfId,
    /// The table that had its namespace before a reload.
    former: Option<VrfId>,
    watch: RouteWatch,
    /// By the index of their TAP.
    interfaces: BTreeMap<u32, InterfaceId>,
}

impl Watches {
    pub fn open(
        config: &Config,
        taps: &TapDevices,
        namespaces: &Namespaces,
    ) -> anyhow::Result<Self> {
        let mut tables = Vec::new();
        for (vrf, _) in VrfId::enumerate(&config.vrfs).filter(|(_, it)| it.routing.follows_kernel) {
            let with_tap = |(id, _)| Some((taps.links.get(&id)?.index(), id));
            let interfaces: BTreeMap<_, _> =
                config.interfaces_in(vrf).filter_map(with_tap).collect();
            let watch = namespaces.enter(vrf, || {
                RouteWatch::new(interfaces.keys().copied().collect(), MOST_ROUTES)
            })??;
            tables.push(Table { vrf, former: namespaces.former(vrf), watch, interfaces });
        }
        Ok(Self(tables))
    }

    /// Every route is reported anew, so of the changes that wait only the losses need to be kept.
    fn succeed(&mut self, old: Self, changes: &mut Changes) {
        let mut heirs = BTreeMap::new();
        for old in old.0 {
            if let Some(table) = self.0.iter_mut().find(|table| table.former == Some(old.vrf)) {
                table.watch.succeed(old.watch);
                heirs.insert(old.vrf, table.vrf);
            }
        }
        let losses =
            std::mem::take(changes).into_iter().filter(|(_, gateways)| gateways.is_empty());
        changes.extend(
            losses.filter_map(|((vrf, prefix), none)| Some(((*heirs.get(&vrf)?, prefix), none))),
        );
    }
}

impl KernelRoutes {
    /// `control` is notified of changes.
    pub fn new(control: Arc<Notify>) -> Self {
        Self { shared: Arc::default(), control, thread: None }
    }

    /// Starts the thread, if these are the first tables for it.
    pub fn prepare(&mut self, watches: &Watches) -> io::Result<()> {
        if self.thread.is_none() && !watches.0.is_empty() {
            let ((stream, theirs), (successors, next)) = (UnixStream::pair()?, mpsc::channel());
            let (shared, control) = (self.shared.clone(), self.control.clone());
            let run = move || follow(theirs, &next, &shared, &control);
            let handle = thread::Builder::new().name("kernel-routes".into()).spawn(run)?;
            self.thread = Some(Running { stream, successors, handle });
        }
        Ok(())
    }

    /// Follows these tables from now on.
    pub fn switch(&mut self, watches: Watches) {
        if let Some(Running { stream, successors, .. }) = &mut self.thread {
            self.shared.pending.fetch_add(1, SeqCst);
            successors.send(watches).ok();
            stream.write_all(&[0]).ok();
        }
    }

    /// How many routes are beyond the limit now.
    pub fn left_out(&self) -> u64 {
        self.shared.left_out.load(SeqCst) as u64
    }

    /// The next change. Never waits: the thread notifies again once it lets go.
    pub fn take(&self) -> Option<((VrfId, IpNet), Gateways)> {
        let is_current = self.shared.pending.load(SeqCst) == 0;
        is_current.then(|| self.shared.changes.try_lock().ok()?.pop_first())?
    }
}

impl Drop for KernelRoutes {
    fn drop(&mut self) {
        if let Some(Running { stream, handle, .. }) = self.thread.take() {
            drop(stream);
            handle.join().ok();
        }
    }
}

fn follow(
    mut stream: UnixStream,
    successors: &mpsc::Receiver<Watches>,
    shared: &Shared,
    control: &Notify,
) {
    let (mut watches, changes) = (Watches::default(), &shared.changes);
    loop {
        for mut next in successors.try_iter() {
            next.succeed(watches, &mut changes.lock().unwrap_or_else(PoisonError::into_inner));
            watches = next;
            shared.pending.fetch_sub(1, SeqCst);
        }
        let tables = &mut watches.0;
        let start = Instant::now();
        // The tables' events stay queued until the control thread has caught up.
        let has_room = changes.lock().unwrap_or_else(PoisonError::into_inner).len() < MOST_ROUTES;
        let failures =
            tables.iter_mut().filter(|_| has_room).filter_map(|table| table.read(changes).err());
        let failures = failures
            .inspect(|error| tracing::warn!(%error, "cannot follow the kernel's routes"))
            .count();
        shared.left_out.store(tables.iter().map(|table| table.watch.left_out()).sum(), SeqCst);
        control.notify_one();
        // Reading a large table that keeps changing must leave the CPU to others too.
        thread::sleep(if failures > 0 {
            LONGEST_PAUSE
        } else {
            start.elapsed().min(LONGEST_PAUSE)
        });
        let fds =
            [stream.as_fd()].into_iter().chain(tables.iter().map(|table| table.watch.as_fd()));
        let mut fds: Vec<_> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        poll(
            &mut fds,
            if failures > 0 || !has_room { PollTimeout::ZERO } else { PollTimeout::NONE },
        )
        .ok();
        if fds[0].any() == Some(true) && matches!(stream.read(&mut [0; 64]), Ok(0)) {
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
