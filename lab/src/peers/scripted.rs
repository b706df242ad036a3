//! A BGP peer that says what the story tells it to, and remembers what it hears.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use plait_bgp::codec::{
    Item, Message, Notification, Open, Peering, Template, Update, encode_end_of_rib,
    encode_withdrawals,
};
use plait_bgp::{Attributes, Capabilities, Family, Nlri, RouteKey};

use crate::must::{Must, lock, parse_address};
use crate::wait::poll;
use crate::{Node, PATIENCE, wait_for};

const PORT: u16 = 179;
const HOLD_SECONDS: u16 = 90;
const ATTEMPT: Duration = Duration::from_secs(1);

/// What a [`Scripted`] peer has heard on its session.
#[derive(Debug, Clone, Default)]
pub struct Heard {
    /// The routes that are announced now.
    pub routes: BTreeMap<RouteKey, (Nlri, Arc<Attributes>)>,
    /// The other side's OPEN.
    pub open: Option<Open>,
    /// Whether its first KEEPALIVE has come.
    pub established: bool,
    /// Whether its End-of-RIB marker has come.
    pub end_of_rib: bool,
    /// The NOTIFICATION with which it ended the session.
    pub notification: Option<Notification>,
    /// Whether the connection has ended.
    pub closed: bool,
}

/// One EVPN session. It answers each KEEPALIVE in the background, and ends when dropped.
pub struct Scripted {
    session: Arc<Session>,
    peering: Peering,
}

/// A [`Scripted`] peer that waits to be called, as often as the story wants.
pub struct Listening {
    listener: TcpListener,
    asn: u32,
    id: Ipv4Addr,
}

struct Session {
    socket: TcpStream,
    /// Keeps a KEEPALIVE out of the middle of an UPDATE.
    writing: Mutex<()>,
    heard: Mutex<Heard>,
}

impl Scripted {
    /// Calls an address from a node, with this AS and identifier, until a session is established.
    #[track_caller]
    pub fn connect(node: &Node, asn: u32, id: &str, address: &str) -> Self {
        let target = SocketAddr::new(parse_address(address), PORT);
        let id = id.parse().must("read a BGP identifier");
        wait_for(&format!("{} has a session with {address}", node.name()), PATIENCE, || {
            let socket = node.enter(|| TcpStream::connect_timeout(&target, ATTEMPT)).ok()?;
            Self::establish(socket, asn, id)
        })
    }

    /// Listens at one of a node's addresses, with this AS and identifier.
    #[track_caller]
    pub fn listen(node: &Node, asn: u32, id: &str, address: &str) -> Listening {
        let local = SocketAddr::new(parse_address(address), PORT);
        let listener = node.enter(|| TcpListener::bind(local)).must("listen for BGP");
        listener.set_nonblocking(true).must("listen for BGP");
        Listening { listener, asn, id: id.parse().must("read a BGP identifier") }
    }

    /// Announces routes, in as few UPDATEs as hold them.
    #[track_caller]
    pub fn announce(&self, attributes: &Attributes, routes: impl IntoIterator<Item = Nlri>) {
        self.send(&self.announcement(attributes, routes));
    }

    /// What [`Scripted::announce`] would send, to alter or to send later.
    #[track_caller]
    pub fn announcement(
        &self,
        attributes: &Attributes,
        routes: impl IntoIterator<Item = Nlri>,
    ) -> Vec<u8> {
        let mut bytes = Vec::new();
        Template::new(attributes, &self.peering).must("encode a route").encode(routes, &mut bytes);
        bytes
    }

    /// Withdraws routes.
    #[track_caller]
    pub fn withdraw(&self, routes: impl IntoIterator<Item = Nlri>) {
        let mut bytes = Vec::new();
        encode_withdrawals(routes, &mut bytes);
        self.send(&bytes);
    }

    /// Sends the End-of-RIB marker.
    #[track_caller]
    pub fn end_of_rib(&self) {
        let mut bytes = Vec::new();
        encode_end_of_rib(Family::EVPN, &mut bytes);
        self.send(&bytes);
    }

    /// Sends any bytes, and returns when the kernel has taken them all.
    #[track_caller]
    pub fn send(&self, bytes: &[u8]) {
        self.try_send(bytes).must("send to a BGP neighbour");
    }

    /// The same, to a neighbour that may have hung up.
    pub fn try_send(&self, bytes: &[u8]) -> std::io::Result<()> {
        self.session.write(bytes)
    }

    /// Ends the connection without a NOTIFICATION.
    pub fn close(&self) {
        let _ = self.session.socket.shutdown(Shutdown::Both);
    }

