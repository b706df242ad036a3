//! A sorted run of keys, with their values.

use prefetch::Intent;

/// A run is split when it has this many entries.
pub const WIDTH: usize = 64;
/// How many keys a search passes in one step.
const STRIDE: usize = 8;

pub struct Run<K, V> {
    pub keys: Vec<K>,
    pub values: Vec<V>,
}

/// Where a key is, or where it belongs.
pub type Place = Result<usize, usize>;

impl<K, V> Default for Run<K, V> {
    fn default() -> Self {
        Self { keys: Vec::new(), values: Vec::new() }
    }
}

impl<K: Ord + Copy, V> Run<K, V> {
    /// How many keys are lower, in a run of up to [`WIDTH`]. It counts, so that unlike in a binary
    /// search few loads wait for another. And it takes the same steps at any length, so that no
    /// branch is mispredicted.
    pub fn rank(&self, key: K) -> usize {
        let Some(last) = self.keys.len().checked_sub(1) else { return 0 };
        let is_lower = |position: usize| usize::from(self.keys[position.min(last)] < key);
        let strides = (1..WIDTH / STRIDE).map(|nth| is_lower(nth * STRIDE - 1));
        let start = STRIDE * strides.sum::<usize>();
        (start + (0..STRIDE).map(|nth| is_lower(start + nth)).sum::<usize>()).min(last + 1)
    }

    /// Starts loading the keys.
    pub fn prefetch(&self) {
        prefetch::lines(self.keys.as_ptr(), self.keys.len() + 1, Intent::ReadMany);
    }

    pub fn search(&self, key: K) -> Place {
        // Keys that come in order need no search.
        if self.keys.last().is_none_or(|last| *last < key) {
            return Err(self.keys.len());
        }
        let position = self.rank(key);
        if self.keys[position] == key { Ok(position) } else { Err(position) }
    }

    pub fn insert(&mut self, position: usize, key: K, value: V) {
        self.keys.insert(position, key);
        self.values.insert(position, value);
    }

    /// Gives the run's memory back once most of it is unused.
    pub fn remove(&mut self, position: usize) -> V {
        self.keys.remove(position);
        let value = self.values.remove(position);
        if self.keys.len() <= self.keys.capacity() / 8 {
            self.keys.shrink_to_fit();
            self.values.shrink_to_fit();
        }
        value
    }

    /// Takes the first entries out.
    pub fn split(&mut self, count: usize) -> Self {
        let mut back = Self { keys: Vec::with_capacity(WIDTH), values: Vec::with_capacity(WIDTH) };
        back.keys.extend(self.keys.drain(count..));
        back.values.extend(self.values.drain(count..));
        std::mem::replace(self, back)
    }
}
