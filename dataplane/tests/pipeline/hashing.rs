//! How flows are spread. Seeds are fixed, and every bound is six standard deviations wide.

use std::sync::LazyLock;

use etherparse::Ipv6HeaderSlice;
use plait_dataplane::{GroupId, HopId};

use crate::harness::{Router, tally};
use crate::packets::*;
use crate::topology::*;

const FLOWS: u16 = 2048;

/// The choices made for one packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Path {
    pe: usize,
    gateway: usize,
    port: usize,
    source_port: usize,
    flow_label: usize,
}

/// [`SPARE`] lies behind four PEs, each behind four gateways on a bundle of two ports.
struct Fabric {
    router: Router,
    pes: Vec<HopId>,
    overlay: GroupId,
    gateways: Vec<HopId>,
    underlay: GroupId,
}

impl Fabric {
    fn new(seed: u64) -> Self {
        let mut router = Router::with(|setup| setup.hash_seed = seed);
        let tables = &mut router.tables;
        let gateway = |index| plait_dataplane::NextHop::Neighbor {
            interface: CORE_BUNDLE.id,
            mac: plait_net::Mac([2, 0, 0, 0, 3, index]),
        };
        let gateways: Vec<_> = (0..4).map(|index| tables.hop(gateway(index))).collect();
        let underlay = tables.group(&gateways);
        let pes: Vec<_> =
            (0..4).map(|index| tables.hop(MPLS_V6.hop(16 + index, underlay))).collect();
        let overlay = tables.group(&pes);
        tables.route(RED, SPARE, overlay);
        Self { router, pes, overlay, gateways, underlay }
    }

    /// The path of each frame. Its last two bytes must hold its position.
    fn paths(&mut self, frames: &[Vec<u8>]) -> Vec<Path> {
        let mut sent = self.router.receive_all(ACCESS.ports[0], frames).frames();
        assert_eq!(sent.len(), frames.len());
        sent.sort_by_key(|(_, frame)| *frame.last_chunk::<2>().unwrap());
        sent.iter().map(path).collect()
    }

    fn path(&mut self, from: Interface, ip: &Ip) -> Path {
        path(&self.router.receive(from.incoming(ip)).frame())
    }
}

fn path((port, frame): &OnPort) -> Path {
    let outer = Ipv6HeaderSlice::from_slice(&frame[14..]).unwrap();
    Path {
        pe: usize::from(outer.destination()[15] - 16),
        gateway: frame[5].into(),
        port: port.index() - CORE_BUNDLE.ports[0].index(),
        source_port: udp_of(frame).source_port().into(),
        flow_label: outer.flow_label().value() as usize,
    }
}

fn flows(flow: impl Fn(u16, &[u8]) -> Ip) -> Vec<Vec<u8>> {
    (0..FLOWS).map(|index| ACCESS.incoming(&flow(index, &index.to_be_bytes())).1).collect()
}

/// Sets of flows that count up in one field.
static SEQUENCES: LazyLock<Vec<Vec<Vec<u8>>>> = LazyLock::new(|| {
    let of = |family: Family| {
        let between =
            move |from, to| Ip::new(family.address(HOSTS, from), family.address(SPARE, to));
        [
            flows(|index, tag| between(50, 9).udp(1024 + index, 80, tag)),
            flows(|index, tag| between(50, 9).udp(1024, index, tag)),
            flows(|index, tag| between(index, 9).udp(1024, 80, tag)),
            flows(|index, tag| between(50, index).carrying(47, tag)),
            flows(|index, tag| between(index, index).udp(index, index, tag)),
        ]
    };
    let labelled = flows(|index, tag| {
        Ip { flow_label: index.into(), ..to(Family::V6, SPARE) }.carrying(50, tag)
    });
    FAMILIES.into_iter().flat_map(of).chain([labelled]).collect()
});

