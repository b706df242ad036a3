//! Import and export policies.

use std::sync::Arc;

use plait_bgp::{Attributes, Nlri};
use plait_config::Community::{Large, Standard};

use crate::fixtures::*;
use crate::roles::*;
use crate::script::Script;

const POLICY: &str = "
[prefix-list.customer]
prefixes = ['10.1.0.0/16 ge 20 le 24', '10.2.0.0/16', '2001:db8::/32 le 48']

[[policy.own.rule]]
communities = ['65001:666', '1:2:3']
action = 'reject'

[[policy.own.rule]]
prefixes = '10.2.0.0/16'
local-pref = 200
med = 5
prepend = 2
add-communities = ['65000:1', '65000:0:2']
remove-communities = '65001:7'

[[policy.own.rule]]
prefix-list = 'customer'
";
const PASS: [&str; 4] = ["10.1.0.0/20", "10.1.255.0/24", "10.2.0.0/16", "2001:db8:1::/48"];
const FAIL: [&str; 6] =
    ["10.1.0.0/19", "10.1.0.0/25", "10.2.0.0/17", "10.0.0.0/8", "2001:db8::/49", "::/0"];

fn offered() -> (Vec<Nlri>, Attributes) {
    let mut attributes = Attributes::local(ip("192.0.2.1"), []);
    attributes.set_plain_communities([Standard(65001, 7), Standard(65001, 8)]);
    (FAIL.into_iter().chain(PASS).map(unicast).chain([prefix(1)]).collect(), attributes)
}

fn assert_rewritten(attributes: &Attributes, path: &str) {
    assert_eq!((attributes.as_path.to_string(), attributes.med), (path.into(), Some(5)));
    let wanted = [Standard(65000, 1), Standard(65001, 8), Large(65000, 0, 2)];
    assert_eq!(attributes.plain_communities().collect::<Vec<_>>(), wanted);
}

#[test]
fn the_first_rule_that_matches_decides_what_is_imported_and_only_that_counts_toward_the_limit() {
    let mut script = Script::configured(
        &(peer(1, 65001, &format!("{ALL}\nimport = 'own'\nmax-routes = 5")) + POLICY),
    );
    let (role, (routes, mut attributes)) = (script.join(1, 65001), offered());
    let seen = script.announce(role, &routes, &attributes);
    assert_eq!(seen.iter().filter_map(|it| it.1).collect::<Vec<_>>(), routes[FAIL.len()..]);
    assert_eq!(script.status().verdicts.rejected, FAIL.len() as u64);
    let held = |at: usize| {
        script.speaker.routes(unicast(PASS[at]).key()).next().unwrap().path.attributes.clone()
    };
    assert_rewritten(&held(2), "65001 65001 65001");
    assert_eq!([held(2).local_pref, held(0).local_pref], [Some(200), None]);

    attributes.set_plain_communities([Large(1, 2, 3)]);
    assert_eq!(
        script.announce(role, &[unicast(PASS[0])], &attributes),
        [(Some(unicast(PASS[0])), None)]
    );
    script.announce(role, &["2001:db8:2::/48", "2001:db8:3::/48"].map(unicast), &offered().1);
    assert_eq!(script.farewell(role.id).data, hex("000201 00000005"));
}

#[test]
fn an_export_policy_is_for_one_neighbor_and_withdraws_what_it_comes_to_reject() {
    let tables = peer(1, 65001, &format!("{ALL}\nexport = 'own'")) + &peer(2, 65002, ALL) + POLICY;
    let mut script = Script::configured(&tables);
    let (routes, mut attributes) = offered();
    routes
        .iter()
        .for_each(|it| script.speaker.advertise(*it, Arc::new(attributes.clone())).unwrap());
    let [limited, other] = [script.join(1, 65001), script.join(2, 65002)];
    let heard = script.hear(limited);
    assert_eq!(heard.routes(), [&[prefix(1)][..], &PASS.map(unicast)].concat());
    assert_rewritten(heard.attributes(unicast(PASS[2])), "65000 65000 65000");
    assert_eq!(heard.attributes(unicast(PASS[0])).as_path.to_string(), "65000");
    assert_eq!(script.hear(other).announced.len(), routes.len());

    attributes.set_plain_communities([Standard(65001, 666)]);
    script.speaker.advertise(unicast(PASS[0]), Arc::new(attributes)).unwrap();
    assert_eq!(script.hear(limited).withdrawn, [unicast(PASS[0])]);
}

#[test]
fn a_med_that_we_took_over_from_another_as_stays_in_ours() {
    let mut script =
        Script::configured(&(peer(1, 65001, ALL) + &peer(2, 65002, ALL) + &peer(3, AS, ALL)));
    let [ce, spine, pe] = [script.join(1, 65001), script.join(2, 65002), script.join(3, AS)];
    script.announce(ce, &[unicast(PASS[0])], &Attributes { med: Some(9), ..offered().1 });
    let route = script.speaker.routes(unicast(PASS[0]).key()).next().unwrap();
    let heritage = route.path.attributes.clone();
    script.speaker.advertise(prefix(1), heritage).unwrap();
    assert_eq!([spine, pe].map(|to| script.hear(to).attributes(prefix(1)).med), [None, Some(9)]);
}

/// RFC 8326 5.
const GRACEFUL_SHUTDOWN: plait_config::Community = Standard(65535, 0);

#[test]
fn a_route_that_is_shutting_down_has_no_preference_whatever_the_policy_gives_it() {
    let tables = peer(1, 65001, &format!("{ALL}\nimport = 'own'")) + &peer(2, 65002, ALL) + POLICY;
    let mut script = Script::configured(&tables);
    let (route, mut attributes) = (unicast(PASS[2]), offered().1);
    attributes.set_plain_communities([GRACEFUL_SHUTDOWN]);
    for role in [script.join(1, 65001), script.join(2, 65002)] {
        script.announce(role, &[route], &attributes);
    }
    let held = script.speaker.routes(route.key()).map(|it| it.path.attributes.local_pref);
    assert_eq!(held.collect::<Vec<_>>(), [Some(0); 2]);
}

#[test]
fn a_drain_marks_the_routes_that_lead_to_us_and_no_others() {
    let peers = peer(1, 65001, ALL) + &peer(2, 65002, ALL) + &peer(3, AS, ALL);
    let mut script = Script::configured(&format!("[bgp]\ntransit = true\n{peers}"));
    let [leaf, other, internal] =
        [script.join(1, 65001), script.join(2, 65002), script.join(3, AS)];
    let (own, transit, reflected) = (prefix(1), unicast(PASS[0]), prefix(2));
    let plain = Attributes::local(ip("192.0.2.1"), []);
    script.speaker.advertise(own, Arc::new(plain.clone())).unwrap();
    script.announce(leaf, &[transit, reflected], &plain);
    for is_draining in [true, false] {
        script.speaker.set_draining(is_draining);
        let heard = [other, internal].map(|role| script.hear(role));
        for heard in &heard {
            let is_marked =
                |route| heard.attributes(route).plain_communities().eq([GRACEFUL_SHUTDOWN]);
            assert_eq!([own, transit, reflected].map(is_marked), [is_draining, is_draining, false]);
        }
        let preferences = [own, reflected].map(|route| heard[1].attributes(route).local_pref);
        assert_eq!(preferences, [Some(if is_draining { 0 } else { 100 }), Some(100)]);
    }
}
