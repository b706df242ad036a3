//! The speaker: all sessions and routes, without sockets or a clock.

mod connections;
mod inspect;
mod search;
mod transition;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_config::{Bgp, NeighborRange, Router};
use plait_net::{InterfaceId, VrfId};

pub use self::inspect::RibEntry;
pub use self::search::{Bookmark, Find};
use self::transition::Position;
pub use self::transition::Transition;
use crate::codec::{EncodeError, Notification, check_fit, check_nlri};
use crate::rib::{News, Source, Table};
use crate::session::{Identity, Peer};
use crate::{Attributes, Caller, Change, Family, Nlri, PeerId, RouteKey};

/// How many routes a peer applies before the next has its turn.
const TURN: usize = 128;

/// A BGP speaker. As a reflector or for transit, it passes the underlay's best routes on. A route
/// from a CE goes on only when the speaker's owner advertises it.
pub struct Speaker {
    local: Identity,
    peers: Vec<Peer>,
    ranges: Vec<NeighborRange>,
    /// What there is to send in the underlay, and in each VRF that has neighbours.
    tables: BTreeMap<VrfId, Table>,
    /// The attributes last found to fit, since routes tend to come in runs that share them.
    fitting: [Option<Arc<Attributes>>; 4],
    next_turn: usize,
    /// The walk that follows when we start or stop passing routes on.
    review: Option<Position>,
    /// The walk that withdraws what we no longer originate after a reload: a table and its last key.
    outdated: Option<(VrfId, Option<RouteKey>)>,
    /// How many callers have found their range full.
    turned_away: u64,
}

impl Speaker {
    /// A speaker whose first [`tick`](Self::tick) connects to every neighbour that is not passive.
    pub fn new(router: &Router, bgp: &Bgp, now: Instant) -> Self {
        let local = Identity::new(router, bgp);
        let peers = (0..=u16::MAX).zip(&bgp.neighbors);
        let mut speaker = Self {
            local,
            peers: peers
                .map(|(n, config)| Peer::new(PeerId(n), local, config.clone(), now))
                .collect(),
            ranges: bgp.ranges.clone(),
            tables: BTreeMap::new(),
            fitting: Default::default(),
            next_turn: 0,
            review: None,
            outdated: None,
            turned_away: 0,
        };
        speaker.open_tables(bgp);
        speaker
    }

    fn open_tables(&mut self, bgp: &Bgp) {
        for vrf in bgp.all().map(|neighbor| neighbor.vrf).chain([VrfId::UNDERLAY]) {
            self.tables.entry(vrf).or_default();
        }
        // Whoever passes routes on asks for all, and constrains only what it sends (RFC 4684 4).
        if self.passes_on() && bgp.all().any(|it| it.families.contains(&plait_config::Family::Rtc))
        {
            let default = Nlri::TargetMembership { origin_as: 0, target: [0; 8], length: 0 };
            self.advertise(default, Arc::new(Attributes::local(self.local.id.into(), []))).ok();
        }
    }

    fn passes_on(&self) -> bool {
        self.local.is_reflector || self.local.is_transit
    }

    /// Originates a route in the underlay, in place of any with the same key. An error changes
    /// nothing.
    pub fn advertise(
        &mut self,
        nlri: Nlri,
        attributes: Arc<Attributes>,
    ) -> Result<(), EncodeError> {
        self.advertise_in(VrfId::UNDERLAY, nlri, attributes, None)
    }

    /// The same toward the neighbours of any table, but for the `sender` that we have it from. The
    /// next hop of a unicast route is chosen for each session.
    pub fn advertise_in(
        &mut self,
        vrf: VrfId,
        nlri: Nlri,
        attributes: Arc<Attributes>,
        sender: Option<PeerId>,
    ) -> Result<(), EncodeError> {
        check_nlri(&nlri)?;
        if !self.fitting.iter().flatten().any(|known| *known == attributes) {
            check_fit(&attributes, self.local.asn)?;
            self.fitting.rotate_right(1);
            self.fitting[0] = Some(attributes.clone());
        }
        let table = self.tables.get_mut(&vrf);
        let news = table.and_then(|table| table.insert(nlri, &attributes, Source::Own(sender)));
        self.tell(vrf, news.as_slice());
        Ok(())
    }

    /// Stops originating a route in the underlay, if we did.
    pub fn withdraw(&mut self, key: &RouteKey) {
        self.withdraw_in(VrfId::UNDERLAY, key);
    }

    /// The same in any table.
    pub fn withdraw_in(&mut self, vrf: VrfId, key: &RouteKey) {
        let news = self.tables.get_mut(&vrf).and_then(|table| table.remove(*key, None));
        self.tell(vrf, news.as_slice());
    }

    fn tell(&mut self, vrf: VrfId, news: &[News]) {
        if !news.is_empty() {
            let audience = self.peers.iter_mut().filter(|peer| peer.config.vrf == vrf);
            audience.for_each(|peer| peer.note(news));
        }
    }

