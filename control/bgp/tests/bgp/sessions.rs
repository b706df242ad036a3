//! The state machine, in virtual time.

use std::time::Duration;

use plait_bgp::codec::{Message, Notification, Open};
use plait_bgp::{Action, Capabilities, Family, PeerId, State};
use plait_config::Neighbor;

use crate::fixtures::*;
use crate::script::{Script, open};

#[test]
fn an_outgoing_connection_passes_through_every_state() {
    let mut script = Script::new([neighbor(1, AS)]);
    script.wait(0);
    assert_eq!(script.status().state, State::Connect);
    let id = script.connect();
    assert_eq!(script.status().state, State::OpenSent);
    let expected = "04 fde8 005a c0000205 14 0212 010400190046 0200 40020000 41040000fde8";
    assert_eq!(script.take(id)[19..], hex(expected));
    script.say(id, Message::Open(Open { hold_time: 30, ..open(1, AS) }));
    assert_eq!(script.status().state, State::OpenConfirm);
    assert_eq!(messages(&script.take(id)), [Message::Keepalive]);
    script.say(id, Message::Keepalive);
    script.wait(2);
    let status = script.status();
    assert_eq!((status.state, status.remote_id), (State::Established, Some(address(1))));
    assert_eq!(status.hold_time, Some(Duration::from_secs(30)));
    assert_eq!(status.uptime, Some(Duration::from_secs(2)));
    assert_eq!(status.capabilities, Some(open(1, AS).capabilities));
    assert_eq!((status.sent.total(), status.received.total()), (2, 2));
}

#[test]
fn a_passive_speaker_only_accepts_and_only_from_neighbors() {
    let mut script = Script::new([Neighbor { passive: true, ..neighbor(1, AS) }]);
    script.wait(1000);
    assert_eq!((script.speaker.next_action(), script.speaker.next_deadline()), (None, None));
    assert_eq!(script.status().state, State::Active);
    assert_eq!(script.speaker.accept(caller(9), script.now), None);
    script.establish(open(1, AS));
}

#[test]
fn attempts_back_off_from_200_ms_to_connect_retry() {
    let mut script = Script::new([neighbor(1, AS)]);
    script.wait(0);
    for limit in [200, 400, 800, 1600, 3200, 6400, 10_000, 10_000] {
        let Some(Action::Connect(id)) = script.speaker.next_action() else { panic!("no attempt") };
        script.speaker.closed(id, "refused", script.now);
        assert_eq!(script.speaker.next_action(), Some(Action::Close(id, Vec::new())));
        assert_eq!(script.status().state, State::Active);
        assert!((limit * 3 / 4..=limit).contains(&script.wait_for_deadline().as_millis()));
    }
    assert_eq!(script.status().last_error.as_deref(), Some("refused"));
}

#[test]
fn an_unanswered_attempt_is_replaced_and_its_late_success_ignored() {
    let mut script = Script::new([neighbor(1, AS)]);
    script.wait(0);
    let Some(Action::Connect(first)) = script.speaker.next_action() else { panic!("no attempt") };
    script.wait_for_deadline();
    assert_eq!(script.speaker.next_action(), Some(Action::Close(first, Vec::new())));
    assert!(matches!(script.speaker.next_action(), Some(Action::Connect(id)) if id != first));
    script.speaker.connected(first, script.now);
    assert_eq!(script.status().state, State::Connect);
}

#[test]
fn a_bad_open_is_refused_with_its_subcode_and_a_reason() {
    let good = open(1, AS);
    let patched = |at: usize, value| {
        let mut bytes = encode(&Message::Open(good.clone()));
        bytes[at] = value;
        bytes
    };
    let of = |open| encode(&Message::Open(open));
    for (bytes, code, words) in [
        (patched(0, 0), (1, 1), "not synchronized"),
        (patched(16, 0x10), (1, 2), "length"),
        (patched(17, 28), (1, 2), "length"),
        (patched(18, 9), (1, 3), "type"),
        (patched(28, 1), (2, 0), "malformed"),
        (patched(19, 3), (2, 1), "version"),
        (of(open(1, 65001)), (2, 2), "AS 65001, not 65000"),
        (of(open(5, AS)), (2, 3), "192.0.2.5"),
        (of(Open { id: 0.into(), ..good.clone() }), (2, 3), "0.0.0.0"),
        (patched(29, 1), (2, 4), "parameter"),
        (of(Open { hold_time: 2, ..good.clone() }), (2, 6), "2 s"),
        (of(Open { capabilities: Capabilities::default(), ..good.clone() }), (2, 7), "evpn"),
    ] {
        let mut script = Script::new([neighbor(1, AS)]);
        let id = script.connect();
        script.feed(id, &bytes);
        assert_eq!(script.farewell_code(id), code);
        assert_eq!(script.status().state, State::Idle);
        assert!(script.status().last_error.unwrap().contains(words), "{words}");
    }
}

