//! A shortcut through the first stage, for packets with nothing unusual about them: unfragmented
//! unicast with TTL to spare and one VLAN tag at most, plain, in SRv6, or in a tunnel over IPv4
//! without a UDP checksum.
//! It copies IPv4 headers into columns, and checks and hashes them all at once as SIMD.
//!
//! It judges nothing. What it does not recognise it leaves untouched for [`Receiver::receive`], and
//! for what it does, it gives the very result that that would.

mod srv6;
mod tagged;
mod tunnels;

use plait_net::wire::{EthernetHeader, Ipv4Header, ether_type, protocol};
use plait_net::{InterfaceId, Mac, VrfId};

use super::bridge::Frames;
use super::columns::Columns;
use super::flow_hash::Seed;
use super::ip::{Version, has_ports, is_special};
use super::receive::Receiver;
use super::rows::Rows;
use crate::cpu::Avx2;
use crate::lanes::{Lanes, PerLane, column};
use crate::tables::Wiring;
use crate::{BURST, Event, Packet};

/// An IPv4 header and the two ports that may follow.
pub const ROW: usize = Ipv4Header::LEN + 4;
const TAGGED: usize = EthernetHeader::LEN + 4;

/// The start of each lane's frame.
type Heads<'a> = Rows<'a, { TAGGED + ROW }>;

/// Bits of what [`Shortcut::check_v4`] finds.
const ROUTABLE: u32 = 0;
const FOR_VTEP: u32 = 1;
const LIKE_A_TUNNEL: u32 = 2;

#[repr(C, align(64))]
pub struct Shortcut {
    /// The start of each lane's IP packet, as little-endian words.
    words: [PerLane<u32>; ROW / 4],
    /// The most that the packet may be long: what the frame holds, and the MTU allows.
    room: PerLane<u16>,
    frame_length: PerLane<u16>,
}

/// A frame's destination and type in one number.
#[inline(always)]
fn addressing(frame: &[u8], type_at: usize) -> Option<u64> {
    let (start, kind) = (*frame.first_chunk()?, *frame.get(type_at..)?.first_chunk()?);
    Some(u64::from_le_bytes(start) << 16 | u64::from(u16::from_le_bytes(kind)))
}

#[inline(always)]
fn addressed(mac: Mac, ether_type: u16) -> u64 {
    let ([a, b], [c, d, e, f, g, h]) = (ether_type.to_be_bytes(), mac.0);
    u64::from_le_bytes([a, b, c, d, e, f, g, h])
}

/// The row of a frame whose IP packet starts at `offset`, which is [`TAGGED`] at most.
#[inline(always)]
fn row(head: &[u8; TAGGED + ROW], offset: usize) -> &[u8; ROW] {
    head[offset..].first_chunk().unwrap_or(&[0; ROW])
}

impl Shortcut {
    pub fn new() -> Self {
        Self {
            words: [PerLane::all(0); ROW / 4],
            room: PerLane::all(0),
            frame_length: PerLane::all(0),
        }
    }

