//! MACs on segments: aliasing, the backup path, mass withdrawal and repair (RFC 7432 8.2, 8.4, 14).

use plait_api::{Row, Topic};
use plait_bgp::Nlri;
use plait_net::{Esi, Mac};
use proptest::prelude::*;

use super::rig::*;

fn both_routes(pes: &[u8], esi: Esi) -> Vec<Route> {
    pes.iter().flat_map(|&pe| [ethernet_per_es(pe, esi), ethernet_per_evi(pe, esi)]).collect()
}

#[test]
fn a_mac_that_one_pe_learned_is_reached_through_both_and_outlasts_a_flap() {
    for service in [VXLAN, MPLS] {
        let mut fabric = three_pes(&web(service), "");
        fabric.arrive(1, LAN, 1);
        assert_eq!((fabric.pe(2).state_of(1), fabric.routes_for(2, 1).len()), ("peer".into(), 0));
        assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1:lan", "9>2 2:lan"]);
        assert_eq!(fabric.ways_to(2, 1), ["2:lan"]);

        fabric.is_bgp_stalled = true;
        fabric.cut(1, LAN);
        assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1>2 2:lan", "9>2 2:lan"]);
        fabric.is_bgp_stalled = false;
        fabric.advance(seconds(5));
        assert_eq!(fabric.ways_to(INGRESS, 1), ["9>2 2:lan"]);
        assert_eq!(fabric.ways_to(1, 1), ["1>2 2:lan"]);

        let learned = fabric.pe(1).counter("bridging", "macs-learned");
        fabric.mend(1, LAN);
        assert_eq!(fabric.ways_to(1, 1), ["1:lan"]);
        assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1:lan", "9>2 2:lan"]);
        assert_eq!(fabric.pe(1).counter("bridging", "macs-learned"), learned);
    }
}

#[test]
fn when_both_pes_lose_the_host_its_frames_end() {
    let mut fabric = three_pes(&web(VXLAN), "");
    fabric.arrive(1, LAN, 1);
    fabric.is_bgp_stalled = true;
    [1, 2].into_iter().for_each(|pe| fabric.cut(pe, LAN));
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1>2", "9>2 2>1"]);
    fabric.is_bgp_stalled = false;
    fabric.advance(seconds(30));
    assert_eq!([1, 2, INGRESS].map(|pe| fabric.pe(pe).station(1)), [None, None, None]);
}

#[test]
fn both_pes_may_learn_a_mac_and_that_is_no_move() {
    let mut fabric = three_pes(&web(VXLAN), "");
    fabric.arrive(INGRESS, LAN, 1);
    [1, 2, 1, 2].into_iter().for_each(|pe| fabric.arrive(pe, LAN, 1));
    let sequences = [1, 2].map(|pe| fabric.pe(pe).station(1).map(|it| (it.state, it.sequence)));
    assert_eq!(sequences, [(); 2].map(|()| Some(("learned".into(), 1))));
    assert_eq!([1, 2].map(|pe| fabric.pe(pe).counter("bridging", "mac-moves")), [1, 0]);
}

#[test]
fn a_single_active_segment_has_a_primary_and_a_backup() {
    let mut fabric = three_pes(&web(VXLAN), "mode = 'single-active'");
    assert_eq!(fabric.bridge(1, LAN, &frame(1, Mac::BROADCAST, 0)).exits(), []);
    fabric.arrive(2, LAN, 1);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>2 2:lan"]);
    assert_eq!(fabric.ways_to(1, 1), ["1>2 2:lan"]);
    fabric.cut(2, LAN);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1:lan"]);
}

#[test]
fn a_mass_withdrawal_rewrites_one_group_for_all_macs() {
    let macs = (1..=200).map(|host| mac_route(1, mac(host), None, ES1));
    let mut fabric =
        Fabric::ingress(&web(VXLAN), macs.chain(both_routes(&[1, 2, 3], ES1)).chain([rt3(4)]));
    assert_eq!(fabric.ways_to(INGRESS, 200), ["9>1", "9>2", "9>3"]);
    // One for the segment, and one for the way to each PE.
    assert_eq!(fabric.pe(INGRESS).counter("tables", "groups"), 1 + 4);
    fabric.withdraw([ethernet_per_es(1, ES1), ethernet_per_evi(3, ES1)]);
    assert_eq!(fabric.ways_to(INGRESS, 200), ["9>2"]);
    fabric.withdraw([ethernet_per_es(2, ES1)]);
    assert_eq!(fabric.ways_to(INGRESS, 200), ["9>4 9:lan"]);
}

#[test]
fn a_withdrawn_mac_of_a_segment_is_used_for_three_more_seconds() {
    let route = mac_route(1, mac(1), None, ES1);
    let mut fabric =
        Fabric::ingress(&web(VXLAN), both_routes(&[1, 2], ES1).into_iter().chain([route.clone()]));
    fabric.withdraw([route]);
    fabric.advance(ms(2990));
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1", "9>2"]);
    fabric.advance(ms(20));
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9:lan"]);
}

/// VXLAN does not mark a flooded frame, so a PE that still knew the MAC would deliver it beside the
/// DF. And one that had forgotten it too soon would leave a frame that is not flooded to the DF.
#[test]
fn while_a_mac_of_a_segment_ages_out_each_frame_for_it_arrives_once() {
    for (service, learner) in [(VXLAN, 1), (VXLAN, 2), (MPLS, 1), (MPLS, 2)] {
        let mut fabric = three_pes(&web(&format!("{service}\nageing = 20")), "");
        fabric.arrive(learner, LAN, 1);
        fabric.advance(ms(19_500));
        assert_eq!(fabric.pe(learner).state_of(1), "learned");
        for second in 20..38 {
            fabric.advance(seconds(1));
            for pe in [1, 2, INGRESS] {
                let ways = fabric.ways_to(pe, 1);
                assert!(
                    ways.iter().all(|way| way.contains("1:lan") != way.contains("2:lan")),
                    "{service}, learned by {learner}, after {second} s: {ways:?}"
                );
            }
        }
        assert_eq!([1, 2, INGRESS].map(|pe| fabric.pe(pe).station(1)), [None, None, None]);
    }
}

