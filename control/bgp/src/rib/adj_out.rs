//! What one peer has been told, and what it is still to be told.
//!
//! The queue holds keys, not messages. A key's turn sends whatever the table says by then, so
//! changes coalesce, and nothing older can follow a withdrawal.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::batch::Batch;
use super::route_map::RouteMap;
use super::table::{News, Offer};
use super::{Audience, Class, Table};
use crate::codec::encode_end_of_rib;
use crate::{Family, RouteKey};

/// How far a walk over the whole table has come in one class.
#[derive(Clone, Copy)]
enum Dump {
    After(Option<RouteKey>),
    Done,
}

/// The Adj-RIB-Out of one session.
pub(crate) struct AdjRibOut {
    sent: RouteMap<Arc<Offer>>,
    /// Keys to send. Each is in `sent` or in the table, which bounds their number.
    changed: RouteMap<()>,
    /// The same for A-D per ES routes that are to be withdrawn.
    mass_withdrawals: BTreeSet<RouteKey>,
    /// Changes are served in rotation, so that busy keys cannot starve others.
    last_changed: [Option<RouteKey>; 3],
    dumps: [Dump; 3],
    dump_has_turn: bool,
    /// The families that this dump repeats. Of the others it sends only what differs.
    repeated: Vec<Family>,
    /// The same for the dump that is to follow, if one is.
    next_dump: Option<Vec<Family>>,
    end_of_rib_due: Vec<Family>,
    /// While the peer may ask for more route targets, our table for it is not complete.
    pub awaits_targets: bool,
    /// How often a route was left out for its size, or for want of a next hop.
    pub unsendable: u64,
}

impl AdjRibOut {
    /// Starts with the whole table to send.
    pub fn new(families: &[Family]) -> Self {
        Self {
            sent: RouteMap::default(),
            changed: RouteMap::default(),
            mass_withdrawals: BTreeSet::new(),
            last_changed: [None; 3],
            dumps: [Dump::After(None); 3],
            dump_has_turn: false,
            repeated: Vec::new(),
            next_dump: None,
            end_of_rib_due: families.to_vec(),
            awaits_targets: families.contains(&Family::RTC),
            unsendable: 0,
        }
    }

    pub fn advertised(&self) -> usize {
        self.sent.len()
    }

    pub fn has_work(&self) -> bool {
        self.changed.len() > 0
            || !self.mass_withdrawals.is_empty()
            || self.has_dump()
            || self.end_of_rib_due.iter().any(|family| self.is_complete(*family))
    }

    /// Whether a walk over the table is under way, or is to follow.
    pub fn has_dump(&self) -> bool {
        self.is_dumping() || self.next_dump.is_some()
    }

    fn is_dumping(&self) -> bool {
        self.dumps.iter().any(|dump| matches!(dump, Dump::After(_)))
    }

    fn is_complete(&self, family: Family) -> bool {
        if family.has_targets() {
            !(self.has_dump() || self.awaits_targets)
        } else {
            matches!(self.dumps[Class::Segment as usize], Dump::Done)
        }
    }

    /// Walks the table again once any dump under way is done, and repeats all of this family.
    pub fn refresh(&mut self, repeated: Option<Family>) {
        let families = self.next_dump.get_or_insert_default();
        families.extend(repeated.filter(|family| !families.contains(family)));
    }

    /// Notes that the table has changed.
    pub fn note(&mut self, (key, offer): &News, audience: &Audience<'_>) {
        let is_due = offer.as_ref().is_some_and(|it| audience.admit(key.nlri(), it).is_some());
        if key.nlri().is_per_es() {
            self.mass_withdrawals.remove(key);
        }
        if is_due || !key.nlri().is_per_es() && self.sent.get(key).is_some() {
            self.changed.insert(key.nlri(), ());
            return;
        }
        self.changed.remove(key);
        if key.nlri().is_per_es() && self.sent.get(key).is_some() {
            self.mass_withdrawals.insert(*key);
        }
    }

    /// Appends the most urgent UPDATEs, if there are any, and tells how many.
    pub fn encode(&mut self, table: &Table, audience: &Audience<'_>, out: &mut Vec<u8>) -> usize {
        let mut round = Round { table, audience, batch: Batch::default() };
        while round.batch.has_room()
            && let Some(key) = self.mass_withdrawals.pop_first()
        {
            self.take(key, None, false, &mut round);
        }
        if !self.is_dumping()
            && let Some(repeated) = self.next_dump.take()
        {
            (self.dumps, self.repeated) = ([Dump::After(None); 3], repeated);
        }
        self.dump_has_turn = !self.dump_has_turn;
        for class in Class::ALL {
            if round.batch.visits == 0 {
                self.fill(class, &mut round);
            }
        }
        let mut messages = round.batch.encode(out);
        while let Some(position) = self.end_of_rib_due.iter().position(|it| self.is_complete(*it)) {
            encode_end_of_rib(self.end_of_rib_due.remove(position), out);
            messages += 1;
        }
        messages
    }

    fn fill(&mut self, class: Class, round: &mut Round<'_>) {
        if self.dump_has_turn {
            self.fill_from_dump(class, round);
        }
        if round.batch.visits == 0 {
            self.fill_from_changes(class, round);
        }
        if round.batch.visits == 0 {
            self.fill_from_dump(class, round);
        }
    }

    fn fill_from_dump(&mut self, class: Class, round: &mut Round<'_>) {
        while round.batch.has_room()
            && let Dump::After(cursor) = self.dumps[class as usize]
        {
            let next = round.table.next_in(class, cursor.as_ref());
            self.dumps[class as usize] = next.map_or(Dump::Done, |(key, _)| Dump::After(Some(key)));
            if let Some((key, offer)) = next {
                self.take(key, Some(offer), self.repeated.contains(&key.nlri().family()), round);
            }
        }
    }

    fn fill_from_changes(&mut self, class: Class, round: &mut Round<'_>) {
        while round.batch.has_room() {
            let last = &mut self.last_changed[class as usize];
            let next = self.changed.next_in(class, last.as_ref());
            let Some((key, ())) = next.or_else(|| self.changed.next_in(class, None)) else { break };
            *last = Some(key);
            self.take(key, round.table.get(&key), false, round);
        }
    }

    fn take(
        &mut self,
        key: RouteKey,
        offer: Option<&Arc<Offer>>,
        repeats: bool,
        round: &mut Round<'_>,
    ) {
        let Round { audience, batch, .. } = round;
        self.changed.remove(&key);
        batch.visits += 1;
        if let Some(offer) = offer
            && let Some(admission) = audience.admit(key.nlri(), offer)
        {
            if let Some(list) = batch.list_for(audience, (key.nlri().family(), admission), offer) {
                let old = self.sent.insert(key.nlri(), offer.clone());
                if repeats || old.is_none_or(|old| !old.is_like(offer)) {
                    list.push(offer.nlri(&key));
                }
                return;
            }
            self.unsendable += 1;
        }
        // Some routers find the route by its label, so the withdrawal repeats every field.
        batch.withdrawn.extend(self.sent.remove(&key).map(|offer| offer.nlri(&key)));
    }
}

/// One call of [`AdjRibOut::encode`].
struct Round<'a> {
    table: &'a Table,
    audience: &'a Audience<'a>,
    batch: Batch,
}
