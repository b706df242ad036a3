//! Choosing strides: a node whose routes have doubled or dwindled is built anew beside the old
//! one, and swapped in with one store.

use super::layout::{Answer, Link, Node, Prefix};
use super::update::{NodeInfo, Update};

/// The most routes that one rebuild handles, which bounds its pause. The widest stride is reached
/// well before.
const LARGEST_REBUILD: u32 = 1 << 14;

/// The strides above the least, each with how many entries a node needs for it. An entry is a route
/// that ends in the node, or a slot that longer ones pass.
const STRIDES: [(u32, usize); 3] = [(16, 4096), (12, 256), (8, 8)];

/// The most words that a rebuild takes for each route. A route brings up to two entries, each with
/// 32 slots and two guards.
const WORDS_PER_ROUTE: u32 = 2 * (32 + 2 * 8);

type Route = (Prefix, Answer);

impl NodeInfo {
    pub(super) fn wants_rebuild(&self) -> bool {
        let grown = self.routes >= (self.routes_when_built * 2).max(8);
        let dwindled = self.routes <= (self.routes_when_built / 4).max(1);
        (grown || dwindled) && self.routes <= LARGEST_REBUILD
    }
}

impl Update<'_> {
    /// `path` is that of the node's slot. `None` if the arena is too full, which leaves the node as
    /// it is.
    pub(super) fn rebuild(&mut self, slot: u32, node: Node, path: Prefix) -> Option<()> {
        let NodeInfo { base, routes, .. } = self.tries.nodes[&node];
        self.tries.blocks.fresh_words().checked_sub(routes * WORDS_PER_ROUTE)?;

        let mut found = Vec::with_capacity(routes as usize);
        self.dismantle(Link::Node(node), path, &mut found);
        found.sort_unstable_by_key(|(prefix, _)| *prefix);
        let link = self.build(&found, path.length, base).expect("there is room for the worst case");
        self.words.store(slot, link);
        Some(())
    }

    /// Retires what a slot with this path links to, and lists the routes in that. Readers go on using
    /// it until the epoch ends.
    fn dismantle(&mut self, link: Link, path: Prefix, routes: &mut Vec<Route>) {
        match link {
            Link::Answer(_) => {}
            Link::Guard(guard) => {
                self.empty(guard.hit(), guard.prefix(self.words, self.root), routes);
                self.retire_guard(guard);
            }
            Link::Node(node) => {
                routes.extend(self.tries.nodes[&node].spanning.iter().map(|(key, answer)| {
                    (path.extended(key ^ 1 << key.ilog2(), key.ilog2()), *answer)
                }));
                for slot in node.slots() {
                    self.empty(slot, path.extended(slot - node.offset(), node.stride()), routes);
                }
                self.retire_node(node);
            }
        }
    }

    /// The same, and lists the slot's own route too.
    #[inline]
    fn empty(&mut self, slot: u32, path: Prefix, routes: &mut Vec<Route>) {
        let base = self.base(slot);
        routes.extend((base.length() == path.length).then_some((path, base)));
        match Link::load(self.words, slot) {
            Link::Answer(_) => {}
            link => self.dismantle(link, path, routes),
        }
    }

    /// The link for a slot of some depth, which holds these sorted routes under `base`.
    fn build(&mut self, routes: &[Route], depth: u32, base: Answer) -> Option<u32> {
        let (first, last) = match *routes {
            [] => return Some(base.0),
            [(first, own), ref rest @ ..] if first.length == depth => {
                return self.build(rest, depth, own);
            }
            [(only, own)] => return self.add_guard(only, own.0, base),
            [(first, _), .., (last, _)] => (first, last),
        };
        let position = first.shared_bits(last) / 4 * 4;
        if position > depth {
            let hit = self.build(routes, position, base)?;
            return self.add_guard(first.cut(position), hit, base);
        }

        let node = self.add_node(depth, stride_for(routes, depth), base, routes.len() as u32)?;
        let words = self.words;
        // Covers sort first, so a slot already holds the base of the routes in it.
        for entry in entries(routes, node.end()) {
            let (prefix, answer) = entry[0];
            if prefix.length < node.end() {
                self.info(node).spanning.insert(node.key(prefix), answer);
                node.slots_of(prefix).for_each(|slot| words.store(slot, answer.0));
            } else {
                let slot = node.slot(prefix.address);
                words.store(slot, self.build(entry, node.end(), Answer(words.load(slot)))?);
            }
        }
        Some(node.0)
    }
}

/// Those of a node whose slots have this depth.
fn entries(routes: &[Route], depth: u32) -> impl Iterator<Item = &[Route]> {
    routes.chunk_by(move |(a, _), (b, _)| a.shared_bits(*b) >= depth)
}

/// The widest stride that the routes fill well enough.
fn stride_for(routes: &[Route], position: u32) -> u32 {
    let longest = routes.iter().map(|(prefix, _)| prefix.length).max().unwrap_or(0);
    let pays = |&(stride, least): &(u32, usize)| {
        routes.len() >= least
            && position + stride <= longest.next_multiple_of(4)
            && entries(routes, position + stride).count() >= least
    };
    STRIDES.into_iter().find(pays).map_or(4, |(stride, _)| stride)
}
