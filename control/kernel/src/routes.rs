//! Routes that lead the kernel's own packets into the TAPs.

use std::io;
use std::net::IpAddr;

use plait_net::IpNet;
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::route::{RouteAttribute, RouteMessage, RouteProtocol};
use rtnetlink::{RouteMessageBuilder, RouteNextHopBuilder};

use crate::error::{Error, cannot};
use crate::netlink::Netlink;

/// A route's length field has 16 bits, and the data plane picks the real path anyway.
const MAX_NEXT_HOPS: usize = 64;

/// Our routes in the kernel's main table. Each vanishes with its TAPs.
#[derive(Debug)]
pub struct Routes {
    netlink: Netlink,
    metric: u32,
}

impl Routes {
    /// Marks a route as ours: `ip route show proto 112`.
    pub const PROTOCOL: u8 = 112;

    /// Our metrics begin here, so that the host's own route to a prefix wins.
    pub const LEAST_METRIC: u32 = 4_000_000_000;

    /// Opens the table.
    pub fn new() -> Result<Self, Error> {
        // With a metric each, two instances in one namespace never replace each other's routes.
        let metric = Self::LEAST_METRIC.saturating_add(std::process::id());
        Ok(Self { netlink: Netlink::open()?, metric })
    }

    /// Sets the next hops of a prefix, each a TAP's index and a gateway. With none, removes it.
    pub fn replace(&self, prefix: IpNet, next_hops: &[(u32, IpAddr)]) -> Result<(), Error> {
        if next_hops.is_empty() {
            return self.remove(prefix);
        }
        let replace = || {
            let mut route = self.route(prefix)?;
            let mut hops = Vec::new();
            for &(index, gateway) in next_hops.iter().take(MAX_NEXT_HOPS) {
                let hop = RouteNextHopBuilder::new(route.header.address_family).interface(index);
                let hop = hop.onlink().via(gateway).map_err(|_| {
                    io::Error::other(format!("an IPv6 route needs an IPv6 gateway, not {gateway}"))
                })?;
                let hop = hop.build();
                if !hops.contains(&hop) {
                    hops.push(hop);
                }
            }
            route.attributes.push(RouteAttribute::MultiPath(hops));
            self.netlink.replace(Message::NewRoute(route))
        };
        replace().map_err(cannot(format!("give the kernel a route to {prefix}")))
    }

    /// Leads a prefix into a TAP, with no gateway.
    pub fn lead_into(&self, prefix: IpNet, index: u32) -> Result<(), Error> {
        let add = |mut route: RouteMessage| {
            route.attributes.push(RouteAttribute::Oif(index));
            self.netlink.replace(Message::NewRoute(route))
        };
        self.route(prefix)
            .and_then(add)
            .map_err(cannot(format!("give the kernel a route to {prefix}")))
    }

    /// Removes our route to a prefix, if there is one.
    pub fn remove(&self, prefix: IpNet) -> Result<(), Error> {
        let request = |route| self.netlink.request(Message::DelRoute(route), 0);
        match self.route(prefix).and_then(request) {
            Err(error) if error.raw_os_error() != Some(libc::ESRCH) => {
                Err(cannot(format!("remove the kernel's route to {prefix}"))(error))
            }
            _ => Ok(()),
        }
    }

    fn route(&self, prefix: IpNet) -> io::Result<RouteMessage> {
        let route = RouteMessageBuilder::<IpAddr>::new()
            .destination_prefix(prefix.network(), prefix.prefix_len())
            .map_err(io::Error::other)?;
        Ok(route.protocol(RouteProtocol::from(Self::PROTOCOL)).priority(self.metric).build())
    }
}
