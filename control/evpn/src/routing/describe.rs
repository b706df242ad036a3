//! The tables in words, with the reason for all that is not used.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};

use plait_api::{Counter, Filter, NextHop, RemoteSegment, Route, RouteSource, Row, SegmentPe};
use plait_config::Config;
use plait_net::{Esi, IpNet, VrfId};

use super::aliasing::{SegmentView, weigh};
use super::candidate::Candidate;
use super::member::Member;
use super::rib::Entry;
use super::{DestinationId, Role, Routing, Unusable};

impl Routing {
    /// A VRF's prefixes after the given one, in order. Only those within the filter's prefix, or
    /// that cover its address, are visited.
    pub fn routes<'a>(
        &'a self,
        config: &'a Config,
        vrf: VrfId,
        after: Option<IpNet>,
        filter: &Filter,
    ) -> impl Iterator<Item = Route> + use<'a> {
        let table = &self.rib.vrfs[vrf.index()];
        let entries: Box<dyn Iterator<Item = (IpNet, &Entry)>> =
            match (filter.address, filter.prefix.map(|prefix| prefix.trunc())) {
                (Some(address), _) => {
                    let covering = table.covering(address).filter(|it| Some(it.0) > after);
                    Box::new(covering.collect::<Vec<_>>().into_iter().rev())
                }
                (None, Some(within)) => {
                    let first = table.entries.get(within).filter(|_| Some(within) > after);
                    let rest = table.entries.after(after.max(Some(within)));
                    let rest = rest.take_while(move |(prefix, _)| within.contains(prefix));
                    Box::new(first.map(|entry| (within, entry)).into_iter().chain(rest))
                }
                (None, None) => Box::new(table.entries.after(after)),
            };
        entries.map(move |(prefix, entry)| self.describe(config, vrf, prefix, entry))
    }

    fn describe(&self, config: &Config, vrf: VrfId, prefix: IpNet, entry: &Entry) -> Route {
        let rib = &self.rib;
        let local = rib.best_local(vrf, entry);
        let learned = rib.best_learned(vrf, prefix, entry);
        let is_remote = local.is_none() && learned.is_empty();
        let best = rib.best_paths(vrf, prefix, entry);
        let source = |candidate: &Candidate| {
            let is_lingering = rib.lingering(vrf, prefix, candidate).is_some();
            let (is_usable, is_best) = match candidate {
                _ if is_lingering => (Ok(()), is_remote && best.is_empty()),
                Candidate::Evpn(path) => {
                    let is_best = best.iter().any(|(best, _)| *best == path);
                    let is_usable = match rib.way(vrf, prefix, path) {
                        Ok(way) if !is_best && rib.needs_anycast(vrf, &way) => {
                            Err(Unusable::NoOwnIrb)
                        }
                        outcome => outcome.map(drop),
                    };
                    (is_usable, is_remote && is_best)
                }
                Candidate::Withdrawn { .. } => (Err(Unusable::NoPe), false),
                Candidate::Learned(route) => {
                    (rib.check_local(vrf, candidate), local.is_none() && learned.contains(&route))
                }
                _ => (rib.check_local(vrf, candidate), local == Some(candidate)),
            };
            let unused = is_usable.err().or((!is_best).then_some(Unusable::NotPreferred));
            RouteSource {
                kind: kind(candidate).into(),
                pe: candidate.pe(),
                via: if let Candidate::Learned(route) = candidate {
                    Some(route.hop.address)
                } else {
                    None
                },
                esi: candidate.esi(),
                unused: unused.map(|why| why.to_string()),
            }
        };
        let candidates: BTreeSet<&Candidate> = rib.candidates_of(entry).collect();
        Route {
            vrf: config.vrfs[vrf.index()].name.clone(),
            prefix,
            next_hops: self.next_hops(config, entry.destination),
            sources: candidates.into_iter().map(source).collect(),
        }
    }

    pub(crate) fn next_hops(
        &self,
        config: &Config,
        destination: Option<DestinationId>,
    ) -> Vec<NextHop> {
        let members = self.installed_members(destination).into_iter();
        members.map(|(member, share)| next_hop(config, member, share)).collect()
    }

    /// What other PEs advertise of the segments after the given one.
    pub fn remote_segments<'a>(
        &'a self,
        config: &'a Config,
        after: Option<(Esi, VrfId)>,
    ) -> impl Iterator<Item = ((Esi, VrfId), RemoteSegment)> {
        let views = self.rib.views.range((after.map_or(Unbounded, Excluded), Unbounded));
        views.filter(|(_, view)| !view.is_empty()).map(|(&(esi, vrf), view)| {
            let pes: BTreeSet<IpAddr> = view.pes().collect();
            let anycast = self.rib.anycast_of(esi, view);
            let segment = RemoteSegment {
                vrf: config.vrf(vrf).name.clone(),
                esi,
                segment: self.own_segment(esi).map(|id| config.segments[id.index()].name.clone()),
                anycast_vtep: anycast.and_then(Result::ok),
                anycast_unused: anycast.and_then(Result::err).map(|why| why.to_string()),
                mode: view.mode().into(),
                pes: pes.into_iter().map(|pe| self.describe_pe(vrf, esi, view, pe)).collect(),
            };
            ((esi, vrf), segment)
        })
    }

    fn describe_pe(&self, vrf: VrfId, esi: Esi, view: &SegmentView, pe: IpAddr) -> SegmentPe {
        let servers = self.rib.servers(vrf, esi, &[]);
        let share = weigh(&servers).find(|(server, _)| server.pe == pe).map(|(_, share)| share);
        let anycast_vtep = view.per_es_of(pe).and_then(|route| route.anycast);
        let unused = match self.rib.server(view, pe, &[]) {
            _ if share.is_some() => None,
            _ if servers.iter().any(|it| Some(it.pe) == anycast_vtep) => self.rib.reach(pe).err(),
            Err(why) if self.rib.is_bridge(vrf) => Some(why.in_bridge()),
            outcome => outcome.err().or(Some(Unusable::NotPrimary)),
        };
        SegmentPe {
            address: pe,
            per_es: view.per_es_of(pe).is_some(),
            per_evi: view.per_evi_of(pe).is_some(),
            role: match view.role_of(pe) {
                Some(Role::Primary) => Some("primary".into()),
                Some(Role::Backup) => Some("backup".into()),
                _ => None,
            },
            anycast_vtep,
            weight: view.per_es_of(pe).and_then(|route| route.weight).map(|weight| weight.value),
            share: share.unwrap_or(0.0),
            unused: unused.map(|why| why.to_string()),
        }
    }

    /// How much the tables hold, and how much work they have done.
    pub fn counters(&self) -> impl Iterator<Item = Row> + use<> {
        let usage = self.fib.writer.usage();
        let counts = [
            ("prefixes", self.prefixes()),
            ("distinct-paths", self.rib.candidates.len() as u64),
            ("delayed-deletions", self.deletions.len() as u64),
            ("tracked-next-hops", self.rib.vrfs.iter().map(|it| it.tracked.len() as u64).sum()),
            ("groups", usage.groups as u64),
            ("next-hops", usage.hops as u64),
            ("trie-bytes", usage.route_bytes as u64),
            ("prefix-visits", self.visits),
            ("group-writes", self.fib.group_writes),
            ("macs", usage.macs as u64),
            ("table-full", self.fib.refusals),
        ];
        counts.into_iter().map(|(name, value)| Counter::row("tables", name, value))
    }
}

