//! A non-blocking `AF_PACKET` socket on one device.
#![allow(unsafe_code)]

use std::io::{self, IoSliceMut};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{
    self, ControlMessageOwned, LinkAddr, MsgFlags, SockaddrLike, setsockopt, sockopt,
};
use socket2::{Domain, Socket, Type};

use super::Frame;

/// Frames wait in the kernel until the story asks for them.
const BACKLOG_BYTES: usize = 256 << 20;

/// A segment that offloads have left whole, with its headers.
pub(super) const LARGEST_FRAME: usize = 66_000;

pub(super) struct PacketSocket {
    socket: Socket,
    buffer: Vec<u8>,
}

impl PacketSocket {
    pub(super) fn open(device: &str) -> io::Result<Self> {
        // Without a protocol the socket hears nothing until it is bound to its device.
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        setsockopt(&socket, sockopt::RcvBufForce, &BACKLOG_BYTES)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        let (fd, on): (_, libc::c_int) = (socket.as_raw_fd(), 1);
        let (value, len) = ((&raw const on).cast(), size_of_val(&on) as libc::socklen_t);
        // SAFETY: the kernel reads `len` bytes at `value`, which are those of `on`.
        Errno::result(unsafe {
            libc::setsockopt(fd, libc::SOL_PACKET, libc::PACKET_AUXDATA, value, len)
        })?;
        socket::bind(fd, &every_protocol_on(nix::net::if_::if_nametoindex(device)?)?)?;
        Ok(Self { socket, buffer: vec![0; LARGEST_FRAME] })
    }

    pub(super) fn send(&self, frame: &[u8]) -> io::Result<()> {
        // A cut leaves an error behind, which says nothing about this frame.
        self.socket.take_error()?;
        self.socket.send(frame).map(drop)
    }

    /// The next frame as it was on the wire, if one is waiting.
    pub(super) fn receive(&mut self) -> io::Result<Option<Frame>> {
        let mut control = nix::cmsg_space!(libc::tpacket_auxdata, libc::timespec);
        let mut parts = [IoSliceMut::new(&mut self.buffer)];
        let (fd, flags) = (self.socket.as_raw_fd(), MsgFlags::empty());
        let message = match socket::recvmsg::<LinkAddr>(fd, &mut parts, Some(&mut control), flags) {
            Err(Errno::EAGAIN) => return Ok(None),
            Err(Errno::ENETDOWN) => return self.receive(),
            result => result?,
        };
        let outgoing = message.address.is_some_and(|from| from.pkttype() == libc::PACKET_OUTGOING);
        let (len, mut time, mut tag) = (message.bytes, Duration::ZERO, None);
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::ScmTimestampns(stamp) => time = stamp.into(),
                ControlMessageOwned::Unknown(auxdata) => tag = stripped_tag(&auxdata.data_bytes),
                _ => {}
            }
        }
        let (addresses, rest) = self.buffer[..len].split_at(len.min(12));
        let bytes = [addresses, tag.as_ref().map_or(&[], |tag| tag), rest].concat();
        Ok(Some(Frame { bytes, outgoing, time }))
    }
}

fn every_protocol_on(index: u32) -> io::Result<LinkAddr> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: index.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let len = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the pointer is to a whole `sockaddr_ll` of that length.
    unsafe { LinkAddr::from_raw((&raw const address).cast(), Some(len)) }
        .ok_or_else(|| Errno::EINVAL.into())
}

/// The VLAN tag that the kernel moved from the frame into a `tpacket_auxdata`.
fn stripped_tag(auxdata: &[u8]) -> Option<[u8; 4]> {
    let status = u32::from_ne_bytes(*auxdata.first_chunk()?);
    let field = |offset| Some(u16::from_ne_bytes(*auxdata.get(offset..)?.first_chunk()?));
    let [a, b] = field(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tpid))?.to_be_bytes();
    let [c, d] = field(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tci))?.to_be_bytes();
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some([a, b, c, d])
}
