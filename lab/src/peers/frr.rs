//! FRR as a remote PE, forwarding with the Linux VXLAN device.

use std::fs;
use std::io;

use nix::mount::{MsFlags, mount};
use serde_json::Value;

use crate::must::Must;
use crate::{Node, Process};

/// What an FRR PE is started with. Its node needs the VTEP address and a path to the others.
pub struct FrrPe<'a> {
    /// Its own AS, and that of its neighbors.
    pub asn: u32,
    /// The tunnel source and router id. FRR takes only IPv4 here.
    pub vtep: &'a str,
    /// Its EVPN neighbors.
    pub neighbors: &'a [&'a str],
    /// Its tenants.
    pub vrfs: &'a [FrrVrf<'a>],
}

/// A tenant, whose connected subnets are advertised as RT-5 routes.
pub struct FrrVrf<'a> {
    /// The VRF is this node, and has its name. Link the tenant's hosts to it.
    pub node: &'a Node,
    /// The VRF's VNI.
    pub vni: u32,
    /// Imported and exported.
    pub route_target: &'a str,
}

/// A `zebra` and a `bgpd` in a node.
pub struct Frr {
    node: Node,
    bgpd: Process,
}

impl Frr {
    /// What must be installed.
    pub const PROGRAMS: [&str; 3] = ["zebra", "bgpd", "vtysh"];

    /// Makes the VXLAN devices and starts the daemons.
    #[track_caller]
    pub fn start(node: &Node, pe: &FrrPe) -> Self {
        for vrf in pe.vrfs {
            vrf.plumb(node, pe.vtep);
        }
        start_daemon(node, "zebra", "--vrfwnetns", &pe.zebra_config());
        Self {
            node: node.clone(),
            bgpd: start_daemon(node, "bgpd", "--skip_runas", &pe.bgp_config()),
        }
    }

    /// Starts one daemon, such as `ospfd`, with a configuration in its own words. A `bgpd` that is
    /// started before any `zebra` runs without one.
    #[track_caller]
    pub fn daemon(node: &Node, name: &str, config: &str) -> Process {
        let has_zebra = node.enter(|| fs::exists("/run/frr/zebra.pid")).unwrap_or(false);
        let option = if name == "bgpd" && !has_zebra { "--no_zebra" } else { "--vty_port=0" };
        start_daemon(node, name, option, config)
    }

    /// Starts a route reflector for every client in a range. A family is named as in
    /// `address-family l2vpn evpn`.
    #[track_caller]
    pub fn reflector(
        node: &Node,
        asn: u32,
        router_id: &str,
        clients: &str,
        families: &[&str],
    ) -> Process {
        let mut config = format!(
            "router bgp {asn}
              bgp router-id {router_id}
              no bgp default ipv4-unicast
              neighbor pes peer-group
              neighbor pes remote-as {asn}
              bgp listen range {clients} peer-group pes
            "
        );
        for family in families {
            config += &format!(
                "address-family {family}
                  neighbor pes activate
                  neighbor pes route-reflector-client
                exit-address-family
                "
            );
        }
        Self::daemon(node, "bgpd", &config)
    }

    /// Gives these commands to `vtysh`, one after the other.
    #[track_caller]
    pub fn vtysh(&self, commands: &[&str]) -> String {
        let arguments: Vec<_> = commands.iter().flat_map(|command| ["-c", command]).collect();
        self.node.run("vtysh", &arguments)
    }

    /// The answer to `show WHAT json`.
    #[track_caller]
    pub fn show(&self, what: &str) -> Value {
        serde_json::from_str(&self.vtysh(&[&format!("show {what} json")])).must("read FRR's output")
    }

    /// The BGP daemon.
    pub fn bgpd(&self) -> &Process {
        &self.bgpd
    }
}

/// The files go to the node's own `/run`, so no two instances meet.
#[track_caller]
fn start_daemon(node: &Node, daemon: &str, option: &str, config: &str) -> Process {
    let path = format!("/run/frr/{daemon}.conf");
    node.enter(|| fs::create_dir_all("/run/frr").and_then(|()| fs::write(&path, config)))
        .must("write FRR's configuration");
    // Only root may open the namespaces, and FRR insists on this group.
    let arguments = [option, "-f", &path, "-u", "root", "-g", "frrvty", "--log", "stdout"];
    let process = node.spawn(daemon, &arguments);
    process.wait_until_ready(|| {
        node.try_run("vtysh", &["-d", daemon, "-c", "show version"]).status.success()
    });
    process
}

impl FrrPe<'_> {
    fn zebra_config(&self) -> String {
        let vrf = |vrf: &FrrVrf| format!("vrf {}\n vni {}\nexit-vrf\n", vrf.node.name(), vrf.vni);
        self.vrfs.iter().map(vrf).collect()
    }

    fn bgp_config(&self) -> String {
        let Self { asn, vtep, .. } = self;
        let mut config = format!(
            "router bgp {asn}
              bgp router-id {vtep}
              no bgp default ipv4-unicast
            "
        );
        for neighbor in self.neighbors {
            config += &format!(
                "neighbor {neighbor} remote-as {asn}
                neighbor {neighbor} timers connect 1
                address-family l2vpn evpn
                  neighbor {neighbor} activate
                  advertise-all-vni
                exit-address-family
                "
            );
        }
        for FrrVrf { node, route_target, .. } in self.vrfs {
            let name = node.name();
            config += &format!(
                "exit
                router bgp {asn} vrf {name}
                  bgp router-id {vtep}
                  address-family ipv4 unicast
                    redistribute connected
                  exit-address-family
                  address-family ipv6 unicast
                    redistribute connected
                  exit-address-family
                  address-family l2vpn evpn
                    advertise ipv4 unicast
                    advertise ipv6 unicast
                    route-target both {route_target}
                  exit-address-family
                "
            );
        }
        config + "exit\n"
    }
}

impl FrrVrf<'_> {
    /// A VXLAN device keeps its socket in the namespace where it was made.
    #[track_caller]
    fn plumb(&self, underlay: &Node, vtep: &str) {
        let Self { node, vni, .. } = self;
        underlay.ip(&format!(
            "link add vxlan{vni} type vxlan id {vni} local {vtep} dstport 4789 nolearning"
        ));
        underlay.device(&format!("vxlan{vni}")).move_to(node);
        node.forward().ip(&format!("link add name bridge{vni} up type bridge mcast_snooping 0"));
        node.device(&format!("vxlan{vni}")).set(&format!("master bridge{vni} up"));
        underlay.enter(|| self.publish()).must("show a namespace to FRR");
    }

    /// Zebra finds its VRFs by name in `/run/netns`.
    fn publish(&self) -> io::Result<()> {
        const NONE: Option<&str> = None;
        let path = format!("/run/netns/{}", self.node.name());
        fs::create_dir_all("/run/netns")?;
        fs::write(&path, "")?;
        Ok(mount(Some(&*self.node.namespace_path()), &*path, NONE, MsFlags::MS_BIND, NONE)?)
    }
}
