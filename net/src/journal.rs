//! Copying a table a slice at a time, while it goes on changing.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

/// A copy must take changes faster than the table makes them.
const LEAD: usize = 16;

/// The keys that a copy of a table has yet to take: those that a walk over it has not reached, and
/// those that have changed since the walk began.
#[derive(Debug)]
pub struct Journal<K> {
    /// `None` until the walk begins.
    changed: Option<BTreeSet<K>>,
    last: Option<K>,
    is_walked: bool,
}

impl<K> Default for Journal<K> {
    fn default() -> Self {
        Self { changed: None, last: None, is_walked: false }
    }
}

impl<K: Ord + Copy> Journal<K> {
    /// Notes that an entry has come, changed or gone.
    #[inline]
    pub fn note(&mut self, key: K) {
        if let Some(changed) = &mut self.changed {
            changed.insert(key);
        }
    }

    /// The next `budget` keys of the walk, and up to several times as many that have changed.
    /// `after` gives the table's lowest key above another.
    pub fn take(&mut self, budget: usize, after: impl Fn(Option<K>) -> Option<K>) -> Vec<K> {
        let changed = self.changed.get_or_insert_default();
        let mut keys =
            Vec::from_iter(std::iter::from_fn(|| changed.pop_first()).take(LEAD * budget));
        for _ in 0..budget {
            self.last = if self.is_walked { None } else { after(self.last) };
            self.is_walked = self.last.is_none();
            let Some(key) = self.last else { break };
            keys.push(key);
        }
        keys
    }

    /// The same for a map.
    pub fn take_from<V>(&mut self, budget: usize, map: &BTreeMap<K, V>) -> Vec<K> {
        self.take(budget, |last| {
            map.range((last.map_or(Unbounded, Excluded), Unbounded)).next().map(|(key, _)| *key)
        })
    }

    /// Whether every key has been taken since it last changed.
    pub fn is_level(&self) -> bool {
        self.is_walked && self.changed.as_ref().is_none_or(BTreeSet::is_empty)
    }
}
