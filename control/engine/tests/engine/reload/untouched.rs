//! What a file does not change goes on as it was, in every step of a reload.

use plait_api::{Row, Topic};
use plait_net::Esi;

use super::{FIRST, total};
use crate::bridging::rig::*;

/// Reloads, and looks at the fabric after each step.
fn reload_watching(fabric: &mut Fabric, pe: u8, config: &str, mut look: impl FnMut(&mut Fabric)) {
    fabric.begin_reload(pe, config);
    while fabric.step() {
        look(fabric);
    }
    assert!(!fabric.pe(pe).is_reloading());
    look(fabric);
}

#[test]
fn every_flow_keeps_its_pe_and_its_uplink() {
    let uplinks = "[[route]]\nprefix = '10.255.0.0/24'\nvia = ['192.0.2.7', '198.18.0.101']\n";
    let far = rt5(1, "10.3.0.0/24", Esi::ZERO).edit(|it| it.next_hop = ip("10.255.0.1"));
    let mut fabric =
        Fabric::ingress(uplinks, each_ip_route(3, ES1).map(|it| it.0).into_iter().chain([far]));
    // Which flows a member has depends on the order in which the members came.
    for pe in [4, 2, 3, 1] {
        fabric.announce(attached(&[pe], ES1));
    }
    fabric.cut(INGRESS, "core");
    fabric.mend(INGRESS, "core");
    let flows = |fabric: &mut Fabric| {
        let mut all = Vec::new();
        for target in ["10.1.0.5", "2001:db8:1::5", "10.3.0.5"] {
            let sightings = (0..32).flat_map(|flow| fabric.trace(INGRESS, &[], target, flow));
            all.extend(sightings.map(|it| (it.fate, it.port)));
        }
        all
    };
    let before = flows(&mut fabric);
    assert_eq!(before.len(), 3 * 32);
    reload_watching(&mut fabric, INGRESS, &(uplinks.to_owned() + FIRST), |it| {
        assert_eq!(flows(it), before)
    });
}

#[test]
fn hosts_and_elections_are_kept_and_no_route_is_sent_again() {
    for (service, mode) in [(VXLAN, "all-active"), (MPLS, "single-active"), (VXLAN, "port-active")]
    {
        let (common, keys) =
            (web(service) + &blue(service) + &gateway(""), format!("mode = '{mode}'"));
        let mut fabric = three_pes(&common, &keys);
        fabric.advance(seconds(10));
        for pe in [1, 2] {
            fabric.arrive(pe, LAN, 7);
            fabric.arrive(pe, DESK, pe);
        }
        for pe in [1, 2] {
            let state = |fabric: &Fabric| {
                let hosts = addresses(pe).map(|host| fabric.pe(pe).host_state(&host.to_string()));
                let shown = [Topic::Segments, Topic::Macs].map(|topic| fabric.pe(pe).show(topic));
                let routes = fabric.advertised(pe);
                (
                    hosts,
                    shown,
                    routes,
                    total(fabric.pe(pe), "updates-sent"),
                    fabric.pe(pe).counter("evpn", "df-changes"),
                )
            };
            let ways = [7, pe].map(|host| fabric.ways_to(INGRESS, host));
            let before = state(&fabric);
            assert!(before.0.iter().all(Option::is_some), "{:?}", before.0);
            // It has no route to send, but changes the ids.
            let more = "[vrf.amber]\nvni = 77\nroute-targets = '65000:77'\n\
                        [segment.a]\nce = { vrf = 'amber', address = '10.6.0.9' }\n";
            reload_watching(&mut fabric, pe, &(common.clone() + &on_es1(&keys) + more), |_| {});
            let mut after = state(&fabric);
            after.1[0].retain(|row| !matches!(row, Row::Local(it) if it.name == "a"));
            assert_eq!(after, before);
            assert_eq!([7, pe].map(|host| fabric.ways_to(INGRESS, host)), ways);
        }
    }
}

#[test]
fn a_large_table_is_taken_in_slices_while_routes_change_and_a_pe_fails() {
    let route = |n: usize| rt5(1, &format!("10.{}.{}.0/24", n / 256, n % 256), ES1);
    let mut fabric =
        Fabric::ingress("", attached(&[1, 2], ES1).into_iter().chain((0..4096).map(route)));
    fabric.begin_reload(INGRESS, FIRST);
    let (mut steps, mut random) = (0, fastrand::Rng::with_seed(1));
    let mut present = vec![true; 4096];
    while fabric.pe(INGRESS).is_reloading() {
        let n = random.usize(1..4096);
        present[n] ^= true;
        match present[n] {
            true => fabric.queue_announcement(route(n)),
            false => fabric.queue_withdrawal(&route(n)),
        }
        steps += 1;
        if steps == 20 {
            fabric.queue_withdrawal(&per_es(2, ES1));
        }
        fabric.step();
        if steps >= 20 {
            assert_eq!(
                std::collections::BTreeSet::from_iter(fabric.fates(INGRESS, "10.0.0.5", 8)),
                [vxlan(1)].into()
            );
        }
    }
    assert!((64..400).contains(&steps), "{steps}");
    // The withdrawn routes linger, in the new tables too.
    let gone = present.iter().filter(|it| !**it).count() as u64;
    fabric.settle();
    assert_eq!(fabric.pe(INGRESS).counter("tables", "delayed-deletions"), gone);
    fabric.advance(seconds(4));
    let mut held = vec![false; 4096];
    for route in fabric.pe(INGRESS).routes() {
        if let std::net::IpAddr::V4(v4) = route.prefix.addr()
            && v4.octets()[0] == 10
        {
            held[v4.to_bits() as usize >> 8 & 0xffff] = true;
        }
    }
    assert!(held == present);
}

