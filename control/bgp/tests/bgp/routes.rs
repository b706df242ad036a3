//! What the RIB reports, and what it sends.

use std::sync::Arc;

use plait_bgp::codec::{Item, Message, Peering, encode_end_of_rib};
use plait_bgp::*;
use plait_net::Esi;

use crate::fixtures::*;
use crate::script::{Script, open};

#[test]
fn a_change_has_the_whole_old_route_and_a_repeat_is_silent() {
    let (mut script, id) = Script::established();
    for route in every_type(false).into_iter().chain(every_type(true).into_iter().skip(1)) {
        let bytes = announcement([route], &attributes(1));
        assert_eq!(script.apply(id, &bytes), [(None, Some(route))]);
        assert_eq!(script.apply(id, &bytes), []);
        let moved = announcement([route], &attributes(2));
        assert_eq!(script.apply(id, &moved), [(Some(route), Some(route))]);
        let bare = withdrawal([*route.key().nlri()]);
        assert_eq!(script.apply(id, &bare), [(Some(route), None)]);
        assert_eq!(script.apply(id, &bare), []);
    }
    let relabelled = prefix_with(1, Esi::ZERO, 200);
    let seen = script.apply(id, &announcement([prefix(1), relabelled], &attributes(1)));
    assert_eq!(seen, [(None, Some(prefix(1))), (Some(prefix(1)), Some(relabelled))]);
}

#[test]
fn a_shared_path_lives_until_its_last_route_goes_and_its_id_is_not_reused() {
    let (mut script, id) = Script::established();
    let [v4, v6] = [false, true].map(|v6| every_type(v6)[4]);
    let path = |script: &Script, route: Nlri| {
        script.speaker.routes(route.key()).next().unwrap().path.clone()
    };
    script.apply(id, &announcement([v4], &attributes(1)));
    script.apply(id, &announcement([v6], &attributes(1)));
    let (first_id, weak) = (path(&script, v4).id, Arc::downgrade(&path(&script, v4)));
    script.apply(id, &withdrawal([v4]));
    assert_eq!(path(&script, v6).id, first_id);
    script.apply(id, &withdrawal([v6]));
    assert!(weak.upgrade().is_none());
    script.apply(id, &announcement([v4], &attributes(1)));
    assert!(path(&script, v4).id > first_id);
}

#[test]
fn peers_share_a_budget() {
    let mut script = Script::new([neighbor(1, AS), neighbor(2, AS)]);
    for host in [1, 2] {
        let id = script.establish(open(host, AS));
        (0..1000).for_each(|n| script.feed(id, &announcement([prefix(n)], &attributes(host))));
    }
    let mut counts = [0; 2];
    for _ in 0..10 {
        assert!(
            script.speaker.process(script.now, 50, &mut |change| counts[change.peer.index()] += 1)
        );
    }
    assert_eq!(counts, [250, 250]);
}

#[test]
fn end_of_rib_counts_once_the_routes_before_it_are_applied() {
    let (mut script, id) = Script::established();
    let mut bytes = announcement([prefix(1)], &attributes(1));
    bytes.extend(encode(&Message::Update(&[0; 4])));
    encode_end_of_rib(Family::EVPN, &mut bytes);
    bytes.iter().for_each(|byte| script.feed(id, &[*byte]));
    script.process(2);
    assert!(!script.speaker.has_end_of_rib(id.peer));
    script.process(1);
    assert!(script.speaker.has_end_of_rib(id.peer));
    script.speaker.closed(id, "reset", script.now);
    assert!(!script.speaker.has_end_of_rib(id.peer));
}

#[test]
fn our_own_routes_coming_back_replace_what_was_there_and_are_ignored() {
    let reflected = Attributes { originator_id: Some(address(5)), ..(*attributes(1)).clone() };
    let mut looped = (*attributes(1)).clone();
    [AS, 65001].into_iter().for_each(|asn| looped.as_path.prepend(asn));
    for own in [reflected, looped] {
        let (mut script, id) = Script::established();
        script.apply(id, &announcement([prefix(1)], &attributes(1)));
        assert_eq!(script.apply(id, &announcement([prefix(1)], &own)), [(Some(prefix(1)), None)]);
        assert_eq!(script.status().verdicts, VerdictCounts { looped: 1, ..Default::default() });
    }
}

