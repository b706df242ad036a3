//! Open vSwitch as a CE with a LAG and VLANs.

use std::fs;

use crate::must::Must;
use crate::node::words;
use crate::{Device, Node, PATIENCE, wait_until, widen};

/// The files lie in the node's own `/run`, where the tools look by default.
const RUN_DIRECTORY: &str = "/run/openvswitch";

/// How the members of a LAG are kept. A LAG spreads flows by their addresses and ports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lag {
    /// Active LACP, asking for a packet every second.
    LacpFast,
    /// Active LACP, asking for a packet every 30 seconds.
    LacpSlow,
    /// As `LacpFast`, but a member gets its flows back the moment that it returns, as in hardware.
    LacpEager,
    /// Every member with a carrier is used.
    Static,
    /// No LAG: each member is a port of its own, and the switch learns where the router is.
    Unbundled,
}

impl Lag {
    /// Whether the switch runs LACP.
    pub fn has_lacp(self) -> bool {
        matches!(self, Self::LacpFast | Self::LacpSlow | Self::LacpEager)
    }
}

/// A switch, with its datapath in user space and one LAG as its uplink.
pub struct Ovs {
    node: Node,
    lag: Lag,
    members: Vec<String>,
}

impl Ovs {
    /// What must be installed.
    pub const PROGRAMS: [&str; 2] = ["ovs-vswitchd", "ovsdb-server"];

    /// Starts the switch, with a LAG over two or more of the node's devices.
    #[track_caller]
    pub fn start(node: &Node, lag: Lag, members: &[&str]) -> Self {
        for member in members {
            node.device(member).silence();
        }
        start_daemons(node);
        let members = members.iter().map(|&member| member.to_owned()).collect();
        let ovs = Self { node: node.clone(), lag, members };
        ovs.add_bridge("ce");
        match lag {
            Lag::LacpFast => ovs.add_bond("ce", "fast"),
            Lag::LacpSlow => ovs.add_bond("ce", "slow"),
            Lag::LacpEager => ovs.add_hashing_bridge(|| ovs.add_bond("members", "fast")),
            Lag::Static => ovs.add_hashing_bridge(|| ovs.add_members("members")),
            Lag::Unbundled => ovs.add_members("ce"),
        }
        ovs
    }

    /// Makes a node the end of a GENEVE tunnel, with an address on its uplink. Returns the device
    /// that leads into the tunnel.
    #[track_caller]
    pub fn geneve(uplink: &Device, local: &str, remote: &str, vni: u32) -> Device {
        let node = uplink.silence().node();
        start_daemons(node);
        let ovs =
            Self { node: node.clone(), lag: Lag::Unbundled, members: vec![uplink.name().into()] };
        ovs.add_bridge("underlay");
        ovs.add_members("underlay");
        ovs.vsctl("set interface underlay mtu_request=1600");
        node.device("underlay").offloads(false).set("up").address(local);
        ovs.add_bridge("overlay");
        ovs.vsctl(&format!(
            "add-port overlay tunnel -- set interface tunnel type=geneve \
             options:remote_ip={remote} options:key={vni} options:csum=true"
        ));
        let device = node.device("overlay");
        device.offloads(false).set("up");
        device
    }

    /// Gives a host a port, in a VLAN or untagged on the LAG. No two ports may share a name.
    #[track_caller]
    pub fn port(&self, host: &Node, name: &str, vlan: Option<u16>) -> Device {
        // An access port in VLAN 0 sees only the untagged frames.
        let tag = vlan.unwrap_or(0);
        self.vsctl(&format!("add-port ce {name} tag={tag} -- set interface {name} type=internal"));
        let port = self.node.device(name).move_to(host);
        port.offloads(false).set("up");
        port
    }

    /// The switch can stand still for a second while other labs hold the kernel's network lock.
    /// This gives the ports that it has by now room for what comes meanwhile.
    #[track_caller]
    pub fn widen_sockets(&self) {
        let id =
            self.node.enter(|| fs::read_to_string(format!("{RUN_DIRECTORY}/ovs-vswitchd.pid")));
        widen::sockets_of(id.must("find Open vSwitch").trim().parse().must("read a process id"));
    }

    /// The members that carry traffic now, in the order given at the start.
    #[track_caller]
    pub fn active_members(&self) -> Vec<&str> {
        let bond = self.lag.has_lacp().then(|| self.appctl("bond/show lag"));
        let is_active = |member: &&str| match &bond {
            Some(bond) => bond.contains(&format!("member {member}: enabled")),
            None => self.vsctl(&format!("get interface {member} link_state")).trim() == "up",
        };
        self.members.iter().map(String::as_str).filter(is_active).collect()
    }

    /// Waits until just these members carry traffic.
    #[track_caller]
    pub fn wait_for_members(&self, members: &[&str]) {
        let what = format!("the LAG of {} uses {members:?}", self.node.name());
        wait_until(&what, PATIENCE, || {
            let active = self.active_members();
            active.len() == members.len() && members.iter().all(|it| active.contains(it))
        });
    }

