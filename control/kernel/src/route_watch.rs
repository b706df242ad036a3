//! The routes that other programs give the kernel.
//!
//! Events only say when to read the table again. They can be lost, and the kernel sends none for
//! the IPv4 routes that go with a device, an address or a next hop object.
//!
//! A reading of the IPv6 table is not to be trusted if that changed meanwhile: the kernel finds its
//! place again by counting, so it may skip routes, and does not say so.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use plait_net::{IpNet, is_link_local};
use rtnetlink::packet_core::NetlinkPayload;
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
/// A prefix that so many untrusted readings in a row have missed is gone, with its event lost.
const MISSES: u8 = 8;
/// The index of `lo`, in every namespace.
const LOOPBACK: u32 = 1;

/// The next hops of a route, each a device's index and a gateway. Sorted.
pub type Gateways = Vec<(u32, IpAddr)>;

/// Follows the main table of one namespace. Its descriptor is readable when that may have changed.
pub struct RouteWatch {
    events: Socket,
    netlink: Netlink,
    devices: Vec<u32>,
    known: BTreeMap<IpNet, Gateways>,
    /// How often known prefixes have been missed. A deletion counts as [`MISSES`].
    misses: BTreeMap<IpNet, u8>,
    is_behind: bool,
    has_warned: bool,
    /// Whether the next changes are to name the routes that have not changed too.
    repeats: bool,
    limit: usize,
    left_out: usize,
}

impl RouteWatch {
    /// Watches the routes that have a gateway on one of these devices, among the first `limit` that
    /// the kernel lists.
    pub fn new(devices: Vec<u32>, limit: usize) -> Result<Self, Error> {
        let subscribe = || {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind_auto()?;
            socket.set_non_blocking(true)?;
            for group in [
                libc::RTNLGRP_IPV4_ROUTE,
                libc::RTNLGRP_IPV6_ROUTE,
                libc::RTNLGRP_IPV4_IFADDR,
                libc::RTNLGRP_LINK,
            ] {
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
            misses: BTreeMap::new(),
            is_behind: true,
            has_warned: false,
            repeats: false,
            limit,
            left_out: 0,
        })
    }

    /// Takes the place of another watch on the same table. The next changes are all routes, and the
    /// loss of any that the other has reported.
    pub fn succeed(&mut self, other: Self) {
        (self.known, self.misses, self.repeats) = (other.known, other.misses, true);
    }

    /// The prefixes whose gateways have changed since the last call. One that has gone has none.
    pub fn changes(&mut self) -> Result<Vec<(IpNet, Gateways)>, Error> {
        self.take_events();
        if !self.is_behind {
            return Ok(Vec::new());
        }
        let mut present = self.read()?;
        // The events stay queued, so that the caller is woken for another reading.
        let is_disturbed = self.has_events();
        let misses = std::mem::take(&mut self.misses);
        if is_disturbed {
            self.keep_skipped(&mut present, &misses);
        }
        present.retain(|_, gateways| !gateways.is_empty());
        let gone = self.known.keys().filter(|prefix| !present.contains_key(prefix));
        let repeats = std::mem::take(&mut self.repeats);
        let changed =
            present.iter().filter(|(prefix, now)| repeats || self.known.get(prefix) != Some(now));
        let changes = (changed.map(|(prefix, now)| (*prefix, now.clone())))
            .chain(gone.map(|prefix| (*prefix, Vec::new())))
            .collect();
        (self.known, self.is_behind) = (present, is_disturbed);
        Ok(changes)
    }

    /// How many routes were beyond the limit at the last reading.
    pub fn left_out(&self) -> usize {
        self.left_out
    }

