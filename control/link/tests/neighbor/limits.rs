//! Bounds on entries, held packets and requests.

use std::collections::HashSet;
use std::time::Duration;

use plait_link::Ignored;
use plait_link::neighbor::{Event, State};

use crate::pe::*;
use crate::wire::*;

fn limited(limit: u32, probe_rate: u32) -> Pe {
    let mut settings = SETTINGS;
    (settings.arp_nd.limit, settings.arp_nd.probe_rate) = (limit, probe_rate);
    Pe::with(true, settings)
}

#[test]
fn a_full_interface_still_answers_and_takes_gateways() {
    let (mut pe, us) = (limited(1, 1000), parse("10.0.0.1"));
    pe.given(&request(HOST, host(1), us));
    assert_eq!(pe.receive(&request(HOST, host(2), us)), Err(Ignored::TableFull));
    assert_eq!(pe.sent().len(), 1);
    assert_eq!(pe.sync(host(2), Some(HOST)), Err(Ignored::TableFull));
    assert_eq!(pe.sync(host(1), Some(HOST)), Ok(()));
    pe.cache.pin(pe.now, LAN, host(2));
    assert_eq!(pe.receive(&reply(HOST, host(2), us)), Ok(()));
    pe.cache.unpin(pe.now, LAN, host(2));
    assert_eq!(pe.cache.iter(pe.now).count(), 1);
}

#[test]
fn a_scan_is_rate_limited_and_neither_evicts_nor_locks_out_hosts() {
    let (mut pe, us) = (limited(3, 1000), parse("10.0.0.1"));
    let [known, speaking, wanted] = ["10.0.0.2", "10.0.0.3", "10.0.0.4"].map(parse);
    pe.given(&request(HOST, known, us));
    for number in 0..50_000 {
        if number % 10 == 0 {
            pe.wait(1);
        }
        pe.resolve(host(number), number);
    }
    assert!(pe.sent().len() <= 3 * (500 + 5 * 500));
    let waiting = pe.cache.iter(pe.now).filter(|entry| entry.state == State::Incomplete).count();
    assert!(waiting <= 2000);
    assert_eq!(pe.events().len() + waiting, 50_000);

    pe.given(&request(HOST, speaking, us));
    pe.resolve(wanted, 1);
    assert_eq!(pe.events(), [Event::Overflowed { interface: LAN, ip: wanted, packet: 1 }]);
    pe.resolve(wanted, 2);
    assert_eq!(pe.sent()[0].1, Sent::Request { mac: OURS, from: us, target: wanted });
    pe.given(&reply(HOST, wanted, us));
    assert_eq!([known, speaking, wanted].map(|ip| pe.state(ip)), [Some(State::Reachable); 3]);
}

#[test]
fn held_packets_are_bounded_in_total_but_for_a_few_on_each_interface() {
    let mut pe = Pe::single();
    for number in 0..1200 {
        (0..4).for_each(|packet| pe.resolve(host(number), packet));
        pe.wait(2);
    }
    assert_eq!(pe.events().len(), 4800 - 4096);

    let other = plait_net::InterfaceId(1);
    pe.cache.set_up(pe.now, other, true);
    (0..10).for_each(|number| pe.cache.resolve(pe.now, other, host(number), Some(number)));
    let overflowed = std::iter::from_fn(|| pe.cache.poll()).filter_map(|event| match event {
        Event::Overflowed { packet, .. } => Some(packet),
        _ => None,
    });
    assert_eq!(overflowed.collect::<Vec<_>>(), [8, 9]);
}

#[test]
fn refreshes_of_entries_learned_together_are_spread() {
    let mut pe = limited(1000, 100_000);
    (0..1000).for_each(|number| pe.given(&request(HOST, host(number), parse("10.0.0.1"))));
    pe.wait(149_999);
    for _ in 0..10 {
        pe.wait(1000);
        assert!((8..20).contains(&pe.sent().len()));
    }
}

#[test]
fn a_hundred_thousand_hosts_are_probed_at_the_rate_and_each_once_before_any_twice() {
    let mut pe = limited(100_000, 20_000);
    for number in 0..100_000 {
        pe.sync(host(number), Some(HOST)).unwrap();
        pe.cache.probe(pe.now, LAN, host(number));
    }
    let mut asked = HashSet::new();
    for _ in 0..5 {
        pe.wait(1000);
        let sent = pe.sent();
        assert!((20_000..=20_200).contains(&sent.len()), "{}", sent.len());
        asked.extend(sent.into_iter().filter_map(|(_, sent)| match sent {
            Sent::Request { target, .. } => Some(target),
            _ => None,
        }));
    }
    assert_eq!(asked.len(), 100_000);
}

#[test]
fn a_tick_does_a_bounded_share_of_the_work_that_is_due() {
    let mut pe = limited(5000, 1);
    for number in 0..5000 {
        pe.sync(host(number), Some(HOST)).unwrap();
        pe.sync(host(number), None).unwrap();
    }
    let late = pe.now + Duration::from_secs(60);
    pe.cache.tick(late);
    assert_eq!(pe.cache.iter(late).count(), 5000 - 1024);
    assert!(pe.cache.next_deadline().unwrap() <= late);
}

#[test]
fn entries_do_not_age_out_while_their_probes_wait() {
    let (mut pe, us) = (limited(1000, 1), parse("10.0.0.1"));
    (0..1000).for_each(|number| pe.given(&request(HOST, host(number), us)));
    for _ in 0..3000 {
        pe.wait(1000);
        assert_eq!(pe.events(), []);
        for (_, sent) in pe.sent() {
            let Sent::Request { target, .. } = sent else { panic!("unexpected {sent:?}") };
            pe.receive(&reply(HOST, target, us)).unwrap();
        }
    }
}
