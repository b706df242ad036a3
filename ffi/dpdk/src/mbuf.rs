//! Packet buffers.

use std::mem::offset_of;
use std::ptr::NonNull;
use std::{fmt, slice};

use dpdk_sys as sys;
use prefetch::Intent;

/// The bytes in front of the data of a fresh buffer.
pub const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;

/// The start of `rte_mbuf`. The fields lie alike in every release, but are not nested alike.
#[repr(C)]
struct Header {
    buf_addr: NonNull<u8>,
    _iova: u64,
    data_off: u16,
    _refcnt: u16,
    nb_segs: u16,
    _port: u16,
    ol_flags: u64,
    packet_type: u32,
    pkt_len: u32,
    data_len: u16,
    _tags_and_hash: [u16; 6],
    buf_len: u16,
}

const _: () = {
    assert!(offset_of!(Header, buf_addr) == sys::SHIM_OFFSET_buf_addr);
    assert!(offset_of!(Header, data_off) == sys::SHIM_OFFSET_data_off);
    assert!(offset_of!(Header, nb_segs) == sys::SHIM_OFFSET_nb_segs);
    assert!(offset_of!(Header, ol_flags) == sys::SHIM_OFFSET_ol_flags);
    assert!(offset_of!(Header, packet_type) == sys::SHIM_OFFSET_packet_type);
    assert!(offset_of!(Header, pkt_len) == sys::SHIM_OFFSET_pkt_len);
    assert!(offset_of!(Header, data_len) == sys::SHIM_OFFSET_data_len);
    assert!(offset_of!(Header, buf_len) == sys::SHIM_OFFSET_buf_len);
    assert!(HEADROOM >= 128, "tunnel headers need 128 bytes of RTE_PKTMBUF_HEADROOM");
};

/// What a device found out about a checksum.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Checksum {
    /// Nothing: software has to check.
    Unknown,
    /// It is right.
    Good,
    /// It is wrong. Some NICs also say this of a UDP checksum of zero.
    Bad,
}

/// A packet, which returns to its pool when dropped.
///
/// Every method concerns the first segment. Bytes that a packet gains hold whatever the buffer
/// held before, so the caller must overwrite them.
#[repr(transparent)]
pub struct Mbuf(NonNull<Header>);

