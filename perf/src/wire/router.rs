//! `plait run` with a workload's table, which it is given over BGP.

use std::path::Path;

use plait_lab::peers::Scripted;
use plait_lab::{Lab, Plait};

use crate::workload::{Route, Workload};

/// With no hold time, the session outlasts the pauses in which other routers are measured.
const NEIGHBOR: &str =
    r#"bgp.neighbor = [{ address = "127.0.0.1", asn = 65000, passive = true, hold-time = 0 }]"#;

pub struct Router {
    pub plait: Plait,
    _peer: Scripted,
}

impl Router {
    /// `config` is the workload's, with ports and a data plane.
    pub fn start(
        lab: &Lab,
        name: &str,
        binary: &Path,
        config: &str,
        workload: &Workload,
        routes: &[Route],
    ) -> Self {
        let node = lab.node(name);
        let plait = Plait::start(&node, binary, &format!("{config}\n{NEIGHBOR}"));
        let peer = Scripted::connect(&node, 65000, "127.0.0.2", "127.0.0.1");
        for (attributes, routes) in workload.evpn_routes(routes) {
            peer.announce(&attributes, routes);
        }
        peer.end_of_rib();
        plait.wait_until_shown("neighbors", |shown| shown["sessions"][0]["end_of_rib"] == true);
        Self { plait, _peer: peer }
    }
}
