//! IGMP and MLD, their synchronisation (RFC 9251 6; L3 multihoming 3.7 and 4).

mod delivery;
mod messages;

use etherparse::{NetSlice, SlicedPacket};
use plait_api::{Row, Topic};
use plait_bgp::ExtendedCommunity::EviRt;
use plait_bgp::{Membership, Nlri};
use plait_net::Esi;

pub use self::messages::*;
use crate::harness::*;

const GROUPS: [&str; 2] = ["239.1.1.1", "ff0e::1:1"];
const ON: &str = "multicast = true\n";
/// PEs 1 and 2 share a LAG, of which PE 2 is the DF.
const DF: u8 = 2;
const NON_DF: u8 = 1;

type Sent = Vec<(u8, String, Vec<u8>)>;

/// With PE 3, which has no receiver, and the ingress PE. `more` goes to the PEs of the LAG.
fn network(more: &str) -> Fabric {
    let (attached, other) = (lag("") + ON + more, format!("# {ON}"));
    Fabric::new(&[(1, &attached), (2, &attached), (3, &other), (INGRESS, &other)])
}

fn in_office(pe: u8, group: &str) -> String {
    if ip(group).is_ipv4() { format!("172.16.{pe}.2") } else { format!("fd00:{pe}::2") }
}

/// Where a long packet from a source goes, sorted: `2 lan` for PE 2's port, `to 2` for a tunnel.
#[track_caller]
fn spread(fabric: &mut Fabric, (pe, port): (u8, &str), source: &str, group: &str) -> Vec<String> {
    let payload: Vec<u8> = (0..251).cycle().take(1000).collect();
    let sent = fabric.send(pe, port, &datagram(source, group, 64, &payload));
    let place = |(from, port, frame): (u8, String, Vec<u8>)| {
        if port == "core" {
            return format!("to {}", frame[14 + 19]);
        }
        let wanted = datagram(source, group, if from == pe { 63 } else { 62 }, &payload);
        let untagged = &frame[frame.len() - wanted.len() + 12..];
        assert_eq!((&frame[..6], untagged), (&wanted[..6], &wanted[12..]));
        format!("{from} {port}")
    };
    let mut places: Vec<_> = sent.into_iter().filter(|it| it.2.len() > 1000).map(place).collect();
    places.sort();
    places
}

#[track_caller]
fn from_ingress(fabric: &mut Fabric, group: &str) -> Vec<String> {
    spread(fabric, (INGRESS, "office"), &in_office(INGRESS, group), group)
}

/// The queries on `lan` ports for a group, or for the unspecified address the general ones.
fn queries(sent: &Sent, group: &str) -> Vec<(u8, Vec<u8>)> {
    let query = |(pe, _, frame): &(u8, String, Vec<u8>)| {
        let packet = SlicedPacket::from_ethernet(frame).unwrap();
        let (kind, at) =
            if matches!(packet.net, Some(NetSlice::Ipv4(_))) { (0x11, 4) } else { (130, 8) };
        let payload = packet.ip_payload()?.payload;
        let is_it = payload[0] == kind
            && (kind == 0x11) == ip(group).is_ipv4()
            && payload[at..].starts_with(&octets(ip(group)));
        is_it.then(|| (*pe, payload.to_vec()))
    };
    sent.iter().filter(|it| it.1 == "lan").filter_map(query).collect()
}

fn states(fabric: &Fabric, pe: u8) -> Vec<String> {
    let state = |row| if let Row::Memberships(it) = row { Some(it.state) } else { None };
    fabric.pe(pe).show(Topic::Multicast).into_iter().filter_map(state).collect()
}

fn nlris(fabric: &Fabric, pe: u8, route_type: u8) -> Vec<Nlri> {
    of_type(fabric.advertised(pe), route_type).into_iter().map(|route| route.nlri).collect()
}

fn membership(pe: u8, tag: u32, source: Option<&str>, group: &str) -> Membership {
    Membership { tag, source: source.map(ip), group: Some(ip(group)), originator: vtep(pe).into() }
}

