//! Each drop is counted once, under its own name.

use plait_dataplane::{DropReason, NextHop, Purpose};
use plait_net::Mac;

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

#[test]
fn every_reason_is_counted_once_under_its_name_and_nothing_else_is() {
    let mut router = Router::new();
    router.tables.set_ports(S_TAGGED.id, &[], &[]);
    let v4 = |network| to(Family::V4, network);
    let plain = |network| ACCESS.incoming(&v4(network));
    let changed = |index, change: fn(u8) -> u8| {
        ACCESS.frame(ACCESS.mac(), 0x0800, &with_byte(v4(HOSTS).bytes(), index, change))
    };
    let tunnelled = |shape: Shape, index| {
        let payload = with_byte(shape.payload(&v4(HOSTS)), index, |byte| byte ^ 8);
        CORE.incoming(&shape.datagram(shape.vtep(2), &payload))
    };
    let from_host = |to| ACCESS.incoming(&Ip::new(Family::V4.address(HOSTS, 50), address(to)));
    let wrapped = VXLAN_V4.wrap(&v4(HOSTS));
    for reason in DropReason::ALL {
        let (name, frame) = match reason {
            DropReason::Truncated => ("truncated", (ACCESS.ports[0], vec![0; 13])),
            DropReason::Oversize => ("oversize", ACCESS.incoming(&v4(HOSTS).sized(1501))),
            DropReason::NoInterface => {
                ("no-interface", (CORE.ports[0], TAGGED.incoming(&v4(HOSTS)).1))
            }
            DropReason::InterfaceDown => ("interface-down", S_TAGGED.incoming(&v4(HOSTS))),
            DropReason::OtherMac => {
                ("other-mac", ACCESS.frame(TAGGED.mac(), 0x0800, &v4(HOSTS).bytes()))
            }
            DropReason::UnknownEtherType => {
                ("unknown-ether-type", ACCESS.frame(ACCESS.mac(), 0x8847, &[0; 46]))
            }
            DropReason::BadIpHeader => ("bad-ip-header", changed(0, |_| 0x55)),
            DropReason::BadIpChecksum => ("bad-ip-checksum", changed(10, |byte| byte ^ 1)),
            DropReason::Martian => ("martian", from_host("127.0.0.1")),
            DropReason::Multicast => ("multicast", from_host("239.1.1.1")),
            DropReason::BadTunnelHeader => ("bad-tunnel-header", tunnelled(VXLAN_V4, 0)),
            DropReason::BadUdpChecksum => {
                ("bad-udp-checksum", CORE.incoming(&wrapped.clone().udp_checksum([1, 2])))
            }
            DropReason::TunnelFragment => {
                ("tunnel-fragment", CORE.incoming(&wrapped.clone().fragment(0, true)))
            }
            DropReason::UnknownVni => ("unknown-vni", tunnelled(VXLAN_V4, 4)),
            DropReason::UnknownLabel => ("unknown-label", tunnelled(MPLS_V4, 0)),
            DropReason::OtherInnerMac => ("other-inner-mac", tunnelled(VXLAN_V4, 13)),
            DropReason::EcnCongestion => {
                ("ecn-congestion", CORE.incoming(&wrapped.clone().class(3)))
            }
            DropReason::NoRoute => ("no-route", plain(SPARE)),
            DropReason::NoNextHop => ("no-next-hop", plain(EMPTY_GROUP)),
            DropReason::Blackhole => ("blackhole", plain(BLACKHOLED)),
            DropReason::TtlExpired => ("ttl-expired", ACCESS.incoming(&v4(HOSTS).ttl(1))),
            DropReason::TooBig => ("too-big", ACCESS.incoming(&v4(NARROW.network()).sized(577))),
            DropReason::LinkDown => ("link-down", plain(S_TAGGED.network())),
            DropReason::TunnelLoop => {
                ("tunnel-loop", CORE.incoming(&VXLAN_V4.wrap(&v4(VXLAN_V4.network))))
            }
            // The first needs other buffers (see `buffers.rs`), and only a worker gives the second.
            DropReason::NoBuffer | DropReason::TxFull => continue,
            // These need a SID, multicast or a bridge, which the engine's tests have.
            DropReason::UnknownSid
            | DropReason::NoReceiver
            | DropReason::ReversePath
            | DropReason::ReservedMac
            | DropReason::BadSourceMac
            | DropReason::PinnedMac
            | DropReason::InnerVlan
            | DropReason::SameCircuit
            | DropReason::SplitHorizon
            | DropReason::UnknownMac => continue,
        };
        assert_eq!(reason.name(), name);
        let outcome = router.receive(frame);
        outcome.with_events(if name == "tunnel-loop" { &["decapsulated"] } else { &[] });
        match reason {
            DropReason::NoRoute => _ = outcome.is_punted(Purpose::Unreachable),
            DropReason::TtlExpired => _ = outcome.is_punted(Purpose::TimeExceeded),
            DropReason::TooBig => _ = outcome.is_punted(Purpose::TooBig(576)),
            _ => _ = outcome.is_dropped(name),
        }
    }
}

