//! The socket between a client and a server.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;

use nix::sys::socket::{
    AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType, UnixAddr,
    accept4, connect, recvmsg, sendmsg, setsockopt, socket, sockopt,
};
use nix::sys::time::TimeVal;

use crate::handshake::Refusal;
use crate::message::{Bytes, Reply};

/// The kernel's limit for one message. With less room, some would be opened and never reported.
const MOST_FILES: usize = 253;

#[derive(Debug)]
pub struct Channel(OwnedFd);

impl Channel {
    /// The server's end, which never waits.
    pub fn accept(listener: &OwnedFd) -> nix::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        // SAFETY: the descriptor is new, so nothing else owns it.
        accept4(listener.as_raw_fd(), flags).map(|fd| Self(unsafe { OwnedFd::from_raw_fd(fd) }))
    }

    /// The client's end, which waits half a minute for a message.
    pub fn connect(path: &Path) -> nix::Result<Self> {
        let fd = socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
        setsockopt(&fd, sockopt::ReceiveTimeout, &TimeVal::new(30, 0))?;
        connect(fd.as_raw_fd(), &UnixAddr::new(path)?).map(|()| Self(fd))
    }

    /// The next message, and the file that came with it. `None` if the peer has gone.
    pub fn receive(&self) -> Result<Option<(Bytes, Option<File>)>, Refusal> {
        let mut bytes: Bytes = [0; _];
        let mut control = nix::cmsg_space!([RawFd; MOST_FILES]);
        let (mut parts, flags) = ([IoSliceMut::new(&mut bytes)], MsgFlags::MSG_CMSG_CLOEXEC);
        let Ok(message) = recvmsg::<()>(self.0.as_raw_fd(), &mut parts, Some(&mut control), flags)
        else {
            return Ok(None);
        };
        let mut files = Vec::new();
        for control in message.cmsgs().into_iter().flatten() {
            if let ControlMessageOwned::ScmRights(fds) = control {
                // SAFETY: the kernel has just opened these for us.
                files.extend(fds.into_iter().map(|fd| unsafe { File::from_raw_fd(fd) }));
            }
        }
        match message.bytes {
            0 => Ok(None),
            length if length < size_of::<Bytes>() => Err("a message is too short"),
            _ => Ok(Some((bytes, files.pop()))),
        }
    }

    pub fn send(&self, bytes: &Bytes, file: Option<&File>) -> Result<(), Refusal> {
        let fd = file.map(|file| [file.as_raw_fd()]);
        let rights = fd.as_ref().map(|fd| ControlMessage::ScmRights(fd));
        let (parts, flags) = ([IoSlice::new(bytes)], MsgFlags::MSG_NOSIGNAL);
        let sent = sendmsg::<()>(self.0.as_raw_fd(), &parts, rights.as_slice(), flags, None);
        sent.map(drop).map_err(|_| "the socket is not being read")
    }

    pub fn reply(&self, reply: Reply) -> Result<(), Refusal> {
        self.send(&reply.encode(), None)
    }

    /// Closes it, and tells the client why, if that still listens.
    pub fn dismiss(self, reason: Refusal) {
        self.reply(Reply::Disconnect(reason)).ok();
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
