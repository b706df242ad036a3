//! Processes start and stop as told, and a lab leaves nothing behind.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::kill;
use nix::unistd::Pid;
use plait_lab::{Lab, PATIENCE, Plait, Signal, require_root, wait_until};

/// Takes plait's command line, and shows the configuration whatever is asked.
const STAND_IN: &str = r#"#!/bin/sh
case "$1 $2 $3 $4" in
"run --config $3 --socket")
    grep -q '{' "$3" || { echo "bad configuration"; exit 2; }
    trap 'rm "$5"; exit 0' TERM
    echo started; cp "$3" "$5"
    while sleep 0.05; do :; done ;;
"show $2 --json --socket") grep '{' "$5" ;;
*) exit 64 ;;
esac
"#;

fn stand_in(lab: &Lab) -> PathBuf {
    // A file that this process had open for writing may still be busy in another thread's fork.
    let (text, binary) = (lab.write("text", STAND_IN), lab.directory().join("plait"));
    assert!(Command::new("install").arg(text).arg(&binary).status().unwrap().success());
    binary
}

fn is_running(id: &str) -> bool {
    fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn a_router_is_started_asked_stopped_and_killed() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let mut plait = Plait::start(&lab.node("pe"), stand_in(&lab), r#"{"up": true}"#);
    assert_eq!(plait.wait_until_shown("bgp", |it| it.is_object())["up"], true);
    assert_eq!(plait.log(), "started\n");
    assert!(!plait.cpu_time().is_zero());
    assert!(plait.stop().success());
    plait.restart();
    plait.kill();
    assert_eq!(plait.process().wait().signal(), Some(9));
}

#[test]
fn a_failed_start_is_reported_with_its_log() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (node, binary) = (lab.node("pe"), stand_in(&lab));
    let panic = std::thread::spawn(move || drop(Plait::start(&node, binary, "nonsense"))).join();
    let message = panic.unwrap_err().downcast::<String>().unwrap();
    assert_eq!(*message, "plait on pe ended with exit status: 2: bad configuration");
}

#[test]
fn a_dropped_lab_leaves_no_process_and_no_file() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let process = lab.node("a").spawn("sleep", &["100"]);
    let directory = lab.directory().to_owned();
    drop(lab);
    assert!(process.status().is_some() && !directory.exists());
}

/// The other half of the test below, in a process of its own: fails when its input closes.
fn be_the_victim(role: &str) {
    let lab = Lab::new();
    let process = lab.node("a").spawn("sh", &["-c", "echo last words; exec sleep 100"]);
    process.wait_until_ready(|| !process.log().is_empty());
    if role == "program" {
        lab.exit_on_failure();
    }
    eprintln!("{} {}", process.id(), lab.directory().display());
    std::io::stdin().read_line(&mut String::new()).unwrap();
    panic!("on purpose");
}

#[test]
fn nothing_is_left_however_the_owner_ends() {
    if let Ok(role) = std::env::var("PLAIT_LAB_VICTIM") {
        return be_the_victim(&role);
    }
    if !require_root() {
        return;
    }
    for (role, signal, code) in [
        ("test", Some(Signal::SIGINT), None),
        ("test", Some(Signal::SIGKILL), None),
        ("test", None, Some(101)),
        ("program", None, Some(1)),
    ] {
        // A shell starts background jobs with SIGINT ignored.
        let mut victim = Command::new("env")
            .arg("--default-signal=INT")
            .arg(std::env::current_exe().unwrap())
            .args(["nothing_is_left_however_the_owner_ends", "--nocapture"])
            .env("PLAIT_LAB_VICTIM", role)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stderr = BufReader::new(victim.stderr.take().unwrap());
        let (mut line, mut rest) = (String::new(), String::new());
        stderr.read_line(&mut line).unwrap();
        let (id, directory) = line.trim().split_once(' ').unwrap();
        assert!(is_running(id) && Path::new(directory).exists());

        kill(Pid::from_raw(victim.id().cast_signed()), signal).unwrap();

        assert_eq!(victim.wait().unwrap().code(), code);
        wait_until("all is gone", PATIENCE, || !is_running(id) && !Path::new(directory).exists());
        stderr.read_to_string(&mut rest).unwrap();
        assert!(signal.is_some() || rest.contains("--- sh on a\nlast words"), "{rest}");
    }
}
