//! Compiles tcpdump's filters with the system's libpcap. Only a client does that, never the router.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::{ptr, slice};

const ETHERNET: c_int = 1;
const SNAP_LENGTH: c_int = 65535;
const NETMASK_UNKNOWN: u32 = u32::MAX;

/// `struct bpf_insn`.
#[repr(C)]
struct Instruction(u16, u8, u8, u32);

/// `struct bpf_program`.
#[repr(C)]
struct Program {
    length: c_uint,
    instructions: *mut Instruction,
}

#[link(name = "pcap")]
unsafe extern "C" {
    fn pcap_open_dead(link_type: c_int, snap_length: c_int) -> *mut c_void;
    fn pcap_compile(
        handle: *mut c_void,
        program: *mut Program,
        text: *const c_char,
        optimize: c_int,
        netmask: u32,
    ) -> c_int;
    fn pcap_geterr(handle: *mut c_void) -> *const c_char;
    fn pcap_freecode(program: *mut Program);
    fn pcap_close(handle: *mut c_void);
}

/// The classic BPF for a filter over Ethernet frames, or libpcap's complaint.
pub fn compile(filter: &str) -> Result<Vec<(u16, u8, u8, u32)>, String> {
    let text = CString::new(filter).map_err(|error| error.to_string())?;
    // SAFETY: it takes no pointer.
    let handle = unsafe { pcap_open_dead(ETHERNET, SNAP_LENGTH) };
    if handle.is_null() {
        return Err("libpcap has no memory".into());
    }
    let mut program = Program { length: 0, instructions: ptr::null_mut() };
    // SAFETY: the handle is open until the last line, and its message is copied before that. On
    // success the program has `length` instructions, at least one, until it is freed.
    unsafe {
        let outcome = if pcap_compile(handle, &mut program, text.as_ptr(), 1, NETMASK_UNKNOWN) == 0
        {
            let instructions = slice::from_raw_parts(program.instructions, program.length as usize);
            let copy = instructions
                .iter()
                .map(|&Instruction(code, yes, no, k)| (code, yes, no, k))
                .collect();
            pcap_freecode(&mut program);
            Ok(copy)
        } else {
            Err(CStr::from_ptr(pcap_geterr(handle)).to_string_lossy().into_owned())
        };
        pcap_close(handle);
        outcome
    }
}
