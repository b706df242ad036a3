//! `show`: its topics, its filters, and what a page may cost.

use plait_api::{Row, Show, Tally};
use plait_net::Esi;

use crate::harness::*;

const BLUE: &str = "[vrf.blue]\nvni = 77\nroute-targets = '65000:2'\n";

fn network() -> Fabric {
    let routes = [
        rt5(1, "10.0.0.0/8", Esi::ZERO),
        rt5(1, "10.1.0.0/16", ES1),
        rt5(2, "10.1.2.0/24", ES1),
        rt5(3, "10.2.0.0/16", ES2),
        rt5(3, "10.1.0.0/16", Esi::ZERO).targets(&[2]),
        rt5(3, "2001:db8:1::/48", Esi::ZERO),
        rt2(2, "2001:db8:1::5", ES1),
    ];
    Fabric::ingress(BLUE, attached(&[1, 2], ES1).into_iter().chain(routes))
}

#[test]
fn routes_are_filtered() {
    let fabric = network();
    for (filter, expected) in [
        ("--vrf blue", "blue 10.1.0.0/16"),
        ("--prefix 10.1.0.0/16", "blue 10.1.0.0/16, red 10.1.0.0/16, red 10.1.2.0/24"),
        ("--prefix 10.1.2.3/23", "red 10.1.2.0/24"),
        ("--prefix 2001:db8::/32", "red 2001:db8:1::/48, red 2001:db8:1::5/128"),
        ("--vrf red --address 10.1.2.3", "red 10.0.0.0/8, red 10.1.0.0/16, red 10.1.2.0/24"),
        ("--address 10.1.2.3 --prefix 10.1.0.0/17", "red 10.1.2.0/24"),
        ("--address 2001:db8:1::6", "red 2001:db8:1::/48"),
        ("--address 11.0.0.1", ""),
        (&format!("--esi {ES2}"), "red 10.2.0.0/16"),
        ("--unresolved", "red 10.2.0.0/16"),
        ("--pe 192.0.2.2", "red 10.1.0.0/16, red 10.1.2.0/24, red 2001:db8:1::5/128"),
        ("--source connected --interface office0", "red 172.16.9.0/24, red fd00:9::/64"),
    ] {
        let routes = rows!(fabric, INGRESS, Routes, format!("routes {filter}"));
        let found: Vec<_> = routes.iter().map(|it| format!("{} {}", it.vrf, it.prefix)).collect();
        assert_eq!(found.join(", "), expected, "{filter}");
    }
}

#[test]
fn other_tables_are_filtered() {
    let fabric = network();
    for (words, count) in [
        ("bgp --type 1", 4),
        ("bgp --type 5 --pe 192.0.2.3", 3),
        ("bgp --mac 02:aa:00:00:00:05", 1),
        ("bgp --route-target 65000:2", 1),
        ("bgp --rd 192.0.2.2:1", 3),
        // The session, and its routes.
        ("bgp --neighbor 192.0.2.253", 1 + 11),
        ("bgp --neighbor 192.0.2.254", 1),
        ("bgp --local --type 5", 2),
        (&format!("bgp --esi {ES1} --address 10.1.2.3"), 2),
        ("neighbors --address 192.0.2.2", 1),
        ("hosts --interface core0", 3),
        ("hosts --mac 02:aa:00:00:00:03", 1),
        ("interfaces --vrf underlay", 2),
        ("interfaces --port core", 2),
        ("interfaces --address fd00:9::7", 1),
        ("interfaces --prefix 172.16.9.1/32", 1),
        ("segments --pe 192.0.2.1", 1),
        ("segments --vrf blue", 0),
        ("segments --local", 0),
        ("vrfs --route-target 65000:1", 1),
    ] {
        let rows = fabric.shown(INGRESS, words);
        assert!(!matches!(rows[..], [Row::Error(_)]), "{rows:?}");
        assert_eq!(rows.len(), count, "{words}: {rows:#?}");
    }
}

