//! Judging a router's output, with etherparse as the decoder.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, bail, ensure};
use etherparse::{LinkSlice, NetSlice, SlicedPacket, TransportSlice};
use plait_net::Mac;
use plait_net::wire::udp_port;

use super::frames::{Expected, TTL};
use super::{CE_MAC, Direction, Frames, GATEWAY_MAC, Shape, Stamp, Tunnel, VTEP, VTEP6, Workload};

/// Ethernet, IPv4, UDP and VXLAN.
const VXLAN_HEADERS: usize = 14 + 20 + 8 + 8;

impl Frames {
    /// Fails unless a frame is the one that its stamp names, but for the time.
    pub fn check_unchanged(&self, frame: &[u8]) -> anyhow::Result<()> {
        let number = Stamp::read(frame)
            .map(|stamp| stamp.number as usize)
            .filter(|number| *number < self.count());
        let mut untimed = frame.to_vec();
        Stamp::set_time(&mut untimed, 0);
        ensure!(
            number.is_some_and(|number| self.get(number) == untimed),
            "a frame has changed: {frame:02x?}"
        );
        Ok(())
    }

    /// Fails unless a frame is what must become of the one that its stamp names.
    pub fn check(&self, frame: &[u8]) -> anyhow::Result<()> {
        let judge = || {
            let expected = Stamp::read(frame)
                .and_then(|stamp| self.expected.get(stamp.number as usize))
                .context("it is none of ours")?;
            let packet = SlicedPacket::from_ethernet(frame)?;
            match self.workload.direction {
                Direction::Encapsulate if self.workload.shape == Shape::Macs => {
                    let (_, payload) = check_outer(Tunnel::Vxlan, &packet, expected)?;
                    self.check_unchanged(payload)
                }
                Direction::Decapsulate if self.workload.shape == Shape::Macs => {
                    let sent = Stamp::read(frame).map(|stamp| self.get(stamp.number as usize));
                    let is_same = sent.and_then(|sent| sent.get(VXLAN_HEADERS..)) == Some(frame);
                    is_same.then_some(()).context("the tenant's frame has changed")
                }
                Direction::Encapsulate if self.workload.tunnel == Tunnel::Srv6 => {
                    check_srv6(&packet, expected)
                }
                Direction::Encapsulate => check_tunnel(self.workload.tunnel, &packet, expected),
                Direction::Decapsulate => {
                    let vlan = packet.vlan_ids().first().map(|vlan| vlan.value());
                    ensure!(
                        is_for(&packet, CE_MAC) && vlan == self.workload.vlan(expected.vrf),
                        "it is not for the CE"
                    );
                    check_tenant(&packet, expected)
                }
            }
        };
        judge().with_context(|| {
            format!("a wrong frame came out: {:02x?}", &frame[..frame.len().min(128)])
        })
    }
}

fn is_for(packet: &SlicedPacket<'_>, mac: Mac) -> bool {
    matches!(&packet.link, Some(LinkSlice::Ethernet2(header)) if header.destination() == mac.0)
}

/// The source, destination, TTL and length.
fn ip(packet: &SlicedPacket<'_>) -> anyhow::Result<(IpAddr, IpAddr, u8, usize)> {
    match &packet.net {
        Some(NetSlice::Ipv4(ip)) => {
            let header = ip.header().to_header();
            ensure!(header.header_checksum == header.calc_header_checksum(), "a checksum is wrong");
            Ok((
                header.source.into(),
                header.destination.into(),
                header.time_to_live,
                header.total_len.into(),
            ))
        }
        Some(NetSlice::Ipv6(ip)) => {
            let header = ip.header().to_header();
            Ok((
                header.source.into(),
                header.destination.into(),
                header.hop_limit,
                40 + usize::from(header.payload_length),
            ))
        }
        _ => bail!("it is not IP"),
    }
}

fn check_tenant(packet: &SlicedPacket<'_>, expected: &Expected) -> anyhow::Result<()> {
    let (_, destination, ttl, length) = ip(packet)?;
    ensure!(
        (destination, length) == (expected.destination, expected.length),
        "the tenant's packet has changed"
    );
    // A router that treats the label as a hop of its own lowers the TTL twice.
    ensure!((TTL - 2..TTL).contains(&ttl), "the TTL is {ttl}");
    Ok(())
}

fn check_tunnel(
    tunnel: Tunnel,
    outer: &SlicedPacket<'_>,
    expected: &Expected,
) -> anyhow::Result<()> {
    let (pe, payload) = check_outer(tunnel, outer, expected)?;
    let inner = match tunnel {
        Tunnel::MplsUdp => SlicedPacket::from_ip(payload)?,
        _ => SlicedPacket::from_ethernet(payload)?,
    };
    ensure!(
        tunnel == Tunnel::MplsUdp || is_for(&inner, Workload::pe_mac(pe)),
        "the Router's MAC is wrong"
    );
    check_tenant(&inner, expected)
}

fn check_srv6(outer: &SlicedPacket<'_>, expected: &Expected) -> anyhow::Result<()> {
    let (source, destination, ..) = ip(outer)?;
    ensure!(
        is_for(outer, GATEWAY_MAC) && source == VTEP6,
        "it is not from the VTEP to the gateway"
    );
    let sids =
        Workload::pes(expected.segment).map(|pe| Workload::sid(pe, Workload::label(expected.vrf)));
    ensure!(sids.iter().any(|sid| *sid == destination), "it is not for a SID of the segment");
    let payload = outer.ip_payload().context("it is not IP")?;
    let protocol = if expected.destination.is_ipv6() { 41 } else { 4 };
    ensure!(payload.ip_number.0 == protocol, "the next header is wrong");
    check_tenant(&SlicedPacket::from_ip(payload.payload)?, expected)
}

/// Returns the far end, and what the tunnel carries.
fn check_outer<'a>(
    tunnel: Tunnel,
    outer: &SlicedPacket<'a>,
    expected: &Expected,
) -> anyhow::Result<(Ipv4Addr, &'a [u8])> {
    let (source, destination, ..) = ip(outer)?;
    ensure!(is_for(outer, GATEWAY_MAC) && source == VTEP, "it is not from the VTEP to the gateway");
    let pe = Workload::pes(expected.segment)
        .into_iter()
        .find(|pe| *pe == destination)
        .context("it is not for a PE of the segment")?;
    let Some(TransportSlice::Udp(udp)) = &outer.transport else { bail!("it is not UDP") };
    let word = |at: usize| {
        udp.payload()
            .get(at..)
            .and_then(<[u8]>::first_chunk)
            .map(|word| u32::from_be_bytes(*word))
            .context("it is short")
    };
    let (port, label, length) = match tunnel {
        Tunnel::Vxlan => {
            ensure!(word(0)? == 0x0800_0000, "the flags are wrong");
            (udp_port::VXLAN, word(4)? >> 8, 8)
        }
        Tunnel::Geneve => {
            ensure!(word(0)? == 0x6558, "the flags or the protocol are wrong");
            (udp_port::GENEVE, word(4)? >> 8, 8)
        }
        Tunnel::MplsUdp => (udp_port::MPLS, word(0)? >> 12, 4),
        Tunnel::Srv6 => bail!("SRv6 is not in UDP"),
    };
    ensure!(
        (udp.destination_port(), label) == (port, Workload::label(expected.vrf)),
        "the port or the label is wrong"
    );
    Ok((pe, &udp.payload()[length..]))
}
