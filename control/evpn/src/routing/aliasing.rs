//! Which PEs serve a segment (IP aliasing 3, 5.3 and 7.1).

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{Esi, IpNet, Label, Mac, Rd, Service, VrfId};
use smallvec::SmallVec;

use super::candidate::shares;
use super::rib::Rib;
use super::{Access, Unusable, Way, Weight};

/// How many PEs are remembered after they have left a segment.
const FORMER_PES: usize = 64;

/// The P and B bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Primary,
    Backup,
    Neither,
}

/// The IP versions that a group carries, or that a SID takes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Traffic {
    #[default]
    Both,
    Ipv4,
    Ipv6,
}

impl Traffic {
    pub fn to(prefix: IpNet) -> Self {
        if prefix.addr().is_ipv6() { Self::Ipv6 } else { Self::Ipv4 }
    }

    pub fn taken_by(service: Service) -> Self {
        match (service.takes(false), service.takes(true)) {
            (true, false) => Self::Ipv4,
            (false, true) => Self::Ipv6,
            _ => Self::Both,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PerEs {
    pub pe: IpAddr,
    pub is_single_active: bool,
    /// Overrides that of the per EVI route (RFC 9786 4.1).
    pub role: Option<Role>,
    pub weight: Option<Weight>,
    /// Set only together with the A flag.
    pub anycast: Option<IpAddr>,
    pub routers_mac: Option<Mac>,
    pub esi_label: Option<Label>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PerEvi {
    pub pe: IpAddr,
    pub access: Result<Access, Unusable>,
    pub role: Option<Role>,
    pub rd: Rd,
}

/// An IP A-D route in a VRF, or an Ethernet A-D route in a bridge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AutoDiscovery {
    PerEs(PerEs),
    PerEvi(PerEvi),
}

impl AutoDiscovery {
    pub fn pe(&self) -> IpAddr {
        match self {
            Self::PerEs(route) => route.pe,
            Self::PerEvi(route) => route.pe,
        }
    }

    /// The addresses whose reach in the underlay matters to it.
    pub fn vteps(&self) -> impl Iterator<Item = IpAddr> + use<> {
        let other = match self {
            Self::PerEs(route) => route.anycast,
            Self::PerEvi(route) => route.access.ok().and_then(Access::sid),
        };
        [self.pe()].into_iter().chain(other)
    }
}

/// The A-D routes of one segment in one VRF or bridge. The lists are sorted, and where a PE has several
/// routes, the first counts.
#[derive(Default)]
pub struct SegmentView {
    pub per_es: Vec<PerEs>,
    pub per_evi: Vec<PerEvi>,
    /// Its PEs, and those that it had lately.
    pub seen: Vec<IpAddr>,
    /// Until when its PEs are not counted against the anycast threshold.
    pub collects_until: Option<Instant>,
}

impl SegmentView {
    pub fn add(&mut self, route: AutoDiscovery) {
        fn insert<T: Ord>(list: &mut Vec<T>, item: T) {
            list.insert(list.partition_point(|other| *other < item), item);
        }
        match route {
            AutoDiscovery::PerEs(route) => insert(&mut self.per_es, route),
            AutoDiscovery::PerEvi(route) => insert(&mut self.per_evi, route),
        }
        self.seen.retain(|pe| *pe != route.pe());
        self.seen.insert(0, route.pe());
        self.seen.truncate(FORMER_PES);
    }

    pub fn remove(&mut self, route: AutoDiscovery) {
        fn remove<T: Ord>(list: &mut Vec<T>, item: T) {
            if let Ok(position) = list.binary_search(&item) {
                list.remove(position);
            }
        }
        match route {
            AutoDiscovery::PerEs(route) => remove(&mut self.per_es, route),
            AutoDiscovery::PerEvi(route) => remove(&mut self.per_evi, route),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.per_es.is_empty() && self.per_evi.is_empty()
    }

    /// One PE that says so is enough (RFC 7432 14.1.1).
    pub fn is_single_active(&self) -> bool {
        self.per_es.iter().any(|route| route.is_single_active)
    }

    pub fn mode(&self) -> &'static str {
        if self.is_single_active() { "single-active" } else { "all-active" }
    }

    /// The PE of each route.
    pub fn pes(&self) -> impl Iterator<Item = IpAddr> {
        self.per_es.iter().map(|route| route.pe).chain(self.per_evi.iter().map(|route| route.pe))
    }

    /// Whether some PE's SID is for one IP version, so that each version needs its own group.
    pub fn parts_versions(&self) -> bool {
        let mut accesses = self.per_evi.iter().filter_map(|route| route.access.ok());
        accesses.any(|access| Traffic::taken_by(access.service) != Traffic::Both)
    }

    pub fn per_es_of(&self, pe: IpAddr) -> Option<&PerEs> {
        self.per_es.iter().find(|route| route.pe == pe)
    }

    pub fn per_evi_of(&self, pe: IpAddr) -> Option<&PerEvi> {
        self.per_evi.iter().find(|route| route.pe == pe)
    }

    /// The per EVI route that goes with an IP route. If we import several of a PE's VRFs, only the
    /// label in that PE's `own` IP route tells which of them a prefix is in.
    fn per_evi_for(&self, pe: IpAddr, own: Option<Service>) -> Result<&PerEvi, Unusable> {
        let first = self.per_evi_of(pe).ok_or(Unusable::NoPerEvi)?;
        let mut usable = self.per_evi.iter().filter(|route| route.pe == pe && route.access.is_ok());
        if usable.clone().all(|route| route.rd == first.rd || route.access == first.access) {
            return Ok(first);
        }
        usable
            .find(|route| route.access.ok().map(|it| it.service) == own)
            .ok_or(Unusable::SeveralVrfs)
    }

    pub fn role_of(&self, pe: IpAddr) -> Option<Role> {
        self.per_es_of(pe).and_then(|route| route.role).or_else(|| self.per_evi_of(pe)?.role)
    }
}

/// A PE that advertises the IP route itself, and how that route says to reach it.
pub type Advertiser = (IpAddr, Access);

/// A PE that can take a segment's traffic.
#[derive(Debug, Clone, Copy)]
pub struct Server {
    pub pe: IpAddr,
    pub access: Access,
    pub is_advertiser: bool,
    weight: Option<Weight>,
    role: Option<Role>,
}

impl Server {
    /// One that has no weight and no role.
    pub fn plain(pe: IpAddr, access: Access) -> Self {
        Self { pe, access, is_advertiser: false, weight: None, role: None }
    }
}

pub type Servers = SmallVec<[Server; 4]>;

/// The servers, each with its share of the flows.
pub fn weigh(servers: &[Server]) -> impl Iterator<Item = (&Server, f64)> {
    servers.iter().zip(shares(servers.iter().map(|server| server.weight)))
}

impl Rib {
    /// Whether a PE can take a segment's traffic for a route with these ways.
    pub fn server(&self, view: &SegmentView, pe: IpAddr, ways: &[Way]) -> Result<Server, Unusable> {
        let per_es = view.per_es_of(pe).ok_or(Unusable::NoPerEs)?;
        let mut own = ways.iter().filter(|way| way.pe() == Some(pe));
        let service = own.clone().find_map(Way::named_service);
        let per_evi = view.per_evi_for(pe, service);
        let access = per_evi.and_then(|route| route.access).and_then(|it| suiting(it, ways));
        let access = access
            .or_else(|flaw| own.find_map(|way| way.access(per_es.routers_mac)).ok_or(flaw))?;
        self.reach_with(pe, access)?;
        Ok(Server {
            pe,
            access,
            is_advertiser: service.is_some(),
            weight: per_es.weight,
            role: per_es.role.or_else(|| per_evi.ok()?.role),
        })
    }

    /// Those of a segment's PEs that advertise the route themselves.
    pub fn advertisers(&self, view: &SegmentView, ways: &[Way]) -> Servers {
        ways.iter().filter_map(|way| self.server(view, way.pe()?, ways).ok()).collect()
    }

    /// The PEs that a route with this ESI and these ways is sent to.
    pub fn servers(&self, vrf: VrfId, esi: Esi, ways: &[Way]) -> Servers {
        let Some(view) = self.views.get(&(esi, vrf)) else { return Servers::new() };
        if let Some(servers) = self.anycast_servers(vrf, esi, view, ways) {
            return servers;
        }
        let pes = view.per_es.chunk_by(|a, b| a.pe == b.pe).map(|routes| routes[0].pe);
        let servers = pes.clone().filter_map(|pe| self.server(view, pe, ways).ok());
        if !view.is_single_active() {
            return servers.collect();
        }
        // The advertisers play no part in this count, so a segment that serves a prefix without
        // any serves every prefix.
        let contenders =
            pes.filter(|pe| self.reach(*pe).is_ok() && view.role_of(*pe) != Some(Role::Neither));
        active(servers, contenders.count()).into_iter().collect()
    }
}

/// A SID must take all that its group carries.
fn suiting(access: Access, ways: &[Way]) -> Result<Access, Unusable> {
    let traffic = ways.first().map(|way| way.traffic).unwrap_or_default();
    let suits = [Traffic::Both, traffic].contains(&Traffic::taken_by(access.service));
    suits.then_some(access).ok_or(Unusable::SidVersion)
}

/// The one PE that takes a single-active segment's traffic. A PE that does not send the P and B
/// bits is the primary if it advertises the route, and the backup if no other is left (RFC 7432
/// 14.1.1).
fn active(servers: impl Iterator<Item = Server>, contenders: usize) -> Option<Server> {
    let rank = |server: &Server| match server.role {
        Some(Role::Primary) => Some(if server.is_advertiser { 0 } else { 1 }),
        None if server.is_advertiser => Some(2),
        Some(Role::Backup) => Some(3),
        None if contenders == 1 => Some(4),
        None | Some(Role::Neither) => None,
    };
    servers
        .filter_map(|server| Some((rank(&server)?, server)))
        .min_by_key(|(rank, _)| *rank)
        .map(|(_, server)| server)
}
