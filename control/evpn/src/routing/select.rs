//! From a prefix's candidates to its choice.

use std::net::IpAddr;
use std::sync::Arc;

use plait_bgp::retain_multipath;
use plait_net::{Esi, InterfaceId, IpNet, Mac, Service, VrfId};

use super::aliasing::{Advertiser, Traffic};
use super::candidate::Candidate;
use super::member::Member;
use super::rib::{Entry, Rib};
use super::tracking::NextHop;
use super::{Access, IpPath, OverlayIndex, Unusable, Weight};

/// Where a prefix leads, in terms that outlast the failure of a PE or a link.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Choice {
    Fixed(Member),
    Via(Arc<[NextHop]>),
    /// Sorted, without repeats.
    Evpn(Vec<Way>),
}

/// What an EVPN route contributes to a choice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Way {
    /// `None` if the route stands alone.
    pub esi: Option<Esi>,
    /// `None` if the route can only point at its segment.
    pub advertiser: Option<Advertiser>,
    pub weight: Option<Weight>,
    /// What a withdrawn route had as its VNI or label. An anycast segment has no other.
    pub service: Option<Service>,
    /// In place of an advertiser: the PE, and what its route resolves through.
    pub index: Option<(IpAddr, OverlayIndex)>,
    /// Only without an ESI.
    pub anycast: Option<IpAddr>,
    /// Whether the advertiser leaves its Router's MAC to the A-D routes.
    pub lacks_mac: bool,
    /// The route's Ethernet tag, if the segment is ours.
    pub tag: u32,
    /// One IP version only where that matters, so that both can share a group elsewhere.
    pub traffic: Traffic,
}

impl Way {
    pub fn to_segment(esi: Esi, service: Option<Service>) -> Self {
        Self { esi: Some(esi), service, ..Self::default() }
    }

    pub fn pe(&self) -> Option<IpAddr> {
        self.advertiser.map(|(pe, _)| pe).or(self.index.map(|(pe, _)| pe))
    }

    /// The VNI, label or SID that its route has or had.
    pub fn named_service(&self) -> Option<Service> {
        self.advertiser.map(|(_, access)| access.service).or(self.service)
    }

    /// How to reach its advertiser, with this Router's MAC if the route has none.
    pub fn access(&self, routers_mac: Option<Mac>) -> Option<Access> {
        let (_, access) = self.advertiser?;
        if self.lacks_mac { routers_mac.map(|mac| Access { mac, ..access }) } else { Some(access) }
    }
}

impl Rib {
    pub fn select(&self, vrf: VrfId, prefix: IpNet, entry: &Entry) -> Option<Choice> {
        let Some(local) = self.best_local(vrf, entry) else {
            return self
                .select_learned(vrf, prefix, entry)
                .or_else(|| self.select_evpn(vrf, prefix, entry));
        };
        Some(match *local {
            Candidate::Own => Choice::Fixed(Member::Local),
            Candidate::Connected(interface) => Choice::Fixed(Member::Link(interface)),
            Candidate::Neighbor(interface) => Choice::Fixed(Member::Host(interface, prefix.addr())),
            Candidate::Station(irb, mac) => Choice::Fixed(Member::Station(irb, mac)),
            Candidate::Static(ref hops) => Choice::Via(hops.clone()),
            _ => Choice::Fixed(Member::Blackhole),
        })
    }

    /// The best usable candidate that no routing protocol has brought.
    pub fn best_local<'a>(&'a self, vrf: VrfId, entry: &'a Entry) -> Option<&'a Candidate> {
        self.candidates_of(entry)
            .filter(|candidate| {
                !candidate.is_from_evpn()
                    && !matches!(candidate, Candidate::Learned(_))
                    && self.check_local(vrf, candidate).is_ok()
            })
            .min()
    }

    pub fn check_local(&self, vrf: VrfId, candidate: &Candidate) -> Result<(), Unusable> {
        match candidate {
            Candidate::Connected(interface) | Candidate::Neighbor(interface)
                if !self.is_up(*interface) =>
            {
                Err(Unusable::InterfaceDown)
            }
            Candidate::Static(hops) if hops.iter().all(|hop| self.tracked(vrf, hop).is_none()) => {
                Err(Unusable::NextHopUnreachable)
            }
            Candidate::Learned(route) if self.tracked(vrf, &route.hop).is_none() => {
                Err(Unusable::NextHopUnreachable)
            }
            _ => Ok(()),
        }
    }

