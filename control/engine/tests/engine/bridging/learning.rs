//! Learning, ageing, limits, mobility, sticky MACs and duplicates (RFC 7432 9 and 15).

use plait_bgp::{ExtendedCommunity as Community, MacMobility, Nlri};
use plait_net::{Esi, Mac};

use super::rig::*;

fn pair(keys: &str) -> Fabric {
    let config = web(keys);
    Fabric::new(&[(1, &config), (INGRESS, &config)])
}

fn hello(fabric: &mut Fabric, pe: u8, port: &str, host: u8) -> Journey {
    fabric.bridge(pe, port, &frame(host, Mac::BROADCAST, 0))
}

fn mobility(fabric: &Fabric, pe: u8, host: u8) -> Vec<Option<(bool, u32)>> {
    let read = |route: Route| route.attributes.mac_mobility().map(|it| (it.sticky, it.sequence));
    fabric.routes_for(pe, host).into_iter().map(read).collect()
}

#[test]
fn a_learned_mac_is_advertised_and_its_frames_cross_unchanged() {
    for (service, field) in [(VXLAN, 10010), (MPLS, 10010 << 4)] {
        let mut fabric = pair(service);
        assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1:lan 1:office 9:lan"]);
        hello(&mut fabric, 1, LAN, 1);
        let [route] = &fabric.routes_for(1, 1)[..] else { panic!() };
        let (rd, esi) = (rd(1, 10010), Esi::ZERO);
        let nlri =
            Nlri::MacIp { rd, esi, tag: 0, mac: mac(1), ip: None, label1: field, label2: None };
        assert_eq!((route.nlri, route.attributes.mac_mobility()), (nlri, None));

        let not_ip = [&mac(1).0[..], &mac(9).0, &[0x88, 0xb5], &[7; 46]].concat();
        for sent in [frame(9, mac(1), 0), frame(9, mac(1), 1), not_ip] {
            let journey = fabric.bridge(INGRESS, DESK, &sent);
            assert_eq!((&journey.legs[0].labels, &journey.legs[0].inner), (&vec![10010], &sent));
            assert_eq!(journey.frames, [(1, LAN.into(), sent)]);
        }
        assert_eq!(fabric.ways_to(1, 1), ["1:lan"]);
        assert_eq!(fabric.bridge(1, LAN, &frame(2, mac(1), 0)).exits(), []);
        assert_eq!(fabric.pe(1).counter("drops", "same-circuit"), 1);
    }
}

#[test]
fn a_mac_ages_out_only_when_it_is_silent() {
    let mut fabric = pair("vni = 10010\nageing = '40s'");
    hello(&mut fabric, 1, LAN, 2);
    for round in 0..6 {
        hello(&mut fabric, 1, LAN, 1);
        fabric.advance(seconds(39));
        assert_eq!(
            (fabric.routes_for(1, 1).len(), fabric.routes_for(1, 2).len()),
            (1, usize::from(round == 0))
        );
    }
    fabric.advance(seconds(12));
    assert_eq!(
        (fabric.pe(INGRESS).station(1), fabric.pe(1).counter("bridging", "macs-aged")),
        (None, 2)
    );
    assert_eq!(fabric.pe(1).counter("tables", "macs"), 0);
}

#[test]
fn past_the_limit_frames_pass_but_nothing_is_learned() {
    let mut fabric = pair("vni = 10010\nmac-limit = 2");
    (1..=3).for_each(|host| assert_eq!(hello(&mut fabric, 1, LAN, host).exits().len(), 3));
    assert_eq!([1, 2, 3].map(|host| fabric.routes_for(1, host).len()), [1, 1, 0]);
    assert_eq!(fabric.pe(1).counter("bridging", "mac-limit"), 1);

    fabric.cut(1, LAN);
    assert_eq!(fabric.pe(INGRESS).station(1), None);
    hello(&mut fabric, 1, DESK, 3);
    assert_eq!(fabric.pe(INGRESS).state_of(3), "remote");
}

