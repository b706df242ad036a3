//! Routes from a CE's or the underlay's BGP, and from daemons that write to the kernel.

use std::net::IpAddr;

use plait_bgp::{PeerId, Preference, Route, retain_multipath};
use plait_net::{InterfaceId, IpNet, SegmentId, VrfId, is_link_local};

use super::candidate::{Candidate, Heritage};
use super::member::{Member, Members};
use super::rib::{Entry, Rib};
use super::select::Choice;
use super::tracking::{NextHop, Scope};
use super::{Notice, Routing};

/// One next hop of a prefix.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Learned {
    pub vrf: VrfId,
    pub hop: NextHop,
    /// `None` for a route from the kernel.
    pub bgp: Option<(Preference, PeerId)>,
    pub heritage: Heritage,
}

impl Learned {
    fn of(route: &Route<'_>) -> Self {
        let (source, address) = (route.path.source, route.path.attributes.next_hop);
        let interface = route.site.interface.filter(|_| is_link_local(address));
        Self {
            vrf: route.site.vrf,
            hop: NextHop { address, scope: Scope::Learned, interface },
            bgp: Some((route.path.preference, source.peer)),
            // Only a VRF's routes go on into another family.
            heritage: (route.site.vrf != VrfId::UNDERLAY)
                .then(|| route.path.attributes.heritage())
                .flatten(),
        }
    }
}

impl Rib {
    pub(super) fn learned<'a>(&'a self, entry: &'a Entry) -> impl Iterator<Item = &'a Learned> {
        self.candidates_of(entry).filter_map(|candidate| match candidate {
            Candidate::Learned(route) => Some(route),
            _ => None,
        })
    }

    /// The usable routes that are equally best, sorted. There are none if another PE has a better.
    pub fn best_learned<'a>(
        &'a self,
        vrf: VrfId,
        prefix: IpNet,
        entry: &'a Entry,
    ) -> Vec<&'a Learned> {
        let usable = self.learned(entry).filter(|route| self.tracked(vrf, &route.hop).is_some());
        let mut routes: Vec<&Learned> = usable.collect();
        retain_best(&mut routes, |route| route);
        routes.sort_unstable();
        routes.retain(|route| !self.is_outranked(route, prefix, entry));
        // The nearest next hop wins (RFC 4271 9.1.2.2 e).
        if routes.iter().any(|route| !self.is_across_overlay(route)) {
            routes.retain(|route| !self.is_across_overlay(route));
        }
        routes
    }

    fn is_across_overlay(&self, route: &Learned) -> bool {
        let members = self.tracked(route.vrf, &route.hop).map_or(&[][..], Members::shares);
        members.iter().any(|(member, _)| matches!(member, Member::Tunnel(..)))
    }

    pub fn select_learned(&self, vrf: VrfId, prefix: IpNet, entry: &Entry) -> Option<Choice> {
        let mut hops: Vec<_> =
            self.best_learned(vrf, prefix, entry).iter().map(|it| it.hop).collect();
        hops.dedup();
        (!hops.is_empty()).then(|| Choice::Via(hops.into()))
    }

    /// A CE's route meets those of other PEs in BGP's decision process, and wins a tie.
    fn is_outranked(&self, route: &Learned, prefix: IpNet, entry: &Entry) -> bool {
        route.bgp.is_some_and(|(own, _)| {
            self.best_paths(route.vrf, prefix, entry)
                .iter()
                .any(|(it, _)| it.preference.outranks(own))
        })
    }

    /// Where an entry's routes lead a next hop that has this scope, resolved from scratch.
    pub fn resolve_learned(
        &self,
        scope: Scope,
        (prefix, entry): (IpNet, &Entry),
        pending: &mut Vec<IpAddr>,
    ) -> Option<Members> {
        let scope = if scope == Scope::Ce { scope } else { Scope::Learned };
        let resolved = self
            .learned(entry)
            .map(|it| (it, self.resolve(it.vrf, NextHop { scope, ..it.hop }, pending)));
        let mut routes: Vec<_> = resolved.filter(|(_, members)| !members.is_empty()).collect();
        retain_best(&mut routes, |(route, _)| route);
        routes.retain(|(route, _)| scope == Scope::Ce || !self.is_outranked(route, prefix, entry));
        routes.sort_by_key(|(route, _)| route.hop);
        routes.dedup_by_key(|(route, _)| route.hop);
        (!routes.is_empty()).then(|| Members::join(routes.into_iter().map(|(_, it)| (it, 1.0))))
    }
}