// SAFETY: the buffer has one owner, and any thread may free into a pool.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// # Safety
    /// The caller owns the mbuf, if there is one, and gives it up.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(mbuf: *mut sys::rte_mbuf) -> Option<Self> {
        NonNull::new(mbuf.cast()).map(Self)
    }

    pub(crate) fn raw(&self) -> *mut sys::rte_mbuf {
        self.0.as_ptr().cast()
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: we own the mbuf, and pools are never freed.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn header_mut(&mut self) -> &mut Header {
        // SAFETY: we own the mbuf, and pools are never freed.
        unsafe { self.0.as_mut() }
    }

    #[inline(always)]
    fn start(&self) -> *mut u8 {
        // SAFETY: drivers and our methods keep the offset within the buffer.
        unsafe { self.header().buf_addr.add(self.header().data_off.into()).as_ptr() }
    }

    /// The bytes.
    #[inline(always)]
    pub fn data(&self) -> &[u8] {
        // SAFETY: the data lies within the buffer, which is ours and is mapped memory.
        unsafe { slice::from_raw_parts(self.start(), self.len()) }
    }

    /// The bytes.
    #[inline(always)]
    pub fn data_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `data`; a buffer that others refer to is inside a `Shared`.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len()) }
    }

    /// The length of [`data`](Self::data).
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.header().data_len.into()
    }

    /// Whether there is no data.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the frame was too long for one buffer, and goes on in others.
    #[inline(always)]
    pub fn is_chained(&self) -> bool {
        self.header().nb_segs != 1
    }

    /// The bytes of this segment, and of each that follows.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: the offset is that of an mbuf's pointer to its next segment, which is null in
        // the last. Every segment lasts as long as the packet, and none changes meanwhile.
        let next =
            |it: &NonNull<Header>| unsafe { it.byte_add(sys::SHIM_OFFSET_next).cast().read() };
        std::iter::successors(Some(self.0), next).map(|segment| {
            // SAFETY: as above, and a segment's data lies within its buffer.
            unsafe {
                let Header { buf_addr, data_off, data_len, .. } = *segment.as_ref();
                slice::from_raw_parts(buf_addr.add(data_off.into()).as_ptr(), data_len.into())
            }
        })
    }

    /// Moves the start by `shift` bytes (back, if negative) and sets the length, in a packet that is
    /// not chained. Without room, returns `None` and changes nothing.
    #[inline(always)]
    pub fn reframe(&mut self, shift: isize, len: usize) -> Option<&mut [u8]> {
        let header = self.header_mut();
        // A start before the buffer wraps round to a very large one.
        let start = u32::from(header.data_off).wrapping_add_signed(shift.try_into().ok()?) as usize;
        if start.checked_add(len)? > header.buf_len.into() {
            return None;
        }
        (header.data_off, header.data_len, header.pkt_len) = (start as u16, len as u16, len as u32);
        // SAFETY: that range was just found to lie within our buffer.
        Some(unsafe { slice::from_raw_parts_mut(header.buf_addr.add(start).as_ptr(), len) })
    }

    /// Starts loading the first cache line of the data. Reads the header.
    #[inline(always)]
    pub fn prefetch_data(&self) {
        prefetch::line(self.start(), Intent::Read);
    }

    /// Starts loading the cache line at a distance from the data's start, such as -1 for the
    /// headroom that a tunnel header will take. Reads the header.
    #[inline(always)]
    pub fn prefetch_at(&self, offset: isize) {
        prefetch::line(self.start().wrapping_offset(offset), Intent::Read);
    }

    /// The device's verdict on the IPv4 header.
    #[inline(always)]
    pub fn ip_checksum(&self) -> Checksum {
        // The types of IPv4 with options have this bit too, and those of IPv6 have not.
        let kind = (sys::SHIM_PTYPE_L3_IPV4, sys::SHIM_PTYPE_L3_IPV4);
        self.verdict(kind, sys::SHIM_MBUF_F_RX_IP_CKSUM_GOOD, sys::SHIM_MBUF_F_RX_IP_CKSUM_BAD)
    }

    /// The device's verdict on UDP.
    #[inline(always)]
    pub fn l4_checksum(&self) -> Checksum {
        let kind = (sys::SHIM_PTYPE_L4_MASK, sys::SHIM_PTYPE_L4_UDP);
        self.verdict(kind, sys::SHIM_MBUF_F_RX_L4_CKSUM_GOOD, sys::SHIM_MBUF_F_RX_L4_CKSUM_BAD)
    }

    /// A verdict counts only for the kind of packet that it is about: Intel's drivers call good what
    /// the NIC has not parsed. In a tunnel that the NIC knows, it may concern the inner header.
    #[inline(always)]
    fn verdict(&self, (mask, kind): (u64, u64), good: u64, bad: u64) -> Checksum {
        let parsed = u64::from(self.header().packet_type) & (mask | sys::SHIM_PTYPE_TUNNEL_MASK);
        match self.header().ol_flags & (good | bad) {
            _ if parsed != kind => Checksum::Unknown,
            flags if flags == good => Checksum::Good,
            flags if flags == bad => Checksum::Bad,
            _ => Checksum::Unknown,
        }
    }

    /// Asks a port with that offload to finish the UDP checksum. The field must hold the
    /// pseudo-header's sum, not inverted. Only this method touches the second cache line.
    #[inline(always)]
    pub fn request_udp_checksum(&mut self, l2_len: u8, l3_len: u8, ipv6: bool) {
        let version = if ipv6 { sys::SHIM_MBUF_F_TX_IPV6 } else { sys::SHIM_MBUF_F_TX_IPV4 };
        self.header_mut().ol_flags = sys::SHIM_MBUF_F_TX_UDP_CKSUM | version;
        let lengths = u64::from(l2_len) | u64::from(l3_len) << sys::SHIM_MBUF_L3_LEN_SHIFT;
        // SAFETY: the offset is that of an aligned 64-bit field of our mbuf.
        unsafe { self.0.byte_add(sys::SHIM_OFFSET_tx_offload).cast().write(lengths) }
    }

    /// Empties the vector, faster than dropping its packets one by one.
    #[inline]
    pub fn free_bulk(packets: &mut Vec<Self>) {
        Self::free_first(packets, packets.len());
    }

    /// The same for the first `count` packets.
    #[inline]
    pub fn free_first(packets: &mut Vec<Self>, count: usize) {
        let (left, start) = (packets[count..].len(), packets.as_mut_ptr());
        // SAFETY: `Mbuf` is transparent over a pointer. The rest move over those that are freed,
        // and the vector forgets them.
        unsafe {
            sys::shim_free_bulk(start.cast(), count as u32);
            start.copy_from(start.add(count), left);
            packets.set_len(left);
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own the mbuf.
        unsafe { sys::shim_free(self.0.as_ptr().cast()) }
    }
}

impl fmt::Debug for Mbuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mbuf({} bytes)", self.len())
    }
}

#[cfg(test)]
mod tests {
    use std::mem::ManuallyDrop;

    use super::Checksum::{Good, Unknown};
    use super::*;

    /// The types are those of `rte_mbuf_ptype.h`.
    #[test]
    fn good_counts_only_for_the_headers_that_the_nic_parsed() {
        for (packet_type, expected) in [
            (0x0000, [Unknown, Unknown]),
            (0x0001, [Unknown, Unknown]), // Ethernet
            (0x0211, [Good, Good]),       // IPv4, UDP
            (0x0291, [Good, Good]),       // IPv4 that may have options, UDP
            (0x0391, [Good, Unknown]),    // a fragment
            (0x0691, [Good, Unknown]),    // another protocol
            (0x02e1, [Unknown, Good]),    // IPv6, UDP
            (0x3291, [Unknown, Unknown]), // VXLAN
        ] {
            let mut header = Header {
                buf_addr: NonNull::dangling(),
                _iova: 0,
                data_off: 0,
                _refcnt: 1,
                nb_segs: 1,
                _port: 0,
                ol_flags: sys::SHIM_MBUF_F_RX_IP_CKSUM_GOOD | sys::SHIM_MBUF_F_RX_L4_CKSUM_GOOD,
                packet_type,
                pkt_len: 0,
                data_len: 0,
                _tags_and_hash: [0; 6],
                buf_len: 0,
            };
            let packet = ManuallyDrop::new(Mbuf(NonNull::from(&mut header)));
            assert_eq!([packet.ip_checksum(), packet.l4_checksum()], expected, "{packet_type:#x}");
        }
    }
}
