//! MTUs, and IPv4 fragmentation (RFC 791 3.2).

use etherparse::defrag::IpDefragPool;
use etherparse::{Ipv4Slice, SlicedPacket};
use plait_dataplane::{BURST, Purpose};

use crate::harness::{Outcome, Router};
use crate::packets::*;
use crate::topology::*;

/// The IP packets that left an interface, without `overhead` bytes of tunnel headers.
fn packets(outcome: &Outcome, by: Interface, overhead: usize) -> Vec<Vec<u8>> {
    let packet = |(port, frame): OnPort| {
        assert_eq!(port, by.ports[0]);
        assert!(frame.len() - by.header_len() <= by.mtu.into());
        frame[by.header_len() + overhead..].to_vec()
    };
    outcome.frames().into_iter().map(packet).collect()
}

/// Checks each fragment's header, and that the last one, and no earlier one, completes `original`.
#[track_caller]
fn assert_reassembles(fragments: &[Vec<u8>], original: &Ip) {
    let mut pool = IpDefragPool::<(), ()>::new();
    for (index, fragment) in fragments.iter().enumerate() {
        let header = Ipv4Slice::from_slice(fragment).unwrap().header().to_header();
        assert_eq!(header.header_checksum, header.calc_header_checksum());
        assert_eq!(usize::from(header.total_len), fragment.len());
        assert_eq!((header.time_to_live, fragment[1]), (original.ttl - 1, original.class));
        assert_eq!((header.identification, header.dont_fragment), (original.identification, false));
        let whole = pool.process_sliced_packet(&SlicedPacket::from_ip(fragment).unwrap(), (), ());
        let expected = (index + 1 == fragments.len()).then_some(&original.payload);
        assert_eq!(whole.unwrap().map(|whole| whole.payload).as_ref(), expected);
    }
}

#[test]
fn the_mtu_passes_and_one_byte_more_is_too_big() {
    let mut router = Router::new();
    for family in FAMILIES {
        for by in [ACCESS, S_AND_C] {
            let ip = to(family, by.network()).sized(1500);
            router.receive(JUMBO.incoming(&ip)).is_sent(by, &ip.aged());
            router.receive(JUMBO.incoming(&ip.sized(1501))).is_punted(Purpose::TooBig(1500));
        }
    }
}

#[test]
fn a_tunnel_takes_the_underlay_mtu_less_its_headers() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let mtu = 1600 - shape.overhead;
        let ip = to(family, shape.network).sized(mtu);
        router.receive(JUMBO.incoming(&ip)).is_tunnelled(shape, 2, CORE, &ip.aged());
        router
            .receive(JUMBO.incoming(&ip.sized(mtu + 1)))
            .with_events(&[])
            .is_punted(Purpose::TooBig(mtu as u16));
    }
}

#[test]
fn a_decapsulated_packet_must_fit_the_way_out() {
    let mut router = Router::new();
    for (shape, family) in shapes_and_families() {
        let ip = to(family, HOSTS).sized(1500);
        router.receive(CORE.incoming(&shape.wrap(&ip))).is_sent(shape.access(), &ip.aged());
        router
            .receive(CORE.incoming(&shape.wrap(&ip.sized(1501))))
            .is_punted(Purpose::TooBig(1500));
    }
}

#[test]
fn an_interface_takes_in_its_mtu_and_no_more() {
    let mut router = Router::new();
    for family in FAMILIES {
        for from in [ACCESS, S_AND_C, JUMBO] {
            let ip = to(family, JUMBO.network()).sized(from.mtu.into());
            router.receive(from.incoming(&ip)).is_sent(JUMBO, &ip.aged());
            router
                .receive(from.incoming(&ip.sized(usize::from(from.mtu) + 1)))
                .is_dropped("oversize");
        }
    }
}

#[test]
fn fragments_reassemble_to_the_original() {
    let mut router = Router::new();
    // 552 bytes of payload fit in a fragment.
    for (length, count) in [(577, 2), (1124, 2), (1129, 3), (9216, 17)] {
        let ip = to(Family::V4, NARROW.network()).class(0xb9).fragmentable().sized(length);
        let outcome = router.receive(JUMBO.incoming(&ip));
        let fragments = packets(outcome.with_events(&["fragmented"]), NARROW, 0);
        assert_eq!(fragments.len(), count);
        assert_reassembles(&fragments, &ip);
    }
}

