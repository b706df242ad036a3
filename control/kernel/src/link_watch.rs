//! Carrier changes, as the kernel announces them.

use std::collections::{BTreeMap, VecDeque};
use std::io;

use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::link::LinkFlags;
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, TokioSocket, protocols::NETLINK_ROUTE};

use crate::error::{Error, cannot};
use crate::netlink::{Netlink, messages};

/// A device gained or lost its carrier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CarrierChange {
    /// The kernel's number for the device.
    pub index: u32,
    /// False also when the device is down or gone.
    pub carrier: bool,
}

/// A stream of carrier changes, which opens with the present state of each device.
pub struct LinkWatch {
    events: TokioSocket,
    netlink: Netlink,
    carriers: BTreeMap<u32, Option<bool>>,
    changes: VecDeque<CarrierChange>,
}

impl LinkWatch {
    /// Watches the devices with these indexes. Call it within a tokio runtime.
    pub fn new(indexes: impl IntoIterator<Item = u32>) -> Result<Self, Error> {
        let mut watch = Self {
            events: subscribe().map_err(cannot("subscribe to link events"))?,
            netlink: Netlink::open()?,
            carriers: indexes.into_iter().map(|index| (index, None)).collect(),
            changes: VecDeque::new(),
        };
        watch.read_afresh()?;
        Ok(watch)
    }

    /// Waits for the next change. Cancelling the wait loses nothing.
    pub async fn next(&mut self) -> Result<CarrierChange, Error> {
        loop {
            if let Some(change) = self.changes.pop_front() {
                return Ok(change);
            }
            match self.events.recv_from_full().await {
                Ok((datagram, _)) => self.take_in(&datagram)?,
                Err(error) if is_overrun(&error) => self.read_afresh()?,
                Err(error) => return Err(cannot("read link events")(error)),
            }
        }
    }

    fn take_in(&mut self, datagram: &[u8]) -> Result<(), Error> {
        for message in messages(datagram) {
            let (link, exists) = match message.map(|message| message.payload) {
                Ok(NetlinkPayload::InnerMessage(Message::NewLink(link))) => (link.header, true),
                Ok(NetlinkPayload::InnerMessage(Message::DelLink(link))) => (link.header, false),
                Ok(_) => continue,
                Err(_) => return self.read_afresh(),
            };
            // A bridge uses the same messages, under its own family, for its members.
            if link.interface_family == AddressFamily::Unspec {
                self.note(link.index, exists && link.flags.contains(LinkFlags::LowerUp));
            }
        }
        Ok(())
    }

    fn read_afresh(&mut self) -> Result<(), Error> {
        // Queued events are older than what we are about to read.
        let queue = self.events.socket_ref();
        while queue.recv_from_full().map_or_else(|it| is_overrun(&it), |_| true) {}
        for index in self.carriers.keys().copied().collect::<Vec<_>>() {
            let link = self.netlink.link_by_index(index)?;
            self.note(index, link.is_some_and(|link| link.flags.contains(LinkFlags::LowerUp)));
        }
        Ok(())
    }

    fn note(&mut self, index: u32, carrier: bool) {
        if let Some(known) = self.carriers.get_mut(&index)
            && known.replace(carrier) != Some(carrier)
        {
            self.changes.push_back(CarrierChange { index, carrier });
        }
    }
}

fn subscribe() -> io::Result<TokioSocket> {
    let mut socket = TokioSocket::new(NETLINK_ROUTE)?;
    socket.socket_mut().bind_auto()?;
    socket.socket_mut().add_membership(libc::RTNLGRP_LINK)?;
    Ok(socket)
}

fn is_overrun(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENOBUFS)
}
