//! Judging a router's output, with etherparse as the decoder.

use std::net::IpAddr;
use std::ops::AddAssign;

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
    pub fn check(&self, frame: &[u8]) -> anyhow::Result<Shares> {
        self.judge(frame).with_context(|| {
            format!("a wrong frame came out: {:02x?}", &frame[..frame.len().min(128)])
        })
    }

    /// Checks each of many frames, and that the two PEs of a segment share them.
    pub fn check_all<'a>(&self, frames: impl Iterator<Item = &'a [u8]>) -> anyhow::Result<()> {
        let mut shares = Shares::default();
        for frame in frames {
            shares += self.check(frame)?;
        }
        shares.check()
    }

    fn judge(&self, frame: &[u8]) -> anyhow::Result<Shares> {
        let number = Stamp::read(frame).map(|stamp| stamp.number as usize);
        let number = number.filter(|it| *it < self.count()).context("it is none of ours")?;
        let (expected, sent) = (&self.expected[number], self.get(number));
        let (packet, Workload { direction, tunnel, shape, .. }) =
            (SlicedPacket::from_ethernet(frame)?, self.workload);
        let (shares, tenant) = match direction {
            Direction::Encapsulate if shape == Shape::Macs => {
                let (pe, payload) = check_outer(Tunnel::Vxlan, &packet, expected)?;
                return self.check_unchanged(payload).map(|()| Shares::one(pe));
            }
            Direction::Decapsulate if shape == Shape::Macs => {
                ensure!(sent.get(VXLAN_HEADERS..) == Some(frame), "the tenant's frame has changed");
                return Ok(Shares::default());
            }
            Direction::Encapsulate if tunnel == Tunnel::Srv6 => check_srv6(&packet, expected)?,
            Direction::Encapsulate => check_tunnel(tunnel, &packet, expected)?,
            Direction::Decapsulate => {
                let vlan = packet.vlan_ids().first().map(|vlan| vlan.value());
                ensure!(
                    is_for(&packet, CE_MAC) && vlan == self.workload.vlan(expected.vrf),
                    "it is not for the CE"
                );
                (Shares::default(), packet)
            }
        };
        let original = SlicedPacket::from_ip(&sent[sent.len() - expected.length..])?;
        check_tenant(&tenant, &original, tunnel).map(|()| shares)
    }
}

/// How many frames went to the first PE of their segment, and how many to the second.
#[derive(Debug, Clone, Copy, Default)]
pub struct Shares([u64; 2]);

impl Shares {
    fn one(pe: usize) -> Self {
        Self([0, 1].map(|nth| u64::from(nth == pe)))
    }

    /// Fails if one PE has over twice as many as the other. It needs some hundred flows.
    pub fn check(self) -> anyhow::Result<()> {
        let Self([first, second]) = self;
        ensure!(
            first.max(second) <= 2 * first.min(second),
            "one PE got {first} frames, and the other {second}"
        );
        Ok(())
    }
}

impl AddAssign for Shares {
    fn add_assign(&mut self, other: Self) {
        self.0 = [0, 1].map(|nth| self.0[nth] + other.0[nth]);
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

fn check_tenant(
    packet: &SlicedPacket<'_>,
    original: &SlicedPacket<'_>,
    tunnel: Tunnel,
) -> anyhow::Result<()> {
    let lasting = |packet: &SlicedPacket<'_>| {
        let (source, destination, _, length) = ip(packet)?;
        let payload = packet.ip_payload().context("it is not IP")?;
        let mut untimed = payload.payload.to_vec();
        Stamp::set_time(&mut untimed, 0);
        anyhow::Ok((source, destination, length, payload.ip_number, untimed))
    };
    ensure!(lasting(packet)? == lasting(original)?, "the tenant's packet has changed");
    // A router that treats the label as a hop of its own lowers the TTL twice.
    let (ttl, hops) = (ip(packet)?.2, if tunnel == Tunnel::MplsUdp { 2 } else { 1 });
    ensure!((TTL - hops..TTL).contains(&ttl), "the TTL is {ttl}");
    Ok(())
}

fn check_tunnel<'a>(
    tunnel: Tunnel,
    outer: &SlicedPacket<'a>,
    expected: &Expected,
) -> anyhow::Result<(Shares, SlicedPacket<'a>)> {
    let (pe, payload) = check_outer(tunnel, outer, expected)?;
    let inner = match tunnel {
        Tunnel::MplsUdp => SlicedPacket::from_ip(payload)?,
        _ => SlicedPacket::from_ethernet(payload)?,
    };
    let mac = Workload::pe_mac(Workload::pes(expected.segment)[pe]);
    ensure!(tunnel == Tunnel::MplsUdp || is_for(&inner, mac), "the Router's MAC is wrong");
    Ok((Shares::one(pe), inner))
}

