//! The thread that carries packets between the workers and the TAPs.
//!
//! The kernel resolves no neighbours, and its choice of TAP does not bind a unicast packet: the
//! workers route that like any other.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use plait_dataplane::{
    Arrival, BURST, Buffers, Class, Doorbell, Exchange, Generation, Injection, Punt, Setup, Source,
};
use plait_kernel::Tap;
use plait_net::wire::{Frame, IpPacket, ether_type};
use plait_net::{InterfaceId, Mac, VrfId, is_link_local};
use plait_ports::{Mbuf, Pool};

use super::tap_devices::TapDevices;

/// Wakes the thread.
#[derive(Clone)]
pub struct Bell(Arc<EventFd>);

impl Bell {
    pub fn new() -> io::Result<Self> {
        Ok(Self(Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?)))
    }

    pub fn doorbell(&self) -> Doorbell {
        let bell = self.clone();
        Box::new(move || bell.ring())
    }

    fn ring(&self) {
        self.0.write(1).ok();
    }
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    to_kernel: AtomicU64,
    from_kernel: AtomicU64,
    dropped: AtomicU64,
}

/// What the thread needs of a configuration.
pub struct Ends {
    pub taps: Arc<TapDevices>,
    pub setup: Arc<Setup>,
    pub generation: Generation,
}

/// The running thread. Dropping this stops it.
pub struct KernelPath {
    shared: Arc<Shared>,
    bell: Bell,
    successors: mpsc::Sender<Ends>,
    thread: Option<JoinHandle<()>>,
}

impl KernelPath {
    pub fn start(
        ends: Ends,
        exchange: Arc<Exchange<Mbuf>>,
        pool: Pool,
        bell: Bell,
    ) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let (successors, next) = mpsc::channel();
        let carrier = Carrier { ends, exchange, pool, bell: bell.clone(), shared: shared.clone() };
        let thread =
            thread::Builder::new().name("kernel-path".into()).spawn(move || carrier.run(&next))?;
        Ok(Self { shared, bell, successors, thread: Some(thread) })
    }

    /// Has the thread go on with a new configuration.
    pub fn switch(&self, ends: Ends) {
        self.successors.send(ends).ok();
        self.bell.ring();
    }

    pub fn counters(&self) -> [(&'static str, &'static str, u64); 3] {
        let Shared { to_kernel, from_kernel, dropped, .. } = &*self.shared;
        [
            ("kernel", "to-kernel", to_kernel),
            ("kernel", "from-kernel", from_kernel),
            ("drops", "kernel-path", dropped),
        ]
        .map(|(group, name, count)| (group, name, count.load(Relaxed)))
    }
}

impl Drop for KernelPath {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        self.bell.ring();
        self.thread.take().map(JoinHandle::join);
    }
}

/// What a TAP stands for.
#[derive(Clone, Copy)]
struct End {
    vrf: VrfId,
    link: Option<InterfaceId>,
}

struct Carrier {
    ends: Ends,
    exchange: Arc<Exchange<Mbuf>>,
    pool: Pool,
    bell: Bell,
    shared: Arc<Shared>,
}

impl Carrier {
    fn run(mut self, successors: &mpsc::Receiver<Ends>) {
        while let Some(ends) = self.carry(successors) {
            self.ends = ends;
        }
    }

    /// Returns what to go on with, unless it is to stop.
    fn carry(&self, successors: &mpsc::Receiver<Ends>) -> Option<Ends> {
        let links = self.ends.taps.links.iter().map(|(id, tap)| (self.end_of(*id), &**tap));
        let overlays = self
            .ends
            .taps
            .overlays
            .iter()
            .map(|(vrf, tap)| (End { vrf: *vrf, link: None }, &**tap));
        let mut taps: Vec<(End, &Tap)> = links.chain(overlays).collect();
        let mut buffer = vec![0; usize::from(u16::MAX)];
        while !self.shared.stop.load(Relaxed) {
            if let Ok(ends) = successors.try_recv() {
                return Some(ends);
            }
            let more = [Class::Bgp, Class::Kernel].map(|class| self.deliver(class)).contains(&true);
            if !self.exchange.has_room(Source::Kernel) {
                // The TAPs' queues hold what the worker cannot take yet.
                thread::sleep(Duration::from_micros(100));
                continue;
            }
            let fds = taps.iter().map(|&(_, tap)| tap.as_fd()).chain([self.bell.0.as_fd()]);
            let mut fds: Vec<PollFd<'_>> =
                fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            poll(&mut fds, if more { PollTimeout::ZERO } else { PollTimeout::NONE }).ok();
            self.bell.0.read().ok();
            let mut is_ready = fds.iter().map(|fd| fd.any() == Some(true));
            taps.retain(|(end, tap)| {
                is_ready.next() != Some(true) || self.collect(*end, tap, &mut buffer)
            });
        }
        None
    }

