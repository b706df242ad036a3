//! Why the packets for an address go where they do. It asks the functions that made the decisions,
//! and puts their verdicts into words.

mod chain;
mod prefix;
mod reasons;
mod segment;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use plait_api::{Address, Entry, Explanation, Hop, Outcome};
use plait_config::Config;
use plait_dataplane::Target;
use plait_net::{Esi, InterfaceId, IpNet, Mac, VrfId};

use super::Routing;
use super::candidate::Candidate;
use super::destination::Destination;
use super::rib::Rib;
use crate::{Evpn, Inquiry};

/// The ports that an interface or a circuit sends on, or why there are none.
pub type Egress<'a> = &'a dyn Fn(InterfaceId) -> Result<Vec<String>, String>;

/// All that an explanation is drawn from.
pub(crate) struct Explainer<'a> {
    pub evpn: &'a Evpn,
    pub config: &'a Config,
    pub inquiry: &'a Inquiry,
    /// The VRF or MAC-VRF in question.
    pub vrf: VrfId,
    pub now: Instant,
    rib: &'a Rib,
    egress: Egress<'a>,
}

impl Evpn {
    /// The answer to a finished inquiry, but for its sessions and its flow.
    pub fn explain(
        &self,
        now: Instant,
        vrf: VrfId,
        inquiry: &Inquiry,
        egress: Egress<'_>,
    ) -> Explanation {
        let (config, rib) = (&*self.config, &self.routing.rib);
        let explainer = Explainer { evpn: self, config, inquiry, vrf, now, rib, egress };
        match (inquiry.address, config.bridge_of(vrf)) {
            (Address::Mac(mac), Some(bridge)) => explainer.mac(bridge, mac),
            _ => explainer.prefixes(),
        }
    }
}

impl Explainer<'_> {
    /// An entry with only the routes for it that were not imported or not kept.
    pub fn bare_entry(&self, key: Address) -> Entry {
        let ignored = self.inquiry.ignored.get(&key).cloned().unwrap_or_default();
        Entry {
            key,
            used: false,
            sources: ignored.sources.into_iter().map(|(_, source)| source).collect(),
            unlisted: ignored.unlisted,
            segments: Vec::new(),
            next_hops: Vec::new(),
        }
    }

    pub fn answer(
        &self,
        (outcome, summary): (Outcome, String),
        entries: Vec<Entry>,
    ) -> Explanation {
        Explanation {
            table: self.config.vrf(self.vrf).name.clone(),
            address: self.inquiry.address,
            outcome,
            summary,
            entries,
            flood: Vec::new(),
            sessions: Vec::new(),
            flow: None,
        }
    }

    /// What some next hops come to. `by` tells whose they are.
    pub fn verdict(hops: &[Hop], by: &str) -> (Outcome, String) {
        let (lost, problem) = loss(hops);
        match problem {
            None => (Outcome::Forwarded, format!("forwarded {by}")),
            Some(problem) if lost > 1.0 - 1e-9 => (Outcome::Dropped, format!("dropped: {problem}")),
            Some(problem) => {
                let summary = format!("{:.0}% of the flows are dropped: {problem}", lost * 100.0);
                (Outcome::PartlyDropped, summary)
            }
        }
    }
}

/// The share of the flows that some hops lose, and the first reason for that.
fn loss(hops: &[Hop]) -> (f64, Option<&str>) {
    if hops.is_empty() {
        return (1.0, Some("no next hop is left"));
    }
    let parts = hops.iter().filter(|hop| hop.next_hop.share > 0.0).map(|hop| {
        let (lost, problem) = match (&hop.next_hops[..], &hop.problem) {
            ([], Some(problem)) => (1.0, Some(problem.as_str())),
            ([], None) => (0.0, None),
            (further, _) => loss(further),
        };
        (lost * hop.next_hop.share, problem)
    });
    parts.fold((0.0, None), |(sum, first), (lost, problem)| (sum + lost, first.or(problem)))
}

impl Routing {
    /// The segments that the routes which cover a prefix name.
    pub(crate) fn segments_covering(&self, vrf: VrfId, prefix: Option<IpNet>) -> BTreeSet<Esi> {
        let entries = prefix.iter().flat_map(|it| self.rib.vrfs[vrf.index()].covering(it.addr()));
        entries
            .flat_map(|(_, entry)| self.rib.candidates_of(entry))
            .filter_map(Candidate::esi)
            .collect()
    }

    /// The longest match that the data plane has.
    fn installed(&self, vrf: VrfId, address: IpAddr) -> Option<(IpNet, &Destination)> {
        let mut entries = self.rib.vrfs.get(vrf.index())?.covering(address);
        entries
            .find_map(|(prefix, entry)| Some((prefix, self.destinations.get(entry.destination?)?)))
    }

    /// The prefix at which a worker has found this target for an address, unless that has changed.
    pub fn matched(&self, vrf: VrfId, address: IpAddr, target: Target) -> Option<IpNet> {
        self.installed(vrf, address).filter(|(_, it)| it.target == target).map(|(prefix, _)| prefix)
    }

    /// The neighbour on the way to an address that has this Ethernet address.
    pub fn neighbor_toward(
        &self,
        (vrf, address): (VrfId, IpAddr),
        interface: InterfaceId,
        mac: Mac,
    ) -> Option<IpAddr> {
        let group = self.installed(vrf, address).and_then(|(_, it)| it.group.as_ref());
        let gateways = group.iter().flat_map(|group| group.working.gateways()).map(|(_, it)| it);
        gateways.chain([address]).find(|it| self.fib.mac(interface, *it) == Some(mac))
    }
}
