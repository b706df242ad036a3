//! The side of a speaker that a transport drives.

use std::net::IpAddr;
use std::time::Instant;

use plait_config::{Neighbor, NeighborRange};
use plait_net::VrfId;

use super::Speaker;
use crate::session::Peer;
use crate::{Action, Caller, ConnectionId, PeerId};

impl Speaker {
    /// The next thing for the transport to do.
    pub fn next_action(&mut self) -> Option<Action> {
        self.peers.iter_mut().find_map(|peer| peer.actions.pop_front())
    }

    /// The settings that a caller would get. `None` for a stranger.
    pub fn settings_for(&self, caller: &Caller) -> Option<&Neighbor> {
        match self.find(caller) {
            Some(position) => Some(&self.peers[position].config),
            None => Some(&self.ranges[self.range_of(caller)?].settings),
        }
    }

    /// Takes a connection. `None` means that it is to be closed.
    pub fn accept(&mut self, caller: Caller, now: Instant) -> Option<ConnectionId> {
        let known = self.find(&caller);
        // The range in which the caller would be one more.
        let range = match known.map(|position| &self.peers[position]) {
            Some(peer) => peer.range.filter(|_| peer.is_vacant()),
            None => self.range_of(&caller),
        };
        if let Some(range) = range {
            self.check_room(range)?;
        }
        let position = known.or_else(|| self.admit(range?, caller.address, now))?;
        let peer = &mut self.peers[position];
        peer.discover(caller.address, now).then(|| peer.accept(now))?
    }

    /// A neighbour that has the very address comes before one that takes any on its link.
    pub(super) fn find(&self, caller: &Caller) -> Option<usize> {
        let matching = self.peers.iter().enumerate().filter(|(_, peer)| peer.is(caller));
        matching.min_by_key(|(_, peer)| peer.config.address != caller.address).map(|it| it.0)
    }

    fn range_of(&self, caller: &Caller) -> Option<usize> {
        longest_range(&self.ranges, caller.vrf, caller.address)
            .filter(|_| caller.interface.is_none())
    }

    /// Makes a neighbour of a caller from a range.
    fn admit(&mut self, range: usize, address: IpAddr, now: Instant) -> Option<usize> {
        let config = self.ranges[range].neighbor(address);
        let is_member = |peer: &Peer| peer.range == Some(range);
        if let Some(vacant) = self.peers.iter().position(|peer| is_member(peer) && peer.is_vacant())
        {
            self.peers[vacant].hand_over(self.local, config, now);
            return Some(vacant);
        }
        let position = self.add_peer(config, now)?;
        self.peers[position].range = Some(range);
        Some(position)
    }

    /// `None`, and counted, if a range has as many neighbours as it may.
    fn check_room(&mut self, range: usize) -> Option<()> {
        let members = self.peers.iter().filter(|it| it.range == Some(range) && !it.is_vacant());
        let has_room = members.count() < self.ranges.get(range)?.limit.into();
        self.turned_away += u64::from(!has_room);
        has_room.then_some(())
    }

    /// Finds a new neighbour a place: that of a retired one, if one is free.
    pub(super) fn add_peer(&mut self, config: Neighbor, now: Instant) -> Option<usize> {
        if let Some(free) = self.peers.iter().position(|peer| peer.is_retired && peer.is_vacant()) {
            self.peers[free].hand_over(self.local, config, now);
            return Some(free);
        }
        let id = PeerId(u16::try_from(self.peers.len()).ok()?);
        self.peers.push(Peer::new(id, self.local, config, now));
        Some(id.index())
    }

    /// Tells our end of a connection, which becomes the next hop of unicast routes.
    pub fn set_local_address(&mut self, id: ConnectionId, address: IpAddr) {
        self.peers[id.peer.index()].set_local_address(id, address);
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

    /// The bytes to write next. To be called only when the socket can take some. There may be none
    /// yet, while a walk passes routes that are not for this neighbour.
    pub fn output(&mut self, id: ConnectionId, now: Instant) -> &[u8] {
        let peer = &mut self.peers[id.peer.index()];
        peer.output(id, &self.tables[&peer.config.vrf], now)
    }

    /// The socket has taken the first `count` bytes of the output.
    pub fn sent(&mut self, id: ConnectionId, count: usize, now: Instant) {
        self.peers[id.peer.index()].sent(id, count, now);
    }
}

/// The position of the range that an address belongs to.
pub(super) fn longest_range(
    ranges: &[NeighborRange],
    vrf: VrfId,
    address: IpAddr,
) -> Option<usize> {
    let holds =
        |range: &NeighborRange| range.settings.vrf == vrf && range.prefix.contains(&address);
    let holding = ranges.iter().enumerate().filter(|(_, range)| holds(range));
    holding.max_by_key(|(_, range)| range.prefix.prefix_len()).map(|(position, _)| position)
}
