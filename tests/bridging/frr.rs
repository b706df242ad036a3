//! FRR with the Linux bridge as a remote leaf.
//!
//! Two plait leaves have an ordinary segment and an anycast one in the bridge `flat`. The first
//! also has a host in `web`, where all three route. FRR has a further subnet of its own.

use plait_lab::peers::{Frr, FrrPe, FrrVrf, Lag, Ovs};
use plait_lab::tshark::Capture;
use plait_lab::{Device, Lab, Node, PATIENCE, Plait, Stream, StreamPlan, rows, wait_until};

use crate::clos::{Ce, PLAIT, addresses, host, with_lengths};

const ESIS: [&str; 2] = ["00:11:11:11:11:11:11:11:11:11", "00:22:22:22:22:22:22:22:22:22"];
const GATEWAY_MAC: &str = "02:00:00:00:aa:01";

fn config(leaf: u8) -> String {
    let [plain, any] = ESIS;
    format!(
        "router = {{ id = '192.0.2.{leaf}', asn = 65000 }}
        bgp = {{ connect-retry = '500ms', neighbor = [{{ address = '192.0.2.{}', asn = 65000 }}, \
        {{ address = '192.0.2.3', asn = 65000 }}] }}
        port = {{ up.device = 'linux:up', plain.device = 'linux:plain', any.device = 'linux:any', \
        desk.device = 'linux:desk' }}
        interface.core0 = {{ port = 'up', addresses = '192.0.2.{leaf}/24', mtu = 1600 }}
        segment.plain = {{ port = 'plain', esi = '{plain}', df-wait = 1 }}
        segment.any = {{ port = 'any', esi = '{any}', df-wait = 1, \
        anycast-vtep = '192.0.2.12' }}
        bridge.flat = {{ vni = 100, route-targets = '65000:100', ports = ['plain', 'any'] }}
        bridge.web = {{ vni = 200, route-targets = '65000:200', ports = 'desk' }}
        vrf.red = {{ vni = 5000, route-targets = '65000:5000' }}
        interface.web0 = {{ bridge = 'web', vrf = 'red', mac = '{GATEWAY_MAC}', addresses = {:?} }}",
        3 - leaf,
        with_lengths(addresses(2, 254)),
    )
}

/// Makes a bridge with a VXLAN device and a host in `node`, and returns the bridge and the host.
fn linux_bridge(lab: &Lab, underlay: &Node, node: &Node, subnet: u8) -> (Device, Node) {
    let vni = 100 * u32::from(subnet);
    underlay.ip(&format!(
        "link add vxlan{vni} type vxlan id {vni} local 192.0.2.3 dstport 4789 nolearning"
    ));
    let vxlan = underlay.device(&format!("vxlan{vni}")).move_to(node);
    node.ip(&format!(
        "link add name bridge{vni} address {GATEWAY_MAC} up type bridge mcast_snooping 0"
    ));
    let link =
        lab.link(&lab.node(&format!("frr-host{subnet}")), "eth0", node, &format!("lan{vni}"));
    link.far.set(&format!("master bridge{vni}"));
    vxlan.set(&format!("master bridge{vni}")).set("type bridge_slave learning off").set("up");
    (node.device(&format!("bridge{vni}")), host(&link.near, subnet, 3))
}

#[track_caller]
fn assert_talk(ends: [(&Node, [String; 2]); 2]) {
    for (from, to) in [(&ends[0], &ends[1]), (&ends[1], &ends[0])] {
        for address in &to.1 {
            from.0.wait_for_ping(address);
            from.0.send_tcp(to.0, address, 100_000).unwrap();
        }
    }
}

#[track_caller]
fn assert_spread(ce: &Ce, plan: StreamPlan) {
    let mut stream = plan.flows(64).rate(200).start();
    stream.warm_up();
    let before = ce.links.each_ref().map(|link| link.near.counters());
    stream.wait_for_packets(128);
    stream.stop().assert_perfect();
    for (link, before) in ce.links.iter().zip(before) {
        assert!((link.near.counters() - before).received > 16, "{} is idle", link.near);
    }
}

