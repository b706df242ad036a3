//! Starting a tunnel: copy its template, and fill in what depends on the packet.

use plait_net::PortId;
use plait_net::checksum::Sum;
use plait_net::wire::{Ipv4Header, Ipv6Header, UdpHeader, ether_type};
use zerocopy::FromBytes;

use super::{Context, Exit, Lane};
use crate::tables::{Adjacency, Shape, Tunnel};
use crate::{DropReason, Packet};

impl Context<'_> {
    #[inline(always)]
    pub(super) fn encapsulate(
        self,
        packet: &mut impl Packet,
        lane: &Lane,
        tunnel: &Tunnel,
        adjacency: &Adjacency,
        port: PortId,
        is_own: bool,
    ) -> Result<usize, Exit> {
        let job = Job { context: self, lane, tunnel, adjacency, port, is_own };
        // Each arm is compiled for its own shape, with copies of constant length.
        use Shape::*;
        match (tunnel.shape.is_over_v6(), tunnel.shape.is_vxlan()) {
            (false, true) => job.write::<{ VxlanOverV4.header_len() }>(packet, VxlanOverV4),
            (false, false) => job.write::<{ MplsOverV4.header_len() }>(packet, MplsOverV4),
            (true, true) => job.write::<{ VxlanOverV6.header_len() }>(packet, VxlanOverV6),
            (true, false) => job.write::<{ MplsOverV6.header_len() }>(packet, MplsOverV6),
        }
    }
}

struct Job<'a> {
    context: Context<'a>,
    lane: &'a Lane,
    tunnel: &'a Tunnel,
    adjacency: &'a Adjacency,
    port: PortId,
    is_own: bool,
}

impl Job<'_> {
    #[inline(always)]
    fn write<const LEN: usize>(
        &self,
        packet: &mut impl Packet,
        shape: Shape,
    ) -> Result<usize, Exit> {
        let Self { lane, tunnel, adjacency, .. } = *self;
        let overhead = LEN;
        // The outer packet is never fragmented (RFC 7348 4.3).
        if usize::from(lane.length) + overhead > usize::from(adjacency.mtu) {
            return Err(Exit::Exceeds(adjacency.mtu.saturating_sub(overhead as u16)));
        }
        let frame = lane.make_room(packet, adjacency.header_len() + overhead)?;
        let frame_length = frame.len();
        let outer_type = if shape.is_over_v6() { ether_type::IPV6 } else { ether_type::IPV4 };
        let bytes = adjacency.write_header(frame, outer_type).ok_or(DropReason::NoBuffer)?;
        let (headers, inner) = bytes.split_at_mut_checked(overhead).ok_or(DropReason::NoBuffer)?;

        // DSCP and ECN are both copied (RFC 2983 3.1, RFC 6040 4.1).
        let class = lane.age(inner, self.is_own)?;
        let headers: &mut [u8; LEN] = headers.first_chunk_mut().ok_or(DropReason::NoBuffer)?;
        *headers = *tunnel.template.first_chunk().ok_or(DropReason::NoBuffer)?;
        if let Some(inner_type) = headers.last_chunk_mut().filter(|_| shape.is_vxlan()) {
            *inner_type = lane.ether_type().to_be_bytes();
        }
        let length = lane.length + overhead as u16;
        if !shape.is_over_v6() {
            self.fill_v4(headers, length, class).ok_or(DropReason::NoBuffer)?;
        } else if self.fill_v6(bytes, length, class).ok_or(DropReason::NoBuffer)? {
            packet.offload_udp6_checksum(adjacency.header_len());
        }
        Ok(frame_length)
    }

    #[inline(always)]
    fn fill_v4(&self, headers: &mut [u8], length: u16, class: u8) -> Option<()> {
        let (ip, rest) = Ipv4Header::mut_from_prefix(headers).ok()?;
        ip.traffic_class = class;
        ip.total_length.set(length);
        let (sum, carry) = self.tunnel.sum.overflowing_add(length + u16::from(class));
        ip.checksum = (!(sum + u16::from(carry))).to_be_bytes();
        self.fill_udp(rest, length - Ipv4Header::LEN as u16)
    }

    /// Returns whether the port is to finish the UDP checksum.
    #[inline(always)]
    fn fill_v6(&self, bytes: &mut [u8], length: u16, class: u8) -> Option<bool> {
        let (ip, datagram) = Ipv6Header::mut_from_prefix(bytes).ok()?;
        let length = length - Ipv6Header::LEN as u16;
        ip.first_word.set(6 << 28 | u32::from(class) << 20 | self.lane.hash.flow_label());
        ip.payload_length.set(length);
        self.fill_udp(datagram, length)?;

        let setup = &self.context.tables.wiring.setup;
        if setup.udp6_zero_checksum {
            return Some(false);
        }
        let offload = setup.ports.get(self.port.index())?.udp_checksum_offload;
        let pseudo_header = Sum::default().word(self.tunnel.sum).word(length);
        let checksum = if offload {
            pseudo_header.folded()
        } else {
            pseudo_header.bytes(datagram).udp_checksum()
        };
        UdpHeader::mut_from_prefix(datagram).ok()?.0.checksum = checksum;
        Some(offload)
    }

    #[inline(always)]
    fn fill_udp(&self, datagram: &mut [u8], length: u16) -> Option<()> {
        let (udp, _) = UdpHeader::mut_from_prefix(datagram).ok()?;
        udp.source.set(self.lane.hash.source_port());
        udp.length.set(length);
        Some(())
    }
}
