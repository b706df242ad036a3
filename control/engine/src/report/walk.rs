//! Each table's entries in order, from any place on.

use std::net::IpAddr;
use std::time::Instant;

use plait_api::{Filter, Host, Row, Topic};
use plait_bgp::RouteKey;
use plait_evpn::{TrackedKey, TunnelKey};
use plait_link::bfd;
use plait_net::{BridgeId, Channel, Esi, InterfaceId, IpNet, Mac, SegmentId, VrfId};

use super::Readings;
use crate::Engine;

/// A table, and the key or position of the last entry that was visited in it.
#[derive(Debug, Clone, Copy)]
pub(super) enum Place {
    Sessions(Option<usize>),
    Hosts(Option<(InterfaceId, IpAddr)>),
    OwnPaths(Option<(VrfId, RouteKey)>),
    Paths(Option<RouteKey>),
    Bfd(Option<bfd::Key>),
    Vrfs(Option<usize>),
    /// Without a prefix, the VRF has only been entered.
    Routes(Option<(VrfId, Option<IpNet>)>),
    NextHops(Option<TrackedKey>),
    Groups(Option<usize>),
    Tunnels(Option<TunnelKey>),
    OwnSegments(Option<usize>),
    Segments(Option<(Esi, VrfId)>),
    Bridges(Option<usize>),
    Macs(Option<(BridgeId, Mac)>),
    Bindings(Option<(BridgeId, IpAddr)>),
    Memberships(Option<(InterfaceId, Channel)>),
    Trees(Option<(VrfId, IpNet)>),
    Interfaces(Option<usize>),
    Events(Option<u64>),
    // These are small, and visited in one go.
    Summary,
    Ports,
    Workers,
    Usage,
    Counters,
    Convergence,
    Drain,
    /// What follows one of those.
    End,
}

impl Place {
    /// The start of each of a topic's tables.
    pub fn tables(topic: Topic) -> &'static [Self] {
        use Place::*;
        match topic {
            Topic::Summary => &[Summary],
            Topic::Neighbors => &[Sessions(None), Hosts(None)],
            Topic::Sessions => &[Sessions(None)],
            Topic::Hosts => &[Hosts(None)],
            Topic::Bgp => &[Sessions(None), OwnPaths(None), Paths(None)],
            Topic::Bfd => &[Bfd(None)],
            Topic::Vrfs => &[Vrfs(None)],
            Topic::Routes => &[Routes(None)],
            Topic::NextHops => &[NextHops(None)],
            Topic::Groups => &[Groups(None)],
            Topic::Tunnels => &[Tunnels(None)],
            Topic::Segments => &[OwnSegments(None), Segments(None)],
            Topic::Bridges => &[Bridges(None)],
            Topic::Macs => &[Macs(None), Bindings(None)],
            Topic::Multicast => &[Memberships(None), Trees(None)],
            Topic::Interfaces => &[Interfaces(None), Ports],
            Topic::Ports => &[Ports],
            Topic::Workers => &[Workers],
            Topic::Usage => &[Usage],
            Topic::Counters => &[Counters],
            Topic::Events => &[Events(None)],
            Topic::Convergence => &[Convergence],
            Topic::Drain => &[Drain],
        }
    }
}

/// Entries, each with its rows. One that has none still counts as visited.
type Walk<'a> = Box<dyn Iterator<Item = (Place, Vec<Row>)> + 'a>;

fn many<'a, K: 'a, R: IntoIterator<Item = Row>>(
    place: fn(Option<K>) -> Place,
    entries: impl Iterator<Item = (K, R)> + 'a,
) -> Walk<'a> {
    Box::new(entries.map(move |(key, rows)| (place(Some(key)), Vec::from_iter(rows))))
}

fn each<'a, K: 'a, T: 'a>(
    place: fn(Option<K>) -> Place,
    entries: impl Iterator<Item = (K, T)> + 'a,
    row: fn(T) -> Row,
) -> Walk<'a> {
    many(place, entries.map(move |(key, entry)| (key, [row(entry)])))
}

/// The positions in a list of this length that come after one.
fn listed<'a>(
    place: fn(Option<usize>) -> Place,
    (last, length): (Option<usize>, usize),
    row: impl Fn(u16) -> Row + 'a,
) -> Walk<'a> {
    many(place, (following(last)..length).map(move |position| (position, [row(position as u16)])))
}

fn following(last: Option<usize>) -> usize {
    last.map_or(0, |last| last + 1)
}

fn whole<'a>(rows: Vec<Row>) -> Walk<'a> {
    Box::new(std::iter::once((Place::End, rows)))
}

