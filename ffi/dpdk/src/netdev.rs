//! What we need to know of a Linux device before a driver takes it.

use std::ffi::c_char;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::{io, mem};

use nix::errno::Errno;

/// The number of receive queues as the af_xdp driver counts them: the combined channels, or one.
pub fn receive_queues(name: &str) -> u16 {
    const ETHTOOL_GCHANNELS: u32 = 0x3c;
    const COMBINED_COUNT: usize = 8;
    let mut channels = [ETHTOOL_GCHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
    let mut request = request();
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *to = from as c_char;
    }
    request.ifr_ifru.ifru_data = channels.as_mut_ptr().cast();
    // SAFETY: the request points at the nine words of an `ethtool_channels`.
    match unsafe { ask(libc::SIOCETHTOOL, &mut request) } {
        Ok(()) => u16::try_from(channels[COMBINED_COUNT]).unwrap_or(u16::MAX).max(1),
        Err(_) => 1,
    }
}

pub(crate) fn is_promiscuous(index: u32) -> io::Result<bool> {
    let mut request = request();
    request.ifr_ifru.ifru_ifindex = index as _;
    // SAFETY: both commands stay within the request, and the second writes the flags.
    let flags = unsafe {
        ask(libc::SIOCGIFNAME, &mut request)?;
        ask(libc::SIOCGIFFLAGS, &mut request)?;
        request.ifr_ifru.ifru_flags
    };
    Ok(i32::from(flags) & libc::IFF_PROMISC != 0)
}

fn request() -> libc::ifreq {
    // SAFETY: zero is a valid value for every field.
    unsafe { mem::zeroed() }
}

/// # Safety
/// Any pointer in the request is valid for the command.
unsafe fn ask(command: libc::c_ulong, request: &mut libc::ifreq) -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    // SAFETY: the caller vouches for the request.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), command as _, request) })?;
    Ok(())
}
