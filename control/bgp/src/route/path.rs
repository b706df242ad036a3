//! Paths, and the decision process that ranks them (RFC 4271 9.1.2.2, RFC 4456 9).

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Attributes, Origin, PrefixSid};

/// A neighbour's place in the speaker, which it keeps across reloads.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub u16);

impl PeerId {
    /// The position in the list.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// The session that a path was learned on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PathSource {
    /// The neighbour.
    pub peer: PeerId,
    /// Its address.
    pub address: IpAddr,
    /// Its BGP identifier.
    pub router_id: Ipv4Addr,
    /// Whether it is in another AS.
    pub external: bool,
    /// Whether we are its route reflector.
    pub is_client: bool,

    /// Which of the neighbour's sessions it is.
    pub session: u32,
}

impl PathSource {
    /// A neighbour whose address is its BGP identifier, and that is no client.
    pub fn plain(peer: PeerId, router_id: Ipv4Addr, external: bool) -> Self {
        Self { peer, address: router_id.into(), router_id, external, is_client: false, session: 0 }
    }
}

/// A set of attributes from one session, shared by all the routes that carry it.
#[derive(Debug, PartialEq, Eq)]
pub struct Path {
    /// Never used for another path, so work on the attributes can be cached under it.
    pub id: u64,
    /// Who sent it.
    pub source: PathSource,
    /// What was sent.
    pub attributes: Arc<Attributes>,
    /// How it ranks.
    pub preference: Preference,
}

impl Path {
    /// A path with a new id.
    pub fn new(source: PathSource, attributes: Arc<Attributes>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let preference = Preference::new(&attributes, source.external);
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), source, attributes, preference }
    }

    fn tie_break(&self) -> impl Ord + use<> {
        let router_id = self.attributes.originator_id.unwrap_or(self.source.router_id);
        (router_id, self.attributes.cluster_list.len(), self.source.address, self.id)
    }
}

/// What the decision process compares before it breaks ties.
///
/// `Ord` is for storage only: MED makes the true ranking depend on the whole set of paths.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Preference {
    local_pref: u32,
    neighbor_as: u32,
    med: u32,
    as_path_length: u16,
    origin: Origin,
    external: bool,
    eligible: bool,
}

impl Preference {
    /// The preference of attributes from an external or an internal peer.
    pub fn new(attributes: &Attributes, external: bool) -> Self {
        Self {
            local_pref: attributes.local_pref.unwrap_or(Attributes::DEFAULT_LOCAL_PREF),
            neighbor_as: attributes.as_path.neighbor_as().unwrap_or(0),
            med: attributes.med.unwrap_or(0),
            as_path_length: attributes.as_path.length().try_into().unwrap_or(u16::MAX),
            origin: attributes.origin,
            external,
            eligible: attributes.prefix_sid.as_ref().is_none_or(PrefixSid::is_usable),
        }
    }

    /// Whether the path may be chosen at all.
    pub fn is_eligible(self) -> bool {
        self.eligible
    }

    /// Whether it wins by the steps before MED, which alone compare paths of different families.
    pub fn outranks(self, other: Self) -> bool {
        self.rank() < other.rank()
    }

    /// The step of the decision process at which it loses to another, in words.
    pub fn loss_to(self, winner: Self) -> Option<String> {
        if winner.outranks(self) {
            return Some(if winner.local_pref != self.local_pref {
                format!(
                    "its local preference is {}, against {}",
                    self.local_pref, winner.local_pref
                )
            } else if winner.as_path_length != self.as_path_length {
                let (own, other) = (self.as_path_length, winner.as_path_length);
                format!("its AS path has length {own}, against {other}")
            } else {
                let [own, other] =
                    [self, winner].map(|it| format!("{:?}", it.origin).to_uppercase());
                format!("its origin is {own}, against {other}")
            });
        }
        if self.outranks(winner) {
            None
        } else if winner.neighbor_as == self.neighbor_as && winner.med < self.med {
            Some(format!("its MED is {}, against {}", self.med, winner.med))
        } else {
            (winner.external && !self.external).then(|| "it came over iBGP, against eBGP".into())
        }
    }

    /// The steps before MED. The lowest is best.
    fn rank(self) -> (Reverse<u32>, u16, Origin) {
        (Reverse(self.local_pref), self.as_path_length, self.origin)
    }
}

/// Keeps the paths that are equally best, in their order. The result does not depend on that order.
pub fn retain_multipath<T>(paths: &mut Vec<T>, preference: impl Fn(&T) -> Preference) {
    let eligible = paths.iter().map(&preference).filter(|path| path.eligible);
    let top = eligible.map(Preference::rank).min();
    paths.retain(|path| preference(path).eligible && Some(preference(path).rank()) == top);

    let mut position = 0;
    while let Some(this) = paths.get(position).map(&preference) {
        let beats =
            |other: Preference| other.neighbor_as == this.neighbor_as && other.med < this.med;
        if this.med > 0 && paths.iter().map(&preference).any(beats) {
            paths.remove(position);
        } else {
            position += 1;
        }
    }

    if paths.iter().any(|path| preference(path).external) {
        paths.retain(|path| preference(path).external);
    }
}

/// The one best path, if any is eligible.
pub fn best<'a>(paths: impl Iterator<Item = &'a Path>) -> Option<&'a Path> {
    let mut paths: Vec<_> = paths.collect();
    retain_multipath(&mut paths, |path| path.preference);
    paths.into_iter().min_by_key(|path| path.tie_break())
}
