//! Where a bridge sends copies of broadcast, multicast and unknown unicast frames.

use std::net::IpAddr;

use plait_net::{InterfaceId, Label};

use super::{Adjacency, HopId, Setup, VtepKey};

/// How frames are flooded to a circuit, and from it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FloodCircuit {
    /// The circuit.
    pub interface: InterfaceId,
    /// Whether it gets the frames that come through a tunnel.
    pub is_df: bool,
    /// Whether it gets those that enter the bridge at this PE, and none that enter it at one of
    /// `peers` (RFC 8365 8.3.1). Otherwise `is_df` decides for those too.
    pub has_local_bias: bool,
    /// A frame that comes with this label has come from the circuit's segment (RFC 7432 8.3.1).
    pub esi_label: Option<Label>,
    /// The other PEs of its segment, each with its own label for that.
    pub peers: Vec<(IpAddr, Option<Label>)>,
}

pub struct Branch {
    pub adjacency: Adjacency,
    pub is_df: bool,
    pub has_local_bias: bool,
    pub esi_label: Option<u32>,
    pub peers: Box<[(VtepKey, Option<u32>)]>,
}

pub struct Flooding {
    pub circuits: Box<[Branch]>,
    /// One for each other PE.
    pub tunnels: Box<[HopId]>,
}

impl Flooding {
    pub(super) fn new(setup: &Setup, circuits: &[FloodCircuit], tunnels: &[HopId]) -> Self {
        let peer =
            |&(pe, label): &(IpAddr, Option<Label>)| (VtepKey::new(pe), label.map(Label::get));
        let branch = |circuit: &FloodCircuit| Branch {
            adjacency: Adjacency::of_circuit(setup, circuit.interface),
            is_df: circuit.is_df,
            has_local_bias: circuit.has_local_bias,
            esi_label: circuit.esi_label.map(Label::get),
            peers: circuit.peers.iter().map(peer).collect(),
        };
        Self { circuits: circuits.iter().map(branch).collect(), tunnels: tunnels.into() }
    }
}
