//! The routes of one peer. Each is a key and a pointer to what it shares with others.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use plait_net::Esi;

use super::route_map::RouteMap;
use super::{Change, Class, Route};
use crate::{Attributes, Nlri, Path, PathSource, RouteKey};

/// The fields of an NLRI that are not in its key.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Details {
    label: u32,
    label2: Option<u32>,
    esi: Esi,
    gateway: Option<IpAddr>,
    flags: u8,
    max_response: u8,
}

impl Details {
    /// Trades values with an NLRI: takes the details out of a route, or puts them into a key.
    fn swap(&mut self, nlri: &mut Nlri) {
        use std::mem::swap;
        match nlri {
            Nlri::AutoDiscovery { label, .. } => swap(label, &mut self.label),
            Nlri::MacIp { esi, label1, label2, .. } => {
                swap(esi, &mut self.esi);
                swap(label1, &mut self.label);
                swap(label2, &mut self.label2);
            }
            Nlri::Prefix { esi, gateway, label, .. } => {
                swap(esi, &mut self.esi);
                swap(gateway, &mut self.gateway);
                swap(label, &mut self.label);
            }
            Nlri::SelectiveMulticast { flags, .. } | Nlri::JoinSync { flags, .. } => {
                swap(flags, &mut self.flags);
            }
            Nlri::LeaveSync { max_response, flags, .. } => {
                swap(max_response, &mut self.max_response);
                swap(flags, &mut self.flags);
            }
            Nlri::InclusiveMulticast { .. } | Nlri::Segment { .. } => {}
        }
    }
}

/// All of a route but its key. Never handed out, so its reference count is its routes plus one.
struct Shared {
    path: Arc<Path>,
    details: Details,
}

impl Shared {
    fn route(&self, key: &RouteKey) -> Route<'_> {
        let (mut nlri, mut details) = (*key.nlri(), self.details);
        details.swap(&mut nlri);
        Route { nlri, path: &self.path }
    }
}

/// The Adj-RIB-In of one peer. It holds the routes of one session at a time.
#[derive(Default)]
pub(crate) struct AdjRibIn {
    routes: RouteMap<Arc<Shared>>,
    shared: BTreeMap<(u64, Details), Arc<Shared>>,
    /// Each path with the number of its holders.
    paths: BTreeMap<Arc<Attributes>, (Arc<Path>, usize)>,
}

impl AdjRibIn {
    pub fn len(&self) -> usize {
        self.routes.len()
    }

    pub fn get(&self, key: &RouteKey) -> Option<Route<'_>> {
        self.routes.get(key).map(|shared| shared.route(key))
    }

    pub fn prefetch<'a>(&self, routes: impl Iterator<Item = &'a Nlri> + Clone) {
        self.routes.prefetch(routes);
    }

    pub fn next_key(&self, after: Option<&RouteKey>) -> Option<RouteKey> {
        self.routes.next(after).map(|(key, _)| key)
    }

    pub fn first_key_in(&self, class: Class) -> Option<RouteKey> {
        self.routes.next_in(class, None).map(|(key, _)| key)
    }

    /// The one path with these attributes. It stays at least until [`Self::release_path`].
    pub fn hold_path(&mut self, source: PathSource, attributes: &Arc<Attributes>) -> Arc<Path> {
        let new = || (Arc::new(Path::new(source, attributes.clone())), 0);
        let (path, holders) = self.paths.entry(attributes.clone()).or_insert_with(new);
        *holders += 1;
        path.clone()
    }

    pub fn release_path(&mut self, path: &Path) {
        if let Some((_, holders)) = self.paths.get_mut(&path.attributes) {
            *holders -= 1;
            if *holders == 0 {
                self.paths.remove(&path.attributes);
            }
        }
    }

    pub fn insert(&mut self, nlri: Nlri, path: &Arc<Path>, sink: &mut impl FnMut(Change<'_>)) {
        let shared = self.share(nlri, path);
        let identity = Arc::as_ptr(&shared);
        let old = self.routes.insert(&nlri, shared);
        if old.as_ref().map(Arc::as_ptr) != Some(identity) {
            let old = old.as_ref().map(|old| old.route(&nlri.key()));
            sink(Change { peer: path.source.peer, old, new: Some(Route { nlri, path }) });
        }
        if let Some(old) = old {
            self.release(old);
        }
    }

    pub fn remove(&mut self, key: &RouteKey, sink: &mut impl FnMut(Change<'_>)) {
        if let Some(old) = self.routes.remove(key) {
            sink(Change { peer: old.path.source.peer, old: Some(old.route(key)), new: None });
            self.release(old);
        }
    }

    fn share(&mut self, mut nlri: Nlri, path: &Path) -> Arc<Shared> {
        let mut details = Details::default();
        details.swap(&mut nlri);
        if let Some(shared) = self.shared.get(&(path.id, details)) {
            return shared.clone();
        }
        let path = self.hold_path(path.source, &path.attributes);
        let shared = Arc::new(Shared { path, details });
        self.shared.insert((shared.path.id, details), shared.clone());
        shared
    }

    fn release(&mut self, shared: Arc<Shared>) {
        if Arc::strong_count(&shared) == 2 {
            self.shared.remove(&(shared.path.id, shared.details));
            self.release_path(&shared.path);
        }
    }
}
