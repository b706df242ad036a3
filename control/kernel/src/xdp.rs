//! An XDP program that passes every frame.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

// From `linux/bpf.h` and `linux/if_link.h`.
const BPF_PROG_LOAD: libc::c_int = 5;
const BPF_LINK_CREATE: libc::c_int = 28;
const BPF_PROG_TYPE_XDP: u32 = 6;
const BPF_XDP: u32 = 37;
const BPF_F_XDP_HAS_FRAGS: u32 = 1 << 5;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;
const XDP_PASS: i32 = 2;
const MOVE_IMMEDIATE: u8 = 0xb7;
const EXIT: u8 = 0x95;

#[repr(C)]
#[derive(Default)]
struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

#[repr(C)]
#[derive(Default)]
struct Load {
    program_type: u32,
    instruction_count: u32,
    instructions: u64,
    license: u64,
    log: [u64; 2],
    kernel_version: u32,
    flags: u32,
    name: [u8; 16],
}

#[repr(C)]
struct Attach {
    program: RawFd,
    device: u32,
    attach_type: u32,
    flags: u32,
}

/// Gives the program to a device of this thread's namespace, until the result is closed.
pub(crate) fn attach(device: u32) -> io::Result<OwnedFd> {
    let instructions = [
        Instruction { code: MOVE_IMMEDIATE, immediate: XDP_PASS, ..Instruction::default() },
        Instruction { code: EXIT, ..Instruction::default() },
    ];
    let load = Load {
        program_type: BPF_PROG_TYPE_XDP,
        instruction_count: instructions.len() as u32,
        instructions: instructions.as_ptr() as u64,
        license: c"".as_ptr() as u64,
        // Without this, frames would have to fit in a page.
        flags: BPF_F_XDP_HAS_FRAGS,
        name: *b"plait_pass\0\0\0\0\0\0",
        ..Load::default()
    };
    // SAFETY: `Load` is this command's layout, and what it points to outlives the call.
    let loaded = unsafe { bpf(BPF_PROG_LOAD, &load) }?;
    let program = loaded.as_raw_fd();
    let attach = Attach { program, device, attach_type: BPF_XDP, flags: XDP_FLAGS_DRV_MODE };
    // SAFETY: `Attach` is this command's layout, and holds no pointer.
    unsafe { bpf(BPF_LINK_CREATE, &attach) }
}

/// # Safety
///
/// The command must only read its attributes and what they point to, and return a new descriptor.
unsafe fn bpf<T>(command: libc::c_int, attributes: &T) -> io::Result<OwnedFd> {
    let attributes: *const T = attributes;
    // SAFETY: the kernel reads that many bytes at `attributes`, and the caller vouches for them.
    let fd = unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) };
    let fd = Errno::result(fd)? as RawFd;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}
