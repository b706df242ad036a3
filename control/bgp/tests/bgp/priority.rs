//! A-D per ES withdrawals go first, at both ends.

use plait_bgp::Nlri;
use plait_bgp::codec::{Item, Message};

use crate::fixtures::*;
use crate::script::{Script, open};

#[test]
fn a_withdrawal_overtakes_the_backlog() {
    let (mut script, id) = Script::established();
    script.apply(id, &announcement([per_es(), per_evi()], &attributes(1)));
    script.feed(id, &announcement((0..5000).map(prefix), &attributes(1)));
    script.feed(id, &withdrawal([per_evi(), per_es()]));
    assert_eq!(script.process(0), [(Some(per_es()), None)]);
    let rest = script.process(usize::MAX);
    assert_eq!((rest.len(), rest[5000]), (5001, (Some(per_evi()), None)));
}

#[test]
fn reading_pauses_until_a_withdrawal_is_applied() {
    let (mut script, id) = Script::established();
    script.apply(id, &announcement([per_es()], &attributes(1)));
    script.feed(id, &withdrawal([per_es()]));
    assert!(!script.speaker.can_receive(id) && script.speaker.has_work());
    script.process(0);
    assert!(script.speaker.can_receive(id));
}

#[test]
fn a_route_that_is_treated_as_withdrawn_overtakes_too() {
    let (mut script, id) = Script::established();
    script.apply(id, &announcement([per_es()], &attributes(1)));
    script.feed(id, &announcement((0..500).map(prefix), &attributes(1)));
    let mut bad = (*attributes(1)).clone();
    bad.next_hop = ip("0.0.0.0");
    script.feed(id, &announcement([per_es()], &bad));
    assert_eq!(script.process(0), [(Some(per_es()), None)]);
    script.process(usize::MAX);
    assert_eq!(script.status().verdicts.withdraw, 1);
}

#[test]
fn only_an_advertisement_after_the_last_withdrawal_revives_the_route() {
    for history in 0..1 << 6 {
        let (mut script, id) = Script::established();
        let announces = |step: u32| history >> step & 1 == 1;
        script.apply(id, &announcement([per_es()], &attributes(1)));
        for step in 0..6 {
            let (up, down) = (announcement([per_es()], &attributes(1)), withdrawal([per_es()]));
            script.feed(id, if announces(step) { &up } else { &down });
        }
        let mut expected = vec![(Some(per_es()), None), (None, Some(per_es()))];
        expected.truncate(if history == 0b11_1111 { 0 } else { 1 + usize::from(announces(5)) });
        let seen: Vec<_> = (0..6).flat_map(|_| script.process(1)).collect();
        assert_eq!(seen, expected, "{history:06b}");
        script.apply(id, &announcement([per_es()], &attributes(1)));
        assert_eq!(script.status().routes_received, 1);
    }
}

#[test]
fn a_lost_session_gives_up_its_per_es_routes_first_and_the_rest_in_slices() {
    let (mut script, id) = Script::established();
    script.apply(id, &announcement((0..1000).map(prefix).chain([per_es()]), &attributes(1)));
    script.speaker.closed(id, "reset", script.now);
    assert_eq!(script.process(0), [(Some(per_es()), None)]);
    assert_eq!(script.process(300).len(), 300);
    assert_eq!(script.process(usize::MAX).len(), 700);
    assert!(!script.speaker.has_work());
}

#[test]
fn the_routes_of_a_new_session_survive_the_removal_of_the_old_ones() {
    let (mut script, old) = Script::established();
    let table = announcement((0..500).map(prefix).chain([per_es()]), &attributes(1));
    script.apply(old, &table);
    script.feed(old, &announcement([prefix(777)], &attributes(1)));
    script.speaker.closed(old, "reset", script.now);
    script.process(10);
    script.now += std::time::Duration::from_secs(1);
    let new = script.establish(open(1, AS));
    script.feed(old, &withdrawal([per_es()]));
    let seen = script.apply(new, &table);
    assert_eq!(seen.iter().filter(|(old, new)| old.is_none() && new.is_some()).count(), 501);
    assert_eq!((seen.len(), script.status().routes_received), (490 + 501, 501));
}

#[test]
fn the_sender_puts_a_withdrawal_then_segment_routes_ahead_of_the_initial_table() {
    let mut script = Script::new([neighbor(1, AS)]);
    for route in (0..5000).map(prefix).chain([per_es()]) {
        script.speaker.advertise(route, attributes(5)).unwrap();
    }
    let id = script.establish(open(1, AS));
    assert_eq!(items(&script.take(id)), [Item::Announce(per_es())]);
    let early = items(&script.take(id)).len();
    let segment = Nlri::Segment { rd: RD, esi: ESI, originator: ip("192.0.2.5") };
    script.speaker.advertise(segment, attributes(5)).unwrap();
    script.speaker.advertise(per_es(), attributes(6)).unwrap();
    script.speaker.withdraw(&per_es().key());
    let rest = script.drain(id);
    assert_eq!(items(&rest)[..2], [Item::Withdraw(per_es().key()), Item::Announce(segment)]);
    assert_eq!(items(&rest).len(), 2 + 5000 - early);
    assert_eq!(messages(&rest).pop(), Some(Message::Update(&hex("0000 0007 900f0003 001946"))));
}

#[test]
fn a_full_backlog_stops_the_reading_but_not_the_session() {
    let (mut script, id) = Script::established();
    let mut rich = (*attributes(1)).clone();
    rich.communities.extend([rich.communities[0]; 12]);
    let thousand = announcement([prefix(1)], &rich).repeat(1000);
    let fed = (1..3000).find(|_| {
        script.feed(id, &thousand);
        !script.speaker.can_receive(id)
    });
    assert!(fed.is_some_and(|thousands| thousands > 1000));
    script.wait(100);
    script.process(2000);
    assert!(script.speaker.is_established(id.peer) && script.speaker.can_receive(id));
}
