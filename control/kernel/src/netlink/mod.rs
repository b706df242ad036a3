//! Requests over rtnetlink.

mod addresses;
mod links;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Mutex, PoisonError};

use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REPLACE, NLM_F_REQUEST,
    NetlinkMessage, NetlinkPayload,
};
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

pub(crate) use self::links::{Link, is_device_name};
use crate::error::{Error, cannot};

/// The kernel sizes a dump's datagrams by the largest buffer that it was offered, up to 32 KiB.
const DATAGRAM: usize = 64 * 1024;
/// So many empty datagrams in a row mean that a dump's next entry fits in none.
const EMPTY_DATAGRAMS: usize = 16;
/// How often a dump is repeated while the kernel says that it changed meanwhile.
const DUMP_RETRIES: usize = 4;

#[derive(Default)]
struct Answers {
    messages: Vec<Message>,
    /// Why a message was left out.
    undecodable: Option<io::Error>,
    is_inconsistent: bool,
    /// How many there was no room for.
    left_out: usize,
}

/// A socket for requests.
#[derive(Debug)]
pub(crate) struct Netlink {
    socket: Socket,
    /// The number of the last request. Locked until its answer is read.
    sequence: Mutex<u32>,
}

impl Netlink {
    pub(crate) fn open() -> Result<Self, Error> {
        let open = || {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind_auto()?;
            socket.connect(&SocketAddr::new(0, 0))?;
            Ok(Self { socket, sequence: Mutex::new(0) })
        };
        open().map_err(cannot("open a netlink socket"))
    }

    /// Sends a request and gathers its answers.
    pub(crate) fn request(&self, message: Message, flags: u16) -> io::Result<Vec<Message>> {
        let answers = self.exchange(message, flags, usize::MAX)?;
        answers.undecodable.map_or(Ok(answers.messages), Err)
    }

    /// Lists a table. An entry that cannot be decoded does not hide the others.
    pub(crate) fn dump(&self, query: &Message) -> io::Result<Vec<Message>> {
        self.dump_up_to(query, usize::MAX).map(|(entries, _)| entries)
    }

    /// The first entries of a table, and how many more it has.
    pub(crate) fn dump_up_to(
        &self,
        query: &Message,
        most: usize,
    ) -> io::Result<(Vec<Message>, usize)> {
        let mut answers = self.exchange(query.clone(), NLM_F_DUMP, most)?;
        for _ in 0..DUMP_RETRIES {
            if answers.is_inconsistent {
                answers = self.exchange(query.clone(), NLM_F_DUMP, most)?;
            }
        }
        if let Some(error) = answers.undecodable {
            tracing::debug!(%error, "passing over an entry of one of the kernel's tables");
        }
        Ok((answers.messages, answers.left_out))
    }

    fn exchange(&self, message: Message, flags: u16, most: usize) -> io::Result<Answers> {
        let mut sequence = self.sequence.lock().unwrap_or_else(PoisonError::into_inner);
        *sequence = sequence.wrapping_add(1);
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        request.header.sequence_number = *sequence;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        let mut datagram = Vec::with_capacity(DATAGRAM);
        self.discard_leftovers(&mut datagram)?;
        self.socket.send(&bytes, 0)?;
        self.answers(*sequence, &mut datagram, most)
    }

    /// The kernel begins no dump until the last one, which may have failed, is read to its end.
    fn discard_leftovers(&self, datagram: &mut Vec<u8>) -> io::Result<()> {
        loop {
            match self.receive(datagram, libc::MSG_DONTWAIT) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                result => result?,
            }
        }
    }

    fn answers(&self, sequence: u32, datagram: &mut Vec<u8>, most: usize) -> io::Result<Answers> {
        let mut answers = Answers::default();
        loop {
            self.receive(datagram, 0)?;
            for message in messages(datagram) {
                let NetlinkMessage { header, payload, .. } = match message {
                    Ok(message) => message,
                    Err(error) => {
                        answers.undecodable = Some(error);
                        continue;
                    }
                };
                answers.is_inconsistent |= header.flags & NLM_F_DUMP_INTR != 0;
                match payload {
                    _ if header.sequence_number != sequence => {}
                    NetlinkPayload::InnerMessage(_) if answers.messages.len() == most => {
                        answers.left_out += 1
                    }
                    NetlinkPayload::InnerMessage(answer) => answers.messages.push(answer),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    NetlinkPayload::Done(done) if done.code < 0 => {
                        return Err(io::Error::from_raw_os_error(done.code.saturating_neg()));
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }

    fn receive(&self, datagram: &mut Vec<u8>, flags: libc::c_int) -> io::Result<()> {
        for _ in 0..EMPTY_DATAGRAMS {
            datagram.clear();
            match self.socket.recv(datagram, flags | libc::MSG_TRUNC)? {
                0 => {}
                len if len == datagram.len() => return Ok(()),
                _ => break,
            }
        }
        Err(io::Error::from_raw_os_error(libc::EMSGSIZE))
    }

    /// Creates what the message describes, in place of any that is there.
    pub(crate) fn replace(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_CREATE | NLM_F_REPLACE).map(drop)
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// The messages of one datagram.
pub(crate) fn messages(
    mut datagram: &[u8],
) -> impl Iterator<Item = io::Result<NetlinkMessage<Message>>> {
    std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(*datagram.first_chunk()?) as usize;
        let message = datagram.get(..len).filter(|message| !message.is_empty())?;
        datagram = datagram.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(NetlinkMessage::deserialize(message).map_err(io::Error::other))
    })
}
