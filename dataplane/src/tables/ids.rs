//! The numbers of hops and groups, and their reuse.

use crate::lpm::TARGET_BITS;
use crate::rcu::{Epoch, Limbo};

pub const MAX_HOPS: u32 = Target::GROUP;
pub const MAX_GROUPS: u32 = 1 << 18;

/// A next hop in the tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopId(pub(super) u32);

impl HopId {
    /// Where there is no route.
    pub(crate) const NO_ROUTE: Self = Self(0);
    /// What a group without members gives.
    pub(crate) const NO_NEXT_HOP: Self = Self(1);
    /// Discards packets in silence.
    pub const BLACKHOLE: Self = Self(2);
    /// This router itself.
    pub const LOCAL: Self = Self(3);
    pub(super) const FIRST_FREE: u32 = 4;

    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A group of next hops in the tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(pub(super) u32);

impl GroupId {
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a route leads to: a hop, or a group of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Target(pub(crate) u32);

impl Target {
    const GROUP: u32 = 1 << (TARGET_BITS - 1);

    #[inline(always)]
    pub(crate) fn group(self) -> Option<GroupId> {
        (self.0 & Self::GROUP != 0).then_some(self.as_group())
    }

    /// Its group, or if it is a hop, some group.
    #[inline(always)]
    pub(crate) fn as_group(self) -> GroupId {
        GroupId(self.0 % MAX_GROUPS)
    }

    #[inline(always)]
    pub(crate) fn hop(self) -> HopId {
        HopId(self.0)
    }
}

impl From<HopId> for Target {
    #[inline(always)]
    fn from(hop: HopId) -> Self {
        Self(hop.0)
    }
}

impl From<GroupId> for Target {
    #[inline(always)]
    fn from(group: GroupId) -> Self {
        Self(group.0 | Self::GROUP)
    }
}

/// Hands out numbers. One is reused only when no worker can still hold it, or a packet could
/// follow it into another tenant's network.
pub(super) struct Numbers {
    unused: std::ops::Range<u32>,
    free: Vec<u32>,
    retired: Limbo<u32>,
    in_use: usize,
}

impl Numbers {
    pub fn new(range: std::ops::Range<u32>) -> Self {
        Self { unused: range, free: Vec::new(), retired: Limbo::default(), in_use: 0 }
    }

    pub fn take(&mut self) -> Option<u32> {
        let number = self.free.pop().or_else(|| self.unused.next())?;
        self.in_use += 1;
        Some(number)
    }

    pub fn retire(&mut self, epoch: Epoch, number: u32) {
        self.retired.push(epoch, number);
    }

    /// Frees one number that was retired before `oldest`.
    pub fn reclaim(&mut self, oldest: Epoch) -> Option<u32> {
        let number = self.retired.pop(oldest)?;
        self.free.push(number);
        self.in_use -= 1;
        Some(number)
    }

    pub fn has_garbage(&self) -> bool {
        !self.retired.is_empty()
    }

    pub fn in_use(&self) -> usize {
        self.in_use
    }
}
