//! One worker's policers for the punt rings: a token bucket for each class in each VRF and bridge, so
//! that a tenant's flood uses up only its own share.

use std::time::{Duration, Instant};

use plait_net::{PortId, VrfId};

use crate::Class;

/// Packets a second, and how many may come at once.
fn allowance(class: Class) -> (u32, u32) {
    match class {
        Class::Lacp => (1_000, 100),
        Class::Bfd => (50_000, 512),
        Class::Neighbor | Class::Membership => (10_000, 256),
        Class::Learn => (100_000, 4_096),
        Class::Resolve | Class::Icmp => (5_000, 128),
        Class::Bgp => (500_000, 1_024),
        Class::Kernel => (100_000, 512),
    }
}

/// The same for a tenant while a ring is crowded. Its reader is then slower than the floods that
/// the rates above let in, and what room is left is for the others.
const CROWDED: (u32, u32) = (50, 8);
/// Ports are bits in a word.
const PORTS: usize = u32::BITS as usize;

/// Whose bucket a packet is taken from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Payer {
    Table(VrfId),
    /// For LACP, which belongs to no table.
    Port(PortId),
}

/// For each bucket, the time at which it will be full again. Those of the ports come first.
pub struct Policers(Box<[[Instant; Class::ALL.len()]]>);

impl Policers {
    pub fn new(vrfs: usize, now: Instant) -> Self {
        Self(vec![[now; Class::ALL.len()]; PORTS + vrfs].into())
    }

    pub fn admit(&mut self, now: Instant, payer: Payer, class: Class, is_crowded: bool) -> bool {
        let is_tenant = payer != Payer::Table(VrfId::UNDERLAY);
        let (rate, burst) = if is_crowded && is_tenant { CROWDED } else { allowance(class) };
        let cost = Duration::from_secs(1) / rate;
        let position = match payer {
            Payer::Port(port) => port.index(),
            Payer::Table(vrf) => PORTS + vrf.index(),
        };
        let full_at = &mut self.0[position][class as usize];
        let admitted = *full_at < now + cost * burst;
        if admitted {
            *full_at = now.max(*full_at) + cost;
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RED: Payer = Payer::Table(VrfId(1));
    const BLUE: Payer = Payer::Table(VrfId(2));
    const UNDERLAY: Payer = Payer::Table(VrfId::UNDERLAY);

    #[test]
    fn a_flood_gets_its_rate_and_takes_nothing_from_others() {
        let ports = [0, 1].map(|port| Payer::Port(PortId(port)));
        for (flooder, class, is_crowded, allowed, other) in [
            (RED, Class::Icmp, false, 5_000 + 128, BLUE),
            (RED, Class::Icmp, true, 50 + 8, BLUE),
            (UNDERLAY, Class::Icmp, true, 5_000 + 128, BLUE),
            (ports[0], Class::Lacp, false, 1_000 + 100, ports[1]),
        ] {
            let start = Instant::now();
            let mut policers = Policers::new(3, start);
            let times = (0..100_000).map(|step| start + Duration::from_micros(step * 10));
            let admitted = times.filter(|now| policers.admit(*now, flooder, class, is_crowded));
            assert_eq!(admitted.count(), allowed);
            let end = start + Duration::from_secs(1);
            assert!(policers.admit(end, other, class, is_crowded));
            assert!(policers.admit(end, flooder, Class::Neighbor, is_crowded));
        }
    }
}
