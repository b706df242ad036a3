//! More than the router can take: of routes, of entries and of buffers.

use std::net::{Ipv4Addr, TcpStream, UdpSocket};

use etherparse::checksum::Sum16BitWords;
use etherparse::{ArpEthIpv4Packet, ArpOperation, IpNumber, PacketBuilder};
use plait_bgp::{Attributes, Nlri, SubTlv, Tunnel, TunnelType};
use plait_lab::peers::Scripted;
use plait_lab::{Node, PATIENCE, Plait, Stream, wait_until};
use plait_net::{Esi, Rd};
use serde_json::Value;

use crate::site::{Ask, CONFIG, FAR, GATEWAY, Site, assert_says, edit, rows};

/// In MiB, beyond what a router has at its start.
const MEMORY: u64 = 32;

fn start(site: &Site, config: &str) -> Plait {
    let plait = site.start(config);
    // AddressSanitizer keeps what is freed.
    if std::env::var_os("ASAN_OPTIONS").is_none() {
        plait.process().cap_memory(MEMORY);
    }
    plait
}

fn clients(keys: &str) -> String {
    format!(
        "[[bgp.neighbor]]\nrange = '192.0.2.128/26'\nasn = 65000\nreflector-client = true\n{keys}\n"
    )
}

fn on_core(site: &Site, number: u8) -> Node {
    let node = site.lab.node(&format!("client{number}"));
    site.core.plug(&node, "eth0").near.address(&format!("192.0.2.{number}/24"));
    node
}

fn connect(node: &Node, number: u8) -> Scripted {
    Scripted::connect(node, 65000, &format!("192.0.2.{number}"), "192.0.2.3")
}

fn session(plait: &Plait, address: &str) -> Value {
    let shown = plait.show("neighbors");
    rows(&shown, "sessions").iter().find(|it| it["address"] == address).unwrap().clone()
}

fn route(number: u32) -> Nlri {
    let (rd, prefix) =
        (Rd::from_address([192, 0, 2, 11].into(), 1), Ipv4Addr::from(0x0b00_0000 + number));
    Nlri::Prefix {
        rd,
        esi: Esi::ZERO,
        tag: 0,
        prefix: plait_net::host_prefix(prefix.into()),
        gateway: None,
        label: 7,
    }
}

#[test]
fn a_peer_that_stops_reading_holds_up_nobody_and_later_gets_the_outcome() {
    const ROUTES: u32 = 12_000;
    let Some(site) = Site::new(&["prlimit"]) else { return };
    let vtep = site.vtep(11);
    let plait = start(&site, &(CONFIG.to_owned() + &clients("")));
    let nodes = [130, 131].map(|number| on_core(&site, number));
    nodes[0].sysctl("net.ipv4.tcp_rmem", "4096 16384 16384");
    let (stuck, lively) = (connect(&nodes[0], 130), connect(&nodes[1], 131));
    let (source, attributes) = (site.session(), Attributes::local(vtep.address, []));
    let has = |peer: &Scripted, first: u32| {
        peer.wait_until("just the latest routes are there", |heard| {
            heard.routes.contains_key(&route(first + ROUTES - 1).key())
                && heard.routes.len() < ROUTES as usize + 10
        });
    };

    let stop = stuck.stop_reading();
    source.announce(&attributes, (0..ROUTES).map(route));
    has(&lively, 0);
    source.withdraw((0..ROUTES).map(route));
    source.announce(&attributes, (ROUTES..2 * ROUTES).map(route));
    has(&lively, ROUTES);
    vtep.advertise(&source, &["10.1.0.0/24"]);
    site.host.wait_for_ping(FAR[0]);
    let sent = session(&plait, "192.0.2.130")["routes_advertised"].as_u64().unwrap();
    assert!(sent < u64::from(ROUTES / 2), "{sent} routes have gone to a peer that does not read");

    drop(stop);
    has(&stuck, ROUTES);
}

/// An ARP request for the gateway, from a host with its own MAC.
fn arp(host: u8, tag: &[u8]) -> Vec<u8> {
    let sender_mac = [2, 0xaa, 0, 0, 0, host];
    let (sender_ipv4, target_ipv4) = ([198, 51, 100, host], [198, 51, 100, 1]);
    let (operation, target_mac) = (ArpOperation::REQUEST, [0; 6]);
    let arp = ArpEthIpv4Packet { operation, sender_mac, sender_ipv4, target_mac, target_ipv4 };
    [&[0xff; 6][..], &sender_mac, tag, &[8, 6], &arp.to_bytes()].concat()
}

/// An IGMPv2 report.
fn join(group: u8) -> Vec<u8> {
    let (mut message, mut frame) = ([0x16, 0, 0, 0, 239, 1, 1, group], Vec::new());
    let sum = Sum16BitWords::new().add_slice(&message).ones_complement();
    message[2..4].copy_from_slice(&sum.to_ne_bytes());
    let ethernet = PacketBuilder::ethernet2([2, 0xaa, 0, 0, 0, 2], [1, 0, 0x5e, 1, 1, group]);
    let packet = ethernet.ipv4([198, 51, 100, 2], [239, 1, 1, group], 1);
    packet.write(&mut frame, IpNumber::IGMP, &message).unwrap();
    frame
}

