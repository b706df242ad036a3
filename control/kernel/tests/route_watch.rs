//! Following the kernel's routes, whatever its events and dumps leave out.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use plait_kernel::{Gateways, RouteWatch, Routes, Tap, TapSettings};
use plait_lab::{Lab, Node};
use plait_net::{IpNet, Mac};

struct Follower {
    pe: Node,
    tap: Tap,
    watch: RouteWatch,
    table: BTreeMap<IpNet, Gateways>,
    lab: Lab,
}

impl Follower {
    fn new() -> Option<Self> {
        let lab = Lab::for_test(&[])?;
        let pe = lab.node("pe");
        let addresses = ["10.0.0.1/24", "2001:db8::1/64"].map(|text| text.parse().unwrap());
        let mac = Mac([2, 0, 0, 0, 0, 1]);
        let settings = TapSettings { name: "core0", mac, mtu: 1500, addresses: &addresses };
        let tap = pe.enter(|| Tap::create(&settings)).unwrap();
        let watch = pe.enter(|| RouteWatch::new(vec![tap.index()], usize::MAX)).unwrap();
        Some(Self { pe, tap, watch, table: BTreeMap::new(), lab })
    }

    fn batch(&self, commands: impl Iterator<Item = String>) {
        let file = self.lab.directory().join("batch");
        std::fs::write(&file, commands.collect::<Vec<_>>().join("\n")).unwrap();
        self.pe.run("ip", &["-batch", file.to_str().unwrap()]);
    }

    fn catch_up(&mut self) {
        self.table.extend(self.watch.changes().unwrap());
        self.table.retain(|_, gateways| !gateways.is_empty());
    }

    fn gateways(&mut self, prefix: &str) -> Vec<String> {
        self.catch_up();
        let gateways = self.table.get(&prefix.parse().unwrap()).into_iter().flatten();
        gateways.map(|(_, gateway)| gateway.to_string()).collect()
    }
}

#[test]
fn the_route_that_linux_prefers_counts() {
    let Some(mut it) = Follower::new() else { return };
    it.pe.route("192.0.2.0/24 via 10.0.0.2 metric 20");
    it.pe.ip("route append 192.0.2.0/24 via 10.0.0.3 metric 20");
    it.pe.route("192.0.2.0/24 tos 0x10 via 10.0.0.4");
    it.pe.route("2001:db8:9::/48 via 2001:db8::2 metric 20");
    assert_eq!(it.pe.ip_json("route get 192.0.2.1")[0]["gateway"], "10.0.0.2");

    for (prefix, gateway) in [("192.0.2.0/24", "10.0.0.2"), ("2001:db8:9::/48", "2001:db8::2")] {
        for kind in ["blackhole", "unreachable", "prohibit", "throw"] {
            it.pe.route(&format!("{kind} {prefix} metric 30"));
            assert_eq!(it.gateways(prefix), [gateway]);
            it.pe.route(&format!("{kind} {prefix} metric 10"));
            assert!(it.gateways(prefix).is_empty(), "{kind} {prefix}");
            it.batch([10, 30].iter().map(|n| format!("route del {kind} {prefix} metric {n}")));
        }
    }
}

#[test]
fn routes_go_with_the_last_address_though_no_event_says_so() {
    let Some(mut it) = Follower::new() else { return };
    it.pe.ip("nexthop add id 1 via 10.0.0.3 dev core0");
    it.pe.route("192.0.2.0/24 via 10.0.0.2").route("198.51.100.0/24 nhid 1");
    assert_eq!(it.gateways("198.51.100.0/24"), ["10.0.0.3"]);
    it.pe.ip("nexthop del id 1");
    assert!(it.gateways("198.51.100.0/24").is_empty());
    assert_eq!(it.gateways("192.0.2.0/24"), ["10.0.0.2"]);
    it.pe.ip("address del 10.0.0.1/24 dev core0");
    assert!(it.gateways("192.0.2.0/24").is_empty());
}

#[test]
fn a_wide_route_is_read_and_one_too_wide_is_an_error_until_it_goes() {
    const WIDE: &str = "2001:db8:9::/48";
    let Some(mut it) = Follower::new() else { return };
    let hop = |n: u16| format!("route append {WIDE} via 2001:db8::1:{n:x} dev core0");
    it.batch((0..200).map(hop));
    assert_eq!(it.gateways(WIDE).len(), 200);

    // A next hop takes 28 bytes, and a datagram has less than 32 KiB.
    it.batch((200..1200).map(hop));
    for _ in 0..2 {
        let error = it.watch.changes().unwrap_err().to_string();
        assert!(error.contains("Message too long"), "{error}");
    }
    it.pe.ip(&format!("route del {WIDE}"));
    it.pe.route("192.0.2.0/24 via 10.0.0.2");
    assert_eq!(it.gateways("192.0.2.0/24"), ["10.0.0.2"]);
    assert!(it.gateways(WIDE).is_empty());
}

#[test]
fn no_ipv6_route_is_lost_while_others_come_and_go() {
    const STEADY: usize = 2000;
    let Some(mut it) = Follower::new() else { return };
    it.batch((0..STEADY).map(|n| format!("route add 2001:db8:f:{n:x}::/64 via 2001:db8::2")));
    it.catch_up();
    let ours = it.pe.enter(Routes::new).unwrap();
    let via = [(it.tap.index(), "2001:db8::2".parse().unwrap())];
    // They come before the steady ones in a dump. Only an addition makes that find its place anew.
    let churn = |is_done: &AtomicBool| {
        let prefix = |n: u16| format!("2001:db8:1:{n:x}::/64").parse().unwrap();
        while !is_done.load(Relaxed) {
            (0..50).for_each(|n| ours.replace(prefix(n), &via).unwrap());
            (0..50).for_each(|n| ours.remove(prefix(n)).unwrap());
        }
    };
    for round in 0..3 {
        let is_done = AtomicBool::new(false);
        it.pe.route(&format!("192.0.2.{round}/32 via 10.0.0.2"));
        let readings = std::thread::scope(|scope| {
            scope.spawn(|| churn(&is_done));
            let readings = [(); 4].map(|()| it.watch.changes());
            is_done.store(true, Relaxed);
            readings
        });
        let changes = readings.into_iter().flat_map(Result::unwrap).map(|(prefix, _)| prefix);
        assert_eq!(changes.filter(|prefix| prefix.addr().is_ipv6()).count(), 0);
        it.catch_up();
        assert_eq!(it.table.len(), STEADY);
    }
    it.pe.ip("route del 2001:db8:f:7::/64");
    assert!(it.gateways("2001:db8:f:7::/64").is_empty());
}

#[test]
fn routes_beyond_the_limit_are_left_out_and_counted_until_there_is_room() {
    let Some(mut it) = Follower::new() else { return };
    it.watch = it.pe.enter(|| RouteWatch::new(vec![it.tap.index()], 100)).unwrap();
    it.batch((0..200).map(|n| format!("route add 192.0.2.{n}/32 via 10.0.0.2")));
    it.catch_up();
    assert!((90..=100).contains(&it.table.len()) && it.watch.left_out() >= 100);
    it.batch((0..150).map(|n| format!("route del 192.0.2.{n}/32")));
    it.catch_up();
    assert_eq!((it.table.len(), it.watch.left_out()), (50, 0));
}
