//! What holds for any route and any bytes.

use std::net::IpAddr;

use plait_bgp::codec::{Item, Message, Peering, Template};
use plait_bgp::*;
use plait_net::{Esi, IpNet, Mac, Rd};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::fixtures::*;
use crate::script::{Script, open};
use crate::tshark::every_attribute;

prop_compose! {
    fn route()(
        (kind, rd, mut esi, tag) in (1..=8, any::<[u8; 8]>(), any::<[u8; 10]>(), any::<u32>()),
        (mac, originator, host) in any::<([u8; 6], IpAddr, IpAddr)>(),
        (label, length, optional) in (1..1u32 << 24, any::<u8>(), any::<[bool; 2]>()),
    ) -> Nlri {
        esi[0] %= 6;
        let (rd, esi, ip) = (Rd(rd), Esi(esi), optional[0].then_some(host));
        let (bits, flags) = if host.is_ipv4() { (32, 0x0e) } else { (128, 0x0b) };
        let prefix = IpNet::new(host, length % (bits + 1)).unwrap().trunc();
        let membership = Membership { tag, source: ip, group: Some(host), originator };
        let label2 = optional[1].then_some(label / 3);
        match kind {
            1 => Nlri::AutoDiscovery { rd, esi, tag, label },
            2 => Nlri::MacIp { rd, esi, tag, mac: Mac(mac), ip, label1: label, label2 },
            3 => Nlri::InclusiveMulticast { rd, tag, originator },
            4 => Nlri::Segment { rd, esi, originator },
            5 => Nlri::Prefix { rd, esi, tag, prefix, gateway: None, label },
            6 => Nlri::SelectiveMulticast { rd, membership, flags },
            7 => Nlri::JoinSync { rd, esi, membership, flags },
            _ => Nlri::LeaveSync { rd, esi, membership, reserved: tag, max_response: length, flags },
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn routes_survive_the_wire_in_full_messages(routes in vec(route(), 0..150), padding in 0..480usize) {
        let mut attributes = (*attributes(1)).clone();
        attributes.communities.extend(vec![ExtendedCommunity::DefaultGateway; padding]);
        let bytes = announcement(routes.iter().copied(), &attributes);
        prop_assert_eq!(items(&bytes), routes.iter().copied().map(Item::Announce).collect::<Vec<_>>());
        let lengths: Vec<_> = messages(&bytes).iter().map(|message| encode(message).len()).collect();
        prop_assert!(lengths.iter().rev().skip(1).all(|length| *length > 4096 - 81));
        let withdrawn: Vec<_> = routes.iter().map(|route| Item::Withdraw(route.key())).collect();
        prop_assert_eq!(items(&withdrawal(routes)), withdrawn);
    }

    #[test]
    fn attributes_survive_the_wire(
        (v6, four_octet_as, med) in any::<(bool, bool, Option<u32>)>(),
        asns in vec(1u32.., 1..200),
        communities in vec((0..8u8, 0..18u8, any::<[u8; 6]>()), 0..50),
        unknown in vec(any::<u8>(), 0..600),
    ) {
        let community = |(kind, subtype, [a, b, c, d, e, f]): (u8, u8, [u8; 6])| {
            ExtendedCommunity::from([kind, subtype, a, b, c, d, e, f])
        };
        let sent = Attributes {
            med,
            aggregator: Some((asns[0], address(3))),
            as_path: AsPath(vec![AsSegment { kind: AsSegmentKind::Sequence, asns }]),
            communities: communities.into_iter().map(community).collect(),
            other: vec![RawAttribute { flags: 0xe0, code: 200, value: unknown }],
            ..every_attribute(v6)
        };
        let (peering, mut bytes) = (Peering { four_octet_as, ..IBGP }, Vec::new());
        Template::new(&sent, &peering).unwrap().encode([per_evi()], &mut bytes);
        let update = updates(&bytes, &peering).remove(0);
        prop_assert_eq!((update.attributes.as_deref(), update.verdicts), (Some(&sent), vec![]));
    }

    #[test]
    fn an_unknown_community_is_kept_unchanged(bytes in any::<[u8; 8]>().prop_filter("known", |b| b[0] > 6)) {
        prop_assert_eq!(<[u8; 8]>::from(ExtendedCommunity::from(bytes)), bytes);
    }

    #[test]
    fn arbitrary_bytes_never_panic(kind in 1..=5u8, body in vec(any::<u8>(), 0..80)) {
        let mut bytes = encode(&Message::Update(&body));
        bytes[18] = kind;
        survive(&bytes, true);
        survive(&body, true);
    }

    #[test]
    fn mutated_messages_never_panic(
        (v6, four_octet_as) in any::<(bool, bool)>(),
        rounds in vec(vec(any::<(Index, u8)>(), 1..4), 20),
    ) {
        let mut update = Vec::new();
        let template = Template::new(&every_attribute(v6), &Peering { four_octet_as, ..IBGP }).unwrap();
        template.encode(every_type(v6).into_iter().chain([per_es()]), &mut update);
        let hello = encode(&Message::Open(open(1, AS)));
        for (edits, original) in rounds.iter().zip([&update, &update, &update, &hello].iter().cycle()) {
            let mut bytes = original.to_vec();
            edits.iter().for_each(|(at, value)| *at.get_mut(&mut bytes[16..]) = *value);
            survive(&bytes, four_octet_as);
        }
    }
}

/// Feeds the bytes to a session, and checks that every route that it reports is taken back.
fn survive(bytes: &[u8], four_octet_as: bool) {
    let mut script = Script::new([neighbor(1, AS)]);
    let mut hello = open(1, AS);
    hello.capabilities.four_octet_as = four_octet_as;
    let id = script.establish(hello);
    let mut seen = script.apply(id, bytes);
    script.speaker.closed(id, "done", script.now);
    seen.extend(script.process(usize::MAX));
    let (mut old, mut new): (Vec<_>, Vec<_>) = seen.into_iter().unzip();
    old.sort();
    new.sort();
    assert_eq!(old, new);
}
