//! Borrowing a device, and following its carrier.

use std::fs;
use std::io::ErrorKind;
use std::net::{IpAddr, UdpSocket};

use etherparse::{ArpPacket, PacketBuilder};
use plait_kernel::{Borrowed, CarrierChange, Error, LinkWatch};
use plait_lab::{Lab, Link, Node, PATIENCE, wait_until};

fn cable(lab: &Lab) -> (Node, Link) {
    let pe = lab.node("pe");
    let link = lab.link(&pe, "eth1", &lab.node("peer"), "eth0");
    (pe, link)
}

fn claim(pe: &Node, name: &str, mtu: u32) -> Result<Borrowed, Error> {
    pe.enter(|| Borrowed::claim(name, mtu, true))
}

/// All that `ip`, `ethtool` and `/proc/sys` say of eth1.
fn state(pe: &Node) -> String {
    let sysctls = pe.enter(|| {
        ["ipv4/conf/eth1/rp_filter", "ipv4/conf/eth1/forwarding", "ipv6/conf/eth1/disable_ipv6"]
            .map(|path| fs::read_to_string(format!("/proc/sys/net/{path}")).unwrap())
    });
    let link = &pe.ip_json("address show dev eth1")[0];
    let addresses = link["addr_info"].as_array().unwrap().iter();
    let mut addresses: Vec<_> = addresses.map(|it| it["local"].to_string()).collect();
    addresses.sort();
    let features = pe.run("ethtool", &["-k", "eth1"]);
    format!("{} {} {addresses:?} {sysctls:?} {features}", link["flags"], link["mtu"])
}

#[test]
fn a_device_that_is_missing_or_in_use_is_refused_with_the_remedy() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (pe, link) = cable(&lab);
    let refusal = |name, mtu| claim(&pe, name, mtu).unwrap_err().to_string();
    assert!(refusal("eth9", 1500).contains("no Linux device \"eth9\""));
    assert!(refusal("lo", 1500).contains("not an Ethernet device"));
    assert!(refusal("../all", 1500).contains("cannot name a Linux device"));
    assert!(refusal("eth1", 70000).contains("MTU of 70000"));
    for address in ["192.0.2.1/24", "169.254.0.1/16", "2001:db8::1/64"] {
        link.near.address(address);
        let refusal = refusal("eth1", 1500);
        assert!(refusal.contains(address) && refusal.contains("`ip address flush dev eth1`"));
        pe.ip("address flush dev eth1");
    }
    pe.ip("link add br0 type bridge");
    link.near.set("master br0");
    assert!(refusal("eth1", 1500).contains("member of \"br0\""));
    pe.ip("link set dev eth1 nomaster");
    claim(&pe, "eth1", 1500).unwrap();
}

#[test]
fn a_device_is_put_back_as_found_even_by_a_panic() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (pe, link) = cable(&lab);
    pe.forward().run("ethtool", &["-K", "eth1", "gro", "on"]);
    wait_until("eth1 has its own address", PATIENCE, || state(&pe).contains("fe80"));
    link.near.address("fe80::99/64");
    for setting in ["up", "down promisc on"] {
        link.near.set(setting);
        let found = state(&pe);
        let device = claim(&pe, "eth1", 9000).unwrap();
        let claimed = state(&pe);
        for mark in ["\"UP\"", "NOARP", "PROMISC", "] 9000 []", "generic-receive-offload: off"] {
            assert!(claimed.contains(mark), "no {mark} in {claimed}");
        }
        assert_eq!(device.mac(), link.near.mac());
        let owner = std::thread::spawn(move || panic!("while holding {}", device.name()));
        assert!(owner.join().is_err());
        assert_eq!(state(&pe), found);
    }
}

#[test]
fn a_device_has_one_owner_in_its_namespace() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let ((pe, _), (other, _)) = (cable(&lab), cable(&lab));
    let first = claim(&pe, "eth1", 1600).unwrap();
    let claimed = state(&pe);
    assert!(matches!(claim(&pe, "eth1", 1500), Err(Error::Claimed(_))));
    assert_eq!(state(&pe), claimed);
    claim(&other, "eth1", 1500).unwrap();
    drop(first);
    claim(&pe, "eth1", 1500).unwrap();
}

#[test]
fn a_device_that_a_killed_owner_left_can_be_claimed() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (pe, link) = cable(&lab);
    link.near.silence().set("promisc on mtu 9000 down");
    assert!(claim(&pe, "eth1", 1500).unwrap().carrier());
}

