//! The kernel's end of an interface.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use plait_net::wire::{Frame, IpPacket, ether_type};
use plait_net::{IpNet, Mac, is_link_local};
use rtnetlink::LinkUnspec;
use rtnetlink::packet_route::link::LinkFlags;

use crate::error::{Error, cannot};
use crate::ioctl;
use crate::netlink::{Link, Netlink, is_device_name};
use crate::sysctl::{Family, Sysctl};

/// Frames that may wait for us: a full TCP window of BGP updates.
const QUEUE_LEN: u32 = 4096;

/// The kernel is a plain host here: discovery and forwarding are the data plane's.
const SYSCTLS: [(Family, &str, &str); 14] = [
    (Family::Ipv4, "forwarding", "0"),
    (Family::Ipv4, "rp_filter", "2"),
    (Family::Ipv4, "accept_redirects", "0"),
    (Family::Ipv4, "promote_secondaries", "1"),
    (Family::Ipv4, "ignore_routes_with_linkdown", "1"),
    (Family::Ipv6, "forwarding", "0"),
    (Family::Ipv6, "addr_gen_mode", "1"),
    (Family::Ipv6, "accept_dad", "0"),
    (Family::Ipv6, "accept_ra", "0"),
    (Family::Ipv6, "accept_redirects", "0"),
    (Family::Ipv6, "router_solicitations", "0"),
    (Family::Ipv6, "keep_addr_on_down", "1"),
    (Family::Ipv6, "ignore_routes_with_linkdown", "1"),
    (Family::Ipv6, "disable_ipv6", "0"),
];

/// What a TAP is made with.
#[derive(Debug, Clone, Copy)]
pub struct TapSettings<'a> {
    /// The device's name.
    pub name: &'a str,
    /// The address to which frames for the kernel must go.
    pub mac: Mac,
    /// The largest IP packet.
    pub mtu: u32,
    /// Every address, the link-local one included, which is left out on a kernel without IPv6.
    pub addresses: &'a [IpNet],
}

/// A TAP device, which lasts as long as this value.
///
/// The kernel resolves no neighbours on it: its unicast frames go to the TAP's own MAC.
#[derive(Debug)]
pub struct Tap {
    file: File,
    name: String,
    index: u32,
    mac: Mutex<Mac>,
    /// The IPv4 addresses that stand for everybody on the link.
    broadcasts: Vec<IpAddr>,
}

impl Tap {
    /// Makes the device, up and with a carrier.
    pub fn create(settings: &TapSettings) -> Result<Self, Error> {
        let &TapSettings { name, mac, mtu, addresses } = settings;
        let file = open(name)?;
        let netlink = Netlink::open()?;
        let link = netlink.link_by_name(name)?;
        netlink.set_mtu(&link, mtu)?;
        for (family, key, value) in SYSCTLS {
            if let Some(sysctl) = Sysctl::open(family, name, key)? {
                sysctl.set(value)?;
            }
        }
        let change = LinkUnspec::new_with_index(link.index).address(mac.0.to_vec());
        netlink
            .set_link(change.txqueuelen(QUEUE_LEN).arp(false).up().build())
            .map_err(cannot(format!("bring {name:?} up with the address {mac}")))?;
        raise_loopback(&netlink)?;
        add_addresses(&netlink, &link, addresses)?;
        Ok(Self {
            file,
            name: link.name,
            index: link.index,
            mac: mac.into(),
            broadcasts: broadcasts(addresses),
        })
    }

    /// Adds what `new` has beyond `old`, and takes nothing away. Call it in the device's namespace.
    pub fn widen(&self, old: &TapSettings, new: &TapSettings) -> Result<(), Error> {
        let netlink = Netlink::open()?;
        let link = netlink.link_by_name(&self.name)?;
        if new.mtu > old.mtu {
            netlink.set_mtu(&link, new.mtu)?;
        }
        // A device cannot have an IPv6 address with two lengths.
        let is_there = |new: &IpNet| {
            old.addresses
                .iter()
                .any(|old| old == new || old.addr().is_ipv6() && old.addr() == new.addr())
        };
        add_addresses(
            &netlink,
            &link,
            &Vec::from_iter(new.addresses.iter().copied().filter(|it| !is_there(it))),
        )
    }

    /// Makes the device as `new` says, from `old` or from anywhere on the way. Call it in the device's
    /// namespace.
    pub fn change(&self, old: &TapSettings, new: &TapSettings) -> Result<(), Error> {
        let netlink = Netlink::open()?;
        let link = netlink.link_by_name(&self.name)?;
        let present = netlink.addresses(&link)?;
        for address in
            present.iter().filter(|it| old.addresses.contains(it) && !new.addresses.contains(it))
        {
            netlink
                .remove_address(link.index, *address)
                .map_err(cannot(format!("remove {address} from {:?}", link.name)))?;
        }
        if link.mtu != new.mtu {
            netlink.set_mtu(&link, new.mtu)?;
        }
        *self.mac.lock().unwrap_or_else(PoisonError::into_inner) = new.mac;
        self.restore_mac()?;
        add_addresses(
            &netlink,
            &link,
            &Vec::from_iter(new.addresses.iter().copied().filter(|it| !present.contains(it))),
        )
    }

