//! What a segment elects a DF for, and by which Ethernet tag (RFC 7432 8.5, RFC 8584 1.1 and 4.1).

use std::collections::BTreeMap;

use foldhash::HashMap;
use plait_config::{Attachment, Config, IrbMode};
use plait_net::{SegmentId, VlanTags, VrfId};

/// The tag of what has no VLAN. It may not be zero, and this is the default VLAN of IEEE 802.1Q.
const UNTAGGED: u32 = 1;

#[derive(Debug, Clone, Copy)]
pub struct Tag {
    /// The lowest VLAN of the VRF or bridge on the segment.
    pub own: u32,
    /// The lowest of its whole VLAN-aware bridge, or else the same.
    pub bundle: u32,
    pub is_bridge: bool,
}

/// For each segment, its VRFs and MAC-VRFs. A VRF is on it also through a symmetric IRB.
pub fn of_segments(config: &Config) -> Vec<BTreeMap<VrfId, Tag>> {
    let mut all = vec![BTreeMap::new(); config.segments.len()];
    let mut bundles = HashMap::<_, u32>::default();
    let mut add = |segment: SegmentId, vrf, vlan: VlanTags| {
        let own = vlan.ethernet_tag().max(UNTAGGED);
        let new = Tag { own, bundle: own, is_bridge: config.bridge_of(vrf).is_some() };
        let tag: &mut Tag = all[segment.index()].entry(vrf).or_insert(new);
        tag.own = tag.own.min(own);
        let lowest = bundles.entry((segment, config.vrf(vrf).rd)).or_insert(own);
        *lowest = own.min(*lowest);
    };
    for (id, segment) in SegmentId::enumerate(&config.segments) {
        if let Attachment::Ce { vrf, .. } = segment.attachment {
            add(id, vrf, VlanTags::Untagged);
        }
    }
    for interface in &config.interfaces {
        interface.segment.into_iter().for_each(|id| add(id, interface.vrf, interface.vlan));
    }
    for circuit in &config.circuits {
        let irb = config.irb_of(circuit.bridge).filter(|(.., irb)| irb.mode == IrbMode::Symmetric);
        for vrf in irb.map(|(_, it, _)| it.vrf).into_iter().chain([config.mac_vrf(circuit.bridge)])
        {
            circuit.segment.into_iter().for_each(|id| add(id, vrf, circuit.vlan));
        }
    }
    for (id, tags) in (0..).map(SegmentId).zip(&mut all) {
        for (vrf, tag) in tags {
            tag.bundle = bundles[&(id, config.vrf(*vrf).rd)];
        }
    }
    all
}
