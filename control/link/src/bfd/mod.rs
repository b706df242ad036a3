//! Bidirectional Forwarding Detection, over one hop (RFC 5881) or several (RFC 5883).
//!
//! After every call that takes `&mut self`, drain [`Sessions::poll`] and ask again for
//! [`Sessions::next_deadline`].

mod packet;
mod session;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Duration, Instant};

use plait_config::Bfd;
use plait_net::wire::IpPacket;
use plait_net::{InterfaceId, Renumber, Renumbering, VrfId};

use self::packet::{Control, flag};
use self::session::Session;
use crate::Ignored;

/// The states of RFC 5880 6.2, with their codes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    /// Held down on purpose.
    AdminDown,
    /// Nothing has been heard.
    #[default]
    Down,
    /// We hear the other end, but it does not hear us yet.
    Init,
    /// Each hears the other.
    Up,
}

/// What tells a session from the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    /// The table that it runs in.
    pub vrf: VrfId,
    /// The other end.
    pub remote: IpAddr,
    /// The way there.
    pub way: Way,
}

/// The way to the other end of a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    /// One hop over this link.
    Link(InterfaceId),
    /// Any number of hops from this address of ours.
    From(IpAddr),
}

impl Renumber for Key {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        let way = match self.way {
            Way::Link(link) => Way::Link(ids.of(link)?),
            way @ Way::From(_) => way,
        };
        Some(Self { vrf: ids.of(self.vrf)?, way, ..self })
    }
}

/// What a session is made with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    /// Our address, of the same IP version as the other end's.
    pub local: IpAddr,
    /// What we ask for.
    pub timers: Bfd,
}

/// Something for the caller to do or to know.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    /// Send this IP packet.
    Send(Key, Vec<u8>),
    /// A session has come up.
    Up(Key),
    /// One has failed. A session that the other end holds down has not (RFC 5882 3.2).
    Failed {
        /// Which one.
        key: Key,
        /// Whether the other end's BFD goes on while its control plane restarts.
        is_independent: bool,
    },
}

/// A session at one moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Status {
    /// Our address.
    pub local: IpAddr,
    /// Our state.
    pub state: State,
    /// For how long it has been that.
    pub age: Duration,
    /// Why it is not up.
    pub reason: Option<&'static str>,
    /// The longest time between our packets.
    pub tx_interval: Duration,
    /// The silence that would end it, while the other end is heard.
    pub detection_time: Option<Duration>,
    /// How often it has left Up.
    pub failures: u64,
    /// Packets sent.
    pub sent: u64,
    /// Packets accepted.
    pub received: u64,
}

/// All of a router's sessions.
#[derive(Debug)]
pub struct Sessions {
    all: BTreeMap<Key, Session>,
    discriminators: BTreeMap<u32, Key>,
    timers: BTreeSet<(Instant, Key)>,
    random: fastrand::Rng,
    events: VecDeque<Event>,
}

impl Sessions {
    /// None yet. The seed gives the discriminators and the jitter.
    pub fn new(seed: u64) -> Self {
        let (all, discriminators, timers, events) = Default::default();
        Self { all, discriminators, timers, random: fastrand::Rng::with_seed(seed), events }
    }

    /// Starts a session. One that runs already keeps its settings.
    pub fn add(&mut self, now: Instant, key: Key, settings: Settings) {
        if self.all.contains_key(&key) {
            return;
        }
        let mut discriminator = self.random.u32(1..);
        while self.discriminators.contains_key(&discriminator) {
            discriminator = self.random.u32(1..);
        }
        self.discriminators.insert(discriminator, key);
        self.all.insert(key, Session::new(now, settings, discriminator));
        self.update(now, key, |_| {});
    }

    /// Ends a session, and tells the other end so.
    pub fn remove(&mut self, key: Key) {
        let Some(session) = self.all.remove(&key) else { return };
        self.discriminators.remove(&session.discriminator);
        self.timers.retain(|(_, other)| *other != key);
        self.events.extend(send(key, &session, session.farewell()));
    }

