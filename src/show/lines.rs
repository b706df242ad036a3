//! Each kind of row as lines of a table.

use std::collections::BTreeMap;
use std::fmt::Display;

use plait_api::{LacpPort, LocalSegment, NextHop, Path, RemoteSegment, Route, Row, Session};

use plait_net::is_link_local;

use super::table::Line;
use super::{bridging, forwarding, multicast, router};

/// A line, from each column's heading and value.
macro_rules! cells {
    ($($heading:literal: $value:expr),+ $(,)?) => {
        Line { headings: &[$($heading),+], cells: vec![$($value.to_string()),+] }
    };
}
pub(super) use cells;

pub fn of(row: &Row) -> Vec<Line> {
    match row {
        Row::Summary(it) => router::summary(it),
        Row::Sessions(it) => vec![session(it)],
        Row::Hosts(it) => vec![cells! {
            "VRF": it.vrf, "INTERFACE": it.interface, "ADDRESS": it.address, "MAC": list(it.mac), "STATE": it.state,
            "AGE": duration(it.age_seconds),
        }],
        Row::Bfd(it) => vec![cells! {
            "VRF": it.vrf, "ADDRESS": it.address, "VIA": it.interface.as_deref().unwrap_or("multi-hop"), "STATE": it.state,
            "FOR": duration(it.age_seconds), "INTERVAL": format!("{}ms", it.interval_ms),
            "DETECTION": list(it.detection_ms.map(|ms| format!("{ms}ms"))), "FAILURES": count(&it.counters, "failures"),
            "REASON": list(&it.reason),
        }],
        Row::Paths(it) => vec![path(it)],
        Row::Routes(it) => route(it),
        Row::Vrfs(it) => vec![forwarding::vrf(it)],
        Row::NextHops(it) => forwarding::tracked(it),
        Row::Groups(it) => forwarding::group(it),
        Row::Tunnels(it) => forwarding::tunnel(it),
        Row::Local(it) => local_segment(it),
        Row::Remote(it) => remote_segment(it),
        Row::Bridges(it) => bridging::bridge(it),
        Row::Macs(it) => bridging::mac(it),
        Row::Bindings(it) => vec![bridging::binding(it)],
        Row::Memberships(it) => vec![multicast::membership(it)],
        Row::Trees(it) => multicast::tree(it),
        Row::Interfaces(it) => vec![cells! {
            "INTERFACE": it.name, "VRF": or_dash(&it.vrf), "BRIDGE": list(&it.bridge), "PORT": or_dash(&it.port),
            "VLAN": list(&it.vlan), "STATE": up(it.up), "MAC": list(it.mac.is_unicast().then_some(it.mac)),
            "MTU": it.mtu, "RX": count(&it.counters, "rx-packets"), "TX": count(&it.counters, "tx-packets"),
            "ADDRESSES": list(&it.addresses),
        }],
        Row::Ports(it) => {
            let count = |name| count(&it.counters, name);
            let port = cells! {
                "PORT": it.name, "DEVICE": it.device, "DRIVER": it.driver, "LINK": up(it.up), "RX": count("rx-packets"),
                "TX": count("tx-packets"), "MISSED": count("rx-missed") + count("rx-no-buffer"),
                "ERRORS": count("rx-errors") + count("tx-errors"),
            };
            [port].into_iter().chain(it.lacp.iter().map(lacp)).collect()
        }
        Row::Drain(it) => {
            let parts = it.parts.iter().map(|it| {
                cells! { "PART": it.kind, "NAME": it.name, "STATE": it.state, "REASON": list(&it.reason) }
            });
            let router = cells! { "ROUTER": it.state, "FOR": duration(it.age_seconds) };
            [router].into_iter().chain(parts).collect()
        }
        Row::Workers(it) => vec![router::worker(it)],
        Row::Usage(it) => vec![router::usage(it)],
        Row::Events(it) => vec![router::event(it)],
        Row::Convergence(it) => vec![router::convergence(it)],
        Row::Cleared(_) | Row::Pending => Vec::new(),
        Row::Counters(it) if it.value == 0 => Vec::new(),
        Row::Counters(it) => {
            vec![cells! { "GROUP": it.group, "COUNTER": it.name, "VALUE": it.value }]
        }
        Row::Explanation(_)
        | Row::Tap(_)
        | Row::Trace(_)
        | Row::Frame(_)
        | Row::Reload(_)
        | Row::End
        | Row::Error(_) => Vec::new(),
    }
}

/// With its link, where the address alone does not tell.
pub fn peer(it: &Session) -> String {
    let link =
        it.interface.as_ref().filter(|_| is_link_local(it.address) || it.address.is_unspecified());
    link.map_or(it.address.to_string(), |link| format!("{}%{link}", it.address))
}

fn session(it: &Session) -> Line {
    let state = format!("{}{}", it.state, if it.restarting { " (restarting)" } else { "" });
    cells! {
        "NEIGHBOR": peer(it), "AS": it.asn, "STATE": state, "UP": list(it.uptime_seconds.map(duration)),
        "RECEIVED": it.routes_received, "ADVERTISED": it.routes_advertised, "FLAPS": count(&it.counters, "flaps"),
        "BAD UPDATES": count(&it.counters, "treated-as-withdraw") + count(&it.counters, "error-resets"),
        "VRF": it.vrf, "FAMILIES": list(&it.families), "LAST ERROR": list(&it.last_error),
    }
}