#[test]
fn impossible_ip_headers_are_dropped_plain_and_in_tunnels() {
    let mut router = Router::new();
    let (v4, v6) = (to(Family::V4, HOSTS), to(Family::V6, HOSTS));
    let mut too_short = etherparse::Ipv4Header::from_slice(&v4.bytes()).unwrap().0;
    too_short.total_len = 19;
    too_short.header_checksum = too_short.calc_header_checksum();
    let with_options = Ip { options: vec![1; 4], ..v4.clone() };
    let cases = [
        (0x0800, with_byte(v4.bytes(), 0, |_| 0x44), "bad-ip-header"),
        (0x0800, too_short.to_bytes().to_vec(), "bad-ip-header"),
        (0x0800, v6.bytes(), "bad-ip-header"),
        (0x86dd, v4.bytes(), "bad-ip-header"),
        (0x0800, with_byte(v4.bytes(), 8, |ttl| ttl + 1), "bad-ip-checksum"),
        (0x0800, with_byte(with_options.bytes(), 23, |_| 0), "bad-ip-checksum"),
    ];
    for (kind, bytes, name) in cases {
        router.receive(ACCESS.frame(ACCESS.mac(), kind, &bytes)).is_dropped(name);
        let payload = vxlan(OUR_VNI, &ethernet(ROUTER_MAC, FAR_MAC, &[], kind, &bytes));
        router
            .receive(CORE.incoming(&VXLAN_V6.datagram(VXLAN_V6.vtep(2), &payload)))
            .is_dropped(name);
    }
}

#[test]
fn martian_sources_and_destinations_are_not_forwarded() {
    let mut router = Router::new();
    let hop = router.tables.hop(TAGGED.neighbor());
    for default in ["0.0.0.0/0", "::/0"] {
        router.tables.set_route(RED, default.parse().unwrap(), hop.into()).unwrap();
    }
    let v4 = [
        "0.0.0.0",
        "0.1.2.3",
        "127.0.0.1",
        "169.254.9.9",
        "224.0.0.5",
        "240.0.0.1",
        "255.255.255.255",
    ];
    let v6 = ["::", "::1", "::ffff:10.1.0.9", "fe80::99", "febf::1", "ff0e::1"];
    for martian in v4.into_iter().chain(v6).map(address) {
        let usual = if martian.is_ipv4() { Family::V4 } else { Family::V6 }.address(HOSTS, 9);
        let as_destination = if martian.is_multicast() { "multicast" } else { "martian" };
        for (ip, name) in
            [(Ip::new(martian, usual), "martian"), (Ip::new(usual, martian), as_destination)]
        {
            router.receive(ACCESS.incoming(&ip)).is_dropped(name);
            router.receive(CORE.incoming(&VXLAN_V4.wrap(&ip))).is_dropped(name);
        }
    }
}

#[test]
fn unicast_in_a_frame_to_a_group_is_not_forwarded() {
    let mut router = Router::new();
    for ip in FAMILIES.map(|family| to(family, HOSTS)) {
        for group in [Mac::BROADCAST, Mac([1, 0, 0x5e, 0, 0, 1])] {
            router
                .receive(ACCESS.frame(group, ip.ether_type(), &ip.bytes()))
                .is_dropped("multicast");
        }
    }
}

