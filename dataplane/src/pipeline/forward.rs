//! The last stage: from a hop to a frame on a port.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Acquire;

use plait_net::wire::{EthernetHeader, Ipv4Header, Ipv6Header, ether_type};
use plait_net::{InterfaceId, PortId};
use zerocopy::FromBytes;

use super::bridge::{Framing, Header};
use super::encapsulate::Job;
use super::flow_hash::FlowHash;
use super::{Context, Exit, Lane};
use crate::tables::{Adjacency, Group, Hop, Tunnel};
use crate::{DropReason, Event, HopId, Packet, Target};

/// All that a packet's new headers come from.
#[derive(Clone, Copy)]
pub struct Way<'a> {
    pub tunnel: Option<&'a Tunnel>,
    pub adjacency: &'a Adjacency,
}

impl<'a> Context<'a> {
    /// Rewrites a packet for its hop. One that takes an exit is left as it was.
    pub(super) fn forward(self, packet: &mut impl Packet, lane: &Lane) -> Result<PortId, Exit> {
        let is_own = lane.arrival.is_own;
        let (tunnel, neighbor) = match self.tables.hop(lane.hop) {
            Hop::Local => return Err(Exit::Local),
            Hop::Drop(reason) => return Err(Exit::Drop(*reason)),
            _ if lane.is_expiring && !is_own => return Err(DropReason::TtlExpired.into()),
            Hop::Tunnel(tunnel) if self.could_loop(lane, tunnel) => {
                return Err(DropReason::TunnelLoop.into());
            }
            Hop::Station { mtu, .. } if lane.length > *mtu => return Err(Exit::Exceeds(*mtu)),
            &Hop::Station { irb, own, neighbor, .. } => {
                self.counters.note_sent(irb, 1, EthernetHeader::LEN + usize::from(lane.length));
                return Err(Exit::Irb(Header::new(neighbor, own, lane.ether_type())));
            }
            _ => self.tunnel_and_neighbor(lane.hop, lane.hash),
        };
        let rerouting = tunnel.and_then(|tunnel| self.rerouting(lane, tunnel));
        let tunnel = rerouting.as_ref().or(tunnel);
        let way =
            Way { tunnel, adjacency: self.adjacency(neighbor).ok_or(Exit::Unresolved(neighbor))? };
        let interface = way.adjacency.interface;
        let down = if way.tunnel.is_some() {
            DropReason::LinkDown.into()
        } else {
            Exit::LinkDown(interface)
        };
        let port = self.port(interface, lane.hash).ok_or(down)?;
        let length = self.rewrite(packet, lane, way, port, is_own)?;
        self.counters.note_sent(interface, 1, length);
        self.counters.events[Event::Encapsulated as usize].add(way.tunnel.is_some().into());
        self.counters.events[Event::Rerouted as usize].add(rerouting.is_some().into());
        Ok(port)
    }

    /// The hop's tunnel and the flow's hop in the underlay, or else the hop itself.
    #[inline(always)]
    pub(super) fn tunnel_and_neighbor(
        self,
        hop: HopId,
        hash: FlowHash,
    ) -> (Option<&'a Tunnel>, HopId) {
        match self.tables.hops.get(hop.index()) {
            Some(Hop::Tunnel(tunnel)) => {
                (Some(tunnel), self.tables.member(tunnel.underlay, hash.underlay()))
            }
            _ => (None, hop),
        }
    }

