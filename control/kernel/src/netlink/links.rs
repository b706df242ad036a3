//! Requests about devices.

use std::io;

use plait_net::Mac;
use rtnetlink::LinkUnspec;
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::link::{
    InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
};

use super::Netlink;
use crate::error::{Error, cannot};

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

impl Netlink {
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
}

/// Whether the kernel would give a device exactly this name.
pub(crate) fn is_device_name(name: &str) -> bool {
    (1..libc::IFNAMSIZ).contains(&name.len())
        && !matches!(name, "." | ".." | "all" | "default")
        && !name.contains(|c: char| "/:%".contains(c) || c.is_whitespace() || c.is_control())
}