pub(super) fn kind(candidate: &Candidate) -> &'static str {
    match candidate {
        Candidate::Own => "local",
        Candidate::Connected(_) | Candidate::Broadcast => "connected",
        Candidate::Blackhole | Candidate::Static(_) => "static",
        Candidate::Neighbor(_) | Candidate::Station(..) => "neighbor",
        Candidate::Learned(route) if route.bgp.is_some() => "bgp",
        Candidate::Learned(_) => "kernel",
        Candidate::Evpn(path) if path.is_vpn => "ip-vpn",
        Candidate::Evpn(_) => "evpn",
        Candidate::Withdrawn { .. } => "withdrawn",
    }
}

pub(super) fn next_hop(config: &Config, member: Member, share: f64) -> NextHop {
    let hop = |kind: &str| NextHop { kind: kind.into(), share, ..NextHop::default() };
    let name = |interface| Some(config.interface_name(interface).to_owned());
    match member {
        Member::Local => hop("local"),
        Member::Blackhole => hop("blackhole"),
        Member::Link(interface) => NextHop { interface: name(interface), ..hop("connected") },
        Member::Host(interface, address) | Member::Gateway(interface, address) => {
            NextHop { interface: name(interface), address: Some(address), ..hop("neighbor") }
        }
        Member::Station(irb, mac) => {
            NextHop { interface: name(irb), router_mac: Some(mac), ..hop("neighbor") }
        }
        Member::Circuit(circuit) => NextHop { interface: name(circuit), ..hop("circuit") },
        Member::Tunnel(pe, access) => {
            let encapsulation = access.service.encapsulation();
            NextHop {
                address: Some(pe),
                encapsulation: Some(encapsulation.to_string()),
                label: access.sid().is_none().then(|| access.service.number()),
                sid: access.sid(),
                router_mac: Some(access.mac).filter(|mac| mac.is_unicast()),
                ..hop("tunnel")
            }
        }
    }
}
