//! Lookups, singly and for a burst.

use plait_net::VrfId;

use super::arena::{Arena, Words};
use super::layout::{Address, Link, Node, Record, Root};
use crate::BURST;
use crate::lanes::{Lanes, PerLane};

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

/// Looks up the addresses of some lanes, and reports each one's target. The lookups descend level
/// by level together, so that their cache misses overlap. Prefetching pays in a large table only.
#[inline(always)]
pub fn lookup_each<A: Address>(
    arena: &Arena,
    is_large: bool,
    lanes: Lanes,
    vrfs: &PerLane<u16>,
    addresses: &PerLane<A>,
    mut found: impl FnMut(usize, u32),
) {
    let words = arena.words();
    let root = |vrf| words.load(Root::new(VrfId(vrf), A::IS_IPV6).0);
    let mut links = [0; BURST];
    let mut descending = Lanes::default();
    if let Some(vrf) = lanes.common(vrfs) {
        links = [root(vrf); BURST];
        descending = if Node::is_one(links[0]) { lanes } else { descending };
    } else {
        for lane in lanes {
            links[lane] = root(vrfs[lane]);
            descending.insert_if(lane, Node::is_one(links[lane]));
        }
    }
    while !descending.is_empty() {
        // Depths differ at random, so nothing here may branch on them.
        let (mut slots, mut is_node) = ([0; BURST], [0; BURST]);
        if A::IS_IPV6 {
            for lane in descending {
                slots[lane] = Node(links[lane]).slot(addresses[lane]);
                words.prefetch(slots[lane]);
            }
        } else {
            // Finding all slots as SIMD is cheaper than finding some one by one.
            for lane in 0..BURST {
                slots[lane] = Node(links[lane]).slot(addresses[lane]);
            }
            if is_large {
                descending.each(
                    #[inline(always)]
                    |lane| words.prefetch(slots[lane]),
                );
            }
        }
        descending.each(
            #[inline(always)]
            |lane| links[lane] = words.load(slots[lane]),
        );
        for lane in 0..BURST {
            is_node[lane] = u8::from(Node::is_one(links[lane]));
        }
        descending = descending & Lanes::with_bit(&is_node, 0);
    }
    if is_large {
        lanes.each(
            #[inline(always)]
            |lane| words.prefetch(links[lane]),
        );
    }
    lanes.each(
        #[inline(always)]
        |lane| found(lane, first_match(words, Record(links[lane]), addresses[lane])),
    );
}
