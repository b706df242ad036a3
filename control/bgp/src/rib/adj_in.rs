//! The routes of one peer. Each is a key and a pointer to what it shares with others.

use std::collections::BTreeMap;
use std::sync::Arc;

use plait_net::IpNet;

use super::details::Details;
use super::footprint::Footprint;
use super::route_map::RouteMap;
use super::{BATCH, Change, Class, Route, Site, Targets};
use crate::{Attributes, Nlri, Path, PathSource, RouteKey};

/// All of a route but its key. Never handed out, so its reference count is its routes plus one.
struct Shared {
    path: Arc<Path>,
    details: Details,
}

impl Shared {
    fn route(&self, key: &RouteKey, site: Site) -> Route<'_> {
        Route { nlri: self.details.complete(key), path: &self.path, site }
    }
}

/// The Adj-RIB-In of one peer. Beside a session's routes it may hold the stale ones of the last.
#[derive(Default)]
pub(crate) struct AdjRibIn {
    routes: RouteMap<Arc<Shared>>,
    shared: BTreeMap<(u64, Details), Arc<Shared>>,
    /// Each path, by its session and attributes, with the number of its holders.
    paths: BTreeMap<(u32, Arc<Attributes>), (Arc<Path>, usize)>,
    pub footprint: Footprint,
    /// What its route target memberships add up to.
    pub targets: Targets,
    pub site: Site,
}

impl AdjRibIn {
    pub fn new(site: Site) -> Self {
        Self { site, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.routes.len()
    }

    pub fn get(&self, key: &RouteKey) -> Option<Route<'_>> {
        self.routes.get(key).map(|shared| shared.route(key, self.site))
    }

    pub fn prefetch<'a>(&self, routes: impl Iterator<Item = &'a Nlri> + Clone) {
        self.routes.prefetch(routes);
    }

    pub fn next_key(&self, after: Option<&RouteKey>) -> Option<RouteKey> {
        self.routes.next(after).map(|(key, _)| key)
    }

    /// The next key of a class, with the session that its route came in.
    pub fn next_in(&self, class: Class, after: Option<&RouteKey>) -> Option<(RouteKey, u32)> {
        self.routes.next_in(class, after).map(|(key, shared)| (key, shared.path.source.session))
    }

    /// The same with the route.
    pub fn route_after(
        &self,
        class: Class,
        after: Option<&RouteKey>,
    ) -> Option<(RouteKey, Route<'_>)> {
        self.routes.next_in(class, after).map(|(key, shared)| (key, shared.route(&key, self.site)))
    }

    /// The one path with these attributes. It stays at least until [`Self::release_path`].
    pub fn hold_path(&mut self, source: PathSource, attributes: &Arc<Attributes>) -> Arc<Path> {
        let new = || (Arc::new(Path::new(source, attributes.clone())), 0);
        let (path, holders) =
            self.paths.entry((source.session, attributes.clone())).or_insert_with(new);
        if *holders == 0 {
            self.footprint.add(attributes);
        }
        *holders += 1;
        path.clone()
    }

    pub fn release_path(&mut self, path: &Path) {
        let key = (path.source.session, path.attributes.clone());
        if let Some((_, holders)) = self.paths.get_mut(&key) {
            *holders -= 1;
            if *holders == 0 {
                self.paths.remove(&key);
                self.footprint.remove(&path.attributes);
            }
        }
    }

    pub fn insert(&mut self, nlri: Nlri, path: &Arc<Path>, sink: &mut impl FnMut(Change<'_>)) {
        let shared = self.share(nlri, path);
        self.store(&nlri, shared, path, sink);
    }

    /// Inserts an RT-5 once with each of these prefixes, of which there must be one.
    pub fn insert_alike(
        &mut self,
        mut nlri: Nlri,
        prefixes: &[IpNet],
        path: &Arc<Path>,
        sink: &mut impl FnMut(Change<'_>),
    ) {
        // All at once, since each atomic count would wait for the last route's cache misses.
        let mut shares = vec![self.share(nlri, path); prefixes.len()].into_iter();
        for batch in prefixes.chunks(BATCH) {
            self.routes.prefetch_beside(&nlri, batch.iter().copied());
            for (next, shared) in batch.iter().zip(&mut shares) {
                if let Nlri::Prefix { prefix, .. } = &mut nlri {
                    *prefix = *next;
                }
                self.store(&nlri, shared, path, sink);
            }
        }
    }

    #[inline]
    fn store(
        &mut self,
        nlri: &Nlri,
        shared: Arc<Shared>,
        path: &Arc<Path>,
        sink: &mut impl FnMut(Change<'_>),
    ) {
        let identity = Arc::as_ptr(&shared);
        let old = self.routes.insert(nlri, shared);
        if old.as_ref().map(Arc::as_ptr) != Some(identity) {
            let old = old.as_ref().map(|old| old.route(&nlri.key(), self.site));
            let new = Some(Route { nlri: *nlri, path, site: self.site });
            sink(Change { peer: path.source.peer, old, new });
        }
        match old {
            Some(old) => self.release(old),
            None => self.targets.count(nlri, 1),
        }
    }

    pub fn remove(&mut self, key: &RouteKey, sink: &mut impl FnMut(Change<'_>)) {
        if let Some(old) = self.routes.remove(key) {
            sink(Change {
                peer: old.path.source.peer,
                old: Some(old.route(key, self.site)),
                new: None,
            });
            self.targets.count(key.nlri(), -1);
            self.release(old);
        }
    }

    fn share(&mut self, nlri: Nlri, path: &Path) -> Arc<Shared> {
        let details = Details::of(nlri);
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
