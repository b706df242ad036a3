//! Open vSwitch with DPDK: an OpenFlow rule for each prefix, and its userspace VXLAN.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use plait_lab::{Lab, Node, Process};

use super::memif_server;
use crate::machine::Cpus;
use crate::workload::{
    CORE_MAC, GATEWAY, GATEWAY_MAC, PE_SUBNET, ROUTER_MAC, Route, VTEP, Workload,
};

/// Debian installs the build with DPDK beside the plain one.
pub const OVS_DPDK: [&str; 2] =
    ["ovs-vswitchd-dpdk", "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"];

/// It caches a flow for each /32, and is not built to hold a million. It cannot raise a memif
/// port's MTU, so 1500 bytes do not fit through its tunnel.
pub fn ovs_can_run(workload: &Workload) -> bool {
    *workload == Workload::new(1000)
}

/// Returns the switch's process, and its version.
pub fn start_ovs(
    lab: &Lab,
    binary: &Path,
    cpus: Cpus,
    routes: &[Route],
    sockets: &[PathBuf; 2],
) -> (Process, String) {
    let node = lab.node("ovs");
    let database = "/run/openvswitch/conf.db";
    node.run("mkdir", &["-p", "/run/openvswitch"]);
    node.run("ovsdb-tool", &["create", database]);
    let server = node.spawn("ovsdb-server", &[database, "--remote=punix:/run/openvswitch/db.sock"]);
    server.wait_until_ready(|| node.try_run("ovs-vsctl", &["--no-wait", "init"]).status.success());
    let settings = [
        "other_config:dpdk-init=true".into(),
        r#"other_config:dpdk-extra="--in-memory --no-pci --iova-mode=va""#.into(),
        "other_config:per-port-memory=true".into(),
        // With this many flows, the exact-match cache only gets in the way.
        "other_config:emc-insert-inv-prob=0".into(),
        "other_config:max-idle=600000".into(),
        format!("other_config:pmd-cpu-mask={}", mask(cpus.router)),
        format!("other_config:dpdk-lcore-mask={}", mask(cpus.other)),
    ];
    node.run(
        "ovs-vsctl",
        &[&["--no-wait", "set", "Open_vSwitch", "."].map(String::from)[..], &settings].concat(),
    );
    let switch = node.spawn(binary, &["--disable-system", "--unixctl=/run/switch.ctl"]);

    add_bridges(&node, sockets);
    add_rules(lab, &node, routes);
    let version = node
        .run(binary, &["--version"])
        .lines()
        .next()
        .and_then(|line| line.rsplit(' ').next())
        .map(String::from);
    (switch, format!("Open vSwitch {}", version.unwrap_or_default()))
}

fn mask(cpu: usize) -> String {
    format!("0x{:x}{}", 1 << (cpu % 4), "0".repeat(cpu / 4))
}

fn run(node: &Node, command: &str) {
    let words: Vec<&str> = command.split_whitespace().collect();
    node.run(words[0], &words[1..]);
}

fn add_bridges(node: &Node, sockets: &[PathBuf; 2]) {
    for (number, (bridge, port)) in
        [("tenant", "access"), ("underlay", "core")].into_iter().enumerate()
    {
        run(
            node,
            &format!(
                "ovs-vsctl add-br {bridge} -- set bridge {bridge} datapath_type=netdev fail_mode=secure"
            ),
        );
        let device = memif_server(number, &sockets[number]);
        run(
            node,
            &format!(
                r#"ovs-vsctl add-port {bridge} {port} -- set interface {port} type=dpdk options:dpdk-devargs="{device}""#
            ),
        );
    }
    run(node, &format!(r#"ovs-vsctl set bridge underlay other_config:hwaddr="{CORE_MAC}""#));
    run(
        node,
        &format!(
            "ovs-vsctl add-port tenant vxlan -- set interface vxlan type=vxlan options:remote_ip=flow options:key={}",
            Workload::label(0)
        ),
    );
    node.sysctl("net.ipv6.conf.underlay.disable_ipv6", "1")
        .device("underlay")
        .address(&format!("{VTEP}/24"))
        .set("up");
    node.route(&format!("{PE_SUBNET} via {GATEWAY}"));
    run(node, "ovs-appctl -t /run/switch.ctl tnl/neigh/aging 3600");
    run(
        node,
        &format!("ovs-appctl -t /run/switch.ctl tnl/neigh/set underlay {GATEWAY} {GATEWAY_MAC}"),
    );
}

fn add_rules(lab: &Lab, node: &Node, routes: &[Route]) {
    // Hashing the destination alone spares it a second pass through the datapath.
    let mut group = "group_id=1,type=select,selection_method=hash,fields(ip_dst)".to_owned();
    for pe in Workload::pes(0) {
        let mac = Workload::pe_mac(pe);
        write!(group, ",bucket=actions=set_field:{pe}->tun_dst,set_field:{mac}->eth_dst,set_field:{ROUTER_MAC}->eth_src,output:vxlan").ok();
    }
    run(node, &format!("ovs-ofctl -O OpenFlow15 add-group tenant {group}"));
    let rules: String = routes
        .iter()
        .map(|route| format!("ip,nw_dst={},actions=dec_ttl,group:1\n", route.prefix))
        .collect();
    run(
        node,
        &format!(
            "ovs-ofctl -O OpenFlow15 add-flows tenant {}",
            lab.write("ovs.rules", rules).display()
        ),
    );
    run(node, "ovs-ofctl add-flow underlay in_port=LOCAL,actions=output:core");
    run(node, "ovs-ofctl add-flow underlay in_port=core,actions=LOCAL");
}
