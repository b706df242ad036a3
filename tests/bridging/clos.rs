//! Figures 1 and 3 of draft-rabnag-bess-evpn-anycast-aliasing in one network.
//!
//! Two Linux spines do ECMP. TS1 and TS2 each have a LAG to L1 and L2, in VLAN 10 of a VLAN-aware
//! bridge. Behind L3 are TS3 in that VLAN, and TS4 in a subnet of its own.

use plait_lab::peers::{Lag, Ovs};
use plait_lab::{Device, Lab, Link, Node, Plait, rows};
use serde_json::Value;

pub const PLAIT: &str = env!("CARGO_BIN_EXE_plait");
/// The bridge has VLANs 10 and upward.
pub const VLANS: usize = 20;
const MEMBERS: [&str; 2] = ["eth1", "eth2"];

#[derive(Clone, Copy)]
pub struct Plan {
    pub is_anycast: bool,
    /// MPLS in UDP over IPv6, in place of VXLAN over IPv4.
    pub is_mpls_over_ipv6: bool,
}

impl Plan {
    /// An address in the underlay. Network 0 has the VTEPs, and the others are links.
    pub fn address(self, network: usize, host: usize) -> String {
        match self.is_mpls_over_ipv6 {
            true => format!("2001:db8:ff:{}::{host}", network + 100),
            false => format!("10.255.{network}.{host}"),
        }
    }

    pub fn anycast_vtep(self) -> String {
        self.address(0, 12)
    }

    fn on_link(self, network: usize, host: usize) -> String {
        format!("{}/{}", self.address(network, host), if self.is_mpls_over_ipv6 { 64 } else { 24 })
    }

    fn service(self, number: usize) -> String {
        format!("{} = {number}", if self.is_mpls_over_ipv6 { "label" } else { "vni" })
    }

    /// What a leaf with this number has in common with the others.
    fn leaf(self, leaf: usize, trunks: &str, access: &str) -> String {
        let encapsulation = if self.is_mpls_over_ipv6 { "mpls-udp" } else { "vxlan" };
        let mut config = format!(
            "router = {{ id = '10.0.0.{leaf}', asn = 65000, vtep = '{}' }}
            bgp = {{ hold-time = 30, connect-retry = '500ms', neighbor = [{}] }}
            route = [{{ prefix = '{}', via = {:?} }}]
            vrf.red = {{ encapsulation = '{encapsulation}', {}, route-targets = '65000:1' }}
            bridge.bd = {{ encapsulation = '{encapsulation}', route-targets = '65000:10', ports = [{trunks}], \
            vlans = [{{ id = 10, {}, ports = [{access}] }}, {}] }}\n",
            self.address(0, leaf),
            (1..=3).filter(|other| *other != leaf)
                .map(|other| format!("{{ address = '{}', asn = 65000, source = '{}' }},", self.address(0, other), self.address(0, leaf)))
                .collect::<String>(),
            self.on_link(0, 0),
            [1, 2].map(|spine| self.address(10 * spine + leaf, 1)),
            self.service(5000),
            self.service(1010),
            (11..10 + VLANS).map(|id| format!("{{ id = {id}, {} }},", self.service(1000 + id))).collect::<String>(),
        );
        for spine in [1, 2] {
            let address = self.on_link(10 * spine + leaf, 2);
            config += &format!(
                "port.up{spine}.device = 'linux:up{spine}'
                interface.core{spine} = {{ port = 'up{spine}', addresses = '{address}', mtu = 1600 }}\n"
            );
        }
        config
    }

