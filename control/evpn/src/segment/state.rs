//! One segment's life: joining it, waiting, electing, and what follows for its interfaces.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_bgp::DfElection;
use plait_config::{Algorithm, Attachment, Config, Mode};
use plait_net::{Esi, Renumbering, VrfId};

use super::departure::Departure;
use super::df_election::{Method, Outcome, Peer, deferring, proposal};
use super::tags::{self, Tag};
use crate::routing::Role;

/// How long an outgoing DF carries on beside the new one, where that can do no harm.
const OVERLAP: Duration = Duration::from_millis(500);

/// How long a PE waits before it floods in place of one that is still there. It is for the delay
/// of BGP, as two DFs at once would duplicate frames.
const TAKEOVER: Duration = Duration::from_millis(100);

/// How much a routing adjacency with the CE adds to a preference: more than the default is.
const ADJACENCY: u16 = 32_768;

/// How a segment's link, or the way to its CE, stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Readiness {
    /// No port has a carrier.
    NoCarrier,
    /// No port hears an LACP partner.
    NoPartner,
    /// No route other than EVPN's reaches the CE.
    CeUnreachable,
    /// It would forward if we let it, or is about to.
    Ready,
    /// It forwards.
    Forwarding,
}

/// Why this PE keeps its segments down.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    /// It does not have its routes yet.
    AwaitingRoutes,
    /// Every core interface is down.
    CoreDown,
    /// It has lost every BGP session.
    SessionsLost,
}

/// Whether a PE has a VRF or a bridge on a segment.
type IsAttached<'a> = &'a dyn Fn(VrfId, Esi, IpAddr) -> bool;

/// A segment that this PE attaches to.
pub struct Segment {
    pub(super) settings: plait_config::Segment,
    pub(super) has_link: bool,
    /// As configured. That in `settings` follows the adjacency.
    preference: u16,
    /// Whether the VRFs that we are not the DF of must keep off the link. A CE that bundles its
    /// links by LACP sends on all of them, and a routed CE picks its own way.
    pub(super) blocks: bool,
    /// How long this PE goes on forwarding after one that unseats it has begun.
    overlap: Duration,
    /// Its VRFs and MAC-VRFs.
    pub(super) tags: BTreeMap<VrfId, Tag>,
    /// The bridges whose DF this PE is about to be, and from when.
    pub(super) takeovers: BTreeMap<VrfId, Instant>,
    pub(super) readiness: Readiness,
    pub(super) hold: Option<Hold>,
    pub(super) esi_clashes: bool,
    pub(super) departure: Option<Departure>,
    /// Whether it has yet to join after a departure.
    pub(super) is_returning: bool,
    /// This PE, as its RT-4 shows it.
    pub(super) own: Peer,
    /// When this PE's wait for the others' routes ends. `None` while it is off the segment.
    elects_from: Option<Instant>,
    /// The other PEs, each with the time from which it takes part in our elections.
    pub(crate) peers: BTreeMap<IpAddr, (Peer, Instant)>,
    pub(super) method: Method,
    pub(super) outcomes: BTreeMap<VrfId, Outcome>,
    pub(super) deadline: Option<Instant>,
    /// Set until a reload puts it to work: what it does before has no effect, and is not logged.
    pub(super) is_rehearsing: bool,
    /// Whether the last update made this PE join or leave, and whether it changed a DF.
    pub(super) news: (bool, bool),
}

impl Segment {
    /// How long a link that we have raised may take to get its carrier.
    pub const RAISING: Duration = Duration::from_secs(5);

    pub(super) fn all(config: &Config) -> Vec<Self> {
        let segments = config.segments.iter().zip(tags::of_segments(config));
        segments.map(|(settings, tags)| Self::new(config, settings, tags)).collect()
    }

    fn new(config: &Config, settings: &plait_config::Segment, tags: BTreeMap<VrfId, Tag>) -> Self {
        let link = match settings.attachment {
            Attachment::Link(link) | Attachment::Vlans(link, _) => {
                Some(&config.links[link.index()])
            }
            Attachment::Ce { .. } => None,
        };
        let election = proposal(&settings.election, settings.mode == Mode::PortActive);
        let own =
            Peer { address: config.router.vtep, election: Some(election), is_draining: false };
        let lacks_lacp = link.is_some_and(|link| link.lacp.is_none());
        Self {
            settings: settings.clone(),
            has_link: link.is_some(),
            preference: settings.election.preference,
            blocks: settings.mode == Mode::SingleActive && lacks_lacp,
            overlap: match settings.mode {
                Mode::SingleActive if lacks_lacp => Duration::ZERO,
                // Split horizon takes the PEs of such a segment never to forward together.
                Mode::PortActive if tags.values().any(|tag| tag.is_bridge) => Duration::ZERO,
                // Only by raising its link does the new DF find out whether that works.
                Mode::PortActive if lacks_lacp => Self::RAISING + OVERLAP,
                _ => OVERLAP,
            },
            tags,
            takeovers: BTreeMap::new(),
            readiness: if link.is_some() { Readiness::NoCarrier } else { Readiness::CeUnreachable },
            hold: None,
            esi_clashes: false,
            departure: None,
            is_returning: false,
            own,
            elects_from: None,
            peers: BTreeMap::new(),
            method: Method::agreed(&own, &[]),
            outcomes: BTreeMap::new(),
            deadline: None,
            is_rehearsing: false,
            news: (false, false),
        }
    }

    /// Its ESI, once that is known.
    pub fn esi(&self) -> Option<Esi> {
        self.settings.esi
    }

