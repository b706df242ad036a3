//! Plain IP forwarding (RFC 1812 5.2, RFC 8200).

use plait_dataplane::{BURST, Purpose};

use crate::harness::Router;
use crate::packets::*;
use crate::topology::*;

#[test]
fn the_longest_prefix_wins_and_its_removal_uncovers_the_next() {
    let mut router = Router::new();
    for family in FAMILIES {
        let ip = to(family, SPARE);
        let lengths = family.pick([32, 25, 17, 0], [128, 65, 49, 0]);
        let prefixes =
            lengths.map(|length| plait_net::IpNet::new(ip.destination, length).unwrap().trunc());
        let routes = prefixes.into_iter().zip([TAGGED, S_TAGGED, S_AND_C, C_AND_C]);
        for (prefix, by) in routes.clone() {
            let hop = router.tables.hop(by.neighbor());
            router.tables.set_route(RED, prefix, hop.into()).unwrap();
        }
        for (prefix, by) in routes {
            router.receive(ACCESS.incoming(&ip)).is_sent(by, &ip.aged());
            router.tables.remove_route(RED, prefix);
        }
        router.receive(ACCESS.incoming(&ip)).is_punted(Purpose::Unreachable);
    }
}

#[test]
fn the_ttl_drops_by_one_and_the_traffic_class_stays() {
    let mut router = Router::new();
    for family in FAMILIES {
        let packets = (2..=255).map(|value| to(family, HOSTS).ttl(value).class(!value));
        let frames: Vec<_> = packets.clone().map(|ip| TAGGED.incoming(&ip).1).collect();
        let expected: Vec<_> = packets.map(|ip| ACCESS.outgoing(&ip.aged())).collect();
        assert_eq!(router.receive_all(TAGGED.ports[0], &frames).frames(), expected);
    }
}

#[test]
fn an_expiring_packet_reaches_the_router_but_goes_no_further() {
    let mut router = Router::new();
    for (family, ttl) in FAMILIES.into_iter().flat_map(|family| [(family, 0), (family, 1)]) {
        let mut receive = |ip: Ip| router.receive(ACCESS.incoming(&ip.ttl(ttl)));
        receive(to(family, HOSTS)).is_punted(Purpose::TimeExceeded);
        receive(to(family, UNRESOLVED)).is_punted(Purpose::TimeExceeded);
        receive(to(family, NARROW.network()).sized(1000)).is_punted(Purpose::TimeExceeded);
        receive(to(family, SPARE)).is_punted(Purpose::Unreachable);
        receive(to(family, BLACKHOLED)).is_dropped("blackhole");
        receive(to_tenant_address(family)).is_punted(Purpose::Local);
    }
}

#[test]
fn the_header_checksum_is_right_where_its_sum_wraps() {
    let mut router = Router::new();
    let checksum = |ip: &Ip| u16::from_be_bytes(ip.bytes()[10..12].try_into().unwrap());
    let base = Ip { identification: 0, ..to(Family::V4, HOSTS) };
    for target in [0x0000, 0x0001, 0xfefe, 0xfeff, 0xff00, 0xfffe] {
        let identification = ((u32::from(checksum(&base)) + 0xffff - target) % 0xffff) as u16;
        let ip = Ip { identification, ..base.clone() };
        assert_eq!(u32::from(checksum(&ip)), target);
        router.receive(ACCESS.incoming(&ip)).is_sent(ACCESS, &ip.aged());
    }
}

#[test]
fn options_and_extension_headers_pass_unchanged() {
    let mut router = Router::new();
    let variants = |network| {
        let (v4, v6, padding) =
            (to(Family::V4, network), to(Family::V6, network), [1, 4, 0, 0, 0, 0]);
        [
            Ip { options: vec![0x94, 4, 0, 0], ..v4.clone() },
            Ip { options: [&[7, 39, 4][..], &[0; 37]].concat(), ..v4.clone() },
            v4.fragment(64, true),
            v6.clone().extended(0, padding),
            v6.clone().extended(60, padding).extended(43, [0; 6]).extended(0, padding),
            v6.clone().fragment(64, true),
            v6.echo_request().ttl(255),
        ]
    };
    for ip in variants(HOSTS) {
        router.receive(TAGGED.incoming(&ip)).is_sent(ACCESS, &ip.aged());
        for shape in SHAPES {
            router.receive(CORE.incoming(&shape.wrap(&ip))).is_sent(shape.access(), &ip.aged());
        }
    }
    for shape in SHAPES {
        for ip in variants(shape.network) {
            router.receive(ACCESS.incoming(&ip)).is_tunnelled(shape, 2, CORE, &ip.aged());
        }
    }
}

#[test]
fn addresses_beside_the_special_ranges_are_forwarded() {
    let mut router = Router::new();
    let hop = router.tables.hop(TAGGED.neighbor());
    for default in ["0.0.0.0/0", "::/0"] {
        router.tables.set_route(RED, default.parse().unwrap(), hop.into()).unwrap();
    }
    let v4 = [
        "1.0.0.0",
        "126.255.255.255",
        "128.0.0.0",
        "169.253.0.1",
        "169.255.0.1",
        "223.255.255.255",
    ];
    for unusual in
        v4.into_iter().chain(["64:ff9b::1", "fd00::1", "fe00::1", "fec0::1"]).map(address)
    {
        let usual = if unusual.is_ipv4() { Family::V4 } else { Family::V6 }.address(SPARE, 1);
        for ip in [Ip::new(usual, unusual), Ip::new(unusual, usual)] {
            router.receive(ACCESS.incoming(&ip)).is_sent(TAGGED, &ip.aged());
        }
    }
}

#[test]
fn packets_leave_a_port_in_the_order_in_which_they_came() {
    let mut router = Router::new();
    let (mut frames, mut expected) = (Vec::new(), Vec::new());
    for index in 0..BURST {
        let (family, shape) = (FAMILIES[index % 2], [VXLAN_V4, VXLAN_V6][index / 2 % 2]);
        let network = if index % 5 == 0 { BLACKHOLED } else { HOSTS };
        let ip = to(family, network).sized(100 + index);
        let ip = if index % 3 == 0 { Ip { options: vec![1; 4], ..ip } } else { ip };
        frames.push(CORE.incoming(&shape.wrap(&ip)).1);
        expected.extend((network == HOSTS).then(|| ACCESS.outgoing(&ip.aged()).1));
    }
    let sent = router.receive_all(CORE.ports[0], &frames).sent;
    assert_eq!(sent.into_iter().map(|sent| sent.frame).collect::<Vec<_>>(), expected);
}
