//! Packets for this router, and those with addresses that may not be forwarded (RFC 1812 5.3.7,
//! RFC 4291 2.5).

use std::net::IpAddr;

use plait_net::wire::{IpPacket, protocol, udp_port};
use plait_net::{VrfId, is_link_local, is_unicast};

use super::decapsulate::is_tunnel_fragment;
use super::{Context, Exit, Lane};
use crate::lpm::{Root, lookup};
use crate::{DropReason, HopId, Purpose, Target};

impl Context<'_> {
    /// Lets an unusual packet through to be routed, or gives its exit.
    #[cold]
    pub(super) fn screen(self, bytes: &[u8], lane: &Lane) -> Result<(), Exit> {
        let packet = IpPacket::parse(bytes).ok_or(DropReason::BadIpHeader)?;
        let IpPacket { source, destination, .. } = packet;
        let on_link = lane.arrival.interface.filter(|_| lane.arrival.tunnel.is_none());
        if is_neighbor_discovery(&packet) {
            return Err(
                on_link.map_or(DropReason::Martian.into(), |_| Exit::Punt(Purpose::Neighbor))
            );
        }
        if destination.is_multicast() {
            return Err(self.receive_group(bytes, lane));
        }
        if !is_unicast(source) || !is_unicast(destination) {
            return Err(DropReason::Martian.into());
        }
        if !is_link_local(source) && !is_link_local(destination) {
            return Ok(());
        }
        let is_ours = on_link.is_some_and(|interface| {
            let routed = self.tables.wiring.setup.routed(interface);
            routed.is_some_and(|(_, it)| it.link_locals.contains(&destination))
                || self.target(lane.arrival.vrf, destination) == HopId::LOCAL.into()
        });
        Err(if is_ours { Exit::Local } else { DropReason::Martian.into() })
    }

    /// The exit for a packet that was sent to a group of stations.
    pub(super) fn receive_group(self, bytes: &[u8], lane: &Lane) -> Exit {
        match IpPacket::parse(bytes) {
            None => DropReason::BadIpHeader.into(),
            Some(packet) if is_neighbor_discovery(&packet) => Exit::Punt(Purpose::Neighbor),
            Some(packet) if let Some(exit) = self.multicast_exit(&packet, lane) => exit,
            Some(_)
                if self.tables.wiring.setup.has_kernel(lane.arrival.vrf)
                    && lane.arrival.tunnel.is_none() =>
            {
                Exit::Punt(Purpose::Kernel)
            }
            Some(_) => DropReason::Multicast.into(),
        }
    }

    /// The exit for a packet to one of our addresses.
    pub(super) fn deliver(self, bytes: &[u8], lane: &Lane) -> Exit {
        let Some(packet) = IpPacket::parse(bytes) else { return DropReason::BadIpHeader.into() };
        let (setup, vrf) = (&self.tables.wiring.setup, lane.arrival.vrf);
        let is_bgp_port = |port| setup.bgp_ports.contains(&u16::from_be_bytes(port));
        let is_bfd_port = |port| {
            matches!(u16::from_be_bytes(port), udp_port::BFD | udp_port::BFD_MULTI_HOP)
                && packet.fragment_offset.is_none()
                && setup.bfd_vrfs.binary_search(&vrf).is_ok()
        };
        Exit::Punt(match (packet.protocol, packet.payload) {
            (protocol::UDP, &[_, _, c, d, ..]) if is_bfd_port([c, d]) => Purpose::Bfd,
            _ if !setup.has_kernel(vrf) => Purpose::Local,
            _ if vrf == VrfId::UNDERLAY && is_tunnel_fragment(&self.tables.wiring, &packet) => {
                return DropReason::TunnelFragment.into();
            }
            _ if packet.fragment_offset.is_some() => Purpose::Kernel,
            (protocol::ICMP, [8, ..]) | (protocol::ICMPV6, [128, ..]) => Purpose::Local,
            (protocol::TCP, &[a, b, c, d, ..]) if is_bgp_port([a, b]) || is_bgp_port([c, d]) => {
                Purpose::Bgp
            }
            _ => Purpose::Kernel,
        })
    }

    /// A lookup outside a burst.
    pub(super) fn target(self, vrf: VrfId, destination: IpAddr) -> Target {
        Target(match destination {
            IpAddr::V4(v4) => lookup(&self.tables.routes, Root::new(vrf, false), v4.to_bits()),
            IpAddr::V6(v6) => lookup(&self.tables.routes, Root::new(vrf, true), v6.to_bits()),
        })
    }
}

fn is_neighbor_discovery(packet: &IpPacket<'_>) -> bool {
    packet.source.is_ipv6()
        && packet.fragment_offset.is_none()
        && matches!((packet.protocol, packet.payload), (protocol::ICMPV6, [133..=137, ..]))
}
