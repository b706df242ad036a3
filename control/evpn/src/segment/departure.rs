//! Leaving a segment for maintenance: what each step means for its routes and its link.

use plait_config::Mode;
use plait_net::VrfId;

use super::{Readiness, Segment};

/// How far this PE has come in leaving a segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Departure {
    /// Its RT-4 is withdrawn, so that the peers elect without it. It forwards as before.
    Yielding,
    /// So are its A-D routes, which turns remote PEs away. It still forwards.
    Withdrawn,
    /// It sends through the peers, and takes in what the CE sends until that has stopped.
    Releasing,
    /// Its link is down.
    Gone,
}

impl Segment {
    /// `None` unless this PE is leaving it or has left.
    pub fn departure(&self) -> Option<Departure> {
        self.departure
    }

    /// The step that a departure starts with.
    pub fn first_step(&self) -> Departure {
        match self.settings.mode {
            _ if !self.is_joined() => Departure::Gone,
            Mode::AllActive => Departure::Withdrawn,
            // Frames would loop if two PEs bridged for such a segment at once.
            _ if !self.is_shared() && self.has_bridges() => Departure::Releasing,
            _ => Departure::Yielding,
        }
    }

    /// Whether it turns the CE away by blocking its interfaces, and so needs no link to itself.
    pub fn blocks(&self) -> bool {
        self.blocks
    }

    /// Whether any other PE is on it.
    pub fn has_peers(&self) -> bool {
        !self.peers.is_empty()
    }

    /// Whether this PE has joined and elected, and does all that the election has given it.
    pub fn has_settled(&self) -> bool {
        self.is_joined()
            && (self.tags.is_empty() || !self.outcomes.is_empty())
            && self.takeovers.is_empty()
            && (self.readiness == Readiness::Forwarding || self.stands_by())
    }

    /// Whether the CE may still send us frames to flood. The peers then need our A-D per ES route,
    /// or they would send those frames back to it.
    pub fn needs_split_horizon(&self) -> bool {
        matches!(self.departure, Some(Departure::Withdrawn | Departure::Releasing))
            && matches!(self.readiness, Readiness::Ready | Readiness::Forwarding)
            && self.is_shared()
            && self.hold.is_none()
    }

    /// Whether we advertise all its A-D routes.
    pub(crate) fn attracts(&self) -> bool {
        self.is_joined() || self.departure == Some(Departure::Yielding) && self.may_join()
    }

    /// Whether this PE keeps the roles that it had, while a peer takes them up too.
    pub(super) fn carries_on(&self) -> bool {
        self.departure.is_some_and(|step| step < Departure::Releasing) && self.may_join()
    }

    /// A bridge's DF stops at once, as two would duplicate frames.
    pub(super) fn has_yielded(&self, vrf: VrfId) -> bool {
        self.departure.is_some() && self.tags.get(&vrf).is_some_and(|tag| tag.is_bridge)
    }

    pub(super) fn has_released_link(&self) -> bool {
        self.departure >= Some(if self.blocks { Departure::Gone } else { Departure::Releasing })
    }

    fn has_bridges(&self) -> bool {
        self.tags.values().any(|tag| tag.is_bridge)
    }
}
