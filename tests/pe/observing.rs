//! Filters, `clear`, the history, and who may use the control socket.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::Path;

use nix::unistd::{Gid, Uid, setfsgid, setfsuid};
use plait_lab::{Lab, Stream};
use serde_json::{Value, json};

use crate::aliasing::{ALL_ACTIVE, join, per_es};
use crate::site::{Ask, BINARY, CONFIG, FAR, HOST, Site, assert_says, rows};

pub const WITHOUT_PORTS: &str = "router = { id = '192.0.2.1', asn = 65000 }\n";

#[test]
fn an_operator_filters_clears_and_reads_the_history() {
    let Some(site) = Site::new(&[]) else { return };
    let (vtep, plait) = (site.vtep(11), site.start(CONFIG));
    let session = site.reach_far_through(&vtep);
    for (command, words) in [
        ("show", &["192.0.2.3", "BGP sessions", "1 of 1 up", "DPDK"][..]),
        ("show vrfs", &["vxlan 5000", "65000:5000"]),
        ("show tunnels --pe 192.0.2.11", &["vxlan 7011", "192.0.2.11 on core0"]),
        ("show groups --vrf red", &["192.0.2.11 vxlan 7011"]),
        ("show next-hops", &["vtep", "192.0.2.11 on core0"]),
        ("show usage", &["262144", "buffers-0"]),
        ("show workers", &["lan, uplink"]),
        ("show routes --address 2001:db8:1::7", &["2001:db8:1::/64"]),
    ] {
        assert_says(&plait.printed(command), words);
    }
    for (command, status, words) in [
        ("show routes --vrf rde", 1, "there is no VRF `rde`"),
        ("show routes --mac 02:00:00:00:00:01", 2, "has no --mac"),
        ("show routes --prefix 10.0.0.0", 2, "--prefix"),
        ("clear bgp", 2, "--all"),
    ] {
        let output = plait.client(command);
        assert_eq!((output.status.code(), &*output.stdout), (Some(status), &[][..]), "{command}");
        assert_says(&String::from_utf8_lossy(&output.stderr), &[words]);
    }

    let worker = |options: &str| plait.show(&format!("workers{options}"))["workers"][0].take();
    let count = |worker: &Value, name: &str| worker["counters"][name].as_u64().unwrap();
    assert_says(&plait.printed("clear counters"), &["cleared ", " counters"]);
    Stream::between(&site.host, &site.far, FAR[0]).count(200).start().finish();
    let (since, total) = (worker(""), worker(" --since-start"));
    assert!((200..count(&total, "rx-packets")).contains(&count(&since, "rx-packets")), "{since}");
    assert!((1..count(&total, "microseconds")).contains(&count(&total, "busy-microseconds")));
    assert_eq!(total["burst_sizes"]["sum"], count(&total, "rx-packets") as f64);

    let cleared = plait.printed(&format!("clear nd --address {} --json", HOST[1]));
    assert_eq!(
        serde_json::from_str::<Value>(&cleared).unwrap(),
        json!({ "cleared": 1, "kept": 0 })
    );
    site.host.wait_for_ping(FAR[1]);

    join(&session, &vtep, ALL_ACTIVE);
    plait.wait_until_shown("segments", |shown| !rows(shown, "remote").is_empty());
    session.withdraw([per_es(&vtep)]);
    let shown =
        plait.wait_until_shown("events --pe 192.0.2.11", |it| !rows(it, "events").is_empty());
    let event = &shown["events"][0];
    assert!(event["took_seconds"].as_f64() > Some(0.0), "{event}");
    assert!(event["time"].as_str().is_some_and(|it| it.starts_with("20") && it.ends_with('Z')));

    assert_eq!(plait.printed("clear bgp --all"), "ended 1 session\n");
    session.wait_until("an Administrative Reset", |heard| {
        heard.notification.as_ref().is_some_and(|it| (it.code, it.subcode) == (6, 4))
    });
    plait.wait_for_next_hops("10.1.0.0/24", &[]);
    assert_says(&plait.printed("show events"), &["clear bgp --all", "administrative reset"]);
}

