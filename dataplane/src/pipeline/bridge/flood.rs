//! Flooding by ingress replication, with DF filtering and split horizon (RFC 7432 8.3 and 11,
//! RFC 8365 8.3).

use super::{Bridged, Origin};
use crate::pipeline::forward::Way;
use crate::pipeline::replicate::Original;
use crate::pipeline::{Context, Lane, Output};
use crate::tables::{Branch, Hop};
use crate::{Buffers, DropReason, Event};

impl<B: Buffers> Output<B> {
    pub(super) fn flood(
        &mut self,
        context: Context<'_>,
        packet: B::Packet,
        lane: &Lane,
        frame: Bridged,
    ) {
        let (tables, bridge) = (context.tables, frame.header.destination.bridge());
        let setup = &tables.wiring.setup.bridges[bridge.index()];
        let may_flood = frame.header.is_for_group() || setup.floods_unknown;
        let is_rerouted = lane.arrival.tunnel.is_some_and(|from| tables.wiring.is_rerouted(from));
        let Some(flooding) =
            tables.flooding.get(bridge.index()).filter(|_| may_flood && !is_rerouted)
        else {
            return context.counters.note_drop(DropReason::UnknownMac);
        };
        context.counters.note(Event::Flooded);
        let Ok((original, ref lane)) = Original::new(packet, lane) else {
            return context.counters.note_drop(DropReason::NoBuffer);
        };

        // Over MPLS, a frame that its sender took for known unicast does not name its segment.
        let lacks_label = setup.flood_label.is_some() && frame.origin == Origin::Tunnel;
        for circuit in flooding.circuits.iter().filter(|it| it.gets(lane, frame, lacks_label)) {
            if let Some(port) = context.port(circuit.adjacency.interface, lane.hash) {
                let way = Way { tunnel: None, adjacency: &circuit.adjacency };
                context.note_failure(self.send_copy(context, &original, lane, |copy| {
                    context.send_frame(copy, lane, frame, way, port, None)
                }));
            }
        }
        if frame.is_from_tunnel() {
            return;
        }
        let from =
            flooding.circuits.iter().find(|it| frame.came_in_on(lane, it.adjacency.interface));
        for &hop in &flooding.tunnels {
            let Hop::Tunnel(tunnel) = tables.hop(hop) else { continue };
            let mut peers = from.iter().flat_map(|circuit| &circuit.peers);
            let esi_label =
                peers.find(|(pe, _)| *pe == tunnel.far_end).and_then(|(_, label)| *label);
            let lane = Lane { hop, ..*lane };
            context.note_failure(self.send_copy(context, &original, &lane, |copy| {
                context.tunnel_frame(copy, &lane, frame, esi_label)
            }));
        }
    }
}

impl Branch {
    fn gets(&self, lane: &Lane, frame: Bridged, lacks_label: bool) -> bool {
        if !frame.is_from_tunnel() {
            return (self.is_df || self.has_local_bias)
                && !frame.came_in_on(lane, self.adjacency.interface);
        }
        let is_from_peer = self.peers.iter().any(|(pe, _)| Some(*pe) == lane.arrival.tunnel);
        let is_from_segment =
            self.esi_label.is_some() && frame.origin == Origin::Flooded(self.esi_label);
        self.is_df && !is_from_segment && !(is_from_peer && (self.has_local_bias || lacks_label))
    }
}

impl Bridged {
    fn is_from_tunnel(self) -> bool {
        matches!(self.origin, Origin::Tunnel | Origin::Flooded(_))
    }
}
