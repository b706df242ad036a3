//! A Linux device on loan to a port.

use std::io;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

use plait_net::{IpNet, Mac, is_link_local};
use rtnetlink::packet_route::link::LinkFlags;

use crate::error::{Error, cannot};
use crate::ioctl::{Ethtool, ethtool};
use crate::netlink::{Link, Netlink};
use crate::sysctl::{Family, Sysctl};
use crate::xdp;

/// On a device without addresses, any reverse-path filter refuses every IPv4 source.
const SILENCE: [(Family, &str, &str); 3] = [
    (Family::Ipv6, "disable_ipv6", "1"),
    (Family::Ipv4, "rp_filter", "1"),
    (Family::Ipv4, "forwarding", "0"),
];

/// How long a killed owner may take to let go of its device.
const HANDOVER: Duration = Duration::from_secs(1);

/// An offload that merges received frames into ones too large to forward.
#[derive(Debug)]
struct Offload {
    name: &'static str,
    get: Ethtool,
    set: Ethtool,
    bit: u32,
}

const MERGING: [Offload; 2] = [
    Offload { name: "GRO", get: Ethtool::GetGro, set: Ethtool::SetGro, bit: 1 },
    Offload { name: "LRO", get: Ethtool::GetFlags, set: Ethtool::SetFlags, bit: 1 << 15 },
];

/// A Linux device on which the kernel keeps silent. Dropping it puts the device back as found,
/// so drop it after the port is closed.
#[derive(Debug)]
pub struct Borrowed {
    netlink: Netlink,
    mac: Mac,
    found: Link,
    found_link_locals: Vec<IpNet>,
    found_sysctls: Vec<(Sysctl, String)>,
    found_offloads: Vec<&'static Offload>,
    _lock: UnixDatagram,
}

impl Borrowed {
    /// Takes a device that the host does not use, and leaves it promiscuous, at this MTU, and up
    /// or down.
    pub fn claim(name: &str, mtu: u32, up: bool) -> Result<Self, Error> {
        let netlink = Netlink::open()?;
        let lock = lock(&netlink.link_by_name(name)?)?;
        // Read again: the last owner may have put the device back while we waited.
        let found = netlink.link_by_name(name)?;
        let mut device = Self {
            mac: found.mac.ok_or_else(|| Error::NotEthernet(name.to_owned()))?,
            found_link_locals: check_unused(&netlink, &found)?,
            found_sysctls: Vec::new(),
            found_offloads: Vec::new(),
            found,
            netlink,
            _lock: lock,
        };
        device.netlink.set_mtu(&device.found, mtu)?;
        device.silence()?;
        device.stop_merging()?;
        device.set_up(up)?;
        Ok(device)
    }

    /// The device's name.
    pub fn name(&self) -> &str {
        &self.found.name
    }

    /// The kernel's number for the device.
    pub fn index(&self) -> u32 {
        self.found.index
    }

    /// The device's own address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// Takes the link up or down. The far end sees its carrier follow.
    pub fn set_up(&self, up: bool) -> Result<(), Error> {
        let (flags, word) = if up { (LinkFlags::Up, "up") } else { (LinkFlags::empty(), "down") };
        self.netlink
            .set_flags(self.index(), LinkFlags::Up, flags)
            .map_err(cannot(format!("set {:?} {word}", self.name())))
    }

    /// Whether the device is up and has a carrier right now. The kernel may hold back the event
    /// for a second, so poll this where a cut must be seen sooner. The call waits while another
    /// process reconfigures a device.
    pub fn carrier(&self) -> bool {
        match ethtool(&self.netlink, self.name(), Ethtool::GetLink, 0) {
            Ok(carrier) => carrier != 0,
            // The driver does not tell, or the device was renamed or deleted.
            Err(_) => matches!(
                self.netlink.link_by_index(self.index()),
                Ok(Some(link)) if link.flags.contains(LinkFlags::LowerUp)
            ),
        }
    }

    /// Makes the other end of a veth cut TCP segments to size, for as long as the result is kept.
    /// `None` where that cannot be done. Call it in the device's namespace.
    ///
    /// Linux takes segmentation offload from the peer of a veth that has an XDP program. That
    /// costs a copy of each frame, so it is not done from the start.
    pub fn stop_peer_segmentation(&self) -> Option<OwnedFd> {
        if !self.found.is_veth {
            return None;
        }
        let program = xdp::attach(self.index())
            .inspect_err(|error| tracing::debug!(%error, "cannot attach an XDP program"))
            .ok()?;
        // Older kernels force GRO on with the program, which would merge the segments again.
        matches!(ethtool(&self.netlink, self.name(), Ethtool::GetGro, 0), Ok(0)).then_some(program)
    }

