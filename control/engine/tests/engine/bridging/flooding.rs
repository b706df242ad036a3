//! Ingress replication, DF filtering and split horizon (RFC 7432 8.3 and 11, RFC 8365 8.3, RFC 8584 4).

use plait_api::{Row, Topic};
use plait_bgp::{ExtendedCommunity as Community, Layer2Attributes};
use plait_net::Mac;

use super::rig::*;

fn broadcast(fabric: &mut Fabric, pe: u8, port: &str) -> Journey {
    let host = if port == LAN && pe != INGRESS { 1 } else { 10 * pe + port.len() as u8 };
    fabric.bridge(pe, port, &frame(host, Mac::BROADCAST, 0))
}

fn df(fabric: &Fabric, pe: u8) -> Vec<(String, String)> {
    let forwarders = fabric.pe(pe).segment().forwarders.into_iter();
    forwarders.map(|it| (it.vrf, it.df.to_string())).collect()
}

/// The untagged circuit elects by tag 1, which makes PE 2 the DF.
#[test]
fn a_ce_never_hears_itself_and_every_other_host_hears_once() {
    for service in [VXLAN, MPLS] {
        let mut fabric = three_pes(&web(service), "");
        for pe in [1, 2] {
            let others = [(1, DESK), (2, DESK), (9, LAN), (9, DESK)];
            assert_eq!(broadcast(&mut fabric, pe, LAN).exits(), others, "{service}");
        }
        assert_eq!(
            broadcast(&mut fabric, 9, DESK).exits(),
            [(1, DESK), (2, LAN), (2, DESK), (9, LAN)]
        );
        assert_eq!(
            broadcast(&mut fabric, 2, DESK).exits(),
            [(1, DESK), (2, LAN), (9, LAN), (9, DESK)]
        );
        // With local bias the PE that has the frame first delivers it, DF or not.
        let deliverer = if service == VXLAN { 1 } else { 2 };
        let exits = [(deliverer, LAN), (2, DESK), (9, LAN), (9, DESK)];
        assert_eq!(broadcast(&mut fabric, 1, DESK).exits(), exits);

        fabric.cut(2, LAN);
        assert_eq!(
            broadcast(&mut fabric, 2, DESK).exits(),
            [(1, LAN), (1, DESK), (9, LAN), (9, DESK)]
        );
    }
}

#[test]
fn over_mpls_only_a_peer_gets_its_esi_label_under_its_flood_label() {
    let mut fabric = three_pes(&web(MPLS), "");
    let label_of = |pe, read: fn(&Route) -> Option<u32>| {
        fabric.advertised(pe).iter().find_map(read).unwrap() >> 4
    };
    let flood = |pe| label_of(pe, |route| Some(route.attributes.pmsi.as_ref()?.label));
    let (esi_label, floods) =
        (label_of(2, |route| Some(route.attributes.esi_label()?.label)), [flood(2), flood(9)]);
    assert!(esi_label >= 16 && esi_label != floods[0] && floods[0] != 10010);
    let stacks =
        |journey: Journey| journey.legs.into_iter().map(|leg| leg.labels).collect::<Vec<_>>();
    assert_eq!(
        stacks(broadcast(&mut fabric, 1, LAN)),
        [vec![floods[0], esi_label], vec![floods[1]]]
    );
    assert_eq!(stacks(broadcast(&mut fabric, 1, DESK)), [[floods[0]], [floods[1]]]);
}

#[test]
fn a_frame_for_a_mac_that_the_df_has_just_lost_does_not_return_to_its_segment() {
    for service in [VXLAN, MPLS] {
        let mut fabric = three_pes(&web(service), "");
        assert!(broadcast(&mut fabric, INGRESS, DESK).exits().contains(&(2, LAN)));
        fabric.arrive(2, DESK, 5);
        fabric.is_bgp_stalled = true;
        fabric.cut(2, DESK);
        let journey = fabric.bridge(1, LAN, &frame(1, mac(5), 0));
        assert_eq!((journey.hops(), journey.exits()), (vec![(1, 2)], vec![]), "{service}");
        assert_eq!(fabric.ways_to(INGRESS, 5), ["9>2 2:lan"], "{service}");
    }
}

#[test]
fn two_pes_never_flood_to_a_segment_at_once_while_one_returns() {
    for mode in ["all-active", "single-active", "port-active"] {
        let mut fabric = three_pes(&web(VXLAN), &format!("mode = '{mode}'"));
        let copies = |fabric: &mut Fabric| {
            let journey = broadcast(fabric, 9, DESK);
            journey
                .exits()
                .into_iter()
                .filter(|(pe, port)| *pe != 9 && *port == LAN)
                .map(|it| it.0)
                .collect::<Vec<_>>()
        };
        let [first] = copies(&mut fabric)[..] else { panic!("{mode}") };
        fabric.cut(first, LAN);
        fabric.advance(seconds(6));
        assert_eq!(copies(&mut fabric), [3 - first], "{mode}");
        fabric.mend(first, LAN);
        let mut gaps = 0;
        for _ in 0..500 {
            fabric.advance(ms(20));
            let count = copies(&mut fabric).len();
            assert!(count <= 1, "{mode}");
            gaps += 1 - count;
        }
        assert!(gaps <= 6 && copies(&mut fabric) == [first], "{mode}: {gaps}");
    }
}

