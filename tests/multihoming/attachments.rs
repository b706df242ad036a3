//! What a segment can consist of: a bundle, some VLANs of a link, and three PEs.

use plait_lab::peers::Lag;
use plait_lab::{Plait, Stream, rows};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::observe::{self, most_crossings, wait_for_hosts};
use crate::topology::{
    Core, LACP, MEMBERS, NEAR, Network, Plan, Subnets, port, vtep, wait_for_segment,
};

fn is_shared(segment: &Value) -> bool {
    rows(segment, "members").len() == 2
}

#[test]
fn a_bundle_with_an_esi_from_lacp_stays_on_its_segment_until_its_last_port_is_cut() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 3);
    let ce = core.ce("ce", Lag::LacpFast, &[(0, "a"), (0, "b"), (1, "a"), (1, "b")]);
    ce.ovs.vsctl("set port lag other_config:lacp-system-id=02:00:00:00:ce:01");
    for member in MEMBERS {
        ce.ovs.vsctl(&format!("set interface {member} other_config:lacp-aggregation-key=258"));
    }
    let near = NEAR.host(&ce.ovs.port(&lab.node("near"), "red", None));
    ce.ovs.steer_arp_and_nd("red", None, &MEMBERS);
    let (far, remote) = core.far_host("red");
    let attached = [port("a"), port("b"), NEAR.interface("red0", &["port = 'lan'\nvrf = 'red'"])]
        .concat()
        + &format!("[bundle.lan]\nports = ['a', 'b']\n[segment.es1]\nport = 'lan'\n{LACP}");
    let pes = [core.spawn(0, &attached), core.spawn(1, &attached), core.spawn(2, &remote)];
    pes.iter().for_each(Plait::wait_until_ready);
    let distributes = |segment: &Value, expected: [bool; 2]| {
        rows(segment, "lacp").iter().map(|port| &port["distributing"]).eq(&expected)
    };
    for pe in &pes[..2] {
        let segment = wait_for_segment(pe, "es1", |it| is_shared(it) && distributes(it, [true; 2]));
        assert_eq!(segment["esi"], "01:02:00:00:00:ce:01:01:02:00");
    }
    pes[2].wait_until_shown("segments", |shown| shown["remote"][0]["pes"][0]["share"] == 0.5);
    ce.ovs.wait_for_members(&MEMBERS);

    let mut stream = Stream::between(&far, &near, &NEAR.addresses(2)[1]).flows(128).start();
    stream.warm_up();
    wait_for_hosts(&pes[1], "red0", &NEAR.addresses(2)[1..], "synced");
    let before: Vec<_> = ce.links.iter().map(|link| link.near.counters()).collect();
    stream.wait_for_packets(1280);
    for (link, before) in ce.links.iter().zip(before) {
        assert!((link.near.counters() - before).received > 64, "{} is idle", link.near);
    }

    ce.links[0].near.cut();
    let segment = wait_for_segment(&pes[0], "es1", |it| distributes(it, [false, true]));
    assert_eq!(segment["state"], "up");
    stream.wait_until_every_flow_delivers();
    assert!(!pes[0].log().contains("left a segment"));
    ce.links[1].near.cut();
    wait_for_segment(&pes[1], "es1", |segment| segment["members"] == json!([vtep(1)]));
    stream.wait_until_every_flow_delivers();
    assert_eq!(stream.stop().duplicated, 0);
}

#[test]
fn virtual_segments_on_one_link_elect_apart_and_leave_other_vlans_alone() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 3);
    let ce = core.ce("ce", Lag::Unbundled, &[(0, "lan"), (1, "lan")]);
    let [(far_red, red), (far_blue, blue)] = ["red", "blue"].map(|vrf| core.far_host(vrf));
    let segment = |vrf: &str, vlan: u16| {
        NEAR.interface(vrf, &[&format!("port = 'lan'\nvrf = '{vrf}'\nvlan = {vlan}")])
            + &format!(
                "[segment.{vrf}]\nport = 'lan'\nvlans = [{vlan}]\nmode = 'single-active'
                esi = {{ type = 5, discriminator = {vlan} }}\ndf-wait = 1\n"
            )
    };
    let attached = port("lan") + &segment("red", 10) + &segment("blue", 21);
    let single = Subnets("198.51.100.", "2001:db8:2::");
    let own = single.interface("own", &["port = 'lan'\nvrf = 'blue'\nvlan = 30"]);
    let configs = [attached.clone() + &own, attached, red + &blue];
    let pes = [0, 1, 2].map(|pe| core.spawn(pe, &configs[pe]));
    pes.iter().for_each(Plait::wait_until_ready);

    // Tags 10 and 21, modulo two PEs.
    for (name, df, esi) in [("red", 0, "0a"), ("blue", 1, "15")] {
        let has_df = |it: &Value| is_shared(it) && it["forwarders"][0]["df"] == vtep(df);
        let shown = [df, 1 - df].map(|pe| wait_for_segment(&pes[pe], name, has_df));
        assert_eq!(shown[0]["esi"], format!("05:00:00:fd:e8:00:00:00:{esi}:00"));
        assert_eq!([&shown[0]["state"], &shown[1]["state"]], ["up", "standby"]);
        assert_eq!(shown[1]["reason"], "another PE is the DF");
    }
    let hosts = [
        ("red", 10, NEAR, &far_red),
        ("blue", 21, NEAR, &far_blue),
        ("own", 30, single, &far_blue),
    ];
    for (name, vlan, subnets, far) in hosts {
        let near = subnets.host(&ce.ovs.port(&lab.node(name), name, Some(vlan)));
        for address in subnets.addresses(2) {
            far.wait_for_ping(&address);
            Stream::between(far, &near, &address).count(100).start().finish().assert_perfect();
        }
    }
}

#[test]
fn three_pes_share_the_flows_and_the_last_one_takes_them_all() {
    let Some(lab) = observe::lab(&[]) else { return };
    let mut network =
        Network::build(&lab, Plan { pes: 3, ..Plan::new("all-active", Lag::LacpFast) });
    network.ce.ovs.rebalance();
    network.ce.ovs.steer_arp_and_nd("red", Some(10), &MEMBERS[..3]);
    let mut core = observe::watch(&network.core);
    let streams = observe::streams(&network);
    for pe in &network.pes[1..3] {
        wait_for_hosts(pe, "red0", &NEAR.addresses(2), "synced");
        let forwarders =
            &wait_for_segment(pe, "es1", |it| it["forwarders"][0]["backup"] == vtep(1));
        assert_eq!(forwarders["algorithm"], "highest-preference");
    }

    for (cut, left) in [(0, &[1, 2][..]), (1, &[2])] {
        network.ce.links[cut].near.cut();
        network.wait_until_remote_uses(left);
        wait_for_segment(&network.pes[2], "es1", |it| it["forwarders"][0]["df"] == vtep(left[0]));
        wait_for_hosts(&network.pes[left[0]], "red0", &NEAR.addresses(2), "reachable");
        streams.iter().for_each(Stream::wait_until_every_flow_delivers);
    }
    network.ce.links[1].near.restore();
    Failure::Link.repair(&mut network);
    streams.iter().for_each(Stream::wait_until_every_flow_delivers);
    assert!((1..=2).contains(&most_crossings(&mut core)));
    streams.into_iter().for_each(|stream| assert_eq!(stream.stop().duplicated, 0));
}
