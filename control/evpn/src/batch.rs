//! Importing many routes. New prefixes that are alike wait for each other, so that their cache
//! misses in the tables overlap.

use std::net::IpAddr;
use std::time::Instant;

use plait_bgp::Change;
use plait_net::{Esi, IpNet};

use crate::Evpn;

/// The most prefixes that wait.
const MOST: usize = 32;

/// Takes routes from BGP. All have reached the data plane once it is dropped.
pub struct Batch<'a> {
    evpn: &'a mut Evpn,
    now: Instant,
    waiting: Vec<IpNet>,
}

impl Evpn {
    /// For many routes, this is faster than [`import`](Self::import).
    pub fn batch(&mut self, now: Instant) -> Batch<'_> {
        Batch { evpn: self, now, waiting: Vec::new() }
    }
}

impl Batch<'_> {
    /// Takes a route. An A-D route reaches the data plane before this returns.
    pub fn import(&mut self, change: &Change<'_>) {
        let Some(prefix) = self.evpn.importer.like_the_last(change) else {
            self.flush();
            return self.evpn.import(self.now, change);
        };
        self.waiting.push(prefix);
        if self.waiting.len() == MOST {
            self.flush();
        }
    }

    /// The segment and the PE, if an imported change has withdrawn the last A-D per ES route of those.
    pub fn departure(&self, change: &Change<'_>) -> Option<(Esi, IpAddr)> {
        let old = change.old.as_ref().filter(|old| change.new.is_none() && old.nlri.is_per_es())?;
        let (esi, pe) = (old.nlri.esi(), old.path.attributes.next_hop);
        let is_foreign = self.evpn.config.router.vteps().all(|own| own != pe);
        (is_foreign && !esi.is_reserved() && !self.evpn.routing.has_per_es(esi, pe))
            .then_some((esi, pe))
    }

    fn flush(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let Evpn { importer, routing, .. } = self.evpn;
        for (vrf, path) in &importer.last_paths {
            routing.add_path(self.now, *vrf, &self.waiting, path);
        }
        self.waiting.clear();
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}
