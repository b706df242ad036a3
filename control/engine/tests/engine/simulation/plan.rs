//! A random fabric: what there is, and how it is cabled.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use fastrand::Rng;
use plait_net::Mac;

/// Of every tenant interface.
pub const GATEWAY: Mac = Mac([2, 0, 0, 0, 0xaa, 1]);
pub const GROUPS: [&str; 2] = ["239.1.1.1", "ff0e::1:1"];
pub const ELECTIONS: [&str; 4] = ["modulo", "hrw", "preference", "lowest-preference"];
/// The subnets below this are bridges.
const FIRST_ROUTED: u8 = 10;

/// An IPv4 address and an IPv6 one.
pub type Addresses = [IpAddr; 2];

#[derive(Debug, Clone)]
pub struct Plan {
    pub pes: Vec<u8>,
    /// Without any, the PEs form a full mesh.
    pub reflectors: Vec<u8>,
    pub uplinks: usize,
    pub is_underlay_ipv6: bool,
    /// Otherwise the PEs have default routes, and only BGP tells them that another has gone.
    pub has_igp: bool,
    pub has_anycast_threshold: bool,
    /// Whether MACs and neighbours age out within a story.
    pub is_forgetful: bool,
    /// Whether all PEs give a VRF or a bridge the same VNI or label, as anycast needs.
    pub has_common_numbers: bool,
    /// The PEs that have one more tenant, which has no hosts.
    pub with_spare: Vec<u8>,
    pub tenants: Vec<Tenant>,
    pub sites: Vec<Site>,
    pub hosts: Vec<Host>,
}

#[derive(Debug, Clone)]
pub struct Tenant {
    /// For each PE, the encapsulations of its VRF and of its bridges.
    pub encapsulations: Vec<[&'static str; 2]>,
    /// Where its VNIs, labels and functions begin.
    pub first_number: u32,
    /// The IRB of each bridge.
    pub irbs: Vec<Option<&'static str>>,
    pub suppresses_arp_nd: bool,
    pub has_multicast: bool,
}

/// A CE, with one link to each of its PEs.
#[derive(Debug, Clone)]
pub struct Site {
    pub kind: Kind,
    pub pes: Vec<u8>,
    pub has_lacp: bool,
    pub learns_esi: bool,
    pub election: &'static str,
    pub is_ac_influenced: bool,
    /// For each of its PEs: the preference, and if not zero the weight.
    pub ranks: Vec<u16>,
    /// The PEs that have routes to the prefixes behind its hosts.
    pub advertisers: Vec<u8>,
    pub nets: Vec<Net>,
    /// Those that its PEs are not configured for. Their hosts go on sending.
    pub closed: Vec<Net>,
    /// Those whose hosts' prefixes no PE has a route to.
    pub unrouted: Vec<Net>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    SingleHomed,
    AllActive,
    Anycast,
    SingleActive,
    PortActive,
    /// A router with a subnet toward each PE, in this mode.
    Layer3(&'static str),
}

/// A bridge, or a routed VLAN of one site. All tenants draw on the same subnets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Net {
    pub tenant: u8,
    pub subnet: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Host {
    pub net: Net,
    pub number: u8,
    pub site: usize,
    pub joins_groups: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Port {
    Uplink(usize),
    Site(usize),
}

pub fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}

/// 10.`block`.`subnet`.`host`, and the like in IPv6.
pub fn addresses(block: u8, subnet: u8, host: u8) -> Addresses {
    let v6 = Ipv6Addr::new(0xfd00, block.into(), subnet.into(), 0, 0, 0, 0, host.into());
    [[10, block, subnet, host].into(), v6.into()]
}

impl Plan {
    pub fn random(random: &mut Rng) -> Self {
        let pes = Vec::from_iter(1..=random.u8(3..=5));
        let mut plan = Self {
            reflectors: Vec::from_iter((253..=254).take(random.usize(..=2))),
            uplinks: random.usize(1..=2),
            is_underlay_ipv6: random.u8(..3) == 0,
            has_igp: random.bool(),
            has_anycast_threshold: random.u8(..4) == 0,
            is_forgetful: random.u8(..4) == 0,
            sites: (0..random.u8(3..=4)).map(|_| Site::random(random, &pes)).collect(),
            has_common_numbers: false,
            with_spare: pes.iter().copied().filter(|_| random.u8(..4) == 0).collect(),
            tenants: Vec::new(),
            hosts: Vec::new(),
            pes,
        };
        plan.has_common_numbers = plan.sites.iter().any(|site| site.kind == Kind::Anycast);
        (0..2).for_each(|tenant| plan.add_tenant(random, tenant));
        // So that a reload has something to add.
        for site in plan.sites.iter_mut() {
            site.closed.extend(random.choice(&site.nets).filter(|_| random.u8(..4) == 0));
        }
        plan
    }

