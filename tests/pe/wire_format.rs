//! Two PEs talk, and tshark reads along.

use std::collections::BTreeSet;

use plait_lab::tshark::Capture;
use plait_lab::{Lab, Node, Plait, Stream};

use crate::site::{Ask, BINARY, CONFIG, FAR, FAR_PREFIXES, HOST, Site, attach, rows};

/// The addresses that the hosts, or the gateways, of a PE have in both of its VRFs.
fn tenant(pe: usize, last: u8) -> [String; 2] {
    [format!("10.0.{pe}.{last}"), format!("2001:db8:{pe}::{last}")]
}

/// PE 1 or 2, with a VXLAN and an MPLS tenant and a segment, and those tenants' hosts.
fn pe(lab: &Lab, node: &Node, number: usize, vteps: [&str; 2]) -> (Plait, [Node; 2]) {
    let (own, other) = (vteps[number - 1], vteps[2 - number]);
    let ([host4, host6], [v4, v6]) = (tenant(number, 2), tenant(number, 1));
    let hosts = ["red", "blue"].map(|name| {
        let host = lab.node(name);
        attach(lab, node, name, &host, [&host4, &host6], [&v4, &v6]);
        host
    });
    let length = if own.contains(':') { 64 } else { 24 };
    let config = format!(
        r#"
        router = {{ id = "192.0.2.{number}", asn = 65000, vtep = "{own}" }}
        port = {{ up.device = "linux:up", red.device = "linux:red", blue.device = "linux:blue" }}
        interface.core0 = {{ port = "up", addresses = "{own}/{length}", mtu = 1600 }}
        interface.red0 = {{ port = "red", vrf = "red", addresses = ["{v4}/24", "{v6}/64"] }}
        interface.blue0 = {{ port = "blue", vrf = "blue", addresses = ["{v4}/24", "{v6}/64"] }}
        vrf.red = {{ vni = 5000, route-targets = "65000:1" }}
        vrf.blue = {{ encapsulation = "mpls-udp", label = 3020, route-targets = "65000:2" }}
        segment.ce = {{ ce = {{ vrf = "red", address = "203.0.113.{number}" }}, weight = 2 }}
        route = [{{ vrf = "red", prefix = "203.0.113.{number}/32", via = "{host4}" }}]
        bgp.neighbor = [{{ address = "{other}", asn = 65000, connect-retry = 1 }}]
        "#
    );
    (Plait::start(node, BINARY, &config), hosts)
}

fn nothing_is_malformed_between(vteps: [&str; 2], outer: &str) {
    let Some(lab) = Lab::for_test(&["tshark"]) else { return };
    let (core, nodes) = (lab.switch("core"), ["pe1", "pe2"].map(|name| lab.node(name)));
    let links = nodes.each_ref().map(|node| core.plug(node, "up"));
    let mut wire = links[0].far.wire();
    let (first, senders) = pe(&lab, &nodes[0], 1, vteps);
    let (second, receivers) = pe(&lab, &nodes[1], 2, vteps);

    for (from, to) in senders.iter().zip(&receivers) {
        for address in tenant(2, 2) {
            from.wait_for_ping(&address);
            from.send_tcp(to, &address, 10_001).unwrap();
            let stream = Stream::between(from, to, &address).payload(33).count(16);
            stream.start().finish().assert_perfect();
        }
    }
    second.wait_until_shown("bgp", |shown| {
        let paths = rows(shown, "paths").iter().filter(|it| it["neighbor"] == vteps[0]);
        paths.filter(|path| path["route_type"] != 5).count() == 3
    });
    first.stop();
    second.wait_for_sessions(0);

    let capture = Capture::of(&mut wire);
    capture.assert_well_formed("bgp.type == 3");
    let values = |filter: &str, field| -> BTreeSet<String> {
        let rows = capture.fields(filter, &[field]);
        rows.iter().flat_map(|row| row[0].split(',')).map(str::to_owned).collect()
    };
    assert!(values("bgp.evpn.nlri", "bgp.evpn.nlri.rt").iter().eq(["1", "4", "5"]));
    assert!(values("bgp.evpn.nlri.rt == 1", "bgp.evpn.nlri.etag").iter().eq(["0", "4294967295"]));
    let stacks = values("bgp || vxlan.vni == 5000 || mpls.label == 3020", "frame.protocols");
    let tunnels = ["udp:vxlan:eth:ethertype", "udp:mpls"].into_iter();
    let tunnelled = tunnels.flat_map(|it| ["ip", "ipv6"].map(|inner| format!("{it}:{inner}:tcp")));
    for expected in tunnelled.chain(["tcp:bgp".into()]) {
        let expected = format!("eth:ethertype:{outer}:{expected}");
        assert!(stacks.contains(&expected), "{expected} is not among {stacks:#?}");
    }
}

#[test]
fn nothing_is_malformed_over_ipv4() {
    nothing_is_malformed_between(["192.0.2.1", "192.0.2.2"], "ip");
}

#[test]
fn nothing_is_malformed_over_ipv6() {
    nothing_is_malformed_between(["2001:db8::1", "2001:db8::2"], "ipv6");
}

#[test]
fn the_linux_vxlan_device_talks_with_us_over_ipv6() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.ipv6_vtep(11);
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    plait.wait_for_next_hops(FAR_PREFIXES[0], &["2001:db8::11"]);
    for family in 0..2 {
        site.host.send_tcp(&site.far, FAR[family], 200_001).unwrap();
        site.far.send_tcp(&site.host, HOST[family], 200_001).unwrap();
    }
}