    /// Fills the columns for the packets in some lanes that it recognises, and counts those in.
    #[inline(always)]
    pub fn take(
        &mut self,
        simd: Avx2,
        receiver: &Receiver<'_>,
        packets: &[impl Packet],
        all: Lanes,
        columns: &mut Columns,
        frames: &mut Frames,
    ) {
        let (context, packets) = (receiver.context, &packets[..packets.len().min(BURST)]);
        let wiring = &context.tables.wiring;
        let (mut heads, mut rows) = (Heads::new(), Rows::new());
        heads.locate(packets, receiver.second_line(), &mut self.frame_length);
        let mut other = all - self.read_untagged(simd, receiver, &heads, &mut rows, columns);
        let mut v6 = Lanes::default();
        let mut srv6 = Lanes::default();
        if !other.is_empty() && wiring.setup.locator.is_some() {
            (srv6, v6) = self.read_srv6(receiver, packets, other, &mut rows, columns);
            other = other - srv6;
        }
        if !other.is_empty() {
            let (plain_v6, unread) =
                self.read_others(simd, receiver, &heads, other, &mut rows, columns);
            (v6, other) = (v6 | plain_v6, unread);
        }
        rows.read(simd, 0, &mut self.words);
        let mut found = self.check_v4(wiring, context.seed, columns);
        let mut for_vtep = Lanes::with_bit(&found, FOR_VTEP) & (all - v6 - other);
        if !wiring.anycast_v4.is_empty() {
            let for_anycast = for_anycast(wiring, columns) & (all - v6 - other);
            for_vtep = for_vtep | for_anycast & Lanes::with_bit(&found, LIKE_A_TUNNEL);
            other = other | (for_anycast - for_vtep);
        }
        let mut bridged = Lanes::default();
        if !for_vtep.is_empty() {
            self.note_far_ends(columns);
            // That has overwritten their far ends.
            other = other | srv6;
            v6 = v6 - srv6;
            if wiring.has_bridges() {
                bridged = frames.take_from_tunnels(simd, wiring, packets, for_vtep, columns);
                (for_vtep, other) = (for_vtep - bridged, other | bridged);
            }
        }
        if !for_vtep.is_empty() {
            let (inner_v6, closed) =
                self.open_tunnels(wiring, packets, for_vtep, &mut rows, columns);
            (v6, other) = (v6 | inner_v6, other | closed);
            rows.read(simd, 0, &mut self.words);
            found = self.check_v4(wiring, context.seed, columns);
        }
        columns.v4 = Lanes::with_bit(&found, ROUTABLE) & (all - v6 - other);
        columns.v6 = self.check_v6(context.seed, packets, v6, columns);
        columns.plain = columns.routed();
        columns.tunnelled = (for_vtep | srv6) & columns.routed();

        context.counters.events[Event::Decapsulated as usize]
            .add((columns.tunnelled | bridged).len());
        (columns.routed() | bridged).tally(
            &columns.interface,
            &self.frame_length,
            #[inline(always)]
            |interface, packets, bytes| {
                context.counters.note_received(InterfaceId(interface), packets, bytes)
            },
        );
    }

