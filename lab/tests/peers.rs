//! Each peer works against another of its kind.

use plait_bgp::{Attributes, Nlri};
use plait_lab::peers::{Frr, FrrPe, FrrVrf, GoBgp, Lag, Ovs, Scripted};
use plait_lab::tshark::Capture;
use plait_lab::{Lab, Node, Stream, Switch};

/// An FRR PE at 192.0.2.N, and its host in 10.0.N.0/24 and 2001:db8:N::/64.
fn frr_site(lab: &Lab, core: &Switch, n: u8) -> (Frr, Node) {
    let (pe, red, host) = (lab.node(&format!("pe{n}")), lab.node("red"), lab.node("host"));
    let vtep = format!("192.0.2.{n}");
    core.plug(&pe, "eth0").near.set("mtu 1600").address(&format!("{vtep}/24"));
    let lan = lab.link(&red, "lan", &host, "eth0");
    lan.near.address(&format!("10.0.{n}.1/24")).address(&format!("2001:db8:{n}::1/64"));
    lan.far.address(&format!("10.0.{n}.2/24")).address(&format!("2001:db8:{n}::2/64"));
    host.route(&format!("default via 10.0.{n}.1")).route(&format!("::/0 via 2001:db8:{n}::1"));
    let vrfs = &[FrrVrf { node: &red, vni: 5000, route_target: "65000:5000" }];
    (Frr::start(&pe, &FrrPe { asn: 65000, vtep: &vtep, neighbors: &["192.0.2.254"], vrfs }), host)
}

#[test]
fn two_frr_pes_carry_both_families_through_a_gobgp_reflector() {
    let programs = [&Frr::PROGRAMS[..], &GoBgp::PROGRAMS, &["tshark"]].concat();
    let Some(lab) = Lab::for_test(&programs) else { return };
    let (core, rr) = (lab.switch("core"), lab.node("rr"));
    core.plug(&rr, "eth0").near.address("192.0.2.254/24");
    let mut wire = core.device().set("promisc on").wire();
    let reflector = GoBgp::reflector(&rr, 65000, "192.0.2.254", &["192.0.2.1", "192.0.2.2"]);
    assert!(!reflector.is_established("192.0.2.1"));

    let (frr, left) = frr_site(&lab, &core, 1);
    let (_, right) = frr_site(&lab, &core, 2);

    reflector.wait_until_established("192.0.2.1");
    for address in ["10.0.2.2", "2001:db8:2::2"] {
        left.wait_for_ping(address);
        left.send_tcp(&right, address, 200_000).unwrap();
    }
    assert_eq!(reflector.routes().as_object().unwrap().len(), 4);
    assert_eq!(frr.show("bgp l2vpn evpn summary")["peers"]["192.0.2.254"]["pfxRcd"], 2);
    let capture = Capture::of(&mut wire);
    capture.assert_well_formed("bgp.evpn.nlri.rt == 5");
    assert!(capture.count("vxlan.vni == 5000 && ipv6 && tcp") > 0);
}

fn two_switches_share_flows_and_survive_a_cut(lag: Lag) {
    let Some(lab) = Lab::for_test(&Ovs::PROGRAMS) else { return };
    let (a, b) = (lab.node("a"), lab.node("b"));
    let links = ["eth1", "eth2"].map(|name| lab.link(&a, name, &b, name));
    let switches = [&a, &b].map(|node| Ovs::start(node, lag, &["eth1", "eth2"]));
    // The same addresses in a VLAN and outside it.
    let [tagged, native] = [("red", Some(10)), ("native", None)].map(|(name, vlan)| {
        [0, 1].map(|n| {
            let host = lab.node(name);
            let port = switches[n].port(&host, name, vlan);
            port.address(&format!("10.0.0.{}/24", n + 1)).address(&format!("fd00::{}/64", n + 1));
            host
        })
    });
    switches.iter().for_each(|switch| switch.wait_for_members(&["eth1", "eth2"]));
    switches[0].rebalance();
    let mut wire = links[0].far.wire();

    for ([from, to], address, ether_type) in
        [(&tagged, "10.0.0.2", &[0x81, 0, 0, 10][..]), (&native, "fd00::2", &[0x86, 0xdd])]
    {
        let mut stream = Stream::between(from, to, address).flows(64).start();
        stream.warm_up();
        wire.take();
        let before = links.each_ref().map(|link| link.far.counters());
        stream.wait_for_packets(640);
        stream.stop().assert_perfect();
        for (link, before) in links.iter().zip(before) {
            assert!((link.far.counters() - before).received > 64, "{} is idle", link.far);
        }
        assert!(wire.take().iter().filter(|it| it[12..].starts_with(ether_type)).count() > 64);
    }

    let mut stream = Stream::between(&tagged[0], &tagged[1], "10.0.0.2").flows(64).start();
    links[0].far.cut();
    switches[0].wait_for_members(&["eth2"]);
    stream.warm_up();
    links[0].far.restore();
    switches.iter().for_each(|switch| switch.wait_for_members(&["eth1", "eth2"]));
    switches[0].rebalance();
    let before = links[0].far.counters();
    stream.wait_for_packets(640);
    assert!((links[0].far.counters() - before).received > 64, "no flow has returned");
    assert_eq!(stream.stop().duplicated, 0);
}

#[test]
fn a_fast_lacp_bond_shares_flows_and_survives_a_cut() {
    two_switches_share_flows_and_survive_a_cut(Lag::LacpFast);
}

#[test]
fn a_slow_lacp_bond_shares_flows_and_survives_a_cut() {
    two_switches_share_flows_and_survive_a_cut(Lag::LacpSlow);
}

#[test]
fn a_static_lag_shares_flows_and_survives_a_cut() {
    two_switches_share_flows_and_survive_a_cut(Lag::Static);
}

#[test]
fn a_scripted_peer_gives_routes_to_gobgp_and_hears_them_reflected() {
    let Some(lab) = Lab::for_test(&GoBgp::PROGRAMS) else { return };
    let core = lab.switch("core");
    let [a, b, rr] = [1, 2, 254].map(|n| {
        let node = lab.node(&format!("n{n}"));
        core.plug(&node, "eth0").near.address(&format!("192.0.2.{n}/24"));
        node
    });
    let _reflector = GoBgp::reflector(&rr, 65000, "192.0.2.254", &["192.0.2.1", "192.0.2.2"]);
    let speaker = Scripted::connect(&a, 65000, "192.0.2.1", "192.0.2.254");
    let hearer = Scripted::connect(&b, 65000, "192.0.2.2", "192.0.2.254");
    let originator = "192.0.2.1".parse().unwrap();
    let route = Nlri::InclusiveMulticast { rd: "192.0.2.1:1".parse().unwrap(), tag: 0, originator };

    speaker.announce(&Attributes::local(originator, []), [route]);
    hearer.wait_until("the route comes", |heard| heard.routes.contains_key(&route.key()));
    speaker.close();
    hearer.wait_until("the route goes", |heard| heard.routes.is_empty());
}
