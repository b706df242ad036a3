//! Weighted, resilient groups: flows hash to buckets, and buckets belong to members.

use std::hint::select_unpredictable;
use std::net::IpAddr;

use plait_net::InterfaceId;

use super::{HopId, VtepKey};
use crate::lanes::{Lanes, PerLane};

pub const BUCKETS: usize = 256;

/// Buckets of which the first few have one hop and the rest another, as those of most groups do.
/// From the top: the second hop (32 bits), the first one's last bucket (8), and the first hop (24).
#[derive(Clone, Copy)]
pub struct Split(pub(super) u64);

impl Split {
    /// Stands for any other buckets. It gives [`HopId::NO_ROUTE`], which no group has.
    pub const NONE: Self = Self(0);

    fn new(all: &[HopId; BUCKETS]) -> Option<Self> {
        let (first, second) = (all[0], all[BUCKETS - 1]);
        let count = all.iter().take_while(|hop| **hop == first).count();
        let word = u64::from(second.0) << 32 | (count as u64 - 1) << 24 | u64::from(first.0);
        all[count..].iter().all(|hop| *hop == second).then_some(Self(word))
    }

    #[inline(always)]
    pub fn get(self, bucket: u8) -> HopId {
        let (low, second) = (self.0 as u32, (self.0 >> 32) as u32);
        HopId(select_unpredictable(u32::from(bucket) <= low >> 24, low & 0xff_ffff, second))
    }

    /// The hop, if there is just one.
    #[inline(always)]
    pub fn only(self) -> Option<HopId> {
        Some(self.get(0)).filter(|hop| *hop == self.get(u8::MAX))
    }
}

/// Each bucket's hop.
pub enum Buckets {
    Split(Split),
    Many(Box<[HopId; BUCKETS]>),
}

impl Buckets {
    fn new(all: [HopId; BUCKETS]) -> Self {
        Split::new(&all).map_or_else(|| Self::Many(Box::new(all)), Self::Split)
    }

    #[inline(always)]
    pub fn split(&self) -> Option<Split> {
        if let Self::Split(split) = self { Some(*split) } else { None }
    }

    #[inline(always)]
    pub fn get(&self, bucket: u8) -> HopId {
        match self {
            Self::Split(split) => split.get(bucket),
            Self::Many(all) => all[usize::from(bucket)],
        }
    }

    /// Gives some lanes of a column the hops of their buckets.
    #[inline(always)]
    pub fn choose(&self, lanes: Lanes, bucket: impl Fn(usize) -> u8, hops: &mut PerLane<HopId>) {
        match *self {
            Self::Split(split) => lanes.blend(
                hops,
                #[inline(always)]
                |lane| split.get(bucket(lane)),
            ),
            Self::Many(ref all) => lanes.blend(
                hops,
                #[inline(always)]
                |lane| all[usize::from(bucket(lane))],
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
    // Of two members, each gives up the buckets next to the other's, so that they stay a split.
    let border = previous.iter().take_while(|hop| **hop == previous[0]).count();
    for bucket in (0..border).chain((border..BUCKETS).rev()) {
        let hop = &previous[bucket];
        match members.iter().position(|(member, _)| member == hop) {
            Some(member) if owed[member] > 0 => {
                owed[member] -= 1;
                buckets[bucket] = *hop;
            }
            _ => vacant.push(bucket),
        }
    }
    vacant.sort_unstable();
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

    #[test]
    fn two_members_are_a_split_at_any_weights_and_after_a_failure() {
        let widest = HopId(crate::tables::ids::MAX_HOPS - 1);
        for count in 1..BUCKETS {
            let all = std::array::from_fn(|bucket| if bucket < count { widest } else { HopId(10) });
            let buckets = Buckets::new(all);
            assert!(buckets.split().is_some_and(|split| split.only().is_none()));
            assert_eq!(buckets.all(), all);
        }
        let mut buckets = EMPTY;
        for weights in [[1, 1], [3, 1], [1, 7], [1, 1]] {
            buckets = assign(&buckets, &members(&weights));
            assert!(Split::new(&buckets).is_some(), "{weights:?}");
        }
        let both = members(&[1, 1]);
        for survivor in &both {
            let without = assign(&assign(&EMPTY, &both), &[*survivor]);
            assert_eq!(Split::new(&without).and_then(Split::only), Some(survivor.0));
            assert!(Split::new(&assign(&without, &both)).is_some());
        }
    }

    proptest! {
        #[test]
        fn every_form_of_buckets_gives_the_hops_that_it_was_made_of(
            hops in (1..=3_u32).prop_flat_map(|kinds| prop::collection::vec(0..kinds, BUCKETS)),
            is_sorted: bool,
        ) {
            let mut hops = hops;
            if is_sorted {
                hops.sort_unstable();
            }
            let all: [HopId; BUCKETS] = std::array::from_fn(|bucket| HopId(10 + hops[bucket]));
            let buckets = Buckets::new(all);
            prop_assert_eq!(buckets.all(), all);
            for (nth, expected) in all.chunks(BURST).enumerate() {
                let (mut chosen, count) = (PerLane::all(HopId::LOCAL), BURST - nth % 2);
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
