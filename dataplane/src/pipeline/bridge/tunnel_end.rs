//! The first stage for frames that come through tunnels: in general, and as a shortcut for the
//! ordinary ones. They keep the outer packet's hash, which its source port makes that of a flow.

use std::net::IpAddr;

use plait_net::Encapsulation;
use plait_net::wire::{
    EthernetHeader, Frame, Ipv4Header, UdpHeader, ether_type, protocol, udp_port,
};

use super::{Bridged, Frames, Header, LEAST_PAYLOAD, Origin, word};
use crate::cpu::Avx2;
use crate::lanes::{Lanes, PerLane};
use crate::macs::MacKey;
use crate::pipeline::columns::Columns;
use crate::pipeline::decapsulate::{BOTTOM_OF_STACK, VNI_IS_VALID, carry_ecn};
use crate::pipeline::ip::Version;
use crate::pipeline::receive::Receiver;
use crate::pipeline::rows::Rows;
use crate::pipeline::{Exit, Lane};
use crate::tables::{BridgeEnd, PLAIN_GENEVE, Shape, Wiring};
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
        let frame = Frame::parse(bytes)
            .filter(|frame| frame.payload.len() >= LEAST_PAYLOAD)
            .ok_or(DropReason::Truncated)?;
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

/// From a UDP header to the eighth byte of the payload of a frame in VXLAN.
const HEAD: usize = UdpHeader::LEN + 8 + EthernetHeader::LEN + 8;

/// What is read of each tunnel packet, besides its frame's header. The words are little-endian.
struct Heads {
    /// The UDP header, and the eight bytes after it.
    words: [PerLane<u32>; 4],
    /// From the top: the frame's type, the next header if that is IPv6, and its first byte.
    frames: PerLane<u32>,
}

impl Frames {
    /// Takes the ordinary IP frames out of some tunnel packets that the shortcut has checked.
    #[inline(always)]
    pub fn take_from_tunnels(
        &mut self,
        simd: Avx2,
        wiring: &Wiring,
        packets: &[impl Packet],
        lanes: Lanes,
        outer: &Columns,
    ) -> Lanes {
        let vxlan_port = wiring.setup.vxlan_port;
        let mut heads = Heads { words: [PerLane::all(0); 4], frames: PerLane::all(0) };
        self.copy_heads(packets, lanes, outer, &mut heads.frames).read(simd, 0, &mut heads.words);
        let (mut services, mut overheads) = (PerLane::all(0), PerLane::all(0));
        let lanes = lanes & Self::open(vxlan_port, &heads, outer, &mut services, &mut overheads);
        let lanes = self.find_bridges(wiring, lanes, &services);
        if lanes.is_empty() {
            return lanes;
        }
        let columns = &mut self.columns;
        // The other lanes may hold frames from circuits.
        lanes.blend(&mut columns.offset, |lane| outer.offset[lane].wrapping_add(overheads[lane]));
        lanes.blend(&mut columns.length, |lane| outer.length[lane].wrapping_sub(overheads[lane]));
        lanes.blend(&mut columns.interface, |lane| outer.interface[lane]);
        lanes.blend(&mut columns.hash, |lane| outer.hash[lane]);
        (columns.tunnel, columns.tunnelled) = (outer.tunnel, lanes);
        (self.ordinary, self.intact) = (self.ordinary | lanes, self.intact | lanes);
        lanes
    }

