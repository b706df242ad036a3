//! When new routes must wait. An UPDATE is never split, so it can bring more work than a step does,
//! and routes that keep coming and going would pile that up without end. BGP's backlog is bounded,
//! so that is where they wait. Mass withdrawals never do.

use std::time::{Duration, Instant};

use crate::Engine;

/// Of prefixes to pass on, trees to write, or routes for the kernel.
const LONGEST_QUEUE: usize = 65_536;
/// Of the timers that end withdrawn MACs and memberships.
const LONGEST_DELAY: Duration = Duration::from_secs(1);

impl Engine {
    /// Tells how many of our [`SetKernelRoute`](crate::Action::SetKernelRoute)s still wait.
    pub fn set_kernel_backlog(&mut self, routes: usize) {
        self.kernel_backlog = routes;
    }

    pub(crate) fn is_congested(&self, now: Instant) -> bool {
        let mut timers =
            self.evpn.next_ageing().into_iter().chain(self.memberships.next_deadline());
        self.evpn.backlog().max(self.kernel_backlog) > LONGEST_QUEUE
            || timers.any(|due| due + LONGEST_DELAY < now)
    }
}
