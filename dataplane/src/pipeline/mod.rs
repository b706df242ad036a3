//! The packet pipeline. A burst passes stage by stage, so that one packet's cache misses overlap
//! with the next one's:
//!
//! 1. [`receive`]: find the interface, check the headers, end a tunnel, hash the flow.
//! 2. Look the destinations up, and choose a hop from each group.
//! 3. [`forward`]: write the new headers, and queue the packet.

mod decapsulate;
mod encapsulate;
mod flow_hash;
mod forward;
mod fragment;
mod inject;
mod ip;
mod local;
mod output;
mod receive;
mod unfinished;

use std::sync::Arc;

use plait_net::{PortId, VrfId};

use self::flow_hash::{FlowHash, Seed};
pub use self::output::Output;
use self::receive::{Lookups, Receiver};
use crate::cpu::{Tuned, prefetch};
use crate::lpm::Batch;
use crate::tables::Tables;
use crate::{
    Arrival, BURST, Buffers, Counters, DropReason, HopId, InstructionSet, Packet, Purpose,
    TableReader, Target,
};

/// How many packets ahead the first stage starts loading a frame. Its metadata, which says where
/// the frame is, is loaded twice as far ahead.
const PREFETCH_DISTANCE: usize = 6;

/// What the stages know about one packet.
#[derive(Clone, Copy)]
struct Lane {
    hash: FlowHash,
    arrival: Arrival,
    target: Target,
    hop: HopId,
    /// Where the IP packet to be routed lies in the frame.
    offset: u16,
    length: u16,
    is_ipv6: bool,
    /// Whether its TTL forbids another hop.
    is_expiring: bool,
    /// Whether its hop leads round an interface that is down.
    is_repair: bool,
}

impl Lane {
    fn new(arrival: Arrival) -> Self {
        let hop = HopId::NO_ROUTE;
        Self {
            hash: FlowHash::default(),
            arrival,
            target: hop.into(),
            hop,
            offset: 0,
            length: 0,
            is_ipv6: false,
            is_expiring: false,
            is_repair: false,
        }
    }

    /// The IP packet in its frame.
    fn bytes<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        frame
            .get(usize::from(self.offset)..)
            .and_then(|rest| rest.get(..self.length.into()))
            .unwrap_or_default()
    }
}

/// Why a packet leaves the way that most take.
#[derive(Debug, Clone, Copy)]
enum Exit {
    Drop(DropReason),
    Punt(Purpose),
    /// It needs its next hop's Ethernet address: the hop says whose.
    Unresolved(HopId),
    /// It is for this router.
    Local,
    /// It exceeds this MTU.
    Exceeds(u16),
    /// Its interface has no port to send on.
    LinkDown(plait_net::InterfaceId),
}

impl From<DropReason> for Exit {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}

/// What every stage reads.
#[derive(Clone, Copy)]
struct Context<'a> {
    tables: &'a Tables,
    counters: &'a Counters,
    seed: &'a Seed,
}

struct Scratch {
    lanes: [Lane; BURST],
    exits: [Exit; BURST],
    v4: Batch<u32>,
    v6: Batch<u128>,
}

/// One worker's pipeline.
pub struct Pipeline<B: Buffers> {
    tables: TableReader,
    counters: Arc<Counters>,
    seed: Seed,
    instructions: InstructionSet,
    scratch: Box<Scratch>,
    output: Output<B>,
}

impl<B: Buffers> Pipeline<B> {
    /// A pipeline that takes the buffers for fragments from `buffers`.
    pub fn new(mut tables: TableReader, buffers: B, instructions: InstructionSet) -> Self {
        let (counters, seed, output) = {
            let setup = &tables.0.enter().wiring.setup;
            (
                Counters::new(setup.interfaces.len()),
                Seed::new(setup.hash_seed),
                Output::new(buffers, setup.ports.len()),
            )
        };
        let scratch = Box::new(Scratch {
            lanes: [Lane::new(Arrival::own(VrfId::UNDERLAY)); BURST],
            exits: [Exit::Local; BURST],
            v4: Batch::new(),
            v6: Batch::new(),
        });
        Self { tables, counters: Arc::new(counters), seed, instructions, scratch, output }
    }

    /// Its counters, which other threads may read.
    pub fn counters(&self) -> &Arc<Counters> {
        &self.counters
    }

    /// Where the packets end up. The caller empties it after each burst.
    #[inline]
    pub fn output(&mut self) -> &mut Output<B> {
        &mut self.output
    }

    /// Takes all packets, [`BURST`] at most, that arrived on a port.
    pub fn receive(&mut self, port: PortId, packets: &mut Vec<B::Packet>) {
        assert!(packets.len() <= BURST);
        let tables = self.tables.0.enter();
        let context = Context { tables: &tables, counters: &self.counters, seed: &self.seed };
        if tables.wiring.setup.ports[port.index()].unfinished_checksums {
            packets.iter_mut().for_each(|packet| context.finish_checksums(packet.data_mut()));
        }
        self.instructions.run(Burst {
            context,
            port,
            packets,
            scratch: &mut self.scratch,
            output: &mut self.output,
        });
    }
}

struct Burst<'a, B: Buffers> {
    context: Context<'a>,
    port: PortId,
    packets: &'a mut Vec<B::Packet>,
    scratch: &'a mut Scratch,
    output: &'a mut Output<B>,
}

impl<B: Buffers> Tuned for Burst<'_, B> {
    #[inline(always)]
    fn run(self) {
        let Self { context, port, packets, scratch: Scratch { lanes, exits, v4, v6 }, output } =
            self;
        let tables = context.tables;

        let receiver = Receiver::new(context, port);
        let mut lookups = Lookups::new(v4, v6);
        let mut exited = 0_u64;
        let burst = packets.as_mut_slice();
        burst.iter().take(2 * PREFETCH_DISTANCE).for_each(Packet::prefetch_metadata);
        burst.iter().take(PREFETCH_DISTANCE).for_each(Packet::prefetch_data);
        for index in 0..burst.len().min(BURST) {
            if let Some(ahead) = burst.get(index + PREFETCH_DISTANCE) {
                ahead.prefetch_data();
                burst.get(index + 2 * PREFETCH_DISTANCE).unwrap_or(ahead).prefetch_metadata();
            }
            if let Err(exit) =
                receiver.receive(&mut burst[index], index, &mut lanes[index], &mut lookups)
            {
                exits[index] = exit;
                exited |= 1 << index;
            }
        }

        lookups.run(
            &tables.routes,
            #[inline(always)]
            |index, target| {
                let lane = &mut lanes[index];
                lane.target = Target(target);
                lane.hop = tables.choose(lane.target, lane.hash.overlay());
                prefetch(tables.hop(lane.hop));
                burst.get(index).inspect(|packet| packet.prefetch_headroom());
            },
        );

        for (index, (mut packet, lane)) in packets.drain(..).zip(lanes).enumerate() {
            let sent = if exited >> index & 1 == 0 {
                context.forward(&mut packet, lane, false)
            } else {
                Err(exits[index])
            };
            match sent {
                Ok(port) => output.send(port, packet),
                Err(exit) => output.divert(context, packet, lane, exit),
            }
        }
    }
}
