//! A packet's steps as lines, for `explain` and `trace`.

use std::fmt::Display;
use std::io::{self, Write};
use std::net::SocketAddr;

use plait_api::{Headers, NextHop, Step, Tunnel};
use plait_net::wire::ether_type;

use crate::show::{percent, printable};

const PROTOCOLS: [(&str, u8); 9] = [
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("gre", 47),
    ("esp", 50),
    ("icmp6", 58),
    ("ospf", 89),
    ("sctp", 132),
];

pub fn protocol_number(text: &str) -> Result<u8, &'static str> {
    let named = PROTOCOLS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    (named.map(|(_, number)| *number).or(text.parse().ok()))
        .ok_or("expected tcp, udp, sctp, icmp, icmp6, gre, esp, or a number up to 255")
}

pub fn print(out: &mut impl Write, steps: &[Step]) -> io::Result<()> {
    let mut is_tunnelled = false;
    for step in steps {
        let (name, text) = words(step, is_tunnelled);
        writeln!(out, "  {name:10}  {}", printable(&text))?;
        is_tunnelled = matches!(step, Step::Tunnel(_));
    }
    Ok(())
}

/// Some words and a value, or nothing without the value.
pub fn clause(words: &str, value: &Option<impl Display>) -> String {
    value.as_ref().map(|value| format!("{words}{value}")).unwrap_or_default()
}

fn words(step: &Step, is_tunnelled: bool) -> (&'static str, String) {
    match step {
        Step::Port { port, length, headers } => {
            ("port", format!("{port}, {length} bytes: {}", packet(headers)))
        }
        Step::Interface { interface, table } => ("interface", format!("{interface} in {table}")),
        Step::TunnelEnd { tunnel: it, headers } => {
            ("tunnel end", format!("{}: {}", tunnel(it), packet(headers)))
        }
        Step::Learn { mac } => ("learn", format!("{mac} is new on this circuit")),
        Step::Lookup { table, address, found, route } => {
            let result = match route {
                Some(prefix) => format!("route {prefix}"),
                None => if *found { "found" } else { "not found" }.into(),
            };
            ("lookup", format!("{address} in {table}: {result}"))
        }
        Step::Member { bucket: None, next_hop: it } => ("next hop", next_hop(it)),
        Step::Member { bucket: Some(bucket), next_hop: it } => (
            "member",
            format!("bucket {bucket} of 256: {}, which has {}", next_hop(it), percent(it.share)),
        ),
        Step::Event { event, meaning } => ("event", format!("{event}. {meaning}")),
        Step::Tunnel(it) => {
            ("tunnel", format!("{}{}", tunnel(it), clause(", source port ", &it.source_port)))
        }
        Step::Egress { interface, port, neighbor } => {
            let interface = interface.as_ref().map(|name| format!("{name}, ")).unwrap_or_default();
            let text = format!("{interface}port {port}{}", clause(", to ", neighbor));
            (if is_tunnelled { "uplink" } else { "egress" }, text)
        }
        Step::Rewrite { source_mac, destination_mac, vlan, ttl, length } => {
            let length = length.map(|length| format!(", {length} bytes")).unwrap_or_default();
            (
                "rewrite",
                format!(
                    "{source_mac} > {destination_mac}{}{}{length}",
                    tags(vlan),
                    clause(", ttl ", ttl)
                ),
            )
        }
        Step::Unlisted { copies } => ("egress", format!("{copies} more copies")),
        Step::Drop { reason, meaning } => ("drop", format!("{reason}. {meaning}")),
        Step::Punt { class, purpose, dropped } => {
            let fate = if *dropped { ". It is dropped, as too many such packets come" } else { "" };
            ("punt", format!("{class}, {purpose}{fate}"))
        }
    }
}

pub fn next_hop(it: &NextHop) -> String {
    let on = clause(" on ", &it.interface);
    match it.kind.as_str() {
        "tunnel" => {
            let clauses = [
                clause("tunnel to ", &it.address),
                clause(", ", &it.encapsulation),
                clause(" ", &it.label),
                clause(" ", &it.sid),
                clause(", Router's MAC ", &it.router_mac),
            ];
            clauses.concat()
        }
        "neighbor" => {
            format!("neighbour{}{}{on}", clause(" ", &it.address), clause(" ", &it.router_mac))
        }
        "connected" => format!("the host itself{on}"),
        "local" => "this router".into(),
        kind => format!("{kind}{}", clause(" ", &it.interface)),
    }
}

fn tunnel(it: &Tunnel) -> String {
    format!("{}{}, {} > {}", it.encapsulation, clause(" ", &it.label), it.source, it.destination)
}

fn tags(vlan: &[u16]) -> String {
    vlan.iter().map(|id| format!(", vlan {id}")).collect()
}

fn packet(it: &Headers) -> String {
    let macs = it
        .source_mac
        .zip(it.destination_mac)
        .map(|(from, to)| format!("{from} > {to}{}, ", tags(&it.vlan)));
    let payload = match (it.protocol, it.source.zip(it.destination), it.ether_type) {
        (Some(number), Some((from, to)), _) => {
            let named = PROTOCOLS.iter().find(|(_, other)| *other == number);
            let protocol = named.map_or(format!("protocol {number}"), |(name, _)| (*name).into());
            let ends = match it.ports {
                Some([a, b]) => {
                    format!("{} > {}", SocketAddr::new(from, a), SocketAddr::new(to, b))
                }
                None => format!("{from} > {to}"),
            };
            format!("{protocol} {ends}{}", clause(", ttl ", &it.ttl))
        }
        (.., ether_type::ARP) => "arp".into(),
        (.., ether_type::SLOW) => "lacp".into(),
        (.., other) => format!("type {other:#06x}"),
    };
    macs.unwrap_or_default() + &payload
}
