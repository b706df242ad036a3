//! The rows on interfaces and ports.

use std::collections::BTreeMap;

use plait_net::{IpNet, Mac};
use serde::{Deserialize, Serialize};

/// A routed interface, or a circuit of a bridge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its VRF. Empty for a circuit.
    pub vrf: String,
    /// Its bridge, if it is a circuit or an IRB.
    pub bridge: Option<String>,
    /// Its port or bundle. Empty for an IRB.
    pub port: String,
    /// Its VLAN ids, outermost first.
    pub vlan: Vec<u16>,
    /// Whether it forwards.
    pub up: bool,
    /// Its Ethernet address. Zero for a circuit.
    pub mac: Mac,
    /// Its MTU.
    pub mtu: u16,
    /// Its addresses.
    pub addresses: Vec<IpNet>,
    /// Its segment.
    pub segment: Option<String>,
    /// Packets and bytes, by name.
    pub counters: BTreeMap<String, u64>,
}

/// A port.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Port {
    /// Its name.
    pub name: String,
    /// Its device.
    pub device: String,
    /// The bundle that it is a member of.
    pub bundle: Option<String>,
    /// Its DPDK driver.
    pub driver: String,
    /// Whether it has a carrier.
    pub up: bool,
    /// Its LACP state, if it runs LACP.
    pub lacp: Option<LacpPort>,
    /// The driver's counters, by name.
    pub counters: BTreeMap<String, u64>,
}

/// The LACP state of a port.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LacpPort {
    /// The port's name.
    pub port: String,
    /// The state of its receive machine.
    pub receive: String,
    /// Whether it is part of the aggregate, or why not.
    pub selection: String,
    /// Whether it takes frames in.
    pub collecting: bool,
    /// Whether it sends frames.
    pub distributing: bool,
    /// The partner's system id.
    pub partner_system: Option<Mac>,
    /// The partner's key.
    pub partner_key: Option<u16>,
    /// LACPDUs sent.
    pub sent: u64,
    /// LACPDUs received.
    pub received: u64,
}
