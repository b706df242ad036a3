//! The verdicts of RFC 7606 and the EVPN RFCs, on UPDATEs that are written out by hand.

use plait_bgp::codec::{Message, Peering};
use plait_bgp::{Find, VerdictCounts};

use self::Outcome::*;
use crate::fixtures::*;
use crate::script::{Script, open};

const ORIGIN: &str = "40010100";
const BASE: &str = "40010100 400200 40050400000064";
const RD_HEX: &str = "0001c00002010007";
const ZERO: &str = "00000000000000000000";
const SET: &str = "00112233445566778899";
const VXLAN: &str = "030c000000000008";
const EVI_RT: &str = "060afde800000064";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Outcome {
    Accepted,
    /// The route is kept and a discard is counted.
    Trimmed,
    Withdrawn,
    Reset(u8),
}

fn sized(head: &str, value: &str) -> String {
    format!("{head} {:02x} {value} ", hex(value).len())
}

fn nlri(kind: u8, after_rd: &str) -> String {
    sized(&format!("{kind:02x}"), &format!("{RD_HEX} {after_rd}"))
}

fn rt5(esi: &str, gateway: &str, label: &str) -> String {
    nlri(5, &format!("{esi} 00000000 18 0a000000 {gateway} {label}"))
}

fn good() -> String {
    rt5(ZERO, "00000000", "000064")
}

fn reach(routes: &str) -> String {
    sized("800e", &format!("001946 04 c0000201 00 {routes}"))
}

fn update(attributes: &str) -> Vec<u8> {
    encode(&Message::Update(&hex(&format!("0000 {:04x} {attributes}", hex(attributes).len()))))
}

fn outcome_with(asn: u32, bytes: &[u8]) -> Outcome {
    let mut script = Script::new([neighbor(1, asn)]);
    let id = script.establish(open(1, asn));
    script.apply(id, bytes);
    let status = script.status();
    let VerdictCounts { discard, withdraw, reset, .. } = status.verdicts;
    assert_eq!(status.last_verdict.is_some(), discard + withdraw + reset > 0);
    match (status.routes_received, discard, withdraw, reset) {
        (1, 0, 0, 0) => Accepted,
        (1, 1, 0, 0) => Trimmed,
        (0, _, 1, 0) if script.speaker.is_established(id.peer) => Withdrawn,
        (0, _, _, 1) => match script.farewell_code(id) {
            (3, subcode) => Reset(subcode),
            other => panic!("{other:?}"),
        },
        _ => panic!("{status:?}"),
    }
}

fn check(attributes: &str, expected: Outcome) {
    assert_eq!(outcome_with(AS, &update(attributes)), expected, "{attributes}");
}

#[test]
fn faults_in_the_framing_reset_the_session() {
    for body in ["0001 0000", "0000 0005 40010100"] {
        assert_eq!(outcome_with(AS, &encode(&Message::Update(&hex(body)))), Reset(1));
    }
    let (routes, unreach) = (reach(&good()), "800f03001946");
    check(&format!("{BASE} {routes} {unreach}"), Accepted);
    check(&format!("{routes} {routes} {BASE}"), Reset(1));
    check(&format!("{unreach} {unreach}"), Reset(1));
    check(&format!("c0{} {BASE}", &routes[2..]), Reset(4));
    check("800e04 00194600", Reset(9));
    check("800f02 0019", Reset(9));
    check(
        &format!("{} {BASE}", sized("800e", &format!("001946 05 c000020100 00 {}", good()))),
        Reset(9),
    );
    check(&format!("{BASE} 800eff 001946"), Reset(1));
    check(&format!("{unreach} 40010107"), Reset(1));
    check(&format!("{BASE} c010ff {routes}"), Reset(1));
    check(&format!("{routes} {BASE} 406300"), Reset(2));
}

#[test]
fn a_route_that_its_attributes_withdraw_is_remembered_with_the_fault() {
    let mut script = Script::new([neighbor(1, AS)]);
    let id = script.establish(open(1, AS));
    script.apply(id, &update(&format!("{} 400200 40050400000064", reach(&good()))));
    let mut found = Vec::new();
    script.speaker.search(Default::default(), None, usize::MAX, |find| {
        let Find::Refused { key, refusal, .. } = find else { panic!("{find:?}") };
        found.push(format!("{key}: {}", refusal.objection));
        1
    });
    let is_it = |it: &str| {
        it.contains("10.0.0.0/24: it was treated as withdrawn") && it.contains("is missing")
    };
    assert!(matches!(&found[..], [it] if is_it(it)), "{found:?}");
}

