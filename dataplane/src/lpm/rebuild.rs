//! Choosing strides: a node whose routes have doubled or dwindled is built anew beside the old
//! one, and swapped in with one store.

use super::layout::{Answer, Link, Node, Prefix};
use super::update::{NodeInfo, Update};

/// The most routes that one rebuild handles, which bounds its pause. Routes that come in random
/// order give a node the widest stride well before. Those in order can leave the top nodes narrow.
const LARGEST_REBUILD: u32 = 1 << 14;

/// The strides above the least, each with how many entries a node needs for it. An entry is a route
/// that ends in the node, or a slot that longer ones pass.
const STRIDES: [(u32, usize); 3] = [(16, 4096), (12, 256), (8, 8)];

/// The most words that a rebuild takes for each route. A route brings up to two entries, each with
/// 32 slots and two guards.
const WORDS_PER_ROUTE: u32 = 2 * (32 + 2 * 8);

type Route = (Prefix, Answer);

impl NodeInfo {
    /// Whether its routes have changed so much that another stride may suit them.
    pub(super) fn is_outdated(&self, node: Node) -> bool {
        // Some routes will share an entry.
        let enough = |least| (self.routes_when_built * 2).max(least + least / 16 * 4);
        let has_grown = entries_to_widen(node).is_some_and(|least| self.routes >= enough(least));
        (has_grown || self.has_dwindled()) && self.routes <= LARGEST_REBUILD
    }

    fn has_dwindled(&self) -> bool {
        self.routes <= (self.routes_when_built / 4).max(1)
    }
}

fn entries_to_widen(node: Node) -> Option<u32> {
    STRIDES.into_iter().rfind(|(stride, _)| *stride > node.stride()).map(|(_, least)| least as u32)
}

impl Update<'_> {
    /// `path` is that of the node's slot. `None` if the node stays as it is, because no wider stride
    /// can pay or the arena is too full.
    pub(super) fn rebuild(&mut self, slot: u32, node: Node, path: Prefix) -> Option<()> {
        let info @ &NodeInfo { base, routes, .. } = &self.tries.nodes[&node];
        if !info.has_dwindled() && Some(self.most_entries(node)) < entries_to_widen(node) {
            self.info(node).routes_when_built = routes;
            return None;
        }
        self.tries.blocks.fresh_words().checked_sub(routes * WORDS_PER_ROUTE)?;

        let mut found = Vec::with_capacity(routes as usize);
        self.dismantle(Link::Node(node), path, &mut found);
        // They are nearly in order, which this sort makes use of.
        found.sort_by_key(|(prefix, _)| *prefix);
        let link = self.build(&found, path.length, base).expect("there is room for the worst case");
        self.words.store(slot, link);
        Some(())
    }

    /// The most that any stride could have. The routes behind a long guard stay in one.
    fn most_entries(&self, node: Node) -> u32 {
        let (info, widest) = (&self.tries.nodes[&node], node.position() + STRIDES[0].0);
        let merged = node.slots().map(|slot| match Link::load(self.words, slot) {
            Link::Guard(guard) if guard.length(self.words) >= widest => {
                self.routes_of(guard).saturating_sub(1)
            }
            _ => 0,
        });
        info.routes - merged.sum::<u32>()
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
                    // Most slots of a wide node hold the answer of a shorter route.
                    if !matches!(Link::load(self.words, slot), Link::Answer(it) if it.length() < node.end())
                    {
                        self.empty(
                            slot,
                            path.extended(slot - node.offset(), node.stride()),
                            routes,
                        );
                    }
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
