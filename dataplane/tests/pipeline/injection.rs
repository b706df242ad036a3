//! Packets that other threads made or held.

use plait_dataplane::{Arrival, Injection, NextHop, Purpose};

use crate::harness::{Counts, Router};
use crate::packets::*;
use crate::topology::*;

fn own() -> Injection {
    Injection::Routed(Arrival::own(RED))
}

#[test]
fn a_frame_for_a_port_is_sent_even_while_its_interfaces_are_down() {
    let mut router = Router::new();
    router.tables.set_ports(BUNDLE.id, &[], &[]);
    for &port in BUNDLE.ports {
        assert_eq!(router.inject(&[7; 124], Injection::Port(port)).frame(), (port, vec![7; 124]));
    }
}

#[test]
fn a_frame_for_an_interface_takes_a_port_that_is_sending() {
    let (mut router, how) = (Router::new(), Injection::Interface(BUNDLE.id));
    for &port in BUNDLE.ports {
        router.tables.set_ports(BUNDLE.id, BUNDLE.ports, &[port]);
        let outcome = router.inject(&[7; 60], how);
        assert_eq!(outcome.frame(), (port, vec![7; 60]));
        let id = BUNDLE.id.0;
        assert_eq!(
            outcome.interfaces,
            Counts::from([((id, "tx-packets"), 1), ((id, "tx-bytes"), 60)])
        );
    }
    router.tables.set_ports(BUNDLE.id, BUNDLE.ports, &[]);
    router.inject(&[7; 60], how).is_dropped("link-down");
}

#[test]
fn our_own_packets_are_routed_and_keep_their_ttl() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for ttl in [1, 255] {
            let ip = to(family, S_AND_C.network()).ttl(ttl);
            router.inject(&ip.bytes(), own()).is_sent(S_AND_C, &ip);
            let ip = to(family, shape.network).ttl(ttl).class(0xc0);
            router.inject(&ip.bytes(), own()).is_tunnelled(shape, 2, CORE, &ip);
        }
    }
}

#[test]
fn our_own_packets_are_punted_bare() {
    let mut router = Router::new();
    for family in FAMILIES {
        let neighbor = ACCESS.link_local(family);
        let cases = [
            (to(family, SPARE), own(), Purpose::Unreachable),
            (to(family, HOSTS).sized(1501), own(), Purpose::TooBig(1500)),
            (
                to(family, UNRESOLVED),
                own(),
                Purpose::Resolve(ACCESS.id, family.address(UNRESOLVED, 9)),
            ),
            (to_vtep(family), Injection::Routed(Arrival::own(UNDERLAY)), Purpose::Kernel),
            (
                Ip::new(CORE.link_local(family), neighbor),
                Injection::OnLink(CORE.id),
                Purpose::Resolve(CORE.id, neighbor),
            ),
        ];
        for (ip, how, purpose) in cases {
            let outcome = router.inject(&ip.bytes(), how);
            let punt = outcome.is_punted(purpose);
            let vrf = if how == own() { RED } else { UNDERLAY };
            assert_eq!(
                (&punt.frame, punt.offset, punt.arrival),
                (&ip.bytes(), 0, Arrival::own(vrf))
            );
        }
    }
}

#[test]
fn our_own_fragments_keep_their_ttl() {
    let ip = to(Family::V4, NARROW.network()).fragmentable().sized(600).ttl(1);
    let (head, tail) = ip.payload.split_at(552);
    let pieces = [
        ip.clone().carrying(17, head).fragment(0, true),
        ip.clone().carrying(17, tail).fragment(552, false),
    ];
    assert_eq!(
        Router::new().inject(&ip.bytes(), own()).frames(),
        pieces.map(|piece| NARROW.outgoing(&piece))
    );
}

#[test]
fn a_held_packet_waits_once_and_ages_once() {
    let mut router = Router::new();
    for family in FAMILIES {
        let hop = router.tables.hop(NextHop::Unresolved { interface: TAGGED.id, gateway: None });
        router.tables.route(RED, SPARE, hop);
        let ip = to(family, SPARE);
        let outcome = router.receive(CORE.incoming(&VXLAN_V4.wrap(&ip)));
        let punt = outcome.is_punted(Purpose::Resolve(TAGGED.id, ip.destination));
        let (held, how) = (&punt.frame[punt.offset..], Injection::Routed(punt.arrival.released()));
        router.inject(held, how).is_dropped("no-next-hop");
        router.tables.set_hop(hop, TAGGED.neighbor());
        router.inject(held, how).is_sent(TAGGED, &ip.aged());

        let back = router.tables.tunnel(VXLAN_V4, 2, CORE);
        router.tables.route(RED, SPARE, back);
        router.inject(held, how).is_dropped("tunnel-loop");
    }
}

#[test]
fn an_injected_packet_takes_the_path_of_its_flow() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = to(family, shape.network);
        assert_eq!(
            router.inject(&ip.aged().bytes(), own()).frame(),
            router.receive(ACCESS.incoming(&ip)).frame()
        );
    }
}

#[test]
fn what_is_no_ip_packet_is_dropped() {
    let mut router = Router::new();
    router.inject(&[], own()).is_dropped("truncated");
    router.inject(&[0x55; 40], own()).is_dropped("bad-ip-header");
    router.inject(&[0x55; 40], Injection::OnLink(CORE.id)).is_dropped("bad-ip-header");
}
