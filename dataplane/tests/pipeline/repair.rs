//! The way round a link that is down, and the rules that keep packets from circling.

use plait_dataplane::{NextHop, Purpose};

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

/// [`TAGGED`] is down. PE 3 repairs it, and PEs 3 and 4 are on its segment.
fn broken(shape: Shape) -> Router {
    let mut router = Router::new();
    let (peer, group) = (router.tables.tunnel(shape, 3, CORE), router.tables.group(&[]));
    router.tables.set_group(group, &equally(&[peer]), &[shape.vtep(3), shape.vtep(4)]);
    router.tables.set_repair(TAGGED.id, Some(group));
    router.tables.set_ports(TAGGED.id, &[], &[]);
    let neighbor = router.tables.hop(TAGGED.neighbor());
    router.tables.route(BLUE, TAGGED.network(), neighbor);
    router
}

fn from_pe(shape: Shape, pe: u16, ip: &Ip) -> OnPort {
    CORE.incoming(&shape.datagram(shape.vtep(pe), &shape.payload(ip)))
}

#[test]
fn packets_go_to_a_peer_only_while_the_link_is_down() {
    for (shape, family) in shapes_and_families() {
        let (mut router, ip) = (broken(shape), to(family, TAGGED.network()));
        router
            .receive(ACCESS.incoming(&ip))
            .is_tunnelled(shape, 3, CORE, &ip.aged())
            .with_events(&["repaired", "encapsulated"]);
        router
            .receive(from_pe(shape, 2, &ip))
            .is_tunnelled(shape, 3, CORE, &ip.aged())
            .with_events(&["decapsulated", "repaired", "encapsulated"]);
        router.tables.set_ports(TAGGED.id, TAGGED.ports, TAGGED.ports);
        router.receive(ACCESS.incoming(&ip)).is_sent(TAGGED, &ip.aged()).with_events(&[]);
    }
}

#[test]
fn an_unresolved_neighbor_on_a_link_that_is_down_is_repaired() {
    let (mut router, ip) = (broken(VXLAN_V4), to(Family::V6, SPARE));
    let hop = router.tables.hop(NextHop::Unresolved { interface: TAGGED.id, gateway: None });
    router.tables.route(RED, SPARE, hop);
    router.receive(ACCESS.incoming(&ip)).is_tunnelled(VXLAN_V4, 3, CORE, &ip.aged());
}

#[test]
fn without_a_peer_the_packet_is_dropped() {
    let (mut router, ip) = (broken(VXLAN_V4), to(Family::V4, TAGGED.network()));
    let itself = router.tables.hop(TAGGED.neighbor());
    for group in [None, Some(router.tables.group(&[])), Some(router.tables.group(&[itself]))] {
        router.tables.set_repair(TAGGED.id, group);
        router.receive(ACCESS.incoming(&ip)).is_dropped("link-down").with_events(&[]);
    }
}

#[test]
fn a_packet_from_a_pe_of_the_segment_is_not_repaired_again() {
    for (shape, family) in shapes_and_families() {
        let mut router = broken(shape);
        for pe in [3, 4] {
            router
                .receive(from_pe(shape, pe, &to(family, TAGGED.network())))
                .is_dropped("tunnel-loop");
        }
    }
}

#[test]
fn a_repaired_packet_obeys_the_tunnels_mtu_and_its_own_ttl() {
    let (mut router, ip) = (broken(VXLAN_V4), to(Family::V4, TAGGED.network()));
    router.receive(JUMBO.incoming(&ip.clone().sized(1551))).is_punted(Purpose::TooBig(1550));
    assert_eq!(
        router.receive(JUMBO.incoming(&ip.clone().fragmentable().sized(1551))).frames().len(),
        2
    );
    router.receive(JUMBO.incoming(&ip.ttl(1))).is_punted(Purpose::TimeExceeded);
}

#[test]
fn no_packet_is_tunnelled_back_to_where_it_came_from() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for back in SHAPES.into_iter().filter(|back| back.outer == shape.outer) {
            router.receive(from_pe(shape, 2, &to(family, back.network))).is_dropped("tunnel-loop");
        }
    }
}

#[test]
fn a_group_bars_its_pes_from_tunnels_but_not_from_neighbors() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let (access, ip) = (shape.access(), to(family, SPARE));
        let (tunnel, host) =
            (router.tables.tunnel(shape, 3, CORE), router.tables.hop(access.neighbor()));
        let group = router.tables.group(&[]);
        router.tables.route(access.vrf, SPARE, group);
        router.tables.set_group(group, &equally(&[tunnel]), &[shape.vtep(4)]);
        router.receive(from_pe(shape, 4, &ip)).is_dropped("tunnel-loop");
        router.receive(from_pe(shape, 5, &ip)).is_tunnelled(shape, 3, CORE, &ip.aged());
        router.receive(access.incoming(&ip)).is_tunnelled(shape, 3, CORE, &ip.aged());
        router.tables.set_group(group, &equally(&[host]), &[shape.vtep(4)]);
        router.receive(from_pe(shape, 4, &ip)).is_sent(access, &ip.aged());
    }
}

#[test]
fn only_what_is_sent_counts_as_repaired() {
    let (mut router, ip) = (broken(VXLAN_V4), to(Family::V4, TAGGED.network()));
    router.receive(from_pe(VXLAN_V4, 3, &ip)).with_events(&["decapsulated"]);
    let large = ip.sized(1551);
    router.receive(JUMBO.incoming(&large)).with_events(&[]);
    let events = ["fragmented", "repaired", "repaired", "encapsulated", "encapsulated"];
    router.receive(JUMBO.incoming(&large.fragmentable())).with_events(&events);
}
