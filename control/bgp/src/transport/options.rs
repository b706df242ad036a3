//! The socket options that no safe crate offers: TCP MD5 (RFC 2385) and TTL security (RFC 5082).
#![allow(unsafe_code)]

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use libc::c_int;
use plait_net::IpNet;
use socket2::{SockAddr, SockAddrStorage};

const TCP_MD5SIG_FLAG_PREFIX: u8 = 1;

/// Linux's `struct tcp_md5sig`.
#[repr(C)]
struct Signature {
    address: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: c_int,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

fn set<T>(socket: &impl AsRawFd, level: c_int, option: c_int, value: &T) -> io::Result<()> {
    let (pointer, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer and the length describe `value`, which outlives the call and which the
    // kernel only reads. No option that is set here holds a pointer.
    let result = unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, pointer, length) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Signs what the socket sends to any of `peers`, and demands the same of what comes back.
pub(super) fn set_key(socket: &impl AsRawFd, peers: IpNet, key: &[u8]) -> io::Result<()> {
    let mut padded = [0; libc::TCP_MD5SIG_MAXKEYLEN];
    let too_long = || io::Error::new(io::ErrorKind::InvalidInput, "it is longer than 80 bytes");
    padded.get_mut(..key.len()).ok_or_else(too_long)?.copy_from_slice(key);
    let signature = Signature {
        address: SockAddr::from(SocketAddr::new(peers.addr(), 0)).as_storage(),
        flags: TCP_MD5SIG_FLAG_PREFIX,
        prefix_length: peers.prefix_len(),
        key_length: key.len() as u16,
        interface: 0,
        key: padded,
    };
    set(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &signature)
}

/// The lowest TTL of a packet that was sent with 255 from so many hops away.
fn least_ttl(hops: u8) -> u8 {
    u8::MAX - hops.saturating_sub(1)
}

/// Makes the kernel drop segments that have come more hops than this.
pub(super) fn limit_hops(socket: &impl AsRawFd, is_ipv4: bool, hops: u8) -> io::Result<()> {
    let (level, option) = match is_ipv4 {
        true => (libc::IPPROTO_IP, libc::IP_MINTTL),
        false => (libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT),
    };
    set(socket, level, option, &c_int::from(least_ttl(hops)))
}

/// Makes a listener keep the headers of each SYN. It serves neighbours at any distance, so only
/// those headers tell how far a connection has come before we could limit its hops.
pub(super) fn save_syns(listener: &impl AsRawFd) -> io::Result<()> {
    set(listener, libc::IPPROTO_TCP, libc::TCP_SAVE_SYN, &c_int::from(true))
}

/// Whether an accepted connection's SYN is known to have come more hops than this.
pub(super) fn came_too_far(socket: &impl AsRawFd, hops: u8) -> bool {
    let mut headers = [0_u8; 512];
    let mut length = headers.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `headers`, and both outlive the call.
    let result = unsafe {
        let value = headers.as_mut_ptr().cast();
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_SAVED_SYN,
            value,
            &mut length,
        )
    };
    let ttl = if headers[0] >> 4 == 4 { headers[8] } else { headers[7] };
    result != 0 || length > 0 && ttl < least_ttl(hops)
}
