//! What the PEs know, and what crosses the core.

use std::collections::HashMap;

use plait_lab::peers::Ovs;
use plait_lab::{Lab, Plait, Stream, Wire, rows};
use serde_json::Value;

use crate::topology::{Core, FAR, NEAR, Network};

pub fn lab(more_programs: &[&str]) -> Option<Lab> {
    Lab::for_test(&[&Ovs::PROGRAMS[..], more_programs].concat())
}

/// A PE's entry for a host, from `show neighbors`.
pub fn host<'a>(shown: &'a Value, interface: &str, address: &str) -> &'a Value {
    let is_it = |host: &&Value| host["interface"] == interface && host["address"] == address;
    rows(shown, "hosts").iter().find(is_it).unwrap_or(&Value::Null)
}

/// Waits until a PE's entries for these addresses are in this state.
#[track_caller]
pub fn wait_for_hosts(pe: &Plait, interface: &str, addresses: &[String], state: &str) {
    pe.wait_until_shown("neighbors", |shown| {
        addresses.iter().all(|address| host(shown, interface, address)["state"] == state)
    });
}

/// The PEs that advertise a host's own route in the VRF red, from `show routes`.
pub fn advertisers(shown: &Value, address: &str) -> Vec<String> {
    let prefix = format!("{address}/{}", if address.contains(':') { 128 } else { 32 });
    let is_it = |route: &&Value| route["vrf"] == "red" && route["prefix"] == prefix;
    let sources = rows(shown, "routes").iter().filter(is_it).flat_map(|it| rows(it, "sources"));
    let in_use = sources.filter(|source| source["kind"] == "evpn" && source["unused"].is_null());
    in_use.filter_map(|source| Some(source["pe"].as_str()?.to_owned())).collect()
}

/// Packets a second in each of the streams.
pub const RATE: usize = 200;

/// Warm streams of both IP versions: two toward the CE, then two from it.
pub fn streams(network: &Network) -> Vec<Stream> {
    streams_at(network, RATE as u32)
}

pub fn streams_at(network: &Network, rate: u32) -> Vec<Stream> {
    let Network { near, far, .. } = network;
    let toward = NEAR.addresses(2).map(|address| Stream::between(far, near, &address));
    let from = FAR.addresses(2).map(|address| Stream::between(near, far, &address));
    let plans = toward.into_iter().chain(from);
    let mut streams: Vec<_> = plans.map(|plan| plan.flows(32).rate(rate).start()).collect();
    streams.iter_mut().for_each(Stream::warm_up);
    streams
}

pub fn watch(core: &Core) -> Wire {
    core.switch.device().set("promisc on").wire()
}

/// How often the core has carried the most travelled of the streams' packets since the last call.
pub fn most_crossings(core: &mut Wire) -> usize {
    /// Ethernet, IPv4, UDP, VXLAN and Ethernet.
    const INNER: usize = 14 + 20 + 8 + 8 + 14;
    const UDP: u8 = 17;
    let mut crossings = HashMap::new();
    for frame in core.take() {
        let is_vxlan =
            frame.len() > INNER + 40 && frame[23] == UDP && frame[36..38] == [0x12, 0xb5];
        let datagram = match frame.get(INNER..).filter(|_| is_vxlan) {
            Some(packet) if packet[0] >> 4 == 4 && packet[9] == UDP => &packet[20..],
            Some(packet) if packet[0] >> 4 == 6 && packet[6] == UDP => &packet[40..],
            _ => continue,
        };
        *crossings.entry(datagram.to_vec()).or_default() += 1;
    }
    crossings.into_values().max().unwrap_or(0)
}
