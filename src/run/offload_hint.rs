//! Answers oversize frames on a Linux device. They usually mean that a virtual peer leaves TCP
//! segmentation to its hardware, and the symptom is that ping works while TCP crawls.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use plait_config::Config;
use plait_dataplane::{Counters, DropReason, InterfaceCount};
use plait_net::{InterfaceId, PortId};

use super::devices::Devices;

pub struct OffloadHint {
    workers: Vec<Arc<Counters>>,
    seen: u64,
    /// The ports that have had no oversize frame yet, each with its interfaces.
    ports: Vec<(PortId, Vec<InterfaceId>)>,
    remedies: Vec<OwnedFd>,
}

impl OffloadHint {
    pub fn new(config: &Config, workers: &[Arc<Counters>]) -> Self {
        let ports = PortId::enumerate(&config.ports)
            .map(|(id, port)| (id, config.users_of(port.link).map(|(id, ..)| id).collect()));
        Self { workers: workers.to_vec(), seen: 0, ports: ports.collect(), remedies: Vec::new() }
    }

    /// Goes on with the counters and the interfaces of a new configuration.
    pub fn change(&mut self, mut new: Self) {
        new.ports.retain(|(port, _)| self.ports.iter().any(|(other, _)| other == port));
        (self.workers, self.ports) = (new.workers, new.ports);
    }

    pub fn check(&mut self, devices: &Devices) {
        let dropped = self.workers.iter().map(|worker| worker.dropped(DropReason::Oversize)).sum();
        if std::mem::replace(&mut self.seen, dropped) == dropped {
            return;
        }
        let has_oversize = |id: &InterfaceId| {
            self.workers.iter().any(|worker| worker.interface(*id, InterfaceCount::Oversize) > 0)
        };
        let ports =
            self.ports.extract_if(.., |(_, interfaces)| interfaces.iter().any(has_oversize));
        for device in ports.filter_map(|(port, _)| devices.linux(port)) {
            let remedy = device.stop_peer_segmentation();
            let advice = if remedy.is_some() {
                "The other end of the veth now sends no oversize TCP segments. If the drops go \
                 on, raise `mtu`"
            } else {
                "If the sender is at the other end of a veth or TAP, turn its segmentation \
                 offload off with `ethtool -K ITS-DEVICE tx off tso off gso off`. Otherwise raise \
                 `mtu`"
            };
            tracing::warn!(device = device.name(), "dropping frames above the MTU. {advice}");
            self.remedies.extend(remedy);
        }
    }
}
