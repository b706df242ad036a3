//! EVPN procedures: route resolution, bridges, Ethernet Segments, ARP/ND sync and origination.
//!
//! [`Evpn`] has no sockets and no clock. BGP routes and local events go in; table changes, our own
//! routes and [`Event`]s come out.

mod batch;
mod bridging;
mod counted;
mod import;
mod inquiry;
mod multicast;
mod offer;
mod originate;
mod relief;
mod routing;
mod segment;
mod srv6;
mod succession;
mod sync;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use plait_api::{Counter, Row};
use plait_bgp::{Change, Speaker};
use plait_config::Config;
use plait_dataplane::TableWriter;
use plait_net::{Channel, Esi, InterfaceId, IpNet, Mac, SegmentId, Versions, VrfId};

pub use crate::batch::Batch;
use crate::bridging::Bridging;
pub use crate::bridging::{Owner, Verdict};
use crate::import::Importer;
pub use crate::inquiry::Inquiry;
use crate::multicast::Multicast;
use crate::offer::{Offers, User};
use crate::originate::{Originator, State};
pub use crate::relief::NoRelief;
use crate::routing::Notice;
pub use crate::routing::{Flows, Routing, TrackedKey, TunnelKey};
use crate::segment::Segments;
pub use crate::segment::{Departure, Hold, Readiness, Segment};
use crate::sync::SyncTable;

/// Something for the caller to do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Event {
    /// Keep a gateway resolved.
    Pin(InterfaceId, IpAddr),
    /// Stop doing so.
    Unpin(InterfaceId, IpAddr),
    /// The segment's other PEs have this entry for a host, or none any more.
    Synced(InterfaceId, IpAddr, Option<Mac>),
    /// The PE that knew a host has left, so ask the host.
    Probe(InterfaceId, IpAddr),
    /// The segment's other PEs have heard a channel joined in these versions, or in none any more.
    Joined(InterfaceId, Channel, Versions),
    /// One of them has heard it left, and gives other hosts this long to answer.
    Left(InterfaceId, Channel, Duration),
    /// A neighbour of an IRB is behind another PE, so forget it.
    Elsewhere(InterfaceId, IpAddr, Mac),
    /// Look for a neighbour of an IRB.
    Resolve(InterfaceId, IpAddr),
    /// Offer an anycast VTEP to the underlay, or stop doing so.
    Anycast(IpAddr, bool),
    /// A prefix of the underlay may have other gateways.
    UnderlayRoute(IpNet),
    /// A segment may want its link or interfaces to stand by, or to stop doing so.
    Segment(SegmentId),
}

/// A PE's EVPN state.
pub struct Evpn {
    config: Arc<Config>,
    importer: Importer,
    routing: Routing,
    bridging: Bridging,
    segments: Segments,
    multicast: Multicast,
    offers: Offers,
    is_draining: bool,
    sync: SyncTable,
    originator: Originator,
    events: VecDeque<Event>,
}

impl Evpn {
    /// All interfaces and segments start down.
    pub fn new(config: Arc<Config>, writer: TableWriter) -> Self {
        let mut evpn = Self {
            bridging: Bridging::new(&config),
            multicast: Multicast::new(&config),
            offers: Offers::new(&config),
            is_draining: false,
            importer: Importer::new(&config),
            routing: Routing::new(&config, writer),
            segments: Segments::new(&config),
            sync: SyncTable::new(&config),
            originator: Originator::new(&config),
            events: VecDeque::new(),
            config,
        };
        evpn.pin_gateways();
        evpn
    }

    /// Takes a route from BGP. An A-D route reaches the data plane before this returns.
    pub fn import(&mut self, now: Instant, change: &Change<'_>) {
        self.import_change(now, change.old.as_ref(), change.new.as_ref());
    }

