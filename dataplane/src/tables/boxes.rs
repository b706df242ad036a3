//! Boxes that lie close together.

use std::mem::MaybeUninit;

const BATCH: usize = 256;

/// Allocates many at a time. Taken singly, between the control plane's own allocations, a few
/// thousand groups would lie on more pages than a worker's TLB holds.
pub struct Boxes<T>(Vec<Box<MaybeUninit<T>>>);

impl<T> Default for Boxes<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Boxes<T> {
    pub fn wrap(&mut self, value: T) -> Box<T> {
        let spare = self.0.pop().unwrap_or_else(|| {
            self.0.resize_with(BATCH - 1, Box::new_uninit);
            Box::new_uninit()
        });
        Box::write(spare, value)
    }
}
