//! Helping a peer through a graceful restart (RFC 4724 4.2).

use plait_bgp::codec::{Message, Notification, Open, Restart};
use plait_bgp::{Action, Family, Nlri};

use crate::fixtures::*;
use crate::roles::*;
use crate::script::Script;

/// It keeps EVPN and IPv4 for 30 s, and tells whether it has kept each.
fn restarting(has_kept: [bool; 2]) -> Open {
    let mut open = open_for(1, AS, &FAMILIES);
    let families = [Family::EVPN, Family::IPV4_UNICAST].into_iter().zip(has_kept).collect();
    (open.capabilities.graceful_restart, open.capabilities.restart) =
        (true, Restart { time: 30, families });
    open
}

fn kept() -> [Nlri; 4] {
    [per_es(), prefix(1), prefix(2), unicast("10.0.0.0/8")]
}

fn loaded(keys: &str) -> (Script, Role) {
    let mut script = Script::configured(&peer(1, AS, &format!("{ALL}\nhold-time = 0\n{keys}")));
    let role = script.join_with(restarting([false; 2]));
    script.announce(role, &kept(), &attributes(1));
    script.announce(role, &[unicast("::/0")], &attributes(1));
    (script, role)
}

fn crashed(keys: &str) -> Script {
    let (mut script, role) = loaded(keys);
    script.speaker.closed(role.id, "reset", script.now);
    script.wait(1);
    script
}

fn held(script: &mut Script) -> Vec<Nlri> {
    script.process(usize::MAX);
    script.speaker.routes_after(None, usize::MAX).iter().map(|entry| entry.route.nlri).collect()
}

#[test]
fn the_named_families_stay_for_the_restart_time() {
    let mut script = crashed("");
    script.wait(28);
    assert_eq!((held(&mut script), script.status().is_restarting), (kept().into(), true));
    assert_eq!(script.wait_for_deadline().as_secs(), 1);
    assert_eq!((held(&mut script), script.status().is_restarting), (Vec::new(), false));
}

#[test]
fn each_end_of_rib_removes_what_was_not_sent_again() {
    let mut script = crashed("");
    let role = script.join_with(restarting([true; 2]));
    script.wait(100);
    let seen = script.announce(role, &kept()[..2], &attributes(1));
    assert!(seen.iter().all(|(old, new)| old == new || *old == Some(unicast("::/0"))), "{seen:?}");
    assert_eq!(script.end_of_rib(role, Family::EVPN), [(Some(prefix(2)), None)]);
    assert_eq!(script.end_of_rib(role, Family::IPV4_UNICAST), [(Some(kept()[3]), None)]);
    assert!(!script.status().is_restarting);
}

#[test]
fn a_family_that_was_not_forwarded_goes_at_once_and_the_others_after_the_stale_time() {
    let mut script = crashed("stale-time = 50");
    script.join_with(restarting([true, false]));
    assert_eq!(held(&mut script), kept()[..3]);
    assert_eq!(script.wait_for_deadline().as_secs(), 50);
    assert_eq!(held(&mut script), []);
}

#[test]
fn a_second_restart_removes_what_was_stale_already() {
    let mut script = crashed("");
    let role = script.join_with(restarting([true; 2]));
    script.announce(role, &[prefix(2)], &attributes(1));
    script.speaker.closed(role.id, "reset", script.now);
    assert_eq!(held(&mut script), [prefix(2)]);
}

#[test]
fn a_new_open_replaces_the_session_without_a_notification() {
    let (mut script, old) = loaded("");
    script.join_with(restarting([true; 2]));
    assert_eq!(script.speaker.next_action(), Some(Action::Close(old.id, Vec::new())));
    assert_eq!(held(&mut script), kept());
}

#[test]
fn a_notification_bfd_or_the_configuration_prevents_it() {
    assert_eq!(held(&mut crashed("stale-time = 0")), []);

    let (mut script, role) = loaded("");
    script.say(role.id, Message::Notification(Notification::RESET));
    assert_eq!(held(&mut script), []);

    let (mut script, role) = loaded("");
    script.speaker.bfd_failed(role.id.peer, false, script.now);
    assert_eq!((script.farewell_code(role.id), held(&mut script)), ((6, 10), Vec::new()));
}

#[test]
fn bfd_ends_a_restart_only_if_it_should_have_outlived_it() {
    let mut script = crashed("");
    for (is_independent, left) in [(false, 4), (true, 0)] {
        script.speaker.bfd_failed(script.status().peer, is_independent, script.now);
        assert_eq!(held(&mut script).len(), left);
    }
}
