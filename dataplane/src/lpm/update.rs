//! Adding and removing one route.
//!
//! A route that is as long as a slot is deep lives in that slot, as its [base](Update::base). Any
//! other ends within a node, whose [`NodeInfo`] has it. Either way its answer is painted over those
//! of shorter routes, in all slots under it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use plait_net::{IpNet, VrfId};

use super::arena::{Arena, Words};
use super::blocks::Blocks;
use super::layout::{Address, Answer, Guard, Link, NO_TARGET, Node, Prefix, Root};
use crate::TableFull;
use crate::rcu::Epoch;

/// What the writer knows of a node beyond what readers see.
pub(super) struct NodeInfo {
    /// The longest route that covers the whole node.
    pub base: Answer,
    /// The routes that span some of its slots, by [`Node::key`]. Longer ones may hide them.
    pub spanning: BTreeMap<u32, Answer>,
    /// The routes in and below it.
    pub routes: u32,
    /// Their number when its stride was chosen.
    pub routes_when_built: u32,
}

impl Node {
    /// A set bit, and then those of a prefix that lie in the node.
    pub(super) fn key(self, prefix: Prefix) -> u32 {
        let count = prefix.length - self.position();
        1 << count | prefix.address.bits(self.position(), count)
    }
}

/// The writer's side of all tries in one arena.
pub struct Tries {
    pub(super) blocks: Blocks,
    pub(super) nodes: HashMap<Node, NodeInfo>,
    /// The slots with the nodes and guards that the current change passed, from the top.
    trail: Vec<u32>,
}

/// One change to one trie.
pub(super) struct Update<'a> {
    pub tries: &'a mut Tries,
    pub words: Words<'a>,
    pub root: Root,
    pub epoch: Epoch,
}

/// Where a route lives.
#[derive(Clone, Copy)]
enum Home {
    Slot(u32),
    Node(Node),
}

/// Where the way to a route's home ends short of it.
struct DeadEnd {
    slot: u32,
    depth: u32,
}

impl Tries {
    /// Starts with an empty IPv4 and IPv6 trie for each VRF, which is how a new arena reads.
    pub fn new(vrfs: u16) -> Self {
        let blocks = Blocks::new(u32::from(vrfs) * Root::WORDS_OF_A_VRF);
        Self { blocks, nodes: HashMap::default(), trail: Vec::new() }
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
        let root = Root::new(vrf, prefix.addr().is_ipv6());
        Update { tries: self, words: arena.words(), root, epoch }
    }
}

