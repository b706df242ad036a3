//! The tables' single writer.

mod groups;

use std::io;
use std::net::IpAddr;
use std::sync::atomic::Ordering::{Relaxed, Release};

use foldhash::HashMap;
use plait_net::{BridgeId, InterfaceId, IpNet, Mac, PortId, Service, VrfId};
use zerocopy::FromZeros;

use super::boxes::Boxes;
use super::ids::{MAX_GROUPS, MAX_HOPS, Numbers};
use super::tree::MAX_TREES;
use super::{
    Adjacency, FloodCircuit, Flooding, Group, GroupId, Hop, HopId, Receivers, Setup, Tables,
    Target, Tree, Tunnel, TunnelEnds, Wiring,
};
use crate::lpm::{Arena, Tries, WORDS};
use crate::macs::{MAX_MACS, MacKey, MacTable, MacWriter};
use crate::{DropReason, MacEntry, rcu};

/// The bytes from which tables count as large.
const LARGE: usize = 256 << 10;
/// How many slots each call of `reclaim` copies while the MAC table is rebuilt.
const MAC_SLICE: usize = 512;

/// A table has reached its limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum TableFull {
    /// The tries have used up their 1 GiB.
    #[error("the route table is full")]
    Routes,
    /// There are 2,097,148 neighbours and tunnels.
    #[error("the next hop table is full")]
    Hops,
    /// There are 262,144 groups.
    #[error("the group table is full")]
    Groups,
    /// There are 4,194,304 MACs.
    #[error("the MAC table is full")]
    Macs,
    /// There are 262,143 multicast groups.
    #[error("the multicast table is full")]
    Trees,
}

/// What a hop does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NextHop {
    /// Sends to a neighbour.
    Neighbor {
        /// Where it is.
        interface: InterfaceId,
        /// Its Ethernet address.
        mac: Mac,
    },
    /// Sends bridged frames on a circuit.
    Circuit(InterfaceId),
    /// Hands the packet to the control thread, to find an Ethernet address.
    Unresolved {
        /// Where to ask.
        interface: InterfaceId,
        /// Whose address to ask for, if not the packet's destination's.
        gateway: Option<IpAddr>,
    },
    /// Encapsulates.
    Tunnel {
        /// The VTEPs. In SRv6 the SID stands for the far one.
        ends: TunnelEnds,
        /// The kind of tunnel, with the far end's VNI or label.
        service: Service,
        /// The far end's Router's MAC. Only routed VXLAN and GENEVE use it.
        mac: Mac,
        /// The neighbours that lead to the far end.
        underlay: GroupId,
    },
}

/// How full the tables are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Usage {
    /// The memory of all tries.
    pub route_bytes: usize,
    /// Neighbours and tunnels.
    pub hops: usize,
    /// Groups.
    pub groups: usize,
    /// MACs.
    pub macs: usize,
    /// Multicast trees.
    pub trees: usize,
}

impl Usage {
    /// The most that the tables can hold.
    pub const LIMITS: Self = Self {
        route_bytes: WORDS as usize * size_of::<u32>(),
        hops: (MAX_HOPS - HopId::FIRST_FREE) as usize,
        groups: MAX_GROUPS as usize,
        macs: MAX_MACS,
        trees: MAX_TREES as usize - 1,
    };
}

/// One worker's view of the tables.
pub struct TableReader(pub(crate) rcu::Reader<Tables>);

/// Changes the tables while workers read them. A hop or group may be removed once nothing leads
/// to it; it goes on working for the packets that are under way.
pub struct TableWriter {
    tables: rcu::Writer<Tables>,
    tries: Tries,
    macs: MacWriter,
    hops: Numbers,
    groups: Numbers,
    hop_boxes: Boxes<Hop>,
    group_boxes: Boxes<Group>,
    tree_numbers: Numbers,
    trees: HashMap<(VrfId, IpNet), u32>,
}

