//! The report on a drain.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How far a router has come in moving its traffic away, or back.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Drain {
    /// That of the router as a whole.
    pub state: DrainState,
    /// For how long it has been in that state.
    pub age_seconds: u64,
    /// The ways by which traffic reaches it. In service, only the segments that are down.
    pub parts: Vec<DrainPart>,
}

/// The state of a router as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DrainState {
    /// It draws its share of the traffic.
    InService,
    /// Traffic is moving away.
    Draining,
    /// All has moved that has another way.
    Drained,
    /// Traffic is coming back.
    Undraining,
}

impl fmt::Display for DrainState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One way by which traffic reaches a router.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DrainPart {
    /// `segment`, `anycast-vtep`, `neighbor`, or `port` for one with tenants that are on no segment.
    pub kind: String,
    /// Its name or address.
    pub name: String,
    /// How it stands.
    pub state: PartState,
    /// What it waits for, or why it is kept or down.
    pub reason: Option<String>,
}

/// The state of one such way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PartState {
    /// Its traffic is on its way to other routers, or back.
    Moving,
    /// Other routers have its traffic.
    Moved,
    /// A BGP neighbour has been asked to prefer any other route.
    Signalled,
    /// It has no other way, and still carries traffic.
    Kept,
    /// A segment that is down for a reason of its own.
    Down,
}

impl fmt::Display for PartState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
