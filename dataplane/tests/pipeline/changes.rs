//! The tables change while workers forward.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use plait_dataplane::{
    BURST, Buffers, GroupId, Heap, HopId, NextHop, Pipeline, Purpose, TableWriter,
};
use plait_net::{IpNet, VrfId};

use crate::harness::{Router, observe};
use crate::packets::*;
use crate::topology::*;

/// How many changes and how many bursts each thread sees at least.
const ROUNDS: usize = 300;

/// Says that a thread has finished, also when it panics, so that the others do not wait for it.
struct Finished<'a>(&'a AtomicBool);

impl Drop for Finished<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Calls `change` over and over while two pipelines call `forward`.
fn race(
    router: &mut Router,
    mut change: impl FnMut(&mut TableWriter, usize),
    forward: impl Fn(&mut Pipeline<Heap>) + Sync,
) {
    let (finished, bursts) = (AtomicBool::new(false), [0, 0].map(AtomicUsize::new));
    thread::scope(|scope| {
        let _finished = Finished(&finished);
        for (pipeline, bursts) in router.pipelines.iter_mut().rev().zip(&bursts) {
            scope.spawn(|| {
                let _finished = Finished(&finished);
                while !finished.load(Relaxed) {
                    forward(pipeline);
                    bursts.fetch_add(1, Relaxed);
                }
            });
        }
        let mut round = 0;
        while !finished.load(Relaxed)
            && (round < ROUNDS || bursts.iter().any(|bursts| bursts.load(Relaxed) < ROUNDS))
        {
            change(&mut router.tables, round);
            router.tables.reclaim();
            round += 1;
        }
    });
}

fn flows() -> Vec<Ip> {
    let flow = |index: u16| {
        let family = FAMILIES[usize::from(index % 2)];
        Ip::new(family.address(HOSTS, 50), family.address(SPARE, index * 1021))
    };
    (0..BURST as u16).map(flow).collect()
}

/// Routes that stand on a group of a neighbour and a tunnel.
struct Generation {
    vrf: VrfId,
    prefixes: Vec<IpNet>,
    hops: [HopId; 3],
    groups: [GroupId; 2],
}

impl Generation {
    fn add(tables: &mut TableWriter, access: Interface, pe: u16, prefixes: Vec<IpNet>) -> Self {
        let (host, gateway) = (tables.hop(access.neighbor()), tables.hop(CORE.neighbor()));
        let underlay = tables.group(&[gateway]);
        let tunnel = tables.hop(VXLAN_V4.hop(pe, underlay));
        let overlay = tables.group(&[host]);
        for prefix in &prefixes {
            tables.set_route(access.vrf, *prefix, overlay.into()).unwrap();
        }
        tables.set_group(overlay, &equally(&[tunnel, host]), &[]);
        tables.set_hop(gateway, CORE.neighbor());
        tables.set_hop(tunnel, VXLAN_V4.hop(pe, underlay));
        Self {
            vrf: access.vrf,
            prefixes,
            hops: [host, gateway, tunnel],
            groups: [underlay, overlay],
        }
    }

    fn remove(self, tables: &mut TableWriter) {
        self.prefixes.iter().for_each(|prefix| tables.remove_route(self.vrf, *prefix));
        self.groups.into_iter().for_each(|group| tables.remove_group(group));
        self.hops.into_iter().for_each(|hop| tables.remove_hop(hop));
    }
}

/// The two tenants take turns with the same numbers and memory, so that a packet which followed
/// one that was reused too early would show up at the other tenant's hop.
#[test]
fn no_packet_is_lost_or_misled_and_all_is_reclaimed() {
    let (mut router, flows) = (Router::new(), flows());
    let cover = router.tables.hop(TAGGED.neighbor());
    router.tables.route(RED, SPARE, cover);
    assert!(!(0..3).all(|_| router.tables.reclaim()));
    let usage = router.tables.usage();

    let burst: Vec<_> = flows.iter().map(|ip| Heap.copy(&ACCESS.incoming(ip).1).unwrap()).collect();
    let mut allowed = std::collections::HashMap::new();
    for (index, ip) in flows.iter().enumerate() {
        allowed.extend([TAGGED, S_AND_C].map(|by| (by.outgoing(&ip.aged()), index)));
        let generation = Generation::add(&mut router.tables, S_AND_C, 3, Vec::new());
        router.tables.route(RED, SPARE, generation.hops[2]);
        let outcome = router.receive(ACCESS.incoming(ip));
        allowed.insert(outcome.is_tunnelled(VXLAN_V4, 3, CORE, &ip.aged()).frame(), index);
        router.tables.route(RED, SPARE, cover);
        generation.remove(&mut router.tables);
    }

    let mut current: Option<Generation> = None;
    let change = |tables: &mut TableWriter, round: usize| {
        let prefix = |ip: &Ip| {
            let length = ip.family().pick(17 + round / 2 % 16, 49 + round / 2 % 80);
            IpNet::new(ip.destination, length as u8).unwrap().trunc()
        };
        let prefixes = flows.iter().skip(round % 7).step_by(7).map(prefix).collect();
        let (access, pe) = [(S_AND_C, 3), (BLUE_ACCESS, 4)][round % 2];
        if let Some(old) = current.replace(Generation::add(tables, access, pe, prefixes)) {
            old.remove(tables);
        }
    };
    race(&mut router, change, |pipeline| {
        let outcome =
            observe(pipeline, |pipeline| pipeline.receive(ACCESS.ports[0], &mut burst.clone()));
        let mut seen: Vec<_> = outcome
            .frames()
            .iter()
            .map(|frame| *allowed.get(frame).expect("a wrong hop"))
            .collect();
        seen.sort_unstable();
        assert!(seen.into_iter().eq(0..BURST));
    });

    current.unwrap().remove(&mut router.tables);
    assert!(!(0..3).all(|_| router.tables.reclaim()), "garbage is left");
    assert_eq!(router.tables.usage(), usage);
}

#[test]
fn a_hop_that_changes_its_kind_loses_no_packet() {
    let mut router = Router::new();
    let gateway = router.tables.hop(CORE.neighbor());
    let unresolved = NextHop::Unresolved { interface: TAGGED.id, gateway: None };
    let kinds = [
        unresolved,
        TAGGED.neighbor(),
        unresolved,
        VXLAN_V4.hop(2, router.tables.group(&[gateway])),
    ];
    let hop = router.tables.hop(unresolved);
    router.tables.route(RED, SPARE, hop);
    let burst: Vec<_> =
        flows().iter().map(|ip| Heap.copy(&ACCESS.incoming(ip).1).unwrap()).collect();
    race(
        &mut router,
        |tables, round| tables.set_hop(hop, kinds[round % 4]),
        |pipeline| {
            let outcome =
                observe(pipeline, |pipeline| pipeline.receive(ACCESS.ports[0], &mut burst.clone()));
            assert_eq!(outcome.sent.len() + outcome.punts.len(), BURST, "{:?}", outcome.drops);
            assert!(outcome.punts.iter().all(|punt| matches!(punt.purpose, Purpose::Resolve(..))));
        },
    );
}