    fn add_tenant(&mut self, random: &mut Rng, tenant: u8) {
        let kinds = [None, Some("symmetric"), Some("symmetric"), Some("asymmetric")];
        let irbs = Vec::from_iter((0..random.u8(..=2)).map(|_| pick(random, &kinds)));
        let (has_multicast, sites) = (random.u8(..3) == 0, self.sites.len());
        for (id, site) in self.sites.iter_mut().enumerate() {
            let is_layer3 = matches!(site.kind, Kind::Layer3(_));
            let bridges = (0..irbs.len() as u8).filter(|_| !is_layer3 && random.u8(..3) > 0);
            let mut subnets = Vec::from_iter(bridges);
            if subnets.is_empty() || random.u8(..3) == 0 {
                subnets.push(FIRST_ROUTED + ((id + usize::from(tenant)) % sites) as u8);
            }
            for net in subnets.into_iter().map(|subnet| Net { tenant, subnet }) {
                let joins_groups = has_multicast && !net.is_bridge() && !is_layer3 && random.bool();
                site.nets.push(net);
                self.hosts.push(Host { net, number: 10 + id as u8, site: id, joins_groups });
            }
        }
        let encapsulations = self.encapsulations(random, irbs.contains(&Some("symmetric")));
        let suppresses_arp_nd = random.u8(..4) > 0;
        self.tenants.push(Tenant {
            encapsulations,
            first_number: 1000,
            irbs,
            suppresses_arp_nd,
            has_multicast,
        });
    }

    /// As mixed as the specifications allow. A bridge has one kind of split horizon (RFC 8365 6).
    fn encapsulations(&self, random: &mut Rng, has_symmetric_irb: bool) -> Vec<[&'static str; 2]> {
        let all = ["vxlan", "geneve", "mpls-udp", "srv6"];
        if self.has_common_numbers {
            return vec![[pick(random, &all[..3]); 2]; self.pes.len()];
        }
        let bridged = pick(random, &[&all[..1], &all[..2], &all[2..3]]);
        let routed = &all[..3 + usize::from(self.is_underlay_ipv6)];
        let of_pe = |_| {
            let bridged = pick(random, bridged);
            [if has_symmetric_irb { bridged } else { pick(random, routed) }, bridged]
        };
        self.pes.iter().map(of_pe).collect()
    }

    /// Whether the PEs of a host's site have its VLAN.
    pub fn serves(&self, host: Host) -> bool {
        !self.sites[host.site].closed.contains(&host.net)
    }

    pub fn tenant(&self, net: Net) -> &Tenant {
        &self.tenants[usize::from(net.tenant)]
    }

    pub fn has_gateway(&self, net: Net) -> bool {
        !net.is_bridge() || self.tenant(net).irbs[usize::from(net.subnet)].is_some()
    }

    pub fn has_multicast(&self, host: Host) -> bool {
        self.tenant(host.net).has_multicast
            && !host.net.is_bridge()
            && !self.sites[host.site].is_layer3()
    }

    pub fn sites_of(&self, pe: u8) -> impl Iterator<Item = (usize, &Site)> {
        self.sites.iter().enumerate().filter(move |(_, site)| site.pes.contains(&pe))
    }

    pub fn ports_of(&self, pe: u8) -> impl Iterator<Item = Port> {
        (0..self.uplinks).map(Port::Uplink).chain(self.sites_of(pe).map(|(id, _)| Port::Site(id)))
    }

    pub fn neighbors_of(&self, speaker: u8) -> Vec<u8> {
        let is_client = !self.reflectors.is_empty() && self.pes.contains(&speaker);
        let all = if is_client { &self.reflectors } else { &self.pes };
        all.iter().copied().filter(|other| *other != speaker).collect()
    }

    /// A station's addresses on a host's link to a PE. The PE is station 1.
    pub fn on_link(&self, host: Host, pe: u8, station: u8) -> Addresses {
        let block = if self.sites[host.site].is_layer3() { 100 + pe } else { 0 };
        addresses(block, host.net.subnet, station)
    }

