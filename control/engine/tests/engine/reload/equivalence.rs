//! Whatever a PE ran before, a reload leaves it as a start with the same file would.

use std::collections::BTreeSet;

use fastrand::Rng;
use plait_api::{Row, Topic};
use plait_net::Esi;

use super::{FIRST, total};
use crate::bridging::rig::*;

const HOSTS: [&str; 4] = ["10.5.0.7", "fd05::7", "10.5.0.8", "fd05::8"];
const TARGETS: [&str; 7] =
    ["10.1.0.5", "2001:db8:1::5", "10.2.0.5", "10.3.0.5", "10.6.0.5", "fd06::5", "10.7.0.5"];

/// Each number picks one form of a part of the configuration.
type Genes = [usize; 14];

fn config(genes: Genes) -> String {
    let mut genes = genes.into_iter();
    let mut pick = |forms: &[&str]| forms[genes.next().unwrap() % forms.len()].to_owned();
    let red = pick(&[
        "",
        "import-targets = '65000:3'",
        "export-targets = '65000:2'\nweight = 3",
        "rd = '65000:9'",
        "loopback = '10.9.9.9'",
    ]);
    let service = pick(&[VXLAN, MPLS, "vni = 10011"]);
    let bridge = web(&format!("{service}\n{}", pick(&["", "mtu = 1400", "flood-unknown = false"])));
    let routed = blue(&service.replace("10011", "6001")) + &branch(1);
    let irb = |keys| format!("{routed}{}", gateway(keys));
    let tenant = pick(&["", &routed, &irb(""), &irb("irb = 'asymmetric'")]);
    let segment = pick(&[
        "",
        &on_es1(""),
        &on_es1("weight = 5\ndf-election = 'hrw'"),
        &on_es1("mode = 'single-active'"),
        &on_es1("mode = 'port-active'"),
        &on_es1("").replace(&ES1.to_string(), &ES2.to_string()),
    ]);
    let link = format!(
        "[interface.stub0]\nport = 'spare'\nvrf = 'red'\n{}\n{}\n{}\n",
        pick(&["vlan = 5", "vlan = 6", "vlan = [5, 6]"]),
        pick(&["addresses = ['10.5.0.1/24', 'fd05::1/64']", "addresses = ['10.5.0.2/25']"]),
        pick(&["", "mtu = 1300", "mac = '02:00:00:00:05:05'", "multicast = true"]),
    );
    let routes = [
        static_route("10.6.0.0/24", &[HOSTS[0]]),
        static_route("10.6.0.0/24", &[HOSTS[0], HOSTS[2]])
            + &static_route("fd06::/64", &[HOSTS[1]]),
    ];
    let parts = [
        pick(&["", FIRST]),
        pick(&["", &routes[0], &routes[1]]),
        pick(&["", "[[route]]\nvrf = 'red'\nprefix = '10.1.0.0/25'\nblackhole = true"]),
        pick(&["", "[[route]]\nprefix = '10.255.0.0/24'\nvia = '192.0.2.3'"]),
        pick(&["", "[segment.a-ce]\nce = { vrf = 'red', address = '10.6.0.9' }"]),
        pick(&[
            "",
            "[bridge.app]\nencapsulation = 'mpls-udp'\nlabel = 99\nroute-targets = '65000:9'\nports = [{ port = 'office', vlan = 9 }]",
        ]),
    ];
    [red, bridge, tenant, segment, link, parts.join("\n")].join("\n")
}

fn start(genes: Genes) -> Fabric {
    let other = web(VXLAN) + &blue(VXLAN) + &gateway("");
    let mut fabric =
        Fabric::new(&[(1, &config(genes)), (2, &(other.clone() + &on_es1(""))), (INGRESS, &other)]);
    fabric.add_hosts("spare", &HOSTS);
    fabric.announce(attached(&[3, 4], ES2).into_iter().chain(each_ip_route(3, ES2).map(|it| it.0)));
    fabric.announce([
        rt5(5, "10.3.0.0/24", Esi::ZERO).targets(&[3]),
        rt5(6, "10.7.0.0/24", Esi::ZERO).edit(|it| it.next_hop = ip("10.255.0.6")),
        rt3(5),
        mac_route(5, mac(5), Some(addresses(5)[0]), Esi::ZERO),
    ]);
    fabric
}

