//! The route injector against plait, GoBGP and FRR, and with wrong arguments.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use plait_lab::peers::{Frr, FrrPe, GoBgp};
use plait_lab::{Lab, Node, PATIENCE, Plait, Process, wait_until};

const BENCH: &str = env!("CARGO_BIN_EXE_plait-bench");

/// A router at 192.0.2.1 and 2001:db8::1, and the injector's node at the next addresses.
fn nodes(lab: &Lab) -> (Node, Node) {
    let (router, injector) = (lab.node("router"), lab.node("injector"));
    let link = lab.link(&router, "eth0", &injector, "eth0");
    link.near.address("192.0.2.1/24").address("2001:db8::1/64");
    link.far.address("192.0.2.2/24").address("192.0.2.3/24").address("2001:db8::2/64");
    (router, injector)
}

fn words(arguments: &str) -> Vec<&str> {
    ["inject"].into_iter().chain(arguments.split_whitespace()).collect()
}

fn wait_for_line(injector: &Process, line: &str) {
    injector.wait_until_ready(|| injector.log().contains(line));
}

/// An injector whose input we hold. It ends with its session, and so with the lab at the latest.
struct Keyboard(Child);

impl Keyboard {
    fn start(node: &Node, arguments: &str) -> Self {
        let mut command = Command::new(BENCH);
        command.args(words(arguments)).stdin(Stdio::piped()).stdout(Stdio::null());
        Self(node.enter(|| command.spawn()).unwrap())
    }

