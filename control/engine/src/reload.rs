//! A reload: a second engine is built for the new configuration, and takes the first one's place.
//!
//! The *successor* has tables of its own, which no worker reads yet. A slice at a time, it is shown
//! every BGP route and copies what the running engine has learned, and whatever changes meanwhile is
//! repeated to it. Once it is level, one step moves the sessions over. So a reload is all or nothing,
//! and leaves the state that a start with the new configuration would reach.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_api::{EndedSession, EventKind};
use plait_bgp::{Change, Speaker, Transition};
use plait_config::Config;
use plait_dataplane::{Injection, TableWriter};
use plait_evpn::{Event, Evpn, Flows};
use plait_net::{InterfaceId, IpNet, LinkId, Mac, PortId, Renumbering, VrfId};

use crate::link::Link;
use crate::{Action, Engine, SLICE};

/// The steps that a successor gets for its background work: these, and enough for so many rounds
/// over all routes. A network that never rests must not put a reload off for ever.
const PATIENCE: usize = 1 << 16;
const ROUNDS: usize = 8;

/// The engine for a new configuration. Making one takes long, and can be done on any thread.
pub struct Successor(Box<Reload>);

impl Successor {
    /// `ids` leads from the running configuration to this one.
    pub fn new(
        config: Arc<Config>,
        ids: Arc<Renumbering>,
        writer: TableWriter,
        port_macs: &[Mac],
        now: Instant,
    ) -> Self {
        let mut next = Engine::new(config.clone(), writer, port_macs, now);
        next.is_rehearsing = true;
        next.evpn.rehearse();
        next.settle(now);
        let patience = PATIENCE + ROUNDS * config.routes.len() / SLICE;
        let transition = Transition::new(config, ids.clone());
        Self(Box::new(Reload {
            next,
            ids,
            transition,
            flows: Flows::default(),
            is_behind: true,
            patience,
        }))
    }
}

/// What is left of the engine before a reload. Dropping it takes long, and can be done on any thread.
pub struct Retired {
    _remains: Box<dyn Send>,
}

pub(crate) struct Reload {
    next: Engine,
    ids: Arc<Renumbering>,
    transition: Transition,
    flows: Flows,
    /// Whether links, elections or BFD may have changed since they were copied.
    is_behind: bool,
    patience: usize,
}

impl Reload {
    pub fn review(&mut self, speaker: &Speaker) {
        self.transition.review(speaker);
    }

    pub fn repeat(&mut self, now: Instant, change: &Change<'_>) {
        if let Some(change) = self.transition.repeat(change) {
            self.next.evpn.import(now, &change);
        }
    }

    /// Does a slice. Returns whether the successor is level with `old`.
    fn catch_up(&mut self, now: Instant, old: &mut Engine) -> bool {
        // Without its peers' routes, a segment would elect this PE.
        if self.is_behind && self.transition.has_shown_segments() {
            self.copy_links(now, old);
        }
        self.next.settle(now);
        let is_level = self.next.evpn.copy_kernel_routes(&mut old.evpn, &self.ids, SLICE)
            && self.replay(now, &old.speaker)
            && !self.is_behind
            && self.is_resolved(now)
            && self.next.neighbors.catch_up(now, &mut old.neighbors, &self.ids, SLICE)
            && self.next.memberships.catch_up(now, &mut old.memberships, &self.ids, SLICE)
            && self.next.evpn.copy_learned(now, &mut old.evpn, &self.ids, SLICE)
            && self.is_resolved(now)
            && self.next.evpn.keep_flows(&old.evpn, &self.ids, &mut self.flows, SLICE);
        self.next.actions.clear();
        self.next.reclaim(now);
        if is_level {
            self.copy_links(now, old);
        }
        is_level && self.is_resolved(now)
    }

    fn replay(&mut self, now: Instant, speaker: &Speaker) -> bool {
        let mut batch = self.next.evpn.batch(now);
        let is_done = self.transition.replay(speaker, SLICE, &mut |change| batch.import(&change));
        self.patience += if is_done { 0 } else { ROUNDS };
        is_done
    }

