//! Ending a tunnel: VXLAN (RFC 7348 5, RFC 9135 5.5), GENEVE (RFC 8926 3) or MPLS in UDP
//! (RFC 7510 3).

use std::hint::cold_path;

use plait_net::checksum::Sum;
use plait_net::wire::{EthernetHeader, IpPacket, UdpHeader, ether_type, protocol, udp_port};
use plait_net::{Encapsulation, VrfId, is_unicast};
use zerocopy::FromBytes;

use super::bridge::Origin;
use super::ip::{Header, Version};
use crate::DropReason;
use crate::tables::{BridgeEnd, PLAIN_GENEVE, Wiring};

pub const VNI_IS_VALID: u8 = 0x08;
pub const BOTTOM_OF_STACK: u32 = 0x100;

/// What a tunnel carries.
pub struct Inner {
    /// From the start of the bytes that were opened.
    pub offset: usize,
    pub content: Content,
}

pub enum Content {
    Packet { vrf: VrfId, is_ipv6: bool },
    Frame { end: BridgeEnd, origin: Origin, may_be_tagged: bool },
}

/// Looks into a UDP packet for our VTEP. `None` if it is a fragment, or for no tunnel's port.
#[inline(always)]
pub fn open<V: Version>(
    wiring: &Wiring,
    outer: &Header<V>,
    bytes: &[u8],
    checksum_verified: bool,
) -> Result<Option<Inner>, DropReason> {
    let datagram = bytes.get(outer.header_len..outer.length).unwrap_or_default();
    let Ok((udp, payload)) = UdpHeader::ref_from_prefix(datagram) else { return Ok(None) };
    let is_vxlan = udp.destination.get() == wiring.setup.vxlan_port;
    if outer.is_fragment || !is_tunnel_port(wiring, udp.destination.get()) {
        return Ok(None);
    }
    if V::needs_screening(outer) && !is_unicast(outer.source.to_ip()) {
        return Err(DropReason::Martian);
    }
    if usize::from(udp.length.get()) != datagram.len() {
        return Err(DropReason::BadTunnelHeader);
    }
    let is_intact = match udp.checksum {
        // Over IPv6, RFC 7510 3.1 and RFC 8926 4.3.1 want a checksum unless configured otherwise.
        [0, 0] => !V::IS_IPV6 || is_vxlan || wiring.setup.udp6_zero_checksum,
        _ => checksum_verified || verify(outer.source, outer.destination, datagram),
    };
    if !is_intact {
        return Err(DropReason::BadUdpChecksum);
    }
    let inner = match udp.destination.get() {
        _ if is_vxlan => open_vxlan(wiring, outer.destination, payload)?,
        udp_port::GENEVE => open_geneve(wiring, outer.destination, payload)?,
        _ => open_mpls(wiring, payload)?,
    };
    Ok(Some(Inner { offset: outer.header_len + UdpHeader::LEN + inner.offset, ..inner }))
}

#[inline(always)]
fn is_tunnel_port(wiring: &Wiring, port: u16) -> bool {
    port == wiring.setup.vxlan_port || matches!(port, udp_port::MPLS | udp_port::GENEVE)
}

/// Only the first fragment has the port that tells.
pub fn is_tunnel_fragment(wiring: &Wiring, packet: &IpPacket<'_>) -> bool {
    (packet.protocol, packet.fragment_offset) == (protocol::UDP, Some(0))
        && (wiring.setup.vteps.contains(&packet.destination)
            || wiring.is_anycast(packet.destination))
        && UdpHeader::ref_from_prefix(packet.payload)
            .is_ok_and(|(udp, _)| is_tunnel_port(wiring, udp.destination.get()))
}

#[inline(always)]
fn verify<V: Version>(source: V, destination: V, datagram: &[u8]) -> bool {
    Sum::pseudo_header(source.to_ip(), destination.to_ip(), protocol::UDP, datagram.len() as u16)
        .bytes(datagram)
        .is_valid()
}

#[inline(always)]
fn open_vxlan(wiring: &Wiring, vtep: impl Version, payload: &[u8]) -> Result<Inner, DropReason> {
    let (&[flags, _, _, _, vni @ ..], frame) =
        payload.split_first_chunk::<8>().ok_or(DropReason::Truncated)?;
    if flags & VNI_IS_VALID == 0 {
        return Err(DropReason::BadTunnelHeader);
    }
    let key = Wiring::key(Encapsulation::Vxlan, u32::from_be_bytes(vni) >> 8);
    open_frame(wiring, vtep, key, 8, frame)
}

