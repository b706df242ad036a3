//! Joins BGP, EVPN, the link protocols and the forwarding tables.
//!
//! The [`Engine`] owns all of a router's control state, and has no sockets and no clock. Its caller
//! feeds it punted packets, carriers and BGP bytes, calls [`Engine::step`], and carries out the
//! [`Action`]s.

mod attachment;
mod bfd;
mod congestion;
mod drain;
mod explain;
mod history;
mod hold;
mod hosts;
mod icmp;
mod link;
mod multicast;
mod reload;
mod report;
mod setup;
mod snoop;
mod tap;
mod unnumbered;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_bgp::Speaker;
use plait_config::Config;
use plait_dataplane::{Injection, Packet, Punt, Purpose, Setup, Source, TableWriter};
use plait_evpn::{Event, Evpn};
use plait_link::RateLimit;
use plait_link::multicast::Memberships;
use plait_link::neighbor::Neighbors;
use plait_link::router_discovery::Advertiser;
use plait_net::{InterfaceId, IpNet, LinkId, Mac, PortId, VrfId};

use crate::bfd::Liveness;
use crate::drain::Drain;
pub use crate::explain::{Progress, Search};
use crate::history::History;
use crate::hold::Holding;
use crate::hosts::Held;
use crate::link::Link;
pub use crate::link::starts_lowered;
use crate::reload::Reload;
pub use crate::reload::{Retired, Successor};
use crate::report::Baselines;
pub use crate::report::{Cursor, PortReading, Readings};
pub use crate::setup::{PortFacts, addresses, setup};
pub use crate::tap::Watch;

/// How many routes one step handles of each kind of work. A mass withdrawal that arrives during
/// a step waits for no more than this.
const SLICE: usize = 64;

/// How much more of the other kinds a step does while new routes must wait.
const CATCHING_UP: usize = 4;

/// Something for the engine's caller to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Hand a packet to a worker.
    Send(Source, Vec<u8>, Injection),
    /// Raise or lower a port's link.
    SetLink(PortId, bool),
    /// Tell the kernel whether an interface that has a TAP is up.
    SetTap(InterfaceId, bool),
    /// Give the kernel an anycast VTEP as an address of its own, or take it away.
    SetAnycast(IpAddr, bool),
    /// Give the kernel an underlay route with these gateways, or take it away if there are none.
    SetKernelRoute(IpNet, Vec<(InterfaceId, IpAddr)>),
}

/// A router's control plane.
pub struct Engine {
    config: Arc<Config>,
    setup: Setup,
    speaker: Speaker,
    evpn: Evpn,
    neighbors: Neighbors<Held>,
    memberships: Memberships,
    links: Vec<Link>,
    /// Links whose interfaces and segments must be brought up to date.
    changed_links: BTreeSet<LinkId>,
    holding: Holding,
    drain: Drain,
    liveness: Liveness,
    bfd_log: RateLimit,
    advertisers: BTreeMap<InterfaceId, Advertiser>,
    /// The underlay's prefixes that we have given the kernel.
    in_kernel: BTreeSet<IpNet>,
    /// Those that the kernel may have otherwise since a reload.
    stale_in_kernel: BTreeSet<IpNet>,
    /// For each VRF.
    icmp_limits: Vec<RateLimit>,
    /// By group and name.
    counters: BTreeMap<(&'static str, &'static str), u64>,
    baselines: Baselines,
    history: History,
    /// When to look again whether the workers have let go of old table entries.
    reclaim_at: Option<Instant>,
    actions: VecDeque<Action>,
    /// The engine that is to succeed this one, while a reload is under way.
    reload: Option<Box<Reload>>,
    /// Whether this is such an engine, which nobody heeds yet.
    is_rehearsing: bool,
    /// How many routes the caller has yet to give the kernel.
    kernel_backlog: usize,
}

