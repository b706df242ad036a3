//! One EVPN session, which writes what it is given and keeps itself alive.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use plait_bgp::codec::{Message, Open, Peering, encode_end_of_rib};
use plait_bgp::{Capabilities, Family};

const HOLD_SECONDS: u16 = 90;

/// How long the router may be silent, or take nothing, unless it wants no hold timer.
const PATIENCE: Duration = Duration::from_secs(HOLD_SECONDS as u64);

/// What our OPEN says, and what the router's must.
#[derive(Debug, Clone, Copy)]
pub struct Identity {
    pub id: Ipv4Addr,
    pub asn: u32,
    pub peer_asn: u32,
}

/// An established session. Dropping it closes the connection.
pub struct Session {
    shared: Arc<Shared>,
    pub peering: Peering,
}

struct Shared {
    socket: TcpStream,
    /// Keeps a KEEPALIVE out of the middle of an UPDATE.
    writing: Mutex<()>,
    /// Why the session ended.
    ending: OnceLock<String>,
}

impl Session {
    /// Exchanges OPENs. From then on `hear` gets the body of each UPDATE, on another thread.
    pub fn establish(
        socket: TcpStream,
        identity: Identity,
        hear: impl FnMut(&[u8], &Peering) + Send + 'static,
    ) -> anyhow::Result<Self> {
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let shared = Arc::new(Shared { socket, writing: Mutex::new(()), ending: OnceLock::new() });
        let mut reader = Reader { shared: shared.clone(), stream: Vec::new(), used: 0 };
        let open = reader.open(identity)?;
        let peering = Peering {
            local_asn: identity.asn,
            remote_asn: open.asn,
            four_octet_as: open.capabilities.four_octet_as,
        };
        let hold_time = Duration::from_secs(open.hold_time.min(HOLD_SECONDS).into());
        shared.socket.set_read_timeout(Some(hold_time).filter(|time| !time.is_zero()))?;
        if !hold_time.is_zero() {
            let shared = shared.clone();
            thread::Builder::new().spawn(move || {
                thread::sleep(hold_time / 3);
                while shared.say(&Message::Keepalive).is_ok() {
                    thread::sleep(hold_time / 3);
                }
            })?;
        }
        thread::Builder::new().spawn(move || reader.listen(&peering, hear))?;
        Ok(Self { shared, peering })
    }

    /// Sends whole messages, and returns when the kernel has taken them.
    pub fn send(&self, messages: &[u8]) -> anyhow::Result<()> {
        self.shared.write(messages).or_else(|error| {
            // The reader may have the router's own reason, and is at most a read away from it.
            self.shared.socket.shutdown(Shutdown::Both).ok();
            let ending = self.shared.ending.wait();
            match error.kind() {
                ErrorKind::WouldBlock => bail!("the router has read nothing for {PATIENCE:?}"),
                _ => bail!("{ending}"),
            }
        })
    }

    pub fn end_of_rib(&self) -> anyhow::Result<()> {
        let mut marker = Vec::new();
        encode_end_of_rib(Family::EVPN, &mut marker);
        self.send(&marker)
    }

    /// Fails with the reason if the session has ended.
    pub fn check(&self) -> anyhow::Result<()> {
        self.shared.ending.get().map_or(Ok(()), |ending| bail!("{ending}"))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.shared.socket.shutdown(Shutdown::Both).ok();
    }
}

impl Shared {
    fn write(&self, bytes: &[u8]) -> std::io::Result<()> {
        let _turn = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        // The kernel does not let go of the CPU during one long write.
        bytes.chunks(1 << 16).try_for_each(|piece| (&self.socket).write_all(piece))
    }

    fn say(&self, message: &Message<'_>) -> std::io::Result<()> {
        let mut bytes = Vec::new();
        message.encode(&mut bytes);
        self.write(&bytes)
    }
}

struct Reader {
    shared: Arc<Shared>,
    stream: Vec<u8>,
    used: usize,
}

impl Reader {
    fn open(&mut self, Identity { id, asn, peer_asn }: Identity) -> anyhow::Result<Open> {
        let capabilities = Capabilities {
            families: vec![Family::EVPN],
            four_octet_as: true,
            ..Capabilities::default()
        };
        let ours = Open { asn, hold_time: HOLD_SECONDS, id, capabilities };
        // Where a write fails, the next read tells why.
        self.shared.say(&Message::Open(ours)).ok();
        let first = self.next().context("no OPEN came. Is this address one of its neighbors?")?;
        let Message::Open(open) = first else { bail!("the router did not begin with an OPEN") };
        ensure!(
            open.asn == peer_asn,
            "the router is in AS {}, not {peer_asn}. Set --peer-asn",
            open.asn
        );
        ensure!(
            open.capabilities.families.contains(&Family::EVPN),
            "the router does not offer EVPN. Turn that family on for this neighbor"
        );
        self.shared.say(&Message::Keepalive).ok();
        ensure!(self.next()? == Message::Keepalive, "the router did not confirm our OPEN");
        Ok(open)
    }

    fn listen(mut self, peering: &Peering, mut hear: impl FnMut(&[u8], &Peering)) {
        let error = loop {
            match self.next() {
                Ok(Message::Update(body)) => hear(body, peering),
                Ok(_) => {}
                Err(error) => break error,
            }
        };
        self.shared.ending.get_or_init(|| format!("{error:#}"));
        self.shared.socket.shutdown(Shutdown::Both).ok();
    }

    /// A NOTIFICATION is an error.
    fn next(&mut self) -> anyhow::Result<Message<'_>> {
        while decode(&self.stream[self.used..])?.is_none() {
            self.read()?;
        }
        let (message, length) = decode(&self.stream[self.used..])?.context("a message is cut")?;
        self.used += length;
        match message {
            Message::Notification(why) => bail!("the router ended the session: {why}"),
            message => Ok(message),
        }
    }

    fn read(&mut self) -> anyhow::Result<()> {
        self.stream.drain(..std::mem::take(&mut self.used));
        let mut buffer = [0; 1 << 16];
        match (&self.shared.socket).read(&mut buffer) {
            Ok(0) => bail!("the router closed the connection"),
            Ok(length) => self.stream.extend(&buffer[..length]),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                bail!("the router was silent for its whole hold time")
            }
            Err(error) => bail!("the connection failed: {error}"),
        }
        Ok(())
    }
}

fn decode(stream: &[u8]) -> anyhow::Result<Option<(Message<'_>, usize)>> {
    Message::decode(stream).map_err(|why| anyhow!("the router sent what is not BGP: {why}"))
}
