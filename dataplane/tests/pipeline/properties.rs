//! What holds for any frame at all.

use std::cell::RefCell;
use std::net::IpAddr;

use etherparse::{Ipv4Header, LaxSlicedPacket, NetSlice, SlicedPacket};
use plait_dataplane::{Arrival, BURST, Injection, NextHop, Purpose, TunnelEnds};
use plait_net::{Behavior, Service, Sid};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, TestRunner};

use crate::harness::{Outcome, Router};
use crate::packets::{C_TAG, FAMILIES, Ip};
use crate::topology::*;

/// Makes the outer checksums right again, so that a mutation gets past them.
fn mend(frame: &mut [u8], offset: usize) {
    let Some(Ok((header, _))) = frame.get(offset..).map(Ipv4Header::from_slice) else { return };
    frame[offset + 10..offset + 12].copy_from_slice(&header.calc_header_checksum().to_be_bytes());
    if let Some(udp) =
        frame.get_mut(offset + header.header_len()..).and_then(|rest| rest.get_mut(6..8))
    {
        udp.fill(0);
    }
}

/// One of some frames with a few bytes changed, or else noise.
pub fn frame(interface: Interface, samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![
        any::<u8>(),
        select(&[0, 1, 6, 17, 44, 58, 0x45, 0x4f, 0x60, 0x81, 0xfe, 0xff][..])
    ];
    let changes = prop::collection::vec((0..130_usize, byte), 0..4);
    let cut = prop::option::weighted(0.1, any::<Index>());
    let mutated = (select(samples), changes, cut, any::<bool>()).prop_map(
        move |(mut frame, changes, cut, mends)| {
            let length = frame.len();
            changes.into_iter().for_each(|(index, byte)| frame[index % length] = byte);
            frame.truncate(cut.map_or(length, |cut| cut.index(length)));
            if mends {
                mend(&mut frame, interface.header_len());
            }
            frame
        },
    );
    let bytes = || prop::collection::vec(any::<u8>(), 0..120);
    let addressed = (select(&[0x0800, 0x86dd, 0x8100][..]), bytes())
        .prop_map(move |(kind, payload)| interface.frame(interface.mac(), kind, &payload).1);
    prop_oneof![10 => mutated, 1 => addressed, 1 => bytes()]
}

fn for_any_burst(check: impl Fn(&mut Router, Interface, Vec<Vec<u8>>)) {
    let router = RefCell::new(Router::new());
    for interface in [CORE, VIRTUAL, ACCESS, S_AND_C] {
        let bursts = prop::collection::vec(frame(interface, assorted(interface)), 0..=2 * BURST);
        let config = Config { failure_persistence: None, ..Config::default() };
        let mut runner = TestRunner::new(Config { cases: config.cases / 6, ..config });
        let result = runner.run(&bursts, |frames| {
            check(&mut router.borrow_mut(), interface, frames);
            Ok(())
        });
        result.unwrap();
    }
}

/// One packet went in, so one was sent (whole or in pieces), punted or dropped.
fn assert_accounted_for(outcome: &Outcome) {
    let is_error = |purpose| {
        matches!(purpose, Purpose::TimeExceeded | Purpose::Unreachable | Purpose::TooBig(_))
    };
    match (&outcome.sent[..], &outcome.punts[..]) {
        ([], []) => assert_eq!(outcome.drops.values().sum::<u64>(), 1),
        ([], [punt]) => {
            outcome.is_punted(punt.purpose);
            assert!(punt.offset <= punt.frame.len());
            assert!(
                !is_error(punt.purpose)
                    || LaxSlicedPacket::from_ip(&punt.frame[punt.offset..]).is_ok()
            );
        }
        _ => assert_eq!(outcome.frames().len() > 1, outcome.events.contains_key("fragmented")),
    }
    // The upper layers may be nonsense, but the IP header must be sound.
    for sent in &outcome.sent {
        if let Ok(SlicedPacket { net: Some(NetSlice::Ipv4(ip)), .. }) =
            SlicedPacket::from_ethernet(&sent.frame)
        {
            let header = ip.header().to_header();
            // Etherparse leaves the reserved flag out of its sum.
            let has_reserved_flag = ip.header().slice()[6] & 0x80 != 0;
            assert!(has_reserved_flag || header.header_checksum == header.calc_header_checksum());
        }
    }
}

