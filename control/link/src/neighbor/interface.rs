//! An interface's own addresses, and the packets that are sent from them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_net::{IpNet, Mac, is_unicast};

use super::arp::Arp;
use super::event::Outgoing;
use super::nd;
use super::resolve::Admission;
use crate::Ignored;

/// What the cache needs to know of an interface.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface {
    /// Our MAC address.
    pub mac: Mac,
    /// Our addresses with their subnets, the IPv6 link-local one included.
    pub addresses: Vec<IpNet>,
    /// Whether other PEs have the same addresses, so that the answer to one may reach another.
    pub shared: bool,
}

/// An interface and its state.
#[derive(Debug)]
pub(super) struct Attached {
    pub config: Interface,
    pub up: bool,
    /// Entries that have a MAC address and are not pinned.
    pub resolved: usize,
    /// Entries that have no MAC address and are not pinned.
    pub unresolved: usize,
    /// The packets that its entries hold.
    pub held: usize,
    pub admission: Admission,
}

impl Attached {
    pub fn new(config: Interface) -> Self {
        Self { config, up: false, resolved: 0, unresolved: 0, held: 0, admission: Admission::new() }
    }
}

impl Interface {
    pub(super) fn owns(&self, ip: IpAddr) -> bool {
        self.addresses.iter().any(|net| net.addr() == ip)
    }

    /// Checks that another station on the link could have the address.
    pub(super) fn check_station(&self, ip: IpAddr) -> Result<(), Ignored> {
        let is_subnet_edge = |net: &IpNet| {
            ip.is_ipv4() && net.prefix_len() < 31 && [net.network(), net.broadcast()].contains(&ip)
        };
        Ignored::AddressConflict.unless(!self.owns(ip))?;
        Ignored::NotUnicast.unless(is_unicast(ip) && !self.addresses.iter().any(is_subnet_edge))
    }

    /// Checks that a station could have the MAC address (RFC 1812 3.3.2), and that we do not.
    pub(super) fn check_mac(&self, mac: Mac) -> Result<(), Ignored> {
        Ignored::OwnMac.unless(mac != self.mac)?;
        Ignored::NotUnicast.unless(mac.is_unicast())
    }

    pub(super) fn is_on_link(&self, ip: IpAddr) -> bool {
        self.addresses.iter().any(|net| net.contains(&ip))
    }

    /// Asks for `target`: at its `known` address, or else of everyone.
    pub(super) fn request(&self, target: IpAddr, known: Option<Mac>) -> Outgoing {
        let in_subnet = self.addresses.iter().find(|net| net.contains(&target)).map(IpNet::addr);
        match (in_subnet, target) {
            (source, IpAddr::V4(target)) => {
                let source = source.and_then(as_v4).or(self.ips().find_map(as_v4));
                let request =
                    Arp::request(self.mac, source.unwrap_or(Ipv4Addr::UNSPECIFIED), target);
                request.to(known.unwrap_or(Mac::BROADCAST))
            }
            (source, IpAddr::V6(target)) => {
                let source = source.and_then(as_v6).unwrap_or_else(|| self.link_local());
                nd::solicitation(self.mac, source, target, known)
            }
        }
    }

    /// What tells the link of our addresses (RFC 5227 2.3, RFC 4861 7.2.1 and 7.2.6).
    pub(super) fn announcements(&self) -> impl Iterator<Item = Outgoing> {
        let mut groups: Vec<_> = self.ips().filter_map(as_v6).map(nd::solicited_node).collect();
        groups.sort_unstable();
        groups.dedup();
        let report = |groups| nd::listener_report(self.link_local(), groups);
        let reports: Vec<_> = groups.chunks(nd::GROUPS_IN_REPORT).map(report).collect();
        reports.into_iter().chain(self.ips().map(|ip| match ip {
            IpAddr::V4(ip) => Arp::request(self.mac, ip, ip).to(Mac::BROADCAST),
            IpAddr::V6(ip) => nd::advertisement(self.mac, ip, None, true),
        }))
    }

    fn ips(&self) -> impl Iterator<Item = IpAddr> {
        self.addresses.iter().map(IpNet::addr)
    }

    fn link_local(&self) -> Ipv6Addr {
        let given = self.ips().filter_map(as_v6).find(Ipv6Addr::is_unicast_link_local);
        given.unwrap_or(self.mac.link_local())
    }
}

fn as_v4(ip: IpAddr) -> Option<Ipv4Addr> {
    if let IpAddr::V4(ip) = ip { Some(ip) } else { None }
}

fn as_v6(ip: IpAddr) -> Option<Ipv6Addr> {
    if let IpAddr::V6(ip) = ip { Some(ip) } else { None }
}