#[test]
fn changes_coalesce_while_the_socket_is_busy() {
    let (mut script, id) = Script::established();
    for label in 1..=100 {
        script.speaker.advertise(prefix_with(1, ESI, label), attributes(5)).unwrap();
        script.speaker.advertise(prefix(2), attributes(5)).unwrap();
        script.speaker.withdraw(&prefix(2).key());
    }
    assert_eq!(items(&script.drain(id)), [Item::Announce(prefix(1))]);
    script.speaker.advertise(prefix(1), attributes(5)).unwrap();
    assert!(!script.speaker.has_output(id));
    assert_eq!(script.status().routes_advertised, 1);
}

#[test]
fn routes_with_equal_attributes_share_an_update_even_when_interleaved() {
    let (mut script, id) = Script::established();
    (0..200)
        .for_each(|n| script.speaker.advertise(prefix(n), attributes(n as u8 % 2 + 1)).unwrap());
    let bytes = script.drain(id);
    assert_eq!((messages(&bytes).len(), items(&bytes).len()), (2, 200));
}

#[test]
fn a_refresh_sends_the_table_again_but_only_for_evpn() {
    let (mut script, id) = Script::established();
    every_type(false).into_iter().for_each(|r| script.speaker.advertise(r, attributes(5)).unwrap());
    let first = script.drain(id);
    script.say(id, Message::RouteRefresh { family: Family::IPV4_UNICAST, subtype: 0 });
    assert!(!script.speaker.has_output(id));
    script.say(id, Message::RouteRefresh { family: Family::EVPN, subtype: 0 });
    assert_eq!((script.drain(id), items(&first).len()), (first.clone(), 8));
}

#[test]
fn a_two_byte_peer_gets_as_trans_and_as4_path() {
    let mut script = Script::new([]);
    let bgp = bgp([neighbor(1, 65001)]);
    script.speaker = Speaker::new(&router(5, 0x0001_0203), &bgp, script.now);
    script.speaker.advertise(prefix(1), attributes(5)).unwrap();
    let id = script.accept(1);
    assert_eq!(script.take(id)[20..22], hex("5ba0"));
    let mut old = open(1, 65001);
    old.capabilities.four_octet_as = false;
    script.say(id, Message::Open(old));
    script.say(id, Message::Keepalive);
    let bytes = script.drain(id);
    let text = to_hex(&bytes);
    assert!(text.contains("40020402015ba0c010") && text.contains("c01106020100010203"), "{text}");
    let theirs = Peering { local_asn: 65001, remote_asn: 0x0001_0203, four_octet_as: false };
    let received = updates(&bytes, &theirs).remove(0).attributes.unwrap();
    assert_eq!(received.as_path.to_string(), "66051");
}

#[test]
fn the_promised_number_of_route_targets_fits_and_too_many_are_refused() {
    let (mut script, id) = Script::established();
    let targets = |count| {
        let list = (0..count).map(|n| format!("1:{n}").parse().unwrap());
        Attributes::local(ip("2001:db8::5"), list.map(ExtendedCommunity::RouteTarget))
    };
    let mut full = targets(Attributes::MAX_ROUTE_TARGETS + 32);
    full.tunnels = vec![Tunnel::new(TunnelType::VXLAN, ip("2001:db8::99"))];
    full.prefix_sid = crate::tshark::every_attribute(true).prefix_sid;
    script.speaker.advertise(per_es(), Arc::new(full)).unwrap();
    for count in [512, 10_000] {
        let refused = script.speaker.advertise(per_es(), Arc::new(targets(count)));
        assert!(matches!(refused, Err(EncodeError::TooLarge(_))));
    }
    let wide = script.speaker.advertise(prefix_with(1, ESI, 1 << 24), attributes(5));
    assert!(matches!(wide, Err(EncodeError::Invalid(_))));
    assert_eq!(items(&script.drain(id)), [Item::Announce(per_es())]);
}

#[test]
fn the_walk_resumes_in_order_and_marks_the_best_path() {
    let mut script = Script::new([neighbor(2, AS), neighbor(1, AS)]);
    let routes: Vec<_> = [every_type(false), every_type(true)].concat();
    for (host, routes) in [(2, &routes[..]), (1, &routes[4..5])] {
        let id = script.establish(open(host, AS));
        script.apply(id, &announcement(routes.iter().copied(), &attributes(host)));
    }
    let (mut cursor, mut walked) = (None, Vec::new());
    while let page @ [.., last] = &script.speaker.routes_after(cursor, 2)[..] {
        walked
            .extend(page.iter().map(|e| (e.route.nlri.key(), e.route.path.source.peer.0, e.best)));
        cursor = Some(last.route.nlri.key());
    }
    let mut expected: Vec<_> = routes.iter().map(|r| (r.key(), 0, *r != routes[4])).collect();
    expected.push((routes[4].key(), 1, true));
    expected.sort();
    expected.dedup();
    assert_eq!(walked, expected);
}
