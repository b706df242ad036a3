//! The instruments report what really happened.

use std::time::Duration;

use etherparse::PacketBuilder;
use plait_lab::tshark::Capture;
use plait_lab::{Lab, Link, Node, PATIENCE, Stream, wait_until};

const FAR: [&str; 2] = ["192.0.2.2", "2001:db8::2"];

fn two_hosts(lab: &Lab) -> (Node, Node, Link) {
    let (a, b) = (lab.node("a"), lab.node("b"));
    let link = lab.link(&a, "eth0", &b, "eth0");
    link.near.address("192.0.2.1/24").address("2001:db8::1/64");
    link.far.address("192.0.2.2/24").address("2001:db8::2/64");
    (a, b, link)
}

fn udp_frame() -> Vec<u8> {
    let mut frame = Vec::new();
    let headers = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64);
    headers.udp(20000, 20001).write(&mut frame, b"payload").unwrap();
    frame
}

#[test]
fn a_sound_link_carries_ping_tcp_and_every_packet_of_a_stream() {
    let Some(lab) = Lab::for_test(&["tshark"]) else { return };
    let (a, b, link) = two_hosts(&lab);
    let mut wire = link.far.wire();
    for address in FAR {
        a.wait_for_ping(address);
        assert!(a.ping_sized(address, 3000));
        a.send_tcp(&b, address, 300_000).unwrap();
        let before = link.far.counters();
        let report = Stream::between(&a, &b, address).flows(4).count(200).start().finish();
        report.assert_perfect();
        assert!(report.flows.iter().all(|flow| flow.received == 50));
        assert!((link.far.counters() - before).received >= 200);
    }
    let capture = Capture::of(&mut wire);
    capture.assert_well_formed("tcp");
    assert_eq!(capture.fields("ipv6 && udp", &["ipv6.dst", "udp.length"]), [[FAR[1], "72"]; 200]);
}

#[test]
fn a_cut_at_either_end_is_an_outage_and_routes_return_after_it() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (a, b, link) = two_hosts(&lab);
    b.device("lo").address("2001:db8:9::9/128");
    a.route("::/0 via 2001:db8::2");
    let mut stream = Stream::between(&a, &b, "2001:db8:9::9").flows(4).start();
    for (end, other) in [(&link.near, &link.far), (&link.far, &link.near)] {
        stream.warm_up();
        end.cut();
        wait_until("the carrier is lost", PATIENCE, || !other.has_carrier());
        stream.wait_for_packets(100);
        let report = stream.report();
        assert!(report.lost >= 100 && report.longest_outage >= Duration::from_millis(100));
        assert!(!a.ping(FAR[0]));
        end.restore();
    }
    stream.warm_up();
    stream.wait_for_packets(100);
    stream.stop().assert_perfect();
}

#[test]
fn replayed_packets_count_as_duplicates() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (a, b, link) = two_hosts(&lab);
    let mut wire = link.far.wire();
    let stream = Stream::between(&a, &b, FAR[0]).start();
    let packet = wire.expect("UDP", |frame| frame[12..14] == [8, 0] && frame[23] == 17);
    let replay = link.near.wire();
    (0..3).for_each(|_| replay.send(&packet));
    stream.wait_until_every_flow_delivers();
    assert_eq!(stream.stop().duplicated, 3);
}

#[test]
fn tcp_without_a_route_fails() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (a, b, _) = two_hosts(&lab);
    b.device("lo").address("198.51.100.1/32");
    assert!(a.send_tcp(&b, "198.51.100.1", 1000).is_err());
}

#[test]
fn frames_cross_a_switch_with_their_tags() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let switch = lab.switch("switch");
    let [sender, mut receiver] =
        ["a", "b"].map(|it| switch.plug(&lab.node(it), "eth0").near.wire());
    for tags in [&[][..], &[0x81, 0, 0xa0, 10], &[0x88, 0xa8, 0, 10, 0x81, 0, 0, 20]] {
        let mut frame = udp_frame();
        frame.splice(12..12, tags.iter().copied());
        sender.send(&frame);
        assert_eq!(receiver.expect("the frame", |it| it.ends_with(b"payload")), frame);
    }
}

#[test]
fn tshark_sees_bad_checksums_and_truncation() {
    let Some(lab) = Lab::for_test(&["tshark"]) else { return };
    let link = lab.link(&lab.node("a"), "eth0", &lab.node("b"), "eth0");
    let (sender, mut receiver) = (link.near.wire(), link.far.wire());
    for checksum in [24, 40] {
        let mut frame = udp_frame();
        frame[checksum] ^= 1;
        sender.send(&frame);
    }
    sender.send(&udp_frame()[..38]);
    sender.send(&udp_frame());
    receiver.expect("the sound frame", |frame| frame == udp_frame());
    assert_eq!(Capture::of(&mut receiver).faults().len(), 3);
}

#[test]
fn offloads_leave_checksums_unfinished() {
    let Some(lab) = Lab::for_test(&["tshark"]) else { return };
    let (a, b, link) = two_hosts(&lab);
    let mut wire = link.with_offloads().far.wire();
    a.send_tcp(&b, FAR[0], 100_000).unwrap();
    assert!(Capture::of(&mut wire).count("tcp.checksum.status == 0") > 0);
}