#[test]
fn a_tunnel_payload_cut_anywhere_is_dropped_as_truncated() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let payload = shape.payload(&to(family, HOSTS).carrying(59, &[0; 2]));
        for length in 0..payload.len() {
            let (port, frame) = CORE.incoming(&shape.datagram(shape.vtep(2), &payload[..length]));
            // Padding must not stand in for what is missing.
            router.receive((port, [&frame, &payload[length..]].concat())).is_dropped("truncated");
        }
    }
}

#[test]
fn wrong_tunnel_headers_are_dropped() {
    let (mut router, ip) = (Router::new(), to(Family::V4, HOSTS));
    for shape in SHAPES {
        for change in [1, 255] {
            let mut outer = shape.wrap(&ip);
            outer.payload[5] = outer.payload[5].wrapping_add(change);
            router.receive(CORE.incoming(&outer)).is_dropped("bad-tunnel-header");
        }
        let tagged = ethernet(ROUTER_MAC, FAR_MAC, &[(C_TAG, 10)], 0x0800, &ip.bytes());
        let untagged = ethernet(ROUTER_MAC, FAR_MAC, &[], 0x0800, &ip.bytes());
        let cases = match shape.is_vxlan {
            true => [
                (vxlan(OUR_VNI, &tagged), "unknown-ether-type"),
                (vxlan(OUR_LABEL, &untagged), "unknown-vni"),
                (vxlan(0, &untagged), "unknown-vni"),
            ],
            false => [
                (with_byte(shape.payload(&ip), 2, |byte| byte & !1), "bad-tunnel-header"),
                (mpls(0, &ip.bytes()), "unknown-label"),
                (mpls(OUR_LABEL, &untagged), "bad-ip-header"),
            ],
        };
        for (payload, name) in cases {
            router
                .receive(CORE.incoming(&shape.datagram(shape.vtep(2), &payload)))
                .is_dropped(name);
        }
    }
}

#[test]
fn a_tunnel_without_a_way_through_the_underlay_drops() {
    let mut router = Router::new();
    router.tables.set_ports(CORE_TAGGED.id, &[], &[]);
    let gateway = Some(Family::V4.address(VTEPS, 254));
    let down = router.tables.hop(CORE_TAGGED.neighbor());
    let unresolved = router.tables.hop(NextHop::Unresolved { interface: CORE_TAGGED.id, gateway });
    let tunnel = router.tables.tunnel(VXLAN_V4, 3, CORE);
    for (members, name) in [
        (&[][..], "no-next-hop"),
        (&[tunnel], "no-next-hop"),
        (&[down], "link-down"),
        (&[unresolved], "link-down"),
    ] {
        let underlay = router.tables.group(members);
        let hop = router.tables.hop(VXLAN_V4.hop(2, underlay));
        router.tables.route(RED, SPARE, hop);
        router.receive(ACCESS.incoming(&to(Family::V4, SPARE))).is_dropped(name).with_events(&[]);
    }
}

#[test]
fn no_tunnel_starts_at_an_address_that_no_host_can_have() {
    let (mut router, ip) = (Router::new(), to(Family::V4, HOSTS));
    for shape in SHAPES {
        let v4 = ["0.0.0.0", "127.0.0.1", "224.0.0.5", "255.255.255.255"];
        for source in shape.outer.pick(v4, ["::", "::1", "ff02::1", "::ffff:10.100.0.2"]) {
            let outer = shape.datagram(address(source), &shape.payload(&ip));
            router.receive(CORE.incoming(&outer)).is_dropped("martian").with_events(&[]);
        }
    }
}

#[test]
fn the_first_fragment_of_a_tunnel_packet_is_dropped_in_both_ip_versions() {
    let mut router = Router::new();
    for shape in SHAPES {
        let outer = shape.wrap(&to(Family::V4, HOSTS)).fragment(0, true);
        router.receive(CORE.incoming(&outer)).is_dropped("tunnel-fragment");
        let other = to_vtep(shape.outer).fragment(0, true);
        router.receive(CORE.incoming(&other)).is_punted(Purpose::Kernel);
    }
}
