//! The shortcut into tunnels over IPv4 that carry routed packets.

use std::hint::cold_path;

use plait_net::wire::{EthernetHeader, Ipv4Header, ether_type, udp_port};
use plait_net::{Encapsulation, Mac};

use super::{ROW, Shortcut, addressed, addressing};
use crate::lanes::{Lanes, PerLane};
use crate::pipeline::columns::Columns;
use crate::pipeline::decapsulate::{BOTTOM_OF_STACK, VNI_IS_VALID};
use crate::pipeline::rows::Rows;
use crate::tables::{PLAIN_GENEVE, Setup, Shape, VtepKey, Wiring};
use crate::{BURST, Packet};

impl Shortcut {
    #[inline(always)]
    pub(super) fn note_far_ends(&self, columns: &mut Columns) {
        for lane in 0..BURST {
            columns.tunnel[lane] = Some(VtepKey::of_v4(u32::from_be(self.words[3][lane])));
        }
    }

    /// Puts each tunnel's inner packet in place of the outer. Returns the lanes where that is IPv6,
    /// and those that it cannot open.
    #[inline(always)]
    pub(super) fn open_tunnels<'a>(
        &mut self,
        wiring: &Wiring,
        packets: &'a [impl Packet],
        lanes: Lanes,
        rows: &mut Rows<'a, ROW>,
        columns: &mut Columns,
    ) -> (Lanes, Lanes) {
        let opener = Opener::new(wiring);
        let (mut services, mut overheads) = (PerLane::all(0), PerLane::all(0));
        let (mut v6, mut closed) = (Lanes::default(), Lanes::default());
        for lane in lanes {
            if let Some(packet) = packets.get(lane)
                && let Some(datagram) =
                    packet.data().get(usize::from(columns.offset[lane]) + Ipv4Header::LEN..)
                && let Some(inner) =
                    opener.open(datagram, columns.length[lane] - Ipv4Header::LEN as u16)
            {
                rows.0[lane] = inner.row;
                (services[lane], overheads[lane]) = (inner.service, inner.overhead);
                v6.insert_if(lane, inner.is_ipv6);
            } else {
                cold_path();
                closed.insert(lane);
            }
        }
        for lane in 0..BURST {
            let inside = columns.length[lane].saturating_sub(overheads[lane]);
            self.room[lane] = if overheads[lane] == 0 { self.room[lane] } else { inside };
            columns.offset[lane] = columns.offset[lane].wrapping_add(overheads[lane]);
        }

        let (lanes, vrf_of) =
            (lanes - closed, |service| wiring.services.get(service).map(|vrf| vrf.0));
        if let Some(vrf) = lanes.common(&services).and_then(vrf_of) {
            for lane in 0..BURST {
                columns.vrf[lane] = if overheads[lane] == 0 { columns.vrf[lane] } else { vrf };
            }
        } else {
            for lane in lanes {
                match vrf_of(services[lane]) {
                    Some(vrf) => columns.vrf[lane] = vrf,
                    None => closed.insert(lane),
                }
            }
        }
        (v6 - closed, closed)
    }
}

/// The destination port and what follows, if a UDP header states this length and no checksum.
#[inline(always)]
fn unchecked_datagram(datagram: &[u8], length: u16) -> Option<(u16, &[u8])> {
    let (udp, payload) = datagram.split_first_chunk()?;
    let udp = u64::from_be_bytes(*udp);
    (udp as u32 == u32::from(length) << 16).then_some(((udp >> 32) as u16, payload))
}

/// The key of the VNI in a VXLAN header, or in a GENEVE header that has no flags or options.
#[inline(always)]
fn plain_vni(encapsulation: Encapsulation, &[a, b, c, d, vni @ ..]: &[u8; 8]) -> Option<u32> {
    let is_plain = match encapsulation {
        Encapsulation::Vxlan => a & VNI_IS_VALID != 0,
        _ => u32::from_be_bytes([a, b, c, d]) == PLAIN_GENEVE,
    };
    is_plain.then_some(Wiring::key(encapsulation, u32::from_be_bytes(vni) >> 8))
}

/// What a tunnel holds.
struct Inner<'a> {
    /// Its key in [`Wiring::services`].
    service: u32,
    /// From the outer IP header to the inner.
    overhead: u16,
    is_ipv6: bool,
    row: &'a [u8; ROW],
}

struct Opener<'w> {
    wiring: &'w Wiring,
    vxlan_port: u16,
    for_us_v4: u64,
    for_us_v6: u64,
}

impl<'w> Opener<'w> {
    #[inline(always)]
    fn new(wiring: &'w Wiring) -> Self {
        let Setup { vxlan_port, router_mac, .. } = wiring.setup;
        Self {
            wiring,
            vxlan_port,
            for_us_v4: addressed(router_mac, ether_type::IPV4),
            for_us_v6: addressed(router_mac, ether_type::IPV6),
        }
    }

    #[inline(always)]
    fn is_anycast(&self, addressing: u64) -> bool {
        let [a, b, mac @ ..] = addressing.to_le_bytes();
        matches!(u16::from_be_bytes([a, b]), ether_type::IPV4 | ether_type::IPV6)
            && self.wiring.is_anycast_mac(Mac(mac))
    }

    #[inline(always)]
    fn open_frame<'a>(&self, encapsulation: Encapsulation, payload: &'a [u8]) -> Option<Inner<'a>> {
        const HEADERS: usize = 8 + EthernetHeader::LEN;
        let head: &[u8; HEADERS + ROW] = payload.first_chunk()?;
        let addressing = addressing(&head[8..], 12)?;
        let service = plain_vni(encapsulation, head.first_chunk()?)?;
        (addressing == self.for_us_v4
            || addressing == self.for_us_v6
            || self.is_anycast(addressing))
        .then_some(Inner {
            service,
            overhead: Shape::VxlanOverV4.header_len() as u16,
            is_ipv6: addressing as u16 != self.for_us_v4 as u16,
            row: head.last_chunk()?,
        })
    }

    /// Takes the rest of a frame from its UDP header on, and the length that that must state.
    #[inline(always)]
    fn open<'a>(&self, datagram: &'a [u8], length: u16) -> Option<Inner<'a>> {
        let (port, payload) = unchecked_datagram(datagram, length)?;
        if port == self.vxlan_port {
            self.open_frame(Encapsulation::Vxlan, payload)
        } else if port == udp_port::GENEVE {
            self.open_frame(Encapsulation::Geneve, payload)
        } else {
            let head: &[u8; 4 + ROW] = payload.first_chunk()?;
            let entry = u32::from_be_bytes(*head.first_chunk()?);
            (port == udp_port::MPLS && entry & BOTTOM_OF_STACK != 0).then_some(Inner {
                service: Wiring::key(Encapsulation::MplsUdp, entry >> 12),
                overhead: Shape::MplsOverV4.header_len() as u16,
                is_ipv6: head[4] >> 4 == 6,
                row: head.last_chunk()?,
            })
        }
    }
}
