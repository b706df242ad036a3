//! What bridges take from the routing tables: segments, groups, tunnels and host routes.

use std::net::IpAddr;

use plait_dataplane::{HopId, Target};
use plait_net::{
    Esi, InterfaceId, Label, Mac, SegmentId, Service, VrfId, host_prefix, is_link_local,
};

use super::candidate::Candidate;
use super::member::Member;
use super::select::Choice;
use super::tracking::NextHop;
use super::{Access, DestinationId, Routing, Unusable, Way};

/// Where a MAC is.
pub enum Place {
    Circuit(InterfaceId),
    Remote(Vec<Way>),
}

impl Access {
    pub fn to_bridge(service: Service) -> Self {
        Self { service, mac: Mac::default() }
    }
}

impl Routing {
    /// Holds the destination of a MAC in place of its `old` one. `None` if a table is full.
    pub(crate) fn move_mac(
        &mut self,
        vrf: VrfId,
        old: Option<DestinationId>,
        place: Option<Place>,
    ) -> Option<(DestinationId, Target)> {
        let choice = place.map(|place| match place {
            Place::Circuit(circuit) => Choice::Fixed(Member::Circuit(circuit)),
            Place::Remote(mut ways) => {
                ways.sort_unstable();
                ways.dedup();
                Choice::Evpn(ways)
            }
        });
        let new = choice.and_then(|choice| {
            self.destination_for(vrf, choice, old).map_err(|full| self.fib.refuse(full)).ok()
        });
        new.into_iter().for_each(|new| self.destinations.hold(new));
        old.into_iter().for_each(|old| self.destinations.release(old));
        Some((new?, self.destinations.get(new?)?.target))
    }

    /// Counts a refusal by a full table.
    pub(crate) fn refuse(&mut self, full: plait_dataplane::TableFull) {
        self.fib.refuse(full);
    }

    /// Follows the underlay's routes to some addresses, or stops doing so.
    pub(crate) fn track_vteps(&mut self, vteps: impl Iterator<Item = IpAddr>, is_wanted: bool) {
        for hop in vteps.map(NextHop::vtep) {
            match is_wanted {
                true => _ = self.track(VrfId::UNDERLAY, hop),
                false => self.untrack(VrfId::UNDERLAY, hop),
            }
        }
    }

    pub(crate) fn reach(&self, pe: IpAddr) -> Result<(), Unusable> {
        self.rib.reach(pe)
    }

    /// Takes a PE that is being tracked.
    pub(crate) fn hold_tunnel(&mut self, pe: IpAddr, access: Access) -> Option<HopId> {
        let member = Member::Tunnel(pe, access);
        self.fib.hold(&self.rib, member).map_err(|full| self.fib.refuse(full)).ok()
    }

    pub(crate) fn release_tunnel(&mut self, pe: IpAddr, access: Access) {
        self.fib.release(Member::Tunnel(pe, access));
    }

    /// The circuits of one of our segments, with their MAC-VRFs.
    pub(crate) fn circuits_of(&self, segment: SegmentId) -> &[(InterfaceId, VrfId)] {
        &self.rib.segments[segment.index()].circuits
    }

    /// The other PEs of a segment in a bridge, with their ESI labels.
    pub(crate) fn peers(&self, vrf: VrfId, esi: Esi) -> Vec<(IpAddr, Option<Label>)> {
        let routes = self.rib.views.get(&(esi, vrf)).into_iter().flat_map(|view| &view.per_es);
        let mut peers: Vec<_> = routes.map(|route| (route.pe, route.esi_label)).collect();
        peers.dedup_by_key(|(pe, _)| *pe);
        peers
    }

    /// Whether a PE has both kinds of A-D route for a segment.
    pub(crate) fn is_attached(&self, vrf: VrfId, esi: Esi, pe: IpAddr) -> bool {
        let view = self.rib.views.get(&(esi, vrf));
        view.is_some_and(|view| view.per_es_of(pe).is_some() && view.per_evi_of(pe).is_some())
    }

    /// Why a MAC's route leads nowhere.
    pub(crate) fn check_way(&self, vrf: VrfId, way: &Way) -> Result<(), Unusable> {
        let Some(esi) = way.esi else { return way.pe().map_or(Ok(()), |pe| self.rib.reach(pe)) };
        if self.rib.views.get(&(esi, vrf)).is_none_or(|view| view.per_es.is_empty()) {
            return Err(Unusable::NoEthernetPerEs);
        }
        self.rib.servers(vrf, esi, &[*way]).first().map(drop).ok_or(Unusable::NoPe)
    }

    /// Changes the MAC of a host that another PE has learned on an IRB's bridge.
    pub(crate) fn set_station(
        &mut self,
        irb: InterfaceId,
        address: IpAddr,
        old: Option<Mac>,
        new: Option<Mac>,
    ) {
        let interface = &self.rib.interfaces[irb.index()];
        let (vrf, is_sbd) = (interface.vrf, interface.is_on_sbd);
        let is_on_link = interface.subnets.iter().any(|subnet| subnet.contains(&address));
        if old != new && !is_link_local(address) && (is_on_link || is_sbd) {
            let [old, new] = [old, new].map(|mac| mac.map(|mac| Candidate::Station(irb, mac)));
            self.exchange(vrf, host_prefix(address), old.as_ref(), new.as_ref());
        }
    }
}
