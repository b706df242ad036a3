//! Reading a VRF's RT-3 and RT-6 (RFC 9251 8), and RT-7 and RT-8 (L3 multihoming 3.7.2).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use plait_bgp::{Membership, Nlri, Route};
use plait_net::{Channel, Esi, IpNet, Ipv4Net, Ipv6Net, SegmentId, Versions, VrfId, host_prefix};

use super::{Endpoint, LEAST, Routes, flags};
use crate::counted::count;
use crate::import::{Vrfs, access};
use crate::{Event, Evpn};

/// Counts a route in or out under its key. Returns whether it is the first or was the last.
fn count_under<K: Ord + Copy, V: Ord + Copy>(
    map: &mut Routes<K, V>,
    (key, value): (K, V),
    is_added: bool,
) -> bool {
    let values = map.entry(key).or_default();
    let is_news = count(values, value, is_added);
    if values.is_empty() {
        map.remove(&key);
    }
    is_news
}

impl Evpn {
    pub(crate) fn import_multicast(&mut self, old: Option<&Route<'_>>, new: Option<&Route<'_>>) {
        for (route, is_added) in [(new, true), (old, false)] {
            let Some(route) = route else { continue };
            match route.nlri {
                Nlri::InclusiveMulticast { originator, .. } => {
                    self.count_endpoint(route, originator, is_added)
                }
                Nlri::SelectiveMulticast { membership, flags, .. } => {
                    self.count_request(route, membership, flags, is_added)
                }
                Nlri::JoinSync { esi, membership, flags, .. } => {
                    self.count_join(route, esi, (membership, flags), is_added)
                }
                Nlri::LeaveSync { esi, membership, flags, max_response, .. } if old.is_none() => {
                    let time = Duration::from_millis(100) * max_response.into();
                    self.note_leave(route, esi, (membership, flags), time)
                }
                _ => {}
            }
        }
    }

    fn with_multicast(&self, mut vrfs: Vrfs) -> Vrfs {
        vrfs.retain(|vrf| self.multicast.vrfs.contains(vrf));
        vrfs
    }

    fn endpoint(&self, vrf: VrfId, route: &Route<'_>) -> Option<Endpoint> {
        let (attributes, own) = (&route.path.attributes, self.config.vrfs[vrf.index()].service?);
        attributes.multicast_flags().filter(|flags| flags & flags::PROXY != 0)?;
        let pmsi = attributes.pmsi.as_ref()?;
        Some((pmsi.endpoint()?, access(attributes, pmsi.label, own.encapsulation()).ok()?))
    }

    fn count_endpoint(&mut self, route: &Route<'_>, originator: IpAddr, is_added: bool) {
        for vrf in self.with_multicast(self.importer.vrfs_of(Some(route))) {
            let Some((vtep, access)) = self.endpoint(vrf, route) else { continue };
            let multicast = &mut self.multicast;
            if count_under(
                &mut multicast.endpoints,
                ((vrf, (originator, route.nlri.rd())), (vtep, access)),
                is_added,
            ) {
                self.routing.track_vteps([vtep].into_iter().chain(access.sid()), is_added);
                multicast.touch_requests(vrf);
            }
        }
    }

    fn count_request(
        &mut self,
        route: &Route<'_>,
        membership: Membership,
        flags: u8,
        is_added: bool,
    ) {
        let wishes: Vec<(IpNet, _)> = match (membership.group, flags::read(membership, flags)) {
            (None, _) => vec![(Ipv4Net::default().into(), None), (Ipv6Net::default().into(), None)],
            (_, Some((channel, _))) => vec![(host_prefix(channel.group), channel.source)],
            (_, None) => return,
        };
        for vrf in self.with_multicast(self.importer.vrfs_of(Some(route))) {
            for &(groups, source) in &wishes {
                let request = ((vrf, groups), (source, (membership.originator, route.nlri.rd())));
                if count_under(&mut self.multicast.requests, request, is_added) {
                    self.multicast.stale.insert((vrf, groups));
                    if membership.group.is_none() {
                        self.multicast.touch_requests(vrf);
                    }
                }
            }
        }
    }

    fn count_join(&mut self, route: &Route<'_>, esi: Esi, wish: (Membership, u8), is_added: bool) {
        let Some((channel, versions)) = flags::read(wish.0, wish.1) else { return };
        let key = (esi, wish.0.tag, channel);
        for vrf in self.with_multicast(self.importer.sync_vrfs(route).unwrap_or_default()) {
            if count_under(&mut self.multicast.joins, (key, (vrf, versions)), is_added) {
                self.events.extend(self.segments.find(esi).and_then(|id| self.synced(id, key)));
            }
        }
    }

    fn note_leave(&mut self, route: &Route<'_>, esi: Esi, wish: (Membership, u8), time: Duration) {
        if let Some((channel, _)) = flags::read(wish.0, wish.1)
            && let Some(segment) = self.segments.find(esi)
            && let Some((interface, vrf)) = self.sync.interface(segment, wish.0.tag)
            && self.importer.sync_vrfs(route).is_some_and(|vrfs| vrfs.contains(&vrf))
        {
            self.events.push_back(Event::Left(interface, channel, time));
        }
    }

    /// What the peers have heard of a channel. `None` if no interface has the tag.
    fn synced(&self, segment: SegmentId, key: (Esi, u32, Channel)) -> Option<Event> {
        let (interface, vrf) = self.sync.interface(segment, key.1)?;
        let is_current = self.segments.get(segment).esi() == Some(key.0);
        let routes = self.multicast.joins.get(&key).into_iter().flat_map(BTreeMap::keys);
        let routes = routes.filter(|(named, _)| is_current && *named == vrf);
        let versions = routes.fold(Versions::default(), |all, (_, versions)| all | *versions);
        Some(Event::Joined(interface, key.2, versions))
    }

    /// Moves a segment's channels from those of its old ESI to those of its new one.
    pub(crate) fn resync_multicast(&mut self, segment: SegmentId, old: Option<Esi>, new: Esi) {
        for esi in old.into_iter().chain([new]) {
            let keys = self.multicast.joins.range((esi, 0, LEAST)..).map(|(key, _)| *key);
            let events =
                keys.take_while(|key| key.0 == esi).filter_map(|key| self.synced(segment, key));
            let events: Vec<_> = events.collect();
            self.events.extend(events);
        }
        self.multicast_on(segment).into_iter().for_each(|id| self.touch_channels(id));
    }
}
