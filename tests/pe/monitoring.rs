//! Metrics, the log as JSON, and `plait top` on a terminal.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use nix::unistd::{Pid, getpgid};
use plait_lab::{Lab, Node, PATIENCE, Plait, Stream, wait_for, wait_until};
use serde_json::{Value, json};

use crate::aliasing::{ALL_ACTIVE, join, per_es};
use crate::observing::WITHOUT_PORTS;
use crate::site::{BINARY, CONFIG, FAR, Site, assert_says, refusal, rows};

const MANUAL: &str = include_str!("../../docs/monitoring.md");
const DASHBOARD: &str = include_str!("../../packaging/grafana/plait.json");

/// Something of every kind that has metrics. The two bundles are each other's LACP partners.
const MORE: &str = r#"
[metrics]
[segment.ce1]
ce = { vrf = "red", address = "198.51.100.2" }
[bridge.web]
vni = 10
route-targets = "65000:10"
ports = [{ port = "lan", vlan = 10 }]
[[route]]
prefix = "203.0.113.0/24"
via = "192.0.2.254"
bfd = true
[port.left]
device = "linux:eth3"
[port.right]
device = "linux:eth4"
[bundle]
a = { ports = "left", lacp = { system-id = "02:00:00:00:00:0a", rate = "fast" } }
b = { ports = "right", lacp = { system-id = "02:00:00:00:00:0b", rate = "fast" } }
"#;

fn connect(node: &Node, address: &str) -> std::io::Result<TcpStream> {
    node.enter(|| TcpStream::connect(address))
}

#[track_caller]
fn scrape(node: &Node, address: &str) -> String {
    let (mut stream, mut response) = (connect(node, address).unwrap(), String::new());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: pe\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert_says(head, &["HTTP/1.1 200", &format!("Content-Length: {}\r", body.len())]);
    body.into()
}

fn samples(text: &str) -> BTreeMap<&str, f64> {
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    lines
        .map(|line| line.rsplit_once(' ').unwrap())
        .map(|it| (it.0, it.1.parse().unwrap()))
        .collect()
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("plait_")).collect()
}

