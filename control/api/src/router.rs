//! The rows of the reports on the router as a whole.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

use crate::Histogram;

/// The router at a glance.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// Its BGP identifier.
    pub id: Ipv4Addr,
    /// Its AS number.
    pub asn: u32,
    /// The addresses that its tunnels end on.
    pub vteps: Vec<IpAddr>,
    /// What `plait --version` says of it.
    pub version: String,
    /// For how long it has run.
    pub uptime_seconds: f64,
    /// How long ago all counters were last cleared.
    pub cleared_seconds: Option<u64>,
    /// Its workers.
    pub workers: u64,
    /// Its ports, and those with a carrier.
    pub ports: Tally,
    /// Its routed interfaces and circuits, and those that forward.
    pub interfaces: Tally,
    /// Its BGP neighbours, and those with a session.
    pub sessions: Tally,
    /// Its BFD sessions, and those that are up.
    pub bfd: Tally,
    /// Its segments, and those that it has joined.
    pub segments: Tally,
    /// Its VRFs, without the underlay.
    pub vrfs: u64,
    /// Its broadcast domains.
    pub bridges: u64,
    /// The prefixes in all its routing tables.
    pub prefixes: u64,
    /// The MACs in all its bridges.
    pub macs: u64,
    /// Its ARP and ND entries.
    pub hosts: u64,
}

/// How many of some things work.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    /// Those that do.
    pub up: u64,
    /// All of them.
    pub total: u64,
}

impl FromIterator<bool> for Tally {
    fn from_iter<I: IntoIterator<Item = bool>>(states: I) -> Self {
        let count =
            |Self { up, total }, is_up| Self { up: up + u64::from(is_up), total: total + 1 };
        states.into_iter().fold(Self::default(), count)
    }
}

/// A thread that forwards packets.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Worker {
    /// Its CPU.
    pub cpu: usize,
    /// The port of each queue that it receives from.
    pub queues: Vec<String>,
    /// Packets, bursts, drops, and microseconds at work and in all, by name.
    pub counters: BTreeMap<String, u64>,
    /// The packets in each burst, since the start.
    pub burst_sizes: Histogram,
}

/// How full a table or a pool of buffers is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// Its name.
    pub resource: String,
    /// What it holds.
    pub used: u64,
    /// The most that it can.
    pub limit: u64,
}
