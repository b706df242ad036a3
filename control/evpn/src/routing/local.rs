//! Changes that start in this router: its configuration, interfaces, neighbours and segments.

use std::net::IpAddr;

use plait_config::{Config, Route};
use plait_net::{Esi, InterfaceId, IpNet, Mac, SegmentId, VrfId, host_prefix, is_link_local};

use super::Routing;
use super::aliasing::Traffic;
use super::candidate::Candidate;
use super::member::Member;
use super::select::{Choice, Way};
use super::sweep::Extent;
use super::tracking::{NextHop, Scope};

fn next_hops(route: &Route) -> impl Iterator<Item = NextHop> {
    route.via.iter().map(|&address| NextHop {
        address,
        scope: Scope::Any,
        interface: route.interface,
    })
}

impl Routing {
    pub(super) fn configure(&mut self, config: &Config) {
        for vtep in config.router.vteps().chain(config.anycast_vteps()) {
            self.exchange(VrfId::UNDERLAY, host_prefix(vtep), None, Some(&Candidate::Own));
        }
        if let Some(locator) = config.router.locator {
            self.exchange(
                VrfId::UNDERLAY,
                locator.prefix().into(),
                None,
                Some(&Candidate::Blackhole),
            );
        }
        for (vrf, settings) in VrfId::enumerate(&config.vrfs) {
            for &address in &settings.routing.loopbacks {
                self.exchange(vrf, host_prefix(address), None, Some(&Candidate::Own));
            }
        }
        for (id, interface) in InterfaceId::enumerate(&config.interfaces) {
            if let Some(&ce) = interface.ce.first() {
                self.track(interface.vrf, NextHop::ce_on(id, ce)).segment = interface.segment;
            }
            // The CE stays resolved, as other PEs need its host route to use it as a gateway.
            for &ce in &interface.ce {
                if let Err(full) = self.fib.hold(&self.rib, Member::Gateway(id, ce)) {
                    self.refuse(full);
                }
            }
            for address in
                interface.addresses.iter().filter(|address| !is_link_local(address.addr()))
            {
                let mut add = |prefix, candidate| {
                    self.exchange(interface.vrf, prefix, None, Some(&candidate))
                };
                add(host_prefix(address.addr()), Candidate::Own);
                add(address.trunc(), Candidate::Connected(id));
                if address.addr().is_ipv4() && address.prefix_len() < 31 {
                    add(host_prefix(address.broadcast()), Candidate::Broadcast);
                }
            }
        }
        for (position, route) in config.routes.iter().enumerate() {
            next_hops(route)
                .for_each(|hop| self.track(route.vrf, hop).static_routes.push(position));
            let candidate = if route.via.is_empty() {
                Candidate::Blackhole
            } else {
                Candidate::Static(next_hops(route).collect())
            };
            self.exchange(route.vrf, route.prefix, None, Some(&candidate));
        }
        for (id, segment) in SegmentId::enumerate(&config.segments) {
            if let Some((vrf, addresses)) = self.rib.segments[id.index()].ce.clone() {
                addresses
                    .into_iter()
                    .for_each(|address| self.track(vrf, NextHop::ce(address)).segment = Some(id));
            }
            segment.esi.into_iter().for_each(|esi| self.set_esi(id, esi));
        }
    }

    /// Brings an interface up or down.
    pub(crate) fn set_interface(&mut self, id: InterfaceId, is_up: bool) {
        let interface = &mut self.rib.interfaces[id.index()];
        if std::mem::replace(&mut interface.is_up, is_up) == is_up {
            return;
        }
        self.precedent.forget();
        let (vrf, subnets) = (interface.vrf, interface.subnets.clone());
        if let Some(esi) = self.rib.interfaces[id.index()]
            .segment
            .and_then(|segment| self.rib.segments[segment.index()].esi)
        {
            self.reprogram_segment(vrf, esi);
            self.sweeps.request(vrf, Extent::Segment(esi));
        }
        subnets.into_iter().for_each(|subnet| self.reselect(vrf, subnet));
        self.sweeps
            .request(vrf, if self.watch.covers(vrf) { Extent::Everything } else { Extent::Local });
        self.unsettled.insert(vrf);
    }

