//! Writes path attributes as one kind of peer is to see them (RFC 4271 5.1).

use std::net::Ipv4Addr;

use super::{Peering, as_path, code, flag, tunnel};
use crate::bytes::Put;
use crate::{Attributes, RawAttribute};

/// The attributes of one UPDATE, in any order.
struct List(Vec<RawAttribute>);

impl List {
    fn add(&mut self, code: u8, write: impl FnOnce(&mut Vec<u8>)) {
        let mut value = Vec::new();
        write(&mut value);
        let flags = flag::category_of(code).unwrap_or(flag::CATEGORY);
        self.0.push(RawAttribute { flags, code, value });
    }

    fn add_paths(&mut self, attributes: &Attributes, peering: &Peering) {
        let wide = peering.four_octet_as;
        let mut path = attributes.as_path.clone();
        if peering.is_external() {
            path.0.retain(|segment| !segment.is_confederation());
            path.prepend(peering.local_asn);
        }
        self.add(code::AS_PATH, |out| as_path::write(out, &path.0, wide));
        if !wide && path.asns().any(|asn| asn > 0xffff) {
            let segments = path.0.iter().filter(|segment| !segment.is_confederation());
            self.add(code::AS4_PATH, |out| as_path::write(out, segments, true));
        }
        let Some((asn, address)) = attributes.aggregator else { return };
        let mut add_aggregator = |code, wide| {
            self.add(code, |out| {
                as_path::write_asn(out, asn, wide);
                out.extend(address.octets());
            });
        };
        add_aggregator(code::AGGREGATOR, wide);
        if !wide && asn > 0xffff {
            add_aggregator(code::AS4_AGGREGATOR, true);
        }
    }

    fn add_internal(&mut self, attributes: &Attributes) {
        let local_pref = attributes.local_pref.unwrap_or(Attributes::DEFAULT_LOCAL_PREF);
        self.add(code::LOCAL_PREF, |out| out.put_u32(local_pref));
        if let Some(id) = attributes.originator_id {
            self.add(code::ORIGINATOR_ID, |out| out.extend(id.octets()));
        }
        if !attributes.cluster_list.is_empty() {
            let ids = attributes.cluster_list.iter().flat_map(|id| id.octets());
            self.add(code::CLUSTER_LIST, |out| out.extend(ids));
        }
    }

    fn add_optional(&mut self, attributes: &Attributes) {
        if let Some(med) = attributes.med {
            self.add(code::MED, |out| out.put_u32(med));
        }
        let has_exact = attributes.other.iter().any(|it| it.code == code::EXTENDED_COMMUNITIES);
        if !attributes.communities.is_empty() && !has_exact {
            let bytes = attributes.communities.iter().flat_map(|c| <[u8; 8]>::from(*c));
            self.add(code::EXTENDED_COMMUNITIES, |out| out.extend(bytes));
        }
        if let Some(pmsi) = &attributes.pmsi {
            self.add(code::PMSI, |out| tunnel::write_pmsi(out, pmsi));
        }
        if !attributes.tunnels.is_empty() {
            self.add(code::TUNNEL_ENCAPSULATION, |out| tunnel::write(out, &attributes.tunnels));
        }
        if let Some(prefix_sid) = &attributes.prefix_sid {
            self.add(code::PREFIX_SID, |out| out.extend(&prefix_sid.bytes));
        }
    }
}

/// Every attribute but MP_REACH_NLRI, by ascending code.
pub(super) fn write(
    attributes: &Attributes,
    next_hop: Option<Ipv4Addr>,
    peering: &Peering,
) -> Vec<u8> {
    let mut list = List(Vec::new());
    list.add(code::ORIGIN, |out| out.push(attributes.origin as u8));
    list.add_paths(attributes, peering);
    if let Some(next_hop) = next_hop {
        list.add(code::NEXT_HOP, |out| out.extend(next_hop.octets()));
    }
    if !peering.is_external() {
        list.add_internal(attributes);
    }
    list.add_optional(attributes);
    list.0.extend(attributes.other.iter().cloned());
    list.0.sort_by_key(|attribute| attribute.code);

    let mut out = Vec::new();
    for RawAttribute { flags, code, value } in list.0 {
        let wide = value.len() > 255;
        let length_flag = if wide { flag::EXTENDED_LENGTH } else { 0 };
        out.extend([flags & (flag::CATEGORY | flag::PARTIAL) | length_flag, code]);
        out.put_value(wide, |out| out.extend(value));
    }
    out
}
