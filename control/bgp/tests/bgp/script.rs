//! One speaker, whose peer is played by the test.

use std::time::{Duration, Instant};

use plait_bgp::codec::{Message, Notification, Open};
use plait_bgp::{Action, Capabilities, ConnectionId, Family, NeighborStatus, Nlri, Speaker};
use plait_config::{Bgp, Neighbor};

use crate::fixtures::*;

/// A change, as its old and its new route.
pub type Seen = (Option<Nlri>, Option<Nlri>);

pub fn open(host: u8, asn: u32) -> Open {
    let capabilities = Capabilities {
        families: vec![Family::EVPN],
        route_refresh: true,
        four_octet_as: true,
        ..Capabilities::default()
    };
    Open { asn, hold_time: 90, id: address(host), capabilities }
}

/// The speaker is 192.0.2.5.
pub struct Script {
    pub speaker: Speaker,
    pub now: Instant,
}

impl Script {
    pub fn new(neighbors: impl IntoIterator<Item = Neighbor>) -> Self {
        Self::with(bgp(neighbors))
    }

    pub fn with(bgp: Bgp) -> Self {
        let now = Instant::now();
        Self { speaker: Speaker::new(&router(5, AS), &bgp, now), now }
    }

    /// With an iBGP session to 192.0.2.1, and nothing left to send.
    pub fn established() -> (Self, ConnectionId) {
        let mut script = Self::new([neighbor(1, AS)]);
        let id = script.establish(open(1, AS));
        script.drain(id);
        (script, id)
    }

    pub fn accept(&mut self, host: u8) -> ConnectionId {
        self.speaker.accept(caller(host), self.now).unwrap()
    }

    pub fn connect(&mut self) -> ConnectionId {
        self.speaker.tick(self.now);
        let Some(Action::Connect(id)) = self.speaker.next_action() else { panic!("no attempt") };
        self.speaker.connected(id, self.now);
        id
    }

    pub fn establish(&mut self, open: Open) -> ConnectionId {
        let id = self.accept(open.id.octets()[3]);
        self.say(id, Message::Open(open));
        self.say(id, Message::Keepalive);
        assert!(self.speaker.is_established(id.peer));
        self.take(id);
        id
    }

    pub fn say(&mut self, id: ConnectionId, message: Message<'_>) {
        self.feed(id, &encode(&message));
    }

    pub fn feed(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.speaker.receive(id, bytes, self.now);
    }

    /// What one write would send.
    pub fn take(&mut self, id: ConnectionId) -> Vec<u8> {
        let bytes = self.speaker.output(id, self.now).to_vec();
        self.speaker.sent(id, bytes.len(), self.now);
        bytes
    }

    pub fn drain(&mut self, id: ConnectionId) -> Vec<u8> {
        let mut bytes = Vec::new();
        while self.speaker.has_output(id) {
            bytes.extend(self.take(id));
        }
        bytes
    }

    pub fn process(&mut self, budget: usize) -> Vec<Seen> {
        let mut seen = Vec::new();
        self.speaker.process(self.now, budget, &mut |change| {
            seen.push((change.old.map(|route| route.nlri), change.new.map(|route| route.nlri)));
        });
        seen
    }

    pub fn apply(&mut self, id: ConnectionId, bytes: &[u8]) -> Vec<Seen> {
        self.feed(id, bytes);
        self.process(usize::MAX)
    }

    pub fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.speaker.tick(self.now);
    }

    /// Goes to the next deadline, and tells how far that was.
    pub fn wait_for_deadline(&mut self) -> Duration {
        let before = self.now;
        self.now = self.speaker.next_deadline().unwrap();
        self.speaker.tick(self.now);
        self.now - before
    }

    pub fn status(&self) -> NeighborStatus {
        self.speaker.neighbors(self.now).remove(0)
    }

    /// The NOTIFICATION that the connection is being closed with.
    pub fn farewell(&mut self, id: ConnectionId) -> Notification {
        let Some(Action::Close(closed, bytes)) = self.speaker.next_action() else {
            panic!("not closed")
        };
        assert_eq!(closed, id);
        let Some(Message::Notification(last)) = messages(&bytes).pop() else { panic!("silent") };
        last
    }

    pub fn farewell_code(&mut self, id: ConnectionId) -> (u8, u8) {
        let Notification { code, subcode, .. } = self.farewell(id);
        (code, subcode)
    }
}
