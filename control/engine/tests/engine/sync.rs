//! ARP and ND synchronisation (L3 multihoming 3.5, 3.6 and 4; IP aliasing 4.2 to 4.4).

use plait_bgp::ExtendedCommunity::EviRt;
use plait_bgp::Nlri;
use plait_net::{Esi, Mac};

use crate::harness::Fate::Dropped;
use crate::harness::*;

/// Two PEs whose hosts answer only to PE 1, which has learned them.
fn pair(config: &str) -> Fabric {
    let mut fabric = Fabric::new(&[(1, config), (2, config), (INGRESS, "")]);
    for host in LAN_HOSTS {
        fabric.hosts.insert(ip(host), Host { port: "lan", answers_to: Some(1) });
        assert_eq!(fabric.paths_from(1, host), [delivered(1, host)]);
    }
    fabric
}

/// Two more VRFs with one subnet, on VLAN 10 and on VLANs 10 and 20. The office has VLANs 2 and 3.
fn tagged_vrfs() -> String {
    let vrf = |(n, vlan)| {
        format!(
            "[vrf.v{n}]\nvni = {n}\nroute-targets = '65000:{n}'\n\
             [interface.l{n}]\nport = 'lan'\nvlan = {vlan}\nvrf = 'v{n}'\n\
             addresses = '198.51.100.1/24'\n\
             [interface.o{n}]\nport = 'office'\nvlan = {n}\nvrf = 'v{n}'\n\
             addresses = '172.16.9.1/24'\n"
        )
    };
    lag("") + &[(2, "10"), (3, "[10, 20]")].map(vrf).concat()
}

#[test]
fn a_learned_host_is_advertised_as_section_3_6_1_says() {
    for (keys, communities) in [
        ("", vec![es_import(ES1), EviRt(target(1))]),
        ("sync-targets = 'vrf'", vec![plait_bgp::ExtendedCommunity::RouteTarget(target(1))]),
    ] {
        let fabric = pair(&lag(keys));
        let routes = of_type(fabric.advertised(1), 2);
        assert_eq!(routes.len(), 2);
        for (route, host) in routes.iter().zip(LAN_HOSTS.map(ip)) {
            let (rd, mac, ip) = (route.nlri.rd(), host_mac(host), Some(host));
            let wanted = Nlri::MacIp { rd, esi: ES1, tag: 0, mac, ip, label1: 0, label2: None };
            assert_eq!((route.nlri, &route.attributes.communities), (wanted, &communities));
        }
        for prefix in ["198.51.100.7/32", "2001:db8:100::7/128"] {
            assert_eq!(esi_of(&fabric.advertised(1), prefix), Some(ES1));
            assert_eq!(esi_of(&fabric.advertised(2), prefix), None);
        }
        assert_eq!(of_type(fabric.advertised(2), 2), []);
    }
}

#[test]
fn both_pes_deliver_though_one_hears_the_answers() {
    for keys in ["", "sync-targets = 'vrf'"] {
        let mut fabric = pair(&lag(keys));
        for host in LAN_HOSTS {
            assert_eq!(fabric.paths(host), [delivered(1, host), delivered(2, host)]);
            assert!(!fabric.questions.contains(&(2, ip(host))));
        }
    }
}

#[test]
fn a_packet_that_waits_at_one_pe_leaves_when_the_other_gets_the_answer() {
    let mut fabric = Fabric::new(&[(1, &lag("")), (2, &lag(""))]);
    for host in LAN_HOSTS {
        fabric.hosts.insert(ip(host), Host { port: "lan", answers_to: Some(1) });
        assert_eq!(fabric.fates(2, host, 1), [delivered(2, host)]);
    }
}

#[test]
fn an_evi_rt_names_the_vrf_even_if_that_only_exports_it() {
    let spoke = "[vrf.spoke]\nvni = 7\nimport-targets = '65000:7'\nexport-targets = '65000:8'\n\
        [interface.spoke0]\nport = 'lan'\nvlan = 7\nvrf = 'spoke'\naddresses = '10.7.0.1/24'\n\
        [[route]]\nvrf = 'spoke'\nprefix = '0.0.0.0/0'\nvia = '10.7.0.7'\n";
    let config = lag("") + spoke;
    let mut fabric = Fabric::new(&[(1, &config), (2, &config)]);
    fabric.hosts.insert(ip("10.7.0.7"), Host { port: "lan", answers_to: Some(1) });
    fabric.advance(seconds(5));
    assert_eq!(fabric.pe(2).host_state("10.7.0.7").as_deref(), Some("synced"));
}

