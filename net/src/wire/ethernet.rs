//! Ethernet II, with up to two VLAN tags.

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::Mac;

/// Values of the type field.
pub mod ether_type {
    /// IPv4.
    pub const IPV4: u16 = 0x0800;
    /// ARP.
    pub const ARP: u16 = 0x0806;
    /// An 802.1Q tag.
    pub const VLAN: u16 = 0x8100;
    /// IPv6.
    pub const IPV6: u16 = 0x86dd;
    /// Slow protocols, LACP among them.
    pub const SLOW: u16 = 0x8809;
    /// An 802.1ad service tag.
    pub const SERVICE_VLAN: u16 = 0x88a8;
}

/// The first 14 bytes of a frame.
#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct EthernetHeader {
    /// Whom the frame is for.
    pub destination: Mac,
    /// Who sent it.
    pub source: Mac,
    /// What follows, which may be a tag.
    pub ether_type: U16,
}

impl EthernetHeader {
    /// The length in bytes.
    pub const LEN: usize = 14;
}

/// A frame, read past its tags.
#[derive(Debug, Clone, Copy)]
pub struct Frame<'a> {
    /// Whom the frame is for.
    pub destination: Mac,
    /// Who sent it.
    pub source: Mac,
    /// The VLAN ids, as [`VlanTags::ethernet_tag`](crate::VlanTags::ethernet_tag) packs them.
    /// A priority tag (id 0) counts as no tag.
    pub ethernet_tag: u32,
    /// What follows the tags.
    pub ether_type: u16,
    /// The rest, with any padding.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// `None` if the bytes end inside the header.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (header, mut payload) = EthernetHeader::ref_from_prefix(bytes).ok()?;
        let (mut ether_type, mut ethernet_tag) = (header.ether_type.get(), 0);
        for _ in 0..2 {
            if !matches!(ether_type, ether_type::VLAN | ether_type::SERVICE_VLAN) {
                break;
            }
            let (&[a, b, c, d], rest) = payload.split_first_chunk()?;
            let vid = u32::from(u16::from_be_bytes([a, b]) & 0xfff);
            if vid != 0 {
                ethernet_tag = ethernet_tag << 12 | vid;
            }
            (ether_type, payload) = (u16::from_be_bytes([c, d]), rest);
        }
        Some(Self {
            destination: header.destination,
            source: header.source,
            ethernet_tag,
            ether_type,
            payload,
        })
    }
}
