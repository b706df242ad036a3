//! Who gets a copy of a group's packets, and what the copies are like.

use std::net::IpAddr;

use etherparse::TransportSlice;
use plait_bgp::Pmsi;

use super::*;

#[test]
fn a_request_is_served_in_the_tunnel_of_the_vrf_that_made_it() {
    let (mut fabric, group) = (network(""), GROUPS[0]);
    // Another VRF of PE 3, with a lower VNI and the same target.
    let [mut other] = <[Route; 1]>::try_from(of_type(fabric.advertised(3), 3)).unwrap();
    other.nlri = Nlri::InclusiveMulticast { rd: rd(3, 1), tag: 0, originator: vtep(3).into() };
    fabric
        .announce([other.edit(|it| it.pmsi = Some(Pmsi::ingress_replication(1, vtep(3).into())))]);
    fabric.send(3, "office", &join(group));
    assert_eq!(from_ingress(&mut fabric, group), ["3 office", "to 3"]);
}

#[test]
fn a_receiver_of_one_source_and_of_any_gets_one_copy() {
    let (mut fabric, group) = (network(""), GROUPS[0]);
    fabric.send(DF, "lan", &report(ALLOW, group, &[&in_office(INGRESS, group)]));
    for (pe, port) in [(NON_DF, "lan"), (DF, "office"), (3, "office")] {
        fabric.send(pe, port, &join(group));
    }
    assert_eq!(from_ingress(&mut fabric, group), ["2 lan", "2 office", "3 office", "to 2", "to 3"]);
}

#[test]
fn nothing_returns_to_the_link_that_it_came_from() {
    let vlan = "[interface.lan7]\nport = 'lan'\nvlan = 7\nvrf = 'red'\naddresses = '10.7.0.1/24'\n";
    let mut fabric = network(&(vlan.to_owned() + ON));
    for (group, source) in GROUPS.into_iter().zip(LAN_HOSTS) {
        fabric.send(NON_DF, "lan", &join(group));
        fabric.send(INGRESS, "office", &join(group));
        assert_eq!(
            spread(&mut fabric, (NON_DF, "lan"), source, group),
            ["9 office", "to 2", "to 9"]
        );
        assert_eq!(spread(&mut fabric, (DF, "lan"), source, group), ["9 office", "to 9"]);
    }
    // Another VLAN of the LAG is another link, and has its tag in the RT-7.
    fabric.send(NON_DF, "lan", &tagged(join("239.7.7.7"), &[7]));
    let tagged = membership(NON_DF, 7, None, "239.7.7.7");
    assert!(
        nlris(&fabric, NON_DF, 7)
            .iter()
            .any(|it| matches!(it, Nlri::JoinSync { membership, .. } if *membership == tagged))
    );
    assert_eq!(spread(&mut fabric, (NON_DF, "lan"), LAN_HOSTS[0], "239.7.7.7"), ["2 lan", "to 2"]);
}

#[test]
fn nor_does_it_from_behind_a_gateway_that_only_one_pe_has_a_route_through() {
    let (plain, group) = (lag("") + ON, GROUPS[0]);
    let routed = plain.clone() + &static_route("10.5.0.0/24", &[LAN_HOSTS[0]]);
    let mut fabric = Fabric::new(&[(NON_DF, &routed), (DF, &plain)]);
    fabric.send(NON_DF, "lan", &join(group));
    fabric.send(DF, "office", &join(group));
    assert_eq!(spread(&mut fabric, (NON_DF, "lan"), "10.5.0.5", group), ["2 office", "to 2"]);
    assert_eq!(spread(&mut fabric, (DF, "lan"), "10.5.0.5", group), ["2 office"]);
}

#[test]
fn a_packet_off_the_reverse_path_or_out_of_hops_is_dropped() {
    let mut fabric = network("");
    for (nth, group) in (1..).zip(GROUPS) {
        fabric.send(DF, "lan", &join(group));
        assert!(spread(&mut fabric, (INGRESS, "office"), &in_office(3, group), group).is_empty());
        assert_eq!(fabric.pe(INGRESS).counter("drops", "reverse-path"), nth);
        let last_hop = datagram(&in_office(INGRESS, group), group, 1, &[]);
        assert_eq!(fabric.send(INGRESS, "office", &last_hop), []);
        assert_eq!(fabric.pe(INGRESS).counter("drops", "ttl-expired"), nth);
    }
    // The far PE has the source on a link of its own, so it cannot be here.
    let claim = format!("# {ON}") + &static_route("172.16.2.2/32", &["172.16.9.7"]);
    let mut fabric = Fabric::new(&[
        (2, &(lag("") + ON + &static_route("172.16.2.2/32", &["172.16.2.7"]))),
        (INGRESS, &claim),
    ]);
    fabric.send(2, "lan", &join(GROUPS[0]));
    assert_eq!(spread(&mut fabric, (INGRESS, "office"), "172.16.2.2", GROUPS[0]), ["to 2"]);
    assert_eq!(fabric.pe(2).counter("drops", "reverse-path"), 1);
}

