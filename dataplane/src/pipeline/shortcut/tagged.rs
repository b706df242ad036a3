//! The shortcut for frames with a VLAN tag, and for IPv6 with or without.

use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::wire::{EthernetHeader, ether_type};
use plait_net::{Mac, VrfId};

use super::{ROW, Shortcut, TAGGED, addressed, addressing};
use crate::lanes::{Lanes, PerLane, column};
use crate::pipeline::columns::Columns;
use crate::pipeline::receive::Receiver;
use crate::tables::Entrance;
use crate::{BURST, Packet};

impl Shortcut {
    /// Returns the lanes with IPv6, and those that it cannot read.
    #[inline(always)]
    pub(super) fn read_others(
        &mut self,
        receiver: &Receiver<'_>,
        packets: &[impl Packet],
        lanes: Lanes,
        columns: &mut Columns,
    ) -> (Lanes, Lanes) {
        let (mut tags, mut addressings) = ([0; BURST], [0; BURST]);
        let mut unread = Lanes::default();
        for lane in lanes {
            if let Some(packet) = packets.get(lane).filter(|packet| !packet.is_chained())
                && let frame = packet.data()
                && let Some(head) = frame.first_chunk::<{ TAGGED + ROW }>()
            {
                // Each call is compiled for its own offset.
                let mut read = |offset: usize| {
                    addressings[lane] = addressing(head, offset - 2).unwrap_or(0);
                    self.copy_row(lane, &head[offset..]);
                    columns.offset[lane] = offset as u16;
                };
                if u16::from_be_bytes([head[12], head[13]]) == ether_type::VLAN {
                    tags[lane] = u16::from_be_bytes([head[14], head[15]]);
                    read(TAGGED);
                } else {
                    read(EthernetHeader::LEN);
                }
                self.frame_length[lane] = frame.len() as u16;
            } else {
                cold_path();
                unread.insert(lane);
            }
        }
        let (entrances, open) =
            Entrances::find(receiver, lanes - unread, &column(|lane| tags[lane] & 0xfff));
        let kinds = column(|lane| addressings[lane] ^ entrances.get(lane).mac << 16);
        let vrfs = column(|lane| entrances.get(lane).vrf());
        let v4 = open & Lanes::alike(&kinds, &[addressed(Mac::default(), ether_type::IPV4); BURST]);
        let v6 = open & Lanes::alike(&kinds, &[addressed(Mac::default(), ether_type::IPV6); BURST]);
        // In the underlay, IPv6 may be a tunnel.
        let v6 = v6 - Lanes::alike(&vrfs, &[VrfId::UNDERLAY.0; BURST]);
        let (read, frame_length) = (v4 | v6, &self.frame_length);
        read.blend(&mut self.room, |lane| {
            frame_length[lane].saturating_sub(columns.offset[lane]).min(entrances.get(lane).mtu())
        });
        read.blend(&mut columns.interface, |lane| entrances.get(lane).interface());
        read.blend(&mut columns.vrf, |lane| vrfs[lane]);
        (v6, lanes - read)
    }
}

/// Each frame's [`Entrance`].
struct Entrances {
    macs: PerLane<u64>,
    rests: PerLane<u64>,
}

impl Entrances {
    /// Also returns those of the lanes whose tag has an interface that is up. Each step is a loop
    /// of its own, since with many VLANs each misses the nearest cache.
    #[inline(always)]
    fn find(receiver: &Receiver<'_>, lanes: Lanes, tags: &PerLane<u16>) -> (Self, Lanes) {
        let (tables, port) = (receiver.context.tables, receiver.port);
        if let Some(tag) = lanes.common(tags)
            && let Ok(ingress) = Receiver::interface(receiver.context, port, tag.into())
        {
            let Entrance { mac, rest } = Entrance::new(ingress);
            return (Self { macs: [mac; BURST], rests: [rest; BURST] }, lanes);
        }
        let (vlans, mut found) =
            (tables.wiring.vlans_of(port), Self { macs: [0; BURST], rests: [0; BURST] });
        lanes.each(
            #[inline(always)]
            |lane| {
                if let Some(entrance) = vlans.get(usize::from(tags[lane])) {
                    (found.macs[lane], found.rests[lane]) = (entrance.mac, entrance.rest);
                }
            },
        );
        let (states, mut receiving) = (&tables.interfaces[..], [0; BURST]);
        lanes.each(
            #[inline(always)]
            |lane| {
                if let Some(state) = states.get(usize::from(found.get(lane).interface())) {
                    receiving[lane] = state.receiving.load(Relaxed);
                }
            },
        );
        let is_open = |lane: usize| (found.macs[lane] != 0) & (receiving[lane] >> port.0 & 1 == 1);
        let open = lanes & Lanes::such(is_open);
        (found, open)
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> Entrance {
        Entrance { mac: self.macs[lane], rest: self.rests[lane] }
    }
}