#[test]
fn extended_parameter_lengths_are_read() {
    let bytes = hex(&format!(
        "{} 0029 01 04 fde8 005a c0000201 ffff0009 020006 010400190046",
        "ff".repeat(16)
    ));
    let [Message::Open(open)] = &messages(&bytes)[..] else { panic!("not an OPEN") };
    assert_eq!(open.capabilities.families, [Family::EVPN]);
}

#[test]
fn a_message_out_of_turn_is_a_state_machine_error() {
    let (hello, update) = (Message::Open(open(1, AS)), Message::Update(&[0; 4]));
    for (sequence, subcode) in [
        (vec![Message::Keepalive], 1),
        (vec![update.clone()], 1),
        (vec![hello.clone(), update], 2),
        (vec![hello.clone(), hello.clone()], 2),
        (vec![hello.clone(), Message::Keepalive, hello], 3),
    ] {
        let mut script = Script::new([neighbor(1, AS)]);
        let id = script.connect();
        sequence.into_iter().for_each(|message| script.say(id, message));
        assert_eq!(script.farewell_code(id), (5, subcode));
    }
}

#[test]
fn silence_expires_the_hold_timer_in_every_state() {
    let handshake = [Message::Open(open(1, AS)), Message::Keepalive];
    for (steps, seconds) in [(0, 240), (1, 90), (2, 90)] {
        let mut script = Script::new([neighbor(1, AS)]);
        let id = script.connect();
        handshake[..steps].iter().for_each(|message| script.say(id, message.clone()));
        script.wait(seconds - 1);
        // Half a message is not a sign of life.
        script.feed(id, &[0xff; 10]);
        assert_eq!(script.speaker.next_action(), None);
        script.wait(1);
        assert_eq!(script.farewell_code(id), (4, 0));
    }
}

#[test]
fn keepalives_go_at_a_third_of_the_hold_time_and_count_behind_a_backlog() {
    let (mut script, id) = Script::established();
    script.feed(id, &announcement((0..1000).map(prefix), &attributes(1)));
    for _ in 0..20 {
        assert!((22_500..=30_000).contains(&script.wait_for_deadline().as_millis()));
        assert_eq!(messages(&script.take(id)), [Message::Keepalive]);
        script.say(id, Message::Keepalive);
    }
    assert_eq!(script.process(usize::MAX).len(), 1000);
}

#[test]
fn a_hold_time_of_zero_stops_the_timers() {
    let mut script = Script::new([neighbor(1, AS)]);
    let id = script.establish(Open { hold_time: 0, ..open(1, AS) });
    script.drain(id);
    assert_eq!(script.speaker.next_deadline(), None);
}

#[test]
fn a_peer_that_stops_reading_is_dropped_after_eight_minutes() {
    let (mut script, id) = Script::established();
    script.speaker.advertise(prefix(1), attributes(5)).unwrap();
    let stuck = script.speaker.output(id, script.now).len();
    for _ in 0..7 {
        script.wait(60);
        script.say(id, Message::Keepalive);
    }
    assert_eq!(script.speaker.output(id, script.now).len(), stuck);
    script.wait(60);
    assert_eq!(script.farewell_code(id), (8, 0));
}

