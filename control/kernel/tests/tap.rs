//! TAPs, and the routes through them.

use std::io::ErrorKind;
use std::net::{IpAddr, UdpSocket};

use etherparse::{PacketBuilder, SlicedPacket};
use plait_kernel::{Error, Routes, Tap, TapSettings};
use plait_lab::{Lab, Node, PATIENCE, uninterrupted, wait_for, wait_until};
use plait_net::{IpNet, Mac};

const MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);

fn create(pe: &Node, name: &str, mtu: u32, addresses: &[&str]) -> Result<Tap, Error> {
    let addresses: Vec<_> = addresses.iter().map(|text| text.parse().unwrap()).collect();
    pe.enter(|| Tap::create(&TapSettings { name, mac: MAC, mtu, addresses: &addresses }))
}

fn uplink(pe: &Node, n: u8) -> Tap {
    let (v4, v6) = (format!("10.0.{n}.1/24"), format!("2001:db8:{n}::1/64"));
    let addresses = [&v4, &v6, "fe80::1/64", "192.0.2.1/32", "2001:db8::1/128"];
    create(pe, &format!("core{n}"), 1600, &addresses).unwrap()
}

fn addresses(pe: &Node, name: &str) -> Vec<String> {
    let link = pe.ip_json(&format!("address show dev {name}"));
    let usable =
        link[0]["addr_info"].as_array().unwrap().iter().filter(|it| it["tentative"] != true);
    let mut addresses: Vec<_> =
        usable.map(|it| format!("{}/{}", it["local"].as_str().unwrap(), it["prefixlen"])).collect();
    addresses.sort();
    addresses
}

/// Passes over MLD: on a host that forwards, a new TAP announces that it is no router.
fn next_frame(tap: &Tap) -> Result<Vec<u8>, ErrorKind> {
    const ALL_MLDV2_ROUTERS: [u8; 6] = [0x33, 0x33, 0, 0, 0, 0x16];
    let mut frame = [0; 2048];
    loop {
        let len = tap.read(&mut frame).map_err(|error| error.kind())?;
        if !frame.starts_with(&ALL_MLDV2_ROUTERS) {
            return Ok(frame[..len].to_vec());
        }
    }
}

fn udp_payload(frame: &[u8]) -> Vec<u8> {
    match SlicedPacket::from_ethernet(frame).unwrap().transport {
        Some(etherparse::TransportSlice::Udp(udp)) => udp.payload().to_vec(),
        other => panic!("the kernel sent {other:?}"),
    }
}

#[test]
fn the_kernel_exchanges_packets_and_solicits_nothing() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let pe = lab.node("pe");
    pe.sysctl("net.ipv6.conf.default.accept_dad", "1")
        .sysctl("net.ipv6.conf.default.router_solicitations", "3")
        .forward();
    let tap = uplink(&pe, 1);
    let socket = pe.enter(|| UdpSocket::bind("[::]:7")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let v6 = |text: &str| text.parse::<std::net::Ipv6Addr>().unwrap().octets();
    let ethernet = || PacketBuilder::ethernet2([2; 6], MAC.0);
    for ip in [
        ethernet().ipv4([10, 0, 1, 2], [192, 0, 2, 1], 64),
        ethernet().ipv6(v6("2001:db8:1::2"), v6("2001:db8::1"), 64),
    ] {
        let mut frame = Vec::new();
        ip.udp(9, 7).write(&mut frame, b"hello").unwrap();
        std::thread::scope(|scope| scope.spawn(|| tap.write(&frame)).join()).unwrap().unwrap();
        let (_, sender) = uninterrupted(|| socket.recv_from(&mut [0; 8])).unwrap();
        socket.send_to(b"welcome", sender).unwrap();
        let answer = wait_for("the answer", PATIENCE, || next_frame(&tap).ok());
        assert_eq!((&answer[..6], udp_payload(&answer)), (&MAC.0[..], b"welcome".to_vec()));
    }
    assert_eq!(next_frame(&tap), Err(ErrorKind::WouldBlock));
}

#[test]
fn only_broadcasts_go_to_the_broadcast_address() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let pe = lab.node("pe");
    let tap = create(&pe, "core0", 1500, &["10.0.1.1/24", "10.0.2.0/31"]).unwrap();
    let socket = pe.enter(|| UdpSocket::bind("10.0.1.1:0")).unwrap();
    socket.set_broadcast(true).unwrap();
    for (destination, mac) in [
        ("255.255.255.255", [0xff; 6]),
        ("10.0.1.255", [0xff; 6]),
        ("10.0.1.254", MAC.0),
        ("10.0.2.1", MAC.0),
        ("224.0.0.9", [1, 0, 0x5e, 0, 0, 9]),
    ] {
        socket.send_to(b"hello", (destination, 520)).unwrap();
        let frame = wait_for("the datagram", PATIENCE, || next_frame(&tap).ok());
        assert_eq!((&frame[..6], udp_payload(&frame)), (&mac[..], b"hello".to_vec()));
    }
}