    /// The device's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The kernel's number for the device.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// Without a carrier the kernel avoids the TAP's routes, but keeps them and its addresses.
    pub fn set_carrier(&self, carrier: bool) -> Result<(), Error> {
        ioctl::set_tap_carrier(&self.file, carrier)
            .map_err(cannot(format!("set the carrier of {:?}", self.name)))
    }

    /// Gives the device an address that other routers have too, or takes it away.
    pub fn set_anycast(&self, address: IpAddr, is_there: bool) -> Result<(), Error> {
        Netlink::open()?
            .set_shared_address(self.index, address, is_there)
            .map_err(cannot(format!("add or remove {address} on {:?}", self.name)))
    }

    /// Undoes a change of the device's address, and returns whether there was one. Call it in the
    /// device's namespace.
    ///
    /// udev gives new devices an address of its own making, and may do so after we have set ours.
    /// The kernel would then take our frames for another host's.
    pub fn restore_mac(&self) -> Result<bool, Error> {
        let mac = self.mac.lock().unwrap_or_else(PoisonError::into_inner);
        let netlink = Netlink::open()?;
        if netlink.link_by_index(self.index)?.is_none_or(|link| link.mac == Some(*mac)) {
            return Ok(false);
        }
        netlink
            .set_link(LinkUnspec::new_with_index(self.index).address(mac.0.to_vec()).build())
            .map(|()| true)
            .map_err(cannot(format!("give {:?} the address {}", self.name, *mac)))
    }

    /// Takes one frame from the kernel, or fails with `WouldBlock`.
    pub fn read(&self, frame: &mut [u8]) -> io::Result<usize> {
        let len = (&self.file).read(frame)?;
        // Without ARP, the kernel sends even these to the TAP's own MAC.
        if self.is_broadcast(&frame[..len]) {
            frame[..Mac::BROADCAST.0.len()].copy_from_slice(&Mac::BROADCAST.0);
        }
        Ok(len)
    }

    fn is_broadcast(&self, frame: &[u8]) -> bool {
        Frame::parse(frame)
            .filter(|frame| frame.ether_type == ether_type::IPV4)
            .and_then(|frame| IpPacket::parse(frame.payload))
            .is_some_and(|packet| self.broadcasts.contains(&packet.destination))
    }

    /// Gives one frame to the kernel.
    pub fn write(&self, frame: &[u8]) -> io::Result<()> {
        (&self.file).write(frame).map(drop)
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

pub(crate) fn open_tun(name: &str) -> Result<File, Error> {
    if !is_device_name(name) {
        return Err(Error::BadName(name.to_owned()));
    }
    File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK)
        .open("/dev/net/tun")
        .map_err(|cause| Error::NoTun { device: name.to_owned(), cause })
}

fn open(name: &str) -> Result<File, Error> {
    let file = open_tun(name)?;
    ioctl::create_tap(&file, name).map_err(|error| match error.raw_os_error() {
        Some(libc::EBUSY | libc::EEXIST) => Error::NameTaken(name.to_owned()),
        _ => cannot(format!("create the TAP {name:?}"))(error),
    })?;
    Ok(file)
}

/// A /31 or /32 has none (RFC 3021).
fn broadcasts(addresses: &[IpNet]) -> Vec<IpAddr> {
    let subnets = addresses.iter().filter(|it| it.addr().is_ipv4() && it.prefix_len() < 31);
    subnets.map(IpNet::broadcast).chain([Ipv4Addr::BROADCAST.into()]).collect()
}

/// The host reaches its own addresses through `lo`, which is down in a new namespace.
fn raise_loopback(netlink: &Netlink) -> Result<(), Error> {
    let index = netlink.link_by_name("lo")?.index;
    netlink.set_flags(index, LinkFlags::Up, LinkFlags::Up).map_err(cannot("set \"lo\" up"))
}

fn add_addresses(netlink: &Netlink, link: &Link, addresses: &[IpNet]) -> Result<(), Error> {
    let has_ipv6 = Sysctl::open(Family::Ipv6, &link.name, "disable_ipv6")?.is_some();
    for &address in addresses {
        // The VTEP may be the interface's own address, which must keep its subnet.
        let is_repeat =
            |it: &IpNet| it.addr() == address.addr() && it.prefix_len() < address.prefix_len();
        if address.addr().is_ipv6() && !has_ipv6 {
            if !is_link_local(address.addr()) {
                return Err(Error::NoIpv6 { device: link.name.clone(), address });
            }
        } else if !addresses.iter().any(is_repeat) {
            netlink.add_address(link, address)?;
            wait_until_local(netlink, link, address.addr())?;
        }
    }
    Ok(())
}

/// The kernel finishes an IPv6 address in the background, and drops its packets until then.
fn wait_until_local(netlink: &Netlink, link: &Link, address: IpAddr) -> Result<(), Error> {
    let IpAddr::V6(address) = address else { return Ok(()) };
    let deadline = Instant::now() + Duration::from_secs(10);
    while !netlink.is_local(link, address) {
        if Instant::now() >= deadline {
            let need = format!("use {address} on {:?}", link.name);
            return Err(cannot(need)(io::ErrorKind::TimedOut.into()));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}