/// ARP, and ping and UDP in both families, for addresses that the PE has on another device.
fn provocations(link: &Link) -> Vec<Vec<u8>> {
    use etherparse::{ArpHardwareId, ArpOperation, EtherType};
    let (from, to) = (link.far.mac().0, link.near.mac().0);
    let v6 = |text: &str| text.parse::<std::net::Ipv6Addr>().unwrap().octets();
    let ethernet = || PacketBuilder::ethernet2(from, to);
    let ipv4 = || ethernet().ipv4([192, 0, 2, 2], [192, 0, 2, 1], 64);
    let ipv6 = || ethernet().ipv6(v6("2001:db8::2"), v6("2001:db8::1"), 64);
    let (hardware, request) = (ArpHardwareId::ETHERNET, ArpOperation::REQUEST);
    let (sender, target) = ([192, 0, 2, 2], [192, 0, 2, 1]);
    let arp = ArpPacket::new(hardware, EtherType::IPV4, request, &from, &sender, &[0; 6], &target);
    let mut frames = vec![Vec::new(); 5];
    ethernet().arp(arp.unwrap()).write(&mut frames[0]).unwrap();
    ipv4().icmpv4_echo_request(1, 1).write(&mut frames[1], b"").unwrap();
    ipv6().icmpv6_echo_request(1, 1).write(&mut frames[2], b"").unwrap();
    ipv4().udp(7, 7).write(&mut frames[3], b"4").unwrap();
    ipv6().udp(7, 7).write(&mut frames[4], b"6").unwrap();
    frames
}

#[test]
fn the_kernel_neither_answers_nor_takes_in_anything() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (pe, link) = cable(&lab);
    link.far.silence();
    let other = lab.link(&pe, "core0", &lab.node("other"), "eth0");
    other.near.address("192.0.2.1/24").address("2001:db8::1/64");
    let socket = pe.enter(|| UdpSocket::bind("[::]:7")).unwrap();
    let echoes = || pe.run("nstat", &["-asz", "IcmpInEchos", "Icmp6InEchos"]);
    let frames = provocations(&link);

    for rp_filter in ["0", "2"] {
        pe.sysctl("net.ipv4.conf.all.rp_filter", rp_filter);
        let device = claim(&pe, "eth1", 1500).unwrap();
        let (mut port, mut peer, before) = (link.near.wire(), link.far.wire(), echoes());
        device.set_up(false).and_then(|()| device.set_up(true)).unwrap();
        wait_until("the peer can send", PATIENCE, || link.far.has_carrier());
        for frame in &frames {
            peer.send(frame);
            port.expect("the provocation", |it| it == frame);
        }
        assert_eq!(echoes(), before);
        assert_eq!(peer.take(), Vec::<Vec<u8>>::new());
        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.recv(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
    }

    // The same frames do get through once the device is the kernel's again.
    pe.sysctl("net.ipv4.conf.all.rp_filter", "0");
    let (mut peer, before) = (link.far.wire(), echoes());
    frames.iter().for_each(|frame| peer.send(frame));
    peer.expect("an ARP reply", |frame| frame[12..14] == [8, 6]);
    let mut sources = Vec::<IpAddr>::new();
    wait_until("both datagrams arrive", PATIENCE, || {
        sources.extend(socket.recv_from(&mut [0]).map(|(_, from)| from.ip()));
        sources.len() == 2
    });
    assert_ne!(echoes(), before);
}

#[test]
fn polling_sees_a_cut_at_once_and_the_peer_sees_ours() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (pe, link) = cable(&lab);
    let device = claim(&pe, "eth1", 1500).unwrap();
    for up in [false, true] {
        link.far.set(if up { "up" } else { "down" });
        assert_eq!(device.carrier(), up);
    }
    for up in [false, true] {
        device.set_up(up).unwrap();
        assert_eq!(device.carrier(), up);
        wait_until("the peer follows", PATIENCE, || link.far.has_carrier() == up);
    }
    pe.ip("link delete eth1");
    assert!(!device.carrier());
}

#[tokio::test]
async fn the_watch_follows_cuts_lost_events_and_deletion() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let (pe, link) = cable(&lab);
    let device = claim(&pe, "eth1", 1500).unwrap();
    let (index, runtime) = (device.index(), tokio::runtime::Handle::current());
    let mut watch = pe.enter(|| {
        let _runtime = runtime.enter();
        LinkWatch::new([index]).unwrap()
    });
    let mut expect = async |carrier| {
        let change = tokio::time::timeout(PATIENCE, watch.next()).await.unwrap().unwrap();
        assert_eq!(change, CarrierChange { index, carrier });
    };
    expect(true).await;
    link.far.cut();
    expect(false).await;

    // So many events that the socket has no room for the one that matters.
    let flood: String = (0..5000).map(|n| format!("link set lo mtu {}\n", 2000 + n)).collect();
    pe.ip(&format!("-batch {}", lab.write("flood", flood).display()));
    link.far.restore();
    wait_until("the event is out", PATIENCE, || link.near.has_carrier());
    expect(true).await;

    pe.ip("link delete eth1");
    expect(false).await;
}
