//! `plait doctor`, on real devices. `dataplane/ports` tests it on made-up hardware.

use std::net::TcpListener;
use std::path::Path;

use plait_lab::{Lab, Node, Plait};
use serde_json::Value;

use crate::BINARY;

/// Each finding that is not in order, as "verdict subject" and its remedy.
fn examine(node: &Node, command: &[&str]) -> Vec<(String, String)> {
    let output = node.try_run(command[0], &[&command[1..], &["--json"]].concat());
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(if report["would_start"] == true { 0 } else { 1 }));
    let findings = report["findings"].as_array().unwrap().iter();
    let summary = |finding: &Value| {
        let [verdict, subject, remedy] =
            ["verdict", "subject", "remedy"].map(|key| finding[key].as_str().unwrap());
        (format!("{verdict} {subject}"), remedy.to_owned())
    };
    // These depend on the machine that runs the test.
    let is_ours = |it: &&Value| it["subject"] != "cores" && it["subject"] != "huge pages";
    findings.filter(|it| it["verdict"] != "ok").filter(is_ours).map(summary).collect()
}

fn heads(findings: &[(String, String)]) -> Vec<&str> {
    findings.iter().map(|(head, _)| head.as_str()).collect()
}

#[test]
fn following_its_remedies_leads_from_the_starting_file_to_a_running_router() {
    let Some(lab) = Lab::for_test(&["nsenter", "setpriv"]) else { return };
    let (node, file) = (lab.node("pe"), lab.directory().join("pe.toml"));
    let doctor = [BINARY, "doctor", file.to_str().unwrap()];
    assert_eq!(heads(&examine(&node, &doctor)), ["problem configuration"]);
    node.run(BINARY, &[Path::new("init"), &file]);
    assert_eq!(heads(&examine(&node, &doctor)), ["problem port fabric", "problem port tenants"]);

    node.ip("netns add host");
    node.ip("link add ens1 type veth peer name it's$here");
    node.ip("link add ens2 type veth peer name eth0 netns host");
    node.ip("address add 192.0.2.1/24 dev ens1");
    node.ip("link add fabric0 type bridge");
    let bgpd = node.enter(|| TcpListener::bind("0.0.0.0:179")).unwrap();
    let state = || (node.ip("-details address"), node.run("ls", &["-AR", "/run"]));
    let before = state();
    let findings = examine(&node, &doctor);
    assert_eq!(state(), before);
    let expected = ["problem port fabric", "warning port tenants", "problem BGP", "problem kernel"];
    assert_eq!(heads(&findings), expected);

    drop(bgpd);
    node.ip("link delete fabric0");
    node.run("sh", &["-c", findings[0].1.split('`').nth(1).unwrap()]);
    let findings = examine(&node, &doctor);
    assert_eq!(heads(&findings), ["warning port fabric", "warning port tenants"]);
    for (_, remedy) in findings {
        node.run("sh", &["-c", &format!("PATH=$PATH:/usr/sbin; {}", &remedy["run: ".len()..])]);
    }
    assert_eq!(examine(&node, &doctor), []);

    let powerless = examine(&node, &[&["setpriv", "--bounding-set=-all"], &doctor[..]].concat());
    for head in ["problem port fabric", "problem BGP", "problem kernel"] {
        assert!(
            powerless.iter().any(|it| it.0 == head && it.1.contains("as root")),
            "{powerless:?}"
        );
    }

    let router = Plait::start(&node, BINARY, &std::fs::read_to_string(&file).unwrap());
    assert!(heads(&examine(&node, &doctor)).contains(&"problem port fabric"));
    let restart = router.client(&format!("doctor --config {}", file.display()));
    assert!(restart.status.success(), "{}", String::from_utf8_lossy(&restart.stdout));
}
