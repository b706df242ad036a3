//! How long failures have taken to reach the forwarding tables.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use plait_api::{Convergence, Event, EventKind, Histogram, Row};
use plait_bgp::PeerId;
use plait_net::Esi;

use super::{History, KEPT, seconds};
use crate::Engine;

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

pub struct Timing {
    convergence: BTreeMap<EventKind, Histogram>,
    stopwatch: Option<fn() -> Instant>,
    /// When the withdrawals came that this step is to apply.
    arrivals: Vec<(PeerId, Instant)>,
    /// Those of this step. They are put in words only once the tables have changed.
    departures: Vec<Departure>,
    /// The events of lost carriers that the tables have yet to follow.
    lost_links: Vec<u64>,
}

impl Timing {
    pub fn new() -> Self {
        let timed = [EventKind::MassWithdrawal, EventKind::Link];
        Self {
            convergence: timed.map(|kind| (kind, Histogram::new(BOUNDS))).into(),
            stopwatch: None,
            arrivals: Vec::new(),
            departures: Vec::new(),
            lost_links: Vec::new(),
        }
    }
}

impl History {
    pub fn note_carrier(&mut self, now: Instant, port: &str, is_up: bool) {
        let event = Event::new(EventKind::Link, port, if is_up { "up" } else { "down" });
        self.record(now, Event { port: Some(port.into()), ..event });
        self.timing.lost_links.extend((!is_up).then_some(self.recorded));
    }

    pub fn expect_departures(&mut self, arrivals: impl Iterator<Item = (PeerId, Instant)>) {
        self.timing.arrivals.clear();
        self.timing.arrivals.extend(arrivals);
    }

    /// To be called as soon as the tables have changed.
    pub fn note_departure(&mut self, now: Instant, peer: PeerId, esi: Esi, pe: IpAddr) {
        let arrived = self.timing.arrivals.iter().find(|it| it.0 == peer).map_or(now, |it| it.1);
        self.timing.departures.push(Departure { peer, esi, pe, arrived, applied: self.read(now) });
    }

    pub fn convergence(&self) -> Vec<Row> {
        let row = |(&kind, it): (_, &Histogram)| Convergence { kind, seconds: it.clone() };
        self.timing.convergence.iter().map(row).map(Row::Convergence).collect()
    }

    fn read(&self, now: Instant) -> Instant {
        self.timing.stopwatch.map_or(now, |read| read())
    }

    fn time(&mut self, kind: EventKind, from: Instant, to: Instant) -> Option<f64> {
        self.timing.convergence.get_mut(&kind)?.add(seconds(from, to), 1);
        Some(seconds(from, to))
    }
}

impl Engine {
    /// Lets the history time what happens within a step. No protocol reads this clock.
    pub fn set_stopwatch(&mut self, read: fn() -> Instant) {
        self.history.timing.stopwatch = Some(read);
    }

    /// To be called once the tables have followed the step's failures.
    pub(crate) fn record_failures(&mut self, now: Instant) {
        let history = &mut self.history;
        for sequence in std::mem::take(&mut history.timing.lost_links) {
            if let Some((at, event)) = history.events.remove(&sequence) {
                let took_seconds = history.time(EventKind::Link, at, history.read(now));
                history.events.insert(sequence, (at, Event { took_seconds, ..event }));
            }
        }
        let departures = std::mem::take(&mut history.timing.departures);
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
}
