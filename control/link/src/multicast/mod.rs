//! The router's side of IGMPv2 and v3 and of MLDv1 and v2, with the state that a segment's PEs share.
//!
//! State is (*,G) or (S,G), as in EVPN's routes. A host that excludes some sources gets them all,
//! and filters them itself.

mod entry;
mod message;
mod querier;
mod succession;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Duration, Instant};

use plait_config::Multicast;
use plait_net::{
    Channel, Interest, InterfaceId, Journal, Mac, Versions, is_routable_group, is_unicast,
};

use self::entry::Entry;
use self::message::{Change, Message, Record};
pub use self::querier::Interface;
use self::querier::Querier;
use crate::Ignored;

/// The most timers that one tick serves.
const SLICE: usize = 64;

/// A channel on an interface.
pub type Key = (InterfaceId, Channel);

/// Something for the caller to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    /// Send an IP packet to this Ethernet address.
    Send(InterfaceId, Mac, Vec<u8>),
    /// A channel stands differently.
    Changed(Key, Interest),
}

/// The receivers on all interfaces.
pub struct Memberships {
    settings: Multicast,
    retention: Duration,
    queriers: BTreeMap<InterfaceId, Querier>,
    entries: BTreeMap<Key, Entry>,
    /// Of entries, and without a channel of queriers.
    timers: BTreeSet<(Instant, InterfaceId, Option<Channel>)>,
    events: VecDeque<Event>,
    journal: Journal<Key>,
}

impl Memberships {
    /// For interfaces that are down. A peer's channel outlasts its route by `retention`.
    pub fn new(
        interfaces: impl IntoIterator<Item = (InterfaceId, Interface)>,
        settings: Multicast,
        retention: Duration,
    ) -> Self {
        let queriers = interfaces.into_iter().map(|(id, it)| (id, Querier::new(it))).collect();
        let (entries, timers, events, journal) = Default::default();
        Self { settings, retention, queriers, entries, timers, events, journal }
    }

    /// Starts or stops querying.
    pub fn set_up(&mut self, now: Instant, id: InterfaceId, is_up: bool) {
        self.change_querier(id, |querier, settings| querier.set_up(now, settings, is_up));
        let first = (id, Channel::any(Ipv4Addr::UNSPECIFIED.into()));
        let keys = self.entries.range(first..).map(|(key, _)| *key);
        for key in keys.take_while(|key| !is_up && key.0 == id).collect::<Vec<_>>() {
            self.change(now, key, Entry::forget_heard);
        }
    }

    /// Takes an IP packet. A report is acted on as far as the limit allows.
    pub fn receive(&mut self, now: Instant, id: InterfaceId, packet: &[u8]) -> Result<(), Ignored> {
        Ignored::Down.unless(self.queriers.get(&id).is_some_and(|it| it.due.is_some()))?;
        match message::read(packet)? {
            Message::Query { from } => {
                self.change_querier(id, |querier, settings| {
                    querier.hear_query(now, settings, from)
                });
                Ok(())
            }
            Message::Report(records) => {
                // Such a record walks all sources of its group, so one for a group must do.
                let mut walked = BTreeSet::new();
                let records = records
                    .iter()
                    .filter(|it| it.change != Change::Include || walked.insert(it.group));
                let outcomes: Vec<_> = records.map(|it| self.follow(now, id, it)).collect();
                outcomes.into_iter().collect()
            }
        }
    }

    /// Sets the versions in which the segment's other PEs have heard a channel.
    pub fn set_synced(&mut self, now: Instant, key: Key, versions: Versions) {
        let (retention, mut is_retained) = (self.retention, false);
        self.change(now, key, |entry| is_retained = entry.sync(now, versions, retention));
        if is_retained {
            // The peer may have lost its link, and with it reports that it never passed on.
            self.change_querier(key.0, |querier, _| querier.hurry(now));
        }
    }

    /// Takes a leave that another PE of the segment has heard.
    pub fn leave_synced(&mut self, now: Instant, key: Key, time: Duration) {
        if self.entries.contains_key(&key) {
            self.change(now, key, |entry| entry.start_leave(now + time, None));
        }
    }

    /// Forgets the reports for a channel, and asks the hosts again. False if there were none.
    pub fn clear(&mut self, now: Instant, key: Key) -> bool {
        let is_heard = self.entries.get(&key).is_some_and(|entry| entry.interest().heard.any());
        if is_heard {
            self.change(now, key, Entry::forget_heard);
            self.change_querier(key.0, |querier, _| querier.hurry(now));
        }
        is_heard
    }

