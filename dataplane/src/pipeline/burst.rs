//! The stages that a burst passes. Each is a short loop over all its packets, so that one packet's
//! cache misses overlap with the next one's.
//!
//! 1. Receive: find the interface, check the headers, end a tunnel, hash the flow.
//! 2. Look the destinations up, and choose each flow's hop.
//! 3. Find each packet's way: a tunnel's neighbour, and the port.
//! 4. Write the new headers.
//! 5. Queue the packets, in order. Whatever fell out of an earlier stage is dealt with here.
//!
//! Bridged frames pass the second to fourth after the routed packets, some of which join them.
//!
//! A burst can rest in the second stage while memory is fetched, and let another go on meanwhile.

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::{PortId, VrfId};

use super::bridge::Frames;
use super::columns::Columns;
use super::receive::Receiver;
use super::shortcut::Shortcut;
use super::stamp::Load;
use super::ways::Ways;
use super::{Context, Exit, Lane, Output};
use crate::cpu::Avx2;
use crate::lanes::{Lanes, PerLane};
use crate::lpm::Descent;
use crate::tables::{Split, Tables};
use crate::{Arrival, BURST, Buffers, HopId, InstructionSet, Packet, Target};

/// Runs a method with the processor's best instructions.
macro_rules! stage {
    ($cpu:expr, $state:ident.$method:ident($($argument:expr),*)) => {
        $cpu.run(
            &mut *$state,
            #[inline(always)]
            |state| state.$method($($argument),*),
        )
    };
}

/// What the stages pass on to each other.
pub struct Burst {
    pub(super) columns: Columns,
    shortcut: Shortcut,
    /// For IPv4 and IPv6.
    descents: [Descent; 2],
    /// For the lanes that are not to be routed.
    pub(super) exits: PerLane<(Lane, Exit)>,
    pub(super) routes: Targets,
    pub(super) frames: Frames,
}

/// What the second stage finds.
pub struct Targets {
    pub targets: PerLane<Target>,
    pub hops: PerLane<HopId>,
}

/// The packets that have their new headers, and their ports.
struct Rewritten(Lanes, PerLane<PortId>);

impl Burst {
    pub fn new() -> Self {
        Self {
            columns: Columns::new(),
            shortcut: Shortcut::new(),
            descents: [Descent::new(), Descent::new()],
            exits: PerLane::all((Lane::new(Arrival::own(VrfId::UNDERLAY)), Exit::Local)),
            routes: Targets::new(),
            frames: Frames::new(),
        }
    }

    /// Goes as far as the lookups can without waiting. One copy serves workers, traces and benchmarks,
    /// so that all run the same code.
    #[inline(never)]
    pub fn begin<B: Buffers>(
        &mut self,
        cpu: InstructionSet,
        context: Context<'_>,
        port: PortId,
        packets: &mut [B::Packet],
        output: &mut Output<B>,
    ) {
        self.take_in(cpu, context, port, packets, output);
        let Self { columns, descents: [v4, v6], .. } = self;
        let (routes, is_large) = (&context.tables.routes, context.tables.is_large.load(Relaxed));
        if !columns.v4.is_empty() {
            stage!(
                cpu,
                v4.begin(routes, is_large, columns.v4, &columns.vrf, &columns.v4_destination)
            );
        }
        if !columns.v6.is_empty() {
            stage!(
                cpu,
                v6.begin(routes, is_large, columns.v6, &columns.vrf, &columns.v6_destination)
            );
        }
    }

    /// Takes the lookups one level down. Returns whether they have further to go.
    #[inline(never)]
    pub fn descend(&mut self, cpu: InstructionSet, tables: &Tables) -> bool {
        let Self { columns, descents: [v4, v6], .. } = self;
        if !v4.is_done() {
            stage!(cpu, v4.descend(&tables.routes, &columns.v4_destination));
        }
        if !v6.is_done() {
            stage!(cpu, v6.descend(&tables.routes, &columns.v6_destination));
        }
        !(v4.is_done() && v6.is_done())
    }

