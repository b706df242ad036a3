//! Tables that are filled to the limits of `docs/reliability.md`.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use plait_dataplane::{HopId, MacEntry, NextHop, Receivers, TableFull, Usage};
use plait_net::{BridgeId, Mac, host_prefix};

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

fn mac(number: u32) -> Mac {
    let [a, b, c, d] = number.to_be_bytes();
    Mac([2, 0xcc, a, b, c, d])
}

/// Adds until the table refuses, and sees that the router still forwards. Returns the last that was
/// taken, and the refusal.
fn fill<T>(
    router: &mut Router,
    mut add: impl FnMut(&mut Router, u32) -> Result<T, TableFull>,
) -> (T, TableFull) {
    let mut last = add(router, 0).unwrap();
    for number in 1..=1 << 22 {
        match add(router, number) {
            Ok(added) => last = added,
            Err(full) => {
                let to = Family::V4.address(TAGGED.network(), 9);
                let ip = Ip::new(Family::V4.address(HOSTS, 50), to);
                assert_eq!(router.receive(ACCESS.incoming(&ip)).frame().0, TAGGED.ports[0]);
                return (last, full);
            }
        }
    }
    panic!("nothing was refused");
}

#[test]
fn groups_are_refused_until_one_is_freed() {
    let mut router = Router::new();
    let (last, refusal) = fill(&mut router, |router, _| router.tables.add_group(None));
    let tables = &mut router.tables;
    assert_eq!(refusal, TableFull::Groups);
    assert_eq!([tables.usage().groups, Usage::LIMITS.groups], [262_144; 2]);
    tables.remove_group(last);
    tables.reclaim();
    assert_eq!([tables.add_group(None), tables.add_group(None)], [Ok(last), Err(refusal)]);
}

#[test]
fn hops_are_refused_until_one_is_freed() {
    let (mut router, hop) =
        (Router::new(), NextHop::Unresolved { interface: ACCESS.id, gateway: None });
    let (last, refusal) = fill(&mut router, |router, _| router.tables.add_hop(hop));
    let tables = &mut router.tables;
    assert_eq!(refusal, TableFull::Hops);
    assert_eq!([tables.usage().hops, Usage::LIMITS.hops], [2_097_148; 2]);
    tables.remove_hop(last);
    tables.reclaim();
    assert_eq!([tables.add_hop(hop), tables.add_hop(hop)], [Ok(last), Err(refusal)]);
}

#[test]
fn trees_are_refused_until_one_is_freed() {
    let mut router = Router::with(|setup| setup.multicast.vrfs = vec![RED]);
    let group = |number| host_prefix(Ipv4Addr::from_bits(0xef00_0000 + number).into());
    let wanted = [Receivers { source: None, interfaces: Vec::new(), tunnels: Vec::new() }];
    let (last, refusal) = fill(&mut router, |router, number| {
        router.tables.set_tree(RED, group(number), &wanted).map(|()| number)
    });
    let tables = &mut router.tables;
    assert_eq!(refusal, TableFull::Trees);
    assert_eq!([tables.usage().trees, Usage::LIMITS.trees], [262_143; 2]);
    assert_eq!(tables.set_tree(RED, group(last), &wanted), Ok(()), "a change needs no room");
    tables.set_tree(RED, group(0), &[]).unwrap();
    tables.reclaim();
    let more = [1, 2].map(|it| tables.set_tree(RED, group(last + it), &wanted));
    assert_eq!(more, [Ok(()), Err(refusal)]);
}

#[test]
fn macs_are_refused_until_one_is_freed() {
    let mut router = Router::new();
    let entry = MacEntry { target: Some(HopId::BLACKHOLE.into()), ..MacEntry::UNKNOWN };
    let (last, refusal) = fill(&mut router, |router, number| {
        router.tables.set_mac(BridgeId(0), mac(number), entry).map(|()| number)
    });
    let tables = &mut router.tables;
    assert_eq!(refusal, TableFull::Macs);
    assert_eq!([tables.usage().macs, Usage::LIMITS.macs], [4_194_304; 2]);
    assert_eq!(tables.set_mac(BridgeId(0), mac(last), entry), Ok(()), "a change needs no room");
    tables.set_mac(BridgeId(0), mac(0), MacEntry::UNKNOWN).unwrap();
    let more = [1, 2].map(|bridge| tables.set_mac(BridgeId(bridge), mac(0), entry));
    assert_eq!(more, [Ok(()), Err(refusal)]);
}

#[test]
fn of_300_members_256_get_flows_and_no_flow_is_lost() {
    let mut router = Router::new();
    let neighbor = |number| NextHop::Neighbor { interface: TAGGED.id, mac: mac(number) };
    let members: Vec<_> = (0..300).map(|number| router.tables.hop(neighbor(number))).collect();
    let group = router.tables.group(&members);
    router.tables.route(RED, SPARE, group);
    let ip = || Ip::new(Family::V4.address(HOSTS, 50), Family::V4.address(SPARE, 9));
    let flows: Vec<_> =
        (1..=4096).map(|port| ACCESS.incoming(&ip().udp(port, 80, &[])).1).collect();
    let sent = router.receive_all(ACCESS.ports[0], &flows).frames();
    let neighbors: BTreeSet<_> = sent.iter().map(|(_, frame)| &frame[..6]).collect();
    assert_eq!((sent.len(), neighbors.len()), (flows.len(), 256));
}