#[test]
fn each_move_between_pes_raises_the_sequence_number() {
    let mut fabric = pair(VXLAN);
    hello(&mut fabric, 1, LAN, 1);
    hello(&mut fabric, INGRESS, LAN, 1);
    assert_eq!(
        (mobility(&fabric, 1, 1), mobility(&fabric, INGRESS, 1)),
        (vec![], vec![Some((false, 1))])
    );
    assert_eq!(fabric.ways_to(1, 1), ["1>9 9:lan"]);
    hello(&mut fabric, 1, DESK, 1);
    assert_eq!(
        (mobility(&fabric, 1, 1), mobility(&fabric, INGRESS, 1)),
        (vec![Some((false, 2))], vec![])
    );
    hello(&mut fabric, 1, LAN, 1);
    assert_eq!(mobility(&fabric, 1, 1), [Some((false, 2))]);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1:lan"]);
}

#[test]
fn ties_go_to_the_lowest_address_and_sequence_numbers_wrap() {
    let at = |pe, sequence| mac_route(pe, mac(1), None, Esi::ZERO).sequence(sequence);
    let mut fabric = Fabric::ingress(&web(VXLAN), [at(3, 7), at(2, 7)]);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>2"]);
    fabric.announce([at(2, u32::MAX - 1), at(3, u32::MAX)]);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>3"]);
    hello(&mut fabric, INGRESS, LAN, 1);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9:lan"]);
    fabric.announce([at(2, 1)]);
    assert_eq!(
        (fabric.ways_to(INGRESS, 1), mobility(&fabric, INGRESS, 1)),
        (vec!["9>2".into()], vec![])
    );
}

#[test]
fn a_sticky_mac_stays_and_its_impostors_are_dropped() {
    let sticky =
        web(VXLAN).replace("['lan',", &format!("[{{ port = 'lan', sticky-macs = '{}' }},", mac(1)));
    let mut fabric = Fabric::new(&[(1, &sticky), (INGRESS, &web(VXLAN))]);
    fabric.advance(seconds(1000));
    assert_eq!(mobility(&fabric, 1, 1), [Some((true, 0))]);
    for (pe, port) in [(1, DESK), (INGRESS, LAN)] {
        assert_eq!(hello(&mut fabric, pe, port, 1).exits(), []);
        let counters = [("drops", "pinned-mac"), ("bridging", "sticky-conflicts")];
        assert_eq!(counters.map(|(group, name)| fabric.pe(pe).counter(group, name)), [1, 1]);
    }
    assert_eq!(hello(&mut fabric, 1, LAN, 1).exits().len(), 3);
    fabric.announce([mac_route(3, mac(1), None, Esi::ZERO).sequence(9)]);
    assert_eq!(fabric.ways_to(INGRESS, 1), ["9>1 1:lan"]);

    hello(&mut fabric, 1, LAN, 2);
    let fixed = Community::MacMobility(MacMobility { sticky: true, sequence: 0 });
    fabric.announce([mac_route(3, mac(2), None, Esi::ZERO).with(fixed)]);
    assert_eq!(fabric.ways_to(1, 2), ["1>3"]);
}

#[test]
fn five_moves_in_three_minutes_make_a_duplicate_until_the_retry() {
    let mut fabric = pair(VXLAN);
    hello(&mut fabric, 1, LAN, 1);
    for _ in 0..4 {
        [INGRESS, 1].into_iter().for_each(|pe| _ = hello(&mut fabric, pe, LAN, 1));
    }
    assert_eq!(fabric.pe(INGRESS).counter("bridging", "duplicate-macs"), 0);
    hello(&mut fabric, INGRESS, LAN, 1);
    assert!(fabric.pe(INGRESS).station(1).unwrap().duplicate);
    for _ in 0..5 {
        assert_eq!(hello(&mut fabric, INGRESS, LAN, 1).exits(), []);
        hello(&mut fabric, 1, LAN, 1);
        assert_eq!(
            (mobility(&fabric, 1, 1), mobility(&fabric, INGRESS, 1)),
            (vec![Some((false, 8))], vec![])
        );
        fabric.advance(seconds(110));
    }
    hello(&mut fabric, INGRESS, LAN, 1);
    assert_eq!(mobility(&fabric, INGRESS, 1), [Some((false, 9))]);
}