    /// Reads every frame as IPv4 for the untagged interface. Returns those that are.
    #[inline(always)]
    fn read_untagged<'a>(
        &mut self,
        simd: Avx2,
        receiver: &Receiver<'_>,
        heads: &Heads<'a>,
        rows: &mut Rows<'a, ROW>,
        columns: &mut Columns,
    ) -> Lanes {
        let Ok(&ingress) = receiver.untagged else { return Lanes::default() };
        for lane in 0..BURST {
            rows.0[lane] = row(heads.0[lane], EthernetHeader::LEN);
        }
        for lane in 0..BURST {
            self.room[lane] =
                self.frame_length[lane].saturating_sub(EthernetHeader::LEN as u16).min(ingress.mtu);
        }
        columns.interface = PerLane::all(ingress.interface.0);
        columns.vrf = PerLane::all(ingress.vrf.0);
        columns.offset = PerLane::all(EthernetHeader::LEN as u16);
        heads.read(simd, 0, self.words.first_chunk_mut::<4>().expect("a row is longer"));
        let [first, second, _, kind, ..] = &self.words;
        let [a, b, c, d, e, f] = ingress.mac.0;
        let (start, end) = (u32::from_le_bytes([a, b, c, d]), u32::from_le_bytes([e, f, 0, 0]));
        Lanes::such(|lane| {
            let rest = (second[lane] ^ end) | (kind[lane] ^ u32::from(ether_type::IPV4.to_be()));
            (first[lane] ^ start) | rest << 16 == 0
        })
    }

    /// Checks and hashes every row as IPv4. It must have no branch, or it is not made SIMD.
    #[inline(always)]
    fn check_v4(&self, wiring: &Wiring, seed: &Seed, columns: &mut Columns) -> PerLane<u8> {
        // Multicast is never plain, so it serves as no VTEP.
        let (vtep, seed, mut found) = (wiring.vtep_v4.unwrap_or(u32::MAX), *seed, PerLane::all(0));
        for lane in 0..BURST {
            let word = |nth: usize| self.words[nth][lane];
            let [first, second, third] = [word(0), word(1), word(2)];
            let [source, destination] = [word(3), word(4)];
            let fold = |word: u32| (word & 0xffff) + (word >> 16);
            let sum = fold(first) + fold(second) + fold(third) + fold(source) + fold(destination);
            let (source, destination) = (u32::from_be(source), u32::from_be(destination));
            let (length, ttl, protocol) =
                (u32::from_be(first) & 0xffff, third & 0xff, third >> 8 & 0xff);

            let has_no_options = first & 0xff == 0x45;
            let is_whole = u32::from_be(second)
                & u32::from(Ipv4Header::MORE_FRAGMENTS | Ipv4Header::OFFSET)
                == 0;
            let fits = (length >= ROW as u32) & (length <= u32::from(self.room[lane]));
            let is_plain = has_no_options
                & is_whole
                & fits
                & (fold(sum) == 0xffff)
                & !is_special(source)
                & !is_special(destination);
            let is_ours = (destination == vtep) & (columns.vrf[lane] == VrfId::UNDERLAY.0);
            // With the low ECN bit clear outside, the inner header stays as it is.
            let is_tunnel = is_plain & (protocol == protocol::UDP as u32) & (first & 0x100 == 0);
            found[lane] = u32::from(is_plain & !is_ours & (ttl > 1)) << ROUTABLE
                | u32::from(is_tunnel & is_ours) << FOR_VTEP
                | u32::from(is_tunnel) << LIKE_A_TUNNEL;
            columns.length[lane] = length as u16;
            (columns.ttl_word[lane], columns.class[lane]) = (third, (first >> 8) as u8);
            columns.v4_destination[lane] = destination;
        }
        // Its steps wait for each other, and in a loop this short those of other lanes fill the time.
        for lane in 0..BURST {
            let word = |nth: usize| self.words[nth][lane];
            let (addresses, protocol) =
                ([word(3).swap_bytes(), word(4).swap_bytes()], word(2) >> 8 & 0xff);
            let ports = word(5) & u32::from(has_ports(protocol)).wrapping_neg();
            columns.hash[lane] = seed.hash(addresses, protocol, ports);
        }
        column(|lane| found[lane] as u8)
    }

    /// Returns the lanes that it recognises.
    #[inline(always)]
    fn check_v6(
        &self,
        seed: &Seed,
        packets: &[impl Packet],
        lanes: Lanes,
        columns: &mut Columns,
    ) -> Lanes {
        if lanes.is_empty() {
            return lanes;
        }
        let (mut flows, mut plain) = ([PerLane::all(0); 4], Lanes::default());
        for lane in lanes {
            if let Some(bytes) = packets
                .get(lane)
                .and_then(|packet| packet.data().get(columns.offset[lane].into()..))
                && let Ok(header) = u128::check(bytes, self.room[lane].into(), false)
                && header.ttl > 1
                && !u128::needs_screening(&header)
            {
                [flows[0][lane], flows[1][lane], flows[2][lane], flows[3][lane]] =
                    header.flow(seed, bytes);
                (columns.length[lane], columns.class[lane]) =
                    (header.length as u16, header.traffic_class);
                columns.v6_destination[lane] = header.destination;
                plain.insert(lane);
            }
        }
        let (seed, [first, second, protocol, ports]) = (*seed, &flows);
        plain.blend(&mut columns.hash, |lane| {
            seed.hash([first[lane], second[lane]], protocol[lane], ports[lane])
        });
        plain
    }
}

/// The lanes whose packets are for one of our anycast VTEPs.
#[inline(always)]
fn for_anycast(wiring: &Wiring, columns: &Columns) -> Lanes {
    let mut lanes = Lanes::default();
    for vtep in &wiring.anycast_v4 {
        lanes = lanes | Lanes::alike(&columns.v4_destination, &PerLane::all(*vtep));
    }
    lanes & Lanes::alike(&columns.vrf, &PerLane::all(VrfId::UNDERLAY.0))
}
