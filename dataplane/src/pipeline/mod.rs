//! The packet pipeline. [`burst`] has its stages, and each step has a file of its own.

mod bridge;
mod burst;
mod columns;
mod decapsulate;
mod encapsulate;
mod flow_hash;
mod forward;
mod fragment;
mod inject;
mod ip;
mod local;
mod multicast;
mod output;
mod receive;
mod replicate;
mod rows;
mod shortcut;
mod srv6;
mod stamp;
mod trace;
mod unfinished;
mod ways;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::PortId;

use self::bridge::{Bridged, Header};
use self::burst::Burst;
pub(crate) use self::decapsulate::{BOTTOM_OF_STACK, geneve_len};
use self::flow_hash::{FlowHash, Seed};
pub(crate) use self::ip::has_ports;
pub use self::output::Output;
use crate::tables::Tables;
use crate::{
    Arrival, BURST, Buffers, Counters, DropReason, Handover, HopId, InstructionSet, Packet,
    Purpose, TableReader, Target,
};

/// What the stages know about one packet.
#[derive(Clone, Copy)]
struct Lane {
    hash: FlowHash,
    arrival: Arrival,
    target: Target,
    hop: HopId,
    /// Where the IP packet to be routed, or a bridged frame's payload, lies in the buffer.
    offset: u16,
    length: u16,
    is_ipv6: bool,
    /// Whether its TTL forbids another hop.
    is_expiring: bool,
    /// Whether its hop leads round an interface that is down.
    is_repair: bool,
}

impl Lane {
    #[inline(always)]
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
    /// It is multicast to be routed.
    Multicast,
    /// It exceeds this MTU.
    Exceeds(u16),
    /// Its interface has no port to send on.
    LinkDown(plait_net::InterfaceId),
    /// It is a frame from a tunnel, and its destination alone decides what becomes of it.
    Ordinary(Header),
    /// It is any other frame from a tunnel.
    Special(Bridged),
    /// It is routed into a bridge, with this header.
    Irb(Header),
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

impl Context<'_> {
    #[inline(always)]
    fn finish_offloads(self, port: PortId, packets: &mut [impl Packet]) {
        if self.tables.wiring.setup.ports[port.index()].unfinished_checksums {
            packets.iter_mut().for_each(|packet| self.finish_checksums(packet.data_mut()));
        }
    }
}

/// One worker's pipeline.
pub struct Pipeline<B: Buffers> {
    tables: TableReader,
    counters: Arc<Counters>,
    seed: Seed,
    instructions: InstructionSet,
    bursts: Box<[Burst; 2]>,
    /// As of the last burst.
    has_large_tables: bool,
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
        Self {
            tables,
            counters: Arc::new(counters),
            seed,
            instructions,
            bursts: Box::new([Burst::new(), Burst::new()]),
            has_large_tables: false,
            output,
        }
    }

    /// Goes on with the tables of a new configuration, and counts on from where it is.
    pub fn switch(&mut self, handover: &mut Handover) {
        handover.counters.copy(&self.counters, &handover.ids);
        std::mem::swap(&mut self.counters, &mut handover.counters);
        std::mem::swap(&mut self.tables, &mut handover.tables);
        self.bursts.fill_with(Burst::new);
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
        self.receive_bursts(port, [packets]);
    }

    /// Whether [`receive_two`](Self::receive_two) is the faster. With small tables nothing waits,
    /// and one burst fits the nearest cache better.
    #[inline]
    pub fn prefers_two(&self) -> bool {
        self.has_large_tables
    }

    /// Takes two bursts, in order. Each works while the other waits for memory.
    pub fn receive_two(&mut self, port: PortId, bursts: &mut [Vec<B::Packet>; 2]) {
        self.receive_bursts(port, bursts.each_mut());
    }

    #[inline(always)]
    fn receive_bursts<const N: usize>(&mut self, port: PortId, mut all: [&mut Vec<B::Packet>; N]) {
        let tables = self.tables.0.enter();
        self.has_large_tables = tables.is_large.load(Relaxed);
        let context = Context { tables: &tables, counters: &self.counters, seed: &self.seed };
        for (burst, packets) in self.bursts.iter_mut().zip(&mut all) {
            assert!(packets.len() <= BURST);
            context.finish_offloads(port, packets);
            burst.begin(self.instructions, context, port, packets, &mut self.output);
        }
        // The second burst's wait is hidden by the first one's last stages, unless that has more to wait for.
        let [first, second] = &mut *self.bursts;
        while N > 1 && first.descend(self.instructions, context.tables) {
            second.descend(self.instructions, context.tables);
        }
        for (burst, packets) in self.bursts.iter_mut().zip(all) {
            burst.finish(self.instructions, context, packets, &mut self.output);
        }
    }
}
