//! An ordered map from route keys that stores the RD and tag of prefixes once.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use plait_net::{Esi, IpNet, Rd};

use super::PrefixMap;
use crate::{Nlri, RouteKey};

/// The kinds of route that can be visited apart, the most urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    PerEs,
    /// What other routes stand on: A-D per EVI, Ethernet Segment, unicast and membership routes.
    Segment,
    Rest,
}

impl Class {
    pub const ALL: [Self; 3] = [Self::PerEs, Self::Segment, Self::Rest];

    pub fn of(nlri: &Nlri) -> Self {
        match nlri {
            Nlri::AutoDiscovery { tag: Nlri::MAX_ET, .. } => Self::PerEs,
            Nlri::AutoDiscovery { .. }
            | Nlri::Segment { .. }
            | Nlri::TargetMembership { .. }
            | Nlri::Unicast { .. } => Self::Segment,
            _ => Self::Rest,
        }
    }
}

/// What the key of a prefix route has beside its prefix. These sort as their keys do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Evpn(Rd, u32),
    Vpn(Rd),
    Unicast,
}

impl Group {
    #[inline]
    fn of(nlri: &Nlri) -> Option<(Self, IpNet)> {
        match *nlri {
            Nlri::Prefix { rd, tag, prefix, .. } => Some((Self::Evpn(rd, tag), prefix)),
            Nlri::Vpn { rd, prefix, .. } => Some((Self::Vpn(rd), prefix)),
            Nlri::Unicast { prefix } => Some((Self::Unicast, prefix)),
            _ => None,
        }
    }

    fn key(self, prefix: IpNet) -> RouteKey {
        match self {
            Self::Evpn(rd, tag) => {
                Nlri::Prefix { rd, esi: Esi::ZERO, tag, prefix, gateway: None, label: 0 }
            }
            Self::Vpn(rd) => Nlri::Vpn { rd, prefix, label: 0 },
            Self::Unicast => Nlri::Unicast { prefix },
        }
        .key()
    }

    fn class(self) -> Class {
        if self == Self::Unicast { Class::Segment } else { Class::Rest }
    }
}

fn next<'a, K: Ord, V>(map: &'a BTreeMap<K, V>, after: Option<&K>) -> Option<(&'a K, &'a V)> {
    map.range::<K, _>((after.map_or(Unbounded, Excluded), Unbounded)).next()
}

/// Trees, because a hash table would stall the control thread whenever it grows.
pub(crate) struct RouteMap<V> {
    /// The RT-5, VPN and unicast routes. No group is empty.
    prefixes: BTreeMap<Group, PrefixMap<V>>,
    /// Every other route type, by class.
    others: [BTreeMap<RouteKey, V>; 3],
    len: usize,
}

impl<V> Default for RouteMap<V> {
    fn default() -> Self {
        Self { prefixes: BTreeMap::new(), others: Default::default(), len: 0 }
    }
}

impl<V> RouteMap<V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: &RouteKey) -> Option<&V> {
        let Some((group, prefix)) = Group::of(key.nlri()) else {
            return self.others[Class::of(key.nlri()) as usize].get(key);
        };
        self.prefixes.get(&group)?.get(prefix)
    }

    /// Stores a value under a route's key.
    pub fn insert(&mut self, nlri: &Nlri, value: V) -> Option<V> {
        let old = if let Some((group, prefix)) = Group::of(nlri) {
            self.prefixes.entry(group).or_default().insert(prefix.trunc(), value)
        } else {
            self.others[Class::of(nlri) as usize].insert(nlri.key(), value)
        };
        self.len += usize::from(old.is_none());
        old
    }

    pub fn remove(&mut self, key: &RouteKey) -> Option<V> {
        let old = if let Some((group, prefix)) = Group::of(key.nlri()) {
            let prefixes = self.prefixes.get_mut(&group)?;
            let old = prefixes.remove(prefix);
            if prefixes.is_empty() {
                self.prefixes.remove(&group);
            }
            old
        } else {
            self.others[Class::of(key.nlri()) as usize].remove(key)
        };
        self.len -= usize::from(old.is_some());
        old
    }

    /// Starts loading what changes to these routes will touch, for those that share the first one's RD.
    pub fn prefetch<'a>(&self, routes: impl Iterator<Item = &'a Nlri> + Clone) -> Option<()> {
        let (first, (group, _)) = routes.clone().find_map(|it| Some((it, Group::of(it)?)))?;
        let prefixes = routes.filter_map(Group::of).filter(|(other, _)| *other == group);
        self.prefetch_beside(first, prefixes.map(|(_, prefix)| prefix))
    }

    /// The same for prefixes with this route's RD, unless they are in order and so find their way
    /// in the cache.
    pub fn prefetch_beside(
        &self,
        route: &Nlri,
        prefixes: impl Iterator<Item = IpNet> + Clone,
    ) -> Option<()> {
        let map = self.prefixes.get(&Group::of(route)?.0)?;
        (!prefixes.clone().is_sorted()).then(|| map.prefetch(prefixes))
    }

    /// The entry with the lowest key above `after`.
    pub fn next(&self, after: Option<&RouteKey>) -> Option<(RouteKey, &V)> {
        Class::ALL
            .iter()
            .filter_map(|class| self.next_in(*class, after))
            .min_by_key(|(key, _)| *key)
    }

    /// The same within one class.
    pub fn next_in(&self, class: Class, after: Option<&RouteKey>) -> Option<(RouteKey, &V)> {
        let other = next(&self.others[class as usize], after).map(|(key, value)| (*key, value));
        other.into_iter().chain(self.next_prefix(class, after)).min_by_key(|(key, _)| *key)
    }

    fn next_prefix(&self, class: Class, after: Option<&RouteKey>) -> Option<(RouteKey, &V)> {
        let first = match class {
            Class::PerEs => return None,
            Class::Segment => (Group::Unicast, None),
            Class::Rest => (Group::Evpn(Rd::default(), 0), None),
        };
        let (start, last) = first.max(match after.map(|key| (key.nlri(), Group::of(key.nlri()))) {
            Some((_, Some((group, prefix)))) => (group, Some(prefix)),
            Some((Nlri::TargetMembership { .. }, _)) => return None,
            Some((nlri, _)) if nlri.route_type() > 5 => (Group::Vpn(Rd::default()), None),
            _ => first,
        });
        let mut groups = self.prefixes.range(start..).filter(|(group, _)| group.class() == class);
        groups.find_map(|(group, prefixes)| {
            let (prefix, value) = prefixes.after(last.filter(|_| *group == start)).next()?;
            Some((group.key(prefix), value))
        })
    }
}
