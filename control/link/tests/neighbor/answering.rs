//! What is answered, learned and refused.

use plait_link::Ignored;
use plait_link::neighbor::State;
use plait_net::Mac;

use crate::pe::*;
use crate::wire::*;

#[test]
fn a_request_for_our_address_is_answered_and_its_sender_learned() {
    for (us, ip) in versions() {
        let mut pe = Pe::single();
        pe.receive(&request(HOST, ip, us)).unwrap();
        assert_eq!(pe.sent(), [(HOST, Sent::Reply { mac: OURS, of: us, to: ip })]);
        assert_eq!(pe.events(), [changed(ip, Some(HOST)), learned(ip, Some(HOST))]);
    }
}

#[test]
fn duplicate_address_detection_and_off_link_senders_are_answered_but_not_learned() {
    let (mut pe, [(us, _), (us6, _)]) = (Pe::shared(), versions());
    let detection = Nd {
        destination: parse("ff02::1:ff00:1"),
        options: vec![14, 1, 1, 2, 3, 4, 5, 6],
        ..Nd::solicitation(HOST, parse("::"), parse("2001:db8::1"))
    };
    let cases = [
        (detection.frame(), Mac([0x33, 0x33, 0, 0, 0, 1]), us6, "ff02::1"),
        (request(HOST, parse("0.0.0.0"), us), HOST, us, "0.0.0.0"),
        (request(HOST, parse("192.0.2.1"), us), HOST, us, "192.0.2.1"),
    ];
    for (frame, destination, of, to) in cases {
        pe.receive(&frame).unwrap();
        assert_eq!(pe.sent(), [(destination, Sent::Reply { mac: OURS, of, to: parse(to) })]);
        assert_eq!(pe.events(), []);
    }
}

fn assert_refused(cases: impl IntoIterator<Item = (Vec<u8>, Ignored)>) {
    let mut pe = Pe::shared();
    for (number, (frame, reason)) in cases.into_iter().enumerate() {
        assert_eq!(pe.receive(&frame), Err(reason), "case {number}");
        assert_eq!((pe.sent(), pe.events()), (vec![], vec![]), "case {number}");
    }
}

fn patched(mut frame: Vec<u8>, offset: usize, bytes: &[u8]) -> Vec<u8> {
    frame[offset..][..bytes.len()].copy_from_slice(bytes);
    frame
}

#[test]
fn what_is_not_a_neighbours_word_to_us_is_refused() {
    for (us, ip) in versions() {
        assert_refused([
            (gratuitous(OURS, us), Ignored::OwnMac),
            (gratuitous(HOST, us), Ignored::AddressConflict),
            (patched(request(HOST, ip, us), 0, &OTHER.0), Ignored::NotForUs),
            (patched(reply(Mac::BROADCAST, ip, us), 6, &HOST.0), Ignored::NotUnicast),
            (patched(request(OURS, ip, us), 6, &HOST.0), Ignored::OwnMac),
        ]);
    }
}

#[test]
fn invalid_arp_is_refused() {
    let [(us, ip), _] = versions();
    assert_refused([
        (request(HOST, ip, us)[..41].to_vec(), Ignored::Malformed),
        (patched(request(HOST, ip, us), 18, &[8]), Ignored::Unsupported),
        (patched(request(HOST, ip, us), 21, &[3]), Ignored::Unsupported),
        (request(HOST, ip, host(1)), Ignored::NotForUs),
        (request(HOST, parse("224.0.0.5"), us), Ignored::NotUnicast),
        (reply(HOST, parse("10.255.255.255"), us), Ignored::NotUnicast),
        (reply(HOST, parse("192.0.2.1"), us), Ignored::OffLink),
    ]);
}