/// What a user with this group gets for a request. Only the one thread becomes that user.
fn ask_as(user: u32, group: u32, socket: &Path, request: &str) -> Result<String, ErrorKind> {
    let ask = || {
        setfsgid(Gid::from_raw(group));
        setfsuid(Uid::from_raw(user));
        let (mut stream, mut answer) = (UnixStream::connect(socket)?, String::new());
        writeln!(stream, "{request}")?;
        stream.read_to_string(&mut answer).map(|_| answer)
    };
    std::thread::scope(|scope| scope.spawn(ask).join().unwrap()).map_err(|error| error.kind())
}

#[test]
fn the_socket_serves_its_owner_and_group_alone_with_the_documented_requests() {
    const OPERATORS: u32 = 4242;
    let Some(lab) = Lab::for_test(&[]) else { return };
    let folder = tempfile::tempdir_in("/tmp").unwrap();
    chown(&folder, None, Some(OPERATORS)).unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o2755)).unwrap();
    let socket = folder.path().join("new/plait.sock");
    let neighbor = "bgp.neighbor = [{ address = '192.0.2.254', asn = 65000 }]\n";
    let vrf = "vrf.red = { vni = 1, route-targets = '1:1' }\n";
    let config = lab.write("pe.toml", [WITHOUT_PORTS, neighbor, vrf].concat());
    let start = r#"umask 0; exec "$0" run --config "$1" --socket "$2""#;
    let arguments = ["-c", start, BINARY, config.to_str().unwrap(), socket.to_str().unwrap()];
    let router = lab.node("pe").spawn("sh", &arguments);

    let show = r#"{"show": "routes"}"#;
    router.wait_until_ready(|| {
        assert!(ask_as(4000, 4000, &socket, show).is_err());
        ask_as(0, 0, &socket, show).is_ok()
    });
    assert_eq!(ask_as(4000, 4000, &socket, show), Err(ErrorKind::PermissionDenied));
    let mode = socket.parent().unwrap().metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o022, 0, "others could replace the socket");

    let cells = include_str!("../../docs/api.md").lines().filter_map(|it| it.strip_prefix("| `"));
    let requests = cells.filter(|it| it.starts_with("{\"show\"") || it.starts_with("{\"clear\""));
    let requests: Vec<_> = requests.filter_map(|it| it.split('`').next()).collect();
    assert!(requests.len() >= 5);
    for request in requests {
        let answer = ask_as(4000, OPERATORS, &socket, request).unwrap();
        assert!(answer.ends_with("\"end\"\n") && !answer.contains("{\"error\""), "{answer}");
    }
    let misspelt = r#"{"clear": {"subject": "hosts", "filter": {"vfr": "red"}}}"#;
    assert_says(&ask_as(0, 0, &socket, misspelt).unwrap(), &["{\"error\":", "unknown field `vfr`"]);
}

#[test]
fn the_manual_names_the_topics_of_each_filter() {
    use clap::ValueEnum;
    let manual = include_str!("../../docs/show.md");
    for topic in plait_api::Topic::value_variants() {
        let name = format!("`{}`", topic.to_possible_value().unwrap().get_name());
        assert!(manual.contains(&name), "{name}");
        let rows = manual.lines().filter_map(|line| line.strip_prefix("| `--"));
        let rows = rows.filter(|row| row.rsplit(" | ").next().unwrap().contains(&name));
        let documented = rows.filter_map(|row| row.split([' ', '`']).next());
        let taken = topic.filters().split_whitespace();
        let [documented, taken] =
            [documented.collect(), taken.collect::<std::collections::BTreeSet<_>>()];
        assert_eq!(documented, taken, "{name}");
    }
}
