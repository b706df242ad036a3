//! RT-5 routes that resolve through a gateway address or a MAC (RFC 9136 3.2, 4.4.2 and 4.4.3).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use plait_net::{InterfaceId, Mac, VrfId, host_prefix};

use super::candidate::Candidate;
use super::member::{Member, Members};
use super::rib::{Entry, Rib};
use super::select::{Choice, Way};
use super::sweep::Extent;
use super::tracking::NextHop;
use super::{OverlayIndex, Routing};
use crate::counted::count;

/// The IRBs of other PEs in a VRF's SBD, each with the number of its routes.
pub struct Sbd {
    irb: InterfaceId,
    macs: BTreeMap<Mac, u32>,
    /// Those that are not anycast.
    own_macs: BTreeMap<(IpAddr, Mac), u32>,
    anycast_macs: BTreeMap<(Mac, IpAddr), u32>,
}

impl Sbd {
    pub fn new(irb: InterfaceId) -> Self {
        Self {
            irb,
            macs: BTreeMap::new(),
            own_macs: BTreeMap::new(),
            anycast_macs: BTreeMap::new(),
        }
    }

    fn own_irb(&self, pe: IpAddr) -> Option<Member> {
        let (&(_, mac), _) =
            self.own_macs.range((pe, Mac::default())..=(pe, Mac::BROADCAST)).next()?;
        Some(Member::Station(self.irb, mac))
    }

    /// Whether several PEs have an anycast IRB, so that it is reached at their anycast VTEP.
    fn is_shared(&self, mac: Mac) -> bool {
        let second = self.anycast_macs.range((mac, Ipv4Addr::UNSPECIFIED.into())..).nth(1);
        second.is_some_and(|((other, _), _)| *other == mac)
    }
}

impl Rib {
    pub(super) fn resolve_index(&self, vrf: VrfId, index: OverlayIndex) -> Members {
        let members = match index {
            OverlayIndex::Gateway(address) => self.tracked(vrf, &NextHop::index(address)).cloned(),
            OverlayIndex::Mac(mac) => (self.vrfs[vrf.index()].sbd.as_ref())
                .filter(|sbd| sbd.macs.contains_key(&mac))
                .map(|sbd| Members::one(Member::Station(sbd.irb, mac))),
        };
        members.unwrap_or_default()
    }

    /// Where a route leads by itself. An anycast index would lead to other PEs too, so the
    /// advertiser's own IRB takes its place (anycast multihoming 5.1, 3a).
    pub(super) fn indexed_members(&self, vrf: VrfId, way: &Way) -> Members {
        let Some((pe, index)) = way.index.filter(|(pe, _)| self.reach(*pe).is_ok()) else {
            return Members::default();
        };
        let sbd = self.vrfs[vrf.index()].sbd.as_ref().filter(|_| way.anycast.is_some());
        let own_irb = sbd.and_then(|sbd| sbd.own_irb(pe));
        own_irb.map_or_else(|| self.resolve_index(vrf, index), Members::one)
    }

    /// Whether a route leads to an anycast VTEP even by itself, as its PE has no IRB of its own.
    pub(super) fn needs_anycast(&self, vrf: VrfId, way: &Way) -> bool {
        let Some(sbd) = &self.vrfs[vrf.index()].sbd else { return false };
        let is_shared = |(member, _): &(Member, f64)| matches!(*member, Member::Station(_, mac) if sbd.is_shared(mac));
        way.anycast.is_some() && self.indexed_members(vrf, way).shares().iter().any(is_shared)
    }

    /// Only a route to the gateway itself counts, and none that has an index of its own.
    pub(super) fn resolve_gateway(&self, vrf: VrfId, address: IpAddr) -> Option<Members> {
        let prefix = host_prefix(address);
        let mut entry: Entry = self.vrfs[vrf.index()].entries.get(prefix)?.clone();
        entry.candidates.retain(|number| match &self.candidates[*number] {
            Candidate::Evpn(path) => path.index.is_none(),
            other => !matches!(other, Candidate::Static(_)),
        });
        match self.select(vrf, prefix, &entry)? {
            Choice::Fixed(Member::Link(interface) | Member::Host(interface, _)) => {
                Some(Members::one(Member::Gateway(interface, address)))
            }
            Choice::Fixed(Member::Local | Member::Blackhole) => None,
            choice => Some(self.members(vrf, &choice)),
        }
    }
}

impl Routing {
    /// Counts an RT-2 in a VRF's SBD in or out.
    pub(crate) fn count_sbd_mac(
        &mut self,
        vrf: VrfId,
        mac: Mac,
        (pe, is_anycast): (IpAddr, bool),
        is_added: bool,
    ) {
        let Some(sbd) = &mut self.rib.vrfs[vrf.index()].sbd else { return };
        let has_changed = count(&mut sbd.macs, mac, is_added)
            | match is_anycast {
                true => count(&mut sbd.anycast_macs, (mac, pe), is_added),
                false => count(&mut sbd.own_macs, (pe, mac), is_added),
            };
        if has_changed {
            self.precedent.forget();
            self.unsettled.insert(vrf);
            self.sweeps.request(vrf, Extent::Everything);
        }
    }
}
