//! The ARP and ND entries that other PEs share with us (L3 multihoming 3.6.2).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;
use plait_config::Config;
use plait_net::{Esi, InterfaceId, Mac, SegmentId, VrfId};

use crate::Event;
use crate::import::Vrfs;
use crate::segment::Segments;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SyncKey {
    pub esi: Esi,
    pub tag: u32,
    pub address: IpAddr,
}

/// One PE's entry. Where they differ, the greatest counts.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct SyncPath {
    pub sequence: u32,
    pub pe: IpAddr,
    pub mac: Mac,
    /// The VRFs that its targets match.
    pub vrfs: Vrfs,
}

pub struct SyncTable {
    entries: BTreeMap<SyncKey, Vec<SyncPath>>,
    /// By segment and Ethernet tag.
    interfaces: HashMap<(SegmentId, u32), (InterfaceId, VrfId)>,
}

impl SyncTable {
    pub fn new(config: &Config) -> Self {
        let interfaces =
            InterfaceId::enumerate(&config.interfaces).filter_map(|(id, interface)| {
                Some(((interface.segment?, interface.vlan.ethernet_tag()), (id, interface.vrf)))
            });
        Self { entries: BTreeMap::new(), interfaces: interfaces.collect() }
    }

    pub fn change(
        &mut self,
        segments: &Segments,
        old: Option<(SyncKey, SyncPath)>,
        new: Option<(SyncKey, SyncPath)>,
    ) -> Vec<Event> {
        let mut keys: Vec<SyncKey> =
            [&old, &new].into_iter().flatten().map(|(key, _)| *key).collect();
        keys.dedup();
        let states = |table: &Self| {
            keys.iter().map(|key| table.state(segments.find(key.esi)?, *key)).collect::<Vec<_>>()
        };
        let before = states(self);
        if let Some((key, path)) = new {
            self.entries.entry(key).or_default().push(path);
        }
        if let Some((key, path)) = old
            && let Some(paths) = self.entries.get_mut(&key)
            && let Some(position) = paths.iter().position(|other| *other == path)
        {
            paths.swap_remove(position);
            if paths.is_empty() {
                self.entries.remove(&key);
            }
        }
        states(self)
            .into_iter()
            .zip(before)
            .filter(|(after, before)| after != before)
            .filter_map(|(after, _)| after)
            .collect()
    }

    /// Moves a segment's entries from those of one ESI to those of another.
    pub fn change_esi(
        &self,
        segment: SegmentId,
        old: Option<Esi>,
        new: Esi,
    ) -> impl Iterator<Item = Event> {
        let gone = old.into_iter().flat_map(|old| self.under(old)).filter_map(move |(key, _)| {
            let (interface, _) = self.interfaces.get(&(segment, key.tag))?;
            Some(Event::Synced(*interface, key.address, None))
        });
        gone.chain(self.under(new).filter_map(move |(key, _)| self.state(segment, *key)))
    }

    /// The peers' entry for an address, if they have one.
    pub fn offer(
        &self,
        config: &Config,
        segments: &Segments,
        interface: InterfaceId,
        address: IpAddr,
    ) -> Option<Event> {
        let interface = &config.interfaces[interface.index()];
        let key = SyncKey {
            esi: segments.get(interface.segment?).esi()?,
            tag: interface.vlan.ethernet_tag(),
            address,
        };
        self.state(interface.segment?, key).filter(|_| self.entries.contains_key(&key))
    }

    /// The interface that has an Ethernet tag on a segment, and its VRF.
    pub fn interface(&self, segment: SegmentId, tag: u32) -> Option<(InterfaceId, VrfId)> {
        self.interfaces.get(&(segment, tag)).copied()
    }

    /// A probe for each host that a PE has advertised on a segment.
    pub fn probes(&self, segment: SegmentId, esi: Esi, pe: IpAddr) -> impl Iterator<Item = Event> {
        let of_pe =
            self.under(esi).filter(move |(_, paths)| paths.iter().any(|path| path.pe == pe));
        of_pe.filter_map(move |(key, _)| {
            Some(Event::Probe(self.interfaces.get(&(segment, key.tag))?.0, key.address))
        })
    }

    /// `None` if no interface has the key's tag.
    fn state(&self, segment: SegmentId, key: SyncKey) -> Option<Event> {
        let (interface, vrf) = self.interfaces.get(&(segment, key.tag))?;
        let best = self
            .entries
            .get(&key)
            .into_iter()
            .flatten()
            .filter(|path| path.vrfs.contains(vrf))
            .max();
        Some(Event::Synced(*interface, key.address, best.map(|path| path.mac)))
    }

    fn under(&self, esi: Esi) -> impl Iterator<Item = (&SyncKey, &Vec<SyncPath>)> {
        let first = SyncKey { esi, tag: 0, address: Ipv4Addr::UNSPECIFIED.into() };
        self.entries.range(first..).take_while(move |(key, _)| key.esi == esi)
    }
}
