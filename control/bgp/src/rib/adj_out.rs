//! What one peer has been told, and what it is still to be told.
//!
//! The queue holds keys, not messages. A key's turn sends whatever the local table says by then, so
//! changes coalesce, and nothing older can follow a withdrawal.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::route_map::RouteMap;
use super::{Class, LocalRoute};
use crate::codec::{Peering, Template, encode_end_of_rib, encode_withdrawals};
use crate::{Attributes, Nlri, RouteKey};

/// The routes that we originate.
pub(crate) type LocalTable = RouteMap<Arc<LocalRoute>>;

/// Routes that are encoded together. Its size bounds what can lie ahead of a mass withdrawal.
#[derive(Default)]
struct Batch {
    withdrawn: Vec<Nlri>,
    announced: Vec<(Arc<Attributes>, Vec<Nlri>)>,
    routes: usize,
}

impl Batch {
    fn has_room(&self) -> bool {
        self.routes < 512 && self.announced.len() < 32
    }

    fn announce(&mut self, route: &LocalRoute) {
        match self.announced.iter_mut().rfind(|(attributes, _)| *attributes == route.attributes) {
            Some((_, routes)) => routes.push(route.nlri),
            None => self.announced.push((route.attributes.clone(), vec![route.nlri])),
        }
    }

    fn encode(self, peering: &Peering, out: &mut Vec<u8>) -> usize {
        let mut messages = encode_withdrawals(self.withdrawn, out);
        for (attributes, routes) in self.announced {
            // The local table admits only attributes that fit.
            if let Ok(template) = Template::new(&attributes, peering) {
                messages += template.encode(routes, out);
            }
        }
        messages
    }
}

/// How far a walk over the whole local table has come in one class.
#[derive(Clone, Copy)]
enum Dump {
    After(Option<RouteKey>),
    Done,
}

/// The Adj-RIB-Out of one session.
pub(crate) struct AdjRibOut {
    sent: LocalTable,
    /// Keys to send. Each is in `sent` or in the local table, which bounds their number.
    changed: RouteMap<()>,
    /// The same for A-D per ES routes that the local table has lost.
    mass_withdrawals: BTreeSet<RouteKey>,
    /// Changes are served in rotation, so that busy keys cannot starve others.
    last_changed: [Option<RouteKey>; 3],
    dumps: [Dump; 3],
    dump_has_turn: bool,
    refresh_due: bool,
    end_of_rib_due: bool,
}

impl AdjRibOut {
    /// Starts with the whole local table to send.
    pub fn new() -> Self {
        Self {
            sent: RouteMap::default(),
            changed: RouteMap::default(),
            mass_withdrawals: BTreeSet::new(),
            last_changed: [None; 3],
            dumps: [Dump::After(None); 3],
            dump_has_turn: false,
            refresh_due: false,
            end_of_rib_due: true,
        }
    }

    pub fn advertised(&self) -> usize {
        self.sent.len()
    }

    pub fn has_work(&self) -> bool {
        self.changed.len() > 0
            || !self.mass_withdrawals.is_empty()
            || self.is_dumping()
            || self.refresh_due
            || self.end_of_rib_due
    }

    fn is_dumping(&self) -> bool {
        self.dumps.iter().any(|dump| matches!(dump, Dump::After(_)))
    }

    /// Sends the whole table again, once any dump under way is done.
    pub fn refresh(&mut self) {
        self.refresh_due = true;
    }

    /// Notes that the local table has changed under `key`, and whether it has a route there now.
    pub fn note(&mut self, key: RouteKey, present: bool) {
        self.changed.remove(&key);
        self.mass_withdrawals.remove(&key);
        if !present && self.sent.get(&key).is_none() {
            return;
        }
        if !present && key.nlri().is_per_es() {
            self.mass_withdrawals.insert(key);
        } else {
            self.changed.insert(key.nlri(), ());
        }
    }

    /// Appends the most urgent UPDATEs, if there are any, and tells how many.
    pub fn encode(&mut self, local: &LocalTable, peering: &Peering, out: &mut Vec<u8>) -> usize {
        let mut batch = Batch::default();
        while batch.has_room()
            && let Some(key) = self.mass_withdrawals.pop_first()
        {
            self.take(key, None, &mut batch);
        }
        if !self.is_dumping() && !self.end_of_rib_due && std::mem::take(&mut self.refresh_due) {
            self.dumps = [Dump::After(None); 3];
        }
        self.dump_has_turn = !self.dump_has_turn;
        for class in Class::ALL {
            if batch.routes == 0 {
                self.fill(class, local, &mut batch);
            }
        }
        let messages = batch.encode(peering, out);
        if !self.is_dumping() && std::mem::take(&mut self.end_of_rib_due) {
            encode_end_of_rib(out);
            return messages + 1;
        }
        messages
    }

    fn fill(&mut self, class: Class, local: &LocalTable, batch: &mut Batch) {
        if self.dump_has_turn {
            self.fill_from_dump(class, local, batch);
        }
        if batch.routes == 0 {
            self.fill_from_changes(class, local, batch);
        }
        if batch.routes == 0 {
            self.fill_from_dump(class, local, batch);
        }
    }

    fn fill_from_dump(&mut self, class: Class, local: &LocalTable, batch: &mut Batch) {
        while batch.has_room()
            && let Dump::After(cursor) = self.dumps[class as usize]
        {
            let next = local.next_in(class, cursor.as_ref());
            self.dumps[class as usize] = next.map_or(Dump::Done, |(key, _)| Dump::After(Some(key)));
            if let Some((key, route)) = next {
                self.take(key, Some(route), batch);
            }
        }
    }

    fn fill_from_changes(&mut self, class: Class, local: &LocalTable, batch: &mut Batch) {
        while batch.has_room() {
            let last = &mut self.last_changed[class as usize];
            let next = self.changed.next_in(class, last.as_ref());
            let Some((key, ())) = next.or_else(|| self.changed.next_in(class, None)) else { break };
            *last = Some(key);
            self.take(key, local.get(&key), batch);
        }
    }

    fn take(&mut self, key: RouteKey, route: Option<&Arc<LocalRoute>>, batch: &mut Batch) {
        self.changed.remove(&key);
        batch.routes += 1;
        match route {
            Some(route) => {
                batch.announce(route);
                self.sent.insert(key.nlri(), route.clone());
            }
            // Some routers find the route by its label, so the withdrawal repeats every field.
            None => batch.withdrawn.extend(self.sent.remove(&key).map(|route| route.nlri)),
        }
    }
}