fn path(it: &Path) -> Line {
    let targets = it.route_targets.iter().map(|target| format!("target {target}"));
    cells! {
        "BEST": if it.best { "*" } else { "" }, "ROUTE": it.key, "FROM": it.neighbor.map_or("local".into(), |it| it.to_string()),
        "VRF": it.vrf, "NEXT HOP": it.next_hop, "AS PATH": list(Some(&it.as_path).filter(|path| !path.is_empty())),
        "ESI": list(it.esi), "LABEL FIELD": list(&it.labels),
        "COMMUNITIES": list(targets.chain(it.communities.iter().cloned())),
    }
}

/// A line for each next hop, and one for each source that is not used.
fn route(it: &Route) -> Vec<Line> {
    let (used, unused): (Vec<_>, Vec<_>) =
        it.sources.iter().partition(|source| source.unused.is_none());
    let line = |source: &str, share: String, via: String, esi: String| {
        cells! { "VRF": it.vrf, "PREFIX": it.prefix, "SOURCE": source, "SHARE": share, "VIA": via, "ESI": esi }
    };
    let mut esis: Vec<_> = used.iter().filter_map(|source| source.esi).collect();
    esis.sort_unstable();
    esis.dedup();
    let kind = used.first().map_or("-", |source| &source.kind);
    let hops = it.next_hops.iter().map(|hop| line(kind, percent(hop.share), via(hop), list(&esis)));
    let reasons = unused.iter().map(|source| {
        let via = source.via.map(|hop| format!(" via {hop}"));
        let from = source.pe.map(|pe| format!(" from {pe}")).or(via).unwrap_or_default();
        line(
            &source.kind,
            "-".into(),
            format!("unused{from}: {}", list(&source.unused)),
            list(source.esi),
        )
    });
    hops.chain(reasons).collect()
}

pub fn via(hop: &NextHop) -> String {
    match (hop.address, &hop.interface, &hop.encapsulation) {
        (Some(vtep), _, Some(encapsulation)) => {
            format!("{vtep} {}", forwarding::service(encapsulation, hop.label, hop.sid))
        }
        (Some(neighbor), Some(interface), _) => format!("{neighbor} on {interface}"),
        (None, Some(interface), _) => match hop.router_mac {
            Some(mac) => format!("{mac} on {interface}"),
            None => interface.clone(),
        },
        _ => hop.kind.clone(),
    }
}

fn local_segment(it: &LocalSegment) -> Vec<Line> {
    let segment = cells! {
        "SEGMENT": it.name, "ESI": list(it.esi), "ON": it.attachment, "MODE": it.mode, "STATE": it.state,
        "ANYCAST": list(it.anycast_vtep), "MEMBERS": list(&it.members), "REASON": list(&it.reason),
    };
    let forwarders = it.forwarders.iter().map(|elected| {
        cells! { "SEGMENT": it.name, "VRF": elected.vrf, "DF": elected.df, "BACKUP": list(elected.backup), "ELECTION": it.algorithm }
    });
    [segment].into_iter().chain(forwarders).chain(it.lacp.iter().map(lacp)).collect()
}

fn lacp(it: &LacpPort) -> Line {
    let duties = [(it.collecting, "collecting"), (it.distributing, "distributing")];
    cells! {
        "LACP PORT": it.port, "PARTNER": list(it.partner_system), "KEY": list(it.partner_key), "RECEIVE": it.receive,
        "SELECTION": it.selection, "STATE": list(duties.iter().filter(|(is_on, _)| *is_on).map(|(_, duty)| duty)),
        "SENT": it.sent, "RECEIVED": it.received,
    }
}

fn remote_segment(it: &RemoteSegment) -> Vec<Line> {
    let lines = it.pes.iter().map(|pe| {
        cells! {
            "ESI": it.esi, "VRF": it.vrf, "MODE": it.mode, "PE": pe.address, "ROLE": list(&pe.role), "WEIGHT": list(pe.weight),
            "SHARE": if it.anycast_vtep.is_some() && pe.unused.is_none() { "any".into() } else { percent(pe.share) },
            "ANYCAST": list(pe.anycast_vtep), "REASON": list(pe.unused.iter().chain(&it.anycast_unused)),
        }
    });
    lines.collect()
}

/// The items with commas between them, or a dash if there are none.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "-".into() } else { items.join(", ") }
}

fn or_dash(text: &str) -> &str {
    if text.is_empty() { "-" } else { text }
}

pub fn count(counters: &BTreeMap<String, u64>, name: &str) -> u64 {
    counters.get(name).copied().unwrap_or(0)
}

pub fn up(is_up: bool) -> &'static str {
    if is_up { "up" } else { "down" }
}

pub fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

pub fn duration(seconds: u64) -> String {
    match seconds {
        0..60 => format!("{seconds}s"),
        60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}
