//! When a PE must keep its segments down: while it starts, and while it is cut off from the core
//! (IP aliasing 4.3).

use std::time::{Duration, Instant};

use plait_bgp::{PeerId, Speaker};
use plait_config::{Config, Neighbor};
use plait_evpn::Hold;
use plait_net::{InterfaceId, VrfId};

use crate::Engine;

/// A neighbour that sends no End-of-RIB has sent its table once it has been silent for this long.
const SILENCE: Duration = Duration::from_secs(2);

pub struct Holding {
    /// `None` until the segments have been told.
    hold: Option<Option<Hold>>,
    /// Until when to wait for routes, if we are waiting.
    waiting_until: Option<Instant>,
    had_session: bool,
    /// Since when there has been some session.
    connected_since: Option<Instant>,
    core: Vec<InterfaceId>,
    /// For each overlay neighbour with a session, when that began or last brought a route.
    last_heard: Vec<Option<Instant>>,
    pub deadline: Option<Instant>,
}

/// Sessions with a CE, or for the underlay alone, say nothing of whether we have the other PEs'
/// routes.
fn is_overlay(neighbor: &Neighbor) -> bool {
    neighbor.families.iter().any(|family| !family.is_unicast())
}

fn waiting_until(config: &Config, now: Instant) -> Option<Instant> {
    config.bgp.all().any(is_overlay).then(|| now + config.evpn.startup_delay)
}

impl Holding {
    pub fn new(config: &Config, now: Instant) -> Self {
        let core = config
            .interfaces_in(VrfId::UNDERLAY)
            .filter(|(_, interface)| interface.segment.is_none());
        Self {
            hold: None,
            waiting_until: waiting_until(config, now),
            had_session: false,
            connected_since: None,
            core: core.map(|(id, _)| id).collect(),
            last_heard: Vec::new(),
            deadline: None,
        }
    }

    /// What the segments were last told.
    pub fn hold(&self) -> Option<Hold> {
        self.hold.flatten()
    }

    /// Takes the place of `old`, which a reload must not send back to waiting for routes.
    pub fn take_over(&mut self, old: &mut Self) {
        let Self {
            hold: _,
            waiting_until,
            had_session,
            connected_since,
            core: _,
            last_heard,
            deadline: _,
        } = old;
        let has_overlay = self.waiting_until.is_some();
        self.waiting_until = self.waiting_until.zip(*waiting_until).map(|(new, old)| new.min(old));
        (self.had_session, self.connected_since) = (*had_session && has_overlay, *connected_since);
        self.last_heard = std::mem::take(last_heard);
    }

    pub fn note_route(&mut self, now: Instant, peer: PeerId) {
        if let Some(Some(heard)) = self.last_heard.get_mut(peer.index()) {
            *heard = now;
        }
    }

    /// When to stop waiting for the neighbours that have not marked the end of their tables. Once
    /// one is up, each of the others has the time for one more attempt to connect.
    fn complete_at(&self, speaker: &Speaker) -> Option<Instant> {
        let since = self.connected_since?;
        let neighbors = speaker.peers().filter(|(_, settings)| is_overlay(settings));
        let waits = neighbors.filter_map(|(peer, settings)| match self.last_heard[peer.index()] {
            Some(heard) => (!speaker.has_end_of_rib(peer)).then_some(heard),
            None => Some(since + settings.connect_retry),
        });
        waits.max().map(|last| last + SILENCE)
    }
}

impl Engine {
    pub(crate) fn update_hold(&mut self, now: Instant) {
        if self.config.segments.is_empty() || self.is_rehearsing {
            return;
        }
        let hold = self.decide_hold(now);
        if self.holding.hold.replace(hold) != Some(hold) {
            self.evpn.set_hold(hold);
        }
    }

    /// Whether a PE with segments has a way to the core, and a session there.
    pub(crate) fn is_connected(&self) -> bool {
        self.holding.connected_since.is_some() && !self.core_is_down()
    }

    fn core_is_down(&self) -> bool {
        let core = &self.holding.core;
        !core.is_empty() && !core.iter().any(|core| self.evpn.routing().is_up(*core))
    }

    fn decide_hold(&mut self, now: Instant) -> Option<Hold> {
        let core_is_down = self.core_is_down();
        let Self { holding, speaker, config, evpn, .. } = self;
        holding.last_heard.resize(speaker.places(), None);
        for (peer, heard) in (0..=u16::MAX).map(PeerId).zip(&mut holding.last_heard) {
            // While a neighbour restarts, its routes stay, and so should our segments.
            let is_there = speaker.is_established(peer) || speaker.is_restarting(peer);
            *heard = (is_there && is_overlay(speaker.settings(peer))).then(|| heard.unwrap_or(now));
        }
        let has_session = holding.last_heard.iter().any(Option::is_some);
        holding.had_session |= has_session;
        holding.connected_since = has_session.then(|| holding.connected_since.unwrap_or(now));
        holding.deadline = None;

        if config.evpn.core_isolation && (core_is_down || holding.had_session && !has_session) {
            // Whenever the core returns, the routes may be gone.
            holding.waiting_until = waiting_until(config, now);
            return Some(if core_is_down { Hold::CoreDown } else { Hold::SessionsLost });
        }

        let complete_at = holding.complete_at(speaker).filter(|at| *at > now);
        let has_routes =
            has_session && complete_at.is_none() && !speaker.has_work() && !evpn.has_work();
        holding.waiting_until.take_if(|until| has_routes || *until <= now);
        let until = holding.waiting_until?;
        holding.deadline = Some(complete_at.map_or(until, |at| at.min(until)));
        Some(Hold::AwaitingRoutes)
    }
}
