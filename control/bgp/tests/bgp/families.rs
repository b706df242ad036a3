//! The families beside EVPN on the wire. The bytes are laid out by hand from the RFCs.

use std::sync::Arc;

use plait_bgp::codec::*;
use plait_bgp::{Attributes, ExtendedCommunity, Nlri, RawAttribute};
use proptest::prelude::*;

use crate::fixtures::*;
use crate::roles::*;
use crate::script::Script;

/// ORIGIN, an empty AS_PATH and LOCAL_PREF.
const USUAL: &str = "40010100 400200 40050400000064";

fn announced(route: Nlri, next_hop: &str) -> Vec<u8> {
    let attributes = Attributes::local(ip(next_hop), []);
    let mut out = Vec::new();
    Template::for_family(route.family(), &attributes, &IBGP, 4096)
        .unwrap()
        .encode([route], &mut out);
    out.split_off(HEADER_LEN)
}

fn with_reach(value: &str) -> Vec<u8> {
    let (value, usual) = (hex(value), hex(USUAL));
    let lengths = [4 + value.len() + usual.len(), value.len()].map(|it| (it as u16).to_be_bytes());
    [&[0, 0], &lengths[0][..], &[0x90, 14], &lengths[1], &value, &usual].concat()
}

#[test]
fn each_family_has_its_layout() {
    let target = ExtendedCommunity::RouteTarget("65000:100".parse().unwrap());
    let (v6, local) = ("20010db8000000000000000000000001", "fe800000000000000000000000000001");
    let (no_rd, rd) = ("0000000000000000", "0001c00002010007");
    let cases = [
        (unicast("2001:db8:8000::/33"), "2001:db8::1", format!("000201 10 {v6} 00 21 20010db880")),
        (unicast("10.1.0.0/16"), "2001:db8::1", format!("000101 10 {v6} 00 10 0a01")),
        (unicast("0.0.0.0/0"), "fe80::1", format!("000101 20 {local} {local} 00 00")),
        (
            vpn("10.1.2.0/24"),
            "192.0.2.1",
            format!("000180 0c {no_rd} c0000201 00 70 00bcc1 {rd} 0a0102"),
        ),
        (
            vpn("10.1.2.0/24"),
            "2001:db8::1",
            format!("000180 18 {no_rd} {v6} 00 70 00bcc1 {rd} 0a0102"),
        ),
        (
            vpn("2001:db8::/32"),
            "192.0.2.1",
            format!(
                "000280 18 {no_rd} 00000000000000000000ffffc0000201 00 78 00bcc1 {rd} 20010db8"
            ),
        ),
        (
            Nlri::membership(AS, target),
            "192.0.2.1",
            "000184 04 c0000201 00 60 0000fde8 0002fde800000064".into(),
        ),
    ];
    for (route, next_hop, value) in cases {
        let body = with_reach(&value);
        assert_eq!(announced(route, next_hop), body, "{route:?}");
        let update = Update::decode(&body, &IBGP).unwrap();
        assert_eq!(update.items().collect::<Vec<_>>(), [Item::Announce(route)]);
        assert_eq!(update.attributes.unwrap().next_hop, ip(next_hop));
    }
}

#[test]
fn ipv4_uses_the_messages_own_fields_and_a_vpn_withdrawal_has_no_label() {
    let expected = "0000 0015 40010100 400200 400304c0000201 40050400000064 18 0a0102";
    assert_eq!(announced(unicast("10.1.2.0/24"), "192.0.2.1"), hex(expected));
    assert_eq!(withdrawal([unicast("10.1.2.0/24")])[HEADER_LEN..], hex("0004 180a0102 0000"));
    let expected = "0000 0016 900f0012 000180 70 800000 0001c00002010007 0a0102";
    assert_eq!(withdrawal([vpn("10.1.2.0/24")])[HEADER_LEN..], hex(expected));
    let mixed = [unicast("10.0.0.0/8"), vpn("10.0.0.0/8"), prefix(1), unicast("::/0")];
    assert_eq!(items(&withdrawal(mixed)), mixed.map(|route| Item::Withdraw(route.key())));
}

#[test]
fn one_update_may_carry_two_families_and_loses_only_what_was_not_negotiated() {
    let mut body = with_reach("000201 10 20010db8000000000000000000000001 00 20 20010db8");
    body[3] += 7;
    body.extend(hex("400304c0000201 080a"));
    let both = [unicast("2001:db8::/32"), unicast("10.0.0.0/8")];
    for (families, wanted, discards) in
        [(&FAMILIES[..], &both[..], 0), (&FAMILIES[..2], &both[1..], 1)]
    {
        let mut script = Script::configured(&peer(1, AS, ALL));
        let role = script.join_with(open_for(1, AS, families));
        let seen = script.apply(role.id, &encode(&Message::Update(&body)));
        assert_eq!(seen.iter().filter_map(|it| it.1).collect::<Vec<_>>(), wanted);
        assert_eq!(script.status().verdicts.discard, discards);
        let route = script.speaker.routes(both[1].key()).next().unwrap();
        assert_eq!(route.path.attributes.next_hop, ip("192.0.2.1"));
    }
}

