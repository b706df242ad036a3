//! Our own routes. Whatever changes is marked, and its routes are then derived from the present
//! state; BGP sends only the differences.

mod attributes;
mod bridge_routes;
mod exports;
mod multicast_routes;
mod prefixes;
mod router_routes;
mod segment_routes;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;
use plait_bgp::{Attributes, Nlri, RouteKey, Speaker};
use plait_config::{Config, Route, Vrf};
use plait_net::{
    BridgeId, Channel, Esi, InterfaceId, IpNet, Mac, SegmentId, VrfId, host_prefix, is_link_local,
};

use self::attributes::{bandwidth, vrf_attributes};
use self::exports::Exports;
use crate::bridging::Bridging;
use crate::multicast::Multicast;
use crate::offer::Offers;
use crate::routing::{NextHop, Routing};
use crate::segment::Segments;

/// In order of urgency.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Segment(SegmentId),
    Router,
    Bridge(BridgeId),
    Multicast(VrfId),
    Membership(InterfaceId, Channel),
    Request(VrfId, Channel),
    Mac(BridgeId, Mac),
    Binding(BridgeId, IpAddr),
    Prefix(VrfId, IpNet),
    Host(InterfaceId, IpAddr),
}

pub struct Originator {
    changed: BTreeSet<Subject>,
    /// Next hops whose static routes have all changed. There may be a million, and marking each
    /// would hold up a mass withdrawal.
    walks: BTreeMap<(VrfId, NextHop), Walk>,
    connected: HashMap<(VrfId, IpNet), InterfaceId>,
    /// Positions in the configuration.
    static_routes: HashMap<(VrfId, IpNet), usize>,
    /// The hosts that this PE has learned on its segments.
    hosts: BTreeMap<(VrfId, IpAddr, InterfaceId), Mac>,
    /// What is advertised now, sorted. Prefixes and MACs are left out, as their keys are known.
    advertised: BTreeMap<Subject, Vec<RouteKey>>,
    /// The Ethernet tags that prefixes are advertised with, other than 0.
    tags: BTreeMap<(VrfId, IpNet), u32>,
    /// For each VRF, the attributes of its prefix routes.
    attributes: Vec<Arc<Attributes>>,
    /// The IRB of each VRF that has an SBD.
    sbds: HashMap<VrfId, InterfaceId>,
    exports: Exports,
    /// How often a route had more attributes than a message holds.
    pub too_large: u64,
}

/// A round over a next hop's static routes. After another change it goes on from where it is, so
/// that a flapping next hop starves none of them.
#[derive(Default)]
struct Walk {
    next: usize,
    done: usize,
}

/// What routes are derived from.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub config: &'a Config,
    pub routing: &'a Routing,
    pub segments: &'a Segments,
    pub bridging: &'a Bridging,
    pub multicast: &'a Multicast,
    pub offers: &'a Offers,
}

type Advertisement = (Nlri, Arc<Attributes>);

impl Originator {
    pub fn new(config: &Config) -> Self {
        let subnets = InterfaceId::enumerate(&config.interfaces)
            .flat_map(|(id, interface)| subnets(interface).map(move |key| (key, id)));
        let routes =
            config.routes.iter().enumerate().filter(|(_, route)| route.vrf != VrfId::UNDERLAY);
        let static_routes: HashMap<_, _> =
            routes.map(|(position, route)| ((route.vrf, route.prefix), position)).collect();
        let attributes =
            |vrf: &Vrf| Arc::new(vrf_attributes(config, vrf, vrf.weight.map(bandwidth)));
        Self {
            changed: static_routes
                .keys()
                .map(|&(vrf, prefix)| Subject::Prefix(vrf, prefix))
                .chain(loopbacks(config))
                .chain([Subject::Router])
                .chain(config.multicast_vrfs().into_iter().map(Subject::Multicast))
                .chain(BridgeId::enumerate(&config.bridges).map(|(id, _)| Subject::Bridge(id)))
                .collect(),
            sbds: InterfaceId::enumerate(&config.interfaces)
                .filter_map(|(id, interface)| interface.is_on_sbd().then_some((interface.vrf, id)))
                .collect(),
            exports: Exports::new(config),
            too_large: 0,
            walks: BTreeMap::new(),
            connected: subnets.collect(),
            static_routes,
            hosts: BTreeMap::new(),
            advertised: BTreeMap::new(),
            tags: BTreeMap::new(),
            attributes: config.vrfs.iter().map(attributes).collect(),
        }
    }

