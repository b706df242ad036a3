//! Searching all that the neighbours have sent, a little at a time.

use std::net::IpAddr;

use plait_net::{IpNet, VrfId};

use super::Speaker;
use crate::{Refusal, Route, RouteKey};

/// Where a search goes on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bookmark {
    peer: usize,
    stage: Stage,
}

#[derive(Debug, Clone, Copy, Default)]
enum Stage {
    #[default]
    Refusals,
    /// With the last key that was seen.
    Routes(Option<RouteKey>),
}

/// What a search comes upon.
#[derive(Debug, Clone, Copy)]
pub enum Find<'a> {
    /// A route in an Adj-RIB-In.
    Kept(Route<'a>),
    /// One that has not got there.
    Refused {
        /// Who sent it.
        neighbor: IpAddr,
        /// The table that the session runs in.
        vrf: VrfId,
        /// Which route it was.
        key: &'a RouteKey,
        /// Why not.
        refusal: &'a Refusal,
    },
}

impl Speaker {
    /// Shows `visit` the refused routes, the routes of types 1 to 3, and the prefixes that cover
    /// `within`. It stops after about `budget` routes, and returns where to go on unless it is done.
    /// `visit` tells how many routes' worth of work it has done.
    pub fn search(
        &self,
        mut place: Bookmark,
        within: Option<IpNet>,
        budget: usize,
        mut visit: impl FnMut(Find<'_>) -> usize,
    ) -> Option<Bookmark> {
        let mut spent = 0;
        while spent < budget {
            let peer = self.peers.get(place.peer)?;
            spent += 1;
            if peer.is_retired {
                place = Bookmark { peer: place.peer + 1, stage: Stage::Refusals };
                continue;
            }
            let Stage::Routes(last) = place.stage else {
                let (neighbor, vrf) = (peer.config.address, peer.config.vrf);
                let refusals = peer.refusals().iter();
                for (key, refusal) in refusals.filter(|(key, _)| peer.rib_in.get(key).is_none()) {
                    spent += visit(Find::Refused { neighbor, vrf, key, refusal });
                }
                place.stage = Stage::Routes(None);
                continue;
            };
            let Some(key) = peer.rib_in.next_key(last.as_ref()) else {
                place = Bookmark { peer: place.peer + 1, stage: Stage::Refusals };
                continue;
            };
            let mut look_at = |key: RouteKey| {
                spent += peer.rib_in.get(&key).map_or(1, |route| visit(Find::Kept(route)));
            };
            // The prefixes of one RD are looked up, and then leapt over.
            let last_of_rd = key.with_prefix(LAST_PREFIX);
            match last_of_rd {
                Some(_) => std::iter::successors(within, IpNet::supernet)
                    .filter_map(|prefix| key.with_prefix(prefix))
                    .for_each(look_at),
                None if key.nlri().route_type() <= 3 => look_at(key),
                None => {}
            }
            place.stage = Stage::Routes(last_of_rd.or(Some(key)));
        }
        Some(place)
    }
}

const LAST_PREFIX: IpNet =
    IpNet::V6(plait_net::Ipv6Net::new_assert(std::net::Ipv6Addr::from_bits(u128::MAX), 128));
