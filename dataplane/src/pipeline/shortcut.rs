//! A shortcut through the first stage, for packets with nothing unusual about them: unfragmented
//! unicast with TTL to spare and one VLAN tag at most, plain, in SRv6, or in a tunnel over IPv4
//! without a UDP checksum.
//! It copies IPv4 headers into columns, and checks and hashes them all at once as SIMD.
//!
//! It judges nothing. What it does not recognise it leaves untouched for [`Receiver::receive`], and
//! for what it does, it gives the very result that that would.

#![expect(
    clippy::needless_range_loop,
    reason = "loops over an index are vectorised; over zipped iterators they are not"
)]

use std::hint::cold_path;

use plait_net::wire::{EthernetHeader, Ipv4Header, ether_type, protocol, udp_port};
use plait_net::{Encapsulation, InterfaceId, VrfId};

use super::bridge::Frames;
use super::columns::Columns;
use super::decapsulate::{BOTTOM_OF_STACK, VNI_IS_VALID};
use super::flow_hash::Seed;
use super::ip::{Version, has_ports, is_special};
use super::receive::Receiver;
use crate::lanes::{Lanes, PerLane, halves};
use crate::tables::{PLAIN_GENEVE, Setup, Shape, VtepKey, Wiring};
use crate::{BURST, Event, Packet};

/// An IPv4 header and the two ports that may follow.
pub const ROW: usize = Ipv4Header::LEN + 4;
const TAGGED: usize = EthernetHeader::LEN + 4;

/// Bits of what [`Shortcut::check_v4`] finds.
const ROUTABLE: u32 = 0;
const FOR_VTEP: u32 = 1;
const LIKE_A_TUNNEL: u32 = 2;

#[repr(C, align(64))]
pub struct Shortcut {
    /// The start of each lane's IP packet, as little-endian words.
    words: [PerLane<u64>; ROW / 8],
    /// The most that the packet may be long: what the frame holds, and the MTU allows.
    pub(super) room: PerLane<u16>,
    pub(super) frame_length: PerLane<u16>,
}

/// A frame's destination and type in one number.
#[inline(always)]
pub fn addressing(frame: &[u8], type_at: usize) -> Option<u64> {
    let (start, kind) = (*frame.first_chunk()?, *frame.get(type_at..)?.first_chunk()?);
    Some(u64::from_le_bytes(start) << 16 | u64::from(u16::from_le_bytes(kind)))
}

#[inline(always)]
pub fn addressed(mac: plait_net::Mac, ether_type: u16) -> u64 {
    let ([a, b], [c, d, e, f, g, h]) = (ether_type.to_be_bytes(), mac.0);
    u64::from_le_bytes([a, b, c, d, e, f, g, h])
}

impl Shortcut {
    pub fn new() -> Self {
        Self { words: [[0; BURST]; ROW / 8], room: [0; BURST], frame_length: [0; BURST] }
    }

