//! Messages from other routers. The expected values are those that tshark shows.

use std::path::Path;

use plait_bgp::codec::{Item, Message, Peering, Verdict};
use plait_bgp::*;
use plait_net::Esi;

use crate::fixtures::*;

/// Every BGP message in a file, end to end. None of them spans two segments.
fn read(name: &str) -> Option<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/captures");
    if !folder.is_dir() {
        eprintln!("skipped: there are no captures in {}", folder.display());
        return None;
    }
    let file = std::fs::read(folder.join(name)).unwrap();
    if name.ends_with(".hex") {
        let lines = str::from_utf8(&file).unwrap().lines();
        return Some(lines.flat_map(|line| hex(line.split_once(' ').unwrap().1)).collect());
    }
    let starts =
        (0..file.len() - 18).filter(|at| file[*at..][..16] == [0xff; 16] && file[at + 16] <= 0x10);
    let message =
        |at: usize| &file[at..][..usize::from(file[at + 16]) << 8 | usize::from(file[at + 17])];
    Some(starts.flat_map(message).copied().collect())
}

fn summary(attributes: &Attributes) -> String {
    let targets: Vec<_> = attributes.route_targets().collect();
    let tunnels: Vec<_> = attributes.encapsulations().map(|kind| kind.0).collect();
    format!("{} {:?} {targets:?} {tunnels:?}", attributes.next_hop, attributes.local_pref)
}

fn mac_only(rd: &str, mac: &str, label1: u32) -> Item {
    let (rd, mac) = (rd.parse().unwrap(), mac.parse().unwrap());
    Item::Announce(Nlri::MacIp { rd, esi: Esi::ZERO, tag: 0, mac, ip: None, label1, label2: None })
}

#[test]
fn sr_linux_inclusive_multicast() {
    let Some(stream) = read("srlinux-imet.pcapng") else { return };
    let messages = messages(&stream);
    assert_eq!((messages.len(), &messages[0]), (4, &Message::Keepalive));
    assert_eq!(messages[2], Message::RouteRefresh { family: Family::EVPN, subtype: 0 });
    for (update, pe) in updates(&stream, &IBGP).iter().zip(["10.0.0.1", "10.0.0.2"]) {
        let rd = format!("{pe}:111").parse().unwrap();
        let route = Nlri::InclusiveMulticast { rd, tag: 0, originator: ip(pe) };
        assert_eq!(update.items().collect::<Vec<_>>(), [Item::Announce(route)]);
        let attributes = update.attributes.as_ref().unwrap();
        assert_eq!(summary(attributes), format!("{pe} Some(100) [100:111] [8]"));
        let pmsi = attributes.pmsi.as_ref().unwrap();
        assert_eq!((pmsi.label, pmsi.endpoint()), (1, Some(ip(pe))));
        assert!(to_hex(&stream).contains(&to_hex(&announcement([route], attributes))));
    }
}

#[test]
fn sr_linux_mac_routes() {
    let Some(stream) = read("srlinux-macip.pcapng") else { return };
    assert_eq!(messages(&stream).iter().filter(|m| **m == Message::Keepalive).count(), 8);
    let expected =
        [1, 2].map(|n| mac_only(&format!("10.0.0.{n}:111"), &format!("00:c1:ab:00:00:0{n}"), 1));
    assert_eq!(items(&stream), expected);
}

#[test]
fn routes_after_the_other_attributes() {
    let Some(stream) = read("tcpdump-bgp-encap.pcap") else { return };
    assert_eq!(items(&stream), [mac_only("4.4.4.4:4", "02:06:0a:0e:fa:f3", 101)]);
    let attributes = updates(&stream, &IBGP).remove(0).attributes.unwrap();
    assert_eq!(summary(&attributes), "4.4.4.4 Some(100) [65000:101] [8]");
}

#[test]
fn an_open_with_capabilities_that_we_do_not_know() {
    let Some(stream) = read("tcpdump-bgp-evpn.pcap") else { return };
    let [Message::Open(open)] = &messages(&stream)[..] else { panic!("not one OPEN") };
    assert_eq!((open.asn, open.hold_time, open.id.octets()), (65000, 90, [2; 4]));
    let families = vec![Family { afi: 1, safi: 128 }, Family::EVPN];
    let expected = Capabilities {
        families,
        route_refresh: true,
        four_octet_as: true,
        graceful_restart: true,
        restart: plait_bgp::codec::Restart { time: 120, families: Vec::new() },
        ..Capabilities::default()
    };
    assert_eq!(open.capabilities, expected);
}

#[test]
fn srv6_auto_discovery_and_end_of_rib() {
    let Some(stream) = read("netgauze-evpn-srv6.hex") else { return };
    for (at, remote_asn, rd, node) in
        [(0, 65000, "198.51.100.154:513", 2), (2, 65543, "198.51.100.44:513", 1)]
    {
        let updates = updates(&stream, &Peering { local_asn: 1, remote_asn, four_octet_as: true });
        let route = Nlri::AutoDiscovery {
            rd: rd.parse().unwrap(),
            esi: Esi::ZERO,
            tag: 513,
            label: 0xe00000,
        };
        assert_eq!(updates[at].items().collect::<Vec<_>>(), [Item::Announce(route)]);
        let attributes = updates[at].attributes.as_ref().unwrap();
        assert_eq!(summary(attributes), format!("fcba:be00:300{node}::{node} None [64497:41] []"));
        assert!(attributes.layer2_attributes().unwrap().is_primary());
        let [sid] = attributes.prefix_sid.as_ref().unwrap().sids(ServiceLayer::L2) else {
            panic!("no SID")
        };
        assert_eq!((sid.behavior, sid.structure.unwrap().transposition_offset), (0x41, 48));
        assert!(sid.is_valid());
        assert_eq!(updates[at + 1].end_of_rib, Some(Family::EVPN));
    }
}

#[test]
fn a_leave_route_that_is_a_byte_short_does_not_reset_the_session() {
    let Some(stream) = read("exabgp-evpn-withdraw.hex") else { return };
    let key = |item: &Item| match item {
        Item::Fault(Verdict::Withdraw(_), Some(key)) => format!("short {key}"),
        Item::Withdraw(key) => key.to_string(),
        other => panic!("{other:?}"),
    };
    let expected = [
        "short RT-8 rd 37.44.55.118:36525 esi 00:00:02:00:16:00:00:00:00:03 tag 2141 (*,239.255.255.255) from 37.44.55.118",
        "RT-2 rd 37.44.55.55:1 tag 1901 fc:15:b4:78:7b:8f",
        "RT-2 rd 37.44.55.46:1 tag 1301 e8:80:88:30:8b:e9 10.34.16.10",
        "RT-2 rd 37.44.55.55:1 tag 1901 fc:15:b4:78:7b:8f 10.40.136.208",
        "RT-2 rd 37.44.55.63:1 tag 1301 6c:24:08:30:ed:82 10.34.88.8",
        "RT-2 rd 37.44.55.35:7 tag 662 f4:a7:39:d1:f0:b0",
    ];
    assert_eq!(items(&stream).iter().map(key).collect::<Vec<_>>(), expected);
}