#[test]
fn a_filter_that_cannot_match_is_an_error() {
    let fabric = network();
    for (words, expected) in [
        ("routes --vrf rde", "there is no VRF `rde`. The VRFs are underlay, blue, red"),
        ("macs --bridge web", "there is no bridge `web`. The router has none"),
        ("ports --port \x1b", "there is no port `\\u{1b}`. The ports are core, lan, office, spare"),
        ("hosts --interface core", "there is no interface `core`. The interfaces are core0, "),
        ("events --segment es1", "there is no segment `es1`"),
        ("bgp --neighbor ::1", "there is no neighbour `::1`. The neighbours are 192.0.2.253, "),
        ("bgp --type 9", "EVPN route types are from 1 to 8"),
        ("vrfs --type 2", "`show vrfs` has no --route-type. Its filters are --vrf, --rd, "),
        ("workers --local", "`show workers` takes no filter"),
    ] {
        let rows = fabric.shown(INGRESS, words);
        assert!(matches!(&rows[..], [Row::Error(why)] if why.starts_with(expected)), "{rows:?}");
    }
}

#[test]
fn groups_tunnels_and_next_hops_follow_a_withdrawal() {
    let mut fabric = Fabric::ingress("", attached(&[1, FAR], ES1));
    fabric.announce(["10.1.0.0/24", "10.2.0.0/24"].map(|prefix| rt5(1, prefix, ES1)));
    let tunnels = |fabric: &Fabric| -> Vec<_> {
        let tunnels = rows!(fabric, INGRESS, Tunnels, "tunnels").into_iter();
        tunnels.map(|it| (it.address, it.label, it.next_hops[0].interface.clone())).collect()
    };
    let to = |pe, uplink: &str| (vtep(pe).into(), Some(label(pe)), Some(uplink.to_owned()));
    let shares = |fabric: &Fabric| -> Vec<f64> {
        let [group] = &rows!(fabric, INGRESS, Groups, format!("groups --esi {ES1}"))[..] else {
            panic!("the prefixes share no group");
        };
        assert_eq!((&*group.vrf, group.users), ("red", 2));
        group.next_hops.iter().map(|hop| hop.share).collect()
    };
    assert_eq!(tunnels(&fabric), [to(1, "core0"), to(FAR, "spare0")]);
    assert_eq!(shares(&fabric), [0.5, 0.5]);
    assert_eq!(fabric.shown(INGRESS, "next-hops --unresolved"), []);

    fabric.cut(INGRESS, "spare");
    assert_eq!((tunnels(&fabric), shares(&fabric)), (vec![to(1, "core0")], vec![1.0]));
    let lost = rows!(fabric, INGRESS, NextHops, "next-hops --unresolved");
    assert_eq!(
        Vec::from_iter(lost.iter().map(|it| (it.address, &*it.role))),
        [(vtep(FAR).into(), "vtep")]
    );
}

#[test]
fn the_summary_and_the_vrfs_count_what_there_is() {
    let mut fabric = network();
    fabric.cut(INGRESS, "spare");
    let summary = rows!(fabric, INGRESS, Summary, "summary").remove(0);
    let tallies = [summary.ports, summary.interfaces, summary.sessions];
    assert_eq!(tallies.map(|Tally { up, total }| (up, total)), [(3, 4), (2, 3), (2, 2)]);
    assert_eq!((summary.id, summary.vrfs, summary.uptime_seconds), (vtep(INGRESS), 2, 5.0));
    assert_eq!(summary.prefixes as usize, fabric.shown(INGRESS, "routes").len());

    let [red] = &rows!(fabric, INGRESS, Vrfs, "vrfs --vrf red")[..] else { panic!() };
    let count =
        |within| fabric.shown(INGRESS, &format!("routes --vrf red --prefix {within}")).len();
    assert_eq!(
        [red.ipv4_prefixes, red.ipv6_prefixes],
        ["0.0.0.0/0", "::/0"].map(|it| count(it) as u64)
    );
    assert_eq!((red.label, &red.import_targets[..]), (Some(label(INGRESS)), &[target(1)][..]));

    let usage = rows!(fabric, INGRESS, Usage, "usage");
    let groups = usage.iter().find(|it| it.resource == "groups").unwrap();
    assert_eq!(
        (groups.used, groups.limit),
        (fabric.pe(INGRESS).counter("tables", "groups"), 262_144)
    );
}

