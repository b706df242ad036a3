//! Several workers, and the kinds of port besides `linux:`.

use plait_lab::{Plait, Stream};

use crate::site::{BINARY, CONFIG, FAR, HOST, Site, edit, rows};
use crate::threads::{threads, two_cpus};

#[track_caller]
fn assert_forwards(site: &Site) {
    for family in 0..2 {
        let (there, back) = ((&site.host, &site.far, FAR), (&site.far, &site.host, HOST));
        for (from, to, addresses) in [there, back] {
            let stream = Stream::between(from, to, addresses[family]).flows(64).count(256);
            stream.start().finish().assert_perfect();
            from.send_tcp(to, addresses[family], 200_000).unwrap();
        }
    }
}

fn drivers(plait: &Plait) -> Vec<String> {
    let driver = |port: &serde_json::Value| port["driver"].as_str().unwrap().to_owned();
    rows(&plait.show("interfaces"), "ports").iter().map(driver).collect()
}

#[test]
fn two_workers_share_the_flows() {
    let (Some(site), Some(cpus)) = (Site::new(&[]), two_cpus()) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(&format!("{CONFIG}[dataplane]\ncores = {cpus:?}"));
    let _session = site.reach_far_through(&vtep);
    let sleeps = || {
        cpus.map(|cpu| {
            let worker = threads(&plait).into_iter().find(|it| it.name == format!("worker-{cpu}"));
            let worker = worker.expect("a worker on each CPU");
            assert_eq!(worker.cpus, cpu.to_string());
            worker.sleeps
        })
    };

    let before = sleeps();
    assert_forwards(&site);
    let woken = [0, 1].map(|worker| sleeps()[worker] - before[worker]);
    assert!(woken.iter().all(|times| *times > 10), "the workers woke {woken:?} times");
    assert!(plait.counter("forwarding/encapsulated") >= 512);
}

#[test]
fn xdp_ports_forward_also_after_a_kill_and_leave_no_program() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    // A veth takes an XDP program only if its peer's frames fit in a page.
    site.uplink.far.set("mtu 1600");
    let mut plait = site.start(&edit(CONFIG, "linux:", "xdp:"));
    assert_eq!(drivers(&plait), ["net_af_xdp"; 2]);
    let session = site.reach_far_through(&vtep);
    assert_forwards(&site);

    plait.kill();
    drop(session);
    plait.restart();
    site.reach_far_through(&vtep);
    assert!(plait.stop().success());
    assert!(!site.pe.ip("link show").contains("xdp"));
}

#[test]
fn socket_ports_come_up_with_a_client_and_remove_their_files() {
    let Some(site) = Site::new(&[]) else { return };
    let [memif, vhost] = ["memif", "vhost"].map(|name| site.lab.directory().join(name));
    let (memif_path, vhost_path) = (memif.display(), vhost.display());
    let plait = site.start(&format!(
        r#"{CONFIG}
        [port.memif]
        device = "memif:{memif_path}"
        [port.vhost]
        device = "vhost:{vhost_path}"
        [interface.memif0]
        port = "memif"
        addresses = "10.0.0.0/31"
        "#
    ));
    let is_up = |shown: &serde_json::Value, name: &str| {
        rows(shown, "ports").iter().any(|port| port["name"] == name && port["up"] == true)
    };
    let shown = plait.show("interfaces");
    assert!(memif.exists() && vhost.exists() && !is_up(&shown, "memif") && !is_up(&shown, "vhost"));

    let client = format!(
        r#"
        router = {{ id = "10.0.0.1", asn = 65000 }}
        port.memif.device = "dpdk:net_memif0,role=client,socket-abstract=no,socket={memif_path}"
        interface.memif0 = {{ port = "memif", addresses = "10.0.0.1/31" }}
        "#
    );
    let client = Plait::start(&site.lab.node("client"), BINARY, &client);
    plait.wait_until_shown("interfaces", |shown| is_up(shown, "memif"));
    client.node().wait_for_ping("10.0.0.0");
    client.node().send_tcp(&site.pe, "10.0.0.0", 100_000).unwrap();
    // The host thread reads the counters of a `dpdk:` port.
    client.wait_until_shown("interfaces", |shown| {
        rows(shown, "ports")[0]["counters"]["tx-packets"].as_u64() > Some(50)
    });

    assert!(client.stop().success());
    plait.wait_until_shown("interfaces", |shown| !is_up(shown, "memif"));
    assert!(plait.stop().success());
    assert!(!memif.exists() && !vhost.exists());
}
