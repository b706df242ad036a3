//! Reading a frame for people and for filters. Unlike the pipeline it checks nothing, and looks into
//! anybody's tunnel.

use std::net::IpAddr;

use plait_net::wire::{Frame, IpPacket, UdpHeader, ether_type, protocol, udp_port};
use plait_net::{Encapsulation, Mac};
use zerocopy::FromBytes;

use crate::pipeline::{BOTTOM_OF_STACK, geneve_len, has_ports};

/// What a frame's headers say.
#[derive(Debug, Clone, Copy)]
pub struct Headers {
    /// Of the whole frame.
    pub length: usize,
    /// As on the wire. All zero if the frame ends within its Ethernet header.
    pub outer: Layer,
    /// The tunnel that it is in.
    pub tunnel: Option<TunnelHeaders>,
}

/// An Ethernet header, and the IP header after it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Layer {
    /// Who sent it.
    pub source: Mac,
    /// Whom it is for.
    pub destination: Mac,
    /// The VLAN ids, as in [`Frame`].
    pub ethernet_tag: u32,
    /// What follows the tags.
    pub ether_type: u16,
    /// `None` unless that is a whole IP packet.
    pub ip: Option<IpHeaders>,
}

/// What tells an IP packet's flow, and its TTL.
#[derive(Debug, Clone, Copy)]
pub struct IpHeaders {
    /// The source address.
    pub source: IpAddr,
    /// The destination address.
    pub destination: IpAddr,
    /// The upper-layer protocol.
    pub protocol: u8,
    /// The source and destination ports, if it has any.
    pub ports: Option<[u16; 2]>,
    /// The TTL or hop limit.
    pub ttl: u8,
}

/// A tunnel's own header, and what it carries.
#[derive(Debug, Clone, Copy)]
pub struct TunnelHeaders {
    /// Its kind.
    pub encapsulation: Encapsulation,
    /// The VNI or the top label. SRv6 has neither.
    pub label: Option<u32>,
    /// A bare IP packet has the outer Ethernet addresses here.
    pub inner: Layer,
}

impl Headers {
    pub(crate) fn read(bytes: &[u8], vxlan_port: u16) -> Self {
        let frame = Frame::parse(bytes);
        let tunnel = frame.and_then(|frame| open(&frame, vxlan_port));
        Self {
            length: bytes.len(),
            outer: frame.map(Layer::of).unwrap_or_default(),
            tunnel: tunnel.map(|(encapsulation, label, inner)| TunnelHeaders {
                encapsulation,
                label,
                inner: Layer::of(inner),
            }),
        }
    }

    /// What the tunnel carries, or else the frame itself.
    pub fn innermost(&self) -> Layer {
        self.tunnel.map_or(self.outer, |tunnel| tunnel.inner)
    }
}

impl Layer {
    fn of(frame: Frame<'_>) -> Self {
        let Frame { source, destination, ethernet_tag, ether_type, .. } = frame;
        let ip = ip_packet(&frame).map(|ip| IpHeaders {
            source: ip.source,
            destination: ip.destination,
            protocol: ip.protocol,
            ports: (ip.payload.first_chunk())
                .filter(|_| has_ports(ip.protocol.into()) && ip.fragment_offset.unwrap_or(0) == 0)
                .map(|&[a, b, c, d]| [[a, b], [c, d]].map(u16::from_be_bytes)),
            ttl: ip.ttl,
        });
        Self { source, destination, ethernet_tag, ether_type, ip }
    }
}

fn ip_packet<'a>(frame: &Frame<'a>) -> Option<IpPacket<'a>> {
    IpPacket::parse(frame.payload)
        .filter(|_| matches!(frame.ether_type, ether_type::IPV4 | ether_type::IPV6))
}

/// The kind of tunnel that a frame is in, its VNI or label, and what it carries.
pub(crate) fn open<'a>(
    outer: &Frame<'a>,
    vxlan_port: u16,
) -> Option<(Encapsulation, Option<u32>, Frame<'a>)> {
    let ip = ip_packet(outer).filter(|ip| ip.fragment_offset.is_none())?;
    let bare = |payload: &'a [u8]| {
        let is_ipv6 = payload.first().is_some_and(|first| first >> 4 == 6);
        let ether_type = if is_ipv6 { ether_type::IPV6 } else { ether_type::IPV4 };
        Frame { ethernet_tag: 0, ether_type, payload, ..*outer }
    };
    if ip.source.is_ipv6() && matches!(ip.protocol, protocol::IPV4 | protocol::IPV6) {
        return Some((Encapsulation::Srv6, None, bare(ip.payload)));
    }
    let (udp, payload) =
        UdpHeader::ref_from_prefix(ip.payload).ok().filter(|_| ip.protocol == protocol::UDP)?;
    let mut words = payload.as_chunks().0.iter().map(|word| u32::from_be_bytes(*word));
    let (encapsulation, length) = match udp.destination.get() {
        port if port == vxlan_port => (Encapsulation::Vxlan, 8),
        udp_port::GENEVE => (Encapsulation::Geneve, geneve_len(*payload.first()?)),
        udp_port::MPLS => {
            let label = words.clone().next()? >> 12;
            let rest =
                &payload[4 * (1 + words.position(|entry| entry & BOTTOM_OF_STACK != 0)?)..];
            // MPLS does not say what it carries.
            let is_ip = IpPacket::parse(rest).is_some_and(|ip| ip.bytes.len() == rest.len());
            let inner = if is_ip { bare(rest) } else { Frame::parse(rest)? };
            return Some((Encapsulation::MplsUdp, Some(label), inner));
        }
        _ => return None,
    };
    Some((encapsulation, Some(words.nth(1)? >> 8), Frame::parse(payload.get(length..)?)?))
}