    fn has_events(&self) -> bool {
        poll(&mut [PollFd::new(self.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) != Ok(0)
    }

    fn keep_skipped(
        &mut self,
        present: &mut BTreeMap<IpNet, Gateways>,
        misses: &BTreeMap<IpNet, u8>,
    ) {
        for (prefix, gateways) in self.known.iter().filter(|(it, _)| it.addr().is_ipv6()) {
            let missed = misses.get(prefix).map_or(1, |before| before + 1);
            if missed < MISSES && !present.contains_key(prefix) {
                present.insert(*prefix, gateways.clone());
                self.misses.insert(*prefix, missed);
            }
        }
    }

    fn take_events(&mut self) {
        for _ in 0..EVENTS {
            match self.events.recv_from_full() {
                Ok((datagram, _)) => {
                    messages(&datagram).for_each(|it| self.note(it.ok().map(|it| it.payload)));
                }
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => return,
                Err(_) => self.is_behind = true,
            }
        }
    }

    fn note(&mut self, event: Option<NetlinkPayload<Message>>) {
        match event {
            Some(NetlinkPayload::InnerMessage(
                Message::NewRoute(route) | Message::DelRoute(route),
            )) if !is_followed(&route.header) => return,
            Some(NetlinkPayload::InnerMessage(Message::DelRoute(route))) => {
                let known = prefix_of(&route).filter(|prefix| self.known.contains_key(prefix));
                self.misses.extend(known.map(|prefix| (prefix, MISSES)));
            }
            _ => {}
        }
        self.is_behind = true;
    }

    /// Of several routes for a prefix, the first with the lowest metric counts, as in Linux. One that
    /// discards has no gateways.
    fn read(&mut self) -> Result<BTreeMap<IpNet, Gateways>, Error> {
        // An address or a device is announced before its routes are removed, under a lock that a
        // dump need not take. This request waits for that lock.
        self.netlink.link_by_index(LOOPBACK)?;
        let dump = self.netlink.dump_up_to(&Message::GetRoute(RouteMessage::default()), self.limit);
        let (answers, left_out) = dump.map_err(cannot("list the kernel's routes"))?;
        if std::mem::replace(&mut self.left_out, left_out) == 0 && left_out > 0 {
            tracing::error!(
                "the kernel has more than {} routes, and the rest are left out",
                self.limit
            );
        }
        let mut routes = Vec::new();
        for answer in answers {
            if let Message::NewRoute(route) = answer
                && is_followed(&route.header)
                && let Some(prefix) = prefix_of(&route)
            {
                self.warn_of_hidden_next_hops(prefix, &route);
                routes.extend(self.understand(&route).map(|(metric, via)| (metric, prefix, via)));
            }
        }
        routes.sort_by_key(|(metric, ..)| *metric);
        let mut best = BTreeMap::new();
        for (_, prefix, gateways) in routes {
            best.entry(prefix).or_insert(gateways);
        }
        Ok(best)
    }

    fn warn_of_hidden_next_hops(&mut self, prefix: IpNet, route: &RouteMessage) {
        use RouteAttribute::{MultiPath, NhId, Oif};
        if route.header.kind == RouteType::Unicast
            && route.attributes.iter().any(|it| matches!(it, NhId(_)))
            && !route.attributes.iter().any(|it| matches!(it, Oif(_) | MultiPath(_)))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(
                %prefix,
                "cannot follow routes that use next hop objects. Run \
                 `sysctl net.ipv4.nexthop_compat_mode=1` in their namespace, and restart their daemon"
            );
        }
    }

    /// The metric and the gateways, unless the route is dead or leads elsewhere.
    fn understand(
        &self,
        RouteMessage { header, attributes, .. }: &RouteMessage,
    ) -> Option<(u32, Gateways)> {
        let (mut metric, mut gateways) = (0, Vec::new());
        for attribute in attributes {
            match attribute {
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
        if header.kind != RouteType::Unicast {
            return Some((metric, Vec::new()));
        }
        gateways.retain(|(index, _)| self.devices.contains(index));
        gateways.sort_unstable();
        gateways.dedup();
        (!gateways.is_empty()).then_some((metric, gateways))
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
    use RouteType::{BlackHole, Prohibit, Throw, Unicast, Unreachable};
    header.table == RouteHeader::RT_TABLE_MAIN
        && [Unicast, BlackHole, Unreachable, Prohibit, Throw].contains(&header.kind)
        && header.tos == 0
        && header.source_prefix_length == 0
        && !header.flags.contains(RouteFlags::Cloned)
        && ![Kernel, IcmpRedirect, Ra, Routes::PROTOCOL.into()].contains(&header.protocol)
}

/// `None` unless packets can be routed to it.
fn prefix_of(RouteMessage { header, attributes, .. }: &RouteMessage) -> Option<IpNet> {
    let any: IpAddr = match header.address_family {
        AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
        AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    let destination = attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(address) => address_of(address),
        _ => None,
    });
    let destination = destination.unwrap_or(any);
    let prefix = IpNet::new(destination, header.destination_prefix_length).ok()?.trunc();
    (!destination.is_multicast() && !is_link_local(destination)).then_some(prefix)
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
