//! Choosing strides: a node whose routes have doubled or dwindled is built anew beside the old
//! one, over the same records, and swapped in with one store.

use super::layout::{Address, Link, Node, Prefix, Record};
use super::update::{NodeInfo, Update};

/// The most routes that one rebuild handles, which bounds its pause. The widest stride is reached
/// well before.
const LARGEST_REBUILD: u32 = 1 << 14;

/// A node gets at most this many slots for each that a route begins in.
const SLOTS_PER_ROUTE: usize = 16;

/// A route passes at most this many nodes.
const DEEPEST: u32 = 32;

type Route = (Prefix, Record);

impl NodeInfo {
    pub(super) fn wants_rebuild(&self) -> bool {
        let grown = self.routes >= (self.routes_when_built * 2).max(SLOTS_PER_ROUTE as u32);
        let dwindled = self.routes <= (self.routes_when_built / 4).max(1);
        (grown || dwindled) && self.routes <= LARGEST_REBUILD
    }
}

impl Update<'_> {
    /// `None` if the arena is too full, which leaves the node as it is.
    pub(super) fn rebuild(&mut self, slot: u32, node: Node) -> Option<()> {
        let NodeInfo { path, routes, .. } = self.tries.nodes[&node];
        let worst_case = routes.saturating_sub(1) * SLOTS_PER_ROUTE as u32 * DEEPEST;
        self.tries.blocks.fresh_words().checked_sub(worst_case)?;

        let (mut found, mut old_nodes) = (Vec::with_capacity(routes as usize), Vec::new());
        self.collect(node, path.length, &mut found, &mut old_nodes);
        found.sort_unstable();
        found.dedup();
        let link = self.build(&found, self.longest_cover(path))?;
        self.words.store(slot, link);
        for old in old_nodes {
            self.tries.nodes.remove(&old);
            self.tries.blocks.retire(self.epoch, old.offset(), 1 << old.stride());
        }
        Some(())
    }

    /// Lists the nodes from one down, and their routes that are longer than `length`.
    fn collect(&self, node: Node, length: u32, routes: &mut Vec<Route>, nodes: &mut Vec<Node>) {
        nodes.push(node);
        let mut previous = None;
        for slot in node.slots() {
            match Link::load(self.words, slot) {
                Link::Node(below) => self.collect(below, length, routes, nodes),
                Link::Record(first) if previous.replace(first) == Some(first) => {}
                Link::Record(first) => {
                    let chain = first
                        .chain(self.words)
                        .map(|record| (record.prefix(self.words, self.root), record));
                    routes.extend(chain.take_while(|(prefix, _)| prefix.length > length));
                }
            }
        }
    }

    /// The link for a slot that holds these sorted routes, all of them under `cover`.
    fn build(&mut self, routes: &[Route], cover: Record) -> Option<u32> {
        let Some(&(last, longest)) = routes.last() else { return Some(cover.0) };
        let Some((first, _)) = routes.iter().find(|(prefix, _)| !prefix.covers(last)) else {
            return Some(longest.0);
        };
        let position = first.shared_bits(last) / 4 * 4;
        let (above, routes) =
            routes.split_at(routes.partition_point(|(prefix, _)| prefix.length <= position));
        let cover = above.last().map_or(cover, |(_, record)| *record);

        let stride = stride_for(routes, position);
        let node = Node::new(self.tries.blocks.allocate(1 << stride)?, position, stride);
        self.describe(node, last.address, routes.len() as u32);
        let words = self.words;
        node.slots().for_each(|slot| words.store(slot, cover.0));
        let share_a_slot = |(a, _): &Route, (b, _): &Route| {
            a.length > node.end() && a.shared_bits(*b) >= node.end()
        };
        for group in routes.chunk_by(share_a_slot) {
            // Covers sort first, so the slot already holds the group's own.
            let slots = node.slots_of(group[0].0);
            let link = self.build(group, Record(words.load(*slots.start())))?;
            slots.for_each(|slot| words.store(slot, link));
        }
        Some(node.0)
    }
}

/// The widest stride that the routes fill well enough.
fn stride_for(routes: &[Route], position: u32) -> u32 {
    let longest = routes.iter().map(|(prefix, _)| prefix.length).max().unwrap_or(0);
    let pays = |&stride: &u32| {
        let slot = |(prefix, _): &Route| prefix.address.bits(position, stride);
        position + stride <= longest.next_multiple_of(4)
            && routes.chunk_by(|a, b| slot(a) == slot(b)).count() * SLOTS_PER_ROUTE >= 1 << stride
    };
    [16, 12, 8].into_iter().find(pays).unwrap_or(4)
}
