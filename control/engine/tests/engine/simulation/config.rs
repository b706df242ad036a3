//! The configuration files that follow from a plan.

use std::collections::BTreeSet;
use std::net::IpAddr;

use plait_config::Config;
use plait_net::IpNet;

use super::plan::{Addresses, GATEWAY, Host, Kind, Net, Plan, Port, Site, Tenant, addresses};
use super::underlay::SPINE;
use crate::harness::bgp_address;

/// Shorter than the defaults, so that little time must pass until all is quiet.
const TIMERS: &str = "\
    bgp.hold-time = 9\nbgp.connect-retry = 2\n\
    evpn.duplicate-window = 10\nevpn.duplicate-retry = 10\n\
    multicast = { query-interval = 20, response-time = 2 }\n";

/// Its names come first, so that it changes the id of every other table and interface.
const SPARE_TENANT: &str = "\
    [vrf.a]\nvni = 900\nroute-targets = '65000:900'\n\
    [bridge.a]\nencapsulation = 'mpls-udp'\nlabel = 901\nroute-targets = '65000:901'\n\
    [interface.a]\nbridge = 'a'\nvrf = 'a'\nirb = 'asymmetric'\naddresses = '10.0.0.1/24'\n\
    [segment.a]\nce = { vrf = 'a', address = '10.9.9.9' }\n";

pub fn parse(text: &str) -> Config {
    Config::parse("pe.toml", text.as_bytes()).unwrap_or_else(|error| panic!("{error}"))
}

/// Of a speaker without ports.
pub fn of_speaker(number: u8, neighbors: &[u8], is_reflector: bool) -> String {
    let keys = format!("reflector-client = {is_reflector}");
    format!("router = {{ id = '{}', asn = 65000 }}\n", bgp_address(number))
        + TIMERS
        + &sessions(neighbors, &keys)
}

fn sessions(neighbors: &[u8], keys: &str) -> String {
    let session = |other: &u8| {
        format!("[[bgp.neighbor]]\naddress = '{}'\nasn = 65000\n{keys}\n", bgp_address(*other))
    };
    neighbors.iter().map(session).collect()
}

fn with_length(address: IpAddr) -> IpNet {
    IpNet::new_assert(address, if address.is_ipv4() { 24 } else { 64 })
}

fn in_subnets(addresses: Addresses) -> String {
    format!("{:?}", addresses.map(|it| with_length(it).to_string()))
}

fn route(vrf: &str, prefix: IpNet, via: &[IpAddr]) -> String {
    let via = Vec::from_iter(via.iter().map(IpAddr::to_string));
    format!("[[route]]\nvrf = '{vrf}'\nprefix = '{prefix}'\nvia = {via:?}\n")
}

impl Plan {
    pub fn locator(&self, pe: u8) -> Option<IpNet> {
        self.is_underlay_ipv6.then(|| IpNet::new_assert(addresses(253, pe, 0)[1], 48))
    }

    pub fn config(&self, pe: u8) -> String {
        let mut text = self.router(pe) + &self.underlay(pe);
        for (id, site) in self.sites_of(pe) {
            text.extend(self.routed_hosts(id).map(|host| self.routed_vlan(pe, host)));
            text += &self.segments(pe, id, site);
        }
        let nets = BTreeSet::from_iter(self.sites_of(pe).flat_map(|(_, site)| site.open_nets()));
        text.extend(nets.iter().filter(|net| net.is_bridge()).map(|net| self.bridge(pe, *net)));
        for tenant in BTreeSet::from_iter(nets.iter().map(|net| net.tenant)) {
            let service = self.service(pe, tenant, None);
            text += &format!("[vrf.t{tenant}]\n{service}route-targets = '65000:{}'\n", tenant + 1);
        }
        text.extend(self.with_spare.contains(&pe).then_some(SPARE_TENANT));
        text + &sessions(&self.neighbors_of(pe), "")
    }

    fn routed_hosts(&self, site: usize) -> impl Iterator<Item = Host> {
        let hosts = self.hosts.iter().copied();
        hosts.filter(move |it| it.site == site && !it.net.is_bridge() && self.serves(*it))
    }

    fn router(&self, pe: u8) -> String {
        let (id, vtep) = (bgp_address(pe), self.vtep(pe));
        let mut text = format!("router.id = '{id}'\nrouter.asn = 65000\nrouter.vtep = '{vtep}'\n");
        text.extend(self.locator(pe).map(|it| format!("router.locator = '{it}'\n")));
        text.extend(self.has_anycast_threshold.then_some("evpn.anycast-threshold = 2\n"));
        text.extend(self.is_forgetful.then_some("arp-nd.timeout = 40\n"));
        text.extend(self.ports_of(pe).map(|it| format!("port.{it}.device = 'linux:e{it}'\n")));
        text + TIMERS
    }

