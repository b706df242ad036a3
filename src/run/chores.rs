//! What the host thread does now and then.

use std::sync::Weak;
use std::time::{Duration, Instant};

use plait_kernel::Tap;

use super::devices::Devices;

/// Reading a NIC's counters takes many registers, or a command to its firmware.
const SAMPLING: Duration = Duration::from_millis(50);
const TAP_CHECKS: Duration = Duration::from_secs(1);

/// When each is next due.
pub struct Chores {
    sample: Instant,
    check_taps: Instant,
}

impl Chores {
    pub fn new() -> Self {
        Self { sample: Instant::now(), check_taps: Instant::now() }
    }

    pub fn run(&mut self, devices: &Devices, underlay: &[Weak<Tap>]) {
        let now = Instant::now();
        if now >= self.sample {
            self.sample = now + SAMPLING;
            devices.sample();
        }
        if now >= self.check_taps {
            self.check_taps = now + TAP_CHECKS;
            restore_macs(underlay);
        }
    }
}

/// udev does not see the TAPs in VRFs' namespaces.
fn restore_macs(underlay: &[Weak<Tap>]) {
    for tap in underlay.iter().filter_map(Weak::upgrade) {
        match tap.restore_mac() {
            Ok(false) => {}
            Ok(true) => tracing::warn!(
                tap = tap.name(),
                "another program, such as udev, changed a TAP's MAC address, so plait set it back"
            ),
            Err(error) => tracing::warn!(%error, "cannot check a TAP's MAC address"),
        }
    }
}
