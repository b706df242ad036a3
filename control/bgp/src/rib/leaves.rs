//! An ordered map for millions of small entries.
//!
//! A search through a tree that large waits for memory at each of its lower levels. Here two
//! levels, which stay in the cache, lead to a wide leaf whose cache lines are fetched all at once.

use prefetch::Intent;

use super::run::{Place, Run, WIDTH};

/// From this many entries on, the leaves are unlikely to be in the cache.
const LARGE: usize = 1 << 11;
/// How many keys are prefetched for in one pass.
const BATCH: usize = 32;

/// Leaves by their bounds. Each has the keys up to its own that are above the one before.
type Branch<K, V> = Run<K, Run<K, V>>;

pub struct Leaves<K, V> {
    /// By their last bounds. No branch and no leaf in them is empty.
    branches: Run<K, Branch<K, V>>,
    /// The keys above every bound. Those that come in order get here without a search.
    last: Run<K, V>,
    len: usize,
}

impl<K, V> Default for Leaves<K, V> {
    fn default() -> Self {
        Self { branches: Run::default(), last: Run::default(), len: 0 }
    }
}

impl<K: Ord + Copy, V> Leaves<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: K) -> Option<&V> {
        let leaf = self.leaf(key);
        leaf.values.get(leaf.search(key).ok()?)
    }

    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.edit(key, |leaf, place| match place {
            Ok(position) => Some(std::mem::replace(&mut leaf.values[position], value)),
            Err(position) => {
                leaf.insert(position, key, value);
                None
            }
        })
    }

    pub fn remove(&mut self, key: K) -> Option<V> {
        self.edit(key, |leaf, place| Some(leaf.remove(place.ok()?)))
    }

    /// Changes a key's value, or a new one. It stays if `change` returns true.
    pub fn update(&mut self, key: K, change: impl FnOnce(&mut V) -> bool)
    where
        V: Default,
    {
        self.edit(key, |leaf, place| {
            let (Ok(position) | Err(position)) = place;
            if place.is_err() {
                leaf.insert(position, key, V::default());
            }
            if !change(&mut leaf.values[position]) {
                leaf.remove(position);
            }
        })
    }

    /// The entries above a key, or all.
    pub fn after(&self, key: Option<K>) -> impl Iterator<Item = (K, &V)> {
        let (branch, leaf) = key.map_or((0, 0), |key| self.locate(key));
        let bounded = self.branches.values[branch..].iter().flat_map(|branch| &branch.values);
        bounded.skip(leaf).chain([&self.last]).flat_map(move |leaf| {
            let start = leaf.keys.partition_point(|other| Some(*other) <= key);
            leaf.keys[start..].iter().copied().zip(&leaf.values[start..])
        })
    }

    /// Starts loading what changes to these keys will touch, so that their cache misses overlap.
    pub fn prefetch(&self, keys: impl IntoIterator<Item = K>) {
        let mut keys = keys.into_iter().peekable();
        while self.len >= LARGE
            && let Some(&first) = keys.peek()
        {
            let (mut batch, mut count) = ([(first, None, &self.last); BATCH], 0);
            for key in keys.by_ref().take(BATCH) {
                let branch = self.branches.values.get(self.branch(key));
                branch.inspect(|branch| branch.prefetch());
                (batch[count].0, batch[count].1, count) = (key, branch, count + 1);
            }
            let batch = &mut batch[..count];
            for (key, branch, leaf) in &mut *batch {
                *leaf = branch.map_or(*leaf, |branch| &branch.values[branch.rank(*key)]);
                prefetch::lines(*leaf, 1, Intent::ReadMany);
            }
            batch.iter().for_each(|(.., leaf)| leaf.prefetch());
            for (key, _, leaf) in batch {
                let (start, count) = match leaf.search(*key) {
                    Ok(position) => (position, 1),
                    Err(position) => (position, leaf.keys.len() + 1 - position),
                };
                prefetch::lines(leaf.values[start..].as_ptr(), count, Intent::ReadMany);
            }
        }
    }

    /// The position of a key's branch. For the last leaf, that is past the branches.
    fn branch(&self, key: K) -> usize {
        match &self.branches.keys[..] {
            bounds @ [.., last] if key <= *last => bounds.partition_point(|bound| *bound < key),
            bounds => bounds.len(),
        }
    }

    /// The positions of a key's branch, and of its leaf in that.
    fn locate(&self, key: K) -> (usize, usize) {
        let branch = self.branch(key);
        (branch, self.branches.values.get(branch).map_or(0, |branch| branch.rank(key)))
    }

    fn leaf(&self, key: K) -> &Run<K, V> {
        let (branch, leaf) = self.locate(key);
        self.branches.values.get(branch).map_or(&self.last, |branch| &branch.values[leaf])
    }

    /// Lets `edit` add or remove one entry in a key's leaf, and then splits or drops the leaf.
    fn edit<R>(&mut self, key: K, edit: impl FnOnce(&mut Run<K, V>, Place) -> R) -> R {
        let (branch, position) = self.locate(key);
        let found = self.branches.values.get_mut(branch);
        let leaf = found.map_or(&mut self.last, |branch| &mut branch.values[position]);
        let (before, place) = (leaf.keys.len(), leaf.search(key));
        let outcome = edit(leaf, place);
        self.len = self.len + leaf.keys.len() - before;
        if leaf.keys.len() == WIDTH {
            // Keys that come in order leave full leaves behind.
            let front = leaf.split(if place == Err(before) { before } else { WIDTH / 2 });
            self.add_leaf(branch, front);
        } else if leaf.keys.is_empty() && branch < self.branches.keys.len() {
            self.remove_leaf(branch, position);
        }
        outcome
    }

    /// Takes the front of a leaf that was found in `branch`.
    fn add_leaf(&mut self, branch: usize, leaf: Run<K, V>) {
        let bound = leaf.keys[leaf.keys.len() - 1];
        if self.branches.keys.is_empty() {
            self.branches.insert(0, bound, Run::default());
        }
        let at = branch.min(self.branches.keys.len() - 1);
        self.branches.keys[at] = self.branches.keys[at].max(bound);
        let branch = &mut self.branches.values[at];
        branch.insert(branch.rank(bound), bound, leaf);
        if branch.keys.len() == WIDTH {
            let front = branch.split(WIDTH / 2);
            self.branches.insert(at, front.keys[WIDTH / 2 - 1], front);
        }
    }

    fn remove_leaf(&mut self, at: usize, position: usize) {
        let branch = &mut self.branches.values[at];
        branch.remove(position);
        match branch.keys.last() {
            Some(bound) => self.branches.keys[at] = *bound,
            None => drop(self.branches.remove(at)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_tree_while_it_grows_and_empties() {
        const KEYS: u32 = 24_000;
        let mut random = fastrand::Rng::with_seed(1);
        let (mut leaves, mut tree) = (Leaves::default(), BTreeMap::new());
        for step in 0..400_000_u32 {
            let key = if step < 5000 { 2 * step } else { random.u32(..KEYS) };
            let stays = step < 5000 || step < 100_000 && random.u8(..4) > 0;
            if random.bool() {
                leaves.update(key, |value| {
                    assert_eq!(std::mem::replace(value, step), tree.remove(&key).unwrap_or(0));
                    stays
                });
                tree.extend(stays.then_some((key, step)));
            } else if stays {
                assert_eq!(leaves.insert(key, step), tree.insert(key, step));
            } else {
                assert_eq!(leaves.remove(key), tree.remove(&key));
            }
            let other = random.u32(..KEYS);
            assert_eq!((leaves.len(), leaves.get(other)), (tree.len(), tree.get(&other)));
            if step % 4000 == 0 {
                leaves.prefetch([key, other, KEYS]);
                let expected = tree.range(other + 1..).map(|(key, value)| (*key, value));
                assert!(leaves.after(Some(other)).eq(expected));
                assert_eq!(leaves.after(None).count(), tree.len());
            }
        }
        assert!(leaves.branches.keys.len() <= tree.len());
    }
}
