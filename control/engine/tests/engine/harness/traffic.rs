//! Sending flows, and seeing where they go.

use std::collections::BTreeSet;

use plait_net::Mac;

use super::{Fabric, INGRESS, frames, host_mac, ip, label, routers_mac};

/// Where a packet ends up. A tunnel counts only if it leads to a PE that is not real.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Dropped,
    Delivered { pe: u8, mac: Mac },
    Vxlan { pe: u8, vni: u32, mac: Mac },
    Mpls { pe: u8, label: u32 },
    Geneve { pe: u8, vni: u32, mac: Mac },
    Srv6(std::net::Ipv6Addr),
}

/// A packet on a wire.
#[derive(Debug, Clone)]
pub struct Sighting {
    pub fate: Fate,
    pub port: String,
    pub vlans: Vec<u16>,
}

pub fn delivered(pe: u8, host: &str) -> Fate {
    Fate::Delivered { pe, mac: host_mac(ip(host)) }
}

pub fn vxlan(pe: u8) -> Fate {
    Fate::Vxlan { pe, vni: label(pe), mac: routers_mac(pe) }
}

pub fn mpls(pe: u8) -> Fate {
    Fate::Mpls { pe, label: label(pe) }
}

impl Fabric {
    /// Sends one packet from a PE's office, and returns every wire that it crosses.
    pub fn trace(&mut self, from: u8, vlans: &[u16], to: &str, flow: u16) -> Vec<Sighting> {
        let pe = self.pes.get_mut(&from).unwrap();
        pe.receive("office", &frames::probe(pe.mac("office"), vlans, from, ip(to), flow));
        self.deliver_frames();
        if self.pes.values_mut().any(|pe| pe.has_punts()) {
            self.settle();
        }
        std::mem::take(&mut self.sightings)
    }

    /// The fate of each of a number of flows.
    pub fn fates(&mut self, from: u8, to: &str, flows: u16) -> Vec<Fate> {
        let fate = |flow| match self.trace(from, &[], to, flow).pop().map(|last| last.fate) {
            Some(Fate::Vxlan { pe, .. } | Fate::Mpls { pe, .. } | Fate::Geneve { pe, .. })
                if self.pes.contains_key(&pe) =>
            {
                Fate::Dropped
            }
            fate => fate.unwrap_or(Fate::Dropped),
        };
        (0..flows).map(fate).collect()
    }

    /// The different fates of flows that enter at a PE, sorted.
    pub fn paths_from(&mut self, from: u8, to: &str) -> Vec<Fate> {
        BTreeSet::from_iter(self.fates(from, to, 64)).into_iter().collect()
    }

    pub fn paths(&mut self, to: &str) -> Vec<Fate> {
        self.paths_from(INGRESS, to)
    }

    /// Checks the split of flows, to within four standard deviations.
    #[track_caller]
    pub fn assert_split(&mut self, to: &str, weights: &[(Fate, u32)]) {
        let fates = self.fates(INGRESS, to, 2500);
        let total: u32 = weights.iter().map(|(_, weight)| weight).sum();
        assert!(fates.iter().all(|fate| weights.iter().any(|(wanted, _)| wanted == fate)));
        for (fate, weight) in weights {
            let share = fates.iter().filter(|it| *it == fate).count() as f64 / 2500.0;
            let wanted = f64::from(*weight) / f64::from(total);
            assert!((share - wanted).abs() < 0.04, "{fate:?} has {share}, not {wanted}");
        }
    }
}
