//! Memberships and trees as lines of a table.

use std::net::IpAddr;

use plait_api::{Membership, Tree};

use super::lines::{cells, list};
use super::table::Line;

pub fn membership(it: &Membership) -> Line {
    cells! {
        "VRF": it.vrf, "INTERFACE": it.interface, "GROUP": it.group, "SOURCE": source(it.source),
        "VERSIONS": list(&it.versions), "STATE": it.state, "FORWARDING": if it.forwarding { "yes" } else { "no" },
    }
}

pub fn tree(it: &Tree) -> Vec<Line> {
    let lines = it.branches.iter().map(|branch| {
        cells! {
            "VRF": it.vrf, "GROUPS": it.groups, "SOURCE": source(branch.source),
            "INTERFACES": list(&branch.interfaces), "PES": list(&branch.pes),
        }
    });
    lines.collect()
}

fn source(address: Option<IpAddr>) -> String {
    address.map_or("*".into(), |address| address.to_string())
}