impl Engine {
    /// A router whose ports have these addresses, and no carrier yet.
    pub fn new(config: Arc<Config>, writer: TableWriter, port_macs: &[Mac], now: Instant) -> Self {
        let setup = writer.setup().clone();
        let mut engine = Self {
            speaker: Speaker::new(&config.router, &config.bgp, now),
            evpn: Evpn::new(config.clone(), writer),
            neighbors: hosts::neighbors(&config, &setup),
            memberships: multicast::memberships(&config, &setup),
            links: Link::all(&config, port_macs),
            changed_links: LinkId::enumerate(&config.links).map(|(id, _)| id).collect(),
            holding: Holding::new(&config, now),
            drain: Drain::new(now),
            liveness: Liveness::new(&config),
            bfd_log: RateLimit::new(1, 100),
            advertisers: unnumbered::advertisers(&config, &setup),
            in_kernel: BTreeSet::new(),
            stale_in_kernel: BTreeSet::new(),
            icmp_limits: config.vrfs.iter().map(|_| icmp::rate_limit(&config)).collect(),
            counters: report::zeroed_counters(),
            baselines: Baselines::default(),
            history: History::new(now),
            reclaim_at: None,
            actions: VecDeque::new(),
            reload: None,
            is_rehearsing: false,
            kernel_backlog: 0,
            setup,
            config,
        };
        engine.raise_irbs(now);
        engine.watch_next_hops(now);
        engine
    }

    /// The configuration in force.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The BGP speaker, for its transport.
    pub fn speaker(&mut self) -> &mut Speaker {
        &mut self.speaker
    }

    /// Tells whether a port has a carrier. Repeating that does no harm.
    pub fn set_carrier(&mut self, now: Instant, port: PortId, carrier: bool) {
        let settings = &self.config.ports[port.index()];
        if self.links[settings.link.index()].set_carrier(now, port, carrier) {
            tracing::info!(port = settings.name, "link {}", if carrier { "up" } else { "down" });
            self.changed_links.insert(settings.link);
            self.history.note_carrier(now, &settings.name, carrier);
        }
    }

    /// Sets the gateways that another program has given the kernel for a prefix. With none, the
    /// route is gone.
    pub fn set_kernel_route(
        &mut self,
        vrf: VrfId,
        prefix: IpNet,
        gateways: &[(InterfaceId, IpAddr)],
    ) {
        self.evpn.set_kernel_route(vrf, prefix, gateways);
    }

    /// Takes a packet that a worker has punted.
    pub fn receive(&mut self, now: Instant, punt: &Punt<impl Packet>) {
        let frame = punt.packet.data();
        let payload = frame.get(punt.offset..).unwrap_or_default();
        match punt.purpose {
            Purpose::Lacp(port) => self.receive_lacp(now, port, payload),
            Purpose::Bfd => self.receive_bfd(now, punt.arrival, payload),
            Purpose::Neighbor => self.receive_neighbor(now, punt.arrival, frame),
            Purpose::Membership => self.receive_membership(now, punt.arrival, payload),
            Purpose::Snoop(bridge) => self.snoop(now, bridge, punt.arrival.interface, frame),
            Purpose::Resolve(interface, neighbor) => {
                self.await_neighbor(now, interface, neighbor, payload, punt.arrival)
            }
            purpose => self.answer(now, purpose, payload, punt.arrival),
        }
    }

    /// Does all that is urgent, and a slice of the rest. Returns whether to call again at once.
    pub fn step(&mut self, now: Instant) -> bool {
        self.run_timers(now);
        self.watch_peers(now);
        self.record_sessions();
        let (new, slice) =
            if self.is_congested(now) { (0, CATCHING_UP * SLICE) } else { (SLICE, SLICE) };
        let Self { speaker, evpn, holding, history, reload, .. } = self;
        reload.iter_mut().for_each(|reload| reload.review(speaker));
        history.expect_departures(speaker.urgent());
        let mut batch = evpn.batch(now);
        speaker.process(now, new, &mut |change| {
            holding.note_route(now, change.peer);
            batch.import(&change);
            if let Some((esi, pe)) = batch.departure(&change) {
                history.note_departure(now, change.peer, esi, pe);
            }
            reload.iter_mut().for_each(|reload| reload.repeat(now, &change));
        });
        drop(batch);
        self.settle(now);
        self.record_failures(now);
        let has_timers = self.evpn.work(now, slice);
        self.review_drain(now);
        self.settle(now);
        self.evpn.originate(&mut self.speaker, slice);
        let is_tidying = self.tidy_after_reload(now);
        self.reclaim(now);
        has_timers || is_tidying || self.speaker.has_work() || self.evpn.has_work()
    }

