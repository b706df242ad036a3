//! What workers read, and the one writer that changes it.
//!
//! ```text
//! prefix or MAC -> group -> tunnel -> group -> adjacency
//! ```
//!
//! Each arrow is changed atomically, so a change behind a group visits no prefix.

mod boxes;
mod flooding;
mod group;
mod hop;
mod ids;
mod setup;
mod tree;
mod tunnel;
mod wiring;
mod writer;

use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

pub use flooding::FloodCircuit;
pub(crate) use flooding::{Branch, Flooding};
pub(crate) use group::{Buckets, Group, Split};
pub(crate) use hop::{Adjacency, Hop};
pub use ids::{GroupId, HopId, Target};
pub use setup::{BridgeSetup, InterfaceSetup, PortSetup, Setup};
pub(crate) use tree::Tree;
pub use tree::{MulticastSetup, Receivers};
pub use tunnel::TunnelEnds;
pub(crate) use tunnel::{PLAIN_GENEVE, Shape, Tunnel, VtepKey};
pub(crate) use wiring::{BridgeEnd, Circuit, Ingress, Wiring};
pub use writer::{NextHop, TableFull, TableReader, TableWriter, Usage, tables};

use crate::DropReason;
use crate::lpm::Arena;
use crate::macs::{MacTable, MacView};
use crate::rcu::Slots;

const MAX_BRIDGES: usize = 1 << 14;

pub(crate) struct Tables {
    pub wiring: Wiring,
    pub routes: Arena,
    /// Empty until a MAC is set.
    pub macs: Slots<MacTable, 1>,
    /// By bridge.
    pub flooding: Slots<Flooding, MAX_BRIDGES>,
    /// Number 0 stays empty, as that is what a lookup gives for no route.
    pub trees: Slots<Tree, { tree::MAX_TREES as usize }>,
    pub groups: Slots<Group, { ids::MAX_GROUPS as usize }>,
    /// Each group's [`Split`] once more, so that most packets need not visit their groups.
    splits: Box<[AtomicU64; ids::MAX_GROUPS as usize]>,
    pub hops: Slots<Hop, { ids::MAX_HOPS as usize }>,
    pub interfaces: Box<[InterfaceState]>,
    /// Whether they outgrow the processor's nearest caches, so that prefetching pays.
    pub is_large: AtomicBool,
}

/// What changes about an interface when links fail and roles move.
#[derive(Default)]
pub(crate) struct InterfaceState {
    /// A bit for each port that it takes frames from.
    pub receiving: AtomicU32,
    /// A bit for each port that it sends on.
    pub sending: AtomicU32,
    /// The [`Target`] that its packets go to while it has no port to send on.
    pub repair: AtomicU32,
}

impl Tables {
    #[inline(always)]
    pub fn macs(&self) -> MacView<'_> {
        self.macs.get(0).map_or(MacView::EMPTY, MacTable::view)
    }

    /// The hop that a target gives a flow.
    #[inline(always)]
    pub fn choose(&self, target: Target, bucket: u8) -> HopId {
        match target.group() {
            Some(group) => self.member(group, bucket),
            None => target.hop(),
        }
    }

    #[inline(always)]
    pub fn member(&self, group: GroupId, bucket: u8) -> HopId {
        match self.split(group).get(bucket) {
            HopId::NO_ROUTE => match self.groups.get(group.index()) {
                Some(group) => group.buckets.get(bucket),
                None => HopId::NO_NEXT_HOP,
            },
            hop => hop,
        }
    }

    #[inline(always)]
    pub fn split(&self, group: GroupId) -> Split {
        Split(self.splits[group.index() % ids::MAX_GROUPS as usize].load(Acquire))
    }

    #[inline(always)]
    pub fn hop(&self, id: HopId) -> &Hop {
        self.hops.get(id.index()).unwrap_or(&Hop::Drop(DropReason::NoNextHop))
    }
}
