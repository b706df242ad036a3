//! How one segment stands, and what follows from that for its interfaces and its routes.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_bgp::DfElection;
use plait_config::{Config, Mode};
use plait_net::{Esi, VrfId};

use super::departure::Departure;
use super::df_election::{Method, Outcome, Peer, proposal};
use super::tags::{self, Tag};
use crate::routing::Role;

/// How long an outgoing DF carries on beside the new one, where that can do no harm.
const OVERLAP: Duration = Duration::from_millis(500);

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

/// A segment that this PE attaches to.
pub struct Segment {
    pub(super) settings: plait_config::Segment,
    pub(super) has_link: bool,
    /// As configured. That in `settings` follows the adjacency.
    pub(super) preference: u16,
    /// Whether the VRFs that we are not the DF of must keep off the link. A CE that bundles its
    /// links by LACP sends on all of them, and a routed CE picks its own way.
    pub(super) blocks: bool,
    /// How long this PE goes on forwarding after one that unseats it has begun.
    pub(super) overlap: Duration,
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
    pub(super) elects_from: Option<Instant>,
    /// The other PEs, each with the time from which it takes part in our elections.
    pub(crate) peers: BTreeMap<IpAddr, (Peer, Instant)>,
    pub(super) method: Method,
    pub(super) outcomes: BTreeMap<VrfId, Outcome>,
    pub(super) deadline: Option<Instant>,
    /// Set until a reload puts it to work: what it does before has no effect, and is not logged.
    pub(super) is_rehearsing: bool,
    pub(super) news: News,
}

/// What the last update did.
#[derive(Clone, Copy, Default)]
pub(super) struct News {
    /// This PE has joined or left.
    pub has_moved: bool,
    /// There is another DF.
    pub has_elected: bool,
}

impl Segment {
    /// How long a link that we have raised may take to get its carrier.
    pub const RAISING: Duration = Duration::from_secs(5);

    pub(super) fn all(config: &Config) -> Vec<Self> {
        let segments = config.segments.iter().zip(tags::of_segments(config));
        segments.map(|(settings, tags)| Self::new(config, settings, tags)).collect()
    }

    fn new(config: &Config, settings: &plait_config::Segment, tags: BTreeMap<VrfId, Tag>) -> Self {
        let link = settings.attachment.link().map(|link| &config.links[link.index()]);
        let own = Peer {
            address: config.router.vtep,
            election: Some(proposal(settings)),
            is_draining: false,
        };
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
            news: News::default(),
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

    pub(super) fn is_df(&self, vrf: VrfId) -> bool {
        self.outcomes.get(&vrf).is_some_and(|outcome| outcome.df == self.own.address)
    }
}
