//! The last stage: from a hop to a frame on a port.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Acquire;

use plait_net::wire::{Ipv4Header, Ipv6Header, ether_type};
use plait_net::{InterfaceId, PortId};
use zerocopy::FromBytes;

use super::flow_hash::FlowHash;
use super::{Context, Exit, Lane};
use crate::tables::{Adjacency, Hop, Tunnel};
use crate::{DropReason, Packet, Target};

impl Context<'_> {
    /// Rewrites a packet for its hop. One that takes an exit is left as it was.
    #[inline(always)]
    pub(super) fn forward(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        is_own: bool,
    ) -> Result<PortId, Exit> {
        let hop = self.tables.hop(lane.hop);
        let may_leave = !lane.is_expiring || is_own;
        if let Hop::Tunnel(tunnel) = hop
            && may_leave
        {
            return self.send_to_tunnel(packet, lane, tunnel, is_own);
        }
        match hop {
            Hop::Adjacency(adjacency) if may_leave => {
                self.send_to_neighbor(packet, lane, adjacency, is_own)
            }
            Hop::Unresolved { .. } if may_leave => Err(Exit::Unresolved(lane.hop)),
            Hop::Local => Err(Exit::Local),
            Hop::Drop(reason) => Err(Exit::Drop(*reason)),
            _ => Err(DropReason::TtlExpired.into()),
        }
    }

    #[inline(always)]
    fn send_to_neighbor(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        adjacency: &Adjacency,
        is_own: bool,
    ) -> Result<PortId, Exit> {
        let port =
            self.port(adjacency.interface, lane.hash).ok_or(Exit::LinkDown(adjacency.interface))?;
        if lane.length > adjacency.mtu {
            return Err(Exit::Exceeds(adjacency.mtu));
        }
        let frame = lane.make_room(packet, adjacency.header_len())?;
        self.counters.note_sent(adjacency.interface, frame.len());
        let bytes = adjacency.write_header(frame, lane.ether_type()).ok_or(DropReason::NoBuffer)?;
        lane.age(bytes, is_own)?;
        Ok(port)
    }

    #[inline(always)]
    fn send_to_tunnel(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        tunnel: &Tunnel,
        is_own: bool,
    ) -> Result<PortId, Exit> {
        if lane.arrival.tunnel.is_some() && self.could_loop(lane, tunnel) {
            return Err(DropReason::TunnelLoop.into());
        }
        let underlay = self.tables.choose(tunnel.underlay, lane.hash.underlay());
        let Hop::Adjacency(adjacency) = self.tables.hop(underlay) else {
            cold_path();
            return Err(Exit::Unresolved(underlay));
        };
        let port = self.port(adjacency.interface, lane.hash).ok_or(DropReason::LinkDown)?;
        self.encapsulate(packet, lane, tunnel, adjacency, port, is_own)?;
        Ok(port)
    }

    #[cold]
    fn could_loop(self, lane: &Lane, tunnel: &Tunnel) -> bool {
        let group = lane.target.group().and_then(|group| self.tables.groups.get(group.index()));
        lane.arrival.tunnel.is_some_and(|from| {
            from == tunnel.far_end || group.is_some_and(|group| group.barred.contains(&from))
        })
    }

    /// The port that an interface sends a flow on.
    #[inline(always)]
    pub(super) fn port(self, interface: InterfaceId, hash: FlowHash) -> Option<PortId> {
        let mut ports = self.tables.interfaces[interface.index()].sending.load(Acquire);
        if ports & ports.wrapping_sub(1) != 0 {
            for _ in 0..hash.member(ports.count_ones()) {
                ports &= ports - 1;
            }
        }
        (ports != 0).then(|| PortId(ports.trailing_zeros() as u16))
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
