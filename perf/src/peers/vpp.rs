//! VPP, with its tables on huge pages, the faster kind of next hop, and the VXLAN bypass.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use plait_lab::{Lab, Node, Process};
use plait_net::IpNet;

use crate::workload::{
    ACCESS, ACCESS_MAC, CE, CE_MAC, CORE_MAC, Direction, GATEWAY, GATEWAY_MAC, PE_SUBNET,
    ROUTER_MAC, Route, Shape, Tunnel, VTEP, Workload,
};

pub struct Vpp {
    pub process: Process,
    node: Node,
    vppctl: PathBuf,
    folder: PathBuf,
}

impl Vpp {
    pub fn start(
        lab: &Lab,
        binary: &Path,
        cpu: usize,
        workload: &Workload,
    ) -> anyhow::Result<Self> {
        let (heap, counters) = match workload {
            Workload { prefixes: ..=1000, .. } => ("256M", "32M"),
            // Nearly every prefix then has a trie node of its own.
            Workload { shape: Shape::Scattered, vrfs: 2.., .. } => ("7G", "256M"),
            _ => ("2G", "256M"),
        };
        let folder = lab.directory().to_owned();
        let config = format!(
            "unix {{ nodaemon runtime-dir {0} cli-listen {0}/vpp.cli cli-no-pager }}
            api-segment {{ prefix bench{1} }}
            cpu {{ main-core {cpu} }}
            memory {{ main-heap-size {heap} main-heap-page-size default-hugepage }}
            statseg {{ size {counters} page-size default-hugepage }}
            ip6 {{ hash-buckets 262144 }}
            l2fib {{ num-buckets {buckets} table-size 512M }}
            plugins {{ plugin default {{ disable }} plugin memif_plugin.so {{ enable }} plugin vxlan_plugin.so {{ enable }} }}",
            folder.display(),
            std::process::id(),
            buckets = workload.prefixes.next_power_of_two(),
        );
        let node = lab.node("vpp");
        let process = node.spawn(binary, &[Path::new("-c"), &lab.write("vpp.conf", config)]);
        let vpp = Self { process, node, vppctl: binary.with_file_name("vppctl"), folder };
        vpp.process.wait_until_ready(|| vpp.cli("show version").is_ok());
        Ok(vpp)
    }

    pub fn version(&self) -> String {
        let version = self.cli("show version").unwrap_or_default();
        format!("VPP {}", version.split_whitespace().nth(1).unwrap_or("?").trim_start_matches('v'))
    }

    pub fn cli(&self, command: &str) -> anyhow::Result<String> {
        // Loading a table may take longer than a lab lets a command run.
        let socket = self.folder.join("vpp.cli");
        let output = self.node.enter(|| {
            std::process::Command::new(&self.vppctl).arg("-s").arg(socket).arg(command).output()
        });
        let output = output.with_context(|| format!("cannot run {:?}", self.vppctl))?;
        ensure!(
            output.status.success(),
            "VPP does not answer `{command}`: {}",
            self.process.log_tail(60)
        );
        Ok(String::from_utf8_lossy(&output.stdout).into())
    }

    /// Runs commands that must all succeed.
    pub fn exec(&self, commands: &str) -> anyhow::Result<()> {
        let file = self.folder.join("vpp.commands");
        std::fs::write(
            &file,
            commands.lines().map(str::trim).collect::<Vec<_>>().join("\n") + "\n",
        )?;
        let complaint = self.cli(&format!("exec {}", file.display()))?;
        ensure!(complaint.is_empty(), "VPP refused a command: {complaint}");
        Ok(())
    }

    /// Sets up a workload between two memif interfaces, which it polls.
    pub fn serve_memif(
        &self,
        workload: &Workload,
        routes: &[Route],
        sockets: &[PathBuf; 2],
    ) -> anyhow::Result<()> {
        for (id, (socket, mac)) in (1..).zip(sockets.iter().zip([ACCESS_MAC, CORE_MAC])) {
            self.exec(&format!(
                "create memif socket id {id} filename {}
                create interface memif id 0 socket-id {id} master hw-addr {mac}",
                socket.display()
            ))?;
        }
        self.configure(workload, routes, "memif1/0", "memif2/0")
    }

