//! Mass withdrawal and delayed deletion (IP aliasing 4 and 4.3).

use plait_net::Esi;

use crate::harness::Fate::Dropped;
use crate::harness::*;

const PREFIX: &str = "10.1.0.0/24";
const HOST: &str = "10.1.0.5";

fn segment_with(config: &str, pes: &[u8]) -> Fabric {
    Fabric::ingress(config, [attached(pes, ES1), vec![rt5(pes[0], PREFIX, ES1)]].concat())
}

fn many_prefixes(first_byte: u8) -> impl Iterator<Item = Route> {
    (0..2000).map(move |n| rt5(1, &format!("{first_byte}.{}.{}.0/24", n / 250, n % 250), ES1))
}

fn visits(fabric: &Fabric) -> u64 {
    fabric.pe(INGRESS).counter("tables", "prefix-visits")
}

/// Checks that a change moves all the flows of PE `leaving`, and no others.
#[track_caller]
fn assert_only_moves(fabric: &mut Fabric, leaving: u8, change: impl FnOnce(&mut Fabric)) {
    let before = fabric.fates(INGRESS, HOST, 500);
    assert!(before.contains(&vxlan(leaving)));
    change(fabric);
    for (before, after) in before.into_iter().zip(fabric.fates(INGRESS, HOST, 500)) {
        assert_eq!(before != after, before == vxlan(leaving));
        assert_ne!(after, Dropped);
    }
}

#[test]
fn only_the_flows_of_a_pe_that_leaves_move() {
    let mut fabric = segment_with("", &[1, 2, 3, 4, FAR]);
    assert_only_moves(&mut fabric, 2, |fabric| fabric.withdraw([per_es(2, ES1)]));
    assert_only_moves(&mut fabric, FAR, |fabric| fabric.cut(INGRESS, "spare"));
    assert_only_moves(&mut fabric, 1, |fabric| {
        fabric.withdraw([per_es(1, ES1), per_evi(1, ES1), rt5(1, PREFIX, ES1)])
    });

    let mut fabric = Fabric::ingress("", [1, 2, 3, FAR].map(|pe| rt5(pe, PREFIX, Esi::ZERO)));
    assert_only_moves(&mut fabric, 2, |fabric| fabric.withdraw([rt5(2, PREFIX, Esi::ZERO)]));
    assert_only_moves(&mut fabric, FAR, |fabric| fabric.cut(INGRESS, "spare"));
}

#[test]
fn a_mass_withdrawal_visits_no_prefix() {
    let mut fabric =
        Fabric::ingress("", attached(&[1, 2], ES1).into_iter().chain(many_prefixes(10)));
    assert_eq!(fabric.paths("10.7.249.1"), [vxlan(1), vxlan(2)]);
    let before = visits(&fabric);
    assert!(before >= 2000);
    fabric.withdraw([per_es(1, ES1)]);
    fabric.advance(seconds(10));
    assert_eq!(visits(&fabric), before);
    for host in ["10.0.0.1", "10.7.249.1"] {
        assert_eq!(fabric.paths(host), [vxlan(2)]);
    }
}

#[test]
fn a_mass_withdrawal_overtakes_a_backlog() {
    let mut fabric = segment_with("", &[1, 2]);
    assert_eq!(fabric.paths(HOST), [vxlan(1), vxlan(2)]);
    many_prefixes(11).for_each(|route| fabric.queue_announcement(route));
    fabric.deliver_bgp();
    fabric.queue_withdrawal(&per_es(1, ES1));
    fabric.step();
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
    assert!(fabric.pe(INGRESS).counter("tables", "prefixes") < 500);
    fabric.settle();
    assert_eq!(fabric.paths("11.7.249.1"), [vxlan(2)]);
}

#[test]
fn losing_one_of_two_reflectors_changes_nothing() {
    let routes = [attached(&[1, 2], ES1), vec![rt5(1, PREFIX, ES1)]].concat();
    let mut fabric = Fabric::ingress("", routes.clone());
    fabric.script = 1;
    fabric.announce(routes.clone());
    let before = fabric.fates(INGRESS, HOST, 200);
    fabric.reset_sessions();
    assert_eq!(fabric.fates(INGRESS, HOST, 200), before);
    fabric.withdraw(routes);
    fabric.advance(seconds(10));
    assert_eq!(fabric.fates(INGRESS, HOST, 200), before);
}

#[test]
fn the_delay_of_deletion_is_configured() {
    let mut fabric = segment_with("[evpn]\ndelayed-deletion = 0", &[1, 2]);
    fabric.withdraw([rt5(1, PREFIX, ES1)]);
    assert_eq!(fabric.paths(HOST), [Dropped]);

    let mut fabric = segment_with("[evpn]\ndelayed-deletion = 8", &[1, 2]);
    fabric.announce([rt5(3, "10.0.0.0/8", Esi::ZERO)]);
    fabric.withdraw([rt5(1, PREFIX, ES1)]);
    assert_eq!(fabric.pe(INGRESS).counter("evpn", "deletions-not-delayed"), 0);
    fabric.advance(ms(7999));
    assert_eq!(fabric.paths(HOST), [vxlan(1), vxlan(2)]);
    fabric.advance(ms(1));
    assert_eq!(fabric.paths(HOST), [vxlan(3)]);
}

