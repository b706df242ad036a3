//! The hops and groups in the data plane, and who holds them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;

use foldhash::HashMap;
use plait_dataplane::{GroupId, HopId, NextHop, TableFull, TableWriter, TunnelEnds};
use plait_net::{InterfaceId, Mac, Renumbering, VrfId};

use super::member::{Member, Members};
use super::rib::Rib;
use super::{Access, Notice, tracking};

/// A group, with what was last written to it.
pub struct Group {
    pub id: GroupId,
    pub held: Vec<Member>,
    /// Without the gateways that do not answer.
    pub working: Members,
}

pub struct Fib {
    pub writer: TableWriter,
    pub notices: VecDeque<Notice>,
    /// How often a full table refused something.
    pub refusals: u64,
    /// How often a group was given other members.
    pub group_writes: u64,
    vteps: Vec<IpAddr>,
    /// Each with the number of its holders.
    hops: HashMap<Member, (HopId, u32)>,
    /// Those of them that are tunnels, in order.
    pub tunnels: BTreeSet<(IpAddr, Access)>,
    /// The way to each PE or SID, with the number of tunnels that take it. It is ordered, so that
    /// the same events always ask for gateways in the same order.
    underlay: BTreeMap<IpAddr, (Group, u32)>,
    macs: HashMap<(InterfaceId, IpAddr), Mac>,
}

impl Fib {
    pub fn new(writer: TableWriter, vteps: Vec<IpAddr>) -> Self {
        let (hops, tunnels, underlay, macs) = Default::default();
        Self {
            writer,
            notices: VecDeque::new(),
            refusals: 0,
            group_writes: 0,
            vteps,
            hops,
            tunnels,
            underlay,
            macs,
        }
    }

    pub fn refuse(&mut self, full: TableFull) {
        self.refusals += 1;
        if self.refusals.is_power_of_two() {
            tracing::error!(times = self.refusals, "{full}, so a route or a next hop was left out");
        }
    }

    /// Sets a neighbour's Ethernet address, and returns the one before.
    pub fn set_mac(
        &mut self,
        interface: InterfaceId,
        address: IpAddr,
        mac: Option<Mac>,
    ) -> Option<Mac> {
        let old = match mac {
            Some(mac) => self.macs.insert((interface, address), mac),
            None => self.macs.remove(&(interface, address)),
        };
        for member in [Member::Host(interface, address), Member::Gateway(interface, address)] {
            if let Some(&(id, _)) = self.hops.get(&member) {
                self.writer.set_hop(id, self.neighbor(interface, address));
            }
        }
        old
    }

    pub fn mac(&self, interface: InterfaceId, address: IpAddr) -> Option<Mac> {
        self.macs.get(&(interface, address)).copied()
    }

    /// The way to a PE or a SID that some tunnel leads to.
    pub fn underlay(&self, far_end: IpAddr) -> Option<&Group> {
        self.underlay.get(&far_end).map(|(group, _)| group)
    }

    pub fn is_gateway(&self, interface: InterfaceId, address: IpAddr) -> bool {
        self.hops.contains_key(&Member::Gateway(interface, address))
    }

    pub fn holders(&self, member: Member) -> u32 {
        self.hops.get(&member).map_or(0, |(_, holders)| *holders)
    }

    /// Where the packets for a PE or a SID go.
    pub fn uplinks(&self, far_end: IpAddr) -> Option<&Members> {
        Some(&self.underlay.get(&far_end)?.0.working)
    }

    fn neighbor(&self, interface: InterfaceId, address: IpAddr) -> NextHop {
        match self.macs.get(&(interface, address)) {
            Some(&mac) => NextHop::Neighbor { interface, mac },
            None => NextHop::Unresolved { interface, gateway: Some(address) },
        }
    }

    pub fn hold(&mut self, rib: &Rib, member: Member) -> Result<HopId, TableFull> {
        if let Some((id, holders)) = self.hops.get_mut(&member) {
            *holders += 1;
            return Ok(*id);
        }
        let id = match member {
            Member::Local => return Ok(HopId::LOCAL),
            Member::Blackhole => return Ok(HopId::BLACKHOLE),
            Member::Link(interface) => {
                self.writer.add_hop(NextHop::Unresolved { interface, gateway: None })?
            }
            Member::Host(interface, address) | Member::Gateway(interface, address) => {
                self.writer.add_hop(self.neighbor(interface, address))?
            }
            Member::Station(interface, mac) => {
                self.writer.add_hop(NextHop::Neighbor { interface, mac })?
            }
            Member::Circuit(interface) => self.writer.add_hop(NextHop::Circuit(interface))?,
            Member::Tunnel(pe, access) => {
                let Some(ends) = self.vteps.iter().find_map(|vtep| TunnelEnds::new(*vtep, pe))
                else {
                    return Ok(HopId::BLACKHOLE);
                };
                let far_end = access.sid().unwrap_or(pe);
                let underlay = self.hold_underlay(rib, far_end)?;
                let tunnel =
                    NextHop::Tunnel { ends, service: access.service, mac: access.mac, underlay };
                let id =
                    self.writer.add_hop(tunnel).inspect_err(|_| self.release_underlay(far_end))?;
                self.tunnels.insert((pe, access));
                id
            }
        };
        if let Member::Gateway(interface, address) = member {
            self.notices.push_back(Notice::Pin(interface, address));
        }
        self.hops.insert(member, (id, 1));
        Ok(id)
    }

