//! Addresses in a VRF and in the underlay.

use plait_api::Outcome;
use plait_bgp::{ExtendedCommunity, Nlri, Origin};
use plait_net::{Esi, Mac};

use super::{chains, pes, unused};
use crate::harness::*;

const PREFIX: &str = "10.1.0.0/24";
const HOST: &str = "10.1.0.5";

fn plain(pe: u8) -> Route {
    rt5(pe, PREFIX, Esi::ZERO)
}

#[test]
fn the_chain_runs_from_the_route_through_the_segment_to_each_uplink() {
    for (route, host) in each_ip_route(1, ES1) {
        let weighted =
            [per_es(1, ES1).weight(3), per_es(2, ES1).weight(1), per_es(3, ES1).weight(1)];
        let routes = [per_evi(1, ES1), per_evi(2, ES1), per_evi(4, ES1), route];
        let answer = Fabric::ingress("", weighted.into_iter().chain(routes)).explain("red", host);
        assert_eq!(answer.outcome, Outcome::Forwarded);
        assert_eq!(
            pes(&answer),
            [
                "192.0.2.1 Some(0.75)",
                "192.0.2.2 Some(0.25)",
                "no IP A-D per EVI route from 192.0.2.3",
                "no IP A-D per ES route from 192.0.2.4",
            ]
        );
        assert_eq!(
            chains(&answer.entries[0].next_hops),
            [
                "75% 192.0.2.1 by 192.0.2.1/32 > 100% 192.0.2.1 core0",
                "25% 192.0.2.2 by 192.0.2.2/32 > 100% 192.0.2.2 core0",
            ]
        );
        let uplink = &answer.entries[0].next_hops[0].next_hops[0];
        assert_eq!(
            (&uplink.ports[..], uplink.mac),
            (&["core".into()][..], Some(host_mac(vtep(1).into())))
        );
    }
}

#[test]
fn every_route_that_is_not_used_has_its_reason() {
    let mut with_gateway = plain(1);
    if let Nlri::Prefix { gateway, .. } = &mut with_gateway.nlri {
        *gateway = Some(ip("10.9.9.9"));
    }
    let mut for_bridges = rt2(1, HOST, Esi::ZERO);
    if let Nlri::MacIp { label2, .. } = &mut for_bridges.nlri {
        *label2 = None;
    }
    let vpn = Nlri::Vpn { rd: rd(1, 1), prefix: PREFIX.parse().unwrap(), label: 1600 };
    let next_hop = |address| plain(1).edit(|it| it.next_hop = ip(address));
    let cases = [
        (
            plain(1).targets(&[2]),
            "it has route target 65000:2, and red imports route target 65000:1",
        ),
        (
            rt2(1, HOST, Esi::ZERO).targets(&[2, 3]),
            "it has route targets 65000:2, 65000:3, and red",
        ),
        (plain(1).targets(&[]), "it has no route target"),
        (for_bridges, "an RT-2 without a second label"),
        (Route { nlri: vpn, ..plain(1) }, "red does not have `ip-vpn = true`"),
        (
            next_hop("203.0.113.1"),
            "its VTEP is unreachable: no route in underlay covers 203.0.113.1",
        ),
        (next_hop("2001:db8::1"), "no IPv6 VTEP to reach 2001:db8::1 from"),
        (next_hop("192.0.2.9"), "its next hop is this router's own VTEP"),
        (plain(1).without(ExtendedCommunity::RoutersMac(Mac::default())), "has no Router's MAC"),
        (with_gateway, "its gateway 10.9.9.9 is unresolved"),
        (rt5(1, PREFIX, ES1), "no IP A-D per ES route from 192.0.2.1"),
        (
            plain(1).edit(|it| it.as_path.prepend(65000)),
            "it has looped: its AS path has our AS 65000",
        ),
        (plain(1).edit(|it| it.originator_id = Some(vtep(INGRESS))), "is our router id 192.0.2.9"),
        (
            plain(1).with(ExtendedCommunity::RoutersMac(Mac::BROADCAST)),
            "treated as withdrawn: an RT-5 with a group Router's MAC",
        ),
    ];
    let mut fabric = Fabric::ingress("", [rt5(3, "10.0.0.0/8", Esi::ZERO), plain(2).rd(rd(2, 7))]);
    fabric.withdraw([plain(2).rd(rd(2, 7))]);
    for (route, reason) in cases {
        fabric.announce([route.clone()]);
        let answer = fabric.explain("red", HOST);
        assert_eq!(fabric.paths(HOST), [vxlan(3)], "{reason}");
        assert_eq!(answer.summary, "forwarded by the route 10.0.0.0/8");
        assert!(
            matches!(unused(&answer)[..], [it] if it.contains(reason)),
            "{reason}: {answer:#?}"
        );
        fabric.withdraw([route]);
        assert_eq!(fabric.explain("red", HOST).entries.len(), 1, "{reason}");
    }
}

