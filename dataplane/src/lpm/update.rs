//! Adding and removing one route.

use foldhash::HashMap;
use plait_net::{IpNet, VrfId};

use super::arena::{Arena, Words};
use super::blocks::Blocks;
use super::layout::{Link, Node, Prefix, Record, Root};
use super::lookup::descend;
use crate::TableFull;
use crate::rcu::Epoch;

/// What a lookup gives where there is no route.
const NO_TARGET: u32 = 0;

/// What the writer knows of a node beyond what readers see.
pub(super) struct NodeInfo {
    /// The bits that all routes in the node share.
    pub path: Prefix,
    /// The routes in and below it.
    pub routes: u32,
    /// Their number when its stride was chosen.
    pub routes_when_built: u32,
}

/// The writer's side of all tries in one arena.
pub struct Tries {
    pub(super) blocks: Blocks,
    pub(super) nodes: HashMap<Node, NodeInfo>,
    /// The slots that lead to the nodes which the current change passed, from the top.
    pub(super) trail: Vec<u32>,
}

/// One change to one trie.
pub(super) struct Update<'a> {
    pub tries: &'a mut Tries,
    pub words: Words<'a>,
    pub root: Root,
    pub epoch: Epoch,
}

impl Tries {
    /// Makes an empty IPv4 and IPv6 trie for each VRF.
    pub fn new(arena: &Arena, vrfs: u16) -> Result<Self, TableFull> {
        let mut blocks = Blocks::new(u32::from(vrfs) * 2);
        for root in (0..u32::from(vrfs) * 2).map(Root) {
            let default = Record(blocks.allocate(root.record_words()).ok_or(TableFull::Routes)?);
            default.write(
                arena.words(),
                root,
                Prefix { address: 0, length: 0 },
                NO_TARGET,
                default,
            );
            arena.words().store(root.0, default.0);
        }
        Ok(Self { blocks, nodes: HashMap::default(), trail: Vec::new() })
    }

    /// Adds a route, or changes its target.
    pub fn insert(
        &mut self,
        arena: &Arena,
        epoch: Epoch,
        vrf: VrfId,
        prefix: IpNet,
        target: u32,
    ) -> Result<(), TableFull> {
        self.update(arena, epoch, vrf, prefix)
            .insert(Prefix::new(prefix), target)
            .ok_or(TableFull::Routes)
    }

    /// Removes a route, if it is there.
    pub fn remove(&mut self, arena: &Arena, epoch: Epoch, vrf: VrfId, prefix: IpNet) {
        self.update(arena, epoch, vrf, prefix).remove(Prefix::new(prefix));
    }

    /// Makes the memory that was unlinked before `oldest` available again.
    pub fn reclaim(&mut self, oldest: Epoch) {
        self.blocks.reclaim(oldest);
    }

    pub fn has_garbage(&self) -> bool {
        self.blocks.has_garbage()
    }

    pub fn bytes_in_use(&self) -> usize {
        self.blocks.bytes_in_use()
    }

    fn update<'a>(
        &'a mut self,
        arena: &'a Arena,
        epoch: Epoch,
        vrf: VrfId,
        prefix: IpNet,
    ) -> Update<'a> {
        self.trail.clear();
        Update {
            tries: self,
            words: arena.words(),
            root: Root::new(vrf, prefix.addr().is_ipv6()),
            epoch,
        }
    }
}

