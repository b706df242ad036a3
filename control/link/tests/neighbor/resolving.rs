//! Held packets, ageing and gateways.

use plait_link::neighbor::{Event, State};

use crate::pe::*;
use crate::wire::*;

#[test]
fn the_first_packets_are_held_and_released_after_the_forwarding_change() {
    for (us, ip) in versions() {
        let mut pe = Pe::single();
        (0..5).for_each(|packet| pe.resolve(ip, packet));
        let [(destination, sent)] = pe.sent().try_into().unwrap();
        assert!(destination.is_group());
        assert_eq!(sent, Sent::Request { mac: OURS, from: us, target: ip });
        assert_eq!(pe.events(), [Event::Overflowed { interface: LAN, ip, packet: 4 }]);

        pe.receive(&reply(HOST, ip, us)).unwrap();
        pe.resolve(ip, 5);
        let mut expected = vec![changed(ip, Some(HOST)), learned(ip, Some(HOST))];
        let release = |packet| Event::Released { interface: LAN, ip, mac: HOST, packet };
        expected.extend([0, 1, 2, 3, 5].map(release));
        assert_eq!(pe.events(), expected);
    }
}

#[test]
fn three_unanswered_requests_hand_the_packet_back() {
    for (_, ip) in versions() {
        let mut pe = Pe::single();
        pe.resolve(ip, 7);
        pe.wait(2999);
        assert_eq!((pe.sent_to_groups(), pe.events()), (vec![true; 3], vec![]));
        pe.wait(1);
        assert_eq!(pe.events(), [Event::Unreachable { interface: LAN, ip, packet: 7 }]);
        assert_eq!((pe.state(ip), pe.cache.next_deadline()), (None, None));
    }
}

#[test]
fn addresses_that_no_neighbour_can_have_are_unreachable_at_once() {
    let mut pe = Pe::single();
    for ip in ["10.0.0.1", "10.255.255.255", "192.0.2.1", "ff02::1", "2001:db9::1"].map(parse) {
        pe.resolve(ip, 1);
        assert_eq!(pe.events(), [Event::Unreachable { interface: LAN, ip, packet: 1 }]);
        assert_eq!(pe.sent(), []);
    }
}

#[test]
fn a_silent_host_is_probed_by_unicast_then_by_multicast_and_ages_out_on_time() {
    for (us, ip) in versions() {
        let mut pe = Pe::single();
        pe.given(&request(HOST, ip, us));
        pe.wait(149_999);
        assert_eq!(pe.sent(), []);
        pe.wait(150_000);
        assert_eq!(pe.sent_to_groups(), [false, false, false, true, true]);
        assert_eq!((pe.events(), pe.state(ip)), (vec![], Some(State::Probing)));
        pe.wait(1);
        assert_eq!(pe.events(), [changed(ip, None), learned(ip, None)]);
    }
}

#[test]
fn a_gateway_fails_is_retried_for_ever_and_comes_back() {
    for (us, ip) in versions() {
        let (mut pe, interface) = (Pe::single(), LAN);
        pe.cache.pin(pe.now, LAN, ip);
        assert_eq!(pe.sent().len(), 1);
        pe.wait(600_000);
        assert_eq!(pe.events(), [Event::GatewayFailed { interface, ip }]);
        assert!(pe.cache.has_failed(LAN, ip));
        assert!((190..220).contains(&pe.sent().len()));

        pe.receive(&reply(HOST, ip, us)).unwrap();
        let back = Event::GatewayBack { interface, ip };
        assert_eq!(pe.events(), [changed(ip, Some(HOST)), learned(ip, Some(HOST)), back]);
        pe.wait(30_000);
        let failed = Event::GatewayFailed { interface, ip };
        assert_eq!(pe.events(), [changed(ip, None), learned(ip, None), failed]);
    }
}

#[test]
fn an_off_link_gateway_lasts_until_its_last_pin_goes() {
    let (mut pe, ip) = (Pe::single(), parse("192.0.2.1"));
    pe.cache.pin(pe.now, LAN, ip);
    pe.cache.pin(pe.now, LAN, ip);
    pe.given(&reply(HOST, ip, parse("10.0.0.1")));
    pe.cache.unpin(pe.now, LAN, ip);
    assert_eq!(pe.events(), []);
    pe.cache.unpin(pe.now, LAN, ip);
    assert_eq!(pe.events(), [changed(ip, None), learned(ip, None)]);
    assert_eq!(pe.cache.next_deadline(), None);
}

#[test]
fn going_down_keeps_only_synced_entries_and_gateways_resolve_again_on_return() {
    let (mut pe, [(us, gateway), _], interface) = (Pe::shared(), versions(), LAN);
    pe.cache.pin(pe.now, LAN, gateway);
    pe.sync(host(1), Some(HOST)).unwrap();
    pe.resolve(host(2), 9);
    pe.given(&reply(HOST, gateway, us));
    pe.given(&reply(HOST, host(1), us));

    pe.cache.set_up(pe.now, LAN, false);
    let expected = [
        changed(gateway, None),
        learned(gateway, None),
        Event::GatewayFailed { interface, ip: gateway },
        learned(host(1), None),
        Event::Unreachable { interface, ip: host(2), packet: 9 },
    ];
    assert_eq!(pe.events(), expected);
    pe.sync(host(3), Some(OTHER)).unwrap();
    pe.cache.probe(pe.now, LAN, host(1));
    pe.wait(1_000_000);
    assert_eq!((pe.sent(), pe.events()), (vec![], vec![changed(host(3), Some(OTHER))]));

    pe.cache.set_up(pe.now, LAN, true);
    let asked = Sent::Request { mac: OURS, from: us, target: gateway };
    assert_eq!(pe.sent().pop().unwrap().1, asked);
}