#[test]
fn the_inner_packet_is_fragmented_and_never_the_outer() {
    let mut router = Router::new();
    for shape in SHAPES {
        let ip = to(Family::V4, shape.network).fragmentable().sized(1601 - shape.overhead);
        let outcome = router.receive(JUMBO.incoming(&ip));
        outcome.with_events(&["fragmented", "encapsulated", "encapsulated"]);
        assert_reassembles(&packets(&outcome, CORE, shape.overhead), &ip);

        let step = (1600 - shape.overhead - 20) / 8 * 8;
        let (head, tail) = ip.payload.split_at(step);
        let pieces = [(head, 0, true), (tail, step as u16, false)]
            .map(|(piece, offset, more)| ip.aged().carrying(17, piece).fragment(offset, more));
        let first = &outcome.sent[0].frame;
        assert_eq!(
            outcome.frames(),
            pieces.map(|piece| CORE.outgoing(&shape.expected(2, &piece, first)))
        );
    }
}

#[test]
fn a_decapsulated_packet_is_fragmented() {
    let mut router = Router::new();
    for shape in SHAPES {
        let ip = to(Family::V4, HOSTS).fragmentable().sized(1520);
        let outcome = router.receive(CORE.incoming(&shape.wrap(&ip)));
        assert_reassembles(&packets(&outcome, shape.access(), 0), &ip);
    }
}

#[test]
fn later_fragments_carry_only_the_options_that_are_marked_for_copying() {
    let (record_route, router_alert) = ([7, 7, 4, 0, 0, 0, 0], [0x94, 4, 0, 0]);
    let options = [&record_route[..], &[1], &router_alert, &[0x44, 4, 5, 0], &[0; 4]].concat();
    let ip = Ip { options, ..to(Family::V4, NARROW.network()) }.fragmentable().sized(1500);
    let fragments = packets(&Router::new().receive(ACCESS.incoming(&ip)), NARROW, 0);
    assert_reassembles(&fragments, &ip);
    let options =
        |fragment: &[u8]| Ipv4Slice::from_slice(fragment).unwrap().header().options().to_vec();
    assert_eq!(options(&fragments[0]), ip.options);
    for later in &fragments[1..] {
        let mut real = options(later);
        real.retain(|byte| *byte > 1);
        assert_eq!(real, router_alert[..2]);
    }
}

#[test]
fn options_with_impossible_lengths_do_not_stop_fragmentation() {
    let mut router = Router::new();
    for options in [[7, 0, 7, 1], [7, 200, 0, 0], [1, 1, 1, 0x94]] {
        let ip = Ip { options: options.into(), ..to(Family::V4, NARROW.network()) };
        let ip = ip.fragmentable().sized(1000);
        assert_reassembles(&packets(&router.receive(ACCESS.incoming(&ip)), NARROW, 0), &ip);
    }
}

#[test]
fn a_fragment_is_fragmented_again() {
    let mut router = Router::new();
    let ip = to(Family::V4, NARROW.network()).fragmentable().sized(4000);
    let mut fragments = Vec::new();
    for (index, piece) in (0..).zip(ip.payload.chunks(1480)) {
        let fragment = ip.clone().carrying(17, piece).fragment(index * 1480, index < 2);
        fragments.extend(packets(&router.receive(ACCESS.incoming(&fragment)), NARROW, 0));
    }
    assert_eq!(fragments.len(), 8);
    assert_reassembles(&fragments, &ip);
}

#[test]
fn a_fragment_that_ends_beyond_any_datagram_is_not_cut() {
    let ip = to(Family::V4, NARROW.network()).sized(1500).fragment(65_528, false);
    Router::new().receive(ACCESS.incoming(&ip)).is_punted(Purpose::TooBig(576));
}

#[test]
fn a_full_burst_of_the_largest_packets_is_fragmented_in_order() {
    let ip = to(Family::V4, NARROW.network()).fragmentable().sized(9216);
    let originals: Vec<_> =
        (0..BURST as u16).map(|identification| Ip { identification, ..ip.clone() }).collect();
    let frames: Vec<_> = originals.iter().map(|ip| JUMBO.incoming(ip).1).collect();
    let fragments = packets(&Router::new().receive_all(JUMBO.ports[0], &frames), NARROW, 0);
    assert_eq!(fragments.len(), 17 * BURST);
    fragments.chunks(17).zip(&originals).for_each(|(pieces, ip)| assert_reassembles(pieces, ip));
}
