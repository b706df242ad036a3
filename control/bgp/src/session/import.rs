//! Moves a neighbour's routes from the backlog, through its policy, into its Adj-RIB-In.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_config::Policy;
use plait_net::{IpNet, is_link_local};

use super::backlog::MassWithdrawals;
use super::peer::Ending;
use super::record::Record;
use super::{Identity, Objection, Peer};
use crate::codec::{Family, Item, Notification, Update, Verdict};
use crate::graceful_shutdown::honoured;
use crate::rib::{AdjRibIn, BATCH};
use crate::{Attributes, Change, Nlri, Path, PathSource, RouteKey, policy};

impl Peer {
    pub fn has_work(&self) -> bool {
        self.purge.is_some()
            || self.session.as_ref().is_some_and(|session| session.backlog.queue.len > 0)
    }

    /// Since when A-D per ES withdrawals have waited, if any do.
    pub fn urgent_since(&self) -> Option<Instant> {
        let backlog = self.session.as_ref().map(|session| &session.backlog);
        let is_received = backlog.is_some_and(|it| !it.withdrawals.urgent.is_empty());
        self.alarmed_at.filter(|_| is_received || self.is_purge_urgent())
    }

    /// Applies the A-D per ES withdrawals, whether they were received or a session ended.
    pub fn apply_urgent(&mut self, sink: &mut impl FnMut(Change<'_>)) {
        while self.is_purge_urgent() {
            self.purge_one(sink);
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
            if self.purge.is_some() {
                spent += usize::from(self.purge_one(sink));
            } else {
                spent += self.apply_update(now, sink);
            }
        }
        if self.rib_in.targets.take_change()
            && let Some(session) = &mut self.session
        {
            session.rib_out.refresh(None);
        }
        spent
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
                is_client: self.config.reflector_client,

                session: self.sessions,
            },
            max_routes: self.config.max_routes,
            policy: self.config.import.as_ref(),
            rewritten: Vec::new(),
            sequence,
            now,
            routes: 0,
        };
        let mut complete = None;
        let outcome = match Update::decode(body, &peering) {
            Ok(mut update) => {
                complete = update.end_of_rib;
                update.retain(&session.negotiated.capabilities.families);
                import
                    .update(&update, sink)
                    .and_then(|()| update.ipv4.map_or(Ok(()), |it| import.update(&it, sink)))
            }
            Err(verdict) => import.judge(&verdict, None),
        };
        let (spent, connection) = (import.routes.max(1), session.connection);
        session.backlog.queue.release();
        if let Some(family) = complete {
            session.incomplete.retain(|other| *other != family);
            session.rib_out.awaits_targets &= family != Family::RTC;
            self.keep_stale(|other| other != family);
        }
        let excess = self.rib_in.footprint.excess(&self.config);
        let refusal = excess.map(|why| Ending::Sent(Notification::OUT_OF_RESOURCES, Some(why)));
        if let Some(ending) = outcome.err().or(refusal) {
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
    policy: Option<&'a Arc<Policy>>,
    /// The path that each rule of the policy has made of the UPDATE's attributes.
    rewritten: Vec<(usize, Arc<Path>)>,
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
        let objection = match &update.attributes {
            Some(attributes) => self.loop_in(attributes),
            None => update.verdicts.iter().find_map(fault_of),
        };
        let attributes = update.attributes.as_ref().filter(|_| objection.is_none());
        let path = attributes.cloned().map(|mut attributes| {
            if let Some(next_hop) = self.link_local_next_hop(update) {
                Arc::make_mut(&mut attributes).next_hop = next_hop;
            }
            self.rib.hold_path(self.source, &honoured(attributes))
        });
        let outcome = if let Some(path) = &path
            && let Some((first, prefixes)) = update.alike()
            && self.rib.len() + prefixes.len() <= self.max_routes as usize
        {
            self.routes += prefixes.len();
            self.rib.insert_alike(first, &prefixes, path, sink);
            Ok(())
        } else {
            self.items(update.items(), path.as_ref(), sink)
        };
        if let Some(objection) = objection {
            let next_hop = update.attributes.as_ref().map(|attributes| attributes.next_hop);
            for key in update.announced_keys() {
                self.record.refusals.note(key, objection.clone(), next_hop);
            }
        }
        for path in path.into_iter().chain(self.rewritten.drain(..).map(|(_, path)| path)) {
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

    /// Over link-local addresses, we may have no route to the global next hop of a unicast route.
    fn link_local_next_hop(&self, update: &Update<'_>) -> Option<IpAddr> {
        let is_unicast = update.announced_family().is_some_and(Family::is_unicast);
        update.link_local.filter(|_| is_unicast && is_link_local(self.source.address))
    }

    /// RFC 4271 9.1.2 and RFC 4456 8.
    fn loop_in(&self, attributes: &Attributes) -> Option<Objection> {
        let Identity { id, asn, cluster_id, is_reflector, .. } = self.local;
        if attributes.originator_id == Some(id) {
            Some(Objection::OwnOriginator(id))
        } else if is_reflector && attributes.cluster_list.contains(&cluster_id) {
            Some(Objection::OwnCluster(cluster_id))
        } else {
            attributes.as_path.asns().any(|it| it == asn).then_some(Objection::OwnAs(asn))
        }
    }

    fn item(
        &mut self,
        item: Item,
        path: Option<&Arc<Path>>,
        sink: &mut impl FnMut(Change<'_>),
    ) -> Result<(), Ending> {
        self.routes += 1;
        let withdrawn = match (item, path) {
            (Item::Announce(nlri @ Nlri::Unicast { prefix }), Some(path))
                if let Some(import) = self.policy =>
            {
                match self.apply_policy(import, prefix, path) {
                    Some(path) => return self.announce(nlri, &path, sink),
                    None => {
                        self.record.verdicts.rejected += 1;
                        let rule = policy::deciding(import, prefix, &path.attributes);
                        self.refuse(
                            nlri.key(),
                            Objection::Policy(import.clone(), rule),
                            Some(path),
                        );
                        Some(nlri.key())
                    }
                }
            }
            (Item::Announce(nlri), Some(path)) => return self.announce(nlri, path, sink),
            (Item::Announce(nlri), None) => {
                self.record.verdicts.looped += 1;
                Some(nlri.key())
            }
            (Item::Withdraw(key), _) => {
                self.record.refusals.remove(&key);
                Some(key)
            }
            (Item::Fault(verdict, key), _) => {
                self.judge(&verdict, key)?;
                if let Some((key, objection)) = key.zip(fault_of(&verdict)) {
                    self.refuse(key, objection, path);
                }
                key
            }
        };
        if let Some(key) = withdrawn {
            self.withdrawals.reached(&key, self.sequence);
            self.rib.remove(&key, sink);
        }
        Ok(())
    }

    fn refuse(&mut self, key: RouteKey, objection: Objection, path: Option<&Arc<Path>>) {
        self.record.refusals.note(key, objection, path.map(|path| path.attributes.next_hop));
    }

    fn apply_policy(&mut self, import: &Policy, prefix: IpNet, path: &Path) -> Option<Arc<Path>> {
        let rule = policy::accepting(import, prefix, &path.attributes)?;
        if let Some((_, known)) = self.rewritten.iter().find(|(other, _)| *other == rule) {
            return Some(known.clone());
        }
        let mut attributes = Attributes::clone(&path.attributes);
        policy::apply(&import.rules[rule], &mut attributes, path.attributes.as_path.neighbor_as());
        let path = self.rib.hold_path(self.source, &honoured(Arc::new(attributes)));
        self.rewritten.push((rule, path.clone()));
        Some(path)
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
            let data = [&nlri.family().to_bytes()[..], &self.max_routes.to_be_bytes()].concat();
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

fn fault_of(verdict: &Verdict) -> Option<Objection> {
    match verdict {
        Verdict::Withdraw(fault) => Some(Objection::Fault(fault)),
        _ => None,
    }
}
