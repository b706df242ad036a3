//! Which metrics each kind of row gives.

use std::collections::BTreeMap;
use std::net::IpAddr;

use plait_api::{Counter, Interface, Port, Row, Session};

use super::exposition::Exposition;

/// `own` are this router's VTEPs.
#[rustfmt::skip]
pub fn add(out: &mut Exposition, row: &Row, own: &[IpAddr]) {
    match row {
        Row::Summary(it) => {
            out.of(&[("id", &it.id), ("asn", &it.asn), ("version", &it.version)])
                .gauge("router_info", 1, "Who the router is, and what it runs.");
            out.of(&[])
                .gauge("uptime_seconds", it.uptime_seconds as u64, "The time since the start.")
                .gauge("hosts", it.hosts, "ARP and ND entries.");
        }
        Row::Counters(it) => counter(out, it),
        Row::Workers(it) => {
            let busy = count(&it.counters, "busy-microseconds").unwrap_or(0) as f64 / 1e6;
            out.of(&[("cpu", &it.cpu)])
                .counter("worker_receive_packets", count(&it.counters, "rx-packets"), "Packets taken from ports.")
                .seconds("worker_busy_seconds", busy, "The time spent on packets.")
                .histogram("worker_burst_packets", &it.burst_sizes, "The size of received bursts.");
        }
        Row::Usage(it) => {
            out.of(&[("resource", &it.resource)])
                .gauge("resource_used", it.used, "What a table or a pool of buffers holds.")
                .gauge("resource_limit", it.limit, "The most that it can hold.");
        }
        Row::Convergence(it) => {
            out.of(&[("kind", &it.kind)])
                .histogram("convergence_seconds", &it.seconds, "From the news of a failure to changed tables.");
        }
        Row::Sessions(it) => session(out, it),
        Row::Bfd(it) => {
            let interface = it.interface.as_deref().unwrap_or_default();
            out.of(&[("neighbor", &it.address), ("vrf", &it.vrf), ("interface", &interface), ("source", &it.source)])
                .gauge("bfd_session_up", (it.state == "Up").into(), "Whether the session is up.")
                .counter("bfd_session_failures", count(&it.counters, "failures"), "Times that it went down.");
        }
        Row::Local(it) => {
            let is_joined = it.members.iter().any(|pe| own.contains(pe));
            let won = it.forwarders.iter().filter(|elected| own.contains(&elected.df)).count();
            out.of(&[("segment", &it.name)])
                .gauge("segment_joined", is_joined.into(), "Whether this PE is on the segment.")
                .gauge("segment_up", (it.state == "up").into(), "Whether it forwards there.")
                .gauge("segment_pes", it.members.len() as u64, "The PEs on the segment.")
                .gauge("segment_df_roles", won as u64, "The VRFs and bridges in which this PE is the DF.");
        }
        Row::Vrfs(it) => {
            for (family, prefixes) in [("ipv4", it.ipv4_prefixes), ("ipv6", it.ipv6_prefixes)] {
                out.of(&[("vrf", &it.name), ("family", &family)])
                    .gauge("vrf_prefixes", prefixes, "The prefixes in a routing table.");
            }
        }
        Row::Bridges(it) => {
            out.of(&[("bridge", &it.name)])
                .gauge("bridge_learned_macs", it.learned_macs.into(), "The MACs that this PE has learned.");
        }
        Row::Interfaces(it) => interface(out, it),
        Row::Ports(it) => port(out, it),
        _ => {}
    }
}

fn count(counters: &BTreeMap<String, u64>, name: &str) -> Option<u64> {
    counters.get(name).copied()
}

fn counter(out: &mut Exposition, it: &Counter) {
    let (family, label, help) = match &*it.group {
        "tables" if it.is_size() => {
            out.of(&[("table", &it.name)]).gauge("table_size", it.value, "What a table holds.");
            return;
        }
        "drops" => ("dropped_packets", "reason", "Packets dropped."),
        "forwarding" => ("handled_packets", "action", "Packets that got more than plain routing."),
        "punts" => ("punted_packets", "ring", "Packets passed to another thread."),
        "punts-dropped" => ("unpunted_packets", "ring", "Packets kept out of a punt ring."),
        "kernel" => ("kernel_packets", "direction", "Packets to and from the TAPs."),
        "ignored" => ("ignored_messages", "reason", "Messages that were not acted on."),
        _ => {
            let labelled = out.of(&[("group", &it.group), ("event", &it.name)]);
            labelled.counter("control_events", Some(it.value), "What the control plane has done.");
            return;
        }
    };
    out.of(&[(label, &it.name)]).counter(family, Some(it.value), help);
}

