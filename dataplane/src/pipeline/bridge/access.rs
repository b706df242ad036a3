//! The first stage for frames on circuits: find the bridge, hash the flow, and check the source.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::wire::{Frame, Ipv4Header, ether_type};
use plait_net::{InterfaceId, PortId};

use super::{Frames, Header};
use crate::lanes::{Lanes, PerLane};
use crate::macs::Sender;
use crate::pipeline::flow_hash::Seed;
use crate::pipeline::ip::has_ports;
use crate::pipeline::{Context, Exit, Lane};
use crate::tables::Circuit;
use crate::{Arrival, BURST, DropReason, Packet, Sighting};

/// Two addresses, a protocol and two ports.
type Flow = [u32; 4];

struct Intake<'a> {
    context: Context<'a>,
    port: PortId,
    exits: &'a mut PerLane<(Lane, Exit)>,
    dropped: Lanes,
}

impl Intake<'_> {
    #[cold]
    fn discard(&mut self, lane: usize, circuit: InterfaceId, reason: DropReason) {
        let vrf = self.context.tables.wiring.setup.interfaces[circuit.index()].vrf;
        self.exits[lane] = (Lane::new(Arrival::on(circuit, vrf)), reason.into());
        self.dropped.insert(lane);
    }

    #[inline(always)]
    fn is_receiving(&self, circuit: &Circuit) -> bool {
        let state = &self.context.tables.interfaces[circuit.interface.index()];
        state.receiving.load(Relaxed) >> self.port.0 & 1 == 1
    }
}

impl Frames {
    /// Returns the lanes that it has dealt with: all on circuits, but those that an IRB is to route.
    #[inline(always)]
    pub(in crate::pipeline) fn take_from_circuits(
        &mut self,
        context: Context<'_>,
        port: PortId,
        packets: &[impl Packet],
        exits: &mut PerLane<(Lane, Exit)>,
        sightings: &mut Vec<Sighting>,
    ) -> Lanes {
        let mut intake = Intake { context, port, exits, dropped: Lanes::default() };
        let (read, for_gateway, lengths) = self.read(&mut intake, packets);
        self.check_sources(&mut intake, read, sightings);

        let (read, counters) = (read - intake.dropped, context.counters);
        self.special = self.special & read;
        self.ordinary = read - for_gateway - self.special;
        (read - for_gateway).tally(
            &self.columns.interface,
            &lengths,
            #[inline(always)]
            |circuit, packets, bytes| counters.note_received(InterfaceId(circuit), packets, bytes),
        );
        // The routing stages count these for their circuits.
        (read & for_gateway).tally(
            &self.columns.interface,
            &lengths,
            #[inline(always)]
            |circuit, packets, bytes| {
                if let Some((irb, _)) = context.tables.wiring.setup.routed(InterfaceId(circuit)) {
                    counters.note_received(irb, packets, bytes);
                }
            },
        );
        (read - for_gateway) | intake.dropped
    }

