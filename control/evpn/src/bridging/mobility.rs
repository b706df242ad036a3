//! Sequence numbers, and addresses that move too often (RFC 7432 15, RFC 9161 3.7).

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Instant;

use plait_config::Duplicates;

/// A PE's claim to have an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rank {
    /// Whether the address cannot move.
    pub is_fixed: bool,
    pub sequence: u32,
    pub pe: IpAddr,
}

impl Rank {
    pub fn beats(self, other: Self) -> bool {
        self != other && strongest([self, other].into_iter(), |rank| *rank) == Some(self)
    }
}

/// The claim that counts. Where sequence numbers lie over half their range apart, the low ones
/// have wrapped around.
pub fn strongest<T>(
    claims: impl Iterator<Item = T> + Clone,
    rank: impl Fn(&T) -> Rank,
) -> Option<T> {
    let highest = claims.clone().map(|claim| rank(&claim).sequence).max()?;
    claims.max_by_key(|claim| {
        let Rank { is_fixed, sequence, pe } = rank(claim);
        (is_fixed, highest - sequence > u32::MAX / 2, sequence, Reverse(pe))
    })
}

/// An address's recent moves to this PE.
#[derive(Debug, Clone, Copy)]
pub struct Moves {
    count: u32,
    pub is_duplicate: bool,
    /// When they are forgotten.
    pub until: Instant,
}

impl Moves {
    /// These and one more.
    pub fn add(before: Option<Self>, now: Instant, limits: Duplicates) -> Self {
        let first = Self { count: 0, is_duplicate: false, until: now + limits.window };
        let Self { count, until, .. } = before.filter(|moves| moves.until > now).unwrap_or(first);
        let is_duplicate = count + 1 >= limits.moves;
        let until = if is_duplicate { now + limits.retry } else { until };
        Self { count: count + 1, is_duplicate, until }
    }
}

pub fn is_duplicate(moves: Option<Moves>) -> bool {
    moves.is_some_and(|moves| moves.is_duplicate)
}

/// Counts an event, and tells whether to log it. A host can cause any number.
pub fn count_for_log(count: &mut u64) -> bool {
    *count += 1;
    *count <= 16 || count.is_power_of_two()
}
