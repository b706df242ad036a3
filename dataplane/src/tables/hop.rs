//! Next hops, as workers see them.

use std::net::IpAddr;

use plait_net::{InterfaceId, Mac};

use super::{InterfaceSetup, Setup, Tunnel};
use crate::DropReason;
use crate::macs::MacKey;

#[repr(u8, align(64))]
pub enum Hop {
    Tunnel(Tunnel),
    Adjacency(Adjacency),
    /// A neighbour of an IRB, which the MAC table leads to.
    Station {
        irb: InterfaceId,
        mtu: u16,
        own: Mac,
        neighbor: MacKey,
    },
    /// The Ethernet address is not known yet: a gateway's, or else the packet's destination's.
    Unresolved {
        interface: InterfaceId,
        gateway: Option<IpAddr>,
    },
    Local,
    Drop(DropReason),
}

impl Hop {
    /// The interface that it leads out of, unless that is by way of a tunnel.
    pub fn interface(&self) -> Option<&InterfaceId> {
        match self {
            Self::Adjacency(Adjacency { interface, .. })
            | Self::Station { irb: interface, .. }
            | Self::Unresolved { interface, .. } => Some(interface),
            _ => None,
        }
    }
}

/// A neighbour whose Ethernet address is known, or a circuit, where frames keep their addresses.
#[derive(Debug, Clone)]
pub struct Adjacency {
    /// Destination and source.
    pub(crate) addresses: [u8; 12],
    pub(crate) tags: [u8; 8],
    pub(crate) tags_len: u8,
    pub(crate) interface: InterfaceId,
    pub(crate) mtu: u16,
}

impl Adjacency {
    pub(super) fn new(id: InterfaceId, interface: &InterfaceSetup, neighbor: Mac) -> Self {
        let (mut addresses, mut tags) = ([0; 12], [0; 8]);
        addresses[..6].copy_from_slice(&neighbor.0);
        addresses[6..].copy_from_slice(&interface.mac.0);
        let bytes = interface.vlan.to_bytes(interface.vlan_type);
        tags[..bytes.len()].copy_from_slice(&bytes);
        Self { addresses, tags, tags_len: bytes.len() as u8, interface: id, mtu: interface.mtu }
    }

    pub(super) fn of_circuit(setup: &Setup, id: InterfaceId) -> Self {
        Self::new(id, &setup.interfaces[id.index()], Mac::default())
    }

    #[inline(always)]
    pub(crate) fn header_len(&self) -> usize {
        14 + usize::from(self.tags_len)
    }

    /// Writes the Ethernet header at the start of a frame, and returns the rest.
    #[inline(always)]
    pub(crate) fn write_header<'a>(
        &self,
        frame: &'a mut [u8],
        ether_type: u16,
    ) -> Option<&'a mut [u8]> {
        let (addresses, mut rest) = frame.split_first_chunk_mut()?;
        *addresses = self.addresses;
        if self.tags_len != 0 {
            // The payload may be in place already, and must not be written over.
            *rest.first_chunk_mut::<4>()? = *self.tags.first_chunk()?;
            if self.tags_len == 8 {
                *rest.first_chunk_mut()? = self.tags;
            }
            rest = rest.get_mut(usize::from(self.tags_len)..)?;
        }
        let (kind, payload) = rest.split_first_chunk_mut()?;
        *kind = ether_type.to_be_bytes();
        Some(payload)
    }
}
