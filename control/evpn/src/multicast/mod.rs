//! Tenant multicast (RFC 9251; L3 multihoming 3.7). A VRF plays the part that the supplementary
//! broadcast domain has in RFC 9625: its RT-3 tells how to reach it, and its RT-6 what it wants.

pub mod flags;
mod import;
mod trees;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use plait_config::Config;
use plait_net::{
    Channel, Esi, Interest, InterfaceId, IpNet, Rd, SegmentId, Versions, VrfId, host_prefix,
};

use crate::Evpn;
use crate::routing::Access;

/// A group in a VRF, or for (*,*) all groups of an IP version.
pub type Groups = (VrfId, IpNet);

/// A tunnel to a PE.
type Endpoint = (IpAddr, Access);

/// A route's originator and RD. One VRF here may import from several on a PE.
type FarVrf = (IpAddr, Rd);

/// Routes are counted, as each reflector sends them once.
type Routes<K, V> = BTreeMap<K, BTreeMap<V, u32>>;

#[derive(Default)]
pub struct Multicast {
    interfaces: Vec<InterfaceId>,
    vrfs: BTreeSet<VrfId>,
    /// The interfaces that are up, and on a segment also ours to send onto.
    forwarding: BTreeSet<InterfaceId>,
    local: BTreeMap<(VrfId, Channel, InterfaceId), Interest>,
    /// RT-3.
    endpoints: Routes<(VrfId, FarVrf), Endpoint>,
    /// RT-6, with each one's source.
    requests: Routes<Groups, (Option<IpAddr>, FarVrf)>,
    /// RT-7, by ESI and Ethernet tag, with the VRFs that each names.
    joins: Routes<(Esi, u32, Channel), (VrfId, Versions)>,
    /// The trees in the data plane, with the tunnels that each holds.
    installed: BTreeMap<Groups, Vec<Endpoint>>,
    stale: BTreeSet<Groups>,
}

const LEAST: Channel = Channel { group: IpAddr::V4(Ipv4Addr::UNSPECIFIED), source: None };

impl Multicast {
    pub fn new(config: &Config) -> Self {
        let interfaces = config.multicast_interfaces().map(|(id, _)| id).collect();
        Self { interfaces, vrfs: config.multicast_vrfs(), ..Self::default() }
    }

    pub fn backlog(&self) -> usize {
        self.stale.len()
    }

    pub fn interest(&self, vrf: VrfId, channel: Channel, interface: InterfaceId) -> Interest {
        self.local.get(&(vrf, channel, interface)).copied().unwrap_or_default()
    }

    /// What is wanted on the interfaces that we send onto.
    pub fn wanted(&self, vrf: VrfId, channel: Channel) -> Versions {
        let entries = self.local_from(vrf, channel).take_while(|(other, ..)| *other == channel);
        let ours = entries.filter(|(_, interface, _)| self.forwarding.contains(interface));
        ours.fold(Versions::default(), |all, (.., interest)| all | interest.wanted)
    }

    fn local_from(
        &self,
        vrf: VrfId,
        first: Channel,
    ) -> impl Iterator<Item = (Channel, InterfaceId, Interest)> {
        let entries = self.local.range((vrf, first, InterfaceId(0))..);
        entries.take_while(move |(key, _)| key.0 == vrf).map(|(key, it)| (key.1, key.2, *it))
    }
}

impl Evpn {
    /// Tells how a channel stands on an interface.
    pub fn set_interest(&mut self, interface: InterfaceId, channel: Channel, interest: Interest) {
        let key = (self.config.interfaces[interface.index()].vrf, channel, interface);
        match interest == Interest::default() {
            true => self.multicast.local.remove(&key),
            false => self.multicast.local.insert(key, interest),
        };
        self.touch_channel(interface, channel);
    }

    /// Whether this PE is the one to send multicast onto an interface.
    pub fn forwards_multicast(&self, interface: InterfaceId) -> bool {
        self.multicast.forwarding.contains(&interface)
    }

    /// Follows a change in an interface's state or in its segment's DF.
    pub(crate) fn review_forwarding(&mut self, id: InterfaceId) {
        let interface = &self.config.interfaces[id.index()];
        let forwards = interface.multicast
            && self.routing.is_up(id)
            && interface.segment.is_none_or(|it| self.segments.get(it).acts_as_df(interface.vrf));
        let forwarding = &mut self.multicast.forwarding;
        if if forwards { forwarding.insert(id) } else { forwarding.remove(&id) } {
            self.touch_channels(id);
        }
    }

    pub(crate) fn multicast_on(&self, segment: SegmentId) -> Vec<InterfaceId> {
        let is_on = |id: &InterfaceId| self.config.interfaces[id.index()].segment == Some(segment);
        self.multicast.interfaces.iter().copied().filter(is_on).collect()
    }

    fn touch_channels(&mut self, id: InterfaceId) {
        let entries = self.multicast.local_from(self.config.interfaces[id.index()].vrf, LEAST);
        let channels: Vec<_> = entries.filter(|it| it.1 == id).map(|it| it.0).collect();
        channels.into_iter().for_each(|channel| self.touch_channel(id, channel));
    }

    fn touch_channel(&mut self, interface: InterfaceId, channel: Channel) {
        let vrf = self.config.interfaces[interface.index()].vrf;
        self.multicast.stale.insert((vrf, host_prefix(channel.group)));
        self.originator.touch_channel(vrf, interface, channel);
    }
}
