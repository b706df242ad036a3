//! `plait trace` and `plait capture`, judged by tshark and by the far end of each wire.

use std::path::Path;

use nix::sys::signal::Signal;
use plait_lab::{PATIENCE, Plait, Process, Stream, wait_until};
use plait_net::Mac;
use serde_json::Value;

use crate::explain::assert_refused;
use crate::packets::{Udp, VXLAN_PORT};
use crate::site::{BINARY, CONFIG, FAR, HOST, PE_MAC, Site, assert_says, rows};

const TAGGED: &str =
    "[interface.red7]\nport = 'lan'\nvlan = 7\nvrf = 'red'\naddresses = '172.16.7.1/24'\n";

/// Starts a client, and waits until its tap is on.
#[track_caller]
fn watch(plait: &Plait, command: &str) -> Process {
    let client = plait.spawn_client(command);
    wait_until("the tap is on", PATIENCE, || client.log().contains("ing "));
    assert_says(
        &client.log(),
        &[if command.starts_with("trace") { "tracing" } else { "capturing" }],
    );
    client
}

/// What it has printed, once it has ended well.
#[track_caller]
fn ended(client: &Process) -> String {
    assert!(client.wait().success(), "{}", client.log());
    client.log()
}

fn wait_for_taps(plait: &Plait, count: u64) {
    plait.wait_until_shown("counters", |counters| counters["taps"]["open"] == count);
}

/// A line of fields for each frame. tshark fails on a file that is not whole.
#[track_caller]
fn read(site: &Site, file: &Path, fields: &str) -> Vec<String> {
    let mut arguments =
        vec!["-n", "-r", file.to_str().unwrap(), "-T", "fields", "-E", "separator=/s"];
    arguments.extend(fields.split(' ').flat_map(|field| ["-e", field]));
    site.pe.run("tshark", &arguments).lines().map(|line| line.trim_end().into()).collect()
}

/// Sends a packet from the host into a tunnel, and when that has arrived, one back.
#[track_caller]
fn there_and_back(site: &Site) {
    let device = site.far.device("eth0");
    let (mut lan, mut far) = (site.lan.far.wire(), device.wire());
    lan.send(&Udp::new(HOST[0], FAR[0], b"there").frame(
        site.lan.near.mac(),
        site.lan.far.mac(),
        &[],
    ));
    far.expect("the packet", |frame| frame.ends_with(b"there"));
    let inner = Udp::new(FAR[0], HOST[0], b"back").in_vxlan(5000, PE_MAC);
    let outer = Udp::new("192.0.2.11", "192.0.2.3", &inner).with_port(VXLAN_PORT);
    far.send(&outer.frame(site.uplink.near.mac(), device.mac(), &[]));
    lan.expect("the answer", |frame| frame.ends_with(b"back"));
}

#[test]
fn a_trace_tells_each_step_of_what_was_sent_dropped_and_punted() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    let (lan, mut far) = (site.lan.far.wire(), site.far.device("eth0").wire());
    let send = |udp: Udp| lan.send(&udp.frame(site.lan.near.mac(), site.lan.far.mac(), &[]));

    let client = watch(&plait, "trace -c 2 --inner udp");
    there_and_back(&site);
    let text = ended(&client);
    assert_says(
        &text,
        &[
            "interface   red0 in red",
            "lookup      10.1.0.1 in red: route 10.1.0.0/24",
            "tunnel      vxlan 7011, 192.0.2.3 > 192.0.2.11",
            "uplink      core0, port uplink, to 192.0.2.11",
            "tunnel end  vxlan 5000, 192.0.2.11 > 192.0.2.3",
            "egress      red0, port lan, to 198.51.100.2",
            "ttl 63",
        ],
    );

    let client = watch(&plait, "trace -i red0 -c 4 --json udp");
    send(Udp::new(HOST[1], FAR[1], b"sent"));
    send(Udp::new(HOST[0], "203.0.113.1", b""));
    send(Udp { ttl: 1, ..Udp::new(HOST[1], FAR[1], b"") });
    send(Udp::new(HOST[0], "198.51.100.9", b""));
    let log = ended(&client);
    let traces: Vec<Value> =
        log.lines().skip(1).map(|it| serde_json::from_str(it).unwrap()).collect();
    let step = |nth: usize, name| {
        rows(&traces[nth], "steps").iter().find(|it| it["step"] == name).unwrap()
    };
    let frame = far.expect("the packet", |frame| frame.ends_with(b"sent"));
    assert_eq!(step(0, "tunnel")["source_port"], Udp::in_frame(&frame).unwrap().source.port());
    assert_eq!(step(0, "rewrite")["length"], frame.len());
    assert_eq!(step(0, "lookup")["route"], "2001:db8:1::/64");
    assert_eq!([1, 2].map(|nth| &step(nth, "drop")["reason"]), ["no-route", "ttl-expired"]);
    assert_eq!(step(3, "punt")["purpose"], "to wait until 198.51.100.9 answers on red0");

    assert_refused(&plait, "trace -i eth2", "This router has lan, uplink, core0, red0");
    assert_refused(&plait, "trace hots 10.1.0.1", "syntax error");
    assert_refused(&plait, "trace ip6 protochain 6", "leads backward");
    wait_for_taps(&plait, 0);
}

