//! Tags, padding, bundles and interface counters.

use plait_net::{Mac, PortId};

use crate::harness::{Counts, Router};
use crate::packets::*;
use crate::topology::*;

fn tagged(to: Interface, tags: &[(u16, u16)], ip: &Ip) -> OnPort {
    (to.ports[0], ethernet(to.mac(), to.neighbor_mac(), tags, ip.ether_type(), &ip.bytes()))
}

#[test]
fn any_tags_in_become_any_tags_out() {
    let mut router = Router::new();
    let interfaces = [ACCESS, TAGGED, S_TAGGED, S_AND_C, C_AND_C];
    for family in FAMILIES {
        for from in interfaces {
            for by in interfaces {
                let ip = to(family, by.network());
                router.receive(from.incoming(&ip)).is_sent(by, &ip.aged()).with_events(&[]);
            }
        }
    }
}

#[test]
fn only_the_vlan_ids_choose_the_interface() {
    let mut router = Router::new();
    let cases: [(Interface, &[(u16, u16)]); 8] = [
        (ACCESS, &[(C_TAG, 0xe000)]),
        (ACCESS, &[(S_TAG, 0), (C_TAG, 0x2000)]),
        (TAGGED, &[(C_TAG, 0xf000 | 10)]),
        (TAGGED, &[(S_TAG, 10)]),
        (TAGGED, &[(S_TAG, 10), (C_TAG, 0xa000)]),
        (TAGGED, &[(S_TAG, 0xa000), (C_TAG, 10)]),
        (S_AND_C, &[(C_TAG, 0x3000 | 10), (C_TAG, 0xc000 | 20)]),
        (C_AND_C, &[(S_TAG, 20), (C_TAG, 10)]),
    ];
    for (interface, tags) in cases {
        for ip in FAMILIES.map(|family| to(family, TAGGED.network())) {
            let outcome = router.receive(tagged(interface, tags, &ip));
            outcome.is_sent(TAGGED, &ip.aged());
            assert_eq!(outcome.interfaces[&(interface.id.0, "rx-packets")], 1);
        }
    }
}

#[test]
fn tags_that_no_interface_on_the_port_has_are_dropped() {
    let (mut router, ip) = (Router::new(), to(Family::V4, HOSTS));
    for tags in [&[(C_TAG, 11)][..], &[(C_TAG, 20)], &[(C_TAG, 4095)], &[(S_TAG, 10), (C_TAG, 21)]]
    {
        router.receive(tagged(TAGGED, tags, &ip)).is_dropped("no-interface");
    }
    router.receive((CORE.ports[0], TAGGED.incoming(&ip).1)).is_dropped("no-interface");
    router.receive(tagged(OFFLOADING, &[], &ip)).is_dropped("no-interface");
    router.receive((PortId(20), ACCESS.incoming(&ip).1)).is_dropped("no-interface");
    let three = [(S_TAG, 10), (C_TAG, 20), (C_TAG, 30)];
    router.receive(tagged(S_AND_C, &three, &ip)).is_dropped("unknown-ether-type");
}

#[test]
fn padding_is_neither_forwarded_nor_held_against_the_mtu() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        for length in [64, 2000] {
            let padded = |ip: &Ip| {
                let (port, mut frame) = ACCESS.incoming(ip);
                frame.resize(length, 0xee);
                (port, frame)
            };
            let ip = to(family, TAGGED.network()).carrying(59, &[]);
            router.receive(padded(&ip)).is_sent(TAGGED, &ip.aged());
            let ip = to(family, shape.network).carrying(59, &[]);
            router.receive(padded(&ip)).is_tunnelled(shape, 2, CORE, &ip.aged());
        }
    }
}

#[test]
fn a_frame_cut_anywhere_is_dropped_as_truncated() {
    let mut router = Router::new();
    let plain =
        FAMILIES.map(|family| S_AND_C.incoming(&Ip { options: vec![1; 8], ..to(family, HOSTS) }));
    let tunnelled = SHAPES.map(|shape| CORE.incoming(&shape.wrap(&to(Family::V6, HOSTS))));
    for (port, frame) in plain.into_iter().chain(tunnelled) {
        for length in 0..frame.len() {
            router.receive((port, frame[..length].to_vec())).is_dropped("truncated");
        }
    }
}

#[test]
fn a_bundle_takes_frames_only_from_its_receiving_ports() {
    let (mut router, ip) = (Router::new(), to(Family::V4, HOSTS));
    router.tables.set_ports(BUNDLE.id, &BUNDLE.ports[1..], &BUNDLE.ports[..1]);
    let (first, frame) = BUNDLE.incoming(&ip);
    router.receive((first, frame.clone())).is_dropped("interface-down");
    for port in &BUNDLE.ports[1..] {
        router.receive((*port, frame.clone())).is_sent(ACCESS, &ip.aged());
    }
}

#[test]
fn a_bundle_sends_on_whichever_port_is_left() {
    let (mut router, ip) = (Router::new(), to(Family::V6, BUNDLE.network()));
    for port in BUNDLE.ports {
        router.tables.set_ports(BUNDLE.id, BUNDLE.ports, &[*port]);
        assert_eq!(
            router.receive(ACCESS.incoming(&ip)).frame(),
            (*port, BUNDLE.outgoing(&ip.aged()).1)
        );
    }
}

#[test]
fn interfaces_count_whole_frames() {
    let mut router = Router::new();
    let counts = |interface: Interface, [packets, bytes]: [&'static str; 2], frames, length| {
        [((interface.id.0, packets), frames), ((interface.id.0, bytes), length)]
    };
    let rx = |interface, length| counts(interface, ["rx-packets", "rx-bytes"], 1, length);
    let tx =
        |interface, frames, length| counts(interface, ["tx-packets", "tx-bytes"], frames, length);
    let sized = |network, length| to(Family::V4, network).fragmentable().sized(length);
    let oversize = [((ACCESS.id.0, "oversize"), 1)];
    let cases = [
        (
            TAGGED.incoming(&sized(S_AND_C.network(), 100)),
            [rx(TAGGED, 118), tx(S_AND_C, 1, 122)].concat(),
        ),
        (
            ACCESS.incoming(&sized(VXLAN_V6.network, 100)),
            [rx(ACCESS, 114), tx(CORE, 1, 184)].concat(),
        ),
        (
            CORE.incoming(&MPLS_V4.wrap(&sized(HOSTS, 100))),
            [rx(CORE, 146), tx(BLUE_ACCESS, 1, 118)].concat(),
        ),
        (
            ACCESS.incoming(&sized(NARROW.network(), 1000)),
            [rx(ACCESS, 1014), tx(NARROW, 2, 1056)].concat(),
        ),
        (ACCESS.incoming(&sized(BLACKHOLED, 100)), rx(ACCESS, 114).into()),
        (ACCESS.incoming(&sized(HOSTS, 1501)), [&rx(ACCESS, 1515)[..], &oversize].concat()),
        (TAGGED.frame(Mac::BROADCAST, ARP, &[0; 46]), rx(TAGGED, 64).into()),
        (TAGGED.frame(FAR_MAC, ARP, &[0; 46]), Vec::new()),
    ];
    for (frame, expected) in cases {
        assert_eq!(router.receive(frame).interfaces, Counts::from_iter(expected));
    }
}