    /// Does a slice of the successor's background work. Returns whether to wait for no more.
    fn is_resolved(&mut self, now: Instant) -> bool {
        self.next.settle(now);
        self.next.evpn.resolve(now, SLICE);
        self.next.settle(now);
        let is_resolved = self.next.evpn.is_resolved(now);
        self.patience = self.patience.saturating_sub(usize::from(!is_resolved));
        is_resolved || self.patience == 0
    }

    /// Copies links, elections and BFD's verdicts, all at once.
    fn copy_links(&mut self, now: Instant, old: &Engine) {
        let (next, ids) = (&mut self.next, &*self.ids);
        for (former, link) in LinkId::enumerate(&old.links) {
            let Some(id) = ids.of(former) else { continue };
            let is_same =
                old.config.links[former.index()].lacp == next.config.links[id.index()].lacp;
            next.links[id.index()].copy(link, is_same, ids);
        }
        for (port, settings) in PortId::enumerate(&next.config.ports) {
            let carrier = old.links[old.config.ports[port.index()].link.index()].is_connected(port);
            next.links[settings.link.index()].set_carrier(now, port, carrier);
        }
        next.changed_links.extend(LinkId::enumerate(&next.links).map(|(id, _)| id));
        next.evpn.set_hold(old.holding.hold());
        next.evpn.copy_elections(now, &old.evpn, ids);
        next.copy_liveness(now, old, ids);
        next.settle(now);
        self.is_behind = false;
    }
}

impl Engine {
    /// The sessions that a reload would end.
    pub fn sessions_ended_by(
        &self,
        config: Arc<Config>,
        ids: Arc<Renumbering>,
    ) -> Vec<EndedSession> {
        let is_cut_off = cut_off(&self.config, &config, &ids);
        let transition = Transition::new(config.clone(), ids.clone());
        let session = |peer| {
            let neighbor = self.speaker.settings(peer);
            EndedSession {
                address: neighbor.address,
                vrf: self.config.vrfs[neighbor.vrf.index()].name.clone(),
            }
        };
        self.speaker.ended_by(&transition, &is_cut_off).into_iter().map(session).collect()
    }

    /// Begins a reload, which cannot fail. None may be under way.
    pub fn begin_reload(&mut self, successor: Successor) {
        debug_assert!(self.reload.is_none());
        self.reload = Some(successor.0);
    }

    /// Does a slice of the reload. Call it once [`poll`](Self::poll) has nothing left.
    ///
    /// Something is returned when the new configuration has taken over. From then on all ids are
    /// its own, and the workers must read its tables.
    pub fn continue_reload(&mut self, now: Instant) -> Option<Retired> {
        let mut reload = self.reload.take_if(|_| self.actions.is_empty())?;
        if !reload.catch_up(now, self) {
            self.reload = Some(reload);
            return None;
        }
        let Reload { next, ids, transition, .. } = *reload;
        let mut old = std::mem::replace(self, next);
        let left_over = self.take_over(now, &mut old, transition, &ids);
        Some(Retired { _remains: Box::new((old, left_over)) })
    }

    /// Counts a reload that is over.
    pub fn count_reload(&mut self, is_applied: bool) {
        self.count("reloads", if is_applied { "applied" } else { "refused" });
    }

    pub(crate) fn note_change_for_reload(&mut self) {
        self.reload.iter_mut().for_each(|reload| reload.is_behind = true);
    }

