//! `check`, `show` and the other client commands.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::process::{Command, Output};

use plait_lab::Lab;
use serde_json::{Value, json};

use crate::aliasing::{ALL_ACTIVE, join};
use crate::site::{BINARY, CONFIG, HOST, Site, assert_says, edit, reference, refusal, rows};

/// The exit status, the output and the errors.
fn plait(arguments: &[&str]) -> (i32, String, String) {
    let Output { status, stdout, stderr } = Command::new(BINARY).args(arguments).output().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

#[track_caller]
fn assert_fails(arguments: &[&str], expected: i32, words: &[&str]) {
    let (status, output, errors) = plait(arguments);
    assert_eq!((status, output.as_str()), (expected, ""), "{errors}");
    assert_says(&errors, words);
}

#[test]
fn the_version_names_the_commit_and_dpdk() {
    let (status, output, _) = plait(&["--version"]);
    assert_eq!(status, 0);
    assert_says(&output, &[concat!("plait ", env!("CARGO_PKG_VERSION")), "commit ", "DPDK 2"]);
}

#[test]
fn check_passes_the_reference_configurations() {
    let lab = Lab::new();
    for (name, summary) in [
        ("remote.toml", "192.0.2.3 with 2 ports, 2 interfaces, 1 VRF, 0 segments"),
        ("multihomed.toml", "192.0.2.3 with 2 ports, 2 interfaces, 1 VRF, 1 segment"),
        ("appliance.toml", "10.255.0.1 with 3 ports, 3 interfaces, 1 VRF, 1 segment, 3 static"),
    ] {
        let Some(config) = reference(name) else { return };
        let (status, output, errors) = plait(&["check", lab.write(name, config).to_str().unwrap()]);
        assert_eq!((status, errors.as_str()), (0, ""));
        assert_says(&output, &["ok: ", summary]);
    }
}

#[test]
fn a_mistake_is_refused_with_its_line_its_word_and_a_remedy() {
    let lab = Lab::new();
    for (old, new, word, remedy) in [
        ("mtu = 1600", "mut = 1600", "`mut`", "`mtu`"),
        ("vrf = \"red\"", "vrf = \"rde\"", "`rde`", "`red`"),
        ("vni = 5000", "vni = 16777216", "16777216", "16777215"),
        ("linux:eth2", "linux:eth1", "eth1", "help: "),
    ] {
        let line = 1 + CONFIG.lines().position(|line| line.contains(old)).unwrap();
        let file = lab.write("bad.toml", edit(CONFIG, old, new));
        let file = file.to_str().unwrap();
        let words = [&format!("bad.toml:{line}:"), word, remedy];
        assert_fails(&["check", file], 1, &words);
        assert_fails(&["run", "--config", file], 1, &words);
    }
    assert_fails(&["check", "/no/such.toml"], 1, &["/no/such.toml", "No such file"]);
}

#[test]
fn a_client_says_why_it_has_no_answer() {
    let lab = Lab::new();
    let path = lab.directory().join("socket");
    let show = ["show", "routes", "--socket", path.to_str().unwrap()];
    assert_fails(&show, 1, &["no router answers", show[3], "plait run"]);
    assert_fails(&["show", "roots"], 2, &["'roots'", "routes"]);
    assert_fails(&["run"], 2, &["--config"]);

    let listener = UnixListener::bind(&path).unwrap();
    for (answer, words) in [("", "did not finish"), ("220 ready\n", "unreadable")] {
        for format in [&[][..], &["--json"]] {
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    let (mut client, _) = listener.accept().unwrap();
                    BufReader::new(&client).lines().next();
                    client.write_all(answer.as_bytes()).unwrap();
                });
                assert_fails(&[&show, format].concat(), 1, &[words]);
            });
        }
    }
    drop(listener);
    assert_fails(&show, 1, &["no router answers"]);
}

#[test]
fn a_missing_or_used_device_is_refused_with_a_remedy() {
    let Some(site) = Site::new(&[]) else { return };
    assert_says(&refusal(&site.pe, &edit(CONFIG, "eth2", "eth9")), &["linux:eth9", "ip link"]);
    site.lan.near.address("203.0.113.1/24");
    assert_says(&refusal(&site.pe, CONFIG), &["203.0.113.1/24", "ip address flush dev eth2"]);
}

#[test]
fn every_topic_shows_as_a_table_and_as_json() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let segment = "[segment.ce1]\nce = { vrf = \"red\", address = \"203.0.113.9\" }";
    let plait = site.start(&format!("{CONFIG}{segment}"));
    let session = site.reach_far_through(&vtep);
    join(&session, &vtep, ALL_ACTIVE);
    plait.wait_until_shown("segments", |shown| {
        shown.pointer("/remote/0/pes/0/per_evi") == Some(&json!(true))
    });
    let (host_mac, lan_mac) = (site.lan.far.mac().to_string(), site.lan.near.mac().to_string());
    let esi = "00:11:22:33:44:55:66:77:88:99";

    let has_line = |topic: &str, cells: &[&str]| {
        let table = String::from_utf8(plait.client(&format!("show {topic}")).stdout).unwrap();
        let has_cells = |line: &str| cells.iter().all(|cell| line.contains(cell));
        assert!(table.lines().any(has_cells), "no line has {cells:?}:\n{table}");
    };
    has_line("neighbors", &["192.0.2.254", "65000", "Established"]);
    has_line("neighbors", &["red0", HOST[0], &host_mac, "reachable"]);
    has_line("bgp", &["RT-5", "10.1.0.0/24", "192.0.2.254", "192.0.2.11", "7011", "65000:5000"]);
    has_line("routes", &["red", "2001:db8:1::/64", "evpn", "100%", "192.0.2.11 vxlan 7011"]);
    has_line("segments", &["ce1", "04:cb:00:71:09:00:00:00:00:00", "down"]);
    has_line("segments", &[esi, "red", "all-active", "192.0.2.11", "100%"]);
    has_line("interfaces", &["red0", "lan", "up", &lan_mac, "1500", "198.51.100.1/24"]);
    has_line("interfaces", &["uplink", "linux:eth1", "net_af_packet", "up"]);
    has_line("counters", &["forwarding", "encapsulated"]);

    let has_row = |topic: &str, section: &str, fields: Value| {
        let (shown, fields) = (plait.show(topic), fields.as_object().unwrap());
        let has_fields = |row: &&Value| fields.iter().all(|(key, it)| row[key] == *it);
        assert_eq!(rows(&shown, section).iter().filter(has_fields).count(), 1, "{shown:#}");
    };
    has_row("neighbors", "sessions", json!({ "state": "Established", "routes_received": 4 }));
    has_row("neighbors", "hosts", json!({ "address": HOST[1], "mac": host_mac }));
    has_row("bgp", "paths", json!({ "prefix": "10.1.0.0/24", "labels": [7011], "best": true }));
    has_row("routes", "routes", json!({ "vrf": "red", "prefix": "10.1.0.0/24" }));
    has_row("segments", "local", json!({ "name": "ce1", "state": "down" }));
    has_row("segments", "remote", json!({ "esi": esi, "mode": "all-active" }));
    has_row("interfaces", "interfaces", json!({ "name": "core0", "mtu": 1600, "up": true }));
    has_row("interfaces", "ports", json!({ "device": "linux:eth2", "up": true }));
    assert!(plait.counter("forwarding/decapsulated") >= 2);

    // The table leaves out what has not happened.
    assert_eq!(plait.counter("drops/tunnel-loop"), 0);
    let table = String::from_utf8(plait.client("show counters").stdout).unwrap();
    assert!(!table.contains("tunnel-loop"), "{table}");
}
