//! Deals queues out to workers.

use std::sync::{Arc, Mutex, PoisonError};

use dpdk::{Mbuf, Pool};
use plait_net::PortId;

/// All that one worker needs of the ports.
#[derive(Debug)]
pub struct WorkerPorts {
    /// The CPU that it was planned for.
    pub cpu: usize,
    /// Its receive queues. It may have none of a port, or several.
    pub rx: Vec<(PortId, RxQueue)>,
    /// Its way out of each port, by [`PortId`].
    pub tx: Vec<TxQueue>,
    /// The pool on its NUMA node.
    pub pool: Pool,
}

/// A receive queue.
#[derive(Debug)]
pub struct RxQueue(Source);

#[derive(Debug)]
enum Source {
    Dpdk(dpdk::RxQueue),
    Memif(memif::RxQueue),
}

impl RxQueue {
    /// Appends up to `max` packets within the vector's spare capacity, and returns their number.
    ///
    /// Vectorized drivers round down to a multiple of 4 or 8, so leave room for at least 8.
    #[inline]
    pub fn receive(&mut self, packets: &mut Vec<Mbuf>, max: usize) -> usize {
        match &mut self.0 {
            Source::Dpdk(queue) => queue.receive(packets, max),
            Source::Memif(queue) => queue.receive(packets, max),
        }
    }
}

/// For a [`Sleeper`](dpdk::Sleeper).
impl<'a> From<&'a RxQueue> for Option<&'a dpdk::RxQueue> {
    fn from(queue: &'a RxQueue) -> Self {
        match &queue.0 {
            Source::Dpdk(queue) => Some(queue),
            Source::Memif(_) => None,
        }
    }
}

/// A worker's way out of a port.
#[derive(Debug)]
pub struct TxQueue(Access);

#[derive(Debug)]
enum Access {
    Own(dpdk::TxQueue),
    Shared(Arc<Mutex<dpdk::TxQueue>>),
    Memif(memif::TxQueue),
}

impl TxQueue {
    /// Removes from the front the packets that the driver takes, and returns their number.
    #[inline]
    pub fn send(&mut self, packets: &mut Vec<Mbuf>) -> usize {
        match &mut self.0 {
            Access::Own(queue) => queue.send(packets),
            Access::Shared(queue) => {
                queue.lock().unwrap_or_else(PoisonError::into_inner).send(packets)
            }
            Access::Memif(queue) => queue.send(packets),
        }
    }

    /// Whether that many packets had better wait for more that are about to come. Each sending over
    /// memif waits several times for the client's core, however few packets it has.
    #[inline]
    pub fn prefers_more_than(&self, packets: usize) -> bool {
        matches!(&self.0, Access::Memif(queue) if packets < queue.slots() / 4)
    }

    /// Whether sending takes a lock, as other workers may use it too.
    pub fn is_shared(&self) -> bool {
        !matches!(self.0, Access::Own(_))
    }
}

/// The worker that polls a receive queue. Each port starts at another, to spread those with few.
pub(crate) fn receiver(port: usize, queue: usize, workers: usize) -> usize {
    (port + queue) % workers
}

/// Gives the workers the queues of the next port.
pub(crate) fn deal(
    port: PortId,
    rx: Vec<dpdk::RxQueue>,
    tx: Vec<dpdk::TxQueue>,
    workers: &mut [WorkerPorts],
) {
    for (index, queue) in rx.into_iter().enumerate() {
        let queue = RxQueue(Source::Dpdk(queue));
        workers[receiver(port.index(), index, workers.len())].rx.push((port, queue));
    }
    let queues = tx.len();
    for (index, queue) in tx.into_iter().enumerate() {
        let mut users: Vec<_> = workers.iter_mut().skip(index).step_by(queues).collect();
        if let [only] = &mut users[..] {
            only.tx.push(TxQueue(Access::Own(queue)));
            continue;
        }
        let queue = Arc::new(Mutex::new(queue));
        for user in users {
            user.tx.push(TxQueue(Access::Shared(Arc::clone(&queue))));
        }
    }
}

/// The same for a memif port, which has one pair.
pub(crate) fn deal_memif(port: PortId, server: &memif::Server, workers: &mut [WorkerPorts]) {
    let poller = &mut workers[receiver(port.index(), 0, workers.len())];
    let (rx, tx) = server.queues(poller.pool);
    poller.rx.push((port, RxQueue(Source::Memif(rx))));
    workers.iter_mut().for_each(|worker| worker.tx.push(TxQueue(Access::Memif(tx.clone()))));
}