#[test]
fn frr_bridges_routes_and_aliases_with_us() {
    let Some(lab) = Lab::for_test(&[&Frr::PROGRAMS[..], &Ovs::PROGRAMS, &["tshark"]].concat())
    else {
        return;
    };
    let (core, nodes) = (lab.switch("core"), ["l1", "l2", "frr"].map(|name| lab.node(name)));
    let uplinks = nodes.each_ref().map(|node| core.plug(node, "up").mtu(1600));
    uplinks[2].near.address("192.0.2.3/24");
    let mut wire = uplinks[2].near.wire();
    let ces = ["plain", "any"].map(|name| Ce::new(&lab, name, Lag::Static, [&nodes[0], &nodes[1]]));
    let multihomed = [1, 2].map(|n| {
        host(&ces[usize::from(n - 1)].ovs.port(&lab.node(&format!("ts{n}")), "eth0", None), 1, n)
    });
    let desks = [1, 2].map(|n| {
        host(
            &lab.link(&lab.node(&format!("desk{n}")), "eth0", &nodes[usize::from(n - 1)], "desk")
                .near,
            2,
            n,
        )
    });

    let red = lab.node("red");
    let (_, in_flat) = linux_bridge(&lab, &nodes[2], &nodes[2], 1);
    let [in_web, elsewhere] = [2, 3].map(|subnet| {
        let (bridge, host) = linux_bridge(&lab, &nodes[2], &red, subnet);
        with_lengths(addresses(subnet, 254)).iter().for_each(|address| _ = bridge.address(address));
        host
    });
    let vrfs = &[FrrVrf { node: &red, vni: 5000, route_target: "65000:5000" }];
    let frr = Frr::start(
        &nodes[2],
        &FrrPe { asn: 65000, vtep: "192.0.2.3", neighbors: &["192.0.2.1", "192.0.2.2"], vrfs },
    );
    let leaves =
        [1, 2].map(|leaf| Plait::spawn(&nodes[usize::from(leaf - 1)], PLAIT, &config(leaf)));
    leaves.iter().for_each(Plait::wait_until_ready);
    ces.iter().for_each(|ce| ce.wait_for_leaves(&[0, 1]));

    assert_talk([(&desks[0], addresses(2, 1)), (&in_web, addresses(2, 3))]);
    assert_talk([(&desks[0], addresses(2, 1)), (&elsewhere, addresses(3, 3))]);
    // Both sides route by host routes, with the VRF's VNI.
    leaves[0].wait_until_shown("routes", |shown| {
        let is_it = |route: &&serde_json::Value| route["prefix"] == "172.16.3.3/32";
        rows(shown, "routes")
            .iter()
            .filter(is_it)
            .any(|route| route["next_hops"][0]["label"] == 5000)
    });
    for (family, address) in ["-4", "-6"].into_iter().zip(addresses(2, 1)) {
        wait_until("FRR has our host's route", PATIENCE, || {
            red.ip(&format!("{family} route show {address}")).contains("bridge5000")
        });
    }

    for (n, host) in (1..).zip(&multihomed) {
        assert_talk([(host, addresses(1, n)), (&in_flat, addresses(1, 3))]);
    }
    let aliases = |nth: usize| {
        let mac = multihomed[nth].device("eth0").mac().to_string();
        wait_until("FRR aliases to both leaves", PATIENCE, || {
            let is_grouped = |line: &str| line.starts_with(&mac) && line.contains("nhid");
            nodes[2].run("bridge", &["fdb", "show"]).lines().any(is_grouped)
                && rows(&frr.show(&format!("evpn es {}", ESIS[nth])), "vteps").len() == 2
        });
        let address = &addresses(1, nth as u8 + 1)[0];
        assert_spread(&ces[nth], Stream::between(&in_flat, &multihomed[nth], address));
    };
    aliases(0);
    // FRR has flooded the frames for the anycast segment, as it has no A-D per EVI route for that.
    frr.vtysh(&[
        "configure",
        "router bgp 65000",
        "address-family l2vpn evpn",
        "disable-ead-evi-rx",
    ]);
    frr.vtysh(&["clear bgp l2vpn evpn *"]);
    aliases(1);

    let capture = Capture::of(&mut wire);
    capture.assert_well_formed("bgp.evpn.nlri.rt == 3 && ip.src == 192.0.2.1 && bgp.update.path_attribute.pmsi.tunnel.type == 6");
    capture.assert_well_formed("ip.src == 192.0.2.1 && vxlan.vni == 100");
}
