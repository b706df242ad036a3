//! Lookups, singly and for a burst.

use plait_net::VrfId;

use super::arena::{Arena, Words};
use super::layout::{Address, Answer, Guard, Link, Node, Root};
use crate::BURST;
use crate::lanes::{Lanes, PerLane, column};

/// The target of the longest prefix that covers an address.
pub fn lookup(arena: &Arena, root: Root, address: impl Address) -> u32 {
    let (words, mut slot) = (arena.words(), root.slot());
    loop {
        slot = match Link::load(words, slot) {
            Link::Answer(Answer::DEFAULT) => return words.load(root.default()),
            Link::Answer(answer) => return answer.target(),
            Link::Node(node) => node.slot(address),
            Link::Guard(guard) => guard.slot(words, address),
        };
    }
}

/// The same for some lanes. The lookups descend level by level together, so that their cache misses
/// overlap. Prefetching pays in a large table only.
#[inline(always)]
pub fn lookup_each<A: Address>(
    arena: &Arena,
    is_large: bool,
    lanes: Lanes,
    vrfs: &PerLane<u16>,
    addresses: &PerLane<A>,
) -> PerLane<u32> {
    let (words, root) = (arena.words(), |vrf| Root::new(VrfId(vrf), A::IS_IPV6));
    let mut links = [0; BURST];
    // The node at which the lanes part is in the cache, unless it is wide.
    let mut is_far = is_large;
    if let Some(vrf) = lanes.common(vrfs) {
        links = [descend_together(words, root(vrf), lanes, addresses); BURST];
        is_far &= Node(links[0]).stride() > 12;
    } else {
        lanes.each(
            #[inline(always)]
            |lane| links[lane] = words.load(root(vrfs[lane]).slot()),
        );
    }
    while descend(words, is_far, lanes, addresses, &mut links) {
        is_far = is_large;
    }
    let mut targets = column(|lane| Answer(links[lane]).target());
    for lane in lanes & Lanes::alike(&links, &[Answer::DEFAULT.0; BURST]) {
        targets[lane] = words.load(root(vrfs[lane]).default());
    }
    targets
}

/// Follows the links that all lanes take, and returns the last.
#[inline(always)]
fn descend_together<A: Address>(
    words: Words<'_>,
    root: Root,
    lanes: Lanes,
    addresses: &PerLane<A>,
) -> u32 {
    let first = addresses[lanes.into_iter().next().unwrap_or(0)];
    let mut differing = A::default();
    lanes.each(
        #[inline(always)]
        |lane| differing |= addresses[lane] ^ first,
    );
    let (shared, mut link) = (differing.leading_zeros(), words.load(root.slot()));
    loop {
        link = words.load(match Link::new(link) {
            Link::Node(node) if node.end() <= shared => node.slot(first),
            Link::Guard(guard) if guard.length(words) <= shared => guard.slot(words, first),
            _ => return link,
        });
    }
}

/// Takes each lane one level down. Returns whether any had not reached its answer.
#[inline(always)]
fn descend<A: Address>(
    words: Words<'_>,
    is_far: bool,
    lanes: Lanes,
    addresses: &PerLane<A>,
    links: &mut PerLane<u32>,
) -> bool {
    // Depths differ at random, so nothing here may branch on a single lane's.
    let nodes = lanes & Lanes::such(|lane| links[lane] >> Node::BIT & 1 == 1);
    let guards = (lanes - nodes) & Lanes::such(|lane| links[lane] >> Guard::BIT & 1 == 1);
    if is_far {
        for lane in guards {
            words.prefetch(links[lane]);
        }
    }
    if !nodes.is_empty() {
        let mut slots = [0; BURST];
        // With IPv4, finding all slots as SIMD is cheaper than finding some one by one.
        if A::IS_IPV6 { nodes } else { Lanes::first(BURST) }.each(
            #[inline(always)]
            |lane| slots[lane] = Node(links[lane]).slot(addresses[lane]),
        );
        if is_far {
            nodes.each(
                #[inline(always)]
                |lane| words.prefetch(slots[lane]),
            );
        }
        nodes.each(
            #[inline(always)]
            |lane| links[lane] = words.load(slots[lane]),
        );
    }
    for lane in guards {
        links[lane] = words.load(Guard(links[lane]).slot(words, addresses[lane]));
    }
    !(nodes | guards).is_empty()
}
