//! The rows of the reports on what has happened, and how fast.

use std::fmt;
use std::net::IpAddr;

use clap::ValueEnum;
use plait_net::Esi;
use serde::{Deserialize, Serialize};

/// What an event is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    /// Another PE has left a segment.
    MassWithdrawal,
    /// An election has given a segment another DF.
    Df,
    /// This PE has joined or left a segment.
    Segment,
    /// A BGP session has begun or ended.
    Session,
    /// A port has got or lost its carrier.
    Link,
    /// A port has joined or left its aggregate.
    Lacp,
    /// A BFD session has come up or failed.
    Bfd,
    /// A drain or an undrain has begun or ended.
    Drain,
    /// A new configuration has taken over.
    Reload,
    /// An operator has cleared something.
    Clear,
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::show::word(self))
    }
}

/// Something that has happened.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Its number since the router's start. A gap is an event that is no longer kept.
    pub sequence: u64,
    /// When it was, in RFC 3339 and UTC.
    pub time: Option<String>,
    /// How long ago that is.
    pub age_seconds: f64,
    /// Its kind.
    pub kind: EventKind,
    /// What it happened to.
    pub subject: String,
    /// What happened, and why.
    pub message: String,
    /// The time from the news of a failure until the forwarding tables had changed.
    pub took_seconds: Option<f64>,
    /// For how long the subject had been in the state that this ended, if the history tells.
    pub previous_seconds: Option<f64>,
    /// The port concerned.
    pub port: Option<String>,
    /// The segment of ours concerned.
    pub segment: Option<String>,
    /// The ESI concerned.
    pub esi: Option<Esi>,
    /// The BGP or BFD neighbour concerned.
    pub neighbor: Option<IpAddr>,
    /// The PE concerned.
    pub pe: Option<IpAddr>,
}

impl Event {
    /// An event whose number and times the history is to fill in.
    pub fn new(kind: EventKind, subject: impl ToString, message: impl Into<String>) -> Self {
        Self {
            sequence: 0,
            time: None,
            age_seconds: 0.0,
            kind,
            subject: subject.to_string(),
            message: message.into(),
            took_seconds: None,
            previous_seconds: None,
            port: None,
            segment: None,
            esi: None,
            neighbor: None,
            pe: None,
        }
    }
}

/// How long one kind of failure has taken to reach the forwarding tables, since the start.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Convergence {
    /// The kind.
    pub kind: EventKind,
    /// The times.
    pub seconds: Histogram,
}

/// How values are distributed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// How many there are.
    pub count: u64,
    /// Their sum.
    pub sum: f64,
    /// The largest.
    pub max: f64,
    /// Upper bounds, each with the number of values that are within it but above the one before.
    pub buckets: Vec<(f64, u64)>,
}

impl Histogram {
    /// An empty one with these bounds, which rise.
    pub fn new(bounds: impl IntoIterator<Item = f64>) -> Self {
        Self { buckets: bounds.into_iter().map(|bound| (bound, 0)).collect(), ..Self::default() }
    }

    /// Counts a value so many times.
    pub fn add(&mut self, value: f64, times: u64) {
        self.count += times;
        self.sum += value * times as f64;
        self.max = if times > 0 { self.max.max(value) } else { self.max };
        if let Some((_, count)) = self.buckets.iter_mut().find(|(bound, _)| value <= *bound) {
            *count += times;
        }
    }

    /// The mean, if there is a value.
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    /// A bound that at least this share of the values are within, if there is a value.
    pub fn bound_of(&self, share: f64) -> Option<f64> {
        let mut within = 0;
        let bucket = self.buckets.iter().find(|(_, count)| {
            within += count;
            within as f64 >= share * self.count as f64
        });
        (self.count > 0).then(|| bucket.map_or(self.max, |(bound, _)| bound.min(self.max)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_on_a_bound_is_within_it_and_one_above_all_is_only_counted() {
        let mut histogram = Histogram::new([1.0, 10.0]);
        assert_eq!((histogram.mean(), histogram.bound_of(0.5)), (None, None));
        for (value, times) in [(1.0, 5), (2.0, 4), (27.0, 1), (99.0, 0)] {
            histogram.add(value, times);
        }
        assert_eq!(histogram.buckets, [(1.0, 5), (10.0, 4)]);
        assert_eq!((histogram.count, histogram.mean(), histogram.max), (10, Some(4.0), 27.0));
        assert_eq!([0.5, 0.9, 0.99].map(|it| histogram.bound_of(it).unwrap()), [1.0, 10.0, 27.0]);
    }
}
