//! Arbitrary frames, and arbitrary orders of calls.

use std::collections::{BTreeMap, BTreeSet};

use plait_link::Ignored;
use plait_link::neighbor::{Event, State};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::pe::*;
use crate::wire::*;

#[test]
fn reasons_have_distinct_names_and_index_their_list() {
    let names: BTreeSet<_> = Ignored::ALL.iter().map(|reason| reason.name()).collect();
    assert_eq!(names.len(), Ignored::ALL.len());
    assert!(Ignored::ALL.iter().all(|&reason| Ignored::ALL[reason as usize] == reason));
}

proptest! {
    #[test]
    fn damaged_frames_never_panic_and_refused_ones_change_nothing(
        version in 0..2_usize,
        kind in 0..3_usize,
        damage in vec((0..90_usize, any::<u8>()), 0..4),
        length in 22..120_usize,
    ) {
        let (mut pe, (us, ip)) = (Pe::shared(), versions()[version]);
        let mut frame = [request(HOST, ip, us), reply(HOST, ip, us), gratuitous(HOST, ip)][kind].clone();
        frame.resize(120, 0);
        damage.into_iter().for_each(|(offset, byte)| frame[offset] = byte);
        if pe.receive(&frame[..length]).is_err() {
            prop_assert_eq!((pe.sent(), pe.events()), (vec![], vec![]));
        }
    }

    #[test]
    fn arbitrary_options_never_panic(kind in 133..=137_u8, options in vec(0..4_u8, 0..40)) {
        let plain = Nd::solicitation(HOST, parse("2001:db8::2"), parse("2001:db8::1"));
        let is_ragged = options.len() % 8 != 0;
        let result = Pe::shared().receive(&Nd { kind, options, ..plain }.frame());
        prop_assert!(!is_ragged || result.is_err());
    }

    #[test]
    fn events_mirror_the_table_and_every_packet_comes_back_once(
        shared: bool,
        calls in vec((0..11, 0..4_u32, any::<bool>()), 0..120),
    ) {
        let mut settings = SETTINGS;
        settings.arp_nd.limit = 2;
        let (mut pe, mut packets) = (Pe::with(shared, settings), BTreeSet::new());
        let (mut forwarding, mut failed) = (BTreeMap::new(), BTreeSet::new());
        for (packet, (call, number, flag)) in (0..).zip(calls) {
            let (ip, mac) = (host(number), if flag { HOST } else { OTHER });
            match call {
                0 => drop(pe.receive(&reply(mac, ip, parse("10.0.0.1")))),
                1 => drop(pe.sync(ip, Some(mac))),
                2 => pe.sync(ip, None).unwrap(),
                3 => pe.cache.pin(pe.now, LAN, ip),
                4 | 5 => pe.cache.unpin(pe.now, LAN, ip),
                6 => pe.cache.probe(pe.now, LAN, ip),
                7 => pe.cache.set_up(pe.now, LAN, flag || number > 0),
                8 => pe.wait([0, 1000, 8000, 200_000][number as usize]),
                _ => {
                    packets.insert(packet);
                    pe.resolve(ip, packet);
                }
            }
            for event in pe.events() {
                match event {
                    Event::Changed { ip, entry: Some(mac), .. } => prop_assert_ne!(forwarding.insert(ip, mac), Some(mac)),
                    Event::Changed { ip, entry: None, .. } => prop_assert!(forwarding.remove(&ip).is_some()),
                    Event::GatewayFailed { ip, .. } => prop_assert!(failed.insert(ip)),
                    Event::GatewayBack { ip, .. } => prop_assert!(failed.remove(&ip)),
                    Event::Released { ip, mac, packet, .. } => {
                        prop_assert!(packets.remove(&packet) && forwarding[&ip] == mac);
                    }
                    Event::Unreachable { packet, .. } | Event::Overflowed { packet, .. } => {
                        prop_assert!(packets.remove(&packet));
                    }
                    Event::Learned { .. } | Event::Send { .. } => {}
                }
            }
            let table: Vec<_> = pe.cache.iter(pe.now).collect();
            failed.retain(|ip| table.iter().any(|entry| entry.ip == *ip && entry.pinned));
            let resolved = table.iter().filter_map(|entry| Some((entry.ip, entry.mac?)));
            prop_assert_eq!(&forwarding, &resolved.collect());
            let silent = table.iter().filter(|entry| entry.state == State::Failed);
            prop_assert_eq!(&failed, &silent.map(|entry| entry.ip).collect());
            prop_assert!(table.iter().filter(|entry| entry.mac.is_some() && !entry.pinned).count() <= 2);
        }
        pe.wait(1_000_000);
        let is_packet = |event: &Event<u32>| matches!(event, Event::Unreachable { .. });
        prop_assert_eq!(pe.events().into_iter().filter(is_packet).count(), packets.len());
        prop_assert!(pe.cache.iter(pe.now).all(|entry| {
            matches!(entry.state, State::Synced | State::Failed) || entry.pinned && entry.state == State::Incomplete
        }), "an entry outlived its timers");
    }
}
