//! Watching one packet pass. The stages know nothing of it: the packet is a burst by itself, and
//! what they leave in their columns, counters and queues tells what they did.

use std::net::IpAddr;

use plait_net::wire::Frame;
use plait_net::{BridgeId, PortId, VrfId};

use super::bridge::{Bridged, Header, Origin};
use super::burst::Burst;
use super::flow_hash::{FlowHash, Seed};
use super::{Context, Exit, Lane, Output, Pipeline};
use crate::macs::MacKey;
use crate::tables::{Hop, Tables};
use crate::{
    Arrival, Buffers, Counters, DropReason, Event, Headers, Heap, HeapPacket, HopId, Key, Lead,
    Lookup, Packet, Passage, TableWriter, Target, Trace,
};

/// The most copies that a trace lists.
const COPIES: usize = 256;

/// How the counters and the output stood before a packet.
struct Mark {
    drops: [u64; DropReason::ALL.len()],
    events: [u64; Event::ALL.len()],
    queues: Vec<usize>,
    punts: usize,
    sightings: usize,
}

impl Mark {
    fn new(counters: &Counters, output: &Output<impl Buffers>) -> Self {
        Self {
            drops: DropReason::ALL.map(|reason| counters.dropped(reason)),
            events: Event::ALL.map(|event| counters.event(event)),
            queues: output.queues.iter().map(Vec::len).collect(),
            punts: output.punts.len(),
            sightings: output.sightings.len(),
        }
    }

    /// All that has been added since.
    fn since(self, tables: &Tables, counters: &Counters, output: &Output<impl Buffers>) -> Trace {
        let mut sent = PortId::enumerate(&output.queues).flat_map(|(port, queue)| {
            queue[self.queues[port.index()]..].iter().map(move |packet| (port, packet))
        });
        let passage = |(port, packet)| tables.passage(port, &Packet::whole(packet), false);
        let was_dropped = |it: &DropReason| counters.dropped(*it) != self.drops[*it as usize];
        let has_happened = |it: &Event| counters.event(*it) != self.events[*it as usize];
        Trace {
            is_new_source: output.sightings.len() > self.sightings,
            events: Event::ALL.into_iter().filter(has_happened).collect(),
            sent: sent.by_ref().take(COPIES).map(passage).collect(),
            unlisted: sent.count(),
            drops: DropReason::ALL.into_iter().filter(was_dropped).collect(),
            punts: output.punts[self.punts..].iter().map(|punt| punt.purpose).collect(),
            ..Trace::default()
        }
    }
}

impl<B: Buffers> Pipeline<B> {
    /// Takes one packet as [`receive`](Self::receive) does, and tells what became of it.
    #[cold]
    pub fn trace(&mut self, port: PortId, packet: B::Packet) -> Trace {
        let mark = Mark::new(&self.counters, &self.output);
        // One guard for it all, so that no hop's number is reused meanwhile.
        let tables = self.tables.0.enter();
        let context = Context { tables: &tables, counters: &self.counters, seed: &self.seed };
        let received = Some(tables.passage(port, &packet.whole(), true));
        let packets = &mut vec![packet];
        context.finish_offloads(port, packets);
        let [burst, _] = &mut *self.bursts;
        burst.begin(self.instructions, context, port, packets, &mut self.output);
        burst.finish(self.instructions, context, packets, &mut self.output);
        let lookups = burst.lookups(&tables);
        Trace { received, lookups, ..mark.since(&tables, &self.counters, &self.output) }
    }
}

impl TableWriter {
    /// What a worker would do now with an IP packet in a VRF. Nothing is sent or counted.
    pub fn rehearse_packet(&self, vrf: VrfId, bytes: &[u8]) -> Trace {
        self.rehearse(bytes, |context, output, packet| {
            let mut lane = Lane::new(Arrival { is_own: false, ..Arrival::own(vrf) });
            let routed = context.route(bytes, &mut lane).map_err(Exit::from);
            match routed.and_then(|destination| context.screen(bytes, &lane).map(|()| destination))
            {
                Ok(destination) => {
                    output.forward(context, packet, &lane);
                    context.tables.routed(vrf, destination, lane.hash, (lane.target, lane.hop))
                }
                Err(exit) => {
                    output.divert(context, packet, &lane, exit);
                    Vec::new()
                }
            }
        })
    }

    /// The same for a frame that comes into a bridge on a circuit.
    pub fn rehearse_frame(&self, bridge: BridgeId, bytes: &[u8]) -> Trace {
        let Some(frame) = Frame::parse(bytes) else { return Trace::default() };
        self.rehearse(bytes, |context, output, packet| {
            let header = Header::of(bridge, &frame);
            let mut lane = Lane::new(Arrival::own(VrfId::UNDERLAY));
            lane.describe_frame(context.seed, header, bytes.len(), frame.payload);
            output.examine(context, packet, &lane, Bridged { header, origin: Origin::Circuit });
            vec![context.tables.bridged(header.destination, lane.hash)]
        })
    }

