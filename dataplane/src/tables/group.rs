//! Weighted, resilient groups: flows hash to buckets, and buckets belong to members.

use std::hint::select_unpredictable;
use std::net::IpAddr;

use plait_net::InterfaceId;

use super::{HopId, VtepKey};
use crate::lanes::{Lanes, PerLane};

pub const BUCKETS: usize = 256;

/// Each bucket's hop. Most groups have one or two, and then all fits in a cache line.
pub enum Buckets {
    One(HopId),
    /// A bit for each bucket says which.
    Two([HopId; 2], [u32; BUCKETS / 32]),
    Many(Box<[HopId; BUCKETS]>),
}

impl Buckets {
    fn new(all: [HopId; BUCKETS]) -> Self {
        let Some(&second) = all.iter().find(|hop| **hop != all[0]) else {
            return Self::One(all[0]);
        };
        let (pair, mut bits) = ([all[0], second], [0; BUCKETS / 32]);
        if !all.iter().all(|hop| pair.contains(hop)) {
            return Self::Many(Box::new(all));
        }
        for (bucket, hop) in all.iter().enumerate() {
            bits[bucket / 32] |= u32::from(*hop == second) << (bucket % 32);
        }
        Self::Two(pair, bits)
    }

    #[inline(always)]
    pub fn get(&self, bucket: u8) -> HopId {
        let bucket = usize::from(bucket);
        match self {
            Self::One(hop) => *hop,
            Self::Two(pair, bits) => pair[(bits[bucket / 32] >> (bucket % 32) & 1) as usize],
            Self::Many(all) => all[bucket],
        }
    }

    /// Gives some lanes of a column the hops of their buckets.
    #[inline(always)]
    pub fn choose(&self, lanes: Lanes, bucket: impl Fn(usize) -> u8, hops: &mut PerLane<HopId>) {
        match *self {
            Self::One(hop) => lanes.fill(hops, hop),
            // Selecting is SIMD, and indexing is not.
            Self::Two([first, second], bits) => lanes.blend(
                hops,
                #[inline(always)]
                |lane| {
                    let bucket = u32::from(bucket(lane));
                    let by = |bit: u32, [clear, set]: [u32; 2]| {
                        select_unpredictable(bucket & bit == 0, clear, set)
                    };
                    let quarter = |at: usize| by(32, [bits[at], bits[at + 1]]);
                    let half = |at: usize| by(64, [quarter(at), quarter(at + 2)]);
                    let word = by(128, [half(0), half(4)]);
                    select_unpredictable(word >> (bucket % 32) & 1 == 0, first, second)
                },
            ),
            Self::Many(ref all) => lanes.each(
                #[inline(always)]
                |lane| hops[lane] = all[usize::from(bucket(lane))],
            ),
        }
    }

    pub fn all(&self) -> [HopId; BUCKETS] {
        std::array::from_fn(|bucket| self.get(bucket as u8))
    }
}

#[repr(C, align(64))]
pub struct Group {
    pub buckets: Buckets,
    /// A packet that came through a tunnel from one of these may not enter another through this
    /// group. That keeps the PEs of a segment from passing a packet round.
    pub barred: Box<[VtepKey]>,
    /// The anycast VTEP that any other such packet is sent on from (anycast multihoming 4).
    pub reroute_from: Option<IpAddr>,
    /// For the reverse-path check: our interfaces that its prefixes are behind, and whether a
    /// member is a tunnel.
    pub links: Box<[InterfaceId]>,
    pub has_tunnel: bool,
}

impl Group {
    pub fn new(
        buckets: [HopId; BUCKETS],
        barred: Box<[VtepKey]>,
        reroute_from: Option<IpAddr>,
    ) -> Self {
        let buckets = Buckets::new(buckets);
        Self { buckets, barred, reroute_from, links: Box::default(), has_tunnel: false }
    }
}

