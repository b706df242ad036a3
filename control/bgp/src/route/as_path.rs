//! The AS_PATH attribute (RFC 4271 4.3).

use std::fmt;

/// The autonomous systems that a route has passed, the latest first.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AsPath(pub Vec<AsSegment>);

/// A part of an AS path.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AsSegment {
    /// How to read the numbers.
    pub kind: AsSegmentKind,
    /// At least one.
    pub asns: Vec<u32>,
}

/// The type of a path segment, with its code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum AsSegmentKind {
    /// Unordered.
    Set = 1,
    /// Ordered.
    Sequence = 2,
    /// Ordered members of a confederation.
    ConfedSequence = 3,
    /// Unordered members of a confederation.
    ConfedSet = 4,
}

impl AsSegment {
    /// What the segment adds to the length of its path.
    pub fn length(&self) -> usize {
        match self.kind {
            AsSegmentKind::Sequence => self.asns.len(),
            AsSegmentKind::Set => 1,
            AsSegmentKind::ConfedSequence | AsSegmentKind::ConfedSet => 0,
        }
    }

    /// Whether the segment lists members of a confederation.
    pub fn is_confederation(&self) -> bool {
        matches!(self.kind, AsSegmentKind::ConfedSequence | AsSegmentKind::ConfedSet)
    }
}

impl AsPath {
    /// The length that the decision process compares.
    pub fn length(&self) -> usize {
        self.0.iter().map(AsSegment::length).sum()
    }

    /// Every AS number.
    pub fn asns(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|segment| &segment.asns).copied()
    }

    /// The AS that the route came from, unless it started or was aggregated in ours.
    pub fn neighbor_as(&self) -> Option<u32> {
        let first = self.0.iter().find(|segment| !segment.is_confederation())?;
        first.asns.first().copied().filter(|_| first.kind == AsSegmentKind::Sequence)
    }

    /// Puts an AS number in front.
    pub fn prepend(&mut self, asn: u32) {
        match self.0.first_mut() {
            Some(AsSegment { kind: AsSegmentKind::Sequence, asns }) => asns.insert(0, asn),
            _ => self.0.insert(0, AsSegment { kind: AsSegmentKind::Sequence, asns: vec![asn] }),
        }
    }
}

impl fmt::Display for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, segment) in self.0.iter().enumerate() {
            let (open, close) = match segment.kind {
                AsSegmentKind::Sequence => ("", ""),
                AsSegmentKind::Set => ("{", "}"),
                AsSegmentKind::ConfedSequence => ("(", ")"),
                AsSegmentKind::ConfedSet => ("[", "]"),
            };
            let asns: Vec<_> = segment.asns.iter().map(u32::to_string).collect();
            write!(f, "{}{open}{}{close}", if position == 0 { "" } else { " " }, asns.join(" "))?;
        }
        Ok(())
    }
}
