//! How nodes and records lie in the arena.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use plait_net::{IpNet, VrfId};

use super::arena::Words;

/// The slot where one VRF's trie for one IP version starts. Roots fill the arena's first words.
#[derive(Debug, Clone, Copy)]
pub struct Root(pub(super) u32);

impl Root {
    #[inline(always)]
    pub fn new(vrf: VrfId, ipv6: bool) -> Self {
        Self(u32::from(vrf.0) * 2 + u32::from(ipv6))
    }

    pub(super) fn is_ipv6(self) -> bool {
        self.0 % 2 == 1
    }

    pub(super) fn record_words(self) -> u32 {
        if self.is_ipv6() { 8 } else { 4 }
    }
}

/// An address as the trie reads it: `u32` or `u128`.
pub trait Address: Copy + Default {
    const IS_IPV6: bool;

    /// `count` bits, after skipping `position`.
    fn bits(self, position: u32, count: u32) -> u32;

    /// How many leading bits it shares with a record's prefix.
    fn shared_bits(self, words: Words<'_>, record: Record) -> u32;
}

impl Address for u32 {
    const IS_IPV6: bool = false;

    #[inline(always)]
    fn bits(self, position: u32, count: u32) -> u32 {
        self.wrapping_shl(position).wrapping_shr(count.wrapping_neg())
    }

    #[inline(always)]
    fn shared_bits(self, words: Words<'_>, record: Record) -> u32 {
        (self ^ record.address_word(words, 0)).leading_zeros()
    }
}

impl Address for u128 {
    const IS_IPV6: bool = true;

    #[inline(always)]
    fn bits(self, position: u32, count: u32) -> u32 {
        ((self.wrapping_shl(position) >> 96) as u32).bits(0, count)
    }

    #[inline(always)]
    fn shared_bits(self, words: Words<'_>, record: Record) -> u32 {
        (self ^ record.address(words, 4)).leading_zeros()
    }
}

/// A prefix of either IP version, with its first bit at the top.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Prefix {
    pub address: u128,
    pub length: u32,
}

impl Prefix {
    pub fn new(prefix: IpNet) -> Self {
        let address = match prefix.network() {
            IpAddr::V4(v4) => u128::from(v4.to_bits()) << 96,
            IpAddr::V6(v6) => v6.to_bits(),
        };
        Self { address, length: prefix.prefix_len().into() }
    }

    /// How many leading bits both have, and have alike.
    pub fn shared_bits(self, other: Self) -> u32 {
        (self.address ^ other.address).leading_zeros().min(self.length).min(other.length)
    }

    pub fn covers(self, other: Self) -> bool {
        self.shared_bits(other) == self.length
    }
}

/// What a slot links to.
pub enum Link {
    Node(Node),
    Record(Record),
}

impl Link {
    #[inline(always)]
    pub fn load(words: Words<'_>, slot: u32) -> Self {
        match words.load(slot) {
            link if Node::is_one(link) => Self::Node(Node(link)),
            link => Self::Record(Record(link)),
        }
    }
}

/// A link to a node, which says all that a lookup needs. From the top: the offset in cache lines
/// (24 bits), the position in nibbles (5), the stride in nibbles less one (2), and a set bit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node(pub u32);

impl Node {
    pub fn new(offset: u32, position: u32, stride: u32) -> Self {
        Self(offset << 4 | position << 1 | (stride - 4) >> 1 | 1)
    }

    #[inline(always)]
    pub fn is_one(link: u32) -> bool {
        link & 1 == 1
    }

    #[inline(always)]
    pub fn offset(self) -> u32 {
        self.0 >> 8 << 4
    }

    /// How many bits of an address lie before those that pick a slot.
    #[inline(always)]
    pub fn position(self) -> u32 {
        self.0 >> 1 & 0x7c
    }

    /// How many bits pick a slot.
    #[inline(always)]
    pub fn stride(self) -> u32 {
        (self.0 & 6) * 2 + 4
    }

    #[inline(always)]
    pub fn slot(self, address: impl Address) -> u32 {
        self.offset() + address.bits(self.position(), self.stride())
    }

    pub fn end(self) -> u32 {
        self.position() + self.stride()
    }

    pub fn slots(self) -> RangeInclusive<u32> {
        self.slot(0_u128)..=self.slot(u128::MAX)
    }

    /// The slots that a prefix touches, given that it covers the node or lies in it.
    pub fn slots_of(self, prefix: Prefix) -> RangeInclusive<u32> {
        let last = prefix.address | u128::MAX.unbounded_shr(prefix.length);
        self.slot(prefix.address)..=self.slot(last)
    }
}

/// A link to a record: the offset of its first word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record(pub u32);

impl Record {
    const TARGET: usize = 0;
    const COVER: usize = 1;
    const LENGTH: usize = 2;
    const ADDRESS: usize = 3;

    pub fn write(self, words: Words<'_>, root: Root, prefix: Prefix, target: u32, cover: Self) {
        self.set_target(words, target);
        self.set_cover(words, cover);
        self.field(words, Self::LENGTH).store(prefix.length, Relaxed);
        for index in 0..Self::address_words(root) {
            let word = (prefix.address >> (96 - 32 * index)) as u32;
            self.field(words, Self::ADDRESS + index).store(word, Relaxed);
        }
    }

    #[inline(always)]
    fn field(self, words: Words<'_>, field: usize) -> &AtomicU32 {
        words.word(self.0, field)
    }

    #[inline(always)]
    pub fn target(self, words: Words<'_>) -> u32 {
        self.field(words, Self::TARGET).load(Acquire)
    }

    pub fn set_target(self, words: Words<'_>, target: u32) {
        self.field(words, Self::TARGET).store(target, Release);
    }

    /// The next shorter route that covers this one. The default route covers itself.
    #[inline(always)]
    pub fn cover(self, words: Words<'_>) -> Self {
        Self(self.field(words, Self::COVER).load(Acquire))
    }

    pub fn set_cover(self, words: Words<'_>, cover: Self) {
        self.field(words, Self::COVER).store(cover.0, Release);
    }

    #[inline(always)]
    pub fn length(self, words: Words<'_>) -> u32 {
        self.field(words, Self::LENGTH).load(Relaxed)
    }

    pub fn prefix(self, words: Words<'_>, root: Root) -> Prefix {
        Prefix {
            address: self.address(words, Self::address_words(root)),
            length: self.length(words),
        }
    }

    fn address_words(root: Root) -> usize {
        if root.is_ipv6() { 4 } else { 1 }
    }

    #[inline(always)]
    fn address_word(self, words: Words<'_>, index: usize) -> u32 {
        self.field(words, Self::ADDRESS + index).load(Relaxed)
    }

    #[inline(always)]
    fn address(self, words: Words<'_>, count: usize) -> u128 {
        let mut address = 0;
        for index in 0..count {
            address |= u128::from(self.address_word(words, index)) << (96 - 32 * index);
        }
        address
    }

    /// This record and those that cover it, longest first.
    pub fn chain(self, words: Words<'_>) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), move |record| {
            (record.length(words) > 0).then(|| record.cover(words))
        })
    }
}
