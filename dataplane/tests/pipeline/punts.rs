//! Packets for other threads arrive there unchanged, with their offset and origin.

use plait_dataplane::{Class, NextHop, Purpose};
use plait_net::{Mac, VrfId};

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

#[track_caller]
fn assert_punt(router: &mut Router, from: Interface, frame: OnPort, purpose: Purpose) {
    assert_inner_punt(router, from, frame, purpose, from.vrf, 0);
}

#[track_caller]
fn assert_inner_punt(
    router: &mut Router,
    from: Interface,
    frame: OnPort,
    purpose: Purpose,
    vrf: VrfId,
    overhead: usize,
) {
    let outcome = router.receive(frame.clone());
    let punt = outcome.is_punted(purpose);
    assert_eq!((&punt.frame, punt.offset), (&frame.1, from.header_len() + overhead));
    assert_eq!((punt.arrival.vrf, punt.arrival.interface), (vrf, Some(from.id)));
}

#[test]
fn lacp_is_punted_whatever_the_state_of_the_interfaces() {
    let mut router = Router::new();
    let (to, pdu) = (Mac([1, 0x80, 0xc2, 0, 0, 2]), [1; 110]);
    let (_, frame) = BUNDLE.frame(to, SLOW, &pdu);
    for receiving in [BUNDLE.ports, &[]] {
        router.tables.set_ports(BUNDLE.id, receiving, receiving);
        for &port in BUNDLE.ports.iter().chain(OFFLOADING.ports) {
            let outcome = router.receive((port, frame.clone()));
            let punt = outcome.is_punted(Purpose::Lacp(port));
            assert_eq!((&punt.frame, punt.offset, punt.arrival.vrf), (&frame, 14, UNDERLAY));
        }
    }
    router.receive(TAGGED.frame(to, SLOW, &pdu)).is_dropped("unknown-ether-type");
}

#[test]
fn arp_and_neighbor_discovery_are_punted() {
    let mut router = Router::new();
    let (host, group) = (Family::V6.address(HOSTS, 50), address("ff02::1:ff00:1"));
    for from in [CORE, ACCESS, S_AND_C, BLUE_ACCESS] {
        let mut frames =
            vec![from.frame(Mac::BROADCAST, ARP, &[7; 46]), from.frame(from.mac(), ARP, &[7; 46])];
        for source in [host, address("::"), address("fe80::99")] {
            let ip = Ip::new(source, group).neighbor_solicitation();
            frames.push(from.frame(Mac::for_multicast(group), 0x86dd, &ip.bytes()));
        }
        frames.extend(
            (133..=137)
                .map(|kind| from.incoming(&to_tenant_address(Family::V6).icmp(kind).ttl(255))),
        );
        frames.push(
            from.incoming(&Ip::new(host, from.link_local(Family::V6)).neighbor_solicitation()),
        );
        for frame in frames {
            assert_punt(&mut router, from, frame, Purpose::Neighbor);
        }
    }
}

#[test]
fn routed_packets_are_punted_as_they_came_plain_or_tunnelled() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let access = shape.access();
        let cases = [
            (to(family, UNRESOLVED), Purpose::Resolve(access.id, family.address(UNRESOLVED, 9))),
            (to_tenant_address(family).echo_request(), Purpose::Local),
            (to_tenant_address(family).tcp(40_000, 179), Purpose::Local),
            (to(family, HOSTS).ttl(1), Purpose::TimeExceeded),
            (to(family, SPARE), Purpose::Unreachable),
        ];
        for (ip, purpose) in cases {
            assert_punt(&mut router, access, access.incoming(&ip), purpose);
            let frame = CORE_TAGGED.incoming(&shape.wrap(&ip));
            assert_inner_punt(&mut router, CORE_TAGGED, frame, purpose, access.vrf, shape.overhead);
        }
        let frame = CORE.incoming(&shape.wrap(&to(family, HOSTS).sized(1501)));
        assert_inner_punt(
            &mut router,
            CORE,
            frame,
            Purpose::TooBig(1500),
            access.vrf,
            shape.overhead,
        );
        let frame = JUMBO.incoming(&to(family, shape.network).sized(2000));
        assert_punt(&mut router, JUMBO, frame, Purpose::TooBig(1600 - shape.overhead as u16));
    }
}