#[test]
fn a_refusal_ends_when_the_route_is_put_right_or_its_session_goes() {
    let looped = || plain(1).edit(|it| it.as_path.prepend(65000));
    let mut fabric = Fabric::ingress("", [looped()]);
    assert_eq!(fabric.explain("red", HOST).summary, "dropped: no route for it can be used");
    fabric.announce([plain(1)]);
    assert_eq!(unused(&fabric.explain("red", HOST)), [""; 0]);
    fabric.announce([looped()]);
    fabric.reset_sessions();
    let answer = fabric.explain("red", HOST);
    assert_eq!(answer.summary, "dropped: no route covers it");
    assert!(
        matches!(&answer.sessions[..], [it] if it.neighbor == ip("192.0.2.253")
        && it.problem.starts_with("the session is down") && it.problem.ends_with(": closed")),
        "{answer:#?}"
    );
    assert_eq!(fabric.explain("underlay", "203.0.113.1").sessions, []);
}

#[test]
fn the_latest_1024_refusals_are_remembered_and_the_others_counted() {
    let address = |n: u32| format!("10.200.{}.{}", n / 250, n % 250);
    let looped =
        |n| rt5(1, &format!("{}/32", address(n)), Esi::ZERO).edit(|it| it.as_path.prepend(65000));
    let mut fabric = Fabric::ingress("", [0, 1].map(looped));
    fabric.announce((2..1026).map(looped));
    assert_eq!(
        unused(&fabric.explain("red", &address(2))),
        ["it has looped: its AS path has our AS 65000"]
    );
    let answer = fabric.explain("red", &address(1));
    assert_eq!(answer.summary, "dropped: no route covers it");
    assert!(answer.sessions[0].problem.starts_with("2 of its routes"), "{answer:#?}");
}

#[test]
fn a_lost_best_path_names_the_step_and_both_values() {
    let cases = [
        (plain(1).local_pref(50), "its local preference is 50, against 100"),
        (plain(1).edit(|it| it.as_path.prepend(65001)), "its AS path has length 1, against 0"),
        (
            plain(1).edit(|it| it.origin = Origin::Incomplete),
            "its origin is INCOMPLETE, against IGP",
        ),
        (plain(1).edit(|it| it.med = Some(7)), "its MED is 7, against 0"),
    ];
    let mut fabric = Fabric::ingress(&static_route("10.2.0.0/24", &["172.16.9.7"]), [plain(2)]);
    for (route, step) in cases {
        fabric.announce([route]);
        let reason = format!("it has lost to the route from 192.0.2.2: {step}");
        assert_eq!(unused(&fabric.explain("red", HOST)), [reason]);
    }
    fabric.announce([rt5(1, "10.2.0.0/24", Esi::ZERO)]);
    let answer = fabric.explain("red", "10.2.0.0/24");
    assert_eq!(unused(&answer), ["a static route is preferred"]);
    assert_eq!(answer.summary, "dropped: 172.16.9.7 has not answered ARP on office0");
}

#[test]
fn an_a_d_route_that_has_come_but_is_not_imported_is_named() {
    let mut fabric = Fabric::ingress("", attached(&[1, 2], ES1));
    fabric.announce([rt5(1, PREFIX, ES1), per_es(2, ES1).targets(&[7])]);
    assert_eq!(
        pes(&fabric.explain("red", HOST))[1],
        "no IP A-D per ES route from 192.0.2.2: one with RD 192.0.2.2:0 has come, but it has \
         route target 65000:7, and red imports route target 65000:1"
    );
}

#[test]
fn a_backup_and_a_delayed_deletion_are_named() {
    let mut fabric = Fabric::ingress("", [rt5(1, PREFIX, ES1)]);
    for (pe, role) in [(1, PRIMARY), (2, BACKUP)] {
        fabric.announce([per_es(pe, ES1).single_active(), per_evi(pe, ES1).role(role)]);
    }
    let backup = "it is the backup in a single-active segment, where 192.0.2.1 is active";
    assert_eq!(pes(&fabric.explain("red", HOST)), ["192.0.2.1 Some(1.0)", backup]);

    fabric.withdraw([per_es(1, ES1), rt5(1, PREFIX, ES1)]);
    fabric.advance(seconds(1));
    let answer = fabric.explain("red", HOST);
    assert_eq!(pes(&answer), ["no IP A-D per ES route from 192.0.2.1", "192.0.2.2 Some(1.0)"]);
    let note = answer.entries[0].sources[0].note.as_deref().unwrap();
    assert!(note.starts_with("delayed deletion keeps it for 2.0 s more"), "{note}");
    fabric.advance(seconds(3));
    assert_eq!(fabric.explain("red", HOST).outcome, Outcome::Dropped);
}

