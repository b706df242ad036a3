//! Explains oversize frames on a Linux device. They usually mean that a virtual peer leaves TCP
//! segmentation to its hardware, and the symptom is that ping works while TCP crawls.

use std::sync::Arc;

use plait_config::Config;
use plait_dataplane::{Counters, DropReason, InterfaceCount};
use plait_net::InterfaceId;

pub struct OffloadHint {
    workers: Vec<Arc<Counters>>,
    seen: u64,
    /// The interfaces that have not had the hint yet, each with its name and Linux device.
    interfaces: Vec<(InterfaceId, String, String)>,
}

impl OffloadHint {
    pub fn new(config: &Config, workers: &[Arc<Counters>]) -> Self {
        let interfaces =
            InterfaceId::enumerate(&config.interfaces).filter_map(|(id, interface)| {
                let device = config.links[interface.link.index()]
                    .ports
                    .iter()
                    .find_map(|port| config.ports[port.index()].device.linux_name())?;
                Some((id, interface.name.clone(), device.to_owned()))
            });
        Self { workers: workers.to_vec(), seen: 0, interfaces: interfaces.collect() }
    }

    pub fn check(&mut self) {
        let dropped = self.workers.iter().map(|worker| worker.dropped(DropReason::Oversize)).sum();
        if std::mem::replace(&mut self.seen, dropped) == dropped {
            return;
        }
        let has_oversize = |(id, ..): &mut (InterfaceId, _, _)| {
            self.workers.iter().any(|worker| worker.interface(*id, InterfaceCount::Oversize) > 0)
        };
        for (_, interface, device) in self.interfaces.extract_if(.., has_oversize) {
            tracing::warn!(
                interface,
                device,
                "dropping frames above the MTU. If the sender is at the other end of a veth or TAP, turn its segmentation \
                 offload off with `ethtool -K ITS-DEVICE tx off tso off gso off`. Otherwise raise `mtu`"
            );
        }
    }
}
