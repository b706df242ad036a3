//! What we encode, as tshark reads it.

use std::process::Command;

use plait_bgp::codec::{Message, Notification, Open, Peering, Template, encode_end_of_rib};
use plait_bgp::*;

use crate::fixtures::*;
use crate::script::open;

/// Each community with its bytes, laid out by hand from the RFCs.
fn every_community() -> Vec<(ExtendedCommunity, &'static str)> {
    use ExtendedCommunity as C;
    let target = |text: &str| text.parse().unwrap();
    let election = DfElection { algorithm: 2, capabilities: 0x8400, preference: 500 };
    vec![
        (C::RouteTarget(target("65000:100")), "0002fde800000064"),
        (C::RouteTarget(target("192.0.2.1:7")), "0102c00002010007"),
        (C::RouteTarget(target("66051:8")), "0202000102030008"),
        (C::MacMobility(MacMobility { sticky: true, sequence: 9 }), "0600010000000009"),
        (
            C::EsiLabel(EsiLabel { flags: EsiLabel::SINGLE_ACTIVE, label: 0x640 }),
            "0601010000000640",
        ),
        (C::EsImport(ESI.es_import()), "0602112233445566"),
        (C::RoutersMac(MAC), "0603020000000001"),
        (
            C::Layer2Attributes(Layer2Attributes { flags: Layer2Attributes::PRIMARY, mtu: 1500 }),
            "0604000205dc0000",
        ),
        (C::DfElection(election), "06060284000001f4"),
        (C::ArpNd(ArpNd { router: true, overrides: false, immutable: true }), "0608090000000000"),
        (C::MulticastFlags(3), "0609000300000000"),
        (C::EviRt(target("192.0.2.1:7")), "060bc00002010007"),
        (C::ServiceCarvingTime { seconds: 0x01020304, fraction: 0x0506 }, "060f010203040506"),
        (C::LinkBandwidth(LinkBandwidth { units: 1, weight: 0x01_0000_0002 }), "0610010100000002"),
        (C::DefaultGateway, "030d000000000000"),
        (C::Encapsulation(TunnelType::MPLS_UDP), "030c00000000000d"),
    ]
}

pub fn every_attribute(v6: bool) -> Attributes {
    let next_hop = ip(if v6 { "2001:db8::1" } else { "192.0.2.1" });
    let structure = Some(SidStructure {
        block: 32,
        node: 16,
        function: 16,
        argument: 0,
        transposition_length: 16,
        transposition_offset: 48,
    });
    let sid = Srv6Sid { sid: "2001:db8:5::".parse().unwrap(), flags: 0, behavior: 20, structure };
    Attributes {
        origin: Origin::Egp,
        as_path: AsPath(vec![AsSegment { kind: AsSegmentKind::Sequence, asns: vec![66051, 7] }]),
        med: Some(50),
        local_pref: Some(200),
        aggregator: Some((66051, address(3))),
        originator_id: Some(address(4)),
        cluster_list: vec![address(6)],
        pmsi: Some(Pmsi::ingress_replication(0x640, next_hop)),
        tunnels: vec![Tunnel::new(TunnelType::VXLAN, ip("192.0.2.12"))],
        prefix_sid: Some(PrefixSid::new(ServiceLayer::L3, sid)),
        other: vec![RawAttribute { flags: 0xc0, code: 8, value: hex("fde80001") }],
        ..Attributes::local(next_hop, every_community().into_iter().map(|(community, _)| community))
    }
}

/// A capture of raw IPv4 with one TCP segment to port 179 for each message.
fn capture(messages: &[&[u8]]) -> Vec<u8> {
    let mut file = hex("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000065");
    let mut sequence = 1;
    for message in messages {
        let length = 40 + message.len();
        file.extend(hex(&format!(
            "00000000 00000000 {length:08x} {length:08x} 4500{length:04x} 00000000 40060000 \
             c0000201 c0000202 c00000b3 {sequence:08x} 00000001 5018ffff 00000000"
        )));
        file.extend(*message);
        sequence += message.len();
    }
    file
}

/// A message, and the values that tshark must see in fields under `bgp.`.
type Case = (Vec<u8>, Vec<(&'static str, &'static str)>);