    pub fn touch_segment(&mut self, segment: SegmentId) {
        self.changed.insert(Subject::Segment(segment));
    }

    pub fn touch_router(&mut self) {
        self.changed.insert(Subject::Router);
    }

    pub fn touch_channel(&mut self, vrf: VrfId, interface: InterfaceId, channel: Channel) {
        self.changed
            .extend([Subject::Membership(interface, channel), Subject::Request(vrf, channel)]);
    }

    pub fn touch_mac(&mut self, bridge: BridgeId, mac: Mac) {
        self.changed.insert(Subject::Mac(bridge, mac));
    }

    pub fn touch_binding(&mut self, bridge: BridgeId, address: IpAddr) {
        self.changed.insert(Subject::Binding(bridge, address));
    }

    pub fn touch_static_routes(&mut self, vrf: VrfId, hop: NextHop) {
        self.walks.entry((vrf, hop)).or_default().done = 0;
    }

    pub fn touch_prefix(&mut self, vrf: VrfId, prefix: IpNet) {
        self.changed.insert(Subject::Prefix(vrf, prefix));
    }

    pub fn touch_interface(&mut self, config: &Config, interface: InterfaceId) {
        subnets(&config.interfaces[interface.index()])
            .for_each(|(vrf, subnet)| self.touch_prefix(vrf, subnet));
    }

    /// Marks all that may carry a segment's ESI.
    pub fn touch_segment_prefixes(&mut self, config: &Config, segment: SegmentId) {
        self.touch_router();
        config
            .interfaces_on(segment)
            .for_each(|(interface, _)| self.touch_interface(config, interface));
        self.changed
            .extend(self.static_routes.keys().map(|&(vrf, prefix)| Subject::Prefix(vrf, prefix)));
        let hosts = self.hosts.keys().filter(|(.., interface)| {
            config.interfaces[interface.index()].segment == Some(segment)
        });
        self.changed.extend(
            hosts.flat_map(|&(vrf, address, interface)| host_subjects(vrf, address, interface)),
        );
    }

    pub fn set_host(
        &mut self,
        config: &Config,
        interface: InterfaceId,
        address: IpAddr,
        mac: Option<Mac>,
    ) {
        let plait_config::Interface { vrf, segment: Some(_), .. } =
            config.interfaces[interface.index()]
        else {
            return;
        };
        match mac {
            Some(mac) => self.hosts.insert((vrf, address, interface), mac),
            None => self.hosts.remove(&(vrf, address, interface)),
        };
        self.changed.extend(host_subjects(vrf, address, interface));
    }

    pub fn has_work(&self) -> bool {
        !(self.changed.is_empty() && self.walks.is_empty())
    }

    pub fn run(&mut self, state: State<'_>, speaker: &mut Speaker, mut budget: usize) -> bool {
        let State { config, routing, .. } = state;
        while let Some(&subject) = self
            .changed
            .first()
            .filter(|subject| budget > 0 || matches!(subject, Subject::Segment(_)))
        {
            self.changed.pop_first();
            self.derive(state, speaker, subject);
            budget = budget.saturating_sub(1);
        }
        while budget > 0
            && let Some(position) = self.next_static_route(routing)
        {
            let Route { vrf, prefix, .. } = config.routes[position];
            self.derive(state, speaker, Subject::Prefix(vrf, prefix));
            budget -= 1;
        }
        self.has_work()
    }

    /// Withdraws the routes that `old` has for its segments and we do not have. They cannot wait for
    /// the others, as a failure would not withdraw them either.
    pub fn withdraw_segments_of(&self, old: &Self, speaker: &mut Speaker) {
        let keys = |originator: &Self| -> BTreeSet<RouteKey> {
            originator
                .advertised
                .range(..Subject::Router)
                .flat_map(|(_, keys)| keys)
                .copied()
                .collect()
        };
        keys(old).difference(&keys(self)).for_each(|key| speaker.withdraw(key));
    }

