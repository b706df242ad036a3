//! Longest prefix match: a level- and path-compressed trie that changes in place under readers.
//!
//! A *node* is an array of 16 to 65,536 slots, indexed by some bits of the address. Bits on which
//! all routes below agree are skipped unseen. A slot links to a node, or to the *record* of the
//! longest route that touches the slot. A record holds a prefix, its target, and a link to the
//! next shorter route that covers it. So a lookup descends to a record and follows the covering
//! routes until one matches, which is usually the first. The default route's record always exists.
//!
//! Every change is a series of single stores, after each of which a lookup gives either the old
//! answer or the new one.

mod arena;
mod blocks;
mod layout;
mod look_ahead;
mod lookup;
mod rebuild;
#[cfg(all(test, not(feature = "loom")))]
mod tests;
mod update;

pub use arena::{Arena, WORDS};
pub use layout::{Address, Root};
pub use lookup::{lookup, lookup_each};
pub use update::Tries;
