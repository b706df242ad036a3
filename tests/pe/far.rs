//! Remote PEs, played by Linux VXLAN devices and routes from a scripted peer.
//!
//! Each has a VNI and a Router's MAC of its own, so a packet arrives only if both are that PE's.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use plait_bgp::{Attributes, ExtendedCommunity, Nlri, TunnelType};
use plait_lab::peers::Scripted;
use plait_lab::{Device, Node, Stream, Wire};
use plait_net::{Esi, Mac, Rd};

use crate::packets::{Udp, VXLAN_HEADER_LEN, VXLAN_PORT};
use crate::site::{FAR, PE_MAC, Site};

pub struct Vtep {
    pub address: IpAddr,
    pub vni: u32,
    pub rd: Rd,
    pub mac: Mac,
    pub device: Device,
}

impl Vtep {
    /// The node's traffic for the PE's tenants leaves through the VTEP that was made last.
    #[track_caller]
    pub fn new(node: &Node, number: u8, address: &str, pe: &str) -> Self {
        let (name, vni) = (format!("vxlan{number}"), 7000 + u32::from(number));
        let mac = Mac([2, 0, 0, 0, 7, number]);
        node.ip(&format!(
            "link add {name} address {mac} mtu 1500 up \
             type vxlan id {vni} local {address} dstport 4789 nolearning"
        ));
        node.run("bridge", &["fdb", "add", PE_MAC, "dev", &name, "dst", pe, "vni", "5000"]);
        for (prefix, gateway, source) in
            [("198.51.100.0/24", "169.254.0.3", FAR[0]), ("2001:db8:100::/64", "fe80::3", FAR[1])]
        {
            node.ip(&format!("neighbor add {gateway} lladdr {PE_MAC} dev {name}"));
            node.route(&format!("{prefix} via {gateway} dev {name} onlink src {source}"));
        }
        let rd = Rd::from_address(Ipv4Addr::new(192, 0, 2, number), 1);
        Self { address: address.parse().unwrap(), vni, rd, mac, device: node.device(&name) }
    }

    /// What its routes carry, with these further communities.
    pub fn attributes(&self, further: &[ExtendedCommunity]) -> Attributes {
        let usual = [
            ExtendedCommunity::RouteTarget("65000:5000".parse().unwrap()),
            ExtendedCommunity::Encapsulation(TunnelType::VXLAN),
            ExtendedCommunity::RoutersMac(self.mac),
        ];
        Attributes::local(self.address, usual.iter().chain(further).copied())
    }

    /// Its RT-5 for a prefix.
    pub fn prefix(&self, prefix: &str, esi: Esi) -> Nlri {
        let prefix = prefix.parse().unwrap();
        Nlri::Prefix { rd: self.rd, esi, tag: 0, prefix, gateway: None, label: self.vni }
    }

    #[track_caller]
    pub fn advertise(&self, session: &Scripted, prefixes: &[&str]) {
        let routes = prefixes.iter().map(|prefix| self.prefix(prefix, Esi::ZERO));
        session.announce(&self.attributes(&[]), routes);
    }

    #[track_caller]
    pub fn withdraw(&self, session: &Scripted, prefix: &str) {
        session.withdraw([self.prefix(prefix, Esi::ZERO)]);
    }
}

/// Sends one packet in each of many flows, and tells the percentage that each VTEP took.
#[track_caller]
pub fn split<const N: usize>(site: &Site, address: &str, vteps: &[Vtep; N]) -> [u64; N] {
    const FLOWS: usize = 600;
    site.host.wait_for_ping(address);
    let mut wire = site.far.device("eth0").wire();
    let stream = Stream::between(&site.host, &site.far, address).flows(FLOWS).count(FLOWS);
    stream.rate(2000).start().finish().assert_perfect();
    let paths = paths(&mut wire);
    assert_eq!(paths.len(), FLOWS);
    vteps.each_ref().map(|vtep| {
        let flows = paths.values().filter(|taken| taken.contains(&vtep.address)).count();
        (100 * flows).div_ceil(FLOWS) as u64
    })
}

/// None and all are exact. Other shares may be off by ten points, which is five deviations.
#[track_caller]
pub fn assert_split<const N: usize>(measured: [u64; N], expected: [u64; N]) {
    let is_near = |(measured, expected): (&u64, u64)| match expected {
        0 | 100 => *measured == expected,
        _ => measured.abs_diff(expected) <= 10,
    };
    assert!(measured.iter().zip(expected).all(is_near), "{measured:?} is not {expected:?}");
}

/// The VTEPs to which each tunnelled UDP flow has gone since the last call, by source port.
pub fn paths(wire: &mut Wire) -> BTreeMap<u16, BTreeSet<IpAddr>> {
    let mut paths = BTreeMap::<_, BTreeSet<_>>::new();
    for outer in wire.take().iter().filter_map(|frame| Udp::in_frame(frame)) {
        if outer.destination.port() == VXLAN_PORT
            && let Some(inner) = Udp::in_frame(&outer.payload[VXLAN_HEADER_LEN..])
        {
            paths.entry(inner.source.port()).or_default().insert(outer.destination.ip());
        }
    }
    paths
}