    /// When [`step`](Self::step) is due, if nothing else happens.
    pub fn next_deadline(&self) -> Option<Instant> {
        let parts = [
            self.speaker.next_deadline(),
            self.evpn.next_deadline(),
            self.neighbors.next_deadline(),
            self.memberships.next_deadline(),
            self.holding.deadline,
            self.drain.deadline,
            self.liveness.sessions.next_deadline(),
            self.advertisers.values().filter_map(Advertiser::next_deadline).min(),
            self.reclaim_at,
        ];
        parts.into_iter().chain(self.links.iter().map(Link::next_deadline)).flatten().min()
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn run_timers(&mut self, now: Instant) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        if is_due(self.speaker.next_deadline()) {
            self.speaker.tick(now);
        }
        if is_due(self.liveness.sessions.next_deadline()) {
            self.tick_bfd(now);
        }
        self.advertise_router(now);
        self.memberships.tick(now);
        if is_due(self.neighbors.next_deadline()) {
            self.neighbors.tick(now);
        }
        for (id, link) in
            (0..).map(LinkId).zip(&mut self.links).filter(|(_, link)| is_due(link.next_deadline()))
        {
            link.tick(now);
            self.changed_links.insert(id);
        }
    }

    /// Passes changes from part to part until none is left.
    fn settle(&mut self, now: Instant) {
        self.update_hold(now);
        loop {
            if let Some(event) = self.neighbors.poll() {
                self.follow_neighbor(now, event);
            } else if let Some(event) = self.liveness.sessions.poll() {
                self.follow_bfd(now, event);
            } else if let Some(event) = self.memberships.poll() {
                self.follow_membership(event);
            } else if let Some(event) = self.evpn.poll(now) {
                self.follow_evpn(now, event);
            } else if let Some(link) = self.changed_links.pop_first() {
                self.note_change_for_reload();
                self.update_link(now, link);
                self.update_hold(now);
            } else {
                return;
            }
        }
    }

    fn follow_evpn(&mut self, now: Instant, event: Event) {
        match event {
            Event::Pin(interface, address) => self.neighbors.pin(now, interface, address),
            Event::Unpin(interface, address) => self.neighbors.unpin(now, interface, address),
            Event::Probe(interface, address) => self.neighbors.probe(now, interface, address),
            Event::Synced(interface, address, mac) => {
                let outcome = self.neighbors.set_synced(now, interface, address, mac);
                self.count_ignored(outcome);
            }
            Event::Joined(id, channel, versions) => {
                self.memberships.set_synced(now, (id, channel), versions)
            }
            Event::Left(id, channel, time) => {
                self.memberships.leave_synced(now, (id, channel), time)
            }
            Event::Elsewhere(irb, address, mac) => self.neighbors.forget(now, irb, address, mac),
            Event::Resolve(irb, address) => self.neighbors.resolve(now, irb, address, None),
            Event::Anycast(..) if self.is_rehearsing => {}
            Event::Anycast(address, is_offered) => {
                let deed = if is_offered { "offered to" } else { "withdrawn from" };
                tracing::info!(%address, "an anycast VTEP is {deed} the underlay");
                self.actions.push_back(Action::SetAnycast(address, is_offered));
            }
            Event::UnderlayRoute(prefix) => {
                let gateways = self.evpn.routing().kernel_gateways(prefix);
                let was_there = self.in_kernel.remove(&prefix);
                self.in_kernel.extend((!gateways.is_empty()).then_some(prefix));
                if was_there || !gateways.is_empty() {
                    self.actions.push_back(Action::SetKernelRoute(prefix, gateways));
                }
            }
            Event::Segment(segment) => {
                self.note_change_for_reload();
                self.evpn.segment(segment).events().for_each(|it| self.history.record(now, it));
                let link = self.config.segments[segment.index()].attachment.link();
                self.changed_links.extend(link);
            }
        }
    }

    fn reclaim(&mut self, now: Instant) {
        const AGAIN: std::time::Duration = std::time::Duration::from_millis(10);
        self.reclaim_at = self.evpn.writer().reclaim().then(|| now + AGAIN);
    }

    fn count(&mut self, group: &'static str, name: &'static str) {
        *self.counters.entry((group, name)).or_default() += 1;
    }

    fn count_ignored(&mut self, outcome: Result<(), plait_link::Ignored>) {
        if let Err(reason) = outcome {
            self.count("ignored", reason.name());
        }
    }
}
