//! Header checks (RFC 1812 5.2.2, RFC 8200), behind one face for both IP versions.

use std::hint::cold_path;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_net::checksum::Sum;
use plait_net::wire::{Ipv4Header, Ipv6Header, protocol};
use zerocopy::{FromBytes, IntoBytes};

use super::flow_hash::{FlowHash, Seed};
use crate::DropReason;
use crate::lpm::Address;
use crate::tables::{VtepKey, Wiring};

/// What a checked header says.
#[derive(Clone, Copy)]
pub struct Header<A> {
    pub source: A,
    pub destination: A,
    pub header_len: usize,
    /// With the header.
    pub length: usize,
    pub traffic_class: u8,
    pub ttl: u8,
    pub protocol: u8,
    /// For IPv4. An IPv6 fragment shows in `protocol`.
    pub is_fragment: bool,
    pub flow_label: u32,
}

/// An IP version, named by its kind of address.
pub trait Version: Address + Eq {
    /// Checks the header of a packet that may be `limit` bytes long.
    fn check(
        bytes: &[u8],
        limit: usize,
        checksum_verified: bool,
    ) -> Result<Header<Self>, DropReason>;

    /// Whether a packet may be more than plain unicast between routable addresses.
    fn needs_screening(header: &Header<Self>) -> bool;

    fn set_traffic_class(bytes: &mut [u8], class: u8);
    fn addresses(seed: &Seed, header: &Header<Self>) -> [u32; 2];
    fn vtep(wiring: &Wiring) -> Option<Self>;
    fn vtep_key(self) -> VtepKey;
    fn to_ip(self) -> IpAddr;
}

impl<V: Version> Header<V> {
    #[inline(always)]
    pub fn hash(&self, seed: &Seed, bytes: &[u8]) -> FlowHash {
        let [first, second, protocol, ports] = self.flow(seed, bytes);
        seed.hash([first, second], protocol, ports)
    }

    /// What is hashed. Only the first fragment has ports, so fragments hash without them.
    #[inline(always)]
    pub fn flow(&self, seed: &Seed, bytes: &[u8]) -> [u32; 4] {
        let has_ports = has_ports(self.protocol.into()) && !self.is_fragment;
        let ports = match bytes.get(self.header_len..self.length).and_then(<[u8]>::first_chunk) {
            Some(ports) if has_ports => u32::from_ne_bytes(*ports),
            _ => self.flow_label,
        };
        let [first, second] = V::addresses(seed, self);
        [first, second, self.protocol.into(), ports]
    }
}

#[inline(always)]
fn check_length(length: usize, limit: usize, available: usize) -> Result<(), DropReason> {
    if length <= limit.min(available) {
        return Ok(());
    }
    cold_path();
    Err(if length > limit { DropReason::Oversize } else { DropReason::Truncated })
}

/// By an IPv4 address's first byte: this network, loopback, link-local, multicast and reserved.
#[inline(always)]
pub fn is_special(address: u32) -> bool {
    let first = address >> 24;
    (first.wrapping_sub(1) >= 223) | (first == 127) | (first == 169)
}

#[inline(always)]
pub fn has_ports(protocol: u32) -> bool {
    (protocol == protocol::TCP as u32)
        | (protocol == protocol::UDP as u32)
        | (protocol == protocol::SCTP as u32)
}

impl Version for u32 {
    #[inline(always)]
    fn check(
        bytes: &[u8],
        limit: usize,
        checksum_verified: bool,
    ) -> Result<Header<Self>, DropReason> {
        let (header, _) = Ipv4Header::ref_from_prefix(bytes).map_err(|_| DropReason::Truncated)?;
        let (header_len, sum) = if header.version_length == 0x45 {
            (Ipv4Header::LEN, Sum::of(header.as_bytes()))
        } else {
            cold_path();
            if !(0x46..=0x4f).contains(&header.version_length) {
                return Err(DropReason::BadIpHeader);
            }
            (
                header.header_len(),
                Sum::of(bytes.get(..header.header_len()).ok_or(DropReason::Truncated)?),
            )
        };
        if !sum.is_valid() && !checksum_verified {
            return Err(DropReason::BadIpChecksum);
        }
        let length = usize::from(header.total_length.get());
        if length < header_len {
            return Err(DropReason::BadIpHeader);
        }
        check_length(length, limit, bytes.len())?;
        Ok(Header {
            source: header.source.get(),
            destination: header.destination.get(),
            header_len,
            length,
            traffic_class: header.traffic_class,
            ttl: header.ttl,
            protocol: header.protocol,
            is_fragment: header.is_fragment(),
            flow_label: 0,
        })
    }

    #[inline(always)]
    fn needs_screening(header: &Header<Self>) -> bool {
        is_special(header.source) | is_special(header.destination)
    }

    fn set_traffic_class(bytes: &mut [u8], class: u8) {
        if let Ok((header, _)) = Ipv4Header::mut_from_prefix(bytes) {
            header.set_traffic_class(class);
        }
    }

    #[inline(always)]
    fn addresses(_: &Seed, header: &Header<Self>) -> [u32; 2] {
        [header.source, header.destination]
    }

    #[inline(always)]
    fn vtep(wiring: &Wiring) -> Option<Self> {
        wiring.vtep_v4
    }

    #[inline(always)]
    fn vtep_key(self) -> VtepKey {
        VtepKey::of_v4(self)
    }

    fn to_ip(self) -> IpAddr {
        Ipv4Addr::from(self).into()
    }
}

impl Version for u128 {
    #[inline(always)]
    fn check(bytes: &[u8], limit: usize, _: bool) -> Result<Header<Self>, DropReason> {
        let (header, _) = Ipv6Header::ref_from_prefix(bytes).map_err(|_| DropReason::Truncated)?;
        if header.version() != 6 {
            return Err(DropReason::BadIpHeader);
        }
        let length = Ipv6Header::LEN + usize::from(header.payload_length.get());
        check_length(length, limit, bytes.len())?;
        Ok(Header {
            source: header.source.get(),
            destination: header.destination.get(),
            header_len: Ipv6Header::LEN,
            length,
            traffic_class: header.traffic_class(),
            ttl: header.hop_limit,
            protocol: header.next_header,
            is_fragment: false,
            flow_label: header.flow_label(),
        })
    }

    /// Neighbour discovery may use any address, but always has the highest hop limit.
    #[inline(always)]
    fn needs_screening(header: &Header<Self>) -> bool {
        let is_special = |address: u128| matches!((address >> 120) as u8, 0 | 0xfe..);
        is_special(header.source)
            | is_special(header.destination)
            | (header.ttl == 255 && header.protocol == protocol::ICMPV6)
    }

    fn set_traffic_class(bytes: &mut [u8], class: u8) {
        if let Ok((header, _)) = Ipv6Header::mut_from_prefix(bytes) {
            header.set_traffic_class(class);
        }
    }

    #[inline(always)]
    fn addresses(seed: &Seed, header: &Header<Self>) -> [u32; 2] {
        seed.condense(header.source, header.destination)
    }

    #[inline(always)]
    fn vtep(wiring: &Wiring) -> Option<Self> {
        wiring.vtep_v6
    }

    #[inline(always)]
    fn vtep_key(self) -> VtepKey {
        VtepKey::of_v6(self)
    }

    fn to_ip(self) -> IpAddr {
        Ipv6Addr::from(self).into()
    }
}
