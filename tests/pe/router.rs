//! What any router owes its hosts.

use std::net::{SocketAddrV6, UdpSocket};
use std::time::{Duration, Instant};

use nix::net::if_::if_nametoindex;
use plait_lab::tshark::Capture;
use plait_lab::{Device, PATIENCE, uninterrupted, wait_until};
use socket2::{Domain, Protocol, Socket, Type};

use crate::packets::{
    CLOSED_PORT, IcmpError, NO_HOST, NO_PORT, NO_ROUTE, TIME_EXCEEDED, TaggedHost, Udp, address,
    listen, provoke, receive, socket_for,
};
use crate::site::{CONFIG, FAR, GATEWAY, HOST, Site, attach, edit};

#[test]
fn traceroute_shows_each_tenant_hop_and_none_of_the_underlay() {
    let Some(site) = Site::new(&["tshark"]) else { return };
    let (vtep, beyond) = (site.vtep(11), site.lab.node("beyond"));
    let (target, last_router) = (["10.2.0.2", "2001:db8:2::2"], ["10.2.0.1", "2001:db8:2::1"]);
    let link = attach(&site.lab, site.far.forward(), "eth1", &beyond, target, last_router);
    link.near.address("10.2.0.1/24").address("2001:db8:2::1/64");
    let _plait = site.start(CONFIG);
    let session = site.reach_far_through(&vtep);
    vtep.advertise(&session, &["10.2.0.0/24", "2001:db8:2::/64"]);
    let mut wire = site.lan.far.wire();

    for family in 0..2 {
        site.host.wait_for_ping(target[family]);
        let trace = |from, to| [1, 2, 3].map(|ttl| provoke(from, to, ttl, 8));
        let hops = |first, second, last| {
            let expired = |router| IcmpError::new(router, TIME_EXCEEDED[family]);
            [expired(first), expired(second), IcmpError::new(last, NO_PORT[family])]
        };
        let (target, gateway, host) = (target[family], GATEWAY[family], HOST[family]);
        assert_eq!(trace(&site.lan.far, target), hops(gateway, FAR[family], target));
        assert_eq!(trace(&link.far, host), hops(last_router[family], gateway, host));
    }
    Capture::of(&mut wire).assert_well_formed("icmp.type == 11");
}

/// Pings the link-local address that goes with the MAC of a link's other end.
#[track_caller]
fn ping_link_local(from: &Device, to: &Device) {
    let (socket, index) = from.node().enter(|| {
        let socket = Socket::new(Domain::IPV6, Type::DGRAM, Some(Protocol::ICMPV6)).unwrap();
        (UdpSocket::from(socket), if_nametoindex(from.name()).unwrap())
    });
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let target = SocketAddrV6::new(to.mac().link_local(), 0, 0, index);
    socket.send_to(&[128, 0, 0, 0, 0, 0, 0, 1], target).unwrap();
    let (_, source) = uninterrupted(|| socket.recv_from(&mut [0; 8])).expect("an echo reply");
    assert_eq!(source.ip(), *target.ip());
}

#[test]
fn every_address_answers_ping_and_the_kernel_reaches_the_underlay() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let _plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    let reflector = site.reflector.device("eth0");
    reflector.set("mtu 1600");

    for gateway in GATEWAY {
        site.host.wait_for_ping(gateway);
        site.far.wait_for_ping(gateway);
        assert!(site.host.ping_sized(gateway, 1452));
    }
    for (ours, theirs) in [("192.0.2.3", "192.0.2.254"), ("2001:db8::3", "2001:db8::254")] {
        site.reflector.wait_for_ping(ours);
        assert!(site.reflector.ping_sized(ours, 4000), "a ping in fragments has no answer");
        site.pe.wait_for_ping(theirs);
        site.pe.send_tcp(&site.reflector, theirs, 300_000).unwrap();
        site.reflector.send_tcp(&site.pe, ours, 300_000).unwrap();
    }
    ping_link_local(&site.lan.far, &site.lan.near);
    ping_link_local(&reflector, &site.uplink.near);
    ping_link_local(&site.pe.device("core0"), &reflector);
}

#[test]
fn what_cannot_be_reached_is_reported_and_counted() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    let unrouted = plait.counter("drops/no-route");

    for (family, nowhere, nobody) in
        [(0, "203.0.113.9", "198.51.100.9"), (1, "2001:db8:113::9", "2001:db8:100::9")]
    {
        let error = |kinds: [_; 2]| IcmpError::new(GATEWAY[family], kinds[family]);
        assert_eq!(provoke(&site.lan.far, nowhere, 64, 8), error(NO_ROUTE));
        assert_eq!(provoke(&site.lan.far, GATEWAY[family], 64, 8), error(NO_PORT));
        assert_eq!(provoke(&vtep.device, nobody, 64, 8), error(NO_HOST));
    }
    assert_eq!(plait.counter("drops/no-route") - unrouted, 2);
    assert_eq!(plait.counter("drops/neighbor-unreachable"), 2);
}

