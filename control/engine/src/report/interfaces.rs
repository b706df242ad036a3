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
        let (interface, mac) =
            (&config.interfaces[id.index()], self.setup.interfaces[id.index()].mac);
        let counter = |count: InterfaceCount| {
            (count.name().into(), readings.sum(|worker| worker.interface(id, count)))
        };
        Row::Interfaces(Interface {
            name: interface.name.clone(),
            vrf: config.vrfs[interface.vrf.index()].name.clone(),
            port: config.links[interface.link.index()].name.clone(),
            vlan: interface.vlan.ids().map(Vid::get).collect(),
            up: self.evpn.routing().is_up(id),
            mac,
            mtu: interface.mtu,
            addresses: addresses(interface, mac),
            segment: interface.segment.map(|segment| config.segments[segment.index()].name.clone()),
            counters: InterfaceCount::ALL.map(counter).into(),
        })
    }

    pub(super) fn port_rows(&self, readings: Readings) -> Vec<Row> {
        let rows = PortId::enumerate(&self.config.ports).map(|(id, port)| {
            let link = &self.links[port.link.index()];
            let reading = readings.ports.get(id.index()).cloned().unwrap_or_default();
            Row::Ports(Port {
                name: port.name.clone(),
                device: port.device.to_string(),
                driver: reading.driver,
                up: link.member(id).is_some_and(|member| link.carriers[member]),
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
