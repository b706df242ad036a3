//! Forwarding a whole burst: the steps of [`Context::forward`], each as a loop over the packets
//! that need no further thought.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::{InterfaceId, PortId};

use super::bridge::{Frames, Framing};
use super::columns::Columns;
use super::forward::Way;
use super::stamp::{Load, Stamp};
use super::{Context, Exit, Lane};
use crate::lanes::{Lanes, PerLane};
use crate::tables::{Adjacency, Buckets, Hop, Tunnel};
use crate::{BURST, Event, HopId, Packet};

pub struct Ways<'a> {
    context: Context<'a>,
    columns: &'a Columns,
    /// The packets that are still with us. The others are untouched.
    pub lanes: Lanes,
    /// Those that go into no tunnel.
    plain: Lanes,
    /// Those that have their new headers.
    written: Lanes,
    tunnels: PerLane<Option<&'a Tunnel>>,
    neighbors: PerLane<HopId>,
    adjacencies: PerLane<Option<&'a Adjacency>>,
    interfaces: PerLane<u16>,
    pub ports: PerLane<PortId>,
    /// Of the frames as they leave.
    lengths: PerLane<u16>,
}

impl<'a> Ways<'a> {
    #[inline(always)]
    pub fn new(context: Context<'a>, columns: &'a Columns, lanes: Lanes) -> Self {
        Self {
            context,
            columns,
            lanes,
            plain: Lanes::default(),
            written: Lanes::default(),
            tunnels: [None; BURST],
            neighbors: [HopId::NO_ROUTE; BURST],
            adjacencies: [None; BURST],
            interfaces: [0; BURST],
            ports: [PortId(0); BURST],
            lengths: [0; BURST],
        }
    }

    #[inline(always)]
    pub fn find(&mut self, hops: &PerLane<HopId>) {
        let Self { context, columns, .. } = *self;
        self.neighbors = *hops;
        let mut left = self.lanes;
        while let Some((first, run)) = left.run(hops) {
            left = left - run;
            if let Hop::Tunnel(tunnel) = context.tables.hop(hops[first]) {
                self.enter(run, tunnel);
            }
        }
        if context.tables.is_large.load(Relaxed) {
            left.each(
                #[inline(always)]
                |lane| context.tables.hops.prefetch(hops[lane].index()),
            );
        }
        left.each(
            #[inline(always)]
            |lane| {
                (self.tunnels[lane], self.neighbors[lane]) =
                    context.tunnel_and_neighbor(hops[lane], columns.hash[lane]);
            },
        );
        let neighbors = &self.neighbors;
        self.plain = self.lanes & Lanes::alike(neighbors, hops);
        // From one tunnel into another, a packet could loop.
        self.lanes = self.lanes - (columns.tunnelled - self.plain);

        if let Some(adjacency) =
            self.lanes.common(neighbors).and_then(|neighbor| context.adjacency(neighbor))
            && let Some(port) = context.only_port(adjacency.interface)
        {
            self.adjacencies = [Some(adjacency); BURST];
            self.interfaces = [adjacency.interface.0; BURST];
            self.ports = [port; BURST];
            return;
        }
        let mut stuck = Lanes::default();
        for lane in self.lanes {
            if let Some(adjacency) = context.adjacency(neighbors[lane])
                && let Some(port) = context.port(adjacency.interface, columns.hash[lane])
            {
                (self.adjacencies[lane], self.interfaces[lane], self.ports[lane]) =
                    (Some(adjacency), adjacency.interface.0, port);
            } else {
                stuck.insert(lane);
            }
        }
        self.lanes = self.lanes - stuck;
    }

    /// Finds the neighbours of some packets that have one tunnel.
    #[inline(always)]
    fn enter(&mut self, lanes: Lanes, tunnel: &'a Tunnel) {
        let hashes = &self.columns.hash;
        lanes.fill(&mut self.tunnels, Some(tunnel));
        let group = self.context.tables.groups.get(tunnel.underlay.index());
        let buckets = group.map_or(&Buckets::One(HopId::NO_NEXT_HOP), |group| &group.buckets);
        buckets.choose(lanes, |lane| hashes[lane].underlay(), &mut self.neighbors);
    }

    /// Writes the new headers of those among some lanes that [`Stamp`] takes.
    #[inline(always)]
    pub fn stamp(&mut self, packets: &mut [impl Packet], lanes: Lanes, load: Load) {
        let mut left = (self.lanes - self.plain) & lanes;
        while let Some((first, run)) = left.run(&self.neighbors) {
            left = left - run;
            if let Some(adjacency) = self.adjacencies[first].filter(|it| it.tags_len == 0) {
                let (columns, tunnels, lengths) = (self.columns, &self.tunnels, &mut self.lengths);
                let stamp = Stamp { columns, tunnels, adjacency, lengths };
                self.written = self.written | stamp.write(packets, run, load);
            }
        }
    }

