//! The reference configuration of a server, with veths for its NICs.

use std::collections::BTreeSet;
use std::time::Duration;

use plait_bgp::{Attributes, ExtendedCommunity, Nlri, TunnelType};
use plait_lab::peers::Scripted;
use plait_lab::{Device, Lab, Node, PATIENCE, Plait, Signal, wait_until};
use plait_net::Esi;

use crate::packets::{TaggedHost, Udp, address, listen, receive};
use crate::site::{Ask, BINARY, edit, reference, rows};
use crate::threads::{threads, two_cpus};

const MPLS_PORT: u16 = 6635;
/// Type 4, with the CE's address as the router id.
const ESI: Esi = Esi([4, 192, 0, 2, 1, 0, 0, 0, 0, 0]);
const REMOTE_PE: &str = "10.255.0.9";

/// The core router is also the reflector and a remote PE.
struct Appliance {
    plait: Plait,
    session: Scripted,
    core: Node,
    /// The core's ends.
    uplinks: [Device; 2],
    ce: TaggedHost,
}

impl Appliance {
    fn start(lab: &Lab, config: &str) -> Self {
        let [pe, core, ce] = ["pe", "core", "ce"].map(|name| lab.node(name));
        let uplinks = [0, 1].map(|n| {
            let name = format!("up{n}");
            let link = lab.link(&pe, &name, &core, &name);
            link.far.set("mtu 9000").address(&format!("10.254.{n}.0/31"));
            link.far
        });
        core.device("lo").address("10.255.0.254/32").address(REMOTE_PE);
        core.route("10.255.0.1 nexthop via 10.254.0.1 nexthop via 10.254.1.1");
        let trunk = lab.link(&pe, "ce", &ce, "eth0").far;
        let ce = TaggedHost::new(trunk.set("mtu 1504"), &[[0x8100, 20]]);
        let listening = Scripted::listen(&core, 65000, "10.255.0.254", "10.255.0.254");
        let plait = Plait::start(&pe, BINARY, config);
        Self { plait, session: listening.accept(), core, uplinks, ce }
    }

    fn advertises_its_segment_and_prefixes(&self) {
        assert_eq!(self.session.neighbor().ip(), address("10.255.0.1"));
        let (rd, label) = ("10.255.0.1:20".parse().unwrap(), 3020 << 4);
        let prefix = |text: &str, esi| Nlri::Prefix {
            rd,
            esi,
            tag: 0,
            prefix: text.parse().unwrap(),
            gateway: None,
            label,
        };
        let expected = [
            prefix("10.1.0.0/24", ESI),
            prefix("198.51.100.0/30", Esi::ZERO),
            prefix("2001:db8:20::/64", Esi::ZERO),
            Nlri::AutoDiscovery { rd, esi: ESI, tag: 0, label },
        ];
        self.session.wait_until("all routes are advertised", |heard| {
            let routes = || heard.routes.values().map(|(nlri, _)| nlri);
            expected.iter().all(|nlri| heard.routes.contains_key(&nlri.key()))
                && routes().any(Nlri::is_per_es)
                && routes().any(|nlri| nlri.route_type() == 4 && nlri.esi() == ESI)
        });

        let routes = self.session.heard().routes;
        for nlri in expected {
            let (found, attributes) = &routes[&nlri.key()];
            let (Nlri::Prefix { label: field, .. } | Nlri::AutoDiscovery { label: field, .. }) =
                found
            else {
                unreachable!("the key holds the type")
            };
            assert_eq!((found.esi(), field >> 4), (nlri.esi(), 3020), "{}", nlri.key());
            assert_eq!(attributes.next_hop, address("10.255.0.1"));
            assert!(attributes.encapsulations().eq([TunnelType::MPLS_UDP]));
            assert!(attributes.route_targets().eq(["65000:20".parse().unwrap()]));
        }
        let (_, per_es) = routes.values().find(|(nlri, _)| nlri.is_per_es()).unwrap();
        assert_eq!(per_es.link_bandwidth().map(|it| it.weight), Some(2));
    }

