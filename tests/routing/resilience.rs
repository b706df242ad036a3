//! A CE that restarts, and one that brings a large table and a flood.

use std::fmt::Write;
use std::time::{Duration, Instant};

use etherparse::PacketBuilder;
use plait_lab::peers::Bird;
use plait_lab::{Device, Lab, Node, Plait, Stream};

use crate::network::*;
use crate::observe::*;

const CE: &str = "100.64.1.2";

/// One PE between a host and a CE, whose end of the link comes last.
fn site(lab: &Lab, keys: &str) -> (Plait, Node, Device) {
    let (pe, ce) = (lab.node("pe"), ce(lab));
    let ((host, lan), link) = (host(lab, &pe, 3), lab.link(&ce, "pe", &pe, "ce").near);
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
    (Plait::start(&pe, PLAIT, &config), host, link)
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
    let (pe, host, link) = site(&lab, "");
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

#[test]
fn bfd_stays_up_through_a_flood_on_its_port_and_a_large_table() {
    const ROUTES: u32 = 30_000;
    const FLOOD: Duration = Duration::from_secs(7);
    let Some(lab) = Lab::for_test(&Bird::PROGRAMS) else { return };
    let (pe, host, link) = site(&lab, "bfd = { multiplier = 10 }");
    let mut table = "protocol bfd { interface \"*\" { interval 300 ms; multiplier 10; }; }
        protocol static many { disabled; ipv4;\n"
        .to_owned();
    (0..ROUTES)
        .for_each(|n| writeln!(table, "route 11.{}.{}.0/24 blackhole;", n >> 8, n & 255).unwrap());
    let bird = Bird::start(link.node(), CE, &(table + "}\n" + &session("bfd on;")));
    wait_for_bfd(&pe, 1);
    link.node().route("default via 100.64.1.1").wait_for_ping("100.64.3.2");

    let mut frame = Vec::new();
    let packet = PacketBuilder::ethernet2(link.mac().0, [2, 0, 0, 0, 0, 1]).ipv4(
        [10, 1, 0, 9],
        [100, 64, 3, 2],
        64,
    );
    packet.udp(20_000, 20_000).write(&mut frame, &[0; 18]).unwrap();
    let (wire, _sink) = (link.wire(), host.enter(|| std::net::UdpSocket::bind("0.0.0.0:20000")));
    let flaps = wait_for_session(&pe, CE, |_| true)["counters"]["flaps"].clone();
    bird.cli("enable many");
    let start = Instant::now();
    (0..20_000_000).take_while(|_| start.elapsed() < FLOOD).for_each(|_| wire.send(&frame));

    let session = wait_for_session(&pe, CE, |it| it["routes_received"] == ROUTES + 2);
    assert!(host.device("eth0").counters().received > 1000);
    let bfd = &pe.show("bfd")["bfd"][0];
    assert!(bfd["state"] == "Up" && bfd["counters"]["failures"] == 0, "{bfd}");
    assert_eq!(session["counters"]["flaps"], flaps);
}