    /// Writes the other new headers, and counts the packets out. Returns their port, if they share one.
    #[inline(always)]
    pub fn rewrite(&mut self, packets: &mut [impl Packet]) -> Option<PortId> {
        self.write_packets(packets, self.columns.v4, false);
        self.write_packets(packets, self.columns.v6, true);
        self.count()
    }

    /// The same for bridged frames.
    #[inline(always)]
    pub fn rewrite_frames(
        &mut self,
        packets: &mut [impl Packet],
        frames: &Frames,
    ) -> Option<PortId> {
        let turning_back = Lanes::alike(&self.interfaces, &self.columns.interface) & self.plain;
        self.lanes = self.lanes - (turning_back - frames.routed);
        self.write_frames(packets, frames, frames.intact, Framing::Intact);
        self.write_frames(
            packets,
            frames,
            self.lanes - frames.intact - frames.routed,
            Framing::Apart,
        );
        self.write_frames(packets, frames, frames.routed, Framing::Routed);
        frames.count_routed(self.context, self.lanes);
        self.count()
    }

    #[inline(always)]
    fn count(&self) -> Option<PortId> {
        let counters = self.context.counters;
        counters.events[Event::Encapsulated as usize].add((self.lanes - self.plain).len());
        self.lanes.tally(
            &self.interfaces,
            &self.lengths,
            #[inline(always)]
            |interface, packets, bytes| counters.note_sent(InterfaceId(interface), packets, bytes),
        );
        self.lanes.common(&self.ports)
    }

    #[inline(always)]
    fn write_packets<P: Packet>(&mut self, packets: &mut [P], lanes: Lanes, is_ipv6: bool) {
        let Self { context, columns, .. } = *self;
        self.write(
            packets,
            lanes,
            #[inline(always)]
            |packet: &mut P, index, way: Way<'_>, port| {
                context.rewrite(packet, &Lane { is_ipv6, ..columns.get(index) }, way, port, false)
            },
        );
    }

    #[inline(always)]
    fn write_frames<P: Packet>(
        &mut self,
        packets: &mut [P],
        frames: &Frames,
        lanes: Lanes,
        framing: Framing,
    ) {
        let context = self.context;
        self.write(
            packets,
            lanes,
            #[inline(always)]
            |packet: &mut P, index, way: Way<'_>, port| {
                let (lane, header) = (frames.columns.get(index), frames.header(index));
                context.rewrite_frame(packet, &lane, (header, framing), way, port, None)
            },
        );
    }

    /// Gives up the lanes that it cannot write.
    #[inline(always)]
    fn write<P: Packet>(&mut self, packets: &mut [P], lanes: Lanes, rewrite: impl Rewrite<P>) {
        let lanes = (self.lanes - self.written) & lanes;
        if lanes.is_empty() {
            return;
        }
        let mut plain = lanes & self.plain;
        // Each call is compiled for its own kind of packet.
        self.write_each(packets, lanes - plain, true, None, rewrite);
        if let Some((first, run)) = plain.run(&self.neighbors)
            && let Some(adjacency) = self.adjacencies[first].filter(|it| it.tags_len == 0)
        {
            let untagged = Adjacency { tags_len: 0, ..*adjacency };
            self.write_each(packets, run, false, Some(&untagged), rewrite);
            plain = plain - run;
        }
        self.write_each(packets, plain, false, None, rewrite);
    }

    #[inline(always)]
    fn write_each<P: Packet>(
        &mut self,
        packets: &mut [P],
        lanes: Lanes,
        is_tunnelled: bool,
        common: Option<&Adjacency>,
        rewrite: impl Rewrite<P>,
    ) {
        let mut refused = Lanes::default();
        for index in lanes {
            let tunnel = self.tunnels[index].filter(|_| is_tunnelled);
            if let Some(packet) = packets.get_mut(index)
                && let Some(adjacency) = common.or(self.adjacencies[index])
                && tunnel.is_some() == is_tunnelled
                && let Ok(length) =
                    rewrite(packet, index, Way { tunnel, adjacency }, self.ports[index])
            {
                self.lengths[index] = length as u16;
            } else {
                cold_path();
                refused.insert(index);
            }
        }
        self.lanes = self.lanes - refused;
    }
}

/// Writes the headers of the packet in a lane, and returns its frame's length.
trait Rewrite<P>: Fn(&mut P, usize, Way<'_>, PortId) -> Result<usize, Exit> + Copy {}

impl<P, F: Fn(&mut P, usize, Way<'_>, PortId) -> Result<usize, Exit> + Copy> Rewrite<P> for F {}
