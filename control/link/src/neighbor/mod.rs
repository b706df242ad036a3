//! The neighbour cache: ARP and IPv6 neighbour discovery, with the entries that the PEs of a
//! segment share (draft-ietf-bess-evpn-l3mh-proto 3.6 and 4).
//!
//! After every call that takes `&mut self`, drain [`Neighbors::poll`] and ask again for
//! [`Neighbors::next_deadline`].

mod agenda;
mod arp;
mod entry;
mod event;
mod interface;
mod learn;
mod nd;
mod proxy;
mod query;
mod resolve;
mod succession;
mod sync;
mod table;

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::net::IpAddr;
use std::ops::Bound;
use std::time::{Duration, Instant};

use plait_config::ArpNd;
use plait_net::{InterfaceId, Journal, Mac};

use self::agenda::Agenda;
use self::entry::Entry;
pub use self::entry::{Neighbor, State};
pub use self::event::Event;
use self::interface::Attached;
pub use self::interface::Interface;
pub use self::proxy::{Claim, Question, Snooped};
use self::query::{Jitter, Purpose, Query};

/// Keeps sums of times far from overflow.
const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

type Key = (InterfaceId, IpAddr);

/// Timers and limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    /// From `[arp-nd]`.
    pub arp_nd: ArpNd,
    /// How long a peer's entry is kept, and probed, after its withdrawal.
    pub retention: Duration,
}

/// The neighbours of every interface. `H` is a packet that waits for one of them.
#[derive(Debug)]
pub struct Neighbors<H> {
    timeout: Duration,
    retention: Duration,
    limit: usize,
    interfaces: Vec<Attached>,
    entries: BTreeMap<Key, Entry<H>>,
    agenda: Agenda,
    jitter: Jitter,
    /// The packets that all entries hold.
    held: usize,
    /// Addresses that were lately refused a request.
    refused: HashSet<Key>,
    events: VecDeque<Event<H>>,
    journal: Journal<Key>,
}

impl<H> Neighbors<H> {
    /// An empty cache. Interfaces come in the order of their ids, and start down.
    pub fn new(interfaces: impl IntoIterator<Item = Interface>, settings: Settings) -> Self {
        Self {
            timeout: settings.arp_nd.timeout.clamp(query::RETRANS_TIMER, LONGEST),
            retention: settings.retention.min(LONGEST),
            limit: settings.arp_nd.limit as usize,
            interfaces: interfaces.into_iter().map(Attached::new).collect(),
            entries: BTreeMap::new(),
            agenda: Agenda::new(settings.arp_nd.probe_rate),
            jitter: Jitter::default(),
            held: 0,
            refused: HashSet::new(),
            events: VecDeque::new(),
            journal: Journal::default(),
        }
    }

    /// Brings an interface up and announces its addresses, or takes it down and forgets what
    /// was learned on it. Entries from peers stay.
    pub fn set_up(&mut self, now: Instant, interface: InterfaceId, up: bool) {
        let Some(attached) = self.interfaces.get_mut(interface.index()) else { return };
        if std::mem::replace(&mut attached.up, up) == up {
            return;
        }
        if up {
            self.events.extend(attached.config.announcements().map(|packet| packet.on(interface)));
        }
        let from_first = self.entries.range((interface, IpAddr::from([0; 4]))..);
        let keys: Vec<Key> =
            from_first.map(|(key, _)| *key).take_while(|key| key.0 == interface).collect();
        for key in keys {
            self.update(now, key, |entry| {
                (entry.local, entry.query) = (None, None);
                entry.given_up |= !up;
            });
            self.ask_now(now, key);
        }
    }

    /// Forgets what this PE has learned of a neighbour. False if that is nothing. A gateway, whose
    /// routes would all lose packets, stays in use while it is asked again.
    pub fn clear(&mut self, now: Instant, interface: InterfaceId, ip: IpAddr) -> bool {
        let key = (interface, ip);
        let is_learned = self.entries.get(&key).is_some_and(|entry| entry.local.is_some());
        if is_learned {
            self.update(now, key, |entry| match entry.is_pinned() {
                true => entry.query = Some(Query::new(Purpose::Verify, now)),
                false => (entry.local, entry.query) = (None, None),
            });
        }
        is_learned
    }

    /// How many entries there are.
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Event<H>> {
        self.events.pop_front()
    }

    /// The MAC address to forward to.
    pub fn lookup(&self, interface: InterfaceId, ip: IpAddr) -> Option<Mac> {
        self.entries.get(&(interface, ip))?.mac()
    }

    /// Whether a pinned neighbour was reported as failed, and is not yet back.
    pub fn has_failed(&self, interface: InterfaceId, ip: IpAddr) -> bool {
        self.entries.get(&(interface, ip)).is_some_and(|entry| entry.state() == State::Failed)
    }

    /// Every entry, ordered by interface and address.
    pub fn iter(&self, now: Instant) -> impl Iterator<Item = Neighbor> {
        self.iter_after(now, None)
    }

    /// The entries that follow one, which need not exist any more.
    pub fn iter_after(
        &self,
        now: Instant,
        last: Option<(InterfaceId, IpAddr)>,
    ) -> impl Iterator<Item = Neighbor> {
        let following =
            self.entries.range((last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
        following.map(move |(key, entry)| entry.describe(now, *key))
    }
}
