//! The prefixes that cover an address, and the fate of each of their candidates.

use std::collections::BTreeSet;

use plait_api::{Address, Entry, Explanation, Outcome, Source};
use plait_net::{Esi, IpNet};

use super::Explainer;
use super::reasons::resolution;
use crate::routing::candidate::Candidate;
use crate::routing::describe::kind;
use crate::routing::member::Member;
use crate::routing::select::Choice;
use crate::routing::{IpPath, Learned, NextHop, OverlayIndex, Unusable, Way, rib};

/// The winners among a prefix's candidates, of each kind.
struct Contest<'a> {
    prefix: IpNet,
    local: Option<&'a Candidate>,
    learned: Vec<&'a Learned>,
    paths: Vec<(&'a IpPath, Way)>,
}

impl Explainer<'_> {
    pub(super) fn prefixes(&self) -> Explanation {
        let mut entries = Vec::new();
        for prefix in std::iter::successors(self.inquiry.address.prefix(), IpNet::supernet) {
            let mut entry = self.bare_entry(Address::Prefix(prefix));
            if let Some(held) = self.rib.vrfs[self.vrf.index()].entries.get(prefix) {
                self.fill(&mut entry, prefix, held);
            }
            let is_used = entry.used;
            entries.extend((!entry.sources.is_empty()).then_some(entry));
            if is_used {
                break;
            }
        }
        self.answer(self.conclusion(&entries), entries)
    }

    fn conclusion(&self, entries: &[Entry]) -> (Outcome, String) {
        let Some(Entry { key, next_hops, .. }) = entries.last().filter(|entry| entry.used) else {
            let reason = if entries.is_empty() {
                "no route covers it"
            } else {
                "no route for it can be used"
            };
            return (Outcome::Dropped, format!("dropped: {reason}"));
        };
        match (&next_hops[..], self.inquiry.address) {
            ([hop], _) if hop.next_hop.kind == "local" => {
                (Outcome::Local, "it is this router's own address".into())
            }
            ([hop], Address::Ip(host))
                if hop.next_hop.kind == "connected" && hop.problem.is_none() =>
            {
                let (link, protocol) =
                    (hop.next_hop.interface.as_deref().unwrap_or_default(), resolution(host));
                let summary =
                    format!("it has no {protocol} entry on {link}, so packets wait while we ask");
                (Outcome::Unresolved, summary)
            }
            _ => Self::verdict(next_hops, &format!("by the route {key}")),
        }
    }

    fn fill(&self, entry: &mut Entry, prefix: IpNet, held: &rib::Entry) {
        let (rib, vrf) = (self.rib, self.vrf);
        let contest = Contest {
            prefix,
            local: rib.best_local(vrf, held),
            learned: rib.best_learned(vrf, prefix, held),
            paths: rib.best_paths(vrf, prefix, held),
        };
        let candidates: BTreeSet<&Candidate> = rib.candidates_of(held).collect();
        let mut sources: Vec<_> =
            candidates.iter().flat_map(|it| self.sources(&contest, it)).collect();
        entry.used = held.destination.is_some();
        for source in sources.iter_mut().filter(|it| !entry.used && it.unused.is_none()) {
            source.unused = Some(match self.evpn.routing.has_work() {
                true => "the tables are still catching up with a change".into(),
                false => "a forwarding table was full when it came".into(),
            });
        }
        sources.sort_by_key(|source| source.unused.is_some());

        let is_delivered = !matches!(rib.select(vrf, prefix, held), Some(Choice::Evpn(_)));
        let esis: BTreeSet<Esi> = candidates.iter().filter_map(|it| it.esi()).collect();
        for esi in esis {
            let paths = candidates.iter().filter_map(|candidate| match candidate {
                Candidate::Evpn(path) if path.esi == Some(esi) => Some(path),
                _ => None,
            });
            let best = contest.paths.iter().filter(|(_, way)| way.esi == Some(esi));
            let mut ways: Vec<Way> = best.map(|(_, way)| *way).collect();
            if ways.is_empty() {
                let naming = candidates.iter().filter(|it| it.esi() == Some(esi));
                ways.extend(naming.filter_map(|it| rib.lingering(vrf, prefix, it)));
            }
            ways.sort_unstable();
            let is_used = sources.iter().any(|it| it.esi == Some(esi) && it.unused.is_none());
            let pes = paths.clone().map(|path| path.pe);
            if !is_used && ways.is_empty() {
                ways.extend(paths.map(|path| rib.advertised_way(vrf, prefix, esi, path)));
            }
            let has_ce = ways.iter().any(|way| rib.own_ce(vrf, esi, way.tag).is_some());
            let is_local = is_used && (is_delivered || has_ce);
            entry.segments.push(self.segment(esi, &ways, pes, is_used, is_local));
        }
        entry.sources.splice(..0, sources);
        entry.next_hops = self.next_hops(held.destination);
    }

    /// A static route gives one for each of its next hops.
    fn sources(&self, contest: &Contest<'_>, candidate: &Candidate) -> Vec<Source> {
        let source = Source {
            kind: kind(candidate).into(),
            pe: candidate.pe(),
            esi: candidate.esi(),
            ..Source::default()
        };
        let beaten = contest.local.filter(|winner| *winner != candidate).map(preferred);
        let through = |hop: &NextHop, beaten: Option<String>| Source {
            via: Some(hop.address),
            interface: hop.interface.map(|id| self.config.interface_name(id).into()),
            unused: match self.rib.tracked(self.vrf, hop) {
                Some(_) => beaten,
                None => Some(format!(
                    "its next hop is unreachable: {}",
                    self.why_unreachable(self.vrf, hop)
                )),
            },
            note: self.recursion(hop),
            ..source.clone()
        };
        vec![match candidate {
            Candidate::Static(hops) => {
                return hops.iter().map(|hop| through(hop, beaten.clone())).collect();
            }
            Candidate::Learned(route) => {
                through(&route.hop, beaten.or_else(|| self.learned_loss(contest, route)))
            }
            Candidate::Connected(id) | Candidate::Neighbor(id) | Candidate::Station(id, _) => {
                Source {
                    interface: Some(self.config.interface_name(*id).into()),
                    unused: match self.rib.check_local(self.vrf, candidate) {
                        Ok(()) => beaten,
                        Err(flaw) => (self.egress)(*id).err().or(Some(flaw.to_string())),
                    },
                    ..source
                }
            }
            Candidate::Own | Candidate::Blackhole => Source { unused: beaten, ..source },
            Candidate::Broadcast => Source {
                unused: beaten,
                note: Some("the subnet's broadcast address".into()),
                ..source
            },
            Candidate::Evpn(_) | Candidate::Withdrawn { .. } => {
                let beaten = beaten.or_else(|| {
                    let winner = contest.learned.first()?;
                    Some(preferred(&Candidate::Learned((*winner).clone())))
                });
                let (unused, note) = self.judge_remote(contest, candidate);
                Source { unused: unused.or(beaten), note, ..source }
            }
        }]
    }

    /// The route that a next hop is reached by, if that is not a link of ours.
    fn recursion(&self, hop: &NextHop) -> Option<String> {
        self.rib.tracked(self.vrf, hop).filter(|_| hop.interface.is_none())?;
        let (prefix, destination) = self.evpn.routing.installed(self.vrf, hop.address)?;
        let is_on_link =
            matches!(destination.choice, Choice::Fixed(Member::Link(_) | Member::Host(..)));
        (!is_on_link).then(|| format!("reached by the route {prefix}"))
    }

    fn learned_loss(&self, contest: &Contest<'_>, route: &Learned) -> Option<String> {
        if contest.learned.contains(&route) {
            return None;
        }
        let own = route.bgp.map(|(preference, _)| preference);
        let to_learned = contest.learned.iter().find_map(|winner| {
            let via = winner.hop.address;
            let Some((preference, _)) = winner.bgp else {
                return own.map(|_| format!("the kernel's route via {via} is preferred"));
            };
            Some(format!("it has lost to the route via {via}: {}", own?.loss_to(preference)?))
        });
        let to_remote = || {
            let (winner, _) = contest
                .paths
                .iter()
                .find(|(it, _)| own.is_some_and(|own| it.preference.outranks(own)))?;
            Some(format!(
                "it has lost to the route from {}: {}",
                winner.pe,
                own?.loss_to(winner.preference)?
            ))
        };
        let otherwise = || match self.evpn.routing.is_across_overlay(route) {
            true => "its next hop is behind another PE, and a nearer one is preferred".into(),
            false => Unusable::NotPreferred.to_string(),
        };
        Some(to_learned.or_else(to_remote).unwrap_or_else(otherwise))
    }

    /// Why another PE's route is not the best of those, and what is unusual about it.
    fn judge_remote(
        &self,
        contest: &Contest<'_>,
        candidate: &Candidate,
    ) -> (Option<String>, Option<String>) {
        let is_lingering = self.rib.lingering(self.vrf, contest.prefix, candidate).is_some();
        let live = contest
            .paths
            .first()
            .map(|(winner, _)| format!("the route from {} has taken over", winner.pe));
        let path = match candidate {
            Candidate::Withdrawn { until, .. } => {
                let unused = if is_lingering { live } else { Some(Unusable::NoPe.to_string()) };
                return (unused, Some(self.delayed_deletion(*until)));
            }
            Candidate::Evpn(path) if is_lingering => {
                let note =
                    format!("the underlay has lost {}, and it is in delayed deletion", path.pe);
                return (live, Some(note));
            }
            Candidate::Evpn(path) => path,
            _ => return (None, None),
        };
        match self.rib.way(self.vrf, contest.prefix, path) {
            Err(flaw) => (Some(self.flaw_of_path(flaw, path)), None),
            Ok(way) if !contest.paths.iter().any(|(best, _)| *best == path) => {
                let loss = contest.paths.iter().find_map(|(winner, _)| path_loss(path, winner));
                let otherwise = match self.rib.needs_anycast(self.vrf, &way) {
                    true => Unusable::NoOwnIrb,
                    false => Unusable::NotPreferred,
                };
                (loss.or(Some(otherwise.to_string())), None)
            }
            Ok(way) => (
                None,
                match path.index {
                    Some(OverlayIndex::Gateway(address)) => {
                        Some(format!("through its gateway {address}"))
                    }
                    Some(OverlayIndex::Mac(mac)) => Some(format!("through its Router's MAC {mac}")),
                    None if way.esi != path.esi => {
                        Some("without aliasing, as its PE has no IP A-D routes".into())
                    }
                    None => path.anycast.map(|vtep| format!("offers the anycast VTEP {vtep}")),
                },
            ),
        }
    }
}

fn preferred(winner: &Candidate) -> String {
    match winner {
        Candidate::Own => "it is this router's own address".into(),
        other => format!("a {} route is preferred", kind(other)),
    }
}

fn path_loss(path: &IpPath, winner: &IpPath) -> Option<String> {
    let [own, other] = [path, winner].map(|it| it.sequence.unwrap_or(0));
    let step = if own < other {
        format!("its mobility sequence number is {own}, against {other}")
    } else if path.is_vpn && !winner.is_vpn {
        "an EVPN route is preferred to an IP-VPN route".into()
    } else {
        path.preference.loss_to(winner.preference)?
    };
    Some(format!("it has lost to the route from {}: {step}", winner.pe))
}
