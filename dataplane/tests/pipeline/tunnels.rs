//! VXLAN (RFC 7348, RFC 9135 5.4 and 5.5), MPLS in UDP (RFC 7510) and ECN (RFC 6040).

use plait_dataplane::Purpose;

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

#[test]
fn every_shape_is_encapsulated_byte_for_byte() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = Ip { flow_label: 0xabcde, ..to(family, shape.network) };
        for from in [ACCESS, TAGGED, S_AND_C, BLUE_ACCESS] {
            router
                .receive(from.incoming(&ip))
                .is_tunnelled(shape, 2, CORE, &ip.aged())
                .with_events(&["encapsulated"]);
        }
    }
}

#[test]
fn a_tunnel_leaves_with_the_tags_of_its_underlay_interface() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let tunnel = router.tables.tunnel(shape, 3, CORE_TAGGED);
        router.tables.route(RED, SPARE, tunnel);
        let ip = to(family, SPARE);
        router.receive(ACCESS.incoming(&ip)).is_tunnelled(shape, 3, CORE_TAGGED, &ip.aged());
    }
}

#[test]
fn every_shape_is_decapsulated_byte_for_byte_into_its_own_vrf() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = Ip { flow_label: 0xabcde, ..to(family, HOSTS) };
        for from in [CORE, CORE_TAGGED, OFFLOADING, VIRTUAL] {
            router
                .receive(from.incoming(&shape.wrap(&ip)))
                .is_sent(shape.access(), &ip.aged())
                .with_events(&["decapsulated"]);
        }
    }
}

#[test]
fn a_packet_may_pass_from_any_tunnel_into_one_to_another_pe() {
    let mut router = Router::new();
    for (first, family) in shapes_and_families() {
        for second in SHAPES {
            let ip = to(family, second.network);
            let outer = first.datagram(first.vtep(3), &first.payload(&ip));
            router
                .receive(CORE.incoming(&outer))
                .is_tunnelled(second, 2, CORE, &ip.aged())
                .with_events(&["decapsulated", "encapsulated"]);
        }
    }
}

#[test]
fn the_vxlan_port_can_be_changed() {
    let mut router = Router::with(|setup| setup.vxlan_port = 8472);
    let ip = to(Family::V4, HOSTS);
    for shape in [VXLAN_V4, VXLAN_V6] {
        let outer = shape.wrap(&ip);
        router.receive(CORE.incoming(&outer)).is_punted(Purpose::Kernel);
        router
            .receive(CORE.incoming(&outer.udp(50_000, 8472, &shape.payload(&ip))))
            .is_sent(ACCESS, &ip.aged());
        let (_, frame) = router.receive(ACCESS.incoming(&to(Family::V4, shape.network))).frame();
        assert_eq!(udp_of(&frame).destination_port(), 8472);
    }
}

#[test]
fn reserved_bits_outer_options_and_trailing_bytes_are_ignored() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = to(family, HOSTS);
        let mut payload = [shape.payload(&ip), vec![0xee; 11]].concat();
        if shape.is_vxlan {
            [0, 1, 2, 3, 7].into_iter().for_each(|index| payload[index] = 0xff);
        } else {
            payload[2] |= 0x0e;
        }
        let outer = Ip { options: vec![1; 12], ..shape.datagram(shape.vtep(2), &payload) };
        let (port, frame) = CORE.incoming(&outer);
        router.receive((port, [frame, vec![0xdd; 5]].concat())).is_sent(shape.access(), &ip.aged());
    }
}

#[test]
fn a_tunnel_packet_for_another_vtep_is_routed_as_it_is() {
    let mut router = Router::new();
    for shape in SHAPES {
        let payload = shape.payload(&to(Family::V4, HOSTS));
        let outer = to(shape.outer, CORE_TAGGED.network()).udp(50_000, shape.udp_port(), &payload);
        router.receive(CORE.incoming(&outer)).is_sent(CORE_TAGGED, &outer.aged()).with_events(&[]);
    }
}

#[test]
fn the_outer_ttl_and_the_inner_one_are_independent() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for ttl in [2, 255] {
            let ip = to(family, shape.network).ttl(ttl);
            router.receive(ACCESS.incoming(&ip)).is_tunnelled(shape, 2, CORE, &ip.aged());
            let ip = to(family, HOSTS).ttl(ttl);
            router
                .receive(CORE.incoming(&shape.wrap(&ip).ttl(1)))
                .is_sent(shape.access(), &ip.aged());
        }
        for ttl in [0, 1] {
            router
                .receive(ACCESS.incoming(&to(family, shape.network).ttl(ttl)))
                .is_punted(Purpose::TimeExceeded);
            router
                .receive(CORE.incoming(&shape.wrap(&to(family, HOSTS).ttl(ttl))))
                .is_punted(Purpose::TimeExceeded);
        }
    }
}

#[test]
fn dscp_and_ecn_are_copied_to_the_outer_header() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for class in [0, 1, 2, 3, 0x28, 0x55, 0xb8, 0xff] {
            let ip = to(family, shape.network).class(class);
            router.receive(ACCESS.incoming(&ip)).is_tunnelled(shape, 2, CORE, &ip.aged());
        }
    }
}

#[test]
fn decapsulation_keeps_the_inner_dscp_and_follows_figure_4_of_rfc_6040() {
    const NOT_ECT: u8 = 0b00;
    const ECT_0: u8 = 0b10;
    const ECT_1: u8 = 0b01;
    const CE: u8 = 0b11;
    let table = [
        (NOT_ECT, [Some(NOT_ECT), Some(NOT_ECT), Some(NOT_ECT), None]),
        (ECT_0, [ECT_0, ECT_0, ECT_1, CE].map(Some)),
        (ECT_1, [ECT_1, ECT_1, ECT_1, CE].map(Some)),
        (CE, [CE, CE, CE, CE].map(Some)),
    ];
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for (inner, row) in table {
            for (outer, result) in [NOT_ECT, ECT_0, ECT_1, CE].into_iter().zip(row) {
                let ip = Ip { flow_label: 0xfffff, ..to(family, HOSTS).class(0xb8 | inner) };
                let outcome = router.receive(CORE.incoming(&shape.wrap(&ip).class(0x44 | outer)));
                match result {
                    Some(ecn) => outcome.is_sent(shape.access(), &ip.aged().class(0xb8 | ecn)),
                    None => outcome.is_dropped("ecn-congestion"),
                };
            }
        }
    }
}

#[test]
fn a_congestion_mark_passes_from_one_tunnel_into_the_next() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = to(family, shape.network).class(2);
        let outer = shape.datagram(shape.vtep(3), &shape.payload(&ip)).class(3);
        router.receive(CORE.incoming(&outer)).is_tunnelled(shape, 2, CORE, &ip.aged().class(3));
    }
}