#[test]
fn each_attribute_fault_has_its_verdict() {
    let routes = reach(&good());
    for missing in ["400200 40050400000064", "40010100 40050400000064", "40010100 400200"] {
        check(&format!("{routes} {missing}"), Withdrawn);
    }
    for bad in [
        "40010103",
        "4001020000",
        "c0010100",
        "4002020200",
        "400206050100000001",
        "400203020100",
        "4005020000",
    ] {
        check(&format!("{routes} {bad} {BASE}"), Withdrawn);
    }
    for (extra, expected) in [
        ("c010ff00", Withdrawn),
        ("c0", Withdrawn),
        ("8004020000", Withdrawn),
        ("8009020000", Withdrawn),
        ("800a020000", Withdrawn),
        ("c00800", Withdrawn),
        ("c0200400000000", Withdrawn),
        ("c01000", Withdrawn),
        ("c0100400000000", Withdrawn),
        ("c01008 7777000000000000", Accepted),
        ("c06301 00", Accepted),
        ("40060100", Trimmed),
        ("c00706 fde8c0000201", Trimmed),
        ("c01106 020100010203", Trimmed),
        ("40010107", Trimmed),
        ("c01609 00 06 000064 c0000201", Accepted),
        ("c01608 00 06 000064 c00002", Withdrawn),
        ("c01609 00 63 000064 c0000201", Withdrawn),
        ("c01710 0008000c 060a 00000000 0001 c000020c", Accepted),
        ("c0170c 00080008 0606 00000000 0000", Accepted),
        ("c01707 07770003 6301ff", Accepted),
        ("801710 0008000c 060a 00000000 0001 c000020c", Withdrawn),
        ("c01710 0008000c 060b 00000000 0001 c000020c", Withdrawn),
        ("c01710 0008000d 060a 00000000 0001 c000020c", Withdrawn),
        ("c01710 0008000c 060a 00000000 0002 c000020c", Withdrawn),
        ("c01710 0008000c 060a 00000000 0001 7f000001", Withdrawn),
        ("c01714 000d0000 0008000c 060a 00000000 0001 c000020c", Trimmed),
        ("c02804 050001 00", Accepted),
        ("c02803 050000", Withdrawn),
        ("c02804 050009 00", Withdrawn),
        ("c02808 050005 00 010001 00", Withdrawn),
        ("c02804 010009 00", Trimmed),
    ] {
        check(&format!("{routes} {BASE} {extra}"), expected);
    }
}

#[test]
fn an_external_peer_must_lead_the_path_and_cannot_send_internal_attributes() {
    for (rest, expected) in [
        ("400206 02010000fde9", Accepted),
        ("400206 02010000fdea", Withdrawn),
        ("400200", Withdrawn),
        ("40020c 030100000001 02010000fde9", Withdrawn),
        ("400206 02010000fde9 40050100", Trimmed),
        ("400206 02010000fde9 800904c0000205", Trimmed),
        ("400206 02010000fde9 800a0100", Trimmed),
    ] {
        let bytes = update(&format!("{} {ORIGIN} {rest}", reach(&good())));
        assert_eq!(outcome_with(65001, &bytes), expected, "{rest}");
    }
}

#[test]
fn each_route_fault_has_its_verdict() {
    let rt2 = |esi, rest| nlri(2, &format!("{esi} 00000000 {rest}"));
    let sync = |esi| rt2(esi, "30 020000000001 20 0a000001 000000");
    let per_es = || nlri(1, &format!("{SET} ffffffff 000000"));
    let smet = |rest| nlri(6, &format!("00000000 {rest}"));
    let join = || nlri(7, &format!("{SET} 00000000 00 20 e8010101 20 c0000201 02"));
    let mld =
        |flags| nlri(6, &format!("00000000 00 80 ff3e{} 20 c0000201 {flags}", "01".repeat(14)));
    for (route, communities, expected) in [
        (good() + "63 02 abcd", VXLAN, Trimmed),
        (good() + "05", VXLAN, Reset(10)),
        (good() + "05 22 00", VXLAN, Reset(10)),
        (nlri(1, SET), VXLAN, Reset(10)),
        (nlri(3, "00000000 18 c00002"), VXLAN, Reset(10)),
        (nlri(5, &format!("{ZERO} 00000000 21 0a000000 00000000 000064")), VXLAN, Reset(10)),
        (good() + &rt5(ZERO, "00000000", "0064"), VXLAN, Withdrawn),
        (nlri(1, &format!("{SET} 00000000 00006400")), VXLAN, Withdrawn),
        (rt2(ZERO, "30 020000000001 00 000064 00"), VXLAN, Withdrawn),
        (rt2(ZERO, "00 000000000000 20 0a000001 000064"), VXLAN, Withdrawn),
        (sync(SET), "0602112233445566 060afde800000064", Accepted),
        (sync(ZERO), "0602112233445566 060afde800000064", Withdrawn),
        (rt5("06112233445566778899", "00000000", "000064"), VXLAN, Withdrawn),
        (rt5("ffffffffffffffffffff", "00000000", "000064"), VXLAN, Accepted),
        (rt5(SET, "0a000001", "000064"), VXLAN, Withdrawn),
        (rt5(ZERO, "00000000", "000000"), VXLAN, Withdrawn),
        (rt5(ZERO, "00000000", "000000"), "0603020000000001", Accepted),
        (rt5(ZERO, "0a000001", "000000"), VXLAN, Accepted),
        (rt5(SET, "00000000", "000000"), VXLAN, Accepted),
        (good(), "0603ffffffffffff", Withdrawn),
        (good(), "0603020000000001 0603ffffffffffff", Accepted),
        (per_es(), "0601400000000000 030c00000000000d", Accepted),
        (per_es(), "0601410000000000 030c00000000000d", Withdrawn),
        (per_es(), "0601400000000000 030c000000000008", Withdrawn),
        (per_es(), "0601800000000000", Withdrawn),
        (per_es(), "0601010000000000 0601800000000000", Accepted),
        (join(), EVI_RT, Accepted),
        (join(), VXLAN, Withdrawn),
        (join(), "060afde800000064 060bc00002010001", Withdrawn),
        (smet("00 00 20 c0000201 00"), VXLAN, Accepted),
        (smet("00 20 e8010101 20 c0000201 01"), VXLAN, Withdrawn),
        (smet("20 0a000001 20 e8010101 20 c0000201 02"), VXLAN, Withdrawn),
        (mld("01"), VXLAN, Accepted),
        (mld("06"), VXLAN, Withdrawn),
    ] {
        check(&format!("{} {BASE} {}", reach(&route), sized("c010", communities)), expected);
    }
}