#[test]
fn a_link_that_fails_during_a_reload_is_down_after_it() {
    let routes = (0..1024).map(|n| rt5(3, &format!("10.{}.{}.0/24", n / 256, n % 256), Esi::ZERO));
    let mut fabric = Fabric::new(&[(1, &lag("")), (2, &lag("")), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    fabric.announce(routes);
    fabric.begin_reload(1, &(lag("") + FIRST));
    (0..8).for_each(|_| _ = fabric.step());
    assert!(fabric.pe(1).is_reloading());
    fabric.cut(1, "lan");
    assert_eq!(fabric.pe(1).segment().state, "down");
    assert_eq!(of_type(fabric.advertised(1), 1), []);
    for host in LAN_HOSTS {
        assert_eq!(fabric.paths(host), [delivered(2, host)]);
    }
}

#[test]
fn bfd_takes_other_timers_without_a_failure() {
    let route = |to: u8, keys: &str| {
        format!(
            "[bfd]\n{keys}\n[[route]]\nprefix = '10.255.0.{to}/32'\nvia = '{}'\nbfd = true\n",
            vtep(to)
        )
    };
    let mut fabric =
        Fabric::new(&[(1, &route(2, "interval = '100ms'")), (2, &route(1, "interval = '100ms'"))]);
    for (keys, interval) in [("interval = '1s'", 1000), ("interval = '50ms'\nmultiplier = 5", 100)]
    {
        reload_watching(&mut fabric, 1, &(route(2, keys) + FIRST), |it| {
            assert_eq!(it.pe(1).kernel.len(), 1)
        });
        fabric.advance(seconds(5));
        for pe in [1, 2] {
            let [Row::Bfd(it)] = &fabric.pe(pe).show(Topic::Bfd)[..] else { panic!() };
            assert_eq!(
                (it.state.as_str(), it.counters["failures"], it.interval_ms),
                ("Up", 0, interval)
            );
        }
    }
    // The other end is told that the session ends on purpose, and keeps its route.
    fabric.reload(1, "");
    fabric.advance(seconds(5));
    assert_eq!([1, 2].map(|pe| fabric.pe(pe).kernel.len()), [0, 1]);
}

#[test]
fn a_drained_pe_stays_drained() {
    let mut fabric = Fabric::new(&[(1, &lag("")), (2, &lag("")), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    fabric.set_drained(1, true);
    fabric.finish_drains(|_| {});
    let before = (fabric.advertised(1), fabric.pe(1).segment());
    fabric.reload(1, &(lag("") + "[vrf.amber]\nvni = 77\nroute-targets = '65000:77'"));
    assert_eq!((fabric.advertised(1), fabric.pe(1).segment()), before);
    fabric.set_drained(1, false);
    fabric.finish_drains(|_| {});
    assert_eq!(fabric.paths(LAN_HOSTS[0]), [1, 2].map(|pe| delivered(pe, LAN_HOSTS[0])));
}

#[test]
fn a_daemons_routes_are_kept() {
    let config = "[underlay]\nkernel-routes = true\n";
    let far = rt5(1, "10.1.0.0/24", Esi::ZERO).edit(|it| it.next_hop = ip("10.255.0.1"));
    let mut fabric = Fabric::ingress(config, [far]);
    fabric.pes.get_mut(&INGRESS).unwrap().set_kernel_route(
        "10.255.0.1/32",
        "core0",
        &["192.0.2.7"],
    );
    fabric.settle();
    assert_eq!(fabric.paths("10.1.0.5"), [vxlan(1)]);
    fabric.reload(INGRESS, &(config.to_owned() + FIRST));
    assert_eq!(fabric.paths("10.1.0.5"), [vxlan(1)]);
    fabric.reload(INGRESS, FIRST);
    assert_eq!(fabric.paths("10.1.0.5"), [Fate::Dropped]);
}

#[test]
fn a_drained_segment_returns_when_its_link_must_stay_up_for_another_vlan() {
    let config = lag("vlans = [10]") + "vlan = 10\n";
    let mut fabric = Fabric::new(&[(1, &config), (2, &config)]);
    fabric.set_drained(1, true);
    fabric.finish_drains(|_| {});
    assert!(!fabric.pe(1).has_carrier("lan"));
    let other =
        "[interface.lone]\nport = 'lan'\nvlan = 20\nvrf = 'red'\naddresses = '10.20.0.1/24'";
    fabric.reload(1, &(config + other));
    fabric.advance(seconds(10));
    assert!(fabric.pe(1).has_carrier("lan"));
    assert_eq!(fabric.pe(1).segment().state, "up");
}
