//! Everything about one neighbour: its connections, its timers and the routes that it sends.

mod backlog;
mod connection;
mod fsm;
mod import;
mod output;
mod peer;
mod status;
mod timers;

use std::net::Ipv4Addr;

pub(crate) use peer::Peer;
pub use status::{MessageCounts, NeighborStatus, State, VerdictCounts};

use crate::PeerId;

/// Who we are in BGP.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Identity {
    pub id: Ipv4Addr,
    pub asn: u32,
}

/// Names one TCP connection. Events for a connection that has ended are ignored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId {
    /// The neighbour at its other end.
    pub peer: PeerId,
    serial: u64,
}

/// What the speaker asks of its transport.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Connect to the neighbour, then report `connected` or `closed`.
    Connect(ConnectionId),
    /// Send these last bytes if that is possible, and close.
    Close(ConnectionId, Vec<u8>),
}