#[test]
fn a_vlan_aware_bridge_has_one_df_unless_the_election_is_ac_influenced() {
    let campus = |vlans: &[u16]| {
        let vlans: Vec<_> = vlans.iter().map(|id| format!("{{ id = {id}, vni = {id} }}")).collect();
        format!(
            "[bridge.campus]\nroute-targets = '65000:10'\nports = 'lan'\nvlans = [{}]",
            vlans.join(",")
        )
    };
    let elect = |second: &[u16], keys| {
        let [one, two] = [&[10, 11, 13], second].map(|vlans| campus(vlans) + &on_es1(keys));
        df(&Fabric::new(&[(1, &one), (2, &two)]), 1)
            .into_iter()
            .map(|(_, df)| ip(&df))
            .collect::<Vec<_>>()
    };
    assert_eq!(elect(&[10, 11, 13], ""), [1, 1, 1].map(vtep));
    assert_eq!(elect(&[10, 11, 13], "ac-influenced = true"), [1, 2, 2].map(vtep));
    assert_eq!(elect(&[10, 11], "ac-influenced = true"), [1, 2, 1].map(vtep));
}

#[test]
fn a_frame_from_a_peer_that_lacks_its_vlan_on_the_segment_is_delivered_there() {
    let campus = |ports: &str| {
        format!(
            "[bridge.campus]\nroute-targets = '65000:10'\nvlans = [{{ id = 11, vni = 11, ports = [{{ port = 'lan', vlan = 11 }}] }}, \
             {{ id = 10, vni = 10, ports = [{ports}] }}]{}",
            on_es1("ac-influenced = true")
        )
    };
    let mut fabric =
        Fabric::new(&[(1, &campus("'lan'")), (2, &campus("{ port = 'office', vlan = 10 }"))]);
    assert_eq!(fabric.ways(2, DESK, |flow| frame(5, Mac::BROADCAST, flow)), ["2>1 1:lan"]);
}

#[test]
fn each_vtep_gets_one_copy_and_the_others_a_reason() {
    let control_word = Community::Layer2Attributes(Layer2Attributes { flags: 4, mtu: 0 });
    let routes = [
        rt3(1),
        rt3(2).edit(|it| it.pmsi = None),
        rt3(3).with(control_word),
        rt3(4).targets(&[77]),
    ];
    let mut fabric = Fabric::ingress(&web(VXLAN), routes);
    fabric.script = 1;
    fabric.announce([rt3(1), rt3(5)]);
    assert_eq!(broadcast(&mut fabric, INGRESS, LAN).hops(), [(9, 1), (9, 5)]);
    let Row::Bridges(bridge) = fabric.pe(INGRESS).show(Topic::Bridges).remove(0) else { panic!() };
    let reasons: Vec<_> =
        bridge.flood.iter().map(|it| it.unused.as_deref().unwrap_or("")).collect();
    let refusals =
        ["it does not ask for ingress replication", "it asks for a control word or a flow label"];
    assert_eq!(reasons, ["", refusals[0], refusals[1], ""]);
    fabric.withdraw([rt3(1), rt3(5)]);
    assert_eq!(broadcast(&mut fabric, INGRESS, LAN).hops(), [(9, 1)]);
}

#[test]
fn unknown_unicast_can_be_kept_from_flooding() {
    let mut fabric = Fabric::ingress(&web("vni = 10010\nflood-unknown = false"), [rt3(1)]);
    assert_eq!(fabric.ways_to(INGRESS, 1), [""]);
    assert_eq!(fabric.pe(INGRESS).counter("drops", "unknown-mac"), 32);
    assert_eq!(broadcast(&mut fabric, INGRESS, LAN).hops(), [(9, 1)]);
}

#[test]
fn a_frame_from_a_tunnel_enters_no_other() {
    let config = web(VXLAN);
    let moved = mac_route(3, mac(1), None, plait_net::Esi::ZERO).sequence(1);
    // Only PE 1 imports this target, so PE 9 floods.
    let choosy = config.replace("route-targets", "import-targets = '65000:11'\nroute-targets");
    let mut fabric = Fabric::new(&[(1, &choosy), (INGRESS, &config)]);
    fabric.announce([moved.targets(&[11]), rt3(3).targets(&[11])]);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 9:lan"]);
    assert_eq!(fabric.pe(1).counter("drops", "split-horizon"), 32);
    assert_eq!(broadcast(&mut fabric, INGRESS, LAN).hops(), [(9, 1)]);
}
