//! All that selection and resolution read.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};
use plait_bgp::PrefixMap;
use plait_config::{AnycastFallback, Attachment, Config};
use plait_net::{Esi, InterfaceId, IpNet, SegmentId, Service, VrfId, host_prefix};
use smallvec::SmallVec;

use super::aliasing::SegmentView;
use super::candidate::Candidate;
use super::destination::DestinationId;
use super::overlay_index::Sbd;
use super::tracking::{NextHop, Tracked};
use crate::counted::Interned;

pub struct Rib {
    /// The routing tables, and from `first_bridge` on the MAC-VRFs.
    pub vrfs: Vec<Table>,
    first_bridge: usize,
    pub candidates: Interned<Candidate>,
    /// What the A-D routes say of each segment in each VRF and bridge.
    pub views: BTreeMap<(Esi, VrfId), SegmentView>,
    /// How many A-D per ES routes a PE has for a segment, whatever their route targets.
    pub any_per_es: HashMap<(Esi, IpAddr), u32>,
    /// How many symmetric RT-2 routes name each segment in each VRF.
    pub host_routes: BTreeMap<(Esi, VrfId), u32>,
    /// PEs that the underlay has just lost, and whose routes are in delayed deletion.
    pub lost: HashSet<IpAddr>,
    /// Next hops that do not answer BFD, each with its link if it is link-local.
    pub silent: HashSet<(VrfId, Option<InterfaceId>, IpAddr)>,
    pub interfaces: Vec<Interface>,
    pub segments: Vec<OwnSegment>,
    pub segment_ids: HashMap<Esi, SegmentId>,
    pub vteps: Vec<IpAddr>,
    pub anycast_vteps: BTreeSet<IpAddr>,
    pub anycast_fallback: Option<AnycastFallback>,
}

pub struct Interface {
    pub vrf: VrfId,
    pub subnets: Vec<IpNet>,
    pub segment: Option<SegmentId>,
    pub is_on_sbd: bool,
    /// The Ethernet tag that stands for its VLANs.
    pub tag: u32,
    /// The router that its segment's prefixes with that tag are behind.
    pub ce: Option<IpAddr>,
    pub is_up: bool,
}

/// A segment in our configuration.
pub struct OwnSegment {
    pub esi: Option<Esi>,
    pub interfaces: Vec<InterfaceId>,
    /// Each with its MAC-VRF.
    pub circuits: Vec<(InterfaceId, VrfId)>,
    pub anycast: Option<IpAddr>,
    /// For a Layer 3 segment.
    pub ce: Option<(VrfId, Vec<IpAddr>)>,
    /// Whether we learn routes from its CE.
    pub is_adjacent: bool,
}

/// One VRF.
pub struct Table {
    pub entries: PrefixMap<Entry>,
    /// How many entries have each length, for IPv4 and IPv6.
    lengths: [[u32; 129]; 2],
    pub tracked: BTreeMap<NextHop, Tracked>,
    /// Our own.
    pub service: Option<Service>,
    pub sbd: Option<Sbd>,
}

#[derive(Clone, Default)]
pub struct Entry {
    /// Numbers in [`Rib::candidates`]. One that two reflectors sent is there twice.
    pub candidates: SmallVec<[u32; 4]>,
    /// What the data plane has for the prefix.
    pub destination: Option<DestinationId>,
}

impl Entry {
    pub fn remove(&mut self, candidate: u32) -> Option<u32> {
        let position = self.candidates.iter().position(|held| *held == candidate)?;
        Some(self.candidates.swap_remove(position))
    }
}

