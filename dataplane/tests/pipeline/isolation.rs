//! Tenants reach neither each other, nor the underlay, nor a link that they are not on.

use plait_dataplane::{NextHop, Purpose};

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

#[test]
fn each_vrf_has_its_own_routes() {
    let mut router = Router::new();
    for family in FAMILIES {
        let ip = to(family, HOSTS);
        router.receive(TAGGED.incoming(&ip)).is_sent(ACCESS, &ip.aged());
        router.receive(BLUE_ACCESS.incoming(&ip)).is_sent(BLUE_ACCESS, &ip.aged());
        for (from, other) in
            [(ACCESS, BLUE_ACCESS), (BLUE_ACCESS, ACCESS), (ACCESS, CORE), (CORE, ACCESS)]
        {
            router
                .receive(from.incoming(&to(family, other.network())))
                .is_punted(Purpose::Unreachable);
        }
    }
}

#[test]
fn tunnels_end_only_on_underlay_interfaces() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let frame = ACCESS.incoming(&shape.wrap(&to(family, HOSTS)));
        let outcome = router.receive(frame);
        assert_eq!(outcome.with_events(&[]).is_punted(Purpose::Unreachable).arrival.vrf, RED);
    }
}

#[test]
fn a_tenant_that_uses_the_vteps_address_has_its_own() {
    let mut router = Router::new();
    let host = router.tables.hop(TAGGED.neighbor());
    router.tables.route(RED, VTEPS, host);
    for (shape, family) in shapes_and_families() {
        let outer = shape.wrap(&to(family, HOSTS));
        router.receive(ACCESS.incoming(&outer)).is_sent(TAGGED, &outer.aged());
        router
            .receive(CORE.incoming(&VXLAN_V4.wrap(&outer)))
            .is_sent(TAGGED, &outer.aged())
            .with_events(&["decapsulated"]);
    }
}

#[test]
fn an_inner_packet_to_our_underlay_address_stays_in_its_vrf() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for ip in [to_vtep(family).tcp(40_000, 179), to_vtep(family).echo_request()] {
            let outcome = router.receive(CORE.incoming(&shape.wrap(&ip)));
            assert_eq!(outcome.is_punted(Purpose::Unreachable).arrival.vrf, shape.access().vrf);
        }
    }
}

#[test]
fn nothing_of_a_link_comes_through_a_tunnel() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let (host, ours) = (family.address(HOSTS, 50), family.address(HOSTS, 1));
        let packets = [
            to_tenant_address(Family::V6).neighbor_solicitation(),
            to(Family::V6, HOSTS).icmp(136).ttl(255),
            Ip::new(address("fe80::99"), address("ff02::1")).icmp(134).ttl(255),
            Ip::new(host, CORE.link_local(family)).tcp(40_000, 179),
            Ip::new(host, shape.access().link_local(family)).echo_request(),
            Ip::new(TAGGED.link_local(family), ours).echo_request(),
        ];
        for ip in packets {
            router.receive(CORE.incoming(&shape.wrap(&ip))).is_dropped("martian");
        }
        let igp = Ip::new(host, address(family.pick("224.0.0.5", "ff02::5")));
        router.receive(CORE.incoming(&shape.wrap(&igp))).is_dropped("multicast");
    }
}

#[test]
fn a_link_local_address_answers_on_its_own_link_only() {
    let mut router = Router::new();
    for family in FAMILIES {
        let neighbor = JUMBO.link_local(family);
        for ours in [ACCESS.link_local(family), family.address(HOSTS, 1)] {
            router.receive(ACCESS.incoming(&Ip::new(neighbor, ours))).is_punted(Purpose::Local);
        }
        router
            .receive(TAGGED.incoming(&Ip::new(neighbor, ACCESS.link_local(family))))
            .is_dropped("martian");
    }
}

#[test]
fn a_tenants_address_is_never_asked_for_in_the_underlay() {
    let mut router = Router::new();
    let link = router.tables.hop(NextHop::Unresolved { interface: CORE.id, gateway: None });
    let underlay = router.tables.group(&[link]);
    for (shape, family) in shapes_and_families() {
        let tunnel = router.tables.hop(shape.hop(2, underlay));
        router.tables.route(RED, SPARE, tunnel);
        router.receive(ACCESS.incoming(&to(family, SPARE))).is_dropped("no-next-hop");
    }
}