    pub fn release(&mut self, member: Member) {
        let Some((id, holders)) = self.hops.get_mut(&member) else { return };
        *holders -= 1;
        if *holders == 0 {
            self.writer.remove_hop(*id);
            self.hops.remove(&member);
            match member {
                Member::Gateway(interface, address) => {
                    self.notices.push_back(Notice::Unpin(interface, address))
                }
                Member::Tunnel(pe, access) => {
                    self.tunnels.remove(&(pe, access));
                    self.release_underlay(access.sid().unwrap_or(pe))
                }
                _ => {}
            }
        }
    }

    pub fn add_group(
        &mut self,
        rib: &Rib,
        members: Members,
        like: Option<&Group>,
    ) -> Result<Group, TableFull> {
        let id = self.writer.add_group(like.map(|like| like.id))?;
        // The copy has the other's buckets, but bars nobody.
        let working = like.map(|like| like.working.unbarred()).unwrap_or_default();
        let mut group = Group { id, held: Vec::new(), working };
        self.program(rib, &mut group, members);
        Ok(group)
    }

    pub fn remove_group(&mut self, group: Group) {
        self.writer.remove_group(group.id);
        group.held.into_iter().for_each(|member| self.release(member));
    }

    /// Sets a group's members. A gateway without an Ethernet address gets no flows while another
    /// has one, but is held, so that it goes on being asked.
    pub fn program(&mut self, rib: &Rib, group: &mut Group, members: Members) {
        let mut held = Vec::new();
        for &(member, share) in members.shares() {
            match self.hold(rib, member) {
                Ok(hop) => held.push((member, hop, share)),
                Err(full) => self.refuse(full),
            }
        }
        let answers = |member: &Member| match *member {
            Member::Gateway(interface, address) => self.macs.contains_key(&(interface, address)),
            _ => true,
        };
        let any_answers = held.iter().any(|(member, ..)| answers(member));
        let chosen = held.iter().filter(|(member, ..)| answers(member) || !any_answers);
        let working =
            Members::join(chosen.clone().map(|&(member, _, share)| (Members::one(member), share)));
        let working = working
            .barring(members.barred().iter().copied())
            .rerouting(members.reroute_from)
            .behind(members.links);
        if working != group.working {
            let hops: Vec<_> = chosen.map(|&(_, hop, share)| (hop, share)).collect();
            self.write_group(group.id, &hops, &working);
            group.working = working;
            self.group_writes += 1;
        }
        let held = held.into_iter().map(|(member, ..)| member).collect();
        std::mem::replace(&mut group.held, held)
            .into_iter()
            .for_each(|member| self.release(member));
    }

    /// Gives each member of a group the flows that it has in a group of the `old` tables.
    pub fn keep_flows(
        &mut self,
        id: GroupId,
        working: &Members,
        (old, former): (&Self, &Group),
        ids: &Renumbering,
    ) {
        let pair = |&(member, _): &(Member, f64)| {
            Some((old.hop_of(member)?, self.hop_of(ids.of(member)?)?))
        };
        let pairs: Vec<_> = former.working.shares().iter().filter_map(pair).collect();
        let hop = |&(member, share): &(Member, f64)| Some((self.hop_of(member)?, share));
        let hops: Vec<_> = working.shares().iter().filter_map(hop).collect();
        if hops.len() > 1 {
            self.writer.copy_buckets(id, &old.writer, former.id, &pairs);
            self.write_group(id, &hops, working);
        }
    }

    fn write_group(&mut self, id: GroupId, hops: &[(HopId, f64)], members: &Members) {
        self.writer.set_rerouting_group(
            id,
            hops,
            members.barred(),
            members.reroute_from,
            &members.links,
        );
    }

    fn hop_of(&self, member: Member) -> Option<HopId> {
        match member {
            Member::Local => Some(HopId::LOCAL),
            Member::Blackhole => Some(HopId::BLACKHOLE),
            _ => self.hops.get(&member).map(|(id, _)| *id),
        }
    }

    /// The PEs and SIDs that tunnels lead to.
    pub fn far_ends(&self) -> impl Iterator<Item = IpAddr> {
        self.underlay.keys().copied()
    }

    /// Follows a change in the underlay's routes. It visits no tunnel.
    pub fn program_underlay(&mut self, rib: &Rib) {
        // These groups hold gateways only, so programming them does not come back here.
        let mut underlay = std::mem::take(&mut self.underlay);
        for (pe, (group, _)) in &mut underlay {
            self.program(rib, group, way_to(rib, *pe));
        }
        self.underlay = underlay;
    }

    fn hold_underlay(&mut self, rib: &Rib, pe: IpAddr) -> Result<GroupId, TableFull> {
        let (group, tunnels) = match self.underlay.remove(&pe) {
            Some(held) => held,
            None => (self.add_group(rib, way_to(rib, pe), None)?, 0),
        };
        let id = group.id;
        self.underlay.insert(pe, (group, tunnels + 1));
        Ok(id)
    }

    fn release_underlay(&mut self, pe: IpAddr) {
        match self.underlay.remove(&pe) {
            Some((group, 1)) => self.remove_group(group),
            Some((group, tunnels)) => drop(self.underlay.insert(pe, (group, tunnels - 1))),
            None => {}
        }
    }
}

fn way_to(rib: &Rib, pe: IpAddr) -> Members {
    rib.tracked(VrfId::UNDERLAY, &tracking::NextHop::vtep(pe)).cloned().unwrap_or_default()
}
