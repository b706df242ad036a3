//! One BGP session for all the PEs of a Layer 3 segment: Figures 3 and 4 of IP aliasing.

use plait_lab::peers::{Bird, Frr, GoBgp};
use plait_lab::{Device, Lab, Node, PATIENCE, Plait, Signal, rows, wait_until};

use crate::network::*;
use crate::observe::*;

const CE: [&str; 2] = ["192.0.2.1", "2001:db8:ce::1"];
/// The addresses of the PE that has the session.
const PEER: [&str; 2] = ["10.9.9.1", "2001:db8:9::1"];
const ESI: &str = "04:c0:00:02:01:00:00:00:00:00";

/// A CE with a routed link to PE 1 and to PE 2, and its ends of those.
fn dual_homed(core: &Core) -> (Node, [Device; 2]) {
    let ce = ce(core.lab);
    ce.device("lo").address(CE[0]).address(CE[1]);
    let links = [1, 2].map(|pe| {
        let link = core.lab.link(&ce, &format!("pe{pe}"), core.node(pe.into()), "ce").near;
        address(&link, pe);
        link
    });
    route_over(&ce, &[1, 2]);
    (ce, links)
}

fn segment() -> String {
    format!("[segment.ce1]\nce = {{ vrf = 'red', address = {CE:?} }}\n")
}

fn attached(pe: u8) -> String {
    let route =
        |(prefix, via)| format!("[[route]]\nvrf = 'red'\nprefix = '{prefix}'\nvia = '{via}'\n");
    let prefixes = [format!("{}/32", CE[0]), format!("{}/128", CE[1])];
    segment()
        + &red_interface("ce", pe)
        + &prefixes.iter().zip(on_link(pe, 2)).map(route).collect::<String>()
}

/// Who advertises the CE's prefixes. Each route must have the ESI and the CE's AS.
fn advertisers(remote: &Plait) -> Vec<String> {
    let shown = remote.show("bgp");
    let paths = rows(&shown, "paths")
        .iter()
        .filter(|it| PREFIXES.iter().any(|prefix| it["prefix"] == *prefix));
    let checked = paths.inspect(|it| assert!(it["esi"] == ESI && it["as_path"] == "65001", "{it}"));
    checked.map(|path| path["next_hop"].as_str().unwrap().to_owned()).collect()
}

fn start_frr(ce: &Node) -> plait_lab::Process {
    let ([own, own6], [peer, _], [v4, v6]) = (CE, PEER, PREFIXES);
    Frr::daemon(ce, "zebra", "ip nht resolve-via-default\n");
    let bfdd = Frr::daemon(ce, "bfdd", "bfd\nprofile calm\ndetect-multiplier 8\n");
    let config = format!(
        "route-map own permit 1
        set ipv6 next-hop global {own6}
        router bgp 65001
        bgp router-id {own}
        no bgp ebgp-requires-policy
        no bgp network import-check
        neighbor {peer} remote-as 65000
        neighbor {peer} update-source {own}
        neighbor {peer} ebgp-multihop
        neighbor {peer} password sesame
        neighbor {peer} timers connect 1
        neighbor {peer} bfd profile calm
        address-family ipv4 unicast
        network {v4}
        network 10.66.0.0/16
        exit-address-family
        address-family ipv6 unicast
        network {v6}
        neighbor {peer} activate
        neighbor {peer} route-map own out
        exit-address-family
        "
    );
    Frr::daemon(ce, "bgpd", &config);
    bfdd
}