#[test]
fn a_peer_with_derived_targets_and_the_vni_as_its_tag_is_matched_by_configuration() {
    const VNI: u32 = 0xab_cdef;
    let (derived, esi) = (0x1000_0000 + VNI, Esi::from_asn(65_001, 7));
    let config =
        web(&format!("vni = {VNI}\nethernet-tag = {VNI}")).replace(":10'", &format!(":{derived}'"));
    let mut host = mac_route(1, mac(1), None, esi).tag(VNI).targets(&[derived]);
    if let Nlri::MacIp { label1, .. } = &mut host.nlri {
        *label1 = VNI;
    }
    let other_tag = mac_route(1, mac(2), None, Esi::ZERO).targets(&[derived]);
    let mut fabric =
        Fabric::ingress(&config, [host, other_tag, ethernet_per_es(1, esi).targets(&[77])]);
    let row = fabric.pe(INGRESS).station(1).unwrap();
    assert_eq!(
        (row.next_hops, row.sources[0].unused.as_deref()),
        (vec![], Some("no Ethernet A-D per ES route"))
    );
    assert_eq!(fabric.pe(INGRESS).station(2), None);
    assert_eq!(fabric.pe(INGRESS).counter("evpn", "not-imported"), 2);

    fabric.announce([ethernet_per_es(1, esi).targets(&[77, derived])]);
    assert_eq!(fabric.bridge(INGRESS, LAN, &frame(9, mac(1), 0)).legs[0].labels, [VNI]);
    assert_eq!(fabric.pe(INGRESS).station(1).unwrap().sources[0].unused, None);
}

#[test]
fn ten_times_the_macs_take_ten_times_the_steps() {
    let [few, many] = [10_000, 100_000].map(steps_to_load);
    assert!((500..2000).contains(&many), "{many}");
    assert!((8 * few..12 * few).contains(&many), "{few} and {many}");
}

/// The sessions must stay up meanwhile, and the withdrawals leave nothing behind.
fn steps_to_load(count: u32) -> u32 {
    let route = |number: u32| {
        let [_, a, b, c] = number.to_be_bytes();
        mac_route(1, Mac([2, 0xaa, 0, a, b, c]), None, Esi::ZERO)
    };
    let mut fabric = Fabric::ingress(&web(VXLAN), []);
    (0..count).for_each(|number| fabric.queue_announcement(route(number)));
    fabric.deliver_bgp();
    // A step takes a slice of the routes, so these last several hold times.
    let mut steps = 0;
    while fabric.pe(INGRESS).counter("tables", "macs") < count.into() {
        fabric.step_after(seconds(1));
        steps += 1;
    }
    assert_eq!(fabric.ways_to(INGRESS, 255), ["9>1"]);
    let is_steady = |row: &Row| matches!(row, Row::Sessions(it) if it.counters["flaps"] == 0);
    assert!(fabric.pe(INGRESS).show(Topic::Neighbors).iter().take(2).all(is_steady));
    fabric.withdraw((0..count).map(route));
    assert_eq!(["macs", "groups"].map(|name| fabric.pe(INGRESS).counter("tables", name)), [1, 0]);
    steps
}

fn pool() -> Vec<Route> {
    let mut routes = [both_routes(&[1, 2], ES1), both_routes(&[3], ES2)].concat();
    routes.extend([ethernet_per_es(4, ES2).anycast(ANYCAST), rt3(1), rt3(2), rt3(3)]);
    for (pe, esi, sequence) in [(1, ES1, 0), (2, ES1, 1), (3, ES2, 1), (5, Esi::ZERO, 0)] {
        for (host, address) in [(1, None), (1, Some(addresses(1)[0])), (2, Some(addresses(1)[0]))] {
            routes.push(mac_route(pe, mac(host), address, esi).sequence(sequence));
        }
    }
    routes
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    /// A PE that starts afresh stands for a bridge that is removed and added again.
    #[test]
    fn the_order_of_routes_changes_nothing(
        changes in prop::collection::vec((0..pool().len(), prop::bool::weighted(0.7)), 40),
    ) {
        let (config, pool) = (web(VXLAN) + &blue(VXLAN) + &gateway("") + &anycast_route(&[3, 4]), pool());
        let (mut fabric, mut present) = (Fabric::ingress(&config, []), std::collections::BTreeSet::new());
        for (index, is_there) in changes {
            if is_there {
                present.insert(index);
                fabric.announce([pool[index].clone()]);
            } else {
                present.remove(&index);
                fabric.withdraw([pool[index].clone()]);
            }
        }
        fabric.advance(seconds(4));
        let state = |fabric: &Fabric| {
            [Topic::Macs, Topic::Bridges, Topic::Segments].map(|topic| fabric.pe(INGRESS).show(topic))
        };
        let afresh = Fabric::ingress(&config, present.iter().map(|index| pool[*index].clone()));
        prop_assert_eq!(state(&fabric), state(&afresh));

        fabric.withdraw(pool);
        fabric.advance(seconds(4));
        let sizes = |fabric: &Fabric| {
            ["macs", "bindings", "groups", "tracked-next-hops"]
                .map(|name| fabric.pe(INGRESS).counter("tables", name))
        };
        prop_assert_eq!(sizes(&fabric), sizes(&Fabric::ingress(&config, [])));
    }
}
