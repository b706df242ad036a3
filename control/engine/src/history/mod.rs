//! A short history of events.

mod timing;

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Instant, SystemTime};

use plait_api::{Event, EventKind, Filter, Row};
use plait_config::Config;
use plait_link::bfd;
use plait_net::{LinkId, PortId, VrfId, is_link_local};

use self::timing::Timing;
use crate::Engine;

/// How many events are kept of each kind, so that a storm of one leaves the others.
const KEPT: usize = 256;

pub struct History {
    pub started: Instant,
    /// By sequence number.
    events: BTreeMap<u64, (Instant, Event)>,
    /// The numbers of each kind, oldest first.
    kinds: BTreeMap<EventKind, VecDeque<u64>>,
    recorded: u64,
    timing: Timing,
}

impl History {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            events: BTreeMap::new(),
            kinds: BTreeMap::new(),
            recorded: 0,
            timing: Timing::new(),
        }
    }

    pub fn record(&mut self, at: Instant, mut event: Event) {
        let numbers = self.kinds.entry(event.kind).or_default();
        if !matches!(event.kind, EventKind::MassWithdrawal | EventKind::Clear) {
            let mut earlier = numbers.iter().rev().filter_map(|number| self.events.get(number));
            let previous = earlier.find(|(_, it)| it.subject == event.subject);
            event.previous_seconds = previous.map(|(then, _)| seconds(*then, at));
        }
        if let Some(oldest) = (numbers.len() == KEPT).then(|| numbers.pop_front()).flatten() {
            self.events.remove(&oldest);
        }
        self.recorded += 1;
        numbers.push_back(self.recorded);
        self.events.insert(self.recorded, (at, Event { sequence: self.recorded, ..event }));
    }

    pub fn forget(&mut self, sequence: u64) -> bool {
        self.events.remove(&sequence).is_some()
    }

    /// The events after the given one. `time` is what the calendar says of `now`.
    pub fn events(
        &self,
        now: Instant,
        time: Option<SystemTime>,
        last: Option<u64>,
    ) -> impl Iterator<Item = (u64, Row)> {
        let following = self.events.range((last.map_or(Unbounded, Excluded), Unbounded));
        following.map(move |(sequence, (at, event))| {
            let then = time.and_then(|time| time.checked_sub(now.saturating_duration_since(*at)));
            let then = then.filter(|then| *then >= SystemTime::UNIX_EPOCH);
            let time = then.map(|then| humantime::format_rfc3339_millis(then).to_string());
            (
                *sequence,
                Row::Events(Event { time, age_seconds: seconds(*at, now), ..event.clone() }),
            )
        })
    }

    /// Whether some event is about the port, segment or neighbour that a filter names.
    pub fn mentions(&self, filter: &Filter) -> bool {
        self.events.values().any(|(_, it)| {
            it.port.is_some() && it.port == filter.port
                || it.segment.is_some() && it.segment == filter.segment
                || it.neighbor.is_some() && it.neighbor == filter.neighbor
        })
    }
}

fn seconds(from: Instant, to: Instant) -> f64 {
    to.saturating_duration_since(from).as_secs_f64()
}

/// The beginning of a BGP or BFD session, or its `ending`.
fn of_peer(
    config: &Config,
    kind: EventKind,
    (vrf, zone, address): (Option<VrfId>, Option<&str>, IpAddr),
    ending: Option<String>,
) -> Event {
    let subject = match (zone, vrf) {
        (Some(zone), _) => format!("{address}%{zone}"),
        (None, None | Some(VrfId::UNDERLAY)) => address.to_string(),
        (None, Some(vrf)) => format!("{address} in {}", config.vrf(vrf).name),
    };
    let message = ending.map_or("up".into(), |why| format!("down: {why}"));
    Event { neighbor: Some(address), ..Event::new(kind, subject, message) }
}

impl Engine {
    /// Adds to the history that `show events` gives.
    pub fn record(&mut self, now: Instant, event: Event) {
        self.history.record(now, event);
    }

    pub(crate) fn record_sessions(&mut self) {
        while let Some((vrf, neighbor, change)) = self.speaker.next_session_change() {
            let place = (vrf, neighbor.zone.as_deref(), neighbor.address);
            let event = of_peer(&self.config, EventKind::Session, place, change.ending);
            self.history.record(change.at, event);
        }
    }

    pub(crate) fn record_bfd(&mut self, now: Instant, key: bfd::Key, has_failed: bool) {
        let reason = self.liveness.sessions.status(now, key).and_then(|status| status.reason);
        let ending = has_failed.then(|| reason.unwrap_or("it has failed").into());
        let link = crate::bfd::link_of(key).filter(|_| is_link_local(key.remote));
        let place = (Some(key.vrf), link.map(|id| self.config.interface_name(id)), key.remote);
        self.history.record(now, of_peer(&self.config, EventKind::Bfd, place, ending));
    }

    /// Takes the ports that a link sends on now.
    pub(crate) fn record_lacp(&mut self, now: Instant, id: LinkId, sending: Vec<PortId>) {
        let link = &mut self.links[id.index()];
        let Some(lacp) = &link.lacp else { return };
        for (status, port) in lacp.members().zip(&link.ports) {
            let message = match (link.aggregated.contains(port), sending.contains(port)) {
                (false, true) => "distributing".into(),
                (true, false) => {
                    format!("stopped: {}, {}", status.receive.name(), status.selection.name())
                }
                _ => continue,
            };
            let name = &self.config.ports[port.index()].name;
            let event = Event::new(EventKind::Lacp, name, message);
            self.history.record(now, Event { port: Some(name.clone()), ..event });
        }
        link.aggregated = sending;
    }
}
