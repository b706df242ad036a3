//! Moves a neighbour's routes from the backlog into its Adj-RIB-In, and out again when it goes.

use std::sync::Arc;
use std::time::Instant;

use super::backlog::MassWithdrawals;
use super::peer::Ending;
use super::status::Record;
use super::{Identity, Peer};
use crate::codec::{Family, Item, Notification, Update, Verdict};
use crate::rib::{AdjRibIn, Class};
use crate::{Attributes, Change, Nlri, Path, PathSource, RouteKey};

const BATCH: usize = 32;

impl Peer {
    pub fn has_work(&self) -> bool {
        self.purging || self.session.as_ref().is_some_and(|session| session.backlog.queue.len > 0)
    }

    /// Applies the A-D per ES withdrawals, whether they were received or a session ended.
    pub fn apply_urgent(&mut self, sink: &mut impl FnMut(Change<'_>)) {
        while self.purging
            && let Some(key) = self.rib_in.first_key_in(Class::PerEs)
        {
            self.rib_in.remove(&key, sink);
        }
        if let Some(session) = &mut self.session {
            while let Some(key) = session.backlog.withdrawals.urgent.pop_first() {
                self.rib_in.remove(&key, sink);
            }
        }
    }

    /// Applies about `budget` routes, and tells how many. Urgent work must have been applied.
    pub fn apply(
        &mut self,
        now: Instant,
        budget: usize,
        sink: &mut impl FnMut(Change<'_>),
    ) -> usize {
        let mut spent = 0;
        while spent < budget && self.has_work() {
            spent += if self.purging { self.purge_one(sink) } else { self.apply_update(now, sink) };
        }
        spent
    }

    fn purge_one(&mut self, sink: &mut impl FnMut(Change<'_>)) -> usize {
        if let Some(key) = Class::ALL.iter().find_map(|class| self.rib_in.first_key_in(*class)) {
            self.rib_in.remove(&key, sink);
        }
        self.purging = self.rib_in.len() > 0;
        1
    }

    fn apply_update(&mut self, now: Instant, sink: &mut impl FnMut(Change<'_>)) -> usize {
        let Some(session) = &mut self.session else { return 1 };
        let Some((sequence, body)) = session.backlog.queue.pop() else { return 1 };
        let peering = session.negotiated.peering;
        let mut import = Import {
            rib: &mut self.rib_in,
            record: &mut self.record,
            withdrawals: &mut session.backlog.withdrawals,
            local: self.local,
            source: PathSource {
                peer: self.id,
                address: self.config.address,
                router_id: session.negotiated.remote_id,
                external: peering.is_external(),
            },
            max_routes: self.config.max_routes,
            sequence,
            now,
            routes: 0,
        };
        let outcome = match Update::decode(body, &peering) {
            Ok(update) => {
                session.end_of_rib |= update.end_of_rib == Some(Family::EVPN);
                import.update(&update, sink)
            }
            Err(verdict) => import.judge(&verdict, None),
        };
        let (spent, connection) = (import.routes.max(1), session.connection);
        if let Err(ending) = outcome {
            self.close(connection, ending, now);
            self.apply_urgent(sink);
        }
        spent
    }
}

/// The applying of one UPDATE.
struct Import<'a> {
    rib: &'a mut AdjRibIn,
    record: &'a mut Record,
    withdrawals: &'a mut MassWithdrawals,
    local: Identity,
    source: PathSource,
    max_routes: u32,
    sequence: u64,
    now: Instant,
    routes: usize,
}

impl Import<'_> {
    fn update(
        &mut self,
        update: &Update<'_>,
        sink: &mut impl FnMut(Change<'_>),
    ) -> Result<(), Ending> {
        update.verdicts.iter().try_for_each(|verdict| self.judge(verdict, None))?;
        let attributes = update.attributes.as_ref().filter(|attributes| !self.is_loop(attributes));
        let path = attributes.map(|attributes| self.rib.hold_path(self.source, attributes));
        let outcome = self.items(update.items(), path.as_ref(), sink);
        if let Some(path) = path {
            self.rib.release_path(&path);
        }
        outcome
    }

    /// Takes them in batches, whose cache misses overlap.
    fn items(
        &mut self,
        mut items: impl Iterator<Item = Item>,
        path: Option<&Arc<Path>>,
        sink: &mut impl FnMut(Change<'_>),
    ) -> Result<(), Ending> {
        let mut batch = Vec::with_capacity(BATCH);
        loop {
            batch.extend(items.by_ref().take(BATCH));
            if batch.is_empty() {
                return Ok(());
            }
            self.rib.prefetch(batch.iter().filter_map(|item| match item {
                Item::Announce(nlri) => Some(nlri),
                Item::Withdraw(key) => Some(key.nlri()),
                Item::Fault(..) => None,
            }));
            batch.drain(..).try_for_each(|item| self.item(item, path, sink))?;
        }
    }

    /// RFC 4271 9.1.2 and RFC 4456 8.
    fn is_loop(&self, attributes: &Attributes) -> bool {
        attributes.originator_id == Some(self.local.id)
            || attributes.as_path.asns().any(|asn| asn == self.local.asn)
    }

    fn item(
        &mut self,
        item: Item,
        path: Option<&Arc<Path>>,
        sink: &mut impl FnMut(Change<'_>),
    ) -> Result<(), Ending> {
        self.routes += 1;
        let withdrawn = match (item, path) {
            (Item::Announce(nlri), Some(path)) => return self.announce(nlri, path, sink),
            (Item::Announce(nlri), None) => {
                self.record.verdicts.looped += 1;
                Some(nlri.key())
            }
            (Item::Withdraw(key), _) => Some(key),
            (Item::Fault(verdict, key), _) => self.judge(&verdict, key).map(|()| key)?,
        };
        if let Some(key) = withdrawn {
            self.withdrawals.reached(&key, self.sequence);
            self.rib.remove(&key, sink);
        }
        Ok(())
    }

    fn announce(
        &mut self,
        nlri: Nlri,
        path: &Arc<Path>,
        sink: &mut impl FnMut(Change<'_>),
    ) -> Result<(), Ending> {
        if nlri.is_per_es() && self.withdrawals.overtakes(&nlri.key(), self.sequence) {
            return Ok(());
        }
        if self.rib.len() >= self.max_routes as usize && self.rib.get(&nlri.key()).is_none() {
            let ([high, low], safi) = (Family::EVPN.afi.to_be_bytes(), Family::EVPN.safi);
            let data = [&[high, low, safi][..], &self.max_routes.to_be_bytes()].concat();
            let cause = format!("the limit is {}", self.max_routes);
            return Err(Ending::Sent(Notification::TOO_MANY_ROUTES.with(&data), Some(cause)));
        }
        self.rib.insert(nlri, path, sink);
        Ok(())
    }

    fn judge(&mut self, verdict: &Verdict, key: Option<RouteKey>) -> Result<(), Ending> {
        self.record.verdict(verdict, key, self.now);
        match verdict {
            Verdict::Reset(fault, notification) => {
                Err(Ending::Sent(notification.clone(), Some((*fault).into())))
            }
            _ => Ok(()),
        }
    }
}
