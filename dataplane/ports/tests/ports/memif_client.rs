//! A memif client whose every byte a test chooses. The layouts are those of memif 2.0.

use std::fs::File;
use std::io::IoSlice;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::path::Path;

use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use plait_lab::uninterrupted;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::support::PATIENCE;

pub const SIZE: u32 = 1 << 16;
/// Where the rings lie. Each has 16 slots.
pub const TO_SERVER: u32 = 0;
pub const TO_CLIENT: u32 = 1024;

pub const ACK: u16 = 1;
pub const HELLO: u16 = 2;
pub const CONNECTED: u16 = 7;
const DISCONNECT: u16 = 8;

/// A descriptor's flags, region, length and offset.
pub type Slot = (u16, u16, u32, u32);

pub struct Client {
    socket: Socket,
    pub memory: File,
    pub interrupt: EventFd,
}

impl Client {
    pub fn call(path: &Path) -> Self {
        let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.connect(&SockAddr::unix(path).unwrap()).unwrap();
        let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
        let memory = File::from(memfd_create("test", flags).unwrap());
        memory.set_len(SIZE.into()).unwrap();
        let interrupt = EventFd::from_flags(EfdFlags::EFD_NONBLOCK).unwrap();
        let client = Self { socket, memory, interrupt };
        for ring in [TO_SERVER, TO_CLIENT] {
            client.write(ring, &0x03e3_1f20_u32.to_le_bytes());
        }
        client
    }

    pub fn connect(path: &Path) -> Self {
        let client = Self::call(path);
        assert_eq!(client.answer(), Ok(HELLO));
        assert_eq!([client.init(0), client.add_region(0, SIZE.into())], [Ok(ACK), Ok(ACK)]);
        assert_eq!(client.finish(TO_CLIENT), Ok(CONNECTED));
        client
    }

    /// The next message's type, or the reason of a disconnection.
    pub fn answer(&self) -> Result<u16, String> {
        let mut message = [0; 128];
        let length = uninterrupted(|| std::io::Read::read(&mut &self.socket, &mut message));
        assert_eq!(length.unwrap(), 128);
        match u16::from_le_bytes([message[0], message[1]]) {
            DISCONNECT => Err(String::from_utf8_lossy(&message[6..]).replace('\0', "")),
            kind => Ok(kind),
        }
    }

    pub fn ask(&self, fields: &[&[u8]], file: Option<BorrowedFd<'_>>) -> Result<u16, String> {
        let mut message = fields.concat();
        message.resize(128, 0);
        let files = file.map(|file| [file.as_raw_fd()]);
        let rights = files.as_ref().map(|files| ControlMessage::ScmRights(files));
        let (socket, parts) = (self.socket.as_raw_fd(), [IoSlice::new(&message)]);
        sendmsg::<()>(socket, &parts, rights.as_slice(), MsgFlags::empty(), None).unwrap();
        self.answer()
    }

    pub fn init(&self, id: u32) -> Result<u16, String> {
        self.ask(&[&[3, 0, 0, 2], &id.to_le_bytes()], None)
    }

    pub fn add_region(&self, index: u16, size: u64) -> Result<u16, String> {
        self.ask(&[&[4, 0], &index.to_le_bytes(), &size.to_le_bytes()], Some(self.memory.as_fd()))
    }

    pub fn add_ring(&self, to_server: bool, index: u8, offset: u32) -> Result<u16, String> {
        let head = [5, 0, to_server.into(), 0, index, 0, 0, 0];
        self.ask(&[&head, &offset.to_le_bytes(), &[4]], Some(self.interrupt.as_fd()))
    }

    /// Adds the rings, the second at `offset`, and asks to connect.
    pub fn finish(&self, offset: u32) -> Result<u16, String> {
        self.add_ring(true, 0, TO_SERVER)?;
        self.add_ring(false, 0, offset)?;
        self.ask(&[&[6, 0]], None)
    }

    pub fn write(&self, offset: u32, bytes: &[u8]) {
        self.memory.write_all_at(bytes, offset.into()).unwrap();
    }

    pub fn read<const LEN: usize>(&self, offset: u32) -> [u8; LEN] {
        let mut bytes = [0; LEN];
        self.memory.read_exact_at(&mut bytes, offset.into()).unwrap();
        bytes
    }

    pub fn set_head(&self, ring: u32, head: u16) {
        self.write(ring + 6, &head.to_le_bytes());
    }

    pub fn tail(&self, ring: u32) -> u16 {
        u16::from_le_bytes(self.read(ring + 64))
    }

    /// Fills the slots from the tail on, and moves the head past them.
    pub fn offer(&self, ring: u32, slots: &[Slot]) {
        let mut head = self.tail(ring);
        for (flags, region, length, offset) in slots {
            let words = [u32::from(*flags) | u32::from(*region) << 16, *length, *offset];
            self.write(descriptor(ring, head), words.map(u32::to_le_bytes).as_flattened());
            head = head.wrapping_add(1);
        }
        self.set_head(ring, head);
    }

    /// A slot's flags and length.
    pub fn filled(&self, ring: u32, slot: u16) -> (u16, u32) {
        let at = descriptor(ring, slot);
        (u16::from_le_bytes(self.read(at)), u32::from_le_bytes(self.read(at + 4)))
    }
}

fn descriptor(ring: u32, slot: u16) -> u32 {
    ring + 128 + u32::from(slot % 16) * 16
}