/// Each value, counted from zero, turns up in proportion to its weight.
#[track_caller]
fn assert_shares(values: impl Iterator<Item = usize>, weights: &[f64]) {
    let counts = tally(values);
    assert!(counts.keys().all(|value| *value < weights.len()), "{counts:?}");
    let total = counts.values().sum::<u64>() as f64;
    for (value, weight) in weights.iter().enumerate() {
        let share = weight / weights.iter().sum::<f64>();
        let error = counts.get(&value).map_or(0.0, |count| *count as f64) - total * share;
        assert!(error.abs() <= 6.0 * (total * share * (1.0 - share)).sqrt(), "{counts:?}");
    }
}

/// A choice, and the number of its outcomes.
type Choice = (fn(&Path) -> usize, usize);

const CHOICES: [Choice; 6] = [
    (|path| path.pe, 4),
    (|path| path.gateway, 4),
    (|path| path.port, 2),
    (|path| path.source_port % 4, 4),
    (|path| path.source_port >> 12 & 3, 4),
    (|path| path.flow_label % 4, 4),
];

#[test]
fn sequential_flows_spread_evenly_and_no_choice_depends_on_another() {
    let mut fabric = Fabric::new(0xc000_0201);
    for frames in &*SEQUENCES {
        let paths = fabric.paths(frames);
        for (index, (first, rows)) in CHOICES.into_iter().enumerate() {
            assert_shares(paths.iter().map(first), &vec![1.0; rows]);
            for (second, columns) in &CHOICES[..index] {
                let cells = paths.iter().map(|path| first(path) * columns + second(path));
                assert_shares(cells, &vec![1.0; rows * columns]);
            }
        }
        // 2,048 draws from 16,384 ports give 1,925 different ones on average.
        assert!(tally(paths.iter().map(|path| path.source_port)).len() > 1860);
    }
}

#[test]
fn routers_with_different_seeds_choose_independently() {
    for frames in [&SEQUENCES[0], &SEQUENCES[7]] {
        let routers = [0, 1, 0xc000_0201, 0xc000_0202].map(|seed| Fabric::new(seed).paths(frames));
        for pair in routers.windows(2) {
            for (choice, count) in CHOICES {
                let cells =
                    pair[0].iter().zip(&pair[1]).map(|(a, b)| choice(a) * count + choice(b));
                assert_shares(cells, &vec![1.0; count * count]);
            }
        }
    }
}

#[test]
fn a_flow_keeps_its_path_whatever_else_differs() {
    let (mut fabric, mut restarted) = (Fabric::new(7), Fabric::new(7));
    for ip in FAMILIES.map(|family| to(family, SPARE)) {
        let path = fabric.path(ACCESS, &ip);
        assert_eq!(restarted.path(ACCESS, &ip), path);
        assert_eq!(fabric.path(S_AND_C, &ip), path);
        assert_eq!(fabric.path(CORE, &VXLAN_V4.wrap(&ip)), path);
        let other = Ip { identification: 9, options: vec![1; 8], ..ip.clone() };
        for same in [other, ip.clone().ttl(9).class(0xbb), ip.fragmentable().sized(999)] {
            assert_eq!(fabric.path(ACCESS, &same), path);
        }
    }
}

#[test]
fn tcp_and_sctp_hash_by_their_ports_and_icmp_by_nothing_it_carries() {
    let mut fabric = Fabric::new(7);
    for family in FAMILIES {
        for (protocol, differs) in [(6, true), (132, true), (family.pick(1, 58), false)] {
            let [a, b] = [1, 2].map(|byte| {
                fabric.path(ACCESS, &to(family, SPARE).carrying(protocol, &[byte; 20]))
            });
            assert_eq!(a != b, differs);
        }
    }
}

#[test]
fn all_fragments_of_a_datagram_take_one_path() {
    let mut fabric = Fabric::new(7);
    for ip in FAMILIES.map(|family| to(family, SPARE)) {
        let first = fabric.path(ACCESS, &ip.clone().sized(64).fragment(0, true));
        for (offset, more) in [(64, true), (128, false)] {
            let later = ip.clone().carrying(17, &[offset as u8; 64]).fragment(offset, more);
            assert_eq!(fabric.path(ACCESS, &later), first);
        }
    }
    let large = to(Family::V4, SPARE).fragmentable().sized(9000);
    let pieces = fabric.router.receive(JUMBO.incoming(&large)).frames();
    assert_eq!(pieces.iter().map(path).collect::<Vec<_>>(), [path(&pieces[0]); 6]);
}