    /// Does the rest, for the same packets and in the same epoch.
    #[inline(never)]
    pub fn finish<B: Buffers>(
        &mut self,
        cpu: InstructionSet,
        context: Context<'_>,
        packets: &mut Vec<B::Packet>,
        output: &mut Output<B>,
    ) {
        while self.descend(cpu, context.tables) {}
        let all = Lanes::first(packets.len());
        let Self { columns, descents, routes, frames, .. } = self;
        let mut rewritten = Rewritten(Lanes::default(), PerLane::all(PortId(0)));
        if !columns.routed().is_empty() {
            stage!(cpu, routes.route(context.tables, columns, descents));
            let ways = &mut Ways::new(context, columns, columns.routed() - columns.expiring);
            stage!(cpu, ways.find(&routes.hops));
            if !(columns.v4 & columns.plain).is_empty() {
                stage!(cpu, ways.stamp(packets, columns.v4 & columns.plain, Load::Ipv4));
            }
            if !(columns.v6 & columns.plain).is_empty() {
                stage!(cpu, ways.stamp(packets, columns.v6 & columns.plain, Load::Ipv6));
            }
            match stage!(cpu, ways.rewrite(packets)) {
                Some(port) if ways.lanes == all => {
                    return output.queues[port.index()].append(packets);
                }
                _ => rewritten = Rewritten(ways.lanes, ways.ports),
            }
            if context.tables.wiring.has_bridges() {
                let left = columns.routed() - columns.expiring - ways.lanes;
                stage!(cpu, frames.take_routed(context.tables, columns, &routes.hops, left));
            }
        }
        if !frames.ordinary.is_empty() {
            stage!(cpu, frames.look_up(context.tables));
            let ways = &mut Ways::new(context, &frames.columns, frames.ordinary);
            stage!(cpu, ways.find(&frames.targets.hops));
            if !frames.columns.plain.is_empty() {
                stage!(cpu, ways.stamp(packets, frames.columns.plain, Load::Frame));
            }
            match stage!(cpu, ways.rewrite_frames(packets, frames)) {
                Some(port) if ways.lanes == all => {
                    return output.queues[port.index()].append(packets);
                }
                _ => ways.lanes.into_iter().for_each(|lane| rewritten.1[lane] = ways.ports[lane]),
            }
            rewritten.0 = rewritten.0 | ways.lanes;
        }
        self.queue_singly(context, packets, &rewritten, output);
    }

    #[inline(always)]
    fn take_in<B: Buffers>(
        &mut self,
        cpu: InstructionSet,
        context: Context<'_>,
        port: PortId,
        packets: &mut [B::Packet],
        output: &mut Output<B>,
    ) {
        let (mut left, receiver) = (Lanes::first(packets.len()), Receiver::new(context, port));
        let Self { columns, exits, frames, .. } = self;
        columns.clear();
        frames.clear();
        if context.tables.wiring.circuits_of(port).is_some() {
            let sightings = &mut output.sightings;
            left = left
                - stage!(
                    cpu,
                    frames.take_from_circuits(&receiver, cpu.avx2(), packets, exits, sightings)
                );
        }
        match cpu.avx2() {
            _ if left.is_empty() => {}
            Some(simd) => {
                left = left - stage!(cpu, self.take_shortcut(simd, &receiver, packets, left))
            }
            None => packets.iter().for_each(|packet| packet.prefetch(receiver.second_line())),
        }
        if !left.is_empty() {
            stage!(cpu, self.receive(&receiver, packets, left));
        }
    }

    /// Returns the lanes that it has taken.
    #[inline(always)]
    fn take_shortcut(
        &mut self,
        simd: Avx2,
        receiver: &Receiver<'_>,
        packets: &[impl Packet],
        lanes: Lanes,
    ) -> Lanes {
        self.shortcut.take(simd, receiver, packets, lanes, &mut self.columns, &mut self.frames);
        self.columns.routed() | self.frames.ordinary
    }

