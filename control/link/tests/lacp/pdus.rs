//! PDUs, and partners that behave otherwise than we do.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use plait_link::Ignored;
use plait_link::lacp::{Aggregator, Lacpdu, PortInfo, PortState};
use plait_net::Mac;
use proptest::prelude::*;
use zerocopy::IntoBytes;

use crate::rig::*;

fn up(now: Instant, ports: u8) -> Aggregator {
    let mut link = aggregator(settings(0xe5, 0x0102, true), ports);
    (0..ports).for_each(|member| link.set_carrier(now, member.into(), true));
    link
}

fn stranger(port_number: u16, state: u8) -> PortInfo {
    let system_id = Mac([2, 0, 0, 0, 0, 0xce]);
    PortInfo { system_id, port_number, state: PortState(state), ..PortInfo::default() }
}

#[test]
fn captured_lacpdus_read_as_tshark_reads_them() {
    let path =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/captures/tcpdump-LACP.pcap");
    let Ok(capture) = std::fs::read(&path) else { return eprintln!("skipped: no capture") };
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(&path).args(["-T", "fields"]);
    for end in ["actor", "partner"] {
        for field in ["sys_priority", "sysid", "key", "port_priority", "port", "state"] {
            tshark.args(["-e", &format!("lacp.{end}.{field}")]);
        }
    }
    let Ok(output) = tshark.output() else {
        assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "tshark is missing");
        return eprintln!("skipped: no tshark");
    };

    let fields = |info: PortInfo| {
        let PortInfo { system_priority, system_id, key, port_priority, port_number, state } = info;
        format!(
            "{system_priority}\t{system_id}\t{key}\t{port_priority}\t{port_number}\t{:#04x}",
            state.0
        )
    };
    let (mut records, mut ours) = (&capture[24..], Vec::new());
    while let Some((&[.., a, b, c, d, _, _, _, _], rest)) = records.split_first_chunk::<16>() {
        let frame;
        (frame, records) = rest.split_at(u32::from_le_bytes([a, b, c, d]) as usize);
        let pdu = Lacpdu::parse(&frame[14..]).unwrap();
        ours.push(format!("{}\t{}", fields(pdu.actor()), fields(pdu.partner())));
        // The collector's delay, which follows, is the sender's choice.
        assert_eq!(Lacpdu::new(pdu.actor(), pdu.partner()).as_bytes()[..44], frame[14..58]);
    }
    assert_eq!(ours, String::from_utf8(output.stdout).unwrap().lines().collect::<Vec<_>>());
    assert_eq!(ours.len(), 20);
}

#[test]
fn the_first_lacpdu_has_the_layout_of_the_standard() {
    let mut expected = [
        &[1, 0x80, 0xc2, 0, 0, 2, 2, 0, 0, 0, 1, 0, 0x88, 9, 1, 1][..],
        &[1, 20, 0, 100, 2, 0, 0, 0, 0, 0xe5, 0, 0xe5, 0x80, 0, 1, 2, 0xc7, 0, 0, 0],
        &[2, 20],
        &[0; 18],
        &[3, 16],
    ]
    .concat();
    expected.resize(124, 0);
    assert_eq!(up(Instant::now(), 1).poll(), Some((0, expected)));
}

#[test]
fn markers_are_answered_within_a_limit_and_responses_are_not() {
    let now = Instant::now();
    let mut link = up(now, 1);
    link.poll();
    let mut marker = vec![2, 1, 1, 16, 0, 7, 2, 0, 0, 0, 0, 0xce, 1, 2, 3, 4];
    marker.resize(110, 0);
    let results = [(); 4].map(|()| link.receive(now, 0, &marker));
    assert_eq!(results, [Ok(()), Ok(()), Ok(()), Err(Ignored::RateLimited)]);
    marker[2] = 2;
    assert_eq!(link.poll().unwrap().1[14..], marker);
    assert_eq!(link.receive(now, 0, &marker), Err(Ignored::Unsupported));
}

#[test]
fn bad_pdus_are_refused_and_counted_but_later_versions_pass() {
    let now = Instant::now();
    let mut link = up(now, 1);
    let good = Lacpdu::new(stranger(1, 0x05), PortInfo::default()).as_bytes().to_vec();
    let patched = |offset: usize, byte| [&good[..offset], &[byte], &good[offset + 1..]].concat();
    assert_eq!(link.receive(now, 0, &good[..109]), Err(Ignored::Malformed));
    assert_eq!(link.receive(now, 0, &patched(3, 19)), Err(Ignored::Malformed));
    assert_eq!(link.receive(now, 0, &patched(0, 3)), Err(Ignored::Unsupported));
    assert_eq!(link.receive(now, 1, &good), Err(Ignored::Down));
    assert_eq!((link.members().next().unwrap().counters.ignored, link.is_ready()), (3, false));
    assert_eq!(link.receive(now, 0, &patched(1, 2)), Ok(()));
}

#[test]
fn a_partner_in_sync_with_someone_else_gets_no_frames() {
    let now = Instant::now();
    let mut link = up(now, 1);
    let us = link.members().next().unwrap().actor;
    for (view, distributing) in [(PortInfo { port_number: 9, ..us }, false), (us, true)] {
        link.receive(now, 0, Lacpdu::new(stranger(1, 0x3d), view).as_bytes()).unwrap();
        assert_eq!(
            (link.members().next().unwrap().collecting, link.distributing(0)),
            (true, distributing)
        );
    }
}

#[test]
fn only_one_port_is_selected_toward_individual_ports() {
    let now = Instant::now();
    let mut link = up(now, 2);
    for member in [1, 0] {
        let pdu = Lacpdu::new(stranger(member, 0x39), PortInfo::default());
        link.receive(now, member.into(), pdu.as_bytes()).unwrap();
    }
    assert_eq!([0, 1].map(|member| link.distributing(member)), [false, true]);
}

proptest! {
    #[test]
    fn arbitrary_pdus_never_panic_or_draw_more_than_ten_frames_a_second(
        pdus in prop::collection::vec((0..4_u8, prop::collection::vec(any::<u8>(), 0..140)), 0..40),
    ) {
        let now = Instant::now();
        let mut link = up(now, 1);
        for (subtype, mut pdu) in pdus {
            if subtype > 0 && pdu.len() > 23 {
                (pdu[0], pdu[2], pdu[3], pdu[23]) = (subtype, 1, if subtype == 1 { 20 } else { 16 }, 20);
            }
            prop_assert!(link.receive(now, 0, &pdu).is_err() || pdu.len() >= 110);
        }
        prop_assert!(std::iter::from_fn(|| link.poll()).count() <= 10);
    }
}
