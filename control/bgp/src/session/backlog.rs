//! UPDATEs that have arrived but are not yet applied, and the withdrawals that overtake them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::RouteKey;
use crate::bytes::{Put, Reader};
use crate::codec::{Item, Peering, Update};

/// Room for a million routes at one in each UPDATE. Beyond it, TCP holds the peer back.
const MAX_BYTES: usize = 256 << 20;
/// A neighbour that may send fewer routes gets this much, with so much more for each.
const LEAST_BYTES: usize = 1 << 20;
const BYTES_PER_ROUTE: usize = 256;
const MAX_WITHDRAWALS: usize = 1 << 17;
const CHUNK_BYTES: usize = 64 << 10;

/// The bodies of UPDATEs, oldest first.
#[derive(Default)]
pub(super) struct Queue {
    /// Whole bodies, each after its length. Chunks spare a growing queue from being copied.
    chunks: VecDeque<Vec<u8>>,
    offset: usize,
    pub bytes: usize,
    pub len: usize,
    /// The sequence number of the oldest.
    first: u64,
}

impl Queue {
    fn push(&mut self, body: &[u8]) -> u64 {
        let size = 2 + body.len();
        if self.chunks.back().is_none_or(|chunk| chunk.len() + size > CHUNK_BYTES) {
            self.chunks.push_back(Vec::with_capacity(CHUNK_BYTES));
        }
        if let Some(chunk) = self.chunks.back_mut() {
            chunk.put_value(true, |out| out.extend(body));
        }
        self.bytes += size;
        self.len += 1;
        self.first + self.len as u64 - 1
    }

    /// Takes the oldest body, with its sequence number.
    pub fn pop(&mut self) -> Option<(u64, &[u8])> {
        if self.offset == self.chunks.front()?.len() {
            self.chunks.pop_front();
            self.offset = 0;
        }
        let body = Reader(&self.chunks.front()?[self.offset..]).value(true)?;
        self.offset += 2 + body.len();
        self.bytes -= 2 + body.len();
        self.len -= 1;
        self.first += 1;
        Some((self.first - 1, body))
    }
}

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
