//! A payload that several packets end with.

use std::ptr::NonNull;

use dpdk_sys as sys;

use crate::Mbuf;

/// A packet that no longer changes. Its buffer is freed with the last packet that refers to it.
#[derive(Debug)]
pub struct Shared {
    /// Framed to the part that others refer to.
    tail: Mbuf,
    whole: NonNull<[u8]>,
}

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `tail` keeps the buffer, and nothing can write to it any more.
        unsafe { self.whole.as_ref() }
    }
}

impl Mbuf {
    /// Offers all but the first `head` bytes to other packets.
    pub fn share(mut self, head: usize) -> Shared {
        let (whole, head) = (NonNull::from(self.data()), head.min(self.len()));
        self.reframe(head as isize, whole.len() - head);
        Shared { tail: self, whole }
    }

    /// Puts a reference to the offered bytes in place of as many at the end, which makes this a
    /// chained packet. Returns `false`, and changes nothing, if it cannot.
    pub fn end_with(&mut self, shared: &Shared) -> bool {
        // SAFETY: both mbufs are valid, and ours is ours alone. The other's count is atomic.
        unsafe { sys::shim_end_with(self.raw(), shared.tail.raw()) }
    }
}
