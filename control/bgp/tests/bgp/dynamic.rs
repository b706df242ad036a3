//! Neighbours whose address is not configured: those from a range, and unnumbered ones.

use plait_bgp::codec::Message;
use plait_bgp::{Action, Caller, PeerId};
use plait_net::{InterfaceId, VrfId};

use crate::fixtures::*;
use crate::roles::*;
use crate::script::Script;

#[test]
fn a_range_admits_up_to_its_limit_and_reuses_a_place_that_is_left() {
    let range = "[[bgp.neighbor]]\nrange = '192.0.2.64/26'\nasn = 'external'\nmax-neighbors = 2\n";
    let mut script = Script::configured(&(peer(70, AS, "") + range));
    let [first, _, fixed] = [script.join(65, 65065), script.join(66, 65066), script.join(70, AS)];
    assert_eq!(fixed.id.peer, PeerId(0));
    for stranger in [caller(67), caller(63), Caller { vrf: VrfId(1), ..caller(65) }] {
        assert_eq!(script.speaker.accept(stranger, script.now), None);
    }
    script.announce(first, &[prefix(1)], &attributes(65));
    script.speaker.closed(first.id, "reset", script.now);
    script.speaker.next_action();
    assert_eq!(script.speaker.accept(caller(67), script.now), None);
    script.process(usize::MAX);
    let third = script.join(67, 65067);
    script.speaker.closed(first.id, "a late event", script.now);
    let status = &script.speaker.neighbors(script.now)[third.id.peer.index()];
    assert_eq!((status.address, status.asn, status.flaps), (ip("192.0.2.67"), 65067, 0));
    assert!(script.speaker.is_established(third.id.peer));
}

#[test]
fn a_caller_from_a_wide_range_is_on_its_link_and_ends_with_it() {
    let mut script = Script::configured(&format!(
        "[[bgp.neighbor]]\nrange = '192.0.0.0/16'\nasn = 'external'\n{ALL}"
    ));
    let (peer, link) = (script.join(1, 65001).id.peer, InterfaceId(0));
    let settings = script.speaker.settings(peer);
    assert_eq!(settings.interface, Some(link));
    assert_eq!(settings.next_hops, [ip("192.0.2.5"), ip("2001:db8::5")]);
    script.speaker.set_link(link, false, script.now);
    assert!(!script.speaker.is_established(peer));
}

#[test]
fn external_means_any_as_but_ours() {
    let mut script = Script::configured("[[bgp.neighbor]]\nrange = '0.0.0.0/0'\nasn = 'external'");
    let id = script.accept(1);
    script.say(id, Message::Open(open_for(1, AS, &FAMILIES)));
    assert_eq!(script.farewell_code(id), (2, 2));
}

#[test]
fn an_unnumbered_neighbor_is_called_once_found_and_ends_with_its_link() {
    let mut script = Script::configured("[[bgp.neighbor]]\ninterface = 'core0'\nasn = 'external'");
    let link = InterfaceId(0);
    script.wait(100);
    assert_eq!(script.speaker.next_action(), None);
    script.speaker.discover(VrfId::UNDERLAY, link, ip("fe80::1"), script.now);
    let id = script.connect();
    let role = script.greet(id, open_for(1, 65001, &FAMILIES));
    script.speaker.discover(VrfId::UNDERLAY, link, ip("fe80::2"), script.now);
    assert_eq!(script.speaker.settings(id.peer).address, ip("fe80::1"));

    script.announce(role, &[unicast("10.0.0.0/8")], &attributes(1));
    script.speaker.set_link(link, false, script.now);
    assert_eq!(script.speaker.next_action(), Some(Action::Close(id, Vec::new())));
    assert_eq!(script.process(usize::MAX), [(Some(unicast("10.0.0.0/8")), None)]);
    script.speaker.set_link(link, true, script.now);
    script.connect();
}
