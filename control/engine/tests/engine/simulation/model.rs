//! Who should reach whom, by the cables and the plan alone. It knows nothing of routes.

use std::collections::BTreeSet;

use super::plan::{Host, Kind, Plan, Port};
use super::probe::{Probe, Target};

/// What is out of order.
#[derive(Debug, Clone, Default)]
pub struct Outages {
    /// PEs and reflectors.
    pub stopped: BTreeSet<u8>,
    pub unplugged: BTreeSet<(u8, Port)>,
    /// The model ignores these: a drain may cost no host its service.
    pub drained: BTreeSet<u8>,
}

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub plan: &'a Plan,
    pub outages: &'a Outages,
}

impl Model<'_> {
    pub fn works(self, pe: u8, port: Port) -> bool {
        !self.outages.stopped.contains(&pe) && !self.outages.unplugged.contains(&(pe, port))
    }

    pub fn is_on_core(self, speaker: u8) -> bool {
        (0..self.plan.uplinks).any(|uplink| self.works(speaker, Port::Uplink(uplink)))
    }

    /// The PEs that a host sends to. One that is cut off from the core is left by CEs that can.
    fn entries(self, host: Host) -> impl Iterator<Item = u8> {
        let site = &self.plan.sites[host.site];
        site.pes.iter().copied().filter(move |pe| {
            self.works(*pe, Port::Site(host.site))
                && (self.is_on_core(*pe) || site.kind == Kind::SingleHomed)
        })
    }

    /// The PEs that can send to a host. A routed link stays up without the core.
    fn exits(self, host: Host) -> impl Iterator<Item = u8> {
        let site = &self.plan.sites[host.site];
        let is_routed_link =
            move |pe: &u8| site.is_layer3() && self.works(*pe, Port::Site(host.site));
        self.entries(host).chain(site.pes.iter().copied().filter(is_routed_link))
    }

    fn has_way(self, from: Host, to: u8) -> bool {
        self.entries(from).any(|pe| pe == to || self.is_on_core(pe) && self.is_on_core(to))
    }

    /// Whether the fabric owes a host a copy of a probe.
    pub fn owes(self, probe: &Probe, host: Host) -> bool {
        let (plan, from) = (self.plan, probe.from);
        let is_bridged = host.net == from.net && host.site != from.site;
        let is_routed = host.net != from.net
            && host.net.tenant == from.net.tenant
            && plan.has_gateway(host.net)
            && plan.has_gateway(from.net);
        let is_meant = match probe.target {
            Target::Host(to) => to == host && (is_bridged || is_routed),
            Target::Behind(to) => {
                let site = &plan.sites[to.site];
                let is_known = site.advertisers.iter().any(|pe| self.has_way(from, *pe));
                to == host && is_routed && is_known && !site.unrouted.contains(&to.net)
            }
            Target::Broadcast => is_bridged,
            Target::Group => is_routed && host.joins_groups,
        };
        let is_served = plan.serves(from) && plan.serves(host);
        is_meant && is_served && self.exits(host).any(|pe| self.has_way(from, pe))
    }
}
