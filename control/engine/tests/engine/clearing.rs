//! `clear`, but for bridges and multicast.

use plait_net::Esi;

use crate::harness::*;

const HOST: &str = "10.1.0.5";

fn one_route() -> Fabric {
    Fabric::ingress("", [rt5(1, "10.1.0.0/24", Esi::ZERO)])
}

fn watched_route(via: u8) -> String {
    format!("[[route]]\nprefix = '10.255.0.1/32'\nvia = '{}'\nbfd = true\n", vtep(via))
}

fn two_with_bfd() -> Fabric {
    Fabric::new(&[(1, &watched_route(INGRESS)), (INGRESS, &watched_route(1))])
}

fn session_counter(fabric: &Fabric, neighbor: u8, name: &str) -> u64 {
    rows!(fabric, INGRESS, Sessions, format!("sessions --neighbor 192.0.2.{neighbor}"))[0].counters
        [name]
}

#[test]
fn cleared_counters_start_again_but_sizes_and_totals_stay() {
    let mut fabric = one_route();
    let received = |fabric: &Fabric, more: &str| {
        let words = format!("interfaces --interface office0{more}");
        rows!(fabric, INGRESS, Interfaces, words)[0].counters["rx-packets"]
    };
    let encapsulated = |fabric: &Fabric| fabric.pe(INGRESS).counter("forwarding", "encapsulated");
    fabric.fates(INGRESS, HOST, 10);
    let prefixes = fabric.pe(INGRESS).counter("tables", "prefixes");

    fabric.clear(INGRESS, "counters --interface office0");
    assert_eq!((received(&fabric, ""), encapsulated(&fabric)), (0, 10));
    assert!(session_counter(&fabric, 253, "updates-received") > 0);
    fabric.clear(INGRESS, "counters");
    assert_eq!(session_counter(&fabric, 253, "updates-received"), 0);

    fabric.fates(INGRESS, HOST, 3);
    assert_eq!((received(&fabric, ""), encapsulated(&fabric)), (3, 3));
    assert_eq!(received(&fabric, " --since-start"), 13);
    assert_eq!(fabric.pe(INGRESS).counter("tables", "prefixes"), prefixes);
}

#[test]
fn a_hard_clear_ends_only_the_named_session_which_comes_back() {
    let mut fabric = one_route();
    assert_eq!(fabric.clear(INGRESS, "bgp --neighbor 192.0.2.253"), (1, 0));
    assert_eq!(fabric.paths(HOST), [Fate::Dropped]);
    fabric.advance(seconds(2));
    assert_eq!(fabric.paths(HOST), [vxlan(1)]);
    assert_eq!([253, 254].map(|it| session_counter(&fabric, it, "flaps")), [1, 0]);
    let story = fabric.events(INGRESS, "").into_iter().rev().take(3).map(|it| it.message);
    // Cease, Administrative Reset (RFC 4486 4).
    let reset = "down: sent administrative reset (6/4)";
    assert_eq!(Vec::from_iter(story), ["up", reset, "clear bgp --neighbor 192.0.2.253"]);
}

#[test]
fn a_soft_clear_exchanges_the_routes_again_and_changes_nothing() {
    let mut fabric = one_route();
    let visits = fabric.pe(INGRESS).counter("tables", "prefix-visits");
    fabric.clear(INGRESS, "counters");
    assert_eq!(fabric.clear(INGRESS, "bgp --soft --neighbor 192.0.2.253"), (1, 0));
    for name in ["updates-received", "updates-sent"] {
        assert_eq!([253, 254].map(|it| session_counter(&fabric, it, name) > 0), [true, false]);
    }
    assert!(visits > 0 && fabric.pe(INGRESS).counter("tables", "prefix-visits") == 0);
    assert_eq!((session_counter(&fabric, 253, "flaps"), fabric.paths(HOST)), (0, vec![vxlan(1)]));
}

#[test]
fn a_rash_or_senseless_clear_is_refused_and_does_nothing() {
    let mut fabric = one_route();
    for (words, expected) in [
        ("bgp", "--all"),
        ("bfd", "--all"),
        ("bgp --all --vrf red", "contradicts"),
        ("bgp --neighbor 192.0.2.99", "there is no neighbour"),
        ("bgp --mac 02:00:00:00:00:01", "`clear bgp` has no --mac"),
        ("hosts --soft", "only `clear bgp`"),
        ("hosts --vrf rde", "there is no VRF"),
    ] {
        let why = fabric.try_clear(INGRESS, words).unwrap_err();
        assert!(why.contains(expected), "{words}: {why}");
    }
    assert_eq!(fabric.events(INGRESS, "--kind clear"), []);
    assert_eq!(fabric.clear(INGRESS, "bgp --all"), (2, 0));
}