impl Update<'_> {
    fn insert(&mut self, prefix: Prefix, target: u32) -> Option<()> {
        let cover = self.longest_cover(prefix);
        if cover.length(self.words) == prefix.length {
            cover.set_target(self.words, target);
            return Some(());
        }
        let slots = self.make_place(prefix)?;
        let record = Record(self.tries.blocks.allocate(self.root.record_words())?);
        record.write(self.words, self.root, prefix, target, cover);
        slots.for_each(|slot| self.relink(slot, prefix.length, record));
        self.recount(1);
        Some(())
    }

    fn remove(&mut self, prefix: Prefix) {
        let record = self.longest_cover(prefix);
        if prefix.length == 0 {
            record.set_target(self.words, NO_TARGET);
        } else if record.length(self.words) == prefix.length
            && let Some(slots) = self.make_place(prefix)
        {
            slots.for_each(|slot| self.relink(slot, prefix.length, record.cover(self.words)));
            self.tries.blocks.retire(self.epoch, record.0, self.root.record_words());
            self.recount(-1);
        }
    }

    /// The longest route that covers a prefix, which may be the prefix itself.
    pub(super) fn longest_cover(&self, prefix: Prefix) -> Record {
        let mut record = descend(self.words, self.root.0, prefix.address);
        while !record.prefix(self.words, self.root).covers(prefix) {
            record = record.cover(self.words);
        }
        record
    }

    /// Finds the slots that a prefix belongs in. It adds a node where the prefix parts ways with
    /// what is there, so it cannot fail for one that is in the trie.
    fn make_place(&mut self, prefix: Prefix) -> Option<std::ops::RangeInclusive<u32>> {
        let mut slot = self.root.0;
        loop {
            let link = Link::load(self.words, slot);
            let present = match link {
                Link::Node(node) => self.tries.nodes[&node].path,
                Link::Record(record) => record.prefix(self.words, self.root),
            };
            let node = match link {
                _ if prefix.covers(present) => return Some(slot..=slot),
                Link::Record(_) if present.covers(prefix) => return Some(slot..=slot),
                Link::Node(node) if present.covers(prefix) => node,
                _ => self.fork(slot, present, prefix.shared_bits(present))?,
            };
            self.tries.trail.push(slot);
            if prefix.length <= node.end() {
                return Some(node.slots_of(prefix));
            }
            slot = node.slot(prefix.address);
        }
    }

    /// Puts a node above what is in a slot, to tell addresses apart at bit `parting`.
    fn fork(&mut self, slot: u32, present: Prefix, parting: u32) -> Option<Node> {
        let words = self.words;
        let node = Node::new(self.tries.blocks.allocate(16)?, parting / 4 * 4, 4);
        let covers: Vec<Record> = self.longest_cover(present).chain(words).collect();
        let mut routes = 0;
        for record in covers.into_iter().rev() {
            let prefix = record.prefix(words, self.root);
            node.slots_of(prefix).for_each(|slot| words.store(slot, record.0));
            routes += u32::from(prefix.length > node.position());
        }
        if let Link::Node(below) = Link::load(words, slot) {
            words.store(node.slot(present.address), below.0);
            routes += self.tries.nodes[&below].routes;
        }
        self.describe(node, present.address, routes);
        words.store(slot, node.0);
        Some(node)
    }

    pub(super) fn describe(&mut self, node: Node, address: u128, routes: u32) {
        let length = node.position();
        let path = Prefix { address: address & !(u128::MAX >> length), length };
        self.tries.nodes.insert(node, NodeInfo { path, routes, routes_when_built: routes });
    }

    /// In and below a slot, makes `record` the first of each chain whose length is at most
    /// `length`. With a new route that splices it in; with a route's cover it cuts the route out.
    fn relink(&self, slot: u32, length: u32, record: Record) {
        let words = self.words;
        match Link::load(words, slot) {
            Link::Node(node) => node.slots().for_each(|slot| self.relink(slot, length, record)),
            Link::Record(first) => {
                match first.chain(words).take_while(|longer| longer.length(words) > length).last() {
                    Some(longer) => longer.set_cover(words, record),
                    None => words.store(slot, record.0),
                }
            }
        }
    }

    /// Counts a route in or out of the nodes on the trail, and rebuilds the first that needs it.
    fn recount(&mut self, change: i32) {
        for depth in 0..self.tries.trail.len() {
            let slot = self.tries.trail[depth];
            let node = Node(self.words.load(slot));
            if let Some(info) = self.tries.nodes.get_mut(&node) {
                info.routes = info.routes.saturating_add_signed(change);
                if info.wants_rebuild() && self.rebuild(slot, node).is_some() {
                    return;
                }
            }
        }
    }
}
