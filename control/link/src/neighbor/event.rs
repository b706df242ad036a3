//! What the neighbour cache asks of its caller.

use std::net::IpAddr;

use plait_net::{InterfaceId, Mac};

/// Something for the caller to do. The order of events matters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event<H> {
    /// Send a frame, behind the interface's Ethernet header and tags.
    Send {
        /// Where to send it.
        interface: InterfaceId,
        /// Whom it is for.
        destination: Mac,
        /// ARP or IPv6.
        ether_type: u16,
        /// What follows the header, not padded.
        payload: Vec<u8>,
    },
    /// Change the forwarding entry.
    Changed {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address.
        ip: IpAddr,
        /// `None` deletes it.
        entry: Option<Mac>,
    },
    /// Advertise or withdraw an entry that this PE learned itself.
    Learned {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address, which may be link-local.
        ip: IpAddr,
        /// `None` withdraws it.
        mac: Option<Mac>,
    },
    /// A pinned neighbour does not answer, or its interface went down.
    GatewayFailed {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address.
        ip: IpAddr,
    },
    /// A pinned neighbour that had failed is resolved.
    GatewayBack {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address.
        ip: IpAddr,
    },
    /// Forward a held packet. This follows its neighbour's [`Changed`](Self::Changed).
    Released {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address.
        ip: IpAddr,
        /// What it resolved to.
        mac: Mac,
        /// The packet.
        packet: H,
    },
    /// Answer a held packet with ICMP host unreachable.
    Unreachable {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address.
        ip: IpAddr,
        /// The packet.
        packet: H,
    },
    /// Count a packet that there was no room to hold.
    Overflowed {
        /// The neighbour's interface.
        interface: InterfaceId,
        /// The neighbour's address.
        ip: IpAddr,
        /// The packet.
        packet: H,
    },
}

/// A packet that is ready to send.
pub(super) struct Outgoing {
    pub destination: Mac,
    pub ether_type: u16,
    pub payload: Vec<u8>,
}

impl Outgoing {
    pub fn on<H>(self, interface: InterfaceId) -> Event<H> {
        let Self { destination, ether_type, payload } = self;
        Event::Send { interface, destination, ether_type, payload }
    }
}
