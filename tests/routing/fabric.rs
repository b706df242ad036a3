//! An eBGP fabric without a numbered link. Its spines are FRR, BIRD and plait, and the leaves of
//! the LAG share an anycast VTEP.
//!
//! ```text
//! far --- leaf 3 === spines === leaf 1 --+
//!                          \=== leaf 2 --+-- LAG --- near
//! ```

use std::net::Ipv4Addr;

use plait_lab::peers::{Bird, Frr, Lag, Ovs};
use plait_lab::{Device, Lab, Node, PATIENCE, Plait, Signal, rows, wait_until};

use crate::network::*;
use crate::observe::*;

const SPINES: [&str; 3] = ["frr", "bird", "plait"];
const LEAVES: [usize; 3] = [1, 2, 3];
const MEMBERS: [&str; 2] = ["eth1", "eth2"];
const ANYCAST: &str = "10.255.0.12";

fn unnumbered(name: &str, keys: &str) -> String {
    format!(
        "{}[interface.to-{name}]\nport = '{name}'\naddresses = 'link-local'\nmtu = 1600
        [[bgp.neighbor]]\ninterface = 'to-{name}'\nasn = 'external'\n{keys}\n",
        port(name)
    )
}

/// Only one spine can carry the EVPN routes, so the leaves have sessions between their VTEPs too.
/// BIRD sends no router advertisements.
fn leaf(node: &Node, number: usize, rest: &str) -> Plait {
    let overlay =
        |other| format!("[[bgp.neighbor]]\naddress = '{}'\nasn = 'external'\n", vtep(other));
    let overlay: String =
        LEAVES.into_iter().filter(|other| *other != number).map(overlay).collect();
    let config = format!(
        "router = {{ id = '{}', asn = {} }}
        vrf.red = {{ {VXLAN}, route-targets = '65000:5000' }}
        bfd.multiplier = 8
        [bgp]
        connect-retry = '500ms'
        {}{}{}{overlay}{rest}",
        vtep(number),
        65000 + number,
        unnumbered("frr", "families = 'ipv4'"),
        unnumbered("plait", "bfd = true"),
        unnumbered("bird", "address = 'fe80::b'\nfamilies = 'ipv4'\nttl-security = 1")
            .replace("'link-local'", "'fe80::1/64'"),
    );
    Plait::spawn(node, PLAIT, &config)
}

fn frr_spine(node: &Node) {
    let each = |line: &str| LEAVES.map(|leaf| format!("neighbor leaf{leaf} {line}\n")).concat();
    let config = format!(
        "router bgp 65100
        bgp router-id 10.255.1.1
        no bgp ebgp-requires-policy
        bgp bestpath as-path multipath-relax
        {}{}",
        each("interface remote-as external"),
        each("timers connect 1")
    );
    Frr::daemon(node.forward(), "zebra", "");
    Frr::daemon(node, "bgpd", &config);
}

fn bird_spine(node: &Node) {
    let session = |leaf| {
        node.device(&format!("leaf{leaf}")).address("fe80::b/64");
        format!(
            "protocol bgp {{ local fe80::b as 65100; neighbor fe80::1 % 'leaf{leaf}' as {}; passive; ttl security;
                error wait time 1, 1; ipv4 {{ import all; export all; extended next hop; }}; }}\n",
            65000 + leaf
        )
    };
    Bird::start(node.forward(), "10.255.1.2", &(LEAVES.map(session).concat() + Bird::KERNEL));
}

fn plait_spine(node: &Node) -> Plait {
    let links = LEAVES.map(|leaf| unnumbered(&format!("leaf{leaf}"), "bfd = true")).concat();
    let start =
        "router = { id = '10.255.1.3', asn = 65100 }\nbfd.multiplier = 8\n[bgp]\ntransit = true\n";
    Plait::spawn(node, PLAIT, &format!("{start}{links}"))
}

#[test]
fn traffic_spreads_over_all_spines_and_both_leaves_and_goes_round_each_failure() {
    let programs = [&Frr::PROGRAMS[..], &Bird::PROGRAMS, &Ovs::PROGRAMS].concat();
    let Some(lab) = Lab::for_test(&programs) else { return };
    let (spines, switch) = (SPINES.map(|name| lab.node(name)), lab.node("switch"));
    let nodes = LEAVES.map(|leaf| lab.node(&format!("leaf{leaf}")));
    let downlinks: [[Device; 3]; 3] = nodes.each_ref().map(|leaf| {
        spines
            .each_ref()
            .map(|spine| lab.link(spine, leaf.name(), leaf, spine.name()).mtu(1600).near)
    });
    let members = [0, 1].map(|at| lab.link(&switch, MEMBERS[at], &nodes[at], "lag").near);
    let (near, (far, lan)) = (lab.node("near"), host(&lab, &nodes[2], 3));
    address(&Ovs::start(&switch, Lag::Static, &MEMBERS).port(&near, "lag", None), 1);
    route_over(&near, &[1]);
    let segment = red_interface("lag", 1)
        + "[segment.es1]\nport = 'lag'\nesi = '00:11:22:33:44:55:66:77:00:01'\ndf-wait = 0\n"
        + &format!("anycast-vtep = '{ANYCAST}'\n");
    let leaves =
        [(0, &segment), (1, &segment), (2, &lan)].map(|(at, rest)| leaf(&nodes[at], at + 1, rest));
    let spine = plait_spine(&spines[2]);
    frr_spine(&spines[0]);
    bird_spine(&spines[1]);

    let [frr, bird, plait] = &downlinks[2];
    let reaches_near =
        |paths: &[(&Device, bool)]| wait_for_paths(&far, &near, &on_link(1, 2), paths);
    reaches_near(&[frr, bird, plait, &members[0], &members[1]].map(|device| (device, true)));
    wait_for_paths(&near, &far, &on_link(3, 2), &[frr, bird, plait].map(|device| (device, true)));

    let anycast_route = format!("{ANYCAST}/32");
    wait_for_next_hops(&spine, &anycast_route, 2);
    wait_until("the tunnels end at the anycast VTEP", PATIENCE, || {
        let mut wire = plait.wire();
        reaches_near(&[(plait, true)]);
        let frames = wire.frames();
        let mut ends =
            frames.iter().filter(|frame| is_test_packet(frame)).map(|frame| &frame.bytes[30..34]);
        ends.all(|end| end == ANYCAST.parse::<Ipv4Addr>().unwrap().octets())
    });
    leaves[2].wait_until_shown("bgp", |shown| {
        let mut paths = rows(shown, "paths").iter();
        paths.any(|it| {
            it["family"] == "evpn" && it["as_path"] == "65100 65001" && it["next_hop"] == vtep(1)
        })
    });

    members[0].cut();
    wait_for_next_hops(&spine, &anycast_route, 1);
    reaches_near(
        &[&downlinks[0].each_ref().map(|device| (device, false))[..], &[(&members[1], true)]]
            .concat(),
    );
    members[0].restore();
    reaches_near(&[(&members[0], true), (&members[1], true)]);

    bird.cut();
    reaches_near(&[(frr, true), (plait, true)]);
    // Its links keep their carriers, so only BFD tells.
    leaves.iter().for_each(|leaf| wait_for_bfd(leaf, 1));
    spine.process().signal(Signal::SIGSTOP);
    reaches_near(&[(frr, true), (plait, false), (&members[0], true), (&members[1], true)]);

    leaves[1].kill();
    members[1].cut();
    downlinks[1].iter().for_each(Device::cut);
    wait_for_next_hops(&leaves[2], "10.255.0.2/32", 0);
    reaches_near(&[(frr, true), (&members[0], true)]);
}
