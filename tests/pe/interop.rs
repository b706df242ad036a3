//! With FRR, the Linux VXLAN device and GoBGP.

use std::fs;

use plait_lab::peers::{Frr, FrrPe, FrrVrf, GoBgp};
use plait_lab::tshark::Capture;
use plait_lab::{Device, Node, PATIENCE, Plait, Stream, wait_until};

use crate::site::{Ask, BINARY, CONFIG, FAR, FAR_PREFIXES, HOST, Site, attach, edit};

const BEHIND_FRR: [&str; 2] = ["10.2.0.2", "2001:db8:2::2"];

/// Makes the far node an FRR PE at 192.0.2.11, and returns its host too.
fn frr_pe(site: &Site, asn: u32, neighbors: &[&str]) -> (Frr, Node) {
    let (red, host) = (site.lab.node("red"), site.lab.node("frr-host"));
    site.far.device("eth0").address("192.0.2.11/24");
    let lan = attach(&site.lab, &red, "lan", &host, BEHIND_FRR, ["10.2.0.1", "2001:db8:2::1"]);
    lan.near.address("10.2.0.1/24").address("2001:db8:2::1/64");
    let vrfs = &[FrrVrf { node: &red, vni: 5000, route_target: "65000:5000" }];
    (Frr::start(&site.far, &FrrPe { asn, vtep: "192.0.2.11", neighbors, vrfs }), host)
}

#[track_caller]
fn assert_ping_and_tcp_both_ways(site: &Site, frr_host: &Node) {
    for (from, to, addresses) in [(&site.host, frr_host, BEHIND_FRR), (frr_host, &site.host, HOST)]
    {
        for address in addresses {
            from.wait_for_ping(address);
            from.send_tcp(to, address, 300_000).unwrap();
        }
    }
}

#[test]
fn frr_is_a_remote_pe_behind_a_gobgp_reflector() {
    let Some(site) = Site::new(&[&Frr::PROGRAMS[..], &GoBgp::PROGRAMS].concat()) else { return };
    let _reflector =
        GoBgp::reflector(&site.reflector, 65000, "192.0.2.254", &["192.0.2.3", "192.0.2.11"]);
    let (frr, frr_host) = frr_pe(&site, 65000, &["192.0.2.254"]);
    // These prefixes are behind a VLAN of a segment, so their routes have an Ethernet tag.
    let tagged = r#"
        [segment.es1]
        port = "lan"
        vlans = 7
        esi = "00:11:22:33:44:55:66:77:00:01"
        df-wait = 0
        [interface.red7]
        port = "lan"
        vlan = 7
        vrf = "red"
        addresses = ["10.7.0.1/24", "fd07::1/64"]
        [[route]]
        vrf = "red"
        prefix = "10.77.0.0/24"
        via = "10.7.0.2"
        [[route]]
        vrf = "red"
        prefix = "fd77::/64"
        via = "fd07::2"
        "#;
    let _plait = site.start(&(CONFIG.to_owned() + tagged));
    assert_ping_and_tcp_both_ways(&site, &frr_host);
    wait_until("FRR installs the routes that have a tag", PATIENCE, || {
        let text =
            frr.vtysh(&["show bgp l2vpn evpn", "show ip route vrf all", "show ipv6 route vrf all"]);
        ["[5]:[7]:[24]:[10.77.0.0]", "[5]:[7]:[64]:[fd77::]", "B>* 10.77.0.0/24", "B>* fd77::/64"]
            .iter()
            .all(|line| text.contains(line))
    });
}

/// How many segments the node's kernel has refused for their MD5 signature.
fn md5_failures(node: &Node) -> u64 {
    let text = node.enter(|| fs::read_to_string("/proc/thread-self/net/netstat")).unwrap();
    let mut lines = text.lines().filter(|line| line.starts_with("TcpExt:")).map(|it| it.split(' '));
    let mut counters = lines.next().unwrap().zip(lines.next().unwrap());
    counters.find(|(name, _)| *name == "TCPMD5Failure").unwrap().1.parse().unwrap()
}

