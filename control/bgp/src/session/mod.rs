//! Everything about one neighbour: its connections, its timers and the routes that it sends.

mod backlog;
mod connection;
mod fsm;
mod import;
mod liveness;
mod output;
mod peer;
mod queue;
mod reconfigure;
mod record;
mod refusals;
mod restart;
mod status;
mod timers;

use std::net::{IpAddr, Ipv4Addr};

use plait_config::{Bgp, Router};
use plait_net::{InterfaceId, VrfId};

pub(crate) use peer::Peer;
pub use refusals::{Objection, Refusal};
pub use status::{MessageCounts, NeighborStatus, SessionChange, State, VerdictCounts};

use crate::PeerId;

/// Who we are in BGP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Identity {
    pub id: Ipv4Addr,
    pub asn: u32,
    pub cluster_id: Ipv4Addr,
    /// Whether we have clients.
    pub is_reflector: bool,
    /// Whether we pass routes on from and to other ASes.
    pub is_transit: bool,
    /// Whether we ask our neighbours to prefer other routes to those that lead to us.
    pub is_draining: bool,
}

impl Identity {
    pub fn new(router: &Router, bgp: &Bgp) -> Self {
        Self {
            id: router.id,
            asn: router.asn,
            cluster_id: bgp.cluster_id.unwrap_or(router.id),
            is_reflector: bgp.all().any(|neighbor| neighbor.reflector_client),
            is_transit: bgp.transit,
            is_draining: false,
        }
    }
}

/// The far end of a connection that we did not open.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Caller {
    /// The table that it came in.
    pub vrf: VrfId,
    /// The link, if the address is link-local.
    pub interface: Option<InterfaceId>,
    /// Its address.
    pub address: IpAddr,
}

impl From<IpAddr> for Caller {
    /// A routable address in the underlay.
    fn from(address: IpAddr) -> Self {
        Self { vrf: VrfId::UNDERLAY, interface: None, address }
    }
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