    /// Sets up a workload between two interfaces that exist.
    pub fn configure(
        &self,
        workload: &Workload,
        routes: &[Route],
        access: &str,
        core: &str,
    ) -> anyhow::Result<()> {
        let mut script = Script { workload, text: String::new() };
        script.underlay(core);
        if workload.shape == Shape::Macs {
            script.bridge(access, routes);
            return self.exec(&script.text);
        }
        (0..workload.vrfs).for_each(|vrf| script.vrf(vrf, access));
        script.routes(routes, access);
        self.exec(&script.text)
    }
}

struct Script<'a> {
    workload: &'a Workload,
    text: String,
}

impl Script<'_> {
    fn add(&mut self, commands: std::fmt::Arguments<'_>) {
        writeln!(self.text, "{commands}").ok();
    }

    fn is_ipv6(&self) -> bool {
        self.workload.shape == Shape::Ipv6
    }

    fn underlay(&mut self, core: &str) {
        self.add(format_args!(
            "set interface state {core} up
            set interface ip address {core} {VTEP}/24
            ip neighbor {core} {GATEWAY} {GATEWAY_MAC} static
            ip route add {PE_SUBNET} via {GATEWAY} {core}"
        ));
        match self.workload.tunnel {
            Tunnel::Vxlan => self.add(format_args!("set interface ip vxlan-bypass {core}")),
            Tunnel::MplsUdp => self.add(format_args!("mpls table add 0\nset interface mpls {core} enable\nudp decap add ipv4 6635 next-proto mpls")),
            Tunnel::Geneve | Tunnel::Srv6 => unreachable!("these are measured beside our own VXLAN"),
        }
    }

    /// It learns on the access side only. It has no aliasing, so the MACs take turns between the PEs.
    fn bridge(&mut self, access: &str, routes: &[Route]) {
        self.add(format_args!(
            "create bridge-domain 1 learn 1 forward 1 uu-flood 1 flood 1 arp-term 0"
        ));
        self.add(format_args!(
            "set interface state {access} up\nset interface l2 bridge {access} 1"
        ));
        for (number, pe) in Workload::pes(0).into_iter().enumerate() {
            self.add(format_args!(
                "create vxlan tunnel src {VTEP} dst {pe} vni {} instance {number}
                set interface l2 bridge vxlan_tunnel{number} 1 1
                set interface l2 learn vxlan_tunnel{number} disable",
                Workload::label(0)
            ));
        }
        for (nth, route) in routes.iter().enumerate() {
            let interface = match self.workload.direction {
                Direction::Encapsulate => format!("vxlan_tunnel{}", nth % 2),
                Direction::Decapsulate => access.into(),
            };
            self.add(format_args!(
                "l2fib add {} 1 {interface} static",
                Workload::host_mac(route.prefix.addr())
            ));
        }
    }

    fn access_interface(&self, vrf: usize, access: &str) -> String {
        self.workload.vlan(vrf).map_or(access.into(), |vlan| format!("{access}.{vlan}"))
    }

    fn vrf(&mut self, vrf: usize, access: &str) {
        let (table, interface) = (vrf + 1, self.access_interface(vrf, access));
        self.add(format_args!(
            "ip table add {table}\nip6 table add {table}\nset interface state {access} up"
        ));
        if let Some(vlan) = self.workload.vlan(vrf) {
            self.add(format_args!("create sub-interfaces {access} {vlan}"));
        }
        self.attach(&interface, table);
        self.add(format_args!("set interface ip address {interface} {ACCESS}/24\nset interface ip address {interface} fd66::1/64"));
        self.add(format_args!("ip6 nd {interface} ra-suppress"));
        if self.workload.tunnel == Tunnel::MplsUdp {
            let version = if self.is_ipv6() { 6 } else { 4 };
            self.add(format_args!(
                "mpls local-label add {} eos via ip{version}-lookup-in-table {table}",
                Workload::label(vrf)
            ));
        }
    }

    fn attach(&mut self, interface: &str, table: usize) {
        self.add(format_args!("set interface ip table {interface} {table}\nset interface ip6 table {interface} {table}\nset interface state {interface} up"));
    }

    /// The address through which a segment's prefixes share their paths. With IPv6 it has a length
    /// that the table has anyway, since each length costs VPP a probe.
    fn shared_next_hop(&self, segment: usize) -> IpNet {
        let [high, low] = (segment as u16).to_be_bytes();
        let text = if self.is_ipv6() {
            format!("fd68:{segment:x}::1/64")
        } else {
            format!("100.68.{high}.{low}/32")
        };
        text.parse().expect("it has the right shape")
    }

    /// A recursive next hop costs a packet one more node. It pays only in a large table with several
    /// paths, where each prefix would otherwise have buckets of its own.
    fn routes(&mut self, routes: &[Route], access: &str) {
        let mut paths = self.paths(access);
        if self.workload.direction == Direction::Encapsulate && routes.len() > 1000 {
            for (&(vrf, segment), paths) in &mut paths {
                let shared = self.shared_next_hop(segment);
                self.route(shared.trunc(), vrf, paths);
                *paths = vec![format!("{} next-hop-table {}", shared.addr(), vrf + 1)];
            }
        }
        for route in routes {
            self.route(route.prefix, route.vrf, &paths[&(route.vrf, route.segment)]);
        }
    }

    fn route(&mut self, prefix: IpNet, vrf: usize, paths: &[String]) {
        for path in paths {
            self.add(format_args!("ip route add {prefix} table {} via {path}", vrf + 1));
        }
    }

    /// Makes the tunnels and neighbours, and returns the paths of each VRF and segment.
    fn paths(&mut self, access: &str) -> BTreeMap<(usize, usize), Vec<String>> {
        let workload = self.workload;
        let pairs = || workload.segments_in_vrfs();
        let tunnels: BTreeSet<(usize, Ipv4Addr)> =
            pairs().flat_map(|(vrf, segment)| Workload::pes(segment).map(|pe| (vrf, pe))).collect();
        let tunnels: BTreeMap<_, _> = (tunnels.into_iter().enumerate())
            .map(|(number, (vrf, pe))| ((vrf, pe), self.tunnel(number, vrf, pe, access)))
            .collect();
        let mut paths = |(vrf, segment)| match workload.direction {
            Direction::Encapsulate => {
                Workload::pes(segment).map(|pe| tunnels[&(vrf, pe)].clone()).into()
            }
            Direction::Decapsulate => vec![self.ce(vrf, access)],
        };
        pairs().map(|pair| (pair, paths(pair))).collect()
    }

    /// Makes the CE a neighbour, and returns the path to it.
    fn ce(&mut self, vrf: usize, access: &str) -> String {
        let interface = self.access_interface(vrf, access);
        let ce = if self.is_ipv6() { "fd66::2".into() } else { CE.to_string() };
        self.add(format_args!("ip neighbor {interface} {ce} {CE_MAC} static"));
        format!("{ce} {interface}")
    }

    /// Makes a tunnel, and returns the path through it.
    fn tunnel(&mut self, number: usize, vrf: usize, pe: Ipv4Addr, access: &str) -> String {
        let label = Workload::label(vrf);
        if self.workload.tunnel == Tunnel::MplsUdp {
            self.add(format_args!("udp encap add {VTEP} {pe} 49152 6635 src-port-is-entropy"));
            return format!("udp-encap {number} out-labels {label}");
        }
        let (tunnel, neighbor) = (
            format!("vxlan_tunnel{number}"),
            if self.is_ipv6() { "fd69::1" } else { "100.69.0.1" },
        );
        self.add(format_args!("create vxlan tunnel src {VTEP} dst {pe} vni {label} instance {number} decap-next node ethernet-input"));
        self.add(format_args!("set interface mac address {tunnel} {ROUTER_MAC}"));
        self.attach(&tunnel, vrf + 1);
        self.add(format_args!(
            "set interface unnumbered {tunnel} use {}",
            self.access_interface(vrf, access)
        ));
        self.add(format_args!(
            "ip neighbor {tunnel} {neighbor} {} static no-fib-entry",
            Workload::pe_mac(pe)
        ));
        format!("{neighbor} {tunnel}")
    }
}