#[test]
fn a_capture_has_both_directions_of_a_port_or_an_interface() {
    let Some(site) = Site::new(&["tshark"]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(&format!("{CONFIG}{TAGGED}"));
    let _session = site.reach_far_through(&vtep);
    let file = |name: &str| site.lab.directory().join(name);
    let capture =
        |name, options| watch(&plait, &format!("capture -w {} {options}", file(name).display()));
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();

    // Without a count, tshark sees the frame only if it is flushed.
    let pipe = format!(
        "{BINARY} capture --socket {} -i uplink udp port 4789 | tshark -n -r - -c 1 -T fields -e vxlan.vni",
        plait.socket_path().display()
    );
    let pipe = site.pe.spawn("sh", &["-c", &pipe]);
    let (start, all) = (now(), capture("all", "-c 4 --inner udp and host 10.1.0.1"));
    let tagged = capture("tagged", "-i red7 -Q in -s 46 udp");
    wait_for_taps(&plait, 3);
    assert!(plait.client("clear counters").status.success());
    assert_eq!(plait.show("counters")["taps"]["open"], 3);
    std::fs::write(plait.config_path(), format!("{CONFIG}{TAGGED}[icmp]\nrate = 77")).unwrap();
    assert!(plait.client("reload").status.success());
    let lan = site.lan.far.wire();
    for tag in [&[][..], &[0x81, 0, 0, 7]] {
        let udp = Udp::new("172.16.7.2", "172.16.7.255", &[0; 100]);
        lan.send(&udp.frame(site.lan.near.mac(), Mac([2; 6]), tag));
    }
    there_and_back(&site);

    assert_says(&ended(&pipe), &["capturing on uplink\n", "7011\n"]);
    assert_says(&ended(&all), &["capturing on lan, uplink", "4 captured, 0 lost"]);
    let fields = "frame.time_epoch frame.interface_name frame.packet_flags_direction frame.len ip.ttl vxlan.vni";
    let frames = read(&site, &file("all"), fields);
    let (times, frames): (Vec<_>, Vec<_>) =
        frames.iter().filter_map(|it| it.split_once(' ')).unzip();
    assert!(times.iter().all(|time| (start..now()).contains(&time.parse().unwrap())), "{times:?}");
    assert_eq!(
        frames,
        [
            "lan 0x00000001 47 64",
            "uplink 0x00000002 97 64,63 7011",
            "uplink 0x00000001 96 64,64 5000",
            "lan 0x00000002 46 63",
        ]
    );

    let has_frame = || std::fs::read(file("tagged")).unwrap().windows(6).any(|it| it == [2; 6]);
    wait_until("the frame is in the file", PATIENCE, has_frame);
    tagged.signal(Signal::SIGINT);
    assert_says(&ended(&tagged), &["1 captured, 0 lost"]);
    assert_eq!(read(&site, &file("tagged"), "vlan.id frame.len frame.cap_len"), ["7 146 46"]);

    let kept = site.lab.write("kept", "as it was");
    assert_refused(
        &plait,
        &format!("capture -i eth9 -w {}", kept.display()),
        "no port or interface",
    );
    assert_eq!(std::fs::read_to_string(kept).unwrap(), "as it was");
    assert_refused(&plait, "capture -w /dev/ptmx", "not for a terminal");
    wait_for_taps(&plait, 0);
}

#[test]
fn a_client_that_stalls_or_dies_loses_its_tap_and_holds_up_no_packet() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    let clients = [("slow", 5900), ("stalled", 9999), ("dead", 9999)].map(|(name, count)| {
        let file = site.lab.directory().join(name);
        watch(&plait, &format!("capture -w {} -c {count} --inner udp", file.display()))
    });
    let [slow, stalled, dead] = &clients;
    dead.kill();
    wait_for_taps(&plait, 2);

    // Each packet is captured twice, and 6000 frames are more than a ring and a socket hold.
    let send = || {
        let stream = Stream::between(&site.host, &site.far, FAR[0]).count(250).rate(10_000);
        stream.start().finish().assert_perfect();
    };
    [slow, stalled].into_iter().for_each(|client| client.signal(Signal::SIGSTOP));
    (0..12).for_each(|_| send());
    slow.signal(Signal::SIGCONT);
    wait_until("the slow client has its count", PATIENCE, || {
        send();
        slow.status().is_some()
    });
    // On a slow machine it has been given up too.
    let (log, given_up) = (slow.log(), "was not read for 5 s");
    assert!(
        log.contains("5900 captured") && !log.contains(" 0 lost") || log.contains(given_up),
        "{log}"
    );

    wait_for_taps(&plait, 0);
    stalled.signal(Signal::SIGCONT);
    assert_eq!(stalled.wait().code(), Some(1));
    assert_says(&stalled.log(), &[given_up]);
}
