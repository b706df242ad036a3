//! Requests about a device's addresses.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_net::IpNet;
use rtnetlink::packet_core::NLM_F_ACK;
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::address::{AddressAttribute, AddressFlags, AddressMessage, CacheInfo};
use rtnetlink::packet_route::route::RouteType;
use rtnetlink::{AddressMessageBuilder, RouteMessageBuilder};

use super::{Link, Netlink};
use crate::error::{Error, cannot};

impl Netlink {
    pub(crate) fn addresses(&self, link: &Link) -> Result<Vec<IpNet>, Error> {
        let answers = self
            .dump(&Message::GetAddress(AddressMessage::default()))
            .map_err(cannot(format!("list the addresses of {:?}", link.name)))?;
        let addresses = answers.iter().filter_map(|answer| match answer {
            Message::NewAddress(entry) if entry.header.index == link.index => own_address(entry),
            _ => None,
        });
        Ok(addresses.collect())
    }

    /// Adds an address, without duplicate address detection.
    pub(crate) fn add_address(&self, link: &Link, address: IpNet) -> Result<(), Error> {
        self.replace(Message::NewAddress(Self::address_entry(link.index, address)))
            .map_err(cannot(format!("add {address} to {:?}", link.name)))
    }

    /// Removes an address, if it is there.
    pub(crate) fn remove_address(&self, index: u32, address: IpNet) -> io::Result<()> {
        match self.request(Message::DelAddress(Self::address_entry(index, address)), NLM_F_ACK) {
            Err(error) if error.kind() != io::ErrorKind::AddrNotAvailable => Err(error),
            _ => Ok(()),
        }
    }

    /// Adds an address that the kernel does not choose as a source, or removes it if it is there.
    pub(crate) fn set_shared_address(
        &self,
        index: u32,
        address: IpAddr,
        is_there: bool,
    ) -> io::Result<()> {
        if !is_there {
            return self.remove_address(index, address.into());
        }
        let mut entry = Self::address_entry(index, address.into());
        // A deprecated IPv6 address is the last choice, as a later IPv4 address is.
        let mut lifetimes = CacheInfo::default();
        (lifetimes.ifa_preferred, lifetimes.ifa_valid) = (0, u32::MAX);
        entry
            .attributes
            .extend(address.is_ipv6().then_some(AddressAttribute::CacheInfo(lifetimes)));
        self.replace(Message::NewAddress(entry))
    }

    fn address_entry(index: u32, address: IpNet) -> AddressMessage {
        let len = address.prefix_len();
        let mut entry = match address.addr() {
            IpAddr::V4(v4) => AddressMessageBuilder::<Ipv4Addr>::new().address(v4, len).build(),
            IpAddr::V6(v6) => AddressMessageBuilder::<Ipv6Addr>::new().address(v6, len).build(),
        };
        entry.header.index = index;
        // The kernel derives the broadcast address, and knows that a /31 has none.
        entry.attributes.retain(|attribute| !matches!(attribute, AddressAttribute::Broadcast(_)));
        if address.addr().is_ipv6() {
            entry.attributes.push(AddressAttribute::Flags(AddressFlags::Nodad));
        }
        entry
    }

    /// Whether the kernel takes packets for this address as its own.
    pub(crate) fn is_local(&self, link: &Link, address: Ipv6Addr) -> bool {
        let query = RouteMessageBuilder::<Ipv6Addr>::new().destination_prefix(address, 128);
        let answers =
            self.request(Message::GetRoute(query.output_interface(link.index).build()), 0);
        matches!(answers.as_deref(), Ok([Message::NewRoute(it)]) if it.header.kind == RouteType::Local)
    }
}

/// On a point-to-point entry `Address` is the far end's, and `Local` ours.
fn own_address(entry: &AddressMessage) -> Option<IpNet> {
    let mut own = None;
    for attribute in &entry.attributes {
        match attribute {
            AddressAttribute::Local(address) => own = Some(*address),
            AddressAttribute::Address(address) => own = own.or(Some(*address)),
            _ => {}
        }
    }
    IpNet::new(own?, entry.header.prefix_len).ok()
}