    /// Brings an interface up or down.
    pub fn set_interface(&mut self, interface: InterfaceId, is_up: bool) {
        if self.routing.is_up(interface) != is_up {
            self.routing.set_interface(interface, is_up);
            self.originator.touch_interface(&self.config, interface);
            self.offer(User::Interface(interface), is_up && !self.is_draining);
            self.review_forwarding(interface);
        }
    }

    /// Sets the Ethernet address that packets for a neighbour go to.
    pub fn set_neighbor(&mut self, interface: InterfaceId, address: IpAddr, mac: Option<Mac>) {
        self.routing.set_neighbor(interface, address, mac);
    }

    /// Notes that this PE has itself learned a host, or lost it.
    pub fn set_learned(&mut self, interface: InterfaceId, address: IpAddr, mac: Option<Mac>) {
        self.originator.set_host(&self.config, interface, address, mac);
    }

    /// Sets the gateways that another program has given the kernel for a prefix.
    pub fn set_kernel_route(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        gateways: &[(InterfaceId, IpAddr)],
    ) {
        self.routing.set_kernel_route(vrf, prefix, gateways);
    }

    /// Tells whether a next hop fails to answer BFD.
    pub fn set_silent(
        &mut self,
        vrf: VrfId,
        link: Option<InterfaceId>,
        address: IpAddr,
        is_silent: bool,
    ) {
        self.routing.set_silent(vrf, link, address, is_silent);
    }

    /// Tells a segment how its link stands.
    pub fn set_readiness(&mut self, segment: SegmentId, readiness: Readiness) {
        self.segments.set_readiness(segment, readiness);
    }

    /// Keeps every segment with a link down, or lets them come up.
    pub fn set_hold(&mut self, hold: Option<Hold>) {
        self.segments.set_hold(hold);
    }

    /// Gives a segment the ESI that LACP has learned for it.
    pub fn learn_esi(&mut self, segment: SegmentId, esi: Esi) {
        let old = self.segments.get(segment).esi();
        if self.config.segments[segment.index()].esi.is_none()
            && self.segments.learn_esi(segment, esi)
        {
            self.routing.set_esi(segment, esi);
            self.events.extend(self.sync.change_esi(segment, old, esi));
            self.originator.touch_segment_prefixes(&self.config, segment);
            self.bridging.review_all();
            self.resync_multicast(segment, old, esi);
        }
    }

