//! The sockets inside the af_packet and af_xdp drivers.
//!
//! The drivers do not reveal them, so we watch their `setsockopt` calls. That also lets us stop
//! af_packet from joining its fanout group, for which the kernel reassembles IPv4 fragments.

use std::cell::RefCell;
use std::ffi::c_int;
use std::io;
use std::os::fd::RawFd;

use dpdk_sys as sys;
use libc::{SOL_PACKET, SOL_SOCKET, sock_filter};
use nix::errno::Errno;

/// Linux 6.2 and later heed this, and earlier ones accept it.
const FANOUT_FLAG_IGNORE_OUTGOING: u32 = 0x4000;

const RETURN: u32 = libc::BPF_RET | libc::BPF_K;
const NO_FRAMES: [sock_filter; 1] = [instruction(RETURN, 0, 0)];
const INCOMING_FRAMES: [sock_filter; 4] = [
    instruction(libc::BPF_LD | libc::BPF_ABS, (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32, 0),
    instruction(libc::BPF_JMP | libc::BPF_JEQ, libc::PACKET_OUTGOING as u32, 1),
    instruction(RETURN, u32::MAX, 0),
    instruction(RETURN, 0, 0),
];

const fn instruction(code: u32, operand: u32, skip_if_true: u8) -> sock_filter {
    sock_filter { code: code as u16, jt: skip_if_true, jf: 0, k: operand }
}

thread_local! {
    static SEEN: RefCell<Vec<RawFd>> = const { RefCell::new(Vec::new()) };
}

/// Runs a call into a driver, and also returns the receiving sockets that it made.
/// Packet sockets receive nothing until [`admit_frames`].
pub(crate) fn watch<T>(call: impl FnOnce() -> T) -> (T, Vec<RawFd>) {
    // SAFETY: sets a thread-local pointer to a function.
    unsafe { sys::shim_watch_setsockopt(Some(watcher)) };
    let result = call();
    // SAFETY: clears that pointer.
    unsafe { sys::shim_watch_setsockopt(None) };
    (result, SEEN.take())
}

extern "C" fn watcher(socket: RawFd, level: c_int, option: c_int) -> bool {
    match (level, option) {
        // Until the driver binds the socket, frames of every device would land in its ring.
        (SOL_PACKET, libc::PACKET_RX_RING) => {
            if let Err(error) = filter(socket, &NO_FRAMES) {
                tracing::warn!("cannot filter a new packet socket: {error}");
            }
            SEEN.with_borrow_mut(|seen| seen.push(socket));
        }
        (libc::SOL_XDP, libc::XDP_RX_RING) => SEEN.with_borrow_mut(|seen| seen.push(socket)),
        (SOL_PACKET, libc::PACKET_FANOUT) => return false,
        _ => {}
    }
    true
}

/// Spreads a device's incoming frames over its packet sockets, by flow.
pub(crate) fn admit_frames(sockets: &[RawFd]) -> io::Result<()> {
    if let [first, others @ ..] = sockets
        && !others.is_empty()
    {
        let mode = (libc::PACKET_FANOUT_HASH | FANOUT_FLAG_IGNORE_OUTGOING) << 16;
        let new_group = mode | libc::PACKET_FANOUT_FLAG_UNIQUEID << 16;
        set(*first, SOL_PACKET, libc::PACKET_FANOUT, &new_group)?;
        let [group] = get(*first, SOL_PACKET, libc::PACKET_FANOUT)?;
        for socket in others {
            set(*socket, SOL_PACKET, libc::PACKET_FANOUT, &(mode | group & 0xffff))?;
        }
    }
    for socket in sockets {
        // This only saves the kernel a copy. The filter decides, also in a group on older kernels.
        set(*socket, SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
        filter(*socket, &INCOMING_FRAMES)?;
    }
    Ok(())
}

/// The frames that found a packet socket's ring full since the last call.
pub(crate) fn take_drops(socket: RawFd) -> u64 {
    get(socket, SOL_PACKET, libc::PACKET_STATISTICS).map_or(0, |[_frames, drops]| drops.into())
}

pub(crate) fn clear_error(socket: RawFd) {
    let _ = get::<1>(socket, SOL_SOCKET, libc::SO_ERROR);
}

fn filter(socket: RawFd, program: &[sock_filter]) -> io::Result<()> {
    let program =
        libc::sock_fprog { len: program.len() as u16, filter: program.as_ptr().cast_mut() };
    set(socket, SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
}

fn set<T>(socket: RawFd, level: c_int, option: c_int, value: &T) -> io::Result<()> {
    let (value, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as _);
    // SAFETY: the kernel only reads the value.
    Errno::result(unsafe { libc::setsockopt(socket, level, option, value, length) })?;
    Ok(())
}

fn get<const WORDS: usize>(socket: RawFd, level: c_int, option: c_int) -> io::Result<[u32; WORDS]> {
    let mut value = [0; WORDS];
    let (start, mut length) = (value.as_mut_ptr().cast(), size_of_val(&value) as _);
    // SAFETY: the kernel writes no more than `length` bytes.
    Errno::result(unsafe { libc::getsockopt(socket, level, option, start, &mut length) })?;
    Ok(value)
}
