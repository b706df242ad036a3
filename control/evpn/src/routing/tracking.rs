//! Next hop tracking, for static and learned routes, the CEs of Layer 3 segments, and other PEs.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{InterfaceId, SegmentId, VrfId};

use super::member::Members;
use super::rib::Rib;
use super::sweep::Extent;
use super::{Notice, Routing};

/// What a next hop is for, which limits the routes that may resolve it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scope {
    /// No EVPN route (IP aliasing 2), and no default route.
    Ce,
    Vtep,
    /// The gateway address of an RT-5.
    Index,
    /// No default route, which would hide that a BGP next hop is gone.
    Learned,
    Any,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub address: IpAddr,
    pub scope: Scope,
    /// The link that it is on, if the configuration names one.
    pub interface: Option<InterfaceId>,
}

impl NextHop {
    pub fn ce(address: IpAddr) -> Self {
        Self { address, scope: Scope::Ce, interface: None }
    }

    pub fn vtep(address: IpAddr) -> Self {
        Self { address, scope: Scope::Vtep, interface: None }
    }

    pub fn index(address: IpAddr) -> Self {
        Self { address, scope: Scope::Index, interface: None }
    }

    /// The CE behind an interface of a segment.
    pub fn ce_on(interface: InterfaceId, address: IpAddr) -> Self {
        Self { interface: Some(interface), ..Self::ce(address) }
    }

    /// Sorts before every other with this address.
    pub fn least(address: IpAddr) -> Self {
        Self::ce(address)
    }
}

pub struct Tracked {
    users: u32,
    members: Members,
    /// The positions of the static routes that use it.
    pub static_routes: Vec<usize>,
    /// The segment whose CE it is.
    pub segment: Option<SegmentId>,
}

impl Rib {
    /// The members of a tracked next hop, if it has any.
    pub fn tracked(&self, vrf: VrfId, hop: &NextHop) -> Option<&Members> {
        self.vrfs[vrf.index()]
            .tracked
            .get(hop)
            .map(|tracked| &tracked.members)
            .filter(|members| !members.is_empty())
    }
}

impl Routing {
    pub(super) fn track(&mut self, vrf: VrfId, hop: NextHop) -> &mut Tracked {
        let is_new = !self.rib.vrfs[vrf.index()].tracked.contains_key(&hop);
        let members =
            if is_new { self.rib.resolve(vrf, hop, &mut Vec::new()) } else { Members::default() };
        if is_new && hop.scope == Scope::Learned {
            self.unsettled.insert(vrf);
        }
        let new = Tracked { users: 0, members, static_routes: Vec::new(), segment: None };
        let tracked = self.rib.vrfs[vrf.index()].tracked.entry(hop).or_insert(new);
        tracked.users += 1;
        tracked
    }

    pub(super) fn untrack(&mut self, vrf: VrfId, hop: NextHop) {
        let table = &mut self.rib.vrfs[vrf.index()].tracked;
        if let Some(tracked) = table.get_mut(&hop) {
            tracked.users -= 1;
            if tracked.users == 0 {
                table.remove(&hop);
                self.unsettled.extend((hop.scope == Scope::Learned).then_some(vrf));
            }
        }
    }

    /// Resolves a VRF's next hops again, and reprograms what stands on them.
    pub(super) fn retrack(&mut self, now: Instant, vrf: VrfId) {
        let mut hops: Vec<NextHop> = self.rib.vrfs[vrf.index()].tracked.keys().copied().collect();
        // EVPN routes stand on CEs, and static routes on EVPN routes.
        hops.sort_by_key(|hop| hop.scope);
        let mut pes_changed = false;
        for hop in hops {
            let members = self.rib.resolve(vrf, hop, &mut Vec::new());
            let is_reachable = !members.is_empty();
            let Some(tracked) =
                self.rib.vrfs[vrf.index()].tracked.get_mut(&hop).filter(|it| it.members != members)
            else {
                continue;
            };
            if self.watch.covers(vrf)
                && hop.scope != Scope::Vtep
                && !members.gateways().eq(tracked.members.gateways())
            {
                let is_index = hop.scope == Scope::Index;
                self.sweeps.request(vrf, if is_index { Extent::Everything } else { Extent::Local });
            }
            let was_reachable = !std::mem::replace(&mut tracked.members, members).is_empty();
            if !tracked.static_routes.is_empty() {
                self.fib.notices.push_back(Notice::StaticRoutes(vrf, hop));
            }
            if is_reachable == was_reachable {
                continue;
            }
            match (hop.scope, tracked.segment) {
                (Scope::Vtep, _) => {
                    self.note_reach(now, hop.address, is_reachable);
                    pes_changed = true;
                }
                (Scope::Index, _) => self.sweeps.request(vrf, Extent::Everything),
                (_, Some(segment)) => self.note_ce(vrf, segment),
                _ => self.sweeps.request(vrf, Extent::Local),
            }
        }
        if vrf == VrfId::UNDERLAY {
            self.fib.program_underlay(&self.rib);
        }
        self.reprogram_recursive(vrf);
        self.review_adjacencies(vrf);
        if pes_changed {
            self.reprogram_overlay();
        }
    }

    fn note_ce(&mut self, vrf: VrfId, segment: SegmentId) {
        if let Some(esi) = self.rib.segments[segment.index()].esi {
            if self.rib.segments[segment.index()].ce.is_some() {
                self.fib
                    .notices
                    .push_back(Notice::Ce(segment, self.rib.own_ce(vrf, esi, 0).is_some()));
            }
            self.sweeps.request(vrf, Extent::Segment(esi));
        }
    }

    /// Takes a PE out of every group, or puts it back.
    fn reprogram_overlay(&mut self) {
        for vrf in (1..self.rib.vrfs.len() as u16).map(VrfId) {
            self.reprogram_evpn(vrf);
            self.unsettled.insert(vrf);
            self.sweeps.request(vrf, Extent::Everything);
        }
    }
}
