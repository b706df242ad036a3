//! FRR on the Linux data plane, as the workload's router with one VRF.

use std::fs;

use anyhow::Context;
use plait_lab::peers::{Frr, FrrPe, FrrVrf};
use plait_lab::{Device, Process};

use crate::workload::{ACCESS, ACCESS_MAC, CORE_MAC, GATEWAY, PE_SUBNET, VTEP, Workload};

/// Where distributions put its BGP daemon.
pub const FRR_BGPD: [&str; 2] = ["bgpd", "/usr/lib/frr/bgpd"];

pub struct FrrRouter {
    frr: Frr,
    /// The process id of `zebra`.
    pub zebra: u32,
}

impl FrrRouter {
    /// The VRF is the node that has the `access` device.
    pub fn start(access: &Device, core: &Device, neighbor: &str) -> anyhow::Result<Self> {
        access.set(&format!("address {ACCESS_MAC}")).address(&format!("{ACCESS}/24"));
        core.set(&format!("address {CORE_MAC}")).address(&format!("{VTEP}/24"));
        let node = core.node().route(&format!("{PE_SUBNET} via {GATEWAY}"));
        let vni = Workload::label(0);
        let vrfs = &[FrrVrf { node: access.node(), vni, route_target: &format!("65000:{vni}") }];
        let frr = Frr::start(
            node,
            &FrrPe { asn: 65000, vtep: &VTEP.to_string(), neighbors: &[neighbor], vrfs },
        );
        let zebra = node.enter(|| fs::read_to_string("/run/frr/zebra.pid"));
        Ok(Self { frr, zebra: zebra.context("zebra left no process id")?.trim().parse()? })
    }

    pub fn bgpd(&self) -> &Process {
        self.frr.bgpd()
    }

    pub fn version(&self) -> String {
        frr_version(&self.frr.vtysh(&["show version"]))
    }
}

/// From the answer to `show version`.
pub fn frr_version(text: &str) -> String {
    format!("FRR {}", text.split_whitespace().nth(1).unwrap_or("?"))
}