    /// Takes the place of `old`. Of its sessions, those that were added here go on under the settings
    /// that they were added with, and the others end.
    pub fn take_over(&mut self, now: Instant, old: &mut Self, ids: &Renumbering) {
        let wanted = std::mem::replace(self, Self::new(old.random.u64(..))).all;
        for (key, mut session) in std::mem::take(&mut old.all) {
            let Some(key) = ids.of(key) else { continue };
            let Some(new) = wanted.get(&key) else {
                self.events.extend(send(key, &session, session.farewell()));
                continue;
            };
            session.change(now, new.settings);
            self.discriminators.insert(session.discriminator, key);
            self.all.insert(key, session);
            self.update(now, key, |_| {});
        }
        wanted.into_iter().for_each(|(key, session)| self.add(now, key, session.settings));
    }

    /// Takes a session down as a failure would, to come up by itself. False if it was down.
    pub fn reset(&mut self, now: Instant, key: Key) -> bool {
        let mut was_alive = false;
        self.update(now, key, |session| was_alive = session.reset(now));
        was_alive
    }

    /// Takes an IP packet for one of BFD's ports. `link` is where it came in, unless by a tunnel.
    pub fn receive(
        &mut self,
        now: Instant,
        vrf: VrfId,
        link: Option<InterfaceId>,
        bytes: &[u8],
    ) -> Result<(), Ignored> {
        let packet = IpPacket::parse(bytes).ok_or(Ignored::Malformed)?;
        let (control, is_multi_hop) = Control::read(&packet)?;
        let way =
            if is_multi_hop { Some(Way::From(packet.destination)) } else { link.map(Way::Link) };
        let way = way.ok_or(Ignored::NoSession)?;
        // Once our discriminator is echoed, the source address may change (RFC 5881 6).
        let key = match control.yours {
            0 => {
                Some(Key { vrf, remote: packet.source, way }).filter(|it| self.all.contains_key(it))
            }
            ours => {
                self.discriminators.get(&ours).copied().filter(|it| (it.vrf, it.way) == (vrf, way))
            }
        };
        let key = key.ok_or(Ignored::NoSession)?;
        self.update(now, key, |session| session.receive(now, control));
        Ok(())
    }

    /// Serves the timers that are due. `overflowed_at` tells when a port on a way last had no room
    /// for a frame, since our own overload must not pass for the other end's failure.
    pub fn tick(&mut self, now: Instant, overflowed_at: impl Fn(Way) -> Option<Instant>) {
        let due = self.timers.iter().take_while(|(at, _)| *at <= now);
        for key in due.map(|(_, key)| *key).collect::<Vec<_>>() {
            self.update(now, key, |session| session.check_timeout(now, || overflowed_at(key.way)));
        }
    }

    /// When [`tick`](Self::tick) is due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Every session, in order.
    pub fn iter(&self, now: Instant) -> impl Iterator<Item = (Key, Status)> {
        self.iter_after(now, None)
    }

    /// The sessions that follow one, which need not exist any more.
    pub fn iter_after(
        &self,
        now: Instant,
        last: Option<Key>,
    ) -> impl Iterator<Item = (Key, Status)> {
        let following = self.all.range((last.map_or(Unbounded, Excluded), Unbounded));
        following.map(move |(key, session)| (*key, session.status(now)))
    }

    /// One session.
    pub fn status(&self, now: Instant, key: Key) -> Option<Status> {
        Some(self.all.get(&key)?.status(now))
    }

    /// When a session was added, and its counters began.
    pub fn made_at(&self, key: Key) -> Option<Instant> {
        self.all.get(&key).map(|session| session.made_at)
    }

    fn update(&mut self, now: Instant, key: Key, change: impl FnOnce(&mut Session)) {
        let Some(session) = self.all.get_mut(&key) else { return };
        if let Some(deadline) = session.deadline() {
            self.timers.remove(&(deadline, key));
        }
        let was_up = session.state == State::Up;
        change(session);
        let control = session.transmit(now, &mut self.random);
        self.events.extend(control.and_then(|control| send(key, session, control)));
        self.timers.extend(session.deadline().map(|deadline| (deadline, key)));
        match (was_up, session.state == State::Up) {
            (false, true) => self.events.push_back(Event::Up(key)),
            (true, false) if session.remote.state != State::AdminDown => {
                let is_independent = session.remote.flags & flag::INDEPENDENT != 0;
                self.events.push_back(Event::Failed { key, is_independent });
            }
            _ => {}
        }
    }
}

fn send(key: Key, session: &Session, control: Control) -> Option<Event> {
    let is_multi_hop = matches!(key.way, Way::From(_));
    Some(Event::Send(key, control.write(session.settings.local, key.remote, is_multi_hop)?))
}
