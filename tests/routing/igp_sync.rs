//! OSPF over a LAG: Figure 2 of L3 multihoming. FRR runs on one PE, and BIRD on the other and on
//! the CE.

use plait_lab::peers::{Bird, Frr, GoBgp, Lag, Ovs};
use plait_lab::{Lab, Node, PATIENCE, Plait, wait_until};

use crate::network::*;
use crate::observe::*;

const MEMBERS: [&str; 2] = ["eth1", "eth2"];

fn bird_ospf(interface: &str) -> String {
    let protocol = |(version, channel)| {
        format!(
            "protocol ospf {version} {{ {channel} {{ export where source = RTS_STATIC; }}; tick 1;
                area 0 {{ interface \"{interface}\" {{ type ptp; hello 1; dead 8; retransmit 2; }}; }}; }}\n"
        )
    };
    [("v2", "ipv4"), ("v3", "ipv6")].map(protocol).concat()
}

fn start_frr(vrf: &Node) {
    let interface = |ospf| {
        let keys = [
            "area 0",
            "network point-to-point",
            "hello-interval 1",
            "dead-interval 8",
            "retransmit-interval 2",
        ];
        format!("interface red-lag\n{}", keys.map(|key| format!("{ospf} {key}\n")).concat())
    };
    Frr::daemon(vrf, "zebra", "");
    Frr::daemon(
        vrf,
        "ospfd",
        &format!("router ospf\nospf router-id {}\n{}", vtep(1), interface("ip ospf")),
    );
    Frr::daemon(
        vrf,
        "ospf6d",
        &format!("router ospf6\nospf6 router-id {}\nexit\n{}", vtep(1), interface("ipv6 ospf6")),
    );
}

/// Which PE has each prefix from OSPF, once just one has.
fn adjacent_pes(pes: &[Plait]) -> [usize; 2] {
    PREFIXES.map(|prefix| {
        plait_lab::wait_for("one PE has the adjacency", PATIENCE, || {
            match [0, 1].map(|pe| sources(&pes[pe], prefix) == ["kernel"]) {
                [first, second] if first != second => Some(usize::from(second)),
                _ => None,
            }
        })
    })
}

/// FRR takes the ESI and the gateway off an RT-5, so with it the LAG's PEs speak EVPN directly.
#[derive(PartialEq)]
enum Reflector {
    Frr,
    GoBgp,
    Plait,
}

fn figure_2(route_sync: &str, is_vpn: bool, reflector: Reflector) {
    let programs = [&Frr::PROGRAMS[..], &Bird::PROGRAMS, &GoBgp::PROGRAMS, &Ovs::PROGRAMS].concat();
    let Some(lab) = Lab::for_test(&programs) else { return };
    let (core, switch, ce) = (Core::new(&lab, 3), lab.node("switch"), ce(&lab));
    let links = [0, 1].map(|at| lab.link(&switch, MEMBERS[at], core.node(at + 1), "lag"));
    address(&Ovs::start(&switch, Lag::Static, &MEMBERS).port(&ce, "lag", None), 1);
    let (far, lan) = host(&lab, core.node(3), 3);
    let has_gobgp = reflector == Reflector::GoBgp;
    match reflector {
        Reflector::Frr => core.frr_reflector(),
        Reflector::GoBgp => drop(core.gobgp_reflector()),
        Reflector::Plait => drop(core.plait_reflector("")),
    }

    let (vrf, remote_families) = match is_vpn {
        true => ("encapsulation = 'mpls-udp'\nlabel = 300\nip-vpn = true", &["vpnv4", "vpnv6"][..]),
        false => (VXLAN, &["evpn"][..]),
    };
    let attached = format!(
        "{vrf}
        namespace = 'red'
        {}ce = {:?}
        [segment.es1]
        port = 'lag'
        esi = '00:11:22:33:44:55:66:77:00:01'
        df-wait = 0
        route-sync = '{route_sync}'
        sync-targets = '{}'
        [evpn]
        all-active-p-bit = {}",
        red_interface("lag", 1),
        on_link(1, 2),
        if has_gobgp { "vrf" } else { "es-import" },
        !has_gobgp,
    );
    let pes = [1, 2].map(|pe| {
        let peer = format!("\n[[bgp.neighbor]]\naddress = '{}'\nasn = 65000", vtep(3 - pe));
        match reflector {
            Reflector::Frr => core.spawn(pe, remote_families, &(attached.clone() + &peer)),
            _ => core.spawn(pe, &["evpn", "vpnv4", "vpnv6"], &attached),
        }
    });
    let remote = core.spawn(3, remote_families, &format!("{vrf}\n{lan}"));
    pes.iter().chain([&remote]).for_each(Plait::wait_until_ready);
    start_frr(&core.node(1).namespace("red"));
    Bird::start(&core.node(2).namespace("red"), &vtep(2), &(bird_ospf("red-lag") + Bird::KERNEL));
    let router = Bird::start(&ce, "192.0.2.1", &(bird_prefixes() + &bird_ospf("lag")));

    let [failing, _] = adjacent_pes(&pes);
    wait_for_paths(&far, &ce, &BEHIND_CE, &[(&links[0].near, true), (&links[1].near, true)]);
    let kind = if is_vpn { "ip-vpn" } else { "evpn" };
    let advertisers = if is_vpn || route_sync == "gateway" { 2 } else { 1 };
    for prefix in PREFIXES {
        wait_until("each advertiser is heard", PATIENCE, || {
            sources(&remote, prefix) == vec![kind; advertisers]
        });
    }

    let survivor = 1 - failing;
    links[failing].near.cut();
    wait_until("the adjacency moves", PATIENCE, || adjacent_pes(&pes) == [survivor; 2]);
    wait_for_paths(
        &far,
        &ce,
        &BEHIND_CE,
        &[(&links[survivor].near, true), (core.uplink(failing + 1), false)],
    );

    links[failing].near.restore();
    router.cli("disable \"static*\"");
    for pe in pes.iter().chain([&remote]) {
        PREFIXES.iter().for_each(|prefix| wait_for_next_hops(pe, prefix, 0));
    }
}

#[test]
fn the_esi_approach_over_evpn() {
    figure_2("esi", false, Reflector::Plait);
}

#[test]
fn the_esi_approach_over_ip_vpn() {
    figure_2("esi", true, Reflector::GoBgp);
}

#[test]
fn the_gateway_approach_over_evpn() {
    figure_2("gateway", false, Reflector::GoBgp);
}

#[test]
fn the_gateway_approach_over_ip_vpn() {
    figure_2("gateway", true, Reflector::Frr);
}
