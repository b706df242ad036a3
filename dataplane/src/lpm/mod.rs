//! Longest prefix match: a level- and path-compressed trie that changes in place under readers.
//!
//! A *slot* stands for the addresses under some prefix, whose length is the slot's *depth*. It holds
//! one of three things:
//!
//! - An *answer*: the target and length of the longest route that covers all those addresses.
//! - A link to a *node*: an array of 16 to 65,536 slots, indexed by the next bits of the address.
//! - A link to a *guard*, which skips a path without branches: a prefix, a slot for the addresses
//!   under it, and an answer for the others.
//!
//! So a lookup ends at the first answer, and in a dense table waits for memory only once. The default
//! route is kept beside the root, so that a change to it visits no slot.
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
pub use layout::{Address, Root, TARGET_BITS};
pub use lookup::{Descent, lookup};
pub use update::Tries;
