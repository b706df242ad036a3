use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering};

use plait_net::{IpNet, Ipv4Net, Ipv6Net, VrfId};
use prefix_trie::PrefixMap;
use proptest::prelude::*;

use super::*;
use crate::lanes::Lanes;
use crate::{BURST, rcu};

const VRF: VrfId = VrfId(1);

/// Our tries beside the `prefix-trie` crate's.
struct Pair {
    arena: rcu::Writer<Arena>,
    tries: Tries,
    oracle: (PrefixMap<Ipv4Net, u32>, PrefixMap<Ipv6Net, u32>),
}

impl Pair {
    fn new(readers: usize) -> (Self, Vec<rcu::Reader<Arena>>) {
        let (arena, readers) = rcu::share(Arena::new().unwrap(), readers);
        (Self { tries: Tries::new(2), arena, oracle: Default::default() }, readers)
    }

    fn set(&mut self, prefix: IpNet, target: Option<u32>) {
        match target {
            Some(target) => {
                self.tries.insert(&self.arena, self.arena.epoch(), VRF, prefix, target).unwrap()
            }
            None => self.tries.remove(&self.arena, self.arena.epoch(), VRF, prefix),
        }
        self.tries.reclaim(self.arena.reclaim());
        match (prefix, target) {
            (IpNet::V4(v4), Some(target)) => self.oracle.0.insert(v4, target),
            (IpNet::V4(v4), None) => self.oracle.0.remove(&v4),
            (IpNet::V6(v6), Some(target)) => self.oracle.1.insert(v6, target),
            (IpNet::V6(v6), None) => self.oracle.1.remove(&v6),
        };
    }

    fn check(&self, address: IpAddr) {
        let expected = match address {
            IpAddr::V4(v4) => self.oracle.0.get_lpm(&v4.into()).map(|(_, target)| *target),
            IpAddr::V6(v6) => self.oracle.1.get_lpm(&v6.into()).map(|(_, target)| *target),
        };
        assert_eq!(find(&self.arena, VRF, address), expected.unwrap_or(0), "{address}");
        assert_eq!(find(&self.arena, VrfId(0), address), 0, "{address} leaked");
    }

    /// Checks a prefix's first and last address, and one bit away from those at its edge.
    fn check_around(&self, prefix: IpNet) {
        for near in prefix.supernet().into_iter().chain([prefix]) {
            self.check(near.network());
            self.check(near.broadcast());
        }
    }
}

/// Looks an address up both singly and in a batch.
fn find(arena: &Arena, vrf: VrfId, address: IpAddr) -> u32 {
    fn both<A: Address>(arena: &Arena, vrf: VrfId, address: A) -> u32 {
        let expected = lookup(arena, Root::new(vrf, A::IS_IPV6), address);
        // Lanes of one VRF take another way than mixed ones.
        for other in [vrf, VrfId(1 - vrf.0)] {
            let mut vrfs = [other.0; BURST];
            vrfs[0] = vrf.0;
            let found = lookup_each(arena, other == vrf, Lanes::first(2), &vrfs, &[address; BURST]);
            assert_eq!(
                found[..2],
                [expected, lookup(arena, Root::new(other, A::IS_IPV6), address)]
            );
        }
        expected
    }
    match address {
        IpAddr::V4(v4) => both(arena, vrf, v4.to_bits()),
        IpAddr::V6(v6) => both(arena, vrf, v6.to_bits()),
    }
}

fn prefix(ipv6: bool, bits: u128, length: u8) -> IpNet {
    let (address, length): (IpAddr, u8) = match ipv6 {
        true => (Ipv6Addr::from(bits).into(), length % 129),
        false => (Ipv4Addr::from((bits >> 96) as u32).into(), length % 33),
    };
    IpNet::new(address, length).unwrap().trunc()
}

fn random(state: &mut u128) -> u128 {
    *state = state.wrapping_mul(0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645).wrapping_add(1);
    *state ^ *state >> 64
}

