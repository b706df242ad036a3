//! Where a multicast group's packets are copied to. A VRF with multicast has a second pair of
//! tries, which lead from groups to the numbers of their trees.

use std::net::IpAddr;

use plait_net::{InterfaceId, Mac, VrfId};

use super::{Adjacency, HopId, Setup};

pub const MAX_TREES: u32 = 1 << 18;

/// Which interfaces and VRFs take part in multicast. The lists are sorted.
#[derive(Debug, Clone, Default)]
pub struct MulticastSetup {
    /// Those that have sources and receivers.
    pub interfaces: Vec<InterfaceId>,
    /// Their VRFs.
    pub vrfs: Vec<VrfId>,
    /// The interfaces whose hosts may send by way of another PE too.
    pub shared: Vec<InterfaceId>,
}

/// Those who want a group's packets from one source, or from any.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Receivers {
    /// `None` for any. Those are not repeated for each source.
    pub source: Option<IpAddr>,
    /// Our own interfaces.
    pub interfaces: Vec<InterfaceId>,
    /// One for each other PE.
    pub tunnels: Vec<HopId>,
}

pub struct Bough {
    source: Option<IpAddr>,
    pub adjacencies: Box<[Adjacency]>,
    pub tunnels: Box<[HopId]>,
}

/// Sorted by source.
pub struct Tree(Box<[Bough]>);

impl Tree {
    pub(super) fn new(setup: &Setup, group: IpAddr, receivers: &[Receivers]) -> Self {
        let adjacency = |id: &InterfaceId| {
            Adjacency::new(*id, &setup.interfaces[id.index()], Mac::for_multicast(group))
        };
        let bough = |it: &Receivers| Bough {
            source: it.source,
            adjacencies: it.interfaces.iter().map(adjacency).collect(),
            tunnels: it.tunnels[..].into(),
        };
        let mut boughs: Box<[_]> = receivers.iter().map(bough).collect();
        boughs.sort_by_key(|bough| bough.source);
        Self(boughs)
    }

    /// All that want a source's packets.
    pub fn boughs(&self, source: IpAddr) -> impl Iterator<Item = &Bough> + Clone {
        let find = |source| self.0.binary_search_by_key(&source, |bough| bough.source).ok();
        [find(None), find(Some(source))].into_iter().flatten().map(|position| &self.0[position])
    }
}

impl Setup {
    /// The number under which a VRF's groups are in the tries.
    pub(crate) fn group_table(&self, vrf: VrfId) -> Option<VrfId> {
        let position = self.multicast.vrfs.binary_search(&vrf).ok()?;
        Some(VrfId((self.services.len() + position) as u16))
    }
}
