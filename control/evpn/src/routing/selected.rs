//! What is selected for a prefix, for those who pass it on.

use std::collections::BTreeSet;
use std::net::IpAddr;

use plait_config::{Config, RouteSync};
use plait_net::{Esi, InterfaceId, IpNet, VrfId};

use super::candidate::Candidate;
use super::member::Member;
use super::select::Choice;
use super::{IpPath, Learned, Routing};

/// The tables whose selections go on to somebody, and their prefixes that may have changed.
pub struct Watch {
    vrfs: Vec<bool>,
    changed: BTreeSet<(VrfId, IpNet)>,
}

impl Watch {
    pub fn new(config: &Config) -> Self {
        let passes_on = |(id, vrf): (VrfId, &plait_config::Vrf)| {
            vrf.routing.ip_vpn || id != VrfId::UNDERLAY && vrf.routing.follows_kernel
        };
        let mut vrfs: Vec<bool> = VrfId::enumerate(&config.vrfs).map(passes_on).collect();
        for neighbor in config.bgp.all().filter(|neighbor| neighbor.has_unicast()) {
            vrfs[neighbor.vrf.index()] = true;
        }
        for interface in &config.interfaces {
            let sync = interface.segment.map(|id| config.segments[id.index()].route_sync);
            vrfs[interface.vrf.index()] |= sync == Some(RouteSync::Gateway);
        }
        Self { vrfs, changed: BTreeSet::new() }
    }

    pub fn covers(&self, vrf: VrfId) -> bool {
        self.vrfs.get(vrf.index()) == Some(&true)
    }

    #[inline]
    pub fn note(&mut self, vrf: VrfId, prefix: IpNet) {
        if self.covers(vrf) {
            self.changed.insert((vrf, prefix));
        }
    }

    pub fn len(&self) -> usize {
        self.changed.len()
    }

    pub fn next_change(&mut self) -> Option<(VrfId, IpNet)> {
        self.changed.pop_first()
    }
}

pub enum Selected<'a> {
    /// One of our addresses, or a host on a link.
    Address,
    /// A connected or static route.
    Configured,
    /// At least one.
    Learned(Vec<&'a Learned>),
    /// At least one route of other PEs, sorted.
    Remote(Vec<&'a IpPath>),
    /// A route in delayed deletion.
    Lingering,
}

impl Routing {
    pub(crate) fn selected(&self, vrf: VrfId, prefix: IpNet) -> Option<Selected<'_>> {
        let (rib, entry) = (&self.rib, self.rib.vrfs[vrf.index()].entries.get(prefix)?);
        if let Some(local) = rib.best_local(vrf, entry) {
            let is_route = matches!(
                local,
                Candidate::Connected(_) | Candidate::Static(_) | Candidate::Blackhole
            );
            return Some(if is_route { Selected::Configured } else { Selected::Address });
        }
        let learned = rib.best_learned(vrf, prefix, entry);
        if !learned.is_empty() {
            return Some(Selected::Learned(learned));
        }
        let mut paths: Vec<_> =
            rib.best_paths(vrf, prefix, entry).into_iter().map(|it| it.0).collect();
        paths.sort_unstable();
        if paths.is_empty() {
            return rib.select_evpn(vrf, prefix, entry).map(|_| Selected::Lingering);
        }
        Some(Selected::Remote(paths))
    }

    fn choice(&self, vrf: VrfId, prefix: IpNet) -> Option<Choice> {
        self.rib.select(vrf, prefix, self.rib.vrfs[vrf.index()].entries.get(prefix)?)
    }

    /// The gateways on our own links that a prefix leads to, sorted.
    pub(crate) fn gateways_of(&self, vrf: VrfId, prefix: IpNet) -> Vec<(InterfaceId, IpAddr)> {
        let members = self.choice(vrf, prefix).map(|choice| self.rib.members(vrf, &choice));
        members.unwrap_or_default().gateways().collect()
    }

    /// The interfaces that the next hops of a static or learned route lie on, up or not.
    pub(crate) fn next_hop_links(&self, vrf: VrfId, prefix: IpNet) -> Vec<InterfaceId> {
        let Some(Choice::Via(hops)) = self.choice(vrf, prefix) else { return Vec::new() };
        hops.iter()
            .filter_map(|hop| hop.interface.or_else(|| self.link_of(vrf, hop.address)))
            .collect()
    }

    /// Whether a prefix's packets all leave on our own links.
    pub(crate) fn delivers(&self, vrf: VrfId, prefix: IpNet) -> bool {
        let members = self.choice(vrf, prefix).map(|choice| self.rib.members(vrf, &choice));
        members.is_some_and(|members| {
            let mut all = members.shares().iter().map(|(member, _)| member);
            !members.is_empty()
                && all.all(|it| {
                    matches!(it, Member::Link(_) | Member::Host(..) | Member::Gateway(..))
                })
        })
    }

    /// Whether our own attachment to a segment works.
    pub(crate) fn has_attachment(&self, vrf: VrfId, esi: Esi) -> bool {
        self.rib.own_ce(vrf, esi, 0).is_some() || self.rib.own_links(vrf, esi).next().is_some()
    }

    /// What the kernel needs of an underlay prefix: the gateways, unless it gave us the route.
    pub fn kernel_gateways(&self, prefix: IpNet) -> Vec<(InterfaceId, IpAddr)> {
        match self.selected(VrfId::UNDERLAY, prefix) {
            Some(Selected::Learned(routes)) if routes[0].bgp.is_none() => Vec::new(),
            _ => self.gateways_of(VrfId::UNDERLAY, prefix),
        }
    }
}