    /// Every field is named, so that a new one does not compile until it is carried over or left.
    fn take_over(
        &mut self,
        now: Instant,
        old: &mut Self,
        transition: Transition,
        ids: &Renumbering,
    ) -> impl Send + use<> {
        let Self {
            config,
            setup: _,
            speaker,
            evpn,
            neighbors,
            memberships,
            links,
            changed_links: _,
            holding,
            drain,
            liveness,
            bfd_log,
            advertisers: _,
            in_kernel,
            stale_in_kernel,
            icmp_limits: _,
            counters,
            baselines,
            history,
            reclaim_at: _,
            actions: _,
            reload: _,
            is_rehearsing: _,
            kernel_backlog: _,
        } = old;
        self.is_rehearsing = false;
        // LACP's last frames are the only ones that it will not send again.
        self.actions.retain(|action| matches!(action, Action::Send(.., Injection::Port(_))));
        std::mem::swap(&mut self.counters, counters);
        std::mem::swap(&mut self.baselines, baselines);
        self.baselines.follow_reload(config, &self.config, ids);
        std::mem::swap(&mut self.history, history);
        self.record(now, plait_api::Event::new(EventKind::Reload, "this router", "reloaded"));
        std::mem::swap(&mut self.bfd_log, bfd_log);
        std::mem::swap(&mut self.speaker, speaker);
        let is_cut_off = cut_off(config, &self.config, ids);
        let left_over = self.speaker.reconfigure(transition, &is_cut_off, now);
        drop(is_cut_off);

        self.holding.take_over(holding);
        std::mem::swap(&mut self.drain, drain);
        self.drain.renumber(ids);
        self.evpn.take_over(now, evpn, ids);
        for (id, _) in plait_net::SegmentId::enumerate(&self.config.segments) {
            self.evpn.segment(id).events().for_each(|it| self.history.record(now, it));
        }
        self.memberships.take_over(memberships, ids);
        for ((interface, address), held) in self.neighbors.take_over(now, neighbors, ids) {
            self.neighbors.resolve(now, interface, address, ids.of(held));
        }
        self.watch_peers(now);
        self.liveness.sessions.take_over(now, &mut liveness.sessions, ids);
        self.announce_links(now, (config, links, evpn), ids);
        self.stale_in_kernel = std::mem::take(in_kernel);
        self.stale_in_kernel.extend(
            std::mem::take(stale_in_kernel).into_iter().chain(std::mem::take(&mut self.in_kernel)),
        );

        self.settle(now);
        self.evpn.replace_segment_routes(evpn, &mut self.speaker);
        left_over
    }

    /// Tells the ports, the kernel and BGP what the rehearsal has made of the links.
    fn announce_links(
        &mut self,
        now: Instant,
        (config, links, evpn): (&Config, &[Link], &Evpn),
        ids: &Renumbering,
    ) {
        for ((port, former), new) in PortId::enumerate(&config.ports).zip(&self.config.ports) {
            let is_lowered = self.links[new.link.index()].is_lowered;
            if is_lowered != links[former.link.index()].is_lowered {
                self.actions.push_back(Action::SetLink(port, !is_lowered));
            }
        }
        let former = InterfaceId::enumerate(&config.interfaces).map(|(id, _)| id);
        let were_up: BTreeSet<_> =
            former.filter(|id| evpn.routing().is_up(*id)).filter_map(|id| ids.of(id)).collect();
        for (id, interface) in InterfaceId::enumerate(&self.config.interfaces) {
            let is_up = self.evpn.routing().is_up(id);
            if is_up != were_up.contains(&id) {
                self.speaker.set_link(id, is_up, now);
            }
            if self.setup.has_kernel(interface.vrf) {
                self.actions.push_back(Action::SetTap(id, is_up));
            }
        }
    }

    /// Takes a slice of what a reload has outdated away from the kernel and from our neighbours.
    /// Returns whether more is left.
    pub(crate) fn tidy_after_reload(&mut self, now: Instant) -> bool {
        for _ in 0..SLICE {
            let Some(prefix) = self.stale_in_kernel.pop_first() else { break };
            self.in_kernel.insert(prefix);
            self.follow_evpn(now, Event::UnderlayRoute(prefix));
        }
        // What takes the place of a route goes out before that is withdrawn.
        if self.speaker.has_outdated() && !self.evpn.is_originating() {
            self.speaker.withdraw_outdated(SLICE);
        }
        self.speaker.has_outdated() || !self.stale_in_kernel.is_empty()
    }
}

/// Tells whether a session in one of the `old` tables loses its namespace, or its address there.
fn cut_off<'a>(
    old: &'a Config,
    new: &'a Config,
    ids: &'a Renumbering,
) -> impl Fn(VrfId, Option<IpAddr>) -> bool {
    let has = |config: &Config, vrf, address| {
        let mut on_links =
            config.interfaces_in(vrf).flat_map(|(_, it)| &it.addresses).map(IpNet::addr);
        on_links.any(|own| own == address) || config.loopbacks(vrf).contains(&address)
    };
    move |vrf, address| {
        let Some(heir) = ids.of(vrf) else { return true };
        old.vrfs[vrf.index()].routing.namespace != new.vrfs[heir.index()].routing.namespace
            || address.is_some_and(|address| has(old, vrf, address) && !has(new, heir, address))
    }
}
