//! The part of a configuration that describes bridges, their IRBs, and anycast VTEPs.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use plait_net::{BridgeId, InterfaceId, Label, LinkId, Mac, SegmentId, VlanTags, VrfId};

use crate::{Config, Interface, Vrf};

/// A broadcast domain.
#[derive(Debug, Clone, PartialEq)]
pub struct Bridge {
    /// Its name, service and targets. The VLANs of a VLAN-aware bridge are named `NAME.VLAN`, and
    /// share the RD and the targets.
    pub mac_vrf: Vrf,
    /// The Ethernet tag of its routes.
    pub ethernet_tag: u32,
    /// The label that flooded frames are to come with, over MPLS.
    pub flood_label: Option<Label>,
    /// The numbers of its circuits' [`InterfaceId`]s.
    pub circuits: Range<u16>,
    /// Its routed interface.
    pub irb: Option<InterfaceId>,
    /// The largest payload of a frame.
    pub mtu: u16,
    /// How long a learned MAC lasts without a frame from it.
    pub ageing: Duration,
    /// The most MACs that this PE learns in it.
    pub mac_limit: u32,
    /// Whether this PE answers ARP and ND for the hosts that it knows.
    pub suppresses_arp_nd: bool,
    /// Whether frames for an unknown MAC are flooded.
    pub floods_unknown: bool,
}

impl Bridge {
    /// The name of its `[bridge.NAME]`.
    pub fn table(&self) -> &str {
        self.mac_vrf.name.split('.').next().unwrap_or_default()
    }

    /// Whether this PE reads its hosts' ARP and ND.
    pub fn is_snooped(&self) -> bool {
        self.suppresses_arp_nd || self.irb.is_some()
    }

    /// Its circuits.
    pub fn circuits(&self) -> impl Iterator<Item = InterfaceId> + use<> {
        self.circuits.clone().map(InterfaceId)
    }
}

/// An attachment circuit: a link, or a VLAN of one, in a bridge.
#[derive(Debug, Clone, PartialEq)]
pub struct Circuit {
    /// The link's name, and after a dot each tag.
    pub name: String,
    /// Its bridge.
    pub bridge: BridgeId,
    /// Its port or bundle.
    pub link: LinkId,
    /// Its tags.
    pub vlan: VlanTags,
    /// The Ethernet type that we send on the outermost tag.
    pub vlan_type: u16,
    /// The segment that has its link, or its outermost VLAN.
    pub segment: Option<SegmentId>,
    /// The addresses that are here and cannot move.
    pub sticky_macs: Vec<Mac>,
}

/// What joins a routed interface to a bridge.
#[derive(Debug, Clone, PartialEq)]
pub struct Irb {
    /// The bridge.
    pub bridge: BridgeId,
    /// How other PEs route to it.
    pub mode: IrbMode,
    /// Whether its own MAC and addresses are advertised.
    pub is_advertised: bool,
    /// In an SBD, the addresses that it shares with the other PEs of its anycast VTEP.
    pub anycast_addresses: Vec<IpAddr>,
}

/// How other PEs route to a bridge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IrbMode {
    /// Through the VRF's own tunnel (RFC 9135 5).
    Symmetric,
    /// Through the bridge's tunnel, from an IRB of their own (RFC 9135 6).
    Asymmetric,
    /// The bridge is the VRF's SBD, and leads to all its prefixes (RFC 9136 4.4.2 and 4.4.3).
    Supplementary,
}

/// The detection of duplicate addresses (RFC 7432 15.1, RFC 9161 3.7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Duplicates {
    /// So many moves make a duplicate.
    pub moves: u32,
    /// The time within which they count.
    pub window: Duration,
    /// How long a duplicate is held where it is.
    pub retry: Duration,
}

