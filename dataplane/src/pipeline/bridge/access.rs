//! The first stage for frames on circuits: find the bridge, hash the flow, and check the source.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::wire::{EthernetHeader, Frame, ether_type};
use plait_net::{InterfaceId, PortId};

use super::{Frames, Header, LEAST_PAYLOAD, flow, word};
use crate::cpu::Avx2;
use crate::lanes::{Lanes, PerLane, column};
use crate::macs::{MacKey, Sender};
use crate::pipeline::receive::Receiver;
use crate::pipeline::rows::Rows;
use crate::pipeline::shortcut::ROW;
use crate::pipeline::{Context, Exit, Lane};
use crate::tables::Circuit;
use crate::{Arrival, BURST, DropReason, Packet, Sighting};

/// What is read of each frame, besides its columns.
struct Reading {
    flows: [PerLane<u32>; 4],
    lengths: PerLane<u16>,
    lanes: Lanes,
    /// Those of the lanes that are to be routed.
    for_gateway: Lanes,
}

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
        receiver: &Receiver<'_>,
        simd: Option<Avx2>,
        packets: &[impl Packet],
        exits: &mut PerLane<(Lane, Exit)>,
        sightings: &mut Vec<Sighting>,
    ) -> Lanes {
        let Receiver { context, port, .. } = *receiver;
        let mut intake = Intake { context, port, exits, dropped: Lanes::default() };
        let none = Lanes::default();
        let mut reading = Reading {
            flows: [PerLane::all(0); 4],
            lengths: PerLane::all(0),
            lanes: none,
            for_gateway: none,
        };
        self.read(&mut intake, packets, simd, &mut reading);
        self.check_sources(&mut intake, reading.lanes, sightings);

        let (read, counters) = (reading.lanes - intake.dropped, context.counters);
        let (for_gateway, lengths) = (reading.for_gateway, &reading.lengths);
        self.special = self.special & read;
        self.ordinary = read - for_gateway - self.special;
        (read - for_gateway).tally(
            &self.columns.interface,
            lengths,
            #[inline(always)]
            |circuit, packets, bytes| counters.note_received(InterfaceId(circuit), packets, bytes),
        );
        // The routing stages count these for their circuits.
        (read & for_gateway).tally(
            &self.columns.interface,
            lengths,
            #[inline(always)]
            |circuit, packets, bytes| {
                if let Some((irb, _)) = context.tables.wiring.setup.routed(InterfaceId(circuit)) {
                    counters.note_received(irb, packets, bytes);
                }
            },
        );
        (read - for_gateway) | intake.dropped
    }

    /// Reads the unicast IPv4 of an untagged circuit: it only copies, and then judges all lanes at
    /// once as SIMD.
    #[inline(always)]
    fn read_plain(
        &mut self,
        simd: Avx2,
        circuit: Circuit,
        packets: &[impl Packet],
        reading: &mut Reading,
    ) {
        const START: usize = EthernetHeader::LEN;
        let Reading { flows, lengths, .. } = reading;
        let mut heads = Rows::<{ START + ROW }>::new();
        heads.locate(packets, -1, lengths);
        let (mut words, mut found) = ([PerLane::all(0); ROW / 4], PerLane::all(0));
        heads.read(simd, START, &mut words);
        for (lane, head) in heads.0.into_iter().enumerate() {
            self.set_header(
                lane,
                Header { destination: MacKey(word(head, 0)), rest: word(head, 6) },
            );
        }
        for lane in 0..BURST {
            let Header { destination, rest } = self.header(lane);
            let header = Header { destination: circuit.bridge.with_mac(destination.0), rest };
            let length = lengths[lane].wrapping_sub(START as u16);
            let is_plain =
                header.carries(ether_type::IPV4) & !header.is_for_group() & (length <= circuit.mtu);
            found[lane] = u8::from(is_plain) | u8::from(header.destination == circuit.gateway) << 1;
            self.set_header(lane, header);
            self.columns.length[lane] = length;
        }
        let [a, b, c, d, e, f] = &words;
        for lane in 0..BURST {
            [flows[0][lane], flows[1][lane], flows[2][lane], flows[3][lane]] =
                flow::of_ipv4([a[lane], b[lane], c[lane], d[lane], e[lane], f[lane]]);
        }
        self.columns.class = column(|lane| (a[lane] >> 8) as u8);
        self.columns.interface = PerLane::all(circuit.interface.0);
        reading.lanes = Lanes::with_bit(&found, 0);
        reading.for_gateway = reading.lanes & Lanes::with_bit(&found, 1);
        [self.intact, self.columns.plain] = [reading.lanes - reading.for_gateway; 2];
    }

    #[inline(always)]
    fn read(
        &mut self,
        intake: &mut Intake<'_>,
        packets: &[impl Packet],
        simd: Option<Avx2>,
        reading: &mut Reading,
    ) {
        let Some(circuits) = intake.context.tables.wiring.circuits_of(intake.port) else { return };
        let untagged = circuits.get(0).filter(|circuit| intake.is_receiving(circuit)).copied();
        match untagged.zip(simd) {
            Some((circuit, simd)) => self.read_plain(simd, circuit, packets, reading),
            None => packets.iter().for_each(|packet| packet.prefetch(-1)),
        }
        let (seed, all) = (intake.context.seed, Lanes::first(packets.len()));
        let Reading { flows, lengths, for_gateway, lanes } = reading;
        let [mut skipped, mut special] = [Lanes::default(); 2];
        for lane in all - *lanes {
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
            let is_short = payload.len() < LEAST_PAYLOAD;
            if is_short || payload.len() > circuit.mtu.into() || packets[lane].is_chained() {
                let reason = if is_short { DropReason::Truncated } else { DropReason::Oversize };
                intake.discard(lane, circuit.interface, reason);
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
        (self.special, *lanes) = (special, all - skipped);
    }

    #[inline(always)]
    fn check_sources(&self, intake: &mut Intake<'_>, lanes: Lanes, sightings: &mut Vec<Sighting>) {
        let macs = intake.context.tables.macs();
        let mut sources = PerLane::all(MacKey::NONE);
        for lane in 0..BURST {
            sources[lane] = self.header(lane).source();
        }
        for lane in lanes - macs.at_home(lanes, &sources, &self.columns.interface) {
            let (source, circuit) = (sources[lane], InterfaceId(self.columns.interface[lane]));
            let sender = macs.sender(source, circuit);
            if sender == Sender::Known {
                continue;
            }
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
