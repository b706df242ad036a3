//! The rows on counters.

use serde::{Deserialize, Serialize};

use crate::Row;

/// A counter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    /// What it is one of, such as `drops`.
    pub group: String,
    /// Its name in the group.
    pub name: String,
    /// Its value.
    pub value: u64,
}

impl Counter {
    /// A counter as a row.
    pub fn row(group: &str, name: &str, value: u64) -> Row {
        Row::Counters(Self { group: group.into(), name: name.into(), value })
    }

    /// Whether it is a present size, which may fall and cannot be cleared.
    pub fn is_size(&self) -> bool {
        match &*self.group {
            "tables" => !matches!(&*self.name, "prefix-visits" | "group-writes" | "table-full"),
            "taps" => self.name == "open",
            _ => false,
        }
    }
}
