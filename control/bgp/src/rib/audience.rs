//! Which routes one neighbour gets, and with which attributes (RFC 4271 5.1 and 9.2, RFC 4456 6
//! and 8, RFC 8950 4).

use std::net::IpAddr;

use plait_config::Neighbor;
use plait_net::is_link_local;

use super::Targets;
use super::table::{Offer, Reach};
use crate::codec::{MAX_EXTENDED_LEN, MAX_MESSAGE_LEN, Peering, Template};
use crate::session::Identity;
use crate::{Attributes, Capabilities, Family, Nlri, Path, PeerId, graceful_shutdown, policy};

/// The far end of a session.
#[derive(Clone, Copy)]
pub(crate) struct Audience<'a> {
    pub local: &'a Identity,
    pub peer: PeerId,
    pub config: &'a Neighbor,
    pub peering: &'a Peering,
    pub capabilities: &'a Capabilities,
    /// Our end of the session.
    pub address: Option<IpAddr>,
    pub targets: &'a Targets,
}

/// The rule of the export policy that accepted a route, if there is a policy.
pub(crate) type Admission = Option<usize>;

impl Audience<'_> {
    /// `None` if the route is not for this neighbour.
    pub fn admit(&self, nlri: &Nlri, offer: &Offer) -> Option<Admission> {
        let (family, families) = (nlri.family(), &self.capabilities.families);
        let needed = if self.peering.is_external() { Reach::Anybody } else { Reach::OurAs };
        let is_unwanted = || {
            family.has_targets()
                && families.contains(&Family::RTC)
                && !self.targets.admit(&offer.attributes)
        };
        if !families.contains(&family)
            || offer.source.sender() == Some(self.peer)
            || offer.reach < needed
            || offer.source.path().is_some_and(|path| !self.may_hear(path))
            || is_unwanted()
        {
            return None;
        }
        match (nlri, &self.config.export) {
            (Nlri::Unicast { prefix }, Some(export)) => {
                policy::accepting(export, *prefix, &offer.attributes).map(Some)
            }
            _ => Some(None),
        }
    }

    fn may_hear(&self, path: &Path) -> bool {
        if self.reflects(path) {
            path.source.is_client || self.config.reflector_client
        } else {
            self.local.is_transit
        }
    }

    fn reflects(&self, path: &Path) -> bool {
        !path.source.external && !self.peering.is_external()
    }

    /// `None` if the attributes are too large for this session, or it can carry no next hop.
    pub fn template(
        &self,
        family: Family,
        offer: &Offer,
        admission: Admission,
    ) -> Option<Template> {
        let is_external = self.peering.is_external();
        let mut attributes = Attributes::clone(&offer.attributes);
        attributes.next_hop = self.next_hop(family, offer)?;
        if let Some(path) = offer.source.path() {
            attributes.pass_unknown();
            if self.reflects(path) {
                attributes.originator_id.get_or_insert(path.source.router_id);
                attributes.cluster_list.insert(0, self.local.cluster_id);
            } else if is_external {
                attributes.leave_as();
            }
        } else if is_external && !attributes.as_path.0.is_empty() {
            // It has come from a CE's AS (RFC 4271 5.1.4).
            attributes.med = None;
        }
        if let Some((export, rule)) = self.config.export.as_ref().zip(admission) {
            policy::apply(
                &export.rules[rule],
                &mut attributes,
                is_external.then_some(self.local.asn),
            );
        }
        let limit =
            if self.capabilities.extended_messages { MAX_EXTENDED_LEN } else { MAX_MESSAGE_LEN };
        let encode = |it: &Attributes| Template::for_family(family, it, self.peering, limit).ok();
        let is_marked = self.local.is_draining && draws_traffic(family, offer, &attributes);
        let marked = is_marked.then(|| encode(&graceful_shutdown::marked(&attributes)));
        // A route that has no room for the mark is better sent without than withdrawn.
        marked.flatten().or_else(|| encode(&attributes))
    }

    /// That of a VPN route is where its tunnel ends, so it is kept even toward another AS.
    fn next_hop(&self, family: Family, offer: &Offer) -> Option<IpAddr> {
        let given = offer.attributes.next_hop;
        let is_reflected = offer.source.path().is_some_and(|path| self.reflects(path));
        let next_hop = match family {
            Family::EVPN => return Some(given),
            Family::RTC => return Some(self.address.unwrap_or(given)),
            _ if family.has_targets() || is_reflected && !is_link_local(given) => given,
            _ => {
                let mut own = self.address.iter().chain(&self.config.next_hops).copied();
                let alike = own.find(|own| own.is_ipv4() == (family == Family::IPV4_UNICAST));
                alike.or(self.address.filter(IpAddr::is_ipv6))?
            }
        };
        let is_extended = family.afi == 1 && next_hop.is_ipv6();
        (!is_extended || self.capabilities.extended_next_hop.contains(&family)).then_some(next_hop)
    }
}

/// A route that we pass on with its next hop brings us no packets, and must keep its preference.
fn draws_traffic(family: Family, offer: &Offer, sent: &Attributes) -> bool {
    family != Family::RTC
        && (offer.source.path().is_none() || sent.next_hop != offer.attributes.next_hop)
}
