//! An ordered map for millions of small entries.
//!
//! A search through a tree that large waits for memory at each of its lower levels. Here two
//! levels, which stay in the cache, lead to a wide [`Leaf`], of which it reads two or three lines.

use prefetch::Intent;

use super::leaf::{Key, Leaf, WIDTH};

/// From this many entries on, the leaves are unlikely to be in the cache.
const LARGE: usize = 1 << 15;
/// How many keys are prefetched for in one pass.
pub const BATCH: usize = 32;

/// Parts in order. Each has the keys up to its bound that are above the one before.
struct Row<K, P> {
    bounds: Vec<K>,
    parts: Vec<P>,
}

impl<K, P> Default for Row<K, P> {
    fn default() -> Self {
        Self { bounds: Vec::new(), parts: Vec::new() }
    }
}

impl<K: Key, P> Row<K, P> {
    /// The position of a key's part. Above every bound, that is past the parts.
    #[inline]
    fn rank(&self, key: K) -> usize {
        match &self.bounds[..] {
            bounds @ [.., last] if key <= *last => bounds.partition_point(|bound| *bound < key),
            bounds => bounds.len(),
        }
    }

    fn insert(&mut self, position: usize, bound: K, part: P) {
        self.bounds.insert(position, bound);
        self.parts.insert(position, part);
    }

    /// Gives the row's memory back once most of it is unused.
    fn remove(&mut self, position: usize) {
        self.bounds.remove(position);
        self.parts.remove(position);
        if self.bounds.len() <= self.bounds.capacity() / 8 {
            self.bounds.shrink_to_fit();
            self.parts.shrink_to_fit();
        }
    }
}

type Branch<K, V> = Row<K, Leaf<K, V>>;

pub struct Leaves<K, V> {
    /// By their last bounds. No branch and no leaf in them is empty.
    branches: Row<K, Branch<K, V>>,
    /// The keys above every bound. Those that come in order get here without a search.
    last: Leaf<K, V>,
    len: usize,
}

impl<K, V> Default for Leaves<K, V> {
    fn default() -> Self {
        Self { branches: Row::default(), last: Leaf::default(), len: 0 }
    }
}

