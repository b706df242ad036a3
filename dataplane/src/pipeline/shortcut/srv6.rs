//! The shortcut into SRv6 without a segment routing header.

use plait_net::VrfId;
use plait_net::wire::{EthernetHeader, Ipv6Header, ether_type};

use super::{ROW, Shortcut, addressed, addressing};
use crate::lanes::Lanes;
use crate::pipeline::columns::Columns;
use crate::pipeline::ip::Version;
use crate::pipeline::receive::Receiver;
use crate::pipeline::rows::Rows;
use crate::pipeline::srv6::carries_ipv6;
use crate::tables::VtepKey;
use crate::{BURST, Packet};

const HEADERS: usize = EthernetHeader::LEN + Ipv6Header::LEN;

impl Shortcut {
    /// Reads the inner packets of untagged frames for our SIDs. Returns the lanes that it has read,
    /// and those of them that hold IPv6. It is kept out of the loops that other tunnels pass.
    #[inline(never)]
    pub(super) fn read_srv6<'a>(
        &mut self,
        receiver: &Receiver<'_>,
        packets: &'a [impl Packet],
        lanes: Lanes,
        rows: &mut Rows<'a, ROW>,
        columns: &mut Columns,
    ) -> (Lanes, Lanes) {
        let (mut read, mut v6) = (Lanes::default(), Lanes::default());
        let Some(ingress) = receiver.untagged.ok().filter(|it| it.vrf == VrfId::UNDERLAY) else {
            return (read, v6);
        };
        let wiring = &receiver.context.tables.wiring;
        let (wanted, mut last) = (addressed(ingress.mac, ether_type::IPV6), (0, false, None));
        for lane in lanes {
            if let Some(packet) = packets.get(lane).filter(|packet| !packet.is_chained())
                && let frame = packet.data()
                && let Some(head) = frame.first_chunk::<{ HEADERS + ROW }>()
                && addressing(head, 12) == Some(wanted)
                && let Ok(outer) =
                    u128::check(&frame[EthernetHeader::LEN..], ingress.mtu.into(), false)
                // With the low ECN bit clear outside, the inner header stays as it is.
                && outer.traffic_class & 1 == 0
                && outer.source >> 120 != 0
                && outer.source >> 120 != 0xff
                && let Some(is_ipv6) = carries_ipv6(outer.protocol)
                && let Some(vrf) = {
                    if (outer.destination, is_ipv6) != (last.0, last.1) {
                        let vrf = wiring.vrf_of_sid(outer.destination, is_ipv6);
                        last = (outer.destination, is_ipv6, vrf);
                    }
                    last.2
                }
                && let Some(row) = head.last_chunk()
                && lane < BURST
            {
                rows.0[lane] = row;
                self.room[lane] = (outer.length - Ipv6Header::LEN) as u16;
                (columns.vrf[lane], columns.offset[lane]) = (vrf.0, HEADERS as u16);
                columns.tunnel[lane] = Some(VtepKey::of_v6(outer.source));
                read.insert(lane);
                v6.insert_if(lane, is_ipv6);
            }
        }
        (read, v6)
    }
}