impl Engine {
    /// The entries after a place. The filter only spares it some that cannot pass.
    pub(super) fn walk<'a>(
        &'a self,
        now: Instant,
        place: Place,
        filter: &'a Filter,
        readings: &dyn Fn() -> Readings,
    ) -> Walk<'a> {
        use Place::*;
        use std::convert::identity as row;
        let (config, evpn, routing) = (&*self.config, &self.evpn, self.evpn.routing());
        match place {
            Paths(_) | Segments(_) if filter.local => Box::new(std::iter::empty()),
            Sessions(last) => each(Sessions, self.session_rows(now, following(last)), row),
            Hosts(last) => each(Hosts, self.hosts(now, last), Row::Hosts),
            OwnPaths(last) => many(OwnPaths, self.own_paths(last)),
            Paths(last) => many(Paths, self.paths(last)),
            Bfd(last) => each(Bfd, self.bfd_rows(now, last), row),
            Vrfs(last) => listed(Vrfs, (last, config.vrfs.len()), move |id| {
                Row::Vrfs(routing.describe_vrf(config, VrfId(id)))
            }),
            Routes(last) => many(Routes, self.routes(last, filter)),
            NextHops(last) => each(NextHops, routing.tracked_hops(config, last), Row::NextHops),
            Groups(last) => {
                let groups = routing.groups(config, following(last));
                many(Groups, groups.map(|(position, group)| (position, group.map(Row::Groups))))
            }
            Tunnels(last) => each(Tunnels, routing.tunnels(config, last), Row::Tunnels),
            OwnSegments(last) => listed(OwnSegments, (last, config.segments.len()), move |id| {
                let link = config.segments[usize::from(id)].attachment.link();
                let lacp = link.map(|link| self.lacp_ports(link)).unwrap_or_default();
                Row::Local(evpn.segment(SegmentId(id)).describe(config, lacp))
            }),
            Segments(last) => each(Segments, routing.remote_segments(config, last), Row::Remote),
            Bridges(last) => listed(Bridges, (last, config.bridges.len()), move |id| {
                Row::Bridges(evpn.describe_bridge(BridgeId(id)))
            }),
            Macs(last) => each(Macs, evpn.macs(last), Row::Macs),
            Bindings(last) => each(Bindings, evpn.bindings(last), Row::Bindings),
            Memberships(last) => each(Memberships, self.membership_rows(last), row),
            Trees(last) => each(Trees, evpn.trees(last), Row::Trees),
            Interfaces(last) => {
                let readings = readings();
                listed(Interfaces, (last, self.setup.interfaces.len()), move |id| {
                    self.interface_row(InterfaceId(id), &readings)
                })
            }
            Events(last) => each(Events, self.history.events(now, readings().time, last), row),
            Summary => whole(vec![Row::Summary(self.summary(now, &readings()))]),
            Ports => whole(self.port_rows(&readings())),
            Workers => whole(self.worker_rows(now, &readings())),
            Usage => whole(self.usage_rows(&readings())),
            Counters => whole(self.counter_rows(&readings())),
            Convergence => whole(self.history.convergence()),
            Drain => whole(vec![self.drain_row(now)]),
            End => Box::new(std::iter::empty()),
        }
    }

    /// Entering a VRF is a visit, as thousands may have nothing for the filter.
    fn routes<'a>(
        &'a self,
        last: Option<(VrfId, Option<IpNet>)>,
        filter: &'a Filter,
    ) -> impl Iterator<Item = ((VrfId, Option<IpNet>), Option<Row>)> {
        let vrfs = VrfId::enumerate(&self.config.vrfs).skip(last.map_or(0, |it| it.0.index()));
        let vrfs = vrfs.filter(|(_, vrf)| filter.vrf.as_ref().is_none_or(|it| *it == vrf.name));
        vrfs.flat_map(move |(vrf, _)| {
            let resumed = last.filter(|(last, _)| *last == vrf).map(|(_, prefix)| prefix);
            let routes = self.evpn.routing().routes(&self.config, vrf, resumed.flatten(), filter);
            let routes = routes.map(move |it| ((vrf, Some(it.prefix)), Some(Row::Routes(it))));
            resumed.is_none().then_some(((vrf, None), None)).into_iter().chain(routes)
        })
    }

    fn hosts(
        &self,
        now: Instant,
        last: Option<(InterfaceId, IpAddr)>,
    ) -> impl Iterator<Item = ((InterfaceId, IpAddr), Host)> {
        self.neighbors.iter_after(now, last).map(|neighbor| {
            let interface = &self.config.interfaces[neighbor.interface.index()];
            let host = Host {
                vrf: self.config.vrfs[interface.vrf.index()].name.clone(),
                interface: interface.name.clone(),
                address: neighbor.ip,
                mac: neighbor.mac,
                state: neighbor.state.name().into(),
                age_seconds: neighbor.age.as_secs(),
            };
            ((neighbor.interface, neighbor.ip), host)
        })
    }
}