#[test]
fn the_ethernet_tag_stands_for_the_vlans_in_both_directions() {
    let host = LAN_HOSTS[0];
    for (vrf, vlans, tag) in [(2, &[10][..], 10), (3, &[10, 20], 10 << 12 | 20)] {
        let route = sync_route(1, host, ES1, tag).with(EviRt(target(vrf.into())));
        let mut fabric = Fabric::ingress(&tagged_vrfs(), [route]);
        let seen = fabric.trace(INGRESS, &[vrf], host, 0).remove(0);
        assert_eq!((seen.fate, &seen.vlans[..]), (delivered(INGRESS, host), vlans));
        assert!(fabric.trace(INGRESS, &[5 - vrf], host, 0).is_empty());
        assert_eq!(fabric.paths(host), [Dropped]);

        let mut fabric = Fabric::ingress(&tagged_vrfs(), []);
        fabric.add_hosts("lan", &[host]);
        fabric.trace(INGRESS, &[vrf], host, 0);
        let [route] = &of_type(fabric.advertised(INGRESS), 2)[..] else { panic!() };
        assert!(matches!(route.nlri, Nlri::MacIp { tag: sent, .. } if sent == tag));
        assert!(route.attributes.evi_rts().eq([target(vrf.into())]));
    }
}

#[test]
fn a_route_that_breaks_a_rule_of_section_3_6_2_withdraws_the_one_before() {
    let mut fabric = Fabric::ingress(&(tagged_vrfs() + "[evpn]\nretention = 0"), []);
    for host in LAN_HOSTS {
        let good = || sync_route(1, host, ES1, 0);
        let by_vrf_target =
            |esi| sync_route(1, host, esi, 0).edit(|it| it.communities.clear()).targets(&[1]);
        let cases = [
            good().with(es_import(ES2)),
            good().with(es_import(ES2)).targets(&[1]),
            good().with(EviRt(target(99))),
            good().with(EviRt(target(99))).targets(&[1]),
            good().with(EviRt(target(2))),
            good().without(EviRt(target(1))),
            good().without(es_import(ES1)),
            sync_route(1, host, ES2, 0),
            sync_route(1, host, Esi::ZERO, 0),
            sync_route(1, host, Esi::MAX, 0),
            by_vrf_target(Esi::ZERO),
            by_vrf_target(Esi::MAX),
            by_vrf_target(ES1).targets(&[99]),
        ];
        for (bad, good) in cases.into_iter().zip([good(), by_vrf_target(ES1)].iter().cycle()) {
            fabric.announce([good.clone()]);
            assert_eq!(fabric.fates(INGRESS, host, 1), [delivered(INGRESS, host)]);
            fabric.announce([bad.clone()]);
            assert_eq!(fabric.fates(INGRESS, host, 1), [Dropped], "{bad:?}");
            fabric.advance(seconds(10));
        }
    }
}

#[test]
fn labels_and_encapsulations_of_a_sync_route_are_ignored() {
    let geneve = plait_bgp::ExtendedCommunity::Encapsulation(plait_bgp::TunnelType::GENEVE);
    let mut fabric = Fabric::ingress(&lag(""), [rt2(1, LAN_HOSTS[0], ES1).with(geneve)]);
    assert_eq!(fabric.paths(LAN_HOSTS[0]), [delivered(INGRESS, LAN_HOSTS[0])]);
}

#[test]
fn a_local_entry_wins() {
    let mut fabric = Fabric::ingress(&lag(""), []);
    fabric.add_hosts("lan", &LAN_HOSTS);
    for host in LAN_HOSTS {
        fabric.paths(host);
        let mut other = sync_route(1, host, ES1, 0);
        if let Nlri::MacIp { mac, .. } = &mut other.nlri {
            *mac = Mac([2, 9, 9, 9, 9, 9]);
        }
        fabric.announce([other]);
        fabric.advance(seconds(10));
        assert_eq!(fabric.paths(host), [delivered(INGRESS, host)]);
    }
}

