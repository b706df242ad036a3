//! When a PE must keep its segments down: while it starts, and while it is cut off from the core
//! (IP aliasing 4.3).

use std::time::{Duration, Instant};

use plait_bgp::PeerId;
use plait_config::Config;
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
    core: Vec<InterfaceId>,
    /// For each neighbour with a session, when that began or last brought a route.
    last_heard: Vec<Option<Instant>>,
    pub deadline: Option<Instant>,
}

impl Holding {
    pub fn new(config: &Config, now: Instant) -> Self {
        let core = config
            .interfaces_in(VrfId::UNDERLAY)
            .filter(|(_, interface)| interface.segment.is_none());
        Self {
            hold: None,
            waiting_until: (!config.bgp.neighbors.is_empty())
                .then(|| now + config.evpn.startup_delay),
            had_session: false,
            core: core.map(|(id, _)| id).collect(),
            last_heard: vec![None; config.bgp.neighbors.len()],
            deadline: None,
        }
    }

    pub fn note_route(&mut self, now: Instant, peer: PeerId) {
        if let Some(heard) = &mut self.last_heard[peer.index()] {
            *heard = now;
        }
    }
}

impl Engine {
    pub(crate) fn update_hold(&mut self, now: Instant) {
        if self.config.segments.is_empty() {
            return;
        }
        let hold = self.decide_hold(now);
        if self.holding.hold.replace(hold) != Some(hold) {
            self.evpn.set_hold(hold);
        }
    }

    fn decide_hold(&mut self, now: Instant) -> Option<Hold> {
        let Self { holding, speaker, config, evpn, .. } = self;
        for (peer, heard) in speaker.peers().zip(&mut holding.last_heard) {
            *heard = speaker.is_established(peer).then(|| heard.unwrap_or(now));
        }
        let has_session = holding.last_heard.iter().any(Option::is_some);
        holding.had_session |= has_session;
        holding.deadline = None;

        let core_is_down = !holding.core.is_empty()
            && !holding.core.iter().any(|core| evpn.routing().is_up(*core));
        if config.evpn.core_isolation && (core_is_down || holding.had_session && !has_session) {
            // Whenever the core returns, the routes may be gone.
            holding.waiting_until =
                (!config.bgp.neighbors.is_empty()).then(|| now + config.evpn.startup_delay);
            return Some(if core_is_down { Hold::CoreDown } else { Hold::SessionsLost });
        }

        let unfinished = speaker
            .peers()
            .zip(&holding.last_heard)
            .filter(|(peer, _)| !speaker.has_end_of_rib(*peer));
        let complete_at = unfinished
            .filter_map(|(_, heard)| Some((*heard)? + SILENCE))
            .max()
            .filter(|at| *at > now);
        let has_routes =
            has_session && complete_at.is_none() && !speaker.has_work() && !evpn.has_work();
        holding.waiting_until.take_if(|until| has_routes || *until <= now);
        let until = holding.waiting_until?;
        holding.deadline = Some(complete_at.map_or(until, |at| at.min(until)));
        Some(Hold::AwaitingRoutes)
    }
}