    /// Fills the columns for the packets in some lanes that it recognises, and counts those in.
    #[inline(always)]
    pub fn take(
        &mut self,
        receiver: &Receiver<'_>,
        packets: &[impl Packet],
        all: Lanes,
        columns: &mut Columns,
        frames: &mut Frames,
    ) {
        let (context, packets) = (receiver.context, &packets[..packets.len().min(BURST)]);
        let wiring = &context.tables.wiring;
        let (mut v6, mut other) =
            (Lanes::default(), self.read_untagged(receiver, packets, columns) & all);
        let mut srv6 = Lanes::default();
        if !other.is_empty() && wiring.setup.locator.is_some() {
            (srv6, v6) = self.read_srv6(receiver, packets, other, columns);
            other = other - srv6;
        }
        if !other.is_empty() {
            let (plain_v6, unread) = self.read_others(receiver, packets, other, columns);
            (v6, other) = (v6 | plain_v6, unread);
        }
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
                bridged = frames.take_from_tunnels(wiring, packets, for_vtep, columns);
                (for_vtep, other) = (for_vtep - bridged, other | bridged);
            }
        }
        if !for_vtep.is_empty() {
            let (inner_v6, closed) = self.open_tunnels(wiring, packets, for_vtep, columns);
            (v6, other) = (v6 | inner_v6, other | closed);
            found = self.check_v4(wiring, context.seed, columns);
        }
        columns.v4 = Lanes::with_bit(&found, ROUTABLE) & (all - v6 - other);
        columns.v6 = self.check_v6(context.seed, packets, v6, columns);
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

    #[inline(always)]
    pub(super) fn copy_row(&mut self, lane: usize, packet: &[u8]) {
        if let &[first, second, third, ..] = packet.as_chunks().0 {
            self.words[0][lane] = u64::from_le_bytes(first);
            self.words[1][lane] = u64::from_le_bytes(second);
            self.words[2][lane] = u64::from_le_bytes(third);
        }
    }

    /// Reads the frames that are IPv4 for the untagged interface. Returns the others.
    #[inline(always)]
    fn read_untagged(
        &mut self,
        receiver: &Receiver<'_>,
        packets: &[impl Packet],
        columns: &mut Columns,
    ) -> Lanes {
        let Ok(&ingress) = receiver.untagged else { return Lanes::first(packets.len()) };
        let (wanted, mut others) = (addressed(ingress.mac, ether_type::IPV4), Lanes::default());
        for lane in 0..packets.len().min(BURST) {
            let frame = packets[lane].data();
            match frame.first_chunk::<{ TAGGED + ROW }>() {
                Some(head)
                    if addressing(head, 12) == Some(wanted) && !packets[lane].is_chained() =>
                {
                    self.copy_row(lane, &head[EthernetHeader::LEN..]);
                    self.frame_length[lane] = frame.len() as u16;
                }
                _ => {
                    cold_path();
                    others.insert(lane);
                }
            }
        }
        for lane in 0..BURST {
            self.room[lane] =
                self.frame_length[lane].saturating_sub(EthernetHeader::LEN as u16).min(ingress.mtu);
        }
        columns.interface = [ingress.interface.0; BURST];
        columns.vrf = [ingress.vrf.0; BURST];
        columns.offset = [EthernetHeader::LEN as u16; BURST];
        others
    }

    /// Reads tagged frames and IPv6. Returns the lanes with IPv6, and those that it cannot read.
    #[inline(always)]
    fn read_others(
        &mut self,
        receiver: &Receiver<'_>,
        packets: &[impl Packet],
        lanes: Lanes,
        columns: &mut Columns,
    ) -> (Lanes, Lanes) {
        let (mut v4, mut v6) = (Lanes::default(), Lanes::default());
        for lane in lanes {
            let Some(frame) =
                packets.get(lane).filter(|packet| !packet.is_chained()).map(Packet::data)
            else {
                continue;
            };
            let Some(head) = frame.first_chunk::<{ TAGGED + ROW }>() else { continue };
            let (ingress, offset) = match u16::from_be_bytes([head[12], head[13]]) {
                ether_type::VLAN => {
                    let tag = u16::from_be_bytes([head[14], head[15]]) & 0xfff;
                    (Receiver::interface(receiver.context, receiver.port, tag.into()), TAGGED)
                }
                _ => (receiver.untagged, EthernetHeader::LEN),
            };
            let Ok(ingress) = ingress else { continue };
            let Some(addressing) = addressing(head, offset - 2) else { continue };
            v4.insert_if(lane, addressing == addressed(ingress.mac, ether_type::IPV4));
            // In the underlay, IPv6 may be a tunnel.
            v6.insert_if(
                lane,
                addressing == addressed(ingress.mac, ether_type::IPV6)
                    && ingress.vrf != VrfId::UNDERLAY,
            );
            self.copy_row(lane, &head[offset..]);
            self.frame_length[lane] = frame.len() as u16;
            self.room[lane] = ((frame.len() - offset) as u16).min(ingress.mtu);
            columns.interface[lane] = ingress.interface.0;
            columns.vrf[lane] = ingress.vrf.0;
            columns.offset[lane] = offset as u16;
        }
        (v6, lanes - v4 - v6)
    }

    /// Checks and hashes every row as IPv4. It must have no branch, or it is not made SIMD.
    #[inline(always)]
    fn check_v4(&self, wiring: &Wiring, seed: &Seed, columns: &mut Columns) -> PerLane<u8> {
        // Multicast is never plain, so it serves as no VTEP.
        let (vtep, seed, mut found) = (wiring.vtep_v4.unwrap_or(u32::MAX), *seed, [0; BURST]);
        let [first, second] = halves(|lane| self.words[0][lane]);
        let [third, source] = halves(|lane| self.words[1][lane]);
        let [destination, ports] = halves(|lane| self.words[2][lane]);
        for lane in 0..BURST {
            let (first, second, third) = (first[lane], second[lane], third[lane]);
            let (source, destination, ports) = (source[lane], destination[lane], ports[lane]);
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
            found[lane] = u8::from(is_plain & !is_ours & (ttl > 1)) << ROUTABLE
                | u8::from(is_tunnel & is_ours) << FOR_VTEP
                | u8::from(is_tunnel) << LIKE_A_TUNNEL;
            columns.hash[lane] = seed.hash(
                [source, destination],
                protocol,
                if has_ports(protocol) { ports } else { 0 },
            );
            columns.length[lane] = length as u16;
            columns.v4_destination[lane] = destination;
        }
        found
    }

    #[inline(always)]
    fn note_far_ends(&self, columns: &mut Columns) {
        for lane in 0..BURST {
            columns.tunnel[lane] =
                Some(VtepKey::of_v4(u32::from_be((self.words[1][lane] >> 32) as u32)));
        }
    }

    /// Puts each tunnel's inner packet in place of the outer. Returns the lanes where that is IPv6,
    /// and those that it cannot open.
    #[inline(always)]
    fn open_tunnels(
        &mut self,
        wiring: &Wiring,
        packets: &[impl Packet],
        lanes: Lanes,
        columns: &mut Columns,
    ) -> (Lanes, Lanes) {
        let opener = Opener::new(wiring);
        let (mut services, mut overheads) = ([0; BURST], [0; BURST]);
        let (mut v6, mut closed) = (Lanes::default(), Lanes::default());
        for lane in lanes {
            if let Some(packet) = packets.get(lane)
                && let Some(datagram) =
                    packet.data().get(usize::from(columns.offset[lane]) + Ipv4Header::LEN..)
                && let Some(inner) =
                    opener.open(datagram, columns.length[lane] - Ipv4Header::LEN as u16)
            {
                self.copy_row(lane, inner.row);
                (services[lane], overheads[lane]) = (inner.service, inner.overhead);
                v6.insert_if(lane, inner.is_ipv6);
            } else {
                cold_path();
                closed.insert(lane);
            }
        }
        for lane in 0..BURST {
            let inside = columns.length[lane].saturating_sub(overheads[lane]);
            self.room[lane] = if overheads[lane] == 0 { self.room[lane] } else { inside };
            columns.offset[lane] = columns.offset[lane].wrapping_add(overheads[lane]);
        }

        let (lanes, vrf_of) =
            (lanes - closed, |service| wiring.services.get(service).map(|vrf| vrf.0));
        if let Some(vrf) = lanes.common(&services).and_then(vrf_of) {
            for lane in 0..BURST {
                columns.vrf[lane] = if overheads[lane] == 0 { columns.vrf[lane] } else { vrf };
            }
        } else {
            for lane in lanes {
                match vrf_of(services[lane]) {
                    Some(vrf) => columns.vrf[lane] = vrf,
                    None => closed.insert(lane),
                }
            }
        }
        (v6 - closed, closed)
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
        let mut plain = Lanes::default();
        for lane in lanes {
            if let Some(bytes) = packets
                .get(lane)
                .and_then(|packet| packet.data().get(columns.offset[lane].into()..))
                && let Ok(header) = u128::check(bytes, self.room[lane].into(), false)
                && header.ttl > 1
                && !u128::needs_screening(&header)
            {
                columns.hash[lane] = header.hash(seed, bytes);
                columns.length[lane] = header.length as u16;
                columns.v6_destination[lane] = header.destination;
                plain.insert(lane);
            }
        }
        plain
    }
}

