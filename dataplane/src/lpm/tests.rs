use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering};

use plait_net::{IpNet, Ipv4Net, Ipv6Net, VrfId};
use prefix_trie::PrefixMap;
use proptest::prelude::*;

use super::layout::{Answer, Link, Prefix};
use super::lookup::follow;
use super::*;
use crate::lanes::{Lanes, PerLane, column};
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

    fn check(&self, addresses: &[IpAddr]) {
        let expected = addresses.iter().map(|address| match *address {
            IpAddr::V4(v4) => self.oracle.0.get_lpm(&v4.into()).map_or(0, |(_, target)| *target),
            IpAddr::V6(v6) => self.oracle.1.get_lpm(&v6.into()).map_or(0, |(_, target)| *target),
        });
        assert_eq!(find(&self.arena, VRF, addresses), Vec::from_iter(expected), "{addresses:?}");
        assert_eq!(find(&self.arena, VrfId(0), &addresses[..1]), [0], "{addresses:?} leaked");
    }

    /// Checks each prefix's first and last address, and one bit away from those at its edge.
    fn check_around(&self, prefixes: &[IpNet]) {
        let near = prefixes.iter().flat_map(|it| it.supernet().into_iter().chain([*it]));
        let addresses: Vec<_> = near.flat_map(|it| [it.network(), it.broadcast()]).collect();
        addresses.chunks(BURST).for_each(|burst| self.check(burst));
    }
}

/// Looks addresses of one IP version up, both singly and as a burst.
fn find(arena: &Arena, vrf: VrfId, addresses: &[IpAddr]) -> Vec<u32> {
    fn both<A: Address>(arena: &Arena, vrf: VrfId, some: Vec<A>) -> Vec<u32> {
        let (lanes, addresses) = (Lanes::first(some.len()), column(|lane| some[lane % some.len()]));
        let singly = |vrfs: PerLane<u16>| {
            let one = |lane| lookup(arena, Root::new(VrfId(vrfs[lane]), A::IS_IPV6), some[lane]);
            lanes.into_iter().map(one).collect::<Vec<_>>()
        };
        // Lanes of one VRF take another way than mixed ones.
        for mixed in [0, 1] {
            let vrfs = column(|lane| vrf.0 ^ lane as u16 & mixed);
            let mut descent = Descent::new();
            descent.begin(arena, mixed == 0, lanes, &vrfs, &addresses);
            while !descent.is_done() {
                descent.descend(arena, &addresses);
            }
            assert_eq!(descent.targets(arena, &vrfs, &addresses)[..some.len()], singly(vrfs));
        }
        singly(PerLane::all(vrf.0))
    }
    let bits = addresses.iter().map(|address| Prefix::new((*address).into()).address);
    match addresses[0] {
        IpAddr::V4(_) => both(arena, vrf, bits.map(|bits| (bits >> 96) as u32).collect()),
        IpAddr::V6(_) => both(arena, vrf, bits.collect()),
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
            pair.check_around(&[changed]);
            pair.check(&[prefix(ipv6, base ^ bits & masks[0], if ipv6 { 128 } else { 32 }).addr()]);
        }
        pair.check_around(&added);
        added.iter().for_each(|prefix| pair.set(*prefix, None));
        prop_assert_eq!(pair.tries.bytes_in_use(), empty);
    }
}

proptest! {
    /// A reader may hold any link on its way while the writer makes a change.
    #[test]
    fn a_lookup_that_a_change_interrupts_gives_the_old_answer_or_the_new(
        masks in any::<[u32; 2]>(),
        changes in prop::collection::vec(any::<(u32, u8, Option<prop::sample::Index>)>(), 1..60),
    ) {
        let (mut pair, mut readers) = Pair::new(1);
        let address = |bits: u32| bits & masks[0] & masks[1];
        let (root, mut added) = (Root::new(VRF, false), Vec::<IpNet>::new());
        for (target, &(bits, length, removal)) in (1..).zip(&changes) {
            let arena = readers[0].enter();
            let words = arena.words();
            let answer = |address: u32| follow(words, words.load(root.slot()), address);
            let mut held: Vec<(u32, u32, Answer)> = Vec::new();
            for probe in changes.iter().flat_map(|it| [it.0, address(it.0)]) {
                let mut link = Some(words.load(root.slot()));
                while let Some(word) = link {
                    held.push((probe, word, answer(probe)));
                    link = match Link::new(word) {
                        Link::Answer(_) => None,
                        Link::Node(node) => Some(words.load(node.slot(probe))),
                        Link::Guard(guard) => Some(words.load(guard.slot(words, probe))),
                    };
                }
            }
            match removal.filter(|_| !added.is_empty() && target % 3 == 0) {
                Some(index) => pair.set(*index.get(&added), None),
                None => {
                    let route = prefix(false, u128::from(address(bits)) << 96, length);
                    pair.set(*added.push_mut(route), Some(target));
                }
            }
            for (probe, link, old) in held {
                prop_assert!([old, answer(probe)].contains(&follow(words, link, probe)));
            }
        }
    }
}

#[test]
fn a_burst_finds_the_route_that_took_the_place_of_the_default_while_it_rested() {
    let (mut pair, _) = Pair::new(0);
    let (default, vrfs, addresses) =
        (prefix(false, 0, 0), PerLane::all(VRF.0), PerLane::all(10_u32 << 24));
    pair.set(default, Some(1));
    let mut descent = Descent::new();
    descent.begin(&pair.arena, false, Lanes::first(1), &vrfs, &addresses);
    pair.set(prefix(false, 10 << 120, 8), Some(2));
    pair.set(default, None);
    assert_eq!(descent.targets(&pair.arena, &vrfs, &addresses)[0], 2);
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
        pair.check_around(&prefixes);
        let (kept, removed) = prefixes.split_at(2_000);
        removed.iter().for_each(|prefix| pair.set(*prefix, None));
        pair.check_around(&prefixes);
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
        pair.check_around(&[&taken[..], &[refused]].concat());
        taken.iter().for_each(|route| pair.set(*route, None));
        pair.set(refused, Some(1));
        pair.check_around(&[&taken[..], &[refused]].concat());
    }
}