    fn egress(self, leaf: usize) -> String {
        let anycast = if self.is_anycast {
            format!(", anycast-vtep = '{}'", self.anycast_vtep())
        } else {
            String::new()
        };
        let lacp = "lacp = { system-id = '02:00:00:00:e5:01', rate = 'fast' }";
        self.leaf(leaf, "'ts1', 'ts2'", "")
            + &format!(
                "port.ts1.device = 'linux:ts1'
                port.ts2.device = 'linux:ts2'
                segment.es1 = {{ port = 'ts1', esi = 'lacp', df-wait = 1, {lacp}{anycast} }}
                segment.es2 = {{ port = 'ts2', esi = '00:22:22:22:22:22:22:22:22:22', df-wait = 1{anycast} }}
                interface.sn1 = {{ bridge = 'bd', vlan = 10, vrf = 'red', addresses = {:?}{anycast} }}",
                with_lengths(addresses(1, 254)),
            )
    }

    fn ingress(self) -> String {
        self.leaf(3, "", "'ts3'")
            + &format!(
                "port.ts3.device = 'linux:ts3'
                port.ts4.device = 'linux:ts4'
                bridge.bd3 = {{ vni = 1030, route-targets = '65000:30', ports = 'ts4' }}
                interface.sn3 = {{ bridge = 'bd3', vrf = 'red', irb = 'asymmetric', addresses = {:?} }}",
                with_lengths(addresses(3, 254)),
            )
    }
}

/// A tenant's IPv4 and IPv6 address. Each subnet's gateway is number 254.
pub fn addresses(subnet: u8, host: u8) -> [String; 2] {
    [format!("172.16.{subnet}.{host}"), format!("2001:db8:{subnet}::{host}")]
}

pub fn with_lengths([v4, v6]: [String; 2]) -> [String; 2] {
    [v4 + "/24", v6 + "/64"]
}

pub fn host(device: &Device, subnet: u8, number: u8) -> Node {
    with_lengths(addresses(subnet, number)).iter().for_each(|address| _ = device.address(address));
    let [v4, v6] = addresses(subnet, 254);
    device.node().route(&format!("default via {v4}")).route(&format!("::/0 via {v6}")).clone()
}

/// A switch with a link to L1 and L2, at whose near ends it is.
pub struct Ce {
    pub ovs: Ovs,
    pub links: [Link; 2],
}

impl Ce {
    pub fn new(lab: &Lab, name: &str, lag: Lag, leaves: [&Node; 2]) -> Self {
        let node = lab.node(&format!("{name}-switch"));
        let links = [0, 1].map(|leaf| lab.link(&node, MEMBERS[leaf], leaves[leaf], name));
        Self { ovs: Ovs::start(&node, lag, &MEMBERS), links }
    }

    /// Waits until its LAG uses the links to just these leaves.
    #[track_caller]
    pub fn wait_for_leaves(&self, leaves: &[usize]) {
        self.ovs.wait_for_members(&leaves.iter().map(|leaf| MEMBERS[*leaf]).collect::<Vec<_>>());
    }
}

pub struct Clos {
    pub plan: Plan,
    pub leaves: [Plait; 3],
    /// By spine and leaf. The spine is at their near ends.
    pub uplinks: [[Link; 3]; 2],
    pub ces: [Ce; 2],
    /// TS1 to TS4.
    pub hosts: [Node; 4],
}

impl Clos {
    /// Starts everything, and waits until the segments have settled.
    pub fn build(lab: &Lab, plan: Plan) -> Self {
        let nodes = ["l1", "l2", "l3"].map(|name| lab.node(name));
        let spines = ["spine1", "spine2"].map(|name| lab.node(name));
        let between = lab.link(&spines[0], "across", &spines[1], "across").mtu(1600);
        between.near.address(&plan.on_link(99, 1));
        between.far.address(&plan.on_link(99, 2));
        let uplinks = [1, 2].map(|number| spine(lab, plan, number, &spines[number - 1], &nodes));

        let ces = [("ts1", Lag::LacpEager), ("ts2", Lag::Static)]
            .map(|(name, lag)| Ce::new(lab, name, lag, [&nodes[0], &nodes[1]]));
        let behind_ce = |n: u8| {
            host(
                &ces[usize::from(n - 1)].ovs.port(&lab.node(&format!("ts{n}")), "eth0", Some(10)),
                1,
                n,
            )
        };
        let behind_l3 = |name, subnet, n| {
            host(&lab.link(&lab.node(name), "eth0", &nodes[2], name).near, subnet, n)
        };
        let hosts = [behind_ce(1), behind_ce(2), behind_l3("ts3", 1, 3), behind_l3("ts4", 3, 4)];

        let configs = [plan.egress(1), plan.egress(2), plan.ingress()];
        let leaves = [0, 1, 2].map(|leaf| Plait::spawn(&nodes[leaf], PLAIT, &configs[leaf]));
        leaves.iter().for_each(Plait::wait_until_ready);
        let clos = Self { plan, leaves, uplinks, ces, hosts };
        clos.wait_until_settled();
        clos
    }