#[test]
fn each_table_refuses_and_counts_what_is_beyond_its_limit() {
    let Some(site) = Site::new(&["prlimit"]) else { return };
    let limits = "[arp-nd]\nlimit = 20\n[multicast]\nlimit = 30
        [bridge.web]\nvni = 10\nroute-targets = '65000:10'\nmac-limit = 40
        ports = [{ port = 'lan', vlan = 10 }]\n";
    let config = edit(CONFIG, "vrf = \"red\"", "vrf = 'red'\nmulticast = true")
        + "max-routes = 1000\nconnect-retry = '200ms'\n"
        + &clients("max-neighbors = 1");
    let plait = start(&site, &(config + limits));
    site.host.wait_for_ping(GATEWAY[0]);

    let wire = site.lan.far.wire();
    for counter in [
        "ignored/neighbor-table-full",
        "ignored/membership-limit",
        "bridging/mac-limit",
        "bridging/binding-limit",
    ] {
        wait_until(counter, PATIENCE, || {
            let frames = (10..110).flat_map(|n| [arp(n, &[]), arp(n, &[0x81, 0, 0, 10]), join(n)]);
            frames.for_each(|frame| wire.send(&frame));
            plait.counter(counter) > 0
        });
    }
    let size = |topic, section| {
        rows(&plait.show(topic), section).iter().filter(|row| row["interface"] != "core0").count()
    };
    assert_eq!([size("neighbors", "hosts"), size("multicast", "memberships")], [20, 30]);
    assert_eq!([size("macs", "macs"), size("macs", "bindings")], [40, 20]);

    // More packets wait for one absent host than are kept.
    let socket = site.host.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    site.host.ip(&format!("route add 198.51.100.250/32 via {}", GATEWAY[0]));
    wait_until("drops/hold-queue-full", PATIENCE, || {
        (0..10).for_each(|_| drop(socket.send_to(&[0], "198.51.100.250:9")));
        plait.counter("drops/hold-queue-full") > 0
    });

    let plain = Attributes::local([192, 0, 2, 11].into(), []);
    // Kept, these would take 48 MiB.
    let bloated = |number| {
        let mut tunnel = Tunnel::new(TunnelType::VXLAN, [192, 0, 2, 12].into());
        tunnel.sub_tlvs.extend(vec![SubTlv { kind: 99, value: Vec::new() }; 1700]);
        Attributes { med: Some(number), tunnels: vec![tunnel], ..plain.clone() }
    };
    for (resets, subcode, words) in [(1, 1, "the limit is 1000"), (2, 8, "its attributes take")] {
        let peer = site.session();
        if subcode == 1 {
            peer.announce(&plain, (0..=1000).map(route));
        }
        for number in (0..900).filter(|_| subcode == 8).take_while(|_| !peer.heard().closed) {
            peer.try_send(&peer.announcement(&bloated(number), [route(number)])).ok();
        }
        peer.wait_until("the session ends", |heard| heard.closed);
        assert_eq!(peer.heard().notification.map(|it| (it.code, it.subcode)), Some((6, subcode)));
        let shown = session(&plait, "192.0.2.254");
        assert_eq!(shown["counters"]["limit-resets"], resets);
        assert_says(shown["last_error"].as_str().unwrap(), &[words]);
    }

    let _first = connect(&on_core(&site, 130), 130);
    on_core(&site, 131).enter(|| TcpStream::connect("192.0.2.3:179")).unwrap();
    plait.wait_for_counter("ignored/bgp-range-full", 1);
    site.host.wait_for_ping(GATEWAY[0]);
}

#[test]
fn buffers_that_have_run_out_come_back() {
    let Some(site) = Site::new(&["prlimit"]) else { return };
    let vtep = site.vtep(11);
    // The two rings toward the kernel hold as many.
    let plait = start(&site, &format!("{CONFIG}[dataplane]\nbuffers = 1024"));
    let _session = site.reach_far_through(&vtep);
    let cross =
        |address| Stream::between(&site.host, &site.far, address).count(32).start().finish();
    let (device, mac) = (site.reflector.device("eth0"), site.uplink.near.mac());
    let packet = || {
        PacketBuilder::ethernet2(device.mac().0, mac.0).ipv4([192, 0, 2, 254], [192, 0, 2, 3], 64)
    };
    let (wire, [mut udp, mut tcp]) = (device.wire(), [Vec::new(), Vec::new()]);
    packet().udp(9, 9).write(&mut udp, &[]).unwrap();
    packet().tcp(9, 179, 0, 0).rst().write(&mut tcp, &[]).unwrap();

    let frozen = plait.process().freeze("kernel-path");
    wait_until("no buffer is left to forward with", PATIENCE, || {
        (0..600).for_each(|_| [&udp, &tcp].into_iter().for_each(|frame| wire.send(frame)));
        cross(FAR[0]).received == 0
    });
    plait.wait_for_sessions(1);
    drop(frozen);
    for address in FAR {
        site.host.wait_for_ping(address);
        cross(address).assert_perfect();
    }
    site.pe.send_tcp(&site.reflector, "192.0.2.254", 3_000_000).unwrap();
    assert_eq!(session(&plait, "192.0.2.254")["counters"]["flaps"], 0);
}
