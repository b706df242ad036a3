//! `plait demo`.

use std::fs;
use std::path::Path;

use plait_lab::{Lab, PATIENCE, Process, Signal, wait_until};

use crate::site::BINARY;

/// The id and the arguments of each process that has this parent.
fn children(parent: &Process) -> Vec<(String, Vec<String>)> {
    let parent = format!("\nPPid:\t{}\n", parent.id());
    let ids =
        fs::read_dir("/proc").unwrap().filter_map(|it| it.ok()?.file_name().into_string().ok());
    let is_child = |id: &String| {
        fs::read_to_string(format!("/proc/{id}/status")).is_ok_and(|it| it.contains(&parent))
    };
    ids.filter(is_child).map(|id| (id.clone(), arguments(&id))).collect()
}

/// None for a process that has ended.
fn arguments(id: &str) -> Vec<String> {
    let line = fs::read_to_string(format!("/proc/{id}/cmdline")).unwrap_or_default();
    line.split_terminator('\0').map(str::to_owned).collect()
}

/// Starts the demo, does something once its traffic flows, and checks that it leaves nothing.
fn run_demo(lab: &Lab, meanwhile: impl FnOnce(&Process)) -> Process {
    let machine = lab.node("machine");
    let traces = || (machine.ip("link show"), machine.run("ls", &["-AR", "/run"]));
    let found = traces();
    let demo = machine.spawn(BINARY, &["demo"]);
    demo.wait_until_ready(|| demo.log().contains("via PE1"));
    let children = children(&demo);
    let routers = children.iter().filter(|(_, words)| words.get(1).is_some_and(|it| it == "run"));
    let folders: Vec<_> =
        routers.map(|(_, words)| Path::new(&words[3]).parent().unwrap()).collect();
    assert!(folders.len() == 3 && folders.iter().all(|folder| folder.is_dir()), "{children:?}");

    meanwhile(&demo);
    demo.wait();
    // Its namespaces have no names, so they end with the processes that hold them.
    wait_until("its processes and files are gone", PATIENCE, || {
        children.iter().all(|(id, words)| words.is_empty() || arguments(id) != *words)
            && !folders[0].exists()
    });
    assert_eq!(traces(), found);
    demo
}

#[test]
fn it_prints_the_split_before_and_after_the_cut() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let demo = run_demo(&lab, |_| {});
    let log = demo.log();
    assert!(demo.wait().success(), "{log}");

    let shares = |phase: &str| -> Vec<f64> {
        let line = log.lines().find_map(|line| line.strip_prefix(phase)).expect(phase);
        line.split_whitespace().filter_map(|word| word.strip_suffix('%')?.parse().ok()).collect()
    };
    assert!(matches!(shares("before the cut")[..], [25.0..75.0, 25.0..75.0]), "{log}");
    assert_eq!(shares("after the cut"), [0.0, 100.0], "{log}");
}

#[test]
fn ctrl_c_leaves_nothing_behind() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let demo = run_demo(&lab, |demo| demo.signal(Signal::SIGINT));
    assert!(!demo.wait().success() && !demo.log().contains("after the cut"), "{}", demo.log());
}