    /// The address that the other side uses.
    #[track_caller]
    pub fn neighbor(&self) -> SocketAddr {
        self.session.socket.peer_addr().must("read a BGP neighbour's address")
    }

    /// Reads nothing more until the result is dropped. Meanwhile it cannot be asked what it has heard.
    #[must_use]
    pub fn stop_reading(&self) -> impl Sized {
        lock(&self.session.heard)
    }

    /// A copy of what has been heard so far.
    pub fn heard(&self) -> Heard {
        lock(&self.session.heard).clone()
    }

    /// Waits until what has been heard meets the condition. A failure quotes the routes.
    #[track_caller]
    pub fn wait_until(&self, what: &str, mut condition: impl FnMut(&Heard) -> bool) {
        if poll(PATIENCE, || condition(&lock(&self.session.heard)).then_some(())).is_none() {
            let Heard { routes, notification, closed, .. } = self.heard();
            let routes: Vec<_> = routes.keys().take(50).map(ToString::to_string).collect();
            panic!("waited in vain: {what}; closed: {closed}, {notification:?}, {routes:#?}");
        }
    }

    /// `None` if the other side ends the connection first.
    fn establish(socket: TcpStream, asn: u32, id: Ipv4Addr) -> Option<Self> {
        socket.set_nodelay(true).and_then(|()| socket.set_write_timeout(Some(PATIENCE))).ok()?;
        let session =
            Arc::new(Session { socket, writing: Mutex::default(), heard: Mutex::default() });
        let capabilities = Capabilities {
            families: vec![Family::EVPN],
            four_octet_as: true,
            ..Capabilities::default()
        };
        session.say(&Message::Open(Open { asn, hold_time: HOLD_SECONDS, id, capabilities }))?;
        let peering = Peering { local_asn: asn, remote_asn: asn, four_octet_as: true };
        let mut peer = Self { session: Arc::clone(&session), peering };
        thread::spawn(move || {
            session.listen(peering);
            let _ = session.socket.shutdown(Shutdown::Both);
            lock(&session.heard).closed = true;
        });
        peer.wait_until("the session opens", |heard| heard.established || heard.closed);
        let heard = peer.heard();
        peer.peering.remote_asn = heard.open.filter(|_| heard.established)?.asn;
        Some(peer)
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.close();
    }
}

impl Listening {
    /// Waits for the next call that leads to a session.
    #[track_caller]
    pub fn accept(&self) -> Scripted {
        wait_for(&format!("{} is called", self.id), PATIENCE, || {
            Scripted::establish(self.listener.accept().ok()?.0, self.asn, self.id)
        })
    }
}

impl Session {
    fn write(&self, bytes: &[u8]) -> std::io::Result<()> {
        let _turn = lock(&self.writing);
        (&self.socket).write_all(bytes)
    }

    fn say(&self, message: &Message<'_>) -> Option<()> {
        let mut bytes = Vec::new();
        message.encode(&mut bytes);
        self.write(&bytes).ok()
    }

    /// Returns when the connection ends or carries nonsense.
    fn listen(&self, mut peering: Peering) -> Option<()> {
        let (mut stream, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
        loop {
            let len = (&self.socket).read(&mut buffer).ok().filter(|len| *len > 0)?;
            stream.extend(&buffer[..len]);
            let mut used = 0;
            while let Some((message, len)) = Message::decode(&stream[used..]).ok()? {
                self.hear(message, &mut peering)?;
                used += len;
            }
            stream.drain(..used);
        }
    }

    fn hear(&self, message: Message<'_>, peering: &mut Peering) -> Option<()> {
        match message {
            Message::Open(open) => {
                peering.remote_asn = open.asn;
                lock(&self.heard).open = Some(open);
                self.say(&Message::Keepalive)?;
            }
            Message::Keepalive => {
                if std::mem::replace(&mut lock(&self.heard).established, true) {
                    self.say(&Message::Keepalive)?;
                }
            }
            Message::Update(body) => lock(&self.heard).note(&Update::decode(body, peering).ok()?),
            Message::Notification(why) => lock(&self.heard).notification = Some(why),
            Message::RouteRefresh { .. } => {}
        }
        Some(())
    }
}

impl Heard {
    fn note(&mut self, update: &Update<'_>) {
        self.end_of_rib |= update.end_of_rib == Some(Family::EVPN);
        for item in update.items() {
            match (item, &update.attributes) {
                (Item::Announce(nlri), Some(attributes)) => {
                    self.routes.insert(nlri.key(), (nlri, Arc::clone(attributes)));
                }
                (Item::Withdraw(key) | Item::Fault(_, Some(key)), _) => {
                    self.routes.remove(&key);
                }
                _ => {}
            }
        }
    }
}