/// Makes empty tables, with every interface down.
pub fn tables(setup: Setup, workers: usize) -> io::Result<(TableWriter, Vec<TableReader>)> {
    let routes = Arena::new()?;
    let vrfs = u16::try_from(setup.services.len() + setup.multicast.vrfs.len())
        .map_err(io::Error::other)?;
    let tries = Tries::new(vrfs);
    let tables = Tables {
        interfaces: setup.interfaces.iter().map(|_| Default::default()).collect(),
        wiring: Wiring::new(setup),
        routes,
        is_large: false.into(),
        macs: rcu::Slots::new(),
        flooding: rcu::Slots::new(),
        trees: rcu::Slots::new(),
        groups: rcu::Slots::new(),
        splits: FromZeros::new_box_zeroed().map_err(|_| io::ErrorKind::OutOfMemory)?,
        hops: rcu::Slots::new(),
    };
    let (tables, readers) = rcu::share(tables, workers);
    let (hops, groups) = (Numbers::new(HopId::FIRST_FREE..MAX_HOPS), Numbers::new(0..MAX_GROUPS));
    let mut writer = TableWriter {
        tables,
        tries,
        macs: MacWriter::default(),
        hops,
        groups,
        hop_boxes: Boxes::default(),
        group_boxes: Boxes::default(),
        tree_numbers: Numbers::new(1..MAX_TREES),
        trees: HashMap::default(),
    };
    writer.store_hop(HopId::NO_ROUTE, Some(Hop::Drop(DropReason::NoRoute)));
    writer.store_hop(HopId::NO_NEXT_HOP, Some(Hop::Drop(DropReason::NoNextHop)));
    writer.store_hop(HopId::BLACKHOLE, Some(Hop::Drop(DropReason::Blackhole)));
    writer.store_hop(HopId::LOCAL, Some(Hop::Local));
    Ok((writer, readers.into_iter().map(TableReader).collect()))
}

impl TableWriter {
    /// What the tables were built from.
    pub fn setup(&self) -> &Setup {
        &self.tables.wiring.setup
    }

    /// The tables as the workers see them.
    pub(crate) fn view(&self) -> &Tables {
        &self.tables
    }

    /// Adds a route, or changes its target.
    pub fn set_route(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        target: Target,
    ) -> Result<(), TableFull> {
        self.tries.insert(&self.tables.routes, self.tables.epoch(), vrf, prefix, target.0)
    }

    /// Removes a route, if it is there.
    pub fn remove_route(&mut self, vrf: VrfId, prefix: IpNet) {
        self.tries.remove(&self.tables.routes, self.tables.epoch(), vrf, prefix);
    }

    /// Starts loading what changes to these routes will touch.
    pub fn prefetch_routes(&self, vrf: VrfId, prefixes: &[IpNet]) {
        self.tries.prefetch(&self.tables.routes, vrf, prefixes);
    }

    /// Adds a MAC, changes it, or with [`MacEntry::UNKNOWN`] removes it.
    pub fn set_mac(
        &mut self,
        bridge: BridgeId,
        mac: Mac,
        entry: MacEntry,
    ) -> Result<(), TableFull> {
        if self.tables.macs.get(0).is_none() {
            self.replace_macs(MacTable::new(0).ok());
        }
        let table = self.tables.macs.get(0).ok_or(TableFull::Macs)?;
        let successor = self.macs.set(table, MacKey::new(bridge, mac), entry)?;
        self.replace_macs(successor);
        Ok(())
    }

    /// Whether a frame has come from a MAC, on its own circuit, since it was set or asked about.
    pub fn was_seen(&mut self, bridge: BridgeId, mac: Mac) -> bool {
        let key = MacKey::new(bridge, mac);
        self.tables.macs.get(0).is_some_and(|table| self.macs.was_seen(table, key))
    }

    /// Sets where a bridge floods to.
    pub fn set_flooding(&mut self, bridge: BridgeId, circuits: &[FloodCircuit], tunnels: &[HopId]) {
        let flooding = Flooding::new(self.setup(), circuits, tunnels);
        self.tables.store(|tables| &tables.flooding, bridge.index(), Some(flooding.into()));
    }

    /// Sets who gets the multicast for a group, or for all others under a shorter prefix.
    pub fn set_tree(
        &mut self,
        vrf: VrfId,
        groups: IpNet,
        receivers: &[Receivers],
    ) -> Result<(), TableFull> {
        let table = self.setup().group_table(vrf).ok_or(TableFull::Trees)?;
        if receivers.is_empty() {
            self.remove_tree(table, groups);
            return Ok(());
        }
        let known = self.trees.get(&(table, groups)).copied();
        let number = known.or_else(|| self.tree_numbers.take()).ok_or(TableFull::Trees)?;
        let tree = Tree::new(self.setup(), groups.addr(), receivers);
        self.tables.store(|tables| &tables.trees, number as usize, Some(tree.into()));
        self.trees.insert((table, groups), number);
        self.set_route(table, groups, Target(number))
            .inspect_err(|_| self.remove_tree(table, groups))
    }

    fn remove_tree(&mut self, table: VrfId, groups: IpNet) {
        if let Some(number) = self.trees.remove(&(table, groups)) {
            self.remove_route(table, groups);
            self.tree_numbers.retire(self.tables.epoch(), number);
        }
    }

