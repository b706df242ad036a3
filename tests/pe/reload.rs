//! `plait reload` and SIGHUP.

use std::process::Output;

use nix::sys::signal::Signal;
use plait_lab::peers::Scripted;
use plait_lab::{Node, Stream};
use serde_json::{Value, json};

use crate::site::{Ask, CONFIG, FAR, HOST, Site, assert_says, edit, rows};

/// A tenant whose names come first, so that every id changes. Its neighbour needs a namespace, a
/// TAP and a listener, and its VLAN a larger MTU on the device.
const AMBER: &str = r#"
[vrf.amber]
vni = 77
route-targets = ["65000:77"]

[interface.amber0]
port = "lan"
vlan = 77
vrf = "amber"
addresses = ["10.77.0.1/24", "fd77::1/64"]

[[bgp.neighbor]]
vrf = "amber"
address = "10.77.0.2"
asn = 65077
"#;

const UPLINK: &str = r#""192.0.2.3/24", "2001:db8::3/64""#;

fn with_further_addresses(config: &str) -> String {
    edit(config, UPLINK, &format!(r#"{UPLINK}, "192.0.2.4/24", "2001:db8::4/64""#))
}

/// Without the links' states, which Linux may take a second to bring up to date.
fn addresses(node: &Node) -> String {
    let states = ["UNKNOWN", "UP", "DOWN", "LOWERLAYERDOWN"];
    let shown = node.ip("-brief address");
    shown.split_whitespace().filter(|it| !states.contains(it)).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn refusal(Output { status, stderr, .. }: Output) -> String {
    assert_eq!(status.code(), Some(1));
    String::from_utf8(stderr).unwrap()
}

#[test]
fn reloads_under_traffic_lose_nothing() {
    let Some(site) = Site::new(&[]) else { return };
    // Room for what comes while the machine stands still.
    let rings = "[port]\nuplink.rx-descriptors = 8192\nlan.rx-descriptors = 8192";
    let base = edit(CONFIG, "[port]", rings);
    let (vtep, plait) = (site.vtep(11), site.start(&base));
    let session = site.reach_far_through(&vtep);
    session.wait_until("the PE has advertised its subnets", |heard| heard.routes.len() == 2);
    let (advertised, kernel) = (session.heard().routes, addresses(&site.pe));
    let outward = FAR.map(|address| Stream::between(&site.host, &site.far, address));
    let inward = HOST.map(|address| Stream::between(&site.far, &site.host, address));
    let mut streams: Vec<_> =
        outward.into_iter().chain(inward).map(|it| it.flows(16).rate(500).start()).collect();
    streams.iter_mut().for_each(Stream::warm_up);

    let larger = with_further_addresses(&base) + AMBER;
    let other = edit(&larger, r#"["65000:5000"]"#, r#"["65000:5000", "65000:1"]"#)
        + "[underlay]\nkernel-routes = true\n[[route]]\nvrf = 'red'\nprefix = '10.9.0.0/16'\nblackhole = true\n";
    let mut decapsulated = 0;
    for (config, routes) in [(&larger, 4), (&other, 5), (&base, 2), (&other, 5), (&base, 2)] {
        plait.reload(config);
        session.wait_until("the routes follow the file", |heard| heard.routes.len() == routes);
        streams[0].wait_for_packets(50);
        let before = std::mem::replace(&mut decapsulated, plait.counter("forwarding/decapsulated"));
        assert!(decapsulated > before);
    }
    streams.into_iter().for_each(|stream| stream.stop().assert_perfect());
    session.wait_until("the routes are as at first", |heard| heard.routes == advertised);
    assert!(!session.heard().closed);
    assert_eq!((addresses(&site.pe), plait.counter("reloads/applied")), (kernel, 5));
    assert!(!plait.log().contains("WARN"), "{}", plait.log());
}

#[test]
fn a_file_that_is_refused_changes_nothing_and_the_client_says_why() {
    let Some(site) = Site::new(&[]) else { return };
    let plait = site.start(CONFIG);
    site.pe.ip("link add taken0 type veth peer name taken1");
    let state = || {
        let mtu = site.pe.ip_json("link show eth2")[0]["mtu"].clone();
        let mut routes = rows(&plait.show("routes"), "routes").to_vec();
        routes.retain(|route| route["sources"][0]["kind"] != "neighbor");
        (addresses(&site.pe), mtu, routes)
    };
    let (before, good) = (state(), with_further_addresses(CONFIG) + AMBER);

    let mistake = refusal(plait.try_reload(&edit(&good, "vni = 77", "vin = 77"), ""));
    let checked = refusal(plait.client(&format!("check {}", plait.config_path().display())));
    assert!(checked.contains("did you mean `vni`?") && mistake.starts_with(&checked), "{mistake}");

    let fixed = edit(&edit(&good, "linux:eth2", "linux:eth9"), "mtu = 1600", "mtu = 9000");
    for words in ["", "--dry-run"] {
        let keys = ["`port.lan.device` needs a restart", "`interface.core0.mtu` needs a restart"];
        assert_says(&refusal(plait.try_reload(&fixed, words)), &keys);
    }

    // These fail only after addresses, an MTU and a namespace have been made ready.
    let taken = "[interface.taken0]\nport = 'uplink'\nvlan = 9\naddresses = '10.9.0.1/24'\n";
    assert_says(&refusal(plait.try_reload(&(good.clone() + taken), "")), &["taken0"]);
    let _listener = site.pe.enter(|| std::net::TcpListener::bind("0.0.0.0:1790").unwrap());
    let port = edit(&good, "[port]", "[bgp]\nport = 1790\n[port]");
    assert_says(&refusal(plait.try_reload(&port, "")), &["BGP cannot listen on 0.0.0.0:1790"]);

    let plan: Value =
        serde_json::from_slice(&plait.try_reload(&good, "--dry-run --json").stdout).unwrap();
    let changes = json!([
        { "action": "add", "table": "bgp.neighbor 10.77.0.2 in amber", "keys": [] },
        { "action": "add", "table": "interface.amber0", "keys": [] },
        { "action": "change", "table": "interface.core0", "keys": ["addresses"] },
        { "action": "add", "table": "vrf.amber", "keys": [] },
    ]);
    assert_eq!((&plan["outcome"], &plan["changes"]), (&json!("planned"), &changes));
    assert_eq!(state(), before);
    assert_eq!(
        ["applied", "refused"].map(|name| plait.counter(&format!("reloads/{name}"))),
        [0, 4]
    );
    assert_says(&plait.reload(CONFIG), &["already runs as"]);
}

#[test]
fn sighup_brings_a_neighbor_and_a_daemons_routes_and_a_change_resets_only_its_own() {
    let Some(site) = Site::new(&[]) else { return };
    let plait = site.start(CONFIG);
    let first = site.session();
    let config = with_further_addresses(CONFIG)
        + "[underlay]\nkernel-routes = true\n[[bgp.neighbor]]\naddress = '2001:db8::254'\nasn = 65000\n";
    std::fs::write(plait.config_path(), &config).unwrap();
    plait.process().signal(Signal::SIGHUP);
    plait.wait_for_log("the configuration is reloaded");
    assert_says(&plait.log(), &["reload: add     bgp.neighbor 2001:db8::254"]);
    let second = Scripted::connect(&site.reflector, 65000, "192.0.2.253", "2001:db8::4");
    site.pe.route("10.8.0.0/16 via 192.0.2.254 dev core0 proto ospf");
    plait.wait_for_next_hops("10.8.0.0/16", &["192.0.2.254"]);
    plait.wait_for_sessions(2);

    let printed = plait.reload(&(config + "hold-time = 30\n" + AMBER));
    assert_says(
        &printed,
        &[
            "change  bgp.neighbor 2001:db8::254: hold-time",
            "end     the BGP session with 2001:db8::254",
        ],
    );
    second.wait_until("the session ends", |heard| heard.closed);
    let cease = second.heard().notification.unwrap();
    assert_eq!(((cease.code, cease.subcode), first.heard().closed), ((6, 6), false));
    assert_eq!(rows(&plait.show("neighbors"), "sessions").len(), 3);
    plait.wait_for_next_hops("10.8.0.0/16", &["192.0.2.254"]);
    site.pe.ip("route del 10.8.0.0/16");
    plait.wait_for_next_hops("10.8.0.0/16", &[]);
}