/// The lanes whose packets are for one of our anycast VTEPs.
#[inline(always)]
fn for_anycast(wiring: &Wiring, columns: &Columns) -> Lanes {
    let mut lanes = Lanes::default();
    for vtep in &wiring.anycast_v4 {
        lanes = lanes | Lanes::alike(&columns.v4_destination, &[*vtep; BURST]);
    }
    lanes & Lanes::alike(&columns.vrf, &[VrfId::UNDERLAY.0; BURST])
}

/// The destination port and what follows, if a UDP header states this length and no checksum.
#[inline(always)]
fn unchecked_datagram(datagram: &[u8], length: u16) -> Option<(u16, &[u8])> {
    let (udp, payload) = datagram.split_first_chunk()?;
    let udp = u64::from_be_bytes(*udp);
    (udp as u32 == u32::from(length) << 16).then_some(((udp >> 32) as u16, payload))
}

/// The key of the VNI in a VXLAN header, or in a GENEVE header that has no flags or options.
#[inline(always)]
fn plain_vni(encapsulation: Encapsulation, &[a, b, c, d, vni @ ..]: &[u8; 8]) -> Option<u32> {
    let is_plain = match encapsulation {
        Encapsulation::Vxlan => a & VNI_IS_VALID != 0,
        _ => u32::from_be_bytes([a, b, c, d]) == PLAIN_GENEVE,
    };
    is_plain.then_some(Wiring::key(encapsulation, u32::from_be_bytes(vni) >> 8))
}