    /// Whether this PE is on the segment, and advertises its routes.
    pub fn is_joined(&self) -> bool {
        self.elects_from.is_some()
    }

    /// Whether the CE must be told not to use the link.
    pub fn stands_by(&self) -> bool {
        self.hold.is_some()
            || self.esi_clashes
            || self.has_released_link()
            || self.settings.mode == Mode::PortActive && !self.vrfs().any(|vrf| self.is_df(vrf))
    }

    /// Whether the interfaces of a VRF or bridge must neither send nor receive, whatever the link does.
    pub fn is_blocked(&self, vrf: VrfId) -> bool {
        self.hold.is_some() || self.blocks && !self.acts_as_df(vrf)
    }

    /// Whether this PE is the DF, and the one before it has had time to stop.
    pub(crate) fn acts_as_df(&self, vrf: VrfId) -> bool {
        self.is_df(vrf) && !self.takeovers.contains_key(&vrf) && !self.has_yielded(vrf)
    }

    /// Whether all its PEs exchange frames with the CE.
    pub(crate) fn is_shared(&self) -> bool {
        !self.blocks && self.settings.mode != Mode::PortActive
    }

    pub(crate) fn vrfs(&self) -> impl Iterator<Item = VrfId> {
        self.tags.keys().copied()
    }

    pub(crate) fn proposal(&self) -> Option<DfElection> {
        self.own.election
    }

    /// What our A-D routes say. A DF whose link is still coming up is not the primary yet.
    pub(crate) fn role(&self, vrf: VrfId) -> Role {
        let is_backup =
            self.outcomes.get(&vrf).is_some_and(|outcome| outcome.backup == Some(self.own.address));
        if self.settings.mode == Mode::AllActive
            || self.is_df(vrf) && !self.is_blocked(vrf) && self.readiness == Readiness::Forwarding
        {
            Role::Primary
        } else if self.is_df(vrf) || is_backup {
            Role::Backup
        } else {
            Role::Neither
        }
    }

    fn is_df(&self, vrf: VrfId) -> bool {
        self.outcomes.get(&vrf).is_some_and(|outcome| outcome.df == self.own.address)
    }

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
        let proposal = Some(proposal(election, false));
        std::mem::replace(&mut self.own.election, proposal) != proposal
    }

    /// Starts over under another ESI, and returns the one before.
    pub(super) fn change_esi(&mut self, esi: Esi) -> Option<Esi> {
        self.elects_from = None;
        self.outcomes.clear();
        self.settings.esi.replace(esi)
    }

    /// Stands in the election where `old` does. Without one of its ESI, it has yet to join.
    pub(super) fn copy(&mut self, old: Option<&Self>, ids: &Renumbering) {
        let is_port = self.settings.mode == Mode::PortActive;
        self.own.election = Some(proposal(&self.settings.election, is_port));
        (self.departure, self.is_returning) =
            old.map_or((None, false), |old| (old.departure, old.is_returning));
        let Some(old) = old.filter(|old| old.esi() == self.esi()) else {
            self.elects_from = None;
            self.peers.clear();
            self.outcomes.clear();
            return self.takeovers.clear();
        };
        if (old.settings.election, old.settings.mode)
            == (self.settings.election, self.settings.mode)
        {
            self.own.election = old.own.election;
        }
        if self.has_link && old.has_link {
            (self.readiness, self.esi_clashes) = (old.readiness, old.esi_clashes);
        }
        self.elects_from = old.elects_from;
        self.peers.clone_from(&old.peers);
        self.outcomes =
            old.outcomes.iter().filter_map(|(vrf, it)| Some((ids.of(*vrf)?, *it))).collect();
        self.takeovers =
            old.takeovers.iter().filter_map(|(vrf, at)| Some((ids.of(*vrf)?, *at))).collect();
    }

    /// Ends the rehearsal, and logs how it differs from `old`. Returns whether a DF does.
    pub(super) fn take_over(&mut self, old: Option<&Self>, ids: &Renumbering) -> bool {
        let old = old.filter(|old| old.esi() == self.esi());
        let is_other = |(vrf, former): (&VrfId, &Outcome)| {
            ids.of(*vrf)
                .and_then(|vrf| self.outcomes.get(&vrf))
                .is_some_and(|it| it.df != former.df)
        };
        let has_changed = old.is_some_and(|old| old.outcomes.iter().any(is_other));
        self.is_rehearsing = false;
        let was_joined = old.is_some_and(Self::is_joined);
        self.news = (was_joined != self.is_joined(), has_changed && !self.outcomes.is_empty());
        self.log(was_joined, has_changed);
        has_changed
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

        let configured = Peer {
            election: Some(proposal(
                &self.settings.election,
                self.settings.mode == Mode::PortActive,
            )),
            ..self.own
        };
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
        self.news = (was_joined != self.is_joined(), has_changed && !self.outcomes.is_empty());
        if !self.is_rehearsing {
            self.log(was_joined, has_changed);
        }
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

    fn log(&self, was_joined: bool, df_changed: bool) {
        let segment = &self.settings.name;
        match (was_joined, self.is_joined()) {
            (false, true) => tracing::info!(segment, "joined a segment"),
            (true, false) => tracing::info!(segment, reason = self.reason(), "left a segment"),
            _ => {}
        }
        if df_changed && !self.outcomes.is_empty() {
            let ours = self.vrfs().filter(|vrf| self.is_df(*vrf)).count();
            tracing::info!(
                segment,
                "elected: this PE is the DF in {ours} of {} VRFs and bridges",
                self.outcomes.len()
            );
        }
    }
}
