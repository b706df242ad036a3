//! Things that only one place in the file may have.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt::Display;
use std::hash::Hash;

use super::{Checked, Value};

/// Who has each `K`.
pub struct Claims<'a, K>(HashMap<K, Value<'a>>);

impl<K> Default for Claims<'_, K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<'a, K: Hash + Eq> Claims<'a, K> {
    /// Takes `key` for `value`, or reports a clash, at whichever is later in the file.
    pub fn claim(
        &mut self,
        key: K,
        value: Value<'a>,
        problem: impl Display,
        remedy: &str,
    ) -> Checked<()> {
        match self.0.entry(key) {
            Entry::Occupied(holder) => {
                let mut pair = [*holder.get(), value];
                pair.sort_by_key(|value| value.span().start);
                let [earlier, later] = pair;
                Err(later.clash(earlier, problem, remedy))
            }
            Entry::Vacant(free) => {
                free.insert(value);
                Ok(())
            }
        }
    }

    /// The value that has `key`.
    pub fn holder(&self, key: &K) -> Option<Value<'a>> {
        self.0.get(key).copied()
    }
}
