//! Passing routes on: as a reflector (RFC 4456), and for transit.

use plait_bgp::codec::{Item, Message};
use plait_bgp::{Attributes, Nlri, RawAttribute};
use plait_config::Community;

use crate::fixtures::*;
use crate::roles::*;
use crate::script::Script;

/// Two clients, two other internal neighbours, and two external ones.
fn reflector(bgp: &str) -> (Script, [Role; 6]) {
    let client = format!("{ALL}\nreflector-client = true");
    let peers = [
        (1, AS, &*client),
        (2, AS, &client),
        (3, AS, ALL),
        (4, AS, ALL),
        (6, 65006, ALL),
        (7, 65007, ALL),
    ];
    let tables = peers.map(|(host, asn, keys)| peer(host, asn, keys)).concat();
    let mut script = Script::configured(&format!("[bgp]\n{bgp}\n{tables}"));
    let roles = peers.map(|(host, asn, _)| script.join(host, asn));
    roles.iter().for_each(|role| drop(script.hear(*role)));
    (script, roles)
}

fn every_route() -> Vec<Nlri> {
    let prefixes = ["10.1.0.0/16", "2001:db8:1::/48"];
    let mut routes =
        [&every_type(false)[..], &every_type(true), &prefixes.map(vpn), &prefixes.map(unicast)]
            .concat();
    routes.sort();
    routes.dedup();
    routes
}

fn hearers(script: &mut Script, roles: [Role; 6]) -> Vec<usize> {
    (0..6).filter(|to| !script.hear(roles[*to]).announced.is_empty()).collect()
}

#[test]
fn who_hears_a_route_depends_on_who_sent_it() {
    let cases: [(_, _, &[usize]); 6] = [
        ("", 0, &[1, 2, 3, 4, 5]),
        ("", 2, &[0, 1, 4, 5]),
        ("", 4, &[0, 1, 2, 3, 5]),
        ("transit = false", 0, &[1, 2, 3]),
        ("transit = false", 2, &[0, 1]),
        ("transit = false", 4, &[]),
    ];
    for (bgp, from, wanted) in cases {
        let (mut script, roles) = reflector(bgp);
        script.announce(roles[from], &[prefix(1)], &attributes(1));
        assert_eq!(hearers(&mut script, roles), wanted, "from {from} with {bgp:?}");
    }
}

#[test]
fn every_family_and_route_type_is_reflected_and_withdrawn() {
    let (mut script, [from, to, ..]) = reflector("cluster-id = '9.9.9.9'");
    let sent = Attributes { med: Some(7), local_pref: Some(50), ..(*attributes(1)).clone() };
    script.announce(from, &every_route(), &sent);
    let heard = script.hear(to);
    assert_eq!(heard.routes(), every_route());
    let wanted =
        Attributes { originator_id: Some(address(1)), cluster_list: vec![[9; 4].into()], ..sent };
    assert!(heard.announced.iter().all(|(_, attributes)| *attributes == wanted));

    script.speaker.closed(from.id, "reset", script.now);
    script.process(usize::MAX);
    assert_eq!(script.hear(to).withdrawn.len(), every_route().len());
}

#[test]
fn a_late_client_gets_the_table_and_then_each_end_of_rib() {
    let client = format!("{ALL}\nreflector-client = true");
    let mut script = Script::configured(&(peer(1, AS, &client) + &peer(2, AS, &client)));
    let from = script.join(1, AS);
    script.announce(from, &every_route(), &attributes(1));
    let to = script.join(2, AS);
    let mut heard = script.hear(to);
    heard.ends.sort_by_key(|family| FAMILIES.iter().position(|other| other == family));
    assert_eq!((heard.routes(), &heard.ends[..]), (every_route(), &FAMILIES[..]));
}

#[test]
fn what_we_do_not_interpret_passes_unchanged() {
    let (mut script, [from, to, ..]) = reflector("");
    // An ESI Label and a DF Election with reserved bits set, and a community of no known type.
    let communities = "c01020 060a0001000000ff 0601fffffe000640 0606e2ffffff01f4 7f7f010203040506";
    let leave = "0827 0001c00002010007 00112233445566778899 00000005 00 20e8010101 20c0000201 deadbeef 0a 02";
    let unknown = "c0630201ff 80640109";
    let body = format!(
        "0000 006f 800e32 001946 04c0000201 00 {leave} 40010100 400200 40050400000064 {communities} {unknown}"
    );
    script.apply(from.id, &encode(&Message::Update(&hex(&body))));
    let sent = to_hex(&script.drain(to.id));
    // RFC 4271 5: the transitive attribute becomes partial, and the other goes no further.
    for part in [communities, leave, "e0630201ff"] {
        assert!(sent.contains(&to_hex(&hex(part))), "{sent} lacks {part}");
    }
    assert!(!sent.contains("80640109"));
}

