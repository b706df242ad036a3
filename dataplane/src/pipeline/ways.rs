//! Forwarding a whole burst: the steps of [`Context::forward`], each as a loop over the packets
//! that need no further thought.

use std::hint::{cold_path, select_unpredictable};
use std::sync::atomic::Ordering::Relaxed;

use plait_net::{InterfaceId, PortId};

use super::bridge::{Frames, Framing};
use super::columns::Columns;
use super::forward::Way;
use super::stamp::{Load, Stamp};
use super::{Context, Exit, Lane};
use crate::lanes::{Lanes, PerLane};
use crate::tables::{Adjacency, Buckets, Hop, Split, Tunnel};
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
    /// Whether all have one neighbour and one port.
    is_one_way: bool,
    tunnels: PerLane<Option<&'a Tunnel>>,
    neighbors: PerLane<HopId>,
    adjacencies: PerLane<Option<&'a Adjacency>>,
    interfaces: PerLane<u16>,
    pub ports: PerLane<PortId>,
    /// Of the frames as they leave.
    lengths: PerLane<u16>,
}

/// Where a hop leads.
struct Beyond<'a> {
    tunnel: Option<&'a Tunnel>,
    neighbor: HopId,
    /// The neighbours, if there are several.
    choice: Option<&'a Buckets>,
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
            is_one_way: false,
            tunnels: PerLane::all(None),
            neighbors: PerLane::all(HopId::NO_ROUTE),
            adjacencies: PerLane::all(None),
            interfaces: PerLane::all(0),
            ports: PerLane::all(PortId(0)),
            lengths: PerLane::all(0),
        }
    }

    #[inline(always)]
    pub fn find(&mut self, hops: &PerLane<HopId>) {
        let Self { context, columns, .. } = *self;
        let left = self.lanes - self.find_two(hops).unwrap_or_default();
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
        self.plain = self.lanes.few(|lane| neighbors[lane] == hops[lane]);
        // From one tunnel into another, a packet could loop.
        self.lanes = self.lanes - (columns.tunnelled - self.plain);

        if let Some(adjacency) =
            self.lanes.common(neighbors).and_then(|neighbor| context.adjacency(neighbor))
            && let Some(port) = context.only_port(adjacency.interface)
        {
            self.adjacencies = PerLane::all(Some(adjacency));
            self.interfaces = PerLane::all(adjacency.interface.0);
            (self.ports, self.is_one_way) = (PerLane::all(port), true);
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

    /// Finds the tunnels and neighbours of the first packet's hop and of one more, if those have many
    /// packets. A segment has two PEs as a rule. Returns their lanes, and writes over the others.
    #[inline(always)]
    fn find_two(&mut self, hops: &PerLane<HopId>) -> Option<Lanes> {
        let (first, these) = self.lanes.run(hops)?;
        let (second, those) = (self.lanes - these).run(hops).unwrap_or((first, Lanes::default()));
        let (hashes, hop) = (&self.columns.hash, hops[first]);
        let (this, that) = (self.beyond(hop), self.beyond(hops[second]));
        for lane in 0..BURST {
            (self.tunnels[lane], self.neighbors[lane]) = (
                select_unpredictable(hops[lane] == hop, this.tunnel, that.tunnel),
                select_unpredictable(hops[lane] == hop, this.neighbor, that.neighbor),
            );
        }
        let bucket = |lane: usize| hashes[lane].underlay();
        if let Some(buckets) = this.choice {
            buckets.choose(these, bucket, &mut self.neighbors);
        }
        if let Some(buckets) = that.choice {
            buckets.choose(those, bucket, &mut self.neighbors);
        }
        Some(these | those)
    }

    #[inline(always)]
    fn beyond(&self, hop: HopId) -> Beyond<'a> {
        let Hop::Tunnel(tunnel) = self.context.tables.hop(hop) else {
            return Beyond { tunnel: None, neighbor: hop, choice: None };
        };
        let group = self.context.tables.groups.get(tunnel.underlay.index());
        let buckets = group.map(|group| &group.buckets);
        let only = buckets.and_then(Buckets::split).and_then(Split::only);
        let (neighbor, choice) =
            (only.unwrap_or(HopId::NO_NEXT_HOP), buckets.filter(|_| only.is_none()));
        Beyond { tunnel: Some(tunnel), neighbor, choice }
    }

    /// The first of some lanes and all that have its neighbour, if that is worth the while.
    #[inline(always)]
    fn run(&self, lanes: Lanes) -> Option<(usize, Lanes)> {
        if self.is_one_way { lanes.as_run() } else { lanes.run(&self.neighbors) }
    }

    /// Writes the new headers of those among some lanes that [`Stamp`] takes.
    #[inline(always)]
    pub fn stamp(&mut self, packets: &mut [impl Packet], lanes: Lanes, load: Load) {
        let mut left = (self.lanes - self.plain) & lanes;
        while let Some((first, run)) = self.run(left) {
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
        if self.is_one_way {
            let (interface, bytes) =
                (InterfaceId(self.interfaces[0]), self.lanes.sum(&self.lengths));
            counters.note_sent(interface, self.lanes.len(), bytes);
            return Some(self.ports[0]);
        }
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
        if let Some((first, run)) = self.run(plain)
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
