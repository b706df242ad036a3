//! The bounded rings between the workers and the other threads.

use crossbeam_queue::ArrayQueue;

use crate::{Class, Injection, Punt, Sighting};

/// Wakes the thread that empties a ring.
pub type Doorbell = Box<dyn Fn() + Send + Sync>;

/// An injection ring. They are served in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// LACP and BFD, which must keep their schedules.
    Lacp,
    /// The kernel.
    Kernel,
    /// ARP, neighbour discovery, ICMP and held packets.
    Control,
}

/// All rings together hold fewer packets than a pool has to spare.
const RING: usize = 512;
const SIGHTINGS: usize = 8192;

/// The rings, in both directions.
pub struct Exchange<P> {
    punts: [ArrayQueue<Punt<P>>; Class::ALL.len()],
    injections: [ArrayQueue<(P, Injection)>; 3],
    sightings: ArrayQueue<Sighting>,
    control: Doorbell,
    kernel: Doorbell,
    worker: Doorbell,
}

impl<P> Exchange<P> {
    /// Takes the doorbells of the control thread, the kernel thread, and the worker that sends
    /// injected packets.
    pub fn new(control: Doorbell, kernel: Doorbell, worker: Doorbell) -> Self {
        let (punts, injections) =
            (Class::ALL.map(|_| ArrayQueue::new(RING)), [RING; 3].map(ArrayQueue::new));
        Self { punts, injections, sightings: ArrayQueue::new(SIGHTINGS), control, kernel, worker }
    }

    /// The next packet in a punt ring.
    pub fn take(&self, class: Class) -> Option<Punt<P>> {
        self.punts[class as usize].pop()
    }

    /// The next source MAC to learn.
    pub fn take_sighting(&self) -> Option<Sighting> {
        self.sightings.pop()
    }

    /// Queues a packet for sending. `false` if the ring is full, which drops it.
    pub fn inject(&self, source: Source, packet: P, how: Injection) -> bool {
        let queued = self.injections[source as usize].push((packet, how)).is_ok();
        (self.worker)();
        queued
    }

    /// Whether an injection ring would take another packet.
    pub fn has_room(&self, source: Source) -> bool {
        !self.injections[source as usize].is_full()
    }

    pub(crate) fn punt(&self, punt: Punt<P>) -> bool {
        self.punts[punt.purpose.class() as usize].push(punt).is_ok()
    }

    pub(crate) fn report(&self, sighting: Sighting) -> bool {
        self.sightings.push(sighting).is_ok()
    }

    pub(crate) fn announce(&self, class: Class) {
        match class {
            Class::Bgp | Class::Kernel => (self.kernel)(),
            _ => (self.control)(),
        }
    }

    #[inline]
    pub(crate) fn next_injection(&self) -> Option<(P, Injection)> {
        // Looking first spares an empty ring's `pop` its fence.
        self.injections.iter().filter(|ring| !ring.is_empty()).find_map(ArrayQueue::pop)
    }
}