#[test]
fn faults_get_the_verdicts_of_rfc_7606() {
    let no_next_hop = hex(&format!("0000 000e {USUAL} 080a"));
    let update = Update::decode(&no_next_hop, &IBGP).unwrap();
    assert_eq!(update.items().collect::<Vec<_>>(), [Item::Withdraw(unicast("10.0.0.0/8").key())]);
    for value in [
        "000101 04 c0000201 00 21 0a00000000",
        "000184 04 c0000201 00 10 0000",
        "000180 0c 0000000000000000c0000201 00 50 00bcc1 00000000000000",
    ] {
        let body = with_reach(value);
        let items: Vec<_> = Update::decode(&body, &IBGP).unwrap().items().collect();
        assert!(matches!(items[..], [Item::Fault(Verdict::Reset(..), None)]), "{items:?}");
    }
    assert!(Update::decode(&with_reach("000180 04 c0000201 00 00"), &IBGP).is_err());
}

#[test]
fn the_next_hop_is_ours_in_the_routes_version_or_else_ipv6_if_the_peer_takes_that() {
    let mut script = Script::configured(&format!(
        "port.up.device = 'linux:eth1'
        interface.up0 = {{ port = 'up', addresses = 'link-local' }}
        {}[[bgp.neighbor]]\ninterface = 'up0'\nasn = 'external'",
        peer(1, 65001, ALL)
    ));
    let routes = [unicast("10.0.0.0/8"), unicast("2001:db8:9::/48")];
    routes.iter().for_each(|route| script.speaker.advertise(*route, attributes(77)).unwrap());
    let numbered = script.join(1, 65001);
    let heard = script.hear(numbered);
    assert_eq!(
        routes.map(|it| heard.attributes(it).next_hop),
        [ip("192.0.2.5"), ip("2001:db8::5")]
    );

    for (extended, wanted) in [(vec![], &routes[1..]), (vec![Family::IPV4_UNICAST], &routes[..])] {
        let interface = script.speaker.settings(plait_bgp::PeerId(1)).interface;
        let id = script
            .speaker
            .accept(plait_bgp::Caller { interface, ..ip("fe80::2").into() }, script.now)
            .unwrap();
        script.speaker.set_local_address(id, ip("fe80::5"));
        let mut open = open_for(2, 65002, &FAMILIES);
        open.capabilities.extended_next_hop = extended;
        let role = script.greet(id, open);
        let heard = script.hear(role);
        assert_eq!(heard.routes(), wanted);
        assert!(heard.announced.iter().all(|(_, it)| it.next_hop == ip("fe80::5")));
        script.speaker.closed(id, "reset", script.now);
        script.wait(10);
    }
    assert_eq!(script.speaker.neighbors(script.now)[1].unsendable, 1);
}

#[test]
fn an_extended_message_is_taken_only_if_we_offered_and_sent_only_if_both_did() {
    let large = RawAttribute { flags: 0xc0, code: 8, value: vec![1; 20_000] };
    let large = Arc::new(Attributes { other: vec![large], ..(*attributes(1)).clone() });
    let keys = "reflector-client = true";
    let off = peer(4, AS, "extended-messages = false");
    let mut script =
        Script::configured(&([1, 2, 3].map(|host| peer(host, AS, keys)).concat() + &off));
    let mut able = open_for(2, AS, &FAMILIES);
    able.capabilities.extended_messages = true;
    let [sender, able, unable, refused] =
        [script.join(1, AS), script.join_with(able), script.join(3, AS), script.join(4, AS)];
    script.announce(sender, &[prefix(1)], &attributes(1));
    assert_eq!(script.hear(unable).routes(), [prefix(1)]);
    script.announce(sender, &[prefix(1)], &large);
    assert_eq!(script.hear(able).attributes(prefix(1)).other, large.other);
    assert_eq!(script.hear(unable).withdrawn, [*prefix(1).key().nlri()]);
    script.announce(refused, &[prefix(2)], &large);
    assert_eq!(script.farewell_code(refused.id), (1, 2));
}

proptest! {
    #[test]
    fn any_bytes_in_any_family_decode_without_a_panic(family in 0..5_usize, list: Vec<u8>) {
        let start = ["000101 04 c0000201", "000201 04 c0000201", "000180 0c 0000000000000000c0000201", "000280 0c 0000000000000000c0000201", "000184 04 c0000201"];
        let body = with_reach(&format!("{} 00 {}", start[family], to_hex(&list)));
        for item in Update::decode(&body, &IBGP).unwrap().items() {
            if let Item::Announce(route) = item {
                prop_assert_eq!(items(&withdrawal([route])), [Item::Withdraw(route.key())]);
            }
        }
    }
}
