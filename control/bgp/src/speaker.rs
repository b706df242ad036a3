//! The speaker: all sessions and routes, without sockets or a clock.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_config::{Bgp, Router};

use crate::codec::{EncodeError, Notification, check_fit, check_nlri};
use crate::rib::LocalTable;
use crate::session::{Identity, Peer};
use crate::{
    Action, Attributes, Change, ConnectionId, LocalRoute, NeighborStatus, Nlri, PeerId, Route,
    RouteKey, best,
};

/// How many routes a peer applies before the next has its turn.
const TURN: usize = 128;

/// A received route, for display.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RibEntry<'a> {
    /// The route.
    pub route: Route<'a>,
    /// Whether it is the best one received for its key.
    pub best: bool,
}

/// A BGP speaker that originates and receives EVPN routes, and passes none on.
pub struct Speaker {
    asn: u32,
    peers: Vec<Peer>,
    local: LocalTable,
    /// The attributes last found to fit, since routes tend to come in runs that share them.
    fitting: Option<Arc<Attributes>>,
    next_turn: usize,
}

/// Routes and time.
impl Speaker {
    /// A speaker whose first [`tick`](Self::tick) connects to every neighbour that is not passive.
    pub fn new(router: &Router, bgp: &Bgp, now: Instant) -> Self {
        let identity = Identity { id: router.id, asn: router.asn };
        let peers = (0..=u16::MAX).zip(&bgp.neighbors);
        Self {
            asn: router.asn,
            peers: peers
                .map(|(n, config)| Peer::new(PeerId(n), identity, config.clone(), now))
                .collect(),
            local: LocalTable::default(),
            fitting: None,
            next_turn: 0,
        }
    }

    /// Originates a route, in place of any with the same key. An error changes nothing.
    pub fn advertise(
        &mut self,
        nlri: Nlri,
        attributes: Arc<Attributes>,
    ) -> Result<(), EncodeError> {
        check_nlri(&nlri)?;
        if self.fitting.as_ref() != Some(&attributes) {
            check_fit(&attributes, self.asn)?;
            self.fitting = Some(attributes.clone());
        }
        let (key, route) = (nlri.key(), Arc::new(LocalRoute { nlri, attributes }));
        if self.local.get(&key) != Some(&route) {
            self.peers.iter_mut().for_each(|peer| peer.local_route_changed(key, true));
            self.local.insert(&nlri, route);
        }
        Ok(())
    }

    /// Stops originating a route, if we did.
    pub fn withdraw(&mut self, key: &RouteKey) {
        if self.local.remove(key).is_some() {
            self.peers.iter_mut().for_each(|peer| peer.local_route_changed(*key, false));
        }
    }

    /// Applies every waiting A-D per ES withdrawal, then about `budget` other routes, and reports
    /// each change to `sink`. An UPDATE is never split. Tells whether more work is waiting.
    pub fn process(
        &mut self,
        now: Instant,
        mut budget: usize,
        sink: &mut impl FnMut(Change<'_>),
    ) -> bool {
        self.peers.iter_mut().for_each(|peer| peer.apply_urgent(sink));
        let mut idle_turns = 0;
        while budget > 0 && idle_turns < self.peers.len() {
            let spent = self.peers[self.next_turn].apply(now, budget.min(TURN), sink);
            self.next_turn = (self.next_turn + 1) % self.peers.len();
            budget = budget.saturating_sub(spent);
            idle_turns = if spent == 0 { idle_turns + 1 } else { 0 };
        }
        self.has_work()
    }

    /// Whether [`process`](Self::process) has anything to do.
    pub fn has_work(&self) -> bool {
        self.peers.iter().any(Peer::has_work)
    }

    /// When [`tick`](Self::tick) is next due. Any other call may change it.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.peers.iter().filter_map(Peer::next_deadline).min()
    }

    /// Runs the timers that are due.
    pub fn tick(&mut self, now: Instant) {
        self.peers.iter_mut().for_each(|peer| peer.tick(now));
    }

    /// Asks a peer for its routes again. False if it is down or cannot be asked.
    pub fn request_refresh(&mut self, peer: PeerId) -> bool {
        self.peers.get_mut(peer.index()).is_some_and(Peer::request_refresh)
    }

