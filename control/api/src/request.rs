//! What a client can ask.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// A request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Report on a topic.
    Show(Topic),
    /// Tell where the packets for an address go, and why.
    Explain(crate::Question),
    /// Follow the next packets that come in.
    Trace(crate::Selection),
    /// Copy frames.
    Capture(crate::Capture),
    /// Start moving traffic away, and report on that at once.
    Drain,
    /// Start bringing it back, and report on that at once.
    Undrain,
    /// Read the configuration file again.
    Reload {
        /// Whether only to tell what that would do.
        #[serde(default)]
        dry_run: bool,
    },
}

/// What a report is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    /// BGP sessions, and ARP and ND entries.
    Neighbors,
    /// BGP routes, ours and our neighbours'.
    Bgp,
    /// The routing tables, with the reason for what is unresolved.
    Routes,
    /// Ethernet Segments: ours, and those of other PEs.
    Segments,
    /// Bridges, with their circuits and where they flood to.
    Bridges,
    /// The MACs in bridges, and the IP addresses that are bound to them.
    Macs,
    /// Multicast receivers, and where each group is copied to.
    Multicast,
    /// Interfaces and ports.
    Interfaces,
    /// BFD sessions.
    Bfd,
    /// Drops, punts and table sizes; only --json lists those at zero.
    Counters,
    /// Whether the router is drained, and what it still carries.
    Drain,
}

impl Topic {
    /// The kinds of [`Row`](crate::Row) that its report has, in order.
    pub fn sections(self) -> &'static [&'static str] {
        match self {
            Self::Neighbors => &["sessions", "hosts"],
            Self::Bgp => &["sessions", "paths"],
            Self::Routes => &["routes"],
            Self::Segments => &["local", "remote"],
            Self::Bridges => &["bridges"],
            Self::Macs => &["macs", "bindings"],
            Self::Multicast => &["memberships", "trees"],
            Self::Interfaces => &["interfaces", "ports"],
            Self::Bfd => &["bfd"],
            Self::Counters => &["counters"],
            Self::Drain => &["drain"],
        }
    }
}
