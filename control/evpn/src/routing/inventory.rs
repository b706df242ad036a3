//! VRFs, tracked next hops, groups and tunnels in words, and how full the tables are.

use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};

use plait_api::{Group, NextHop, TrackedHop, TunnelHop, Vrf};
use plait_config::Config;
use plait_dataplane::Usage;
use plait_net::VrfId;

use super::deletion::MAX_LINGERING;
use super::describe::next_hop;
use super::member::{Member, Members};
use super::select::Choice;
use super::tracking::{self, Scope};
use super::{Access, Routing};

/// A place among the tracked next hops.
#[derive(Debug, Clone, Copy)]
pub struct TrackedKey(VrfId, tracking::NextHop);

/// A place among the tunnels.
#[derive(Debug, Clone, Copy)]
pub struct TunnelKey((IpAddr, Access));

impl Routing {
    /// The report on a routing table.
    pub fn describe_vrf(&self, config: &Config, id: VrfId) -> Vrf {
        let vrf = config.vrf(id);
        let sid = vrf.service.and_then(|service| service.sid());
        let [ipv4_prefixes, ipv6_prefixes] = self.rib.vrfs[id.index()].sizes();
        Vrf {
            name: vrf.name.clone(),
            rd: vrf.service.map(|_| vrf.rd),
            encapsulation: vrf.service.map(|service| service.encapsulation().to_string()),
            label: vrf.service.filter(|_| sid.is_none()).map(|service| service.number()),
            sid: sid.map(|sid| sid.address.into()),
            import_targets: vrf.import_targets.clone(),
            export_targets: vrf.export_targets.clone(),
            ipv4_prefixes,
            ipv6_prefixes,
        }
    }

    /// The tracked next hops after the given one, in order of VRF and address.
    pub fn tracked_hops<'a>(
        &'a self,
        config: &'a Config,
        last: Option<TrackedKey>,
    ) -> impl Iterator<Item = (TrackedKey, TrackedHop)> {
        let tables = VrfId::enumerate(&self.rib.vrfs).skip(last.map_or(0, |last| last.0.index()));
        tables.flat_map(move |(vrf, table)| {
            let start = last.filter(|last| last.0 == vrf).map_or(Unbounded, |it| Excluded(it.1));
            table.tracked.range((start, Unbounded)).map(move |(hop, _)| {
                let role = match hop.scope {
                    Scope::Ce => "ce",
                    Scope::Vtep => "vtep",
                    Scope::Index => "gateway",
                    Scope::Learned => "learned",
                    Scope::Any => "static",
                };
                let row = TrackedHop {
                    vrf: config.vrf(vrf).name.clone(),
                    address: hop.address,
                    role: role.into(),
                    next_hops: hops(config, self.rib.tracked(vrf, hop)),
                };
                (TrackedKey(vrf, *hop), row)
            })
        })
    }

    /// The places for groups from a position on, each with its group if it has one.
    pub fn groups<'a>(
        &'a self,
        config: &'a Config,
        first: usize,
    ) -> impl Iterator<Item = (usize, Option<Group>)> {
        self.destinations.all().iter().enumerate().skip(first).map(|(id, destination)| {
            let group = destination.as_ref().and_then(|destination| {
                let mut esis = match &destination.choice {
                    Choice::Evpn(ways) => ways.iter().filter_map(|way| way.esi).collect(),
                    _ => Vec::new(),
                };
                esis.dedup();
                Some(Group {
                    id,
                    next_hops: hops(config, Some(&destination.group.as_ref()?.working)),
                    vrf: config.vrf(destination.vrf).name.clone(),
                    esis,
                    users: destination.users,
                })
            });
            (id, group)
        })
    }

    /// The tunnels after the given one, in order of their far ends.
    pub fn tunnels<'a>(
        &'a self,
        config: &'a Config,
        last: Option<TunnelKey>,
    ) -> impl Iterator<Item = (TunnelKey, TunnelHop)> {
        let keys = self.fib.tunnels.range((last.map_or(Unbounded, |it| Excluded(it.0)), Unbounded));
        keys.map(|&(address, access)| {
            let member = Member::Tunnel(address, access);
            let NextHop { encapsulation, label, sid, router_mac, .. } =
                next_hop(config, member, 1.0);
            let tunnel = TunnelHop {
                address,
                encapsulation: encapsulation.unwrap_or_default(),
                label,
                sid,
                router_mac,
                users: self.fib.holders(member),
                next_hops: hops(config, self.fib.uplinks(sid.unwrap_or(address))),
            };
            (TunnelKey((address, access)), tunnel)
        })
    }

    /// How many prefixes all tables have.
    pub fn prefixes(&self) -> u64 {
        self.rib.vrfs.iter().map(|table| table.entries.len() as u64).sum()
    }

    /// The tables that have a limit: each one's name, what it holds, and that limit.
    pub fn usage(&self) -> [(&'static str, usize, usize); 6] {
        let (used, limits) = (self.fib.writer.usage(), Usage::LIMITS);
        [
            ("trie-bytes", used.route_bytes, limits.route_bytes),
            ("next-hops", used.hops, limits.hops),
            ("groups", used.groups, limits.groups),
            ("macs", used.macs, limits.macs),
            ("multicast-trees", used.trees, limits.trees),
            ("delayed-deletions", self.deletions.len(), MAX_LINGERING),
        ]
    }
}

fn hops(config: &Config, members: Option<&Members>) -> Vec<NextHop> {
    let shares = members.into_iter().flat_map(Members::shares);
    shares.map(|&(member, share)| next_hop(config, member, share)).collect()
}
