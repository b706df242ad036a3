//! The history of events, and its timings.

use plait_api::{Event, EventKind};
use plait_net::Esi;

use crate::harness::*;

fn messages(events: &[Event]) -> Vec<&str> {
    events.iter().map(|event| &*event.message).collect()
}

#[test]
fn a_mass_withdrawal_is_timed_from_its_arrival() {
    let mut fabric = Fabric::ingress("", attached(&[1, 2], ES1));
    fabric.queue_withdrawal(&per_es(1, ES1));
    fabric.deliver_bgp();
    fabric.step_after(ms(7));
    fabric.advance(seconds(2));
    let [event] = &fabric.events(INGRESS, "--kind mass-withdrawal")[..] else { panic!() };
    assert_eq!((event.esi, event.pe), (Some(ES1), Some(vtep(1).into())));
    assert_eq!(event.message, "192.0.2.1 has left, says 192.0.2.253");
    assert_eq!((event.took_seconds, (event.age_seconds * 1e3).round()), (Some(0.007), 2007.0));

    let times = rows!(fabric, INGRESS, Convergence, "convergence").remove(0);
    assert_eq!((times.kind, times.seconds.count), (EventKind::MassWithdrawal, 1));
    assert!(times.seconds.buckets.contains(&(0.01, 1)));
}

#[test]
fn a_pe_has_left_only_when_the_last_reflector_says_so() {
    let mut fabric = Fabric::ingress("", attached(&[1, 2], ES1));
    fabric.script = 1;
    fabric.announce(attached(&[1], ES1));
    fabric.withdraw([per_es(1, ES1)]);
    assert_eq!(fabric.events(INGRESS, "--kind mass-withdrawal"), []);
    fabric.script = 0;
    fabric.reset_sessions();
    let events = fabric.events(INGRESS, "--pe 192.0.2.1");
    assert_eq!(messages(&events), ["192.0.2.1 is lost with the session to 192.0.2.253"]);
    fabric.advance(seconds(1));
    let events = fabric.events(INGRESS, "--kind session --neighbor 192.0.2.253");
    assert_eq!(messages(&events), ["up", "down: closed", "up"]);
    assert_eq!(events[1].previous_seconds, Some(5.0));
}

#[test]
fn a_cut_link_leaves_its_story_on_both_pes() {
    let mut fabric = Fabric::new(&[(1, &lag("")), (2, &lag(""))]);
    assert_eq!(messages(&fabric.events(1, "--kind df")).last(), Some(&"the DF is 192.0.2.2"));
    for pe in [1, 2] {
        fabric.clear(pe, "events");
    }
    fabric.cut(2, "lan");
    let events = fabric.events(2, "");
    assert_eq!(messages(&events), ["down", "left: its link has no carrier"]);
    assert_eq!((&*events[0].subject, events[0].took_seconds), ("lan", Some(0.0)));
    let events = fabric.events(1, "--segment es1");
    assert_eq!(messages(&events), ["the DF is this PE", "192.0.2.2 has left, says 192.0.2.2"]);

    fabric.advance(ms(1500));
    fabric.mend(2, "lan");
    let events = fabric.events(2, "--port lan");
    assert_eq!((&*events[1].message, events[1].previous_seconds), ("up", Some(1.5)));
}

#[test]
fn a_drain_is_in_the_history() {
    let mut fabric = Fabric::new(&[(1, &lag("")), (2, &lag(""))]);
    fabric.set_drained(2, true);
    fabric.finish_drains(|_| {});
    assert_eq!(messages(&fabric.events(2, "--kind drain")), ["draining", "drained"]);
}

#[test]
fn the_history_and_cleared_counters_outlast_a_reload_which_adds_only_itself() {
    let mut fabric = Fabric::new(&[(1, &lag("")), (2, &lag(""))]);
    fabric.clear(2, "counters");
    let before = fabric.events(2, "").len();
    fabric.reload(2, &(lag("") + "[vrf.amber]\nvni = 77\nroute-targets = '65000:77'"));
    assert_eq!(messages(&fabric.events(2, "")[before..]), ["reloaded"]);
    assert_eq!(fabric.pe(2).counter("evpn", "df-changes"), 0);
}

#[test]
fn a_storm_of_one_kind_is_bounded_and_leaves_the_others() {
    let esi = |n: u16| Esi([0, 7, 7, 7, 7, 7, 7, 7, (n >> 8) as u8, n as u8]);
    let mut fabric = Fabric::ingress("", (0..300).map(|n| per_es(1, esi(n))));
    fabric.reset_sessions();
    for _ in 0..200 {
        fabric.cut(INGRESS, "lan");
        fabric.mend(INGRESS, "lan");
    }
    let count = |kind| fabric.events(INGRESS, &format!("--kind {kind}")).len();
    assert_eq!(["mass-withdrawal", "link", "session"].map(count), [256, 256, 3]);
    assert!(fabric.events(INGRESS, "").is_sorted_by(|a, b| a.sequence < b.sequence));
    let times = rows!(fabric, INGRESS, Convergence, "convergence");
    assert_eq!(Vec::from_iter(times.iter().map(|it| it.seconds.count)), [300, 200]);
}

#[test]
fn an_election_that_a_reload_decides_is_in_the_history() {
    let config =
        |preference| lag(&format!("df-election = 'preference'\npreference = {preference}"));
    let mut fabric = Fabric::new(&[(1, &config(5)), (2, &config(4))]);
    let before = fabric.events(2, "--kind df").len();
    fabric.reload(2, &config(6));
    assert_eq!(fabric.events(2, "--kind df").len(), before + 1);
}
