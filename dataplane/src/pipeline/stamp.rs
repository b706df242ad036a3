//! A shortcut through the fourth stage, for SRv6 and tunnels over IPv4 that lead to one untagged
//! neighbour. There every header has a fixed place. It writes the very bytes that the general code
//! would, and leaves the packets that it has no room in untouched.

use std::hint::cold_path;

use plait_net::wire::{EthernetHeader, Ipv4Header, ether_type};

use super::Lane;
use super::columns::Columns;
use super::encapsulate::{fill_srv6, fill_v4};
use crate::lanes::{Lanes, PerLane};
use crate::tables::{Adjacency, Shape, Tunnel};
use crate::{BURST, Packet};

const ETHERNET: usize = EthernetHeader::LEN;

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
        let longest = adjacency.mtu.saturating_sub(overhead as u16);
        let mut fits = [0; BURST];
        for (fits, length) in fits.iter_mut().zip(&columns.length) {
            *fits = u8::from(*length <= longest);
        }
        // With two bytes to spare it is one store.
        let mut ethernet = [0; ETHERNET + 2];
        ethernet[..12].copy_from_slice(&adjacency.addresses);
        let kind = if shape.is_over_v6() { ether_type::IPV6 } else { ether_type::IPV4 };
        ethernet[12..ETHERNET].copy_from_slice(&kind.to_be_bytes());

        let (lanes, mut refused) = (lanes & Lanes::with_bit(&fits, 0), Lanes::default());
        for index in lanes {
            let lane = Lane { is_ipv6: load == Load::Ipv6, ..columns.get(index) };
            if let Some(packet) = packets.get_mut(index)
                && let Some(tunnel) = tunnels[index]
                && tunnel.shape == shape
                && usize::from(lane.length) >= Ipv4Header::LEN
                && let Ok(frame) = lane.make_room(packet, ETHERNET + overhead)
                && stamp::<LEN>(frame, &ethernet, tunnel, &lane, (shape, load, overhead)).is_some()
            {
                continue;
            }
            cold_path();
            refused.insert(index);
        }
        let added = (ETHERNET + overhead) as u16;
        lanes.blend(lengths, |lane| columns.length[lane].wrapping_add(added));
        lanes - refused
    }
}

#[inline(always)]
fn stamp<const LEN: usize>(
    frame: &mut [u8],
    ethernet: &[u8; ETHERNET + 2],
    tunnel: &Tunnel,
    lane: &Lane,
    (shape, load, overhead): (Shape, Load, usize),
) -> Option<()> {
    let (headers, inner) = frame.split_at_mut_checked(ETHERNET + overhead)?;
    let class = if load == Load::Frame { *inner.get(1)? } else { lane.age(inner, false).ok()? };
    *headers.first_chunk_mut()? = *ethernet;
    let outer: &mut [u8; LEN] = headers[ETHERNET..].first_chunk_mut()?;
    *outer = *tunnel.template.first_chunk()?;
    if shape.is_vxlan() && load != Load::Frame {
        *outer.last_chunk_mut()? = lane.ether_type().to_be_bytes();
    }
    let length = lane.length + overhead as u16;
    if shape == Shape::Srv6 {
        fill_srv6(lane, outer, length, class)
    } else {
        fill_v4(tunnel, lane.hash, outer, length, class)
    }
}