    #[inline(always)]
    pub(super) fn adjacency(self, neighbor: HopId) -> Option<&'a Adjacency> {
        match self.tables.hops.get(neighbor.index()) {
            Some(Hop::Adjacency(adjacency)) => Some(adjacency),
            _ => None,
        }
    }

    /// Returns the frame's new length.
    #[inline(always)]
    pub(super) fn rewrite(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        way: Way<'_>,
        port: PortId,
        is_own: bool,
    ) -> Result<usize, Exit> {
        let Way { tunnel, adjacency } = way;
        if let Some(tunnel) = tunnel {
            return Job { context: self, lane, tunnel, adjacency, port }
                .encapsulate(packet, is_own);
        }
        if lane.length > adjacency.mtu {
            return Err(Exit::Exceeds(adjacency.mtu));
        }
        let frame = lane.make_room(packet, adjacency.header_len())?;
        let length = frame.len();
        lane.age(
            adjacency.write_header(frame, lane.ether_type()).ok_or(DropReason::NoBuffer)?,
            is_own,
        )?;
        Ok(length)
    }

    /// The same for a bridged frame.
    #[inline(always)]
    pub(super) fn rewrite_frame(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        (header, framing): (Header, Framing),
        way: Way<'_>,
        port: PortId,
        esi_label: Option<u32>,
    ) -> Result<usize, Exit> {
        let Way { tunnel, adjacency } = way;
        if let Some(tunnel) = tunnel {
            let job = Job { context: self, lane, tunnel, adjacency, port };
            return job.encapsulate_frame(packet, header, framing, esi_label);
        }
        if lane.length > adjacency.mtu {
            return Err(Exit::Exceeds(adjacency.mtu));
        }
        let frame = lane.make_room(packet, adjacency.header_len())?;
        if framing == Framing::Intact && adjacency.tags_len == 0 {
            return Ok(frame.len());
        }
        let (length, circuit) =
            (frame.len(), Adjacency { addresses: header.addresses(), ..*adjacency });
        let payload =
            circuit.write_header(frame, header.ether_type()).ok_or(DropReason::NoBuffer)?;
        if framing == Framing::Routed {
            lane.age(payload, false)?;
        }
        Ok(length)
    }

    fn could_loop(self, lane: &Lane, tunnel: &Tunnel) -> bool {
        lane.arrival.tunnel == Some(tunnel.far_end) || self.is_barred(lane)
    }

    /// Whether a packet has come from a PE that could not deliver it either.
    pub(super) fn is_barred(self, lane: &Lane) -> bool {
        lane.arrival.tunnel.is_some_and(|from| {
            self.tables.wiring.is_rerouted(from)
                || self.group(lane).is_some_and(|group| group.barred.contains(&from))
        })
    }

    /// The tunnel as it must be for a packet that is rerouted (anycast multihoming 4).
    pub(super) fn rerouting(self, lane: &Lane, tunnel: &Tunnel) -> Option<Tunnel> {
        lane.arrival.tunnel?;
        tunnel.with_source(self.group(lane)?.reroute_from?)
    }

    fn group(self, lane: &Lane) -> Option<&'a Group> {
        self.tables.groups.get(lane.target.group()?.index())
    }

    /// An IRB always is.
    pub(super) fn is_up(self, interface: InterfaceId) -> bool {
        self.sending(interface) != 0
            || self.tables.wiring.setup.interfaces[interface.index()].link.is_none()
    }

    /// The port that an interface sends a flow on.
    #[inline(always)]
    pub(super) fn port(self, interface: InterfaceId, hash: FlowHash) -> Option<PortId> {
        let mut ports = self.sending(interface);
        if !ports.is_power_of_two() {
            cold_path();
            for _ in 0..hash.member(ports.count_ones()) {
                ports &= ports - 1;
            }
            if ports == 0 {
                return None;
            }
        }
        Some(PortId(ports.trailing_zeros() as u16))
    }

    /// The port that an interface sends every flow on, if it has just one.
    #[inline(always)]
    pub(super) fn only_port(self, interface: InterfaceId) -> Option<PortId> {
        let ports = self.sending(interface);
        ports.is_power_of_two().then_some(PortId(ports.trailing_zeros() as u16))
    }

    /// A bit for each port that an interface sends on.
    #[inline(always)]
    fn sending(self, interface: InterfaceId) -> u32 {
        self.tables.interfaces[interface.index()].sending.load(Acquire)
    }

    /// The lane that leads round an interface which is down, through another PE of its segment.
    pub(super) fn repair(self, lane: &Lane, interface: InterfaceId) -> Option<Lane> {
        let target = Target(self.tables.interfaces[interface.index()].repair.load(Acquire));
        let hop = self.tables.choose(target, lane.hash.repair());
        let repair = Lane { target, hop, is_repair: true, ..*lane };
        matches!(self.tables.hop(hop), Hop::Tunnel(_)).then_some(repair)
    }
}

impl Lane {
    #[inline(always)]
    pub(super) fn ether_type(&self) -> u16 {
        if self.is_ipv6 { ether_type::IPV6 } else { ether_type::IPV4 }
    }

    /// Makes the frame the IP packet with `room` bytes before it.
    #[inline(always)]
    pub(super) fn make_room<'a>(
        &self,
        packet: &'a mut impl Packet,
        room: usize,
    ) -> Result<&'a mut [u8], DropReason> {
        packet
            .reframe(self.offset as isize - room as isize, room + usize::from(self.length))
            .ok_or(DropReason::NoBuffer)
    }

    /// Lowers the TTL of a packet that is not our own, and returns its traffic class.
    #[inline(always)]
    pub(super) fn age(&self, bytes: &mut [u8], is_own: bool) -> Result<u8, DropReason> {
        if self.is_ipv6 {
            let (header, _) =
                Ipv6Header::mut_from_prefix(bytes).map_err(|_| DropReason::Truncated)?;
            header.hop_limit = header.hop_limit.wrapping_sub(u8::from(!is_own));
            Ok(header.traffic_class())
        } else {
            let (header, _) =
                Ipv4Header::mut_from_prefix(bytes).map_err(|_| DropReason::Truncated)?;
            if !is_own {
                header.decrement_ttl();
            }
            Ok(header.traffic_class)
        }
    }
}
