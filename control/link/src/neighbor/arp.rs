//! ARP packets for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use plait_net::Mac;
use plait_net::wire::ether_type;
use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::event::Outgoing;
use crate::Ignored;

/// The hardware type, the protocol type and the lengths of their addresses.
const ETHERNET_AND_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];
const REQUEST: u16 = 1;
const REPLY: u16 = 2;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Arp {
    format: [u8; 6],
    operation: U16,
    pub sender_mac: Mac,
    sender_ip: [u8; 4],
    target_mac: Mac,
    target_ip: [u8; 4],
}

impl Arp {
    pub fn parse(payload: &[u8]) -> Result<&Self, Ignored> {
        let (arp, _) = Self::ref_from_prefix(payload).map_err(|_| Ignored::Malformed)?;
        let is_known = matches!(arp.operation.get(), REQUEST | REPLY);
        Ignored::Unsupported.unless(arp.format == ETHERNET_AND_IPV4 && is_known)?;
        Ok(arp)
    }

    pub fn request(mac: Mac, sender: Ipv4Addr, target: Ipv4Addr) -> Self {
        Self {
            format: ETHERNET_AND_IPV4,
            operation: REQUEST.into(),
            sender_mac: mac,
            sender_ip: sender.octets(),
            target_mac: Mac::default(),
            target_ip: target.octets(),
        }
    }

    /// The answer that the target is at `mac`.
    pub fn reply(&self, mac: Mac) -> Self {
        let swapped = Self::request(mac, self.target(), self.sender());
        Self { operation: REPLY.into(), target_mac: self.sender_mac, ..swapped }
    }

    pub fn is_request(&self) -> bool {
        self.operation.get() == REQUEST
    }

    pub fn sender(&self) -> Ipv4Addr {
        self.sender_ip.into()
    }

    pub fn target(&self) -> Ipv4Addr {
        self.target_ip.into()
    }

    pub fn to(self, destination: Mac) -> Outgoing {
        Outgoing { destination, ether_type: ether_type::ARP, payload: self.as_bytes().to_vec() }
    }
}
