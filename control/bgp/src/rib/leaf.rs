//! A few dozen entries in no order, so that adding or removing one moves no others.

use prefetch::Intent;

/// A leaf is split when it has this many entries.
pub const WIDTH: usize = 64;

pub trait Key: Ord + Copy {
    /// Some bits that depend on all of the key.
    fn digest(self) -> u64;

    /// Never zero.
    #[inline]
    fn tag(self) -> i16 {
        (self.digest().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as i16 | 1
    }
}

pub struct Leaf<K, V> {
    /// Each key's tag, and then zeros. A search reads these, and hardly ever an entry but its own.
    tags: [i16; WIDTH],
    entries: Vec<(K, V)>,
    /// Whether the entries happen to be in order, which makes a walk faster.
    is_sorted: bool,
}

impl<K, V> Default for Leaf<K, V> {
    fn default() -> Self {
        Self { tags: [0; WIDTH], entries: Vec::new(), is_sorted: true }
    }
}

impl<K: Key, V> Leaf<K, V> {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub fn find(&self, key: K) -> Option<usize> {
        let suspect = self.suspect(key)?;
        self.entries[..=suspect].iter().rposition(|entry| entry.0 == key)
    }

    /// The last position with the key's tag. Without a branch, the search becomes SIMD.
    #[inline]
    fn suspect(&self, key: K) -> Option<usize> {
        let (wanted, mut end) = (key.tag(), 0);
        for position in 0..WIDTH {
            end = end.max(if self.tags[position] == wanted { position as i16 + 1 } else { 0 });
        }
        (end as usize).checked_sub(1)
    }

    /// Starts loading the entry that a change to this key will touch.
    #[inline]
    pub fn prefetch(&self, key: K) {
        let position = self.suspect(key).unwrap_or(self.len());
        prefetch::lines(self.entries.as_ptr().wrapping_add(position), 1, Intent::ReadMany);
    }

    pub fn value(&self, position: usize) -> &V {
        &self.entries[position].1
    }

    pub fn value_mut(&mut self, position: usize) -> &mut V {
        &mut self.entries[position].1
    }

    /// Adds a key that is not there, and returns its position.
    #[inline]
    pub fn push(&mut self, key: K, value: V) -> usize {
        let position = self.len();
        self.is_sorted = self.is_sorted && self.entries.last().is_none_or(|last| last.0 < key);
        self.tags[position] = key.tag();
        self.entries.push((key, value));
        position
    }

    /// Gives the leaf's memory back once most of it is unused.
    pub fn remove(&mut self, position: usize) -> V {
        let (_, value) = self.entries.swap_remove(position);
        self.tags[position] = self.tags[self.len()];
        self.tags[self.len()] = 0;
        self.is_sorted = self.is_sorted && position == self.len() || self.len() <= 1;
        if self.len() <= self.entries.capacity() / 8 {
            self.entries.shrink_to_fit();
        }
        value
    }

    /// The entry with the lowest key above this one, or of all.
    pub fn next(&self, after: Option<K>) -> Option<&(K, V)> {
        let is_passed = |entry: &(K, V)| Some(entry.0) <= after;
        if self.is_sorted {
            return self.entries.get(self.entries.partition_point(is_passed));
        }
        self.entries.iter().filter(|entry| !is_passed(entry)).min_by_key(|entry| entry.0)
    }

    /// Takes the lowest entries out of a full leaf. Also returns the highest key of those.
    pub fn split(&mut self) -> (K, Self) {
        let is_below_last = |entry: &(K, V)| entry.0 < self.entries[WIDTH - 1].0;
        // Keys that come in order leave full leaves behind.
        let is_growing = self.entries[..WIDTH - 1].iter().all(is_below_last);
        let count = if is_growing { WIDTH - 1 } else { WIDTH / 2 };
        if !self.is_sorted {
            self.entries.select_nth_unstable_by_key(count - 1, |entry| entry.0);
            self.tags = std::array::from_fn(|position| self.entries[position].0.tag());
        }
        let mut back = Self { entries: Vec::with_capacity(WIDTH), ..Self::default() };
        self.entries.drain(count..).for_each(|(key, value)| _ = back.push(key, value));
        self.tags[count..].fill(0);
        (self.entries[count - 1].0, std::mem::replace(self, back))
    }
}
