//! The TCP MD5 signature option (RFC 2385), which no safe crate offers.
#![allow(unsafe_code)]

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use socket2::{SockAddr, SockAddrStorage, Socket};

/// Linux's `struct tcp_md5sig`.
#[repr(C)]
struct Signature {
    address: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: libc::c_int,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

/// Signs what the socket sends to `peer`, and demands the same of what comes back.
pub(super) fn set_key(socket: &Socket, peer: IpAddr, key: &[u8]) -> io::Result<()> {
    let mut padded = [0; libc::TCP_MD5SIG_MAXKEYLEN];
    let too_long = || io::Error::new(io::ErrorKind::InvalidInput, "it is longer than 80 bytes");
    padded.get_mut(..key.len()).ok_or_else(too_long)?.copy_from_slice(key);
    let signature = Signature {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
        flags: 0,
        prefix_length: 0,
        key_length: key.len() as u16,
        interface: 0,
        key: padded,
    };
    // SAFETY: the pointer and the length describe `signature`, which outlives the call and which
    // the kernel only reads.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_MD5SIG,
            (&raw const signature).cast(),
            size_of::<Signature>() as libc::socklen_t,
        )
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
