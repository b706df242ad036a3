//! The stages that a burst passes. Each is a short loop over all its packets, so that one packet's
//! cache misses overlap with the next one's.
//!
//! 1. Receive: find the interface, check the headers, end a tunnel, hash the flow.
//! 2. Look the destinations up, and choose each flow's hop.
//! 3. Find each packet's way: a tunnel's neighbour, and the port.
//! 4. Write the new headers.
//! 5. Queue the packets, in order. Whatever fell out of an earlier stage is dealt with here.

use std::sync::atomic::Ordering::Relaxed;

use plait_net::{PortId, VrfId};

use super::columns::Columns;
use super::receive::Receiver;
use super::shortcut::Shortcut;
use super::ways::Ways;
use super::{Context, Exit, Lane, Output};
use crate::cpu::prefetch;
use crate::lanes::{Lanes, PerLane};
use crate::lpm::{Address, lookup_each};
use crate::tables::Tables;
use crate::{Arrival, BURST, Buffers, HopId, InstructionSet, Packet, Target};

/// Runs a stage with the processor's best instructions.
macro_rules! stage {
    ($cpu:expr, $work:expr) => {
        $cpu.run(
            #[inline(always)]
            || $work,
        )
    };
}

/// What the stages pass on to each other.
pub struct Burst {
    columns: Columns,
    shortcut: Shortcut,
    /// For the lanes that are not to be routed.
    exits: PerLane<(Lane, Exit)>,
    routes: Routes,
}

struct Routes {
    targets: PerLane<Target>,
    hops: PerLane<HopId>,
}

impl Burst {
    pub fn new() -> Self {
        Self {
            columns: Columns::new(),
            shortcut: Shortcut::new(),
            exits: [(Lane::new(Arrival::own(VrfId::UNDERLAY)), Exit::Local); BURST],
            routes: Routes {
                targets: [HopId::NO_ROUTE.into(); BURST],
                hops: [HopId::NO_ROUTE; BURST],
            },
        }
    }

    pub fn run<B: Buffers>(
        &mut self,
        cpu: InstructionSet,
        context: Context<'_>,
        port: PortId,
        packets: &mut Vec<B::Packet>,
        output: &mut Output<B>,
    ) {
        let (all, receiver) = (Lanes::first(packets.len()), Receiver::new(context, port));
        packets.iter().for_each(Packet::prefetch);
        self.columns.clear();
        if cpu != InstructionSet::BASELINE {
            stage!(cpu, self.shortcut.take(&receiver, packets, &mut self.columns));
        }
        if self.columns.routed() != all {
            stage!(cpu, self.receive(&receiver, packets, all - self.columns.routed()));
        }
        let Self { columns, routes, .. } = self;
        if !columns.v4.is_empty() {
            stage!(
                cpu,
                routes.look_up(context.tables, columns, columns.v4, &columns.v4_destination)
            );
        }
        if !columns.v6.is_empty() {
            stage!(
                cpu,
                routes.look_up(context.tables, columns, columns.v6, &columns.v6_destination)
            );
        }
        let mut ways = Ways::new(context, columns);
        stage!(cpu, ways.find(&routes.hops));
        match stage!(cpu, ways.rewrite(packets)) {
            Some(port) if ways.lanes == all => output.queues[port.index()].append(packets),
            _ => {
                let Ways { lanes, ports, .. } = ways;
                self.queue_singly(context, packets, (lanes, &ports), output);
            }
        }
    }

    #[inline(always)]
    fn receive(&mut self, receiver: &Receiver<'_>, packets: &mut [impl Packet], lanes: Lanes) {
        for index in lanes {
            let mut lane = Lane::new(Arrival::own(VrfId::UNDERLAY));
            match receiver.receive(&mut packets[index], &mut lane) {
                Ok(destination) => self.columns.set(index, &lane, destination),
                Err(exit) => self.exits[index] = (lane, exit),
            }
        }
    }

    fn queue_singly<B: Buffers>(
        &self,
        context: Context<'_>,
        packets: &mut Vec<B::Packet>,
        (rewritten, ports): (Lanes, &PerLane<PortId>),
        output: &mut Output<B>,
    ) {
        for (index, packet) in packets.drain(..).enumerate() {
            if rewritten.contains(index) {
                output.send(ports[index], packet);
            } else if self.columns.routed().contains(index) {
                let (target, hop) = (self.routes.targets[index], self.routes.hops[index]);
                output.forward(context, packet, &Lane { target, hop, ..self.columns.get(index) });
            } else {
                let (lane, exit) = &self.exits[index];
                output.divert(context, packet, lane, *exit);
            }
        }
    }
}

impl Routes {
    #[inline(always)]
    fn look_up(
        &mut self,
        tables: &Tables,
        columns: &Columns,
        lanes: Lanes,
        destinations: &PerLane<impl Address>,
    ) {
        let is_large = tables.is_large.load(Relaxed);
        lookup_each(
            &tables.routes,
            is_large,
            lanes,
            &columns.vrf,
            destinations,
            #[inline(always)]
            |lane, target| self.targets[lane] = Target(target),
        );
        let bucket = |lane: usize| columns.hash[lane].overlay();
        if let Some(group) = lanes
            .common(&self.targets)
            .and_then(|target| tables.groups.get(target.group()?.index()))
        {
            for lane in lanes {
                self.hops[lane] = group.buckets[usize::from(bucket(lane))];
            }
            return;
        }
        if is_large {
            for lane in lanes {
                if let Some(group) =
                    self.targets[lane].group().and_then(|group| tables.groups.get(group.index()))
                {
                    prefetch(&group.buckets[usize::from(bucket(lane))]);
                }
            }
        }
        for lane in lanes {
            self.hops[lane] = tables.choose(self.targets[lane], bucket(lane));
        }
    }
}
