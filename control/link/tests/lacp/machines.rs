//! The state machines, most often with one CE and two PEs that share a system id.

use std::time::Duration;

use plait_link::lacp::{Receive, Selection};
use plait_net::Mac;

use crate::rig::*;

const CE: [Port; 2] = [(0, 0), (0, 1)];
const PE: [Port; 2] = [(1, 0), (2, 0)];
const BOTH: (bool, bool) = (true, true);
const NEITHER: (bool, bool) = (false, false);

fn dual_homed(ce_fast: bool, pe_fast: bool) -> Rig {
    let pe = |number| aggregator(settings(0xe5, number, pe_fast), 1);
    let mut rig = Rig::new([aggregator(settings(0xce, 1, ce_fast), 2), pe(1), pe(17)]);
    rig.connect([CE[0], PE[0]]);
    rig.connect([CE[1], PE[1]]);
    rig.wait(5000);
    rig
}

#[test]
fn a_ce_aggregates_its_links_to_two_pes() {
    let rig = dual_homed(true, true);
    for port in CE.into_iter().chain(PE) {
        assert_eq!((rig.forwards(port), rig.status(port).actor.state.0), (BOTH, 0x3f));
    }
    assert_eq!(CE.map(|port| rig.status(port).partner.unwrap().port_number), [1, 17]);
    assert_eq!(rig.nodes[2].partner(), Some((Mac([2, 0, 0, 0, 0, 0xce]), 0xce)));
}

#[test]
fn each_end_sends_at_the_rate_that_the_other_asks_for() {
    let mut rig = dual_homed(true, false);
    rig.wait(300_000);
    for (port, period) in [(PE[0], 1), (CE[0], 30)] {
        let times = rig.sent_at(port);
        let gaps: Vec<_> = times.windows(2).rev().take(9).map(|pair| pair[1] - pair[0]).collect();
        assert_eq!(gaps, [Duration::from_secs(period); 9]);
        assert_eq!(rig.status(port).counters.sent, times.len() as u64);
    }
    assert_eq!(rig.status(CE[0]).counters.received, rig.status(PE[0]).counters.sent);
}

#[test]
fn late_ticks_do_not_shift_the_schedule() {
    let mut rig = dual_homed(true, true);
    let due = rig.nodes[1].next_deadline().unwrap();
    rig.nodes[1].tick(due + Duration::from_millis(400));
    assert_eq!(rig.nodes[1].next_deadline(), Some(due + Duration::from_secs(1)));
}

#[test]
fn a_silent_partner_expires_then_is_forgotten_and_can_return() {
    for (fast, timeout) in [(true, 3), (false, 90)] {
        let mut rig = dual_homed(false, fast);
        rig.muted.push(CE[0]);
        let expiry = *rig.sent_at(CE[0]).last().unwrap() + Duration::from_secs(timeout);
        rig.wait((expiry - rig.now).as_millis() as u64 - 1);
        assert_eq!(rig.forwards(PE[0]), BOTH);
        rig.wait(1);
        assert_eq!(
            (rig.status(PE[0]).receive, rig.forwards(PE[0])),
            (Receive::Expired, (true, false))
        );
        assert!(!rig.nodes[1].is_ready() && !rig.forwards(CE[0]).1);
        rig.wait(3000);
        assert_eq!((rig.status(PE[0]).receive, rig.forwards(PE[0])), (Receive::Defaulted, NEITHER));
        assert_eq!((rig.nodes[1].partner(), rig.forwards(CE[1])), (None, BOTH));

        rig.muted.clear();
        rig.wait(2000);
        assert_eq!([CE[0], PE[0]].map(|port| rig.forwards(port)), [BOTH; 2]);
    }
}

#[test]
fn standby_and_back_take_effect_at_the_ce_at_once_even_at_the_slow_rate() {
    let mut rig = dual_homed(false, false);
    rig.set_standby(2, true);
    for millis in [0, 200_000] {
        rig.wait(millis);
        assert_eq!((rig.forwards(PE[1]), rig.status(PE[1]).actor.state.0), (NEITHER, 0x05));
        assert_eq!(CE.map(|port| rig.forwards(port).1), [true, false]);
        assert!(rig.nodes[2].is_ready() && rig.nodes[2].partner().is_some());
    }
    rig.nodes[2].set_standby(rig.now, false);
    assert_eq!(rig.forwards(PE[1]), (true, false));
    rig.wait(0);
    assert_eq!([CE[1], PE[1]].map(|port| rig.forwards(port)), [BOTH; 2]);
}

