//! GENEVE with Open vSwitch, and SRv6 as tshark and Scapy see it.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, UdpSocket};

use plait_bgp::{Attributes, ExtendedCommunity, Nlri, TunnelType};
use plait_lab::peers::Ovs;
use plait_lab::tshark::Capture;
use plait_lab::{Lab, Node, PATIENCE, Plait, Stream, wait_until};
use plait_net::{Esi, Rd};

use crate::packets::{listen, receive};
use crate::site::{BINARY, CONFIG, FAR, FAR_PREFIXES, HOST, PE_MAC, Site, attach, edit, rows};

/// Debian's, which has Scapy whatever else is on the `PATH`.
const PYTHON: &str = "/usr/bin/python3";

/// Prints what it makes of each packet for a SID, and then a frame with a segment routing header.
const SCAPY: &str = "
import sys
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrSegmentRouting
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap
SID = 'fc00:0:2:64::'
seen = [it for it in rdpcap(sys.argv[1]) if IPv6 in it and it[IPv6].dst == SID]
for outer in (it[IPv6] for it in seen):
    assert outer.plen == len(outer.payload)
    print(outer.src, outer.nh, outer.payload.name, outer.payload.dst)
frame = Ether(src=seen[0].src, dst=seen[0].dst) / IPv6(src='2001:db8::1', dst=SID)
frame /= IPv6ExtHdrSegmentRouting(addresses=[SID, 'fc00:0:7::'], segleft=0)
frame /= IP(src='10.0.1.2', dst='10.0.2.2') / UDP(sport=7000, dport=7000) / b'from Scapy'
print(*bytes(frame))
";

fn open_vswitch_exchanges_geneve(theirs: &str, length: u8, ours: &str) {
    let Some(site) = Site::new(&Ovs::PROGRAMS) else { return };
    let tunnel = Ovs::geneve(&site.far.device("eth0"), &format!("{theirs}/{length}"), ours, 5000);
    for (prefix, gateway, source) in
        [("198.51.100.0/24", "169.254.0.3", FAR[0]), ("2001:db8:100::/64", "fe80::3", FAR[1])]
    {
        site.far.ip(&format!("neighbor add {gateway} lladdr {PE_MAC} dev overlay"));
        site.far.route(&format!("{prefix} via {gateway} dev overlay onlink src {source}"));
    }
    let plait = site.start(&edit(CONFIG, "vni = 5000", "encapsulation = 'geneve'\nvni = 5000"));
    let communities = [
        ExtendedCommunity::RouteTarget("65000:5000".parse().unwrap()),
        ExtendedCommunity::Encapsulation(TunnelType::GENEVE),
        ExtendedCommunity::RoutersMac(tunnel.mac()),
    ];
    let rd = Rd::from_address([192, 0, 2, 11].into(), 1);
    let routes = FAR_PREFIXES.map(|prefix| {
        let prefix = prefix.parse().unwrap();
        Nlri::Prefix { rd, esi: Esi::ZERO, tag: 0, prefix, gateway: None, label: 5000 }
    });
    let session = site.session();
    session.announce(&Attributes::local(theirs.parse().unwrap(), communities), routes);

    for family in 0..2 {
        site.host.wait_for_ping(FAR[family]);
        site.host.send_tcp(&site.far, FAR[family], 100_001).unwrap();
        site.far.send_tcp(&site.host, HOST[family], 100_001).unwrap();
    }
    assert_eq!(plait.counter("drops/bad-tunnel-header"), 0);
}

#[test]
fn open_vswitch_exchanges_geneve_over_ipv4() {
    open_vswitch_exchanges_geneve("192.0.2.11", 24, "192.0.2.3");
}

#[test]
fn open_vswitch_exchanges_geneve_over_ipv6() {
    open_vswitch_exchanges_geneve("2001:db8::11", 64, "2001:db8::3");
}

fn tenant(pe: usize, last: u8) -> [String; 2] {
    [format!("10.0.{pe}.{last}"), format!("2001:db8:{pe}::{last}")]
}

/// PE 1 or 2, with a host in an SRv6 VRF and one in a GENEVE bridge. BGP carries its locator.
fn pe(lab: &Lab, node: &Node, number: usize) -> (Plait, [Node; 2]) {
    let ([host4, host6], [v4, v6], other) = (tenant(number, 2), tenant(number, 1), 3 - number);
    let [routed, bridged] = ["routed", "bridged"].map(|name| lab.node(name));
    attach(lab, node, "red", &routed, [&host4, &host6], [&v4, &v6]);
    lab.link(node, "lan", &bridged, "eth0").far.address(&format!("10.9.0.{number}/24"));
    let config = format!(
        r#"
        router = {{ id = "192.0.2.{number}", asn = 65000, vtep = "2001:db8::{number}", locator = "fc00:0:{number}::/48" }}
        port = {{ up.device = "linux:up", red.device = "linux:red", lan.device = "linux:lan" }}
        interface.core0 = {{ port = "up", addresses = "2001:db8::{number}/64", mtu = 1600 }}
        interface.red0 = {{ port = "red", vrf = "red", addresses = ["{v4}/24", "{v6}/64"], multicast = true }}
        vrf.red = {{ encapsulation = "srv6", function = 100, route-targets = "65000:1" }}
        bridge.lan = {{ encapsulation = "geneve", vni = 77, route-targets = "65000:2", ports = "lan" }}
        segment.ce = {{ ce = {{ vrf = "red", address = "{host4}" }} }}
        [[bgp.neighbor]]
        address = "2001:db8::{other}"
        asn = 65000
        connect-retry = 1
        families = ["evpn", "ipv6"]
        "#
    );
    (Plait::start(node, BINARY, &config), [routed, bridged])
}