impl Rib {
    pub fn new(config: &Config) -> Self {
        let ce = |attachment: &Attachment| match attachment {
            Attachment::Ce { vrf, addresses } => Some((*vrf, addresses.clone())),
            _ => None,
        };
        let segments = config.segments.iter();
        let mut segments: Vec<_> = segments
            .map(|it| OwnSegment {
                esi: None,
                interfaces: Vec::new(),
                circuits: Vec::new(),
                anycast: it.anycast_vtep,
                ce: ce(&it.attachment),
                is_adjacent: false,
            })
            .collect();
        let mut interfaces = Vec::new();
        for (id, interface) in InterfaceId::enumerate(&config.interfaces) {
            let subnets = interface.addresses.iter().map(IpNet::trunc).collect();
            interfaces.push(Interface {
                vrf: interface.vrf,
                subnets,
                segment: interface.segment,
                is_on_sbd: interface.is_on_sbd(),
                tag: interface.vlan.ethernet_tag(),
                ce: interface.ce.first().copied(),
                is_up: false,
            });
            if let Some(segment) = interface.segment {
                segments[segment.index()].interfaces.push(id);
            }
        }
        for (id, circuit) in config.circuits() {
            if let Some(segment) = circuit.segment {
                segments[segment.index()].circuits.push((id, config.mac_vrf(circuit.bridge)));
            }
        }
        let table = |(_, vrf): (VrfId, &plait_config::Vrf)| Table {
            entries: PrefixMap::default(),
            lengths: [[0; 129]; 2],
            tracked: BTreeMap::new(),
            service: vrf.service,
            sbd: None,
        };
        let mut vrfs: Vec<Table> = config.all_vrfs().map(table).collect();
        for (id, irb) in InterfaceId::enumerate(&interfaces).filter(|(_, it)| it.is_on_sbd) {
            vrfs[irb.vrf.index()].sbd = Some(Sbd::new(id));
        }
        Self {
            vrfs,
            first_bridge: config.vrfs.len(),
            candidates: Interned::default(),
            views: BTreeMap::new(),
            any_per_es: HashMap::default(),
            host_routes: BTreeMap::new(),
            lost: HashSet::default(),
            silent: HashSet::default(),
            interfaces,
            segments,
            segment_ids: HashMap::default(),
            vteps: config.router.vteps().collect(),
            anycast_vteps: config.anycast_vteps(),
            anycast_fallback: config.evpn.anycast_fallback,
        }
    }

    pub fn is_bridge(&self, vrf: VrfId) -> bool {
        vrf.index() >= self.first_bridge
    }

    pub fn is_up(&self, interface: InterfaceId) -> bool {
        self.interfaces[interface.index()].is_up
    }

    pub fn own_segment(&self, esi: Esi) -> Option<&OwnSegment> {
        self.segment_ids.get(&esi).map(|id| &self.segments[id.index()])
    }

    pub fn candidates_of<'a>(
        &'a self,
        entry: &'a Entry,
    ) -> impl Iterator<Item = &'a Candidate> + Clone {
        entry.candidates.iter().map(|number| &self.candidates[*number])
    }
}

impl Table {
    /// Counts an entry in or out.
    pub fn count(&mut self, prefix: IpNet, change: i32) {
        let count = &mut self.lengths[usize::from(prefix.addr().is_ipv6())]
            [usize::from(prefix.prefix_len())];
        *count = count.saturating_add_signed(change);
    }

    /// How many entries are IPv4, and how many IPv6.
    pub fn sizes(&self) -> [u64; 2] {
        self.lengths.each_ref().map(|counts| counts.iter().copied().map(u64::from).sum())
    }

    /// The entries that cover an address, longest first.
    pub fn covering(&self, address: IpAddr) -> impl Iterator<Item = (IpNet, &Entry)> {
        let counts = &self.lengths[usize::from(address.is_ipv6())];
        (0..=host_prefix(address).prefix_len())
            .rev()
            .filter(|length| counts[usize::from(*length)] > 0)
            .filter_map(move |length| {
                let prefix = IpNet::new(address, length).ok()?.trunc();
                Some((prefix, self.entries.get(prefix)?))
            })
    }

    /// Whether a prefix covers a tracked next hop.
    pub fn tracks_within(&self, prefix: IpNet) -> bool {
        let next = || self.tracked.range(NextHop::least(prefix.addr())..).next();
        !self.tracked.is_empty() && next().is_some_and(|(hop, _)| prefix.contains(&hop.address))
    }
}
