//! The outer UDP checksum, and the checksums that a virtual peer leaves unfinished.

use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

/// With the pseudo-header's sum in the checksum field, which is what hardware starts from.
fn unfinished(ip: &Ip) -> Ip {
    let sum =
        [ip.source, ip.destination].iter().fold(
            Sum16BitWords::new(),
            |sum, address| match address {
                IpAddr::V4(v4) => sum.add_slice(&v4.octets()),
                IpAddr::V6(v6) => sum.add_slice(&v6.octets()),
            },
        );
    let sum = sum.add_2bytes([0, ip.protocol]).add_2bytes((ip.payload.len() as u16).to_be_bytes());
    let (mut ip, field) = (ip.clone(), if ip.protocol == 6 { 16 } else { 6 });
    ip.payload[field..field + 2].copy_from_slice(&(!sum.ones_complement()).to_ne_bytes());
    ip
}

#[test]
fn the_software_checksum_is_right_for_every_alignment_of_the_end() {
    let mut router = Router::new();
    for shape in [VXLAN_V6, MPLS_V6] {
        for length in (48..120).chain([1499, 1500]) {
            let ip = to(FAMILIES[length / 4 % 2], shape.network).sized(length);
            router.receive(ACCESS.incoming(&ip)).is_tunnelled(shape, 2, CORE, &ip.aged());
        }
    }
}

#[test]
fn a_checksum_of_zero_is_sent_as_all_ones() {
    let mut router = Router::new();
    let ip = |word: u16| to(Family::V4, VXLAN_V6.network).carrying(253, &word.to_be_bytes());
    let mut checksum =
        |word| udp_of(&router.receive(ACCESS.incoming(&ip(word))).frame().1).checksum();
    // Adding its own checksum to a datagram makes the sum come out as zero.
    let word = checksum(0);
    assert_eq!(checksum(word), 0xffff);
}

#[test]
fn a_port_that_can_is_asked_to_finish_the_checksum_over_ipv6() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let tunnel = router.tables.tunnel(shape, 2, OFFLOADING);
        router.tables.route(RED, SPARE, tunnel);
        let ip = to(family, SPARE);
        let outcome = router.receive(ACCESS.incoming(&ip));
        let outer = shape.expected(2, &ip.aged(), &outcome.frame().1);
        assert_eq!(
            outcome.frame(),
            OFFLOADING.outgoing(&shape.outer.pick(outer.clone(), unfinished(&outer)))
        );
        assert_eq!(outcome.sent[0].offloaded, shape.outer.pick(None, Some(18)));
    }
}

#[test]
fn the_checksum_can_be_turned_off() {
    let mut router = Router::with(|setup| setup.udp6_zero_checksum = true);
    for (shape, family) in shapes_and_families() {
        for by in [CORE, OFFLOADING] {
            let tunnel = router.tables.tunnel(shape, 2, by);
            router.tables.route(RED, SPARE, tunnel);
            let ip = to(family, SPARE);
            let outcome = router.receive(ACCESS.incoming(&ip));
            outcome.is_sent(
                by,
                &shape.expected(2, &ip.aged(), &outcome.frame().1).udp_checksum([0, 0]),
            );
        }
    }
}

#[test]
fn no_checksum_is_accepted_except_for_mpls_over_ipv6_by_default() {
    for is_off in [false, true] {
        let mut router = Router::with(|setup| setup.udp6_zero_checksum = is_off);
        for (shape, family) in shapes_and_families() {
            let ip = to(family, HOSTS);
            let outcome = router.receive(CORE.incoming(&shape.wrap(&ip).udp_checksum([0, 0])));
            match shape.network == MPLS_V6.network && !is_off {
                true => outcome.is_dropped("bad-udp-checksum"),
                false => outcome.is_sent(shape.access(), &ip.aged()),
            };
            let (port, frame) = CORE.incoming(&shape.wrap(&ip));
            let last = frame.len() - 1;
            router
                .receive((port, with_byte(frame, last, |byte| !byte)))
                .is_dropped("bad-udp-checksum");
        }
    }
}

#[test]
fn unfinished_checksums_are_finished_only_from_a_virtual_peer() {
    let mut router = Router::new();
    for udp in FAMILIES.map(|family| to(family, CORE.network())) {
        for ip in [Ip { options: vec![1; 4], ..udp.clone() }, udp.clone().tcp(1, 2), udp] {
            let raw = unfinished(&ip);
            router
                .receive(VIRTUAL.incoming(&raw))
                .is_sent(CORE, &ip.aged())
                .with_events(&["checksum-finished"]);
            router.receive(CORE.incoming(&raw)).is_sent(CORE, &raw.aged()).with_events(&[]);
        }
    }
}

#[test]
fn right_wrong_and_absent_checksums_and_fragments_are_left_alone() {
    let mut router = Router::new();
    for ip in FAMILIES.map(|family| to(family, CORE.network())) {
        let (wrong, absent) = (ip.clone().udp_checksum([1, 2]), ip.clone().udp_checksum([0, 0]));
        for ip in [wrong, absent, unfinished(&ip).fragment(0, true), ip] {
            router.receive(VIRTUAL.incoming(&ip)).is_sent(CORE, &ip.aged()).with_events(&[]);
        }
    }
}

#[test]
fn an_unfinished_checksum_is_finished_inside_a_tunnel() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = to(family, HOSTS).tcp(1, 2);
        let (finished, raw) = (shape.wrap(&ip), shape.wrap(&unfinished(&ip)));
        // Linux computes the outer checksum as if the inner one were finished.
        let ahead = raw.clone().udp_checksum([finished.payload[6], finished.payload[7]]);
        for outer in [ahead, unfinished(&raw), unfinished(&finished)] {
            router.receive(VIRTUAL.incoming(&outer)).is_sent(shape.access(), &ip.aged());
        }
    }
}
