//! When an anycast VTEP is offered to the underlay (anycast multihoming 3, 4b and 4f).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use plait_config::Config;
use plait_net::{InterfaceId, SegmentId};

use crate::Event;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum User {
    Segment(SegmentId),
    Interface(InterfaceId),
}

pub struct Offers {
    /// Interfaces count only for an address that no segment has: an IRB is always up.
    addresses: BTreeMap<User, IpAddr>,
    up: BTreeMap<IpAddr, BTreeSet<User>>,
}

impl Offers {
    pub fn new(config: &Config) -> Self {
        let mut addresses: BTreeMap<_, _> = SegmentId::enumerate(&config.segments)
            .filter_map(|(id, segment)| Some((User::Segment(id), segment.anycast_vtep?)))
            .collect();
        let of_segments: BTreeSet<IpAddr> = addresses.values().copied().collect();
        let interfaces =
            InterfaceId::enumerate(&config.interfaces).filter(|(_, it)| !it.is_on_sbd());
        addresses.extend(
            interfaces
                .filter_map(|(id, interface)| Some((User::Interface(id), interface.anycast_vtep?)))
                .filter(|(_, address)| !of_segments.contains(address)),
        );
        Self { addresses, up: BTreeMap::new() }
    }

    pub fn offered(&self) -> impl Iterator<Item = IpAddr> {
        self.up.iter().filter(|(_, users)| !users.is_empty()).map(|(address, _)| *address)
    }

    pub fn set(&mut self, user: User, is_up: bool) -> Option<Event> {
        let address = *self.addresses.get(&user)?;
        let up = self.up.entry(address).or_default();
        let was_offered = !up.is_empty();
        if is_up {
            up.insert(user)
        } else {
            up.remove(&user)
        };
        (was_offered == up.is_empty()).then_some(Event::Anycast(address, is_up))
    }
}