    fn carries_mpls_in_udp_between_the_vlan_and_both_uplinks(&mut self) {
        let communities = [
            ExtendedCommunity::RouteTarget("65000:20".parse().unwrap()),
            ExtendedCommunity::Encapsulation(TunnelType::MPLS_UDP),
        ];
        let (rd, prefix) = ("10.255.0.9:1".parse().unwrap(), "10.9.0.0/24".parse().unwrap());
        let route =
            Nlri::Prefix { rd, esi: Esi::ZERO, tag: 0, prefix, gateway: None, label: 99 << 4 };
        self.session.announce(&Attributes::local(address(REMOTE_PE), communities), [route]);
        self.plait.wait_for_next_hops("10.9.0.0/24", &[REMOTE_PE]);
        let gateway = self.ce.resolve("198.51.100.2", "198.51.100.1");
        let remote = listen(&self.core, REMOTE_PE, MPLS_PORT);

        // A full packet fits the tunnel, as the uplinks take more than 1500 bytes.
        let mut wires = self.uplinks.each_ref().map(Device::wire);
        for port in 1..=64 {
            let datagram = Udp::new("10.1.0.5", "10.9.0.5", &[7; 1472]).with_port(port);
            self.ce.send(gateway, &datagram);
            let tunnelled = receive(&remote);
            assert_eq!(tunnelled[..3], (99u32 << 12 | 0x100).to_be_bytes()[..3]);
            assert_eq!(Udp::in_packet(&tunnelled[4..]), Some(datagram.routed()));
        }
        for wire in &mut wires {
            let outer = wire.take().into_iter().filter_map(|frame| Udp::in_frame(&frame));
            let sources: BTreeSet<_> = outer.map(|datagram| datagram.source).collect();
            assert!(sources.len() >= 8, "an uplink has only the flows {sources:?}");
            assert!(sources.iter().all(|source| source.ip() == address("10.255.0.1")));
        }

        let datagram = Udp::new("10.9.0.5", "10.1.0.5", &[9; 1472]);
        let tunnelled = [&(3020u32 << 12 | 0x140).to_be_bytes()[..], &datagram.packet()].concat();
        remote.send_to(&tunnelled, ("10.255.0.1", MPLS_PORT)).unwrap();
        assert_eq!(self.ce.receive(), datagram.routed());

        self.core.wait_for_ping("10.254.1.1");
        assert!(self.core.ping_sized("10.254.1.1", 8972));
        assert!(wires[1].take().iter().any(|frame| frame.len() == 9014));
    }

    fn pins_its_threads_and_polls(&self, [control, worker]: [usize; 2]) {
        let name = format!("worker-{worker}");
        for thread in threads(&self.plait) {
            let cpu = if thread.name == name { worker } else { control };
            assert_eq!(thread.cpus, cpu.to_string(), "the CPUs of {}", thread.name);
        }
        let sleeps = || threads(&self.plait).iter().find(|it| it.name == name).unwrap().sleeps;
        let (slept, goal) = (sleeps(), self.plait.cpu_time() + Duration::from_millis(500));
        wait_until("the worker spins", Duration::from_secs(20), || self.plait.cpu_time() > goal);
        assert!(sleeps() - slept < 5, "the worker sleeps");
    }

    /// A frozen router loses what its receive rings cannot hold.
    fn has_a_longer_ring_on_one_uplink(&self) {
        const FRAMES: u64 = 1500;
        let port = |shown: &serde_json::Value, name: &str, counter: &str| {
            let port = rows(shown, "ports").iter().find(|port| port["name"] == name).unwrap();
            port["counters"][counter].as_u64().unwrap()
        };
        self.plait.process().signal(Signal::SIGSTOP);
        let stat = format!("/proc/{}/stat", self.plait.process().id());
        wait_until("the router freezes", PATIENCE, || {
            std::fs::read_to_string(&stat).unwrap().contains(") T ")
        });
        for wire in self.uplinks.each_ref().map(Device::wire) {
            (0..FRAMES).for_each(|_| wire.send(&[2; 60]));
        }
        self.plait.process().signal(Signal::SIGCONT);
        let shown = self.plait.wait_until_shown("interfaces", |shown| {
            port(shown, "up0", "rx-packets") >= FRAMES && port(shown, "up1", "rx-missed") > 0
        });
        assert_eq!(port(&shown, "up0", "rx-missed"), 0);
    }

    fn withdraws_its_segment_when_the_ce_is_cut_off(&self) {
        self.plait.node().device("ce").cut();
        self.session.wait_until("the segment is withdrawn", |heard| {
            heard.routes.values().all(|(nlri, _)| nlri.esi() != ESI)
        });
    }
}

#[test]
fn every_key_does_what_it_says() {
    let (Some(lab), Some(mut config), Some(cpus)) =
        (Lab::for_test(&[]), reference("appliance.toml"), two_cpus())
    else {
        return;
    };
    for (old, new) in [
        ("0000:3b:00.0", "linux:up0"),
        ("0000:3b:00.1", "linux:up1"),
        ("0000:5e:00.0", "linux:ce"),
        ("control-core = 1", &format!("control-core = {}", cpus[0])),
        ("\"2-5\"", &cpus[1].to_string()),
        // A test cannot count on huge pages.
        ("hugepages = \"required\"", "hugepages = \"auto\""),
    ] {
        config = edit(&config, old, new);
    }
    let mut appliance = Appliance::start(&lab, &config);

    appliance.advertises_its_segment_and_prefixes();
    appliance.carries_mpls_in_udp_between_the_vlan_and_both_uplinks();
    appliance.pins_its_threads_and_polls(cpus);
    appliance.has_a_longer_ring_on_one_uplink();
    appliance.withdraws_its_segment_when_the_ce_is_cut_off();
    assert!(appliance.plait.stop().success());
}
