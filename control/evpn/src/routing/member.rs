//! The ends of resolution: where a share of a prefix's flows goes.

use std::net::IpAddr;

use plait_net::{InterfaceId, Mac, Renumber, Renumbering};

use super::Access;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Member {
    Local,
    Blackhole,
    /// Whichever host on the link the packet is for.
    Link(InterfaceId),
    Host(InterfaceId, IpAddr),
    /// A neighbour that other prefixes go through.
    Gateway(InterfaceId, IpAddr),
    /// A neighbour of an IRB, wherever its MAC is.
    Station(InterfaceId, Mac),
    Circuit(InterfaceId),
    Tunnel(IpAddr, Access),
}

impl Renumber for Member {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        Some(match self {
            Self::Local | Self::Blackhole | Self::Tunnel(..) => self,
            Self::Link(id) => Self::Link(ids.of(id)?),
            Self::Host(id, address) => Self::Host(ids.of(id)?, address),
            Self::Gateway(id, address) => Self::Gateway(ids.of(id)?, address),
            Self::Station(id, mac) => Self::Station(ids.of(id)?, mac),
            Self::Circuit(id) => Self::Circuit(ids.of(id)?),
        })
    }
}

/// Members whose shares add up to one, or none.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Members {
    /// Sorted, without repeats.
    shares: Vec<(Member, f64)>,
    /// The PEs whose packets may not go into a tunnel from here. Sorted, without repeats.
    barred: Vec<IpAddr>,
    /// The anycast VTEP that other PEs' packets are sent on from.
    pub reroute_from: Option<IpAddr>,
    /// Our own working links to the segment, where only a peer knows the way on from there.
    pub links: Vec<InterfaceId>,
}

impl Members {
    pub fn one(member: Member) -> Self {
        Self { shares: vec![(member, 1.0)], ..Self::default() }
    }

    /// Joins weighted parts. The empty ones' weight goes to the others.
    pub fn join(parts: impl IntoIterator<Item = (Self, f64)>) -> Self {
        let mut joined = Self::default();
        for (part, weight) in parts {
            joined
                .shares
                .extend(part.shares.into_iter().map(|(member, share)| (member, share * weight)));
            joined.barred.extend(part.barred);
            joined.links.extend(part.links);
            joined.reroute_from = joined.reroute_from.or(part.reroute_from);
        }
        joined.shares.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        joined.shares.dedup_by(|next, kept| {
            let is_repeat = next.0 == kept.0;
            kept.1 += if is_repeat { next.1 } else { 0.0 };
            is_repeat
        });
        let total: f64 = joined.shares.iter().map(|(_, share)| share).sum();
        joined.shares.iter_mut().for_each(|(_, share)| *share /= total);
        joined.barring([])
    }

    pub fn barring(mut self, pes: impl IntoIterator<Item = IpAddr>) -> Self {
        self.barred.extend(pes);
        self.barred.sort_unstable();
        self.barred.dedup();
        self
    }

    pub fn rerouting(self, from: Option<IpAddr>) -> Self {
        Self { reroute_from: from, ..self }
    }

    pub fn behind(mut self, links: impl IntoIterator<Item = InterfaceId>) -> Self {
        self.links.extend(links);
        self
    }

    pub fn unbarred(&self) -> Self {
        Self { shares: self.shares.clone(), links: self.links.clone(), ..Self::default() }
    }

    pub fn shares(&self) -> &[(Member, f64)] {
        &self.shares
    }

    pub fn barred(&self) -> &[IpAddr] {
        &self.barred
    }

    pub fn is_empty(&self) -> bool {
        self.shares.is_empty()
    }

    /// The gateways among the members.
    pub fn gateways(&self) -> impl Iterator<Item = (InterfaceId, IpAddr)> {
        self.shares.iter().filter_map(|(member, _)| match *member {
            Member::Gateway(interface, address) => Some((interface, address)),
            _ => None,
        })
    }
}