#[test]
fn figure_3_with_frr_keeps_its_session_across_the_overlay_when_the_link_fails() {
    let Some(lab) = Lab::for_test(&Frr::PROGRAMS) else { return };
    let (core, families) = (Core::new(&lab, 3), &["evpn", "rtc"]);
    let ((ce, [first, second]), (far, lan)) = (dual_homed(&core), host(&lab, core.node(3), 3));
    let session = format!(
        "[[bgp.neighbor]]
        vrf = 'red'
        address = '{}'
        asn = 65001
        password = 'sesame'
        bfd = {{ multiplier = 8 }}
        import = 'customer'
        export = 'longer'
        [[policy.customer.rule]]
        prefixes = ['10.1.0.0/16 le 24', '2001:db8:1::/48 le 64']
        [[policy.longer.rule]]
        prepend = 1
        add-communities = '65000:7'",
        CE[0]
    );
    let pes = [
        core.spawn(1, families, &format!("{VXLAN}\nloopback = {PEER:?}\n{}{session}", attached(1))),
        core.spawn(2, families, &format!("{VXLAN}\n{}", attached(2))),
        core.spawn(3, families, &format!("{VXLAN}\n{lan}")),
    ];
    let _reflector = core.plait_reflector("");
    let bfdd = start_frr(&ce);
    wait_for_paths(&far, &ce, &BEHIND_CE, &[(&first, true), (&second, true)]);
    assert_eq!(advertisers(&pes[2]), [vtep(1), vtep(1)]);
    assert!(sources(&pes[0], "10.66.0.0/16").is_empty());
    for prefix in ["ipv4 100.64.3.0/24", "ipv6 2001:db8:64:3::/64"] {
        wait_until("the CE has the far subnet", PATIENCE, || {
            let shown = ce.run("vtysh", &["-c", &format!("show bgp {prefix}")]);
            shown.contains("65000 65000") && shown.contains("Community: 65000:7")
        });
    }

    wait_for_bfd(&pes[0], 1);
    // A collision at the start may count as one.
    let flaps = || wait_for_session(&pes[0], CE[0], |_| true)["counters"]["flaps"].clone();
    let earlier = flaps();
    first.cut();
    wait_for_paths(&far, &ce, &BEHIND_CE, &[(&second, true), (core.uplink(1), false)]);
    let heard =
        |shown: &serde_json::Value| shown["bfd"][0]["counters"]["received"].as_u64().unwrap();
    let before = heard(&pes[0].show("bfd"));
    pes[0].wait_until_shown("bfd", |shown| heard(shown) > before + 10);
    assert_eq!(flaps(), earlier);
    assert_eq!(advertisers(&pes[2]), [vtep(1), vtep(1)]);

    bfdd.signal(Signal::SIGSTOP);
    wait_for_session(&pes[0], CE[0], |it| it["last_error"] == "sent BFD down (6/10)");
}

#[test]
fn figure_4_with_bird_sends_no_packet_through_the_central_pe() {
    let Some(lab) = Lab::for_test(&[Bird::PROGRAMS, GoBgp::PROGRAMS].concat()) else { return };
    let core = Core::new(&lab, 4);
    let ((ce, [first, second]), (far, lan)) = (dual_homed(&core), host(&lab, core.node(3), 3));
    let range = |range| {
        format!(
            "[[bgp.neighbor]]\nvrf = 'red'\nrange = '{range}'\nasn = 'external'\nttl-security = 2\npassword = 'sesame'\n"
        )
    };
    let central = format!(
        "loopback = {PEER:?}\n{}{}",
        segment(),
        ["192.0.2.0/24", "2001:db8:ce::/64"].map(range).concat()
    );
    let _reflector = core.gobgp_reflector();
    let pes: Vec<Plait> = (1..)
        .zip([attached(1), attached(2), lan, central])
        .map(|(pe, rest)| {
            core.spawn(pe, &["evpn"], &format!("{VXLAN}\n{rest}[evpn]\nall-active-p-bit = false"))
        })
        .collect();
    let session = |version: usize| {
        format!(
            "protocol bgp {{ local {} as 65001; neighbor {} as 65000; multihop 2; ttl security;
                password \"sesame\"; connect delay time 1; connect retry time 1; error wait time 1, 1;
                ipv{} {{ import none; export all; }}; }}\n",
            CE[version], PEER[version], [4, 6][version]
        )
    };
    let bird = Bird::start(&ce, CE[0], &(bird_prefixes() + &session(0) + &session(1)));
    let central = (core.uplink(4), false);
    wait_for_paths(&far, &ce, &BEHIND_CE, &[(&first, true), (&second, true), central]);
    assert_eq!(advertisers(&pes[2]), [vtep(4), vtep(4)]);

    second.cut();
    wait_for_paths(&far, &ce, &BEHIND_CE, &[(&first, true), (core.uplink(2), false), central]);
    bird.process().stop();
    wait_until("the prefixes are withdrawn", PATIENCE, || advertisers(&pes[2]).is_empty());
}