#[test]
fn a_join_at_the_non_df_is_synced_and_only_the_df_asks_and_sends() {
    for (group, flags) in GROUPS.into_iter().zip([[0x0c, 0x0e], [0x0a, 0x0b]]) {
        let mut fabric = network("");
        assert!(from_ingress(&mut fabric, group).is_empty());
        for (report, flags) in [join(group), older([0x16, 131], group)].iter().zip(flags) {
            fabric.send(NON_DF, "lan", report);
            let [sync] = &of_type(fabric.advertised(NON_DF), 7)[..] else { panic!() };
            let [own, of_df] = [NON_DF, DF].map(|pe| membership(pe, 0, None, group));
            assert_eq!(
                sync.nlri,
                Nlri::JoinSync { rd: sync.nlri.rd(), esi: ES1, membership: own, flags }
            );
            assert_eq!(sync.attributes.communities, [es_import(ES1), EviRt(target(1))]);
            let request = Nlri::SelectiveMulticast { rd: rd(DF, 5002), membership: of_df, flags };
            assert_eq!([nlris(&fabric, DF, 6), nlris(&fabric, NON_DF, 6)], [vec![request], vec![]]);
            assert_eq!(from_ingress(&mut fabric, group), ["2 lan", "to 2"]);
        }
        assert_eq!(
            spread(&mut fabric, (NON_DF, "office"), &in_office(NON_DF, group), group),
            ["2 lan", "to 2"]
        );
        assert_eq!(spread(&mut fabric, (DF, "office"), &in_office(DF, group), group), ["2 lan"]);
    }
}

#[test]
fn the_stream_outlives_the_df_wherever_the_join_landed() {
    for (group, heard_by) in GROUPS.into_iter().flat_map(|group| [(group, DF), (group, NON_DF)]) {
        let mut fabric = network("");
        fabric.send(heard_by, "lan", &join(group));
        fabric.cut(DF, "lan");
        assert_eq!(from_ingress(&mut fabric, group), ["1 lan", "to 1"]);
        if heard_by == DF {
            assert_eq!(states(&fabric, NON_DF), ["retained"]);
            fabric.send(NON_DF, "lan", &join(group));
        }
        fabric.advance(seconds(60));
        assert_eq!(from_ingress(&mut fabric, group), ["1 lan", "to 1"]);
    }
}

#[test]
fn a_retained_channel_is_queried_until_its_timer_ends() {
    for (group, all) in GROUPS.into_iter().zip(["0.0.0.0", "::"]) {
        let mut fabric = network("");
        fabric.send(DF, "lan", &join(group));
        let sent = fabric.watch(|fabric| {
            fabric.cut(DF, "lan");
            fabric.advance(ms(9999));
        });
        assert_eq!([group, all].map(|it| queries(&sent, it).len()), [3, 1]);
        assert_eq!(from_ingress(&mut fabric, group), ["1 lan", "to 1"]);
        fabric.advance(ms(1));
        assert!(from_ingress(&mut fabric, group).is_empty());
    }
}

#[test]
fn a_leave_at_either_pe_ends_a_join_at_either_after_the_response_time() {
    for (group, leave) in GROUPS
        .into_iter()
        .flat_map(|it| [(it, report(TO_INCLUDE, it, &[])), (it, older([0x17, 132], it))])
    {
        let mut fabric = network("");
        for (joined, left) in [(DF, NON_DF), (NON_DF, DF), (NON_DF, NON_DF)] {
            fabric.send(joined, "lan", &join(group));
            let mut sent = fabric.send(left, "lan", &leave);
            assert!(matches!(
                nlris(&fabric, left, 8)[..],
                [Nlri::LeaveSync { esi: ES1, max_response: 25, .. }]
            ));
            sent.extend(fabric.watch(|fabric| fabric.advance(ms(2000))));
            sent.extend(fabric.send(left, "lan", &leave));
            fabric.advance(ms(499));
            assert_eq!(Vec::from_iter(queries(&sent, group).iter().map(|it| it.0)), [left, left]);
            assert_eq!(from_ingress(&mut fabric, group), ["2 lan", "to 2"]);
            fabric.advance(ms(1));
            assert!(from_ingress(&mut fabric, group).is_empty());
            for pe in [DF, NON_DF] {
                assert!(fabric.advertised(pe).iter().all(|route| route.nlri.route_type() < 6));
                assert!(states(&fabric, pe).is_empty());
            }
        }
    }
}