/// Options are skipped. We know none, so a critical one drops the packet, as a control message
/// and another version do.
fn open_geneve(wiring: &Wiring, vtep: impl Version, payload: &[u8]) -> Result<Inner, DropReason> {
    let &[first, flags, a, b, vni @ ..] =
        payload.first_chunk::<8>().ok_or(DropReason::Truncated)?;
    if (first | flags) >> 6 != 0 {
        return Err(DropReason::BadTunnelHeader);
    }
    if u16::from_be_bytes([a, b]) != PLAIN_GENEVE as u16 {
        return Err(DropReason::UnknownEtherType);
    }
    let key = Wiring::key(Encapsulation::Geneve, u32::from_be_bytes(vni) >> 8);
    let offset = geneve_len(first);
    open_frame(wiring, vtep, key, offset, payload.get(offset..).ok_or(DropReason::Truncated)?)
}

/// The length of a GENEVE header with this first byte.
pub fn geneve_len(first: u8) -> usize {
    8 + 4 * usize::from(first & 0x3f)
}

/// Takes the frame that follows a header of `offset` bytes with a VNI.
#[inline(always)]
fn open_frame(
    wiring: &Wiring,
    vtep: impl Version,
    key: u32,
    offset: usize,
    frame: &[u8],
) -> Result<Inner, DropReason> {
    let (ethernet, _) =
        EthernetHeader::ref_from_prefix(frame).map_err(|_| DropReason::Truncated)?;
    let Some(&vrf) = wiring.services.get(key) else {
        let end = *wiring.bridges.get(key).ok_or(DropReason::UnknownVni)?;
        let content = Content::Frame { end, origin: Origin::Tunnel, may_be_tagged: false };
        return Ok(Inner { offset, content });
    };
    // At an anycast VTEP, the sender may have taken the Router's MAC of another PE.
    if ethernet.destination != wiring.setup.router_mac
        && !wiring.is_anycast_mac(ethernet.destination)
        && !wiring.is_anycast(vtep.to_ip())
    {
        return Err(DropReason::OtherInnerMac);
    }
    let is_ipv6 = match ethernet.ether_type.get() {
        ether_type::IPV4 => false,
        ether_type::IPV6 => true,
        _ => return Err(DropReason::UnknownEtherType),
    };
    Ok(Inner { offset: offset + EthernetHeader::LEN, content: Content::Packet { vrf, is_ipv6 } })
}

#[inline(always)]
fn open_mpls(wiring: &Wiring, payload: &[u8]) -> Result<Inner, DropReason> {
    let &[entry @ .., version] = payload.first_chunk::<5>().ok_or(DropReason::Truncated)?;
    let entry = u32::from_be_bytes(entry);
    let key = Wiring::key(Encapsulation::MplsUdp, entry >> 12);
    let Some(&vrf) = wiring.services.get(key) else {
        let end = *wiring.bridges.get(key).ok_or(DropReason::UnknownLabel)?;
        return open_bridged_mpls(wiring, end, entry & BOTTOM_OF_STACK != 0, &payload[4..]);
    };
    if entry & BOTTOM_OF_STACK == 0 {
        return Err(DropReason::BadTunnelHeader);
    }
    Ok(Inner { offset: 4, content: Content::Packet { vrf, is_ipv6: version >> 4 == 6 } })
}

/// Only a flooded frame may have a second label, and that must be one of our ESI labels (RFC 7432
/// 8.3.1.1).
fn open_bridged_mpls(
    wiring: &Wiring,
    end: BridgeEnd,
    is_last: bool,
    rest: &[u8],
) -> Result<Inner, DropReason> {
    let next = u32::from_be_bytes(*rest.first_chunk().ok_or(DropReason::Truncated)?);
    let (offset, origin) = match (is_last, end.is_flooded) {
        (true, false) => (4, Origin::Tunnel),
        (true, true) => (4, Origin::Flooded(None)),
        (false, true) if next & BOTTOM_OF_STACK != 0 => {
            wiring.esi_labels.get(next >> 12).ok_or(DropReason::UnknownLabel)?;
            (8, Origin::Flooded(Some(next >> 12)))
        }
        (false, _) => return Err(DropReason::BadTunnelHeader),
    };
    Ok(Inner { offset, content: Content::Frame { end, origin, may_be_tagged: true } })
}

/// Passes the outer header's ECN field on to the inner one (RFC 6040 4.2).
#[inline(always)]
pub fn carry_ecn<V: Version>(
    outer_class: u8,
    inner: &Header<V>,
    bytes: &mut [u8],
) -> Result<(), DropReason> {
    const NOT_ECT: u8 = 0;
    const ECT_1: u8 = 1;
    const ECT_0: u8 = 2;
    const CE: u8 = 3;

    // Not-ECT and ECT(0) outside change nothing.
    if outer_class & 1 == 1 {
        cold_path();
        match (outer_class & 3, inner.traffic_class & 3) {
            (CE, NOT_ECT) => return Err(DropReason::EcnCongestion),
            (outer @ CE, ECT_0 | ECT_1) | (outer @ ECT_1, ECT_0) => {
                V::set_traffic_class(bytes, inner.traffic_class & !3 | outer);
            }
            _ => {}
        }
    }
    Ok(())
}