#[rustfmt::skip]
fn session(out: &mut Exposition, it: &Session) {
    let count = |name| count(&it.counters, name);
    let faults = ["attribute-discards", "treated-as-withdraw", "error-resets"].map(count);
    let interface = it.interface.as_deref().unwrap_or_default();
    out.of(&[("neighbor", &it.address), ("vrf", &it.vrf), ("interface", &interface)])
        .gauge("bgp_session_up", (it.state == "Established").into(), "Whether the session is established.")
        .gauge("bgp_received_routes", it.routes_received, "The routes that the neighbour has given us.")
        .gauge("bgp_advertised_routes", it.routes_advertised, "The routes that we have given it.")
        .gauge("bgp_backlog_updates", count("backlog").unwrap_or(0), "UPDATEs that wait to be applied.")
        .counter("bgp_received_updates", count("updates-received"), "UPDATEs received.")
        .counter("bgp_sent_updates", count("updates-sent"), "UPDATEs sent.")
        .counter("bgp_update_faults", faults.into_iter().sum(), "Faults in received UPDATEs.")
        .counter("bgp_session_flaps", count("flaps"), "Sessions that have ended.");
}

#[rustfmt::skip]
fn interface(out: &mut Exposition, it: &Interface) {
    let count = |name| count(&it.counters, name);
    let bridge = it.bridge.as_deref().unwrap_or_default();
    out.of(&[("interface", &it.name), ("vrf", &it.vrf), ("bridge", &bridge)])
        .gauge("interface_up", it.up.into(), "Whether the interface or circuit forwards.")
        .counter("interface_receive_packets", count("rx-packets"), "Frames taken in.")
        .counter("interface_receive_bytes", count("rx-bytes"), "Their bytes.")
        .counter("interface_transmit_packets", count("tx-packets"), "Frames queued for sending.")
        .counter("interface_transmit_bytes", count("tx-bytes"), "Their bytes.");
}

#[rustfmt::skip]
fn port(out: &mut Exposition, it: &Port) {
    let count = |name| count(&it.counters, name);
    let labelled = out.of(&[("port", &it.name)])
        .gauge("port_up", it.up.into(), "Whether the port has a carrier.")
        .counter("port_receive_packets", count("rx-packets"), "Frames received.")
        .counter("port_receive_bytes", count("rx-bytes"), "Their bytes.")
        .counter("port_receive_missed_packets", count("rx-missed"), "Frames lost to a full queue.")
        .counter("port_receive_no_buffer", count("rx-no-buffer"), "Times that a queue found no buffer.")
        .counter("port_receive_errors", count("rx-errors"), "Faulty frames received.")
        .counter("port_transmit_packets", count("tx-packets"), "Frames sent.")
        .counter("port_transmit_bytes", count("tx-bytes"), "Their bytes.")
        .counter("port_transmit_errors", count("tx-errors"), "Frames that could not be sent.");
    if let Some(lacp) = &it.lacp {
        labelled.gauge("port_lacp_distributing", lacp.distributing.into(), "Whether LACP lets it send.");
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_pe_that_a_drain_has_taken_off_a_segment_is_not_joined() {
        let (own, other) = ("192.0.2.1", "192.0.2.2");
        for (state, members, joined) in [
            ("standby", &[own, other][..], "1.0"),
            ("drained", &[other], "0.0"),
            ("down", &[other], "0.0"),
        ] {
            let row = json!({ "local": {
                "name": "es1", "attachment": "lan", "mode": "single-active", "state": state,
                "members": members, "algorithm": "modulo", "forwarders": [], "lacp": [],
            }});
            let mut out = Exposition::default();
            add(&mut out, &serde_json::from_value(row).unwrap(), &[own.parse().unwrap()]);
            let sample = format!("plait_segment_joined{{segment=\"es1\"}} {joined}\n");
            assert!(out.encode().unwrap().contains(&sample), "{state}");
        }
    }
}
