//! `clear`: acts on the entries that `show` would give for the same filter.

use std::time::Instant;

use plait_api::{Clear, Cleared, Event, EventKind, Row, Subject, Topic};
use plait_bgp::PeerId;

use super::walk::Place;
use super::{Cursor, Readings};
use crate::Engine;

fn tables(subject: Subject) -> (Topic, &'static [Place]) {
    use Place::*;
    match subject {
        Subject::Counters => {
            let all = &[Counters, Ports, Workers, Interfaces(None), Sessions(None), Bfd(None)];
            (Topic::Counters, all)
        }
        Subject::Bgp => (Topic::Sessions, &[Sessions(None)]),
        Subject::Bfd => (Topic::Bfd, &[Bfd(None)]),
        Subject::Hosts => (Topic::Hosts, &[Hosts(None)]),
        Subject::Macs => (Topic::Macs, &[Bindings(None), Macs(None)]),
        Subject::Multicast => (Topic::Multicast, &[Memberships(None)]),
        Subject::Events => (Topic::Events, &[Events(None)]),
    }
}

impl Engine {
    /// Clears the next page of entries. Only the last has a row, and no cursor. Call
    /// [`step`](Self::step) after each.
    pub fn clear(
        &mut self,
        now: Instant,
        clear: &Clear,
        cursor: Option<Cursor>,
        readings: impl Fn() -> Readings,
    ) -> (Vec<Row>, Option<Cursor>) {
        let (topic, tables) = tables(clear.subject);
        if cursor.is_none() {
            if let Err(why) = clear.check().and_then(|()| self.check_names(&clear.filter, topic)) {
                return (vec![Row::Error(why)], None);
            }
            self.begin_clearing(now, clear);
        }
        let (found, next) = self.page(now, tables, &clear.filter, cursor, &readings);
        let mut done = cursor.map_or(Cleared::default(), |cursor| cursor.done);
        for (place, mut row) in found {
            match clear.subject {
                Subject::Counters => {
                    let made_at = self.made_at(place);
                    done.cleared += self.baselines.set(&mut row, made_at);
                }
                _ if self.clear_entry(now, place, clear.soft) => done.cleared += 1,
                _ => done.kept += 1,
            }
        }
        match next {
            Some(next) => (Vec::new(), Some(Cursor { done, ..next })),
            None => (vec![Row::Cleared(done)], None),
        }
    }

    fn begin_clearing(&mut self, now: Instant, clear: &Clear) {
        if clear.subject == Subject::Counters && clear.filter.is_empty() {
            self.baselines.restart(now);
        }
        tracing::info!(command = %clear, "an operator clears");
        if clear.subject != Subject::Events {
            self.record(now, Event::new(EventKind::Clear, clear.subject, clear.to_string()));
        }
    }

    /// Returns whether there was anything to clear.
    fn clear_entry(&mut self, now: Instant, place: Place, is_soft: bool) -> bool {
        match place {
            Place::Sessions(Some(position)) if is_soft => {
                self.speaker.repeat_routes(PeerId(position as u16));
                self.speaker.request_refresh(PeerId(position as u16))
            }
            Place::Sessions(Some(position)) => self.speaker.reset(PeerId(position as u16), now),
            Place::Bfd(Some(key)) => self.liveness.sessions.reset(now, key),
            Place::Hosts(Some((interface, ip))) => self.neighbors.clear(now, interface, ip),
            Place::Macs(Some(key)) => self.evpn.clear_mac(now, key),
            Place::Bindings(Some(key)) => self.evpn.clear_binding(key),
            Place::Memberships(Some(key)) => self.memberships.clear(now, key),
            Place::Events(Some(sequence)) => self.history.forget(sequence),
            _ => false,
        }
    }
}
