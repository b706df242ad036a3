//! Forgetting MACs and addresses at an operator's word.

use std::net::IpAddr;
use std::time::Instant;

use plait_net::{BridgeId, Mac};

use super::Learned;
use super::mobility::is_duplicate;
use crate::Evpn;

impl Evpn {
    /// Forgets that this PE has learned a MAC, and its moves. False if it is no duplicate, and is
    /// sticky or only another PE's.
    pub fn clear_mac(&mut self, now: Instant, id: (BridgeId, Mac)) -> bool {
        let is_dynamic = |learned: &Learned| !learned.is_sticky();
        let is_ours = self.bridging.stations.get(&id).is_some_and(|station| {
            station.learned.as_ref().is_some_and(is_dynamic) || is_duplicate(station.moves())
        });
        if is_ours {
            self.update_station(now, id, |station| {
                station.learned.take_if(|learned| is_dynamic(learned));
                station.history.iter_mut().for_each(|history| history.moves = None);
            });
        }
        is_ours
    }

    /// The same for an IP address.
    pub fn clear_binding(&mut self, id: (BridgeId, IpAddr)) -> bool {
        let binding = self.bridging.bindings.get(&id);
        let is_ours = binding.is_some_and(|it| it.learned.is_some() || is_duplicate(it.moves));
        if is_ours {
            self.update_binding(id, |binding| (binding.learned, binding.moves) = (None, None));
        }
        is_ours
    }
}
