//! PEs on one core, their reflector, and hosts.

use plait_lab::peers::{Frr, GoBgp};
use plait_lab::{Device, Lab, Link, Node, Plait, Switch};

pub const PLAIT: &str = env!("CARGO_BIN_EXE_plait");
pub const REFLECTOR: &str = "10.255.0.254";
pub const VXLAN: &str = "vni = 5000";
/// Hosts behind a CE, and their prefixes.
pub const BEHIND_CE: [&str; 2] = ["10.1.0.5", "2001:db8:1::5"];
pub const PREFIXES: [&str; 2] = ["10.1.0.0/24", "2001:db8:1::/64"];

pub fn port(name: &str) -> String {
    format!("[port.{name}]\ndevice = 'linux:{name}'\n")
}

/// An address of each version on the link with this number.
pub fn on_link(link: u8, host: u8) -> [String; 2] {
    [format!("100.64.{link}.{host}"), format!("2001:db8:64:{link}::{host}")]
}

/// The interface `red-NAME` on the port NAME, as host 1 of a link.
pub fn red_interface(name: &str, link: u8) -> String {
    let ([v4, v6], port) = (on_link(link, 1), port(name));
    format!(
        "{port}[interface.red-{name}]\nport = '{name}'\nvrf = 'red'\naddresses = ['{v4}/24', '{v6}/64']\n"
    )
}

/// Makes a device host 2 of a link.
pub fn address(device: &Device, link: u8) {
    let [v4, v6] = on_link(link, 2);
    device.address(&format!("{v4}/24")).address(&format!("{v6}/64"));
}

/// Gives a node default routes over these links.
pub fn route_over(node: &Node, links: &[u8]) {
    for (version, default) in ["default", "::/0"].into_iter().enumerate() {
        let hops = links.iter().map(|link| format!(" nexthop via {}", on_link(*link, 1)[version]));
        node.route(&format!("{default}{}", hops.collect::<String>()));
    }
}

/// A host on a PE's port `lan`, and the PE's configuration for it.
pub fn host(lab: &Lab, pe: &Node, link: u8) -> (Node, String) {
    let host = lab.node(&format!("host{link}"));
    address(&lab.link(&host, "eth0", pe, "lan").near, link);
    route_over(&host, &[link]);
    (host, red_interface("lan", link))
}

/// A router that has the hosts behind a CE as its own addresses.
pub fn ce(lab: &Lab) -> Node {
    let ce = lab.node("ce");
    ce.forward().device("lo").address(BEHIND_CE[0]).address(BEHIND_CE[1]);
    ce
}

/// BIRD's protocols that originate [`PREFIXES`].
pub fn bird_prefixes() -> String {
    let [v4, v6] = PREFIXES;
    format!(
        "protocol static {{ ipv4; route {v4} blackhole; }}\nprotocol static {{ ipv6; route {v6} blackhole; }}\n"
    )
}

pub fn vtep(pe: usize) -> String {
    format!("10.255.0.{pe}")
}

pub struct Core<'a> {
    pub lab: &'a Lab,
    switch: Switch,
    /// PE 1's is the first.
    uplinks: Vec<Link>,
}

impl<'a> Core<'a> {
    pub fn new(lab: &'a Lab, pes: usize) -> Self {
        let switch = lab.switch("core");
        let uplink = |pe| switch.plug(&lab.node(&format!("pe{pe}")), "uplink").mtu(1600);
        Self { lab, uplinks: (1..=pes).map(uplink).collect(), switch }
    }

    /// The switch's end of a PE's uplink.
    pub fn uplink(&self, pe: usize) -> &Device {
        &self.uplinks[pe - 1].far
    }

    pub fn node(&self, pe: usize) -> &Node {
        self.uplinks[pe - 1].near.node()
    }

    /// A machine on the core that uses its kernel's own stack.
    pub fn machine(&self, name: &str, address: &str) -> Node {
        let node = self.lab.node(name);
        self.switch.plug(&node, "eth0").mtu(1600).near.address(&format!("{address}/24"));
        node
    }

    /// Starts a PE with these families toward the reflector. `rest` begins with keys of the VRF.
    pub fn spawn(&self, pe: usize, families: &[&str], rest: &str) -> Plait {
        let (id, uplink) = (vtep(pe), port("uplink"));
        let config = format!(
            "router = {{ id = '{id}', asn = 65000 }}
            {uplink}
            [interface.core0]
            port = 'uplink'
            addresses = '{id}/24'
            mtu = 1600
            [bgp]
            connect-retry = '500ms'
            [[bgp.neighbor]]
            address = '{REFLECTOR}'
            asn = 65000
            families = {families:?}
            [vrf.red]
            route-targets = '65000:5000'
            {rest}"
        );
        Plait::spawn(self.node(pe), PLAIT, &config)
    }

    /// A reflector without ports. `keys` are for its clients.
    pub fn plait_reflector(&self, keys: &str) -> Plait {
        let config = format!(
            "router = {{ id = '{REFLECTOR}', asn = 65000 }}
            [[bgp.neighbor]]
            range = '10.255.0.0/24'
            asn = 'internal'
            reflector-client = true
            families = ['evpn', 'vpnv4', 'vpnv6', 'ipv4', 'ipv6', 'rtc']
            {keys}"
        );
        Plait::start(&self.machine("rr", REFLECTOR), PLAIT, &config)
    }

    pub fn frr_reflector(&self) {
        let families = ["l2vpn evpn", "ipv4 vpn", "ipv6 vpn"];
        Frr::reflector(
            &self.machine("rr", REFLECTOR),
            65000,
            REFLECTOR,
            "10.255.0.0/24",
            &families,
        );
    }

    /// Its clients need `all-active-p-bit = false`.
    pub fn gobgp_reflector(&self) -> GoBgp {
        let client = |pe| {
            let keys = format!(
                "transport.config.passive-mode = true
                route-reflector.config = {{ route-reflector-client = true, route-reflector-cluster-id = '{REFLECTOR}' }}"
            );
            gobgp_neighbor(
                &vtep(pe),
                &keys,
                &["l2vpn-evpn", "l3vpn-ipv4-unicast", "l3vpn-ipv6-unicast"],
            )
        };
        let clients: String = (1..=self.uplinks.len()).map(client).collect();
        gobgp(&self.machine("rr", REFLECTOR), REFLECTOR, &clients)
    }
}

pub fn gobgp(node: &Node, id: &str, neighbors: &str) -> GoBgp {
    GoBgp::start(node, &format!("[global.config]\nas = 65000\nrouter-id = '{id}'\n{neighbors}"))
}

pub fn gobgp_neighbor(address: &str, keys: &str, families: &[&str]) -> String {
    let family = |name| format!("[[neighbors.afi-safis]]\nconfig.afi-safi-name = '{name}'\n");
    format!(
        "[[neighbors]]
        config = {{ neighbor-address = '{address}', peer-as = 65000 }}
        timers.config = {{ connect-retry = 1, idle-hold-time-after-reset = 1 }}
        {keys}
        {}",
        families.iter().map(family).collect::<String>()
    )
}
