//! ICMP and ICMPv6, with etherparse building what arrives and reading what is sent.

use std::net::IpAddr;

use etherparse::{
    IcmpEchoHeader, Icmpv4Slice, Icmpv4Type, Icmpv6Slice, Icmpv6Type, IpHeaders, IpNumber, IpSlice,
    PacketBuilder, PacketBuilderStep, icmpv4, icmpv6,
};
use plait_link::Ignored;
use plait_link::icmp::{self, ErrorKind};
use plait_net::wire::{IpPacket, Ipv4Header};
use proptest::prelude::*;
use zerocopy::FromBytes;

const HOST: [&str; 2] = ["192.0.2.2", "2001:db8::2"];
const ROUTER: [&str; 2] = ["192.0.2.1", "2001:db8::1"];
const FAR: [&str; 2] = ["198.51.100.1", "2001:db8:1::1"];
const TOO_BIG: ErrorKind = ErrorKind::TooBig { mtu: 1400 };

#[derive(Debug, PartialEq)]
enum Kind {
    V4(Icmpv4Type),
    V6(Icmpv6Type),
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn builder(from: &str, to: &str) -> PacketBuilderStep<IpHeaders> {
    match (ip(from), ip(to)) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 1),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), 1),
        _ => panic!("mixed versions"),
    }
}

fn raw(from: &str, to: &str, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    builder(from, to).write(&mut packet, IpNumber(protocol), payload).unwrap();
    packet
}

fn message(from: &str, to: &str, kind: u8, data: &[u8]) -> Vec<u8> {
    let (mut packet, builder, word) = (Vec::new(), builder(from, to), [0, 7, 0, 9]);
    if ip(from).is_ipv4() {
        builder.icmpv4_raw(kind, 0, word).write(&mut packet, data).unwrap();
    } else {
        builder.icmpv6_raw(kind, 0, word).write(&mut packet, data).unwrap();
    }
    packet
}

fn with_fragment_field(mut packet: Vec<u8>, field: u16) -> Vec<u8> {
    let (header, _) = Ipv4Header::mut_from_prefix(&mut packet).unwrap();
    header.fragment = field.into();
    header.seal(&[]);
    packet
}

/// Checks the checksums, and returns the source, the destination, the type and the body.
fn decode(packet: &[u8]) -> (IpAddr, IpAddr, Kind, &[u8]) {
    let slice = IpSlice::from_slice(packet).unwrap();
    let kind = match &slice {
        IpSlice::Ipv4(v4) => {
            let (header, icmp) =
                (v4.header(), Icmpv4Slice::from_slice(v4.payload().payload).unwrap());
            assert_eq!(header.header_checksum(), header.to_header().calc_header_checksum());
            assert_eq!(icmp.checksum(), icmp.icmp_type().calc_checksum(icmp.payload()));
            Kind::V4(icmp.icmp_type())
        }
        IpSlice::Ipv6(v6) => {
            let icmp = Icmpv6Slice::from_slice(v6.payload().payload).unwrap();
            assert!(icmp.is_checksum_valid(v6.header().source(), v6.header().destination()));
            Kind::V6(icmp.icmp_type())
        }
    };
    (slice.source_addr(), slice.destination_addr(), kind, &slice.payload().payload[8..])
}

fn echo(request: &[u8]) -> Result<Vec<u8>, Ignored> {
    icmp::echo_reply(&IpPacket::parse(request).unwrap())
}

fn error(kind: ErrorKind, offending: &[u8]) -> Option<Vec<u8>> {
    let offending = IpPacket::parse(offending)?;
    icmp::error(kind, ip(ROUTER[usize::from(offending.source.is_ipv6())]), &offending)
}

#[test]
fn an_echo_request_of_any_length_comes_back_with_its_data() {
    let header = IcmpEchoHeader { id: 7, seq: 9 };
    for (version, kind, longest) in [(0, 8, 65_507), (1, 128, 65_527)] {
        for length in [0, 1, 56, longest] {
            let data: Vec<u8> = (0..=250).cycle().take(length).collect();
            let reply = echo(&message(HOST[version], ROUTER[version], kind, &data)).unwrap();
            let kind = match version {
                0 => Kind::V4(Icmpv4Type::EchoReply(header)),
                _ => Kind::V6(Icmpv6Type::EchoReply(header)),
            };
            assert_eq!(decode(&reply), (ip(ROUTER[version]), ip(HOST[version]), kind, &data[..]));
        }
    }
}

#[test]
fn only_whole_and_sound_unicast_echo_requests_are_answered() {
    for (version, kind, reply, group) in [(0, 8, 0, "224.0.0.1"), (1, 128, 129, "ff02::1")] {
        let (host, router) = (HOST[version], ROUTER[version]);
        let mut damaged = message(host, router, kind, b"data");
        *damaged.last_mut().unwrap() ^= 1;
        assert_eq!(echo(&damaged), Err(Ignored::BadChecksum));
        assert_eq!(echo(&message(host, router, reply, b"")), Err(Ignored::Unsupported));
        assert_eq!(echo(&message(host, group, kind, b"")), Err(Ignored::NotUnicast));
        assert_eq!(echo(&message(group, router, kind, b"")), Err(Ignored::NotUnicast));
    }
    let first = with_fragment_field(message(HOST[0], ROUTER[0], 8, b""), 0x2000);
    assert_eq!(echo(&first), Err(Ignored::Fragment));
}