    /// Returns the lanes that it has read, those of them that are to be routed, and their lengths.
    #[inline(always)]
    fn read(
        &mut self,
        intake: &mut Intake<'_>,
        packets: &[impl Packet],
    ) -> (Lanes, Lanes, PerLane<u16>) {
        let (mut flows, mut lengths) = ([[0; BURST]; 4], [0; BURST]);
        let [mut skipped, mut for_gateway, mut special] = [Lanes::default(); 3];
        let Some(circuits) = intake.context.tables.wiring.circuits_of(intake.port) else {
            return (skipped, for_gateway, lengths);
        };
        let seed = intake.context.seed;
        let untagged = circuits.get(0).filter(|circuit| intake.is_receiving(circuit)).copied();
        for lane in 0..packets.len().min(BURST) {
            let bytes = packets[lane].data();
            let plain =
                untagged.zip(bytes.split_first_chunk()).map(|(circuit, (head, payload))| {
                    (circuit, Header::read(circuit.bridge, head), payload)
                });
            let (circuit, header, payload) = match plain {
                Some(found @ (_, header, _)) if header.is_ip() => found,
                // LACP belongs to the port, whatever is on it.
                _ => match Frame::parse(bytes)
                    .filter(|it| (it.ether_type, it.ethernet_tag) != (ether_type::SLOW, 0))
                    .and_then(|frame| Some((circuits.get(frame.ethernet_tag)?, frame)))
                {
                    Some((circuit, frame)) if intake.is_receiving(circuit) => {
                        (*circuit, Header::of(circuit.bridge.bridge(), &frame), frame.payload)
                    }
                    other => {
                        if let Some((circuit, _)) = other {
                            intake.discard(lane, circuit.interface, DropReason::InterfaceDown);
                        }
                        skipped.insert(lane);
                        continue;
                    }
                },
            };
            if payload.len() > circuit.mtu.into() || packets[lane].is_chained() {
                intake.discard(lane, circuit.interface, DropReason::Oversize);
                skipped.insert(lane);
                continue;
            }
            self.set_header(lane, header);
            self.columns.interface[lane] = circuit.interface.0;
            (self.columns.length[lane], lengths[lane]) = (payload.len() as u16, bytes.len() as u16);
            if !header.is_ordinary(payload) {
                cold_path();
                special.insert(lane);
            } else if header.destination == circuit.gateway {
                for_gateway.insert(lane);
                continue;
            }
            [flows[0][lane], flows[1][lane], flows[2][lane], flows[3][lane]] =
                header.flow(seed, payload);
        }
        let seed = *seed;
        for lane in 0..BURST {
            let addresses = [flows[0][lane], flows[1][lane]];
            self.columns.hash[lane] = seed.hash(addresses, flows[2][lane], flows[3][lane]);
            self.columns.offset[lane] = lengths[lane].wrapping_sub(self.columns.length[lane]);
        }
        self.special = special;
        (Lanes::first(packets.len()) - skipped, for_gateway, lengths)
    }

    #[inline(always)]
    fn check_sources(&self, intake: &mut Intake<'_>, lanes: Lanes, sightings: &mut Vec<Sighting>) {
        let macs = intake.context.tables.macs();
        if macs.is_large() {
            for lane in lanes {
                macs.prefetch(self.header(lane).source());
            }
        }
        for lane in lanes {
            let (source, circuit) =
                (self.header(lane).source(), InterfaceId(self.columns.interface[lane]));
            let sender = macs.sender(source, circuit);
            if sender == Sender::Known {
                continue;
            }
            cold_path();
            if !source.mac().is_unicast() {
                intake.discard(lane, circuit, DropReason::BadSourceMac);
                continue;
            }
            let mac_vrf = intake.context.tables.wiring.setup.mac_vrf(source.bridge());
            let sighting = Sighting { circuit, mac: source.mac(), mac_vrf };
            sightings.extend((sightings.last() != Some(&sighting)).then_some(sighting));
            if sender == Sender::Barred {
                intake.discard(lane, circuit, DropReason::PinnedMac);
            }
        }
    }
}

impl Header {
    /// Of the IP packet in a frame, or else of its addresses. Fragments go without ports.
    #[inline(always)]
    pub(in crate::pipeline) fn flow(self, seed: &Seed, payload: &[u8]) -> Flow {
        let word = |bytes: &[u8]| bytes.first_chunk().map_or(0, |it| u32::from_ne_bytes(*it));
        if self.ether_type() == ether_type::IPV4
            && let Some(head) = payload.first_chunk::<{ Ipv4Header::LEN + 4 }>()
        {
            let fragment = u16::from_be_bytes([head[6], head[7]]);
            let is_whole = fragment & (Ipv4Header::MORE_FRAGMENTS | Ipv4Header::OFFSET) == 0;
            let has_ports = (head[0] == 0x45) & is_whole & has_ports(head[9].into());
            let ports = if has_ports { word(&head[20..]) } else { 0 };
            [word(&head[12..]), word(&head[16..]), head[9].into(), ports]
        } else if self.ether_type() == ether_type::IPV6
            && let Some(head) = payload.first_chunk::<44>()
        {
            let address =
                |bytes: &[u8]| bytes.first_chunk().map_or(0, |it| u128::from_ne_bytes(*it));
            let [source, destination] = seed.condense(address(&head[8..]), address(&head[24..]));
            let flow_label = u32::from_be(word(head)) & 0xf_ffff;
            let ports = if has_ports(head[6].into()) { word(&head[40..]) } else { flow_label };
            [source, destination, head[6].into(), ports]
        } else {
            let (to, from) = (self.destination.0, self.rest);
            [to as u32, (to >> 32) as u32, from as u32, (from >> 32) as u32]
        }
    }
}