#[test]
fn flows_follow_the_weights() {
    let mut fabric = Fabric::new(7);
    let weights = [1.0, 2.0, 5.0, 8.0];
    for (group, members) in [(fabric.overlay, &fabric.pes), (fabric.underlay, &fabric.gateways)] {
        let members: Vec<_> = members.iter().copied().zip(weights).collect();
        fabric.router.tables.set_group(group, &members, &[]);
    }
    let paths = fabric.paths(&SEQUENCES[0]);
    assert_shares(paths.iter().map(|path| path.pe), &weights);
    assert_shares(paths.iter().map(|path| path.gateway), &weights);
}

#[test]
fn only_the_flows_of_a_member_that_leaves_or_joins_move() {
    let (mut fabric, frames) = (Fabric::new(7), &SEQUENCES[5]);
    let before = fabric.paths(frames);
    fabric.router.tables.set_group(fabric.overlay, &equally(&fabric.pes[1..]), &[]);
    fabric.router.tables.set_group(fabric.underlay, &equally(&fabric.gateways[..3]), &[]);
    let without = fabric.paths(frames);
    assert_shares(without.iter().map(|path| path.pe), &[0.0, 1.0, 1.0, 1.0]);
    assert_shares(without.iter().map(|path| path.gateway), &[1.0; 3]);

    let successor = fabric.router.tables.add_group(Some(fabric.overlay)).unwrap();
    fabric.router.tables.set_group(successor, &equally(&fabric.pes), &[]);
    fabric.router.tables.route(RED, SPARE, successor);
    fabric.router.tables.set_group(fabric.underlay, &equally(&fabric.gateways), &[]);
    let again = fabric.paths(frames);
    assert_shares(again.iter().map(|path| path.pe), &[1.0; 4]);
    for (all, without) in before.iter().chain(&again).zip(without.iter().cycle()) {
        assert!(all.pe == 0 || all.pe == without.pe);
        assert!(all.gateway == 3 || all.gateway == without.gateway);
        assert_eq!(Path { pe: all.pe, gateway: all.gateway, ..*without }, *all);
    }
}

#[test]
fn a_bundle_spreads_flows_over_the_ports_that_are_sending() {
    let mut router = Router::new();
    let neighbor = router.tables.hop(BUNDLE.neighbor());
    router.tables.route(RED, SPARE, neighbor);
    for sending in [BUNDLE.ports, &[BUNDLE.ports[0], BUNDLE.ports[2]]] {
        router.tables.set_ports(BUNDLE.id, BUNDLE.ports, sending);
        let sent = router.receive_all(ACCESS.ports[0], &SEQUENCES[2]).frames();
        assert_eq!(sent.len(), FLOWS.into());
        let members =
            sent.iter().map(|(port, _)| sending.iter().position(|member| member == port).unwrap());
        assert_shares(members, &vec![1.0; sending.len()]);
    }
}

#[test]
fn the_flows_of_one_member_of_a_group_are_repaired_through_every_peer() {
    let mut fabric = Fabric::new(7);
    let tables = &mut fabric.router.tables;
    let links = [TAGGED, S_TAGGED, S_AND_C, C_AND_C].map(|link| tables.hop(link.neighbor()));
    let group = tables.group(&links);
    tables.route(RED, SPARE, group);
    tables.set_ports(TAGGED.id, &[], &[]);
    tables.set_repair(TAGGED.id, Some(fabric.overlay));
    let sent = fabric.router.receive_all(ACCESS.ports[0], &SEQUENCES[0]).frames();
    let repaired = sent.iter().filter(|(port, _)| CORE_BUNDLE.ports.contains(port));
    let paths: Vec<_> = repaired.map(path).collect();
    assert!(paths.len() > usize::from(FLOWS / 5));
    assert_shares(paths.iter().map(|path| path.pe), &[1.0; 4]);
    assert_shares(paths.iter().map(|path| path.pe * 4 + path.gateway), &[1.0; 16]);
}
