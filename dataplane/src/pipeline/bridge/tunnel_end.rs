//! The first stage for frames that come through tunnels: in general, and as a shortcut for the
//! ordinary ones. They keep the outer packet's hash, which its source port makes that of a flow.

#![expect(
    clippy::needless_range_loop,
    reason = "loops over an index are vectorised; over zipped iterators they are not"
)]

use std::net::IpAddr;

use plait_net::Encapsulation;
use plait_net::wire::{EthernetHeader, Frame, Ipv4Header, ether_type};

use super::{Bridged, Frames, Header, Origin};
use crate::lanes::Lanes;
use crate::pipeline::columns::Columns;
use crate::pipeline::decapsulate::{BOTTOM_OF_STACK, VNI_IS_VALID, carry_ecn};
use crate::pipeline::ip::Version;
use crate::pipeline::receive::Receiver;
use crate::pipeline::shortcut::unchecked_datagram;
use crate::pipeline::{Exit, Lane};
use crate::tables::{BridgeEnd, Wiring};
use crate::{BURST, DropReason, Event, Packet};

impl Receiver<'_> {
    /// Takes all that a tunnel carries. Only a packet that the IRB is to route gets an address.
    pub(in crate::pipeline) fn receive_frame(
        &self,
        (end, origin, may_be_tagged): (BridgeEnd, Origin, bool),
        bytes: &mut [u8],
        outer_class: u8,
        lane: &mut Lane,
    ) -> Result<IpAddr, Exit> {
        let (context, bridge) = (self.context, end.bridge.bridge());
        let frame = Frame::parse(bytes).ok_or(DropReason::Truncated)?;
        let (header, header_len) = (Header::of(bridge, &frame), bytes.len() - frame.payload.len());
        // VXLAN carries no tag (RFC 7348 6.1), but MPLS may carry its sender's (RFC 7432 6.1).
        if header_len > EthernetHeader::LEN + if may_be_tagged { 4 } else { 0 } {
            return Err(DropReason::InnerVlan.into());
        }
        let payload = &mut bytes[header_len..];
        lane.offset += header_len as u16;
        lane.length = payload.len() as u16;

        let setup = &context.tables.wiring.setup;
        if let Some(irb) = setup.bridges[bridge.index()].irb
            && end.gateways.contains(&header.destination)
            && header.is_ip()
            && header.is_ordinary(payload)
        {
            context.counters.note_received(irb, 1, header_len + payload.len());
            lane.arrival.vrf = setup.interfaces[irb.index()].vrf;
            return match header.ether_type() {
                ether_type::IPV4 => self.receive_inner::<u32>(payload, outer_class, lane),
                _ => self.receive_inner::<u128>(payload, outer_class, lane),
            };
        }
        match header.ether_type() {
            ether_type::IPV4 => mark_congestion::<u32>(outer_class, payload)?,
            ether_type::IPV6 => mark_congestion::<u128>(outer_class, payload)?,
            _ => {}
        }
        context.counters.note(Event::Decapsulated);
        let is_ordinary = origin == Origin::Tunnel
            && header.is_ordinary(payload)
            && !end.gateways.contains(&header.destination);
        Err(if is_ordinary {
            Exit::Ordinary(header)
        } else {
            Exit::Special(Bridged { header, origin })
        })
    }
}

/// A bridge passes a faulty IP packet on as it is.
fn mark_congestion<V: Version>(outer_class: u8, payload: &mut [u8]) -> Result<(), DropReason> {
    match (outer_class & 1 == 1).then(|| V::check(payload, usize::MAX, false)) {
        Some(Ok(header)) => carry_ecn(outer_class, &header, payload),
        _ => Ok(()),
    }
}

impl Frames {
    /// Takes the ordinary frames out of some tunnel packets that the shortcut has checked.
    #[inline(always)]
    pub fn take_from_tunnels(
        &mut self,
        wiring: &Wiring,
        packets: &[impl Packet],
        lanes: Lanes,
        outer: &Columns,
    ) -> Lanes {
        let (mut left, mut last) = (Lanes::default(), (u32::MAX, None));
        let (mut overheads, vxlan_port) = ([0; BURST], wiring.setup.vxlan_port);
        for lane in lanes {
            let start = usize::from(outer.offset[lane]);
            if let Some(packet) = packets.get(lane)
                && let Some(datagram) = packet
                    .data()
                    .get(start + Ipv4Header::LEN..start + usize::from(outer.length[lane]))
                && let Some((service, frame)) = open(vxlan_port, datagram)
                && let Some(end) = {
                    if service != last.0 {
                        last = (service, wiring.bridges.get(service).filter(|end| !end.is_flooded));
                    }
                    last.1
                }
                && let Some((head, payload)) = frame.split_first_chunk()
                && let header = Header::read(end.bridge, head)
                && header.is_ordinary(payload)
                && header.destination != end.gateways[0]
                && header.destination != end.gateways[1]
            {
                self.set_header(lane, header);
                overheads[lane] = outer.length[lane] - payload.len() as u16;
            } else {
                left.insert(lane);
            }
        }
        let columns = &mut self.columns;
        for lane in 0..BURST {
            // The other lanes may hold frames from circuits.
            let is_ours = overheads[lane] != 0;
            let pick = |ours: u16, other: u16| if is_ours { ours } else { other };
            let (offset, length) = (outer.offset[lane], outer.length[lane]);
            columns.offset[lane] = pick(offset.wrapping_add(overheads[lane]), columns.offset[lane]);
            columns.length[lane] = pick(length.wrapping_sub(overheads[lane]), columns.length[lane]);
            columns.interface[lane] = pick(outer.interface[lane], columns.interface[lane]);
            columns.hash[lane] = if is_ours { outer.hash[lane] } else { columns.hash[lane] };
        }
        (columns.tunnel, columns.tunnelled) = (outer.tunnel, lanes - left);
        self.ordinary = self.ordinary | (lanes - left);
        lanes - left
    }
}

/// A datagram's key in [`Wiring::bridges`], and what it carries.
#[inline(always)]
fn open(vxlan_port: u16, datagram: &[u8]) -> Option<(u32, &[u8])> {
    let (port, payload) = unchecked_datagram(datagram, datagram.len() as u16)?;
    if port == vxlan_port {
        let (&[flags, _, _, _, vni @ ..], frame) = payload.split_first_chunk::<8>()?;
        let key = Wiring::key(Encapsulation::Vxlan, u32::from_be_bytes(vni) >> 8);
        (flags & VNI_IS_VALID != 0).then_some((key, frame))
    } else {
        let (entry, frame) = payload.split_first_chunk()?;
        let entry = u32::from_be_bytes(*entry);
        (port == Encapsulation::MplsUdp.udp_port() && entry & BOTTOM_OF_STACK != 0)
            .then_some((Wiring::key(Encapsulation::MplsUdp, entry >> 12), frame))
    }
}