#[test]
fn taps_share_the_vtep_and_keep_their_addresses_without_a_carrier() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let pe = lab.node("pe");
    pe.ip("link set lo down");
    let (_first, second) = (uplink(&pe, 1), uplink(&pe, 2));
    for carrier in [true, false, true] {
        second.set_carrier(carrier).unwrap();
        wait_until("the carrier follows", PATIENCE, || pe.device("core2").has_carrier() == carrier);
        assert_eq!(
            addresses(&pe, "core2"),
            ["10.0.2.1/24", "192.0.2.1/32", "2001:db8:2::1/64", "2001:db8::1/128", "fe80::1/64"]
        );
        assert!(pe.ping("10.0.2.1") && pe.ping("2001:db8:2::1"));
    }
}

#[test]
fn a_vtep_that_is_the_interface_address_keeps_its_subnet() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let pe = lab.node("pe");
    let asked = ["fd00::1/128", "fd00::1/64", "10.0.0.1/31", "10.0.0.1/32", "10.0.0.1/31"];
    let _tap = create(&pe, "core0", 1500, &asked).unwrap();
    assert_eq!(addresses(&pe, "core0"), ["10.0.0.1/31", "fd00::1/64"]);
}

#[test]
fn a_name_that_is_taken_or_impossible_is_refused() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let pe = lab.node("pe");
    pe.ip("tuntap add idle mode tap");
    let _tap = uplink(&pe, 1);
    for name in ["core1", "idle", "lo"] {
        assert!(matches!(create(&pe, name, 1500, &[]), Err(Error::NameTaken(_))), "{name}");
    }
    for name in ["", "tap%d", "a/b", "all", "sixteen-letters!", "a\0b"] {
        assert!(matches!(create(&pe, name, 1500, &[]), Err(Error::BadName(_))), "{name}");
    }
}

#[test]
fn ipv6_is_needed_only_for_a_global_address() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let pe = lab.node("pe");
    // Below an MTU of 1280 a device has no IPv6, as on a kernel without it.
    assert!(matches!(create(&pe, "core0", 1000, &["fd00::1/64"]), Err(Error::NoIpv6 { .. })));
    let _small = create(&pe, "core0", 1000, &["10.0.0.1/24", "fe80::1/64"]).unwrap();
    assert_eq!(addresses(&pe, "core0"), ["10.0.0.1/24"]);

    pe.sysctl("net.ipv6.conf.default.disable_ipv6", "1");
    let _tap = create(&pe, "core1", 1500, &["fd00::1/64"]).unwrap();
    assert_eq!(addresses(&pe, "core1"), ["fd00::1/64"]);
}

#[test]
fn routes_are_replaced_yield_to_the_hosts_own_and_vanish_with_the_taps() {
    for (family, prefix, host, gateways) in [
        ("-4", "198.51.100.0/24", "198.51.100.7", ["10.0.1.2", "203.0.113.1"]),
        ("-4", "0.0.0.0/0", "198.51.100.7", ["fe80::2", "2001:db8:2::2"]),
        ("-6", "2001:db8:9::/48", "2001:db8:9::7", ["fe80::2", "2001:db8:2::2"]),
        ("-6", "::/0", "2001:db8:9::7", ["2001:db8:1::2", "2001:db8:77::1"]),
    ] {
        let Some(lab) = Lab::for_test(&[]) else { return };
        let pe = lab.node("pe");
        let taps = [uplink(&pe, 1), uplink(&pe, 2)];
        let hops = [0, 1].map(|n| (taps[n].index(), gateways[n].parse::<IpAddr>().unwrap()));
        let (routes, net) = (pe.enter(Routes::new).unwrap(), prefix.parse::<IpNet>().unwrap());
        let ours = || pe.ip(&format!("{family} route show proto {}", Routes::PROTOCOL));
        let devices = || ["core1", "core2"].map(|name| ours().contains(name));
        let chosen = || pe.ip_json(&format!("route get {host}"))[0]["dev"].take();

        routes.remove(net).unwrap();
        for (hops, expected) in
            [(&hops[..], [true, true]), (&hops[1..], [false, true]), (&[], [false, false])]
        {
            routes.replace(net, hops).unwrap();
            assert_eq!(devices(), expected, "{prefix}");
        }
        routes.replace(net, &[hops[0], hops[1], hops[0]]).unwrap();
        for (dead, alive) in [(0, "core2"), (1, "core1")] {
            taps[dead].set_carrier(false).unwrap();
            wait_until("the dead TAP is avoided", PATIENCE, || {
                ours().contains("linkdown") && chosen() == alive
            });
            taps[dead].set_carrier(true).unwrap();
            wait_until("the TAP is back", PATIENCE, || !ours().contains("linkdown"));
        }

        lab.link(&pe, "mgmt", &lab.node("office"), "eth0");
        pe.route(&format!("{prefix} dev mgmt metric 20000"));
        routes.remove(net).unwrap();
        assert_eq!(ours(), "");
        routes.replace(net, &hops).unwrap();
        assert_eq!(chosen(), "mgmt");

        drop(taps);
        wait_until("our routes vanish", PATIENCE, || ours().is_empty());
    }
}