    fn next_static_route(&mut self, routing: &Routing) -> Option<usize> {
        let mut first = self.walks.first_entry()?;
        let ((vrf, hop), walk) = (*first.key(), first.get_mut());
        let positions = routing.static_routes(vrf, hop);
        let position = positions.get(walk.next).copied();
        (walk.next, walk.done) = ((walk.next + 1) % positions.len().max(1), walk.done + 1);
        if walk.done >= positions.len() {
            first.remove();
        }
        position
    }

    fn derive(&mut self, state: State<'_>, speaker: &mut Speaker, subject: Subject) {
        match subject {
            Subject::Segment(segment) => {
                self.replace(speaker, subject, segment_routes::of_segment(state, segment))
            }
            Subject::Bridge(bridge) => {
                self.replace(speaker, subject, bridge_routes::of_bridge(state.config, bridge))
            }
            Subject::Multicast(vrf) => {
                let route = multicast_routes::of_vrf(state.config, vrf);
                self.replace(speaker, subject, route.into_iter().collect())
            }
            Subject::Membership(interface, channel) => {
                let routes = multicast_routes::sync(state, interface, channel);
                self.replace(speaker, subject, routes.unwrap_or_default())
            }
            Subject::Request(vrf, channel) => {
                let route = multicast_routes::request(state, vrf, channel);
                self.replace(speaker, subject, route.into_iter().collect())
            }
            Subject::Mac(bridge, mac) => match bridge_routes::of_mac(state, bridge, mac) {
                Some(route) => advertise(speaker, route),
                None => {
                    let bridge = &state.config.bridges[bridge.index()];
                    speaker.withdraw(&bridge_routes::nlri(bridge, Esi::ZERO, mac, None, None).key())
                }
            },
            Subject::Binding(bridge, address) => {
                let route = bridge_routes::of_binding(state, bridge, address);
                self.replace(speaker, subject, route.into_iter().collect())
            }
            Subject::Router => self.replace(speaker, subject, router_routes::of_router(state)),
            Subject::Prefix(vrf, prefix) if state.routing.watch.covers(vrf) => {
                self.export(state, speaker, vrf, prefix)
            }
            Subject::Prefix(vrf, prefix) => {
                let route = self.prefix_route(state, vrf, prefix);
                let key = self.rekey(state, speaker, (vrf, prefix), route.as_ref());
                match route {
                    Some(route) => advertise(speaker, route),
                    None => speaker.withdraw(&key),
                }
            }
            Subject::Host(interface, address) => {
                let route = self.sync_route(state, interface, address);
                self.replace(speaker, subject, route.into_iter().collect())
            }
        }
    }

    fn replace(&mut self, speaker: &mut Speaker, subject: Subject, routes: Vec<Advertisement>) {
        let mut keys: Vec<RouteKey> = routes.iter().map(|(nlri, _)| nlri.key()).collect();
        keys.sort_unstable();
        routes.into_iter().for_each(|route| advertise(speaker, route));
        let before = self.advertised.remove(&subject).unwrap_or_default();
        before
            .iter()
            .filter(|key| keys.binary_search(key).is_err())
            .for_each(|key| speaker.withdraw(key));
        if !keys.is_empty() {
            self.advertised.insert(subject, keys);
        }
    }
}

fn advertise(speaker: &mut Speaker, (nlri, attributes): Advertisement) {
    if let Err(error) = speaker.advertise(nlri, attributes) {
        tracing::error!(route = %nlri.key(), %error, "cannot advertise a route");
    }
}

fn subnets(interface: &plait_config::Interface) -> impl Iterator<Item = (VrfId, IpNet)> {
    let routable = interface.addresses.iter().filter(|address| !is_link_local(address.addr()));
    // Every PE of the tenant is on the SBD, so none needs a route to it.
    routable.filter(|_| !interface.is_on_sbd()).map(|address| (interface.vrf, address.trunc()))
}

fn loopbacks(config: &Config) -> impl Iterator<Item = Subject> {
    VrfId::enumerate(&config.vrfs).flat_map(|(id, vrf)| {
        vrf.routing.loopbacks.iter().map(move |address| Subject::Prefix(id, host_prefix(*address)))
    })
}

fn host_subjects(vrf: VrfId, address: IpAddr, interface: InterfaceId) -> [Subject; 2] {
    [Subject::Host(interface, address), Subject::Prefix(vrf, host_prefix(address))]
}