/// The kernel's routes come from an IGP, and win over BGP.
fn retain_best<T>(routes: &mut Vec<T>, route: impl Fn(&T) -> &Learned) {
    let mut bgp: Vec<(Preference, T)> = Vec::new();
    for item in std::mem::take(routes) {
        match route(&item).bgp {
            Some((preference, _)) => bgp.push((preference, item)),
            None => routes.push(item),
        }
    }
    if routes.is_empty() {
        retain_multipath(&mut bgp, |(preference, _)| *preference);
        routes.extend(bgp.into_iter().map(|(_, item)| item));
    }
}

impl Routing {
    /// Announces, replaces or withdraws a BGP unicast route.
    pub(crate) fn change_unicast(
        &mut self,
        prefix: IpNet,
        old: Option<&Route<'_>>,
        new: Option<&Route<'_>>,
    ) {
        let Some(vrf) = new.or(old).map(|route| route.site.vrf) else { return };
        let [old, new] =
            [old, new].map(|route| route.map(|it| Candidate::Learned(Learned::of(it))));
        if old != new {
            self.exchange(vrf, prefix, old.as_ref(), new.as_ref());
        }
    }

    /// Sets the gateways that the kernel has for a prefix.
    pub(crate) fn set_kernel_route(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        gateways: &[(InterfaceId, IpAddr)],
    ) {
        let route = |&(interface, address): &(InterfaceId, IpAddr)| {
            let hop = NextHop { address, scope: Scope::Learned, interface: Some(interface) };
            Candidate::Learned(Learned { vrf, hop, bgp: None, heritage: None })
        };
        self.kernel_journal.note((vrf, prefix));
        let after: Vec<Candidate> = gateways.iter().map(route).collect();
        let entry = self.rib.vrfs[vrf.index()].entries.get(prefix);
        let before = entry.into_iter().flat_map(|entry| self.rib.learned(entry));
        let before: Vec<Candidate> =
            before.filter(|it| it.bgp.is_none()).cloned().map(Candidate::Learned).collect();
        for new in after.iter().filter(|route| !before.contains(route)) {
            self.exchange(vrf, prefix, None, Some(new));
        }
        for old in before.iter().filter(|route| !after.contains(route)) {
            self.exchange(vrf, prefix, Some(old), None);
        }
    }

    /// Tells whether a next hop fails to answer BFD. While it does, nothing goes through it.
    pub(crate) fn set_silent(
        &mut self,
        vrf: VrfId,
        link: Option<InterfaceId>,
        address: IpAddr,
        is_silent: bool,
    ) {
        let key = (vrf, link.filter(|_| is_link_local(address)), address);
        let silent = &mut self.rib.silent;
        if if is_silent { silent.insert(key) } else { silent.remove(&key) } {
            self.unsettled.insert(vrf);
        }
    }

    /// Whether a next hop fails to answer BFD.
    pub fn is_silent(&self, vrf: VrfId, link: Option<InterfaceId>, address: IpAddr) -> bool {
        self.rib.silent.contains(&(vrf, link.filter(|_| is_link_local(address)), address))
    }

    /// Whether a learned route's next hop lies behind another PE.
    pub(crate) fn is_across_overlay(&self, route: &Learned) -> bool {
        self.rib.is_across_overlay(route)
    }

    /// The segment that a learned next hop lies on. An IGP names a CE by its address on the link,
    /// so that counts if our route to the CE's own address has it as a gateway.
    pub(crate) fn segment_of(&self, vrf: VrfId, hop: NextHop) -> Option<SegmentId> {
        self.segment_at(vrf, hop.address, hop.interface).or_else(|| {
            let gateway = (hop.interface?, hop.address);
            let mut segments = SegmentId::enumerate(&self.rib.segments);
            let (id, _) = segments.find(|(_, segment)| {
                let ces = segment.ce.iter().filter(|(home, _)| *home == vrf).flat_map(|it| &it.1);
                let mut ways = ces.filter_map(|ce| self.rib.tracked(vrf, &NextHop::ce(*ce)));
                ways.any(|members| members.gateways().any(|other| other == gateway))
            })?;
            Some(id)
        })
    }

    /// Tells each Layer 3 segment of a VRF whether we learn routes from its CE (IP aliasing 3.1).
    pub(super) fn review_adjacencies(&mut self, vrf: VrfId) {
        let tracked = &self.rib.vrfs[vrf.index()].tracked;
        let segments: Vec<SegmentId> = tracked.values().filter_map(|it| it.segment).collect();
        let hops = tracked.keys().filter(|hop| hop.scope == Scope::Learned && !segments.is_empty());
        let adjacent: Vec<SegmentId> = hops.filter_map(|hop| self.segment_of(vrf, *hop)).collect();
        for id in segments {
            let is_adjacent = adjacent.contains(&id);
            if std::mem::replace(&mut self.rib.segments[id.index()].is_adjacent, is_adjacent)
                != is_adjacent
            {
                self.fib.notices.push_back(Notice::Adjacent(id, is_adjacent));
            }
        }
    }
}
