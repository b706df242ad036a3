//! A CE that restarts, and one that brings a large table and a flood.

use std::fmt::Write;
use std::net::UdpSocket;
use std::thread;
use std::time::{Duration, Instant};

use etherparse::{ArpEthIpv4Packet, ArpOperation, PacketBuilder};
use plait_lab::peers::Bird;
use plait_lab::{Device, Lab, Node, PATIENCE, Plait, Stream, uninterrupted};

use crate::network::*;
use crate::observe::*;

const CE: &str = "100.64.1.2";

/// One PE between a host and a CE, whose end of the link comes last.
fn site(lab: &Lab, pe: &Node, keys: &str) -> (Plait, Node, Device) {
    let ce = ce(lab);
    let ((host, lan), link) = (host(lab, pe, 3), lab.link(&ce, "pe", pe, "ce").near);
    address(&link, 1);
    let config = format!(
        "router = {{ id = '10.255.0.1', asn = 65000 }}
        vrf.red = {{ {VXLAN}, route-targets = '65000:5000' }}
        {lan}{}mac = '02:00:00:00:00:01'
        [[bgp.neighbor]]
        vrf = 'red'
        address = '{CE}'
        asn = 65001
        connect-retry = '500ms'
        {keys}",
        red_interface("ce", 1)
    );
    (Plait::start(pe, PLAIT, &config), host, link)
}

fn session(keys: &str) -> String {
    let channel = "{ import none; export all; };";
    bird_prefixes()
        + &format!(
            "protocol bgp {{ local as 65001; neighbor 100.64.1.1 as 65000; passive; {keys} ipv4 {channel} ipv6 {channel} }}\n"
        )
}

#[test]
fn stale_routes_forward_until_end_of_rib_or_the_restart_time() {
    const DROPPED: &str = "10.2.0.0/24";
    let Some(lab) = Lab::for_test(&Bird::PROGRAMS) else { return };
    let (pe, host, link) = site(&lab, &lab.node("pe"), "");
    let (ce, more) =
        (link.node(), format!("protocol static {{ ipv4; route {DROPPED} blackhole; }}"));
    let bird =
        Bird::start(ce, CE, &(session("graceful restart on; graceful restart time 300;") + &more));
    wait_for_next_hops(&pe, DROPPED, 1);
    let mut streams =
        BEHIND_CE.map(|address| Stream::between(&host, ce, address).rate(200).start());
    streams.iter_mut().for_each(Stream::warm_up);

    bird.process().kill();
    wait_for_session(&pe, CE, |it| it["restarting"] == true && it["state"] != "Established");
    streams[0].wait_for_packets(100);
    assert_eq!(sources(&pe, DROPPED), ["bgp"]);
    let bird = Bird::recover(ce, CE, &session("graceful restart on; graceful restart time 2;"));
    wait_for_session(&pe, CE, |it| it["restarting"] == false && it["end_of_rib"] == true);
    wait_for_next_hops(&pe, DROPPED, 0);
    streams[0].wait_for_packets(50);
    streams.into_iter().for_each(|stream| stream.stop().assert_perfect());

    bird.process().kill();
    PREFIXES.iter().for_each(|prefix| wait_for_next_hops(&pe, prefix, 0));
    assert_eq!(Stream::between(&host, ce, BEHIND_CE[0]).count(16).start().finish().received, 0);
}

/// Data, expiring packets, a scan of the host's link, packets without a route, and ARP requests.
fn floods(mac: [u8; 6]) -> Vec<Vec<u8>> {
    let datagram = |to, ttl| {
        let packet = PacketBuilder::ethernet2(mac, [2, 0, 0, 0, 0, 1]).ipv4([10, 1, 0, 9], to, ttl);
        let mut frame = Vec::new();
        packet.udp(20_000, 20_000).write(&mut frame, &[0; 18]).unwrap();
        frame
    };
    let round = |number| {
        let arp = ArpEthIpv4Packet {
            operation: ArpOperation::REQUEST,
            sender_mac: mac,
            sender_ipv4: [100, 64, 1, number],
            target_mac: [0; 6],
            target_ipv4: [100, 64, 1, 1],
        };
        let packets = [
            ([100, 64, 3, 2], 64),
            ([100, 64, 3, 2], 1),
            ([100, 64, 3, number], 64),
            ([9, 9, 9, number], 64),
        ];
        let arp = [&[0xff; 6][..], &mac, &[8, 6], &arp.to_bytes()].concat();
        packets.map(|(to, ttl)| datagram(to, ttl)).into_iter().chain([arp])
    };
    (10..250).flat_map(round).collect()
}