#[test]
fn every_frame_is_accounted_for_and_a_burst_equals_its_frames_one_by_one() {
    for_any_burst(|router, interface, frames| {
        let port = interface.ports[0];
        let singly = frames.chunks(1).map(|frame| router.receive_all(port, frame));
        let singly = singly.inspect(assert_accounted_for).fold(Outcome::default(), Outcome::then);
        assert_eq!(router.receive_all(port, &frames), singly);
    });
}

#[test]
fn every_injected_packet_is_accounted_for() {
    for_any_burst(|router, interface, frames| {
        for frame in frames.iter().take(16) {
            let packet = frame.get(interface.header_len()..).unwrap_or_default();
            for how in
                [Injection::Routed(Arrival::own(interface.vrf)), Injection::OnLink(interface.id)]
            {
                assert_accounted_for(&router.inject(packet, how));
            }
        }
    });
}

#[test]
fn a_burst_from_many_vlans_equals_its_frames_one_by_one() {
    let mut router = Router::new();
    router.tables.set_ports(NARROW.id, &[], &[]);
    let unknown = [&[(C_TAG, 11)], &[(C_TAG, 4095)]].map(|tags| Interface { tags, ..TAGGED });
    let for_another = Interface { id: JUMBO.id, ..TAGGED };
    let vlans = [ACCESS, TAGGED, BLUE_ACCESS, NARROW, JUMBO, S_AND_C, for_another];
    let each: Vec<_> = vlans.into_iter().chain(unknown).map(assorted).collect();
    let frames: Vec<_> =
        (0..each[0].len()).flat_map(|nth| each.iter().map(move |all| all[nth].clone())).collect();
    let port = ACCESS.ports[0];
    let singly = frames.chunks(1).map(|frame| router.receive_all(port, frame));
    let singly = singly.fold(Outcome::default(), Outcome::then);
    for drop in ["interface-down", "no-interface", "other-mac"] {
        assert!(singly.drops.contains_key(drop), "{:?}", singly.drops);
    }
    assert_eq!(router.receive_all(port, &frames), singly);
}

#[test]
fn a_burst_for_one_neighbor_equals_its_frames_one_by_one() {
    let mut router = Router::new();
    let neighbor = router.tables.hop(CORE.neighbor());
    let underlay = router.tables.group(&[neighbor]);
    let srv6 = |far_end| {
        let (IpAddr::V6(own), IpAddr::V6(address)) = (VXLAN_V6.vtep(1), VXLAN_V6.vtep(far_end))
        else {
            unreachable!()
        };
        let service = Service::Srv6(Sid { address, behavior: Behavior::Dt46, function: 0 });
        NextHop::Tunnel { ends: TunnelEnds::V6(own, address), service, mac: FAR_MAC, underlay }
    };
    let shapes = [[VXLAN_V4; 2], [MPLS_V4; 2], [VXLAN_V4, MPLS_V4], [VXLAN_V6, VXLAN_V4]];
    let pairs = shapes.map(|[first, second]| [first.hop(2, underlay), second.hop(3, underlay)]);
    for pair in pairs.into_iter().chain([[srv6(2), srv6(3)]]) {
        let hops = pair.map(|hop| router.tables.hop(hop));
        let group = router.tables.group(&hops);
        router.tables.route(RED, SPARE, group);
        // The longest exceed the core's MTU in some tunnel.
        let sizes = [48, 64, 1549, 1550, 1551, 1560, 1561, 1568, 1569].into_iter().cycle();
        let frames: Vec<_> = (sizes.zip(0..2 * BURST as u16))
            .map(|(size, nth)| {
                let family = FAMILIES[usize::from(nth % 2)];
                let ip = Ip::new(family.address(HOSTS, 10 + nth), family.address(SPARE, 9));
                JUMBO.incoming(&ip.sized(size).class(nth as u8 * 2)).1
            })
            .collect();
        let port = JUMBO.ports[0];
        let singly = frames.chunks(1).map(|frame| router.receive_all(port, frame));
        let singly = singly.fold(Outcome::default(), Outcome::then);
        assert!(singly.sent.len() > BURST / 2 && !singly.punts.is_empty());
        assert_eq!(router.receive_all(port, &frames), singly);
    }
}
