//! Bridging one frame by itself.

use plait_net::wire::EthernetHeader;
use plait_net::{InterfaceId, Mac, PortId};

use super::{Bridged, Framing, Origin};
use crate::pipeline::forward::Way;
use crate::pipeline::{Context, Exit, Lane, Output};
use crate::tables::Hop;
use crate::{Arrival, Buffers, DropReason, Event, HopId, Packet, Punt, Purpose};

impl<B: Buffers> Output<B> {
    /// Takes a frame that has just come in.
    #[inline(never)]
    pub(in crate::pipeline) fn examine(
        &mut self,
        context: Context<'_>,
        packet: B::Packet,
        lane: &Lane,
        frame: Bridged,
    ) {
        let (setup, header) = (&context.tables.wiring.setup, frame.header);
        let id = header.destination.bridge();
        let (bridge, payload) = (&setup.bridges[id.index()], lane.bytes(packet.data()));
        let is_for_gateway = setup.gateways(id).contains(&header.destination);
        let is_local = frame.origin == Origin::Circuit;
        let reason = if header.is_tagged() {
            DropReason::InnerVlan
        } else if is_reserved(header.destination.mac()) {
            DropReason::ReservedMac
        } else if bridge.is_snooped && header.is_arp_or_nd(payload) {
            if is_local || is_for_gateway || header.is_for_group() && bridge.irb.is_some() {
                self.snoop(context, payload, lane, frame);
            }
            if !(is_for_gateway || is_local && header.is_for_group()) {
                self.switch(context, packet, lane, frame);
            }
            return;
        } else if is_for_gateway {
            DropReason::UnknownEtherType
        } else {
            if let Some(irb) = bridge.irb.filter(|_| is_for_routers(header.destination.mac()))
                && let vrf = setup.interfaces[irb.index()].vrf
                && setup.has_kernel(vrf)
            {
                self.punt_copy(context, payload, frame, Purpose::Kernel, Arrival::on(irb, vrf));
            }
            return self.switch(context, packet, lane, frame);
        };
        context.counters.note_drop(reason);
    }

    fn snoop(&mut self, context: Context<'_>, payload: &[u8], lane: &Lane, frame: Bridged) {
        let bridge = frame.header.destination.bridge();
        let arrival = Arrival {
            vrf: context.tables.wiring.setup.mac_vrf(bridge),
            interface: lane.arrival.interface.filter(|_| frame.origin == Origin::Circuit),
            ..lane.arrival
        };
        self.punt_copy(context, payload, frame, Purpose::Snoop(bridge), arrival);
    }

    fn punt_copy(
        &mut self,
        context: Context<'_>,
        payload: &[u8],
        frame: Bridged,
        purpose: Purpose,
        arrival: Arrival,
    ) {
        let Some(mut packet) = self.buffers.allocate(EthernetHeader::LEN + payload.len()) else {
            return context.counters.note_drop(DropReason::NoBuffer);
        };
        if let Some((header, rest)) = packet.data_mut().split_first_chunk_mut() {
            frame.header.write(header);
            rest.copy_from_slice(payload);
        }
        self.punts.push(Punt { packet, offset: EthernetHeader::LEN, purpose, arrival });
    }

    /// Sends a frame to its destination, or floods it.
    pub(in crate::pipeline) fn switch(
        &mut self,
        context: Context<'_>,
        mut packet: B::Packet,
        lane: &Lane,
        frame: Bridged,
    ) {
        let target = context.tables.macs().target(frame.header.destination);
        let hop = context.tables.choose(target, lane.hash.overlay());
        // Every PE has got a copy of a flooded frame, so only the DF may deliver it.
        if matches!(frame.origin, Origin::Flooded(_))
            || matches!(context.tables.hop(hop), Hop::Drop(_))
        {
            return self.flood(context, packet, lane, frame);
        }
        let lane = &if frame.origin == Origin::Tunnel { Lane { target, ..*lane } } else { *lane };
        match context.deliver_frame(&mut packet, lane, frame, hop) {
            Ok(port) => self.send(port, packet),
            Err(Exit::Exceeds(_)) if frame.origin != Origin::Routed => {
                context.counters.note_drop(DropReason::TooBig)
            }
            Err(exit) => self.divert(context, packet, lane, exit),
        }
    }
}