#[test]
fn the_first_packet_waits_for_arp_or_nd() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let _plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);

    for (silent, length) in [("198.51.100.7", 24), ("2001:db8:100::7", 64)] {
        site.lan.far.address(&format!("{silent}/{length}"));
        let receiver = listen(&site.host, silent, 7);
        socket_for(&site.far, silent).send_to(b"only once", (address(silent), 7)).unwrap();
        assert_eq!(receive(&receiver), b"only once");
    }
}

#[test]
fn fragments_are_made_where_allowed_and_passed_on_as_they_are() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(&edit(CONFIG, "mtu = 1600", "mtu = 1500"));
    let _session = site.reach_far_through(&vtep);
    let cross = |from, to, destination, len: usize| {
        let payload: Vec<u8> = (0..251).cycle().take(len).collect();
        let receiver = listen(to, destination, 7);
        socket_for(from, destination).send_to(&payload, (address(destination), 7)).unwrap();
        assert_eq!(receive(&receiver), payload);
    };

    // Without DF a full packet is cut in two, and so is each full fragment of a longer one.
    site.host.sysctl("net.ipv4.ip_no_pmtu_disc", "1");
    cross(&site.host, &site.far, FAR[0], 1472);
    assert_eq!(plait.counter("forwarding/fragmented"), 1);
    cross(&site.host, &site.far, FAR[0], 4000);
    assert_eq!(plait.counter("forwarding/fragmented"), 3);

    site.lan.far.set("mtu 1400");
    vtep.device.set("mtu 1400");
    for family in 0..2 {
        cross(&site.host, &site.far, FAR[family], 5000);
        cross(&site.far, &site.host, HOST[family], 5000);
    }
    assert_eq!(plait.counter("forwarding/fragmented"), 3);
}

#[test]
fn interfaces_with_one_and_two_tags_share_a_port() {
    let Some(site) = Site::new(&[]) else { return };
    let trunk = site.lab.link(&site.pe, "eth3", &site.lab.node("ce"), "eth0").mtu(1508).far;
    let mut one = TaggedHost::new(&trunk, &[[0x8100, 10]]);
    let mut two = TaggedHost::new(&trunk, &[[0x88a8, 10], [0x8100, 20]]);
    let plait = site.start(&format!(
        r#"{CONFIG}
        [port.trunk]
        device = "linux:eth3"
        [interface.one]
        port = "trunk"
        vlan = 10
        vrf = "red"
        addresses = ["10.0.1.1/24", "2001:db8:a1::1/64"]
        [interface.two]
        port = "trunk"
        vlan = [10, 20]
        vrf = "red"
        addresses = ["10.0.2.1/24", "2001:db8:a2::1/64"]
        "#
    ));

    for subnets in [["10.0.1.", "10.0.2."], ["2001:db8:a1::", "2001:db8:a2::"]] {
        let [[gateway1, host1], [gateway2, host2]] =
            subnets.map(|subnet| [1, 2].map(|last| format!("{subnet}{last}")));
        let gateway = one.resolve(&host1, &gateway1);
        assert_eq!(two.resolve(&host2, &gateway2), gateway);

        let datagram = |from, to| Udp::new(from, to, &[7; 1452]);
        one.send(gateway, &datagram(&host1, &host2));
        assert_eq!(two.receive(), datagram(&host1, &host2).routed());
        two.send(gateway, &datagram(&host2, &host1));
        assert_eq!(one.receive(), datagram(&host2, &host1).routed());

        let stray = plait.counter("drops/no-interface");
        TaggedHost::new(&trunk, &[[0x8100, 11]]).send(gateway, &datagram(&host1, &host2));
        plait.wait_for_counter("drops/no-interface", stray + 1);
    }
}

#[test]
fn icmp_keeps_to_its_rate() {
    const PROBES: u64 = 100;
    let Some(site) = Site::new(&[]) else { return };
    let plait = site.start(&format!("{CONFIG}[icmp]\nrate = 10"));
    site.host.wait_for_ping(GATEWAY[0]);
    let (mut wire, socket) = (site.lan.far.wire(), socket_for(&site.host, FAR[0]));
    let limited_before = plait.counter("icmp/rate-limited");

    let start = Instant::now();
    for _ in 0..PROBES {
        socket.send_to(b"probe", (address(FAR[0]), CLOSED_PORT)).unwrap();
    }
    let mut answers = 0;
    wait_until("each probe is answered or counted", PATIENCE, || {
        answers += wire.take().iter().filter_map(|it| IcmpError::in_frame(it)).count() as u64;
        answers + plait.counter("icmp/rate-limited") - limited_before == PROBES
    });
    let allowed = 2 + start.elapsed().div_duration_f64(Duration::from_millis(100)) as u64;
    assert!(answers <= allowed, "{answers} answers, of {allowed} allowed");
    site.host.wait_for_ping(GATEWAY[0]);
}