impl Update<'_> {
    fn insert(&mut self, prefix: Prefix, target: u32) -> Option<()> {
        if prefix.length == 0 {
            self.words.store(self.root.default(), target);
            return Some(());
        }
        let home = loop {
            match self.find(prefix) {
                Ok(home) => break home,
                Err(end) => self.make_way(end, prefix)?,
            }
        };
        let answer = Answer::new(target, prefix.length);
        let old = match home {
            Home::Slot(slot) => Some(self.base(slot)).filter(|it| it.length() == prefix.length),
            Home::Node(node) => self.info(node).spanning.insert(node.key(prefix), answer),
        };
        if old != Some(answer) {
            self.paint_home(home, prefix, answer);
        }
        if old.is_none() {
            self.recount(prefix, 1);
        }
        Some(())
    }

    fn remove(&mut self, prefix: Prefix) {
        if prefix.length == 0 {
            return self.words.store(self.root.default(), NO_TARGET);
        }
        let Ok(home) = self.find(prefix) else { return };
        let was_there = match home {
            Home::Slot(slot) => self.base(slot).length() == prefix.length,
            Home::Node(node) => self.info(node).spanning.remove(&node.key(prefix)).is_some(),
        };
        if was_there {
            self.paint_home(home, prefix, self.cover(prefix));
            self.recount(prefix, -1);
            self.drop_idle_guards();
        }
    }

    /// Leaves a trail.
    fn find(&mut self, prefix: Prefix) -> Result<Home, DeadEnd> {
        self.tries.trail.clear();
        let (mut slot, mut depth) = (self.root.slot(), 0);
        while depth < prefix.length {
            let next = match Link::load(self.words, slot) {
                Link::Node(node) if prefix.length < node.end() => {
                    self.tries.trail.push(slot);
                    return Ok(Home::Node(node));
                }
                Link::Node(node) => (node.slot(prefix.address), node.end()),
                Link::Guard(guard)
                    if let path = guard.prefix(self.words, self.root)
                        && (path == prefix || path.length % 4 == 0 && path.covers(prefix)) =>
                {
                    (guard.hit(), path.length)
                }
                _ => return Err(DeadEnd { slot, depth }),
            };
            self.tries.trail.push(slot);
            (slot, depth) = next;
        }
        Ok(Home::Slot(slot))
    }

    /// Lengthens the way to a prefix, and changes no answer.
    fn make_way(&mut self, DeadEnd { slot, depth }: DeadEnd, prefix: Prefix) -> Option<()> {
        let base = self.base(slot);
        let link = match Link::load(self.words, slot) {
            Link::Guard(guard) => self.fork(guard, depth, prefix)?,
            _ => self.add_guard(prefix, base.0, base)?,
        };
        self.words.store(slot, link);
        Some(())
    }

    /// The link to take a guard's place, with a node where a prefix parts ways with it.
    fn fork(&mut self, guard: Guard, depth: u32, prefix: Prefix) -> Option<u32> {
        let (words, path) = (self.words, guard.prefix(self.words, self.root));
        let position = prefix.shared_bits(path).min(prefix.length.min(path.length) - 1) / 4 * 4;
        let (base, routes) = (Answer(words.load(guard.miss())), self.routes_of(guard));
        self.tries
            .blocks
            .has_room(&[16, self.root.guard_words(), self.root.guard_words()])
            .then_some(())?;
        let node = self.add_node(position, 4, base, routes)?;
        let mut hit = words.load(guard.hit());
        if path.length > node.end() {
            // A copy, as it may get an answer that is wrong for a reader who came by the wider slot.
            hit = self.add_guard(path, hit, base)?;
        } else if path.length < node.end() {
            self.info(node).spanning.insert(node.key(path), Answer(hit));
        }
        node.slots_of(path).for_each(|slot| words.store(slot, hit));
        self.retire_guard(guard);
        if position == depth {
            Some(node.0)
        } else {
            self.add_guard(path.cut(position), node.0, base)
        }
    }

    /// How many routes are under a guard's prefix.
    pub(super) fn routes_of(&self, guard: Guard) -> u32 {
        let own = self.base(guard.hit()).length() == guard.length(self.words);
        u32::from(own)
            + match Link::load(self.words, guard.hit()) {
                Link::Answer(_) => 0,
                Link::Node(node) => self.tries.nodes[&node].routes,
                Link::Guard(below) => self.routes_of(below),
            }
    }

    /// The longest route that covers a whole slot.
    pub(super) fn base(&self, slot: u32) -> Answer {
        match Link::load(self.words, slot) {
            Link::Answer(answer) => answer,
            Link::Node(node) => self.tries.nodes[&node].base,
            Link::Guard(guard) => Answer(self.words.load(guard.miss())),
        }
    }

    /// The next shorter route over the prefix whose home the trail leads to.
    fn cover(&self, prefix: Prefix) -> Answer {
        let slot = self.tries.trail.last().copied().unwrap_or(self.root.slot());
        let Link::Node(node) = Link::load(self.words, slot) else { return self.base(slot) };
        let (info, key) = (&self.tries.nodes[&node], node.key(prefix));
        (1..key.ilog2())
            .find_map(|shift| info.spanning.get(&(key >> shift)))
            .copied()
            .unwrap_or(info.base)
    }

    fn paint_home(&mut self, home: Home, prefix: Prefix, answer: Answer) {
        let slots = match home {
            Home::Slot(slot) => slot..=slot,
            Home::Node(node) => node.slots_of(prefix),
        };
        self.paint_all(slots, prefix.length, answer);
    }

    /// In and below a slot, replaces the answers of routes of up to this length.
    #[inline(always)]
    fn paint(&mut self, slot: u32, length: u32, answer: Answer) {
        let is_replaced = |old: Answer| old.length() <= length;
        match Link::load(self.words, slot) {
            Link::Answer(old) if is_replaced(old) => self.words.store(slot, answer.0),
            Link::Node(node)
                if let info = self.info(node)
                    && is_replaced(info.base) =>
            {
                info.base = answer;
                self.paint_all(node.slots(), length, answer);
            }
            Link::Guard(guard) if is_replaced(Answer(self.words.load(guard.miss()))) => {
                self.words.store(guard.miss(), answer.0);
                self.paint_all(guard.hit()..=guard.hit(), length, answer);
            }
            _ => {}
        }
    }

    fn paint_all(&mut self, slots: RangeInclusive<u32>, length: u32, answer: Answer) {
        slots.for_each(|slot| self.paint(slot, length, answer));
    }

    /// Counts a route in or out of the nodes on the trail, and rebuilds the first that needs it. The
    /// trail then ends above that.
    fn recount(&mut self, prefix: Prefix, change: i32) {
        for level in 0..self.tries.trail.len() {
            let slot = self.tries.trail[level];
            if let Link::Node(node) = Link::load(self.words, slot) {
                let info = self.info(node);
                info.routes = info.routes.saturating_add_signed(change);
                if info.is_outdated(node)
                    && self.rebuild(slot, node, prefix.cut(node.position())).is_some()
                {
                    return self.tries.trail.truncate(level);
                }
            }
        }
    }

    /// Takes out the guards on the trail that have no route of their own, and lead to no node.
    fn drop_idle_guards(&mut self) {
        while let Some(slot) = self.tries.trail.pop() {
            if let Link::Guard(guard) = Link::load(self.words, slot)
                && !matches!(Link::load(self.words, guard.hit()), Link::Node(_))
                && self.base(guard.hit()).length() < guard.length(self.words)
            {
                self.words.store(slot, self.words.load(guard.hit()));
                self.retire_guard(guard);
            }
        }
    }

    pub(super) fn info(&mut self, node: Node) -> &mut NodeInfo {
        self.tries.nodes.get_mut(&node).expect("every linked node is described")
    }

    /// A node whose slots all hold its base.
    pub(super) fn add_node(
        &mut self,
        position: u32,
        stride: u32,
        base: Answer,
        routes: u32,
    ) -> Option<Node> {
        let node = Node::new(self.tries.blocks.allocate(1 << stride)?, position, stride);
        node.slots().for_each(|slot| self.words.store(slot, base.0));
        let info = NodeInfo { base, spanning: BTreeMap::new(), routes, routes_when_built: routes };
        self.tries.nodes.insert(node, info);
        Some(node)
    }

    /// Returns its link.
    pub(super) fn add_guard(&mut self, prefix: Prefix, hit: u32, miss: Answer) -> Option<u32> {
        let offset = self.tries.blocks.allocate(self.root.guard_words())?;
        Some(Guard::write(self.words, (self.root, offset), prefix, hit, miss).0)
    }

    pub(super) fn retire_node(&mut self, node: Node) {
        self.tries.nodes.remove(&node);
        self.tries.blocks.retire(self.epoch, node.offset(), 1 << node.stride());
    }

    pub(super) fn retire_guard(&mut self, guard: Guard) {
        self.tries.blocks.retire(self.epoch, guard.offset(), self.root.guard_words());
    }
}