proptest! {
    /// The mask leaves few bits free, so that prefixes nest, collide and share long paths.
    #[test]
    fn agrees_with_the_oracle_after_every_change(
        ipv6: bool,
        (base, masks) in any::<(u128, [u128; 2])>(),
        changes in prop::collection::vec(any::<(u128, u8, Option<prop::sample::Index>)>(), 1..250),
    ) {
        let (mut pair, _) = Pair::new(0);
        let empty = pair.tries.bytes_in_use();
        let mut added: Vec<IpNet> = Vec::new();
        for (target, (bits, length, removal)) in (1..).zip(changes) {
            let mut changed = prefix(ipv6, base ^ bits & masks[0] & masks[1], length);
            match removal.filter(|_| !added.is_empty() && target % 3 != 0) {
                Some(index) => {
                    changed = *index.get(&added);
                    pair.set(changed, None);
                }
                None => {
                    pair.set(changed, Some(target));
                    added.push(changed);
                }
            }
            pair.check_around(changed);
            pair.check(prefix(ipv6, base ^ bits & masks[0], if ipv6 { 128 } else { 32 }).addr());
        }
        added.iter().for_each(|prefix| pair.check_around(*prefix));
        added.iter().for_each(|prefix| pair.set(*prefix, None));
        prop_assert_eq!(pair.tries.bytes_in_use(), empty);
    }
}

#[test]
fn large_tables_agree_with_the_oracle_as_they_grow_and_shrink() {
    let mut state = 1;
    for (ipv6, contiguous) in [(false, true), (false, false), (true, true), (true, false)] {
        let (mut pair, _) = Pair::new(0);
        let empty = pair.tries.bytes_in_use();
        let prefixes: Vec<IpNet> = (0..40_000_u128)
            .map(|nth| match (contiguous, random(&mut state)) {
                (true, _) => prefix(ipv6, ((10 << 24) + nth) << 96, 32),
                (false, bits) => prefix(ipv6, bits, 12 + bits as u8 % if ipv6 { 117 } else { 21 }),
            })
            .collect();
        (1..).zip(&prefixes).for_each(|(target, prefix)| pair.set(*prefix, Some(target)));
        prefixes.chunks(100).for_each(|some| pair.tries.prefetch(&pair.arena, VRF, some));
        prefixes.iter().for_each(|prefix| pair.check_around(*prefix));
        let (kept, removed) = prefixes.split_at(2_000);
        removed.iter().for_each(|prefix| pair.set(*prefix, None));
        prefixes.iter().step_by(7).for_each(|prefix| pair.check_around(*prefix));
        kept.iter().for_each(|prefix| pair.set(*prefix, None));
        assert_eq!(pair.tries.bytes_in_use(), empty);
    }
}

#[test]
fn a_reader_never_misses_a_route_that_stays() {
    let (mut pair, mut readers) = Pair::new(1);
    let staying = |nth: u32| Ipv4Addr::from(0x0a00_0001 + nth * 1021);
    (0..64).for_each(|nth| pair.set(IpAddr::from(staying(nth)).into(), Some(nth + 1)));
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let arena = readers[0].enter();
                for nth in 0..64 {
                    assert_eq!(
                        lookup(&arena, Root::new(VRF, false), staying(nth).to_bits()),
                        nth + 1
                    );
                }
            }
        });
        let mut state = 7;
        for _ in 0..10 {
            let around = |bits: u128| {
                prefix(false, (0x0a00_0000 | bits & 0xffff) << 96, 8 + (bits >> 32) as u8 % 24)
            };
            let passing: Vec<IpNet> = (0..2_000).map(|_| around(random(&mut state))).collect();
            passing.iter().for_each(|prefix| pair.set(*prefix, Some(1000)));
            passing.iter().for_each(|prefix| pair.set(*prefix, None));
        }
        done.store(true, Ordering::Relaxed);
    });
}

#[test]
fn a_full_arena_refuses_routes_and_keeps_those_that_it_has() {
    for ipv6 in [false, true] {
        let (mut pair, _) = Pair::new(0);
        // Blocks that are never written take no memory.
        while pair.tries.blocks.fresh_words() > 1 << 16 {
            pair.tries.blocks.allocate(1 << 15).unwrap();
        }
        let (mut state, mut taken) = (1, Vec::new());
        let refused = (1..1 << 16).find_map(|target| {
            let route = prefix(ipv6, random(&mut state), if ipv6 { 64 } else { 24 });
            if let Err(full) =
                pair.tries.insert(&pair.arena, pair.arena.epoch(), VRF, route, target)
            {
                assert_eq!(full, crate::TableFull::Routes);
                return Some(route);
            }
            pair.set(route, Some(target));
            taken.push(route);
            None
        });
        let refused = refused.expect("nothing was refused");
        taken.iter().chain([&refused]).for_each(|route| pair.check_around(*route));
        taken.iter().for_each(|route| pair.set(*route, None));
        pair.set(refused, Some(1));
        taken.iter().chain([&refused]).for_each(|route| pair.check_around(*route));
    }
}
