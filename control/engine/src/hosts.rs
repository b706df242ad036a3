//! Joins the neighbour cache to the packets that wait for it, the tables and EVPN.

use std::net::IpAddr;
use std::time::Instant;

use plait_config::Config;
use plait_dataplane::{Arrival, Injection, Setup, Source};
use plait_link::icmp::ErrorKind;
use plait_link::neighbor::{Event, Interface, Neighbors, Settings};
use plait_net::wire::{Frame, IpPacket, ether_type};
use plait_net::{InterfaceId, Mac, Renumber, Renumbering, is_link_local};

use crate::{Action, Engine, addresses};

/// An IP packet that waits for its next hop's Ethernet address.
pub struct Held {
    bytes: Vec<u8>,
    arrival: Arrival,
    /// No table has link-local addresses, so such a packet is not routed again.
    is_link_local: bool,
}

impl Renumber for Held {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        Some(Self { arrival: ids.of(self.arrival)?, ..self })
    }
}

pub fn neighbors(config: &Config, setup: &Setup) -> Neighbors<Held> {
    let interfaces =
        config.interfaces.iter().zip(&setup.interfaces).map(|(interface, setup)| Interface {
            mac: setup.mac,
            addresses: addresses(interface, setup.mac),
            shared: interface.segment.is_some() || interface.irb.is_some(),
        });
    Neighbors::new(interfaces, Settings { arp_nd: config.arp_nd, retention: config.evpn.retention })
}

impl Engine {
    pub(crate) fn receive_neighbor(&mut self, now: Instant, arrival: Arrival, frame: &[u8]) {
        if let (Some(interface), Some(frame)) = (arrival.interface, Frame::parse(frame))
            && !self.discover_router(now, interface, &frame)
        {
            let outcome = self.neighbors.receive(now, interface, &frame);
            self.count_ignored(outcome);
        }
    }

    pub(crate) fn await_neighbor(
        &mut self,
        now: Instant,
        interface: InterfaceId,
        neighbor: IpAddr,
        bytes: &[u8],
        arrival: Arrival,
    ) {
        let held = IpPacket::parse(bytes).map(|packet| Held {
            bytes: packet.bytes.to_vec(),
            arrival,
            is_link_local: is_link_local(packet.destination),
        });
        self.neighbors.resolve(now, interface, neighbor, held);
    }

    pub(crate) fn follow_neighbor(&mut self, now: Instant, event: Event<Held>) {
        match event {
            Event::Send { interface, destination, ether_type, payload } => {
                self.send_frame(interface, destination, ether_type, &payload)
            }
            Event::Changed { interface, ip, entry } => self.evpn.set_neighbor(interface, ip, entry),
            Event::Learned { interface, ip, mac } => self.evpn.set_learned(interface, ip, mac),
            // The link's own failure is logged already.
            Event::GatewayFailed { interface, .. } if !self.evpn.routing().is_up(interface) => {}
            Event::GatewayFailed { interface, ip } => {
                tracing::warn!(interface = self.config.interfaces[interface.index()].name, gateway = %ip, "a gateway does not answer");
            }
            Event::GatewayBack { interface, ip } => {
                tracing::info!(interface = self.config.interfaces[interface.index()].name, gateway = %ip, "a gateway answers again");
            }
            Event::Released { interface, ip, mac, packet } if packet.is_link_local => {
                self.send_frame(
                    interface,
                    mac,
                    if ip.is_ipv6() { ether_type::IPV6 } else { ether_type::IPV4 },
                    &packet.bytes,
                );
            }
            Event::Released { packet, .. } => {
                self.actions.push_back(Action::Send(
                    Source::Control,
                    packet.bytes,
                    Injection::Routed(packet.arrival.released()),
                ));
            }
            Event::Unreachable { packet, .. } => {
                self.count("drops", "neighbor-unreachable");
                self.send_error(now, ErrorKind::HostUnreachable, &packet.bytes, packet.arrival);
            }
            Event::Overflowed { .. } => self.count("drops", "hold-queue-full"),
        }
    }

    pub(crate) fn send_frame(
        &mut self,
        interface: InterfaceId,
        destination: Mac,
        ether_type: u16,
        payload: &[u8],
    ) {
        let frame =
            self.setup.interfaces[interface.index()].frame(destination, ether_type, payload);
        self.actions.push_back(Action::Send(
            Source::Control,
            frame,
            Injection::Interface(interface),
        ));
    }
}
