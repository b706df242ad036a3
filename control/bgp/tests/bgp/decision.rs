//! The decision process of RFC 4271 9.1.2.2.

use std::sync::Arc;

use plait_bgp::*;

use crate::fixtures::*;

fn path(host: u8, external: bool, asns: &[u32], edit: impl FnOnce(&mut Attributes)) -> Path {
    let mut attributes = (*attributes(host)).clone();
    asns.iter().rev().for_each(|asn| attributes.as_path.prepend(*asn));
    edit(&mut attributes);
    let (peer, router_id) = (PeerId(host.into()), address(host));
    Path::new(PathSource::plain(peer, router_id, external), Arc::new(attributes))
}

fn kept(mut paths: Vec<&Path>) -> Vec<u16> {
    retain_multipath(&mut paths, |path| path.preference);
    let mut peers: Vec<_> = paths.iter().map(|path| path.source.peer.0).collect();
    peers.sort();
    peers
}

#[test]
fn each_step_outweighs_those_after_it() {
    let set = AsSegment { kind: AsSegmentKind::Set, asns: vec![7, 8, 9] };
    for (winner, loser) in [
        (path(2, false, &[1, 2], |a| a.local_pref = Some(101)), path(1, true, &[1], |_| {})),
        (path(2, false, &[1], |a| a.origin = Origin::Incomplete), path(1, true, &[1, 2], |_| {})),
        (path(2, false, &[1], |a| a.as_path.0.push(set)), path(1, true, &[1, 2, 3], |_| {})),
        (
            path(2, false, &[1], |a| a.med = Some(9)),
            path(1, true, &[1], |a| a.origin = Origin::Egp),
        ),
        (path(2, false, &[1], |_| {}), path(1, true, &[1], |a| a.med = Some(1))),
        (path(2, true, &[1], |a| a.med = Some(9)), path(1, false, &[2], |_| {})),
    ] {
        assert_eq!(kept(vec![&loser, &winner]), [2]);
        assert_eq!(best([&winner, &loser].into_iter()), Some(&winner));
    }
}

#[test]
fn med_counts_within_a_neighbor_as_in_any_order() {
    let paths = [(1, 10, 20), (2, 20, 50), (3, 10, 5), (4, 10, 30), (5, 10, 5)]
        .map(|(host, asn, med)| path(host, true, &[asn], |a| a.med = Some(med)));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let mut order: Vec<_> = paths.iter().collect();
        random.shuffle(&mut order);
        assert_eq!(best(order.iter().copied()), Some(&paths[1]));
        assert_eq!(kept(order), [2, 3, 5]);
    }
}

#[test]
fn ties_go_by_originator_then_cluster_list_then_address() {
    let reflected = |host, originator, clusters| {
        path(host, false, &[], |a| {
            a.originator_id = Some(address(originator));
            a.cluster_list = vec![address(99); clusters];
        })
    };
    for (winner, loser) in [
        (reflected(9, 1, 2), path(2, false, &[], |_| {})),
        (reflected(9, 1, 1), reflected(8, 1, 2)),
        (reflected(8, 1, 1), reflected(9, 1, 1)),
    ] {
        assert_eq!(kept(vec![&loser, &winner]).len(), 2);
        assert_eq!(best([&loser, &winner].into_iter()), Some(&winner));
    }
}

#[test]
fn a_path_with_an_invalid_sid_is_never_best() {
    let mut sid =
        crate::tshark::every_attribute(true).prefix_sid.unwrap().sids(ServiceLayer::L3)[0];
    sid.structure.as_mut().unwrap().transposition_length = 25;
    let invalid =
        path(1, true, &[], |a| a.prefix_sid = Some(PrefixSid::new(ServiceLayer::L3, sid)));
    assert_eq!(best([&invalid].into_iter()), None);
    assert_eq!(kept(vec![&invalid, &path(2, false, &[1], |_| {})]), [2]);
}
