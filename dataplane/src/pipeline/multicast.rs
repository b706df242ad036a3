//! Routing multicast: the reverse-path check, and a copy for each interface and PE that
//! wants it. What came through a tunnel enters no other, and no error is answered with ICMP.

use std::net::IpAddr;

use plait_net::wire::{IpPacket, protocol};
use plait_net::{InterfaceId, PortId, VrfId, is_link_local, is_routable_group, is_unicast};

use super::forward::Way;
use super::fragment::Fragments;
use super::replicate::{Original, Replica};
use super::{Context, Exit, Lane, Output};
use crate::tables::{Adjacency, Hop};
use crate::{Buffers, DropReason, Event, HopId, Packet, Purpose};

/// Where the unicast route to a source leads.
struct Upstream<'a> {
    links: &'a [InterfaceId],
    has_tunnel: bool,
}

impl<'a> Context<'a> {
    /// `None` unless multicast routing is concerned with a packet for a group.
    pub(super) fn multicast_exit(self, packet: &IpPacket<'_>, lane: &Lane) -> Option<Exit> {
        let (setup, arrival) = (&self.tables.wiring.setup.multicast, lane.arrival);
        match arrival.tunnel {
            Some(_) => setup.vrfs.binary_search(&arrival.vrf).ok()?,
            None => setup.interfaces.binary_search(&arrival.interface?).ok()?,
        };
        let is_membership = match packet.source {
            IpAddr::V4(_) => packet.protocol == protocol::IGMP,
            IpAddr::V6(_) => {
                packet.fragment_offset.is_none()
                    && matches!(
                        (packet.protocol, packet.payload),
                        (protocol::ICMPV6, [130..=132 | 143, ..])
                    )
            }
        };
        match is_membership {
            true => arrival.tunnel.is_none().then_some(Exit::Punt(Purpose::Membership)),
            false => is_routable_group(packet.destination).then_some(Exit::Multicast),
        }
    }

    fn upstream(self, vrf: VrfId, source: IpAddr) -> Upstream<'a> {
        let target = self.target(vrf, source);
        if let Some(group) = target.group().and_then(|id| self.tables.groups.get(id.index())) {
            return Upstream { links: &group.links, has_tunnel: group.has_tunnel };
        }
        let hop = self.tables.hop(self.tables.choose(target, 0));
        let links = hop.interface().map_or(&[][..], std::slice::from_ref);
        Upstream { links, has_tunnel: matches!(hop, Hop::Tunnel(_)) }
    }

    /// A packet must come the way that leads to its source. If that is a link which other PEs have
    /// too, it may also come through one of them.
    fn is_on_reverse_path(self, upstream: &Upstream<'_>, lane: &Lane) -> bool {
        let shared = &self.tables.wiring.setup.multicast.shared;
        match lane.arrival.tunnel {
            None => lane.arrival.interface.is_some_and(|id| upstream.links.contains(&id)),
            Some(_) => {
                upstream.has_tunnel
                    || upstream.links.iter().any(|id| shared.binary_search(id).is_ok())
            }
        }
    }

    fn send_onto(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        adjacency: &Adjacency,
    ) -> Result<PortId, Exit> {
        let port = self.port(adjacency.interface, lane.hash).ok_or(DropReason::LinkDown)?;
        let length = self.rewrite(packet, lane, Way { tunnel: None, adjacency }, port, false)?;
        self.counters.note_sent(adjacency.interface, 1, length);
        Ok(port)
    }
}

impl<B: Buffers> Output<B> {
    pub(super) fn route_multicast(
        &mut self,
        context: Context<'_>,
        packet: B::Packet,
        mut lane: Lane,
    ) -> Result<(), DropReason> {
        let (vrf, bytes) = (lane.arrival.vrf, &packet.data()[lane.offset.into()..]);
        let IpPacket { source, destination, .. } =
            IpPacket::parse(bytes).ok_or(DropReason::BadIpHeader)?;
        context.describe(bytes, &mut lane)?;
        if !is_unicast(source) || is_link_local(source) {
            return Err(DropReason::Martian);
        }
        let table = context.tables.wiring.setup.group_table(vrf).ok_or(DropReason::Multicast)?;
        let tree = context.tables.trees.get(context.target(table, destination).hop().index());
        let boughs = tree.ok_or(DropReason::NoReceiver)?.boughs(source);
        if lane.is_expiring {
            return Err(DropReason::TtlExpired);
        }
        let upstream = context.upstream(vrf, source);
        if !context.is_on_reverse_path(&upstream, &lane) {
            return Err(DropReason::ReversePath);
        }
        let (original, lane) = Original::new(packet, &Lane { hop: HopId::NO_ROUTE, ..lane })?;
        let mut copies = 0;
        let adjacencies = boughs.clone().flat_map(|bough| &bough.adjacencies);
        for adjacency in adjacencies.filter(|it| !upstream.links.contains(&it.interface)) {
            self.send_fitting(context, &original, &lane, |copy, lane| {
                context.send_onto(copy, lane, adjacency)
            });
            copies += 1;
        }
        for &hop in
            boughs.flat_map(|bough| &bough.tunnels).filter(|_| lane.arrival.tunnel.is_none())
        {
            self.send_fitting(context, &original, &Lane { hop, ..lane }, |copy, lane| {
                context.forward(copy, lane)
            });
            copies += 1;
        }
        (copies > 0).then(|| context.counters.note(Event::Replicated)).ok_or(DropReason::NoReceiver)
    }

    /// Sends one copy, in fragments if it must and may be.
    fn send_fitting(
        &mut self,
        context: Context<'_>,
        original: &Original<B::Packet>,
        lane: &Lane,
        rewrite: impl Fn(&mut Replica<B::Packet>, &Lane) -> Result<PortId, Exit>,
    ) {
        let mut outcome = self.send_copy(context, original, lane, |copy| rewrite(copy, lane));
        if let Err(Exit::Exceeds(mtu)) = outcome
            && let Some(mut fragments) = Fragments::new(original.bytes(), mtu)
        {
            context.counters.note(Event::Fragmented);
            outcome = std::iter::from_fn(|| {
                let length = fragments.next_length()?;
                let fragment = self.buffers.allocate(length).ok_or(DropReason::NoBuffer.into());
                Some(fragment.map(Replica::new).and_then(|mut fragment| {
                    fragments.write_next(fragment.data_mut());
                    let port = rewrite(&mut fragment, &Lane { length: length as u16, ..*lane })?;
                    self.send(port, fragment.packet);
                    Ok(())
                }))
            })
            .collect();
        }
        context.note_failure(outcome);
    }
}