#[test]
fn a_withdrawn_entry_is_retained_and_probed_until_its_timer_ends() {
    for host in LAN_HOSTS {
        let mut fabric = Fabric::ingress(&lag(""), [sync_route(1, host, ES1, 0)]);
        fabric.withdraw([sync_route(1, host, ES1, 0)]);
        fabric.advance(ms(9999));
        assert_eq!(fabric.paths(host), [delivered(INGRESS, host)]);
        assert!(fabric.questions.contains(&(INGRESS, ip(host))));
        fabric.advance(ms(1));
        assert_eq!(fabric.paths(host), [Dropped]);
    }
}

#[test]
fn a_silent_host_outlives_the_link_of_the_pe_that_knew_it() {
    let mut fabric = pair(&lag(""));
    fabric.cut(1, "lan");
    for _ in 0..20 {
        for host in LAN_HOSTS {
            assert_eq!(fabric.paths(host), [delivered(2, host)]);
        }
        fabric.advance(seconds(1));
    }
    assert_eq!(of_type(fabric.advertised(2), 2).len(), 2);
}

#[test]
fn a_peers_hosts_are_probed_when_it_leaves_or_is_lost() {
    let changes: [fn(&mut Fabric); 2] =
        [|fabric| fabric.withdraw([per_es(FAR, ES1)]), |fabric| fabric.cut(INGRESS, "spare")];
    for change in changes {
        let mut fabric = Fabric::ingress(&lag(""), attached(&[FAR], ES1));
        fabric.add_hosts("lan", &LAN_HOSTS);
        fabric.announce(LAN_HOSTS.map(|host| sync_route(FAR, host, ES1, 0)));
        fabric.advance(seconds(1));
        assert_eq!(of_type(fabric.advertised(INGRESS), 2), []);
        change(&mut fabric);
        fabric.advance(seconds(1));
        assert_eq!(of_type(fabric.advertised(INGRESS), 2).len(), 2);
    }
}

#[test]
fn a_host_whose_answers_move_to_the_other_pe_ages_out_without_loss() {
    let mut fabric = pair(&(lag("") + "[arp-nd]\ntimeout = 20"));
    fabric.hosts.values_mut().filter(|it| it.port == "lan").for_each(|it| it.answers_to = Some(2));
    for _ in 0..60 {
        fabric.advance(seconds(1));
        assert!(LAN_HOSTS.iter().all(|host| !fabric.fates(INGRESS, host, 8).contains(&Dropped)));
    }
    assert_eq!([1, 2].map(|pe| of_type(fabric.advertised(pe), 2).len()), [0, 2]);

    fabric.hosts.retain(|_, host| host.port != "lan");
    fabric.advance(seconds(60));
    assert_eq!(of_type(fabric.advertised(2), 2), []);
    assert_eq!([1, 2].map(|pe| fabric.pe(pe).host_state(LAN_HOSTS[0])), [None, None]);
}

#[test]
fn the_global_table_is_synced_too_and_gives_no_prefix_route() {
    let config = lag("").replace("vrf = \"red\"", "")
        + "[underlay]\nroute-targets = '65000:9'\n\
           [[route]]\nprefix = '203.0.113.0/24'\nvia = '198.51.100.7'\n";
    let mut fabric = Fabric::new(&[(1, &config), (2, &config)]);
    fabric.hosts.insert(ip(LAN_HOSTS[0]), Host { port: "lan", answers_to: Some(1) });
    fabric.advance(seconds(5));
    assert_eq!(fabric.pe(2).host_state(LAN_HOSTS[0]).as_deref(), Some("synced"));
    assert!(of_type(fabric.advertised(1), 2)[0].attributes.evi_rts().eq([target(9)]));
    assert_eq!(esi_of(&fabric.advertised(1), "198.51.100.7/32"), None);
}

#[test]
fn a_refused_sync_route_is_no_host_route() {
    let mut fabric = Fabric::ingress("[evpn]\ndelayed-deletion = 0", attached(&[1], ES2));
    for host in ["10.2.0.5", "2001:db8:2::5"] {
        for esi in [ES2, Esi::ZERO] {
            for community in [es_import(ES2), EviRt(target(99))] {
                fabric.announce([rt2(1, host, esi)]);
                assert_eq!(fabric.paths(host), [vxlan(1)]);
                fabric.announce([rt2(1, host, esi).with(community)]);
                assert_eq!(fabric.paths(host), [Dropped]);
            }
        }
    }
}
