//! Who forwards when a PE returns.

use plait_lab::peers::Lag;
use plait_lab::tshark::Capture;
use plait_lab::{PATIENCE, Stream, wait_until};

use crate::failure::Failure;
use crate::observe::{self, RATE};
use crate::topology::{FAR, Network, Plan, vtep, wait_for_segment};

#[test]
fn a_pe_that_must_not_preempt_stays_the_backup_until_the_df_fails() {
    let Some(lab) = observe::lab(&[]) else { return };
    let plan = Plan { segment: "preempt = false", ..Plan::new("port-active", Lag::LacpFast) };
    let network = Network::start(&lab, plan);
    // Either may have come first, so make sure who did.
    network.ce.links[0].near.cut();
    wait_for_segment(&network.pes[1], "es1", |it| {
        it["state"] == "up" && it["members"][0] == vtep(1)
    });
    let streams = observe::streams(&network);

    for (returning, df) in [(0, 1), (1, 0)] {
        network.ce.links[returning].near.restore();
        for pe in &network.pes[..2] {
            wait_for_segment(pe, "es1", |it| it["forwarders"][0]["backup"] == vtep(returning));
        }
        network.wait_until_settled(df);
        let standby =
            wait_for_segment(&network.pes[returning], "es1", |it| it["state"] == "standby");
        assert_eq!(standby["reason"], "another PE is the DF");
        assert_eq!(standby["lacp"][0]["distributing"], false);
        let text = network.pes[returning].client("show segments").stdout;
        let text = String::from_utf8_lossy(&text);
        for word in ["port-active", "10.255.0.1", "10.255.0.2", "current", "another PE is the DF"] {
            assert!(text.contains(word), "no {word} in {text}");
        }

        network.ce.links[df].near.cut();
        network.wait_until_remote_uses(&[returning]);
        streams.iter().for_each(Stream::wait_until_every_flow_delivers);
    }
}

/// A PE that keeps its link down cannot know whether the cable is there.
#[test]
fn a_pe_that_starts_with_a_cut_cable_does_not_unseat_the_df() {
    let Some(lab) = observe::lab(&[]) else { return };
    let mut network = Network::build(&lab, Plan::new("port-active", Lag::Static));
    Failure::Link.cause(&network);
    let streams = observe::streams(&network);

    network.pes[0].restart();
    for reason in ["its link is coming up", "its link has no carrier"] {
        wait_for_segment(&network.pes[0], "es1", |segment| segment["reason"] == reason);
    }
    streams[0].wait_for_packets(RATE);
    streams.into_iter().for_each(|stream| stream.stop().assert_perfect());
}

#[test]
fn an_outgoing_df_takes_what_the_ce_still_sends_and_then_blocks() {
    let Some(lab) = observe::lab(&["tshark"]) else { return };
    let network = Network::build(&lab, Plan::new("single-active", Lag::Unbundled));
    Failure::Link.cause(&network);
    // This CE never notices that the DF changes.
    let rule = "priority=9,in_port=red,udp,actions=mod_vlan_vid:10,output:eth2";
    network.ce.links[1].near.node().run("ovs-ofctl", &["add-flow", "ce", rule]);
    let mut stream = Stream::between(&network.near, &network.far, &FAR.addresses(2)[0]).start();
    stream.warm_up();
    let mut core = network.core.uplinks[1].far.wire();
    let refused = || network.pes[1].counter("drops/interface-down");
    let before = refused();

    network.ce.links[0].near.restore();
    wait_until("the outgoing DF blocks", PATIENCE, || refused() > before + 100);
    let capture = Capture::of(&mut core);
    let backup = format!("ip.src == {} && bgp.ext_com_evpn.l2attr.flag_b == 1", vtep(1));
    let handover = &capture.fields(&backup, &["frame.number"])[0][0];
    assert!(capture.count(&format!("vxlan && frame.number > {handover}")) > 10);
}

#[test]
fn pes_that_disagree_fall_back_to_modulo() {
    let Some(lab) = observe::lab(&[]) else { return };
    let mut network =
        Network::build(&lab, Plan { pes: 3, ..Plan::new("single-active", Lag::LacpFast) });
    let path = network.pes[2].config_path();
    let config = std::fs::read_to_string(path).unwrap();
    std::fs::write(path, config.replace("'preference'", "'lowest-preference'")).unwrap();
    network.pes[2].restart();

    // Tag 10 modulo three PEs.
    network.wait_until_settled(1);
    for pe in &network.pes[..3] {
        wait_for_segment(pe, "es1", |segment| segment["algorithm"] == "modulo (the PEs disagree)");
    }
}