    /// Spreads the flows evenly over the active members. An LACP bond otherwise leaves them on
    /// the member that came up first. The switch may drop a few packets meanwhile, so do not
    /// count loss across this call.
    #[track_caller]
    pub fn rebalance(&self) {
        if matches!(self.lag, Lag::LacpFast | Lag::LacpSlow) {
            // Any change to a bond deals out its hash buckets anew. This one has no other effect.
            let never = 1_000_000_000 + self.node.lab().serial();
            self.vsctl(&format!("set port lag other_config:bond-rebalance-interval={never}"));
            self.appctl("revalidator/wait");
        }
    }

    /// Sends a port's ARP and ND packets to the first of these members that is active, whatever
    /// their hash. `vlan` is the port's.
    #[track_caller]
    pub fn steer_arp_and_nd(&self, port: &str, vlan: Option<u16>, members: &[&str]) {
        self.steer(&["arp", "icmp6,icmp_type=135", "icmp6,icmp_type=136"], port, vlan, members);
    }

    /// The same for the IGMP and MLD reports of all ports, on a static or an eager LAG.
    #[track_caller]
    pub fn steer_igmp_and_mld(&self, members: &[&str]) {
        assert!(matches!(self.lag, Lag::Static | Lag::LacpEager), "a bond is steered by port");
        let kinds =
            ["ip,nw_proto=2", "icmp6,icmp_type=131", "icmp6,icmp_type=132", "icmp6,icmp_type=143"];
        self.steer(&kinds, "inside", None, members);
    }

    #[track_caller]
    fn steer(&self, kinds: &[&str], port: &str, vlan: Option<u16>, members: &[&str]) {
        let (bridge, from, tag) = match self.lag {
            Lag::LacpFast | Lag::LacpSlow => ("ce", port, vlan),
            Lag::LacpEager | Lag::Static => ("members", "inside", None),
            Lag::Unbundled => panic!("there is no LAG to steer in"),
        };
        let tag = tag.map(|tag| format!("mod_vlan_vid:{tag},")).unwrap_or_default();
        let first = format!("bundle(eth_src,0,active_backup,ofport,members:{})", members.join(","));
        for kind in kinds {
            self.add_flow(
                bridge,
                &format!("priority=3,in_port={from},{kind},actions={tag}{first}"),
            );
        }
        self.appctl("revalidator/wait");
    }

    /// Runs `ovs-vsctl` with these words. The bridge is `ce`, and its bond `lag`.
    #[track_caller]
    pub fn vsctl(&self, command: &str) -> String {
        self.node.run("ovs-vsctl", &words(command))
    }

    /// Runs `ovs-appctl` with these words, such as `lacp/show`.
    #[track_caller]
    pub fn appctl(&self, command: &str) -> String {
        self.node.run("ovs-appctl", &words(command))
    }

    #[track_caller]
    fn add_bridge(&self, name: &str) {
        self.vsctl(&format!("add-br {name} -- set bridge {name} datapath_type=netdev"));
    }

    #[track_caller]
    fn add_flow(&self, bridge: &str, flow: &str) {
        self.node.run("ovs-ofctl", &["add-flow", bridge, flow]);
    }

    #[track_caller]
    fn add_bond(&self, bridge: &str, rate: &str) {
        self.vsctl(&format!(
            "add-bond {bridge} lag {} bond_mode=balance-tcp lacp=active \
             other_config:lacp-time={rate} other_config:bond-rebalance-interval=0",
            self.members.join(" ")
        ));
    }

    #[track_caller]
    fn add_members(&self, bridge: &str) {
        for member in &self.members {
            self.vsctl(&format!("add-port {bridge} {member}"));
        }
    }

    /// A balance-tcp bond drops everything without LACP, and the other modes ignore flows. So a
    /// second bridge hashes over the live members, and looks like one port to the first.
    #[track_caller]
    fn add_hashing_bridge(&self, add_members: impl FnOnce()) {
        self.add_bridge("members");
        self.vsctl(
            "set-fail-mode members secure \
             -- add-port ce outside -- set interface outside type=patch options:peer=inside \
             -- add-port members inside -- set interface inside type=patch options:peer=outside",
        );
        add_members();
        let members = self.members.join(",");
        let spread = format!("bundle(symmetric_l3l4+udp,0,hrw,ofport,members:{members})");
        self.add_flow("members", &format!("priority=2,in_port=inside,actions={spread}"));
        self.add_flow("members", "priority=1,actions=inside");
    }
}

#[track_caller]
fn start_daemons(node: &Node) {
    node.enter(|| fs::create_dir_all(RUN_DIRECTORY)).must("make a directory for Open vSwitch");
    let database = format!("{RUN_DIRECTORY}/conf.db");
    node.run("ovsdb-tool", &["create", &database]);
    let remote = format!("--remote=punix:{RUN_DIRECTORY}/db.sock");
    node.spawn("ovsdb-server", &[&database, &remote])
        .wait_until_ready(|| node.try_run("ovs-vsctl", &["--no-wait", "init"]).status.success());
    node.spawn("ovs-vswitchd", &["--pidfile", "--disable-system"])
        .wait_until_ready(|| node.try_run("ovs-appctl", &["version"]).status.success());
}