#[test]
fn a_silent_vtep_and_a_dead_uplink_are_named() {
    let silent = plain(2).edit(|it| it.next_hop = ip("192.0.2.77"));
    let mut fabric = Fabric::ingress("", [plain(FAR), silent]);
    let answer = fabric.explain("red", HOST);
    assert_eq!(
        answer.summary,
        "50% of the flows are dropped: 192.0.2.77 has not answered ARP on core0"
    );
    assert_eq!(fabric.paths(HOST), [Fate::Dropped, vxlan(FAR)]);
    fabric.cut(INGRESS, "spare");
    assert_eq!(
        unused(&fabric.explain("red", HOST)),
        [
            "its VTEP is unreachable: 198.18.0.101 is in 198.18.0.0/24, but spare0 is down: spare has no carrier"
        ]
    );
}

#[test]
fn a_policy_names_its_rule() {
    let policy = "[[policy.strict.rule]]\nprefixes = ['10.1.0.0/16 le 24']\naction = 'reject'\n";
    let session = Ce::config("172.16.9.7", "vrf = 'red'\nimport = 'strict'");
    let mut fabric = Fabric::ingress(&format!("{policy}{session}"), []);
    let mut ce = Ce::connect(&mut fabric, INGRESS, 65001, ["172.16.9.7", "fd00:9::7"]);
    ce.announce(&mut fabric, &[PREFIX, "2001:db8:1::/48"], |_| {});
    assert_eq!(
        unused(&fabric.explain("red", HOST)),
        ["rule 1 of the import policy strict rejects it"]
    );
    let answer = fabric.explain("red", "2001:db8:1::5");
    assert_eq!(unused(&answer), ["no rule of the import policy strict accepts it"]);
    assert_eq!(fabric.explain("underlay", HOST).entries, []);
}

#[test]
fn our_own_addresses_and_links_are_told_apart() {
    let mut fabric = Fabric::ingress("", []);
    assert_eq!(fabric.explain("underlay", "192.0.2.9").outcome, Outcome::Local);
    assert_eq!(fabric.explain("red", "fd00:9::7").outcome, Outcome::Unresolved);
    fabric.add_hosts("office", &["fd00:9::7"]);
    fabric.paths("fd00:9::7");
    assert_eq!(
        chains(&fabric.explain("red", "fd00:9::7").entries[0].next_hops),
        ["100% fd00:9::7 office0"]
    );
}

#[test]
fn a_large_table_is_searched_in_slices_and_its_prefixes_are_leapt_over() {
    let address = |n: u32| format!("10.200.{}.{}", n / 250, n % 250);
    let prefixes = (0..2000).map(|n| rt5(1, &format!("{}/32", address(n)), Esi::ZERO));
    let mut fabric = Fabric::ingress("", prefixes.chain([plain(2).targets(&[2])]));
    let slices = |fabric: &Fabric| {
        let (answer, slices) = fabric.ask("red", HOST, None).unwrap();
        assert_eq!(unused(&answer).len(), 1);
        slices
    };
    assert_eq!(slices(&fabric), 1);
    fabric.announce((0..2000).map(|n| rt2(1, &address(n), Esi::ZERO)));
    assert!((8..40).contains(&slices(&fabric)));

    // Neither refusals nor other tenants' routes for the same prefix are kept without bound.
    let looped =
        |n| rt5(3, &format!("{}/32", address(n)), Esi::ZERO).edit(|it| it.as_path.prepend(65000));
    fabric.announce(
        (0..1030).map(looped).chain((0..20).map(|n| plain(4).rd(rd(4, n)).targets(&[2]))),
    );
    let answer = fabric.explain("red", HOST);
    assert_eq!((answer.entries[0].sources.len(), answer.entries[0].unlisted), (8, 13));
    assert!(answer.sessions[0].problem.starts_with("6 of its routes"), "{:?}", answer.sessions);
}

#[test]
fn a_wrong_question_is_told_what_is_wrong() {
    let fabric = Fabric::ingress("", []);
    for (table, address, words) in [
        ("rde", HOST, "no VRF is named \"rde\". This router has underlay, red"),
        ("web", "02:00:00:00:00:01", "no bridge is named \"web\". This router has none"),
        ("red", "02:00:00:00:00:01", "red is a VRF"),
        ("red", "239.1.1.1", "plait show multicast"),
        ("red", "fe80::1", "not an address that unicast routes lead to"),
    ] {
        let error = fabric.ask(table, address, None).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