#[test]
fn slow_moves_make_no_duplicate() {
    let mut fabric = pair(VXLAN);
    for port in [LAN, DESK].repeat(10) {
        hello(&mut fabric, 1, port, 1);
        fabric.advance(seconds(46));
    }
    let counts = ["mac-moves", "duplicate-macs"].map(|name| fabric.pe(1).counter("bridging", name));
    assert_eq!(counts, [19, 0]);
}

#[test]
fn a_bridge_refuses_what_it_may_not_pass() {
    let mut fabric = pair(VXLAN);
    hello(&mut fabric, 1, LAN, 1);
    let sized =
        |length: usize| [&mac(1).0[..], &mac(9).0, &[0x88, 0xb5], &vec![0; length]].concat();
    let from = |source| udp([source, mac(1)], [addresses(9)[0], addresses(1)[0]], 0);
    for (sent, reason) in [
        (frame(9, Mac([1, 0x80, 0xc2, 0, 0, 0x0e]), 0), "reserved-mac"),
        (from(Mac::BROADCAST), "bad-source-mac"),
        (from(Mac::default()), "bad-source-mac"),
        (tagged(tagged(sized(46), &[5]), &[0, 0]), "inner-vlan"),
        (sized(1501), "oversize"),
        // The core's MTU is 1500 too, and VXLAN takes 50.
        (sized(1451), "too-big"),
    ] {
        let before = fabric.pe(INGRESS).counter("drops", reason);
        let journey = fabric.bridge(INGRESS, LAN, &sent);
        assert_eq!((journey.exits(), journey.hops()), (vec![], vec![]), "{reason}");
        assert_eq!(fabric.pe(INGRESS).counter("drops", reason), before + 1, "{reason}");
    }
    assert_eq!(fabric.bridge(INGRESS, LAN, &sized(1450)).exits(), [(1, LAN)]);
}

#[test]
fn vlans_of_one_bridge_share_an_rd_and_nothing_else() {
    let config = "[bridge.campus]\nroute-targets = '65000:10'\nports = 'office'\n\
                  vlans = [{ id = 10, vni = 10010, ports = 'lan' }, { id = 11, vni = 10011 }]";
    let mut fabric = Fabric::new(&[(1, config), (INGRESS, config)]);
    hello(&mut fabric, 1, LAN, 1);
    fabric.bridge(INGRESS, DESK, &tagged(frame(1, Mac::BROADCAST, 0), &[11]));
    let keys = |pe| {
        fabric.routes_for(pe, 1).into_iter().map(|route| match route.nlri {
            Nlri::MacIp { rd, tag, label1, .. } => (rd, tag, label1),
            _ => unreachable!(),
        })
    };
    assert!(
        keys(1).chain(keys(INGRESS)).eq([(rd(1, 10010), 10, 10010), (rd(9, 10010), 11, 10011)])
    );
    assert_eq!(fabric.ways_to(1, 1), ["1:lan"]);
    assert_eq!(
        fabric.ways(1, DESK, |flow| tagged(frame(5, mac(1), flow), &[11])),
        ["1>9 9:office"]
    );
}

#[test]
fn a_sync_route_gives_no_mac_to_a_bridge_with_its_targets() {
    let config = lag("sync-targets = 'vrf'").replace("vrf = \"red\"", "")
        + "[underlay]\nroute-targets = '65000:10'\n"
        + &web(VXLAN).replace("'lan', ", "")
        + &static_route("10.1.0.0/24", &LAN_HOSTS[..1]).replace("vrf = 'red'", "")
        + &static_route("fc00:1::/32", &LAN_HOSTS[1..]).replace("vrf = 'red'", "");
    let mut fabric = Fabric::new(&[(1, &config), (2, &config), (INGRESS, &web(VXLAN))]);
    fabric.hosts.extend(LAN_HOSTS.map(|host| (ip(host), Host { port: LAN, answers_to: Some(1) })));
    fabric.advance(seconds(5));
    for host in LAN_HOSTS {
        assert_eq!(fabric.pe(2).host_state(host).as_deref(), Some("synced"));
    }
    assert_eq!([2, INGRESS].map(|pe| fabric.pe(pe).station(7)), [None, None]);
}