    fn enter(&mut self) {
        self.0.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn gobgp_reads_the_routes_and_enter_withdraws_and_restores_the_first_pe() {
    let Some(lab) = Lab::for_test(&GoBgp::PROGRAMS) else { return };
    let (router, node) = nodes(&lab);
    let gobgp = GoBgp::reflector(&router, 65000, "192.0.2.1", &["192.0.2.3"]);
    // GoBGP refuses a neighbour for a moment after its start.
    wait_until("GoBGP is active", PATIENCE, || gobgp.cli("neighbor").contains("Active"));
    let mut injector = Keyboard::start(
        &node,
        "--connect 192.0.2.1 --local 192.0.2.3 --asn 65000 --pes 198.51.100.1,198.51.100.2 \
         --vni 5000 --route-target 65000:7 --prefixes 300 --start 10.1.0.0/24",
    );
    let wait_for_routes = |count| {
        wait_until("GoBGP has the routes", PATIENCE, || {
            gobgp.routes().as_object().is_some_and(|routes| routes.len() == count)
        });
        gobgp.cli("global rib -a evpn")
    };

    let table = wait_for_routes(2 * 302);
    let last = "[type:Prefix][rd:198.51.100.1:1][etag:0][prefix:10.2.43.0/24]";
    let line = table.lines().find(|line| line.contains(last)).expect(&table);
    for part in ["[5000]", "65000:7", "VXLAN", "02:00:c6:33:64:01", "00:00:00:00:00:00:00:00:01"] {
        assert!(line.contains(part), "{part} is not in {line}");
    }
    assert_eq!(table.matches("[etag:4294967295]").count(), 2);

    injector.enter();
    assert!(!wait_for_routes(302).contains("198.51.100.1"));
    injector.enter();
    assert!(wait_for_routes(2 * 302).contains(last));
}

#[test]
fn frr_connects_to_a_listening_injector_whose_timer_withdraws() {
    let Some(lab) = Lab::for_test(&Frr::PROGRAMS) else { return };
    let (router, node) = nodes(&lab);
    let injector = node.spawn(
        BENCH,
        &words(
            "--listen 192.0.2.2 --asn 65000 --pes 192.0.2.11,192.0.2.12 --vni 5000 \
             --route-target 65000:7 --prefixes 200 --start 2001:db8:1::/48 --withdraw-after 0.1",
        ),
    );
    wait_for_line(&injector, "waiting at 192.0.2.2:179");
    let pe = FrrPe { asn: 65000, vtep: "192.0.2.1", neighbors: &["192.0.2.2"], vrfs: &[] };
    let frr = Frr::start(&router, &pe);
    wait_for_line(&injector, "withdrew the A-D per ES route of 192.0.2.11");
    assert!(injector.log().contains("announced 200 prefixes from each of 2 PEs"));
    wait_until("FRR has only the second PE's prefixes", PATIENCE, || {
        let table = frr.vtysh(&["show bgp l2vpn evpn route type prefix"]);
        table.matches("[5]:[0]:[48]:").count() == 200
            && table.contains("[2001:db8:c8::]")
            && !table.contains("192.0.2.11")
    });

    frr.bgpd().stop();
    assert_eq!(injector.wait().code(), Some(1));
    assert!(injector.log().contains("Error: the "), "{}", injector.log());
}

#[test]
fn plait_forwards_to_the_pes_of_an_external_injector_over_ipv6() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let binary = Path::new(BENCH).with_file_name("plait");
    if !plait_lab::require(binary.to_str().unwrap()) {
        return;
    }
    let (router, node) = nodes(&lab);
    lab.link(&router, "core", &node, "core").far.address("2001:db8:f::2/64");
    let config = r#"
        router = { id = "192.0.2.1", asn = 65000, vtep = "2001:db8:f::1" }
        port.core.device = "linux:core"
        interface.core0 = { port = "core", addresses = "2001:db8:f::1/64" }
        vrf.red = { encapsulation = "mpls-udp", label = 100, route-targets = "65000:7" }
        bgp.neighbor = [{ address = "2001:db8::2", asn = 4200000000, passive = true }]"#;
    let plait = Plait::start(&router, binary, config);
    let arguments = "--connect 2001:db8::1 --id 192.0.2.2 --asn 4200000000 --label 300 \
        --pes 2001:db8:f::11,2001:db8:f::12 --route-target 65000:7 --prefixes 2 --peer-asn";
    let mut injector = Keyboard::start(&node, &format!("{arguments} 65000"));
    let wait_for_pes = |pes: &[&str]| {
        plait.wait_until_shown("routes", |shown| {
            let routes = shown["routes"].as_array().unwrap().iter();
            routes.filter(|route| route["prefix"] == "10.0.0.1/32").any(|route| {
                let hops = route["next_hops"].as_array().unwrap().iter();
                hops.filter(|hop| hop["label"] == 300).map(|hop| &hop["address"]).eq(pes)
            })
        });
    };
    wait_for_pes(&["2001:db8:f::11", "2001:db8:f::12"]);
    injector.enter();
    wait_for_pes(&["2001:db8:f::12"]);
    injector.enter();
    wait_for_pes(&["2001:db8:f::11", "2001:db8:f::12"]);

    drop(injector);
    wait_until("the injector is told the router's AS", PATIENCE, || {
        let output = node.try_run(BENCH, &words(&format!("{arguments} 65001")));
        String::from_utf8_lossy(&output.stderr).contains("in AS 65000, not 65001")
    });
}

#[test]
fn each_mistake_gets_its_reason() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (_, node) = nodes(&lab);
    for (arguments, reason) in [
        ("--vni 1", "--connect"),
        ("--connect 192.0.2.1", "--vni"),
        ("--connect 192.0.2.1 --vni 1", "cannot connect to 192.0.2.1:179"),
        ("--connect 192.0.2.1 --vni 1 --local 192.0.2.9", "cannot connect from 192.0.2.9"),
        ("--connect 192.0.2.1 --vni 1 --local 2001:db8::2", "differ in IP version"),
        ("--listen 192.0.2.9 --vni 1", "cannot listen at 192.0.2.9:179"),
        ("--connect 192.0.2.1 --vni 16777216", "a VNI is from"),
        ("--connect 192.0.2.1 --label 15", "a label is from"),
        ("--connect 192.0.2.1 --vni 1 --pes 192.0.2.11", "listed twice"),
        ("--connect 192.0.2.1 --vni 1 --pes 224.0.0.1", "not a unicast"),
        ("--connect 192.0.2.1 --vni 1 --esi 00:00:00:00:00:00:00:00:00:00", "reserved"),
        ("--connect 192.0.2.1 --vni 1 --start 10.0.0.1/24", "Did you mean 10.0.0.0/24?"),
        ("--connect 192.0.2.1 --vni 1 --start 10.0.0.0/8", "no room for 1000 prefixes"),
        ("--connect 192.0.2.1 --vni 1 --withdraw-after 1e99", "a number of seconds"),
    ] {
        let arguments = format!("--asn 65000 --pes 192.0.2.11 --route-target 1:1 {arguments}");
        let output = node.try_run(BENCH, &words(&arguments));
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)), "{arguments}: {}", output.status);
        assert!(error.contains(reason), "{arguments}: {error}");
    }
}
