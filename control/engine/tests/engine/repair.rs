//! Packets that reach a PE whose link has failed, before BGP has told anyone.

use crate::harness::Fate::Dropped;
use crate::harness::*;

fn stalled(pes: &[u8]) -> Fabric {
    let config = lag("");
    let mut all: Vec<(u8, &str)> = pes.iter().map(|pe| (*pe, &*config)).collect();
    all.push((INGRESS, ""));
    let mut fabric = Fabric::new(&all);
    fabric.add_hosts("lan", &LAN_HOSTS);
    for host in LAN_HOSTS {
        assert_eq!(fabric.paths(host).len(), pes.len());
    }
    fabric.is_bgp_stalled = true;
    fabric
}

/// The most wires that any flow crosses.
fn longest_trace(fabric: &mut Fabric, from: u8, host: &str) -> usize {
    (0..200).map(|flow| fabric.trace(from, &[], host, flow).len()).max().unwrap()
}

#[test]
fn they_go_through_the_pes_that_are_still_attached() {
    let mut fabric = stalled(&[1, 2, 3]);
    fabric.cut(1, "lan");
    for host in LAN_HOSTS {
        assert_eq!(fabric.paths(host), [delivered(2, host), delivered(3, host)]);
        assert_eq!(fabric.paths_from(1, host), [delivered(2, host), delivered(3, host)]);
        assert_eq!(longest_trace(&mut fabric, INGRESS, host), 3);
    }
}

#[test]
fn with_every_link_down_they_are_rerouted_once_and_dropped() {
    for pes in [&[1, 2][..], &[1, 2, 3]] {
        let mut fabric = stalled(pes);
        pes.iter().for_each(|pe| fabric.cut(*pe, "lan"));
        for host in LAN_HOSTS.into_iter().chain(["198.51.100.99"]) {
            assert_eq!(fabric.paths(host), [Dropped]);
            assert_eq!(longest_trace(&mut fabric, INGRESS, host), 2);
            assert_eq!(longest_trace(&mut fabric, 1, host), 1);
        }
        assert!(fabric.pe(2).counter("drops", "tunnel-loop") > 0);
    }
}

#[test]
fn a_rerouted_packet_is_not_tunnelled_again_after_the_advertisers_have_changed() {
    let mut fabric = stalled(&[1, 2, 3]);
    (1..=3).for_each(|pe| fabric.cut(pe, "lan"));
    fabric.is_bgp_stalled = false;
    // A slow reflector still has the A-D routes, and PEs with no link advertise the subnet.
    fabric.announce([attached(&[1, 2, 3], ES1), vec![rt5(4, "198.51.100.0/24", ES1)]].concat());
    fabric.announce([rt5(5, "198.51.100.0/24", ES1)]);
    fabric.advance(seconds(5));
    assert_eq!(longest_trace(&mut fabric, INGRESS, LAN_HOSTS[0]), 2);
}

#[test]
fn a_prefix_whose_gateway_only_the_peer_knows_is_relayed_to_it() {
    let first = lag("") + &static_route("10.1.0.0/24", &[LAN_HOSTS[0]]);
    let mut fabric = Fabric::new(&[(1, &first), (2, &lag("")), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    fabric.advance(seconds(5));
    assert_eq!(fabric.paths("10.1.0.5"), [delivered(1, LAN_HOSTS[0])]);
    assert_eq!(longest_trace(&mut fabric, INGRESS, "10.1.0.5"), 3);
}
