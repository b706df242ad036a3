//! Starting a tunnel: copy its template, and fill in what depends on the packet.

use plait_net::PortId;
use plait_net::checksum::Sum;
use plait_net::wire::{EthernetHeader, Ipv4Header, Ipv6Header, UdpHeader, ether_type, protocol};
use zerocopy::FromBytes;

use super::bridge::{Framing, Header};
use super::decapsulate::BOTTOM_OF_STACK;
use super::flow_hash::FlowHash;
use super::{Context, Exit, Lane};
use crate::tables::{Adjacency, Shape, Tunnel};
use crate::{DropReason, Packet};

pub(super) struct Job<'a> {
    pub context: Context<'a>,
    pub lane: &'a Lane,
    pub tunnel: &'a Tunnel,
    pub adjacency: &'a Adjacency,
    pub port: PortId,
}

/// Calls a method with the tunnel's shape, and one of its lengths as a constant. Each arm is then
/// compiled for its own shape, with copies of constant length. SRv6 carries no frames, so its arm
/// is given.
macro_rules! by_shape {
    ($job:ident.$method:ident::<$length:ident>($($argument:expr),*), or $srv6:expr) => {{
        use Shape::*;
        match ($job.tunnel.shape.is_over_v6(), $job.tunnel.shape.is_vxlan()) {
            (false, true) => $job.$method::<{ VxlanOverV4.$length() }>(VxlanOverV4, $($argument),*),
            (false, false) => $job.$method::<{ MplsOverV4.$length() }>(MplsOverV4, $($argument),*),
            (true, true) => $job.$method::<{ VxlanOverV6.$length() }>(VxlanOverV6, $($argument),*),
            (true, false) if $job.tunnel.shape == Srv6 => $srv6,
            (true, false) => $job.$method::<{ MplsOverV6.$length() }>(MplsOverV6, $($argument),*),
        }
    }};
}

