//! Verdicts in words that name the addresses concerned.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{Esi, VrfId, is_link_local};

use super::Explainer;
use crate::inquiry::Lack;
use crate::routing::candidate::Candidate;
use crate::routing::tracking::Scope;
use crate::routing::{Access, IpPath, NextHop, OverlayIndex, Unusable};

/// The protocol that finds an address's MAC.
pub fn resolution(address: IpAddr) -> &'static str {
    if address.is_ipv4() { "ARP" } else { "ND" }
}

impl Explainer<'_> {
    pub(super) fn flaw_of_path(&self, flaw: Unusable, path: &IpPath) -> String {
        match (flaw, path.index) {
            (Unusable::NoGateway, Some(OverlayIndex::Gateway(address))) => {
                format!(
                    "its gateway {address} is unresolved: it has no host route, and no {} entry",
                    resolution(address)
                )
            }
            (Unusable::NoStation, Some(OverlayIndex::Mac(mac))) => {
                format!("it has no label, and no RT-2 in the SBD has its Router's MAC {mac}")
            }
            _ => self.flaw(flaw, path.pe, path.esi, path.access.ok()),
        }
    }

    /// What is wrong with a PE's route, or with the PE as one of a segment's.
    pub fn flaw(
        &self,
        flaw: Unusable,
        pe: IpAddr,
        esi: Option<Esi>,
        access: Option<Access>,
    ) -> String {
        let layer = if self.rib.is_bridge(self.vrf) { "Ethernet" } else { "IP" };
        let lacking = |lack, kind| match self.inquiry.hint(lack, pe) {
            Some(hint) => format!("no {layer} A-D per {kind} route from {pe}: {hint}"),
            None => format!("no {layer} A-D per {kind} route from {pe}"),
        };
        let unreachable = |what, address| {
            let why = self.why_unreachable(VrfId::UNDERLAY, &NextHop::vtep(address));
            format!("its {what} is unreachable: {why}")
        };
        match (flaw, esi, access.and_then(Access::sid)) {
            (Unusable::NoPerEs | Unusable::NoEthernetPerEs, Some(esi), _) => {
                lacking(Lack::PerEs(esi), "ES")
            }
            (Unusable::NoPerEvi, Some(esi), _) => lacking(Lack::PerEvi(esi), "EVI"),
            (Unusable::NextHopUnreachable, ..) => unreachable("VTEP", pe),
            (Unusable::SidUnreachable, _, Some(sid)) => unreachable("SID", sid),
            (Unusable::NoVtep, ..) => {
                format!(
                    "this router has no IPv{} VTEP to reach {pe} from",
                    if pe.is_ipv4() { 4 } else { 6 }
                )
            }
            (Unusable::Ineligible, ..) => "its Prefix-SID attribute is not valid".into(),
            _ => flaw.to_string(),
        }
    }

    pub(super) fn why_unreachable(&self, vrf: VrfId, hop: &NextHop) -> String {
        let (address, table) = (hop.address, &self.config.vrf(vrf).name);
        let link = hop.interface.filter(|_| is_link_local(address));
        if self.rib.silent.contains(&(vrf, link, address)) {
            return format!("{address} does not answer BFD");
        }
        if let Some(down) = hop.interface.and_then(|id| (self.egress)(id).err()) {
            return down;
        }
        let Some((prefix, entry)) = self.rib.vrfs[vrf.index()].covering(address).next() else {
            return format!("no route in {table} covers {address}");
        };
        let cause = self.rib.candidates_of(entry).find_map(|candidate| match candidate {
            Candidate::Own => Some(format!("{address} is this router's own address")),
            Candidate::Blackhole => {
                Some(format!("the route {prefix}, which covers {address}, is a blackhole"))
            }
            Candidate::Connected(id) | Candidate::Neighbor(id) => {
                Some(format!("{address} is in {prefix}, but {}", (self.egress)(*id).err()?))
            }
            _ => None,
        });
        cause.unwrap_or_else(|| match (prefix.prefix_len(), hop.scope) {
            (0, Scope::Learned) => {
                format!("only a default route covers {address}, which does not count for a learned route")
            }
            _ => format!("the route {prefix} does not lead to it; see `plait explain {table} {address}`"),
        })
    }

    pub fn delayed_deletion(&self, until: Instant) -> String {
        let left = until.saturating_duration_since(self.now).as_secs_f64();
        format!("delayed deletion keeps it for {left:.1} s more, for another PE to advertise it")
    }
}