#[test]
fn another_hosts_answer_to_a_leave_keeps_the_stream() {
    let (mut fabric, group) = (network(""), GROUPS[0]);
    for answered in [DF, NON_DF] {
        fabric.send(NON_DF, "lan", &join(group));
        fabric.send(DF, "lan", &report(TO_INCLUDE, group, &[]));
        fabric.advance(ms(700));
        fabric.send(answered, "lan", &report(2, group, &[]));
        for _ in 0..20 {
            fabric.advance(seconds(1));
            assert_eq!(from_ingress(&mut fabric, group), ["2 lan", "to 2"]);
        }
    }
}

#[test]
fn off_a_segment_a_second_leave_soon_after_a_new_join_counts() {
    for group in GROUPS {
        let mut fabric = network("");
        for _ in 0..2 {
            fabric.send(3, "office", &join(group));
            fabric.send(3, "office", &report(TO_INCLUDE, group, &[]));
            fabric.advance(ms(500));
        }
        assert_eq!(from_ingress(&mut fabric, group), ["3 office", "to 3"]);
        fabric.advance(ms(1500));
        assert!(from_ingress(&mut fabric, group).is_empty());
    }
}

#[test]
fn a_source_is_joined_and_blocked_by_itself() {
    for (group, flags) in [("232.1.1.1", 4), ("ff3e::8000:1", 2)] {
        let (mut fabric, source) = (network(""), in_office(INGRESS, group));
        fabric.send(NON_DF, "lan", &join(group));
        assert_eq!(fabric.pe(NON_DF).counter("ignored", "source-needed"), 1);
        fabric.send(NON_DF, "lan", &report(ALLOW, group, &[&source]));
        let membership = membership(DF, 0, Some(&source), group);
        assert_eq!(
            nlris(&fabric, DF, 6),
            [Nlri::SelectiveMulticast { rd: rd(DF, 5002), membership, flags }]
        );
        assert_eq!(from_ingress(&mut fabric, group), ["2 lan", "to 2"]);
        assert!(spread(&mut fabric, (3, "office"), &in_office(3, group), group).is_empty());

        let sent = fabric.send(DF, "lan", &report(BLOCK, group, &[&source]));
        assert!(
            queries(&sent, group)[0].1.ends_with(&[&[0, 1], &octets(ip(&source))[..]].concat())
        );
        fabric.advance(seconds(3));
        assert!(from_ingress(&mut fabric, group).is_empty());
    }
}

#[test]
fn general_queries_go_on_until_a_lower_address_asks_and_silent_hosts_age_out() {
    let mut fabric = Fabric::ingress(&(lag("") + ON), []);
    fabric.advance(seconds(40));
    fabric.send(INGRESS, "lan", &join(GROUPS[0]));
    let sent = fabric.watch(|fabric| fabric.advance(seconds(259)));
    let [v4, v6] = ["0.0.0.0", "::"].map(|all| queries(&sent, all));
    assert_eq!((v4.len(), v4[0].1[1], &v4[0].1[8..]), (2, 100, &[2, 125, 0, 0][..]));
    assert_eq!(
        (v6.len(), &v6[0].1[4..6], &v6[0].1[24..]),
        (2, &[0x27, 0x10][..], &[2, 125, 0, 0][..])
    );
    assert_eq!(states(&fabric, INGRESS), ["heard"]);
    fabric.advance(seconds(1));
    assert!(states(&fabric, INGRESS).is_empty());

    for (from, wanted) in [([198, 51, 100, 9], 2), ([0; 4], 2), ([10, 0, 0, 1], 0)] {
        fabric.send(INGRESS, "lan", &igmp(from, 1, vec![0x11, 100, 0, 0, 0, 0, 0, 0]));
        let sent = fabric.watch(|fabric| fabric.advance(seconds(250)));
        assert_eq!(["0.0.0.0", "::"].map(|all| queries(&sent, all).len()), [wanted, 2]);
    }
}

