//! The route reflector without ports, among GoBGP, BIRD and scripted clients.

use std::fs;
use std::io::Read;
use std::net::TcpStream;

use plait_bgp::{Attributes, ExtendedCommunity, Membership, Nlri};
use plait_lab::peers::{Bird, GoBgp, Scripted};
use plait_lab::{Lab, PATIENCE, uninterrupted, wait_until};
use plait_net::{Esi, Rd};

use crate::network::*;
use crate::observe::*;

#[test]
fn every_family_crosses_between_gobgp_and_bird_and_only_wanted_targets_reach_gobgp() {
    let Some(lab) = Lab::for_test(&[Bird::PROGRAMS, GoBgp::PROGRAMS].concat()) else { return };
    let core = Core::new(&lab, 0);
    let [go, bird_node] = [1, 2].map(|pe| core.machine(&format!("client{pe}"), &vtep(pe)));
    let caller = format!(
        "[[bgp.neighbor]]\naddress = '{}'\nasn = 65000\nreflector-client = true\nttl-security = 1
        families = ['vpnv4', 'vpnv6', 'ipv4', 'ipv6', 'rtc']\nconnect-retry = '200ms'",
        vtep(1)
    );
    let reflector = core.plait_reflector(&format!("ttl-security = 1\n{caller}"));
    let families =
        ["ipv4-unicast", "ipv6-unicast", "l3vpn-ipv4-unicast", "l3vpn-ipv6-unicast", "rtc"];
    let keys = "ttl-security.config = { enabled = true, ttl-min = 255 }";
    let go = gobgp(&go, &vtep(1), &gobgp_neighbor(REFLECTOR, keys, &families));
    let channel = |name| {
        format!(
            "{name} {{ import all; export all; next hop address 2001:db8::2; extended next hop; }};"
        )
    };
    let target = |number| format!("blackhole {{ bgp_ext_community.add((rt, 65000, {number})); }};");
    let bird = Bird::start(&bird_node, &vtep(2), &format!(
        "vpn4 table vpntab4; vpn6 table vpntab6;
        {}protocol static {{ vpn4; route 1:1 10.3.0.0/24 {wanted} route 1:1 10.4.0.0/24 {unwanted} }}
        protocol static {{ vpn6; route 1:1 2001:db8:3::/48 {wanted} }}
        protocol bgp {{ local as 65000; neighbor {REFLECTOR} as 65000; direct; ttl security; connect delay time 1;
            enable extended messages; ipv4 {{ import all; export all; }}; vpn4 mpls {{ import all; export all; }}; {} {} }}",
        bird_prefixes(), channel("ipv6"), channel("vpn6 mpls"), wanted = target(1), unwanted = target(2),
    ));

    go.cli("vrf add red rd 2:2 rt both 65000:1");
    let has =
        |family: &str, prefix: &str| go.cli(&format!("global rib -a {family}")).contains(prefix);
    for (family, prefix) in [
        ("ipv4", PREFIXES[0]),
        ("ipv6", PREFIXES[1]),
        ("vpnv4", "10.3.0.0/24"),
        ("vpnv6", "2001:db8:3::/48"),
    ] {
        wait_until(&format!("GoBGP has {prefix}"), PATIENCE, || has(family, prefix));
    }
    assert_eq!(
        wait_for_session(&reflector, &vtep(2), |it| it["end_of_rib"] == true
            || it["routes_received"] == 5)["routes_received"],
        5
    );
    assert!(!has("vpnv4", "10.4.0.0/24"));
    go.cli("vrf add blue rd 3:3 rt both 65000:2");
    wait_until("GoBGP gets what it now asks for", PATIENCE, || has("vpnv4", "10.4.0.0/24"));

    go.cli("global rib -a vpnv4 add 10.5.0.0/24 label 300 rd 2:2 rt 65000:1 large-community 1:2:3");
    let route = bird.wait_until_says("show route table vpntab4 all", "10.5.0.0/24");
    for attribute in [
        "originator_id: 10.255.0.1",
        "cluster_list: 10.255.0.254",
        "mpls_label_stack: 300",
        "(1, 2, 3)",
    ] {
        assert!(route.contains(attribute), "{route}");
    }
    bird.process().stop();
    wait_until("BIRD's routes go", PATIENCE, || {
        !has("vpnv6", "2001:db8:3::/48") && !has("ipv4", PREFIXES[0])
    });

    // With a TTL of 64, it seems to have come a long way.
    let mut distant = bird_node.enter(|| TcpStream::connect((REFLECTOR, 179))).unwrap();
    distant.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(uninterrupted(|| distant.read(&mut [0; 19])).unwrap(), 0);
    wait_until("the refusal is logged", PATIENCE, || reflector.log().contains("ttl-security"));
}

#[test]
fn route_types_6_to_8_are_reflected_by_one_thread_without_dpdk() {
    let Some(lab) = Lab::for_test(&[]) else { return };
    let core = Core::new(&lab, 0);
    let reflector = core.plait_reflector("");
    let [from, to] = [1, 2].map(|pe| {
        let node = core.machine(&format!("client{pe}"), &vtep(pe));
        Scripted::connect(&node, 65000, &vtep(pe), REFLECTOR)
    });
    let (rd, esi, originator) =
        (Rd([0, 0, 0, 1, 0, 0, 0, 1]), Esi::from_asn(65000, 1), vtep(1).parse().unwrap());
    let membership =
        Membership { tag: 0, source: None, group: "232.1.1.1".parse().ok(), originator };
    let routes = [
        Nlri::SelectiveMulticast { rd, membership, flags: 2 },
        Nlri::JoinSync { rd, esi, membership, flags: 2 },
        Nlri::LeaveSync { rd, esi, membership, reserved: 7, max_response: 10, flags: 2 },
    ];
    let communities =
        [ExtendedCommunity::EviRt("65000:1".parse().unwrap()), ExtendedCommunity::Other([0x7f; 8])];
    from.announce(&Attributes::local(originator, communities), routes);
    wait_until("the routes are reflected", PATIENCE, || {
        to.heard().routes.values().map(|it| it.0).eq(routes)
    });
    assert!(to.heard().routes.values().all(|(_, it)| it.communities == communities));

    let threads = fs::read_dir(format!("/proc/{}/task", reflector.process().id())).unwrap();
    let names = threads.map(|it| fs::read_to_string(it.unwrap().path().join("comm")).unwrap());
    assert_eq!(names.filter(|name| name.trim() != "watchdog").count(), 1);
    assert!(reflector.log().contains("without ports") && reflector.stop().success());
}
