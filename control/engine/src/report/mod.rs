//! Answers to `show`, a page at a time.

mod bfd;
mod bgp;
mod counters;
mod drain;
mod interfaces;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_api::{Host, Request, Row, Topic};
use plait_bgp::RouteKey;
use plait_dataplane::Counters;
use plait_net::{BridgeId, Channel, Esi, InterfaceId, IpNet, Mac, SegmentId, VrfId};

pub(crate) use self::counters::zeroed_counters;
use crate::Engine;
use crate::attachment::link_of;

/// Rows on a page. Making one holds up the control thread about as long as a step does.
const PAGE: usize = 64;

/// What the engine cannot know by itself.
#[derive(Default)]
pub struct Readings {
    /// Each worker's counters.
    pub workers: Vec<Arc<Counters>>,
    /// By port.
    pub ports: Vec<PortReading>,
    /// Other counters, with their group and name.
    pub others: Vec<(&'static str, &'static str, u64)>,
}

/// What a port's driver says.
#[derive(Default, Clone)]
pub struct PortReading {
    /// The driver's name.
    pub driver: String,
    /// Its counters.
    pub counters: BTreeMap<String, u64>,
}

impl PortReading {
    /// The frames that the port has had no room for.
    pub(crate) fn missed(&self) -> u64 {
        ["rx-missed", "rx-no-buffer"].iter().filter_map(|name| self.counters.get(*name)).sum()
    }
}

/// Where the next page of an answer starts.
#[derive(Debug, Clone, Copy)]
pub struct Cursor(Place);

/// A table, and the last key that was reported of it.
#[derive(Debug, Clone, Copy)]
enum Place {
    Hosts(Option<(InterfaceId, IpAddr)>),
    OwnPaths(Option<(VrfId, RouteKey)>),
    Paths(Option<RouteKey>),
    Routes(Option<(VrfId, IpNet)>),
    OwnSegments(Option<SegmentId>),
    Segments(Option<(Esi, VrfId)>),
    Bridges(Option<BridgeId>),
    Macs(Option<(BridgeId, Mac)>),
    Bindings(Option<(BridgeId, IpAddr)>),
    Memberships(Option<(InterfaceId, Channel)>),
    Trees(Option<(VrfId, IpNet)>),
    Interfaces(Option<InterfaceId>),
    Ports,
}

type Page = (Vec<Row>, Option<Place>);

/// The first rows of a table, and where to go on: in it, or else at `then`.
fn page<K>(
    rows: impl Iterator<Item = (K, Row)>,
    here: fn(Option<K>) -> Place,
    then: Option<Place>,
) -> Page {
    let (mut keys, rows): (Vec<K>, Vec<Row>) = rows.take(PAGE).unzip();
    (rows, keys.pop().map(|last| here(Some(last))).or(then))
}

/// The items of a list that come after a position.
fn after<I: Iterator>(items: I, last: Option<usize>) -> impl Iterator<Item = I::Item> {
    items.skip(last.map_or(0, |last| last + 1))
}

impl Engine {
    /// The next page of an answer, and a cursor if more may follow.
    pub fn report(
        &self,
        now: Instant,
        request: &Request,
        cursor: Option<Cursor>,
        readings: impl Fn() -> Readings,
    ) -> (Vec<Row>, Option<Cursor>) {
        let (rows, next) = match (cursor, request) {
            (Some(Cursor(place)), _) => self.page(now, place, readings),
            (None, Request::Show(Topic::Neighbors)) => {
                (self.sessions(now), Some(Place::Hosts(None)))
            }
            (None, Request::Show(Topic::Bgp)) => (self.sessions(now), Some(Place::OwnPaths(None))),
            (None, Request::Show(Topic::Routes)) => self.page(now, Place::Routes(None), readings),
            (None, Request::Show(Topic::Segments)) => {
                self.page(now, Place::OwnSegments(None), readings)
            }
            (None, Request::Show(Topic::Bridges)) => self.page(now, Place::Bridges(None), readings),
            (None, Request::Show(Topic::Macs)) => self.page(now, Place::Macs(None), readings),
            (None, Request::Show(Topic::Multicast)) => {
                self.page(now, Place::Memberships(None), readings)
            }
            (None, Request::Show(Topic::Interfaces)) => {
                self.page(now, Place::Interfaces(None), readings)
            }

            (None, Request::Show(Topic::Bfd)) => (self.bfd_rows(now), None),
            (None, Request::Show(Topic::Counters)) => (self.counter_rows(&readings()), None),
            (None, Request::Show(Topic::Drain) | Request::Drain | Request::Undrain) => {
                (vec![self.drain_row(now)], None)
            }
            (None, _) => (vec![Row::Error("that is no report".into())], None),
        };
        (rows, next.map(Cursor))
    }

