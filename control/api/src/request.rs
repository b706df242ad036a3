//! What a client can ask.

use serde::{Deserialize, Serialize};

/// A request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Report on a topic.
    Show(Topic),
}

/// What a report is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    /// BGP sessions, and ARP and ND entries.
    Neighbors,
    /// BGP sessions and routes.
    Bgp,
    /// The routing tables.
    Routes,
    /// Ethernet Segments: ours, and those of other PEs.
    Segments,
    /// Interfaces and ports.
    Interfaces,
    /// Counters.
    Counters,
}

impl Topic {
    /// The kinds of [`Row`](crate::Row) that its report has, in order.
    pub fn sections(self) -> &'static [&'static str] {
        match self {
            Self::Neighbors => &["sessions", "hosts"],
            Self::Bgp => &["sessions", "paths"],
            Self::Routes => &["routes"],
            Self::Segments => &["local", "remote"],
            Self::Interfaces => &["interfaces", "ports"],
            Self::Counters => &["counters"],
        }
    }
}
