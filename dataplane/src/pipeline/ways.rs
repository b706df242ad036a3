//! Forwarding a whole burst: the steps of [`Context::forward`], each as a loop over the packets
//! that need no further thought.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::{InterfaceId, PortId};

use super::bridge::Frames;
use super::columns::Columns;
use super::forward::Way;
use super::{Context, Lane};
use crate::cpu::prefetch;
use crate::lanes::{Lanes, PerLane};
use crate::tables::{Adjacency, Tunnel};
use crate::{BURST, Event, HopId, Packet};

pub struct Ways<'a> {
    context: Context<'a>,
    columns: &'a Columns,
    /// The packets that are still with us. The others are untouched.
    pub lanes: Lanes,
    /// Those that go into no tunnel.
    plain: Lanes,
    tunnels: PerLane<Option<&'a Tunnel>>,
    adjacencies: PerLane<Option<&'a Adjacency>>,
    interfaces: PerLane<u16>,
    pub ports: PerLane<PortId>,
}

impl<'a> Ways<'a> {
    #[inline(always)]
    pub fn new(context: Context<'a>, columns: &'a Columns, lanes: Lanes) -> Self {
        Self {
            context,
            columns,
            lanes,
            plain: Lanes::default(),
            tunnels: [None; BURST],
            adjacencies: [None; BURST],
            interfaces: [0; BURST],
            ports: [PortId(0); BURST],
        }
    }

    #[inline(always)]
    pub fn find(&mut self, hops: &PerLane<HopId>) {
        let Self { context, columns, .. } = *self;
        let (mut neighbors, mut plain) = (*hops, self.lanes);
        // Toward a CE the whole burst tends to have one hop, and that is no tunnel.
        if self.lanes.common(hops).is_none_or(|hop| context.adjacency(hop).is_none()) {
            if context.tables.is_large.load(Relaxed) {
                for lane in self.lanes {
                    context.tables.hops.get(hops[lane].index()).inspect(|hop| prefetch(*hop));
                }
            }
            for lane in self.lanes {
                (self.tunnels[lane], neighbors[lane]) =
                    context.tunnel_and_neighbor(hops[lane], columns.hash[lane]);
            }
            plain = self.lanes & Lanes::alike(&neighbors, hops);
        }
        // From one tunnel into another, a packet could loop.
        (self.lanes, self.plain) = (self.lanes - (columns.tunnelled - plain), plain);

        if let Some(adjacency) =
            self.lanes.common(&neighbors).and_then(|neighbor| context.adjacency(neighbor))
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

    /// Writes the new headers and counts the packets out. Returns their port, if they share one.
    #[inline(always)]
    pub fn rewrite(&mut self, packets: &mut [impl Packet]) -> Option<PortId> {
        let (v4, v6) = (self.columns.v4, self.columns.v6);
        let (plain, tunnelled) = (self.lanes & self.plain, self.lanes - self.plain);
        let mut lengths = [0; BURST];
        // Each call is compiled for its own kind of packet.
        let refused = self.write(packets, tunnelled & v4, (true, false), &mut lengths)
            | self.write(packets, tunnelled & v6, (true, true), &mut lengths)
            | self.write(packets, plain & v4, (false, false), &mut lengths)
            | self.write(packets, plain & v6, (false, true), &mut lengths);
        self.count(refused, &lengths)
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
        let (plain, tunnelled) = (self.lanes & self.plain, self.lanes - self.plain);
        let (routed, mut lengths) = (frames.routed, [0; BURST]);
        let refused =
            self.write_frames(packets, frames, tunnelled - routed, (true, false), &mut lengths)
                | self.write_frames(
                    packets,
                    frames,
                    tunnelled & routed,
                    (true, true),
                    &mut lengths,
                )
                | self.write_frames(packets, frames, plain - routed, (false, false), &mut lengths)
                | self.write_frames(packets, frames, plain & routed, (false, true), &mut lengths);
        frames.count_routed(self.context, self.lanes - refused);
        self.count(refused, &lengths)
    }

    #[inline(always)]
    fn count(&mut self, refused: Lanes, lengths: &PerLane<u16>) -> Option<PortId> {
        let counters = self.context.counters;
        self.lanes = self.lanes - refused;
        counters.events[Event::Encapsulated as usize].add((self.lanes - self.plain).len());
        self.lanes.tally(
            &self.interfaces,
            lengths,
            #[inline(always)]
            |interface, packets, bytes| counters.note_sent(InterfaceId(interface), packets, bytes),
        );
        self.lanes.common(&self.ports)
    }

    /// Returns the lanes that it could not write.
    #[inline(always)]
    fn write(
        &self,
        packets: &mut [impl Packet],
        lanes: Lanes,
        (is_tunnelled, is_ipv6): (bool, bool),
        lengths: &mut PerLane<u16>,
    ) -> Lanes {
        let (context, columns, mut refused) = (self.context, self.columns, Lanes::default());
        for index in lanes {
            let (lane, tunnel) = (
                Lane { is_ipv6, ..columns.get(index) },
                self.tunnels[index].filter(|_| is_tunnelled),
            );
            if let Some(packet) = packets.get_mut(index)
                && let Some(adjacency) = self.adjacencies[index]
                && tunnel.is_some() == is_tunnelled
                && let Ok(length) = context.rewrite(
                    packet,
                    &lane,
                    Way { tunnel, adjacency },
                    self.ports[index],
                    false,
                )
            {
                lengths[index] = length as u16;
            } else {
                cold_path();
                refused.insert(index);
            }
        }
        refused
    }

    #[inline(always)]
    fn write_frames(
        &self,
        packets: &mut [impl Packet],
        frames: &Frames,
        lanes: Lanes,
        (is_tunnelled, ages): (bool, bool),
        lengths: &mut PerLane<u16>,
    ) -> Lanes {
        let mut refused = Lanes::default();
        for index in lanes {
            let (lane, tunnel) =
                (self.columns.get(index), self.tunnels[index].filter(|_| is_tunnelled));
            if let Some(packet) = packets.get_mut(index)
                && let Some(adjacency) = self.adjacencies[index]
                && tunnel.is_some() == is_tunnelled
                && let Ok(length) = self.context.rewrite_frame(
                    packet,
                    &lane,
                    (frames.header(index), ages),
                    Way { tunnel, adjacency },
                    self.ports[index],
                    None,
                )
            {
                lengths[index] = length as u16;
            } else {
                cold_path();
                refused.insert(index);
            }
        }
        refused
    }
}
