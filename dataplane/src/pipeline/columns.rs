//! What the stages know about a burst's packets, a column for each fact.

use std::net::IpAddr;

use plait_net::{InterfaceId, VrfId};

use super::Lane;
use super::flow_hash::FlowHash;
use crate::Arrival;
use crate::lanes::{Lanes, PerLane};
use crate::tables::VtepKey;

/// The fields are those of [`Lane`], and hold for the lanes in `v4` and `v6`.
#[repr(C, align(64))]
pub struct Columns {
    pub v4_destination: PerLane<u32>,
    pub v6_destination: PerLane<u128>,
    pub hash: PerLane<FlowHash>,
    pub tunnel: PerLane<Option<VtepKey>>,
    /// For the lanes in `plain`: an IPv4 header's third word, and the traffic class.
    pub ttl_word: PerLane<u32>,
    pub class: PerLane<u8>,
    pub interface: PerLane<u16>,
    pub vrf: PerLane<u16>,
    pub offset: PerLane<u16>,
    pub length: PerLane<u16>,
    /// The packets to be routed.
    pub v4: Lanes,
    pub v6: Lanes,
    /// Those of them that came through a tunnel, and those whose TTL forbids another hop.
    pub tunnelled: Lanes,
    pub expiring: Lanes,
    /// The packets that a shortcut has read.
    pub plain: Lanes,
}

impl Columns {
    pub fn new() -> Self {
        Self {
            v4_destination: PerLane::all(0),
            v6_destination: PerLane::all(0),
            hash: PerLane::all(FlowHash::default()),
            tunnel: PerLane::all(None),
            ttl_word: PerLane::all(0),
            class: PerLane::all(0),
            interface: PerLane::all(0),
            vrf: PerLane::all(0),
            offset: PerLane::all(0),
            length: PerLane::all(0),
            v4: Lanes::default(),
            v6: Lanes::default(),
            tunnelled: Lanes::default(),
            expiring: Lanes::default(),
            plain: Lanes::default(),
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        [self.v4, self.v6, self.tunnelled, self.expiring, self.plain] = [Lanes::default(); 5];
    }

    #[inline(always)]
    pub fn routed(&self) -> Lanes {
        self.v4 | self.v6
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, lane: &Lane, destination: IpAddr) {
        match destination {
            IpAddr::V4(v4) => self.v4_destination[index] = v4.to_bits(),
            IpAddr::V6(v6) => self.v6_destination[index] = v6.to_bits(),
        }
        self.v4.insert_if(index, destination.is_ipv4());
        self.v6.insert_if(index, destination.is_ipv6());
        self.describe(index, lane);
    }

    /// Notes all but the destination.
    #[inline(always)]
    pub fn describe(&mut self, index: usize, lane: &Lane) {
        self.tunnelled.insert_if(index, lane.arrival.tunnel.is_some());
        self.expiring.insert_if(index, lane.is_expiring);
        self.hash[index] = lane.hash;
        self.tunnel[index] = lane.arrival.tunnel;
        self.interface[index] = lane.arrival.interface.unwrap_or_default().0;
        self.vrf[index] = lane.arrival.vrf.0;
        (self.offset[index], self.length[index]) = (lane.offset, lane.length);
    }

    /// Without its target and hop.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Lane {
        let tunnel = self.tunnel[index].filter(|_| self.tunnelled.contains(index));
        let arrival = Arrival::on(InterfaceId(self.interface[index]), VrfId(self.vrf[index]));
        Lane {
            hash: self.hash[index],
            offset: self.offset[index],
            length: self.length[index],
            is_ipv6: self.v6.contains(index),
            is_expiring: self.expiring.contains(index),
            ..Lane::new(Arrival { tunnel, ..arrival })
        }
    }
}
