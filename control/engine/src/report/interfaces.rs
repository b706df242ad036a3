//! The reports on interfaces and ports.

use plait_api::{Interface, LacpPort, Port, Row};
use plait_dataplane::InterfaceCount;
use plait_link::lacp::MemberStatus;
use plait_net::{InterfaceId, LinkId, PortId, Vid};

use super::Readings;
use crate::{Engine, addresses};

impl Engine {
    pub(super) fn interface_row(&self, id: InterfaceId, readings: &Readings) -> Row {
        let config = &self.config;
        let (setup, routed) =
            (&self.setup.interfaces[id.index()], config.interfaces.get(id.index()));
        let segment = routed.map_or_else(|| config.circuit(id)?.segment, |it| it.segment);
        let counter = |count: InterfaceCount| {
            (count.name().into(), readings.sum(|worker| worker.interface(id, count)))
        };
        Row::Interfaces(Interface {
            name: config.interface_name(id).into(),
            vrf: routed.map(|it| config.vrfs[it.vrf.index()].name.clone()).unwrap_or_default(),
            bridge: setup.bridge.map(|bridge| config.bridges[bridge.index()].mac_vrf.name.clone()),
            port: setup
                .link
                .map(|link| config.links[link.index()].name.clone())
                .unwrap_or_default(),
            vlan: setup.vlan.ids().map(Vid::get).collect(),
            up: if routed.is_some() {
                self.evpn.routing().is_up(id)
            } else {
                self.evpn.is_circuit_up(id)
            },
            mac: setup.mac,
            mtu: setup.mtu,
            addresses: routed.map(|it| addresses(it, setup.mac)).unwrap_or_default(),
            segment: segment.map(|segment| config.segments[segment.index()].name.clone()),
            counters: InterfaceCount::ALL.map(counter).into(),
        })
    }

    pub(super) fn port_rows(&self, readings: &Readings) -> Vec<Row> {
        let rows = PortId::enumerate(&self.config.ports).map(|(id, port)| {
            let link = &self.links[port.link.index()];
            let reading = readings.ports.get(id.index()).cloned().unwrap_or_default();
            Row::Ports(Port {
                name: port.name.clone(),
                device: port.device.to_string(),
                bundle: Some(&self.config.links[port.link.index()].name)
                    .filter(|link| **link != port.name)
                    .cloned(),
                driver: reading.driver,
                up: link.is_connected(id),
                lacp: self.lacp_ports(port.link).into_iter().find(|lacp| lacp.port == port.name),
                counters: reading.counters,
            })
        });
        rows.collect()
    }

    pub(super) fn lacp_ports(&self, link: LinkId) -> Vec<LacpPort> {
        let link = &self.links[link.index()];
        let describe = |(status, port): (MemberStatus, &PortId)| LacpPort {
            port: self.config.ports[port.index()].name.clone(),
            receive: status.receive.name().into(),
            selection: status.selection.name().into(),
            collecting: status.collecting,
            distributing: status.distributing,
            partner_system: status.partner.map(|partner| partner.system_id),
            partner_key: status.partner.map(|partner| partner.key),
            sent: status.counters.sent,
            received: status.counters.received,
        };
        link.lacp.iter().flat_map(|lacp| lacp.members()).zip(&link.ports).map(describe).collect()
    }
}
