//! Finishing the TCP and UDP checksums that a virtual peer left to hardware which is not there.
//!
//! Such a field holds the sum of the pseudo-header. A finished checksum that happens to have that
//! value comes out the same when it is computed again.

use plait_net::checksum::Sum;
use plait_net::wire::{Frame, IpPacket, UdpHeader, ether_type, protocol, udp_port};

use super::Context;
use super::decapsulate::geneve_len;
use crate::Event;

impl Context<'_> {
    pub(super) fn finish_checksums(self, frame: &mut [u8]) {
        let Some(bytes) = ip_payload(frame) else { return };
        // An outer checksum is computed as if the inner one were finished.
        if let Some(inner) = self.tunnelled(bytes) {
            self.finish(inner);
        }
        self.finish(bytes);
    }

    fn tunnelled(self, bytes: &mut [u8]) -> Option<&mut [u8]> {
        let packet = IpPacket::parse(bytes).filter(|packet| packet.fragment_offset.is_none())?;
        if matches!(packet.protocol, protocol::IPV4 | protocol::IPV6) {
            let start = packet.header_len();
            return bytes.get_mut(start..);
        }
        let (protocol::UDP, &[_, _, a, b, _, _, _, _, first, ..]) =
            (packet.protocol, packet.payload)
        else {
            return None;
        };
        let start = packet.header_len() + UdpHeader::LEN;
        match u16::from_be_bytes([a, b]) {
            port if port == self.tables.wiring.setup.vxlan_port => {
                ip_payload(bytes.get_mut(start + 8..)?)
            }
            udp_port::GENEVE => ip_payload(bytes.get_mut(start + geneve_len(first)..)?),
            udp_port::MPLS => bytes.get_mut(start + 4..),
            _ => None,
        }
    }

    fn finish(self, bytes: &mut [u8]) {
        let Some(packet) = IpPacket::parse(bytes).filter(|packet| packet.fragment_offset.is_none())
        else {
            return;
        };
        let field = match packet.protocol {
            protocol::TCP => 16,
            protocol::UDP => 6,
            _ => return,
        };
        if packet.payload.get(field..field + 2) == Some(&packet.pseudo_header().folded()) {
            let sum = Sum::of(packet.payload);
            let checksum =
                if packet.protocol == protocol::UDP { sum.udp_checksum() } else { sum.checksum() };
            let start = packet.header_len() + field;
            bytes[start..start + 2].copy_from_slice(&checksum);
            self.counters.note(Event::ChecksumFinished);
        }
    }
}

fn ip_payload(bytes: &mut [u8]) -> Option<&mut [u8]> {
    let frame = Frame::parse(bytes)
        .filter(|frame| matches!(frame.ether_type, ether_type::IPV4 | ether_type::IPV6))?;
    let start = bytes.len() - frame.payload.len();
    bytes.get_mut(start..)
}