/// What a tunnel holds.
struct Inner<'a> {
    /// Its key in [`Wiring::services`].
    service: u32,
    /// From the outer IP header to the inner.
    overhead: u16,
    is_ipv6: bool,
    row: &'a [u8; ROW],
}

struct Opener<'w> {
    wiring: &'w Wiring,
    vxlan_port: u16,
    for_us_v4: u64,
    for_us_v6: u64,
}

impl<'w> Opener<'w> {
    #[inline(always)]
    fn new(wiring: &'w Wiring) -> Self {
        let Setup { vxlan_port, router_mac, .. } = wiring.setup;
        Self {
            wiring,
            vxlan_port,
            for_us_v4: addressed(router_mac, ether_type::IPV4),
            for_us_v6: addressed(router_mac, ether_type::IPV6),
        }
    }

    #[inline(always)]
    fn is_anycast(&self, addressing: u64) -> bool {
        let [a, b, mac @ ..] = addressing.to_le_bytes();
        matches!(u16::from_be_bytes([a, b]), ether_type::IPV4 | ether_type::IPV6)
            && self.wiring.is_anycast_mac(plait_net::Mac(mac))
    }

    #[inline(always)]
    fn open_frame<'a>(&self, encapsulation: Encapsulation, payload: &'a [u8]) -> Option<Inner<'a>> {
        const HEADERS: usize = 8 + EthernetHeader::LEN;
        let head: &[u8; HEADERS + ROW] = payload.first_chunk()?;
        let addressing = addressing(&head[8..], 12)?;
        let service = plain_vni(encapsulation, head.first_chunk()?)?;
        (addressing == self.for_us_v4
            || addressing == self.for_us_v6
            || self.is_anycast(addressing))
        .then_some(Inner {
            service,
            overhead: Shape::VxlanOverV4.header_len() as u16,
            is_ipv6: addressing as u16 != self.for_us_v4 as u16,
            row: head.last_chunk()?,
        })
    }

    /// Takes the rest of a frame from its UDP header on, and the length that that must state.
    #[inline(always)]
    fn open<'a>(&self, datagram: &'a [u8], length: u16) -> Option<Inner<'a>> {
        let (port, payload) = unchecked_datagram(datagram, length)?;
        if port == self.vxlan_port {
            self.open_frame(Encapsulation::Vxlan, payload)
        } else if port == udp_port::GENEVE {
            self.open_frame(Encapsulation::Geneve, payload)
        } else {
            let head: &[u8; 4 + ROW] = payload.first_chunk()?;
            let entry = u32::from_be_bytes(*head.first_chunk()?);
            (port == udp_port::MPLS && entry & BOTTOM_OF_STACK != 0).then_some(Inner {
                service: Wiring::key(Encapsulation::MplsUdp, entry >> 12),
                overhead: Shape::MplsOverV4.header_len() as u16,
                is_ipv6: head[4] >> 4 == 6,
                row: head.last_chunk()?,
            })
        }
    }
}
