//! The far ends of a router's BGP sessions. Whatever the router sends them must read without a fault.

use std::net::IpAddr;
use std::time::Instant;

use plait_bgp::codec::{Item, MAX_EXTENDED_LEN, Message, Peering, Update};
use plait_bgp::{Action, Caller, ConnectionId, Speaker};
use plait_config::Config;

const KEEPALIVE: [u8; 1] = [4];
/// In the order of the configuration. The last is older than four-octet numbers.
const NUMBERS: [u16; 4] = [65000, 65000, 65009, 65010];

pub struct Session {
    caller: Caller,
    number: usize,
    connection: Option<ConnectionId>,
    /// Whether it is up with our own OPEN, so that we know how its UPDATEs are encoded.
    pub is_plain: bool,
    unread: Vec<u8>,
    /// Each UPDATE that it was sent, from the type on.
    pub updates: Vec<Vec<u8>>,
}

/// A message from its type on, with the rest of the header before it.
pub fn framed(message: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &(18 + message.len() as u16).to_be_bytes(), message].concat()
}

/// An OPEN without a hold time, with every family and capability that we know.
pub fn open(session: usize) -> Vec<u8> {
    let [high, low] = NUMBERS[session].to_be_bytes();
    let families = [(25, 70), (1, 128), (2, 128), (1, 1), (2, 1), (1, 132)];
    let mut offers: Vec<u8> =
        families.into_iter().flat_map(|(afi, safi)| [1, 4, 0, afi, 0, safi]).collect();
    offers.extend([2, 0, 6, 0, 5, 6, 0, 1, 0, 1, 0, 2, 64, 6, 0, 3, 0, 25, 70, 0x80]);
    offers.extend([65, 4, 0, 0, high, low].iter().filter(|_| session < 3));
    let length = offers.len() as u8;
    let head = [1, 4, high, low, 0, 0, 10, 0, 0, 1 + session as u8, length + 2, 2, length];
    [&head[..], &offers].concat()
}

impl Session {
    pub fn all(config: &Config) -> Vec<Self> {
        let session = |(number, it): (usize, &plait_config::Neighbor)| Self {
            caller: Caller { vrf: it.vrf, interface: None, address: it.address },
            number,
            connection: None,
            is_plain: false,
            unread: Vec::new(),
            updates: Vec::new(),
        };
        config.bgp.neighbors.iter().enumerate().map(session).collect()
    }

    /// Makes a new connection, on which nothing has been said.
    pub fn call(&mut self, speaker: &mut Speaker, now: Instant) {
        self.connection.iter().for_each(|old| speaker.closed(*old, "reset", now));
        (self.connection, self.is_plain) = (speaker.accept(self.caller, now), false);
        self.unread.clear();
        let local = IpAddr::from([198, 51, 100, 1]);
        self.connection.iter().for_each(|new| speaker.set_local_address(*new, local));
    }

    pub fn establish(&mut self, speaker: &mut Speaker, now: Instant) {
        self.call(speaker, now);
        self.say(speaker, &[framed(&open(self.number)), framed(&KEEPALIVE)].concat(), now);
        self.is_plain = true;
    }

    pub fn say(&self, speaker: &mut Speaker, bytes: &[u8], now: Instant) {
        self.connection.iter().for_each(|id| speaker.receive(*id, bytes, now));
    }

    pub fn follow(&mut self, action: &Action) {
        if matches!(action, Action::Close(id, _) if Some(*id) == self.connection) {
            (self.connection, self.is_plain) = (None, false);
        }
    }

    pub fn listen(&mut self, speaker: &mut Speaker, now: Instant) {
        let Some(id) = self.connection else { return };
        while speaker.has_output(id) {
            let before = self.unread.len();
            self.unread.extend(speaker.output(id, now));
            speaker.sent(id, self.unread.len() - before, now);
        }
        while let Some((message, length)) =
            Message::decode_up_to(&self.unread, MAX_EXTENDED_LEN).expect("we sent a bad message")
        {
            if let (Message::Update(body), true) = (message, self.is_plain) {
                self.check(body);
                self.updates.push(self.unread[18..length].into());
            }
            self.unread.drain(..length);
        }
    }

    fn check(&self, body: &[u8]) {
        let peering = Peering {
            local_asn: NUMBERS[self.number].into(),
            remote_asn: 65000,
            four_octet_as: self.number < 3,
        };
        let update = Update::decode(body, &peering).expect("we sent a bad UPDATE");
        assert_eq!(update.verdicts, [], "we sent {body:02x?}");
        for item in update.items() {
            assert!(!matches!(item, Item::Fault(..)), "we sent {item:?} in {body:02x?}");
        }
    }
}