#[test]
fn metrics_are_sound_documented_and_outlast_a_clear() {
    const ADDRESS: &str = "127.0.0.1:9179";
    let Some(site) = Site::new(&["promtool"]) else { return };
    site.lab.link(&site.pe, "eth3", &site.pe, "eth4");
    let (vtep, plait) = (site.vtep(11), site.start(&format!("{CONFIG}{MORE}")));
    let session = site.reach_far_through(&vtep);
    join(&session, &vtep, ALL_ACTIVE);
    plait.wait_until_shown("segments", |shown| !rows(shown, "remote").is_empty());
    session.withdraw([per_es(&vtep)]);
    for events in ["--kind mass-withdrawal", "--kind lacp --port left"] {
        plait.wait_until_shown(&format!("events {events}"), |it| !rows(it, "events").is_empty());
    }
    assert!(connect(&site.pe, "192.0.2.3:9179").is_err(), "it listens beyond loopback");

    let before = scrape(&site.pe, ADDRESS);
    Stream::between(&site.host, &site.far, FAR[0]).count(100).start().finish();
    assert!(plait.client("clear counters").status.success());
    let text = scrape(&site.pe, ADDRESS);
    let (before, after) = (samples(&before), samples(&text));
    for (series, value) in before.iter().filter(|(series, _)| series.contains("_total")) {
        assert!(after[series] >= *value, "{series} has fallen");
    }
    let received = r#"plait_interface_receive_packets_total{interface="red0",vrf="red"}"#;
    assert!(after[received] - before[received] >= 100.0);
    for (series, value) in [
        (r#"plait_convergence_seconds_count{kind="mass-withdrawal"}"#, 1.0),
        (r#"plait_bgp_session_up{neighbor="192.0.2.254",vrf="underlay",interface="core0"}"#, 1.0),
        (r#"plait_resource_limit{resource="macs"}"#, 4_194_304.0),
    ] {
        assert_eq!(after.get(series), Some(&value), "{series} in {text}");
    }

    // Prometheus's own parser, which also holds names to its conventions.
    let file = site.lab.write("metrics.txt", &text);
    site.pe.run("sh", &["-c", r#"promtool check metrics < "$0""#, file.to_str().unwrap()]);
    let families = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    assert_eq!(metric_names(MANUAL), families.collect());
    let missing = &metric_names(DASHBOARD) - &metric_names(&text);
    assert!(missing.is_empty(), "{missing:?}");

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = rows(&dashboard, "panels").iter().filter(|panel| panel["type"] != "row");
    let queries = panels.flat_map(|it| rows(it, "targets")).map(|it| it["expr"].as_str().unwrap());
    let alerts = MANUAL.split("| Alert on").nth(1).unwrap().lines();
    let alerts = alerts.filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let rule =
        |query: &str| json!({ "alert": "a", "expr": query.replace("$__rate_interval", "1m") });
    let rules: Vec<_> = queries.chain(alerts).map(rule).collect();
    assert!(rules.len() > 20);
    let rules = json!({ "groups": [{ "name": "all", "rules": rules }] });
    let file = site.lab.write("rules.yml", rules.to_string());
    site.pe.run("promtool", &["check", "rules", "--lint=none", file.to_str().unwrap()]);
}

#[test]
fn silent_clients_lose_their_seats_and_a_taken_port_is_an_error() {
    const ADDRESS: &str = "[::1]:9100";
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (node, config) = (lab.node("pe"), "metrics = { address = '::1', port = 9100 }\n");
    let plait = Plait::start(&node, BINARY, WITHOUT_PORTS);
    assert!(connect(&node, "127.0.0.1:9179").is_err(), "metrics are on unasked");
    plait.stop();

    let _plait = Plait::start(&node, BINARY, &[WITHOUT_PORTS, config].concat());
    let mut silent = [(); 8].map(|()| connect(&node, ADDRESS).unwrap());
    assert_says(&scrape(&node, ADDRESS), &["plait_router_info{id=\"192.0.2.1\""]);
    silent[0].set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(silent[0].read_to_end(&mut Vec::new()).unwrap(), 0);
    let words = ["cannot serve metrics on [::1]:9100", "[metrics]"];
    assert_says(&refusal(&node, &[WITHOUT_PORTS, config].concat()), &words);
}

#[test]
fn every_line_of_the_log_is_json_and_top_leaves_the_terminal_as_it_was() {
    let Some(lab) = Lab::for_test(&["script"]) else { return };
    let node = lab.node("pe");
    let (config, socket) = (lab.write("pe.toml", WITHOUT_PORTS), lab.directory().join("socket"));
    let (config, socket) = (config.to_str().unwrap(), socket.to_str().unwrap());
    let run = ["run", "--log-format", "json", "--config", config, "--socket", socket];
    let router = node.spawn(BINARY, &run);
    router
        .wait_until_ready(|| node.try_run(BINARY, &["show", "--socket", socket]).status.success());
    let second = node.try_run(BINARY, &run);
    let last_words: Value = serde_json::from_slice(&second.stderr).unwrap();
    assert_eq!((second.status.code(), &last_words["level"]), (Some(1), &json!("ERROR")));

    let piped = node.try_run(BINARY, &["top", "--socket", socket]);
    assert_says(&String::from_utf8_lossy(&piped.stderr), &["needs a terminal"]);
    let screen = lab.write("screen", "");
    let session = "stty rows 24 cols 80; was=$(stty -g); \"$PLAIT\" top --socket \"$SOCKET\" \
                   && test \"$was\" = \"$(stty -g)\"";
    let labs_group = getpgid(Some(Pid::from_raw(router.id().cast_signed()))).unwrap();
    let mut terminal = Command::new("script")
        .args(["--quiet", "--return", "--command", session, "/dev/null"])
        .envs([("PLAIT", BINARY), ("SOCKET", socket), ("SHELL", "/bin/sh")])
        .process_group(labs_group.as_raw())
        .stdin(Stdio::piped())
        .stdout(std::fs::File::create(&screen).unwrap())
        .spawn()
        .unwrap();
    let shows =
        |text: &str| String::from_utf8_lossy(&std::fs::read(&screen).unwrap()).contains(text);
    wait_until("top shows the router", PATIENCE, || shows("192.0.2.1"));
    router.stop();
    wait_until("top misses the router", PATIENCE, || shows("old:"));
    terminal.stdin.as_mut().unwrap().write_all(b"q").unwrap();
    wait_for("top ends", PATIENCE, || terminal.try_wait().unwrap());
    // It has left the alternate screen, and shows the cursor.
    assert!(terminal.wait().unwrap().success() && shows("\x1b[?1049l") && shows("\x1b[?25h"));

    let log = router.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["id"] == "192.0.2.1" && line["level"] == "INFO"), "{log}");
}