#[test]
fn ipv4_errors_have_their_types_and_fill_at_most_576_bytes() {
    use icmpv4::DestUnreachableHeader as Code;
    let unreachable = Icmpv4Type::DestinationUnreachable;
    let offending = raw(HOST[0], FAR[0], 17, &[5; 1480]);
    for (kind, expected) in [
        (
            ErrorKind::TimeExceeded,
            Icmpv4Type::TimeExceeded(icmpv4::TimeExceededCode::TtlExceededInTransit),
        ),
        (ErrorKind::NetUnreachable, unreachable(Code::Network)),
        (ErrorKind::HostUnreachable, unreachable(Code::Host)),
        (ErrorKind::PortUnreachable, unreachable(Code::Port)),
        (ErrorKind::ProtocolUnreachable, unreachable(Code::Protocol)),
        (TOO_BIG, unreachable(Code::FragmentationNeeded { next_hop_mtu: 1400 })),
    ] {
        let sent = error(kind, &offending).unwrap();
        assert_eq!(
            decode(&sent),
            (ip(ROUTER[0]), ip(HOST[0]), Kind::V4(expected), &offending[..548])
        );
        assert_eq!(sent.len(), 576);
    }
}

#[test]
fn ipv6_errors_have_their_types_and_fill_at_most_1280_bytes() {
    use icmpv6::DestUnreachableCode as Code;
    let unreachable = Icmpv6Type::DestinationUnreachable;
    let offending = raw(HOST[1], FAR[1], 17, &[5; 1460]);
    for (kind, expected) in [
        (
            ErrorKind::TimeExceeded,
            Icmpv6Type::TimeExceeded(icmpv6::TimeExceededCode::HopLimitExceeded),
        ),
        (ErrorKind::NetUnreachable, unreachable(Code::NoRoute)),
        (ErrorKind::HostUnreachable, unreachable(Code::Address)),
        (ErrorKind::PortUnreachable, unreachable(Code::Port)),
        (TOO_BIG, Icmpv6Type::PacketTooBig { mtu: 1400 }),
    ] {
        let sent = error(kind, &offending).unwrap();
        assert_eq!(
            decode(&sent),
            (ip(ROUTER[1]), ip(HOST[1]), Kind::V6(expected), &offending[..1232])
        );
        assert_eq!(sent.len(), 1280);
    }
}

#[test]
fn an_unknown_ipv6_protocol_is_a_parameter_problem_that_points_at_its_field() {
    let mut two_headers = [0; 28];
    (two_headers[0], two_headers[1], two_headers[16]) = (60, 1, 253);
    for (first, pointer) in [(253, 6), (0, 56)] {
        let mut offending = raw(HOST[1], ROUTER[1], 253, &two_headers);
        offending[6] = first;
        let sent = error(ErrorKind::ProtocolUnreachable, &offending).unwrap();
        let code = icmpv6::ParameterProblemCode::UnrecognizedNextHeader;
        let problem =
            Icmpv6Type::ParameterProblem(icmpv6::ParameterProblemHeader { code, pointer });
        assert_eq!(decode(&sent).2, Kind::V6(problem));
    }
}

#[test]
fn no_error_answers_an_error_a_group_a_later_fragment_or_a_false_source() {
    let udp = |from, to| raw(from, to, 17, &[0; 8]);
    let mut bad_header = udp(HOST[0], FAR[0]);
    bad_header[10] ^= 1;
    let mut never = vec![bad_header, with_fragment_field(udp(HOST[0], FAR[0]), 1)];
    never.extend([3, 4, 5, 11, 12].map(|kind| message(HOST[0], FAR[0], kind, b"")));
    never.extend([1, 4, 127, 137].map(|kind| message(HOST[1], FAR[1], kind, b"")));
    never.extend(["224.0.0.5", "255.255.255.255"].map(|to| udp(HOST[0], to)));
    never.extend(["0.0.0.0", "127.0.0.1", "224.0.0.5", "240.0.0.1"].map(|from| udp(from, FAR[0])));
    never.extend(["::", "ff02::1"].map(|from| udp(from, FAR[1])));
    for packet in never {
        assert_eq!(
            [TOO_BIG, ErrorKind::TimeExceeded].map(|kind| error(kind, &packet)),
            [None, None]
        );
    }

    assert!(error(ErrorKind::TimeExceeded, &udp(HOST[1], "ff0e::1")).is_none());
    assert!(error(TOO_BIG, &udp(HOST[1], "ff0e::1")).is_some());
    assert!(error(TOO_BIG, &with_fragment_field(udp(HOST[0], FAR[0]), 0x2000)).is_some());
    assert!(error(TOO_BIG, &message(HOST[0], FAR[0], 8, b"")).is_some());
    assert!(error(TOO_BIG, &message(HOST[1], FAR[1], 128, b"")).is_some());
}

proptest! {
    #[test]
    fn arbitrary_packets_never_panic_and_an_error_never_begets_another(
        version in 0..2_usize,
        protocol in prop::sample::select(vec![0, 1, 17, 43, 44, 58, 60]),
        payload in prop::collection::vec(prop::sample::select(vec![0, 0, 0, 1, 8, 44, 58, 60, 128]), 0..64),
    ) {
        let mut packet = raw(HOST[version], FAR[version], [protocol, 253][version], &payload);
        if version == 1 {
            packet[6] = protocol;
        }
        let reply = IpPacket::parse(&packet).and_then(|packet| icmp::echo_reply(&packet).ok());
        prop_assert!(reply.is_none_or(|reply| decode(&reply).1 == ip(HOST[version])));
        if let Some(sent) = error(ErrorKind::ProtocolUnreachable, &packet) {
            prop_assert_eq!(decode(&sent).3, &packet[..]);
            prop_assert_eq!(error(ErrorKind::TimeExceeded, &sent), None);
        }
    }
}