#[test]
fn toward_another_as_only_a_unicast_route_gets_our_next_hop() {
    let (mut script, [.., from, to]) = reflector("");
    let sent = Attributes { med: Some(7), ..(*attributes(6)).clone() };
    script.announce(from, &every_route(), &sent);
    for (route, attributes) in script.hear(to).announced {
        let next_hop = match route {
            Nlri::Unicast { prefix } if prefix.addr().is_ipv4() => "192.0.2.5",
            Nlri::Unicast { .. } => "2001:db8::5",
            _ => "192.0.2.6",
        };
        assert_eq!((attributes.next_hop, attributes.med), (ip(next_hop), None));
        assert_eq!(attributes.as_path.to_string(), "65000 65006");
        assert_eq!(attributes.communities, sent.communities);
    }
}

#[test]
fn the_best_route_is_passed_on_and_the_next_best_takes_over() {
    let (mut script, [first, second, to, ..]) = reflector("");
    let better = Attributes { local_pref: Some(200), ..(*attributes(2)).clone() };
    script.announce(first, &[prefix(1)], &attributes(1));
    assert_eq!(script.hear(second).routes(), [prefix(1)]);
    script.announce(second, &[prefix(1)], &better);
    assert_eq!(script.hear(to).attributes(prefix(1)).next_hop, better.next_hop);
    assert_eq!(script.hear(second).withdrawn.len(), 1);

    script.apply(second.id, &withdrawal([prefix(1)]));
    let heard = script.hear(to);
    assert_eq!(
        (heard.attributes(prefix(1)).next_hop, &heard.withdrawn[..]),
        (ip("192.0.2.1"), &[][..])
    );
    script.speaker.advertise(prefix(1), attributes(5)).unwrap();
    assert_eq!(script.hear(to).attributes(prefix(1)).originator_id, None);
}

#[test]
fn our_cluster_and_the_well_known_communities_stop_a_route() {
    let (mut script, roles) = reflector("");
    let looped =
        Attributes { cluster_list: vec![address(9), address(5)], ..(*attributes(1)).clone() };
    assert_eq!(script.announce(roles[0], &[prefix(1)], &looped), []);
    for (value, wanted) in [("ffffff01", &[1, 2, 3][..]), ("ffffff02", &[])] {
        let other = vec![RawAttribute { flags: 0xc0, code: 8, value: hex(value) }];
        let limited = Attributes { other, ..(*attributes(1)).clone() };
        assert!(
            [Community::NO_EXPORT, Community::NO_ADVERTISE]
                .contains(&limited.plain_communities().next().unwrap())
        );
        script.announce(roles[0], &[prefix(2)], &limited);
        assert_eq!(hearers(&mut script, roles), wanted);
    }
}

#[test]
fn a_mass_withdrawal_overtakes_the_backlogs_on_both_sides() {
    let (mut script, [from, to, ..]) = reflector("");
    script.announce(from, &[per_es()], &attributes(1));
    script.hear(to);
    script.apply(from.id, &announcement((0..5000).map(prefix), &attributes(1)));
    script.feed(from.id, &announcement((5000..10_000).map(prefix), &attributes(1)));
    script.feed(from.id, &withdrawal([per_es()]));
    script.process(1);
    assert_eq!(items(&script.take(to.id)), [Item::Withdraw(per_es().key())]);
    script.process(usize::MAX);
    assert_eq!(script.hear(to).announced.len(), 10_000);
}

#[test]
fn a_sync_route_is_reflected_whatever_its_label() {
    use plait_bgp::ExtendedCommunity::{EsImport, EviRt};
    let (mut script, [from, to, ..]) = reflector("");
    let communities = [EsImport(ESI.es_import()), EviRt("65000:100".parse().unwrap())];
    let (sent, host) = (Attributes::local(address(1).into(), communities), Some(ip("10.0.0.9")));
    for (tag, label1) in [(1, 0), (2, 3 << 4), (3, 0xf_ffff << 4)] {
        let route = Nlri::MacIp { rd: RD, esi: ESI, tag, mac: MAC, ip: host, label1, label2: None };
        script.announce(from, &[route], &sent);
        assert_eq!(script.hear(to).routes(), [route]);
    }
}
