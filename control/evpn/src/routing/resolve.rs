//! From a choice, or the address of a next hop, to members.

use std::net::IpAddr;

use plait_net::{Esi, InterfaceId, VrfId, is_link_local};

use super::aliasing::{Servers, weigh};
use super::candidate::{Candidate, shares};
use super::member::{Member, Members};
use super::rib::Rib;
use super::select::{Choice, Way};
use super::tracking::{NextHop, Scope};

/// How many routes may stand on one another.
const MAX_RECURSION: usize = 4;

impl Rib {
    pub fn members(&self, vrf: VrfId, choice: &Choice) -> Members {
        match choice {
            Choice::Fixed(member) => Members::one(*member),
            Choice::Via(hops) => Members::join(
                hops.iter().filter_map(|hop| Some((self.tracked(vrf, hop)?.clone(), 1.0))),
            ),
            Choice::Evpn(ways) => self.evpn_members(vrf, ways),
        }
    }

    /// A segment counts as one PE, and its share is split by its own weights (IP aliasing 7.1).
    fn evpn_members(&self, vrf: VrfId, ways: &[Way]) -> Members {
        if let Some(members) = ways.iter().find_map(|way| self.own_ce(vrf, way.esi?, way.tag)) {
            return members.clone();
        }
        if let Some(members) = self.anycast_members(vrf, ways) {
            return members;
        }
        let parts = ways.chunk_by(|a, b| a.esi.is_some() && a.esi == b.esi).map(|ways| {
            let members = match (ways[0].esi, ways[0].advertiser) {
                (Some(esi), _) => self.segment_members(vrf, esi, ways),
                (None, Some((pe, access))) if self.reach_with(pe, access).is_ok() => {
                    Members::one(Member::Tunnel(pe, access))
                }
                (None, _) => self.indexed_members(vrf, &ways[0]),
            };
            (members, ways.iter().map(|way| way.weight).max().flatten())
        });
        let (parts, weights): (Vec<_>, Vec<_>) =
            parts.filter(|(members, _)| !members.is_empty()).unzip();
        self.within_own_group(
            ways,
            Members::join(parts.into_iter().zip(shares(weights.into_iter()))),
        )
    }

    fn segment_members(&self, vrf: VrfId, esi: Esi, ways: &[Way]) -> Members {
        let (servers, view) = (self.remote_servers(vrf, esi, ways), self.views.get(&(esi, vrf)));
        let members = Members::join(weigh(&servers).map(|(server, share)| {
            (Members::one(Member::Tunnel(server.pe, server.access)), share)
        }));
        // A peer on our own segment sends us its packets only when it cannot deliver them.
        let Some(view) = view else { return members };
        let mut offered = view.per_es.iter().filter_map(|route| route.anycast);
        let barred = view.seen.iter().copied().chain(offered.clone());
        match self.own_segment(esi) {
            Some(own) => {
                // To relay while our link works is not to reroute (anycast multihoming 3, 5e).
                let from = own.anycast.filter(|_| self.own_links(vrf, esi).next().is_none());
                // A peer without anycast may not know that address for ours, and send packets back.
                let from = from.filter(|_| view.per_es.iter().all(|it| it.anycast.is_some()));
                members.barring(barred).rerouting(from).behind(self.own_links(vrf, esi))
            }
            // We draw its packets by sharing its address, as when we have yet to learn its ESI.
            None => match offered.find(|vtep| self.anycast_vteps.contains(vtep)) {
                Some(shared) => members.barring(barred).rerouting(Some(shared)),
                None => members,
            },
        }
    }

    /// The PEs to tunnel to. While our own link to the segment works, only a prefix whose next hop
    /// we do not know is tunnelled, and then only its advertisers know better.
    pub fn remote_servers(&self, vrf: VrfId, esi: Esi, ways: &[Way]) -> Servers {
        match self.views.get(&(esi, vrf)) {
            Some(view) if self.own_links(vrf, esi).next().is_some() => self.advertisers(view, ways),
            _ => self.servers(vrf, esi, ways),
        }
    }

