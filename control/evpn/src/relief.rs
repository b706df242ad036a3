//! Whether other PEs can take this one's traffic, and handing it to them.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{InterfaceId, SegmentId, VrfId};

use crate::offer::User;
use crate::routing::Role;
use crate::{Departure, Evpn};

/// Why no other PE can take a segment over.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoRelief {
    /// None is on it.
    NoPeer,
    /// Those on it are draining too.
    PeersDrained,
    /// None that we reach has this VRF or bridge on it.
    Unserved(VrfId),
    /// One will, once it has elected.
    PeerIsJoining,
}

impl Evpn {
    /// Whether the other PEs of a segment can do without this one.
    pub fn relief(&self, now: Instant, id: SegmentId) -> Result<(), NoRelief> {
        let segment = self.segments.get(id);
        let esi = segment.esi().filter(|_| segment.has_peers()).ok_or(NoRelief::NoPeer)?;
        let mut willing = segment.peers.values().filter(|(peer, _)| !peer.is_draining);
        willing.clone().next().ok_or(NoRelief::PeersDrained)?;
        let is_unserved = |vrf: &VrfId| {
            !willing.clone().any(|(peer, _)| self.routing.serves(*vrf, esi, peer.address))
        };
        match self.mutual_vrfs(id).find(is_unserved) {
            Some(vrf) => Err(NoRelief::Unserved(vrf)),
            None if willing.any(|(_, elects_from)| *elects_from <= now) => Ok(()),
            None => Err(NoRelief::PeerIsJoining),
        }
    }

    /// Whether a segment has a peer as its primary in every VRF. `None` if the peers do not say.
    pub fn has_successor(&self, id: SegmentId) -> Option<bool> {
        let esi = self.segments.get(id).esi()?;
        let roles = self.mutual_vrfs(id).filter_map(|vrf| self.routing.best_role(vrf, esi));
        roles.max().map(|worst| worst == Role::Primary)
    }

    /// The VRFs of a segment in which we import what a PE like us advertises.
    fn mutual_vrfs(&self, id: SegmentId) -> impl Iterator<Item = VrfId> {
        self.routing.vrfs_on(id).into_iter().filter(|id| {
            let vrf = self.config.vrf(*id);
            vrf.service.is_some()
                && vrf.export_targets.iter().any(|target| vrf.import_targets.contains(target))
        })
    }

    /// Whether another PE advertises one of our subnets or static routes too.
    pub fn shares_a_prefix(&self) -> bool {
        let interfaces = self.config.interfaces.iter();
        let subnets =
            interfaces.flat_map(|it| it.addresses.iter().map(|net| (it.vrf, net.trunc())));
        let routes = self.config.routes.iter().map(|route| (route.vrf, route.prefix));
        subnets.chain(routes).any(|(vrf, prefix)| self.routing.is_elsewhere(vrf, prefix))
    }

    /// Takes a step in leaving a segment, or with `None` returns to it.
    pub fn set_departure(&mut self, segment: SegmentId, departure: Option<Departure>) {
        self.segments.set_departure(segment, departure);
    }

    /// While this PE drains, it offers only the anycast VTEPs of the segments that it is still on.
    pub fn set_draining(&mut self, is_draining: bool) {
        self.is_draining = is_draining;
        for (id, _) in InterfaceId::enumerate(&self.config.clone().interfaces) {
            self.offer(User::Interface(id), self.routing.is_up(id) && !is_draining);
        }
    }

    /// Whether an anycast VTEP is offered to the underlay.
    pub fn offers(&self, vtep: IpAddr) -> bool {
        self.offers.offered().any(|offered| offered == vtep)
    }
}
