//! A short history of events, and how long failures have taken to reach the forwarding tables.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Instant, SystemTime};

use plait_api::{Convergence, Event, EventKind, Filter, Histogram, Row};
use plait_bgp::PeerId;
use plait_config::Config;
use plait_link::bfd;
use plait_net::{Esi, LinkId, PortId, VrfId, is_link_local};

use crate::Engine;

/// How many events are kept of each kind, so that a storm of one leaves the others.
const KEPT: usize = 256;

/// The bounds of the convergence histograms, in seconds.
const BOUNDS: [f64; 14] = [
    0.000_025, 0.000_05, 0.000_1, 0.000_25, 0.000_5, 0.001, 0.002_5, 0.005, 0.01, 0.025, 0.05, 0.1,
    0.25, 1.0,
];

/// A PE that has left a segment.
struct Departure {
    peer: PeerId,
    esi: Esi,
    pe: IpAddr,
    arrived: Instant,
    applied: Instant,
}

pub struct History {
    pub started: Instant,
    /// By sequence number.
    events: BTreeMap<u64, (Instant, Event)>,
    /// The numbers of each kind, oldest first.
    kinds: BTreeMap<EventKind, VecDeque<u64>>,
    recorded: u64,
    convergence: BTreeMap<EventKind, Histogram>,
    stopwatch: Option<fn() -> Instant>,
    /// When the withdrawals came that this step is to apply.
    arrivals: Vec<(PeerId, Instant)>,
    /// Those of this step. They are put in words only once the tables have changed.
    departures: Vec<Departure>,
    /// The events of lost carriers that the tables have yet to follow.
    lost_links: Vec<u64>,
}

impl History {
    pub fn new(now: Instant) -> Self {
        let timed = [EventKind::MassWithdrawal, EventKind::Link];
        Self {
            started: now,
            events: BTreeMap::new(),
            kinds: BTreeMap::new(),
            recorded: 0,
            convergence: timed.map(|kind| (kind, Histogram::new(BOUNDS))).into(),
            stopwatch: None,
            arrivals: Vec::new(),
            departures: Vec::new(),
            lost_links: Vec::new(),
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

    pub fn note_carrier(&mut self, now: Instant, port: &str, is_up: bool) {
        let event = Event::new(EventKind::Link, port, if is_up { "up" } else { "down" });
        self.record(now, Event { port: Some(port.into()), ..event });
        self.lost_links.extend((!is_up).then_some(self.recorded));
    }

    pub fn expect_departures(&mut self, arrivals: impl Iterator<Item = (PeerId, Instant)>) {
        self.arrivals.clear();
        self.arrivals.extend(arrivals);
    }

    /// To be called as soon as the tables have changed.
    pub fn note_departure(&mut self, now: Instant, peer: PeerId, esi: Esi, pe: IpAddr) {
        let arrived = self.arrivals.iter().find(|it| it.0 == peer).map_or(now, |it| it.1);
        self.departures.push(Departure { peer, esi, pe, arrived, applied: self.read(now) });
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

    pub fn convergence(&self) -> Vec<Row> {
        let row = |(&kind, it): (_, &Histogram)| Convergence { kind, seconds: it.clone() };
        self.convergence.iter().map(row).map(Row::Convergence).collect()
    }

    fn read(&self, now: Instant) -> Instant {
        self.stopwatch.map_or(now, |read| read())
    }

    fn time(&mut self, kind: EventKind, from: Instant, to: Instant) -> Option<f64> {
        self.convergence.get_mut(&kind)?.add(seconds(from, to), 1);
        Some(seconds(from, to))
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
    /// Lets the history time what happens within a step. No protocol reads this clock.
    pub fn set_stopwatch(&mut self, read: fn() -> Instant) {
        self.history.stopwatch = Some(read);
    }

    /// Adds to the history that `show events` gives.
    pub fn record(&mut self, now: Instant, event: Event) {
        self.history.record(now, event);
    }

    /// To be called once the tables have followed the step's failures.
    pub(crate) fn record_failures(&mut self, now: Instant) {
        let history = &mut self.history;
        for sequence in std::mem::take(&mut history.lost_links) {
            if let Some((at, event)) = history.events.remove(&sequence) {
                let took_seconds = history.time(EventKind::Link, at, history.read(now));
                history.events.insert(sequence, (at, Event { took_seconds, ..event }));
            }
        }
        let departures = std::mem::take(&mut history.departures);
        for (position, it) in departures.iter().enumerate() {
            let took_seconds = history.time(EventKind::MassWithdrawal, it.arrived, it.applied);
            if position + KEPT < departures.len() {
                history.recorded += 1;
                continue;
            }
            let neighbor = self.speaker.settings(it.peer).address;
            let message = match self.speaker.is_established(it.peer) {
                true => format!("{} has left, says {neighbor}", it.pe),
                false => format!("{} is lost with the session to {neighbor}", it.pe),
            };
            let segment = self.evpn.routing().own_segment(it.esi);
            let event = Event {
                took_seconds,
                segment: segment.map(|id| self.config.segments[id.index()].name.clone()),
                esi: Some(it.esi),
                neighbor: Some(neighbor),
                pe: Some(it.pe),
                ..Event::new(EventKind::MassWithdrawal, it.esi, message)
            };
            history.record(it.arrived, event);
        }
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
