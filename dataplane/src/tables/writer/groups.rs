//! Writing groups.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Release;

use plait_net::InterfaceId;

use super::{TableFull, TableWriter};
use crate::tables::group::{BUCKETS, Split, assign};
use crate::tables::{Group, GroupId, Hop, HopId, VtepKey};

impl TableWriter {
    /// Adds a group. If it takes over from another, it starts as a copy of that, so that flows
    /// stay with the members that both have. Its own members must be set before the other's go.
    pub fn add_group(&mut self, like: Option<GroupId>) -> Result<GroupId, TableFull> {
        let id = GroupId(self.groups.take().ok_or(TableFull::Groups)?);
        let other = like.and_then(|id| self.tables.groups.get(id.index()));
        let group = Group {
            links: other.map(|it| it.links.clone()).unwrap_or_default(),
            has_tunnel: other.is_some_and(|it| it.has_tunnel),
            ..Group::new(self.buckets(like), Box::default(), None)
        };
        self.store_group(id, Some(group));
        Ok(id)
    }

    /// Sets a group's members, each with a positive weight. A packet that came through a tunnel
    /// from one of `barred` is dropped if the group would send it into another.
    pub fn set_group(&mut self, id: GroupId, members: &[(HopId, f64)], barred: &[IpAddr]) {
        self.set_rerouting_group(id, members, barred, None, &[]);
    }

    /// The same, but any other packet that goes from tunnel to tunnel leaves from this address.
    /// `links` are interfaces of ours that its prefixes are behind, though no member leads there.
    pub fn set_rerouting_group(
        &mut self,
        id: GroupId,
        members: &[(HopId, f64)],
        barred: &[IpAddr],
        reroute_from: Option<IpAddr>,
        links: &[InterfaceId],
    ) {
        let buckets = assign(&self.buckets(Some(id)), members);
        let barred = barred.iter().copied().map(VtepKey::new).collect();
        let mut hops = members.iter().map(|(hop, _)| self.tables.hop(*hop));
        let links = hops.clone().filter_map(Hop::interface).chain(links).copied().collect();
        let has_tunnel = hops.any(|hop| matches!(hop, Hop::Tunnel(_)));
        let group = Group { links, has_tunnel, ..Group::new(buckets, barred, reroute_from) };
        self.store_group(id, Some(group));
    }

    /// Gives a group the buckets of one in other tables, each of whose hops is paired with ours. Its
    /// members must be set next.
    pub fn copy_buckets(
        &mut self,
        id: GroupId,
        other: &Self,
        from: GroupId,
        pairs: &[(HopId, HopId)],
    ) {
        let ours = |hop| {
            pairs.iter().find(|(theirs, _)| *theirs == hop).map_or(HopId::NO_NEXT_HOP, |it| it.1)
        };
        let group = Group::new(other.buckets(Some(from)).map(ours), Box::default(), None);
        self.store_group(id, Some(group));
    }

    /// Removes a group.
    pub fn remove_group(&mut self, id: GroupId) {
        self.groups.retire(self.tables.epoch(), id.0);
    }

    fn buckets(&self, group: Option<GroupId>) -> [HopId; BUCKETS] {
        let group = group.and_then(|id| self.tables.groups.get(id.index()));
        group.map_or([HopId::NO_NEXT_HOP; BUCKETS], |group| group.buckets.all())
    }

    /// Between its two stores a worker may choose an old member, which lasts until its burst ends.
    pub(super) fn store_group(&mut self, id: GroupId, group: Option<Group>) {
        let split = group.as_ref().and_then(|group| group.buckets.split());
        let group = group.map(|group| self.group_boxes.wrap(group));
        self.tables.store(|tables| &tables.groups, id.index(), group);
        self.tables.splits[id.index()].store(split.unwrap_or(Split::NONE).0, Release);
    }
}
