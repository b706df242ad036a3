//! Starting, stopping and being killed.

use std::fs;

use plait_lab::peers::Scripted;
use plait_lab::{Node, PATIENCE, Plait, Signal, wait_until};

use crate::site::{Ask, BINARY, CONFIG, GATEWAY, Site, assert_says, attach, edit, refusal, rows};

/// All that a PE might change in its node.
fn state(node: &Node) -> Vec<String> {
    let mut state = Vec::new();
    for link in node.ip_json("-details link show").as_array().unwrap() {
        let name = link["ifname"].as_str().unwrap();
        let flags = link["flags"].as_array().unwrap().iter().filter(|flag| *flag != "NO-CARRIER");
        let flags: Vec<_> = flags.map(ToString::to_string).collect();
        let [mtu, promiscuity, alias] = ["mtu", "promiscuity", "ifalias"].map(|key| &link[key]);
        state.push(format!("{name} {flags:?} {mtu} {promiscuity} {alias}"));
        state.push(node.run("ethtool", &["-k", name]));
        for family in ["ipv4", "ipv6"] {
            node.enter(|| {
                for file in fs::read_dir(format!("/proc/sys/net/{family}/conf/{name}")).unwrap() {
                    let path = file.unwrap().path();
                    state.push(format!("{path:?} {:?}", fs::read_to_string(&path).ok()));
                }
            });
        }
    }
    state.push(node.ip("-4 address show"));
    state.push(node.ip("-4 route show table all"));
    state
}

#[track_caller]
fn assert_state(node: &Node, expected: &[String]) {
    let state = state(node);
    let changes: Vec<_> = state.iter().zip(expected).filter(|(now, then)| now != then).collect();
    assert!(changes.is_empty() && state.len() == expected.len(), "(now, before): {changes:#?}");
}

#[test]
fn a_signal_ends_the_session_and_puts_the_devices_back() {
    let Some(site) = Site::new(&[]) else { return };
    site.lan.near.set("mtu 1400 down");
    site.pe.run("ethtool", &["-K", "eth1", "gro", "on"]);
    let found = state(&site.pe);

    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let plait = site.start(CONFIG);
        let session = site.session();
        plait.wait_for_sessions(1);
        assert_ne!(state(&site.pe), found);

        plait.process().signal(signal);
        assert_eq!(plait.process().wait().code(), Some(0), "after {signal}");
        assert_state(&site.pe, &found);
        session.wait_until("the session ends", |heard| heard.closed);
        let cease = session.heard().notification.expect("a NOTIFICATION");
        assert_eq!((cease.code, cease.subcode), (6, 2), "not an administrative shutdown");
        assert!(plait.log().trim_end().ends_with("plait has stopped"), "{}", plait.log());
    }
}

#[test]
fn a_tap_has_a_carrier_only_while_its_link_has() {
    let Some(site) = Site::new(&[]) else { return };
    site.uplink.far.cut();
    let _plait = site.start(CONFIG);
    let tap = site.pe.device("core0");
    assert!(!tap.has_carrier());

    site.uplink.far.restore();
    wait_until("the TAP has a carrier", PATIENCE, || tap.has_carrier());
    site.pe.wait_for_ping("192.0.2.254");
    site.uplink.far.cut();
    wait_until("the TAP loses its carrier", PATIENCE, || !tap.has_carrier());
}

#[test]
fn a_start_that_fails_halfway_puts_the_devices_back() {
    let Some(site) = Site::new(&[]) else { return };
    site.pe.ip("link add core0 type bridge");
    let found = state(&site.pe);
    assert_says(&refusal(&site.pe, CONFIG), &["\"core0\" exists", "rename the interface"]);
    assert_state(&site.pe, &found);
}