    /// Waits until L1 and L2 are on both segments, and each segment has one DF that floods.
    #[track_caller]
    pub fn wait_until_settled(&self) {
        for (leaf, plait) in self.leaves[..2].iter().enumerate() {
            plait.wait_until_shown("segments", |shown| {
                // The lowest VLAN is 10, which makes the first of two PEs the DF.
                let is_settled = |it: &Value| {
                    rows(it, "members").len() == 2
                        && it["forwarders"][0]["df"] == self.plan.address(0, 1)
                };
                rows(shown, "local").iter().all(is_settled)
            });
            plait.wait_until_shown("bridges", |shown| {
                let bridge = &shown["bridges"][0];
                rows(bridge, "flood").len() == 2
                    && rows(bridge, "circuits")
                        .iter()
                        .all(|it| it["up"] == true && it["df"] == (leaf == 0))
            });
        }
        self.leaves[2].wait_until_shown("segments", |shown| {
            let is_whole =
                |pe: &Value| pe["per_es"] == true && pe["per_evi"] == !self.plan.is_anycast;
            let has_both =
                |it: &&Value| rows(it, "pes").iter().filter(|pe| is_whole(pe)).count() == 2;
            rows(shown, "remote").iter().filter(has_both).count() == 2 * (VLANS + 1)
        });
        self.ces.iter().for_each(|ce| ce.wait_for_leaves(&[0, 1]));
    }

    /// How many A-D routes L3 holds.
    pub fn auto_discovery_routes(&self) -> usize {
        rows(&self.leaves[2].show("bgp"), "paths")
            .iter()
            .filter(|path| path["route_type"] == 1)
            .count()
    }
}

/// A spine reaches a leaf through the other spine while their own link is down.
fn spine(lab: &Lab, plan: Plan, number: usize, spine: &Node, leaves: &[Node; 3]) -> [Link; 3] {
    spine.forward();
    for family in ["ipv4", "ipv6"] {
        spine.sysctl(&format!("net.{family}.fib_multipath_hash_policy"), "1");
        spine.sysctl(&format!("net.{family}.conf.all.ignore_routes_with_linkdown"), "1");
        spine.sysctl(&format!("net.{family}.conf.default.ignore_routes_with_linkdown"), "1");
    }
    let toward = |leaf| plan.address(10 * number + leaf, 2);
    let links = [1, 2, 3].map(|leaf| {
        let link = lab
            .link(spine, &format!("l{leaf}"), &leaves[leaf - 1], &format!("up{number}"))
            .mtu(1600);
        link.near.address(&plan.on_link(10 * number + leaf, 1));
        spine.route(&format!("{} via {} metric 1", plan.address(0, leaf), toward(leaf)));
        link
    });
    spine.route(&format!(
        "{} nexthop via {} nexthop via {}",
        plan.anycast_vtep(),
        toward(1),
        toward(2)
    ));
    // Only one way, so that a packet for a dead leaf does not bounce between the spines.
    if number == 1 {
        spine.route(&format!("{} via {}", plan.on_link(0, 0), plan.address(99, 2)));
    }
    links
}
