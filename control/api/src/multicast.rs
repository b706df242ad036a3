//! The rows of the report on multicast.

use std::net::IpAddr;

use plait_net::IpNet;
use serde::{Deserialize, Serialize};

/// A channel that receivers on an interface want.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    /// The interface's table.
    pub vrf: String,
    /// The interface.
    pub interface: String,
    /// `None` for any.
    pub source: Option<IpAddr>,
    /// The group.
    pub group: IpAddr,
    /// Of `igmpv2`, `igmpv3`, `mldv1` and `mldv2`.
    pub versions: Vec<String>,
    /// `heard` here, `synced` from a peer, `retained` after its withdrawal, or `leaving`.
    pub state: String,
    /// Whether this PE is the one that sends it onto the interface.
    pub forwarding: bool,
}

/// Where this PE copies a group's packets to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tree {
    /// Its table.
    pub vrf: String,
    /// One group, or as a default route all others.
    pub groups: IpNet,
    /// A packet takes the branch without a source, and also that of its own source.
    pub branches: Vec<Branch>,
}

/// The receivers of one source, or of any.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Branch {
    /// `None` for any.
    pub source: Option<IpAddr>,
    /// Our own interfaces.
    pub interfaces: Vec<String>,
    /// The PEs that have asked.
    pub pes: Vec<IpAddr>,
}