    /// In the underlay's IP version.
    pub fn in_underlay(&self, block: u8, subnet: u8, host: u8) -> IpAddr {
        addresses(block, subnet, host)[usize::from(self.is_underlay_ipv6)]
    }

    pub fn vtep(&self, pe: u8) -> IpAddr {
        self.in_underlay(255, 0, pe)
    }

    /// The sites that have the same PEs share one.
    pub fn anycast_vtep(&self, site: &Site) -> IpAddr {
        self.in_underlay(255, 1, site.pes.iter().map(|pe| 1 << pe).sum())
    }

    pub fn on_uplink(&self, uplink: usize, station: u8) -> IpAddr {
        self.in_underlay(254, uplink as u8, station)
    }
}

impl Site {
    fn random(random: &mut Rng, pes: &[u8]) -> Self {
        use Kind::*;
        let layer3 = Layer3(pick(random, &["all-active", "single-active"]));
        let kinds = [SingleHomed, SingleHomed, AllActive, AllActive, Anycast];
        let kind = pick(random, &[&kinds[..], &[SingleActive, PortActive, layer3]].concat());
        let mut pes = pes.to_vec();
        random.shuffle(&mut pes);
        pes.truncate(if kind == SingleHomed { 1 } else { pick(random, &[2, 2, 3]) });
        let advertisers = match kind {
            Layer3(_) => pes[..random.usize(1..=2)].to_vec(),
            _ => pes.clone(),
        };
        pes.sort_unstable();
        let has_lacp = !matches!(kind, SingleHomed | Layer3(_)) && random.bool();
        let has_ranks = kind != Anycast && random.bool();
        Self {
            has_lacp,
            learns_esi: has_lacp && random.u8(..3) == 0,
            election: pick(random, &ELECTIONS),
            is_ac_influenced: matches!(kind, AllActive | SingleActive) && random.u8(..4) == 0,
            ranks: pes.iter().map(|_| if has_ranks { random.u16(1..4) } else { 0 }).collect(),
            nets: Vec::new(),
            closed: Vec::new(),
            unrouted: Vec::new(),
            advertisers,
            kind,
            pes,
        }
    }

    pub fn open_nets(&self) -> impl Iterator<Item = Net> {
        self.nets.iter().copied().filter(|net| !self.closed.contains(net))
    }

    /// Whether it is a LAG whose links are all in use.
    pub fn is_shared(&self) -> bool {
        matches!(self.kind, Kind::AllActive | Kind::Anycast)
            || self.kind == Kind::SingleActive && self.has_lacp
    }

    pub fn is_layer3(&self) -> bool {
        matches!(self.kind, Kind::Layer3(_))
    }

    /// Whether its links are separate ports of a switch, which floods from one to the others.
    pub fn is_switch(&self) -> bool {
        self.kind == Kind::SingleActive && !self.has_lacp
    }
}

impl Net {
    pub fn is_bridge(self) -> bool {
        self.subnet < FIRST_ROUTED
    }

    pub fn vlan(self) -> u16 {
        101 * u16::from(self.tenant + 1) + u16::from(self.subnet)
    }

    pub fn of_vlan(vlan: u16) -> Self {
        Self { tenant: (vlan / 101 - 1) as u8, subnet: (vlan % 101) as u8 }
    }

    /// The net of the host that has a MAC, if one has.
    pub fn of_mac(mac: Mac) -> Option<Self> {
        let [2, 0xab, 0, tenant, subnet, _] = mac.0 else { return None };
        Some(Self { tenant, subnet })
    }
}

impl Host {
    pub fn mac(self) -> Mac {
        Mac([2, 0xab, 0, self.net.tenant, self.net.subnet, self.number])
    }

    /// On a Layer 3 segment, its loopback.
    pub fn addresses(self) -> Addresses {
        addresses(0, self.net.subnet, self.number)
    }

    /// Each host on a routed VLAN is also the router for a prefix. This is in that prefix.
    pub fn behind(self, number: u8) -> Addresses {
        addresses(1, self.net.subnet, number)
    }
}

impl fmt::Display for Net {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "t{}n{}", self.tenant, self.subnet)
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}h{} at site{}", self.net, self.number, self.site)
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uplink(number) => write!(f, "up{number}"),
            Self::Site(number) => write!(f, "site{number}"),
        }
    }
}

impl Port {
    pub fn named(name: &str) -> Self {
        match name.strip_prefix("up") {
            Some(number) => Self::Uplink(number.parse().unwrap()),
            None => Self::Site(name["site".len()..].parse().unwrap()),
        }
    }
}
