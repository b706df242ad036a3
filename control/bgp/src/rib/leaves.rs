//! An ordered map for millions of small entries.
//!
//! A search through a tree that large waits for memory at each of its lower levels. Here a small
//! tree, which stays in the cache, leads to a wide leaf whose cache lines are fetched all at once.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

/// A leaf is split when it has this many entries.
const WIDTH: usize = 64;
/// How many keys a search passes in one step.
const STRIDE: usize = 8;

struct Leaf<K, V> {
    /// Sorted.
    keys: Vec<K>,
    values: Vec<V>,
}

/// Where a key is, or where it belongs.
type Place = Result<usize, usize>;

impl<K: Ord + Copy, V> Leaf<K, V> {
    /// It counts, so that unlike in a binary search no load waits for another.
    fn search(&self, key: K) -> Place {
        let (strides, _) = self.keys.as_chunks::<STRIDE>();
        let start = STRIDE * strides.iter().filter(|keys| keys[STRIDE - 1] < key).count();
        let rest = self.keys[start..].iter().take(STRIDE);
        let position = start + rest.filter(|other| **other < key).count();
        if self.keys.get(position) == Some(&key) { Ok(position) } else { Err(position) }
    }

    fn insert(&mut self, position: usize, key: K, value: V) {
        self.keys.insert(position, key);
        self.values.insert(position, value);
    }

    /// Gives the leaf's memory back once most of it is unused.
    fn remove(&mut self, position: usize) -> V {
        self.keys.remove(position);
        let value = self.values.remove(position);
        if self.keys.len() <= self.keys.capacity() / 8 {
            self.keys.shrink_to_fit();
            self.values.shrink_to_fit();
        }
        value
    }

    /// Takes the first entries out.
    fn split(&mut self, count: usize) -> Self {
        let mut back = Self { keys: Vec::with_capacity(WIDTH), values: Vec::with_capacity(WIDTH) };
        back.keys.extend(self.keys.drain(count..));
        back.values.extend(self.values.drain(count..));
        std::mem::replace(self, back)
    }
}

pub struct Leaves<K, V> {
    /// Each has the keys up to its bound that are above the bound before. None is empty.
    bounded: BTreeMap<K, Leaf<K, V>>,
    /// The keys above every bound. Those that come in order get here without a search.
    last: Leaf<K, V>,
    len: usize,
}

impl<K, V> Default for Leaves<K, V> {
    fn default() -> Self {
        let last = Leaf { keys: Vec::new(), values: Vec::new() };
        Self { bounded: BTreeMap::new(), last, len: 0 }
    }
}

impl<K: Ord + Copy, V> Leaves<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: K) -> Option<&V> {
        let leaf = self.bounded.range(key..).next().map_or(&self.last, |(_, leaf)| leaf);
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
        let bounded = self.bounded.range((key.map_or(Unbounded, Excluded), Unbounded));
        bounded.map(|(_, leaf)| leaf).chain([&self.last]).flat_map(move |leaf| {
            let start = leaf.keys.partition_point(|other| Some(*other) <= key);
            leaf.keys[start..].iter().copied().zip(&leaf.values[start..])
        })
    }

    /// Lets `edit` add or remove one entry in a key's leaf, and then splits or drops the leaf.
    fn edit<R>(&mut self, key: K, edit: impl FnOnce(&mut Leaf<K, V>, Place) -> R) -> R {
        let is_in_last = self.last.keys.first().is_some_and(|first| *first <= key);
        let found = if is_in_last { None } else { self.bounded.range_mut(key..).next() };
        let (bound, leaf) = found.map_or((None, &mut self.last), |(key, leaf)| (Some(*key), leaf));
        let (before, place) = (leaf.keys.len(), leaf.search(key));
        let outcome = edit(leaf, place);
        self.len = self.len + leaf.keys.len() - before;
        if leaf.keys.len() == WIDTH {
            // Keys that come in order leave full leaves behind.
            let count = if place == Err(before) { before } else { WIDTH / 2 };
            let front = leaf.split(count);
            self.bounded.insert(front.keys[count - 1], front);
        } else if let Some(bound) = bound.filter(|_| leaf.keys.is_empty()) {
            self.bounded.remove(&bound);
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_tree_while_it_grows_and_empties() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut leaves, mut tree) = (Leaves::default(), BTreeMap::new());
        for step in 0..60_000_u32 {
            let key = if step < 1000 { 2 * step } else { random.u32(..3000) };
            let stays = step < 1000 || step < 30_000 && random.u8(..4) > 0;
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
            let other = random.u32(..3000);
            assert_eq!((leaves.len(), leaves.get(other)), (tree.len(), tree.get(&other)));
            if step % 100 == 0 {
                let expected = tree.range(other + 1..).map(|(key, value)| (*key, value));
                assert!(leaves.after(Some(other)).eq(expected));
                assert_eq!(leaves.after(None).count(), tree.len());
            }
        }
        assert!(leaves.bounded.len() <= tree.len());
    }
}
