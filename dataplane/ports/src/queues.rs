//! Deals queues out to workers.

use std::sync::{Arc, Mutex, PoisonError};

use dpdk::{Mbuf, Pool, RxQueue};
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

/// A worker's way out of a port.
#[derive(Debug)]
pub struct TxQueue(Access);

#[derive(Debug)]
enum Access {
    Own(dpdk::TxQueue),
    Shared(Arc<Mutex<dpdk::TxQueue>>),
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
        }
    }

    /// Whether another worker uses it too, so that sending takes a lock.
    pub fn is_shared(&self) -> bool {
        matches!(self.0, Access::Shared(_))
    }
}

/// The worker that polls a receive queue. Each port starts at another, to spread those with few.
pub(crate) fn receiver(port: usize, queue: usize, workers: usize) -> usize {
    (port + queue) % workers
}

/// Gives the workers the queues of the next port.
pub(crate) fn deal(
    port: PortId,
    rx: Vec<RxQueue>,
    tx: Vec<dpdk::TxQueue>,
    workers: &mut [WorkerPorts],
) {
    for (index, queue) in rx.into_iter().enumerate() {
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
