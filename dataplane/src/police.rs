//! One worker's policers for the punt rings: a token bucket for each class in each VRF and bridge, so
//! that a tenant's flood uses up only its own share.

use std::time::{Duration, Instant};

use plait_net::VrfId;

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

/// For each bucket, the time at which it will be full again.
pub struct Policers(Box<[[Instant; Class::ALL.len()]]>);

impl Policers {
    pub fn new(vrfs: usize, now: Instant) -> Self {
        Self(vec![[now; Class::ALL.len()]; vrfs].into())
    }

    pub fn admit(&mut self, now: Instant, vrf: VrfId, class: Class) -> bool {
        let (rate, burst) = allowance(class);
        let cost = Duration::from_secs(1) / rate;
        let full_at = &mut self.0[vrf.index()][class as usize];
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

    #[test]
    fn a_flood_gets_its_rate_and_takes_nothing_from_others() {
        let start = Instant::now();
        let mut policers = Policers::new(3, start);
        let times = (0..100_000).map(|step| start + Duration::from_micros(step * 10));
        let admitted = times.filter(|now| policers.admit(*now, VrfId(1), Class::Icmp)).count();
        assert_eq!(admitted, 5_000 + 128);
        let end = start + Duration::from_secs(1);
        assert!(policers.admit(end, VrfId(2), Class::Icmp));
        assert!(policers.admit(end, VrfId(1), Class::Neighbor));
    }
}