fn check_srv6<'a>(
    outer: &SlicedPacket<'a>,
    expected: &Expected,
) -> anyhow::Result<(Shares, SlicedPacket<'a>)> {
    let (source, destination, ..) = ip(outer)?;
    ensure!(
        is_for(outer, GATEWAY_MAC) && source == VTEP6,
        "it is not from the VTEP to the gateway"
    );
    let pe = Workload::pes(expected.segment)
        .into_iter()
        .position(|pe| Workload::sid(pe, Workload::label(expected.vrf)) == destination)
        .context("it is not for a SID of the segment")?;
    let payload = outer.ip_payload().context("it is not IP")?;
    let protocol = if expected.destination.is_ipv6() { 41 } else { 4 };
    ensure!(payload.ip_number.0 == protocol, "the next header is wrong");
    Ok((Shares::one(pe), SlicedPacket::from_ip(payload.payload)?))
}

/// Returns which of the segment's PEs it is for, and what the tunnel carries.
fn check_outer<'a>(
    tunnel: Tunnel,
    outer: &SlicedPacket<'a>,
    expected: &Expected,
) -> anyhow::Result<(usize, &'a [u8])> {
    let (source, destination, ..) = ip(outer)?;
    ensure!(is_for(outer, GATEWAY_MAC) && source == VTEP, "it is not from the VTEP to the gateway");
    let pe = Workload::pes(expected.segment)
        .into_iter()
        .position(|pe| pe == destination)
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

#[cfg(test)]
mod tests {
    use etherparse::{Ethernet2Header, Ipv4Header, PacketBuilder};

    use super::*;

    /// What a router makes of a frame by RFC 7348, after so many hops.
    fn encapsulated(frame: &[u8], pe: usize, hops: u8) -> Vec<u8> {
        let pe = Workload::pes(0)[pe];
        let (mut ip, rest) = Ipv4Header::from_slice(&frame[Ethernet2Header::LEN..]).unwrap();
        ip.time_to_live -= hops;
        ip.header_checksum = ip.calc_header_checksum();
        let vxlan = [8, 0, 0, 0, 0, 0x03, 0xe8, 0];
        let inner = [&vxlan, &Workload::pe_mac(pe).0[..], &frame[6..14], &ip.to_bytes(), rest];
        let mut outer = Vec::new();
        PacketBuilder::ethernet2([2; 6], GATEWAY_MAC.0)
            .ipv4(VTEP.octets(), pe.octets(), 64)
            .udp(50_000, 4789)
            .write(&mut outer, &inner.concat())
            .unwrap();
        outer
    }

    fn frames() -> Frames {
        let workload = Workload::new(10);
        Frames::with_count(workload, &workload.routes(), 10)
    }

    #[test]
    fn any_change_to_the_tenants_packet_but_one_hop_is_refused() {
        let frames = frames();
        let right = encapsulated(frames.get(3), 0, 1);
        frames.check(&right).unwrap();
        for hops in [0, 2] {
            assert!(frames.check(&encapsulated(frames.get(3), 0, hops)).is_err());
        }
        // The last eight bytes are the time.
        for at in VXLAN_HEADERS + Ethernet2Header::LEN..right.len() - 8 {
            let mut wrong = right.clone();
            wrong[at] ^= 1;
            assert!(frames.check(&wrong).is_err(), "byte {at}");
        }
    }

    #[test]
    fn a_router_that_favours_one_pe_is_refused() {
        let frames = frames();
        let passes_with = |to_second: usize| {
            let output = |nth| encapsulated(frames.get(nth), usize::from(nth < to_second), 1);
            let output = Vec::from_iter((0..10).map(output));
            frames.check_all(output.iter().map(Vec::as_slice)).is_ok()
        };
        assert_eq!([0, 3, 5, 10].map(passes_with), [false, false, true, false]);
    }
}