    /// Gives the kernel a burst from one ring. Returns whether more may wait.
    fn deliver(&self, class: Class) -> bool {
        let punts =
            std::iter::from_fn(|| self.exchange.take(self.ends.generation, class)).take(BURST);
        punts.map(|punt| self.count(&self.shared.to_kernel, self.write(&punt))).count() == BURST
    }

    fn end_of(&self, id: InterfaceId) -> End {
        End { vrf: self.ends.setup.interfaces[id.index()].vrf, link: Some(id) }
    }

    /// The TAP for a packet, with its address, and whether it stands for the link that it came by.
    fn tap_for(&self, Arrival { vrf, interface, .. }: Arrival) -> Option<(&Tap, Mac, bool)> {
        let is_in_vrf = |id: &InterfaceId| self.end_of(*id).vrf == vrf;
        let link = interface.filter(is_in_vrf);
        if let (None, Some(overlay)) = (link, self.ends.taps.overlays.get(&vrf)) {
            return Some((overlay, self.ends.setup.router_mac, false));
        }
        let id = link.or_else(|| self.ends.taps.links.keys().copied().find(is_in_vrf))?;
        Some((
            self.ends.taps.links.get(&id)?,
            self.ends.setup.interfaces[id.index()].mac,
            link.is_some(),
        ))
    }

    fn write(&self, punt: &Punt<Mbuf>) -> Option<()> {
        let packet = IpPacket::parse(punt.packet.data().get(punt.offset..)?)?;
        let (tap, own, is_on_link) = self.tap_for(punt.arrival)?;
        // A packet that this router made has no Ethernet header.
        let frame = Frame::parse(punt.packet.data()).filter(|_| is_on_link && punt.offset > 0);
        let (destination, source): (Mac, Mac) =
            frame.map_or((own, own), |frame| (frame.destination, frame.source));
        let ether_type = if packet.source.is_ipv6() { ether_type::IPV6 } else { ether_type::IPV4 };
        tap.write(
            &[&destination.0, &source.0, &ether_type.to_be_bytes()[..], packet.bytes].concat(),
        )
        .ok()
    }

    /// Takes a burst from the kernel. Returns whether the TAP still exists.
    fn collect(&self, end: End, tap: &Tap, buffer: &mut [u8]) -> bool {
        for _ in (0..BURST).take_while(|_| self.exchange.has_room(Source::Kernel)) {
            match tap.read(buffer) {
                Ok(length) => {
                    self.count(&self.shared.from_kernel, self.inject(end, &buffer[..length]))
                }
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                    ) =>
                {
                    break;
                }
                Err(error) => {
                    tracing::error!(tap = tap.name(), %error, "a TAP is gone. Restart plait to get it back");
                    return false;
                }
            }
        }
        true
    }

    fn inject(&self, end: End, frame: &[u8]) -> Option<()> {
        let frame = Frame::parse(frame)
            .filter(|frame| matches!(frame.ether_type, ether_type::IPV4 | ether_type::IPV6))?;
        let packet = IpPacket::parse(frame.payload)?;
        let (packet, how) = if frame.destination.is_group() {
            // The kernel reports its groups on every device, but the overlay has nobody to hear it.
            let Some(interface) = end.link else { return Some(()) };
            let tagged = self.ends.setup.interfaces[interface.index()].frame(
                frame.destination,
                frame.ether_type,
                packet.bytes,
            );
            (self.pool.copy(&tagged)?, Injection::Interface(interface))
        } else if is_link_local(packet.destination) {
            (self.pool.copy(packet.bytes)?, Injection::OnLink(end.link?))
        } else {
            (self.pool.copy(packet.bytes)?, Injection::Routed(Arrival::own(end.vrf)))
        };
        self.exchange.inject(self.ends.generation, Source::Kernel, packet, how).then_some(())
    }

    fn count(&self, carried: &AtomicU64, outcome: Option<()>) {
        outcome.map_or(&self.shared.dropped, |()| carried).fetch_add(1, Relaxed);
    }
}