#[test]
fn a_long_ipv4_packet_is_fragmented_for_the_tunnel_unless_it_forbids_that() {
    let (mut fabric, group) = (network(""), GROUPS[0]);
    fabric.send(DF, "lan", &join(group));
    let mut frame = datagram(&in_office(INGRESS, group), group, 64, &[7; 1472]);
    assert_eq!(fabric.send(INGRESS, "office", &frame), []);
    assert_eq!(fabric.pe(INGRESS).counter("drops", "too-big"), 1);
    // DF moves into the identification, which keeps the checksum right.
    frame.swap(14 + 4, 14 + 6);
    let sent = fabric.send(INGRESS, "office", &frame);
    let lengths: Vec<_> =
        sent.iter().filter(|it| it.1 == "lan").map(|it| it.2.len() - 14 - 20).collect();
    assert_eq!(lengths, [1424, 56]);
}

/// A PE's RT-6 for every group, and its RT-3.
fn wanting_all(pe: u8, originator: IpAddr) -> [Route; 2] {
    let base = rt5(pe, "10.4.0.0/24", Esi::ZERO);
    let membership = Membership { tag: 0, source: None, group: None, originator };
    let wildcard = Route {
        nlri: Nlri::SelectiveMulticast { rd: rd(pe, 1), membership, flags: 0 },
        ..base.clone()
    };
    let endpoint =
        Route { nlri: Nlri::InclusiveMulticast { rd: rd(pe, 1), tag: 0, originator }, ..base }
            .with(plait_bgp::ExtendedCommunity::MulticastFlags(3))
            .edit(|it| it.pmsi = Some(Pmsi::ingress_replication(label(pe), originator)));
    [wildcard, endpoint]
}

#[test]
fn copies_over_ipv6_share_their_payload_and_have_the_right_checksum() {
    let config = format!(
        "# {ON}[router]\nid = '192.0.2.9'\nasn = 65000\nvtep = ['192.0.2.9', 'fd99::9']
        [interface.six0]\nport = 'core'\nvlan = 6\naddresses = 'fd99::9/64'\n"
    );
    let mut fabric = Fabric::ingress(&config, []);
    fabric.add_hosts("core", &["fd99::4", "fd99::5"]);
    fabric.announce(
        [(4, "fd99::4"), (5, "fd99::5")].into_iter().flat_map(|(pe, at)| wanting_all(pe, ip(at))),
    );
    fabric.advance(seconds(1));
    for (group, length) in GROUPS.into_iter().flat_map(|it| (1000..1004).map(move |n| (it, n))) {
        let payload: Vec<u8> = (0..251).cycle().take(length).collect();
        let frame = datagram(&in_office(INGRESS, group), group, 64, &payload);
        let before = fabric.pe(INGRESS).counter("forwarding", "shared-payload");
        let sent = fabric.send(INGRESS, "office", &frame);
        assert_eq!(fabric.pe(INGRESS).counter("forwarding", "shared-payload") - before, 2);
        assert_eq!(sent.len(), 2);
        for (_, _, frame) in sent {
            let packet = SlicedPacket::from_ethernet(&frame).unwrap();
            let (Some(NetSlice::Ipv6(outer)), Some(TransportSlice::Udp(udp))) =
                (packet.net, packet.transport)
            else {
                panic!("no UDP over IPv6");
            };
            let wanted =
                udp.to_header().calc_checksum_ipv6(&outer.header().to_header(), udp.payload());
            assert_eq!(Ok(udp.checksum()), wanted);
            assert!(udp.payload().ends_with(&payload));
        }
    }
}

#[test]
fn a_sid_for_one_ip_version_asks_for_no_group_of_the_other() {
    for (behavior, asked) in [("end.dt4", [1, 0]), ("end.dt6", [0, 1]), ("end.dt46", [1, 1])] {
        let config = format!(
            "encapsulation = 'srv6'\nfunction = 0xabc\nbehavior = '{behavior}'\n# {ON}[router]
            id = '192.0.2.9'\nasn = 65000\nvtep = ['fd99::9', '192.0.2.9']\nlocator = 'fc00:0:9::/48'\n"
        );
        let requests = GROUPS.map(|group| {
            let mut fabric = Fabric::ingress(&config, []);
            fabric.send(INGRESS, "office", &join(group));
            of_type(fabric.advertised(INGRESS), 6).len()
        });
        assert_eq!(requests, asked, "{behavior}");
    }
}

#[test]
fn a_pe_gets_every_group_by_a_wildcard_once_its_rt_3_tells_how() {
    let mut fabric = Fabric::ingress(&format!("# {ON}"), []);
    let [wildcard, endpoint] = wanting_all(4, vtep(4).into());
    fabric.send(INGRESS, "office", &join(GROUPS[0]));
    fabric.announce([wildcard.clone()]);
    assert!(from_ingress(&mut fabric, GROUPS[0]).is_empty());
    fabric.announce([endpoint]);
    fabric.advance(seconds(1));
    assert_eq!(GROUPS.map(|group| from_ingress(&mut fabric, group)), [["to 4"], ["to 4"]]);
    fabric.withdraw([wildcard]);
    assert!(GROUPS.iter().all(|group| from_ingress(&mut fabric, group).is_empty()));
}

#[test]
fn each_pe_gets_its_copy_in_its_own_encapsulation() {
    let [vxlan, geneve] = ["", "encapsulation = 'geneve'\n"].map(|keys| format!("{keys}# {ON}"));
    let mut fabric = Fabric::new(&[(1, &vxlan), (2, &geneve), (INGRESS, &vxlan)]);
    for group in GROUPS {
        [1, 2].into_iter().for_each(|pe| drop(fabric.send(pe, "office", &join(group))));
        assert_eq!(from_ingress(&mut fabric, group), ["1 office", "2 office", "to 1", "to 2"]);
    }
}
