//! Entries shared with peer PEs.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use plait_link::Ignored;
use plait_link::neighbor::{Event, Settings, State};

use crate::pe::*;
use crate::wire::*;

#[test]
fn a_local_entry_wins_and_the_synced_one_takes_over_without_a_gap() {
    for (us, ip) in versions() {
        let mut pe = Pe::shared();
        pe.sync(ip, Some(HOST)).unwrap();
        assert_eq!(pe.events(), [changed(ip, Some(HOST))]);
        pe.receive(&request(HOST, ip, us)).unwrap();
        assert_eq!(pe.events(), [learned(ip, Some(HOST))]);
        pe.wait(1_000_000);
        assert_eq!((pe.events(), pe.state(ip)), (vec![learned(ip, None)], Some(State::Synced)));
    }
}

#[test]
fn a_withdrawn_entry_is_probed_until_it_is_learned_or_retention_ends() {
    for (us, ip) in versions() {
        let [mut silent, mut answered, mut advertised] = [(); 3].map(|()| {
            let mut pe = Pe::shared();
            pe.sync(ip, Some(HOST)).unwrap();
            pe.events();
            pe.sync(ip, None).unwrap();
            pe.wait(9999);
            pe.sync(ip, None).unwrap();
            assert_eq!(pe.sent_to_groups(), [false, false, false, true, true, true]);
            assert_eq!((pe.events(), pe.state(ip)), (vec![], Some(State::Retained)));
            pe
        });
        silent.wait(1);
        assert_eq!(silent.events(), [changed(ip, None)]);
        answered.receive(&reply(HOST, ip, us)).unwrap();
        answered.wait(100_000);
        assert_eq!(answered.events(), [learned(ip, Some(HOST))]);
        advertised.sync(ip, Some(HOST)).unwrap();
        assert_eq!((advertised.events(), advertised.cache.next_deadline()), (vec![], None));
    }
}

#[test]
fn zero_retention_deletes_at_once() {
    let mut pe = Pe::with(true, Settings { retention: Duration::ZERO, ..SETTINGS });
    pe.sync(host(1), Some(HOST)).unwrap();
    pe.sync(host(1), None).unwrap();
    assert_eq!(pe.events(), [changed(host(1), Some(HOST)), changed(host(1), None)]);
}

#[test]
fn a_peer_cannot_give_us_our_own_or_impossible_addresses() {
    let mut pe = Pe::shared();
    assert_eq!(pe.sync(parse("10.0.0.1"), Some(HOST)), Err(Ignored::AddressConflict));
    assert_eq!(pe.sync(parse("192.0.2.1"), Some(HOST)), Err(Ignored::OffLink));
    assert_eq!(pe.sync(host(1), Some(OURS)), Err(Ignored::OwnMac));
    assert_eq!(pe.sync(host(1), Some(plait_net::Mac::BROADCAST)), Err(Ignored::NotUnicast));
    assert_eq!(pe.events(), []);
}

#[test]
fn a_peers_new_address_replaces_ours_in_seconds_unless_the_host_answers() {
    for (us, ip) in versions() {
        let [mut replaced, mut present] = [(); 2].map(|()| {
            let mut pe = Pe::shared();
            pe.given(&request(HOST, ip, us));
            pe.sync(ip, Some(OTHER)).unwrap();
            pe.wait(0);
            assert_eq!((pe.sent()[0].0, pe.events()), (HOST, vec![]));
            pe
        });
        replaced.wait(3000);
        assert_eq!(replaced.events(), [changed(ip, Some(OTHER)), learned(ip, None)]);
        present.given(&reply(HOST, ip, us));
        present.sync(ip, Some(OTHER)).unwrap();
        present.wait(100_000);
        assert_eq!((present.sent(), present.events()), (vec![], vec![]));
    }
}

#[test]
fn probing_after_a_peer_left_tries_a_few_times_and_silence_costs_no_entry() {
    let (mut pe, [(us, local), (_, synced)]) = (Pe::shared(), versions());
    pe.sync(synced, Some(HOST)).unwrap();
    pe.given(&request(HOST, local, us));
    for ip in [local, synced, synced, host(1)] {
        pe.cache.probe(pe.now, LAN, ip);
    }
    pe.wait(100_000);
    assert_eq!((pe.sent().len(), pe.events()), (10, vec![]));
}

#[test]
fn an_entry_whose_answers_went_to_a_peer_that_left_is_probed_anew() {
    let (mut pe, [(us, ip), _]) = (Pe::shared(), versions());
    pe.sync(ip, Some(HOST)).unwrap();
    pe.given(&request(HOST, ip, us));
    pe.wait(299_999);
    assert_eq!(pe.sent().len(), 5);
    pe.sync(ip, None).unwrap();
    pe.wait(500);
    assert_eq!((pe.sent().len(), pe.events()), (1, vec![]));
}

/// Every so often the CE's hash turns, so that all answers go to the PE without a route.
fn run_quiet_host(us: IpAddr, ip: IpAddr, timeout: u64) {
    const STEP: u64 = 100;
    const ROUTE_DELAY: u64 = 2000;
    let mut settings = Settings { retention: Duration::ZERO, ..SETTINGS };
    settings.arp_nd.timeout = Duration::from_secs(timeout);
    let mut pes = [Pe::with(true, settings), Pe::with(true, settings)];
    let (mut in_flight, mut routes) = (VecDeque::new(), [false; 2]);
    pes[0].receive(&request(HOST, ip, us)).unwrap();

    let phase = (timeout + 10) * 2000;
    for time in (0..4 * phase).step_by(STEP as usize) {
        let hashed_to = (1 + time / phase) as usize % 2;
        for index in 0..2 {
            if pes[index].sent().iter().any(|(_, sent)| matches!(sent, Sent::Request { .. })) {
                pes[hashed_to].receive(&reply(HOST, ip, us)).unwrap();
            }
            for event in pes[index].events() {
                assert_ne!(event, changed(ip, None), "forwarding stopped at {time} ms");
                if let Event::Learned { mac, .. } = event {
                    // The worst case: a withdrawal counts at once, and an advertisement late.
                    routes[index] &= mac.is_some();
                    in_flight.push_back((time + ROUTE_DELAY, index, mac));
                }
            }
        }
        while let Some((_, from, mac)) = in_flight.pop_front_if(|route| route.0 <= time) {
            routes[from] = mac.is_some();
            pes[1 - from].sync(ip, mac).unwrap();
        }
        assert!(time < ROUTE_DELAY || routes.contains(&true), "no route at {time} ms");
        if (time + STEP).is_multiple_of(phase) {
            assert_eq!(routes, [hashed_to == 0, hashed_to == 1]);
            assert_eq!(pes[1 - hashed_to].state(ip), Some(State::Synced));
            // The PE with the route is the only one that probes.
            assert!(pes[1 - hashed_to].cache.next_deadline().is_none());
        }
        pes.iter_mut().for_each(|pe| pe.wait(STEP));
    }
}

#[test]
fn a_quiet_dual_homed_host_whose_answers_reach_the_other_pe_always_has_a_route() {
    for (us, ip) in versions() {
        for timeout in [1, 10, 300] {
            run_quiet_host(us, ip, timeout);
        }
    }
}
