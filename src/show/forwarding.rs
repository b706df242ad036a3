//! VRFs, tracked next hops, groups and tunnels as lines of tables.

use std::net::IpAddr;

use plait_api::{Group, NextHop, TrackedHop, TunnelHop, Vrf};

use super::lines::{cells, list, percent, via};
use super::table::Line;

pub fn vrf(it: &Vrf) -> Line {
    cells! {
        "VRF": it.name, "TUNNEL": list(it.encapsulation.as_ref().map(|kind| service(kind, it.label, it.sid))),
        "RD": list(it.rd), "IPV4": it.ipv4_prefixes, "IPV6": it.ipv6_prefixes, "IMPORT": list(&it.import_targets),
        "EXPORT": list(&it.export_targets),
    }
}

pub fn tracked(it: &TrackedHop) -> Vec<Line> {
    each_hop(&it.next_hops, |share, via| {
        cells! { "VRF": it.vrf, "NEXT HOP": it.address, "ROLE": it.role, "SHARE": share, "VIA": via }
    })
}

pub fn group(it: &Group) -> Vec<Line> {
    each_hop(&it.next_hops, |share, via| {
        cells! { "GROUP": it.id, "VRF": it.vrf, "USERS": it.users, "SHARE": share, "VIA": via, "ESI": list(&it.esis) }
    })
}

pub fn tunnel(it: &TunnelHop) -> Vec<Line> {
    each_hop(&it.next_hops, |share, via| {
        cells! {
            "PE": it.address, "TUNNEL": service(&it.encapsulation, it.label, it.sid), "ROUTER MAC": list(it.router_mac),
            "USERS": it.users, "SHARE": share, "VIA": via,
        }
    })
}

pub fn service(encapsulation: &str, label: Option<u32>, sid: Option<IpAddr>) -> String {
    format!("{encapsulation} {}", sid.map_or(list(label), |sid| sid.to_string()))
}

fn each_hop(hops: &[NextHop], line: impl Fn(&str, &str) -> Line) -> Vec<Line> {
    match hops {
        [] => vec![line("-", "unresolved")],
        _ => hops.iter().map(|hop| line(&percent(hop.share), &via(hop))).collect(),
    }
}
