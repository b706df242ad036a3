//! The steps of a packet through a worker.

use std::net::IpAddr;

use plait_net::Mac;
use serde::{Deserialize, Serialize};

use crate::{Address, NextHop};

/// One thing that happened to a packet. In JSON the field `step` tells which.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "kebab-case")]
pub enum Step {
    /// It came in.
    Port {
        /// On this port.
        port: String,
        /// Of the frame.
        length: usize,
        /// As it was on the wire.
        headers: Headers,
    },
    /// Its tags chose an interface or a circuit.
    Interface {
        /// This one.
        interface: String,
        /// Its VRF or bridge.
        table: String,
    },
    /// It is in a tunnel that ends here.
    TunnelEnd {
        /// This one.
        #[serde(flatten)]
        tunnel: Tunnel,
        /// What that carries.
        headers: Headers,
    },
    /// Its source was reported, for the bridge to learn.
    Learn {
        /// The source.
        mac: Mac,
    },
    /// Its destination was looked up.
    Lookup {
        /// In this VRF or bridge.
        table: String,
        /// The destination.
        address: Address,
        /// Whether the table has something for it.
        found: bool,
        /// The prefix that matched, unless the table has changed since.
        route: Option<Address>,
    },
    /// That gave a next hop.
    Member {
        /// The flow's bucket, 0 to 255, if there was a group to choose from.
        bucket: Option<u8>,
        /// The next hop.
        #[serde(flatten)]
        next_hop: NextHop,
    },
    /// Something was done besides plain forwarding.
    Event {
        /// The name of its counter.
        event: String,
        /// The same in a sentence.
        meaning: String,
    },
    /// It, or a copy, went into a tunnel.
    Tunnel(Tunnel),
    /// It left by an interface or a circuit, which after a tunnel is the uplink.
    Egress {
        /// This one.
        interface: Option<String>,
        /// On this port.
        port: String,
        /// For this neighbour.
        neighbor: Option<IpAddr>,
    },
    /// It had new headers then.
    Rewrite {
        /// The Ethernet source.
        source_mac: Mac,
        /// The Ethernet destination.
        destination_mac: Mac,
        /// The VLAN ids, outermost first.
        vlan: Vec<u16>,
        /// What is left of its own TTL. None for a flow.
        ttl: Option<u8>,
        /// Of the frame. None for a flow.
        length: Option<usize>,
    },
    /// More copies left than are listed.
    Unlisted {
        /// So many more.
        copies: usize,
    },
    /// It, or a copy, was dropped.
    Drop {
        /// The name of the counter.
        reason: String,
        /// The same in a sentence.
        meaning: String,
    },
    /// It, or a copy, was for another thread.
    Punt {
        /// The name of its ring.
        class: String,
        /// What for.
        purpose: String,
        /// Whether the ring's policer, or its being full, kept it out.
        dropped: bool,
    },
}

/// What a frame's headers say.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Headers {
    /// The Ethernet source. None for a bare IP packet in a tunnel.
    pub source_mac: Option<Mac>,
    /// The Ethernet destination, likewise.
    pub destination_mac: Option<Mac>,
    /// The VLAN ids, outermost first.
    pub vlan: Vec<u16>,
    /// What follows them.
    pub ether_type: u16,
    /// The IP source.
    pub source: Option<IpAddr>,
    /// The IP destination.
    pub destination: Option<IpAddr>,
    /// The IP protocol's number.
    pub protocol: Option<u8>,
    /// The source and destination ports.
    pub ports: Option<[u16; 2]>,
    /// The TTL or hop limit.
    pub ttl: Option<u8>,
}

/// The outer headers of a packet in a tunnel.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tunnel {
    /// `vxlan`, `geneve`, `mpls-udp` or `srv6`.
    pub encapsulation: String,
    /// The VTEP that it starts at.
    pub source: IpAddr,
    /// The VTEP or SID that it ends at.
    pub destination: IpAddr,
    /// The VNI or the MPLS label.
    pub label: Option<u32>,
    /// The UDP source port, which the underlay hashes.
    pub source_port: Option<u16>,
}
