//! Prefetching for the writer. Several changes descend level by level together, as lookups do.

use plait_net::{IpNet, VrfId};

use super::arena::Arena;
use super::layout::{Link, Node, Prefix, Root};
use super::update::Tries;
use crate::BURST;
use crate::cpu::prefetch;
use crate::lanes::Lanes;

/// The bytes from which the tries are unlikely to be in the cache, which they share with the RIBs.
const LARGE: usize = 32 << 10;

impl Tries {
    /// Starts loading what changes to the first [`BURST`] of these routes will touch.
    pub fn prefetch(&self, arena: &Arena, vrf: VrfId, prefixes: &[IpNet]) {
        if self.bytes_in_use() < LARGE {
            return;
        }
        let (words, mut slots, mut homes) = (arena.words(), [0; BURST], [None; BURST]);
        let mut descending = Lanes::first(prefixes.len().min(BURST));
        for lane in descending {
            slots[lane] = Root::new(vrf, prefixes[lane].addr().is_ipv6()).slot();
        }
        while !descending.is_empty() {
            let (mut links, mut nodes) = ([0; BURST], Lanes::default());
            for lane in std::mem::take(&mut descending) {
                links[lane] = words.load(slots[lane]);
                slots[lane] = match Link::new(links[lane]) {
                    Link::Answer(_) => continue,
                    Link::Guard(guard) => guard.hit(),
                    Link::Node(node) => {
                        nodes.insert(lane);
                        node.slot(Prefix::new(prefixes[lane]).address)
                    }
                };
                words.prefetch(slots[lane]);
                descending.insert(lane);
            }
            // A hash table cannot be prefetched, but in a loop this short its misses overlap.
            for lane in nodes {
                let node = Node(links[lane]);
                let info = self.nodes.get(&node).inspect(|info| prefetch(*info));
                homes[lane] = info.filter(|_| u32::from(prefixes[lane].prefix_len()) < node.end());
            }
        }
        for info in homes.into_iter().flatten() {
            info.spanning.first_key_value().inspect(|(_, answer)| prefetch(*answer));
        }
    }
}