#[test]
fn floods_and_a_large_table_from_a_ce_end_no_session_and_starve_no_other_tenant() {
    const ROUTES: u32 = 30_000;
    const FLOOD: Duration = Duration::from_secs(7);
    let Some(lab) = Lab::for_test(&Bird::PROGRAMS) else { return };
    let (node, blue) = (lab.node("pe"), [5, 6].map(|link| lab.node(&format!("blue{link}"))));
    let mut keys =
        "bfd = { multiplier = 10 }\n[vrf.blue]\nvni = 6\nroute-targets = '65000:6'\n".to_owned();
    for (host, link) in blue.iter().zip(5..) {
        address(&lab.link(host, "eth0", &node, host.name()).near, link);
        route_over(host, &[link]);
        keys += &red_interface(host.name(), link).replace("'red'", "'blue'");
    }
    let (pe, host, link) = site(&lab, &node, &keys);
    let mut table = "protocol bfd { interface \"*\" { interval 300 ms; multiplier 10; }; }
        protocol static many { disabled; ipv4;\n"
        .to_owned();
    (0..ROUTES)
        .for_each(|n| writeln!(table, "route 11.{}.{}.0/24 blackhole;", n >> 8, n & 255).unwrap());
    let bird = Bird::start(link.node(), CE, &(table + "}\n" + &session("bfd on;")));
    wait_for_bfd(&pe, 1);
    link.node().route("default via 100.64.1.1").wait_for_ping("100.64.3.2");

    let frames = floods(link.mac().0);
    let (wire, _sink) = (link.wire(), host.enter(|| UdpSocket::bind("0.0.0.0:20000")));
    let flaps = wait_for_session(&pe, CE, |_| true)["counters"]["flaps"].clone();
    bird.cli("enable many");
    let start = Instant::now();
    thread::scope(|scope| {
        let frames = frames.iter().cycle().take(20_000_000).take_while(|_| start.elapsed() < FLOOD);
        scope.spawn(|| frames.for_each(|frame| wire.send(frame)));
        pe.wait_until_shown("counters", |it| it["punts-dropped"]["arp-nd"] != 0);
        // These hosts have yet to resolve their gateway, and the PE has yet to resolve them.
        for address in on_link(6, 2) {
            let receiver = blue[1].enter(|| UdpSocket::bind((address.as_str(), 7))).unwrap();
            let any = if address.contains(':') { "[::]:0" } else { "0.0.0.0:0" };
            let sender = blue[0].enter(|| UdpSocket::bind(any)).unwrap();
            sender.send_to(b"only once", receiver.local_addr().unwrap()).unwrap();
            receiver.set_read_timeout(Some(PATIENCE)).unwrap();
            uninterrupted(|| receiver.recv(&mut [0; 16])).expect("the other tenant's first packet");
        }
    });
    let punts = &pe.show("counters")["punts"];
    assert!(["arp-nd", "icmp", "resolve"].iter().all(|ring| punts[ring].as_u64() > Some(100)));

    let session = wait_for_session(&pe, CE, |it| it["routes_received"] == ROUTES + 2);
    assert!(host.device("eth0").counters().received > 1000);
    let bfd = &pe.show("bfd")["bfd"][0];
    assert!(bfd["state"] == "Up" && bfd["counters"]["failures"] == 0, "{bfd}");
    assert_eq!(session["counters"]["flaps"], flaps);
}
