//! What a neighbour's distinct sets of attributes cost us, which a limit on routes does not bound.

use std::collections::BTreeMap;
use std::net::IpAddr;

use plait_config::Neighbor;
use plait_net::VrfId;

use crate::{Attributes, Path};

/// The attributes of a neighbour may take this much, with so much more for each route that it may
/// send, up to the most.
const LEAST_BYTES: usize = 1 << 20;
const BYTES_PER_ROUTE: usize = 4 << 10;
const MOST_BYTES: usize = 2 << 30;
/// Each next hop is tracked, and takes a group. That of a CE takes an ARP or ND entry too.
const NEXT_HOPS_OF_CE: usize = 4096;
const NEXT_HOPS_IN_UNDERLAY: usize = 65_536;

#[derive(Default)]
pub(crate) struct Footprint {
    bytes: usize,
    /// Each with the number of sets that have it.
    next_hops: BTreeMap<IpAddr, u32>,
}

impl Footprint {
    pub fn add(&mut self, attributes: &Attributes) {
        self.bytes += size(attributes);
        *self.next_hops.entry(attributes.next_hop).or_default() += 1;
    }

    pub fn remove(&mut self, attributes: &Attributes) {
        self.bytes -= size(attributes);
        match self.next_hops.get_mut(&attributes.next_hop) {
            Some(sets @ 2..) => *sets -= 1,
            _ => drop(self.next_hops.remove(&attributes.next_hop)),
        }
    }

    /// The limit that it is beyond, in words.
    pub fn excess(&self, neighbor: &Neighbor) -> Option<String> {
        let bytes = MOST_BYTES.min(LEAST_BYTES + BYTES_PER_ROUTE * neighbor.max_routes as usize);
        let next_hops =
            if neighbor.vrf == VrfId::UNDERLAY { NEXT_HOPS_IN_UNDERLAY } else { NEXT_HOPS_OF_CE };
        if self.bytes > bytes {
            Some(format!("its attributes take more than {} KiB", bytes >> 10))
        } else if self.next_hops.len() > next_hops {
            Some(format!("its routes have more than {next_hops} next hops"))
        } else {
            None
        }
    }
}

/// About the memory of one set.
fn size(it: &Attributes) -> usize {
    fn of<T>(list: &[T], each: impl Fn(&T) -> usize) -> usize {
        size_of_val(list) + list.iter().map(each).sum::<usize>()
    }
    size_of::<Attributes>()
        + size_of::<Path>()
        + of(&it.as_path.0, |segment| size_of_val(&segment.asns[..]))
        + size_of_val(&it.cluster_list[..])
        + size_of_val(&it.communities[..])
        + of(it.pmsi.as_slice(), |pmsi| pmsi.identifier.len())
        + of(&it.tunnels, |tunnel| of(&tunnel.sub_tlvs, |tlv| tlv.value.len()))
        + of(it.prefix_sid.as_slice(), |sid| {
            sid.bytes.len() + of(&sid.services, |(_, sids)| size_of_val(&sids[..]))
        })
        + of(&it.other, |attribute| attribute.value.len())
}
