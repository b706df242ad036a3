//! Forwarding tables, their single writer, the packet pipeline and workers. Knows no BGP.

mod counters;
mod cpu;
mod exchange;
mod handover;
mod headers;
mod heartbeat;
mod lanes;
mod lpm;
mod macs;
mod mbuf;
mod packet;
mod pipeline;
mod police;
mod punt;
mod rcu;
mod tables;
mod tap;
mod trace;
mod worker;

pub use counters::{Counters, DropReason, Event, InterfaceCount};
pub use cpu::InstructionSet;

pub use exchange::{Doorbell, Exchange, Generation, Source};
pub use handover::Handover;
pub use headers::{Headers, IpHeaders, Layer, TunnelHeaders};
pub use heartbeat::{Heartbeat, Watched};
pub use macs::MacEntry;
pub use packet::{Buffers, Heap, HeapPacket, HeapShared, Packet};
pub use pipeline::{Output, Pipeline};
pub use punt::{Arrival, Class, Injection, Punt, Purpose, Sighting};
pub use tables::{
    BridgeSetup, FloodCircuit, GroupId, HopId, InterfaceSetup, MulticastSetup, NextHop, PortSetup,
    Receivers, Setup, TableFull, TableReader, TableWriter, Target, TunnelEnds, Usage, tables,
};
pub use tap::{
    BadProgram, Direction, Filter, Instruction, OpenTap, Place, Program, Record, TapKind, TapSetup,
    Taps,
};
pub use trace::{Key, Lead, Lookup, Passage, Trace};
pub use worker::Workers;

/// The most packets that pass the pipeline together. Their cache lines fit in L1.
pub const BURST: usize = 64;
