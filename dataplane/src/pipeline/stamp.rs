//! A shortcut through the fourth stage, for SRv6 and tunnels over IPv4 that lead to one untagged
//! neighbour. There every header has a fixed place. It writes the very bytes that the general code
//! would, and leaves the packets that it has no room in untouched.

use std::hint::cold_path;
use std::mem::offset_of;

use plait_net::wire::{EthernetHeader, Ipv4Header, Ipv6Header, ether_type};
use zerocopy::FromBytes;

use super::Lane;
use super::columns::Columns;
use super::encapsulate::fill_srv6;
use crate::lanes::{Lanes, PerLane};
use crate::tables::{Adjacency, Shape, Tunnel};
use crate::{BURST, Packet};

const ETHERNET: usize = EthernetHeader::LEN;
const TAGGED: usize = ETHERNET + 4;
/// Two bytes before the UDP header over IPv4, where MPLS in UDP has the border of a cache line.
const PORTS: usize = Ipv4Header::LEN - 2;
const HOP_LIMIT: usize = offset_of!(Ipv6Header, hop_limit);

/// What goes into the tunnels.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Load {
    Ipv4,
    Ipv6,
    /// IPv4, with its header in place.
    Frame,
}

impl Load {
    /// From the outer IP header to the inner, with a template of some length.
    #[inline(always)]
    fn overhead(self, template: usize) -> usize {
        template + if self == Self::Frame { ETHERNET } else { 0 }
    }
}

pub struct Stamp<'a> {
    pub columns: &'a Columns,
    pub tunnels: &'a PerLane<Option<&'a Tunnel>>,
    pub adjacency: &'a Adjacency,
    /// Of the frames as they leave.
    pub lengths: &'a mut PerLane<u16>,
}

impl Stamp<'_> {
    /// Returns the lanes that it has written, which have tunnels of the first one's shape.
    #[inline(always)]
    pub fn write(self, packets: &mut [impl Packet], lanes: Lanes, load: Load) -> Lanes {
        use Shape::{MplsOverV4 as Mpls, Srv6, VxlanOverV4 as Vxlan};
        const VXLAN: usize = Vxlan.header_len();
        const MPLS: usize = Mpls.header_len();
        let Some(first) = lanes.into_iter().next() else { return lanes };
        let is_tagged = usize::from(self.columns.offset[first]) == TAGGED;
        match (self.tunnels[first].map(|tunnel| tunnel.shape), load) {
            (Some(Vxlan), Load::Frame) => {
                self.write_all::<{ Vxlan.outer_len() }, 0>(packets, lanes, Vxlan, load)
            }
            (Some(Mpls), Load::Frame) => self.write_all::<MPLS, 0>(packets, lanes, Mpls, load),
            (Some(Vxlan), _) if is_tagged => {
                self.write_all::<VXLAN, TAGGED>(packets, lanes, Vxlan, load)
            }
            (Some(Vxlan), _) => self.write_all::<VXLAN, ETHERNET>(packets, lanes, Vxlan, load),
            (Some(Mpls), _) if is_tagged => {
                self.write_all::<MPLS, TAGGED>(packets, lanes, Mpls, load)
            }
            (Some(Mpls), _) => self.write_all::<MPLS, ETHERNET>(packets, lanes, Mpls, load),
            (Some(Srv6), Load::Ipv4 | Load::Ipv6) => {
                self.write_all::<{ Srv6.header_len() }, ETHERNET>(packets, lanes, Srv6, load)
            }
            _ => Lanes::default(),
        }
    }

    /// `LEN` is the length of the template, and `TAIL` how much of that is likely to take the place of
    /// the old Ethernet header. That began with a cache line, and a store across the border is slow.
    #[inline(always)]
    fn write_all<const LEN: usize, const TAIL: usize>(
        self,
        packets: &mut [impl Packet],
        lanes: Lanes,
        shape: Shape,
        load: Load,
    ) -> Lanes {
        let Self { columns, tunnels, adjacency, lengths } = self;
        let overhead = load.overhead(LEN);
        let (longest, added) = (adjacency.mtu.saturating_sub(overhead as u16), ETHERNET + overhead);
        let fits = |length: u16| (length >= Ipv4Header::LEN as u16) & (length <= longest);
        let lanes = lanes & Lanes::such(|lane| fits(columns.length[lane]));
        lanes.blend(lengths, |lane| columns.length[lane].wrapping_add(added as u16));
        let (mut fields, mut refused) = (Fields::new(columns), Lanes::default());
        fields.fill(adjacency, shape, overhead as u16);
        lanes.each(
            #[inline(always)]
            |lane| {
                let shift = columns.offset[lane] as isize - added as isize;
                let length = usize::from(columns.length[lane]);
                if let Some(packet) = packets.get_mut(lane)
                    && let Some(tunnel) = tunnels[lane]
                    && tunnel.shape == shape
                    && let Some(frame) = packet.reframe(shift, added + length)
                    && fields.stamp::<LEN, TAIL>(frame, tunnel, lane, (shape, load)).is_some()
                {
                    return;
                }
                cold_path();
                refused.insert(lane);
            },
        );
        lanes - refused
    }
}

