//! UPDATEs that have arrived but are not yet applied, and the withdrawals that overtake them.

use std::collections::{BTreeMap, BTreeSet};

use super::queue::Queue;
use crate::RouteKey;
use crate::codec::{Item, Peering, Update};

/// Room for a million routes at one in each UPDATE. Beyond it, TCP holds the peer back.
const MAX_BYTES: usize = 256 << 20;
/// A neighbour that may send fewer routes gets this much, with so much more for each.
const LEAST_BYTES: usize = 1 << 20;
const BYTES_PER_ROUTE: usize = 256;
const MAX_WITHDRAWALS: usize = 1 << 17;

/// The A-D per ES withdrawals that are somewhere in the queue.
#[derive(Default)]
pub(super) struct MassWithdrawals {
    /// Those not yet applied. They must be before any more of the queue is.
    pub urgent: BTreeSet<RouteKey>,
    /// The last UPDATE that withdraws each key.
    latest: BTreeMap<RouteKey, u64>,
}

impl MassWithdrawals {
    /// Whether a later UPDATE withdraws what this one announces.
    pub fn overtakes(&self, key: &RouteKey, sequence: u64) -> bool {
        self.latest.get(key).is_some_and(|latest| *latest > sequence)
    }

    /// Notes that a withdrawal has left the queue.
    pub fn reached(&mut self, key: &RouteKey, sequence: u64) {
        if key.nlri().is_per_es() && !self.overtakes(key, sequence) {
            self.latest.remove(key);
        }
    }
}

/// What a session has received and not yet applied.
#[derive(Default)]
pub(super) struct Backlog {
    pub queue: Queue,
    pub withdrawals: MassWithdrawals,
}

impl Backlog {
    /// Not while it is full, nor while a mass withdrawal waits: a flood is likely to follow that,
    /// and reading it first would hold the withdrawal up.
    pub fn takes_more(&self, max_routes: u32) -> bool {
        self.queue.bytes < MAX_BYTES.min(LEAST_BYTES + BYTES_PER_ROUTE * max_routes as usize)
            && self.withdrawals.latest.len() < MAX_WITHDRAWALS
            && self.withdrawals.urgent.is_empty()
    }

    /// Queues an UPDATE. Its faults are left to be counted in its turn.
    pub fn push(&mut self, body: &[u8], peering: &Peering) {
        let sequence = self.queue.push(body);
        if !Update::mentions_per_es(body) {
            return;
        }
        let Ok(update) = Update::decode(body, peering) else { return };
        let mut withdrawn = BTreeSet::new();
        for item in update.items() {
            match item {
                Item::Withdraw(key) | Item::Fault(_, Some(key)) if key.nlri().is_per_es() => {
                    withdrawn.insert(key);
                }
                Item::Announce(nlri) => {
                    withdrawn.remove(&nlri.key());
                }
                _ => {}
            }
        }
        self.withdrawals.latest.extend(withdrawn.iter().map(|key| (*key, sequence)));
        self.withdrawals.urgent.extend(withdrawn);
    }
}
