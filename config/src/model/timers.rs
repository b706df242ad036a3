//! The sections that hold the router's timers and limits.

use std::time::Duration;

use crate::{AnycastFallback, Duplicates};

/// EVPN timers and options.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Evpn {
    /// How long a withdrawn route with an ESI goes on forwarding.
    pub delayed_deletion: Duration,
    /// How long a peer's ARP or ND entry is kept, and probed, after its withdrawal.
    pub retention: Duration,
    /// The longest that a starting PE keeps its segments down while it waits for routes.
    pub startup_delay: Duration,
    /// Whether a PE that is cut off from the core takes its segments down.
    pub core_isolation: bool,
    /// Whether the IP A-D per EVI routes of all-active segments carry the P bit.
    pub all_active_p_bit: bool,
    /// When an address that keeps moving counts as a duplicate.
    pub duplicates: Duplicates,
    /// When to leave a segment's anycast VTEP for its PEs' own. `None` means never.
    pub anycast_fallback: Option<AnycastFallback>,
}

/// ARP and neighbour discovery.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ArpNd {
    /// How long an entry lasts unconfirmed. It is probed before that.
    pub timeout: Duration,
    /// The most entries on one interface.
    pub limit: u32,
    /// The most probes a second.
    pub probe_rate: u32,
}

/// IGMP and MLD.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Multicast {
    /// The most (*,G) and (S,G) entries on one interface.
    pub limit: u32,
    /// How many queries go unanswered before an entry is removed.
    pub robustness: u8,
    /// The time between general queries.
    pub query_interval: Duration,
    /// How long hosts may take to answer one.
    pub response_time: Duration,
    /// The time between the queries that follow a leave.
    pub last_member_interval: Duration,
    /// What a leave on a segment waits longer, for BGP to reach the other PEs.
    pub sync_delay: Duration,
}

/// ICMP and ICMPv6.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Icmp {
    /// The most messages a second that we send in each VRF.
    pub rate: u32,
}

/// Moving traffic away for maintenance.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Drain {
    /// How long other routers get to act on each step.
    pub wait: Duration,
    /// The longest that a signal to stop waits for a drain. Zero means no drain.
    pub stop_timeout: Duration,
}

/// Ending a process that has a stalled thread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Watchdog {
    /// How long a worker or the control thread may make no progress. `None` means for ever.
    pub timeout: Option<Duration>,
}