    /// Applies every waiting A-D per ES withdrawal, then about `budget` other routes, and reports
    /// each change to `sink`. An UPDATE is never split. Tells whether more work is waiting.
    pub fn process(
        &mut self,
        now: Instant,
        mut budget: usize,
        sink: &mut impl FnMut(Change<'_>),
    ) -> bool {
        let (passes_on, mut news) = (self.passes_on(), Vec::new());
        let mut table =
            self.tables.get_mut(&VrfId::UNDERLAY).filter(|_| passes_on || self.review.is_some());
        // A retired neighbour's routes went with the configuration that had it.
        let mut sink = |change: Change<'_>, is_retired: bool| {
            if let Some(table) = &mut table {
                news.extend(pass_on(table, &change, passes_on));
            }
            if !is_retired {
                sink(change);
            }
        };
        for peer in &mut self.peers {
            let is_retired = peer.is_retired;
            peer.apply_urgent(&mut |change| sink(change, is_retired));
        }
        let mut idle_turns = 0;
        while budget > 0 && idle_turns < self.peers.len() {
            let peer = &mut self.peers[self.next_turn];
            let is_retired = peer.is_retired;
            let spent = peer.apply(now, budget.min(TURN), &mut |change| sink(change, is_retired));
            self.next_turn = (self.next_turn + 1) % self.peers.len();
            budget = budget.saturating_sub(spent);
            idle_turns = if spent == 0 { idle_turns + 1 } else { 0 };
        }
        self.tell(VrfId::UNDERLAY, &news);
        self.review_passing_on(TURN);
        self.has_work()
    }

    /// Whether [`process`](Self::process) has anything to do.
    pub fn has_work(&self) -> bool {
        self.review.is_some() || self.peers.iter().any(Peer::has_work)
    }

    /// When [`tick`](Self::tick) is next due. Any other call may change it.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.peers.iter().filter_map(Peer::next_deadline).min()
    }

    /// Runs the timers that are due.
    pub fn tick(&mut self, now: Instant) {
        self.peers.iter_mut().for_each(|peer| peer.tick(now));
    }

    /// Asks a peer for its routes again. False if it is down or cannot be asked.
    pub fn request_refresh(&mut self, peer: PeerId) -> bool {
        self.peers.get_mut(peer.index()).is_some_and(Peer::request_refresh)
    }

    /// When a neighbour got its place, and its counters began.
    pub fn made_at(&self, peer: PeerId) -> Option<Instant> {
        self.peers.get(peer.index()).map(|peer| peer.made_at)
    }

    /// Sends a peer all our routes again.
    pub fn repeat_routes(&mut self, peer: PeerId) {
        self.peers.get_mut(peer.index()).into_iter().for_each(Peer::repeat_routes);
    }

    /// Ends a peer's session with a Cease, and tries again at once. False if there was none.
    pub fn reset(&mut self, peer: PeerId, now: Instant) -> bool {
        self.peers.get_mut(peer.index()).is_some_and(|peer| peer.reset(now))
    }

    /// Tells whether an interface is up.
    pub fn set_link(&mut self, interface: InterfaceId, is_up: bool, now: Instant) {
        self.peers.iter_mut().for_each(|peer| peer.set_link(interface, is_up, now));
    }

    /// A router with this link-local address is on a link, and may be an unnumbered neighbour.
    pub fn discover(&mut self, vrf: VrfId, interface: InterfaceId, address: IpAddr, now: Instant) {
        if let Some(position) = self.find(&Caller { vrf, interface: Some(interface), address }) {
            self.peers[position].discover(address, now);
        }
    }

    /// BFD has lost a peer. `is_independent` is the C bit that the peer last sent.
    pub fn bfd_failed(&mut self, peer: PeerId, is_independent: bool, now: Instant) {
        self.peers[peer.index()].bfd_failed(is_independent, now);
    }

    /// Starts or ends a graceful shutdown (RFC 8326), and sends every route again.
    pub fn set_draining(&mut self, is_draining: bool) {
        if std::mem::replace(&mut self.local.is_draining, is_draining) != is_draining {
            self.peers.iter_mut().for_each(|peer| peer.set_draining(is_draining));
        }
    }

    /// Ends every session with a Cease that carries `reason`, and starts no more.
    pub fn shutdown(&mut self, reason: &str, now: Instant) {
        let notification = Notification::shutdown(reason);
        self.ranges.clear();
        self.peers.iter_mut().for_each(|peer| peer.stop(&notification, now));
    }
}

fn pass_on(table: &mut Table, change: &Change<'_>, passes_on: bool) -> Option<News> {
    let route = change.new.or(change.old)?;
    if route.site.vrf != VrfId::UNDERLAY || route.nlri.family() == Family::RTC {
        return None;
    }
    match change.new.filter(|new| passes_on && new.path.preference.is_eligible()) {
        Some(new) => {
            table.insert(new.nlri, &new.path.attributes, Source::Learned(new.path.clone()))
        }
        None => table.remove(route.nlri.key(), Some(change.peer)),
    }
}
