//! What a filter can ask of each kind of row.

use std::net::IpAddr;

use plait_net::{Esi, IpNet, Mac, Rd, RouteTarget, host_prefix};

use crate::{EventKind, NextHop, RouteSource, Row};

#[derive(Default)]
pub(crate) struct Facts<'a> {
    pub vrfs: Vec<&'a str>,
    pub bridges: Vec<&'a str>,
    pub interfaces: Vec<&'a str>,
    pub ports: Vec<&'a str>,
    pub segments: Vec<&'a str>,
    /// With each address as a host prefix.
    pub prefixes: Vec<IpNet>,
    pub mac: Option<Mac>,
    pub esis: Vec<Esi>,
    pub neighbor: Option<IpAddr>,
    pub pes: Vec<IpAddr>,
    pub route_type: Option<u8>,
    pub rd: Option<Rd>,
    pub route_targets: Vec<RouteTarget>,
    pub sources: Vec<&'a str>,
    pub kind: Option<EventKind>,
    pub is_local: bool,
    pub is_unresolved: bool,
    pub is_duplicate: bool,
}

impl<'a> Facts<'a> {
    pub fn of(row: &'a Row) -> Self {
        let mut facts = Self::default();
        match row {
            Row::Sessions(it) => facts.peer(&it.vrf, it.interface.as_deref(), it.address),
            Row::Bfd(it) => facts.peer(&it.vrf, it.interface.as_deref(), it.address),
            Row::Hosts(it) => {
                facts.place(&it.vrf, Some(&it.interface), it.address);
                (facts.mac, facts.is_unresolved) = (it.mac, it.mac.is_none());
            }
            Row::Paths(it) => {
                facts.vrfs.push(&it.vrf);
                facts.prefixes.extend(it.prefix);
                facts.esis.extend(it.esi);
                facts.pes.push(it.next_hop);
                facts.route_targets.extend(&it.route_targets);
                (facts.mac, facts.rd, facts.route_type) = (it.mac, it.rd, it.route_type);
                (facts.neighbor, facts.is_local) = (it.neighbor, it.neighbor.is_none());
            }
            Row::Vrfs(it) => {
                facts.vrfs.push(&it.name);
                facts.route_targets.extend(it.import_targets.iter().chain(&it.export_targets));
                facts.rd = it.rd;
            }
            Row::Routes(it) => {
                facts.vrfs.push(&it.vrf);
                facts.prefixes.push(it.prefix);
                facts.ways(&it.next_hops, &it.sources);
            }
            Row::NextHops(it) => {
                facts.place(&it.vrf, None, it.address);
                facts.ways(&it.next_hops, &[]);
            }
            Row::Groups(it) => {
                facts.table(&it.vrf);
                facts.esis.extend(&it.esis);
                facts.ways(&it.next_hops, &[]);
            }
            Row::Tunnels(it) => {
                facts.pes.push(it.address);
                facts.ways(&it.next_hops, &[]);
            }
            Row::Local(it) => {
                it.forwarders.iter().for_each(|elected| facts.table(&elected.vrf));
                facts.segments.push(&it.name);
                facts.esis.extend(it.esi);
                facts.pes.extend(&it.members);
                facts.is_local = true;
            }
            Row::Remote(it) => {
                facts.table(&it.vrf);
                facts.segments.extend(it.segment.as_deref());
                facts.esis.push(it.esi);
                facts.pes.extend(it.pes.iter().map(|pe| pe.address).chain(it.anycast_vtep));
            }
            Row::Bridges(it) => {
                facts.bridges.push(&it.name);
                facts.interfaces.extend(it.circuits.iter().map(|circuit| &*circuit.name));
                facts.interfaces.extend(it.irb.as_deref());
                facts.segments.extend(it.circuits.iter().filter_map(|it| it.segment.as_deref()));
                facts.pes.extend(it.flood.iter().map(|replica| replica.address));
                facts.rd = Some(it.rd);
            }
            Row::Macs(it) => {
                facts.bridges.push(&it.bridge);
                facts.ways(&it.next_hops, &it.sources);
                facts.mac = Some(it.mac);
                (facts.is_local, facts.is_duplicate) = (it.state == "learned", it.duplicate);
            }
            Row::Bindings(it) => {
                facts.bridges.push(&it.bridge);
                facts.prefixes.push(host_prefix(it.address));
                facts.pes.extend(it.pe);
                facts.mac = it.mac;
                (facts.is_local, facts.is_duplicate) = (it.pe.is_none(), it.duplicate);
            }
            Row::Memberships(it) => {
                facts.place(&it.vrf, Some(&it.interface), it.group);
                facts.prefixes.extend(it.source.map(host_prefix));
            }
            Row::Trees(it) => {
                facts.vrfs.push(&it.vrf);
                facts.prefixes.push(it.groups);
                for branch in &it.branches {
                    facts.prefixes.extend(branch.source.map(host_prefix));
                    facts.interfaces.extend(branch.interfaces.iter().map(String::as_str));
                    facts.pes.extend(&branch.pes);
                }
            }
            Row::Interfaces(it) => {
                facts.vrfs.push(&it.vrf);
                facts.bridges.extend(it.bridge.as_deref());
                facts.interfaces.push(&it.name);
                facts.ports.push(&it.port);
                facts.segments.extend(it.segment.as_deref());
                let own = it.addresses.iter().map(|address| host_prefix(address.addr()));
                facts.prefixes.extend(own.chain(it.addresses.iter().copied()));
                facts.mac = Some(it.mac);
            }
            Row::Ports(it) => {
                facts.ports.extend([&*it.name].into_iter().chain(it.bundle.as_deref()))
            }
            Row::Events(it) => {
                facts.kind = Some(it.kind);
                facts.esis.extend(it.esi);
                facts.pes.extend(it.pe);
                facts.neighbor = it.neighbor;
                facts.ports.extend(it.port.as_deref());
                facts.segments.extend(it.segment.as_deref());
            }
            _ => {}
        }
        facts
    }

    /// A name that may be a VRF's or a bridge's.
    fn table(&mut self, name: &'a str) {
        self.vrfs.push(name);
        self.bridges.push(name);
    }

    fn place(&mut self, vrf: &'a str, interface: Option<&'a str>, address: IpAddr) {
        self.vrfs.push(vrf);
        self.interfaces.extend(interface);
        self.prefixes.push(host_prefix(address));
    }

    fn peer(&mut self, vrf: &'a str, interface: Option<&'a str>, address: IpAddr) {
        self.place(vrf, interface, address);
        self.neighbor = Some(address);
    }

    fn ways(&mut self, hops: &'a [NextHop], sources: &'a [RouteSource]) {
        self.is_unresolved = hops.is_empty();
        for hop in hops {
            self.interfaces.extend(hop.interface.as_deref());
            self.pes.extend(hop.address.filter(|_| hop.encapsulation.is_some()));
        }
        for source in sources {
            self.sources.push(&source.kind);
            self.pes.extend(source.pe);
            self.esis.extend(source.esi);
        }
    }
}