    /// Adds a hop.
    pub fn add_hop(&mut self, hop: NextHop) -> Result<HopId, TableFull> {
        let id = HopId(self.hops.take().ok_or(TableFull::Hops)?);
        self.set_hop(id, hop);
        Ok(id)
    }

    /// Changes a hop for all that leads to it.
    pub fn set_hop(&mut self, id: HopId, hop: NextHop) {
        let hop = match hop {
            NextHop::Neighbor { interface, mac } => {
                let setup = &self.setup().interfaces[interface.index()];
                match setup.bridge.map(|bridge| MacKey::new(bridge, mac)) {
                    Some(neighbor) => {
                        Hop::Station { irb: interface, mtu: setup.mtu, own: setup.mac, neighbor }
                    }
                    None => Hop::Adjacency(Adjacency::new(interface, setup, mac)),
                }
            }
            NextHop::Circuit(id) => Hop::Adjacency(Adjacency::of_circuit(self.setup(), id)),
            NextHop::Unresolved { interface, gateway } => Hop::Unresolved { interface, gateway },
            NextHop::Tunnel { ends, service, mac, underlay } => {
                Hop::Tunnel(Tunnel::new(self.setup(), ends, service, mac, underlay))
            }
        };
        self.store_hop(id, Some(hop));
    }

    /// Removes a hop.
    pub fn remove_hop(&mut self, id: HopId) {
        self.hops.retire(self.tables.epoch(), id.0);
    }

    /// Sets the ports that an interface takes frames from, and those that it sends on.
    pub fn set_ports(&mut self, interface: InterfaceId, receiving: &[PortId], sending: &[PortId]) {
        let mask = |ports: &[PortId]| ports.iter().fold(0, |mask, port| mask | 1 << port.0);
        let state = &self.tables.interfaces[interface.index()];
        state.receiving.store(mask(receiving), Release);
        state.sending.store(mask(sending), Release);
    }

    /// Sets where an interface's packets go while it has no port to send on.
    pub fn set_repair(&mut self, interface: InterfaceId, group: Option<GroupId>) {
        let target = group.map_or(HopId::NO_ROUTE.into(), Target::from);
        self.tables.interfaces[interface.index()].repair.store(target.0, Release);
    }

    /// Frees what no worker can see any more. Returns whether some must wait for a later call.
    pub fn reclaim(&mut self) -> bool {
        self.note_size();
        let successor = self.tables.macs.get(0).and_then(|table| self.macs.build(table, MAC_SLICE));
        self.replace_macs(successor);
        if self.has_garbage() {
            let oldest = self.tables.reclaim();
            self.tries.reclaim(oldest);
            while let Some(id) = self.hops.reclaim(oldest) {
                self.store_hop(HopId(id), None);
            }
            while let Some(number) = self.tree_numbers.reclaim(oldest) {
                self.tables.store(|tables| &tables.trees, number as usize, None);
            }
            while let Some(id) = self.groups.reclaim(oldest) {
                self.store_group(GroupId(id), None);
            }
        }
        self.has_garbage() || self.macs.is_building()
    }

    /// How full the tables are, counting what is not yet reclaimed.
    pub fn usage(&self) -> Usage {
        Usage {
            route_bytes: self.tries.bytes_in_use(),
            hops: self.hops.in_use(),
            groups: self.groups.in_use(),
            macs: self.macs.live,
            trees: self.tree_numbers.in_use(),
        }
    }

    fn note_size(&self) {
        let Usage { route_bytes, hops, groups, .. } = self.usage();
        let is_large = route_bytes + hops * size_of::<Hop>() + groups * size_of::<Group>() > LARGE;
        // A store would take the cache line away from every worker.
        if self.tables.is_large.load(Relaxed) != is_large {
            self.tables.is_large.store(is_large, Relaxed);
        }
    }

    fn has_garbage(&self) -> bool {
        self.tables.has_garbage()
            || self.tries.has_garbage()
            || self.hops.has_garbage()
            || self.groups.has_garbage()
            || self.tree_numbers.has_garbage()
    }

    fn replace_macs(&mut self, successor: Option<MacTable>) {
        if successor.is_some() {
            self.tables.store(|tables| &tables.macs, 0, successor.map(Box::new));
        }
    }

    fn store_hop(&mut self, id: HopId, hop: Option<Hop>) {
        let hop = hop.map(|hop| self.hop_boxes.wrap(hop));
        self.tables.store(|tables| &tables.hops, id.index(), hop);
    }
}
