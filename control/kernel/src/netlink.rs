//! Requests over rtnetlink.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Mutex, PoisonError};

use plait_net::{IpNet, Mac};
use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REPLACE, NLM_F_REQUEST,
    NetlinkMessage, NetlinkPayload,
};
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::address::{AddressAttribute, AddressFlags, AddressMessage, CacheInfo};
use rtnetlink::packet_route::link::{
    InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
};
use rtnetlink::packet_route::route::RouteType;
use rtnetlink::sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};
use rtnetlink::{AddressMessageBuilder, LinkUnspec, RouteMessageBuilder};

use crate::error::{Error, cannot};

/// The kernel sizes a dump's datagrams by the largest buffer that it was offered, up to 32 KiB.
const DATAGRAM: usize = 64 * 1024;
/// So many empty datagrams in a row mean that a dump's next entry fits in none.
const EMPTY_DATAGRAMS: usize = 16;
/// How often a dump is repeated while the kernel says that it changed meanwhile.
const DUMP_RETRIES: usize = 4;

/// What the kernel says of a device.
#[derive(Debug, Default)]
pub(crate) struct Link {
    pub(crate) index: u32,
    pub(crate) name: String,
    pub(crate) alias: String,
    pub(crate) flags: LinkFlags,
    pub(crate) mtu: u32,
    /// `None` unless the device is Ethernet.
    pub(crate) mac: Option<Mac>,
    pub(crate) master: Option<u32>,
    pub(crate) max_mtu: Option<u32>,
    pub(crate) is_veth: bool,
    /// The index of a veth's other end, and the id of its namespace if that is not ours.
    pub(crate) peer: Option<u32>,
    pub(crate) peer_namespace: Option<i32>,
}

impl From<LinkMessage> for Link {
    fn from(LinkMessage { header, attributes, .. }: LinkMessage) -> Self {
        let mut link = Self { index: header.index, flags: header.flags, ..Self::default() };
        for attribute in attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::IfAlias(alias) => link.alias = alias,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::MaxMtu(mtu @ 1..) => link.max_mtu = Some(mtu),
                LinkAttribute::Link(index) => link.peer = Some(index),
                LinkAttribute::LinkNetNsId(id) => link.peer_namespace = Some(id),
                LinkAttribute::Controller(index) => link.master = Some(index),
                LinkAttribute::LinkInfo(info) => {
                    link.is_veth = info.contains(&LinkInfo::Kind(InfoKind::Veth));
                }
                LinkAttribute::Address(bytes) if header.link_layer_type == LinkLayerType::Ether => {
                    link.mac = bytes.try_into().ok().map(Mac);
                }
                _ => {}
            }
        }
        link
    }
}

#[derive(Default)]
struct Answers {
    messages: Vec<Message>,
    /// Why a message was left out.
    undecodable: Option<io::Error>,
    is_inconsistent: bool,
    /// How many there was no room for.
    left_out: usize,
}

/// A socket for requests.
#[derive(Debug)]
pub(crate) struct Netlink {
    socket: Socket,
    /// The number of the last request. Locked until its answer is read.
    sequence: Mutex<u32>,
}

impl Netlink {
    pub(crate) fn open() -> Result<Self, Error> {
        let open = || {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind_auto()?;
            socket.connect(&SocketAddr::new(0, 0))?;
            Ok(Self { socket, sequence: Mutex::new(0) })
        };
        open().map_err(cannot("open a netlink socket"))
    }

    /// Sends a request and gathers its answers.
    pub(crate) fn request(&self, message: Message, flags: u16) -> io::Result<Vec<Message>> {
        let answers = self.exchange(message, flags, usize::MAX)?;
        answers.undecodable.map_or(Ok(answers.messages), Err)
    }

    /// Lists a table. An entry that cannot be decoded does not hide the others.
    pub(crate) fn dump(&self, query: &Message) -> io::Result<Vec<Message>> {
        self.dump_up_to(query, usize::MAX).map(|(entries, _)| entries)
    }

    /// The first entries of a table, and how many more it has.
    pub(crate) fn dump_up_to(
        &self,
        query: &Message,
        most: usize,
    ) -> io::Result<(Vec<Message>, usize)> {
        let mut answers = self.exchange(query.clone(), NLM_F_DUMP, most)?;
        for _ in 0..DUMP_RETRIES {
            if answers.is_inconsistent {
                answers = self.exchange(query.clone(), NLM_F_DUMP, most)?;
            }
        }
        if let Some(error) = answers.undecodable {
            tracing::debug!(%error, "passing over an entry of one of the kernel's tables");
        }
        Ok((answers.messages, answers.left_out))
    }

    fn exchange(&self, message: Message, flags: u16, most: usize) -> io::Result<Answers> {
        let mut sequence = self.sequence.lock().unwrap_or_else(PoisonError::into_inner);
        *sequence = sequence.wrapping_add(1);
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        request.header.sequence_number = *sequence;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        let mut datagram = Vec::with_capacity(DATAGRAM);
        self.discard_leftovers(&mut datagram)?;
        self.socket.send(&bytes, 0)?;
        self.answers(*sequence, &mut datagram, most)
    }

