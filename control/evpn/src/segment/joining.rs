//! Joining a segment, waiting for its other PEs, and electing among them (RFC 7432 8.5).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_config::{Algorithm, Mode};
use plait_net::{Esi, VrfId};

use super::df_election::{Method, Outcome, Peer, deferring, proposal};
use super::tags::Tag;
use super::{Readiness, Segment};

/// How long a PE waits before it floods in place of one that is still there. It is for the delay
/// of BGP, as two DFs at once would duplicate frames.
const TAKEOVER: Duration = Duration::from_millis(100);

/// How much a routing adjacency with the CE adds to a preference: more than the default is.
const ADJACENCY: u16 = 32_768;

/// Whether a PE has a VRF or a bridge on a segment.
type IsAttached<'a> = &'a dyn Fn(VrfId, Esi, IpAddr) -> bool;

impl Segment {
    /// On a single-active Layer 3 segment, the primary should be a PE that learns routes from the
    /// CE (IP aliasing 3.1). Returns whether our proposal has changed.
    pub(super) fn set_adjacent(&mut self, is_adjacent: bool) -> bool {
        if self.has_link || self.settings.mode != Mode::SingleActive {
            return false;
        }
        let (election, gain) =
            (&mut self.settings.election, if is_adjacent { ADJACENCY } else { 0 });
        election.preference = match election.algorithm {
            Algorithm::LowestPreference => self.preference.saturating_sub(gain),
            _ => self.preference.saturating_add(gain),
        };
        let proposal = Some(proposal(&self.settings));
        std::mem::replace(&mut self.own.election, proposal) != proposal
    }

    /// Starts over under another ESI, and returns the one before.
    pub(super) fn change_esi(&mut self, esi: Esi) -> Option<Esi> {
        self.elects_from = None;
        self.outcomes.clear();
        self.settings.esi.replace(esi)
    }

    /// Takes in the time and the other PEs' routes. Returns whether a DF changed.
    pub(super) fn update(
        &mut self,
        now: Instant,
        routes: &[Peer],
        is_attached: IsAttached<'_>,
    ) -> bool {
        self.note_peers(now, routes);
        let was_joined = self.is_joined();
        if !self.may_join() || self.departure.is_some() {
            self.elects_from = None;
        } else if !was_joined {
            // A PE that was only drained has had the others' routes all along.
            let is_alone = std::mem::take(&mut self.is_returning) && self.peers.is_empty();
            self.elects_from = Some(if is_alone { now } else { now + self.settings.election.wait });
        }
        let has_waited = self.elects_from.is_some_and(|from| from <= now);
        if has_waited && self.outcomes.is_empty() {
            self.peers.values_mut().for_each(|(_, from)| *from = now);
        }
        let voters = self.peers.values().filter(|(_, from)| !has_waited || *from <= now);
        let others: Vec<Peer> = voters.map(|(peer, _)| *peer).collect();

        let configured = Peer { election: Some(proposal(&self.settings)), ..self.own };
        if self.outcomes.is_empty() {
            self.own.election = deferring(&configured, &others).or(configured.election);
        }
        self.method = Method::agreed(&self.own, &others);
        let outcomes = match has_waited {
            true => self.elect(&others, is_attached),
            false if self.carries_on() => self.outcomes.clone(),
            false => BTreeMap::new(),
        };
        self.note_takeovers(now, &outcomes, is_attached);
        let has_changed =
            !outcomes.values().map(|it| it.df).eq(self.outcomes.values().map(|it| it.df));
        self.outcomes = outcomes;
        // Once it is the DF in its own right, a PE stops deferring (RFC 9785 4.3).
        if self.vrfs().any(|vrf| self.is_df(vrf)) {
            self.own = configured;
        }
        let starts = self
            .peers
            .values()
            .map(|(_, from)| *from)
            .chain(self.elects_from)
            .chain(self.takeovers.values().copied());
        self.deadline = starts.filter(|from| *from > now).min();
        self.note_news(was_joined, has_changed);
        has_changed
    }

    pub(super) fn may_join(&self) -> bool {
        let is_attached = self.readiness == Readiness::Forwarding
            || self.readiness == Readiness::Ready && self.settings.mode == Mode::PortActive;
        is_attached && self.hold.is_none() && self.esi().is_some() && !self.esi_clashes
    }

    /// A PE that joins elects only after its own wait. Counting it sooner would leave the segment
    /// without a forwarder for that long.
    fn note_peers(&mut self, now: Instant, routes: &[Peer]) {
        let from = now + self.settings.election.wait + self.overlap;
        let mut routes = routes.to_vec();
        routes.sort_by_key(|peer| {
            (
                peer.election.map(|it| (it.algorithm, it.capabilities, it.preference)),
                peer.is_draining,
            )
        });
        let known = |peer: &Peer| self.peers.get(&peer.address).map_or(from, |(_, from)| *from);
        self.peers = routes.iter().map(|peer| (peer.address, (*peer, known(peer)))).collect();
    }

    fn elect(&self, others: &[Peer], is_attached: IsAttached<'_>) -> BTreeMap<VrfId, Outcome> {
        // A port has one DF even if a disagreement has turned port mode off.
        let is_port = self.settings.mode == Mode::PortActive;
        let lowest = self.tags.values().map(|tag| tag.own).min().filter(|_| is_port);
        let elect = |(&vrf, tag): (&VrfId, &Tag)| {
            let standing = others.iter().filter(|pe| self.may_stand(vrf, pe.address, is_attached));
            let pes: Vec<Peer> = standing.copied().chain([self.own]).collect();
            let tag = if self.method.is_ac_influenced() { tag.own } else { tag.bundle };
            Some((vrf, self.method.elect(self.esi()?, lowest.unwrap_or(tag), &pes)?))
        };
        self.tags.iter().filter_map(elect).collect()
    }

    fn may_stand(&self, vrf: VrfId, pe: IpAddr, is_attached: IsAttached<'_>) -> bool {
        !self.method.is_ac_influenced() || self.esi().is_some_and(|esi| is_attached(vrf, esi, pe))
    }

    /// Starts the wait in each bridge that this PE wins from another that is still there.
    fn note_takeovers(
        &mut self,
        now: Instant,
        new: &BTreeMap<VrfId, Outcome>,
        is_attached: IsAttached<'_>,
    ) {
        let is_won = |vrf: &VrfId| new.get(vrf).is_some_and(|it| it.df == self.own.address);
        let bridges = self.tags.iter().filter(|(_, tag)| tag.is_bridge).map(|(vrf, _)| *vrf);
        let until = |vrf: VrfId| match self.outcomes.get(&vrf) {
            Some(old) if old.df == self.own.address => self.takeovers.get(&vrf).copied(),
            Some(old) => (self.peers.contains_key(&old.df)
                && self.may_stand(vrf, old.df, is_attached))
            .then(|| now + TAKEOVER),
            None => (!self.peers.is_empty()).then(|| now + self.overlap + TAKEOVER),
        };
        let waits = bridges.filter(is_won).filter_map(|vrf| Some((vrf, until(vrf)?)));
        self.takeovers =
            waits.filter(|(_, until)| *until > now && !self.peers.is_empty()).collect();
    }
}