#[test]
fn an_unresolved_gateway_is_asked_for_and_not_the_destination() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let gateway = shape.vtep(254);
        for interface in [TAGGED.id, CORE.id] {
            let mut hop =
                router.tables.hop(NextHop::Unresolved { interface, gateway: Some(gateway) });
            if interface == CORE.id {
                let underlay = router.tables.group(&[hop]);
                hop = router.tables.hop(shape.hop(2, underlay));
            }
            router.tables.route(RED, SPARE, hop);
            let frame = ACCESS.incoming(&to(family, SPARE));
            assert_punt(&mut router, ACCESS, frame, Purpose::Resolve(interface, gateway));
        }
    }
}

#[test]
fn the_underlays_own_packets_are_sorted_for_the_kernel() {
    let mut router = Router::new();
    for family in FAMILIES {
        let ip = || to_vtep(family);
        let link_local = Ip::new(ACCESS.link_local(family), CORE_TAGGED.link_local(family));
        let cases = [
            (ip().tcp(40_000, 179), Purpose::Bgp),
            (ip().tcp(179, 40_000).ttl(1), Purpose::Bgp),
            (Ip { options: vec![1; 4], ..ip().tcp(40_000, 1179) }, Purpose::Bgp),
            (link_local.clone().tcp(40_000, 179), Purpose::Bgp),
            (link_local, Purpose::Kernel),
            (ip().tcp(40_000, 22), Purpose::Kernel),
            (ip().tcp(40_000, 4789), Purpose::Kernel),
            (ip().udp(179, 179, &[]), Purpose::Kernel),
            (ip().icmp(family.pick(0, 129)), Purpose::Kernel),
            (ip().echo_request().fragment(0, true), Purpose::Kernel),
            (ip().tcp(179, 179).fragment(8, false), Purpose::Kernel),
            (ip().udp(1, 4789, &[0; 64]).fragment(8, false), Purpose::Kernel),
            (ip().echo_request(), Purpose::Local),
        ];
        for (ip, purpose) in cases {
            assert_punt(&mut router, CORE_TAGGED, CORE_TAGGED.incoming(&ip), purpose);
        }
    }
    let extended = to_vtep(Family::V6).tcp(179, 40_000).extended(60, [1, 4, 0, 0, 0, 0]);
    assert_punt(&mut router, CORE, CORE.incoming(&extended), Purpose::Bgp);
}

#[test]
fn multicast_reaches_the_kernel_only_from_a_table_that_has_a_kernel_side() {
    let mut router = Router::with(|setup| setup.kernel_vrfs = vec![BLUE]);
    for (source, group) in [("10.100.0.2", "224.0.0.5"), ("fe80::99", "ff02::5")] {
        let ip = Ip::new(address(source), address(group)).carrying(89, &[0; 24]).ttl(1);
        let frame = |from: Interface| {
            from.frame(Mac::for_multicast(ip.destination), ip.ether_type(), &ip.bytes())
        };
        assert_punt(&mut router, CORE_TAGGED, frame(CORE_TAGGED), Purpose::Kernel);
        assert_punt(&mut router, BLUE_ACCESS, frame(BLUE_ACCESS), Purpose::Kernel);
        router.receive(frame(TAGGED)).is_dropped("multicast");
    }
}

#[test]
fn bfd_goes_to_the_kernel_unless_we_run_it_in_the_table() {
    for (tables, purpose) in [(vec![UNDERLAY], Purpose::Bfd), (vec![RED], Purpose::Kernel)] {
        let mut router = Router::with(|setup| setup.bfd_vrfs.clone_from(&tables));
        for family in FAMILIES {
            for (port, purpose) in [(3784, purpose), (4784, purpose), (3785, Purpose::Kernel)] {
                let frame = CORE.incoming(&to_vtep(family).udp(49_152, port, &[0; 24]));
                assert_punt(&mut router, CORE, frame, purpose);
            }
        }
    }
}

#[test]
fn each_purpose_has_its_ring() {
    let rings = [
        (Purpose::Lacp(CORE.ports[0]), Class::Lacp),
        (Purpose::Bfd, Class::Bfd),
        (Purpose::Neighbor, Class::Neighbor),
        (Purpose::Resolve(CORE.id, address("::1")), Class::Resolve),
        (Purpose::Local, Class::Icmp),
        (Purpose::TimeExceeded, Class::Icmp),
        (Purpose::Unreachable, Class::Icmp),
        (Purpose::TooBig(1500), Class::Icmp),
        (Purpose::Bgp, Class::Bgp),
        (Purpose::Kernel, Class::Kernel),
    ];
    rings.into_iter().for_each(|(purpose, class)| assert_eq!(purpose.class(), class));
}
