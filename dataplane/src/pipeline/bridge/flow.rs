//! What tells a frame's flow from others.

use plait_net::wire::{Ipv4Header, ether_type};

use super::{Header, word};
use crate::pipeline::flow_hash::Seed;
use crate::pipeline::ip::has_ports;
use crate::pipeline::shortcut::ROW;

/// Two addresses, a protocol and two ports.
type Flow = [u32; 4];

/// Of a [`ROW`] in little-endian words. Fragments go without ports. It has no branch, so that it
/// can be SIMD.
#[inline(always)]
pub fn of_ipv4([first, second, third, source, destination, ports]: [u32; ROW / 4]) -> Flow {
    let is_whole =
        u32::from_be(second) & u32::from(Ipv4Header::MORE_FRAGMENTS | Ipv4Header::OFFSET) == 0;
    let protocol = third >> 8 & 0xff;
    let has_ports = (first & 0xff == 0x45) & is_whole & has_ports(protocol);
    [source, destination, protocol, if has_ports { ports } else { 0 }]
}

impl Header {
    /// Of the IP packet in a frame, or else of its addresses.
    #[inline(always)]
    pub(in crate::pipeline) fn flow(self, seed: &Seed, payload: &[u8]) -> Flow {
        if self.carries(ether_type::IPV4)
            && let Some(row) = payload.first_chunk::<ROW>()
        {
            of_ipv4(std::array::from_fn(|nth| u32::from_le_bytes(row.as_chunks().0[nth])))
        } else if self.carries(ether_type::IPV6)
            && let Some(head) = payload.first_chunk::<44>()
        {
            let address = |at| u128::from(word(head, at + 8)) << 64 | u128::from(word(head, at));
            let [source, destination] = seed.condense(address(8), address(24));
            let flow_label = u32::from_be(word(head, 0) as u32) & 0xf_ffff;
            let ports = (word(head, 36) >> 32) as u32;
            let protocol = head[6].into();
            [source, destination, protocol, if has_ports(protocol) { ports } else { flow_label }]
        } else {
            let (to, from) = (self.destination.0, self.rest);
            [to as u32, (to >> 32) as u32, from as u32, (from >> 32) as u32]
        }
    }
}