#[test]
fn the_limit_refuses_new_channels_and_faulty_messages_change_nothing() {
    let mut fabric = Fabric::ingress(&(lag("") + ON + "[multicast]\nlimit = 2"), []);
    let v2 = |kind| vec![kind, 0, 0, 0, 239, 1, 1, 1];
    let mut corrupt = join(GROUPS[0]);
    *corrupt.last_mut().unwrap() ^= 1;
    for (frame, reason) in [
        (corrupt, "bad-checksum"),
        (igmp([198, 51, 100, 7], 2, v2(0x16)), "bad-hop-limit"),
        (igmp([198, 51, 100, 7], 1, v2(0x12)), "unsupported-message"),
        (message(ip(GROUPS[1]), [0x22, 143], [0, 0, 0, 9], &[4, 0, 0, 0]), "malformed-message"),
    ] {
        fabric.send(INGRESS, "lan", &frame);
        assert_eq!(fabric.pe(INGRESS).counter("ignored", reason), 1, "{reason}");
    }
    for group in ["224.0.0.251", "ff02::fb", "239.0.0.1", "ff0e::2", "239.0.0.3", "239.0.0.1"] {
        fabric.send(INGRESS, "lan", &join(group));
    }
    assert_eq!(states(&fabric, INGRESS).len(), 2);
    assert_eq!(fabric.pe(INGRESS).counter("ignored", "membership-limit"), 1);
}

#[test]
fn a_join_route_counts_only_with_our_segment_vrf_and_tag() {
    let mut fabric = Fabric::ingress(&(lag("") + ON + "[evpn]\nretention = 0"), []);
    let route = |esi: Esi, tag| Route {
        nlri: Nlri::JoinSync {
            rd: rd(1, 2),
            esi,
            membership: membership(1, tag, None, GROUPS[0]),
            flags: 2,
        },
        ..sync_route(1, LAN_HOSTS[0], esi, tag)
    };
    for (route, is_taken) in [
        (route(ES1, 0), true),
        (route(ES1, 0).without(es_import(ES1)).targets(&[1]), true),
        (route(ES1, 0).with(es_import(ES2)), false),
        (route(ES1, 0).with(EviRt(target(99))), false),
        (route(ES1, 5), false),
        (route(ES2, 0), false),
    ] {
        fabric.announce([route.clone()]);
        assert_eq!(states(&fabric, INGRESS) == ["synced"], is_taken, "{route:?}");
        fabric.withdraw([route]);
        assert!(states(&fabric, INGRESS).is_empty());
    }
}

#[test]
fn the_global_table_syncs_joins_and_asks_no_other_pe() {
    let feed = "[interface.feed]\nport = 'office'\nvlan = 3\naddresses = '10.3.0.1/24'\n";
    let targets = "[underlay]\nroute-targets = '65000:9'\n";
    let config = lag("").replace("vrf = \"red\"", "") + ON + feed + ON + targets;
    let mut fabric = Fabric::new(&[(1, &config), (2, &config)]);
    fabric.send(NON_DF, "lan", &join(GROUPS[0]));
    let frame = tagged(datagram("10.3.0.2", GROUPS[0], 64, &[]), &[3]);
    assert_eq!([NON_DF, DF].map(|pe| fabric.send(pe, "office", &frame).len()), [0, 1]);
    assert_eq!(nlris(&fabric, DF, 6), []);
}

#[test]
fn a_df_that_drains_delivers_until_its_successor_does() {
    let mut fabric = network("");
    GROUPS.iter().for_each(|group| drop(fabric.send(DF, "lan", &join(group))));
    fabric.set_drained(DF, true);
    fabric.finish_drains(|fabric| {
        for group in GROUPS {
            assert!(from_ingress(fabric, group).iter().any(|place| place.ends_with("lan")));
        }
    });
    GROUPS.iter().for_each(|group| assert_eq!(from_ingress(&mut fabric, group), ["1 lan", "to 1"]));
}