#[test]
fn a_cleared_host_is_forgotten_and_found_again() {
    let mut fabric = Fabric::new(&[(1, &lag("")), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    for host in LAN_HOSTS {
        fabric.paths(host);
        assert_eq!(fabric.pe(1).host_state(host).as_deref(), Some("reachable"));
    }
    assert_eq!(fabric.clear(1, &format!("hosts --address {}", LAN_HOSTS[0])), (1, 0));
    assert_eq!(LAN_HOSTS.map(|host| fabric.pe(1).host_state(host).is_some()), [false, true]);
    assert_eq!(fabric.clear(1, "nd --interface lan0"), (1, 0));
    assert_eq!(of_type(fabric.advertised(1), 2), []);
    for host in LAN_HOSTS {
        assert_eq!(fabric.paths(host), [delivered(1, host)]);
    }
}

#[test]
fn a_cleared_gateway_forwards_while_it_is_asked_again() {
    let mut fabric = one_route();
    fabric.hosts.remove(&vtep(1).into());
    fabric.questions.clear();
    assert_eq!(fabric.clear(INGRESS, "hosts"), (1, 0));
    assert_eq!(fabric.questions, [(INGRESS, vtep(1).into())]);
    assert_eq!(fabric.paths(HOST), [vxlan(1)]);
    fabric.advance(seconds(4));
    assert_eq!(fabric.pe(INGRESS).host_state("192.0.2.1").as_deref(), Some("failed"));
}

#[test]
fn a_cleared_bfd_session_goes_down_at_both_ends_and_comes_back() {
    let mut fabric = two_with_bfd();
    assert_eq!(fabric.clear(INGRESS, "bfd --neighbor 192.0.2.1"), (1, 0));
    fabric.advance(seconds(3));
    for (pe, why) in [(INGRESS, "it was cleared"), (1, "it said that the session is down")] {
        let story = fabric.events(pe, "--kind bfd").into_iter().map(|it| it.message);
        assert_eq!(Vec::from_iter(story), ["up", &format!("down: {why}"), "up"]);
        assert_eq!(fabric.pe(pe).kernel.len(), 1);
    }
}

#[test]
fn an_interface_that_is_made_anew_forgets_that_it_was_cleared() {
    let config = |vlan| {
        format!(
            "[interface.lan0]\nport = 'lan'\nvlan = {vlan}\nvrf = 'red'\naddresses = '10.7.0.1/24'\n"
        )
    };
    let mut fabric = Fabric::ingress(&config(7), []);
    let send = |fabric: &mut Fabric, vlan, count| {
        let frame = probe(fabric.pe(INGRESS).mac("lan"), &[vlan], INGRESS, ip("10.7.0.1"), 0);
        (0..count).for_each(|_| drop(fabric.send(INGRESS, "lan", &frame)));
        rows!(fabric, INGRESS, Interfaces, "interfaces --interface lan0")[0].counters["rx-packets"]
    };
    assert_eq!(send(&mut fabric, 7, 2), 2);
    fabric.clear(INGRESS, "counters");
    fabric.reload(INGRESS, &config(8));
    assert_eq!(send(&mut fabric, 8, 5), 5);
}

#[test]
fn a_neighbor_that_is_made_anew_forgets_that_it_was_cleared() {
    let config = Ce::config("172.16.9.7", "vrf = 'red'");
    let mut fabric = Fabric::ingress(&config, []);
    let connect =
        |fabric: &mut Fabric| Ce::connect(fabric, INGRESS, 65001, ["172.16.9.7", "fd00:9::7"]);
    let received = |fabric: &Fabric, more: &str| {
        let words = format!("sessions --neighbor 172.16.9.7{more}");
        rows!(fabric, INGRESS, Sessions, words)[0].counters["messages-received"]
    };
    connect(&mut fabric);
    fabric.clear(INGRESS, "counters");
    fabric.reload(INGRESS, &config);
    assert_eq!(received(&fabric, ""), 0);

    for text in ["", &config] {
        fabric.reload(INGRESS, text);
        fabric.advance(seconds(1));
    }
    connect(&mut fabric);
    assert!(received(&fabric, " --since-start") > 0);
    assert_eq!(received(&fabric, ""), received(&fabric, " --since-start"));
}

#[test]
fn a_bfd_session_that_is_made_anew_forgets_that_it_was_cleared() {
    let mut fabric = two_with_bfd();
    let sent =
        |fabric: &Fabric, words: &str| rows!(fabric, INGRESS, Bfd, words)[0].counters["sent"];
    fabric.advance(seconds(1));
    fabric.clear(INGRESS, "counters");
    fabric.reload(INGRESS, &watched_route(1));
    assert_eq!(sent(&fabric, "bfd"), 0);

    fabric.reload(INGRESS, "");
    fabric.reload(INGRESS, &watched_route(1));
    fabric.advance(seconds(5));
    assert!(sent(&fabric, "bfd") > 0);
    assert_eq!(sent(&fabric, "bfd"), sent(&fabric, "bfd --since-start"));
}

#[test]
fn lacp_that_starts_anew_forgets_that_it_was_cleared() {
    let config = |system| lag(&format!("lacp.system-id = '02:00:00:00:07:0{system}'"));
    let mut fabric = Fabric::ingress(&config(1), []);
    let sent = |fabric: &Fabric, words: &str| {
        let ports = rows!(fabric, INGRESS, Ports, words);
        ports.into_iter().find_map(|port| port.lacp).unwrap().sent
    };
    fabric.clear(INGRESS, "counters");
    fabric.reload(INGRESS, &config(1));
    assert!(sent(&fabric, "ports") < sent(&fabric, "ports --since-start"));

    fabric.reload(INGRESS, &config(2));
    fabric.advance(seconds(5));
    assert_eq!(sent(&fabric, "ports"), sent(&fabric, "ports --since-start"));
}