    pub fn select_evpn(&self, vrf: VrfId, prefix: IpNet, entry: &Entry) -> Option<Choice> {
        let mut ways: Vec<Way> =
            self.best_paths(vrf, prefix, entry).into_iter().map(|(_, way)| way).collect();
        if ways.is_empty() {
            ways.extend(
                self.candidates_of(entry)
                    .filter_map(|candidate| self.lingering(vrf, prefix, candidate)),
            );
        }
        ways.sort_unstable();
        ways.dedup();
        // What a peer has on a link of ours, we have too (IP aliasing 4.2).
        match ways.iter().find_map(|way| self.on_own_link(vrf, way.esi?, prefix)) {
            Some(interface) => Some(Choice::Fixed(Member::Link(interface))),
            None => (!ways.is_empty()).then_some(Choice::Evpn(ways)),
        }
    }

    /// The usable EVPN routes that are equally best.
    pub fn best_paths<'a>(
        &'a self,
        vrf: VrfId,
        prefix: IpNet,
        entry: &'a Entry,
    ) -> Vec<(&'a IpPath, Way)> {
        let usable = |candidate: &'a Candidate| match candidate {
            Candidate::Evpn(path) => Some((path, self.way(vrf, prefix, path).ok()?)),
            _ => None,
        };
        let mut paths: Vec<_> = self.candidates_of(entry).filter_map(usable).collect();
        if paths.len() > 1 {
            // A host that has moved is where it was seen last (RFC 7432 15).
            let latest = paths.iter().filter_map(|(path, _)| path.sequence).max().unwrap_or(0);
            paths.retain(|(path, _)| path.sequence.unwrap_or(0) == latest);
            prefer_evpn(&mut paths);
            retain_multipath(&mut paths, |(path, _)| path.preference);
            // Routes that differ in their anycast VTEP may not use one (anycast multihoming 5.1, 3a).
            if paths.iter().any(|(_, way)| way.anycast != paths[0].1.anycast) {
                paths.retain(|(_, way)| !self.needs_anycast(vrf, way));
            }
        }
        paths
    }

    /// Resolves an EVPN route (IP aliasing 5.3).
    pub fn way(&self, vrf: VrfId, prefix: IpNet, path: &IpPath) -> Result<Way, Unusable> {
        if !path.preference.is_eligible() {
            return Err(Unusable::Ineligible);
        }
        self.reach(path.pe)?;
        let bare = Way { weight: path.weight, anycast: path.anycast, ..Way::default() };
        if let Some(index) = path.index {
            let way = Way { index: Some((path.pe, index)), ..bare };
            return match index {
                _ if !self.indexed_members(vrf, &way).is_empty() => Ok(way),
                OverlayIndex::Gateway(_) => Err(Unusable::NoGateway),
                OverlayIndex::Mac(_) => Err(Unusable::NoStation),
            };
        }
        let alone = |access| {
            self.reach_with(path.pe, access)?;
            Ok(Way { advertiser: Some((path.pe, access)), ..bare })
        };
        let Some(esi) = path.esi else { return path.access.and_then(alone) };
        let way = self.advertised_way(vrf, prefix, esi, path);
        if self.is_served(vrf, prefix, esi, way) {
            Ok(way)
        } else if self.views.get(&(esi, vrf)).is_some_and(|view| !view.per_es.is_empty()) {
            Err(Unusable::NoPe)
        } else if path.sequence.is_some() && self.any_per_es.contains_key(&(esi, path.pe)) {
            // A PE from before IP aliasing has A-D routes for its bridges only.
            path.access.and_then(alone)
        } else {
            Err(Unusable::NoPerEs)
        }
    }

    /// The way of a route in delayed deletion.
    pub fn lingering(&self, vrf: VrfId, prefix: IpNet, candidate: &Candidate) -> Option<Way> {
        let esi = candidate.esi().filter(|_| match candidate {
            Candidate::Evpn(path) => path.preference.is_eligible() && self.lost.contains(&path.pe),
            _ => true,
        })?;
        let (service, tag) = match candidate {
            Candidate::Evpn(path) => (path.service, path.tag),
            Candidate::Withdrawn { service, tag, .. } => (*service, *tag),
            _ => return None,
        };
        let way = Way { service, ..self.segment_way(vrf, prefix, esi, tag) };
        self.is_served(vrf, prefix, esi, way).then_some(way)
    }

    /// The way of a route with an ESI, whether or not anybody serves it.
    pub fn advertised_way(&self, vrf: VrfId, prefix: IpNet, esi: Esi, path: &IpPath) -> Way {
        let incomplete = || path.service.map(|service| Access { service, mac: Mac::default() });
        Way {
            advertiser: path.access.ok().or_else(incomplete).map(|access| (path.pe, access)),
            lacks_mac: path.access == Err(Unusable::NoRoutersMac),
            weight: path.weight,
            ..self.segment_way(vrf, prefix, esi, path.tag)
        }
    }

    fn segment_way(&self, vrf: VrfId, prefix: IpNet, esi: Esi, tag: u32) -> Way {
        let is_parted = self.views.get(&(esi, vrf)).is_some_and(|view| view.parts_versions());
        Way {
            tag: self.own_segment(esi).map_or(0, |_| tag),
            traffic: if is_parted { Traffic::to(prefix) } else { Traffic::Both },
            ..Way::to_segment(esi, None)
        }
    }

    /// Whether this PE or another can deliver a prefix's packets to a segment.
    fn is_served(&self, vrf: VrfId, prefix: IpNet, esi: Esi, way: Way) -> bool {
        self.own_ce(vrf, esi, way.tag).is_some()
            || self.on_own_link(vrf, esi, prefix).is_some()
            || !self.remote_servers(vrf, esi, &[way]).is_empty()
    }

    /// The working interface of our own segment whose subnet holds a prefix.
    fn on_own_link(&self, vrf: VrfId, esi: Esi, prefix: IpNet) -> Option<InterfaceId> {
        self.own_links(vrf, esi).find(|interface| {
            self.interfaces[interface.index()].subnets.iter().any(|subnet| subnet.contains(&prefix))
        })
    }

    /// The working interfaces of our own segment.
    pub fn own_links(&self, vrf: VrfId, esi: Esi) -> impl Iterator<Item = InterfaceId> {
        let interfaces = self.own_segment(esi).into_iter().flat_map(|segment| &segment.interfaces);
        interfaces
            .copied()
            .filter(move |id| self.is_up(*id) && self.interfaces[id.index()].vrf == vrf)
    }

    /// Whether a tunnel can reach a PE, and its SID if it has one (RFC 9252 5).
    pub fn reach_with(&self, pe: IpAddr, access: Access) -> Result<(), Unusable> {
        self.reach(pe)?;
        access.sid().map_or(Ok(()), |sid| self.reach(sid).or(Err(Unusable::SidUnreachable)))
    }

    /// Whether tunnels can reach a PE.
    pub fn reach(&self, pe: IpAddr) -> Result<(), Unusable> {
        if !self.vteps.iter().any(|vtep| vtep.is_ipv6() == pe.is_ipv6()) {
            return Err(Unusable::NoVtep);
        }
        self.tracked(VrfId::UNDERLAY, &NextHop::vtep(pe))
            .map(drop)
            .ok_or(Unusable::NextHopUnreachable)
    }
}

/// An EVPN route says more, so an IP-VPN route must outrank them all (L3 multihoming 3.8.1).
fn prefer_evpn(paths: &mut Vec<(&IpPath, Way)>) {
    if paths.iter().any(|(path, _)| path.is_vpn) {
        let evpn: Vec<_> =
            paths.iter().filter(|it| !it.0.is_vpn).map(|it| it.0.preference).collect();
        paths.retain(|(path, _)| {
            !path.is_vpn || evpn.iter().all(|it| path.preference.outranks(*it))
        });
    }
}
