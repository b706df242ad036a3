//! Each PE of a segment, with its share or the reason that it has none.

use std::collections::BTreeSet;
use std::net::IpAddr;

use plait_api::{Aliasing, AliasingPe};
use plait_net::Esi;

use super::Explainer;
use crate::inquiry::Lack;
use crate::routing::aliasing::{SegmentView, Server, weigh};
use crate::routing::anycast::Unicast;
use crate::routing::{Role, Unusable, Way};

impl Explainer<'_> {
    /// `pes` are all that advertise the entry with this ESI. If `is_local`, our own link takes it.
    pub fn segment(
        &self,
        esi: Esi,
        ways: &[Way],
        pes: impl Iterator<Item = IpAddr>,
        used: bool,
        is_local: bool,
    ) -> Aliasing {
        let empty = SegmentView::default();
        let view = self.rib.views.get(&(esi, self.vrf)).unwrap_or(&empty);
        let anycast = self.rib.anycast_of(esi, view);
        let mut servers = self.rib.remote_servers(self.vrf, esi, ways);
        servers.retain(|_| !is_local);
        let pes: BTreeSet<IpAddr> = pes
            .chain(view.pes())
            .chain(view.seen.iter().copied())
            .chain(self.inquiry.senders(Lack::PerEs(esi)))
            .collect();
        let describe = |address| {
            let share = weigh(&servers).find(|(it, _)| it.pe == address).map(|(_, share)| share);
            let is_behind_anycast = servers.iter().any(|it| anycast == Some(Ok(it.pe)))
                && view.per_es_of(address).is_some()
                && self.rib.reach(address).is_ok();
            let unused = (share.is_none() && !is_behind_anycast).then(|| {
                match self.flaw_of_pe(esi, view, address, ways) {
                    Some(flaw) => flaw,
                    None if is_local => "this PE delivers to the segment itself".into(),
                    None => self.passed_over(esi, view, address, &servers),
                }
            });
            AliasingPe {
                address,
                share: (!is_behind_anycast).then(|| share.unwrap_or(0.0)),
                unused,
            }
        };
        let own = self
            .evpn
            .segments
            .find(esi)
            .map(|id| self.evpn.segment(id).describe(self.config, Vec::new()));

        Aliasing {
            esi,
            used,
            mode: view.per_es.first().map(|_| view.mode().into()),
            local_unused: own.as_ref().and_then(|own| own.reason.clone()),
            local: own.map(|own| own.name),
            anycast_vtep: anycast.and_then(Result::ok),
            anycast_unused: anycast.and_then(Result::err).map(|why| why.to_string()),
            pes: pes.into_iter().map(describe).collect(),
        }
    }

    fn flaw_of_pe(&self, esi: Esi, view: &SegmentView, pe: IpAddr, ways: &[Way]) -> Option<String> {
        let is_anycast =
            self.rib.anycast_of(esi, view).is_some_and(|it| it != Err(Unicast::Disagreement));
        let flaw = match view.per_es_of(pe) {
            // An anycast segment needs no A-D per EVI route.
            Some(_) if is_anycast => self.rib.reach(pe).err()?,
            _ => self.rib.server(view, pe, ways).err()?,
        };
        let per_evi = view.per_evi_of(pe).map(|route| route.access);
        let own = ways.iter().filter(|way| way.pe() == Some(pe)).find_map(|way| way.access(None));
        let words = self.flaw(flaw, pe, Some(esi), per_evi.and_then(Result::ok).or(own));
        Some(match per_evi {
            Some(Err(other)) if other == flaw => {
                format!("its A-D per EVI route cannot be used: {words}")
            }
            _ => words,
        })
    }

    /// Why a PE with which nothing is wrong gets no flows.
    fn passed_over(&self, esi: Esi, view: &SegmentView, pe: IpAddr, servers: &[Server]) -> String {
        if self.rib.own_links(self.vrf, esi).next().is_some() {
            return "it does not advertise the route, and knows no more of the segment than this PE".into();
        }
        match (self.rib.anycast_of(esi, view), servers.first()) {
            (Some(_), Some(first)) if first.is_advertiser && !view.is_single_active() => {
                "the PEs disagree on the anycast VTEP or the label, so only the route's advertisers serve".into()
            }
            (Some(_), _) if !view.is_single_active() => {
                format!("its A-D per ES route cannot be used: {}", Unusable::NoRoutersMac)
            }
            (_, active) => {
                let role = match view.role_of(pe) {
                    Some(Role::Backup) => "it is the backup",
                    Some(Role::Primary) => "it claims to be the primary",
                    Some(Role::Neither) => "it is neither the primary nor the backup",
                    None => "it does not advertise the route and has no P or B bit",
                };
                let active = active.map_or("no PE".into(), |server| server.pe.to_string());
                format!("{role} in a single-active segment, where {active} is active")
            }
        }
    }
}