    fn underlay(&self, pe: u8) -> String {
        let interface = |uplink| {
            let (port, address) = (Port::Uplink(uplink), with_length(self.on_uplink(uplink, pe)));
            format!("[interface.{port}]\nport = '{port}'\naddresses = '{address}'\n")
        };
        let spine = Vec::from_iter((0..self.uplinks).map(|uplink| self.on_uplink(uplink, SPINE)));
        let routes = match self.has_igp {
            true => "[underlay]\nkernel-routes = true\n".into(),
            false => route("underlay", IpNet::new_assert(spine[0], 0).trunc(), &spine),
        };
        (0..self.uplinks).map(interface).chain([routes]).collect()
    }

    /// Unless anycast forbids it, the number that one PE has for a tenant is another tenant's on
    /// the next PE. So a packet with the wrong PE's number ends up in the wrong tenant.
    fn service(&self, pe: u8, tenant: u8, bridge: Option<u8>) -> String {
        let Tenant { encapsulations, first_number, .. } = &self.tenants[usize::from(tenant)];
        let encapsulation = encapsulations[usize::from(pe - 1)][usize::from(bridge.is_some())];
        let key = match encapsulation {
            "mpls-udp" => "label",
            "srv6" => "function",
            _ => "vni",
        };
        let turn =
            (tenant + if self.has_common_numbers { 0 } else { pe }) % self.tenants.len() as u8;
        let number = first_number + u32::from(bridge.map_or(0, |it| 10 + 10 * it) + turn);
        format!("encapsulation = '{encapsulation}'\n{key} = {number}\n")
    }

    fn bridge(&self, pe: u8, net: Net) -> String {
        let (tenant, vlan) = (self.tenant(net), net.vlan());
        let sites = self.sites_of(pe).filter(|(_, site)| site.open_nets().any(|it| it == net));
        let ports = sites.map(|(id, _)| format!("{{ port = 'site{id}', vlan = {vlan} }}"));
        let mut text = format!(
            "[bridge.{net}]\n{}route-targets = '65000:{vlan}'\nports = [{}]\nsuppress-arp-nd = {}\n",
            self.service(pe, net.tenant, Some(net.subnet)),
            Vec::from_iter(ports).join(", "),
            tenant.suppresses_arp_nd,
        );
        text.extend(self.is_forgetful.then_some("ageing = 30\n"));
        if let Some(irb) = tenant.irbs[usize::from(net.subnet)] {
            text += &gateway(net, addresses(0, net.subnet, 1));
            text += &format!("bridge = '{net}'\nirb = '{irb}'\n");
        }
        text
    }

    fn routed_vlan(&self, pe: u8, host: Host) -> String {
        let (site, vrf) = (&self.sites[host.site], format!("t{}", host.net.tenant));
        let mut text = gateway(host.net, self.on_link(host, pe, 1));
        text += &format!("port = 'site{}'\nvlan = {}\n", host.site, host.net.vlan());
        text.extend(self.has_multicast(host).then_some("multicast = true\n"));
        for (version, address) in host.addresses().into_iter().enumerate() {
            if site.is_layer3() {
                let on_link = self.on_link(host, pe, host.number)[version];
                text += &route(&vrf, address.into(), &[on_link]);
            }
            if site.advertisers.contains(&pe) && !site.unrouted.contains(&host.net) {
                text += &route(&vrf, with_length(host.behind(0)[version]), &[address]);
            }
        }
        text
    }

    fn segments(&self, pe: u8, id: usize, site: &Site) -> String {
        let rank = site.ranks[site.pes.iter().position(|other| *other == pe).unwrap()];
        let mut keys = format!("df-election = '{}'\n", site.election);
        keys.extend(
            site.election.ends_with("preference").then(|| format!("preference = {rank}\n")),
        );
        keys.extend((rank > 0).then(|| format!("weight = {rank}\n")));
        keys.extend(site.is_ac_influenced.then_some("ac-influenced = true\n"));
        keys.extend(site.has_lacp.then(|| format!("lacp.system-id = '02:00:00:00:07:{id:02x}'\n")));
        let esi = |n: u8| format!("esi = '00:{:02x}:{n:02x}:00:00:00:00:00:00:01'\n", id + 1);
        keys += &match site.kind {
            Kind::SingleHomed => return String::new(),
            Kind::AllActive => String::new(),
            Kind::Anycast => format!("anycast-vtep = '{}'\n", self.anycast_vtep(site)),
            Kind::SingleActive => "mode = 'single-active'\n".into(),
            Kind::PortActive => "mode = 'port-active'\n".into(),
            Kind::Layer3(mode) => {
                let segment = |host: Host| {
                    let (tenant, [v4, v6]) = (host.net.tenant, host.addresses());
                    let ce = format!("ce = {{ vrf = 't{tenant}', address = ['{v4}', '{v6}'] }}");
                    format!("[segment.{}]\n{ce}\nmode = '{mode}'\n{}{keys}", host.net, esi(tenant))
                };
                return self.routed_hosts(id).map(segment).collect();
            }
        };
        keys.extend((!site.learns_esi).then(|| esi(0)));
        format!("[segment.site{id}]\nport = 'site{id}'\n{keys}")
    }
}

fn gateway(net: Net, addresses: Addresses) -> String {
    let (tenant, addresses) = (net.tenant, in_subnets(addresses));
    format!("[interface.{net}]\nvrf = 't{tenant}'\nmac = '{GATEWAY}'\naddresses = {addresses}\n")
}