#[track_caller]
fn wait_for_multicast(from: &Node, to: &Node) {
    const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
    let [sender, receiver] =
        [from, to].map(|it| it.enter(|| UdpSocket::bind("0.0.0.0:7001")).unwrap());
    sender.set_multicast_ttl_v4(8).unwrap();
    receiver.join_multicast_v4(&GROUP, &Ipv4Addr::UNSPECIFIED).unwrap();
    receiver.set_nonblocking(true).unwrap();
    let mut buffer = [0; 1000];
    wait_until("multicast crosses", PATIENCE, || {
        sender.send_to(&[7; 1000], (GROUP, 7001)).unwrap();
        receiver.recv(&mut buffer).is_ok()
    });
    assert_eq!(buffer, [7; 1000]);
}

#[test]
fn tshark_and_scapy_agree_with_our_srv6() {
    let Some(lab) = Lab::for_test(&["tshark", "scapy"]) else { return };
    let (core, nodes) = (lab.switch("core"), ["pe1", "pe2"].map(|name| lab.node(name)));
    let links = nodes.each_ref().map(|node| core.plug(node, "up").mtu(1600));
    let mut wire = links[0].far.wire();
    let (_first, [from, bridged]) = pe(&lab, &nodes[0], 1);
    let (second, [to, _]) = pe(&lab, &nodes[1], 2);
    bridged.wait_for_ping("10.9.0.2");
    for address in tenant(2, 2) {
        from.wait_for_ping(&address);
        from.send_tcp(&to, &address, 10_001).unwrap();
        Stream::between(&from, &to, &address).flows(8).count(16).start().finish().assert_perfect();
    }
    second.wait_until_shown("bgp", |shown| {
        let paths = rows(shown, "paths").iter().filter(|it| it["neighbor"] == "2001:db8::1");
        paths.filter(|path| path["route_type"] == 1).count() == 2
    });

    let capture = Capture::of(&mut wire);
    capture.assert_well_formed("geneve.vni == 77 && icmp");
    let fields = ["sid_value", "srv6_endpoint_behavior", "sid.trans_len", "sid.trans_offset"]
        .map(|field| format!("bgp.prefix_sid.srv6_l3vpn.{field}"));
    let fields = fields.each_ref().map(String::as_str);
    let routes = capture.fields("bgp.prefix_sid.srv6_l3vpn && ipv6.src == 2001:db8::1", &fields);
    let values = |at: usize| {
        Vec::from_iter(BTreeSet::from_iter(
            routes.iter().flat_map(|row| row[at].split_terminator(',')),
        ))
    };
    assert_eq!(
        [0, 1, 2, 3].map(values),
        [&["::", "fc00:0:1::"][..], &["0x0014"], &["16"], &["48"]]
    );
    let labels = capture.fields("ipv6.dst == fc00:0:2:64:: && ip && udp", &["ipv6.flow"]);
    assert!(BTreeSet::from_iter(labels).len() > 4);

    let read = nodes[0].run(PYTHON, &["-c", SCAPY, wire.save().to_str().unwrap()]);
    let (packets, frame) = read.trim_end().rsplit_once('\n').unwrap();
    let wanted = ["2001:db8::1 4 IP 10.0.2.2", "2001:db8::1 41 IPv6 2001:db8:2::2"];
    assert_eq!(BTreeSet::from_iter(packets.lines()), wanted.into());
    let frame: Vec<u8> = frame.split(' ').map(|byte| byte.parse().unwrap()).collect();
    let receiver = listen(&to, "10.0.2.2", 7000);
    links[1].far.wire().send(&frame);
    assert_eq!(receive(&receiver), b"from Scapy");

    wait_for_multicast(&from, &to);
    let capture = Capture::of(&mut wire);
    assert!(
        capture.count("bgp.evpn.nlri.rt == 6 && bgp.mcast_vpn_nlri_group_addr_ipv4 == 239.1.1.1")
            > 0
    );
    assert!(capture.count("ipv6.dst == fc00:0:2:64:: && ip.dst == 239.1.1.1") > 0);
}