impl<K: Key, V> Leaves<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: K) -> Option<&V> {
        let (branch, position) = self.locate(key);
        let leaf = self.branches.parts.get(branch).map_or(&self.last, |it| &it.parts[position]);
        Some(leaf.value(leaf.find(key)?))
    }

    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.edit(key, |leaf, position| match position {
            Some(position) => Some(std::mem::replace(leaf.value_mut(position), value)),
            None => {
                leaf.push(key, value);
                None
            }
        })
    }

    pub fn remove(&mut self, key: K) -> Option<V> {
        self.edit(key, |leaf, position| Some(leaf.remove(position?)))
    }

    /// Changes a key's value, or a new one. It stays if `change` returns true.
    pub fn update(&mut self, key: K, change: impl FnOnce(&mut V) -> bool)
    where
        V: Default,
    {
        self.edit(key, |leaf, position| {
            let position = position.unwrap_or_else(|| leaf.push(key, V::default()));
            if !change(leaf.value_mut(position)) {
                leaf.remove(position);
            }
        })
    }

    /// The entries above a key, or all.
    pub fn after(&self, key: Option<K>) -> impl Iterator<Item = (K, &V)> {
        let (branch, leaf) = key.map_or((0, 0), |key| self.locate(key));
        let bounded = self.branches.parts[branch..].iter().flat_map(|branch| &branch.parts);
        bounded.skip(leaf).chain([&self.last]).flat_map(move |leaf| {
            let mut passed = key;
            std::iter::from_fn(move || {
                let (key, value) = leaf.next(passed)?;
                passed = Some(*key);
                Some((*key, value))
            })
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
                let branch = self.branches.parts.get(self.branches.rank(key));
                if let Some(Row { bounds, .. }) = branch {
                    prefetch::lines(bounds.as_ptr(), bounds.len(), Intent::ReadMany);
                }
                (batch[count].0, batch[count].1, count) = (key, branch, count + 1);
            }
            for (key, branch, leaf) in &mut batch[..count] {
                *leaf = branch.map_or(*leaf, |branch| &branch.parts[branch.rank(*key)]);
                prefetch::lines(*leaf, 1, Intent::ReadMany);
            }
            batch[..count].iter().for_each(|(key, _, leaf)| leaf.prefetch(*key));
        }
    }

    /// The positions of a key's branch, and of its leaf in that.
    #[inline]
    fn locate(&self, key: K) -> (usize, usize) {
        let branch = self.branches.rank(key);
        (branch, self.branches.parts.get(branch).map_or(0, |branch| branch.rank(key)))
    }

    /// Lets `edit` add or remove one entry in a key's leaf, and then splits or drops the leaf.
    fn edit<R>(&mut self, key: K, edit: impl FnOnce(&mut Leaf<K, V>, Option<usize>) -> R) -> R {
        let (branch, position) = self.locate(key);
        let found = self.branches.parts.get_mut(branch);
        let leaf = found.map_or(&mut self.last, |branch| &mut branch.parts[position]);
        let (before, place) = (leaf.len(), leaf.find(key));
        let outcome = edit(leaf, place);
        self.len = self.len + leaf.len() - before;
        if leaf.len() == WIDTH {
            let (bound, front) = leaf.split();
            self.add_leaf(branch, bound, front);
        } else if leaf.len() == 0 && branch < self.branches.parts.len() {
            self.remove_leaf(branch, position);
        }
        outcome
    }

    /// Takes the front of a leaf that was found in `branch`.
    fn add_leaf(&mut self, branch: usize, bound: K, leaf: Leaf<K, V>) {
        if self.branches.parts.is_empty() {
            self.branches.insert(0, bound, Row::default());
        }
        let at = branch.min(self.branches.parts.len() - 1);
        self.branches.bounds[at] = self.branches.bounds[at].max(bound);
        let branch = &mut self.branches.parts[at];
        branch.insert(branch.rank(bound), bound, leaf);
        if branch.parts.len() == WIDTH {
            let (bounds, parts) =
                (branch.bounds.drain(..WIDTH / 2), branch.parts.drain(..WIDTH / 2));
            let front = Row { bounds: bounds.collect(), parts: parts.collect() };
            self.branches.insert(at, front.bounds[WIDTH / 2 - 1], front);
        }
    }

    fn remove_leaf(&mut self, at: usize, position: usize) {
        let branch = &mut self.branches.parts[at];
        branch.remove(position);
        match branch.bounds.last() {
            Some(bound) => self.branches.bounds[at] = *bound,
            None => self.branches.remove(at),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    impl Key for u32 {
        /// Many keys of a leaf share their tags.
        fn digest(self) -> u64 {
            (self % 23).into()
        }
    }

    #[test]
    fn it_agrees_with_a_plain_tree_while_it_grows_and_empties() {
        const KEYS: u32 = 2 * LARGE as u32;
        let mut random = fastrand::Rng::with_seed(1);
        let (mut leaves, mut tree) = (Leaves::default(), BTreeMap::new());
        for step in 0..800_000_u32 {
            let key = if step < 5000 { 2 * step } else { random.u32(..KEYS) };
            let stays = step < 5000 || step < 200_000 && random.u8(..4) > 0;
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
            if step % 40_000 == 0 {
                leaves.prefetch([key, other, KEYS]);
                let expected = tree.range(other + 1..).map(|(key, value)| (*key, value));
                assert!(leaves.after(Some(other)).eq(expected));
                assert_eq!(leaves.after(None).count(), tree.len());
            }
        }
        assert!(leaves.branches.parts.len() <= tree.len());
    }
}