#[test]
fn a_bad_attribute_withdraws_only_the_routes_of_its_update() {
    for bad in ["c02804 050009 00", "c01706 00080002 0609"] {
        let (mut script, id) = Script::established();
        script.apply(id, &announcement([prefix(1)], &attributes(1)));
        let route = script.apply(id, &update(&format!("{} {BASE}", reach(&good()))))[0].1;
        assert_eq!(
            script.apply(id, &update(&format!("{} {BASE} {bad}", reach(&good())))),
            [(route, None)]
        );
        assert_eq!((script.status().routes_received, script.status().verdicts.withdraw), (1, 1));
    }
}

#[test]
fn all_eight_types_survive_an_unknown_one_among_them() {
    let (mut script, id) = Script::established();
    let known = to_hex(&withdrawal(every_type(false))[30..]);
    let value = format!("001946 04c0000201 00 6303abcdef {known}");
    let bytes = update(&format!("900e{:04x} {value} {BASE} c01008{EVI_RT}", hex(&value).len()));
    assert_eq!(script.apply(id, &bytes), every_type(false).map(|route| (None, Some(route))));
    assert_eq!(script.status().verdicts, VerdictCounts { discard: 1, ..Default::default() });
}

#[test]
fn other_families_are_ignored() {
    let (mut script, id) = Script::established();
    script.apply(id, &update(&format!("800e0d 000101 04c0000201 00 180a0000 {BASE}")));
    script.apply(id, &encode(&Message::Update(&hex("0004 180a0000 0000"))));
    let status = script.status();
    assert_eq!((status.routes_received, status.verdicts.discard, status.flaps), (0, 2, 0));
}

#[test]
fn host_bits_are_masked_and_a_link_local_next_hop_is_passed_over() {
    let route = nlri(5, &format!("{ZERO} 00000000 08 0a010203 00000000 000064"));
    let next_hops = format!("20010db8{0}01 fe800000{0}01", "00".repeat(11));
    let bytes =
        update(&format!("{} {BASE}", sized("800e", &format!("001946 20 {next_hops} 00 {route}"))));
    assert!(format!("{:?}", items(&bytes)).contains("10.0.0.0/8"));
    assert_eq!(updates(&bytes, &IBGP)[0].attributes.as_ref().unwrap().next_hop, ip("2001:db8::1"));
}

#[test]
fn as4_path_is_merged_as_rfc_6793_says() {
    let as4 = "c01106 0201 00010203";
    for (rest, expected) in [
        (format!("400206 0202 0001 5ba0 {as4}"), "1 66051"),
        ("400204 0201 5ba0 c0110a 0202 00010203 00010204".into(), "23456"),
        (
            format!("400206 0202 0001 5ba0 c00706 0007c0000201 {as4} c01208 00010203c0000201"),
            "1 23456",
        ),
        ("400204 0201 5ba0 c01102 0201".into(), "23456"),
    ] {
        let bytes = update(&format!("{} {ORIGIN} 40050400000064 {rest}", reach(&good())));
        let update = updates(&bytes, &Peering { four_octet_as: false, ..IBGP }).remove(0);
        assert_eq!(update.attributes.unwrap().as_path.to_string(), expected);
    }
}
