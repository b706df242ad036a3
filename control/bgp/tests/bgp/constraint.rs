//! Route target constraint (RFC 4684).

use plait_bgp::{Attributes, ExtendedCommunity, Family, Nlri};

use crate::fixtures::*;
use crate::roles::*;
use crate::script::Script;

const DEFAULT: Nlri = Nlri::TargetMembership { origin_as: 0, target: [0; 8], length: 0 };

fn target(text: &str) -> ExtendedCommunity {
    ExtendedCommunity::RouteTarget(text.parse().unwrap())
}

/// Routes 0 to 2 have a target each, and route 3 an ES-Import.
fn reflector() -> (Script, Role, [Nlri; 4]) {
    let keys = "families = ['evpn', 'vpnv4', 'rtc']\nreflector-client = true";
    let mut script = Script::configured(&(peer(1, AS, keys) + &peer(2, AS, keys)));
    let source = script.join(1, AS);
    let routes = [prefix(0), prefix(1), vpn("10.0.0.0/8"), every_type(false)[3]];
    let communities =
        [target("65000:1"), target("65001:1"), target("65000:2"), ExtendedCommunity::EsImport(MAC)];
    for (route, community) in routes.iter().zip(communities) {
        script.announce(source, &[*route], &Attributes::local(ip("192.0.2.1"), [community]));
    }
    let client = script.join_with(open_for(2, AS, &[Family::EVPN, Family::VPNV4, Family::RTC]));
    (script, client, routes)
}

#[test]
fn a_client_gets_what_it_asks_for_and_only_the_difference_when_that_changes() {
    let (mut script, client, routes) = reflector();
    assert_eq!(script.hear(client).routes(), [DEFAULT]);
    let of_our_as = Nlri::TargetMembership {
        origin_as: AS,
        target: [0, 2, 0xfd, 0xe8, 0, 0, 0, 0],
        length: 64,
    };
    let wishes = [
        (Nlri::membership(AS, target("65000:1")), routes[0]),
        (Nlri::membership(AS, ExtendedCommunity::EsImport(MAC)), routes[3]),
        (of_our_as, routes[2]),
        (DEFAULT, routes[1]),
    ];
    for (wish, route) in wishes {
        script.announce(client, &[wish], &attributes(2));
        assert_eq!(script.hear(client).routes(), [route]);
    }
    for (wish, route) in wishes.into_iter().rev() {
        script.apply(client.id, &withdrawal([wish]));
        assert_eq!(
            script.hear(client),
            Heard { withdrawn: vec![*route.key().nlri()], ..Heard::default() }
        );
    }
}

#[test]
fn our_end_of_rib_waits_for_the_clients_wishes_but_not_for_ever() {
    for is_silent in [false, true] {
        let (mut script, client, routes) = reflector();
        assert_eq!(script.hear(client).ends, [Family::RTC]);
        script.announce(client, &[Nlri::membership(AS, target("65000:1"))], &attributes(2));
        if is_silent {
            assert_eq!(script.wait_for_deadline().as_secs(), 5);
        } else {
            script.end_of_rib(client, Family::RTC);
        }
        let heard = script.hear(client);
        assert_eq!(
            (heard.routes(), heard.ends),
            (vec![routes[0]], vec![Family::EVPN, Family::VPNV4])
        );
    }
}
