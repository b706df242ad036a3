//! Joins IGMP and MLD to the interfaces and to EVPN.

use std::net::IpAddr;
use std::time::Instant;

use plait_api::{Membership, Row};
use plait_config::Config;
use plait_dataplane::{Arrival, Setup};
use plait_link::multicast::{Event, Interface, Key, Memberships};
use plait_net::IpNet;
use plait_net::wire::ether_type;

use crate::Engine;

pub fn memberships(config: &Config, setup: &Setup) -> Memberships {
    let interfaces = config.multicast_interfaces().map(|(id, interface)| {
        let v4 = interface.addresses.iter().map(IpNet::addr).find(IpAddr::is_ipv4);
        let v6 = setup.interfaces[id.index()].link_locals.iter().copied().find(IpAddr::is_ipv6);
        let addresses = v4.into_iter().chain(v6).collect();
        (id, Interface { addresses, is_on_segment: interface.segment.is_some() })
    });
    Memberships::new(interfaces, config.multicast, config.evpn.retention)
}

impl Engine {
    pub(crate) fn receive_membership(&mut self, now: Instant, arrival: Arrival, packet: &[u8]) {
        if let Some(interface) = arrival.interface {
            let outcome = self.memberships.receive(now, interface, packet);
            self.count_ignored(outcome);
        }
    }

    pub(crate) fn follow_membership(&mut self, event: Event) {
        match event {
            Event::Changed((interface, channel), interest) => {
                self.evpn.set_interest(interface, channel, interest)
            }
            Event::Send(id, to, packet) => {
                let kind = if packet[0] >> 4 == 6 { ether_type::IPV6 } else { ether_type::IPV4 };
                self.send_frame(id, to, kind, &packet);
            }
        }
    }

    pub(crate) fn membership_rows(&self, last: Option<Key>) -> impl Iterator<Item = (Key, Row)> {
        self.memberships.iter_after(last).map(|((id, channel), interest, state)| {
            let interface = &self.config.interfaces[id.index()];
            let names =
                if channel.group.is_ipv4() { ["igmpv2", "igmpv3"] } else { ["mldv1", "mldv2"] };
            let versions = names.into_iter().zip([interest.wanted.older, interest.wanted.latest]);
            let membership = Membership {
                vrf: self.config.vrfs[interface.vrf.index()].name.clone(),
                interface: interface.name.clone(),
                source: channel.source,
                group: channel.group,
                versions: versions
                    .filter(|(_, is_used)| *is_used)
                    .map(|(name, _)| name.into())
                    .collect(),
                state: state.into(),
                forwarding: interest.wanted.any() && self.evpn.forwards_multicast(id),
            };
            ((id, channel), Row::Memberships(membership))
        })
    }
}