    /// Sets a neighbour's Ethernet address, or forgets it.
    pub(crate) fn set_neighbor(&mut self, id: InterfaceId, address: IpAddr, mac: Option<Mac>) {
        if self.fib.set_mac(id, address, mac).is_some() == mac.is_some() {
            return;
        }
        let interface = &self.rib.interfaces[id.index()];
        let vrf = interface.vrf;
        if !is_link_local(address)
            && interface.subnets.iter().any(|subnet| subnet.contains(&address))
        {
            let host = Some(Candidate::Neighbor(id));
            let (old, new) = if mac.is_some() { (None, host) } else { (host, None) };
            self.exchange(vrf, host_prefix(address), old.as_ref(), new.as_ref());
        }
        if self.fib.is_gateway(id, address) {
            self.unsettled.insert(vrf);
        }
    }

    /// Gives one of our segments its ESI, and its interfaces and circuits their repair path.
    pub(crate) fn set_esi(&mut self, id: SegmentId, esi: Esi) {
        self.precedent.forget();
        let old = self.rib.segments[id.index()].esi.replace(esi);
        if let Some(old) = old {
            self.rib.segment_ids.remove(&old);
            self.rib.views.retain(|(other, _), view| *other != old || !view.is_empty());
        }
        self.rib.segment_ids.insert(esi, id);
        let segment = &self.rib.segments[id.index()];
        let routed = segment.interfaces.iter().map(|it| (*it, self.rib.interfaces[it.index()].vrf));
        for (interface, vrf) in routed.chain(segment.circuits.iter().copied()).collect::<Vec<_>>() {
            for esi in old.into_iter().chain([esi]) {
                self.reprogram_segment(vrf, esi);
                self.sweeps.request(vrf, Extent::Segment(esi));
            }
            self.unsettled.insert(vrf);
            // Other PEs send us only what our own SID takes.
            let traffic = self.rib.vrfs[vrf.index()].service.map(Traffic::taken_by);
            let way = Way { traffic: traffic.unwrap_or_default(), ..Way::to_segment(esi, None) };
            let repair = self.destination_for(vrf, Choice::Evpn(vec![way]), None);
            let repair = repair.map_err(|full| self.fib.refuse(full)).ok();
            repair.into_iter().for_each(|repair| self.destinations.hold(repair));
            let group =
                repair.and_then(|repair| Some(self.destinations.get(repair)?.group.as_ref()?.id));
            self.fib.writer.set_repair(interface, group);
            if let Some(old) =
                std::mem::replace(&mut self.destinations.repairs[interface.index()], repair)
            {
                self.destinations.release(old);
            }
        }
    }

    /// Whether an interface is up.
    pub fn is_up(&self, interface: InterfaceId) -> bool {
        self.rib.is_up(interface)
    }

    /// The gateways that a static route leads to now.
    pub(crate) fn gateways(&self, route: &Route) -> Vec<(InterfaceId, IpAddr)> {
        self.rib.members(route.vrf, &Choice::Via(next_hops(route).collect())).gateways().collect()
    }

    /// The positions in the configuration of the static routes that have a next hop.
    pub(crate) fn static_routes(&self, vrf: VrfId, hop: NextHop) -> &[usize] {
        self.rib.vrfs[vrf.index()].tracked.get(&hop).map_or(&[], |tracked| &tracked.static_routes)
    }

    /// Whether a static route leads anywhere now, through a tunnel or not.
    pub(crate) fn is_resolved(&self, route: &Route) -> bool {
        next_hops(route).any(|hop| self.rib.tracked(route.vrf, &hop).is_some())
    }

    /// The segment that has an address as its CE's, or on one of its links.
    pub(crate) fn segment_at(
        &self,
        vrf: VrfId,
        address: IpAddr,
        interface: Option<InterfaceId>,
    ) -> Option<SegmentId> {
        let ce = self.rib.vrfs[vrf.index()].tracked.get(&NextHop::ce(address));
        ce.and_then(|ce| ce.segment).or_else(|| {
            let interface = interface.or_else(|| self.link_of(vrf, address))?;
            self.rib.interfaces[interface.index()].segment
        })
    }

    /// The interface whose subnet holds an address.
    pub(super) fn link_of(&self, vrf: VrfId, address: IpAddr) -> Option<InterfaceId> {
        let connected = |(_, entry): (IpNet, _)| {
            self.rib.candidates_of(entry).find_map(|candidate| match candidate {
                Candidate::Connected(interface) => Some(*interface),
                _ => None,
            })
        };
        self.rib.vrfs[vrf.index()].covering(address).find_map(connected)
    }
}