/// What the templates lack. The columns are worked out for all lanes at once, as SIMD, and lie as on
/// the wire.
struct Fields<'a> {
    columns: &'a Columns,
    /// With two bytes to spare it is one store.
    ethernet: [u8; ETHERNET + 2],
    /// The inner header's third word, with a lower TTL.
    aged: PerLane<u32>,
    /// The outer header's first word.
    first: PerLane<u32>,
    /// What that adds to the header's sum.
    sum: PerLane<u16>,
    /// The source port and the length, among the eight bytes from [`PORTS`] on.
    udp: PerLane<[u32; 2]>,
}

impl<'a> Fields<'a> {
    #[inline(always)]
    fn new(columns: &'a Columns) -> Self {
        Self {
            columns,
            ethernet: [0; _],
            aged: PerLane::all(0),
            first: PerLane::all(0),
            sum: PerLane::all(0),
            udp: PerLane::all([0; 2]),
        }
    }

    /// In place, as columns that are returned get copied.
    #[inline(always)]
    fn fill(&mut self, adjacency: &Adjacency, shape: Shape, overhead: u16) {
        let kind = if shape.is_over_v6() { ether_type::IPV6 } else { ether_type::IPV4 };
        let [a, b, c, d, e, f, g, h, i, j, k, l] = adjacency.addresses;
        self.ethernet = [a, b, c, d, e, f, g, h, i, j, k, l, (kind >> 8) as u8, kind as u8, 0, 0];
        let columns = self.columns;
        for lane in 0..BURST {
            let length = columns.length[lane].wrapping_add(overhead);
            let class = u16::from(columns.class[lane]);
            self.aged[lane] = Ipv4Header::aged(columns.ttl_word[lane]);
            self.first[lane] = (u32::from(0x4500 | class) << 16 | u32::from(length)).to_be();
            self.sum[lane] = length.wrapping_add(class);
            let (port, length) =
                (columns.hash[lane].source_port(), length.wrapping_sub(Ipv4Header::LEN as u16));
            self.udp[lane] = [u32::from(port).swap_bytes(), u32::from(length).swap_bytes()];
        }
    }

    #[inline(always)]
    fn stamp<const LEN: usize, const TAIL: usize>(
        &self,
        frame: &mut [u8],
        tunnel: &Tunnel,
        lane: usize,
        (shape, load): (Shape, Load),
    ) -> Option<()> {
        let (headers, inner) = frame.split_at_mut_checked(ETHERNET + load.overhead(LEN))?;
        let inner: &mut [u8; Ipv4Header::LEN] = inner.first_chunk_mut()?;
        *headers.first_chunk_mut()? = self.ethernet;
        let outer: &mut [u8; LEN] = headers[ETHERNET..].first_chunk_mut()?;
        // The first word is written anew, and so are the eight bytes from `PORTS` on over IPv4.
        let border = LEN - TAIL;
        let rest = if border == PORTS && shape != Shape::Srv6 { PORTS + 8 } else { border };
        copy(&mut outer[..border], &tunnel.template, 4);
        copy(outer, &tunnel.template, rest);
        let facts = Lane { is_ipv6: load == Load::Ipv6, ..self.columns.get(lane) };
        if shape == Shape::Srv6 {
            let length = facts.length + load.overhead(LEN) as u16;
            fill_srv6(&facts, outer, length, self.columns.class[lane])
        } else {
            self.fill_v4(outer, tunnel, lane)
        }?;
        if shape.is_vxlan() && load != Load::Frame {
            *outer.last_chunk_mut()? = facts.ether_type().to_be_bytes();
        }
        match load {
            Load::Ipv4 => {
                *inner[offset_of!(Ipv4Header, ttl)..].first_chunk_mut()? =
                    self.aged[lane].to_le_bytes()
            }
            Load::Ipv6 => inner[HOP_LIMIT] = inner[HOP_LIMIT].wrapping_sub(1),
            Load::Frame => {}
        }
        Some(())
    }

    #[inline(always)]
    fn fill_v4(&self, outer: &mut [u8], tunnel: &Tunnel, lane: usize) -> Option<()> {
        *outer.first_chunk_mut()? = self.first[lane].to_ne_bytes();
        Ipv4Header::mut_from_prefix(outer).ok()?.0.checksum = tunnel.checksum(self.sum[lane]);
        let varying: u64 = zerocopy::transmute!(self.udp[lane]);
        let fixed = u64::from_le_bytes(*tunnel.template[PORTS..].first_chunk()?);
        *outer[PORTS..].first_chunk_mut()? = (fixed | varying).to_le_bytes();
        Some(())
    }
}

/// Copies from `start` on, and perhaps a little before, in at most two stores.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8], start: usize) {
    #[inline(always)]
    fn ends<const N: usize>(to: &mut [u8], from: &[u8], start: usize) {
        let last = to.len() - N;
        if start < last {
            to[start..].as_chunks_mut::<N>().0[0] = from[start..].as_chunks().0[0];
        }
        to[last..].as_chunks_mut::<N>().0[0] = from[last..].as_chunks().0[0];
    }

    match (to.len().saturating_sub(start), to.len()) {
        (0, _) => {}
        (25.., 32..) => ends::<32>(to, from, start),
        (15.., 16..) | (_, 16..=20) => ends::<16>(to, from, start),
        _ => ends::<8>(to, from, start),
    }
}