    /// When [`tick`](Self::tick) has something to do.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(deadline, ..)| *deadline)
    }

    /// Serves some of the timers that are due.
    pub fn tick(&mut self, now: Instant) {
        for _ in 0..SLICE {
            match self.timers.first().filter(|(deadline, ..)| *deadline <= now) {
                Some(&(_, id, Some(channel))) => self.change(now, (id, channel), |_| {}),
                Some(&(_, id, None)) => self.query_all(now, id),
                None => return,
            }
        }
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// The entries after a key, each with its state in a word.
    pub fn iter_after(
        &self,
        last: Option<Key>,
    ) -> impl Iterator<Item = (Key, Interest, &'static str)> {
        let entries = self.entries.range((last.map_or(Unbounded, Excluded), Unbounded));
        entries.map(|(key, entry)| (*key, entry.interest(), entry.state()))
    }

    fn follow(&mut self, now: Instant, id: InterfaceId, record: &Record) -> Result<(), Ignored> {
        let (&Record { group, change, is_older, .. }, querier) = (record, &self.queriers[&id]);
        if !is_routable_group(group) || querier.address(group).is_none() {
            return Ok(());
        }
        let (settings, is_on_segment) = (self.settings, querier.interface.is_on_segment);
        let delay = if is_on_segment { settings.sync_delay } else { Duration::ZERO };
        let (joined, left) = self.channels(id, record);
        let mut outcome = Ignored::NoSource.unless(change != Change::Exclude || !joined.is_empty());
        let joined = joined.into_iter().map(|channel| (channel, true));
        for (channel, is_join) in joined.chain(left.into_iter().map(|channel| (channel, false))) {
            let is_known = self.entries.contains_key(&(id, channel));
            if !is_known && self.queriers[&id].entries >= settings.limit {
                outcome = Err(Ignored::MembershipLimit);
            } else if is_join {
                self.change(now, (id, channel), |entry| entry.hear(now, &settings, is_older));
            } else if is_known || is_on_segment {
                self.change(now, (id, channel), |it| {
                    // On a segment, the timer of an earlier leave runs on (RFC 9251 6.2).
                    if !is_on_segment {
                        it.settle_leave();
                    }
                    it.hear_leave(now, &settings, delay, is_older)
                });
            }
        }
        outcome
    }

    /// What a record joins, and what it leaves.
    fn channels(&self, id: InterfaceId, record: &Record) -> (BTreeSet<Channel>, BTreeSet<Channel>) {
        let (group, none) = (record.group, BTreeSet::new());
        let any = (!is_source_specific(group)).then_some(Channel::any(group));
        let sources = record.sources.iter().copied().filter(|source| is_unicast(*source));
        let named = sources.map(|source| Channel { group, source: Some(source) }).collect();
        match record.change {
            Change::Allow => (named, none),
            Change::Block => (none, named),
            Change::Exclude => (any.into_iter().collect(), none),
            Change::Include => {
                let known = self.entries.range((id, Channel::any(group))..).map(|(key, _)| *key);
                let known = known.take_while(|key| (key.0, key.1.group) == (id, group));
                let left =
                    known.map(|key| key.1).chain(any).filter(|it| !named.contains(it)).collect();
                (named, left)
            }
        }
    }

    fn change(&mut self, now: Instant, key: Key, change: impl FnOnce(&mut Entry)) {
        let (id, channel) = key;
        self.journal.note(key);
        let Some(querier) = self.queriers.get_mut(&id) else { return };
        let mut entry =
            self.entries.remove(&key).inspect(|_| querier.entries -= 1).unwrap_or_default();
        let before = entry.interest();
        if let Some(deadline) = entry.deadline() {
            self.timers.remove(&(deadline, id, Some(channel)));
        }
        change(&mut entry);
        if entry.expire(now)
            && let Some(from) = querier.due.and(querier.address(channel.group))
        {
            let time = self.settings.last_member_interval;
            let (to, packet) = message::query(&self.settings, from, Some(channel), time);
            self.events.push_back(Event::Send(id, to, packet));
        }
        if entry.interest() != before {
            self.events.push_back(Event::Changed(key, entry.interest()));
        }
        if !entry.is_empty() {
            self.timers.extend(entry.deadline().map(|deadline| (deadline, id, Some(channel))));
            self.entries.insert(key, entry);
            querier.entries += 1;
        }
    }

    fn change_querier(&mut self, id: InterfaceId, change: impl FnOnce(&mut Querier, &Multicast)) {
        let Some(querier) = self.queriers.get_mut(&id) else { return };
        if let Some(due) = querier.due {
            self.timers.remove(&(due, id, None));
        }
        change(querier, &self.settings);
        self.timers.extend(querier.due.map(|due| (due, id, None)));
    }

    fn query_all(&mut self, now: Instant, id: InterfaceId) {
        let mut queries = Vec::new();
        self.change_querier(id, |querier, settings| {
            let (addresses, time) = querier.query(now, settings);
            queries.extend(
                addresses.into_iter().map(|from| message::query(settings, from, None, time)),
            );
        });
        self.events.extend(queries.into_iter().map(|(to, packet)| Event::Send(id, to, packet)));
    }
}

/// 232.0.0.0/8 and ff3x::/32, which may be joined only with a source.
fn is_source_specific(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(v4) => v4.octets()[0] == 232,
        IpAddr::V6(v6) => matches!(v6.octets(), [0xff, 0x30..=0x3f, 0, 0, ..]),
    }
}
