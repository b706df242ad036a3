//! What the pipeline needs of a packet buffer, and a buffer that needs no DPDK.

use std::borrow::Cow;

use plait_net::checksum::Sum;

/// A buffer that holds one frame, with room before it.
pub trait Packet {
    /// A frame that no longer changes, and whose end others may share.
    type Shared: AsRef<[u8]>;

    /// The frame.
    fn data(&self) -> &[u8];

    /// The frame.
    fn data_mut(&mut self) -> &mut [u8];

    /// Moves the frame's start by `shift` bytes (back, if negative), sets its length, and returns
    /// it. `None` if the buffer has no room, in which case nothing changes.
    fn reframe(&mut self, shift: isize, length: usize) -> Option<&mut [u8]>;

    /// Offers all but the frame's first `head` bytes to other packets.
    fn share(self, head: usize) -> Self::Shared;

    /// Makes the offered bytes the end of this frame, in place of as many, and returns whether it
    /// could. Nothing may be done with the packet afterwards but sending it.
    fn end_with(&mut self, shared: &Self::Shared) -> bool;

    /// The frame, with all that lies in further buffers.
    fn whole(&self) -> Cow<'_, [u8]> {
        self.data().into()
    }

    /// How many bytes at the frame's end are not filled in yet, and the sum of what they will be.
    #[inline(always)]
    fn lacking(&self) -> (usize, Sum) {
        (0, Sum::default())
    }

    /// Whether the frame was too long for one buffer.
    fn is_chained(&self) -> bool {
        false
    }

    /// Whether the port found the IPv4 header's checksum right.
    fn ip_checksum_verified(&self) -> bool {
        false
    }

    /// Whether the port found the UDP checksum right.
    fn udp_checksum_verified(&self) -> bool {
        false
    }

    /// Asks the port to finish the checksum of the UDP header that follows an Ethernet header of
    /// this length and an IPv6 header.
    fn offload_udp6_checksum(&mut self, ethernet_len: usize);

    /// Starts loading the frame's headers, and the cache line at a distance from their start.
    fn prefetch(&self, _distance: isize) {}
}

/// Where packets come from.
pub trait Buffers {
    /// The kind of packet.
    type Packet: Packet;

    /// A packet of the given length and of any content. `None` if there is no buffer for it.
    fn allocate(&self, length: usize) -> Option<Self::Packet>;

    /// A packet that holds the given bytes.
    fn copy(&self, bytes: &[u8]) -> Option<Self::Packet> {
        let mut packet = self.allocate(bytes.len())?;
        packet.data_mut().copy_from_slice(bytes);
        Some(packet)
    }
}

/// Packets on the heap, for tests and simulations.
#[derive(Debug, Clone, Copy)]
pub struct Heap;

/// A packet on the heap.
#[derive(Debug, Clone)]
pub struct HeapPacket {
    bytes: Vec<u8>,
    start: usize,
    /// The argument of [`Packet::offload_udp6_checksum`], if it was called.
    pub offloaded: Option<usize>,
}

impl Buffers for Heap {
    type Packet = HeapPacket;

    fn allocate(&self, length: usize) -> Option<HeapPacket> {
        const HEADROOM: usize = 128;
        Some(HeapPacket { bytes: vec![0xaa; HEADROOM + length], start: HEADROOM, offloaded: None })
    }
}

/// A packet on the heap, and the length of its head. Its end is shared by copying.
#[derive(Debug)]
pub struct HeapShared(HeapPacket, usize);

impl AsRef<[u8]> for HeapShared {
    fn as_ref(&self) -> &[u8] {
        self.0.data()
    }
}

impl Packet for HeapPacket {
    type Shared = HeapShared;

    fn share(self, head: usize) -> HeapShared {
        HeapShared(self, head)
    }

    fn end_with(&mut self, HeapShared(original, head): &HeapShared) -> bool {
        let tail = original.data().get(*head..).unwrap_or_default();
        let start = self.data().len().checked_sub(tail.len());
        start.map(|start| self.data_mut()[start..].copy_from_slice(tail)).is_some()
    }

    fn data(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    fn data_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }

    fn reframe(&mut self, shift: isize, length: usize) -> Option<&mut [u8]> {
        self.start = self
            .start
            .checked_add_signed(shift)
            .filter(|start| start + length <= self.bytes.len())?;
        self.bytes.truncate(self.start + length);
        Some(self.data_mut())
    }

    fn offload_udp6_checksum(&mut self, ethernet_len: usize) {
        self.offloaded = Some(ethernet_len);
    }
}