fn check(cases: &[Case]) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture(&cases.iter().map(|case| &case.0[..]).collect::<Vec<_>>()))
        .unwrap();
    let mut fields: Vec<_> = cases.iter().flat_map(|case| &case.1).map(|pair| pair.0).collect();
    fields.sort();
    fields.dedup();
    let mut tshark = Command::new("tshark");
    tshark.args(["-Tfields", "-e_ws.malformed", "-e_ws.expert.message", "-r"]).arg(file.path());
    let Ok(output) = tshark.args(fields.iter().map(|field| format!("-ebgp.{field}"))).output()
    else {
        return skip("tshark");
    };
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(text.lines().count(), cases.len(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut wrong = Vec::new();
    for (number, (line, (_, expected))) in text.lines().zip(cases).enumerate() {
        let values: Vec<_> = line.split('\t').collect();
        // tshark 4.0 reads an RT-8 as an RT-7, and stumbles over the five bytes that are left.
        let is_leave = expected.contains(&("evpn.nlri.rt", "8"));
        if values[..2] != ["", ""] && !is_leave {
            wrong.push(format!("message {number}: {:?}", &values[..2]));
        }
        for (field, expected) in expected {
            let seen = values[2 + fields.binary_search(field).unwrap()];
            if seen != *expected {
                wrong.push(format!("message {number}: {field} is {seen}, not {expected}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn communities_have_the_bytes_that_the_rfcs_draw() {
    for (community, bytes) in every_community() {
        assert_eq!(to_hex(&<[u8; 8]>::from(community)), bytes);
        assert_eq!(ExtendedCommunity::from(<[u8; 8]>::try_from(hex(bytes)).unwrap()), community);
    }
}

#[test]
fn tshark_reads_every_route_type() {
    let mut cases = Vec::new();
    for v6 in [false, true] {
        let pick = |four, six| if v6 { six } else { four };
        let address = if v6 { "evpn.nlri.ipv6.addr" } else { "evpn.nlri.ip.addr" };
        let (esi, tag) =
            (("evpn.nlri.esi", "00:11:22:33:44:55:66:77:88:99"), ("evpn.nlri.etag", "5"));
        let (host, originator) =
            (pick("10.0.0.9", "2001:db8::9"), pick("192.0.2.1", "2001:db8::1"));
        let multicast = |kind, length| {
            vec![
                ("evpn.nlri.rt", kind),
                ("evpn.nlri.len", length),
                tag,
                (pick("mcast_vpn_nlri_source_addr_ipv4", "mcast_vpn_nlri_source_addr_ipv6"), host),
                (
                    pick("mcast_vpn_nlri_group_addr_ipv4", "mcast_vpn_nlri_group_addr_ipv6"),
                    pick("232.1.1.1", "ff3e::1"),
                ),
                (pick("evpn.nlri.or_addr_ipv4", "evpn.nlri.or_addr_ipv6"), originator),
            ]
        };
        let flags = ("evpn.nlri.igmp_mc_flags", pick("0x04", "0x02"));
        let expected = [
            vec![("evpn.nlri.rt", "1"), esi, tag, ("evpn.nlri.mpls_ls1", "101")],
            vec![
                esi,
                tag,
                ("evpn.nlri.mac_addr", "02:00:00:00:00:01"),
                (address, host),
                ("evpn.nlri.mpls_ls1", "102"),
                ("evpn.nlri.mpls_ls2", "103"),
            ],
            vec![("evpn.nlri.rt", "3"), tag, (address, originator)],
            vec![("evpn.nlri.rt", "4"), esi, (address, originator)],
            vec![
                tag,
                (address, pick("10.1.0.0", "2001:db8:1::")),
                ("evpn.nlri.prefix_len", pick("16", "48")),
                (pick("evpn.nlri.ipv4.gtw_addr", "evpn.nlri.ipv6.gtw_addr"), host),
                ("update.path_attribute.mpls_label_value", "1680"),
            ],
            [multicast("6", pick("28", "64")), vec![flags]].concat(),
            [multicast("7", pick("38", "74")), vec![flags, esi]].concat(),
            [multicast("8", pick("43", "79")), vec![esi]].concat(),
        ];
        for (route, mut fields) in every_type(v6).into_iter().zip(expected) {
            fields.push(("evpn.nlri.rd", "0001c00002010007"));
            cases.push((withdrawal([route]), fields.clone()));
            if route.route_type() != 8 {
                cases.push((announcement([route], &Attributes::local(ip(originator), [])), fields));
            }
        }
    }
    check(&cases);
    // The end of an RT-8, from RFC 9251 9.3.
    assert!(withdrawal([every_type(false)[7]]).ends_with(&hex("20 c0000201 00000000 0a 04")));
}

#[test]
fn tshark_reads_every_attribute() {
    let update = announcement([per_evi()], &every_attribute(false));
    assert!(to_hex(&update).contains("c017100008000c060a000000000001c000020c"));
    let fields = vec![
        ("update.path_attribute.type_code", "14,1,2,4,5,7,8,9,10,16,22,23,40"),
        ("update.path_attribute.mp_reach_nlri.next_hop.ipv4", "192.0.2.1"),
        ("update.path_attribute.origin", "1"),
        ("update.path_attribute.as_path_segment.as4", "66051,7"),
        ("update.path_attribute.multi_exit_disc", "50"),
        ("update.path_attribute.local_pref", "200"),
        ("update.path_attribute.aggregator_as", "66051"),
        ("update.path_attribute.originator_id", "192.0.2.4"),
        ("path_attribute.cluster_id", "192.0.2.6"),
        ("ext_com.value_as2", "65000"),
        ("ext_com.value_as4", "66051"),
        ("ext_com.value_IP4", "192.0.2.1"),
        ("ext_com.tunnel_type", "13"),
        ("ext_com_evpn.mmac.flags.sticky", "1"),
        ("ext_com_evpn.mmac.seq", "9"),
        ("ext_com_l2.esi_label_flag", "1"),
        ("ext_com_evpn.esi.rt", "11:22:33:44:55:66"),
        ("ext_com_evpn.esi.router_mac", "02:00:00:00:00:01"),
        ("ext_com_evpn.l2attr.flag_p", "1"),
        ("ext_com_evpn.l2attr.l2_mtu", "1500"),
        ("update.path_attribute.pmsi.ingress_rep_ip", "192.0.2.1"),
        ("update.encaps_tunnel_tlv_type", "8"),
        ("update.encaps_tunnel_subtlv_type", "6"),
        ("prefix_sid.srv6_l3vpn.sid_value", "2001:db8:5::"),
        ("prefix_sid.srv6_l3vpn.srv6_endpoint_behavior", "0x0014"),
        ("prefix_sid.srv6_l3vpn.sid.locator_block_len", "32"),
        ("prefix_sid.srv6_l3vpn.sid.trans_offset", "48"),
    ];
    let (mut narrow, mut end) = (Vec::new(), Vec::new());
    let peering = Peering { local_asn: AS, remote_asn: 1, four_octet_as: false };
    Template::new(&every_attribute(true), &peering).unwrap().encode([per_evi()], &mut narrow);
    let narrow_fields = vec![
        ("update.path_attribute.type_code", "14,1,2,4,7,8,16,17,18,22,23,40"),
        ("update.path_attribute.mp_reach_nlri.next_hop.ipv6", "2001:db8::1"),
        ("update.path_attribute.as_path_segment.as2", "65000,23456,7"),
        ("update.path_attribute.as_path_segment.as4", "65000,66051,7"),
    ];
    encode_end_of_rib(Family::EVPN, &mut end);
    let hello = Open { hold_time: 9, ..open(1, 66051) };
    let hello_fields = vec![("open.myas", "23456"), ("cap.4as", "66051"), ("cap.mp.safi", "70")];
    let cease = Message::Notification(Notification::shutdown("bye"));
    let refresh = Message::RouteRefresh { family: Family::EVPN, subtype: 0 };
    check(&[
        (update, fields),
        (narrow, narrow_fields),
        (end, vec![("update.path_attribute.mp_unreach_nlri.safi", "70")]),
        (encode(&Message::Open(hello)), hello_fields),
        (encode(&cease), vec![("notify.communication", "bye")]),
        (encode(&refresh), vec![("route_refresh.afi", "25"), ("route_refresh.safi", "70")]),
    ]);
}
