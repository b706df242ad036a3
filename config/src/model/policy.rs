//! Routing policy: which routes pass, and what is changed in them.

use std::sync::Arc;

use plait_net::IpNet;

/// Rules, of which the first that matches decides. A route that none matches is rejected.
#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    /// Its name.
    pub name: String,
    /// In the file's order.
    pub rules: Vec<Rule>,
}

/// A rule matches a route that meets all its conditions.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Rule {
    /// The prefix must be in this list.
    pub prefixes: Option<Arc<PrefixList>>,
    /// The route must have one of these, unless there are none.
    pub communities: Vec<Community>,
    /// Whether a match ends the route.
    pub rejects: bool,
    /// The new LOCAL_PREF.
    pub local_pref: Option<u32>,
    /// The new MULTI_EXIT_DISC.
    pub med: Option<u32>,
    /// Taken off the route.
    pub remove_communities: Vec<Community>,
    /// Then put on it.
    pub add_communities: Vec<Community>,
    /// How often the sender's AS is repeated in front of the path.
    pub prepend: u8,
}

/// A community that is not an extended one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Community {
    /// RFC 1997.
    Standard(u16, u16),
    /// RFC 8092.
    Large(u32, u32, u32),
}

impl Community {
    /// The route is about to go, so any other is better (RFC 8326).
    pub const GRACEFUL_SHUTDOWN: Self = Self::Standard(0xffff, 0);
    /// The route stays in this AS.
    pub const NO_EXPORT: Self = Self::Standard(0xffff, 0xff01);
    /// The route goes to no neighbour.
    pub const NO_ADVERTISE: Self = Self::Standard(0xffff, 0xff02);
    /// The route stays in this member of a confederation.
    pub const NO_EXPORT_SUBCONFED: Self = Self::Standard(0xffff, 0xff03);
}

impl std::fmt::Display for Community {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::GRACEFUL_SHUTDOWN => f.write_str("graceful-shutdown"),
            Self::NO_EXPORT => f.write_str("no-export"),
            Self::NO_ADVERTISE => f.write_str("no-advertise"),
            Self::Standard(asn, number) => write!(f, "{asn}:{number}"),
            Self::Large(asn, first, second) => write!(f, "{asn}:{first}:{second}"),
        }
    }
}

/// Prefixes, each with the shortest and the longest length of what it matches.
#[derive(Debug, Clone, PartialEq)]
pub struct PrefixList(Vec<(IpNet, u8, u8)>);

impl PrefixList {
    /// From prefixes without host bits, in any order.
    pub fn new(mut entries: Vec<(IpNet, u8, u8)>) -> Self {
        entries.sort_unstable();
        Self(entries)
    }

    /// Whether some entry matches.
    pub fn contains(&self, prefix: IpNet) -> bool {
        std::iter::successors(Some(prefix.trunc()), IpNet::supernet).any(|cover| {
            let from = &self.0[self.0.partition_point(|(entry, ..)| *entry < cover)..];
            let mut entries = from.iter().take_while(|(entry, ..)| *entry == cover);
            entries
                .any(|&(_, shortest, longest)| (shortest..=longest).contains(&prefix.prefix_len()))
        })
    }
}
