//! PEs on one core, CEs with a link to several of them, and hosts.

use plait_lab::peers::{Lag, Ovs};
use plait_lab::{Device, Lab, Link, Node, Plait, Switch, rows};
use serde_json::Value;

pub const PLAIT: &str = env!("CARGO_BIN_EXE_plait");
pub const ESI: &str = "00:11:22:33:44:55:66:77:00:01";
pub const GATEWAY_MAC: &str = "02:00:00:00:e5:01";
pub const LACP: &str = r#"lacp = { system-id = "02:00:00:00:e5:01", rate = "fast" }"#;
pub const REFLECTOR: &str = "10.255.0.254";
/// What a CE calls its links, in the order of the PEs.
pub const MEMBERS: [&str; 4] = ["eth1", "eth2", "eth3", "eth4"];

/// The segment's subnets, and those behind the remote PE.
pub const NEAR: Subnets = Subnets("192.0.2.", "2001:db8:1::");
pub const FAR: Subnets = Subnets("203.0.113.", "2001:db8:3::");

/// An IPv4 /24 and an IPv6 /64, in which the gateway is number 1.
#[derive(Clone, Copy)]
pub struct Subnets(pub &'static str, pub &'static str);

impl Subnets {
    pub fn addresses(self, number: u8) -> [String; 2] {
        [format!("{}{number}", self.0), format!("{}{number}", self.1)]
    }

    pub fn add_addresses(self, device: &Device, number: u8) {
        let [v4, v6] = self.addresses(number);
        device.address(&format!("{v4}/24")).address(&format!("{v6}/64"));
    }

    /// Makes the device's node host number 2.
    pub fn host(self, device: &Device) -> Node {
        self.add_addresses(device, 2);
        let [v4, v6] = self.addresses(1);
        device.node().route(&format!("default via {v4}")).route(&format!("::/0 via {v6}")).clone()
    }

    /// The gateway's configuration, with these keys to say where it is.
    pub fn interface(self, name: &str, keys: &[&str]) -> String {
        let ([v4, v6], keys) = (self.addresses(1), keys.join("\n"));
        format!("[interface.{name}]\naddresses = ['{v4}/24', '{v6}/64']\n{keys}\n")
    }
}

/// The VTEP of the PE with this index.
pub fn vtep(pe: usize) -> String {
    format!("10.255.0.{}", pe + 1)
}

pub fn port(name: &str) -> String {
    format!("[port.{name}]\ndevice = 'linux:{name}'\n")
}

/// The PEs' machines. The last is the remote PE.
pub struct Core<'a> {
    pub lab: &'a Lab,
    pub switch: Switch,
    pub uplinks: Vec<Link>,
    pub hold_time: u32,
    pub connect_retry: &'static str,
    /// Otherwise the PEs form a full mesh.
    pub has_reflector: bool,
}

impl<'a> Core<'a> {
    pub fn new(lab: &'a Lab, pes: usize) -> Self {
        let (switch, uplinks) = (lab.switch("core"), Vec::new());
        let mut core = Self {
            lab,
            switch,
            uplinks,
            hold_time: 30,
            connect_retry: "500ms",
            has_reflector: false,
        };
        core.uplinks = (1..=pes).map(|number| core.add_node(&format!("pe{number}"))).collect();
        core
    }

    /// A new machine on the core, at the link's near end.
    pub fn add_node(&self, name: &str) -> Link {
        self.switch.plug(&self.lab.node(name), "uplink").mtu(1600)
    }

    pub fn node(&self, pe: usize) -> &Node {
        self.uplinks[pe].near.node()
    }

    /// Starts a PE with the VRFs red and blue, and the rest of its configuration.
    pub fn spawn(&self, pe: usize, rest: &str) -> Plait {
        let neighbors = match self.has_reflector {
            true => vec![REFLECTOR.to_owned()],
            false => (0..self.uplinks.len()).filter(|other| *other != pe).map(vtep).collect(),
        };
        let neighbor = |address| format!("[[bgp.neighbor]]\naddress = '{address}'\nasn = 65000\n");
        let neighbors: String = neighbors.iter().map(neighbor).collect();
        let Self { hold_time, connect_retry, .. } = self;
        let (id, uplink) = (vtep(pe), port("uplink"));
        let config = format!(
            "router = {{ id = '{id}', asn = 65000 }}
            interface.core0 = {{ port = 'uplink', addresses = '{id}/24', mtu = 1600 }}
            vrf.red = {{ vni = 5000, route-targets = '65000:5000' }}
            vrf.blue = {{ vni = 6000, route-targets = '65000:6000' }}
            {uplink}
            [bgp]
            hold-time = {hold_time}
            connect-retry = '{connect_retry}'
            {neighbors}
            {rest}"
        );
        Plait::spawn(self.node(pe), PLAIT, &config)
    }

    /// A host behind the remote PE, and the part of that PE's configuration that serves it.
    pub fn far_host(&self, vrf: &str) -> (Node, String) {
        let (host, remote) = (self.lab.node(&format!("far-{vrf}")), self.uplinks.len() - 1);
        let link = self.lab.link(&host, "eth0", self.node(remote), vrf);
        let interface = FAR.interface(vrf, &[&format!("port = '{vrf}'\nvrf = '{vrf}'")]);
        (FAR.host(&link.near), port(vrf) + &interface)
    }