impl Context<'_> {
    fn deliver_frame(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        frame: Bridged,
        hop: HopId,
    ) -> Result<PortId, Exit> {
        let circuit = match self.tables.hop(hop) {
            Hop::Adjacency(circuit) => circuit,
            Hop::Tunnel(tunnel)
                if frame.origin == Origin::Tunnel && self.rerouting(lane, tunnel).is_none() =>
            {
                return Err(DropReason::SplitHorizon.into());
            }
            _ => return self.tunnel_frame(packet, &Lane { hop, ..*lane }, frame, None),
        };
        if frame.came_in_on(lane, circuit.interface) {
            return Err(DropReason::SameCircuit.into());
        }
        if let Some(port) = self.port(circuit.interface, lane.hash) {
            let way = Way { tunnel: None, adjacency: circuit };
            return self.send_frame(packet, lane, frame, way, port, None);
        }
        let repair = self.repair(lane, circuit.interface).ok_or(DropReason::LinkDown)?;
        self.tunnel_frame(packet, &repair, frame, None)
            .inspect(|_| self.counters.note(Event::Repaired))
    }

    /// Sends a frame into the tunnel that is its lane's hop.
    pub(super) fn tunnel_frame(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        frame: Bridged,
        esi_label: Option<u32>,
    ) -> Result<PortId, Exit> {
        if self.is_barred(lane) {
            return Err(DropReason::TunnelLoop.into());
        }
        let (Some(tunnel), neighbor) = self.tunnel_and_neighbor(lane.hop, lane.hash) else {
            return Err(DropReason::NoNextHop.into());
        };
        // The control thread holds IP packets only, and asks for underlay gateways by itself.
        let adjacency = self.adjacency(neighbor).ok_or(DropReason::NoNextHop)?;
        let port = self.port(adjacency.interface, lane.hash).ok_or(DropReason::LinkDown)?;
        let rerouting = self.rerouting(lane, tunnel);
        let way = Way { tunnel: rerouting.as_ref().or(Some(tunnel)), adjacency };
        self.send_frame(packet, lane, frame, way, port, esi_label)?;
        self.counters.note(Event::Encapsulated);
        self.counters.events[Event::Rerouted as usize].add(rerouting.is_some().into());
        Ok(port)
    }

    pub(super) fn send_frame(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        frame: Bridged,
        way: Way<'_>,
        port: PortId,
        esi_label: Option<u32>,
    ) -> Result<PortId, Exit> {
        let ages = frame.origin == Origin::Routed && !lane.arrival.is_own;
        let framing = if ages { Framing::Routed } else { Framing::Apart };
        let length =
            self.rewrite_frame(packet, lane, (frame.header, framing), way, port, esi_label)?;
        self.counters.note_sent(way.adjacency.interface, 1, length);
        Ok(port)
    }
}

impl Bridged {
    pub(super) fn came_in_on(self, lane: &Lane, circuit: InterfaceId) -> bool {
        self.origin == Origin::Circuit && lane.arrival.interface == Some(circuit)
    }
}

/// The groups that routing protocols use on a link.
fn is_for_routers(mac: Mac) -> bool {
    matches!(mac.0, [0x01, 0x00, 0x5e, 0, 0, _] | [0x33, 0x33, 0, 0, 0, _])
}

/// IEEE 802.1Q 8.6.3.
fn is_reserved(mac: Mac) -> bool {
    matches!(mac.0, [0x01, 0x80, 0xc2, 0, 0, 0..=0x0f])
}