    fn rehearse(
        &self,
        bytes: &[u8],
        play: impl FnOnce(Context<'_>, &mut Output<Heap>, HeapPacket) -> Vec<Lookup>,
    ) -> Trace {
        let (tables, setup) = (self.view(), self.setup());
        let (counters, seed) = (Counters::new(setup.interfaces.len()), Seed::new(setup.hash_seed));
        let mut output = Output::new(Heap, setup.ports.len());
        let mark = Mark::new(&counters, &output);
        let context = Context { tables, counters: &counters, seed: &seed };
        let lookups = Heap.copy(bytes).map(|packet| play(context, &mut output, packet));
        Trace { lookups: lookups.unwrap_or_default(), ..mark.since(tables, &counters, &output) }
    }
}

impl Burst {
    /// Those of the last burst's first packet.
    fn lookups(&self, tables: &Tables) -> Vec<Lookup> {
        let Self { columns, routes, frames, exits, .. } = self;
        if columns.routed().contains(0) {
            let destination = match columns.v4.contains(0) {
                true => IpAddr::V4(columns.v4_destination[0].into()),
                false => IpAddr::V6(columns.v6_destination[0].into()),
            };
            let found = (routes.targets[0], routes.hops[0]);
            return tables.routed(VrfId(columns.vrf[0]), destination, columns.hash[0], found);
        }
        let (key, hash) = (frames.header(0).destination, frames.columns.hash[0]);
        match &exits[0] {
            _ if frames.ordinary.contains(0) => {
                let found = (frames.targets.targets[0], frames.targets.hops[0]);
                vec![tables.lookup(Key::Mac(key.bridge(), key.mac()), hash, found)]
            }
            _ if frames.special.contains(0) => vec![tables.bridged(key, hash)],
            (lane, Exit::Special(frame)) => {
                vec![tables.bridged(frame.header.destination, lane.hash)]
            }
            _ => Vec::new(),
        }
    }
}

impl Tables {
    fn passage(&self, port: PortId, frame: &[u8], is_received: bool) -> Passage {
        let (wiring, setup) = (&self.wiring, &self.wiring.setup);
        let mut headers = Headers::read(frame, setup.vxlan_port);
        let tag = headers.outer.ethernet_tag;
        let circuit = wiring.circuits_of(port).and_then(|it| it.get(tag)).map(|it| it.interface);
        let routed = wiring.interfaces_of(port).get(tag);
        let is_in_underlay = routed.is_some_and(|it| it.vrf == VrfId::UNDERLAY);
        let is_ours = headers.outer.ip.is_some_and(|ip| {
            let end = if is_received { ip.destination } else { ip.source };
            setup.vteps.contains(&end)
                || wiring.is_anycast(end)
                || setup.locator.is_some_and(|locator| locator.contains(end))
        });
        headers.tunnel.take_if(|_| !(is_in_underlay && is_ours));
        Passage { port, interface: circuit.or(routed.map(|it| it.interface)), headers }
    }

    /// A route's lookup, and the MAC's if it leads to a neighbour of an IRB.
    fn routed(
        &self,
        vrf: VrfId,
        destination: IpAddr,
        hash: FlowHash,
        found @ (_, hop): (Target, HopId),
    ) -> Vec<Lookup> {
        let mut lookups = vec![self.lookup(Key::Address(vrf, destination), hash, found)];
        if let Hop::Station { neighbor, .. } = self.hop(hop) {
            lookups.push(self.bridged(*neighbor, hash));
        }
        lookups
    }

    /// A frame that is switched by itself leaves no note of its lookup, so this repeats it.
    fn bridged(&self, key: MacKey, hash: FlowHash) -> Lookup {
        let target = self.macs().target(key);
        let found = (target, self.choose(target, hash.overlay()));
        self.lookup(Key::Mac(key.bridge(), key.mac()), hash, found)
    }

    fn lookup(&self, key: Key, hash: FlowHash, (target, hop): (Target, HopId)) -> Lookup {
        let group = target.group().and_then(|group| self.groups.get(group.index()));
        let bucket = group.map(|group| {
            let all = group.buckets.all();
            let own = all.iter().filter(|other| **other == hop).count();
            (hash.overlay(), own as f64 / all.len() as f64)
        });
        let lead = match (self.hop(hop), key) {
            (Hop::Tunnel(tunnel), _) => tunnel.destination().map_or(Lead::Nowhere, Lead::Tunnel),
            (Hop::Adjacency(circuit), Key::Mac(..)) => Lead::Circuit(circuit.interface),
            (Hop::Adjacency(adjacency), _) => {
                let [mac @ .., _, _, _, _, _, _] = adjacency.addresses;
                Lead::Neighbor(adjacency.interface, plait_net::Mac(mac))
            }
            (Hop::Station { irb, neighbor, .. }, _) => Lead::Neighbor(*irb, neighbor.mac()),
            (Hop::Unresolved { interface, gateway }, _) => Lead::Unresolved(*interface, *gateway),
            (Hop::Local, _) => Lead::Local,
            (Hop::Drop(_), _) => Lead::Nowhere,
        };
        Lookup {
            key,
            target: Some(target).filter(|it| *it != HopId::NO_ROUTE.into()),
            bucket,
            lead,
        }
    }
}