    /// The kernel begins no dump until the last one, which may have failed, is read to its end.
    fn discard_leftovers(&self, datagram: &mut Vec<u8>) -> io::Result<()> {
        loop {
            match self.receive(datagram, libc::MSG_DONTWAIT) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                result => result?,
            }
        }
    }

    fn answers(&self, sequence: u32, datagram: &mut Vec<u8>, most: usize) -> io::Result<Answers> {
        let mut answers = Answers::default();
        loop {
            self.receive(datagram, 0)?;
            for message in messages(datagram) {
                let NetlinkMessage { header, payload, .. } = match message {
                    Ok(message) => message,
                    Err(error) => {
                        answers.undecodable = Some(error);
                        continue;
                    }
                };
                answers.is_inconsistent |= header.flags & NLM_F_DUMP_INTR != 0;
                match payload {
                    _ if header.sequence_number != sequence => {}
                    NetlinkPayload::InnerMessage(_) if answers.messages.len() == most => {
                        answers.left_out += 1
                    }
                    NetlinkPayload::InnerMessage(answer) => answers.messages.push(answer),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    NetlinkPayload::Done(done) if done.code < 0 => {
                        return Err(io::Error::from_raw_os_error(done.code.saturating_neg()));
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }

    fn receive(&self, datagram: &mut Vec<u8>, flags: libc::c_int) -> io::Result<()> {
        for _ in 0..EMPTY_DATAGRAMS {
            datagram.clear();
            match self.socket.recv(datagram, flags | libc::MSG_TRUNC)? {
                0 => {}
                len if len == datagram.len() => return Ok(()),
                _ => break,
            }
        }
        Err(io::Error::from_raw_os_error(libc::EMSGSIZE))
    }

    /// Creates what the message describes, in place of any that is there.
    pub(crate) fn replace(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_CREATE | NLM_F_REPLACE).map(drop)
    }

    fn link(&self, query: LinkMessage) -> io::Result<Option<Link>> {
        match self.request(Message::GetLink(query), 0).map(|mut answers| answers.pop()) {
            Ok(Some(Message::NewLink(link))) => Ok(Some(link.into())),
            Err(error) if error.raw_os_error() != Some(libc::ENODEV) => Err(error),
            _ => Ok(None),
        }
    }

    pub(crate) fn link_by_index(&self, index: u32) -> Result<Option<Link>, Error> {
        self.link(LinkUnspec::new_with_index(index).build())
            .map_err(cannot(format!("look up device number {index}")))
    }

    pub(crate) fn link_by_name(&self, name: &str) -> Result<Link, Error> {
        if !is_device_name(name) {
            return Err(Error::BadName(name.to_owned()));
        }
        self.link(LinkUnspec::new_with_name(name).build())
            .map_err(cannot(format!("look up {name:?}")))?
            .ok_or_else(|| Error::Missing(name.to_owned()))
    }

    pub(crate) fn set_link(&self, change: LinkMessage) -> io::Result<()> {
        self.request(Message::SetLink(change), 0).map(drop)
    }

    /// Gives the flags in `mask` the values that they have in `flags`.
    pub(crate) fn set_flags(
        &self,
        index: u32,
        mask: LinkFlags,
        flags: LinkFlags,
    ) -> io::Result<()> {
        let mut change = LinkUnspec::new_with_index(index).build();
        change.header.change_mask = mask;
        change.header.flags = flags & mask;
        self.set_link(change)
    }

    pub(crate) fn set_mtu(&self, link: &Link, mtu: u32) -> Result<(), Error> {
        self.set_link(LinkUnspec::new_with_index(link.index).mtu(mtu).build()).map_err(|error| {
            match error.raw_os_error() {
                Some(libc::EINVAL | libc::ERANGE) => Error::Mtu { device: link.name.clone(), mtu },
                _ => cannot(format!("set the MTU of {:?}", link.name))(error),
            }
        })
    }

    pub(crate) fn set_alias(&self, link: &Link, alias: &str) -> Result<(), Error> {
        let mut change = LinkUnspec::new_with_index(link.index).build();
        change.attributes.push(LinkAttribute::IfAlias(alias.into()));
        self.set_link(change).map_err(cannot(format!("set the alias of {:?}", link.name)))
    }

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

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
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

/// Whether the kernel would give a device exactly this name.
pub(crate) fn is_device_name(name: &str) -> bool {
    (1..libc::IFNAMSIZ).contains(&name.len())
        && !matches!(name, "." | ".." | "all" | "default")
        && !name.contains(|c: char| "/:%".contains(c) || c.is_whitespace() || c.is_control())
}

/// The messages of one datagram.
pub(crate) fn messages(
    mut datagram: &[u8],
) -> impl Iterator<Item = io::Result<NetlinkMessage<Message>>> {
    std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(*datagram.first_chunk()?) as usize;
        let message = datagram.get(..len).filter(|message| !message.is_empty())?;
        datagram = datagram.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(NetlinkMessage::deserialize(message).map_err(io::Error::other))
    })
}