/// The numbers that a PE picks by itself depend on what it has picked before.
fn without_own_numbers(text: &str) -> String {
    let is_picked = |word: &str| {
        matches!(
            word.parse(),
            Ok(60_000..60_010 | 1_048_500..1_048_576 | 16_776_000..16_777_216u32)
        )
    };
    text.split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty() && !is_picked(word))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Lets hosts speak and timers run out. Returns what PE 1 shows and does, and what others hear of it.
fn observe(fabric: &mut Fabric) -> BTreeSet<String> {
    fabric.advance(seconds(40));
    for host in HOSTS {
        fabric.fates(1, host, 1);
    }
    fabric.arrive(1, DESK, 1);
    fabric.arrive(INGRESS, DESK, 9);
    let mut seen = BTreeSet::new();
    for target in TARGETS {
        seen.insert(format!("{target} {:?}", BTreeSet::from_iter(fabric.fates(1, target, 24))));
    }
    let topics = [Topic::Routes, Topic::Segments, Topic::Bridges, Topic::Macs, Topic::Interfaces];
    let own = topics.into_iter().flat_map(|topic| fabric.pe(1).show(topic));
    for row in own.chain(fabric.pe(INGRESS).show(Topic::Bgp)) {
        let text = match row {
            // A PE that is no longer needed stays in the ARP cache.
            Row::Routes(it) if it.vrf == "underlay" && it.sources[0].kind == "neighbor" => continue,
            Row::Sessions(_) => continue,
            Row::Interfaces(it) => {
                format!("{:?}", plait_api::Interface { counters: [].into(), ..it })
            }
            row => format!("{row:?}"),
        };
        seen.insert(without_own_numbers(&text));
    }
    seen.insert(format!("{:?}", fabric.pe(1).kernel));
    seen
}

#[test]
fn a_reload_ends_where_a_start_does() {
    let seeds = std::env::var("PLAIT_SEEDS").map_or(4, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let mut random = Rng::with_seed(seed);
        let mut genes: Genes = std::array::from_fn(|_| random.usize(..60));
        let mut fabric = start(genes);
        observe(&mut fabric);
        for mutations in [2, 5, 20] {
            let before = config(genes);
            (0..mutations).for_each(|_| genes[random.usize(..14)] = random.usize(..60));
            fabric.reload(1, &config(genes));
            let (reloaded, started) = (observe(&mut fabric), observe(&mut start(genes)));
            let (extra, missing): (Vec<_>, Vec<_>) =
                (reloaded.difference(&started).collect(), started.difference(&reloaded).collect());
            assert!(
                extra.is_empty() && missing.is_empty(),
                "seed {seed}, from\n{before}\nto\n{}\nleaves {extra:#?}\nand lacks {missing:#?}",
                config(genes)
            );
        }
        assert_eq!(total(fabric.pe(1), "flaps"), 0);
    }
}

#[test]
fn reloads_to_and_fro_leave_nothing_behind() {
    let (there, back) = ([1; 14], [2; 14]);
    let mut fabric = start(back);
    let round = |_| {
        for genes in [there, back] {
            fabric.reload(1, &config(genes));
            observe(&mut fabric);
        }
        let tables = [
            "prefixes",
            "distinct-paths",
            "tracked-next-hops",
            "groups",
            "next-hops",
            "macs",
            "bindings",
        ];
        (tables.map(|name| fabric.pe(1).counter("tables", name)), fabric.advertised(1).len())
    };
    let sizes: Vec<_> = (0..3).map(round).collect();
    assert!(
        sizes[0].0.iter().all(|size| *size > 0) && sizes.iter().all(|it| *it == sizes[0]),
        "{sizes:?}"
    );
}