    fn silence(&mut self) -> Result<(), Error> {
        for (family, key, value) in SILENCE {
            if let Some(sysctl) = Sysctl::open(family, self.name(), key)? {
                let found = sysctl.get()?;
                sysctl.set(value)?;
                self.found_sysctls.push((sysctl, found));
            }
        }
        let flags = LinkFlags::Noarp | LinkFlags::Promisc;
        self.netlink
            .set_flags(self.index(), flags, flags)
            .map_err(cannot(format!("make {:?} promiscuous", self.name())))
    }

    fn stop_merging(&mut self) -> Result<(), Error> {
        for offload in &MERGING {
            if self.set_offload(offload, false)? {
                self.found_offloads.push(offload);
            }
        }
        Ok(())
    }

    /// Returns whether the offload was on.
    fn set_offload(&self, offload: &Offload, on: bool) -> Result<bool, Error> {
        let change = || {
            let old = ethtool(&self.netlink, self.name(), offload.get, 0)?;
            let new = if on { old | offload.bit } else { old & !offload.bit };
            if new != old {
                ethtool(&self.netlink, self.name(), offload.set, new)?;
            }
            Ok(old & offload.bit != 0)
        };
        match change() {
            Err(error) if is_unsupported(&error) => {
                tracing::warn!("{:?} does not let {} be changed", self.name(), offload.name);
                Ok(false)
            }
            result => result.map_err(cannot(format!("set {} on {:?}", offload.name, self.name()))),
        }
    }

    /// Tries every step, whatever becomes of the others.
    fn put_back(&self) -> Vec<Result<(), Error>> {
        let Self { netlink, found, .. } = self;
        // DPDK's drivers may have changed the multicast flag.
        let mask = LinkFlags::Up | LinkFlags::Noarp | LinkFlags::Promisc | LinkFlags::Allmulti;
        let mut results = vec![
            netlink
                .set_flags(found.index, mask, found.flags)
                .map_err(cannot(format!("restore the flags of {:?}", found.name))),
            netlink.set_mtu(found, found.mtu),
        ];
        results.extend(self.found_sysctls.iter().rev().map(|(sysctl, value)| sysctl.set(value)));
        results.extend(self.found_offloads.iter().map(|it| self.set_offload(it, true).map(drop)));
        // The kernel has made its own link-local address again by now, but no others.
        let present = netlink.addresses(found).unwrap_or_default();
        let lost = self.found_link_locals.iter().filter(|address| !present.contains(address));
        results.extend(lost.map(|address| netlink.add_address(found, *address)));
        results
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        if matches!(self.netlink.link_by_index(self.index()), Ok(None)) {
            return;
        }
        for error in self.put_back().into_iter().filter_map(Result::err) {
            tracing::warn!("{error}");
        }
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EOPNOTSUPP)
}

/// An abstract socket's name belongs to one network namespace and ends with its process.
fn lock_address(link: &Link) -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("plait/device/{}", link.index))
}

pub(crate) fn is_claimed(link: &Link) -> bool {
    lock_address(link).and_then(|it| UnixDatagram::unbound()?.connect_addr(&it)).is_ok()
}

fn lock(link: &Link) -> Result<UnixDatagram, Error> {
    let deadline = Instant::now() + HANDOVER;
    loop {
        match lock_address(link).and_then(|it| UnixDatagram::bind_addr(&it)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            result => return result.map_err(cannot(format!("lock {:?}", link.name))),
        }
        if Instant::now() >= deadline {
            return Err(Error::Claimed(link.name.clone()));
        }
        std::thread::sleep(HANDOVER / 50);
    }
}

/// Returns the IPv6 link-local addresses, the only kind that an unused device has.
pub(crate) fn check_unused(netlink: &Netlink, link: &Link) -> Result<Vec<IpNet>, Error> {
    let device = link.name.clone();
    if let Some(index) = link.master {
        let master = netlink.link_by_index(index)?.unwrap_or_default().name;
        return Err(Error::Enslaved { device, master });
    }
    let addresses = netlink.addresses(link)?;
    match addresses.iter().find(|it| it.addr().is_ipv4() || !is_link_local(it.addr())) {
        Some(&address) => Err(Error::HasAddress { device, address }),
        None => Ok(addresses),
    }
}