    /// A switch with a link to each of these PEs' devices.
    pub fn ce(&self, name: &str, lag: Lag, devices: &[(usize, &str)]) -> Ce {
        let node = self.lab.node(name);
        let link = |(member, &(pe, device))| self.lab.link(&node, member, self.node(pe), device);
        let links = MEMBERS.into_iter().zip(devices).map(link).collect();
        Ce { ovs: Ovs::start(&node, lag, &MEMBERS[..devices.len()]), links }
    }
}

pub struct Ce {
    pub ovs: Ovs,
    /// The CE is at their near ends.
    pub links: Vec<Link>,
}

/// What varies among the networks with one segment.
#[derive(Clone, Copy)]
pub struct Plan {
    pub mode: &'static str,
    pub lag: Lag,
    /// How many PEs the segment has.
    pub pes: usize,
    /// The first PE has the highest preference. Otherwise the election is by modulo.
    pub by_preference: bool,
    pub hold_time: u32,
    pub has_reflector: bool,
    /// More keys for the segment.
    pub segment: &'static str,
    /// More tables for every PE.
    pub tables: &'static str,
}

impl Plan {
    pub const fn new(mode: &'static str, lag: Lag) -> Self {
        Self {
            mode,
            lag,
            pes: 2,
            by_preference: true,
            hold_time: 30,
            has_reflector: false,
            segment: "",
            tables: "",
        }
    }

    fn attached_config(&self, pe: usize) -> String {
        let Self { mode, segment, tables, .. } = self;
        let lacp = if self.lag.has_lacp() { LACP } else { "" };
        let preference = format!("df-election = 'preference'\npreference = {}", 500 - 100 * pe);
        let election = if self.by_preference { &preference } else { "" };
        let keys = format!("port = 'lan'\nvlan = 10\nvrf = 'red'\nmac = '{GATEWAY_MAC}'");
        let (lan, interface) = (port("lan"), NEAR.interface("red0", &[&keys]));
        format!(
            "{lan}{interface}
            [segment.es1]
            esi = '{ESI}'
            port = 'lan'
            mode = '{mode}'
            {election}
            df-wait = 1
            {lacp}
            {segment}
            {tables}"
        )
    }
}

/// A host on VLAN 10 of a CE, the PEs of its segment, a remote PE, and a host behind that.
pub struct Network<'a> {
    pub plan: Plan,
    pub core: Core<'a>,
    pub ce: Ce,
    /// The last is the remote PE.
    pub pes: Vec<Plait>,
    pub near: Node,
    pub far: Node,
}

impl<'a> Network<'a> {
    /// Starts everything, and waits until the segment has settled.
    pub fn build(lab: &'a Lab, plan: Plan) -> Self {
        let network = Self::start(lab, plan);
        network.wait_until_settled(0);
        network
    }

    pub fn start(lab: &'a Lab, plan: Plan) -> Self {
        let Plan { hold_time, has_reflector, .. } = plan;
        let core = Core { hold_time, has_reflector, ..Core::new(lab, plan.pes + 1) };
        let devices: Vec<_> = (0..plan.pes).map(|pe| (pe, "lan")).collect();
        let ce = core.ce("ce", plan.lag, &devices);
        let near = NEAR.host(&ce.ovs.port(&lab.node("near"), "red", Some(10)));
        // The host never asks for its gateway, so a PE learns it only by asking.
        for gateway in NEAR.addresses(1) {
            near.ip(&format!("neighbor replace {gateway} lladdr {GATEWAY_MAC} dev red"));
        }
        let (far, remote) = core.far_host("red");
        let attached = (0..plan.pes).map(|pe| plan.attached_config(pe));
        let configs = attached.chain([remote + plan.tables]);
        let pes: Vec<_> = configs.enumerate().map(|(pe, it)| core.spawn(pe, &it)).collect();
        pes.iter().for_each(Plait::wait_until_ready);
        Self { plan, core, ce, pes, near, far }
    }

    pub fn remote(&self) -> &Plait {
        &self.pes[self.plan.pes]
    }

    /// Waits until all PEs are on the segment, and they, the remote PE and the CE agree on the DF.
    #[track_caller]
    pub fn wait_until_settled(&self, df: usize) {
        let Plan { mode, pes, .. } = self.plan;
        for pe in &self.pes[..pes] {
            wait_for_segment(pe, "es1", |segment| {
                rows(segment, "members").len() == pes && segment["forwarders"][0]["df"] == vtep(df)
            });
        }
        let all: Vec<usize> = (0..pes).collect();
        self.wait_until_remote_uses(if mode == "all-active" { &all } else { &all[df..=df] });
        let members = if mode == "port-active" { &MEMBERS[df..=df] } else { &MEMBERS[..pes] };
        self.ce.ovs.wait_for_members(members);
    }

    /// Waits until the remote PE sends the segment's traffic to just these PEs.
    #[track_caller]
    pub fn wait_until_remote_uses(&self, pes: &[usize]) {
        let expected: Vec<_> = pes.iter().copied().map(vtep).collect();
        self.remote().wait_until_shown("segments", |shown| {
            let used = rows(&shown["remote"][0], "pes").iter().filter(|pe| pe["share"] != 0.0);
            used.map(|pe| &pe["address"]).eq(&expected)
        });
    }
}

/// Waits until a PE's report on one of its segments meets the condition, and returns the report.
#[track_caller]
pub fn wait_for_segment(pe: &Plait, name: &str, condition: impl Fn(&Value) -> bool) -> Value {
    let find = |shown: &Value| {
        let segment = rows(shown, "local").iter().find(|segment| segment["name"] == name);
        segment.cloned().unwrap_or_default()
    };
    find(&pe.wait_until_shown("segments", |shown| condition(&find(shown))))
}
