//! The routes of the PEs of one segment, as UPDATE messages.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_bgp::codec::{Peering, Template, encode_withdrawals};
use plait_bgp::{Attributes, EsiLabel, ExtendedCommunity, Nlri};
use plait_net::{Encapsulation, Esi, IpNet, Mac, Rd, RouteTarget, Service};

/// The PEs take turns of this many prefixes, as they would behind a reflector.
const TURN: usize = 1024;

/// An all-active segment, and the prefixes behind it.
#[derive(Debug, Clone)]
pub struct Table {
    pub pes: Vec<IpAddr>,
    pub esi: Esi,
    pub service: Service,
    pub target: RouteTarget,
    pub prefixes: Vec<IpNet>,
}

/// Whole messages, a few at a time, so that a large table is never in memory at once.
pub trait Updates: Iterator<Item = Vec<u8>> + Sized {
    fn into_bytes(self) -> Vec<u8> {
        self.collect::<Vec<_>>().concat()
    }
}

impl<T: Iterator<Item = Vec<u8>>> Updates for T {}

impl Table {
    /// All the routes of some of the PEs: A-D per ES, A-D per EVI, and an RT-5 for each prefix.
    pub fn announce(&self, pes: &[IpAddr], peering: Peering) -> impl Updates {
        let segment = pes.iter().flat_map(move |&pe| {
            let label = ExtendedCommunity::EsiLabel(EsiLabel { flags: 0, label: 0 });
            let per_es =
                Attributes::local(pe, [ExtendedCommunity::RouteTarget(self.target), label]);
            [
                encode(&per_es, peering, [self.per_es(pe)]),
                encode(&self.attributes(pe), peering, [self.per_evi(pe)]),
            ]
        });
        segment.chain(self.announce_prefixes(&self.prefixes, pes, peering))
    }

    /// RT-5 routes alone.
    pub fn announce_prefixes(
        &self,
        prefixes: &[IpNet],
        pes: &[IpAddr],
        peering: Peering,
    ) -> impl Updates {
        prefixes.chunks(TURN).flat_map(move |turn| {
            let routes = move |&pe| encode(&self.attributes(pe), peering, self.routes(pe, turn));
            pes.iter().map(routes)
        })
    }

    /// The withdrawal of a PE's A-D per ES route (RFC 7432 8.2).
    pub fn mass_withdrawal(&self, pe: IpAddr) -> Vec<u8> {
        withdrawals([self.per_es(pe)])
    }

    /// What follows the mass withdrawal: the PE's prefixes, and its A-D per EVI route.
    pub fn other_withdrawals(&self, pe: IpAddr) -> impl Updates {
        let prefixes =
            self.prefixes.chunks(TURN).map(move |turn| withdrawals(self.routes(pe, turn)));
        prefixes.chain([withdrawals([self.per_evi(pe)])])
    }

    fn per_es(&self, pe: IpAddr) -> Nlri {
        Nlri::AutoDiscovery { rd: self.rd(pe), esi: self.esi, tag: Nlri::MAX_ET, label: 0 }
    }

    fn per_evi(&self, pe: IpAddr) -> Nlri {
        let label = self.service.label_field();
        Nlri::AutoDiscovery { rd: self.rd(pe), esi: self.esi, tag: 0, label }
    }

    fn routes(&self, pe: IpAddr, prefixes: &[IpNet]) -> impl Iterator<Item = Nlri> {
        let (rd, esi, label) = (self.rd(pe), self.esi, self.service.label_field());
        let route = move |&prefix| Nlri::Prefix { rd, esi, tag: 0, prefix, gateway: None, label };
        prefixes.iter().map(route)
    }

    /// The number keeps IPv6 PEs apart whose addresses end alike.
    fn rd(&self, pe: IpAddr) -> Rd {
        let position = self.pes.iter().position(|other| *other == pe).unwrap_or_default();
        Rd::from_address(last_bytes(pe), position as u16 + 1)
    }

    fn attributes(&self, pe: IpAddr) -> Attributes {
        let (encapsulation, [a, b, c, d]) = (self.service.encapsulation(), last_bytes(pe).octets());
        let mac = ExtendedCommunity::RoutersMac(Mac([2, 0, a, b, c, d]));
        let communities = [ExtendedCommunity::RouteTarget(self.target)]
            .into_iter()
            .chain(plait_bgp::TunnelType::of(encapsulation).map(ExtendedCommunity::Encapsulation));
        let mac = (encapsulation == Encapsulation::Vxlan).then_some(mac);
        Attributes::local(pe, communities.chain(mac))
    }
}

/// `count` prefixes of one length in a row, or `None` if the addresses run out.
pub fn consecutive(start: IpNet, count: u32) -> Option<Vec<IpNet>> {
    let host_bits = u32::from(start.max_prefix_len() - start.prefix_len());
    let nth = |nth: u32| {
        let step = 2_u128.checked_pow(host_bits).or((nth == 0).then_some(0))?;
        let offset = step.checked_mul(nth.into())?;
        let address: IpAddr = match start.network() {
            IpAddr::V4(v4) => {
                Ipv4Addr::from(v4.to_bits().checked_add(offset.try_into().ok()?)?).into()
            }
            IpAddr::V6(v6) => Ipv6Addr::from(v6.to_bits().checked_add(offset)?).into(),
        };
        IpNet::new(address, start.prefix_len()).ok()
    };
    (0..count).map(nth).collect()
}

fn last_bytes(address: IpAddr) -> Ipv4Addr {
    match address {
        IpAddr::V4(v4) => v4,
        IpAddr::V6(v6) => Ipv4Addr::from(v6.to_bits() as u32),
    }
}

fn encode(
    attributes: &Attributes,
    peering: Peering,
    routes: impl IntoIterator<Item = Nlri>,
) -> Vec<u8> {
    let mut bytes = Vec::new();
    let template = Template::new(attributes, &peering).expect("three communities always fit");
    template.encode(routes, &mut bytes);
    bytes
}

fn withdrawals(routes: impl IntoIterator<Item = Nlri>) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_withdrawals(routes, &mut bytes);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    fn last(start: &str, count: u32) -> Option<String> {
        Some(consecutive(start.parse().unwrap(), count)?.last()?.to_string())
    }

    #[test]
    fn prefixes_follow_each_other_until_the_addresses_run_out() {
        assert_eq!(last("10.0.255.0/24", 3).unwrap(), "10.1.1.0/24");
        assert_eq!(last("2001:db8::/48", 17).unwrap(), "2001:db8:10::/48");
        assert_eq!(last("255.255.255.254/32", 2).unwrap(), "255.255.255.255/32");
        assert_eq!(last("::/0", 1).unwrap(), "::/0");
        for start in ["255.255.255.255/32", "0.0.0.0/0", "::/0", "8000::/1"] {
            assert_eq!(last(start, 2), None, "{start}");
        }
    }
}
