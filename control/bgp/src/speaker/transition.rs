//! A reload. The routes that we hold are first shown to whoever works under the new configuration,
//! and then the speaker takes that configuration in one step.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Instant;

use plait_config::{Config, Neighbor};
use plait_net::{InterfaceId, Renumbering, VrfId, is_link_local};

use super::connections::longest_range;
use super::{Speaker, pass_on};
use crate::rib::Class;
use crate::session::{Identity, Peer};
use crate::{Change, PeerId, Route, RouteKey, Site};

/// How far a walk over every neighbour's routes has come. What other routes stand on comes first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    class: usize,
    peer: usize,
    after: Option<RouteKey>,
}

impl Position {
    fn advance<'a>(&mut self, peers: &'a [Peer]) -> Option<Route<'a>> {
        loop {
            let class = *Class::ALL.get(self.class)?;
            let Some(peer) = peers.get(self.peer) else {
                *self = Self { class: self.class + 1, ..Self::default() };
                continue;
            };
            match peer.rib_in.route_after(class, self.after.as_ref()) {
                Some((key, route)) => {
                    self.after = Some(key);
                    return Some(route);
                }
                None => (self.peer, self.after) = (self.peer + 1, None),
            }
        }
    }
}

/// What tells a configured neighbour from the others.
type Name = (VrfId, Option<InterfaceId>, IpAddr);

fn name(site: Site, address: IpAddr) -> Name {
    (
        site.vrf,
        site.interface.filter(|_| address.is_unspecified() || is_link_local(address)),
        address,
    )
}

/// A neighbour under the new configuration.
struct Heir {
    settings: Neighbor,
    range: Option<usize>,
}

/// A new configuration that a speaker is about to take.
pub struct Transition {
    config: Arc<Config>,
    ids: Arc<Renumbering>,
    /// Positions in its list of neighbours.
    names: BTreeMap<Name, usize>,
    /// For each place in the speaker, its caller from a range, and what becomes of whoever has it.
    heirs: Vec<(Option<IpAddr>, Option<Heir>)>,
    shown: Position,
}

impl Transition {
    /// `ids` leads from the running configuration to the new one.
    pub fn new(config: Arc<Config>, ids: Arc<Renumbering>) -> Self {
        let neighbors = config.bgp.neighbors.iter();
        let names = neighbors.map(|it| name(it.into(), it.address)).zip(0..).collect();
        Self { config, ids, names, heirs: Vec::new(), shown: Position::default() }
    }

    /// Takes note of callers from ranges. Call it before [`Speaker::process`].
    pub fn review(&mut self, speaker: &Speaker) {
        for (position, peer) in speaker.peers.iter().enumerate() {
            let caller = peer.range.map(|_| peer.config.address);
            if position == self.heirs.len() {
                self.heirs.push((caller, self.heir(peer)));
            } else if self.heirs[position].0 != caller {
                self.heirs[position] = (caller, self.heir(peer));
            }
        }
    }

    fn heir(&self, peer: &Peer) -> Option<Heir> {
        let (old, bgp) = (&peer.config, &self.config.bgp);
        let vrf = self.ids.of(old.vrf).filter(|_| !peer.is_retired)?;
        let site = Site { vrf, interface: old.interface.and_then(|link| self.ids.of(link)) };
        let address = if peer.is_unnumbered { Ipv6Addr::UNSPECIFIED.into() } else { old.address };
        if let Some(position) = self.names.get(&name(site, address)) {
            return Some(Heir { settings: bgp.neighbors[*position].clone(), range: None });
        }
        let range = peer.range.and_then(|_| longest_range(&bgp.ranges, vrf, address))?;
        Some(Heir { settings: bgp.ranges[range].neighbor(address), range: Some(range) })
    }

    /// Shows `sink` the next `budget` routes as new ones. Returns whether it has seen them all.
    pub fn replay(
        &mut self,
        speaker: &Speaker,
        budget: usize,
        sink: &mut impl FnMut(Change<'_>),
    ) -> bool {
        self.review(speaker);
        for _ in 0..budget {
            let Some(route) = self.shown.advance(&speaker.peers) else { return true };
            let change = Change { peer: route.path.source.peer, old: None, new: Some(route) };
            self.renumber(&change).into_iter().for_each(&mut *sink);
        }
        false
    }

    /// Whether the routes that segments are made of have all been shown.
    pub fn has_shown_segments(&self) -> bool {
        self.shown.class > Class::Segment as usize
    }

    /// A change as it is to be shown, if the replay has passed its route.
    pub fn repeat<'a>(&self, change: &Change<'a>) -> Option<Change<'a>> {
        let nlri = change.new.or(change.old)?.nlri;
        let (class, peer) = (Class::of(&nlri) as usize, change.peer.index());
        let is_passed = Position { class, peer, after: Some(nlri.key()) } <= self.shown;
        self.renumber(change).filter(|_| is_passed)
    }

    fn renumber<'a>(&self, change: &Change<'a>) -> Option<Change<'a>> {
        let site = Site::from(&self.heirs.get(change.peer.index())?.1.as_ref()?.settings);
        let [old, new] = [change.old, change.new].map(|it| it.map(|route| Route { site, ..route }));
        Some(Change { peer: change.peer, old, new })
    }
}