/// The fallback from an anycast VTEP (anycast multihoming 3, 5f and annex).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AnycastFallback {
    /// A segment with fewer PEs is reached at their own VTEPs.
    pub threshold: u32,
    /// How long a new segment's PEs have to show up before they are counted.
    pub collect: Duration,
}

impl Config {
    /// The circuits, with their ids.
    pub fn circuits(&self) -> impl Iterator<Item = (InterfaceId, &Circuit)> + Clone {
        (self.interfaces.len() as u16..=u16::MAX).map(InterfaceId).zip(&self.circuits)
    }

    /// `None` for a routed interface.
    pub fn circuit(&self, id: InterfaceId) -> Option<&Circuit> {
        self.circuits.get(id.index().checked_sub(self.interfaces.len())?)
    }

    /// The name of a routed interface or a circuit.
    pub fn interface_name(&self, id: InterfaceId) -> &str {
        self.circuit(id).map_or_else(|| &self.interfaces[id.index()].name, |it| &it.name)
    }

    /// The routed interfaces and the circuits of a link, each with its tags, MTU and segment.
    pub fn users_of(
        &self,
        link: LinkId,
    ) -> impl Iterator<Item = (InterfaceId, VlanTags, u16, Option<SegmentId>)> {
        let routed = InterfaceId::enumerate(&self.interfaces)
            .filter(move |(_, it)| it.link == Some(link))
            .map(|(id, it)| (id, it.vlan, it.mtu, it.segment));
        let bridged = self.circuits().filter(move |(_, it)| it.link == link);
        routed.chain(
            bridged.map(|(id, it)| (id, it.vlan, self.bridges[it.bridge.index()].mtu, it.segment)),
        )
    }

    /// The id of a bridge's MAC-VRF.
    pub fn mac_vrf(&self, bridge: BridgeId) -> VrfId {
        VrfId(self.vrfs.len() as u16 + bridge.0)
    }

    /// The bridge whose MAC-VRF this is. `None` for a routing table.
    pub fn bridge_of(&self, vrf: VrfId) -> Option<BridgeId> {
        vrf.0.checked_sub(self.vrfs.len() as u16).map(BridgeId)
    }

    /// A routing table, or a bridge's MAC-VRF.
    pub fn vrf(&self, id: VrfId) -> &Vrf {
        match self.bridge_of(id) {
            Some(bridge) => &self.bridges[bridge.index()].mac_vrf,
            None => &self.vrfs[id.index()],
        }
    }

    /// The routing tables, and then the MAC-VRFs.
    pub fn all_vrfs(&self) -> impl Iterator<Item = (VrfId, &Vrf)> {
        let mac_vrfs = self.bridges.iter().map(|bridge| &bridge.mac_vrf);
        (0..=u16::MAX).map(VrfId).zip(self.vrfs.iter().chain(mac_vrfs))
    }

    /// A bridge's IRB.
    pub fn irb_of(&self, bridge: BridgeId) -> Option<(InterfaceId, &Interface, &Irb)> {
        let id = self.bridges[bridge.index()].irb?;
        let interface = &self.interfaces[id.index()];
        Some((id, interface, interface.irb.as_ref()?))
    }

    /// The anycast VTEPs of segments and interfaces.
    pub fn anycast_vteps(&self) -> BTreeSet<IpAddr> {
        let of_segments = self.segments.iter().filter_map(|segment| segment.anycast_vtep);
        of_segments.chain(self.interfaces.iter().filter_map(|it| it.anycast_vtep)).collect()
    }
}

impl Interface {
    /// Whether it is the IRB of its VRF's SBD.
    pub fn is_on_sbd(&self) -> bool {
        self.irb.as_ref().is_some_and(|irb| irb.mode == IrbMode::Supplementary)
    }

    /// In an SBD, the MAC that it shares with the other PEs of its anycast VTEP.
    pub fn anycast_mac(&self) -> Option<Mac> {
        self.anycast_vtep.filter(|_| self.is_on_sbd()).map(Mac::derived_from)
    }
}
