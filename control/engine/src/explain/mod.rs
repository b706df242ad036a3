//! Answers to `explain`. BGP's routes are searched a slice at a time, and the rest is one lookup.

mod flow;
mod sessions;
mod steps;

use std::time::Instant;

use plait_api::{Address, Explanation, Question};
use plait_bgp::Bookmark;
use plait_config::Config;
use plait_evpn::{Inquiry, Readiness};
use plait_net::{InterfaceId, VrfId, is_link_local, is_unicast};

use crate::Engine;

/// How many routes one slice looks at, which takes about as long as a step.
const SLICE: usize = 256;

/// How far the search for an answer has come. It names no table by its number, so the
/// configuration may change meanwhile.
#[derive(Debug, Clone)]
pub struct Search {
    inquiry: Inquiry,
    place: Bookmark,
}

/// What a slice of work on a question gives.
#[derive(Debug)]
pub enum Progress {
    /// Ask again with this.
    More(Box<Search>),
    /// The answer.
    Done(Box<Explanation>),
}

impl Engine {
    /// Does a slice of the work on a question. The error tells what is wrong with that.
    pub fn explain(
        &self,
        now: Instant,
        question: &Question,
        search: Option<Box<Search>>,
    ) -> Result<Progress, String> {
        let vrf = table(&self.config, question)?;
        let packet = question.flow.map(|it| flow::packet(question.address, it)).transpose()?;
        let mut search = search.unwrap_or_else(|| {
            let inquiry = self.evpn.inquire(vrf, question.address);
            Box::new(Search { inquiry, place: Bookmark::default() })
        });
        let Search { inquiry, place } = &mut *search;
        let within = question.address.prefix();
        let next = self
            .speaker
            .search(*place, within, SLICE, |find| self.evpn.consider(inquiry, vrf, find));
        if let Some(next) = next {
            *place = next;
            return Ok(Progress::More(search));
        }
        let mut answer = self.evpn.explain(now, vrf, inquiry, &|id| self.egress(id));
        answer.sessions = self.session_problems(now, vrf, within);
        answer.flow = packet.map(|packet| self.path_of(vrf, &answer, &packet));
        Ok(Progress::Done(Box::new(answer)))
    }

    /// The ports that an interface or a circuit sends on, or why there are none. An IRB has none.
    fn egress(&self, id: InterfaceId) -> Result<Vec<String>, String> {
        let config = &self.config;
        let (link, segment, is_up) = match config.circuit(id) {
            Some(circuit) => (Some(circuit.link), circuit.segment, self.evpn.is_circuit_up(id)),
            None => {
                let interface = &config.interfaces[id.index()];
                (interface.link, interface.segment, self.evpn.routing().is_up(id))
            }
        };
        let Some(link) = link else { return Ok(Vec::new()) };
        let (name, link) = (&config.links[link.index()].name, &self.links[link.index()]);
        if is_up {
            return Ok(link
                .sending()
                .iter()
                .map(|port| config.ports[port.index()].name.clone())
                .collect());
        }
        let of_segment =
            segment.and_then(|id| self.evpn.segment(id).describe(config, Vec::new()).reason);
        let reason = of_segment.unwrap_or_else(|| match link.readiness() {
            Readiness::NoCarrier => format!("{name} has no carrier"),
            Readiness::NoPartner => format!("{name} has no LACP partner"),
            Readiness::Forwarding if segment.is_some() => "another PE is the DF".into(),
            _ => format!("{name} is coming up"),
        });
        Err(format!("{} is down: {reason}", config.interface_name(id)))
    }
}

/// The VRF or MAC-VRF that a question is about.
fn table(config: &Config, Question { table, address, .. }: &Question) -> Result<VrfId, String> {
    if let Address::Ip(host) = *address
        && (!is_unicast(host) || is_link_local(host))
    {
        let hint =
            if host.is_multicast() { ". For a group, see `plait show multicast`" } else { "" };
        return Err(format!("{host} is not an address that unicast routes lead to{hint}"));
    }
    let wants_bridge = matches!(address, Address::Mac(_));
    let fitting =
        || config.all_vrfs().filter(|(id, _)| config.bridge_of(*id).is_some() == wants_bridge);
    if let Some((id, _)) = fitting().find(|(_, vrf)| vrf.name == *table) {
        return Ok(id);
    }
    let names = fitting().map(|(_, vrf)| vrf.name.as_str());
    Err(match (config.all_vrfs().any(|(_, vrf)| vrf.name == *table), wants_bridge) {
        (true, true) => format!("{table} is a VRF, so it takes an IP address or a prefix"),
        (true, false) => format!("{table} is a bridge, so it takes a MAC"),
        (false, true) => unknown("bridge", table, names),
        (false, false) => unknown("VRF", table, names),
    })
}

/// Says that nothing of a kind has a name, and what names there are.
pub(crate) fn unknown<'a>(
    kind: &str,
    name: &str,
    mut names: impl Iterator<Item = &'a str>,
) -> String {
    let first: Vec<_> = names.by_ref().take(12).collect();
    let known = match (first.join(", "), names.count()) {
        (none, _) if none.is_empty() => "none".into(),
        (all, 0) => all,
        (some, more) => format!("{some} and {more} more"),
    };
    format!("no {kind} is named {name:?}. This router has {known}")
}