/// Whether a session in this table, from this address of ours, loses its socket's footing.
type IsCutOff<'a> = &'a dyn Fn(VrfId, Option<IpAddr>) -> bool;

fn is_reset(peer: &Peer, heir: &Heir, is_cut_off: IsCutOff<'_>) -> bool {
    peer.is_reset_by(&heir.settings) || is_cut_off(peer.config.vrf, peer.local_address)
}

impl Speaker {
    /// The neighbours whose sessions a transition would end.
    pub fn ended_by(&self, transition: &Transition, is_cut_off: IsCutOff<'_>) -> Vec<PeerId> {
        let ends =
            |peer: &Peer| transition.heir(peer).is_none_or(|it| is_reset(peer, &it, is_cut_off));
        let peers = (0..=u16::MAX).map(PeerId).zip(&self.peers);
        peers.filter(|(_, peer)| peer.is_established() && ends(peer)).map(|(id, _)| id).collect()
    }

    /// Takes the new configuration. Our own routes stay until
    /// [`withdraw_outdated`](Self::withdraw_outdated) finds that they have not been advertised again.
    /// Returns what is left over, which may be large.
    pub fn reconfigure(
        &mut self,
        mut transition: Transition,
        is_cut_off: IsCutOff<'_>,
        now: Instant,
    ) -> impl Send + use<> {
        transition.review(self);
        let Transition { config, ids, mut names, heirs, .. } = transition;
        let passed_on = self.passes_on();
        self.local = Identity {
            is_draining: self.local.is_draining,
            ..Identity::new(&config.router, &config.bgp)
        };
        self.ranges.clone_from(&config.bgp.ranges);
        for (peer, (_, heir)) in self.peers.iter_mut().zip(heirs) {
            let Some(heir) = heir else {
                peer.retire(now);
                continue;
            };
            if is_reset(peer, &heir, is_cut_off) {
                peer.start_over(now);
            }
            names.remove(&name((&heir.settings).into(), heir.settings.address));
            peer.range = heir.range;
            peer.reconfigure(self.local, heir.settings);
        }
        for position in BTreeSet::from_iter(names.into_values()) {
            self.add_peer(config.bgp.neighbors[position].clone(), now);
        }

        let wanted: BTreeSet<VrfId> = config.bgp.all().map(|neighbor| neighbor.vrf).collect();
        let mut left_over = Vec::new();
        for (vrf, mut table) in std::mem::take(&mut self.tables) {
            table.outdate();
            match ids.of(vrf).filter(|vrf| *vrf == VrfId::UNDERLAY || wanted.contains(vrf)) {
                Some(vrf) => drop(self.tables.insert(vrf, table)),
                None => left_over.push(table),
            }
        }
        self.open_tables(&config.bgp);
        self.outdated = Some((VrfId::UNDERLAY, None));
        if passed_on != self.passes_on() {
            self.review = Some(Position::default());
        }
        left_over
    }

    /// Whether [`withdraw_outdated`](Self::withdraw_outdated) has routes left to look at.
    pub fn has_outdated(&self) -> bool {
        self.outdated.is_some()
    }

    /// Looks at `budget` routes, and withdraws those of ours that date from before the reload.
    pub fn withdraw_outdated(&mut self, budget: usize) {
        for _ in 0..budget {
            let Some((vrf, last)) = self.outdated else { return };
            self.outdated = match self.tables[&vrf].next_outdated(last.as_ref()) {
                Some((key, is_outdated)) => {
                    if is_outdated {
                        self.withdraw_in(vrf, &key);
                    }
                    Some((vrf, Some(key)))
                }
                None => self.tables.range(vrf..).nth(1).map(|(next, _)| (*next, None)),
            };
        }
    }

    /// Puts the next `budget` routes in the underlay's table, or takes them out.
    pub(super) fn review_passing_on(&mut self, budget: usize) {
        let passes_on = self.passes_on();
        let Self { review: Some(position), tables, peers, .. } = self else { return };
        let Some(table) = tables.get_mut(&VrfId::UNDERLAY) else { return };
        let mut news = Vec::new();
        let routes = std::iter::from_fn(|| position.advance(peers)).take(budget);
        let reviewed = routes.map(|route| {
            let peer = route.path.source.peer;
            let change = Change { peer, old: None, new: Some(route) };
            news.extend(pass_on(table, &change, passes_on && !peers[peer.index()].is_retired));
        });
        if reviewed.count() < budget {
            self.review = None;
        }
        self.tell(VrfId::UNDERLAY, &news);
    }
}
