//! The first stage: from a frame to the address to look up.

use std::hint::cold_path;
use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::wire::{Frame, ether_type, protocol};
use plait_net::{PortId, VrfId};

use super::decapsulate::{Content, Inner};
use super::ip::{Header, Version};
use super::{Context, Exit, Lane, decapsulate, srv6};
use crate::tables::Ingress;
use crate::{Arrival, DropReason, Event, Packet, Purpose};

pub struct Receiver<'a> {
    pub(super) context: Context<'a>,
    pub(super) port: PortId,
    pub(super) untagged: Result<&'a Ingress, DropReason>,
}

impl<'a> Receiver<'a> {
    #[inline(always)]
    pub fn new(context: Context<'a>, port: PortId) -> Self {
        Self { context, port, untagged: Self::interface(context, port, 0) }
    }

    /// How far from a frame's start the next cache line is that it may need. A tunnel's headers reach
    /// into a second line, and other packets may need the room for a tunnel.
    #[inline(always)]
    pub(super) fn second_line(&self) -> isize {
        if self.untagged.is_ok_and(|ingress| ingress.vrf == VrfId::UNDERLAY) { 64 } else { -1 }
    }

    #[inline(always)]
    pub(super) fn interface(
        context: Context<'a>,
        port: PortId,
        ethernet_tag: u32,
    ) -> Result<&'a Ingress, DropReason> {
        let ingress = context
            .tables
            .wiring
            .interfaces_of(port)
            .get(ethernet_tag)
            .ok_or(DropReason::NoInterface)?;
        let receiving =
            context.tables.interfaces[ingress.interface.index()].receiving.load(Relaxed);
        if receiving >> port.0 & 1 == 1 { Ok(ingress) } else { Err(DropReason::InterfaceDown) }
    }

    #[inline(always)]
    pub fn receive(&self, packet: &mut impl Packet, lane: &mut Lane) -> Result<IpAddr, Exit> {
        let bytes = packet.data();
        let frame = Frame::parse(bytes).ok_or(DropReason::Truncated)?;
        lane.offset = (bytes.len() - frame.payload.len()) as u16;
        let ingress = match frame.ethernet_tag {
            0 => self.untagged,
            tag => Self::interface(self.context, self.port, tag),
        };
        let ingress = match ingress {
            Ok(ingress) if ingress.mac == frame.destination && !packet.is_chained() => ingress,
            _ => return Err(self.not_for_routing(packet, ingress, lane)),
        };
        self.arrive(ingress, bytes.len(), lane);
        match frame.ether_type {
            ether_type::IPV4 => self.receive_ip::<u32>(packet, ingress, lane),
            ether_type::IPV6 => self.receive_ip::<u128>(packet, ingress, lane),
            ether_type::ARP => Err(Exit::Punt(Purpose::Neighbor)),
            _ => Err(DropReason::UnknownEtherType.into()),
        }
    }

    #[inline(always)]
    fn arrive(&self, ingress: &Ingress, length: usize, lane: &mut Lane) {
        self.context.counters.note_received(ingress.interface, 1, length);
        lane.arrival = Arrival::on(ingress.interface, ingress.vrf);
    }

    /// Sorts out frames that are not addressed to a working interface alone.
    #[cold]
    fn not_for_routing(
        &self,
        packet: &impl Packet,
        ingress: Result<&Ingress, DropReason>,
        lane: &mut Lane,
    ) -> Exit {
        lane.arrival = Arrival::own(VrfId::UNDERLAY);
        let Some(frame) = Frame::parse(packet.data()) else { return DropReason::Truncated.into() };
        if (frame.ether_type, frame.ethernet_tag) == (ether_type::SLOW, 0) {
            return Exit::Punt(Purpose::Lacp(self.port));
        }
        let ingress = match ingress {
            Err(reason) => return reason.into(),
            Ok(ingress) if !frame.destination.is_group() && frame.destination != ingress.mac => {
                return DropReason::OtherMac.into();
            }
            Ok(ingress) => ingress,
        };
        self.arrive(ingress, packet.data().len(), lane);
        let limit = ingress.mtu.into();
        let length = match frame.ether_type {
            _ if packet.is_chained() => Err(DropReason::Oversize),
            ether_type::ARP => return Exit::Punt(Purpose::Neighbor),
            ether_type::IPV4 => u32::check(frame.payload, limit, false).map(|header| header.length),
            ether_type::IPV6 => {
                u128::check(frame.payload, limit, false).map(|header| header.length)
            }
            _ => Err(DropReason::UnknownEtherType),
        };
        match length {
            Ok(length) => self.context.receive_group(&frame.payload[..length], lane),
            Err(reason) => reason.into(),
        }
    }

    #[inline(always)]
    fn receive_ip<V: Version>(
        &self,
        packet: &mut impl Packet,
        ingress: &Ingress,
        lane: &mut Lane,
    ) -> Result<IpAddr, Exit> {
        let (ip_verified, udp_verified) =
            (packet.ip_checksum_verified(), packet.udp_checksum_verified());
        let bytes =
            packet.data_mut().get_mut(usize::from(lane.offset)..).ok_or(DropReason::Truncated)?;
        let header = V::check(bytes, ingress.mtu.into(), ip_verified)?;
        if ingress.vrf == VrfId::UNDERLAY
            && let Some(inner) = self.open_tunnel(&header, bytes, udp_verified)?
        {
            lane.arrival.tunnel = Some(header.source.vtep_key());
            lane.offset += inner.offset as u16;
            if let Content::Frame { .. } = inner.content {
                lane.hash = header.hash(self.context.seed, bytes);
            }
            let bytes = bytes.get_mut(inner.offset..header.length).ok_or(DropReason::Truncated)?;
            return match inner.content {
                Content::Packet { vrf, is_ipv6 } => {
                    lane.arrival.vrf = vrf;
                    match is_ipv6 {
                        false => self.receive_inner::<u32>(bytes, header.traffic_class, lane),
                        true => self.receive_inner::<u128>(bytes, header.traffic_class, lane),
                    }
                }
                Content::Frame { end, origin, may_be_tagged } => self.receive_frame(
                    (end, origin, may_be_tagged),
                    bytes,
                    header.traffic_class,
                    lane,
                ),
            };
        }
        self.admit(&header, bytes, lane)
    }

    /// `None` if a packet of the underlay is in no tunnel that ends here.
    #[inline(always)]
    fn open_tunnel<V: Version>(
        &self,
        header: &Header<V>,
        bytes: &[u8],
        udp_verified: bool,
    ) -> Result<Option<Inner>, DropReason> {
        let (wiring, destination) = (&self.context.tables.wiring, header.destination.to_ip());
        if V::vtep(wiring) == Some(header.destination) || wiring.is_anycast(destination) {
            return match header.protocol {
                protocol::UDP => decapsulate::open(wiring, header, bytes, udp_verified),
                _ => Ok(None),
            };
        }
        match (destination, wiring.setup.locator) {
            (IpAddr::V6(sid), Some(locator)) if locator.contains(destination) => {
                srv6::open(wiring, header, sid.to_bits(), bytes).map(Some)
            }
            _ => Ok(None),
        }
    }

    #[inline(always)]
    pub(super) fn receive_inner<V: Version>(
        &self,
        bytes: &mut [u8],
        outer_class: u8,
        lane: &mut Lane,
    ) -> Result<IpAddr, Exit> {
        let header = V::check(bytes, usize::MAX, false)?;
        decapsulate::carry_ecn(outer_class, &header, bytes)?;
        self.context.counters.note(Event::Decapsulated);
        self.admit(&header, bytes, lane)
    }

    #[inline(always)]
    fn admit<V: Version>(
        &self,
        header: &Header<V>,
        bytes: &[u8],
        lane: &mut Lane,
    ) -> Result<IpAddr, Exit> {
        lane.describe(self.context, header, bytes);
        if V::needs_screening(header) {
            cold_path();
            self.context.screen(&bytes[..header.length], lane)?;
        }
        Ok(header.destination.to_ip())
    }
}

impl Lane {
    #[inline(always)]
    pub(super) fn describe<V: Version>(
        &mut self,
        context: Context<'_>,
        header: &Header<V>,
        bytes: &[u8],
    ) {
        self.hash = header.hash(context.seed, bytes);
        self.length = header.length as u16;
        self.is_ipv6 = V::IS_IPV6;
        self.is_expiring = header.ttl <= 1;
    }
}
