//! What a speaker tells of its neighbours and its routes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;
use std::ops::Bound::{Included, Unbounded};
use std::time::Instant;

use plait_config::Neighbor;
use plait_net::VrfId;

use super::Speaker;
use crate::session::Peer;
use crate::{LocalRoute, NeighborStatus, PeerId, Route, RouteKey, SessionChange, best};

/// A received route, for display.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RibEntry<'a> {
    /// The route.
    pub route: Route<'a>,
    /// Whether it is the best one received for its key in its table.
    pub best: bool,
}

impl Speaker {
    /// Every neighbour with its settings.
    pub fn peers(&self) -> impl Iterator<Item = (PeerId, &Neighbor)> {
        let peers = (0..=u16::MAX).map(PeerId).zip(&self.peers);
        peers.filter(|(_, peer)| !peer.is_retired).map(|(id, peer)| (id, &peer.config))
    }

    /// A number above that of every [`PeerId`].
    pub fn places(&self) -> usize {
        self.peers.len()
    }

    fn configured(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| !peer.is_retired)
    }

    /// A neighbour's settings, with the address that it has now.
    pub fn settings(&self, peer: PeerId) -> &Neighbor {
        &self.peers[peer.index()].config
    }

    /// The neighbours that BFD is to watch, each with our address toward it. They are those that
    /// ask for it and have had a session.
    pub fn monitored(&self) -> impl Iterator<Item = (PeerId, IpAddr, &Neighbor)> {
        let peers = (0..=u16::MAX).map(PeerId).zip(&self.peers);
        peers
            .filter(|(_, peer)| peer.config.bfd.is_some() && !peer.is_vacant())
            .filter_map(|(id, peer)| Some((id, peer.local_address?, &peer.config)))
    }

    /// The state and counters of every neighbour.
    pub fn neighbors(&self, now: Instant) -> Vec<NeighborStatus> {
        self.neighbors_from(now, 0).collect()
    }

    /// The same, from a position on.
    pub fn neighbors_from(
        &self,
        now: Instant,
        first: usize,
    ) -> impl Iterator<Item = NeighborStatus> {
        self.peers
            .iter()
            .skip(first)
            .filter(|peer| !peer.is_retired)
            .map(move |peer| peer.status(now))
    }

    /// Takes a session's beginning or end that has not been told yet.
    /// A neighbour that a reload has removed has no table any more.
    pub fn next_session_change(&mut self) -> Option<(Option<VrfId>, &Neighbor, SessionChange)> {
        self.peers.iter_mut().find_map(|peer| {
            let change = peer.next_session_change()?;
            Some(((!peer.is_retired).then_some(peer.config.vrf), &peer.config, change))
        })
    }

    /// The peers whose A-D per ES withdrawals wait for [`process`](Self::process), and since when.
    pub fn urgent(&self) -> impl Iterator<Item = (PeerId, Instant)> {
        let peers = (0..=u16::MAX).map(PeerId).zip(&self.peers);
        peers.filter_map(|(id, peer)| Some((id, peer.urgent_since()?)))
    }

    /// How many callers have found their range full.
    pub fn turned_away(&self) -> u64 {
        self.turned_away
    }

    /// Whether there is a session with the peer.
    pub fn is_established(&self, peer: PeerId) -> bool {
        self.peers.get(peer.index()).is_some_and(Peer::is_established)
    }

    /// Whether the peer is still to be sent part of a whole table, or has yet to take what was.
    pub fn is_behind(&self, peer: PeerId) -> bool {
        self.peers.get(peer.index()).is_some_and(Peer::is_behind)
    }

    /// Whether we keep the peer's stale routes while it restarts.
    pub fn is_restarting(&self, peer: PeerId) -> bool {
        self.peers.get(peer.index()).is_some_and(Peer::is_restarting)
    }

    /// Whether the peer's End-of-RIB markers, and so every route before them, have been processed.
    pub fn has_end_of_rib(&self, peer: PeerId) -> bool {
        self.peers.get(peer.index()).is_some_and(Peer::has_end_of_rib)
    }

    /// Every peer's route for a key.
    pub fn routes(&self, key: RouteKey) -> impl Iterator<Item = Route<'_>> {
        self.configured().filter_map(move |peer| peer.rib_in.get(&key))
    }

    /// The received routes of the next `limit` keys above `cursor`, by key and then by peer.
    pub fn routes_after(&self, cursor: Option<RouteKey>, limit: usize) -> Vec<RibEntry<'_>> {
        self.keys_after(cursor).take(limit).flat_map(|(_, entries)| entries).collect()
    }

    /// The received keys above `cursor` in order, each with its routes by peer. The start looks at
    /// every neighbour, and each key only at those that have it.
    pub fn keys_after(
        &self,
        cursor: Option<RouteKey>,
    ) -> impl Iterator<Item = (RouteKey, Vec<RibEntry<'_>>)> {
        let next = |position: usize, after: Option<RouteKey>| {
            let peer = Some(&self.peers[position]).filter(|peer| !peer.is_retired)?;
            Some(Reverse((peer.rib_in.next_key(after.as_ref())?, position)))
        };
        let mut heads: BinaryHeap<_> =
            (0..self.peers.len()).filter_map(|position| next(position, cursor)).collect();
        std::iter::from_fn(move || {
            let (Reverse((key, _)), mut routes) = (*heads.peek()?, Vec::new());
            while let Some(&Reverse((_, position))) = heads.peek().filter(|head| head.0.0 == key) {
                routes.extend(self.peers[position].rib_in.get(&key));
                heads.pop();
                heads.extend(next(position, Some(key)));
            }
            Some((key, mark_best(&routes)))
        })
    }

    /// The keys that we can send above `cursor`, by table and key, each with our own route if we
    /// have one.
    pub fn local_routes_after(
        &self,
        cursor: Option<(VrfId, RouteKey)>,
    ) -> impl Iterator<Item = ((VrfId, RouteKey), Option<LocalRoute>)> {
        let first = cursor.map_or(Unbounded, |(vrf, _)| Included(vrf));
        self.tables.range((first, Unbounded)).flat_map(move |(&vrf, table)| {
            let after = cursor.filter(|(first, _)| *first == vrf).map(|(_, key)| key);
            table.own_after(after).map(move |(key, route)| ((vrf, key), route))
        })
    }
}

/// Takes the routes of one key.
fn mark_best<'a>(routes: &[Route<'a>]) -> Vec<RibEntry<'a>> {
    let mut paths: Vec<_> = routes.iter().map(|it| (it.site.vrf, &**it.path)).collect();
    paths.sort_by_key(|(vrf, _)| *vrf);
    let tables = paths.chunk_by(|a, b| a.0 == b.0);
    let winners: Vec<u64> =
        tables.filter_map(|it| Some(best(it.iter().map(|(_, path)| *path))?.id)).collect();
    routes.iter().map(|&route| RibEntry { route, best: winners.contains(&route.path.id) }).collect()
}
