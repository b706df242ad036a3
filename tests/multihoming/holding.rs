//! When a PE keeps its segment down, and the reasons that it gives.

use plait_lab::peers::{Lag, Scripted};
use plait_lab::{Device, PATIENCE, Plait, rows, wait_until};

use crate::failure::Failure;
use crate::observe;
use crate::topology::{Core, ESI, MEMBERS, NEAR, Network, Plan, port, vtep, wait_for_segment};

const WAITING: &str = "this PE is waiting for its routes";
const NO_CORE: &str = "this PE is cut off from the core: every core interface is down";
const NO_SESSION: &str = "this PE is cut off from the core: every BGP session is down";

/// The first PE of a core, on a static LAG, and the CE's end of its link. The others run nothing.
fn lone_pe(core: &Core, evpn: &str) -> (Plait, Device) {
    for (pe, uplink) in core.uplinks.iter().enumerate().skip(1) {
        uplink.near.address(&format!("{}/24", vtep(pe)));
    }
    let link = core.lab.link(&core.lab.node("ce"), "eth0", core.node(0), "lan");
    let interface = NEAR.interface("red0", &["port = 'lan'", "vrf = 'red'"]);
    let rest = format!("[segment.es1]\nport = 'lan'\nesi = '{ESI}'\n[evpn]\n{evpn}");
    let pe = core.spawn(0, &(port("lan") + &interface + &rest));
    pe.wait_until_ready();
    (pe, link.near)
}

fn connect(core: &Core, pe: usize) -> Scripted {
    Scripted::connect(core.node(pe), 65000, &vtep(pe), &vtep(0))
}

#[track_caller]
fn wait_until_down(pe: &Plait, reason: &str) {
    wait_for_segment(pe, "es1", |it| it["state"] == "down" && it["reason"] == reason);
}

#[track_caller]
fn wait_until_up(pe: &Plait) {
    wait_for_segment(pe, "es1", |it| it["state"] == "up" && it["reason"].is_null());
}

#[track_caller]
fn wait_for_carrier(device: &Device, carrier: bool) {
    wait_until("the carrier follows the segment", PATIENCE, || device.has_carrier() == carrier);
}

#[test]
fn the_link_is_down_until_the_routes_are_in_and_whenever_the_core_is_lost() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 2);
    let (pe, ce) = lone_pe(&core, "startup-delay = '1h'");
    wait_until_down(&pe, WAITING);
    wait_for_carrier(&ce, false);
    assert!(String::from_utf8_lossy(&pe.client("show segments").stdout).contains(WAITING));

    let peer = connect(&core, 1);
    wait_until_up(&pe);
    wait_for_carrier(&ce, true);

    core.uplinks[0].far.cut();
    wait_until_down(&pe, NO_CORE);
    wait_for_carrier(&ce, false);
    core.uplinks[0].far.restore();
    wait_until_up(&pe);

    ce.cut();
    wait_until_down(&pe, "its link has no carrier");
    ce.restore();
    wait_until_up(&pe);

    drop(peer);
    wait_until_down(&pe, NO_SESSION);
    wait_for_carrier(&ce, false);
}

#[test]
fn the_timer_ends_the_wait_and_core_isolation_can_be_turned_off() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 2);
    let (pe, ce) = lone_pe(&core, "startup-delay = 1\ncore-isolation = false");
    wait_until_up(&pe);

    core.uplinks[0].far.cut();
    pe.wait_until_shown("interfaces", |shown| {
        rows(shown, "interfaces").iter().any(|it| it["name"] == "core0" && it["up"] == false)
    });
    wait_until_up(&pe);
    assert!(ce.has_carrier());
}

#[test]
fn the_first_neighbours_routes_are_not_enough() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core { connect_retry: "1h", ..Core::new(&lab, 3) };
    let (pe, _) = lone_pe(&core, "startup-delay = '1h'");
    let first = connect(&core, 1);
    first.end_of_rib();
    pe.wait_until_shown("neighbors", |shown| shown["sessions"][0]["end_of_rib"] == true);
    assert_eq!(pe.show("segments")["local"][0]["reason"], WAITING);

    let second = connect(&core, 2);
    second.end_of_rib();
    wait_until_up(&pe);
}

#[test]
fn a_neighbour_that_never_comes_does_not_keep_the_segment_down() {
    let Some(lab) = observe::lab(&[]) else { return };
    let core = Core::new(&lab, 3);
    let (pe, _) = lone_pe(&core, "startup-delay = '1h'");
    let _peer = connect(&core, 1);
    wait_until_up(&pe);
}

#[test]
fn lacp_tells_the_ce_of_a_lost_core_and_a_silent_ce_takes_the_segment_down() {
    let Some(lab) = observe::lab(&[]) else { return };
    let mut network = Network::build(&lab, Plan::new("all-active", Lag::LacpFast));
    network.core.uplinks[0].far.cut();
    wait_until_down(&network.pes[0], NO_CORE);
    network.ce.ovs.wait_for_members(&MEMBERS[1..2]);
    assert!(network.ce.links[0].near.has_carrier());
    Failure::Core.repair(&mut network);

    network.ce.ovs.vsctl("set port lag lacp=off");
    network.pes[..2].iter().for_each(|pe| wait_until_down(pe, "its link has no LACP partner"));
    network.wait_until_remote_uses(&[]);
}
