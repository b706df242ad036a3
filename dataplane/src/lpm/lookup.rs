//! Lookups, singly and for a burst.

use plait_net::VrfId;

use super::arena::{Arena, Words};
use super::layout::{Address, Answer, Guard, Link, NO_TARGET, Node, Root};
use crate::lanes::{Lanes, PerLane, column};

/// The target of the longest prefix that covers an address.
pub fn lookup(arena: &Arena, root: Root, address: impl Address) -> u32 {
    let words = arena.words();
    let (earlier, answer) =
        (words.load(root.default()), follow(words, words.load(root.slot()), address));
    match (answer, words.load(root.default())) {
        // A longer route may have taken the default's place since its slot was read.
        (Answer::DEFAULT, NO_TARGET) => earlier,
        (Answer::DEFAULT, default) => default,
        _ => answer.target(),
    }
}

/// Where a link leads an address.
pub(super) fn follow(words: Words<'_>, mut link: u32, address: impl Address) -> Answer {
    loop {
        link = words.load(match Link::new(link) {
            Link::Answer(answer) => return answer,
            Link::Node(node) => node.slot(address),
            Link::Guard(guard) => guard.slot(words, address),
        });
    }
}

/// The same for some lanes. The lookups descend level by level together, so that their cache misses
/// overlap, and pause before the level that is likeliest to miss, so that other work can too.
#[repr(C, align(64))]
pub struct Descent {
    links: PerLane<u32>,
    /// The next slot of each lane that is at a node.
    slots: PerLane<u32>,
    lanes: Lanes,
    at_nodes: Lanes,
    at_guards: Lanes,
    /// Prefetching pays in a large table only.
    is_large: bool,
}

impl Descent {
    pub fn new() -> Self {
        let none = Lanes::default();
        Self {
            links: PerLane::all(0),
            slots: PerLane::all(0),
            lanes: none,
            at_nodes: none,
            at_guards: none,
            is_large: false,
        }
    }

    #[inline(always)]
    pub fn begin<A: Address>(
        &mut self,
        arena: &Arena,
        is_large: bool,
        lanes: Lanes,
        vrfs: &PerLane<u16>,
        addresses: &PerLane<A>,
    ) {
        let (words, root) = (arena.words(), |vrf| Root::new(VrfId(vrf), A::IS_IPV6));
        (self.lanes, self.is_large) = (lanes, is_large);
        let common = lanes.common(vrfs);
        let mut is_far = is_large;
        if let Some(vrf) = common {
            self.links = PerLane::all(descend_together(words, root(vrf), lanes, addresses));
            // The node at which the lanes part is in the cache, unless it is very wide.
            is_far &= Node(self.links[0]).stride() > 12;
        } else {
            lanes.each(
                #[inline(always)]
                |lane| self.links[lane] = words.load(root(vrfs[lane]).slot()),
            );
        }
        // With one VRF the pause comes after that node. With more, at the first wide one.
        for level in 0.. {
            self.aim(words, is_far, addresses);
            let is_wide = |lane: usize| Node(self.links[lane]).stride() > 4;
            let pauses = match common {
                Some(_) => level > 0,
                None => self.at_nodes.into_iter().next().is_some_and(is_wide),
            };
            if pauses || self.is_done() {
                break;
            }
            self.step(words, addresses);
            is_far = is_large;
        }
    }

    /// Goes one level down, for the same addresses.
    #[inline(always)]
    pub fn descend<A: Address>(&mut self, arena: &Arena, addresses: &PerLane<A>) {
        self.step(arena.words(), addresses);
        self.aim(arena.words(), self.is_large, addresses);
    }

    /// Each lane's, once it is done.
    #[inline(always)]
    pub fn targets<A: Address>(
        &self,
        arena: &Arena,
        vrfs: &PerLane<u16>,
        addresses: &PerLane<A>,
    ) -> PerLane<u32> {
        let mut targets = column(|lane| Answer(self.links[lane]).target());
        for lane in self.lanes.few(|lane| self.links[lane] == Answer::DEFAULT.0) {
            let root = Root::new(VrfId(vrfs[lane]), A::IS_IPV6);
            targets[lane] = match arena.words().load(root.default()) {
                // A longer route may have taken its place meanwhile.
                NO_TARGET => lookup(arena, root, addresses[lane]),
                default => default,
            };
        }
        targets
    }

    #[inline(always)]
    pub fn is_done(&self) -> bool {
        (self.at_nodes | self.at_guards).is_empty()
    }

    /// Finds what each lane reads next. Depths differ at random, so nothing may branch on one lane's.
    #[inline(always)]
    fn aim<A: Address>(&mut self, words: Words<'_>, is_far: bool, addresses: &PerLane<A>) {
        let Self { links, slots, lanes, .. } = self;
        let nodes = lanes.few(|lane| links[lane] >> Node::BIT & 1 == 1);
        let guards = lanes.few(|lane| links[lane] >> Guard::BIT & 1 == 1) - nodes;
        (self.at_nodes, self.at_guards) = (nodes, guards);
        if A::IS_IPV6 {
            for lane in nodes {
                slots[lane] = Node(links[lane]).slot(addresses[lane]);
            }
        } else if !nodes.is_empty() {
            // Finding all slots as SIMD is cheaper than finding some one by one.
            *slots = column(|lane| Node(links[lane]).slot(addresses[lane]));
        }
        if is_far {
            nodes.each(
                #[inline(always)]
                |lane| words.prefetch(slots[lane]),
            );
            guards.each(
                #[inline(always)]
                |lane| words.prefetch(links[lane]),
            );
        }
    }

    /// Takes each lane one level down.
    #[inline(always)]
    fn step<A: Address>(&mut self, words: Words<'_>, addresses: &PerLane<A>) {
        let Self { links, slots, .. } = self;
        self.at_nodes.each(
            #[inline(always)]
            |lane| links[lane] = words.load(slots[lane]),
        );
        self.at_guards.each(
            #[inline(always)]
            |lane| links[lane] = words.load(Guard(links[lane]).slot(words, addresses[lane])),
        );
    }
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
