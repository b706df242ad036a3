//! The lines of an answer. The field names of every row are those of `--json`.

use serde::{Deserialize, Serialize};

use crate::{
    BfdSession, Binding, Bridge, CapturedFrame, Cleared, Convergence, Counter, Drain, Event,
    Explanation, Group, Host, Interface, LocalSegment, MacAddress, Membership, PacketTrace, Path,
    Port, Reload, RemoteSegment, Route, Session, Summary, TapStatus, TrackedHop, Tree, TunnelHop,
    Usage, Vrf, Worker,
};

/// One line of an answer. Its tag names the section of the report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Row {
    /// The router at a glance.
    Summary(Summary),
    /// A BGP session.
    Sessions(Session),
    /// An ARP or ND entry.
    Hosts(Host),
    /// A BGP route.
    Paths(Path),
    /// A prefix in a routing table.
    Routes(Route),
    /// A routing table.
    Vrfs(Vrf),
    /// An address through which routes resolve.
    NextHops(TrackedHop),
    /// A group of next hops.
    Groups(Group),
    /// A tunnel.
    Tunnels(TunnelHop),
    /// A segment that this PE attaches to.
    Local(LocalSegment),
    /// A segment as other PEs advertise it.
    Remote(RemoteSegment),
    /// A broadcast domain.
    Bridges(Bridge),
    /// A MAC in a bridge.
    Macs(MacAddress),
    /// An IP address in a bridge.
    Bindings(Binding),
    /// A multicast channel on an interface.
    Memberships(Membership),
    /// Where a multicast group is copied to.
    Trees(Tree),
    /// A routed interface, or a circuit of a bridge.
    Interfaces(Interface),
    /// A port.
    Ports(Port),
    /// A BFD session.
    Bfd(BfdSession),
    /// A thread that forwards packets.
    Workers(Worker),
    /// How full a table or a pool is.
    Usage(Usage),
    /// Something that has happened.
    Events(Event),
    /// How fast one kind of failure has been dealt with.
    Convergence(Convergence),
    /// What has been cleared.
    Cleared(Cleared),
    /// The router is still looking for rows that pass the filter.
    Pending,
    /// A counter.
    Counters(Counter),
    /// The answer to `explain`.
    Explanation(Box<Explanation>),
    /// How a trace or a capture stands.
    Tap(TapStatus),
    /// What happened to a packet.
    Trace(PacketTrace),
    /// A frame that was captured.
    Frame(CapturedFrame),
    /// The state of a drain.
    Drain(Drain),
    /// What came of a reload.
    Reload(Reload),
    /// The answer is complete.
    End,
    /// The request was refused.
    Error(String),
}