#[test]
fn discovery_is_validated_as_rfc_4861_says() {
    let (us, ip, all) = (parse("2001:db8::1"), parse("2001:db8::2"), parse("ff02::1"));
    let (ns, na) = (|| Nd::solicitation(HOST, ip, us), || Nd::advertisement(HOST, ip, us));
    let cases = [
        (Nd { hops: 254, ..ns() }, Ignored::BadHopLimit),
        (Nd { code: 1, ..na() }, Ignored::Malformed),
        (Nd { target: all, ..ns() }, Ignored::Malformed),
        (Nd { options: vec![99, 0, 0, 0, 0, 0, 0, 0], ..ns() }, Ignored::Malformed),
        (Nd { options: vec![99, 2, 0, 0, 0, 0, 0, 0], ..na() }, Ignored::Malformed),
        (Nd { source: parse("::"), options: vec![], ..ns() }, Ignored::Malformed),
        (
            Nd { source: parse("::"), destination: parse("ff02::1:ff00:1"), ..ns() },
            Ignored::Malformed,
        ),
        (Nd { destination: all, ..na() }, Ignored::Malformed),
        (Nd { source: all, ..ns() }, Ignored::NotUnicast),
        (Nd { target: parse("2001:db8::3"), ..ns() }, Ignored::NotForUs),
        (Nd { kind: 137, ..ns() }, Ignored::RouterDiscovery),
    ];
    assert_refused(cases.map(|(message, reason)| (message.frame(), reason)));
    assert_refused([(patched(ns().frame(), 58, &[1]), Ignored::BadChecksum)]);
}

#[test]
fn unasked_news_updates_an_entry_but_creates_one_only_on_a_shared_interface() {
    for (us, ip) in versions() {
        for news in [gratuitous(HOST, ip), reply(HOST, ip, us)] {
            let (mut single, mut shared) = (Pe::single(), Pe::shared());
            assert_eq!(single.receive(&news), Err(Ignored::Unsolicited));
            single.given(&request(OTHER, ip, us));
            for pe in [&mut single, &mut shared] {
                pe.receive(&news).unwrap();
                assert_eq!(pe.events(), [changed(ip, Some(HOST)), learned(ip, Some(HOST))]);
            }
        }
    }
}

#[test]
fn an_advertisement_without_the_option_gives_the_frames_source() {
    let (mut pe, ip) = (Pe::shared(), parse("2001:db8::2"));
    let plain = Nd::advertisement(HOST, ip, parse("2001:db8::1"));
    pe.receive(&Nd { options: vec![], flags: SOLICITED, ..plain }.frame()).unwrap();
    assert_eq!(pe.cache.lookup(LAN, ip.into()), Some(HOST));
}

#[test]
fn another_address_without_the_override_flag_only_starts_a_probe() {
    let (mut pe, us, ip) = (Pe::single(), parse("2001:db8::1"), parse("2001:db8::2"));
    pe.given(&Nd::solicitation(HOST, ip, us).frame());
    let doubt = Nd { flags: SOLICITED, ..Nd::advertisement(OTHER, ip, us) };
    assert_eq!(pe.receive(&doubt.frame()), Err(Ignored::NoOverride));
    pe.wait(0);
    assert_eq!((pe.events(), pe.state(ip.into())), (vec![], Some(State::Probing)));
}

#[test]
fn an_interface_that_comes_up_joins_its_groups_and_announces_its_addresses() {
    let (mut pe, [(us, ip), (us6, _)]) = (Pe::down(false, SETTINGS), versions());
    assert_eq!(pe.receive(&request(HOST, ip, us)), Err(Ignored::Down));
    pe.cache.set_up(pe.now, LAN, true);
    let sent: Vec<_> = pe.sent().into_iter().map(|(_, sent)| sent).collect();
    let expected = [
        Sent::Join(vec![parse("ff02::1:ff00:1"), parse("ff02::1:ff00:7")]),
        Sent::Request { mac: OURS, from: us, target: us },
        Sent::Reply { mac: OURS, of: us6, to: parse("ff02::1") },
        Sent::Reply { mac: OURS, of: parse("fe80::7"), to: parse("ff02::1") },
    ];
    assert_eq!(sent, expected);
}