#[test]
fn join_and_leave_routes_name_the_segment_vlan_channel_and_vrf() {
    let vlan = "[interface.lan7]\nport = 'lan'\nvlan = 7\nvrf = 'red'\naddresses = '10.7.0.1/24'\n";
    let (group, source) = ("232.1.1.1", "172.16.9.2");
    let of_vrf = plait_bgp::ExtendedCommunity::RouteTarget(target(1));
    for (keys, first) in [("", es_import(ES1)), ("sync-targets = 'vrf'", of_vrf)] {
        let mut fabric = Fabric::ingress(&(lag(keys) + vlan + ON), []);
        for (kind, route_type) in [(ALLOW, 7), (BLOCK, 8)] {
            fabric.send(INGRESS, "lan", &tagged(report(kind, group, &[source]), &[7]));
            let [route] = &of_type(fabric.advertised(INGRESS), route_type)[..] else { panic!() };
            let (Nlri::JoinSync { esi, membership: named, .. }
            | Nlri::LeaveSync { esi, membership: named, .. }) = route.nlri
            else {
                panic!("{route:?}")
            };
            assert_eq!((esi, named), (ES1, membership(INGRESS, 7, Some(source), group)));
            assert_eq!(route.attributes.communities, [first, EviRt(target(1))]);
        }
    }
}

#[test]
fn a_leave_route_counts_only_with_our_segment_vrf_and_tag() {
    let config = lag("") + ON + "[vrf.blue]\nvni = 2\nroute-targets = '65000:2'\n";
    let route = |esi: Esi, tag: u32| Route {
        nlri: Nlri::LeaveSync {
            rd: rd(1, 2),
            esi,
            membership: membership(1, tag, None, GROUPS[0]),
            reserved: 0,
            max_response: 25,
            flags: 2,
        },
        ..sync_route(1, LAN_HOSTS[0], esi, tag)
    };
    for (route, state) in [
        (route(ES1, 0), "leaving"),
        (route(ES1, 0).without(es_import(ES1)).targets(&[1]), "leaving"),
        (route(ES1, 0).with(es_import(ES2)), "heard"),
        (route(ES1, 0).with(EviRt(target(2))), "heard"),
        (route(ES1, 0).with(EviRt(target(99))), "heard"),
        (route(ES1, 5), "heard"),
        (route(ES2, 0), "heard"),
    ] {
        let mut fabric = Fabric::ingress(&config, []);
        fabric.send(INGRESS, "lan", &join(GROUPS[0]));
        fabric.announce([route.clone()]);
        assert_eq!(states(&fabric, INGRESS), [state], "{route:?}");
    }
}

#[test]
fn a_reload_keeps_what_hosts_have_joined() {
    let mut fabric = network("");
    for group in GROUPS {
        fabric.send(NON_DF, "lan", &join(group));
    }
    let state =
        |fabric: &Fabric| [NON_DF, DF, INGRESS].map(|pe| fabric.pe(pe).show(Topic::Multicast));
    let before = state(&fabric);
    assert!(before.iter().all(|rows| rows.len() >= GROUPS.len()));
    for pe in [NON_DF, DF] {
        fabric.reload(pe, &(lag("") + ON + "[vrf.amber]\nvni = 77\nroute-targets = '65000:77'"));
        assert_eq!(state(&fabric), before);
    }
}

#[test]
fn a_cleared_membership_is_gone_until_a_host_answers_the_query() {
    for (group, all) in GROUPS.into_iter().zip(["0.0.0.0", "::"]) {
        let mut fabric = network("");
        fabric.advance(seconds(60));
        fabric.send(NON_DF, "lan", &join(group));
        assert_eq!(fabric.clear(DF, "multicast"), (0, 1));
        let sent = fabric.watch(|fabric| {
            assert_eq!(fabric.clear(NON_DF, &format!("multicast --address {group}")), (1, 0));
        });
        assert!(queries(&sent, all).iter().any(|(pe, _)| *pe == NON_DF));
        assert!(states(&fabric, NON_DF).is_empty());
        fabric.send(NON_DF, "lan", &join(group));
        assert_eq!(states(&fabric, NON_DF), ["heard"]);
    }
}