    /// Ends every session with a Cease that carries `reason`, and starts no more.
    pub fn shutdown(&mut self, reason: &str, now: Instant) {
        let notification = Notification::shutdown(reason);
        self.peers.iter_mut().for_each(|peer| peer.stop(&notification, now));
    }
}

/// Inspection.
impl Speaker {
    /// Every neighbour, in the configuration's order.
    pub fn peers(&self) -> impl Iterator<Item = PeerId> + use<> {
        (0..=u16::MAX).map(PeerId).take(self.peers.len())
    }

    /// The state and counters of every neighbour.
    pub fn neighbors(&self, now: Instant) -> Vec<NeighborStatus> {
        self.peers.iter().map(|peer| peer.status(now)).collect()
    }

    /// Whether there is a session with the peer.
    pub fn is_established(&self, peer: PeerId) -> bool {
        self.peers.get(peer.index()).is_some_and(Peer::is_established)
    }

    /// Whether the peer's End-of-RIB, and so every route before it, has been processed.
    pub fn has_end_of_rib(&self, peer: PeerId) -> bool {
        self.peers.get(peer.index()).is_some_and(Peer::has_end_of_rib)
    }

    /// Every peer's route for a key.
    pub fn routes(&self, key: RouteKey) -> impl Iterator<Item = Route<'_>> {
        self.peers.iter().filter_map(move |peer| peer.rib_in.get(&key))
    }

    /// The received routes of the next `limit` keys above `cursor`, by key and then by peer.
    pub fn routes_after(&self, mut cursor: Option<RouteKey>, limit: usize) -> Vec<RibEntry<'_>> {
        let mut entries = Vec::new();
        for _ in 0..limit {
            cursor =
                self.peers.iter().filter_map(|peer| peer.rib_in.next_key(cursor.as_ref())).min();
            let Some(key) = cursor else { break };
            let best = best(self.routes(key).map(|route| &**route.path)).map(|path| path.id);
            let entry = |route: Route<'_>| best == Some(route.path.id);
            entries.extend(self.routes(key).map(|route| RibEntry { route, best: entry(route) }));
        }
        entries
    }

    /// The next `limit` of our own routes above `cursor`, by key.
    pub fn local_routes_after(&self, cursor: Option<RouteKey>, limit: usize) -> Vec<&LocalRoute> {
        let first = self.local.next(cursor.as_ref());
        let routes = std::iter::successors(first, |(key, _)| self.local.next(Some(key)));
        routes.take(limit).map(|(_, route)| &**route).collect()
    }
}

/// The side that a transport drives.
impl Speaker {
    /// The next thing for the transport to do.
    pub fn next_action(&mut self) -> Option<Action> {
        self.peers.iter_mut().find_map(|peer| peer.actions.pop_front())
    }

    /// Takes a connection from `address`. `None` means that it is to be closed.
    pub fn accept(&mut self, address: IpAddr, now: Instant) -> Option<ConnectionId> {
        self.peers.iter_mut().find(|peer| peer.config.address == address)?.accept(now)
    }

    /// An [`Action::Connect`] has succeeded.
    pub fn connected(&mut self, id: ConnectionId, now: Instant) {
        self.peers[id.peer.index()].connected(id, now);
    }

    /// A connection, or the attempt to make it, has failed.
    pub fn closed(&mut self, id: ConnectionId, reason: &str, now: Instant) {
        self.peers[id.peer.index()].closed(id, reason, now);
    }

    /// False while the transport must stop reading, until [`process`](Self::process) has run.
    pub fn can_receive(&self, id: ConnectionId) -> bool {
        self.peers[id.peer.index()].can_receive(id)
    }

    /// Bytes have arrived, in pieces of any size.
    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8], now: Instant) {
        self.peers[id.peer.index()].receive(id, bytes, now);
    }

    /// Whether [`output`](Self::output) may have anything. Encodes nothing.
    pub fn has_output(&self, id: ConnectionId) -> bool {
        self.peers[id.peer.index()].has_output(id)
    }

    /// The bytes to write next. To be called only when the socket can take some.
    pub fn output(&mut self, id: ConnectionId, now: Instant) -> &[u8] {
        self.peers[id.peer.index()].output(id, &self.local, now)
    }

    /// The socket has taken the first `count` bytes of the output.
    pub fn sent(&mut self, id: ConnectionId, count: usize, now: Instant) {
        self.peers[id.peer.index()].sent(id, count, now);
    }
}
