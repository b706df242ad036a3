//! A shortcut through the fourth stage, for SRv6 and tunnels over IPv4 that lead to one untagged
//! neighbour. There every header has a fixed place. It writes the very bytes that the general code
//! would, and leaves the packets that it has no room in untouched.

use std::hint::cold_path;
use std::mem::offset_of;

use plait_net::wire::{EthernetHeader, Ipv4Header, Ipv6Header, UdpHeader, ether_type};
use zerocopy::FromBytes;

use super::Lane;
use super::columns::Columns;
use super::encapsulate::fill_srv6;
use crate::Packet;
use crate::lanes::{Lanes, PerLane, column};
use crate::tables::{Adjacency, Shape, Tunnel};

const ETHERNET: usize = EthernetHeader::LEN;
const HOP_LIMIT: usize = offset_of!(Ipv6Header, hop_limit);

/// What goes into the tunnels.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Load {
    Ipv4,
    Ipv6,
    /// IPv4, with its header in place.
    Frame,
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
        let first = lanes.into_iter().next().and_then(|lane| self.tunnels[lane]);
        match (first.map(|tunnel| tunnel.shape), load) {
            (Some(Vxlan), Load::Frame) => {
                self.write_all::<{ Vxlan.outer_len() }>(packets, lanes, Vxlan, load)
            }
            (Some(Vxlan), _) => {
                self.write_all::<{ Vxlan.header_len() }>(packets, lanes, Vxlan, load)
            }
            (Some(Mpls), _) => self.write_all::<{ Mpls.header_len() }>(packets, lanes, Mpls, load),
            (Some(Srv6), Load::Ipv4 | Load::Ipv6) => {
                self.write_all::<{ Srv6.header_len() }>(packets, lanes, Srv6, load)
            }
            _ => Lanes::default(),
        }
    }

    /// `LEN` is the length of the template.
    #[inline(always)]
    fn write_all<const LEN: usize>(
        self,
        packets: &mut [impl Packet],
        lanes: Lanes,
        shape: Shape,
        load: Load,
    ) -> Lanes {
        let Self { columns, tunnels, adjacency, lengths } = self;
        let overhead = LEN + if load == Load::Frame { ETHERNET } else { 0 };
        let (longest, added) = (adjacency.mtu.saturating_sub(overhead as u16), ETHERNET + overhead);
        let lanes = lanes & Lanes::such(|lane| columns.length[lane] <= longest);
        lanes.blend(lengths, |lane| columns.length[lane].wrapping_add(added as u16));
        // With two bytes to spare it is one store.
        let mut ethernet = [0; ETHERNET + 2];
        ethernet[..12].copy_from_slice(&adjacency.addresses);
        let kind = if shape.is_over_v6() { ether_type::IPV6 } else { ether_type::IPV4 };
        ethernet[12..ETHERNET].copy_from_slice(&kind.to_be_bytes());

        let (fields, mut refused) =
            (Fields::new(columns, ethernet, overhead as u16), Lanes::default());
        for lane in lanes {
            let shift = columns.offset[lane] as isize - added as isize;
            let length = usize::from(columns.length[lane]);
            if let Some(packet) = packets.get_mut(lane)
                && let Some(tunnel) = tunnels[lane]
                && tunnel.shape == shape
                && length >= Ipv4Header::LEN
                && let Some(frame) = packet.reframe(shift, added + length)
                && fields.stamp::<LEN>(frame, tunnel, lane, (shape, load)).is_some()
            {
                continue;
            }
            cold_path();
            refused.insert(lane);
        }
        lanes - refused
    }
}

/// What the templates lack. The columns are worked out for all lanes at once, as SIMD, and lie as on
/// the wire.
struct Fields<'a> {
    columns: &'a Columns,
    ethernet: [u8; ETHERNET + 2],
    /// From the outer IP header to the inner.
    overhead: u16,
    /// The inner header's third word, with a lower TTL.
    aged: PerLane<u32>,
    /// The outer header's first word.
    first: PerLane<u32>,
    /// What that adds to the header's sum.
    sum: PerLane<u16>,
    source_port: PerLane<u16>,
    udp_length: PerLane<u16>,
}

impl<'a> Fields<'a> {
    #[inline(always)]
    fn new(columns: &'a Columns, ethernet: [u8; ETHERNET + 2], overhead: u16) -> Self {
        let (length, class) = (
            |lane: usize| columns.length[lane].wrapping_add(overhead),
            |lane: usize| u16::from(columns.class[lane]),
        );
        Self {
            columns,
            ethernet,
            overhead,
            aged: column(|lane| Ipv4Header::aged(columns.ttl_word[lane])),
            first: column(|lane| {
                (u32::from(0x4500 | class(lane)) << 16 | u32::from(length(lane))).to_be()
            }),
            sum: column(|lane| length(lane).wrapping_add(class(lane))),
            source_port: column(|lane| columns.hash[lane].source_port().to_be()),
            udp_length: column(|lane| length(lane).wrapping_sub(Ipv4Header::LEN as u16).to_be()),
        }
    }

    #[inline(always)]
    fn stamp<const LEN: usize>(
        &self,
        frame: &mut [u8],
        tunnel: &Tunnel,
        lane: usize,
        (shape, load): (Shape, Load),
    ) -> Option<()> {
        let (headers, inner) = frame.split_at_mut_checked(ETHERNET + usize::from(self.overhead))?;
        let inner: &mut [u8; Ipv4Header::LEN] = inner.first_chunk_mut()?;
        match load {
            Load::Ipv4 => {
                *inner[offset_of!(Ipv4Header, ttl)..].first_chunk_mut()? =
                    self.aged[lane].to_le_bytes()
            }
            Load::Ipv6 => inner[HOP_LIMIT] = inner[HOP_LIMIT].wrapping_sub(1),
            Load::Frame => {}
        }
        *headers.first_chunk_mut()? = self.ethernet;
        let outer: &mut [u8; LEN] = headers[ETHERNET..].first_chunk_mut()?;
        // Two stores that overlap are fewer than those that would not.
        *outer.first_chunk_mut::<32>()? = *tunnel.template.first_chunk()?;
        *outer.last_chunk_mut::<32>()? = *tunnel.template[..LEN].last_chunk()?;
        let facts = Lane { is_ipv6: load == Load::Ipv6, ..self.columns.get(lane) };
        if shape.is_vxlan() && load != Load::Frame {
            *outer.last_chunk_mut()? = facts.ether_type().to_be_bytes();
        }
        if shape == Shape::Srv6 {
            fill_srv6(&facts, outer, facts.length + self.overhead, self.columns.class[lane])
        } else {
            self.fill_v4(outer, tunnel, lane)
        }
    }

    #[inline(always)]
    fn fill_v4(&self, outer: &mut [u8], tunnel: &Tunnel, lane: usize) -> Option<()> {
        *outer.first_chunk_mut()? = self.first[lane].to_ne_bytes();
        let (ip, rest) = Ipv4Header::mut_from_prefix(outer).ok()?;
        ip.checksum = tunnel.checksum(self.sum[lane]);
        let (udp, _) = UdpHeader::mut_from_prefix(rest).ok()?;
        udp.source = self.source_port[lane].to_ne_bytes().into();
        udp.length = self.udp_length[lane].to_ne_bytes().into();
        Some(())
    }
}