#[test]
fn it_starts_again_after_a_kill_and_still_puts_the_devices_back() {
    let Some(site) = Site::new(&[]) else { return };
    let (vtep, folder) = (site.vtep(11), site.lab.directory().display());
    site.lan.near.set("mtu 1400 alias tenants down");
    site.pe.run("ethtool", &["-K", "eth1", "gro", "on"]);
    let found = state(&site.pe);
    let config = edit(CONFIG, "vni = 5000", "vni = 5000\nnamespace = 'red'");
    let config = edit(&config, "vrf = \"red\"", "vrf = 'red'\nanycast-vtep = '192.0.2.112'");
    let ports = format!(
        "[port]\nmemif.device = 'memif:{folder}/memif'\nvhost.device = 'vhost:{folder}/vhost'
        null.device = 'dpdk:net_null0,no-rx=1'"
    );
    let route = "[[route]]\nprefix = '10.255.0.0/24'\nvia = '192.0.2.254'";
    let mut plait = site.start(&(edit(&config, "[port]", &ports) + route));
    let assert_works = || {
        let session = site.reach_far_through(&vtep);
        wait_until("the anycast VTEP is offered", PATIENCE, || {
            site.pe.ip("address show core0").contains("192.0.2.112")
        });
        assert_says(&site.pe.ip("route show 10.255.0.0/24"), &["via 192.0.2.254"]);
        assert_says(&site.pe.ip("-netns red address show red0"), &GATEWAY);
        session
    };

    for _ in 0..2 {
        let old_session = assert_works();
        plait.kill();
        drop(old_session);
        assert!(!site.pe.ip("address show").contains("192.0.2.112"));
        assert_eq!(site.pe.ip("-4 route show"), "");
        plait.restart();
    }
    assert_works();
    assert!(plait.stop().success());
    assert_state(&site.pe, &found);
}

#[test]
fn the_link_of_a_static_lag_stays_down_after_a_stop() {
    let Some(site) = Site::new(&[]) else { return };
    let segment = "[segment.es1]\nport = 'lan'\nesi = '00:11:22:33:44:55:66:77:00:01'";
    let plait = site.start(&format!("{CONFIG}{segment}\n[evpn]\nstartup-delay = 0"));
    site.host.wait_for_ping(GATEWAY[0]);
    assert!(plait.stop().success());
    wait_until("only the uplink is up", PATIENCE, || {
        !site.lan.far.has_carrier() && site.uplink.far.has_carrier()
    });
}

#[test]
fn the_first_attempt_to_reach_a_neighbor_finds_the_routes_in_place() {
    let Some(site) = Site::new(&[]) else { return };
    site.reflector.device("lo").address("10.255.0.254/32");
    let listening = Scripted::listen(&site.reflector, 65000, "192.0.2.254", "10.255.0.254");
    let config = edit(CONFIG, "192.0.2.254", "10.255.0.254")
        + r#"connect-retry = "1h"
        [[route]]
        prefix = "10.255.0.0/24"
        via = "192.0.2.254""#;

    // Losing a race takes a few tries.
    for _ in 0..5 {
        let plait = site.start(&config);
        let _session = listening.accept();
        assert_eq!(plait.counter("drops/no-route"), 0);
        plait.stop();
    }
}

#[test]
fn stopping_logs_nothing_of_a_session_that_never_was() {
    let Some(site) = Site::new(&[]) else { return };
    site.reflector.device("eth0").cut();
    let plait = site.start(CONFIG);
    plait.stop();
    assert!(!plait.log().contains("sent"), "{}", plait.log());
}

#[test]
fn two_instances_share_a_namespace_but_no_device() {
    let Some(site) = Site::new(&[]) else { return };
    let (other_host, gateways) = (site.lab.node("other"), ["203.0.113.1", "2001:db8:113::1"]);
    attach(&site.lab, &site.pe, "eth3", &other_host, ["203.0.113.2", "2001:db8:113::2"], gateways);
    let other = r#"
        router = { id = "203.0.113.1", asn = 65001 }
        port.lan.device = "linux:eth3"
        interface.core1 = { port = "lan", addresses = "203.0.113.1/24" }
        bgp = { port = 1179, neighbor = [{ address = "203.0.113.2", asn = 65001 }] }
    "#;

    let first = site.start(CONFIG);
    let thief = refusal(&site.pe, &edit(other, "eth3", "eth2"));
    assert_says(&thief, &["\"eth2\" is already a port of a running plait"]);
    assert_says(&refusal(&site.pe, &edit(other, "1179", "179")), &["179", "[bgp] port"]);
    let second = Plait::start(&site.pe, BINARY, other);

    other_host.wait_for_ping(gateways[0]);
    assert_eq!(rows(&second.show("interfaces"), "interfaces")[0]["name"], "core1");
    assert!(second.stop().success());
    site.host.wait_for_ping(GATEWAY[0]);
    let _session = site.session();
    first.wait_for_sessions(1);
}