    /// The next thing to do, after following up the changes so far.
    pub fn poll(&mut self, now: Instant) -> Option<Event> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(event);
            }
            let is_attached = |vrf, esi, pe| self.routing.is_attached(vrf, esi, pe);
            if let Some(segment) = self.segments.next_changed(now, is_attached) {
                self.originator.touch_segment(segment);
                self.touch_floods(segment);
                self.multicast_on(segment).into_iter().for_each(|id| self.review_forwarding(id));
                let is_up = self.segments.get(segment).is_joined();
                self.offer(User::Segment(segment), is_up);
                return Some(Event::Segment(segment));
            }
            self.write_floods();
            let notice = self.routing.poll().or_else(|| {
                self.routing.settle(now);
                self.routing.poll()
            });
            self.follow(notice?);
        }
    }

    fn offer(&mut self, user: User, is_up: bool) {
        if let Some(event) = self.offers.set(user, is_up) {
            self.originator.touch_router();
            self.events.push_back(event);
        }
    }

    fn follow(&mut self, notice: Notice) {
        match notice {
            Notice::Pin(interface, address) => {
                self.events.push_back(Event::Pin(interface, address));
                // A gateway outside the interface's subnets is accepted only once it is pinned.
                self.events.extend(self.sync.offer(
                    &self.config,
                    &self.segments,
                    interface,
                    address,
                ));
            }
            Notice::Unpin(interface, address) => {
                self.events.push_back(Event::Unpin(interface, address))
            }
            Notice::StaticRoutes(VrfId::UNDERLAY, hop) => {
                let positions = self.routing.static_routes(VrfId::UNDERLAY, hop);
                let prefixes =
                    positions.iter().map(|position| self.config.routes[*position].prefix);
                self.events.extend(prefixes.map(Event::UnderlayRoute));
            }
            Notice::StaticRoutes(vrf, hop) => self.originator.touch_static_routes(vrf, hop),
            Notice::Ce(segment, true) => {
                self.segments.set_readiness(segment, Readiness::Forwarding)
            }
            Notice::Ce(segment, false) => {
                self.segments.set_readiness(segment, Readiness::CeUnreachable)
            }
            Notice::Adjacent(segment, is_adjacent) => {
                self.segments.set_adjacent(segment, is_adjacent)
            }
            Notice::PeLost(pe) => {
                let esis: Vec<Esi> = self.segments.iter().filter_map(|(_, it)| it.esi()).collect();
                esis.into_iter().for_each(|esi| self.probe_hosts_of(esi, pe));
            }
        }
    }

    /// Hands BGP those of our routes that have changed: all of the segments', and about `budget`
    /// others. Returns whether more wait.
    pub fn originate(&mut self, speaker: &mut Speaker, budget: usize) -> bool {
        // These come on top, or they would starve the routes that sort after them.
        let selected = budget.min(self.routing.watch.len());
        for (vrf, prefix) in std::iter::from_fn(|| self.routing.watch.next_change()).take(budget) {
            self.originator.touch_prefix(vrf, prefix);
            self.events.extend((vrf == VrfId::UNDERLAY).then_some(Event::UnderlayRoute(prefix)));
        }
        let Self { config, routing, segments, bridging, multicast, offers, .. } = self;
        self.originator.run(
            State { config, routing, segments, bridging, multicast, offers },
            speaker,
            budget + selected,
        )
    }

    /// Does about `budget` prefixes' worth of background work. Returns whether more waits.
    pub fn work(&mut self, now: Instant, budget: usize) -> bool {
        self.write_trees(budget);
        self.work_on_bridges(now, budget) | self.routing.work(now, budget)
    }

    /// Whether [`originate`](Self::originate) or [`work`](Self::work) has something to do.
    pub fn has_work(&self) -> bool {
        self.originator.has_work()
            || self.routing.has_work()
            || self.bridging.has_work()
            || self.backlog() > 0
            || !self.events.is_empty()
    }

    /// When [`work`](Self::work) or [`poll`](Self::poll) will have something new to do.
    pub fn next_deadline(&self) -> Option<Instant> {
        let parts = [
            self.routing.next_deadline(),
            self.segments.next_deadline(),
            self.bridging.next_deadline(),
        ];
        parts.into_iter().flatten().min()
    }

    /// How many prefixes and trees wait for [`originate`](Self::originate) and [`work`](Self::work).
    pub fn backlog(&self) -> usize {
        self.routing.watch.len() + self.multicast.backlog()
    }

    /// When the first timer of a MAC or a binding is due.
    pub fn next_ageing(&self) -> Option<Instant> {
        self.bridging.next_deadline()
    }

    /// The routing tables.
    pub fn routing(&self) -> &Routing {
        &self.routing
    }

    /// The data plane's writer, for what is not routing.
    pub fn writer(&mut self) -> &mut TableWriter {
        self.routing.writer()
    }

    /// One of our segments.
    pub fn segment(&self, id: SegmentId) -> &Segment {
        self.segments.get(id)
    }

    /// The counters of the tables and of the procedures.
    pub fn counters(&self) -> impl Iterator<Item = Row> + use<> {
        let imported = self.importer.counts;
        let counts = [
            ("per-es-withdrawals", imported.mass_withdrawals),
            ("not-imported", imported.not_imported),
            ("sync-refused", imported.sync_refused),
            ("df-changes", self.segments.df_changes),
            ("too-large", self.originator.too_large),
            ("deletions-not-delayed", self.routing.deletions_not_delayed()),
        ];
        self.routing
            .counters()
            .chain(self.bridging.counters())
            .chain(counts.map(|(name, value)| Counter::row("evpn", name, value)))
    }
}
