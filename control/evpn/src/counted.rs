//! Values that many routes hold, each kept once with the number of its holders.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::ops::Index;

use foldhash::HashMap;

/// Counts a holder in or out. Returns whether the key came or went.
pub fn count<K: Ord + Copy>(counts: &mut BTreeMap<K, u32>, key: K, is_added: bool) -> bool {
    let count = counts.entry(key).or_default();
    *count = if is_added { *count + 1 } else { count.saturating_sub(1) };
    match *count {
        0 => counts.remove(&key).is_some(),
        count => is_added && count == 1,
    }
}

/// Numbered values, for what a million prefixes or MACs share.
pub struct Interned<T> {
    numbers: HashMap<T, u32>,
    /// Each value, with the number of its holders.
    values: Vec<(T, u32)>,
    free: Vec<u32>,
    /// The number last held, since values come in runs and comparing is cheaper than hashing.
    last: u32,
}

impl<T> Default for Interned<T> {
    fn default() -> Self {
        Self { numbers: HashMap::default(), values: Vec::new(), free: Vec::new(), last: 0 }
    }
}

impl<T: Clone + Eq + Hash> Interned<T> {
    pub fn find(&self, value: &T) -> Option<u32> {
        match self.values.get(self.last as usize) {
            Some((last, 1..)) if last == value => Some(self.last),
            _ => self.numbers.get(value).copied(),
        }
    }

    /// Also tells whether this is the value's first holder.
    pub fn hold(&mut self, value: &T) -> (u32, bool) {
        if let Some(number) = self.find(value) {
            self.values[number as usize].1 += 1;
            self.last = number;
            return (number, false);
        }
        let number = self.free.pop().unwrap_or(self.values.len() as u32);
        self.numbers.insert(value.clone(), number);
        match self.values.get_mut(number as usize) {
            Some(vacant) => *vacant = (value.clone(), 1),
            None => self.values.push((value.clone(), 1)),
        }
        (number, true)
    }

    /// Returns the value if that was its last holder.
    pub fn release(&mut self, number: u32) -> Option<T> {
        let (value, holders) = &mut self.values[number as usize];
        *holders -= 1;
        if *holders > 0 {
            return None;
        }
        self.free.push(number);
        self.numbers.remove_entry(value).map(|(value, _)| value)
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }
}

impl<T> Index<u32> for Interned<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.values[number as usize].0
    }
}
