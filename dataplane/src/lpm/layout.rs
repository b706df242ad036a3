//! How answers, nodes and guards lie in the arena.

use std::net::IpAddr;
use std::ops::{BitOrAssign, BitXor, RangeInclusive};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use plait_net::{IpNet, VrfId};

use super::arena::Words;

/// How wide a target may be.
pub const TARGET_BITS: u32 = 22;

/// What a lookup gives where there is no route.
pub const NO_TARGET: u32 = 0;

/// Where one VRF's trie for one IP version starts. Roots fill the arena's first words.
#[derive(Debug, Clone, Copy)]
pub struct Root(u32);

impl Root {
    /// Of both IP versions.
    pub(super) const WORDS_OF_A_VRF: u32 = 4;

    #[inline(always)]
    pub fn new(vrf: VrfId, ipv6: bool) -> Self {
        Self(u32::from(vrf.0) * Self::WORDS_OF_A_VRF + u32::from(ipv6) * 2)
    }

    #[inline(always)]
    pub(super) fn slot(self) -> u32 {
        self.0
    }

    /// The word with the default route's target.
    #[inline(always)]
    pub(super) fn default(self) -> u32 {
        self.0 + 1
    }

    fn is_ipv6(self) -> bool {
        self.0 & 2 != 0
    }

    pub(super) fn guard_words(self) -> u32 {
        if self.is_ipv6() { 8 } else { 4 }
    }

    fn address_words(self) -> usize {
        if self.is_ipv6() { 4 } else { 1 }
    }
}

/// An address as the trie reads it: `u32` or `u128`.
pub trait Address: Copy + Default + BitXor<Output = Self> + BitOrAssign {
    const IS_IPV6: bool;

    /// `count` bits, after skipping `position`.
    fn bits(self, position: u32, count: u32) -> u32;

    /// The address of a guard's prefix.
    fn of(words: Words<'_>, guard: Guard) -> Self;

    fn leading_zeros(self) -> u32;
}

impl Address for u32 {
    const IS_IPV6: bool = false;

    #[inline(always)]
    fn bits(self, position: u32, count: u32) -> u32 {
        self.wrapping_shl(position).wrapping_shr(count.wrapping_neg())
    }

    #[inline(always)]
    fn of(words: Words<'_>, guard: Guard) -> Self {
        guard.field(words, Guard::ADDRESS)
    }

    #[inline(always)]
    fn leading_zeros(self) -> u32 {
        self.leading_zeros()
    }
}

impl Address for u128 {
    const IS_IPV6: bool = true;

    #[inline(always)]
    fn bits(self, position: u32, count: u32) -> u32 {
        ((self.wrapping_shl(position) >> 96) as u32).bits(0, count)
    }

    #[inline(always)]
    fn of(words: Words<'_>, guard: Guard) -> Self {
        guard.address(words, 4)
    }

    #[inline(always)]
    fn leading_zeros(self) -> u32 {
        self.leading_zeros()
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

    /// Its first bits.
    pub fn cut(self, length: u32) -> Self {
        Self { address: self.address & !u128::MAX.unbounded_shr(length), length }
    }

    /// With `count` more bits.
    pub fn extended(self, bits: u32, count: u32) -> Self {
        let length = self.length + count;
        Self { address: self.address | u128::from(bits) << (128 - length), length }
    }

    /// How many leading bits both have, and have alike.
    pub fn shared_bits(self, other: Self) -> u32 {
        (self.address ^ other.address).leading_zeros().min(self.length).min(other.length)
    }

    pub fn covers(self, other: Self) -> bool {
        self.shared_bits(other) == self.length
    }
}

/// What a slot holds.
#[derive(Debug, Clone, Copy)]
pub enum Link {
    Answer(Answer),
    Node(Node),
    Guard(Guard),
}

impl Link {
    #[inline(always)]
    pub fn new(word: u32) -> Self {
        if word >> Node::BIT & 1 == 1 {
            Self::Node(Node(word))
        } else if word >> Guard::BIT & 1 == 1 {
            Self::Guard(Guard(word))
        } else {
            Self::Answer(Answer(word))
        }
    }

