//! The prefixes. They are the same in every run.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use plait_net::IpNet;

use super::{Shape, Workload};

#[derive(Debug, Clone, Copy)]
pub struct Route {
    pub vrf: usize,
    pub prefix: IpNet,
    pub segment: usize,
}

impl Workload {
    pub fn routes(&self) -> Vec<Route> {
        let (mut rng, mut seen) = (Rng::with_seed(1), HashSet::new());
        let route = |nth: usize| {
            let vrf = nth % self.vrfs;
            let prefix = loop {
                let prefix = match self.shape {
                    Shape::Contiguous | Shape::Macs => {
                        break IpAddr::from(Ipv4Addr::from((10 << 24) + (nth / self.vrfs) as u32))
                            .into();
                    }
                    Shape::Scattered => scattered(&mut rng),
                    Shape::Ipv6 => ipv6(&mut rng),
                };
                if seen.insert((vrf, prefix)) {
                    break prefix;
                }
            };
            Route { vrf, prefix, segment: nth % self.segments }
        };
        (0..self.prefixes).map(route).collect()
    }
}

/// Mostly /24s, as on the Internet, and a tenth longer, as in a tenant's network.
fn scattered(rng: &mut Rng) -> IpNet {
    let length = match rng.u8(0..100) {
        0..5 => rng.u8(16..=19),
        5..35 => rng.u8(20..=23),
        35..90 => 24,
        _ => rng.u8(25..=32),
    };
    let first = std::iter::repeat_with(|| rng.u32(1..224))
        .find(|first| !matches!(first, 100 | 127 | 169))
        .unwrap_or(10);
    IpNet::new_assert(Ipv4Addr::from(first << 24 | rng.u32(..) >> 8).into(), length).trunc()
}

/// Within 2000::/6.
fn ipv6(rng: &mut Rng) -> IpNet {
    let length = [32, 40, 48, 48, 48, 64][rng.usize(..6)];
    IpNet::new_assert(Ipv6Addr::from(1 << 125 | rng.u128(..) >> 6).into(), length).trunc()
}