#[test]
fn flapping_sends_at_most_three_a_second_and_the_last_state_arrives() {
    let mut rig = dual_homed(false, false);
    for flap in 0..101 {
        rig.set_standby(1, flap % 2 == 0);
        rig.wait(30);
    }
    rig.wait(1000);
    let times = rig.sent_at(PE[0]);
    assert!(times.windows(4).all(|four| four[3] - four[0] >= Duration::from_secs(1)));
    assert!(!rig.forwards(CE[0]).1);
}

#[test]
fn without_carrier_a_port_stops_at_once_and_is_silent() {
    let mut rig = dual_homed(true, true);
    rig.nodes[1].set_carrier(rig.now, 0, false);
    assert_eq!((rig.forwards(PE[0]), rig.nodes[1].is_ready()), (NEITHER, false));
    assert_eq!((rig.nodes[1].next_deadline(), rig.nodes[1].poll()), (None, None));
    rig.connect([CE[0], PE[0]]);
    rig.wait(1000);
    assert_eq!(rig.forwards(PE[0]), BOTH);
}

#[test]
fn a_port_to_another_partner_is_selected_only_when_the_first_partner_is_gone() {
    let node = |system, ports| aggregator(settings(system, 1, true), ports);
    let mut rig = Rig::new([node(1, 2), node(2, 1), node(3, 1)]);
    rig.connect([(0, 1), (1, 0)]);
    rig.connect([(0, 0), (2, 0)]);
    rig.wait(10_000);
    assert_eq!(rig.status((0, 0)).selection, Selection::OtherPartner);
    assert_eq!([(0, 0), (0, 1)].map(|port| rig.forwards(port)), [NEITHER, BOTH]);
    rig.muted.push((1, 0));
    rig.wait(4000);
    assert_eq!([(0, 0), (0, 1)].map(|port| rig.forwards(port)), [BOTH, NEITHER]);
}

#[test]
fn looped_ports_are_not_selected() {
    let mut rig = Rig::new([aggregator(settings(1, 1, true), 2)]);
    rig.connect([(0, 0), (0, 1)]);
    rig.wait(10_000);
    assert_eq!([(0, 0), (0, 1)].map(|port| rig.status(port).selection), [Selection::Looped; 2]);
    assert!(!rig.nodes[0].is_ready());
}

#[test]
fn sixteen_ports_aggregate() {
    let mut rig = Rig::new([1, 2].map(|system| aggregator(settings(system, 1, false), 16)));
    (0..16).for_each(|member| rig.connect([(0, member), (1, 15 - member)]));
    rig.wait(1000);
    assert!((0..16).all(|member| rig.forwards((0, member)) == BOTH));
}

#[test]
fn a_port_that_overflows_keeps_its_unheard_partner_for_the_long_timeout() {
    let overflow = |rig: &mut Rig, seconds| {
        for missed in 1..=seconds {
            rig.nodes[1].set_missed(rig.now, 0, missed);
            rig.wait(1000);
        }
    };
    let unheard = || {
        let mut rig = dual_homed(true, true);
        rig.muted.push(CE[0]);
        rig
    };

    let mut rig = unheard();
    overflow(&mut rig, 20);
    assert_eq!([PE[0], CE[0]].map(|port| rig.forwards(port)), [BOTH; 2]);
    rig.nodes[1].set_missed(rig.now, 0, 20);
    rig.wait(2000);
    assert_eq!(rig.status(PE[0]).receive, Receive::Expired);

    let mut rig = unheard();
    overflow(&mut rig, 88);
    assert_eq!(rig.forwards(PE[0]), BOTH);
    overflow(&mut rig, 2);
    assert_eq!(rig.status(PE[0]).receive, Receive::Expired);
}