/// Shares the buckets out by weight, and moves as few of `previous` as that allows.
pub fn assign(previous: &[HopId; BUCKETS], members: &[(HopId, f64)]) -> [HopId; BUCKETS] {
    let mut owed = quotas(members);
    let mut buckets = [HopId::NO_NEXT_HOP; BUCKETS];
    let mut vacant = Vec::new();
    for (bucket, hop) in previous.iter().enumerate() {
        match members.iter().position(|(member, _)| member == hop) {
            Some(member) if owed[member] > 0 => {
                owed[member] -= 1;
                buckets[bucket] = *hop;
            }
            _ => vacant.push(bucket),
        }
    }
    let claims =
        members.iter().zip(owed).flat_map(|((hop, _), owed)| std::iter::repeat_n(*hop, owed));
    for (bucket, hop) in vacant.into_iter().zip(claims) {
        buckets[bucket] = hop;
    }
    buckets
}

/// Each member's number of buckets, by the Huntington-Hill method. Under it every member gets a
/// bucket, and none loses one because another has left.
fn quotas(members: &[(HopId, f64)]) -> Vec<usize> {
    let mut quotas = vec![0; members.len()];
    let mut claims = vec![f64::INFINITY; members.len()];
    for _ in 0..BUCKETS {
        let strongest = claims.iter().enumerate().max_by(|(_, a), (_, b)| a.total_cmp(b));
        let Some((member, _)) = strongest else { break };
        quotas[member] += 1;
        claims[member] = members[member].1.powi(2) / (quotas[member] * (quotas[member] + 1)) as f64;
    }
    quotas
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::BURST;

    const EMPTY: [HopId; BUCKETS] = [HopId::NO_NEXT_HOP; BUCKETS];

    fn members(weights: &[u32]) -> Vec<(HopId, f64)> {
        (10..).map(HopId).zip(weights.iter().map(|weight| f64::from(*weight))).collect()
    }

    fn count(buckets: &[HopId; BUCKETS], hop: u32) -> usize {
        buckets.iter().filter(|bucket| bucket.0 == hop).count()
    }

    #[test]
    fn buckets_follow_the_weights() {
        let buckets = assign(&EMPTY, &members(&[1, 3]));
        assert_eq!((count(&buckets, 10), count(&buckets, 11)), (64, 192));
        assert_eq!(count(&assign(&EMPTY, &members(&[1, 1_000_000])), 10), 1);
        assert_eq!(assign(&buckets, &[]), EMPTY);
    }

    proptest! {
        #[test]
        fn every_form_of_buckets_gives_the_hops_that_it_was_made_of(
            hops in (1..=3_u32).prop_flat_map(|kinds| prop::collection::vec(0..kinds, BUCKETS)),
        ) {
            let all: [HopId; BUCKETS] = std::array::from_fn(|bucket| HopId(10 + hops[bucket]));
            let buckets = Buckets::new(all);
            prop_assert_eq!(buckets.all(), all);
            for (nth, expected) in all.chunks(BURST).enumerate() {
                let (mut chosen, count) = ([HopId::LOCAL; BURST], BURST - nth % 2);
                buckets.choose(Lanes::first(count), |lane| (nth * BURST + lane) as u8, &mut chosen);
                prop_assert_eq!(&chosen[..count], &expected[..count]);
                prop_assert!(chosen[count..].iter().all(|hop| *hop == HopId::LOCAL));
            }
        }

        #[test]
        fn only_the_flows_of_a_member_that_leaves_or_joins_move(
            weights in prop::collection::vec(1..100_u32, 2..12),
            leaving: prop::sample::Index,
        ) {
            let all = members(&weights);
            let mut rest = all.clone();
            let (left, _) = rest.remove(leaving.index(all.len()));
            let before = assign(&EMPTY, &all);
            let without = assign(&before, &rest);
            let again = assign(&without, &all);
            for bucket in 0..BUCKETS {
                prop_assert!(rest.iter().any(|(hop, _)| *hop == without[bucket]));
                prop_assert!(before[bucket] == left || without[bucket] == before[bucket]);
                prop_assert!(again[bucket] == left || again[bucket] == without[bucket]);
            }
        }
    }
}
