//! The routes that a neighbour has sent and we have not kept, so that an operator can be told why.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use plait_config::Policy;

use crate::RouteKey;

/// How many are remembered for each neighbour.
const MOST: usize = 1024;

/// Why a route was not kept.
#[derive(Debug, Clone, PartialEq)]
pub enum Objection {
    /// Its AS path has this AS, which is ours.
    OwnAs(u32),
    /// Its ORIGINATOR_ID is ours.
    OwnOriginator(Ipv4Addr),
    /// Its CLUSTER_LIST has our cluster.
    OwnCluster(Ipv4Addr),
    /// The import policy rejects it, by the rule at this position or for want of one.
    Policy(Arc<Policy>, Option<usize>),
    /// It was treated as withdrawn for this fault.
    Fault(&'static str),
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OwnAs(asn) => write!(f, "it has looped: its AS path has our AS {asn}"),
            Self::OwnOriginator(id) => {
                write!(f, "it has looped: its ORIGINATOR_ID is our router id {id}")
            }
            Self::OwnCluster(id) => {
                write!(f, "it has looped: its CLUSTER_LIST has our cluster id {id}")
            }
            Self::Policy(policy, Some(rule)) => {
                write!(f, "rule {} of the import policy {} rejects it", rule + 1, policy.name)
            }
            Self::Policy(policy, None) => {
                write!(f, "no rule of the import policy {} accepts it", policy.name)
            }
            Self::Fault(fault) => write!(f, "it was treated as withdrawn: {fault}"),
        }
    }
}

/// What is remembered of a route that was not kept.
#[derive(Debug, Clone, PartialEq)]
pub struct Refusal {
    /// Why.
    pub objection: Objection,
    /// Its next hop, if its attributes could be read.
    pub next_hop: Option<IpAddr>,
}

/// The latest refusals in a session. One stays when its key is announced anew and kept, which
/// spares the routes that are kept a lookup here.
#[derive(Default)]
pub(crate) struct Refusals {
    by_key: BTreeMap<RouteKey, (u64, Refusal)>,
    by_age: BTreeMap<u64, RouteKey>,
    count: u64,
    /// How many have had to make room.
    pub forgotten: u64,
}

impl Refusals {
    pub fn note(&mut self, key: RouteKey, objection: Objection, next_hop: Option<IpAddr>) {
        self.remove(&key);
        if self.by_key.len() == MOST
            && let Some((_, oldest)) = self.by_age.pop_first()
        {
            self.by_key.remove(&oldest);
            self.forgotten += 1;
        }
        self.count += 1;
        self.by_age.insert(self.count, key);
        self.by_key.insert(key, (self.count, Refusal { objection, next_hop }));
    }

    pub fn remove(&mut self, key: &RouteKey) {
        if let Some((age, _)) = self.by_key.remove(key) {
            self.by_age.remove(&age);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&RouteKey, &Refusal)> {
        self.by_key.iter().map(|(key, (_, refusal))| (key, refusal))
    }
}
