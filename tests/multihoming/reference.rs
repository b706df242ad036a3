//! The reference configuration, and what it puts on the wire.

use std::io::Write;
use std::path::Path;

use plait_lab::peers::{Lag, Ovs, Scripted};
use plait_lab::tshark::Capture;
use plait_lab::{PATIENCE, Plait, wait_for};

use crate::decode::{self, Route, latest};
use crate::frames::{HOST_MAC, arp_request};
use crate::observe;
use crate::topology::{ESI, PLAIT, wait_for_segment};

const PE: &str = "192.0.2.3";
const HOST: &str = "198.51.100.7";

const TARGET: &str = "0002fde800001388";
const VXLAN: &str = "030c000000000008";
const ES_IMPORT: &str = "0602112233445566";
const ROUTERS_MAC: &str = "0603020000000003";

fn reference() -> Option<String> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/configs/multihomed.toml");
    let config = std::fs::read_to_string(&path).ok();
    if config.is_none() {
        // The test harness would swallow what `eprintln!` says in a test that passes.
        let _ = writeln!(std::io::stderr(), "skipped: needs {}", path.display());
    }
    config
}

fn runs(with_lacp: bool, vlans: &[u16], ethernet_tag: &str) {
    let (Some(mut config), Some(lab)) = (reference(), observe::lab(&["tshark"])) else { return };
    if with_lacp {
        config = config.replace("# lacp", "lacp");
    }
    match vlans {
        [] => {}
        [vlan] => config = config.replace("# add vlan", &format!("\nvlan = {vlan} #")),
        _ => config = config.replace("# add vlan", &format!("\nvlan = {vlans:?} #")),
    }
    let [pe, ce, rr] = ["pe", "ce", "rr"].map(|name| lab.node(name));
    let uplink = lab.link(&rr, "eth0", &pe, "eth1").near;
    let mut core = uplink.address("192.0.2.254/24").wire();
    let mut lan = lab.link(&ce, "eth1", &pe, "eth2").near.silence().wire();
    if with_lacp {
        lab.link(&ce, "eth2", &lab.node("absent"), "eth0");
        Ovs::start(&ce, Lag::LacpFast, &["eth1", "eth2"]);
    }
    let plait = Plait::start(&pe, PLAIT, &config);
    let _peer = Scripted::connect(&rr, 65000, "192.0.2.254", PE);
    wait_for_segment(&plait, "es1", |segment| segment["state"] == "up");

    let request = arp_request(vlans, HOST, "198.51.100.1");
    lan.send(&request);
    let reply = lan.expect("an ARP reply", |frame| frame.starts_with(&HOST_MAC));
    let tags_and_type = 12..14 + 4 * vlans.len();
    assert_eq!(reply[tags_and_type.clone()], request[tags_and_type]);

    let routes = wait_for("the host's two routes", PATIENCE, || {
        Some(decode::routes(&rr, &mut core, PE))
            .filter(|routes| routes.iter().filter(|it| it.field("ip.addr") == HOST).count() == 2)
    });
    assert!(routes.iter().all(|route| route.field("esi") == ESI), "{routes:?}");
    check_segment_routes(&routes);
    check_host_routes(&routes, ethernet_tag);
    Capture::of(&mut core).assert_well_formed("bgp.evpn.nlri");
    let actor = "lacp.actor.sysid == 02:00:00:00:e5:01 && lacp.actor.key == 1 \
        && lacp.actor.state.timeout == 1 && lacp.actor.state.distributing == 1";
    Capture::of(&mut lan).assert_well_formed(if with_lacp { actor } else { "arp" });
}

fn check_segment_routes(routes: &[Route]) {
    let discovery = latest(routes, |route| route.field("rt") == "4");
    assert_eq!(discovery.field("ip.addr"), PE);
    assert!(discovery.field("rd").starts_with("00:01:c0:00:02:03"), "{discovery:?}");
    assert_eq!(discovery.communities(), [ES_IMPORT]);

    let per_es = latest(routes, Route::is_per_es);
    assert!(per_es.field("rd").starts_with("00:01:c0:00:02:03"));
    assert_eq!(per_es.label(), 0);
    assert_eq!(per_es.communities(), [TARGET, VXLAN, "0601000000000000"]);

    let per_evi = latest(routes, Route::is_per_evi);
    assert_eq!((per_evi.field("etag").as_str(), per_evi.label()), ("0", 5000));
    assert_eq!(per_evi.communities(), [TARGET, VXLAN, ROUTERS_MAC, "0604000200000000"]);
    assert_eq!(per_evi.attribute("ext_com_evpn.l2attr.flag_p"), "1");
}

fn check_host_routes(routes: &[Route], ethernet_tag: &str) {
    let mac_ip: Vec<_> = routes.iter().filter(|route| route.field("rt") == "2").collect();
    let [sync] = mac_ip[..] else { panic!("one host, but {mac_ip:?}") };
    let fields = ["etag", "mac_addr", "ip.addr", "len"].map(|name| sync.field(name));
    // That length leaves room for one label only.
    assert_eq!(fields, [ethernet_tag, "02:00:00:00:aa:01", HOST, "37"]);
    assert_eq!(sync.label(), 0);
    assert_eq!(sync.communities(), [ES_IMPORT, "060afde800001388"]);

    let host = latest(routes, |route| route.field("rt") == "5" && route.field("ip.addr") == HOST);
    let fields = ["etag", "prefix_len", "ipv4.gtw_addr"].map(|name| host.field(name));
    assert_eq!(fields, ["0", "32", "0.0.0.0"]);
    assert_eq!(host.label(), 5000);
    assert_eq!(host.communities(), [TARGET, VXLAN, ROUTERS_MAC]);
}

#[test]
fn it_runs_as_it_is() {
    runs(false, &[], "0");
}

#[test]
fn it_runs_with_lacp() {
    runs(true, &[], "0");
}

#[test]
fn it_runs_with_one_tag() {
    runs(false, &[10], "10");
}

#[test]
fn it_runs_with_lacp_and_two_tags() {
    runs(true, &[10, 20], &(10 << 12 | 20).to_string());
}
