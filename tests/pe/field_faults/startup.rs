//! Starts that must fail clearly, or end up the same.

use std::path::Path;

use crate::site::{CONFIG, Site, assert_says, edit, refusal};

#[test]
fn a_restart_advertises_the_same_routes() {
    let Some(site) = Site::new(&[]) else { return };
    let mut plait = site.start(&format!(
        r#"{CONFIG}
        [vrf.blue]
        encapsulation = "mpls-udp"
        label = 5000
        route-targets = ["65000:2", "65000:1"]
        [interface.blue0]
        port = "lan"
        vlan = 20
        vrf = "blue"
        addresses = "10.0.0.1/24"
        [segment.ce]
        ce = {{ vrf = "red", address = "203.0.113.1" }}
        [[route]]
        vrf = "red"
        prefix = "203.0.113.1/32"
        via = "198.51.100.2"
        [[route]]
        vrf = "red"
        prefix = "10.1.0.0/24"
        via = "203.0.113.1"
        "#
    ));
    let advertised = || {
        let session = site.session();
        session.end_of_rib();
        // Three subnets, two static routes, and the segment's three.
        session.wait_until("all is advertised", |it| it.end_of_rib && it.routes.len() == 8);
        session.heard().routes
    };
    let before = advertised();
    plait.restart();
    assert_eq!(advertised(), before);
}

/// One line, before DPDK has made its folder and before any device is touched.
#[track_caller]
fn assert_refused_early(site: &Site, config: &str, words: &[&str]) {
    site.lan.near.cut();
    let carrier_changes = || site.pe.run("cat", &["/sys/class/net/eth2/carrier_changes"]);
    let changes = carrier_changes();
    let error = refusal(&site.pe, config);
    assert_eq!(error.lines().count(), 1, "{error}");
    assert_says(&error, words);
    assert!(!site.pe.enter(|| Path::new("/run/dpdk").exists()));
    assert_eq!(carrier_changes(), changes);
}

#[test]
fn too_few_huge_pages_give_one_error_with_the_need_and_the_remedy() {
    let Some(site) = Site::new(&[]) else { return };
    let config = edit(CONFIG, "mtu = 1600", "mtu = 9216")
        + "[dataplane]\nhugepages = \"required\"\nbuffers = 4194304";
    assert_refused_early(&site, &config, &["MiB of huge pages", "echo ", "nr_hugepages"]);
}

#[test]
fn a_cpu_outside_the_allowed_set_is_refused_before_dpdk_starts() {
    let Some(site) = Site::new(&[]) else { return };
    let allowed = plait_ports::allowed_cpus().unwrap();
    let cpu = (0..1024).find(|cpu| !allowed.contains(cpu)).unwrap();
    for key in ["cores", "control-core"] {
        let config = format!("{CONFIG}[dataplane]\n{key} = {cpu}");
        assert_refused_early(&site, &config, &[&format!("CPU {cpu} "), "choose among those"]);
    }
}