    /// The frames' destinations have no bridge yet.
    #[inline(always)]
    fn copy_heads<'a>(
        &mut self,
        packets: &'a [impl Packet],
        lanes: Lanes,
        outer: &Columns,
        frames: &mut PerLane<u32>,
    ) -> Rows<'a, HEAD> {
        let mut rows = Rows::new();
        lanes.each(
            #[inline(always)]
            |lane| {
                let start = usize::from(outer.offset[lane]) + Ipv4Header::LEN;
                if let Some(head) =
                    packets.get(lane).and_then(|it| it.data().get(start..start + HEAD))
                    && let Some(head) = head.first_chunk()
                {
                    rows.0[lane] = head;
                    let has_vni = head[2..4] != udp_port::MPLS.to_be_bytes();
                    let frame = if has_vni { &head[16..] } else { &head[12..HEAD - 4] };
                    frames[lane] = u32::from_le_bytes([
                        frame[0],
                        frame[EthernetHeader::LEN + 6],
                        frame[12],
                        frame[13],
                    ]);
                    let (destination, rest) = (MacKey(word(frame, 0)), word(frame, 6));
                    self.set_header(lane, Header { destination, rest });
                }
            },
        );
        rows
    }

    /// Finds each lane's key in [`Wiring::bridges`], and how far its payload is from the outer IP
    /// header. Returns the lanes with ordinary frames. It must have no branch, or it is not made SIMD.
    #[inline(always)]
    fn open(
        vxlan_port: u16,
        heads: &Heads,
        outer: &Columns,
        services: &mut PerLane<u32>,
        overheads: &mut PerLane<u16>,
    ) -> Lanes {
        let Heads { words: [ports, sizes, first, second], frames } = heads;
        let mut found = PerLane::all(0);
        for lane in 0..BURST {
            let (first, second) = (u32::from_be(first[lane]), u32::from_be(second[lane]));
            let (port, sizes) = (u32::from_be(ports[lane]) as u16, u32::from_be(sizes[lane]));
            let (kind, length) = (u32::from_be(frames[lane]) as u16, outer.length[lane]);
            let (is_vxlan, is_mpls) = (port == vxlan_port, port == udp_port::MPLS);
            let (service, outer_len) = if !is_mpls {
                let kind = if is_vxlan { Encapsulation::Vxlan } else { Encapsulation::Geneve };
                (Wiring::key(kind, second >> 8), Shape::VxlanOverV4.outer_len() as u16)
            } else {
                (
                    Wiring::key(Encapsulation::MplsUdp, first >> 12),
                    Shape::MplsOverV4.outer_len() as u16,
                )
            };
            let is_tunnel = is_vxlan & ((first >> 24) as u8 & VNI_IS_VALID != 0)
                | (port == udp_port::GENEVE) & (first == PLAIN_GENEVE)
                | is_mpls & (first & BOTTOM_OF_STACK != 0);
            let is_unchecked =
                sizes == u32::from(length.wrapping_sub(Ipv4Header::LEN as u16)) << 16;
            let is_ordinary = (frames[lane] & 1 == 0)
                & ((kind == ether_type::IPV4)
                    | (kind == ether_type::IPV6) & ((frames[lane] >> 8) as u8 != protocol::ICMPV6));
            let fits = length >= (Ipv4Header::LEN + HEAD) as u16;
            found[lane] = u8::from(is_tunnel & is_unchecked & is_ordinary & fits);
            (services[lane], overheads[lane]) = (service, outer_len + EthernetHeader::LEN as u16);
        }
        Lanes::with_bit(&found, 0)
    }

    /// Returns the lanes that have a bridge, and are not for its IRB.
    #[inline(always)]
    fn find_bridges(&mut self, wiring: &Wiring, lanes: Lanes, services: &PerLane<u32>) -> Lanes {
        let end_of = |service| wiring.bridges.get(service).filter(|end| !end.is_flooded).copied();
        let mut found = PerLane::all(0);
        if let Some(service) = lanes.common(services) {
            let Some(end) = end_of(service) else { return Lanes::default() };
            for lane in 0..BURST {
                found[lane] = u8::from(self.enter(lane, end, lanes.contains(lane)));
            }
        } else {
            for lane in lanes {
                found[lane] =
                    u8::from(end_of(services[lane]).is_some_and(|end| self.enter(lane, end, true)));
            }
        }
        lanes & Lanes::with_bit(&found, 0)
    }

    /// Puts a frame that is ours into a bridge, and returns whether it is not for the IRB.
    #[inline(always)]
    fn enter(&mut self, lane: usize, end: BridgeEnd, is_ours: bool) -> bool {
        let Header { destination, rest } = self.header(lane);
        let key = end.bridge.with_mac(destination.0);
        self.set_header(
            lane,
            Header { destination: if is_ours { key } else { destination }, rest },
        );
        (key != end.gateways[0]) & (key != end.gateways[1])
    }
}
