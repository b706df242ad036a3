//! `check`, `show` and the other client commands.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::process::{Command, Output};

use plait_lab::Lab;
use serde_json::{Value, json};

use crate::aliasing::{ALL_ACTIVE, join};
use crate::site::{Ask, BINARY, CONFIG, HOST, Site, assert_says, edit, reference, refusal, rows};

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
