//! The routes that we can send: our own, and those that we pass on.

use std::sync::Arc;

use plait_config::Community;
use smallvec::{SmallVec, smallvec};

use super::details::Details;
use super::route_map::RouteMap;
use super::{Class, LocalRoute};
use crate::{Attributes, Nlri, Path, PeerId, RouteKey, best};

/// Where a route comes from.
#[derive(Debug, Clone)]
pub(crate) enum Source {
    /// It starts here, though perhaps from what this neighbour has told a VRF.
    Own(Option<PeerId>),
    Learned(Arc<Path>),
}

impl Source {
    pub fn sender(&self) -> Option<PeerId> {
        match self {
            Self::Own(sender) => *sender,
            Self::Learned(path) => Some(path.source.peer),
        }
    }

    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Own(_) => None,
            Self::Learned(path) => Some(path),
        }
    }

    fn owner(&self) -> Option<PeerId> {
        self.path().map(|path| path.source.peer)
    }
}

/// How far a route's communities let it go (RFC 1997).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    Nobody,
    OurAs,
    Anybody,
}

/// All of a route but its key. Routes that come in a run share one.
#[derive(Debug)]
pub(crate) struct Offer {
    details: Details,
    pub attributes: Arc<Attributes>,
    pub source: Source,
    pub reach: Reach,
    /// That of its table when it was made.
    era: u32,
}

impl Offer {
    fn new(details: Details, attributes: Arc<Attributes>, source: Source, era: u32) -> Self {
        let limits = attributes.plain_communities().map(|community| match community {
            Community::NO_ADVERTISE => Reach::Nobody,
            Community::NO_EXPORT | Community::NO_EXPORT_SUBCONFED => Reach::OurAs,
            _ => Reach::Anybody,
        });
        let reach = limits.min().unwrap_or(Reach::Anybody);
        Self { details, attributes, source, reach, era }
    }

    pub fn nlri(&self, key: &RouteKey) -> Nlri {
        self.details.complete(key)
    }

    /// Whether any neighbour would get the same attributes from both.
    pub fn has_attributes_of(&self, other: &Self) -> bool {
        self.has(&other.attributes, &other.source)
    }

    /// Whether any neighbour would get the same route from both.
    pub fn is_like(&self, other: &Self) -> bool {
        self.details == other.details && self.has_attributes_of(other)
    }

    fn has(&self, attributes: &Arc<Attributes>, source: &Source) -> bool {
        let who = |source: &Source| (source.sender(), source.path().map(|it| it.source.router_id));
        who(&self.source) == who(source) && self.attributes == *attributes
    }
}

/// A key whose best route has changed, with the new one.
pub(crate) type News = (RouteKey, Option<Arc<Offer>>);

/// For each key, our own route and those of the neighbours, with the best in front.
#[derive(Default)]
pub(crate) struct Table {
    routes: RouteMap<SmallVec<[Arc<Offer>; 2]>>,
    last: Option<Arc<Offer>>,
    era: u32,
}

impl Table {
    pub fn get(&self, key: &RouteKey) -> Option<&Arc<Offer>> {
        self.routes.get(key)?.first()
    }

    pub fn next_in(
        &self,
        class: Class,
        after: Option<&RouteKey>,
    ) -> Option<(RouteKey, &Arc<Offer>)> {
        self.routes.next_in(class, after).map(|(key, offers)| (key, &offers[0]))
    }

    /// The keys above `after`, each with our own route if we have one.
    pub fn own_after(
        &self,
        after: Option<RouteKey>,
    ) -> impl Iterator<Item = (RouteKey, Option<LocalRoute>)> {
        let first = self.routes.next(after.as_ref());
        std::iter::successors(first, |(key, _)| self.routes.next(Some(key))).map(|(key, offers)| {
            let own = offers.first().filter(|offer| offer.source.owner().is_none());
            (
                key,
                own.map(|it| LocalRoute { nlri: it.nlri(&key), attributes: it.attributes.clone() }),
            )
        })
    }

    /// Makes every route of ours count as outdated, until it is inserted again.
    pub fn outdate(&mut self) {
        (self.era, self.last) = (self.era.wrapping_add(1), None);
    }

    /// The next key, and whether we have an outdated route for it.
    pub fn next_outdated(&self, after: Option<&RouteKey>) -> Option<(RouteKey, bool)> {
        let (key, offers) = self.routes.next(after)?;
        Some((key, offers[0].source.owner().is_none() && offers[0].era != self.era))
    }

    /// Sets our own route for a key, or a neighbour's.
    pub fn insert(
        &mut self,
        nlri: Nlri,
        attributes: &Arc<Attributes>,
        source: Source,
    ) -> Option<News> {
        let (details, owner) = (Details::of(nlri), source.owner());
        let offer = match &self.last {
            Some(last) if last.details == details && last.has(attributes, &source) => last,
            _ => self.last.insert(Arc::new(Offer::new(
                details,
                attributes.clone(),
                source,
                self.era,
            ))),
        }
        .clone();
        match self.routes.insert(&nlri, smallvec![offer.clone()]) {
            Some(offers) => self.choose(nlri.key(), offers, owner, Some(offer)),
            None => Some((nlri.key(), Some(offer))),
        }
    }

    /// Removes our own route for a key, or a neighbour's.
    pub fn remove(&mut self, key: RouteKey, owner: Option<PeerId>) -> Option<News> {
        let offers = self.routes.remove(&key)?;
        self.choose(key, offers, owner, None)
    }

    fn choose(
        &mut self,
        key: RouteKey,
        mut offers: SmallVec<[Arc<Offer>; 2]>,
        owner: Option<PeerId>,
        new: Option<Arc<Offer>>,
    ) -> Option<News> {
        let before = offers[0].clone();
        offers.retain(|offer| offer.source.owner() != owner);
        offers.extend(new);
        if offers.is_empty() {
            return Some((key, None));
        }
        let position = |owner| offers.iter().position(|offer| offer.source.owner() == owner);
        let winner = position(None).or_else(|| {
            position(best(offers.iter().filter_map(|it| it.source.path())).map(|it| it.source.peer))
        });
        offers.swap(0, winner.unwrap_or(0));
        let after = offers[0].clone();
        self.routes.insert(key.nlri(), offers);
        (!after.is_like(&before)).then_some((key, Some(after)))
    }
}