#[test]
fn a_revived_route_stays_and_its_next_deletion_is_timed_anew() {
    let mut fabric = segment_with("", &[1, 2]);
    fabric.withdraw([rt5(1, PREFIX, ES1)]);
    fabric.advance(seconds(2));
    fabric.announce([rt5(2, PREFIX, ES1)]);
    assert_eq!(fabric.pe(INGRESS).counter("tables", "delayed-deletions"), 0);
    fabric.withdraw([rt5(2, PREFIX, ES1)]);
    fabric.advance(ms(2999));
    assert_eq!(fabric.paths(HOST), [vxlan(1), vxlan(2)]);
    fabric.advance(ms(1));
    assert_eq!(fabric.paths(HOST), [Dropped]);
}

#[test]
fn deletion_is_delayed_only_while_the_segment_has_a_pe() {
    let mut fabric = segment_with("", &[1, 2]);
    fabric.announce([rt5(3, "10.0.0.0/8", Esi::ZERO)]);
    fabric.withdraw([per_es(1, ES1), rt5(1, PREFIX, ES1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
    fabric.withdraw([per_es(2, ES1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(3)]);
}

#[test]
fn a_live_route_beats_one_that_awaits_deletion() {
    let mut fabric = segment_with("", &[1, 2]);
    fabric.withdraw([rt5(1, PREFIX, ES1)]);
    fabric.announce([rt5(3, PREFIX, Esi::ZERO).local_pref(1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(3)]);
}

#[test]
fn the_routes_of_a_lost_vtep_are_deleted_after_the_delay_and_return_with_it() {
    let mut fabric = segment_with("", &[FAR, 2]);
    fabric.cut(INGRESS, "spare");
    fabric.advance(ms(2999));
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
    fabric.advance(ms(1));
    assert_eq!(fabric.paths(HOST), [Dropped]);
    fabric.mend(INGRESS, "spare");
    assert_eq!(fabric.paths(HOST), [vxlan(2), vxlan(FAR)]);
}

#[test]
fn withdrawing_the_route_of_a_long_lost_vtep_does_not_revive_it() {
    let mut fabric = segment_with("", &[FAR, 2]);
    fabric.cut(INGRESS, "spare");
    fabric.advance(seconds(5));
    fabric.withdraw([rt5(FAR, PREFIX, ES1)]);
    assert_eq!(fabric.paths(HOST), [Dropped]);
}

#[test]
fn the_route_of_a_long_lost_vtep_does_not_hasten_the_deletion_of_another() {
    let mut fabric = segment_with("", &[FAR, 1, 2]);
    fabric.announce([rt5(1, PREFIX, ES1)]);
    fabric.cut(INGRESS, "spare");
    fabric.advance(seconds(5));
    fabric.withdraw([per_es(1, ES1), rt5(1, PREFIX, ES1)]);
    assert_eq!(fabric.paths(HOST), [vxlan(2)]);
}

#[test]
fn a_route_that_could_not_be_chosen_is_not_used_on_its_way_out() {
    // An SRv6 service whose only SID has parts of 200 bits in all (RFC 9252 3.2.1).
    let sid = [&[5, 0, 34, 0, 1, 0, 30, 0][..], &[0x20; 16], &[0, 0, 20, 0]].concat();
    let value = [&sid[..], &[1, 0, 6, 100, 100, 0, 0, 0, 0]].concat();
    let route = rt5(FAR, PREFIX, ES1)
        .edit(|it| it.other.push(plait_bgp::RawAttribute { flags: 0xc0, code: 40, value }));
    let mut fabric = Fabric::ingress("", [attached(&[2, FAR], ES1), vec![route.clone()]].concat());
    assert_eq!(fabric.pe(INGRESS).reasons(PREFIX), ["its attributes bar it from being chosen"]);
    fabric.cut(INGRESS, "spare");
    assert_eq!(fabric.paths(HOST), [Dropped]);
    fabric.withdraw([route]);
    assert_eq!(fabric.paths(HOST), [Dropped]);
}

#[test]
fn while_the_kernel_is_behind_new_routes_wait_but_a_mass_withdrawal_does_not() {
    let routes = [attached(&[1, 2], ES1), vec![rt5(1, "10.1.0.0/24", ES1)]].concat();
    let mut fabric = Fabric::ingress("", routes);
    assert_eq!(fabric.paths("10.1.0.5"), [vxlan(1), vxlan(2)]);
    let known = fabric.pe(INGRESS).routes().len();
    fabric.engine(INGRESS).set_kernel_backlog(65_537);
    fabric.queue_announcement(rt5(1, "10.2.0.0/24", ES1));
    fabric.queue_withdrawal(&per_es(2, ES1));
    (0..10).for_each(|_| fabric.step_after(ms(1)));
    assert_eq!(fabric.paths("10.1.0.5"), [vxlan(1)]);
    assert_eq!(fabric.pe(INGRESS).routes().len(), known);
    fabric.engine(INGRESS).set_kernel_backlog(0);
    fabric.settle();
    assert_eq!(fabric.paths("10.2.0.5"), [vxlan(1)]);
}
