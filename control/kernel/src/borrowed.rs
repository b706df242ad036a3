//! A Linux device on loan to a port.

use std::io;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use plait_net::{IpNet, Mac, is_link_local};
use rtnetlink::packet_route::link::LinkFlags;

use crate::error::{Error, cannot};
use crate::found::Found;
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
    link: Link,
    found: Found,
    is_left_down: AtomicBool,
    /// Each with its name, and the value that keeps the kernel silent.
    sysctls: Vec<(Sysctl, &'static str, &'static str)>,
    _lock: UnixDatagram,
}

impl Borrowed {
    /// Takes a device that the host does not use, and leaves it promiscuous, at this MTU, and up
    /// or down.
    pub fn claim(name: &str, mtu: u32, up: bool) -> Result<Self, Error> {
        let netlink = Netlink::open()?;
        let lock = lock(&netlink.link_by_name(name)?)?;
        // Read again: the last owner may have put the device back while we waited.
        let link = netlink.link_by_name(name)?;
        let mac = link.mac.ok_or_else(|| Error::NotEthernet(name.to_owned()))?;
        let link_locals = check_unused(&netlink, &link)?;
        let mut sysctls = Vec::new();
        for (family, key, value) in SILENCE {
            sysctls.extend(Sysctl::open(family, name, key)?.map(|sysctl| (sysctl, key, value)));
        }
        let found = match Found::from_note(&link.alias) {
            Some(found) => found,
            None => look_at(&netlink, &link, &sysctls, link_locals)?,
        };
        let device =
            Self { netlink, mac, link, found, sysctls, is_left_down: false.into(), _lock: lock };
        match device.found.note() {
            Some(note) => device.netlink.set_alias(&device.link, &note)?,
            None => tracing::warn!("{name:?} has no room in its alias to note how it was found"),
        }
        device.netlink.set_mtu(&device.link, mtu)?;
        device.silence()?;
        MERGING.iter().try_for_each(|offload| device.set_offload(offload, false))?;
        device.set_up(up)?;
        Ok(device)
    }

    /// Whether to put the device back with its link down, however it was found.
    pub fn leave_down(&self, is_left_down: bool) {
        self.is_left_down.store(is_left_down, Relaxed);
    }

    /// The device's name.
    pub fn name(&self) -> &str {
        &self.link.name
    }

    /// The kernel's number for the device.
    pub fn index(&self) -> u32 {
        self.link.index
    }

    /// The device's own address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// Sets the largest IP packet with its tags.
    pub fn set_mtu(&self, mtu: u32) -> Result<(), Error> {
        self.netlink.set_mtu(&self.link, mtu)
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
        if !self.link.is_veth {
            return None;
        }
        let program = xdp::attach(self.index())
            .inspect_err(|error| tracing::debug!(%error, "cannot attach an XDP program"))
            .ok()?;
        // Older kernels force GRO on with the program, which would merge the segments again.
        matches!(ethtool(&self.netlink, self.name(), Ethtool::GetGro, 0), Ok(0)).then_some(program)
    }

    fn silence(&self) -> Result<(), Error> {
        self.sysctls.iter().try_for_each(|(sysctl, _, value)| sysctl.set(value))?;
        let flags = LinkFlags::Noarp | LinkFlags::Promisc;
        self.netlink
            .set_flags(self.index(), flags, flags)
            .map_err(cannot(format!("make {:?} promiscuous", self.name())))
    }

    fn set_offload(&self, offload: &Offload, on: bool) -> Result<(), Error> {
        let change = || {
            let old = ethtool(&self.netlink, self.name(), offload.get, 0)?;
            let new = if on { old | offload.bit } else { old & !offload.bit };
            if new != old {
                ethtool(&self.netlink, self.name(), offload.set, new)?;
            }
            Ok(())
        };
        match change() {
            Err(error) if is_unsupported(&error) => {
                tracing::warn!("{:?} does not let {} be changed", self.name(), offload.name);
                Ok(())
            }
            result => result.map_err(cannot(format!("set {} on {:?}", offload.name, self.name()))),
        }
    }

    /// Tries every step, whatever becomes of the others.
    fn put_back(&self) -> Vec<Result<(), Error>> {
        let Self { netlink, link, found, .. } = self;
        // DPDK's drivers may have changed the multicast flag.
        let mask = LinkFlags::Up | LinkFlags::Noarp | LinkFlags::Promisc | LinkFlags::Allmulti;
        let mut flags = found.flags;
        if self.is_left_down.load(Relaxed) {
            flags.remove(LinkFlags::Up);
        }
        let mut results = vec![
            netlink
                .set_flags(link.index, mask, flags)
                .map_err(cannot(format!("restore the flags of {:?}", link.name))),
            netlink.set_mtu(link, found.mtu),
        ];
        let sysctls = self.sysctls.iter().rev();
        results.extend(sysctls.filter_map(|(it, key, _)| Some(it.set(found.setting(key)?))));
        let offloads = MERGING.iter().filter(|it| found.setting(it.name).is_some());
        results.extend(offloads.map(|offload| self.set_offload(offload, true)));
        // The kernel has made its own link-local address again by now, but no others.
        let present = netlink.addresses(link).unwrap_or_default();
        let lost = found.link_locals.iter().filter(|address| !present.contains(address));
        results.extend(lost.map(|address| netlink.add_address(link, *address)));
        results.push(netlink.set_alias(link, &found.alias));
        results
    }
}

fn look_at(
    netlink: &Netlink,
    link: &Link,
    sysctls: &[(Sysctl, &str, &str)],
    link_locals: Vec<IpNet>,
) -> Result<Found, Error> {
    let mut settings = Vec::new();
    for (sysctl, key, _) in sysctls {
        settings.push((key.to_string(), sysctl.get()?));
    }
    let is_on = |it: &&Offload| {
        ethtool(netlink, &link.name, it.get, 0).is_ok_and(|bits| bits & it.bit != 0)
    };
    settings.extend(MERGING.iter().filter(is_on).map(|it| (it.name.into(), "on".into())));
    Ok(Found { alias: link.alias.clone(), flags: link.flags, mtu: link.mtu, settings, link_locals })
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
