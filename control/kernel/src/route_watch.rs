//! The routes that other programs give the kernel.
//!
//! Events only say when to read the table again. They can be lost, and the kernel sends none for
//! the IPv4 routes that go with a device, an address or a next hop object.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};

use plait_net::{IpNet, is_link_local};
use rtnetlink::packet_core::{NLM_F_DUMP, NetlinkPayload};
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHopFlags,
    RouteProtocol, RouteType, RouteVia,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use rtnetlink::sys::{Socket, protocols::NETLINK_ROUTE};

use crate::Routes;
use crate::error::{Error, cannot};
use crate::netlink::{Netlink, messages};

/// From `linux/rtnetlink.h`.
const RTNLGRP_NEXTHOP: u32 = 32;
/// So many datagrams are read at a time, so that a flood of events cannot put the table off.
const EVENTS: usize = 4096;

/// The next hops of a route, each a device's index and a gateway. Sorted.
pub type Gateways = Vec<(u32, IpAddr)>;

/// Follows the main table of one namespace. Its descriptor is readable when that may have changed.
pub struct RouteWatch {
    events: Socket,
    netlink: Netlink,
    devices: Vec<u32>,
    known: BTreeMap<IpNet, Gateways>,
    is_behind: bool,
}

impl RouteWatch {
    /// Watches the routes that have a gateway on one of these devices.
    pub fn new(devices: Vec<u32>) -> Result<Self, Error> {
        let subscribe = || {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind_auto()?;
            socket.set_non_blocking(true)?;
            for group in [libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_IPV6_ROUTE, libc::RTNLGRP_LINK] {
                socket.add_membership(group)?;
            }
            // A kernel without next hop objects needs no news of them.
            socket.add_membership(RTNLGRP_NEXTHOP).ok();
            Ok(socket)
        };
        let events = subscribe().map_err(cannot("subscribe to route events"))?;
        Ok(Self {
            events,
            netlink: Netlink::open()?,
            devices,
            known: BTreeMap::new(),
            is_behind: true,
        })
    }

    /// The prefixes whose gateways have changed since the last call. One that has gone has none.
    pub fn changes(&mut self) -> Result<Vec<(IpNet, Gateways)>, Error> {
        self.take_events();
        if !self.is_behind {
            return Ok(Vec::new());
        }
        let present = self.read()?;
        let gone = self.known.keys().filter(|prefix| !present.contains_key(prefix));
        let changed = present.iter().filter(|(prefix, now)| self.known.get(prefix) != Some(now));
        let changes = (changed.map(|(prefix, now)| (*prefix, now.clone())))
            .chain(gone.map(|prefix| (*prefix, Vec::new())))
            .collect();
        (self.known, self.is_behind) = (present, false);
        Ok(changes)
    }

    fn take_events(&mut self) {
        for _ in 0..EVENTS {
            self.is_behind |= match self.events.recv_from_full() {
                Ok((datagram, _)) => !messages(&datagram).all(|message| {
                    matches!(message.map(|it| it.payload), Ok(NetlinkPayload::InnerMessage(
                        Message::NewRoute(route) | Message::DelRoute(route)
                    )) if !is_followed(&route.header))
                }),
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => return,
                Err(_) => true,
            };
        }
    }

    /// Of several routes for a prefix, the one with the lowest metric counts.
    fn read(&self) -> Result<BTreeMap<IpNet, Gateways>, Error> {
        let dump = self.netlink.request(Message::GetRoute(RouteMessage::default()), NLM_F_DUMP);
        let mut routes = Vec::new();
        for answer in dump.map_err(cannot("list the kernel's routes"))? {
            if let Message::NewRoute(route) = answer
                && is_followed(&route.header)
            {
                routes.extend(self.understand(&route));
            }
        }
        routes.sort_by_key(|(metric, ..)| std::cmp::Reverse(*metric));
        let mut best = BTreeMap::new();
        best.extend(routes.into_iter().map(|(_, prefix, gateways)| (prefix, gateways)));
        Ok(best)
    }

    fn understand(
        &self,
        RouteMessage { header, attributes, .. }: &RouteMessage,
    ) -> Option<(u32, IpNet, Gateways)> {
        let mut destination: IpAddr = match header.address_family {
            AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let (mut metric, mut gateways) = (0, Vec::new());
        for attribute in attributes {
            match attribute {
                RouteAttribute::Destination(address) => destination = address_of(address)?,
                RouteAttribute::Priority(priority) => metric = *priority,
                RouteAttribute::Oif(index) if !header.flags.contains(RouteFlags::Dead) => {
                    gateways.extend(gateway(attributes).map(|gateway| (*index, gateway)));
                }
                RouteAttribute::MultiPath(hops) => {
                    let alive =
                        hops.iter().filter(|hop| !hop.flags.contains(RouteNextHopFlags::Dead));
                    gateways.extend(
                        alive.filter_map(|hop| {
                            Some((hop.interface_index, gateway(&hop.attributes)?))
                        }),
                    );
                }
                _ => {}
            }
        }
        gateways.retain(|(index, _)| self.devices.contains(index));
        gateways.sort_unstable();
        gateways.dedup();
        let prefix = IpNet::new(destination, header.destination_prefix_length).ok()?.trunc();
        let is_routable = !destination.is_multicast() && !is_link_local(destination);
        (is_routable && !gateways.is_empty()).then_some((metric, prefix, gateways))
    }
}

impl AsFd for RouteWatch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

/// Leaves out our own routes, and those that the kernel makes by itself.
fn is_followed(header: &RouteHeader) -> bool {
    use RouteProtocol::{IcmpRedirect, Kernel, Ra};
    (header.table, header.kind) == (RouteHeader::RT_TABLE_MAIN, RouteType::Unicast)
        && header.source_prefix_length == 0
        && !header.flags.contains(RouteFlags::Cloned)
        && ![Kernel, IcmpRedirect, Ra, Routes::PROTOCOL.into()].contains(&header.protocol)
}

fn address_of(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(v4) => Some(v4.into()),
        RouteAddress::Inet6(v6) => Some(v6.into()),
        _ => None,
    }
}

fn gateway(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(address) => address_of(address),
        RouteAttribute::Via(RouteVia::Inet6(v6)) => Some((*v6).into()),
        _ => None,
    })
}
