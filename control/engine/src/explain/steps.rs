//! A worker's record of a packet, with names in place of numbers. The configuration may have changed
//! since it was made, so no number is trusted.

use plait_api::{Address, Headers, NextHop, Step, Tunnel};
use plait_dataplane::{Class, Event, Key, Layer, Lead, Lookup, Passage, Purpose, Trace};
use plait_net::{InterfaceId, PortId, VrfId};

use crate::Engine;

const GONE: &str = "(removed)";

impl Engine {
    /// What happened to a packet, in order.
    pub fn steps(&self, trace: &Trace) -> Vec<Step> {
        let mut steps = Vec::new();
        if let Some(received) = &trace.received {
            self.arrival(received, &mut steps);
            steps.extend(
                trace.is_new_source.then_some(Step::Learn { mac: received.headers.outer.source }),
            );
        }
        trace.lookups.iter().for_each(|lookup| self.lookup(lookup, &mut steps));
        // The tunnel's own steps say as much.
        let events = trace
            .events
            .iter()
            .filter(|it| !matches!(it, Event::Encapsulated | Event::Decapsulated));
        steps.extend(
            events.map(|it| Step::Event { event: it.name().into(), meaning: it.meaning().into() }),
        );
        trace.sent.iter().for_each(|sent| self.departure(trace, sent, &mut steps));
        steps.extend((trace.unlisted > 0).then_some(Step::Unlisted { copies: trace.unlisted }));
        let drops = trace.drops.iter();
        steps.extend(
            drops.map(|it| Step::Drop { reason: it.name().into(), meaning: it.meaning().into() }),
        );
        let punt = |class: Class, purpose| Step::Punt {
            class: class.name().into(),
            purpose,
            dropped: trace.policed.contains(&class),
        };
        steps.extend(trace.punts.iter().map(|it| punt(it.class(), self.purpose(*it))));
        if trace.policed.contains(&Class::Learn) {
            steps.push(punt(Class::Learn, "to learn its source".into()));
        }
        steps
    }

    fn arrival(&self, Passage { port, interface, headers }: &Passage, steps: &mut Vec<Step>) {
        let outer = self::headers(headers.outer, true);
        steps.push(Step::Port {
            port: self.port_name(*port),
            length: headers.length,
            headers: outer,
        });
        steps.extend(interface.and_then(|id| {
            let table = self.table_name(self.setup.interfaces.get(id.index())?.vrf);
            Some(Step::Interface { interface: self.name_of(id), table })
        }));
        steps.extend(headers.tunnel.zip(tunnel(headers)).map(|(it, tunnel)| {
            let has_macs = (it.inner.source, it.inner.destination)
                != (headers.outer.source, headers.outer.destination);
            Step::TunnelEnd { tunnel, headers: self::headers(it.inner, has_macs) }
        }));
    }

    fn lookup(&self, &Lookup { key, target, bucket, lead }: &Lookup, steps: &mut Vec<Step>) {
        let routing = self.evpn.routing();
        let (vrf, address, route) = match key {
            Key::Address(vrf, address) => {
                let prefix = target.and_then(|target| routing.matched(vrf, address, target));
                (vrf, Address::Ip(address), prefix.map(Address::Prefix))
            }
            Key::Mac(bridge, mac) => (self.config.mac_vrf(bridge), Address::Mac(mac), None),
        };
        steps.push(Step::Lookup {
            table: self.table_name(vrf),
            address,
            found: target.is_some(),
            route,
        });
        let (kind, interface, address) = match (lead, key) {
            (Lead::Tunnel(far_end), _) => ("tunnel", None, Some(far_end)),
            (Lead::Neighbor(id, mac), Key::Address(vrf, to)) => {
                ("neighbor", Some(id), routing.neighbor_toward((vrf, to), id, mac))
            }
            (Lead::Neighbor(id, _) | Lead::Circuit(id), _) => ("circuit", Some(id), None),
            (Lead::Unresolved(id, None), _) => ("connected", Some(id), None),
            (Lead::Unresolved(id, gateway), _) => ("neighbor", Some(id), gateway),
            (Lead::Local, _) => ("local", None, None),
            (Lead::Nowhere, _) => return,
        };
        let next_hop = NextHop {
            kind: kind.into(),
            address,
            interface: interface.map(|id| self.name_of(id)),
            share: bucket.map_or(1.0, |(_, share)| share),
            ..NextHop::default()
        };
        steps.push(Step::Member { bucket: bucket.map(|(bucket, _)| bucket), next_hop });
    }

