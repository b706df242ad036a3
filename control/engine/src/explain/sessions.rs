//! The BGP sessions that may be why a table lacks a route.

use std::time::Instant;

use plait_api::SessionProblem;
use plait_bgp::{Family, NeighborStatus, State};
use plait_net::{IpNet, VrfId};

use crate::Engine;

impl Engine {
    /// `prefix` is `None` for a MAC.
    pub(super) fn session_problems(
        &self,
        now: Instant,
        vrf: VrfId,
        prefix: Option<IpNet>,
    ) -> Vec<SessionProblem> {
        let [unicast, vpn] = match prefix {
            Some(IpNet::V6(_)) => [Family::IPV6_UNICAST, Family::VPNV6],
            _ => [Family::IPV4_UNICAST, Family::VPNV4],
        };
        let problems = self.speaker.neighbors(now).into_iter().filter_map(|status| {
            let is_wanted = |family: &Family| match *family {
                Family::EVPN => vrf != VrfId::UNDERLAY,
                family if family == vpn => self.config.vrf(vrf).routing.ip_vpn,
                family => family == unicast && status.vrf == vrf,
            };
            let families = self.speaker.settings(status.peer).families.iter();
            let wanted: Vec<_> = families.map(|it| Family::from(*it)).filter(is_wanted).collect();
            Some(SessionProblem {
                neighbor: status.address,
                interface: status.interface.map(|id| self.config.interface_name(id).into()),
                problem: problem(&status, &wanted).filter(|_| !wanted.is_empty())?,
            })
        });
        problems.collect()
    }
}

fn problem(status: &NeighborStatus, wanted: &[Family]) -> Option<String> {
    let cause = status.last_error.as_ref().map(|error| format!(": {error}")).unwrap_or_default();
    let agreed = status.capabilities.as_ref().map_or(&[][..], |it| &it.families);
    Some(if status.is_restarting {
        format!("it is restarting, and its routes are stale{cause}")
    } else if status.state != State::Established {
        format!("the session is down ({}){cause}", status.state)
    } else if let Some(family) = wanted.iter().find(|family| !agreed.contains(family)) {
        format!("it has not agreed to the family {family}")
    } else if status.backlog_messages > 0 {
        format!("{} of its UPDATEs wait to be applied", status.backlog_messages)
    } else if status.refusals_forgotten > 0 {
        let count = status.refusals_forgotten;
        format!(
            "{count} of its routes were looped, rejected or faulty, and are no longer remembered"
        )
    } else {
        return None;
    })
}
