//! An ordered map from route keys that stores the RD and tag of prefixes once.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use plait_net::{Esi, Rd};

use super::PrefixMap;
use crate::{Nlri, RouteKey};

/// The kinds of route that can be visited apart, the most urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    PerEs,
    /// A-D per EVI and Ethernet Segment routes.
    Segment,
    Rest,
}

impl Class {
    pub const ALL: [Self; 3] = [Self::PerEs, Self::Segment, Self::Rest];

    fn of(nlri: &Nlri) -> Self {
        match nlri {
            Nlri::AutoDiscovery { tag: Nlri::MAX_ET, .. } => Self::PerEs,
            Nlri::AutoDiscovery { .. } | Nlri::Segment { .. } => Self::Segment,
            _ => Self::Rest,
        }
    }
}

fn next<'a, K: Ord, V>(map: &'a BTreeMap<K, V>, after: Option<&K>) -> Option<(&'a K, &'a V)> {
    map.range::<K, _>((after.map_or(Unbounded, Excluded), Unbounded)).next()
}

/// Trees, because a hash table would stall the control thread whenever it grows.
pub(crate) struct RouteMap<V> {
    /// The RT-5 routes, by RD and Ethernet tag. No group is empty.
    prefixes: BTreeMap<(Rd, u32), PrefixMap<V>>,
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
        let Nlri::Prefix { rd, tag, prefix, .. } = *key.nlri() else {
            return self.others[Class::of(key.nlri()) as usize].get(key);
        };
        self.prefixes.get(&(rd, tag))?.get(prefix)
    }

    /// Stores a value under a route's key.
    pub fn insert(&mut self, nlri: &Nlri, value: V) -> Option<V> {
        let old = if let Nlri::Prefix { rd, tag, prefix, .. } = *nlri {
            self.prefixes.entry((rd, tag)).or_default().insert(prefix.trunc(), value)
        } else {
            self.others[Class::of(nlri) as usize].insert(nlri.key(), value)
        };
        self.len += usize::from(old.is_none());
        old
    }

    pub fn remove(&mut self, key: &RouteKey) -> Option<V> {
        let old = if let Nlri::Prefix { rd, tag, prefix, .. } = *key.nlri() {
            let group = self.prefixes.get_mut(&(rd, tag))?;
            let old = group.remove(prefix);
            if group.is_empty() {
                self.prefixes.remove(&(rd, tag));
            }
            old
        } else {
            self.others[Class::of(key.nlri()) as usize].remove(key)
        };
        self.len -= usize::from(old.is_some());
        old
    }

    /// Starts loading what changes to these routes will touch. It does so for the prefixes that
    /// share the first one's RD, unless they are in order and so find their way in the cache.
    pub fn prefetch<'a>(&self, routes: impl Iterator<Item = &'a Nlri> + Clone) -> Option<()> {
        let prefixes = routes.filter_map(|nlri| match *nlri {
            Nlri::Prefix { rd, tag, prefix, .. } => Some(((rd, tag), prefix)),
            _ => None,
        });
        let (group, _) = prefixes.clone().next()?;
        let prefixes = prefixes.filter(|(other, _)| *other == group).map(|(_, prefix)| prefix);
        self.prefixes.get(&group).filter(|_| !prefixes.clone().is_sorted())?.prefetch(prefixes);
        Some(())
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
        let prefix = if class == Class::Rest { self.next_prefix(after) } else { None };
        other.into_iter().chain(prefix).min_by_key(|(key, _)| *key)
    }

    fn next_prefix(&self, after: Option<&RouteKey>) -> Option<(RouteKey, &V)> {
        let start = match after.map(RouteKey::nlri) {
            Some(&Nlri::Prefix { rd, tag, prefix, .. }) => Some(((rd, tag), prefix)),
            Some(nlri) if nlri.route_type() > 5 => return None,
            _ => None,
        };
        let first_group = start.map_or(Unbounded, |(group, _)| Included(group));
        self.prefixes.range((first_group, Unbounded)).find_map(|(&(rd, tag), group)| {
            let after = start.filter(|(first, _)| *first == (rd, tag)).map(|(_, prefix)| prefix);
            let (prefix, value) = group.after(after).next()?;
            let nlri = Nlri::Prefix { rd, esi: Esi::ZERO, tag, prefix, gateway: None, label: 0 };
            Some((nlri.key(), value))
        })
    }
}
