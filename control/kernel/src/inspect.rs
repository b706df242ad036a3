//! Asks what would become of a device, without touching it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::nsid::{NsidAttribute, NsidMessage};

use crate::borrowed::{check_unused, is_claimed};
use crate::error::Error;
use crate::ioctl::{Ethtool, ethtool};
use crate::namespace::{FOLDER, Namespace};
use crate::netlink::{Link, Netlink};
use crate::tap;

/// The other end of a veth.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Peer {
    /// It hands over frames as a cable would.
    Plain,
    /// It leaves checksums or segmentation undone.
    Offloading {
        /// Its name.
        device: String,
        /// Its network namespace, if that is not ours.
        namespace: Option<PathBuf>,
    },
    /// It is in a namespace that we cannot find or enter.
    Hidden,
}

/// Fails as [`Borrowed::claim`](crate::Borrowed::claim) would. Returns a veth's other end.
pub fn inspect_device(name: &str, mtu: u32) -> Result<Option<Peer>, Error> {
    let netlink = Netlink::open()?;
    let link = netlink.link_by_name(name)?;
    if is_claimed(&link) {
        return Err(Error::Claimed(link.name));
    } else if link.mac.is_none() {
        return Err(Error::NotEthernet(link.name));
    } else if link.max_mtu.is_some_and(|most| most < mtu) {
        return Err(Error::Mtu { device: link.name, mtu });
    }
    check_unused(&netlink, &link)?;
    Ok(link.is_veth.then(|| peer(&netlink, &link).unwrap_or(Peer::Hidden)))
}

/// Fails as [`Tap::create`](crate::Tap::create) would for want of `/dev/net/tun`, and if the TAP is
/// to be in our own namespace, of its name.
pub fn inspect_tap(name: &str, is_here: bool) -> Result<(), Error> {
    tap::open_tun(name)?;
    if is_here && Netlink::open()?.link_by_name(name).is_ok() {
        return Err(Error::NameTaken(name.to_owned()));
    }
    Ok(())
}

fn peer(netlink: &Netlink, link: &Link) -> Option<Peer> {
    let Some(id) = link.peer_namespace else { return describe(netlink, link.peer?, None) };
    let path = namespaces().find(|path| id_of(netlink, path).ok() == Some(id))?;
    let inside = Namespace::at(&path).ok()?.enter(Netlink::open).ok()?.ok()?;
    describe(&inside, link.peer?, Some(path))
}

fn describe(netlink: &Netlink, index: u32, namespace: Option<PathBuf>) -> Option<Peer> {
    let device = netlink.link_by_index(index).ok()??.name;
    let is_on = |offload| ethtool(netlink, &device, offload, 0).is_ok_and(|on| on != 0);
    let offloads = [Ethtool::GetTxChecksum, Ethtool::GetTso].into_iter().any(is_on);
    Some(if offloads { Peer::Offloading { device, namespace } } else { Peer::Plain })
}

/// The network namespaces that have a name, and then those that have a process.
fn namespaces() -> impl Iterator<Item = PathBuf> {
    let list = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path());
    let mut seen = BTreeSet::new();
    (list(FOLDER).chain(list("/proc").map(|process| process.join("ns/net"))))
        .filter(move |path| fs::metadata(path).is_ok_and(|file| seen.insert(file.ino())))
}

/// The number by which our namespace knows another.
fn id_of(netlink: &Netlink, namespace: &Path) -> io::Result<i32> {
    let (file, mut query) = (File::open(namespace)?, NsidMessage::default());
    query.attributes.push(NsidAttribute::Fd(file.as_raw_fd().cast_unsigned()));
    if let [Message::NewNsId(answer)] = &netlink.request(Message::GetNsId(query), 0)?[..]
        && let Some(NsidAttribute::Id(id)) = answer.attributes.first()
    {
        return Ok(*id);
    }
    Err(io::ErrorKind::InvalidData.into())
}