    #[inline(always)]
    pub fn load(words: Words<'_>, slot: u32) -> Self {
        Self::new(words.load(slot))
    }
}

/// From the top: a route's target, its length (8 bits), and two clear bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Answer(pub u32);

impl Answer {
    /// Stands for the default route.
    pub const DEFAULT: Self = Self(0);

    pub fn new(target: u32, length: u32) -> Self {
        assert_eq!(target >> TARGET_BITS, 0);
        Self(target << (32 - TARGET_BITS) | length << 2)
    }

    #[inline(always)]
    pub fn target(self) -> u32 {
        self.0 >> (32 - TARGET_BITS)
    }

    pub fn length(self) -> u32 {
        self.0 >> 2 & 0xff
    }
}

/// A link to a node, which says all that a lookup needs. From the top: the offset in cache lines
/// (24 bits), the position in nibbles (5), the stride in nibbles less one (2), and a set bit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node(pub u32);

impl Node {
    /// The bit that marks one.
    pub const BIT: u32 = 0;

    pub fn new(offset: u32, position: u32, stride: u32) -> Self {
        Self(offset << 4 | position << 1 | (stride - 4) >> 1 | 1)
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

    /// The depth of its slots.
    pub fn end(self) -> u32 {
        self.position() + self.stride()
    }

    pub fn slots(self) -> RangeInclusive<u32> {
        self.slot(0_u128)..=self.slot(u128::MAX)
    }

    /// The slots that a prefix in the node touches.
    pub fn slots_of(self, prefix: Prefix) -> RangeInclusive<u32> {
        let last = prefix.address | u128::MAX.unbounded_shr(prefix.length);
        self.slot(prefix.address)..=self.slot(last)
    }
}

/// A link to a guard: the offset of its first word, plus two. Where its prefix ends within a nibble,
/// its slot holds an answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Guard(pub u32);

impl Guard {
    /// The bit that marks one, in a link that is not a node's.
    pub const BIT: u32 = 1;

    const HIT: usize = 0;
    const MISS: usize = 1;
    const LENGTH: usize = 2;
    const ADDRESS: usize = 3;

    pub fn write(
        words: Words<'_>,
        (root, offset): (Root, u32),
        prefix: Prefix,
        hit: u32,
        miss: Answer,
    ) -> Self {
        let set = |field, value| words.word(offset, field).store(value, Relaxed);
        set(Self::HIT, hit);
        set(Self::MISS, miss.0);
        set(Self::LENGTH, prefix.length);
        for index in 0..root.address_words() {
            set(Self::ADDRESS + index, (prefix.address >> (96 - 32 * index)) as u32);
        }
        Self(offset | 1 << Self::BIT)
    }

    #[inline(always)]
    pub fn offset(self) -> u32 {
        self.0 & !3
    }

    /// The slot for the addresses under its prefix.
    #[inline(always)]
    pub fn hit(self) -> u32 {
        self.offset() + Self::HIT as u32
    }

    /// The slot with the answer for the others.
    #[inline(always)]
    pub fn miss(self) -> u32 {
        self.offset() + Self::MISS as u32
    }

    /// The one of those that an address takes.
    #[inline(always)]
    pub fn slot<A: Address>(self, words: Words<'_>, address: A) -> u32 {
        self.hit() + u32::from((address ^ A::of(words, self)).leading_zeros() < self.length(words))
    }

    #[inline(always)]
    pub fn length(self, words: Words<'_>) -> u32 {
        self.field(words, Self::LENGTH)
    }

    pub fn prefix(self, words: Words<'_>, root: Root) -> Prefix {
        Prefix { address: self.address(words, root.address_words()), length: self.length(words) }
    }

    #[inline(always)]
    fn field(self, words: Words<'_>, field: usize) -> u32 {
        words.word(self.offset(), field).load(Acquire)
    }

    #[inline(always)]
    fn address(self, words: Words<'_>, count: usize) -> u128 {
        let mut address = 0;
        for index in 0..count {
            address |= u128::from(self.field(words, Self::ADDRESS + index)) << (96 - 32 * index);
        }
        address
    }
}