    fn departure(&self, trace: &Trace, sent: &Passage, steps: &mut Vec<Step>) {
        let Passage { port, interface, headers } = sent;
        let (outer, tunnel) = (headers.outer, tunnel(headers));
        let toward = match (&tunnel, trace.lookups.first().map(|lookup| lookup.key)) {
            (Some(tunnel), _) => Some((VrfId::UNDERLAY, tunnel.destination)),
            (None, Some(Key::Address(vrf, address))) => Some((vrf, address)),
            (None, _) => None,
        };
        let neighbor = toward.zip(*interface).and_then(|(toward, id)| {
            self.evpn.routing().neighbor_toward(toward, id, outer.destination)
        });
        steps.extend(tunnel.map(Step::Tunnel));
        let (interface, port) = (interface.map(|id| self.name_of(id)), self.port_name(*port));
        steps.push(Step::Egress { interface, port, neighbor });
        // A flow's packet is made up, and so is the source of a frame that is only bridged.
        let is_real = trace.received.is_some();
        if is_real || toward.is_some() {
            steps.push(Step::Rewrite {
                source_mac: outer.source,
                destination_mac: outer.destination,
                vlan: vlan(outer),
                ttl: headers.innermost().ip.map(|ip| ip.ttl).filter(|_| is_real),
                length: is_real.then_some(headers.length),
            });
        }
    }

    fn purpose(&self, purpose: Purpose) -> String {
        match purpose {
            Purpose::Lacp(_) => "for LACP",
            Purpose::Bfd => "for BFD",
            Purpose::Neighbor => "for ARP or neighbour discovery",
            Purpose::Membership => "for IGMP or MLD",
            Purpose::Snoop(_) => "for the bridge to learn from, and to answer or flood",
            Purpose::Resolve(id, neighbor) => {
                return format!("to wait until {neighbor} answers on {}", self.name_of(id));
            }
            Purpose::Local => "for this router to answer",
            Purpose::TimeExceeded => "to answer with ICMP time exceeded",
            Purpose::Unreachable => "to answer with ICMP unreachable",
            Purpose::TooBig(mtu) => return format!("to answer with ICMP that the MTU is {mtu}"),
            Purpose::Bgp => "for a BGP session",
            Purpose::Kernel => "for the kernel",
        }
        .into()
    }

    fn name_of(&self, id: InterfaceId) -> String {
        let routed = self.config.interfaces.get(id.index()).map(|it| &it.name);
        routed.or(self.config.circuit(id).map(|it| &it.name)).map_or(GONE, |name| name).into()
    }

    pub(crate) fn port_name(&self, id: PortId) -> String {
        self.config.ports.get(id.index()).map_or(GONE, |port| &port.name).into()
    }

    fn table_name(&self, id: VrfId) -> String {
        self.config.all_vrfs().nth(id.index()).map_or(GONE, |(_, vrf)| &vrf.name).into()
    }
}

fn tunnel(headers: &plait_dataplane::Headers) -> Option<Tunnel> {
    let (tunnel, ip) = headers.tunnel.zip(headers.outer.ip)?;
    Some(Tunnel {
        encapsulation: tunnel.encapsulation.to_string(),
        source: ip.source,
        destination: ip.destination,
        label: tunnel.label,
        source_port: ip.ports.map(|[source, _]| source),
    })
}

fn headers(layer: Layer, has_macs: bool) -> Headers {
    Headers {
        source_mac: has_macs.then_some(layer.source),
        destination_mac: has_macs.then_some(layer.destination),
        vlan: vlan(layer),
        ether_type: layer.ether_type,
        source: layer.ip.map(|ip| ip.source),
        destination: layer.ip.map(|ip| ip.destination),
        protocol: layer.ip.map(|ip| ip.protocol),
        ports: layer.ip.and_then(|ip| ip.ports),
        ttl: layer.ip.map(|ip| ip.ttl),
    }
}

fn vlan(Layer { ethernet_tag, .. }: Layer) -> Vec<u16> {
    [ethernet_tag >> 12, ethernet_tag & 0xfff]
        .into_iter()
        .filter(|id| *id != 0)
        .map(|id| id as u16)
        .collect()
}