    #[inline(always)]
    fn receive(&mut self, receiver: &Receiver<'_>, packets: &mut [impl Packet], lanes: Lanes) {
        for index in lanes {
            let mut lane = Lane::new(Arrival::own(VrfId::UNDERLAY));
            match receiver.receive(&mut packets[index], &mut lane) {
                Ok(destination) => self.columns.set(index, &lane, destination),
                Err(Exit::Ordinary(header)) => self.frames.set(index, &lane, header),
                Err(exit) => self.exits[index] = (lane, exit),
            }
        }
    }

    fn queue_singly<B: Buffers>(
        &self,
        context: Context<'_>,
        packets: &mut Vec<B::Packet>,
        Rewritten(rewritten, ports): &Rewritten,
        output: &mut Output<B>,
    ) {
        for (index, packet) in packets.drain(..).enumerate() {
            if rewritten.contains(index) {
                output.send(ports[index], packet);
            } else if self.columns.routed().contains(index) {
                let (target, hop) = (self.routes.targets[index], self.routes.hops[index]);
                output.forward(context, packet, &Lane { target, hop, ..self.columns.get(index) });
            } else if (self.frames.ordinary | self.frames.special).contains(index) {
                let (lane, frame) = self.frames.get(index);
                output.examine(context, packet, &lane, frame);
            } else {
                let (lane, exit) = &self.exits[index];
                output.divert(context, packet, lane, *exit);
            }
        }
    }
}

impl Targets {
    pub fn new() -> Self {
        Self { targets: PerLane::all(HopId::NO_ROUTE.into()), hops: PerLane::all(HopId::NO_ROUTE) }
    }

    /// Takes the results of the lookups.
    #[inline(always)]
    fn route(&mut self, tables: &Tables, columns: &Columns, [v4, v6]: &[Descent; 2]) {
        if !columns.v4.is_empty() {
            let found = v4.targets(&tables.routes, &columns.vrf, &columns.v4_destination);
            columns.v4.blend(&mut self.targets, |lane| Target(found[lane]));
        }
        if !columns.v6.is_empty() {
            let found = v6.targets(&tables.routes, &columns.vrf, &columns.v6_destination);
            columns.v6.blend(&mut self.targets, |lane| Target(found[lane]));
        }
        self.choose(tables, columns, columns.routed());
    }

    /// From targets to each flow's hop.
    #[inline(always)]
    pub fn choose(&mut self, tables: &Tables, columns: &Columns, lanes: Lanes) {
        let bucket = |lane: usize| columns.hash[lane].overlay();
        let common = lanes.common(&self.targets);
        if let Some(target) = common.filter(|target| target.group().is_none()) {
            return lanes.fill(&mut self.hops, target.hop());
        }
        if let Some(group) = common.and_then(|target| tables.groups.get(target.group()?.index())) {
            return group.buckets.choose(lanes, bucket, &mut self.hops);
        }
        let Self { targets, hops } = self;
        let mut splits = PerLane::all(Split::NONE);
        lanes.blend(
            &mut splits,
            #[inline(always)]
            |lane| tables.split(targets[lane].as_group()),
        );
        for lane in 0..BURST {
            let (target, member) = (targets[lane], splits[lane].get(bucket(lane)));
            hops[lane] = select_unpredictable(target.group().is_some(), member, target.hop());
        }
        let left = lanes.few(|lane| hops[lane] == HopId::NO_ROUTE);
        if tables.is_large.load(Relaxed) {
            left.each(
                #[inline(always)]
                |lane| tables.groups.prefetch(targets[lane].as_group().index()),
            );
        }
        left.blend(
            hops,
            #[inline(always)]
            |lane| tables.choose(targets[lane], bucket(lane)),
        );
    }
}