const MANY: usize = 3200;

fn many_prefixes() -> Fabric {
    let prefixes = (0..MANY).map(|n| rt5(1, &format!("10.{}.{}.0/24", n / 256, n % 256), ES1));
    let needle = rt5(2, "10.200.0.0/24", ES2);
    Fabric::ingress("", attached(&[1, 2], ES1).into_iter().chain(prefixes).chain([needle]))
}

/// The size of each page.
fn pages(fabric: &Fabric, words: &str) -> Vec<usize> {
    let (show, pe) = (command::<Show>(words), fabric.pe(INGRESS));
    let next = |(_, cursor): &(_, Option<_>)| cursor.map(|it| pe.page(&show, Some(it)));
    std::iter::successors(Some(pe.page(&show, None)), next).map(|it| it.0.len()).collect()
}

#[test]
fn a_page_visits_64_entries_however_few_pass_the_filter() {
    let fabric = many_prefixes();
    for (words, rows) in [
        ("routes --source evpn", MANY + 1),
        ("routes --prefix 10.0.0.0/9", MANY),
        ("routes --unresolved", 1),
        (&format!("bgp --esi {ES2}"), 1),
    ] {
        let pages = pages(&fabric, words);
        assert_eq!(pages.iter().sum::<usize>(), rows, "{words}");
        assert!(pages.len() > MANY / 64 && pages.iter().all(|rows| *rows <= 64), "{pages:?}");
    }
    // These go straight to their place.
    assert_eq!(pages(&fabric, "routes --address 10.9.9.9"), [1]);
    assert_eq!(pages(&fabric, "routes --prefix 10.9.8.0/22"), [4]);
}

#[test]
fn a_failover_happens_between_two_pages_of_a_search() {
    let mut fabric = many_prefixes();
    let show = command::<Show>("routes --unresolved");
    let (rows, mut cursor) = fabric.pe(INGRESS).page(&show, None);
    assert!(rows.is_empty());
    fabric.queue_withdrawal(&per_es(1, ES1));
    fabric.step();
    assert_eq!(fabric.paths("10.9.9.9"), [vxlan(2)]);
    let mut found = Vec::new();
    while cursor.is_some() {
        let rows;
        (rows, cursor) = fabric.pe(INGRESS).page(&show, cursor);
        found.extend(rows);
    }
    assert!(matches!(&found[..], [Row::Routes(it)] if it.prefix.to_string() == "10.200.0.0/24"));
}

/// As when the configuration changes between two pages.
#[test]
fn a_cursor_from_a_larger_router_ends_the_answer() {
    let tenant = |n| {
        format!(
            "[vrf.v{n}]\nvni = {n}\nroute-targets = '65000:1'\n\
             [interface.v{n}]\nport = 'lan'\nvlan = {n}\nvrf = 'v{n}'\naddresses = '10.9.0.1/24'\n"
        )
    };
    let routes = [rt5(1, "10.1.0.0/24", Esi::ZERO)];
    let large = Fabric::ingress(&(1..=100).map(tenant).collect::<String>(), routes);
    let small = Fabric::ingress("", []);
    for topic in ["vrfs", "routes", "groups", "interfaces"] {
        let show = command::<Show>(topic);
        let next = |cursor| large.pe(INGRESS).page(&show, cursor).1;
        let last = std::iter::successors(next(None), |cursor| next(Some(*cursor))).last();
        let (rows, cursor) = small.pe(INGRESS).page(&show, Some(last.unwrap()));
        assert!(cursor.is_none() && rows.iter().all(|it| matches!(it, Row::Ports(_))), "{rows:?}");
    }
}
