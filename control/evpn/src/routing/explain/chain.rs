//! From a destination to the wire, as the data plane has it.

use std::net::IpAddr;

use plait_api::Hop;
use plait_net::{InterfaceId, Mac, Service, VrfId};

use super::Explainer;
use super::reasons::resolution;
use crate::routing::describe::next_hop;
use crate::routing::destination::Destination;
use crate::routing::fib::Group;
use crate::routing::member::Member;
use crate::routing::select::Choice;
use crate::routing::{Access, DestinationId, NextHop};

/// More links than a chain can need: an IRB's neighbour, its circuit, a repair tunnel, an uplink.
const LONGEST: u8 = 6;

impl Explainer<'_> {
    pub fn next_hops(&self, destination: Option<DestinationId>) -> Vec<Hop> {
        self.hops_of(destination, LONGEST)
    }

    /// Where a copy of a flooded frame goes on a circuit. A copy is not repaired.
    pub fn copy_onto(&self, circuit: InterfaceId) -> Hop {
        Hop {
            next_hops: Vec::new(),
            note: None,
            ..self.hop(Member::Circuit(circuit), 1.0, LONGEST)
        }
    }

    pub fn copy_to(&self, pe: IpAddr, service: Service) -> Hop {
        self.hop(Member::Tunnel(pe, Access::to_bridge(service)), 1.0, LONGEST)
    }

    fn hops_of(&self, destination: Option<DestinationId>, left: u8) -> Vec<Hop> {
        match destination.and_then(|id| self.evpn.routing.destinations.get(id)) {
            Some(Destination { group: Some(group), .. }) => self.members(group, left),
            Some(Destination { choice: Choice::Fixed(member), .. }) => {
                vec![self.hop(*member, 1.0, left)]
            }
            _ => Vec::new(),
        }
    }

    /// With the gateways that get no flows, as they do not answer.
    fn members(&self, group: &Group, left: u8) -> Vec<Hop> {
        let hop = |member: &Member| {
            let working = group.working.shares().iter().find(|(other, _)| other == member);
            self.hop(*member, working.map_or(0.0, |(_, share)| *share), left)
        };
        group.held.iter().map(hop).collect()
    }

    fn hop(&self, member: Member, share: f64, left: u8) -> Hop {
        let routing = &self.evpn.routing;
        let mut hop = Hop { next_hop: next_hop(self.config, member, share), ..Hop::default() };
        let Some(left) = left.checked_sub(1) else { return hop };
        match member {
            Member::Local => {}
            Member::Blackhole => hop.problem = Some("its route is a blackhole".into()),
            Member::Link(interface) | Member::Circuit(interface) => {
                self.leave(&mut hop, interface, left)
            }
            Member::Station(irb, mac) => self.enter_bridge(&mut hop, irb, mac, left),
            Member::Host(interface, address) | Member::Gateway(interface, address) => {
                hop.mac = routing.fib.mac(interface, address);
                self.leave(&mut hop, interface, left);
                match hop.mac {
                    Some(mac) => self.enter_bridge(&mut hop, interface, mac, left),
                    None if hop.problem.is_some() => {}
                    None => {
                        let (protocol, link) =
                            (resolution(address), self.config.interface_name(interface));
                        hop.problem =
                            Some(format!("{address} has not answered {protocol} on {link}"));
                    }
                }
            }
            Member::Tunnel(pe, access) => {
                let far_end = access.sid().unwrap_or(pe);
                hop.next_hops = routing
                    .fib
                    .underlay(far_end)
                    .map(|it| self.members(it, left))
                    .unwrap_or_default();
                if hop.next_hops.is_empty() {
                    hop.problem =
                        Some(self.why_unreachable(VrfId::UNDERLAY, &NextHop::vtep(far_end)));
                } else {
                    hop.route =
                        routing.installed(VrfId::UNDERLAY, far_end).map(|(prefix, _)| prefix);
                }
            }
        }
        hop
    }

    fn leave(&self, hop: &mut Hop, interface: InterfaceId, left: u8) {
        match (self.egress)(interface) {
            Ok(ports) => hop.ports = ports,
            Err(down) => {
                hop.problem = Some(down);
                hop.next_hops =
                    self.hops_of(self.evpn.routing.destinations.repairs[interface.index()], left);
                hop.note = hop
                    .next_hops
                    .first()
                    .map(|_| "repaired through the segment's other PEs".into());
            }
        }
    }

    /// Follows a neighbour's MAC, if its interface is an IRB.
    fn enter_bridge(&self, hop: &mut Hop, interface: InterfaceId, mac: Mac, left: u8) {
        let Some(irb) = &self.config.interfaces[interface.index()].irb else { return };
        let bridge = &self.config.bridges[irb.bridge.index()];
        hop.next_hops = self.hops_of(self.evpn.destination_of_mac(irb.bridge, mac), left);
        let unknown = format!("{} has no way to {mac}", bridge.mac_vrf.name);
        match (hop.next_hops.is_empty(), bridge.floods_unknown) {
            (false, _) => hop.note = Some(format!("bridged in {}", bridge.mac_vrf.name)),
            (true, true) => hop.note = Some(format!("flooded, as {unknown}")),
            (true, false) => hop.problem = Some(format!("{unknown}, and does not flood")),
        }
    }
}