impl Job<'_> {
    #[inline(always)]
    pub fn encapsulate(&self, packet: &mut impl Packet, is_own: bool) -> Result<usize, Exit> {
        by_shape!(
            self.write_packet::<header_len>(packet, is_own),
            or self.write_packet::<{ Srv6.header_len() }>(Srv6, packet, is_own)
        )
    }

    #[inline(always)]
    pub fn encapsulate_frame(
        &self,
        packet: &mut impl Packet,
        header: Header,
        framing: Framing,
        esi_label: Option<u32>,
    ) -> Result<usize, Exit> {
        by_shape!(
            self.write_frame::<outer_len>(packet, header, framing, esi_label),
            or Err(DropReason::NoNextHop.into())
        )
    }

    #[inline(always)]
    fn write_packet<const LEN: usize>(
        &self,
        shape: Shape,
        packet: &mut impl Packet,
        is_own: bool,
    ) -> Result<usize, Exit> {
        self.write(
            shape,
            packet,
            LEN,
            #[inline(always)]
            |headers, inner| {
                let class = self.lane.age(inner, is_own).ok()?;
                let headers: &mut [u8; LEN] = headers.first_chunk_mut()?;
                *headers = *self.tunnel.template.first_chunk()?;
                if let Some(inner_type) = headers.last_chunk_mut().filter(|_| shape.is_vxlan()) {
                    *inner_type = self.lane.ether_type().to_be_bytes();
                }
                Some(class)
            },
        )
    }

    #[inline(always)]
    fn write_frame<const LEN: usize>(
        &self,
        shape: Shape,
        packet: &mut impl Packet,
        header: Header,
        framing: Framing,
        esi_label: Option<u32>,
    ) -> Result<usize, Exit> {
        let esi_label = esi_label.filter(|_| !shape.is_vxlan());
        self.write(
            shape,
            packet,
            LEN + if esi_label.is_some() { 4 } else { 0 } + EthernetHeader::LEN,
            #[inline(always)]
            |headers, inner| {
                let class = if framing == Framing::Routed {
                    self.lane.age(inner, false).ok()?
                } else {
                    header.traffic_class(inner)
                };
                let (outer, rest) = headers.split_first_chunk_mut::<LEN>()?;
                *outer = *self.tunnel.template.first_chunk()?;
                if let Some(label) = esi_label {
                    let top = u32::from_be_bytes(*outer.last_chunk()?);
                    *outer.last_chunk_mut()? = (top & !BOTTOM_OF_STACK).to_be_bytes();
                    *rest.first_chunk_mut()? = (label << 12 | top & 0xfff).to_be_bytes();
                }
                if framing != Framing::Intact {
                    header.write(rest.last_chunk_mut()?);
                }
                Some(class)
            },
        )
    }

    /// `fill` gets the `overhead` bytes from the outer IP header on, and what follows them. It copies
    /// the template, and returns the DSCP and ECN to copy (RFC 2983 3.1, RFC 6040 4.1).
    #[inline(always)]
    fn write(
        &self,
        shape: Shape,
        packet: &mut impl Packet,
        overhead: usize,
        fill: impl FnOnce(&mut [u8], &mut [u8]) -> Option<u8>,
    ) -> Result<usize, Exit> {
        let Self { lane, adjacency, .. } = *self;
        // The outer packet is never fragmented (RFC 7348 4.3).
        if usize::from(lane.length) + overhead > usize::from(adjacency.mtu) {
            return Err(Exit::Exceeds(adjacency.mtu.saturating_sub(overhead as u16)));
        }
        let lacking = packet.lacking();
        let frame = lane.make_room(packet, adjacency.header_len() + overhead)?;
        let frame_length = frame.len();
        let outer_type = if shape.is_over_v6() { ether_type::IPV6 } else { ether_type::IPV4 };
        let bytes = adjacency.write_header(frame, outer_type).ok_or(DropReason::NoBuffer)?;
        let (headers, inner) = bytes.split_at_mut_checked(overhead).ok_or(DropReason::NoBuffer)?;
        let class = fill(headers, inner).ok_or(DropReason::NoBuffer)?;
        let length = lane.length + overhead as u16;
        if !shape.is_over_v6() {
            fill_v4(self.tunnel, lane.hash, headers, length, class).ok_or(DropReason::NoBuffer)?;
        } else if shape == Shape::Srv6 {
            fill_srv6(lane, headers, length, class).ok_or(DropReason::NoBuffer)?;
        } else if self.fill_v6(bytes, lacking, length, class).ok_or(DropReason::NoBuffer)? {
            packet.offload_udp6_checksum(adjacency.header_len());
        }
        Ok(frame_length)
    }

    /// Returns whether the port is to finish the UDP checksum.
    #[inline(always)]
    fn fill_v6(
        &self,
        bytes: &mut [u8],
        (lacking, sum): (usize, Sum),
        length: u16,
        class: u8,
    ) -> Option<bool> {
        let (ip, datagram) = Ipv6Header::mut_from_prefix(bytes).ok()?;
        let length = fill_ipv6(self.lane.hash, ip, length, class);
        fill_udp(self.lane.hash, datagram, length)?;

        let setup = &self.context.tables.wiring.setup;
        if setup.udp6_zero_checksum {
            return Some(false);
        }
        let offload = setup.ports.get(self.port.index())?.udp_checksum_offload;
        let with_pseudo_header = |sum: Sum| sum.word(self.tunnel.sum).word(length);
        let checksum = if offload {
            with_pseudo_header(Sum::default()).folded()
        } else {
            let present = datagram.get(..datagram.len().checked_sub(lacking)?)?;
            with_pseudo_header(sum).bytes(present).udp_checksum()
        };
        UdpHeader::mut_from_prefix(datagram).ok()?.0.checksum = checksum;
        Some(offload)
    }
}

/// Completes a copy of a tunnel's template.
#[inline(always)]
fn fill_v4(
    tunnel: &Tunnel,
    hash: FlowHash,
    headers: &mut [u8],
    length: u16,
    class: u8,
) -> Option<()> {
    let (ip, rest) = Ipv4Header::mut_from_prefix(headers).ok()?;
    ip.traffic_class = class;
    ip.total_length.set(length);
    ip.checksum = tunnel.checksum(length + u16::from(class));
    fill_udp(hash, rest, length - Ipv4Header::LEN as u16)
}

/// The same for SRv6.
#[inline(always)]
pub(super) fn fill_srv6(lane: &Lane, headers: &mut [u8], length: u16, class: u8) -> Option<()> {
    let (ip, _) = Ipv6Header::mut_from_prefix(headers).ok()?;
    fill_ipv6(lane.hash, ip, length, class);
    ip.next_header = if lane.is_ipv6 { protocol::IPV6 } else { protocol::IPV4 };
    Some(())
}

/// Returns the payload's length.
#[inline(always)]
fn fill_ipv6(hash: FlowHash, ip: &mut Ipv6Header, length: u16, class: u8) -> u16 {
    let length = length - Ipv6Header::LEN as u16;
    ip.first_word.set(6 << 28 | u32::from(class) << 20 | hash.flow_label());
    ip.payload_length.set(length);
    length
}

#[inline(always)]
fn fill_udp(hash: FlowHash, datagram: &mut [u8], length: u16) -> Option<()> {
    let (udp, _) = UdpHeader::mut_from_prefix(datagram).ok()?;
    udp.source.set(hash.source_port());
    udp.length.set(length);
    Some(())
}
