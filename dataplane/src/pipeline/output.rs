//! Where packets end up, and the way there for those that took an exit.

use plait_net::PortId;
use plait_net::wire::IpPacket;

use super::bridge::{Bridged, Origin};
use super::fragment::Fragments;
use super::{Context, Exit, Lane};
use crate::tables::Hop;
use crate::{Arrival, BURST, Buffers, DropReason, Event, Packet, Punt, Purpose, Sighting};

/// The most fragments of one packet: the largest MTU over the smallest, less a tunnel's headers.
const FRAGMENTS: usize = 24;
/// The most packets that come in before the output is emptied.
const PACKETS: usize = 2 * BURST;

/// The packets that the pipeline is done with. Only replication can make a queue outgrow its
/// capacity, which it then keeps.
pub struct Output<B: Buffers> {
    /// For each port, the frames to send.
    pub queues: Box<[Vec<B::Packet>]>,
    /// The packets for other threads.
    pub punts: Vec<Punt<B::Packet>>,
    /// The source MACs for the control thread to learn.
    pub sightings: Vec<Sighting>,
    pub(super) buffers: B,
}

impl<B: Buffers> Output<B> {
    pub(super) fn new(buffers: B, ports: usize) -> Self {
        let queues = (0..ports).map(|_| Vec::with_capacity(PACKETS * FRAGMENTS)).collect();
        let (punts, sightings) =
            (Vec::with_capacity(PACKETS * FRAGMENTS), Vec::with_capacity(PACKETS));
        Self { queues, punts, sightings, buffers }
    }

    #[inline(always)]
    pub(super) fn send(&mut self, port: PortId, packet: B::Packet) {
        self.queues[port.index()].push(packet);
    }

    /// Forwards a packet by itself.
    #[inline(never)]
    pub(super) fn forward(&mut self, context: Context<'_>, mut packet: B::Packet, lane: &Lane) {
        match context.forward(&mut packet, lane) {
            Ok(port) => {
                if lane.is_repair {
                    context.counters.note(Event::Repaired);
                }
                self.send(port, packet);
            }
            Err(exit) => self.divert(context, packet, lane, exit),
        }
    }

    #[cold]
    pub(super) fn divert(
        &mut self,
        context: Context<'_>,
        packet: B::Packet,
        lane: &Lane,
        exit: Exit,
    ) {
        let exit = match exit {
            Exit::Punt(purpose) => return self.punt(context, packet, lane, purpose),
            Exit::Drop(reason) => return self.discard(context, packet, lane, reason),
            Exit::Exceeds(mtu) => return self.fragment(context, packet, lane, mtu),
            Exit::Multicast => {
                let outcome = self.route_multicast(context, packet, *lane);
                return outcome.unwrap_or_else(|reason| context.counters.note_drop(reason));
            }
            Exit::Ordinary(header) => {
                return self.switch(
                    context,
                    packet,
                    lane,
                    Bridged { header, origin: Origin::Tunnel },
                );
            }
            Exit::Special(frame) => return self.examine(context, packet, lane, frame),
            Exit::Irb(header) => {
                return self.switch(
                    context,
                    packet,
                    lane,
                    Bridged { header, origin: Origin::Routed },
                );
            }
            Exit::Local => context.deliver(lane.bytes(packet.data()), lane),
            Exit::Unresolved(hop) => match *context.tables.hop(hop) {
                // The packet's destination means nothing in the underlay.
                Hop::Unresolved { gateway: None, .. } if hop != lane.hop => {
                    DropReason::NoNextHop.into()
                }
                Hop::Unresolved { interface, gateway } => {
                    let neighbor = gateway
                        .or_else(|| Some(IpPacket::parse(lane.bytes(packet.data()))?.destination));
                    match neighbor {
                        None => DropReason::BadIpHeader.into(),
                        Some(_) if lane.arrival.was_held => DropReason::NoNextHop.into(),
                        Some(neighbor) if context.is_up(interface) => {
                            Exit::Punt(Purpose::Resolve(interface, neighbor))
                        }
                        Some(_) if hop == lane.hop => Exit::LinkDown(interface),
                        Some(_) => DropReason::LinkDown.into(),
                    }
                }
                // The hop has changed just now.
                Hop::Adjacency(_) => return self.forward(context, packet, lane),
                Hop::Tunnel(_) | Hop::Station { .. } if hop == lane.hop => {
                    return self.forward(context, packet, lane);
                }
                _ => DropReason::NoNextHop.into(),
            },
            Exit::LinkDown(interface) => match context.repair(lane, interface) {
                Some(repair) => return self.forward(context, packet, &repair),
                None => DropReason::LinkDown.into(),
            },
        };
        self.divert(context, packet, lane, exit);
    }

    fn punt(&mut self, context: Context<'_>, packet: B::Packet, lane: &Lane, purpose: Purpose) {
        // What is routed from a circuit has come in on the IRB.
        let routed = lane.arrival.interface.and_then(|id| context.tables.wiring.setup.routed(id));
        let arrival = Arrival { interface: routed.map(|(id, _)| id), ..lane.arrival };
        self.punts.push(Punt { packet, offset: lane.offset.into(), purpose, arrival });
    }

    fn discard(
        &mut self,
        context: Context<'_>,
        packet: B::Packet,
        lane: &Lane,
        reason: DropReason,
    ) {
        context.counters.note_drop(reason);
        match (reason, lane.arrival.interface) {
            (DropReason::NoRoute, _) => self.punt(context, packet, lane, Purpose::Unreachable),
            (DropReason::TtlExpired, _) => self.punt(context, packet, lane, Purpose::TimeExceeded),
            (DropReason::Oversize, Some(interface)) => context.counters.note_oversize(interface),
            _ => {}
        }
    }

    fn fragment(&mut self, context: Context<'_>, packet: B::Packet, lane: &Lane, mtu: u16) {
        let Some(mut fragments) = Fragments::new(lane.bytes(packet.data()), mtu) else {
            context.counters.note_drop(DropReason::TooBig);
            return self.punt(context, packet, lane, Purpose::TooBig(mtu));
        };
        context.counters.note(Event::Fragmented);
        while let Some(length) = fragments.next_length() {
            let Some(mut fragment) = self.buffers.allocate(length) else {
                return context.counters.note_drop(DropReason::NoBuffer);
            };
            fragments.write_next(fragment.data_mut());
            self.forward(context, fragment, &Lane { offset: 0, length: length as u16, ..*lane });
        }
    }
}