    fn page(&self, now: Instant, place: Place, readings: impl Fn() -> Readings) -> Page {
        let (config, routing) = (&*self.config, self.evpn.routing());
        match place {
            Place::Hosts(last) => page(self.hosts(now, last), Place::Hosts, None),
            Place::OwnPaths(last) => {
                let (rows, last) = self.own_paths(last);
                (rows, Some(last.map_or(Place::Paths(None), |last| Place::OwnPaths(Some(last)))))
            }
            Place::Paths(last) => {
                let (rows, last) = self.paths(last);
                (rows, last.map(|last| Place::Paths(Some(last))))
            }
            Place::Routes(last) => page(
                routing.routes(config, last).map(|(key, route)| (key, Row::Routes(route))),
                Place::Routes,
                None,
            ),
            Place::OwnSegments(last) => {
                let segments = after(
                    SegmentId::enumerate(&config.segments),
                    last.map(SegmentId::index),
                )
                .map(|(id, segment)| {
                    let lacp =
                        link_of(segment).map(|link| self.lacp_ports(link)).unwrap_or_default();
                    (id, Row::Local(self.evpn.segment(id).describe(config, lacp)))
                });
                page(segments, Place::OwnSegments, Some(Place::Segments(None)))
            }
            Place::Segments(last) => page(
                routing.remote_segments(config, last).map(|(key, it)| (key, Row::Remote(it))),
                Place::Segments,
                None,
            ),
            Place::Bridges(last) => {
                let ids = after(BridgeId::enumerate(&config.bridges), last.map(BridgeId::index));
                page(
                    ids.map(|(id, _)| (id, Row::Bridges(self.evpn.describe_bridge(id)))),
                    Place::Bridges,
                    None,
                )
            }
            Place::Macs(last) => {
                let macs = self.evpn.macs(last).map(|(key, mac)| (key, Row::Macs(mac)));
                page(macs, Place::Macs, Some(Place::Bindings(None)))
            }
            Place::Bindings(last) => {
                let bindings = self.evpn.bindings(last).map(|(key, it)| (key, Row::Bindings(it)));
                page(bindings, Place::Bindings, None)
            }
            Place::Memberships(last) => {
                page(self.membership_rows(last), Place::Memberships, Some(Place::Trees(None)))
            }
            Place::Trees(last) => page(
                self.evpn.trees(last).map(|(key, it)| (key, Row::Trees(it))),
                Place::Trees,
                None,
            ),
            Place::Interfaces(last) => {
                let readings = readings();
                let ids = after(
                    InterfaceId::enumerate(&self.setup.interfaces),
                    last.map(InterfaceId::index),
                );
                page(
                    ids.map(|(id, _)| (id, self.interface_row(id, &readings))),
                    Place::Interfaces,
                    Some(Place::Ports),
                )
            }
            Place::Ports => (self.port_rows(readings()), None),
        }
    }

    fn hosts(
        &self,
        now: Instant,
        last: Option<(InterfaceId, IpAddr)>,
    ) -> impl Iterator<Item = ((InterfaceId, IpAddr), Row)> {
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
            ((neighbor.interface, neighbor.ip), Row::Hosts(host))
        })
    }
}