    /// The way to the CE of our own segment, while that is up and we know the CE's address. On a
    /// LAG the tag tells the interface (L3 multihoming 3.5), but a VRF's only one needs none.
    pub fn own_ce(&self, vrf: VrfId, esi: Esi, tag: u32) -> Option<&Members> {
        let segment = self.own_segment(esi)?;
        let Some(ce) = &segment.ce else {
            let of = |id: InterfaceId| &self.interfaces[id.index()];
            let mut all = segment.interfaces.iter().filter(|id| of(**id).vrf == vrf);
            let is_plain = tag == 0 && all.nth(1).is_none();
            let id = self.own_links(vrf, esi).find(|id| is_plain || of(*id).tag == tag)?;
            return self.tracked(vrf, &NextHop::ce_on(id, of(id).ce?));
        };
        let (_, addresses) = Some(ce).filter(|(home, _)| *home == vrf)?;
        addresses.iter().find_map(|address| self.tracked(vrf, &NextHop::ce(*address)))
    }

    /// Resolves a next hop from scratch. `pending` holds the next hops that are waiting for this.
    pub fn resolve(&self, vrf: VrfId, hop: NextHop, pending: &mut Vec<IpAddr>) -> Members {
        let link = hop.interface.filter(|_| is_link_local(hop.address));
        if self.silent.contains(&(vrf, link, hop.address)) {
            return Members::default();
        }
        if let Some(interface) = hop.interface {
            let gateway = Members::one(Member::Gateway(interface, hop.address));
            return if self.is_up(interface) { gateway } else { Members::default() };
        }
        if hop.scope == Scope::Index {
            return self.resolve_gateway(vrf, hop.address).unwrap_or_default();
        }
        if pending.contains(&hop.address)
            || pending.len() == MAX_RECURSION
            || is_link_local(hop.address)
        {
            return Members::default();
        }
        pending.push(hop.address);
        let members = self.resolve_by_route(vrf, hop, pending).unwrap_or_default();
        pending.pop();
        members
    }

    fn resolve_by_route(
        &self,
        vrf: VrfId,
        hop: NextHop,
        pending: &mut Vec<IpAddr>,
    ) -> Option<Members> {
        let gateway = |interface| Some(Members::one(Member::Gateway(interface, hop.address)));
        // A default route says nothing about whether a CE is there.
        let shortest =
            u8::from(hop.scope == Scope::Ce && pending.len() == 1 || hop.scope == Scope::Learned);
        let scope = if hop.scope == Scope::Learned { Scope::Any } else { hop.scope };
        for (prefix, entry) in self.vrfs[vrf.index()]
            .covering(hop.address)
            .take_while(|(prefix, _)| prefix.prefix_len() >= shortest)
        {
            let mut candidates: Vec<&Candidate> =
                self.candidates_of(entry).filter(|candidate| !candidate.is_from_evpn()).collect();
            candidates.sort_unstable();
            for candidate in &candidates {
                match **candidate {
                    Candidate::Own | Candidate::Broadcast | Candidate::Blackhole => return None,
                    Candidate::Connected(interface) | Candidate::Neighbor(interface)
                        if self.is_up(interface) =>
                    {
                        return gateway(interface);
                    }
                    Candidate::Station(irb, mac) if scope == Scope::Any => {
                        return Some(Members::one(Member::Station(irb, mac)));
                    }
                    Candidate::Static(ref hops) => {
                        let parts = hops.iter().map(|next| {
                            (self.resolve(vrf, NextHop { scope, ..*next }, pending), 1.0)
                        });
                        let members = Members::join(parts);
                        if !members.is_empty() {
                            return Some(members);
                        }
                    }
                    _ => {}
                }
            }
            if let Some(members) = self.resolve_learned(scope, (prefix, entry), pending) {
                return Some(members);
            }
            match self.select_evpn(vrf, prefix, entry).filter(|_| scope == Scope::Any) {
                Some(Choice::Fixed(Member::Link(interface))) => return gateway(interface),
                Some(choice) => return Some(self.members(vrf, &choice)),
                None => {}
            }
            // An address on a link that is down is not somewhere else instead.
            if candidates.iter().any(|candidate| matches!(candidate, Candidate::Connected(_))) {
                return None;
            }
        }
        None
    }
}
