//! Finds BGP neighbours that are known only by their link, and lets them find us.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use plait_config::Config;
use plait_dataplane::Setup;
use plait_link::router_discovery::Advertiser;
use plait_net::wire::{Frame, ether_type};
use plait_net::{InterfaceId, is_link_local};

use crate::Engine;

/// One for each link that has a neighbour at a link-local address.
pub fn advertisers(config: &Config, setup: &Setup) -> BTreeMap<InterfaceId, Advertiser> {
    let neighbors =
        config.bgp.neighbors.iter().filter(|it| it.is_unnumbered() || is_link_local(it.address));
    let advertiser = |id: InterfaceId| {
        let interface = &setup.interfaces[id.index()];
        interface.link_locals.iter().find_map(|address| match address {
            IpAddr::V6(v6) => Some((id, Advertiser::new(interface.mac, *v6))),
            IpAddr::V4(_) => None,
        })
    };
    neighbors.filter_map(|neighbor| advertiser(neighbor.interface?)).collect()
}

impl Engine {
    /// Returns whether the frame is a router's advertisement on such a link.
    pub(crate) fn discover_router(
        &mut self,
        now: Instant,
        link: InterfaceId,
        frame: &Frame,
    ) -> bool {
        let advertiser =
            self.advertisers.get_mut(&link).filter(|_| frame.ether_type == ether_type::IPV6);
        let router = advertiser.and_then(|advertiser| advertiser.receive(now, frame.payload));
        let vrf = self.config.interfaces[link.index()].vrf;
        router.map(|router| self.speaker.discover(vrf, link, router.into(), now)).is_some()
    }

    pub(crate) fn advertise_router(&mut self, now: Instant) {
        let due = self.advertisers.iter_mut().filter_map(|(id, it)| Some((*id, it.tick(now)?)));
        for (link, (destination, packet)) in due.collect::<Vec<_>>() {
            self.send_frame(link, destination, ether_type::IPV6, &packet);
        }
    }
}
