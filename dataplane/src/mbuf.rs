//! DPDK's buffers as the pipeline's packets.

use std::borrow::Cow;

use plait_net::wire::Ipv6Header;
use plait_ports::{Checksum, Mbuf, Pool, Shared};

use crate::{Buffers, Packet};

impl Packet for Mbuf {
    type Shared = Shared;

    fn share(self, head: usize) -> Shared {
        self.share(head)
    }

    fn end_with(&mut self, shared: &Shared) -> bool {
        self.end_with(shared)
    }

    #[inline(always)]
    fn data(&self) -> &[u8] {
        self.data()
    }

    #[inline(always)]
    fn data_mut(&mut self) -> &mut [u8] {
        self.data_mut()
    }

    #[inline(always)]
    fn reframe(&mut self, shift: isize, length: usize) -> Option<&mut [u8]> {
        self.reframe(shift, length)
    }

    fn whole(&self) -> Cow<'_, [u8]> {
        if self.is_chained() {
            self.segments().collect::<Vec<_>>().concat().into()
        } else {
            self.data().into()
        }
    }

    #[inline(always)]
    fn is_chained(&self) -> bool {
        self.is_chained()
    }

    #[inline(always)]
    fn ip_checksum_verified(&self) -> bool {
        self.ip_checksum() == Checksum::Good
    }

    #[inline(always)]
    fn udp_checksum_verified(&self) -> bool {
        self.l4_checksum() == Checksum::Good
    }

    #[inline(always)]
    fn offload_udp6_checksum(&mut self, ethernet_len: usize) {
        self.request_udp_checksum(ethernet_len as u8, Ipv6Header::LEN as u8, true);
    }

    #[inline(always)]
    fn prefetch(&self, distance: isize) {
        self.prefetch_data();
        self.prefetch_at(distance);
    }
}

impl Buffers for Pool {
    type Packet = Mbuf;

    fn allocate(&self, length: usize) -> Option<Mbuf> {
        let mut packet = self.alloc()?;
        packet.reframe(0, length)?;
        Some(packet)
    }
}
