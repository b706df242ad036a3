//! The requests that rtnetlink does not carry: TAP creation and ethtool.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;

/// Commands of `linux/ethtool.h` that take a `struct ethtool_value`.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Ethtool {
    GetLink = 0x0a,
    GetTxChecksum = 0x16,
    GetTso = 0x1e,
    GetFlags = 0x25,
    SetFlags = 0x26,
    GetGro = 0x2b,
    SetGro = 0x2c,
}

fn request(device: &str) -> io::Result<libc::ifreq> {
    if device.len() >= libc::IFNAMSIZ || device.contains('\0') {
        return Err(Errno::EINVAL.into());
    }
    // SAFETY: `ifreq` holds integers and a raw pointer, for all of which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (slot, byte) in request.ifr_name.iter_mut().zip(device.bytes()) {
        *slot = byte as libc::c_char;
    }
    Ok(request)
}

/// Runs a command on a device in the socket's namespace, and returns the resulting value.
pub(crate) fn ethtool(
    socket: impl AsFd,
    device: &str,
    command: Ethtool,
    value: u32,
) -> io::Result<u32> {
    let mut words = [command as u32, value];
    let mut request = request(device)?;
    request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
    let fd = socket.as_fd().as_raw_fd();
    // SAFETY: for these commands the kernel touches only `request` and the two words it points to.
    Errno::result(unsafe { libc::ioctl(fd, libc::SIOCETHTOOL as _, &raw mut request) })?;
    Ok(words[1])
}

/// Makes a new TAP behind an open `/dev/net/tun`. A name in use gives `EBUSY`.
pub(crate) fn create_tap(tun: impl AsFd, name: &str) -> io::Result<()> {
    let mut request = request(name)?;
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_TUN_EXCL) as _;
    let fd = tun.as_fd().as_raw_fd();
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(fd, libc::TUNSETIFF, &raw mut request) })?;
    Ok(())
}

pub(crate) fn set_tap_carrier(tun: impl AsFd, carrier: bool) -> io::Result<()> {
    let carrier = libc::c_int::from(carrier);
    let fd = tun.as_fd().as_raw_fd();
    // SAFETY: TUNSETCARRIER reads one `int`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(fd, libc::TUNSETCARRIER, &raw const carrier) })?;
    Ok(())
}
