//! What a service manager is told, and what becomes of a router that stalls.

use std::os::unix::net::UnixDatagram;
use std::os::unix::process::ExitStatusExt;
use std::thread;
use std::time::Duration;

use plait_lab::{PATIENCE, Plait, Signal, wait_until};

use crate::site::{Ask, BINARY, CONFIG, GATEWAY, Site, assert_says};

const PING: &str = "WATCHDOG=1";

/// Plays systemd.
struct Manager {
    socket: UnixDatagram,
    heard: Vec<String>,
}

impl Manager {
    fn start(site: &Site, more: &str, watchdog: Duration) -> (Self, Plait) {
        let path = site.lab.directory().join("notify");
        std::fs::remove_file(&path).ok();
        let socket = UnixDatagram::bind(&path).unwrap();
        socket.set_nonblocking(true).unwrap();
        let (path, micros) = (path.display(), watchdog.as_micros());
        let wrapper = format!("env NOTIFY_SOCKET={path} WATCHDOG_USEC={micros}");
        let plait = Plait::spawn_through(&site.pe, &wrapper, BINARY, &format!("{CONFIG}{more}"));
        let mut manager = Self { socket, heard: Vec::new() };
        manager.wait_for("READY=1");
        (manager, plait)
    }

    fn listen(&mut self) -> &mut Vec<String> {
        let mut buffer = [0; 256];
        while let Ok(length) = self.socket.recv(&mut buffer) {
            self.heard.extend(String::from_utf8_lossy(&buffer[..length]).lines().map(String::from));
        }
        &mut self.heard
    }

    /// Waits for a line, and forgets it and all before it.
    #[track_caller]
    fn wait_for(&mut self, line: &str) {
        let position = plait_lab::wait_for(line, PATIENCE, || {
            self.listen().iter().position(|heard| heard == line)
        });
        self.heard.drain(..=position);
    }
}

#[test]
fn a_stalled_thread_starves_the_managers_watchdog_and_ends_the_process() {
    const TIMEOUT: Duration = Duration::from_secs(2);
    let Some(site) = Site::new(&[]) else { return };
    for (thread, name) in [("worker-", "worker-"), ("plait", "the control thread")] {
        let (mut manager, plait) = Manager::start(&site, "[watchdog]\ntimeout = 2", TIMEOUT);
        manager.wait_for(PING);
        if thread == "plait" {
            // A pause of the whole process is no stall.
            plait.process().signal(Signal::SIGSTOP);
            thread::sleep(TIMEOUT * 5 / 4);
            manager.listen().clear();
            plait.process().signal(Signal::SIGCONT);
            (0..2).for_each(|_| manager.wait_for(PING));
        }
        site.host.wait_for_ping(GATEWAY[0]);

        let frozen = plait.process().freeze(thread);
        manager.listen().clear();
        plait.wait_for_log("has made no progress");
        drop(frozen);
        assert_eq!(plait.process().wait().signal(), Some(Signal::SIGABRT as i32));
        assert_says(&plait.log(), &[name]);
        // One may have been on its way, and one be for the last beat.
        assert!(manager.listen().len() <= 2, "{:?}", manager.heard);
        wait_until("the links go down", PATIENCE, || {
            !site.lan.far.has_carrier() && !site.uplink.far.has_carrier()
        });
    }
}

#[test]
fn a_stop_waits_for_a_drain_only_while_that_helps_and_is_allowed_to() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let start = |timeout: &str, prefix: &str| {
        let keys = format!("[drain]\nwait = '1h'\nstop-timeout = '{timeout}'");
        let (mut manager, plait) = Manager::start(&site, &keys, Duration::from_secs(3600));
        manager.wait_for("STATUS=in-service");
        let session = site.session();
        vtep.advertise(&session, &[prefix]);
        plait.wait_until_shown("routes", |shown| shown.to_string().contains("192.0.2.11"));
        plait.process().signal(Signal::SIGTERM);
        manager.wait_for("STOPPING=1");
        (manager, plait, session)
    };
    let (own_subnet, other) = ("198.51.100.0/24", "10.1.0.0/24");

    for (timeout, prefix, is_cut_short) in [("1h", other, false), ("100ms", own_subnet, true)] {
        let (_manager, plait, _session) = start(timeout, prefix);
        assert!(plait.process().wait().success());
        assert_eq!(plait.log().contains("cut short"), is_cut_short, "{}", plait.log());
    }

    let (mut manager, plait, _session) = start("1h", own_subnet);
    manager.wait_for("STATUS=draining");
    assert_eq!(plait.show("drain")["state"], "draining");
    assert_says(&String::from_utf8_lossy(&plait.client("undrain").stderr), &["it is stopping"]);
    site.host.wait_for_ping(GATEWAY[0]);
    assert!(plait.stop().success());
}
