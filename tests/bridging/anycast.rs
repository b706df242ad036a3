//! The anycast draft's figures, with failures under traffic.

use plait_lab::peers::Ovs;
use plait_lab::tshark::Capture;
use plait_lab::{Lab, PATIENCE, Plait, Signal, rows, wait_until};
use serde_json::Value;

use crate::clos::{Clos, Plan, addresses};
use crate::traffic::{Core, Streams};

fn rerouted(leaf: &Plait) -> u64 {
    leaf.counter("forwarding/rerouted")
}

#[track_caller]
fn wait_for_offer(clos: &Clos, leaf: usize, is_offered: bool) {
    let (node, address) = (clos.leaves[leaf].node(), format!(" {}/", clos.plan.anycast_vtep()));
    wait_until("the kernel has the anycast VTEP, or not", PATIENCE, || {
        node.ip("address show").contains(&address) == is_offered
    });
}

fn lose_a_host_link(clos: &Clos, streams: &mut Streams) {
    let (plan, anycast) = (clos.plan, clos.plan.anycast_vtep());
    let mut wire = clos.uplinks[1][0].near.wire();
    // A leaf may have rerouted a packet or two while the network came up.
    let before = [0, 1].map(|leaf| rerouted(&clos.leaves[leaf]));
    clos.ces[0].links[0].near.cut();
    clos.leaves[2].wait_until_shown("segments", |shown| {
        rows(shown, "remote").iter().any(|it| rows(it, "pes").len() == 1)
    });
    streams.assert_recovered("a host link was cut");
    wait_for_offer(clos, 0, true);
    assert!(rerouted(&clos.leaves[0]) > before[0]);
    assert_eq!(rerouted(&clos.leaves[1]), before[1]);

    let capture = Capture::of(&mut wire).decode_as("mpls.label==1010,pwethnocw");
    let ip = if plan.is_mpls_over_ipv6 { "ipv6" } else { "ip" };
    let onward = format!("{ip}.src == {anycast} && {ip}.dst == {}", plan.address(0, 2));
    capture.assert_well_formed(&onward);
    assert_eq!(capture.count(&format!("{ip}.src == {anycast} && !({onward})")), 0);
}

fn mend_host_links(clos: &Clos, streams: &mut Streams) {
    clos.ces[0].links.iter().for_each(|link| link.near.restore());
    clos.wait_until_settled();
    clos.hosts[0].wait_for_ping(&addresses(1, 3)[0]);
    streams.restart(clos);
}

/// With BGP held up, each leaf still counts on the other.
fn lose_the_host(clos: &Clos, streams: &mut Streams) {
    let hold_bgp = |verb: &str| {
        for (links, version) in clos.uplinks.iter().flat_map(|it| [(it, 4), (it, 6)]) {
            links[0].near.node().ip(&format!("-{version} rule {verb} ipproto tcp blackhole"));
        }
    };
    let barred =
        || -> u64 { clos.leaves[..2].iter().map(|it| it.counter("drops/tunnel-loop")).sum() };
    let (mut core, before) = (Core::watch(clos), barred());
    hold_bgp("add");
    clos.ces[0].links.iter().for_each(|link| link.near.cut());
    wait_until("the leaves drop what the other has rerouted", PATIENCE, || barred() > before + 100);
    assert_eq!(core.most_tunnels(), 2, "a packet reaches one leaf, and then the other");
    hold_bgp("del");
    for leaf in &clos.leaves {
        // Only the other segment's PEs are left.
        leaf.wait_until_shown("segments", |shown| {
            let is_attached = |it: &&Value| rows(it, "pes").iter().any(|pe| pe["per_es"] == true);
            let mut esis = rows(shown, "remote").iter().filter(is_attached).map(|it| &it["esi"]);
            esis.next().is_none_or(|first| esis.all(|other| other == first))
        });
    }
    clos.ces[0].wait_for_leaves(&[]);
    assert!(streams.reports().iter().all(|report| report.duplicated == 0));
}

fn story(plan: Plan) {
    let Some(lab) = Lab::for_test(&[&Ovs::PROGRAMS[..], &["tshark"]].concat()) else { return };
    let clos = Clos::build(&lab, plan);
    // Each leaf has one for its bridge and one for its VRF, on each segment.
    assert_eq!(clos.auto_discovery_routes(), 2 * 2 * 2);
    let mut streams = Streams::start(&clos);
    let mut core = Core::watch(&clos);
    let before = clos.ces[0].links.each_ref().map(|link| link.near.counters());
    streams.assert_recovered("nothing has failed");
    assert_eq!(core.most_tunnels(), 1);
    for (link, before) in clos.ces[0].links.iter().zip(before) {
        assert!((link.near.counters() - before).received > 30, "{} is idle", link.near);
    }
    for (from, address) in clos.hosts[2..].iter().zip(addresses(1, 1)) {
        from.send_tcp(&clos.hosts[0], &address, 200_000).unwrap();
    }

    lose_a_host_link(&clos, &mut streams);
    mend_host_links(&clos, &mut streams);
    lose_the_host(&clos, &mut streams);
    mend_host_links(&clos, &mut streams);

    clos.uplinks[0][0].near.cut();
    streams.assert_recovered("a spine link was cut");

    let attached = || clos.ces.iter().map(|ce| &ce.links[0].near);
    clos.leaves[0].process().signal(Signal::SIGKILL);
    attached().chain([&clos.uplinks[1][0].near]).for_each(|device| device.cut());
    streams.assert_recovered("a leaf was lost");

    wait_for_offer(&clos, 1, true);
    clos.ces.iter().for_each(|ce| ce.links[1].near.cut());
    wait_for_offer(&clos, 1, false);
}

#[test]
fn vxlan_over_ipv4() {
    story(Plan { is_anycast: true, is_mpls_over_ipv6: false });
}

#[test]
fn mpls_over_ipv6() {
    story(Plan { is_anycast: true, is_mpls_over_ipv6: true });
}