#[test]
fn a_collision_keeps_the_connection_that_the_higher_identifier_opened() {
    for (host, outgoing_first) in [(1, true), (1, false), (9, true), (9, false)] {
        let mut script = Script::new([neighbor(host, AS)]);
        let (outgoing, incoming) = (script.connect(), script.accept(host));
        for id in if outgoing_first { [outgoing, incoming] } else { [incoming, outgoing] } {
            script.say(id, Message::Open(open(host, AS)));
        }
        let (winner, loser) = if host < 5 { (outgoing, incoming) } else { (incoming, outgoing) };
        assert_eq!(script.farewell_code(loser), (6, 7));
        script.say(winner, Message::Keepalive);
        let status = script.status();
        assert_eq!((status.state, status.flaps, status.last_error), (State::Established, 0, None));
    }
}

#[test]
fn a_new_connection_does_not_disturb_an_established_one() {
    let mut script = Script::new([neighbor(9, AS)]);
    let id = script.connect();
    script.say(id, Message::Open(open(9, AS)));
    script.say(id, Message::Keepalive);
    let late = script.accept(9);
    script.say(late, Message::Open(open(9, AS)));
    assert_eq!(script.farewell_code(late), (6, 7));
    assert_eq!(script.status().state, State::Established);

    let (mut script, _) = Script::established();
    assert_eq!(script.speaker.accept(caller(1), script.now), None);
}

#[test]
fn a_flapping_peer_is_held_idle_ever_longer_until_it_is_stable() {
    let mut script = Script::new([Neighbor { passive: true, ..neighbor(1, AS) }]);
    for (uptime, limit) in [(0, 200), (0, 400), (0, 800), (60, 200)] {
        let id = script.establish(open(1, AS));
        script.wait(uptime);
        script.speaker.closed(id, "reset", script.now);
        assert_eq!(script.speaker.accept(caller(1), script.now), None);
        assert!((limit * 3 / 4..=limit).contains(&script.wait_for_deadline().as_millis()));
    }
    assert_eq!(script.status().flaps, 4);
}

#[test]
fn shutdown_sends_a_cease_and_stays_idle() {
    let (mut script, id) = Script::established();
    script.speaker.shutdown("bye", script.now);
    assert_eq!(script.farewell(id), Notification { code: 6, subcode: 2, data: b"\x03bye".into() });
    script.wait(1000);
    assert_eq!((script.speaker.next_action(), script.speaker.next_deadline()), (None, None));
    assert_eq!(script.speaker.accept(caller(1), script.now), None);
    assert_eq!(Notification::shutdown(&"é".repeat(200)).communication(), Some(&*"é".repeat(127)));
}

#[test]
fn the_text_of_a_received_cease_is_shown_escaped() {
    let (mut script, id) = Script::established();
    script.say(id, Message::Notification(Notification::shutdown("a\n\x1b[2J")));
    assert_eq!(script.speaker.next_action(), Some(Action::Close(id, Vec::new())));
    let expected = r#"received administrative shutdown (6/2): "a\n\u{1b}[2J""#;
    assert_eq!(script.status().last_error.unwrap(), expected);
}

#[test]
fn a_refresh_is_requested_only_of_a_peer_that_can_answer() {
    let (mut script, id) = Script::established();
    assert!(script.speaker.request_refresh(id.peer));
    assert_eq!(script.drain(id)[16..], hex("0017 05 0019 00 46"));

    let mut script = Script::new([neighbor(1, AS)]);
    assert!(!script.speaker.request_refresh(PeerId(0)));
    let mut unable = open(1, AS);
    unable.capabilities.route_refresh = false;
    script.establish(unable);
    assert!(!script.speaker.request_refresh(PeerId(0)));
}

#[test]
fn one_route_too_many_ends_the_session() {
    let mut script = Script::new([Neighbor { max_routes: 3, ..neighbor(1, AS) }]);
    let id = script.establish(open(1, AS));
    script.apply(id, &announcement((0..3).map(prefix), &attributes(1)));
    script.apply(id, &announcement((0..3).map(prefix), &attributes(2)));
    assert_eq!(script.status().routes_received, 3);
    script.apply(id, &announcement([prefix(3)], &attributes(1)));
    assert_eq!(
        script.farewell(id),
        Notification { code: 6, subcode: 1, data: hex("001946 00000003") }
    );
    assert_eq!(script.status().routes_received, 0);
    assert!(script.wait_for_deadline() >= Duration::from_millis(7500));
}
