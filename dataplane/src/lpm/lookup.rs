//! Lookups, singly and for a burst.

use super::arena::{Arena, Words};
use super::layout::{Address, Link, Node, Record, Root};
use crate::BURST;
use crate::cpu::prefetch;

/// The target of the longest prefix that covers an address.
pub fn lookup(arena: &Arena, root: Root, address: impl Address) -> u32 {
    let words = arena.words();
    first_match(words, descend(words, root.0, address), address)
}

/// The record that an address leads to from a slot. It need not match.
pub(super) fn descend(words: Words<'_>, mut slot: u32, address: impl Address) -> Record {
    loop {
        match Link::load(words, slot) {
            Link::Node(node) => slot = node.slot(address),
            Link::Record(record) => return record,
        }
    }
}

#[inline(always)]
fn first_match(words: Words<'_>, mut record: Record, address: impl Address) -> u32 {
    while address.shared_bits(words, record) < record.length(words) {
        record = record.cover(words);
    }
    record.target(words)
}

/// Lookups that descend level by level together, so that their cache misses overlap.
pub struct Batch<A> {
    addresses: [A; BURST],
    /// Where each lookup stands: at a slot, and in the end at a record.
    places: [u32; BURST],
    /// The lanes in use.
    lanes: [u8; BURST],
    /// The lanes that still stand at a slot.
    descending: [u8; BURST],
}

impl<A: Address> Batch<A> {
    pub fn new() -> Self {
        Self {
            addresses: [A::default(); BURST],
            places: [0; BURST],
            lanes: [0; BURST],
            descending: [0; BURST],
        }
    }

    /// Makes the lookup for `lane` the batch's `nth`.
    #[inline(always)]
    pub fn set(&mut self, nth: usize, lane: usize, root: Root, address: A) {
        self.lanes[nth % BURST] = lane as u8;
        self.addresses[lane % BURST] = address;
        self.places[lane % BURST] = root.0;
    }

    /// Does the first `count` lookups, and reports each one's lane and target.
    #[inline(always)]
    pub fn run(&mut self, arena: &Arena, count: usize, mut found: impl FnMut(usize, u32)) {
        let words = arena.words();
        let count = count.min(BURST);
        let mut remaining = count;
        self.descending = self.lanes;
        while remaining > 0 {
            remaining = self.step(words, remaining.min(BURST));
        }
        for &lane in &self.lanes[..count] {
            let lane = usize::from(lane) % BURST;
            found(lane, first_match(words, Record(self.places[lane]), self.addresses[lane]));
        }
    }

    /// Takes lanes one level down. Depths differ at random, so nothing here may branch on them.
    #[inline(always)]
    fn step(&mut self, words: Words<'_>, count: usize) -> usize {
        let mut remaining = 0;
        for nth in 0..count {
            let lane = usize::from(self.descending[nth]) % BURST;
            let link = words.load(self.places[lane]);
            let is_node = Node::is_one(link);
            let place = std::hint::select_unpredictable(
                is_node,
                Node(link).slot(self.addresses[lane]),
                link,
            );
            prefetch(words.word(place, 0));
            self.places[lane] = place;
            self.descending[remaining % BURST] = lane as u8;
            remaining += usize::from(is_node);
        }
        remaining
    }
}
