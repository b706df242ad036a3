//! plait's tables, filled by its own EVPN code.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use plait_bgp::{Attributes, Change, Nlri, Path, PathSource, PeerId};
use plait_config::Config;
use plait_dataplane::TableReader;
use plait_engine::PortFacts;
use plait_evpn::Evpn;
use plait_net::{InterfaceId, VrfId};

use crate::workload::{
    CE, CE_MAC, CORE_MAC, GATEWAY, GATEWAY_MAC, GATEWAY6, Route, Tunnel, Workload,
};

const PORTS: &str =
    r#"port = { access.device = "dpdk:net_null0", core.device = "dpdk:net_null1" }"#;

pub struct Tables {
    evpn: Evpn,
}

impl Tables {
    pub fn load(workload: Workload, routes: &[Route]) -> anyhow::Result<(Self, TableReader)> {
        let config = Arc::new(Config::parse(
            "the benchmark",
            (workload.plait_config("access", "core") + PORTS).as_bytes(),
        )?);
        let port = PortFacts {
            mac: CORE_MAC,
            udp_checksum_offload: false,
            unfinished_checksums: false,
            takes_chains: false,
        };
        let (writer, mut readers) =
            plait_dataplane::tables(plait_engine::setup(&config, &[port; 2]), 1)?;
        let mut tables = Self { evpn: Evpn::new(config.clone(), writer) };
        for (id, circuit) in config.circuits() {
            let (ports, now) = (&config.links[circuit.link.index()].ports, Instant::now());
            tables.evpn.writer().set_ports(id, ports, ports);
            tables.evpn.set_circuit(now, id, true);
            Workload::senders().for_each(|mac| tables.evpn.learn(now, id, mac));
        }
        for (id, interface) in InterfaceId::enumerate(&config.interfaces) {
            let ports = &config.links[interface.link.context("there is no IRB")?.index()].ports;
            let (neighbor, mac) = if interface.vrf == VrfId::UNDERLAY {
                (GATEWAY, GATEWAY_MAC)
            } else {
                (CE, CE_MAC)
            };
            tables.evpn.writer().set_ports(id, ports, ports);
            tables.evpn.set_interface(id, true);
            tables.evpn.set_neighbor(id, neighbor.into(), Some(mac));
            if interface.vrf == VrfId::UNDERLAY && workload.tunnel == Tunnel::Srv6 {
                tables.evpn.set_neighbor(id, GATEWAY6.into(), Some(mac));
            }
        }
        tables.settle();
        for (attributes, routes) in workload.evpn_routes(routes) {
            let (path, now) = (path(attributes), Instant::now());
            for routes in routes.chunks(100) {
                routes.iter().for_each(|nlri| tables.change(now, &path, None, Some(*nlri)));
                tables.settle();
            }
        }
        Ok((tables, readers.pop().context("there is one reader")?))
    }

    pub fn change(&mut self, now: Instant, path: &Arc<Path>, old: Option<Nlri>, new: Option<Nlri>) {
        let route = |nlri| plait_bgp::Route { nlri, path, site: Default::default() };
        self.evpn.import(
            now,
            &Change { peer: path.source.peer, old: old.map(route), new: new.map(route) },
        );
    }

    /// Does what the engine does after a slice of routes.
    pub fn settle(&mut self) {
        let now = Instant::now();
        while self.evpn.poll(now).is_some() || self.evpn.work(now, 1024) {}
        self.evpn.writer().reclaim();
    }
}

pub fn path(attributes: Attributes) -> Arc<Path> {
    let source = PathSource::plain(PeerId(0), GATEWAY, false);
    Arc::new(Path::new(source, Arc::new(attributes)))
}
