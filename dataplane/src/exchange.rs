//! The bounded rings between the workers and the other threads.

use std::sync::{Arc, Mutex, PoisonError};

use crossbeam_queue::ArrayQueue;
use plait_net::{Renumber, Renumbering};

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

/// Counts reloads. The threads do not all take a new configuration at the same instant, so each
/// says whose ids it speaks, and what crosses a ring meanwhile is renumbered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Generation(u32);

type Ring<T> = ArrayQueue<(Generation, T)>;

/// The latest generation, and the ways between it and the one before.
#[derive(Default)]
struct Turnover {
    latest: Generation,
    forward: Arc<Renumbering>,
    backward: Arc<Renumbering>,
}

/// What a worker is to send.
pub(crate) struct Injected<P>(pub P, pub Injection);

impl<P> Renumber for Injected<P> {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        Some(Self(self.0, ids.of(self.1)?))
    }
}

/// The rings, in both directions.
pub struct Exchange<P> {
    punts: [Ring<Punt<P>>; Class::ALL.len()],
    injections: [Ring<Injected<P>>; 3],
    sightings: Ring<Sighting>,
    turnover: Mutex<Turnover>,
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
        let (sightings, turnover) = (ArrayQueue::new(SIGHTINGS), Mutex::default());
        Self { punts, injections, sightings, turnover, control, kernel, worker }
    }

    /// Begins a generation, which no thread may speak before this.
    pub fn renumber(&self, forward: Arc<Renumbering>, backward: Arc<Renumbering>) -> Generation {
        let mut turnover = self.turnover.lock().unwrap_or_else(PoisonError::into_inner);
        *turnover =
            Turnover { latest: Generation(turnover.latest.0.wrapping_add(1)), forward, backward };
        turnover.latest
    }

    fn pop<T: Renumber>(&self, ring: &Ring<T>, wanted: Generation) -> Option<T> {
        std::iter::from_fn(|| ring.pop()).find_map(|(made, item)| {
            if made == wanted { Some(item) } else { self.translate(item, made, wanted) }
        })
    }

    #[cold]
    fn translate<T: Renumber>(&self, item: T, made: Generation, wanted: Generation) -> Option<T> {
        let turnover = self.turnover.lock().unwrap_or_else(PoisonError::into_inner);
        match [made, wanted].map(|it| turnover.latest.0.wrapping_sub(it.0)) {
            [1, 0] => turnover.forward.of(item),
            [0, 1] => turnover.backward.of(item),
            _ => None,
        }
    }

    /// The next packet in a punt ring.
    pub fn take(&self, generation: Generation, class: Class) -> Option<Punt<P>> {
        self.pop(&self.punts[class as usize], generation)
    }

    /// The next source MAC to learn.
    pub fn take_sighting(&self, generation: Generation) -> Option<Sighting> {
        self.pop(&self.sightings, generation)
    }

    /// Queues a packet for sending. `false` if the ring is full, which drops it.
    pub fn inject(
        &self,
        generation: Generation,
        source: Source,
        packet: P,
        how: Injection,
    ) -> bool {
        let queued =
            self.injections[source as usize].push((generation, Injected(packet, how))).is_ok();
        (self.worker)();
        queued
    }

    /// Whether an injection ring would take another packet.
    pub fn has_room(&self, source: Source) -> bool {
        !self.injections[source as usize].is_full()
    }

    pub(crate) fn punt(&self, generation: Generation, punt: Punt<P>) -> bool {
        self.punts[punt.purpose.class() as usize].push((generation, punt)).is_ok()
    }

    pub(crate) fn report(&self, generation: Generation, sighting: Sighting) -> bool {
        self.sightings.push((generation, sighting)).is_ok()
    }

    /// Whether a punt ring is three quarters full.
    pub(crate) fn is_crowded(&self, class: Class) -> bool {
        match class {
            Class::Learn => self.sightings.len() >= SIGHTINGS / 4 * 3,
            _ => self.punts[class as usize].len() >= RING / 4 * 3,
        }
    }

    pub(crate) fn announce(&self, class: Class) {
        match class {
            Class::Bgp | Class::Kernel => (self.kernel)(),
            _ => (self.control)(),
        }
    }

    #[inline]
    pub(crate) fn next_injection(&self, generation: Generation) -> Option<Injected<P>> {
        // Looking first spares an empty ring's `pop` its fence.
        self.injections
            .iter()
            .filter(|ring| !ring.is_empty())
            .find_map(|ring| self.pop(ring, generation))
    }
}

#[cfg(test)]
mod tests {
    use plait_net::InterfaceId;

    use super::*;

    #[test]
    fn what_crosses_a_ring_during_a_reload_is_renumbered_or_dropped() {
        let bell = || Box::new(|| ());
        let exchange = Exchange::new(bell(), bell(), bell());
        let ids = |list: &[Option<u16>]| {
            let interfaces = list.iter().map(|id| id.map(InterfaceId)).collect();
            Arc::new(Renumbering { interfaces, ..Renumbering::default() })
        };
        let cross = |made, wanted, id| {
            exchange.inject(made, Source::Control, (), Injection::Interface(InterfaceId(id)));
            exchange.next_injection(wanted).map(|Injected((), how)| how)
        };
        let on = |id| Some(Injection::Interface(InterfaceId(id)));
        let first = Generation::default();
        let second = exchange.renumber(ids(&[None, Some(0)]), ids(&[Some(1), None]));
        assert_eq!([0, 1].map(|id| cross(first, second, id)), [None, on(0)]);
        assert_eq!([0, 1].map(|id| cross(second, first, id)), [on(1), None]);
        assert_eq!(cross(first, first, 0), on(0));
        let third = exchange.renumber(ids(&[Some(0), Some(1)]), ids(&[Some(0), Some(1)]));
        assert_eq!(cross(first, third, 1), None);
    }
}