#[test]
fn frr_is_a_direct_ebgp_neighbor_with_the_right_md5_password_only() {
    let Some(site) = Site::new(&[&Frr::PROGRAMS[..], &["tshark"]].concat()) else { return };
    let (frr, frr_host) = frr_pe(&site, 4_200_000_011, &[]);
    frr.vtysh(&[
        "configure terminal",
        "router bgp 4200000011",
        "no bgp ebgp-requires-policy",
        "neighbor 192.0.2.3 remote-as 65000",
        "neighbor 192.0.2.3 password sesame",
        "address-family l2vpn evpn",
        "neighbor 192.0.2.3 activate",
        "advertise-all-vni",
    ]);
    let neighbor = "192.0.2.11\"\nasn = 4200000011\nconnect-retry = 1\npassword = \"sesame\"";
    let config = edit(CONFIG, "192.0.2.254\"\nasn = 65000", neighbor);

    let wrong = site.start(&edit(&config, "sesame", "barley"));
    wait_until("FRR refuses a signature", PATIENCE, || md5_failures(&site.far) > 0);
    wrong.wait_for_sessions(0);
    wrong.stop();

    let mut wire = site.uplink.far.wire();
    let plait = site.start(&config);
    assert_ping_and_tcp_both_ways(&site, &frr_host);
    assert!(!plait.log().contains("sesame"));
    let capture = Capture::of(&mut wire);
    let ours = "bgp.evpn.nlri.rt == 5 && ip.src == 192.0.2.3 && tcp.option_kind == 19";
    let paths = capture.fields(ours, &["bgp.update.path_attribute.as_path_segment.as4"]);
    assert!(!paths.is_empty() && paths.iter().all(|row| row[0].starts_with("65000")), "{paths:?}");
}

/// A PE on the segment of a CE at 203.0.113.1, and the CE's end of their link.
fn attached_pe(site: &Site, ce: &Node, number: u8, further: &str) -> (Plait, Device) {
    let pe = site.lab.node(&format!("pe{number}"));
    site.core.plug(&pe, "eth1");
    let link = site.lab.link(ce, pe.name(), &pe, "eth2").near;
    link.address(&format!("10.0.{number}.2/30"));
    let config = format!(
        r#"
        router = {{ id = "192.0.2.{number}", asn = 65000 }}
        port = {{ uplink.device = "linux:eth1", lan.device = "linux:eth2" }}
        interface.core0 = {{ port = "uplink", addresses = "192.0.2.{number}/24", mtu = 1600 }}
        interface.red0 = {{ port = "lan", vrf = "red", addresses = "10.0.{number}.1/30" }}
        vrf.red = {{ vni = 50{number}, route-targets = "65000:5000" }}
        segment.ce.ce = {{ vrf = "red", address = "203.0.113.1" }}
        bgp.neighbor = [{{ address = "192.0.2.254", asn = 65000 }}]
        evpn.all-active-p-bit = false
        route = [{{ vrf = "red", prefix = "203.0.113.1/32", via = "10.0.{number}.2" }}, {further}]
        "#
    );
    (Plait::start(&pe, BINARY, &config), link)
}

#[test]
fn three_pes_alias_a_prefix_through_gobgp() {
    let Some(site) = Site::new(&GoBgp::PROGRAMS) else { return };
    let clients = ["192.0.2.3", "192.0.2.21", "192.0.2.22"];
    let _reflector = GoBgp::reflector(&site.reflector, 65000, "192.0.2.254", &clients);
    let ce = site.lab.node("ce");
    ce.device("lo").address(FAR[0]);
    let prefix = r#"{ vrf = "red", prefix = "10.1.0.0/24", via = "203.0.113.1" }"#;
    let (_advertiser, first) = attached_pe(&site, &ce, 21, prefix);
    let (_alias, second) = attached_pe(&site, &ce, 22, "");
    let ingress = site.start(CONFIG);
    ingress.wait_for_next_hops(FAR_PREFIXES[0], &clients[1..]);

    let mut stream = Stream::between(&site.host, &ce, FAR[0]).flows(128).rate(500).start();
    stream.warm_up();
    let before = [&first, &second].map(Device::counters);
    stream.wait_for_packets(512);
    stream.report().assert_perfect();
    for (link, before) in [&first, &second].into_iter().zip(before) {
        assert!((link.counters() - before).received > 100, "{link} has too few");
    }

    second.cut();
    ingress.wait_for_next_hops(FAR_PREFIXES[0], &clients[1..2]);
    stream.warm_up();
    stream.wait_for_packets(256);
    stream.stop().assert_perfect();
}
